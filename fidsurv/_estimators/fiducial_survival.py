"""What the two fiducial survival fitters share."""

from typing import Any

from fidsurv._data.censored import read_durations, read_intervals
from fidsurv._data.queries import read_horizon
from fidsurv._estimators.lifelines_adapter import LifelinesAdapter
from fidsurv._inference import areas
from fidsurv._inference.estimate import Estimate
from fidsurv._inference.score import mean_log_likelihood
from fidsurv._typing import Array, Column


class FiducialSurvivalFitter(LifelinesAdapter):
    """A survival curve with fiducial draws."""

    def _facts(self) -> dict[str, Any]:
        facts, median = super()._facts(), self.quantile_interval(0.5)
        facts["median"] += f" ({median.lower:.4g} to {median.upper:.4g})"
        return facts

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
        return self._draws_at("times", times, kind)

    def restricted_mean(self, t: Any, alpha: float | None = None) -> Estimate:
        """The mean survival time up to `t`, with its interval.

        Parameters
        ----------
        t : float
            The end of the area under S.
        alpha : float, optional
            By default that of the fit.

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
        draws, record = self._draws, self._record
        horizon = read_horizon(t, draws.last, draws.origin, record.data.in_days)
        alpha = self._read_alpha(alpha)
        return areas.restricted_mean(self._kind(), horizon, alpha, self.n_jobs)

    def score(self, X: Column, y: Column = None) -> float:
        """The mean log-likelihood of held-out rows under the mean of the draws.

        A censored row scores its probability. An exact time scores the density there, or the
        jump if the curve has one. Mass left at the end of follow-up gets an exponential tail
        whose mean is the length of follow-up, and no probability counts as less than 1e-12.

        Parameters
        ----------
        X : array-like
            Bounds of shape (n, 2), or what the first argument of ``fit`` takes.
        y : array-like, optional
            What the second argument of ``fit`` takes.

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
        data = self._record.data
        if y is None or data.censoring == "interval":
            rows = read_intervals(X, y, closed=getattr(self, "closed", "right"))
        else:
            rows = read_durations(X, y, censoring=data.censoring)
        if rows.in_days and not data.in_days:
            raise TypeError("X holds timedeltas, but the fitted data were plain numbers.")
        return mean_log_likelihood(self._draws, rows)
