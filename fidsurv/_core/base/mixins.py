"""Methods that several estimators offer. Each inherits those that its model can answer."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from fidsurv._core.base.estimator import Estimator
from fidsurv._core.base.fiducial_model import FiducialModel
from fidsurv._core.base.model import Model
from fidsurv._core.base.survival import SurvivalEstimator
from fidsurv._core.curves import bands
from fidsurv._core.curves.draws import OPPOSITE
from fidsurv._core.curves.estimate import Estimate
from fidsurv._core.data.censored import read_current_status, read_like
from fidsurv._core.data.falling_share import warn_of_falling_share
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import read_choice, read_window
from fidsurv._core.runtime.limits import check_stored_values
from fidsurv._core.runtime.types import Array, Column, Window

Drawn = TypeVar("Drawn", bound=FiducialModel[Any])
WithFunctions = TypeVar("WithFunctions", bound=Any)
OfTimes = TypeVar("OfTimes", bound=Model[Observations])


class DrawsMixin(Estimator[Drawn]):
    """For a model that holds fiducial draws."""

    def _draws_at(self, name: str, values: Column, kind: str) -> Array:
        """The draws on the scale of `predict`, as (draw, point)."""
        points = self._read_points(name, values)
        kind = read_choice("kind", kind, OPPOSITE)
        check_stored_values(
            self._model.draws.n_samples, len(points), "Ask for fewer points at a time."
        )
        kind = OPPOSITE[kind] if self._shows_survival else kind
        return self._on_scale(self._model.draws.at(points, kind).T)

    def confidence_band(
        self, alpha: float | None = None, window: Window = None, *, norm: str = "sup"
    ) -> pd.DataFrame:
        """Limits that hold at all points of a window at once.

        The band follows the fit's ``ci_method``. It is clipped to [0, 1], tightened by
        monotonicity, and contains the pointwise interval.

        Parameters
        ----------
        alpha : float, optional
            By default that of the fit.
        window : (float, float), optional
            By default all of follow-up. Either end may be None.
        norm : {"sup", "standardized"}
            A band of constant width, or one that follows the pointwise spread. On interval data the
            guard widens the first where the spread is unusually large.

        Returns
        -------
        pandas.DataFrame
            ``lower`` and ``upper`` on the scale of `predict`, at the ends of the window and at
            the rows of the tables within it.

        Raises
        ------
        fidsurv.exceptions.FollowUpError
            If the window reaches beyond follow-up.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> fit = RightCensoredFiducialFitter(random_state=0).fit(range(1, 21))
        >>> fit.confidence_band(window=(5, 7.5)).index.tolist()
        [5.0, 6.0, 7.0, 7.5]
        """
        draws = self._model.draws
        rows = self._rows()
        follow_up = draws.first, draws.last
        start, end = read_window(window, follow_up, draws.origin, self._model.data.in_days)
        points = np.unique(np.r_[start, rows[(rows > start) & (rows < end)], end])
        norm = read_choice("norm", norm, bands.BAND_NORMS)
        alpha = self._read_level(alpha).alpha
        limits = bands.distribution_band(self._model.kind(), (start, end), points, alpha, norm)
        return self._frame(points, ["lower", "upper"], *self._limits_on_scale(*limits))

    def with_ci_method(self, ci_method: str) -> Self:
        """A copy of this fit that uses another kind of interval everywhere. Nothing is refitted.

        Parameters
        ----------
        ci_method : str
            Any value that the constructor takes.

        Examples
        --------
        >>> from fidsurv import IntervalFiducialFitter
        >>> fit = IntervalFiducialFitter(ci_method="interpolated").fit([0, 1], [2, 3])
        >>> fit.with_ci_method("guarded").ci_method
        'guarded'
        """
        method = read_choice("ci_method", ci_method, self._methods)
        other = copy.copy(self)
        model = self._model.with_method(method)
        other.ci_method = method
        return other._attach(model, self._display)


class TimeDrawsMixin(DrawsMixin[Drawn]):
    """For draws on an axis of time."""

    def draws(self, times: Column, kind: str = "interpolated") -> Array:
        """The fiducial draws of what `predict` estimates, at any times.

        Parameters
        ----------
        times : float or array-like
        kind : {"interpolated", "lower", "upper"}
            The curve, or one of the two bounds between which it lies.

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
        return self._draws_at("times", times, kind)


class RestrictedMeanMixin(SurvivalEstimator[OfTimes]):
    """For a survival curve whose area has an interval."""

    def restricted_mean(
        self, t: Any, alpha: float | None = None, *, side: str = "both"
    ) -> Estimate:
        """The mean survival time up to `t`, with its interval.

        Parameters
        ----------
        t : float
            The end of the area under S. A parametric curve takes ``inf`` too; for its limits, see
            `PossibilityParametricFitter.marginal_interval`.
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
            If `t` is beyond the follow-up of a fiducial curve.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> fit = RightCensoredFiducialFitter(random_state=0).fit(range(1, 101))
        >>> round(fit.restricted_mean(40).estimate)
        32
        """
        return self._model.restricted_mean(t, self._read_level(alpha, side))


class ScoreMixin(SurvivalEstimator[OfTimes]):
    """For a survival curve that gives other rows a likelihood."""

    def score(self, X: Column, y: Column = None) -> float:
        """The mean log-likelihood of held-out rows under the curve, or the mean of its draws.

        A censored row scores its probability. An exact time scores the density there, or the
        jump if the curve has one. For a fiducial fit, mass left at the end of follow-up gets an
        exponential tail whose mean is the length of follow-up, and no probability counts as less
        than 1e-12.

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
        return self._model.mean_log_likelihood(read_like(self._model.data, X, y))


class CurrentStatusFitMixin(SurvivalEstimator[OfTimes]):
    """For a fitter that takes any intervals."""

    @abstractmethod
    def _fit_rows(self, data: Observations, *given: Any) -> Self:
        """Fit rows that have been read. `given` are the arguments of `_read_display`."""

    def fit_current_status(
        self,
        times: Column,
        event_occurred: Column = None,
        *,
        timeline: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        weights: Column = None,
        trials: Column = None,
    ) -> Self:
        """Fit subjects seen once, at `times`, when the event had or had not occurred.

        With `trials`, the number tested in each row, `event_occurred` counts the positives. See
        `CurrentStatusBinomialCI.fit` for the rest.

        Examples
        --------
        >>> fit = IntervalFiducialFitter().fit_current_status([3, 3, 3, 3], [1, 0, 0, 0])
        >>> fit.npmle_.iloc[:, 0].tolist()
        [1.0, 0.75]
        """
        data = read_current_status(times, event_occurred, weights=weights, trials=trials)
        warn_of_falling_share(data)
        return self._fit_rows(data, timeline, label, alpha, ci_labels)


class FunctionsOfTimeMixin(SurvivalEstimator[WithFunctions]):
    """For a model that has the hazard and its kin, by name."""

    def _table_of(self, name: str) -> pd.DataFrame:
        values = self._model.function(name, self._rows())
        return self._frame(self._rows(), [self.label_], values)

    def _limits_of(self, name: str) -> pd.DataFrame:
        lower, upper = self._model.range_of(name, self._rows(), self._display.alpha)
        return self._frame(self._rows(), self._limit_names(), lower, upper)
