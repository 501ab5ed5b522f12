"""Test that a random difference of curves is zero."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._analyses.comparisons.differences import Departure, Difference
from fidsurv._analyses.comparisons.sources import BareDraws, FitAndCurve, TwoFits
from fidsurv._core.base import persistence
from fidsurv._core.base.estimator import Estimator
from fidsurv._core.base.results import HypothesisTestResult
from fidsurv._core.curves import effects
from fidsurv._core.curves.areas import area
from fidsurv._core.curves.bands import TEST_NORMS, measure_spread
from fidsurv._core.curves.estimate import Estimate, on_side
from fidsurv._core.curves.kinds import Kind
from fidsurv._core.curves.random_curves import Pairing, RandomCurve
from fidsurv._core.data.instants import TINY, touches_previous
from fidsurv._core.data.queries import (
    read_choice,
    read_horizon,
    read_level,
    read_points,
    read_probability,
    read_window,
)
from fidsurv._core.plotting.curves import Ribbon, Trace, draw_curve
from fidsurv._core.runtime.printing import shortened
from fidsurv._core.runtime.types import Array, Axes, Column, Window
from fidsurv._core.runtime.waiting import show_waits_of
from fidsurv._methods.smooth_hazard.model import SmoothHazardModel

# The summary has a note if the guard's allowance is this share of the band's area.
_MUCH_BETWEEN_VISITS = 0.2


@show_waits_of
class FiducialTestResult(HypothesisTestResult):
    """The result of a test in `fidsurv.statistics`. It prints as lifelines' results do.

    As there, ``summary`` is a one-row table and ``print_summary()`` prints it.

    Attributes
    ----------
    p_value : float
        Never below ``1 / (n_samples + 1)``.
    test_statistic : float
        The distance, in the chosen norm, from the estimated difference to zero.
    window : (float, float)
        The times over which the curves were compared. For smooth hazards it starts by default
        when the first event is known, because earlier times add only noise.

    Examples
    --------
    >>> from fidsurv.statistics import fiducial_test
    >>> result = fiducial_test(range(1, 11), range(8, 18), random_state=0)
    >>> list(result.difference.columns)
    ['estimate', 'lower', 'upper']
    """

    _record_: TwoFits | FitAndCurve
    _name: str
    _in_days: bool
    _n_jobs: int | None
    _band: tuple[Array, Array, Array, Array]

    @property
    def _curve(self) -> RandomCurve:
        return self._record_.curve

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "format" in state:
            return persistence.load(self, state)
        return self.__dict__.update(_from_format_1(state))

    @property
    def difference(self) -> pd.DataFrame:
        """The first survival curve less the second, with its simultaneous band.

        The columns are ``estimate``, ``lower`` and ``upper``. The "l2" norm defines no band, so
        its result shows that of "sup".
        """
        nodes, *values = self._band
        index = pd.Index(nodes, name="timeline")
        table = pd.DataFrame(np.transpose(values), index, ["estimate", "lower", "upper"])
        return table[_is_a_time(nodes, self._curve.knots)]

    def restricted_mean_difference(
        self, t: Any, alpha: float | None = None, *, side: str = "both"
    ) -> Estimate:
        """The first restricted mean less the second, up to `t`.

        Parameters
        ----------
        t : float
            A time within the follow-up that both curves share.
        alpha : float, optional
            By default that of the test.
        side : {"both", "lower", "upper"}
            "lower" or "upper" spends all of `alpha` on that limit, and opens the other.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> from fidsurv.statistics import fiducial_test
        >>> result = fiducial_test(range(1, 11), range(8, 18), random_state=0)
        >>> result.restricted_mean_difference(10).upper < 0
        True
        """
        horizon = read_horizon(t, self._curve.last, self._curve.origin, self._in_days)
        level = read_level(alpha, self.alpha, side)
        result = area(self._curve, horizon, level.two_sided, self._n_jobs)
        return on_side(result, level, -horizon, horizon)

    @property
    def _of_f(self) -> bool:
        return isinstance(self._record_, TwoFits) and self._record_.of_incidence

    def _both(self) -> tuple[Kind, Kind, Pairing]:
        if not isinstance(self._record_, TwoFits):
            raise TypeError("Effect sizes need two fits: use the result of compare.")
        return *self._record_.kinds, self._record_.pairing

    def at(
        self,
        times: Column,
        measure: str = "difference",
        alpha: float | None = None,
        side: str = "both",
    ) -> pd.DataFrame:
        """Compare the two curves at single times, under the fits' kind of interval.

        Parameters
        ----------
        times : float or array-like
        measure : {"difference", "ratio", "risk-ratio"}
            S_a - S_b, S_a / S_b, or F_a / F_b. A ratio has a limit of 0 or ``inf`` where one
            group has no event. Zero over zero counts as 1. For competing risks, S stands for
            the incidence too.
        alpha, side
            As in `restricted_mean_difference`. The p-value is that of the same side.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``lower``, ``upper`` and ``p_value``. Each row stands alone: for all
            times at once, use `difference`.

        Examples
        --------
        >>> from fidsurv.statistics import fiducial_test
        >>> result = fiducial_test(range(1, 11), range(8, 18), random_state=0)
        >>> result.at(5, "risk-ratio").upper.item()
        inf
        """
        points = read_points("times", times, self._in_days)
        level = read_level(alpha, self.alpha, side)
        measure = read_choice("measure", measure, effects.MEASURES)
        table = effects.effects_at(*self._both(), points, measure, level, self._of_f)
        index = pd.Index(points, name="timeline")
        return pd.DataFrame(table, index, ["estimate", "lower", "upper", "p_value"])

    def restricted_mean_ratio(
        self, t: Any, alpha: float | None = None, *, side: str = "both"
    ) -> Estimate:
        """The first restricted mean over the second. See `restricted_mean_difference`.

        Examples
        --------
        >>> from fidsurv.statistics import fiducial_test
        >>> result = fiducial_test(range(1, 11), range(8, 18), random_state=0)
        >>> result.restricted_mean_ratio(10).upper < 1
        True
        """
        horizon = read_horizon(t, self._curve.last, self._curve.origin, self._in_days)
        if horizon == 0:
            raise ValueError("t must be above 0 for a ratio of restricted means.")
        level = read_level(alpha, self.alpha, side)
        result = effects.restricted_mean_ratio(*self._both(), horizon, level.two_sided, self._of_f)
        return on_side(result, level, 0, np.inf)

    def quantile_difference(
        self, p: float = 0.5, alpha: float | None = None, *, side: str = "both"
    ) -> Estimate:
        """The time at which the first curve reaches `p`, less that of the second.

        A limit is infinite where a curve may not reach `p` within follow-up. If neither estimate
        does, the estimate is NaN. `alpha` and `side` are as in `restricted_mean_difference`.

        Examples
        --------
        >>> from fidsurv.statistics import fiducial_test
        >>> result = fiducial_test(range(1, 11), range(8, 18), random_state=0)
        >>> round(result.quantile_difference().estimate)
        -7
        """
        p = read_probability("p", p)
        level = read_level(alpha, self.alpha, side)
        reached = p if self._of_f else 1 - p
        result = effects.quantile_difference(*self._both(), reached, level.two_sided)
        return on_side(result, level, -np.inf, np.inf)

    def plot(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """Plot the difference with its band. Keywords go to matplotlib's ``plot``.

        Examples
        --------
        >>> from fidsurv.statistics import fiducial_test
        >>> ax = fiducial_test(range(1, 11), range(8, 18), random_state=0).plot()
        """
        nodes, centre, lower, upper = self._band
        band = Ribbon(nodes, lower, upper, f"{100 * (1 - self.alpha):g}% band")
        what = "incidence" if self._of_f else "survival"
        names = "timeline" + " (days)" * self._in_days, f"difference in {what}"
        curve = Trace(nodes, centre, self._name)
        keywords = {"ci_legend": True} | kwargs
        ax = draw_curve(ax, curve, keywords, axis_labels=names, interval=band)
        ax.axhline(0, color="black", linewidth=0.8)
        return ax


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Such a result held its draws in a `Difference`, and a symmetric band."""
    old = state.pop("_curve")
    nodes, centre, reach = state["_band"]
    band = nodes, centre, *np.clip([centre - reach, centre + reach], -1, 1)
    fits = TwoFits(BareDraws(old.a), BareDraws(old.b), state["method"])
    return state | {"_record_": fits, "_band": band}


