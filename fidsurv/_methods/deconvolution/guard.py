"""The values of F that distributions of rates can have if they fit the counts nearly best.

When the true rates are close together, fiducial draws are more spread out than the truth. This
range is not, and the guarded interval takes it in. docs/deconvolution.md has the method.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from fidsurv._core.classical import mixing
from fidsurv._core.classical.mixing import best_mixture
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.estimate import Estimate
from fidsurv._core.curves.kinds import Mixture, Pair, hull
from fidsurv._core.data.instants import just_after, just_before
from fidsurv._core.runtime.threads import map_on_threads, run_tasks
from fidsurv._core.runtime.types import Array
from fidsurv._methods.deconvolution.data import Counts
from fidsurv._methods.deconvolution.likelihood import (
    MAX_MATRIX_ENTRIES,
    RateDensities,
    log_likelihoods,
    pooled_rate,
)

# The log-likelihood that a distribution may lose at the 95% level, found by simulation.
_ALLOWANCE = 0.125
# The range holds the units' own spread, but little of the noise in which units were sampled. It
# is widened by this share of the normal quantile, also found by simulation.
_SAMPLING_SHARE = 0.62
_MOST_EDGES = 100
_KEPT_LEVELS = 16
_UNITS_PER_BLOCK = 2000
# Bands and p-values serve every level at once, so their slack is taken at this one.
_SLACK_ALPHA = 0.05


class Range(NamedTuple):
    """Limits of F that are linear between the rates, and held beyond them."""

    rates: Array
    lower: Array
    upper: Array

    def at(self, rates: Array) -> tuple[Array, Array]:
        """Both limits at any rates."""
        return np.interp(rates, self.rates, self.lower), np.interp(rates, self.rates, self.upper)

    def crossings(self, level: float) -> tuple[float, float]:
        """The first rate at which the upper limit reaches `level`, and then the lower."""
        return _crossing(self.rates, self.upper, level), _crossing(self.rates, self.lower, level)


class Histograms:
    """Distributions that are uniform between edges, with atoms at the ends of the support."""

    def __init__(self, data: Counts, draws: Draws, n_jobs: int | None) -> None:
        counts, sizes, weights = data.units
        self._data = data
        self._n_jobs = n_jobs
        self._n = weights.sum()
        self._shares = weights / self._n
        self._edges = _choose_edges(data, draws)
        self._table = np.empty((len(self._edges) + 1, len(counts)))
        scales = np.empty(len(counts))

        def fill(start: int) -> None:
            block = slice(start, start + _UNITS_PER_BLOCK)
            units = RateDensities(data.family, counts[block], sizes[block], self._edges[-1])
            cells = units.by_cell(self._edges, units.cdf(self._edges))
            largest = np.maximum(cells.max(axis=1), mixing.FLOOR)
            self._table[:, block] = np.maximum(cells.T / largest, mixing.FLOOR)
            scales[block] = np.log(largest) - units.log_peak()

        map_on_threads(fill, range(0, len(counts), _UNITS_PER_BLOCK), n_jobs)
        self._mass, self._peak, _ = best_mixture(self._table, self._shares, 1e-4 / self._n)
        self._log_likelihood = self._n * self._peak + weights @ scales
        self.range = lru_cache(_KEPT_LEVELS)(self._range)

    def _range(self, alpha: float) -> Range:
        """The range at a level, with the rates that all units may share."""
        alpha = min(alpha, 0.5)
        z = -special.ndtri(alpha / 2)
        allowance = _ALLOWANCE * (z / -special.ndtri(0.025)) ** 4
        bounds = np.ones((2, len(self._edges)))
        sweeps = [self._sweep(1, allowance, bounds[0]), self._sweep(-1, allowance, bounds[1])]
        run_tasks(sweeps, self._n_jobs)
        shares = np.minimum.accumulate(bounds[:, ::-1], axis=1)
        upper, above = _wilson_upper(shares, self._n, _SAMPLING_SHARE * z)
        rates = self._edges
        lower = 1 - above
        upper = upper[::-1]
        rates = np.r_[just_before(0.0), rates, just_after(rates[-1])]
        smooth = Range(rates, np.r_[0, lower, 1], np.r_[0, upper, 1])
        common = self._common_rates(alpha)
        if common is None:
            return smooth
        rates = np.unique(np.r_[rates, common, just_before(common)])
        lower, upper = smooth.at(rates)
        # If all units may share one rate, F may jump from 0 to 1 anywhere among those rates.
        lower = lower * (rates >= common[1])
        upper = np.maximum(upper, rates >= common[0])
        return Range(rates, lower, upper)

    def _sweep(self, way: int, allowance: float, out: Array) -> Iterator[int]:
        """The largest share up to each edge, counted from one end. Each starts from the last."""
        table = np.ascontiguousarray(self._table[::way])
        mass = self._mass[::way].copy()
        work = mixing.work_for(table)
        discount = 1 / np.sqrt(self._n)
        near = mixing.NearBest(table, self._shares, self._peak, allowance / self._n)
        for k in range(len(out)):
            out[k], discount = mixing.largest_share(near, mass, k + 1, discount, work)
            yield 1

    def _common_rates(self, alpha: float) -> tuple[float, float] | None:
        """The rates that the likelihood ratio does not rule out as that of every unit.

        Three degrees of freedom stand for the rate and for what a mixture gains by chance.
        """
        data = self._data
        centre = pooled_rate(self._data)
        counts, sizes, weights = data.units

        def margin(rate: float) -> float:
            fit = weights @ log_likelihoods(data.family, counts, sizes, np.array(rate))
            return max(fit - self._log_likelihood + stats.chi2.isf(alpha, 3) / 2, -1e3)

        def furthest(end: float) -> float:
            if margin(end) >= 0:
                return end
            return optimize.brentq(margin, centre, end, xtol=1e-300, rtol=1e-10, maxiter=2000)

        return None if margin(centre) < 0 else (furthest(0.0), furthest(self._edges[-1]))


def _wilson_upper(shares: Array, n: float, z: float) -> Array:
    """The upper limit of Wilson's score interval."""
    spread = z * np.sqrt(shares * (1 - shares) / n + (z / 2 / n) ** 2)
    centre = shares + z**2 / 2 / n
    upper = (centre + spread) / (1 + z**2 / n)
    return np.where(shares < 1, np.minimum(upper, 1), 1)


