"""Test whether all units share one rate."""

import numpy as np
from lifelines.statistics import StatisticalResult
from numpy.random import Generator

from fidsurv._core.runtime.seeds import spawn_generators
from fidsurv._core.runtime.threads import map_on_threads
from fidsurv._core.runtime.types import Array, Seed
from fidsurv._methods.deconvolution.data import Counts
from fidsurv._methods.deconvolution.likelihood import pooled_rate

# numpy's hypergeometric draws stop here, where a binomial is as good.
_LARGEST_POPULATION = 1e9
_VALUES_PER_BLOCK = 1_000_000


def homogeneity_test(
    data: Counts, n_simulations: int, seed: Seed, n_jobs: int | None, progress: bool | str
) -> StatisticalResult:
    """Pearson's statistic, against its law given the total count."""
    repeats = data.units.weights.astype(int)
    counts = np.repeat(data.units.counts, repeats)
    sizes = np.repeat(data.units.sizes, repeats)
    binomial = data.family == "binomial"
    total = int(counts.sum())

    def simulate(rng: Generator, size: int) -> Array:
        if not binomial:
            return rng.multinomial(total, sizes / sizes.sum(), size)
        if sizes.sum() < _LARGEST_POPULATION:
            return rng.multivariate_hypergeometric(sizes.astype(int), total, size)
        return rng.binomial(sizes.astype(int), pooled_rate(data), (size, len(sizes)))

    def count_as_large(job: tuple[Generator, int]) -> int:
        simulated = _pearson(simulate(*job), sizes, binomial)
        return int((simulated >= statistic * (1 - 1e-12)).sum())  # ties count, despite rounding

    statistic = float(_pearson(counts[None], sizes, binomial)[0])
    n_blocks = min(n_simulations, 1 + n_simulations * len(sizes) // _VALUES_PER_BLOCK)
    shares = np.diff(np.linspace(0, n_simulations, n_blocks + 1).round().astype(int))
    jobs = zip(spawn_generators(seed, n_blocks), shares.tolist(), strict=True)
    reached = map_on_threads(count_as_large, jobs, n_jobs, progress, "tables")
    return StatisticalResult(
        (1 + sum(reached)) / (1 + n_simulations),
        statistic,
        test_name="homogeneity_test",
        null_distribution="simulated",
        n_simulations=n_simulations,
        common_rate=pooled_rate(data),
    )


def _pearson(counts: Array, sizes: Array, binomial: bool) -> Array:
    rate = counts.sum(axis=1) / sizes.sum()
    variance = rate * (1 - rate) if binomial else rate
    squares = ((counts - rate[:, None] * sizes) ** 2 / sizes).sum(axis=1)
    return np.divide(squares, variance, out=np.zeros(len(rate)), where=variance > 0)
