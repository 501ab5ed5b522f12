"""Split a table into the arguments of one fit for each group."""

import inspect
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fidsurv._core.data.columns import FOR_SAMPLING_WEIGHTS
from fidsurv._core.data.frames import (
    column_of,
    members_of,
    names_in,
    number_groups,
    read_frame,
    warn_of_alike_keys,
)
from fidsurv._core.runtime.types import Array
from fidsurv._methods.competing_risks.data import read_coding

# Arguments of a fit that are passed as they are, not looked up in the table.
OPTIONS = ("timeline", "alpha", "event_of_interest", "censored", "robust")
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
    takes_robust = "robust" in inspect.signature(estimator.fit).parameters
    if {"robust", "clusters"} & set(arguments) and not takes_robust:
        problem = f"{type(estimator).__name__} takes neither robust nor clusters."
        raise TypeError(f"{problem} {FOR_SAMPLING_WEIGHTS}")
    expected = ", ".join(inspect.signature(getattr(estimator, name or "fit")).parameters)
    raise TypeError(
        f"{type(estimator).__name__} has no fit that takes ({', '.join(arguments)}). Map the "
        f"arguments of {name or 'fit'}({expected}) to column names."
    )


class Group(NamedTuple):
    """Where a group's rows stand in the table, and the arguments of its fit."""

    rows: Array
    arguments: dict[str, Any]


def _members(frame: pd.DataFrame, names: list[Hashable]) -> dict[Hashable, Array]:
    """A missing group value becomes None, and makes a group of its own."""
    numbers, keys = number_groups(frame, "by", names)
    warn_of_alike_keys("by=", names, keys)
    return dict(zip(keys, members_of(numbers), strict=True))


def split_groups(
    frame: Any, by: Any, columns: dict[str, Any]
) -> tuple[list[Hashable], dict[Hashable, Group]]:
    """The names of the grouping columns, and the groups."""
    options = {name: columns[name] for name in OPTIONS if name in columns}
    named = {k: name for k, name in columns.items() if k not in options and name is not None}
    frame = read_frame(frame, [by, *named.values()])
    names = names_in(frame, by)
    data = {argument: column_of(frame, argument, name) for argument, name in named.items()}
    groups = {
        key: Group(rows, {argument: x.iloc[rows] for argument, x in data.items()} | options)
        for key, rows in _members(frame, names).items()
    }
    if "event_of_interest" in options:  # one group alone may not show how censoring is coded
        coding = options.get("censored"), options["event_of_interest"]
        codes, labels, no_event = read_coding(data["event_observed"], *coding)
        for rows, arguments in groups.values():
            seen = [labels[k] for k in np.unique(codes[rows]) if labels[k] in no_event]
            arguments["censored"] = seen + [0] * (0 in no_event)
    return names, groups


def split_tables(
    frame: Any, by: Any, arguments: dict[str, Any]
) -> tuple[list[Hashable], dict[Hashable, Group]]:
    """The same for a regression, which gets each group's own table, less the grouping columns."""
    frame = read_frame(frame)
    names = names_in(frame, by)
    rest = frame.drop(columns=names, errors="ignore")
    members = _members(frame, names)
    groups = {key: Group(x, {"df": rest.iloc[x]} | arguments) for key, x in members.items()}
    return names, groups
