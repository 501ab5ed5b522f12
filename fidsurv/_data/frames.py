"""Split a table into the arguments of one fit for each group."""

import inspect
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._data.tables import foreign_to_pandas
from fidsurv._typing import Array

# Arguments of a fit that are passed as they are, not looked up in the table.
_OPTIONS = ("timeline", "alpha", "event_of_interest", "censored")
_FIT_METHODS = (
    "fit",
    "fit_right_censoring",
    "fit_left_censoring",
    "fit_interval_censoring",
    "fit_current_status",
)


def read_fit_method(estimator: Any, name: str | None, arguments: Sequence[str]) -> str:
    """The named method, or else the first that takes these arguments."""
    available = [method for method in _FIT_METHODS if hasattr(estimator, method)]
    if name is not None and name not in available:
        raise ValueError(f"fit_method must be one of {', '.join(available)}, not {name!r}.")
    for method in available if name is None else [name]:
        signature = inspect.signature(getattr(estimator, method))
        try:
            signature.bind(**dict.fromkeys(arguments))
        except TypeError:
            continue
        if set(arguments) <= set(signature.parameters):
            return method
    expected = ", ".join(inspect.signature(getattr(estimator, name or "fit")).parameters)
    raise TypeError(
        f"{type(estimator).__name__} has no fit that takes ({', '.join(arguments)}). Map the "
        f"arguments of {name or 'fit'}({expected}) to column names."
    )


def split_groups(
    frame: Any, by: Any, columns: dict[str, Any]
) -> tuple[list[Hashable], dict[Hashable, dict[str, Any]]]:
    """The names of the grouping columns, and each group's arguments.

    A missing group value becomes None, and makes a group of its own.
    """
    options = {name: columns[name] for name in _OPTIONS if name in columns}
    named = {k: name for k, name in columns.items() if k not in options and name is not None}
    frame = read_frame(frame, [by, *named.values()])
    names = names_in(frame, by)
    data = {argument: column_of(frame, argument, name) for argument, name in named.items()}
    numbers, keys = number_groups(frame, "by", names)
    members = pd.Series(numbers).groupby(numbers).indices
    return names, {
        key: {argument: column.iloc[members[k]] for argument, column in data.items()} | options
        for k, key in enumerate(keys)
    }


def split_tables(
    frame: Any, by: Any, arguments: dict[str, Any]
) -> tuple[list[Hashable], dict[Hashable, dict[str, Any]]]:
    """The same for a regression, which gets each group's own table, less the grouping columns."""
    frame = read_frame(frame)
    names = names_in(frame, by)
    numbers, keys = number_groups(frame, "by", names)
    rest = frame.drop(columns=names, errors="ignore")
    return names, {key: {"df": rest[numbers == k]} | arguments for k, key in enumerate(keys)}


def read_frame(frame: Any, used: list[Any] | None = None) -> pd.DataFrame:
    """Read a table of any library. `used` holds the names, or lists of names, that matter."""
    if used is not None:
        used = [name for x in used for name in (x if isinstance(x, list | tuple) else [x])]
    frame = foreign_to_pandas(frame, used)
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame must be a DataFrame, not {type(frame).__name__}.")
    if frame.empty:
        raise ValueError("frame is empty. Give at least one row.")
    return frame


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
        return frame[name]
    if name is not None and name in frame.index.names:
        return frame.index.get_level_values(name).to_series(index=frame.index)
    raise ValueError(
        f"{argument}={name!r} is not a column of frame. Its columns are {list(frame.columns)}."
    )
