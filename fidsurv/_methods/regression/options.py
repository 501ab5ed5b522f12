"""lifelines' arguments that go by another name here, or that ask for what is not offered."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from fidsurv._core.data.columns import read_amounts
from fidsurv._core.runtime.types import Array

Method = TypeVar("Method", bound=Callable[..., Any])


def also_named_df(method: Method) -> Method:
    """lifelines calls the rows to predict for `X` in some methods, and `df` in others."""

    @functools.wraps(method)
    def renamed(self: Any, *args: Any, **kwargs: Any) -> Any:
        if "df" in kwargs and "X" not in kwargs:
            kwargs["X"] = kwargs.pop("df")
        return method(self, *args, **kwargs)

    return renamed  # type: ignore[return-value]


def refuse_unless(default: Any, name: str, value: Any, reason: str) -> None:
    """Raise if an argument asks for anything but its default."""
    if value is not None and not (np.ndim(value) == 0 and value == default):
        shown = f"={value!r}" if np.ndim(value) == 0 else ""
        raise ValueError(f"{name}{shown} is not offered: {reason}")


def refuse_start_and_stop(options: dict[str, Any]) -> None:
    """Show how a call to lifelines' CoxTimeVaryingFitter is written here."""
    if not {"start_col", "stop_col", "id_col"} & set(options):
        return
    start = options.get("start_col", "start")
    stop = options.get("stop_col", "stop")
    raise TypeError(
        f"For start-stop rows, call fit(df, {stop!r}, event_col, entry_col={start!r}). Name the "
        "covariates in a formula, so that an identifier is not taken for one."
    )


def read_penalizer(penalizer: Any, terms: list[Any]) -> Array:
    """One ridge for each term."""
    if not np.ndim(penalizer):
        return np.full(len(terms), penalizer, float)
    if len(values := read_amounts("penalizer", penalizer)) != len(terms):
        raise ValueError(f"penalizer must be one number, or one for each of {terms}.")
    return values
