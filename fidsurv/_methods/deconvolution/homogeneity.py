"""Test whether all units share one rate, by Pearson's statistic given the total count."""

import numpy as np
from lifelines.statistics import StatisticalResult
from numpy.random import Generator
from scipy import stats

from fidsurv._core.runtime.seeds import spawn_generators
from fidsurv._core.runtime.threads import map_on_threads
from fidsurv._core.runtime.types import Array, Seed
from fidsurv._methods.deconvolution.data import Counts, Units
from fidsurv._methods.deconvolution.likelihood import pooled_rate
from fidsurv._methods.deconvolution.pearson_moments import moments_of_pearson

# numpy's hypergeometric draws stop here, where a binomial is as good.
_LARGEST_POPULATION = 1e9
_VALUES_PER_BLOCK = 250_000
# Below this, three moments give a tail about as closely as 9,999 simulations do.
_LARGEST_LYAPUNOV_RATIO = 0.01


def homogeneity_test(
    data: Counts, n_simulations: int, seed: Seed, n_jobs: int | None, progress: bool | str
) -> StatisticalResult:
    """The p-value is from the statistic's moments if very many units inform it, or simulated."""
    binomial = data.family == "binomial"
    rate = pooled_rate(data)
    statistic = float(_pearson(data.units, binomial))
    p_value = _tail_from_moments(data.units, binomial, rate, statistic)
    is_simulated = p_value is None
    if p_value is None:
        p_value = _simulated_tail(data, statistic, n_simulations, seed, n_jobs, progress)
    return StatisticalResult(
        max(p_value, 1 / (1 + n_simulations)),
        statistic,
        test_name="homogeneity_test",
        null_distribution="simulated" if is_simulated else "three moments",
        n_simulations=n_simulations * is_simulated,
        common_rate=rate,
    )


def _tail_from_moments(units: Units, binomial: bool, rate: float, statistic: float) -> float | None:
    """That of the shifted gamma law with the same three moments, or None if that is too rough."""
    variance_per_size = rate * (1 - rate) if binomial else rate
    if variance_per_size == 0 or (binomial and units.sizes.max() == 1):
        return 1.0  # every table with this total has the same statistic
    moments = moments_of_pearson(units, binomial, rate)
    if not moments.lyapunov_ratio < _LARGEST_LYAPUNOV_RATIO:
        return None
    # With equal sizes the statistic moves in steps, and ties count towards the tail.
    half_step = 1 / (units.sizes.max() * variance_per_size)
    law = stats.pearson3(moments.skewness, moments.mean, np.sqrt(moments.variance))
    return float(law.sf(statistic - half_step))


def _simulated_tail(
    data: Counts,
    statistic: float,
    n_simulations: int,
    seed: Seed,
    n_jobs: int | None,
    progress: bool | str,
) -> float:
    sizes = np.repeat(data.units.sizes, data.units.weights.astype(int))
    binomial = data.family == "binomial"
    total = data.totals()[1]

    def simulate(rng: Generator, size: int) -> Array:
        if not binomial:
            return rng.multinomial(total, sizes / sizes.sum(), size)
        if sizes.sum() < _LARGEST_POPULATION:
            return rng.multivariate_hypergeometric(sizes.astype(int), total, size)
        return rng.binomial(sizes.astype(int), pooled_rate(data), (size, len(sizes)))

    def count_as_large(job: tuple[Generator, int]) -> int:
        simulated = _pearson(Units(simulate(*job), sizes, np.ones(len(sizes))), binomial)
        return int((simulated >= statistic * (1 - 1e-12)).sum())  # ties count, despite rounding

    n_blocks = min(n_simulations, 1 + n_simulations * len(sizes) // _VALUES_PER_BLOCK)
    shares = np.diff(np.linspace(0, n_simulations, n_blocks + 1).round().astype(int))
    jobs = zip(spawn_generators(seed, n_blocks), shares.tolist(), strict=True)
    reached = map_on_threads(count_as_large, jobs, n_jobs, progress, "tables")
    return (1 + sum(reached)) / (1 + n_simulations)


def _pearson(units: Units, binomial: bool) -> Array:
    """The counts may have a row for each of several tables."""
    counts, sizes, weights = units
    # Unlike a matrix product, `sum` adds in pairs, so its rounding stays too small to break a tie.
    rate = (counts * weights).sum(axis=-1) / (sizes * weights).sum()
    variance = rate * (1 - rate) if binomial else rate
    deviations = counts - np.multiply.outer(rate, sizes)
    squares = (deviations**2 * (weights / sizes)).sum(axis=-1)
    return np.divide(squares, variance, out=np.zeros_like(rate), where=variance > 0)
