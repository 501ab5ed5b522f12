"""Unpack the forms that hold both bounds in one argument."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import CensoredData

from fidsurv._core.data.columns import check_row_count, read_times, refuse_missing
from fidsurv._core.data.events import read_events
from fidsurv._core.data.tables import foreign_to_pandas
from fidsurv._core.runtime.types import Column

_FEWEST_FLAGS = 5


class Packed(NamedTuple):
    """Two columns of bounds, and the closed side if the form states one."""

    lower: Column
    upper: Column
    closed: str | None = None


def unpack(name: str, values: Column, form: str = "right") -> Packed | None:
    """The bounds in `values`, or None if it is a plain column.

    `form` says how to read an event with a time: "right", "left" or "current-status".
    """
    check_row_count(name, values)
    values = foreign_to_pandas(values)
    if isinstance(values, CensoredData):
        return _from_scipy(values)
    if isinstance(values, np.ndarray) and values.dtype.names:
        return _from_structured(name, values, form)
    if _holds_intervals(values):
        intervals = pd.arrays.IntervalArray(pd.Series(values).astype(object))
        return Packed(intervals.left, intervals.right, intervals.closed)
    if isinstance(values, list | tuple) and values and np.shape(values[0]) == (2,):
        values = np.array(values, dtype=object)
    if getattr(values, "shape", ())[1:] != (2,):
        return None
    columns = values.iloc if isinstance(values, pd.DataFrame) else values
    _refuse_event_flags(name, columns[:, 0], columns[:, 1])
    return Packed(columns[:, 0], columns[:, 1])


def _refuse_event_flags(name: str, first: Column, second: Column) -> None:
    """Events beside times would pass for bounds. A handful of rows may well be bounds."""
    flags = pd.Series(first[:_FEWEST_FLAGS]).isin((0, 1)).sum() == _FEWEST_FLAGS
    if not (flags and pd.Series(first).isin((0, 1)).all() and pd.Series(first).any()):
        return
    if np.isfinite(read_times(name, second)[0]).all():
        raise ValueError(
            f"{name} has two columns, and the first is all 0 or 1. Is it an event flag? Then call "
            "fit_right_censoring(durations, event_observed), or name both columns to a regression. "
            "If they are bounds, pass the two columns apart to fit_interval_censoring."
        )


def _holds_intervals(values: Column) -> bool:
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):  # what pandas.cut returns
        dtype = dtype.categories.dtype
    listed = isinstance(values, list | tuple) and values and isinstance(values[0], pd.Interval)
    return bool(listed) or isinstance(dtype, pd.IntervalDtype)


def _from_scipy(data: CensoredData) -> Packed:
    # scipy offers no public way to read the values back.
    exact = data._uncensored
    left = data._left
    right = data._right
    interval = data._interval
    lower = np.r_[exact, np.full(len(left), -np.inf), right, interval[:, 0]]
    return Packed(lower, np.r_[exact, left, np.full(len(right), np.inf), interval[:, 1]], "right")


def _from_structured(name: str, records: np.ndarray, form: str) -> Packed:
    fields = records.dtype.names or ()
    if len(fields) != 2 or records.dtype[0].kind != "b":
        raise TypeError(
            f"{name} is a structured array, so it needs scikit-survival's two fields: a boolean "
            f"event, then a time. Its fields are {fields}; pass the columns separately."
        )
    times, in_days = read_times(name, records[fields[1]])
    if in_days:
        raise TypeError(f"{name} holds timedeltas in a structured array; pass the two columns.")
    refuse_missing(name, np.isnan(times))
    event = read_events(name, records[fields[0]])
    open_below = event if form == "current-status" else ~event & (form == "left")
    upper = np.where(~event & (form != "left"), np.inf, times)
    return Packed(np.where(open_below, -np.inf, times), upper, "right")
