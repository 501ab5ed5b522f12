"""Inference from draws, for every fiducial estimator."""

import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from fidsurv._data.limits import check_stored_values
from fidsurv._data.queries import read_choice, read_probability, read_window
from fidsurv._estimators.plots import PlottedEstimator
from fidsurv._inference import bands, pointwise, quantiles
from fidsurv._inference.curves import nodes_within
from fidsurv._inference.estimate import Estimate
from fidsurv._inference.kinds.choice import BY_CAUTION, kinds_for
from fidsurv._inference.kinds.published import Kind
from fidsurv._plotting.curves import Ribbon
from fidsurv._sampling.convergence import Diagnostics
from fidsurv._sampling.draws import OPPOSITE, Draws
from fidsurv._typing import Array, Column, Window


class FiducialEstimator(PlottedEstimator):
    """An estimator whose model is `Draws`."""

    n_jobs: int | None
    _methods: ClassVar[tuple[str, ...]] = BY_CAUTION
    _default_label = "fiducial_estimate"

    @property
    def _draws(self) -> Draws:
        return self._record.model

    def _kind(self, method: str | None = None) -> Kind:
        record = self._record
        kinds = record.keep(
            ("kinds", self.n_jobs), lambda: kinds_for(record.data, record.model, self.n_jobs)
        )
        return kinds[method or record.method]()

    def _draws_for(self, method: str) -> Draws:
        return self._draws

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
        method, other = read_choice("ci_method", ci_method, self._methods), copy.copy(self)
        other._record_ = replace(self._record, model=self._draws_for(method), method=method)
        return other.set_params(ci_method=method)

    def _estimate(self, points: Array) -> Array:
        return pointwise.estimate(self._draws, points, self.n_jobs)

    def _estimate_and_limits(
        self, points: Array, alpha: float, method: str
    ) -> tuple[Array, Array, Array]:
        return self._kind(method).limits(points, alpha)

    def _quantile(self, level: float) -> float:
        return quantiles.quantile(self._draws, level)

    def _facts(self) -> dict[str, Any]:
        facts = super()._facts() | {"draws": f"{self._draws.n_samples:,}"}
        if (chains := self._record.diagnostics) is not None:
            facts["effective draws"] = f"{chains.ess:,.0f} (R-hat {chains.rhat:.3f})"
        return facts

    def _plot_points(self, rows: Array) -> Array:
        return nodes_within(self._kind().knots, rows[0], rows[-1], steps=True)

    def _plot_band(self, points: Array) -> Ribbon:
        draws, alpha = self._draws, self._record.alpha
        points = points[(points >= draws.first) & (points <= draws.last)]
        lower, upper = bands.distribution_band(
            self._kind(), (draws.first, draws.last), points, alpha, "sup"
        )
        return Ribbon(points, lower, upper, f"{100 * (1 - alpha):g}% band")

    def _draws_at(self, name: str, values: Column, kind: str) -> Array:
        points, kind = self._read_points(name, values), read_choice("kind", kind, OPPOSITE)
        check_stored_values(self._draws.n_samples, len(points), "Ask for fewer points at a time.")
        kind = OPPOSITE[kind] if self._shows_survival else kind
        return self._on_scale(self._draws.at(points, kind).T)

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
            A band of constant width, or one that follows the pointwise spread.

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
        draws, rows = self._draws, self._rows()
        start, end = read_window(
            window, (draws.first, draws.last), draws.origin, self._record.data.in_days
        )
        points = np.unique(np.r_[start, rows[(rows > start) & (rows < end)], end])
        norm = read_choice("norm", norm, bands.BAND_NORMS)
        alpha = self._read_alpha(alpha)
        limits = bands.distribution_band(self._kind(), (start, end), points, alpha, norm)
        return self._frame(points, ["lower", "upper"], *self._limits_on_scale(*limits))

    def quantile_interval(self, p: float = 0.5, alpha: float | None = None) -> Estimate:
        """The point at which the curve of `predict` reaches `p`, with its interval.

        Parameters
        ----------
        p : float
            A value of S for a survival curve, or of F for a deconvolver.
        alpha : float, optional
            By default that of the fit.

        Returns
        -------
        Estimate
            A value beyond follow-up is ``inf``; one before it is the start of the axis.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> fit = RightCensoredFiducialFitter(random_state=0).fit(range(1, 21))
        >>> median = fit.quantile_interval(0.5)
        >>> round(median.lower), round(median.upper)
        (6, 15)
        """
        p = read_probability("p", p)
        level = 1 - p if self._shows_survival else p
        return self._kind().quantile_interval(level, self._read_alpha(alpha))


class ChainEstimator(FiducialEstimator):
    """A fiducial estimator whose draws come from Markov chains."""

    @property
    def diagnostics_(self) -> Diagnostics:
        """How well the chains mixed: ``ess``, ``rhat``, ``n_sweeps`` and more."""
        diagnostics = self._record.diagnostics
        assert diagnostics is not None
        return diagnostics
