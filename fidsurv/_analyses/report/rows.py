"""The numbers of a report, and the reasons why some cannot be had."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

OURS, CLASSICAL, UPPER_BOUND = "fidsurv", "classical", "upper-bound"


class Unavailable(ValueError):
    """A number cannot be had. `cell` stands in its place in the table."""

    def __init__(self, cell: str, reason: str) -> None:
        super().__init__(reason)
        self.cell = cell


class Numbers(NamedTuple):
    """What one row of the summary holds."""

    estimate: float
    lower: float = np.nan
    upper: float = np.nan
    p_value: float = np.nan


class Row(NamedTuple):
    """`group` is a place among the report's groups, or None for all of them together.

    A row without numbers has a `cell` to show instead, and a `reason`.
    """

    statistic: str
    at: float
    group: int | None
    method: str
    estimate: float
    lower: float
    upper: float
    p_value: float
    cell: str = ""
    reason: str = ""


def attempt(
    statistic: str, at: float, group: int | None, method: str, work: Callable[[], Any]
) -> Row:
    """Work out one row. If the data do not allow it the row says so, and the report stands."""
    try:
        numbers = Numbers(*map(float, work()))
    except ValueError as error:
        cell = error.cell if isinstance(error, Unavailable) else "not available"
        return Row(statistic, at, group, method, *Numbers(np.nan), cell, str(error))
    return Row(statistic, at, group, method, *numbers)


def label_of(key: Hashable) -> str:
    """A group as text."""
    values = key if isinstance(key, tuple) else (key,)
    return ", ".join("missing" if value is None else str(value) for value in values)
