"""What the two fiducial survival fitters share."""

from typing import Any, TypeVar

import numpy as np
from lifelines import KaplanMeierFitter
from lifelines.plotting import loglogs_plot

from fidsurv._core.base.fiducial_model import TimeModel
from fidsurv._core.base.lifelines_adapter import KaplanMeierMixin, integrated_exactly
from fidsurv._core.base.mixins import RestrictedMeanMixin, ScoreMixin, TimeDrawsMixin
from fidsurv._core.plotting.axes import current_axes
from fidsurv._core.runtime.types import Axes

Drawn = TypeVar("Drawn", bound=TimeModel)


@integrated_exactly
class FiducialSurvivalFitter(
    TimeDrawsMixin[Drawn],
    RestrictedMeanMixin[Drawn],
    ScoreMixin[Drawn],
    KaplanMeierMixin[Drawn],
    KaplanMeierFitter,
):
    """A survival curve with draws. No inherited member gives a result of lifelines' own."""

    def plot_loglogs(self, *args: Any, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot log(-log S) against log time, as lifelines does.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> ax = RightCensoredFiducialFitter().fit([1, 2, 3]).plot_loglogs()
        """
        with np.errstate(divide="ignore", invalid="ignore"):  # S = 1 and t = 0 are off the plot
            return loglogs_plot(self, *args, ax=current_axes(ax), **kwargs)
