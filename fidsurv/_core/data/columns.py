"""Read one column, in whatever form the user has it."""

import datetime
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import CensoredData

from fidsurv._core.data.tables import foreign_to_pandas
from fidsurv._core.runtime.limits import (
    MAX_COUNT,
    MAX_MAGNITUDE,
    MAX_ROWS,
    MAX_TOTAL_WEIGHT,
    check_limit,
)
from fidsurv._core.runtime.types import Array, Column
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import LookAlikeWarning, StatisticalWarning

FOR_SAMPLING_WEIGHTS = (
    "For sampling weights or clusters, use RightCensoredFiducialFitter, "
    "CompetingRisksFiducialFitter or, under any censoring, CoxRankFitter, with robust=True."
)
# pandas.read_sas gives this for a 0 in a transport file.
_ZERO_OF_SAS = 5.397605346934028e-79
MISSING_WORDS = {"", "na", "n/a", "nan", "none", "<na>", "null"}
_TEXT_REMEDIES = {
    r"^[<≤]": "A value below a limit is left-censored: strip the sign, give the row event 0 and "
    "call fit_left_censoring. Among bounds, write it as (-inf, limit].",
    r"^[>≥]|\+$": "A value above a limit is right-censored: strip the sign, give the row event 0 "
    "and call fit_right_censoring. Among bounds, write it as (limit, inf).",
    r"(?i)^(n\.?d\.?|b[dq]l|b?l?lo[dq]|non.?detect.*|not detected)$": "A non-detect is "
    "left-censored, and must not be dropped or set to 0: put its limit in its place, give the row "
    "event 0 and call fit_left_censoring.",
    r"^-?[\d.]+,[\d,.]+$": "A comma may mark decimals or thousands: say which, with "
    "pandas.read_csv(..., decimal=',') or thousands=','.",
    r"^\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}": "These look like dates: parse them with "
    "pandas.to_datetime and subtract the start date.",
}


# Where the rows being read stand in the user's table, if they are only a part of it.
_positions: ContextVar[Array | None] = ContextVar("positions", default=None)


@contextmanager
def among_rows(positions: Array) -> Iterator[None]:
    """Have errors number rows by these, their positions among the rows so far."""
    outer = _positions.get()
    token = _positions.set(positions if outer is None else outer[positions % len(outer)])
    try:
        yield
    finally:
        _positions.reset(token)


def refuse_rows(bad: Array, problem: str, remedy: str, values: Any = None) -> None:
    """Raise if any row is bad, naming the first few by position."""
    if not bad.any():
        return
    rows = np.flatnonzero(bad)
    positions = _positions.get()
    numbers = positions[rows] if positions is not None and len(positions) == len(bad) else rows
    shown = [f"{number}" for number in numbers[:5]]
    if values is not None:
        cells = np.asarray(values)[rows[:5]].tolist()
        shown = [f"{number} ({cell!r})" for number, cell in zip(shown, cells, strict=True)]
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    noun = "row" if len(rows) == 1 else "rows"
    raise ValueError(f"{problem} in {noun} {', '.join(shown)}{more}, counting from 0. {remedy}")


def _plain_spelling(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).split()).removesuffix(".")


def warn_of_look_alikes(name: str, labels: Iterable[Any]) -> None:
    """Warn of distinct labels that differ only in case, spaces, encoding or a final full stop."""
    spellings: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            spellings.setdefault(_plain_spelling(label).casefold(), []).append(label)
    # In "Aa" and "AA", as in genotypes and grades, the case is the meaning.
    alike = [
        x
        for key, x in spellings.items()
        if len(x) > 1 and (len(key) > 2 or len(set(map(_plain_spelling, x))) < len(x))
    ]
    if alike:
        warn(
            f"{name} has labels that look alike, and each is kept apart: "
            f"{'; '.join(', '.join(map(repr, x)) for x in alike[:5])}. If they mean the same, "
            "merge them first, as with .str.strip().str.lower().",
            LookAlikeWarning,
        )


def _has_length(values: Column) -> bool:
    is_scalar = isinstance(values, str) or getattr(values, "ndim", None) == 0
    return hasattr(values, "__len__") and not is_scalar


def check_row_count(name: str, values: Column) -> None:
    """Refuse too long a column before it is copied."""
    if _has_length(values):
        remedy = "Count equal rows and pass the counts as weights."
        check_limit(f"The number of rows in {name}", len(values), MAX_ROWS, remedy)


