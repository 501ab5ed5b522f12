"""Stand in for KaplanMeierFitter. Only this module knows lifelines' private attributes."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter
from lifelines.plotting import loglogs_plot
from lifelines.utils import CensoringType

from fidsurv._estimators.base import kept
from fidsurv._estimators.fiducial import FiducialEstimator
from fidsurv._estimators.survival import SurvivalEstimator
from fidsurv._inference.pointwise import blocks_of
from fidsurv._inference.quantiles import median_remaining
from fidsurv._plotting.axes import current_axes
from fidsurv._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Draws are held in single precision, so a smaller S is not resolved.
_SMALLEST_SURVIVAL = 1e-8


class LifelinesAdapter(FiducialEstimator, SurvivalEstimator, KaplanMeierFitter):
    """Overrides each inherited member that would give a result of lifelines' own."""

    label: str | None = None  # shadows a read-only property
    _estimate_name = _estimation_method = "survival_function_"

    @property
    def _label(self) -> str | None:
        return self._record.label if self.__sklearn_is_fitted__() else self.label

    @property
    def _class_name(self) -> str:
        return type(self).__name__

    @property
    def _censoring_type(self) -> CensoringType:
        return CensoringType(self._record.data.censoring)

    @property
    @kept
    def _cumulative_sq_(self) -> pd.Series:
        """The variance of log S over the draws, where lifelines keeps Greenwood's sum."""
        draws = self._draws
        times = self._plot_points(np.array([draws.first, draws.last]))
        variance = [
            np.log(np.maximum(1 - draws.at(times[b], "interpolated"), _SMALLEST_SURVIVAL)).var(1)
            for b in blocks_of(len(times), draws.n_samples)
        ]
        return pd.Series(np.concatenate(variance), index=times)

    @property
    def durations(self) -> Array:
        """Each row's time; for interval data, the time at which `event_table` counts it."""
        return self._record.data.exit_times

    @property
    def event_observed(self) -> Array:
        """1 for each row whose time is exact, and 0 for the others."""
        return self._record.data.exact.astype(int)

    @property
    def weights(self) -> Array:
        """Each row's weight. Rows of weight 0 are dropped from all these arrays."""
        return self._record.data.weights

    @property
    def entry(self) -> Array | None:
        """Each row's entry time, if given."""
        return self._record.data.entry

    @property
    def lower_bound(self) -> Array:
        """Each row's lower bound."""
        return self._record.data.lower

    @property
    def upper_bound(self) -> Array:
        """Each row's upper bound."""
        return self._record.data.upper

    @property
    @kept
    def conditional_time_to_event_(self) -> pd.DataFrame:
        """The median time left to one who has survived to each time; ``inf`` past follow-up."""
        remaining = median_remaining(self._draws, self._rows(), self.n_jobs)
        name = f"{self._label} - Conditional median duration remaining to event"
        return self._frame(self._rows(), [name], remaining)

    def subtract(self, other: Any) -> pd.DataFrame:
        """This survival curve less another, at the times of both.

        For a band and a test, use `fidsurv.statistics.compare`.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> fit = RightCensoredFiducialFitter().fit([1, 2])
        >>> fit.subtract(fit)["diff"].tolist()
        [0.0, 0.0, 0.0]
        """
        mine, theirs = self._beside(other)
        return (mine - theirs).to_frame("diff")

    def divide(self, other: Any) -> pd.DataFrame:
        """This survival curve divided by another, at the times of both.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> fit = RightCensoredFiducialFitter().fit([1, 2])
        >>> fit.divide(fit)["ratio"].tolist()
        [1.0, 1.0, 1.0]
        """
        mine, theirs = self._beside(other)
        return (mine / theirs).to_frame("ratio")

    def _beside(self, other: Any) -> tuple[pd.Series, pd.Series]:
        times = np.union1d(self._rows(), other.timeline)
        return self.survival_function_at_times(times), other.survival_function_at_times(times)

    def plot_loglogs(self, *args: Any, ax: "Axes | None" = None, **kwargs: Any) -> "Axes":
        """Plot log(-log S) against log time, as lifelines does.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> ax = RightCensoredFiducialFitter().fit([1, 2, 3]).plot_loglogs()
        """
        with np.errstate(divide="ignore", invalid="ignore"):  # S = 1 and t = 0 are off the plot
            return loglogs_plot(self, *args, ax=current_axes(ax), **kwargs)
