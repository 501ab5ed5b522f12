"""The likelihood of each unit's rate: at points, over cells, and at its nonparametric maximum."""

import numpy as np
from scipy import special

from fidsurv._core.classical.mixing import FLOOR, best_mixture
from fidsurv._core.classical.npmle import Steps
from fidsurv._core.runtime.limits import check_limit
from fidsurv._core.runtime.special import beta_quantile
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.deconvolution.data import Counts
from fidsurv.exceptions import ConvergenceWarning

MAX_MATRIX_ENTRIES = 100_000_000
# The log-likelihood is certified to within this much for each unit, on the candidate rates.
_TOLERANCE = 1e-8
_MOST_RAW_RATES = 300


def log_likelihoods(family: str, counts: Array, sizes: Array, rates: Array) -> Array:
    """Each unit's log-likelihood less its largest possible value. The arrays broadcast."""
    expected = sizes * rates
    if family == "poisson":
        return -special.kl_div(counts, expected)
    return -special.rel_entr(counts, expected) - special.rel_entr(sizes - counts, sizes - expected)


def at_rates(data: Counts, rates: Array) -> Array:
    """The likelihoods of the distinct units as (rate, unit), scaled to at most 1."""
    counts, sizes, _ = data.units
    logs = log_likelihoods(data.family, counts, sizes, rates[:, None])
    logs -= logs.max(axis=0)
    return np.exp(np.maximum(logs, np.log(FLOOR), out=logs), out=logs)


def pooled_rate(data: Counts) -> float:
    """The estimate of a rate that all units share."""
    counts, sizes, weights = data.units
    return float((counts @ weights) / (sizes @ weights))


class RateDensities:
    """Units' likelihoods as densities of the rate: beta for successes, gamma for counts."""

    def __init__(self, family: str, counts: Array, sizes: Array, top: float) -> None:
        self.binomial = family == "binomial"
        self.a = counts[:, None] + 1
        # With no exposure the likelihood is flat, as it is in the limit of a tiny one.
        exposure = np.where(sizes > 0, sizes, 1e-9 / top)
        self.b = (sizes - counts + 1 if self.binomial else exposure)[:, None]
        self.mean = self.a / (self.a + self.b if self.binomial else self.b)

    def cdf(self, rates: Array, extra: int = 0) -> Array:
        """With `extra` = 1, the share of the mean that lies below `rates`."""
        if self.binomial:
            return special.betainc(self.a + extra, self.b, rates)
        return special.gammainc(self.a + extra, self.b * rates)

    def quantile(self, levels: Array) -> Array:
        """The inverse of `cdf`."""
        if self.binomial:
            return beta_quantile(self.a, self.b, levels)
        return special.gammaincinv(self.a, levels) / self.b

    def log_peak(self) -> Array:
        """The log of each density's largest value."""
        x = self.a[:, 0] - 1
        b = self.b[:, 0]
        if not self.binomial:
            return np.log(b) + special.xlogy(x, x) - x - special.gammaln(x + 1)
        m = x + b - 1
        logs = special.xlogy(x, x / m) + special.xlogy(b - 1, (b - 1) / m)
        return logs - special.betaln(x + 1, b)

    def by_cell(self, edges: Array, cdf: Array) -> Array:
        """The density at 0, its mean in each cell, and the density at 1, as (unit, cell)."""
        at_one = (self.b == 1) * self.a * self.binomial
        at_zero = (self.a == 1) * self.b
        in_cells = np.maximum(np.diff(cdf), 0) / np.diff(edges)
        return np.c_[at_zero, in_cells, at_one]


def kiefer_wolfowitz(data: Counts, knots: Array) -> Steps:
    """Maximise the likelihood over masses at the knots and at the units' raw rates."""
    counts, sizes, weights = data.units
    raw = np.unique(counts / sizes)
    rates = np.union1d(knots, raw[:: 1 + len(raw) // _MOST_RAW_RATES])
    what = "For npmle_, distinct units times candidate rates"
    remedy = "Fit a sample of the units, or round the exposures."
    check_limit(what, len(counts) * len(rates), MAX_MATRIX_ENTRIES, remedy)
    mass, _, shortfall = best_mixture(at_rates(data, rates), weights / weights.sum(), _TOLERANCE)
    if not shortfall < 10 * _TOLERANCE:
        warn(
            f"The Kiefer-Wolfowitz estimate stopped within {shortfall:.1g} a unit of the "
            "largest log-likelihood. Only npmle_ is affected.",
            ConvergenceWarning,
        )
    held = mass > 0
    return Steps(rates[held], np.minimum(np.r_[0, np.cumsum(mass[held])], 1))
