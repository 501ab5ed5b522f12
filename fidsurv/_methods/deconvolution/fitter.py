"""The deconvolvers."""

from dataclasses import replace
from typing import Any, ClassVar, Self, cast

import pandas as pd
from lifelines.statistics import StatisticalResult

from fidsurv._core.base.mixins import DrawsMixin
from fidsurv._core.base.parameters import settings_of, usual_constraints
from fidsurv._core.base.plots import plot_curve
from fidsurv._core.curves.kinds import BY_CAUTION
from fidsurv._core.data.queries import read_count
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array, Axes, Column, Seed
from fidsurv._methods.deconvolution.data import Counts, read_binomial, read_poisson, read_rate_grid
from fidsurv._methods.deconvolution.homogeneity import homogeneity_test
from fidsurv._methods.deconvolution.model import RateModel
from fidsurv._methods.deconvolution.rate_grid import default_grid
from fidsurv._methods.deconvolution.rate_tables import tabulate
from fidsurv._methods.deconvolution.sampler import sample_rates


class Deconvolver(DrawsMixin[RateModel]):
    """What the two families share: everything but the arguments of `fit`."""

    _methods = BY_CAUTION
    _axis_name = "theta"

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        ci_method: str = "guarded",
        grid: Column = None,
        n_samples: int = 2000,
        n_burn: int | str = "auto",
        thin: int | str = "auto",
        min_ess: float = 400,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.ci_method = ci_method
        self.grid = grid
        self.n_samples = n_samples
        self.n_burn = n_burn
        self.thin = thin
        self.min_ess = min_ess
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    _constraints: ClassVar = usual_constraints(__init__)

    @property
    def diagnostics_(self) -> Diagnostics:
        """How well the chains mixed: ``ess``, ``rhat``, ``n_sweeps`` and more."""
        return cast(Diagnostics, self._model.diagnostics)

    def _fit_counts(self, data: Counts, label: str | None, alpha: float | None) -> Self:
        display = self._read_display(False, None, label, alpha)
        data.check_size()
        tables = tabulate(data.family, data.units, self.n_jobs)
        grid = read_rate_grid(self.grid, data.family, default_grid(data, tables))
        draws, diagnostics = sample_rates(data, tables, grid, settings_of(self), self.ci_method)
        model = RateModel(data, self.ci_method, draws, diagnostics)
        return self._attach(model, replace(display, shown=grid))

    def _name_of_table(self) -> str:
        return "the distribution of rates: the share of units whose rate is at most theta"

    @property
    @kept
    def unit_estimates_(self) -> pd.DataFrame:
        """Each row's shrunken rate: ``estimate``, ``lower`` and ``upper``, under its own index.

        Each interpolated draw of F serves as the prior for the row's rate, and the posteriors
        are averaged. The estimate is their mean. Under "guarded" and "conservative" each draw is
        first narrowed as far as the counts support, so rates that are alike shrink hard. The
        interval covers on average over units, not for each fixed rate.
        """
        return self._model.unit_table(self._model.data, self._read_level(None))

    def homogeneity_test(
        self, n_simulations: int = 9999, random_state: Seed = None
    ) -> StatisticalResult:
        """Test whether all units share one rate.

        The statistic is Pearson's chi-square. Its law is simulated given the total count, so the
        p-value holds however small the counts are. If thousands of units inform the statistic,
        its first three moments give that law, and nothing is simulated.

        Parameters
        ----------
        n_simulations : int
            The p-value is never below ``1 / (n_simulations + 1)``.
        random_state : int, numpy.random.Generator or None
            By default the estimator's.

        Returns
        -------
        lifelines.statistics.StatisticalResult

        Examples
        --------
        >>> from fidsurv import BinomialDeconvolver
        >>> fit = BinomialDeconvolver(random_state=0).fit([1, 2, 3, 17, 18, 19], 20)
        >>> fit.homogeneity_test().p_value
        0.0001
        """
        seed = self.random_state if random_state is None else random_state
        count = read_count("n_simulations", n_simulations)
        return homogeneity_test(self._model.data, count, seed, self.n_jobs, self.progress)

    def predict(self, theta: Column) -> float | pd.Series:
        """The estimate of F(theta), the share of units whose rate is at most `theta`.

        Returns
        -------
        float or pandas.Series
            A float for a single rate.

        Examples
        --------
        >>> from fidsurv import BinomialDeconvolver
        >>> BinomialDeconvolver(random_state=0).fit([1, 5, 9], [10, 10, 10]).predict(1)
        1.0
        """
        return self._predict("theta", theta)

    def confidence_interval_at(
        self,
        theta: Column,
        alpha: float | None = None,
        method: str | None = None,
        *,
        side: str = "both",
    ) -> pd.DataFrame:
        """Pointwise limits of F at any rates.

        Parameters
        ----------
        theta : float or array-like
        alpha : float, optional
        method : {"guarded", "mixture", "conservative", "interpolated"}, optional
            Both are by default those of the fit.
        side : {"both", "lower", "upper"}
            "lower" or "upper" spends all of `alpha` on that limit, and opens the other.

        Returns
        -------
        pandas.DataFrame
            The columns ``lower`` and ``upper``.

        Examples
        --------
        >>> from fidsurv import BinomialDeconvolver
        >>> fit = BinomialDeconvolver(random_state=0).fit([1, 5, 9], [10, 10, 10])
        >>> fit.confidence_interval_at([0.25, 0.5]).shape
        (2, 2)
        """
        return self._limits_at(self._read_points("theta", theta), alpha, method, side)

    def draws(self, theta: Column, kind: str = "interpolated") -> Array:
        """The fiducial draws of F at any rates.

        Parameters
        ----------
        theta : float or array-like
        kind : {"interpolated", "lower", "upper"}
            The curve, or one of the two bounds on F between which it lies.

        Returns
        -------
        numpy.ndarray
            Shape ``(n_samples, len(theta))``. A row is one curve, and the same one in each call.

        Examples
        --------
        >>> from fidsurv import PoissonDeconvolver
        >>> PoissonDeconvolver(random_state=0).fit([0, 2, 7]).draws([1, 5], "lower").shape
        (2000, 2)
        """
        return self._draws_at("theta", theta, kind)

    def plot(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot F with its interval shaded.

        The axis is logarithmic if nearly all rates lie in the lowest twentieth of the grid.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **kwargs
            ``show_npmle``, ``band``, ``ci_show``, ``logx``, ``loc`` and the other keywords of
            the survival plots, apart from those about censoring.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from fidsurv import BinomialDeconvolver
        >>> ax = BinomialDeconvolver(random_state=0).fit([1, 5, 9], 10).plot(band=True)
        """
        if kwargs.get("at_risk_counts") or kwargs.get("show_censors"):
            raise TypeError("Counts have no censoring: leave out at_risk_counts and show_censors.")
        is_skewed = bool(self._model.estimate(self._rows()[-1:] / 20)[0] > 0.9)
        return plot_curve(self, ax, False, **{"logx": is_skewed} | kwargs)


class BinomialDeconvolver(Deconvolver):
    """The distribution F of the true rates behind binomial counts from many units.

    The method is that of Cui and Hannig [1]_. It assumes that a unit's number of trials says
    nothing about its rate.

    Parameters
    ----------
    alpha : float
        Intervals have level ``1 - alpha``.
    label : str, optional
        The name in tables and legends.
    ci_method : {"guarded", "mixture", "conservative", "interpolated"}
        The paper's "mixture" takes the limits from both bounds of each draw pooled, and its
        "interpolated" from the smoothest curve between them; both miss when the rates are alike.
        "guarded" widens "mixture" to every distribution that fits nearly best. "conservative"
        takes in the guarded interval and both bounds. The estimate is the median of the pooled
        bounds, or for "interpolated" of the curves.
    grid : int or array-like, optional
        The rates shown in the tables, or how many to space equally. By default 0.01 to 0.99,
        made finer near 0 or 1 where the data resolve such rates.
    n_samples, n_burn, thin, min_ess, random_state, n_jobs, progress
        As in `IntervalFiducialFitter`.

    References
    ----------
    .. [1] Y. Cui and J. Hannig (2024). A fiducial approach to the nonparametric deconvolution
       problem: the discrete case. Science China Mathematics 67.

    Examples
    --------
    >>> from fidsurv import BinomialDeconvolver
    >>> fit = BinomialDeconvolver(random_state=0).fit([1, 2, 3, 17, 18, 19], [20] * 6)
    >>> round(fit.predict(0.5), 1)
    0.5
    """

    def fit(
        self,
        successes: Column,
        trials: Column,
        *,
        weights: Column = None,
        label: str | None = None,
        alpha: float | None = None,
    ) -> Self:
        """Fit one count for each unit.

        Parameters
        ----------
        successes, trials : array-like
            Whole numbers. `trials` may be a single number. A row with no trials changes nothing.
        weights : array-like, optional
            The whole number of units that each row stands for.
        label, alpha : optional
            Override the constructor's for this fit.

        Returns
        -------
        self

        Examples
        --------
        >>> BinomialDeconvolver().fit([0, 3], [5, 8]).unit_estimates_.shape
        (2, 3)
        """
        return self._fit_counts(read_binomial(successes, trials, weights), label, alpha)

    def predict_unit(
        self, successes: Column, trials: Column, *, alpha: float | None = None, side: str = "both"
    ) -> pd.DataFrame:
        """The columns of `unit_estimates_` for new units, which do not change the fit.

        The counts are as in `fit`, and `alpha` and `side` as in `confidence_interval_at`.

        Examples
        --------
        >>> BinomialDeconvolver().fit([0, 3], [5, 8]).predict_unit(2, 10).shape
        (1, 3)
        """
        units = read_binomial(successes, trials, None)
        return self._model.unit_table(units, self._read_level(alpha, side))


class PoissonDeconvolver(Deconvolver):
    """The distribution F of the true rates behind Poisson counts from many units.

    It takes the parameters of `BinomialDeconvolver`. The default grid follows the data.

    Examples
    --------
    >>> from fidsurv import PoissonDeconvolver
    >>> fit = PoissonDeconvolver(random_state=0).fit([1, 2, 3, 37, 40, 44])
    >>> round(fit.predict(15), 1)
    0.5
    """

    def fit(
        self,
        counts: Column,
        exposure: Column = None,
        *,
        weights: Column = None,
        label: str | None = None,
        alpha: float | None = None,
    ) -> Self:
        """Fit one count for each unit.

        Parameters
        ----------
        counts : array-like
            Whole numbers, zeros included.
        exposure : float or array-like, optional
            A unit's expected count is its rate times this; by default 1. Timedeltas are days.
        weights : array-like, optional
            The whole number of units that each row stands for.
        label, alpha : optional
            Override the constructor's for this fit.

        Returns
        -------
        self

        Examples
        --------
        >>> PoissonDeconvolver().fit([0, 3], exposure=[1.5, 8]).unit_estimates_.shape
        (2, 3)
        """
        return self._fit_counts(read_poisson(counts, exposure, weights), label, alpha)

    def predict_unit(
        self,
        counts: Column,
        exposure: Column = None,
        *,
        alpha: float | None = None,
        side: str = "both",
    ) -> pd.DataFrame:
        """The columns of `unit_estimates_` for new units, which do not change the fit.

        The counts are as in `fit`, and `alpha` and `side` as in `confidence_interval_at`.

        Examples
        --------
        >>> PoissonDeconvolver().fit([0, 3]).predict_unit(2, exposure=1.5).shape
        (1, 3)
        """
        units = read_poisson(counts, exposure, None)
        return self._model.unit_table(units, self._read_level(alpha, side))