def check_paired(**columns: Column) -> None:
    """Refuse columns that would be paired wrongly by position."""
    sized = {name: column for name, column in columns.items() if _has_length(column)}
    if len(sized) > 1 and any(isinstance(column, CensoredData) for column in sized.values()):
        raise ValueError(
            f"CensoredData does not keep its rows in order, so {' and '.join(sized)} cannot be "
            "paired. Pass plain columns instead."
        )
    if len({len(column) for column in sized.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in sized.items())
        raise ValueError(f"The columns differ in length: {lengths}. Give one value for each row.")
    indexes = {k: x.index for k, x in sized.items() if isinstance(x, pd.Series | pd.DataFrame)}
    for (name, index), (other_name, other) in itertools.combinations(indexes.items(), 2):
        if index.equals(other) or index.nlevels != other.nlevels:
            continue
        if not (index.isin(other).all() and other.isin(index).all()):
            continue  # other labels altogether can only mean pairing by position
        refuse_rows(
            index.to_numpy() != other.to_numpy(),
            f"{name} and {other_name} have the same index labels in a different order, and "
            "would be paired wrongly",
            f"Align them first, as in {other_name}.reindex({name}.index).",
        )


def as_meant(column: pd.Series) -> pd.Series:
    """Undo what reading a binary file leaves behind: another byte order, and SAS's form of 0."""
    if isinstance(column.dtype, np.dtype) and not column.dtype.isnative:
        native = column.to_numpy().astype(column.dtype.newbyteorder())
        column = pd.Series(native, column.index, name=column.name)
    if column.dtype.kind == "f" and column.dtype.itemsize == 8:
        is_zero = column.to_numpy(dtype=float, na_value=np.nan) == _ZERO_OF_SAS
        if is_zero.any():
            column = column.mask(is_zero, 0.0)
    return column


def as_series(name: str, values: Column) -> pd.Series:
    """One column in any form, as a Series."""
    if values is None or isinstance(values, str | bytes | Mapping | Set):
        raise TypeError(
            f"{name} must be a column of values, such as frame['time'], not "
            f"{type(values).__name__}."
        )
    check_row_count(name, values)
    values = foreign_to_pandas(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        if not pd.api.types.is_list_like(values):
            values = np.reshape(values, 1)
        if not hasattr(values, "ndim"):
            values = np.array(list(values), dtype=object)
        if values.ndim == 2 and values.shape[1] == 1:
            values = values.reshape(-1)
        if values.ndim != 1:
            raise ValueError(f"{name} must be one column, but its shape is {values.shape}.")
    series = pd.Series(values, copy=False)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    return as_meant(series.infer_objects() if series.dtype == object else series)


def _parse_objects(name: str, series: pd.Series) -> tuple[Array, bool]:
    objects = series.to_numpy(dtype=object)
    missing = pd.isna(objects)
    if any(isinstance(x, datetime.date | np.datetime64 | pd.Period) for x in objects[~missing]):
        raise _dates_error(name)
    if any(isinstance(value, pd.offsets.BaseOffset) for value in objects):
        raise TypeError(
            f"{name} holds differences of periods. Count the periods, with .map(lambda x: x.n)."
        )
    timed = np.array([isinstance(v, datetime.timedelta | np.timedelta64) for v in objects], bool)
    if (timed & ~missing).any():
        open_end = np.array([isinstance(v, float) and np.isinf(v) for v in objects], bool)
        problem = f"{name} mixes timedeltas with other values"
        refuse_rows(~(timed | missing | open_end), problem, "Use one kind throughout.", objects)
        days = _in_days(pd.to_timedelta(pd.Series(np.where(timed, objects, None))))
        days[open_end] = objects[open_end]
        return days, True
    numbers = np.full(len(objects), np.nan)
    bad = np.zeros(len(objects), bool)
    for row in np.flatnonzero(~missing):
        try:
            numbers[row] = float(objects[row])
        except (TypeError, ValueError):
            bad[row] = str(objects[row]).strip().lower() not in MISSING_WORDS
    if bad.any():
        text = str(objects[bad][0]).strip()
        remedies = (remedy for form, remedy in _TEXT_REMEDIES.items() if re.search(form, text))
        remedy = next(remedies, "Put a number in its place; if it marks a censored row, the limit.")
        refuse_rows(bad, f"{name} is not a number", remedy, objects)
    return numbers, False


def _dates_error(name: str) -> TypeError:
    return TypeError(f"{name} holds dates. Subtract the start date to get durations.")


def _in_days(series: pd.Series) -> Array:
    return np.array((series / np.timedelta64(1, "D")).to_numpy(dtype=float, na_value=np.nan))


def read_times(name: str, values: Column) -> tuple[Array, bool]:
    """Read numbers or timedeltas into a new array, with NaN where missing.

    Also returns whether they were timedeltas, which are read as days.
    """
    series = as_series(name, values)
    kind = series.dtype.kind
    if kind == "M" and series.notna().any():
        raise _dates_error(name)
    if kind in "bc":
        raise TypeError(
            f"{name} must hold real numbers, not {series.dtype}. Are the arguments swapped?"
        )
    if kind == "m":
        return _in_days(series), True
    if kind in "iuf":
        numbers = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
        in_days = False
    else:
        numbers, in_days = _parse_objects(name, series)
    numbers += 0.0  # turns -0.0 into 0.0
    return numbers, in_days


def refuse_missing(name: str, missing: Array) -> None:
    """Raise if any value is missing."""
    refuse_rows(
        missing,
        f"{name} is missing",
        "Fill them in: a row without an event takes the time at which it was last seen, and a "
        "non-detect its limit. Drop a row only if the gap has nothing to do with its outcome.",
    )


def refuse_missing_outcomes(name: str, missing: Array) -> None:
    """Raise if any event or cause is missing."""
    remedy = "If a blank means that no event was seen, fill in 0. Otherwise find the outcome out."
    refuse_rows(missing, f"{name} is missing", remedy)


def refuse_huge(name: str, numbers: Array, allow_infinite: bool = False) -> None:
    """Raise on values that arithmetic would overflow on."""
    huge = (np.abs(numbers) > MAX_MAGNITUDE) & (np.isfinite(numbers) if allow_infinite else True)
    remedy = "Give a finite value; a censored row takes the time at which it was last seen."
    problem = f"{name} is infinite or beyond the limit of {MAX_MAGNITUDE:g}"
    refuse_rows(huge, problem, remedy, numbers)


def read_amounts(name: str, values: Column, allow_timedeltas: bool = False) -> Array:
    """Read finite numbers that cannot be negative."""
    series = as_series(name, values)
    series = series.astype("Float64") if series.dtype.kind == "b" else series
    numbers, in_days = read_times(name, series)
    if in_days and not allow_timedeltas:
        raise TypeError(f"{name} must hold numbers, not timedeltas. Are the arguments swapped?")
    refuse_rows(np.isnan(numbers), f"{name} is missing", "Fill those in, or leave the rows out.")
    refuse_huge(name, numbers)
    refuse_rows(numbers < 0, f"{name} is negative", "Correct or drop those rows.", numbers)
    return numbers


class WeightsAre(Enum):
    """What a weight means. Loose counts may be fractions, with a warning."""

    COUNTS = auto()
    LOOSE_COUNTS = auto()
    SAMPLING = auto()


def read_weights(values: Column, n_rows: int, meaning: WeightsAre = WeightsAre.COUNTS) -> Array:
    """Read how many subjects each row stands for, or its sampling weight."""
    if values is None:
        return np.ones(n_rows)
    weights = read_amounts("weights", values)
    check_paired(rows=range(n_rows), weights=weights)
    if not weights.any():
        raise ValueError("weights are all 0. At least one row needs a positive weight.")
    if meaning is WeightsAre.SAMPLING:
        return weights
    check_limit("The total of weights", weights.sum(), MAX_TOTAL_WEIGHT, "Fit a random sample.")
    fractional = weights != np.floor(weights)
    if meaning is WeightsAre.COUNTS:
        remedy = f"Here a weight counts identical rows. {FOR_SAMPLING_WEIGHTS}"
        refuse_rows(fractional, "weights is not a whole number", remedy, weights)
    elif fractional.any():
        warn(
            "weights are not integers. With robust=False they are read as counts of subjects, so "
            "with sampling or propensity weights the intervals do not keep their level. For those, "
            "pass robust=True.",
            StatisticalWarning,
        )
    return weights


def refuse_empty(name: str, values: Array) -> None:
    """Raise if there is no row."""
    if len(values) == 0:
        raise ValueError(f"{name} is empty. Give at least one row.")


def read_out_of(name: str, successes: Column, trials: Column) -> tuple[Array, Array]:
    """Read whole numbers, each at most its number of trials."""
    counts = read_whole(name, successes)
    sizes = for_each_row(read_whole("trials", trials), trials, counts)
    remedy = "Correct those rows: trials counts all who were tested, not only the negatives."
    if (counts >= sizes).all():
        remedy = f"Are the arguments swapped? The order is ({name}, trials)."
    refuse_rows(counts > sizes, f"{name} is above trials", remedy, counts)
    return counts, sizes


def read_whole(name: str, values: Column, order: str | None = None) -> Array:
    """Read counts. `order` names the arguments, if they may have been swapped."""
    numbers = read_amounts(name, values)
    refuse_empty(name, numbers)
    remedy = "Give counts, not proportions or rates."
    remedy += f" Are the arguments swapped? The order is {order}." if order else ""
    refuse_rows(numbers != np.floor(numbers), f"{name} is not a whole number", remedy, numbers)
    remedy = "Scale that unit's count and size down together."
    check_limit(f"The largest of {name}", numbers.max(), MAX_COUNT, remedy)
    return numbers


def for_each_row(sizes: Array, given: Column, counts: Array) -> Array:
    """Repeat a size that was `given` as a single number."""
    if not pd.api.types.is_list_like(given):
        return np.full(len(counts), sizes[0])
    check_paired(counts=counts, sizes=sizes)
    return sizes
