"""Read the column that says which rows had the event."""

import re

import numpy as np
import pandas as pd

from fidsurv._core.data.columns import (
    MISSING_WORDS,
    as_series,
    refuse_missing_outcomes,
    refuse_rows,
)
from fidsurv._core.runtime.types import Array, Column
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import StatisticalWarning

_EVENT_WORDS = {"1": 1, "1.0": 1, "true": 1, "yes": 1, "0": 0, "0.0": 0, "false": 0, "no": 0}
_COUNTS_BY_WEIGHTS = (
    "If they are counts, give each time one row of events and one of censorings, with weights."
)
_R_CODING = "If this is R's coding, where 2 is the event and 1 is censored, pass `{} == 2`."
_IF_CAUSES = (
    "Competing causes are not censorings: use CompetingRisksFiducialFitter; or, with covariates, "
    "CauseSpecificCoxFitter or FineGrayFitter."
)
# Public data sets also call their events "cens" and "censor", so those names say nothing.
_NAMES_OF_CENSORING = re.compile(r"cnsr|(is|was)?[_. ]?censored", re.I)


def read_events(name: str, values: Column, if_counts: str = _COUNTS_BY_WEIGHTS) -> Array:
    """Read an indicator as a boolean array. `if_counts` is the remedy for a column of counts."""
    series = as_series(name, values)
    refuse_missing_outcomes(name, series.isna().to_numpy())
    if series.dtype.kind in "biuf":
        codes = series.to_numpy(dtype=float)
    else:
        words = series.astype(str).str.strip().str.lower()
        refuse_missing_outcomes(name, words.isin(MISSING_WORDS - {"none"}).to_numpy())
        codes = words.map(_EVENT_WORDS).to_numpy(dtype=float, na_value=np.nan)
    bad = (codes != 0) & (codes != 1)
    if bad.any() and _names_censoring(series):
        refuse_rows(bad, f"{name} is not 0 or 1", _advice_on_censoring(series))
    if bad.any():
        seen = sorted(series.drop_duplicates().head(8).tolist(), key=str)
        remedy = f"Recode labels with `{name} == <the value that marks the event>`."
        if set(seen) <= {1, 2, "1", "2"}:
            remedy = _R_CODING.format(name)
        if series.dtype.kind in "iuf":
            remedy = f"{if_counts} {remedy}"
        problem = f"{name} is not 0/1, true/false or yes/no"
        refuse_rows(bad, problem, f"Values seen: {seen}. {remedy} {_IF_CAUSES}")
    # A comparison keeps its column's name, so flags may have been turned round already.
    if series.dtype.kind != "b":
        warn_of_censoring_as_events(series)
    return codes == 1


def _names_censoring(column: pd.Series) -> bool:
    return isinstance(column.name, str) and bool(_NAMES_OF_CENSORING.fullmatch(column.name))


def _advice_on_censoring(column: pd.Series) -> str:
    return (
        f"A column named {column.name!r} usually marks the censored rows, and a fit wants the "
        f"events. Pass `{column.name} == 0`; or, where a column is named, make one of that."
    )


def warn_of_censoring_as_events(column: pd.Series) -> None:
    """A trial's CNSR is 1 for a censored subject, which is the opposite of an event."""
    if _names_censoring(column):
        advice = _advice_on_censoring(column)
        warn(f"{advice} If it does mark the events, rename it.", StatisticalWarning)


def is_indicator(values: Column) -> bool:
    """Whether `read_events` would take a column."""
    try:
        read_events("y", values)
    except ValueError:
        return False
    return True
