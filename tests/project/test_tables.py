"""Markdown drops the cells of a row that has more than its header, without a word."""

import re

import pytest
from pages import PAGES


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_row_of_a_table_has_the_columns_of_its_header(page):
    for table in re.findall(r"(?:^\|.*\n)+", page.read_text(), re.M):
        rows = table.replace(r"\|", "").splitlines()
        assert len({row.count("|") for row in rows}) == 1, rows[0]
