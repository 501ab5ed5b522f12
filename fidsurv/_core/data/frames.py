"""Read tables: their columns by name, their groups, and their labels as plain values."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._core.data.columns import as_meant, warn_of_look_alikes
from fidsurv._core.data.events import warn_of_censoring_as_events
from fidsurv._core.data.tables import foreign_to_pandas
from fidsurv._core.runtime.types import Array

_OF_EVENTS = "event_col", "event_observed"


def read_frame(frame: Any, used: list[Any] | None = None) -> pd.DataFrame:
    """Read a table of any library. `used` holds the names, or lists of names, that matter."""
    if used is not None:
        used = [name for x in used for name in (x if isinstance(x, list | tuple) else [x])]
    frame = foreign_to_pandas(frame, used)
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame must be a DataFrame, not {type(frame).__name__}.")
    if frame.empty:
        raise ValueError("frame is empty. Give at least one row.")
    return with_columns_as_meant(frame)


def with_columns_as_meant(frame: pd.DataFrame) -> pd.DataFrame:
    """See `as_meant`. pandas cannot even take rows of a column in another byte order."""
    mended = frame
    for place, (_, column) in enumerate(frame.items()):
        if (meant := as_meant(column)) is not column:
            mended = frame.copy(deep=False) if mended is frame else mended
            mended.isetitem(place, meant.array)
    return mended


def names_in(frame: pd.DataFrame, by: Any) -> list[Hashable]:
    """One name of a column, or several, as a list."""
    several = isinstance(by, list) or (isinstance(by, tuple) and by not in frame.columns)
    if several and not by:
        raise ValueError("by is empty. Name at least one column.")
    return list(by) if several else [by]


def number_groups(frame: pd.DataFrame, argument: str, names: list[Hashable]) -> tuple[Array, list]:
    """The number of each row's group, and the keys of the groups in that order."""
    columns = [column_of(frame, argument, name).reset_index(drop=True) for name in names]
    numbers = columns[0].groupby(columns, dropna=False, observed=True, sort=True).ngroup()
    _, firsts, numbers = np.unique(numbers, return_index=True, return_inverse=True)
    rows = zip(*(column.iloc[firsts].tolist() for column in columns), strict=True)
    keys = [tuple(None if pd.isna(value) is True else value for value in row) for row in rows]
    return numbers, [key if len(key) > 1 else key[0] for key in keys]


def warn_of_alike_keys(prefix: str, names: list[Hashable], keys: list[Any]) -> None:
    """Warn of groups whose labels look alike."""
    for k, name in enumerate(names):
        labels = (key[k] if len(names) > 1 else key for key in keys)
        warn_of_look_alikes(f"{prefix}{name!r}", dict.fromkeys(labels))


def members_of(numbers: Array) -> list[Array]:
    """The rows of each group that has any, in the order of the groups' numbers."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, 1 + np.flatnonzero(np.diff(numbers[order])))


def index_of_keys(keys: list[Any], names: list[Hashable]) -> pd.Index:
    """The keys of groups as an index. Whole numbers stay exact beside a missing one."""
    levels = []
    for values in zip(*(key if len(names) > 1 else [key] for key in keys), strict=True):
        rounded = None in values and any(isinstance(x, int) and abs(x) > 2**53 for x in values)
        levels.append(pd.Index(pd.Series(values, dtype=object if rounded else None)))
    if len(names) == 1:
        return levels[0].rename(names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)


def column_of(frame: pd.DataFrame, argument: str, name: Any) -> pd.Series:
    """The column, or the level of the index, that an argument names."""
    if not pd.api.types.is_hashable(name):
        raise TypeError(f"{argument} must be the name of a column of frame, not its values.")
    if name in frame.columns:
        if isinstance(frame[name], pd.DataFrame):
            raise ValueError(f"{argument}={name!r} names more than one column of frame.")
        column = frame[name]
        if argument in _OF_EVENTS and column.dtype.kind == "b":
            warn_of_censoring_as_events(column)  # a named column is no comparison
        return column
    if name is not None and name in frame.index.names:
        return frame.index.get_level_values(name).to_series(index=frame.index)
    raise ValueError(
        f"{argument}={name!r} is not a column of frame. Its columns are {list(frame.columns)}."
    )


def describe_level(level: pd.Index) -> dict[str, Any]:
    """Labels as plain values, which can be saved."""
    described = {"name": level.name, "dtype": str(level.dtype)}
    if isinstance(level, pd.CategoricalIndex):
        categories = describe_level(level.categories)
        return described | {"codes": level.codes, "of": categories, "ordered": level.ordered}
    return described | {"values": level.to_numpy(copy=True)}


def describe_index(index: pd.Index) -> list[dict[str, Any]]:
    """The same for each level of an index."""
    return [describe_level(index.get_level_values(k)) for k in range(index.nlevels)]


def restore_level(level: dict[str, Any]) -> pd.Index:
    """The inverse of `describe_level`."""
    labelled = partial(pd.Index, name=level["name"])
    if "codes" in level:
        categories = restore_level(level["of"])
        return labelled(pd.Categorical.from_codes(level["codes"], categories, level["ordered"]))
    try:
        return labelled(level["values"], dtype=level["dtype"], tupleize_cols=False)
    except (TypeError, ImportError):  # a dtype that its own name does not rebuild
        return labelled(level["values"])
