"""What the two fiducial survival fitters share."""

from typing import Any, TypeVar

import numpy as np
from lifelines import KaplanMeierFitter
from lifelines.plotting import loglogs_plot

from fidsurv._core.base import members
from fidsurv._core.base.fiducial_model import TimeModel
from fidsurv._core.base.lifelines_adapter import stands_in_for_kaplan_meier
from fidsurv._core.base.survival import SurvivalEstimator
from fidsurv._core.curves import areas
from fidsurv._core.curves.estimate import Estimate, on_side
from fidsurv._core.curves.score import mean_log_likelihood
from fidsurv._core.data.censored import read_like
from fidsurv._core.data.queries import read_horizon
from fidsurv._core.plotting.axes import current_axes
from fidsurv._core.runtime.types import Array, Axes, Column

Drawn = TypeVar("Drawn", bound=TimeModel)


@stands_in_for_kaplan_meier
class FiducialSurvivalFitter(SurvivalEstimator[Drawn], KaplanMeierFitter):
    """A survival curve with draws. No inherited member gives a result of lifelines' own."""

    n_jobs: int | None
    confidence_band = members.confidence_band
    with_ci_method = members.with_ci_method

    def draws(self, times: Column, kind: str = "interpolated") -> Array:
        """The fiducial draws of S at any times.

        Parameters
        ----------
        times : float or array-like
        kind : {"interpolated", "lower", "upper"}
            The curve, or one of the two bounds on S between which it lies.

        Returns
        -------
        numpy.ndarray
            Shape ``(n_samples, len(times))``. A row is one curve, and the same one in each call.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> RightCensoredFiducialFitter(random_state=0).fit([1, 2, 3]).draws([1.5, 2.5]).shape
        (2000, 2)
        """
        return members.draws_at(self, "times", times, kind)

    def restricted_mean(
        self, t: Any, alpha: float | None = None, *, side: str = "both"
    ) -> Estimate:
        """The mean survival time up to `t`, with its interval.

        Parameters
        ----------
        t : float
            The end of the area under S.
        alpha : float, optional
            By default that of the fit.
        side : {"both", "lower", "upper"}
            "lower" or "upper" spends all of `alpha` on that limit, and opens the other.

        Returns
        -------
        Estimate

        Raises
        ------
        fidsurv.exceptions.FollowUpError
            If `t` is beyond follow-up.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> fit = RightCensoredFiducialFitter(random_state=0).fit(range(1, 101))
        >>> round(fit.restricted_mean(40).estimate)
        32
        """
        draws = self._model.draws
        horizon = read_horizon(t, draws.last, draws.origin, self._model.data.in_days)
        level = self._read_level(alpha, side)
        mean = areas.restricted_mean(self._model.kind(), horizon, level.two_sided, self.n_jobs)
        return on_side(mean, level, 0, horizon)

    def score(self, X: Column, y: Column = None) -> float:
        """The mean log-likelihood of held-out rows under the mean of the draws.

        A censored row scores its probability. An exact time scores the density there, or the
        jump if the curve has one. Mass left at the end of follow-up gets an exponential tail
        whose mean is the length of follow-up, and no probability counts as less than 1e-12.

        Parameters
        ----------
        X : array-like
            Bounds of shape (n, 2), or what the first argument of the fit took.
        y : array-like, optional
            What the second argument of the fit took. Both are read as the fitted data were.

        Returns
        -------
        float

        Examples
        --------
        >>> from fidsurv import IntervalFiducialFitter
        >>> fit = IntervalFiducialFitter(random_state=0).fit([0, 1, 2], [2, 3, 5])
        >>> fit.score([[1, 3]]) > fit.score([[8, 9]])
        True
        """
        return mean_log_likelihood(self._model.draws, read_like(self._model.data, X, y))

    def plot_loglogs(self, *args: Any, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot log(-log S) against log time, as lifelines does.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> ax = RightCensoredFiducialFitter().fit([1, 2, 3]).plot_loglogs()
        """
        with np.errstate(divide="ignore", invalid="ignore"):  # S = 1 and t = 0 are off the plot
            return loglogs_plot(self, *args, ax=current_axes(ax), **kwargs)
