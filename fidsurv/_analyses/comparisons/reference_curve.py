"""Read the survival curve that a goodness-of-fit test is run against."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from lifelines.fitters import ParametricUnivariateFitter

from fidsurv._core.curves.knots import MAX_KNOT_TIMES, thin_times
from fidsurv._core.data.instants import just_before
from fidsurv._core.runtime.types import Array

_ROUNDING = 1e-9


class ReferenceCurve(NamedTuple):
    """A checked survival function, and the times around which it may jump."""

    survival: Callable[[Array], Array]
    knots: Array

    def given_survival_to(self, start: float) -> "ReferenceCurve":
        """The curve of those who outlive `start`."""
        (alive,) = self.survival(np.array([start]))
        if alive <= 0:
            raise ValueError(f"survival is 0 at {start:g}, where the fitted curve starts.")

        def conditional(times: Array) -> Array:
            return np.minimum(self.survival(np.maximum(times, start)) / alive, 1)

        return ReferenceCurve(conditional, self.knots)


def read_reference_curve(survival: Any) -> ReferenceCurve:
    """Read a fitted model, a scipy distribution or a callable."""
    methods = [getattr(survival, x, None) for x in ("survival_function_at_times", "sf", "ccdf")]
    function = next(filter(callable, methods), survival)
    if not callable(function):
        raise TypeError(
            "survival must be a function of time, a frozen scipy distribution or a fitted "
            f"lifelines model, not {type(survival).__name__}."
        )
    smooth = isinstance(survival, ParametricUnivariateFitter)
    jumps = np.asarray([] if smooth else getattr(survival, "timeline", []), dtype=float)

    def evaluate(times: Array) -> Array:
        with np.errstate(all="ignore"):
            values = _call(function, times)
        if not ((values > -_ROUNDING) & (values < 1 + _ROUNDING)).all():
            raise ValueError("survival must give a probability at every time in the window.")
        if (np.diff(values[np.argsort(times)]) > _ROUNDING).any():
            raise ValueError("survival rises over time. Give S(t), not the distribution function.")
        return values

    if len(jumps) > MAX_KNOT_TIMES:
        jumps = np.unique(jumps)
        falls = np.abs(np.diff(evaluate(jumps), prepend=1))
        jumps = jumps[thin_times(jumps, falls, np.ones(len(jumps)))]
    return ReferenceCurve(evaluate, np.r_[jumps, just_before(jumps)])


def _call(function: Callable[..., Any], times: Array) -> Array:
    try:
        values = np.asarray(function(times.copy()), dtype=float)
        if values.size == len(times):
            return values.ravel()
    except (TypeError, ValueError):
        pass  # a function of one number at a time; any other error is raised again below
    return np.array([function(time) for time in times.tolist()], dtype=float).ravel()
