"""What the two fiducial survival fitters share."""

from typing import Any, TypeVar

import numpy as np
from lifelines import KaplanMeierFitter
from lifelines.plotting import loglogs_plot

from fidsurv._core.base import members
from fidsurv._core.base.fiducial_model import TimeModel
from fidsurv._core.base.lifelines_adapter import stands_in_for_kaplan_meier
from fidsurv._core.base.survival import SurvivalEstimator
from fidsurv._core.plotting.axes import current_axes
from fidsurv._core.runtime.types import Axes

Drawn = TypeVar("Drawn", bound=TimeModel)


@stands_in_for_kaplan_meier
class FiducialSurvivalFitter(SurvivalEstimator[Drawn], KaplanMeierFitter):
    """A survival curve with draws. No inherited member gives a result of lifelines' own."""

    confidence_band = members.confidence_band
    with_ci_method = members.with_ci_method
    draws, restricted_mean, score = members.draws, members.restricted_mean, members.score

    def plot_loglogs(self, *args: Any, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot log(-log S) against log time, as lifelines does.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> ax = RightCensoredFiducialFitter().fit([1, 2, 3]).plot_loglogs()
        """
        with np.errstate(divide="ignore", invalid="ignore"):  # S = 1 and t = 0 are off the plot
            return loglogs_plot(self, *args, ax=current_axes(ax), **kwargs)
