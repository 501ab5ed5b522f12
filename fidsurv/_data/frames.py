"""Split a table into the arguments of one fit for each group."""

import inspect
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from fidsurv._data.tables import foreign_to_pandas

# Arguments of a fit that are passed as they are, not looked up in the table.
_OPTIONS = ("timeline", "alpha")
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
    named = [name for argument, name in columns.items() if argument not in _OPTIONS]
    frame = foreign_to_pandas(frame, [*(by if isinstance(by, list | tuple) else [by]), *named])
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame must be a DataFrame, not {type(frame).__name__}.")
    if frame.empty:
        raise ValueError("frame is empty. Give at least one row.")
    several = isinstance(by, list) or (isinstance(by, tuple) and by not in frame.columns)
    names = list(by) if several else [by]
    if not names:
        raise ValueError("by is empty. Name at least one column.")
    options = {name: columns[name] for name in _OPTIONS if name in columns}
    data = {
        argument: _column(frame, argument, name)
        for argument, name in columns.items()
        if argument not in options and name is not None
    }
    keys = [_column(frame, "by", name).reset_index(drop=True) for name in names]
    numbers = keys[0].groupby(keys, dropna=False, observed=True, sort=True).ngroup()
    groups: dict[Hashable, dict[str, Any]] = {}
    for _, rows in sorted(numbers.groupby(numbers).indices.items()):
        values = [key.iloc[rows[:1]].tolist()[0] for key in keys]
        key = tuple(None if pd.isna(value) is True else value for value in values)
        arguments = {argument: column.iloc[rows] for argument, column in data.items()}
        groups[key if len(key) > 1 else key[0]] = arguments | options
    return names, groups


def _column(frame: pd.DataFrame, argument: str, name: Any) -> pd.Series:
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
