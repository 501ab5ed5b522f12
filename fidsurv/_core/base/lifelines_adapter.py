"""Let lifelines' helpers take our fits. Only this module knows lifelines' private names."""

import functools
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import lifelines.utils
import numpy as np
import pandas as pd
from lifelines.utils import CensoringType

from fidsurv._core.base.fitter import Fitter
from fidsurv._core.curves.areas import moment_of_estimate
from fidsurv._core.runtime.types import Axes

Class = TypeVar("Class", bound=type)
Fitted = TypeVar("Fitted", bound=Any)
# The helpers behind restricted_mean_survival_time, by the moment that each gives.
_MOMENTS = {
    1: "_expected_value_of_survival_up_to_t",
    2: "_expected_value_of_survival_squared_up_to_t",
}


class CensoringTypeMixin(Fitter[Fitted]):
    """What lifelines' helpers read from any of its fitters."""

    @property
    def _censoring_type(self) -> CensoringType:
        return CensoringType(self._model.data.censoring)


class LabelMixin(Fitter[Fitted]):
    """What ``add_at_risk_counts`` reads."""

    @property
    def _label(self) -> str | None:
        return self.label_ if self.__sklearn_is_fitted__() else self.label


class _UnivariateMixin(CensoringTypeMixin[Fitted], LabelMixin[Fitted]):
    """What they read from a fitter of one curve."""

    label: str | None = None  # this shadows a read-only property
    _estimate_name = "survival_function_"
    _estimation_method = "survival_function_"

    @property
    def _class_name(self) -> str:
        return type(self).__name__


class KaplanMeierMixin(_UnivariateMixin[Fitted]):
    """What they read from a ``KaplanMeierFitter``, and its methods that we cannot serve."""

    @property
    def _cumulative_sq_(self) -> pd.Series:
        """The variance of log S, where lifelines keeps Greenwood's sum."""
        times, variance = self._model.log_survival_variance()
        return pd.Series(variance, index=times)

    def _refuse_hazard(self) -> NoReturn:
        raise NotImplementedError(
            f"{type(self).__name__} estimates survival, and has no hazard or density. Use "
            "SmoothHazardFitter or PossibilityParametricFitter; or, for the cumulative hazard, "
            "-log of predict(times)."
        )

    def hazard_at_times(self, *args: Any, **kwargs: Any) -> pd.Series:
        """Raises ``NotImplementedError``: this curve has no hazard or density.

        Examples
        --------
        >>> RightCensoredFiducialFitter().fit([1, 2]).hazard_at_times()
        Traceback (most recent call last):
        NotImplementedError: ...
        """
        self._refuse_hazard()

    def cumulative_hazard_at_times(self, *args: Any, **kwargs: Any) -> pd.Series:
        """Raises ``NotImplementedError``: this curve has no hazard or density.

        Examples
        --------
        >>> RightCensoredFiducialFitter().fit([1, 2]).cumulative_hazard_at_times()
        Traceback (most recent call last):
        NotImplementedError: ...
        """
        self._refuse_hazard()

    def plot_hazard(self, *args: Any, **kwargs: Any) -> Axes:
        """Raises ``NotImplementedError``: this curve has no hazard or density.

        Examples
        --------
        >>> RightCensoredFiducialFitter().fit([1, 2]).plot_hazard()
        Traceback (most recent call last):
        NotImplementedError: ...
        """
        self._refuse_hazard()

    def plot_cumulative_hazard(self, *args: Any, **kwargs: Any) -> Axes:
        """Raises ``NotImplementedError``: this curve has no hazard or density.

        Examples
        --------
        >>> RightCensoredFiducialFitter().fit([1, 2]).plot_cumulative_hazard()
        Traceback (most recent call last):
        NotImplementedError: ...
        """
        self._refuse_hazard()

    def plot_density(self, *args: Any, **kwargs: Any) -> Axes:
        """Raises ``NotImplementedError``: this curve has no hazard or density.

        Examples
        --------
        >>> RightCensoredFiducialFitter().fit([1, 2]).plot_density()
        Traceback (most recent call last):
        NotImplementedError: ...
        """
        self._refuse_hazard()


class ParametricFitterMixin(_UnivariateMixin[Fitted]):
    """What they read from ``WeibullFitter`` and its kin."""

    @property
    def _class_name(self) -> str:
        return self._model.distribution  # qq_plot reads the family from it

    def _compute_variance_of_transform(self, transform: Any, times: Any) -> pd.Series:
        """The variance for the test at a fixed time."""
        return pd.Series(self._model.log_survival_variance(self._read_points("times", times)))


def integrated_exactly(cls: Class) -> Class:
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
        model = fit._model
        (horizon,) = fit._read_points("t", t)
        if model.data.origin < 0:
            raise ValueError("A restricted mean runs from 0, but this fit's axis runs below 0.")
        if np.isinf(horizon):  # as with Kaplan-Meier, it is finite only if nobody is left
            horizon = model.default_rows()[-1]
            if not model.leaves_nobody():
                return np.inf
        nodes = model.plot_points(np.array([0, max(horizon, 0)]))
        return moment_of_estimate(model.estimate, nodes, power)

    return moment