def _choose_edges(data: Counts, draws: Draws) -> Array:
    """Knots spread by the mass of the draws, closer in the tails, and by their own order."""
    knots = draws.knots[1:-1]
    knots = np.delete(knots, -2) if data.family == "binomial" else knots
    count = min(_MOST_EDGES, MAX_MATRIX_ENTRIES // (2 * len(data.units.counts)))
    columns = draws.curve[draws.knots.searchsorted(knots)]
    mean = draws.values[:200, columns].mean(axis=0)
    by_mass = np.arcsin(np.sqrt(np.clip(mean, 0, 1)))
    by_order = np.linspace(0, 0.5, len(knots))
    measure = by_mass + by_order
    inner_levels = np.linspace(measure[0], measure[-1], count)[1:-1]
    chosen = np.r_[0, measure.searchsorted(inner_levels), len(knots) - 1]
    return knots[np.unique(chosen)]


def _crossing(rates: Array, values: Array, level: float) -> float:
    after = int(values.searchsorted(level))
    share = (level - values[after - 1]) / (values[after] - values[after - 1])
    return max(float(rates[after - 1] + share * (rates[after] - rates[after - 1])), 0.0)


class RangeGuard(Mixture):
    """For counts: the mixture interval, widened to the range that the likelihood allows."""

    def __init__(self, draws: Draws, n_jobs: int | None, data: Counts) -> None:
        super().__init__(draws, n_jobs)
        self._range_at = Histograms(data, draws, n_jobs).range

    @cached_property
    def knots(self) -> Array:
        return np.union1d(self.draws.knots, self._range_at(_SLACK_ALPHA).rates)

    def envelope(self, times: Array) -> Pair:
        low, high = super().envelope(times)
        below, above = self.slack(times)
        return np.maximum(low - below[:, None], 0), np.minimum(high + above[:, None], 1)

    def slack(self, times: Array) -> Pair:
        lower, upper = self._tails(times, _SLACK_ALPHA, self.low, self.high)
        least, most = self._range_at(_SLACK_ALPHA).at(times)
        return np.maximum(lower - least, 0), np.maximum(most - upper, 0)

    def crossings(self, level: float) -> Pair:
        soonest, latest = super().crossings(level)
        plain = Mixture(self.draws, self.n_jobs).quantile_interval(level, _SLACK_ALPHA)
        first, last = self._range_at(_SLACK_ALPHA).crossings(level)
        sooner = max(plain.lower - first, 0)
        later = max(last - plain.upper, 0)
        return np.maximum(soonest - sooner, 0), latest + later

    def quantile_interval(self, level: float, alpha: float) -> Estimate:
        plain = Mixture(self.draws, self.n_jobs).quantile_interval(level, alpha)
        first, last = self._range_at(alpha).crossings(level)
        return Estimate(plain.estimate, min(plain.lower, first), max(plain.upper, last))

    def _limits_within(self, times: Array, alpha: float) -> tuple[Array, Array, Array]:
        centre, lower, upper = super()._limits_within(times, alpha)
        return centre, *hull((lower, upper), self._range_at(alpha).at(times))
