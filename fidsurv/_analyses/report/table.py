"""A report's numbers as the text of a paper's table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fidsurv._analyses.report.rows import Row

_COUNTS = ("subjects", "events", "censored", "at risk")
_PROBABILITIES = ("survival", "incidence", "survival difference", "incidence difference")
_EFFECTS = ("difference", "ratio")
_ORDER = [
    "subjects",
    "events",
    "censored",
    "follow-up",
    "quantile",
    "at risk",
    "survival",
    "incidence",
    "survival difference",
    "incidence difference",
    "restricted mean",
    "time lost",
    "restricted mean difference",
    "time lost difference",
    "hazard ratio",
    "rank test",
]


def in_order(rows: list[Row]) -> list[Row]:
    """By statistic. Within one, the times and the methods keep the order that they came in."""
    places = {key: k for k, key in enumerate(dict.fromkeys(_heading_key(row) for row in rows))}
    return sorted(rows, key=lambda row: (_ORDER.index(row.statistic), places[_heading_key(row)]))


def _heading_key(row: Row) -> tuple[str, str]:
    return row.statistic, repr(row.at)


def text_table(
    rows: list[Row],
    labels: list[str],
    reference: int,
    methods: Sequence[str],
    decimals: int | None,
    has_cause: bool,
) -> pd.DataFrame:
    """A row for each statistic and method, and a column for each group."""
    time_decimals = _time_decimals(rows) if decimals is None else decimals
    cells: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        stands_once = row.statistic in (*_COUNTS, "follow-up")
        if not stands_once and row.method not in methods:
            continue
        key = _heading(row, has_cause), "" if stands_once else row.method
        line = cells.setdefault(key, [""] * len(labels))
        if row.statistic.endswith(_EFFECTS):
            line[reference] = "reference"
        is_time = row.statistic not in (*_PROBABILITIES, "hazard ratio")
        digits = time_decimals if is_time or decimals is not None else 2
        # A test of all the groups stands under the first that is compared.
        column = int(reference == 0) if row.group is None else row.group
        line[column] = _cell(row, digits)
    index = pd.MultiIndex.from_tuples(list(cells), names=["statistic", "method"])
    return pd.DataFrame(list(cells.values()), index, pd.Index(labels, dtype=object), dtype=object)


def _time_decimals(rows: list[Row]) -> int:
    """One decimal, but more for times under 1 and none for those in the thousands."""
    names = "quantile", "follow-up", "restricted mean", "time lost"
    times = [row.estimate for row in rows if row.statistic in names and 0 < row.estimate < np.inf]
    magnitude = int(np.floor(np.log10(np.median(times)))) if times else 1
    return 0 if magnitude >= 3 else max(1, 2 - magnitude)


def _heading(row: Row, has_cause: bool) -> str:
    name = row.statistic.capitalize()
    if row.statistic == "quantile":
        curve = "incidence" if has_cause else "survival"
        return "Median" if row.at == 0.5 else f"Time to {100 * row.at:.10g}% {curve}"
    if row.statistic == "follow-up":
        return "Median follow-up"
    if row.statistic == "hazard ratio" and has_cause:
        return "Subdistribution hazard ratio"
    if np.isnan(row.at):
        return name
    word = "at" if row.statistic in (*_PROBABILITIES, "at risk") else "to"
    return f"{name} {word} {row.at:.10g}"


def _cell(row: Row, decimals: int) -> str:
    if row.cell:
        return row.cell
    if row.statistic in _COUNTS:
        return f"{row.estimate:,.0f}"
    if row.statistic == "rank test":
        return _p_value(row.p_value)

    def number(value: float) -> str:
        if np.isinf(value) and row.statistic in ("quantile", "follow-up"):
            return "NR"
        return f"{value:z.{decimals}f}"

    if np.isnan(row.lower) and np.isnan(row.upper):
        return number(row.estimate)
    return f"{number(row.estimate)} ({number(row.lower)}, {number(row.upper)})"


def _p_value(p: float) -> str:
    if p < 0.001:
        return "p < 0.001"
    return f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"
