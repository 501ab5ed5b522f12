"""Questions put to a possibility contour."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fidsurv._data.queries import read_choice, read_points, read_probability
from fidsurv._estimators.parametric import ParametricEstimator
from fidsurv._inference.estimate import Estimate
from fidsurv._inference.possibility.contour import Contour, Quantity
from fidsurv._inference.possibility.profile import Profile
from fidsurv._inference.possibility.quantities import read_hypothesis, read_point, read_quantity
from fidsurv._inference.ranks import tail_rank
from fidsurv._plotting.possibility import draw_marginal, draw_regions, is_wide
from fidsurv._typing import Array, Column
from fidsurv._warn import warn
from fidsurv.exceptions import StatisticalWarning

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Asked = str | Callable[..., Any]


class PossibilityQueries(ParametricEstimator):
    """Points, hypotheses, regions and marginals."""

    def _read_alpha(self, alpha: float | None) -> float:
        level = super()._read_alpha(alpha)
        tail_rank(self._record.model["n_samples"], level)  # warns if there are too few replicates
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
        mu, sigma = read_point(self._family, params)
        with self._simulating() as contour:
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
        with self._simulating() as contour:
            supremum = contour.supremum(read_hypothesis(self._family, hypothesis))
            if supremum is not None:
                return supremum
            warn(
                "hypothesis holds at none of the points searched, so it is far from the estimate "
                "or has no width. For an equality, use marginal(quantity, values).",
                StatisticalWarning,
            )
            return float(contour.atlas.possibility[:, -1].max())

    def necessity_of(self, hypothesis: Callable[..., Any]) -> float:
        """One less the possibility that a hypothesis is false. A large value supports it.

        Examples
        --------
        >>> from fidsurv import PossibilityParametricFitter
        >>> fit = PossibilityParametricFitter(random_state=0).fit([8, 9, 10, 10.5, 11, 12])
        >>> fit.necessity_of(lambda lambda_, rho_: rho_ > 1) > 0.99
        True
        """
        holds = read_hypothesis(self._family, hypothesis)
        with self._simulating() as contour:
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
        level, family = self._read_alpha(alpha), self._family
        with self._simulating() as contour:
            table = {n: contour.on_edge(read_quantity(family, n), level) for n in family.names}
            return pd.DataFrame(table | {"bounded": np.isfinite(contour.edge(level))})

    def _profile(self, contour: Contour, quantity: Asked, method: str) -> Profile | None:
        """The quantity's profile, where that is asked for and differs from the joint contour."""
        if (
            read_choice("method", method, self._methods) == "extension"
            or not self._family.has_shape
        ):
            return None

        def build() -> Profile:
            return Profile(contour, read_quantity(self._family, quantity))

        # A function may give other values next time, so only named quantities are kept.
        return build() if callable(quantity) else self._record.keep(("profile", quantity), build)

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
        function = read_quantity(self._family, quantity)
        with self._simulating() as contour:
            profile = self._profile(contour, quantity, method)
            if values is None:
                points = self._default_values(contour, function)
            else:
                points = read_points("values", values, self._record.data.in_days)
            heights = profile.marginal(points) if profile else contour.marginal(function, points)
        return pd.Series(heights, pd.Index(points, name=_name_of(quantity)), name="possibility")

    def _default_values(self, contour: Contour, function: Quantity) -> Array:
        estimate = function(*self._likelihood.estimate)
        # Widest first, so that an unbounded side ends where the contour is still finite.
        levels = (min(0.01, self._record.alpha), 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8)
        ends = np.r_[np.ravel([contour.extent(function, level) for level in levels]), estimate]
        ends = ends[np.isfinite(ends) & ((ends != 0) | (ends.min() < 0))]
        if len(ends) == 0:
            raise ValueError("quantity is not finite anywhere near the estimate; give values.")
        spacing: Any = np.geomspace if is_wide(ends) else np.linspace
        return np.union1d(spacing(ends.min(), ends.max(), 200), estimate[np.isfinite(estimate)])

    def marginal_interval(
        self, quantity: Asked, alpha: float | None = None, method: str = "extension"
    ) -> Estimate:
        """The values of a quantity whose possibility exceeds `alpha`. See `marginal`.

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
        function, level = read_quantity(self._family, quantity), self._read_alpha(alpha)
        with self._simulating() as contour:
            profile = self._profile(contour, quantity, method)
            lower, upper = profile.extent(level) if profile else contour.extent(function, level)
        estimate = float(function(*self._likelihood.estimate)[0])
        return Estimate(estimate, min(lower, estimate), max(upper, estimate))

    def plot_marginal(
        self, quantity: Asked, ax: "Axes | None" = None, *, method: str = "extension", **kwargs: Any
    ) -> "Axes":
        """Plot `marginal`, with the interval shaded. Keywords go to matplotlib's ``plot``.

        Examples
        --------
        >>> from fidsurv import PossibilityParametricFitter
        >>> ax = PossibilityParametricFitter().fit([8, 9, 10, 11, 12]).plot_marginal("median")
        """
        curve, record = self.marginal(quantity, method=method), self._record
        estimate = read_quantity(self._family, quantity)(*self._likelihood.estimate)[0]
        names = _name_of(quantity), record.label
        values, heights = curve.index.to_numpy(), curve.to_numpy()
        return draw_marginal(ax, values, heights, estimate, record.alpha, names, kwargs)

    def plot_contour(
        self, ax: "Axes | None" = None, *, levels: Sequence[float] | None = None, **kwargs: Any
    ) -> "Axes":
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
        names, record = list(self._family.names), self._record
        if len(names) == 1:
            return self.plot_marginal(names[0], ax, **kwargs)
        outlines = {}
        for level in (0.8, 0.5, 0.2, record.alpha) if levels is None else levels:
            region = self.region(read_probability("levels", level))
            outlines[level] = np.where(region.bounded, region[names].to_numpy().T, np.nan)
        return draw_regions(ax, outlines, self.params_.tolist(), names, record.label, kwargs)


def _name_of(quantity: Asked) -> str:
    name = quantity if isinstance(quantity, str) else getattr(quantity, "__name__", "quantity")
    return "quantity" if name == "<lambda>" else name
