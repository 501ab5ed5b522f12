"""The effective sample size and the split R-hat of several chains."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from fidsurv._core.runtime.types import Array


@dataclass(frozen=True)
class Diagnostics:
    """How well the chains of a fit have mixed, judged on both bounds across the curve.

    Attributes
    ----------
    ess : float
        The smallest effective sample size of the kept draws.
    rhat : float
        The largest split R-hat, of the draws and of their distances from the median. It is near
        1 when the chains agree in both centre and spread.
    n_sweeps : int
        Sweeps made by all chains together, burn-in included.
    n_chains, n_burn, thin : int
        The number of chains, the sweeps that each discarded, and the sweeps between draws.

    Examples
    --------
    >>> from fidsurv import IntervalFiducialFitter
    >>> fit = IntervalFiducialFitter(random_state=0).fit([0, 1, 2], [2, 3, 5])
    >>> fit.diagnostics_.ess >= 400
    True
    """

    ess: float
    rhat: float
    n_sweeps: int
    n_chains: int
    n_burn: int
    thin: int


def worst_of(each: list[Diagnostics]) -> Diagnostics:
    """Those with the fewest effective draws, with the largest R-hat of any."""
    return replace(min(each, key=lambda x: x.ess), rhat=max(x.rhat for x in each))


def assess(traces: Array) -> tuple[float, float]:
    """The smallest effective sample size and the largest R-hat of (chain, draw, quantity)."""
    n_chains, n_draws, _ = traces.shape
    half = n_draws // 2
    varies = traces.max(axis=(0, 1)) > traces.min(axis=(0, 1))
    if not varies.any():
        return float(n_chains * n_draws), 1.0
    split = np.concatenate([traces[:, :half, varies], traces[:, n_draws - half :, varies]])
    split = np.ascontiguousarray(split.transpose(2, 0, 1), dtype=float)
    means = split.mean(axis=2, keepdims=True)
    size = fft.next_fast_len(2 * half, real=True)
    spectrum = fft.rfft(split - means, size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, size)[:, :half] / half
    within = covariance[:, :1] * half / (half - 1)
    pooled = np.maximum(covariance[:, :1] + means.var(axis=1, ddof=1), 1e-300)
    correlation = 1 - (within - covariance) / pooled
    correlation[:, 0] = 1
    total = 2 * n_chains * half
    folded = np.abs(split - np.median(split[:, :, :: 1 + half // 32], axis=(1, 2), keepdims=True))
    rhat = max(np.sqrt(pooled / np.maximum(within, 1e-300)).max(), _rhat(folded))
    return float(total / _autocorrelation_times(correlation, total).max()), float(rhat)


def _rhat(split: Array) -> float:
    """The largest R-hat of (quantity, chain, draw)."""
    within = split.var(axis=2, ddof=1).mean(axis=1)
    pooled = within * (1 - 1 / split.shape[2]) + split.mean(axis=2).var(axis=1, ddof=1)
    return float(np.sqrt(pooled / np.maximum(within, 1e-300)).max())


def _autocorrelation_times(correlation: Array, total: int) -> Array:
    """Geyer's initial monotone sequence."""
    even = correlation.shape[1] // 2 * 2
    pairs = correlation[:, 0:even:2] + correlation[:, 1:even:2]
    times = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1
    # Where even lag 1 is within noise of 0, later lags add only noise, which the maximum over
    # many quantities would pick up.
    independent = correlation[:, 1] < 3 / np.sqrt(total)
    return np.maximum(np.where(independent, 1 + 2 * correlation[:, 1], times), 1)
