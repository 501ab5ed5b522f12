"""Let lifelines' helpers take our fits. Only this module knows lifelines' private names."""

import functools
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import lifelines.utils
import numpy as np
import pandas as pd
from lifelines.utils import CensoringType

from fidsurv._core.curves.areas import moment_of_estimate

Fitter = TypeVar("Fitter", bound=type)
# The helpers behind restricted_mean_survival_time, by the moment that each gives.
_MOMENTS = {
    1: "_expected_value_of_survival_up_to_t",
    2: "_expected_value_of_survival_squared_up_to_t",
}


def _greenwood_sum(fit: Any) -> pd.Series:
    """The variance of log S, where lifelines keeps Greenwood's sum."""
    times, variance = fit._model.log_survival_variance()
    return pd.Series(variance, index=times)


def _variance_for_the_fixed_time_test(fit: Any, transform: Any, times: Any) -> pd.Series:
    return pd.Series(fit._model.log_survival_variance(fit._read_points("times", times)))


def _no_hazard(fit: Any, *args: Any, **kwargs: Any) -> NoReturn:
    """Always raises ``NotImplementedError``: this curve has no hazard or density.

    Examples
    --------
    >>> from fidsurv import RightCensoredFiducialFitter
    >>> RightCensoredFiducialFitter().fit([1, 2]).hazard_at_times(1)
    Traceback (most recent call last):
    NotImplementedError: ...
    """
    raise NotImplementedError(
        f"{type(fit).__name__} estimates survival, and has no hazard or density. Use "
        "SmoothHazardFitter or PossibilityParametricFitter; or, for the cumulative hazard, "
        "-log of predict(times)."
    )


_OF_THE_HAZARD = ["hazard_at_times", "cumulative_hazard_at_times", "plot_hazard"]
_OF_THE_HAZARD += ["plot_cumulative_hazard", "plot_density"]
_SHARED = {
    "label": None,  # shadows a read-only property
    "_estimate_name": "survival_function_",
    "_estimation_method": "survival_function_",
    "_label": property(lambda fit: fit.label_ if fit.__sklearn_is_fitted__() else fit.label),
    "_class_name": property(lambda fit: type(fit).__name__),
    "_censoring_type": property(lambda fit: CensoringType(fit._model.data.censoring)),
}


def stands_in_for_kaplan_meier(cls: Fitter) -> Fitter:
    """Give a class what lifelines' helpers read from a ``KaplanMeierFitter``."""
    members = dict.fromkeys(_OF_THE_HAZARD, _no_hazard)
    return _with(integrated_exactly(cls), members | {"_cumulative_sq_": property(_greenwood_sum)})


def stands_in_for_parametric_fitter(cls: Fitter) -> Fitter:
    """Give a class what lifelines' helpers read from ``WeibullFitter`` and its kin."""
    members = {
        "_class_name": property(lambda fit: fit._model.distribution),  # qq_plot reads the family
        "_compute_variance_of_transform": _variance_for_the_fixed_time_test,
    }
    return _with(cls, members)


def stands_in_for_regression(cls: Fitter) -> Fitter:
    """Give a class what lifelines' helpers read from its own regressions."""
    cls._censoring_type = _SHARED["_censoring_type"]  # type: ignore[attr-defined]
    return cls


def _with(cls: Fitter, members: dict[str, Any]) -> Fitter:
    for name, member in (_SHARED | members).items():
        setattr(cls, name, member)
    return cls


def integrated_exactly(cls: Fitter) -> Fitter:
    """Have ``restricted_mean_survival_time`` integrate a class's own curve.

    lifelines reads any ``KaplanMeierFitter`` as steps between the rows of its table, and has no
    hook to say otherwise. So its two helpers, if it still has them, are made to dispatch by class.
    Other objects get the originals.
    """
    for power, name in _MOMENTS.items():
        if (helper := getattr(lifelines.utils, name, None)) is None:
            continue  # lifelines then integrates the table
        helper = helper if hasattr(helper, "register") else functools.singledispatch(helper)
        helper.register(cls, _moment(power))
        setattr(lifelines.utils, name, helper)
    return cls


def _moment(power: int) -> Callable[[Any, Any], float]:
    def moment(fit: Any, t: Any = np.inf) -> float:
        model, (horizon,) = fit._model, fit._read_points("t", t)
        if model.data.origin < 0:
            raise ValueError("A restricted mean runs from 0, but this fit's axis runs below 0.")
        if np.isinf(horizon):  # as with Kaplan-Meier, it is finite only if nobody is left
            horizon = model.default_rows()[-1]
            if not model.leaves_nobody():
                return np.inf
        nodes = model.plot_points(np.array([0, max(horizon, 0)]))
        return moment_of_estimate(model.estimate, nodes, power)

    return moment
