"""The classical answers for a fit's rows."""

from typing import Any

import pandas as pd

from fidsurv._core.base.classical_model import ClassicalModel
from fidsurv._core.base.estimator import Estimator
from fidsurv._core.base.plots import plot_curve
from fidsurv._core.classical.limits import CONF_TYPES
from fidsurv._core.curves.estimate import Estimate
from fidsurv._core.plotting.axes import current_axes
from fidsurv._core.plotting.curves import draw_boxes
from fidsurv._core.runtime.types import Axes, Column


class ClassicalCurve(Estimator[ClassicalModel]):
    """Kaplan-Meier's, Aalen-Johansen's or Turnbull's estimate, as a fit's ``classical`` returns it.

    Its numbers are those of R's survival package. Turnbull's curve has no valid limits, so they are
    NaN. Within a stretch where the data do not say when it falls, it falls at the end.

    Examples
    --------
    >>> from fidsurv import RightCensoredFiducialFitter
    >>> curve = RightCensoredFiducialFitter().fit([1, 2, 3, 4]).classical()
    >>> curve.name, curve.predict(1), curve.quantile_interval().estimate
    ('Kaplan-Meier', 0.75, 2.5)
    """

    _methods = CONF_TYPES

    def __init__(self, alpha: float = 0.05, label: str | None = None) -> None:
        self.alpha = alpha
        self.label = label

    @property
    def _shows_survival(self) -> bool:  # type: ignore[override]
        return self._model.of_interest is None

    def _name_of_curve(self, survival: bool) -> str:
        return super()._name_of_curve(survival) if self._shows_survival else "cumulative incidence"

    def _curve_facts(self) -> dict[str, Any]:
        return {"estimate": self.name}

    def _interval_name(self) -> str:
        return super()._interval_name() if self._model.has_limits else "none"

    @property
    def name(self) -> str:
        """Which of the three estimates it is."""
        return self._model.classical()[0]

    def predict(self, times: Column) -> float | pd.Series:
        """Survival, or the incidence, at any times. After follow-up its last value is held.

        Examples
        --------
        >>> RightCensoredFiducialFitter().fit([1, 2], [1, 0]).classical().predict(9)
        0.5
        """
        return self._predict("times", times)

    def confidence_interval_at_times(
        self,
        times: Column,
        alpha: float | None = None,
        method: str | None = None,
        *,
        side: str = "both",
    ) -> pd.DataFrame:
        """Wald's limits of `predict`, in the columns ``lower`` and ``upper``.

        `method` is a ``conf_type``, by default the curve's own. `alpha` and `side` are as in the
        fit's method of this name. Where survival has reached 0 the limits are NaN.

        Examples
        --------
        >>> curve = RightCensoredFiducialFitter().fit([1, 2, 3, 4]).classical("plain")
        >>> curve.confidence_interval_at_times(2).round(2).to_numpy()
        array([[0.01, 0.99]])
        """
        return self._limits_at(self._read_points("times", times), alpha, method, side)

    def restricted_mean(
        self, t: Any, alpha: float | None = None, *, side: str = "both"
    ) -> Estimate:
        """The area under survival up to `t`, with Wald's limits.

        Examples
        --------
        >>> RightCensoredFiducialFitter().fit([1, 2, 3, 4]).classical().restricted_mean(4).estimate
        2.5
        """
        if not self._shows_survival:
            raise TypeError("An incidence has no restricted mean. Call time_lost.")
        return self._model.restricted_mean(t, self._read_level(alpha, side))

    def time_lost(self, t: Any, alpha: float | None = None, *, side: str = "both") -> Estimate:
        """The area under the incidence, or under 1 - S, up to `t`, with Wald's limits.

        Examples
        --------
        >>> fit = CompetingRisksFiducialFitter().fit([1, 2, 3, 4], [1, 2, 0, 1], 1)
        >>> fit.classical().time_lost(3).estimate
        0.5
        """
        return self._model.time_lost(t, self._read_level(alpha, side))

    def plot(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot the steps with their limits, or Turnbull's with a box on each open stretch.

        Keywords are those of the fit's ``plot``.

        Examples
        --------
        >>> ax = IntervalFiducialFitter().fit([0, 1, 4], [2, 3, 5]).classical().plot()
        """
        model = self._model
        if not model.has_limits:
            kwargs["ci_show"] = False
        ax = current_axes(ax)
        n_earlier_lines = len(ax.lines)
        drawn = plot_curve(self, ax, self._shows_survival, **kwargs)
        if len(ax.lines) > n_earlier_lines:
            draw_boxes(ax, model.boxes(), ax.lines[n_earlier_lines].get_color())
        return drawn