def _is_a_time(nodes: Array, knots: Array) -> Array:
    """Leave out the nodes that stand for a left or right limit, but never the window's ends."""
    real = knots[~np.r_[touches_previous(knots)[1:], False]]
    touching = touches_previous(nodes)
    alone = ~touching & ~np.r_[touching[1:], False]
    keep = (alone | np.isin(nodes, real) | (nodes == 0)) & (np.abs(nodes) != TINY)
    keep[[0, -1]] = True
    return keep


def run_test(
    curve: Difference | Departure,
    source: Callable[[tuple[float, float]], TwoFits | FitAndCurve],
    fits: Sequence[Estimator],
    window: Window,
    norm: str,
    alpha: float | None,
) -> FiducialTestResult:
    """Find how far out among the draws the zero curve lies.

    `source` gives what the result keeps, for the window that was used. One of `fits` alone is
    compared with a hypothesis.
    """
    models = [fit._model for fit in fits]
    names = [fit.label_ for fit in fits] + ["hypothesis"]
    in_days = any(x.data.in_days for x in models)
    n_jobs = models[0].n_jobs
    alpha = fits[0]._display.alpha if alpha is None else alpha
    limits = read_window(window, (curve.first, curve.last), curve.origin, in_days)
    if (window is None or window[0] is None) and limits[0] < curve.first_seen < limits[1]:
        limits = curve.first_seen, limits[1]
    norm = read_choice("norm", norm, TEST_NORMS)
    alpha = read_probability("alpha", alpha)
    spread = measure_spread(curve, limits, norm, n_jobs)
    statistic = spread.distance_to_zero()
    p_value = spread.p_value(statistic)
    if norm == "l2":
        spread = measure_spread(curve, limits, "sup", n_jobs)
    lower, upper = np.clip(spread.band(alpha), -1, 1)
    record = source(limits)
    notes = {}
    method = record.method if isinstance(record, TwoFits) else record.a.method
    if all(isinstance(model, SmoothHazardModel) for model in models):
        method = "smooth hazard"
    elif isinstance(curve, Difference) and curve.inspections is not None:
        unseen, whole = np.trapezoid([spread.high - spread.low, upper - lower], spread.nodes)
        if unseen > _MUCH_BETWEEN_VISITS * whole:
            notes["note"] = (
                f"{unseen / whole:.0%} of the band is from between visits; see SmoothHazardFitter"
            )
    if isinstance(curve, Difference) and curve.pairing is not Pairing.INDEPENDENT:
        notes = {"draws": "paired"}
    first, second = (shortened(name, 16) for name in names[:2])
    of_rates = fits[0]._axis_name == "theta"
    what = "share of rates above theta" if of_rates else fits[0]._name_of_table()
    result = FiducialTestResult(
        p_value,
        statistic,
        test_name="fiducial_test" if len(fits) == 2 else "fiducial_goodness_of_fit",
        comparison=f"{shortened(what, 36)} in {first} minus {second}",
        null_distribution="fiducial",
        norm=norm,
        method=method,
        window=(float(limits[0]), float(limits[1])),
        alpha=alpha,
        n_samples=curve.n_samples,
        **notes,
    )
    result._band = spread.nodes, spread.centre, lower, upper
    result._record_ = record
    result._name = f"{names[0]} \N{MINUS SIGN} {names[1]}"
    result._in_days = in_days
    result._n_jobs = n_jobs
    return result
