"""Split a table into the arguments of one fit for each group."""

import inspect
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from fidsurv._core.data.frames import column_of, names_in, number_groups, read_frame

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
