"""Questions put to a possibility contour."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from lifelines.fitters import KnownModelParametricUnivariateFitter

from fidsurv._core.base.lifelines_adapter import ParametricFitterMixin
from fidsurv._core.base.mixins import RestrictedMeanMixin
from fidsurv._core.curves.estimate import Estimate, on_side, tail_rank
from fidsurv._core.data.queries import Level, read_choice, read_probability
from fidsurv._core.likelihood.plots import draw_marginal
from fidsurv._core.runtime.types import Array, Axes, Column
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.possibility.model import Asked, ParametricModel
from fidsurv._methods.possibility.plots import draw_regions
from fidsurv._methods.possibility.quantities import read_hypothesis, read_point, read_quantity
from fidsurv._methods.possibility.tables import ParametricTables
from fidsurv.exceptions import StatisticalWarning


class PossibilityQueries(
    ParametricTables,
    RestrictedMeanMixin[ParametricModel],
    ParametricFitterMixin[ParametricModel],
    KnownModelParametricUnivariateFitter,
):
    """Points, hypotheses, regions and marginals."""

    _methods = ("extension", "profile")

    def _read_level(self, alpha: float | None, side: str = "both") -> Level:
        level = super()._read_level(alpha, side)
        tail_rank(self._model.n_samples, level.alpha)  # warns if there are too few replicates
        return level

    def possibility(self, **params: Any) -> float | Array:
        """The contour at a point, or at arrays of points, each simulated directly.

        It is the p-value of those parameters: the share of data sets simulated from them whose
        relative likelihood is at most the observed one.

        Parameters
        ----------
        **params : float or array-like
            Every parameter by name. Arrays are broadcast together.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        >>> from fidsurv import PossibilityParametricFitter
        >>> fit = PossibilityParametricFitter(distribution="exponential").fit([1, 2, 6])
        >>> fit.possibility(lambda_=[3, 1000])
        array([1., 0.])
        """
        mu, sigma = read_point(self._model.family, params)
        with self._model.simulating() as contour:
            values = contour.at(mu.ravel(), sigma.ravel()).reshape(mu.shape)
        return values if values.ndim else float(values)

    def possibility_of(self, hypothesis: Callable[..., Any]) -> float:
        """The largest value of the contour at which a hypothesis holds.

        A small value is evidence against the hypothesis. It must hold on a set with some width:
        for an equality, use `marginal`.

        Parameters
        ----------
        hypothesis : callable
            Takes arrays of the parameters by name, and returns where it holds.

        Returns
        -------
        float

        Examples
        --------
        >>> from fidsurv import PossibilityParametricFitter
        >>> fit = PossibilityParametricFitter(random_state=0).fit([8, 9, 10, 10.5, 11, 12])
        >>> fit.possibility_of(lambda lambda_, rho_: rho_ <= 1) < 0.01
        True
        """
        with self._model.simulating() as contour:
            supremum = contour.supremum(read_hypothesis(self._model.family, hypothesis))
            if supremum is not None:
                return supremum
            warn(
                "hypothesis holds at none of the points searched, so it is far from the estimate "
                "or has no width. For an equality, use marginal(quantity, values).",
                StatisticalWarning,
            )
            return contour.least()

    def necessity_of(self, hypothesis: Callable[..., Any]) -> float:
        """One less the possibility that a hypothesis is false. A large value supports it.

        Examples
        --------
        >>> from fidsurv import PossibilityParametricFitter
        >>> fit = PossibilityParametricFitter(random_state=0).fit([8, 9, 10, 10.5, 11, 12])
        >>> fit.necessity_of(lambda lambda_, rho_: rho_ > 1) > 0.99
        True
        """
        holds = read_hypothesis(self._model.family, hypothesis)
        with self._model.simulating() as contour:
            return 1 - (contour.supremum(lambda mu, sigma: ~holds(mu, sigma)) or 0.0)

    def region(self, alpha: float | None = None) -> pd.DataFrame:
        """The boundary of the joint confidence region, where the contour falls to `alpha`.

        Returns
        -------
        pandas.DataFrame
            A row for each direction from the estimate, in order, and a column for each parameter.
            Where the column ``bounded`` is false the region has no end, and the parameters are
            their limits in that direction.

        Examples
        --------
        >>> from fidsurv import PossibilityParametricFitter
        >>> fit = PossibilityParametricFitter(distribution="exponential", random_state=0)
        >>> fit.fit([1, 2, 6]).region().bounded.tolist()
        [True, True]
        """
        level = self._read_level(alpha).alpha
        family = self._model.family
        with self._model.simulating() as contour:
            table = {n: contour.on_edge(read_quantity(family, n), level) for n in family.free}
            return pd.DataFrame(table | {"bounded": np.isfinite(contour.edge(level))})

    def marginal(
        self, quantity: Asked, values: Column = None, method: str = "extension"
    ) -> pd.Series:
        """The contour of one quantity.

        Parameters
        ----------
        quantity : str or callable
            A parameter's name, "mean", "median", or a function of the parameters by name.
        values : array-like, optional
            By default about 200 that cover the contour down to 0.01.
        method : {"extension", "profile"}
            "extension" takes the largest joint possibility at each value: it is as valid as the
            joint contour, and conservative. "profile" calibrates the profile likelihood ratio:
            it is shorter, and approximate.

        Returns
        -------
        pandas.Series
            The possibility of each value.

        Examples
        --------
        >>> from fidsurv import PossibilityParametricFitter
        >>> fit = PossibilityParametricFitter(random_state=0).fit([8, 9, 10, 10.5, 11, 12])
        >>> (fit.marginal("median", [10, 20]) > 0.05).tolist()
        [True, False]
        """
        model = self._model
        method = read_choice("method", method, self._methods)
        if values is None:
            points = model.values_to_show(quantity, self._display.alpha)
        else:
            points = self._read_points("values", values)
        heights = model.marginal(quantity, points, method)
        return pd.Series(heights, pd.Index(points, name=_name_of(quantity)), name="possibility")

    def marginal_interval(
        self,
        quantity: Asked,
        alpha: float | None = None,
        method: str = "extension",
        *,
        side: str = "both",
    ) -> Estimate:
        """The values of a quantity whose possibility exceeds `alpha`. See `marginal`.

        With `side`, the one limit is calibrated for that side, by the signed root of the profile
        likelihood ratio, whatever the `method`.

        Returns
        -------
        Estimate
            On an unbounded side, the limit is the end of the quantity's range, such as 0 or inf.

        Examples
        --------
        >>> from fidsurv import PossibilityParametricFitter
        >>> fit = PossibilityParametricFitter(random_state=0).fit([8, 9, 10, 10.5, 11, 12])
        >>> mean = fit.marginal_interval("mean", method="profile")
        >>> round(mean.lower), round(mean.upper)
        (9, 11)
        """
        method = read_choice("method", method, self._methods)
        function, key = self._model.read(quantity)
        level = self._read_level(alpha, side)
        found = self._model.interval(function, level, method, key)
        return on_side(found, level, -np.inf if key in (None, "mu_") else 0, np.inf)

    def mean_interval(self, alpha: float | None = None, *, side: str = "both") -> Estimate:
        """The mean life or concentration, with its interval. See `marginal_interval`.

        Examples
        --------
        >>> from fidsurv import PossibilityParametricFitter
        >>> fit = PossibilityParametricFitter(distribution="exponential").fit([1, 2, 6])
        >>> round(fit.mean_interval(side="upper").estimate, 3)
        3.0
        """
        if self._model.given is None:
            return self.marginal_interval("mean", alpha, side=side)
        return self.restricted_mean(np.inf, alpha, side=side)

    def plot_marginal(
        self, quantity: Asked, ax: Axes | None = None, *, method: str = "extension", **kwargs: Any
    ) -> Axes:
        """Plot `marginal`, with the interval shaded. Keywords go to matplotlib's ``plot``.

        Examples
        --------
        >>> from fidsurv import PossibilityParametricFitter
        >>> ax = PossibilityParametricFitter().fit([8, 9, 10, 11, 12]).plot_marginal("median")
        """
        curve = self.marginal(quantity, method=method)
        display = self._display
        estimate = self._model.read(quantity)[0](*self._model.likelihood.estimate)[0]
        return draw_marginal(ax, curve, estimate, display.alpha, display.label, kwargs)

    def plot_contour(
        self, ax: Axes | None = None, *, levels: Sequence[float] | None = None, **kwargs: Any
    ) -> Axes:
        """Plot the contour: a curve for one parameter, and nested regions for two.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        levels : sequence of float, optional
            The regions to draw; by default 0.8, 0.5, 0.2 and the fit's `alpha`. An unbounded
            region is left open, and marked so in the legend.
        **kwargs
            Passed to matplotlib's ``plot``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from fidsurv import PossibilityParametricFitter
        >>> ax = PossibilityParametricFitter().fit([8, 9, 10, 11, 12]).plot_contour()
        """
        names = list(self._model.family.free)
        display = self._display
        if len(names) == 1:
            return self.plot_marginal(names[0], ax, **kwargs)
        outlines = {}
        for level in (0.8, 0.5, 0.2, display.alpha) if levels is None else levels:
            region = self.region(read_probability("levels", level))
            outlines[level] = np.where(region.bounded, region[names].to_numpy().T, np.nan)
        return draw_regions(ax, outlines, self.params_.tolist(), names, display.label, kwargs)


def _name_of(quantity: Asked) -> str:
    name = quantity if isinstance(quantity, str) else getattr(quantity, "__name__", "quantity")
    return "quantity" if name == "<lambda>" else name
