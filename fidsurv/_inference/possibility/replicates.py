"""Simulate data sets at given parameters and refit them, always from the same random numbers."""

from collections.abc import Iterator, Sequence

import numpy as np

from fidsurv._data.observations import Observations
from fidsurv._data.risk_sets import risk_sets
from fidsurv._inference.possibility.likelihood import Likelihood
from fidsurv._kernels.parametric import Constraint, simulate_losses
from fidsurv._sampling.seeds import N_STREAMS
from fidsurv._sampling.threads import Progress, run_tasks
from fidsurv._typing import Array

_UNITS_PER_BLOCK = 100_000


class Replicates:
    """Data sets of the observed size, censored by the reverse Kaplan-Meier estimate."""

    def __init__(self, likelihood: Likelihood, data: Observations, size: int, seed: int) -> None:
        self.likelihood, self.size, self._seed = likelihood, size, seed
        self.n_jobs: int | None = None
        self.progress = Progress()
        times, deaths, censored, at_risk = risk_sets(data)
        atoms = (censored > 0) & (times > 0)  # a subject censored at 0 says nothing
        self._n_units = int(likelihood.sample.weights.sum())
        # One who fails at a time was not at risk of being censored then.
        self._cumulative = 1 - np.cumprod(1 - censored[atoms] / (at_risk - deaths)[atoms])
        # The mass that is left over is never censored.
        self._limits = np.r_[likelihood.sign * (np.log(times[atoms]) - likelihood.shift), np.inf]

    def depths(self, a: Array, b: Array, nulls: Sequence[Constraint] | None = None) -> Array:
        """The sorted depths of each point within its own replicates, as (point, replicate).

        With `nulls`, it is the depth of the best point that meets each constraint.
        """
        likelihood, losses = self.likelihood, np.empty((len(a), self.size))
        block = max(1, min(-(-self.size // N_STREAMS), _UNITS_PER_BLOCK // self._n_units))

        def task(start: int) -> Iterator[int]:
            rows = slice(start, min(start + block, self.size))
            noise, censoring = self._random_numbers(start, rows.stop - start)
            for k in range(len(a)):
                limits = np.maximum(a[k] * self._limits - b[k], -1e100)
                null = None if nulls is None else _standardised(nulls[k], a[k], b[k])
                simulate_losses(
                    likelihood.sample.family, noise, censoring, limits,
                    likelihood.freedom, null, losses[k, rows],
                )  # fmt: skip
                yield rows.stop - start

        self.progress.total += losses.size
        run_tasks([task(start) for start in range(0, self.size, block)], self.n_jobs, self.progress)
        return np.sqrt(2 * np.sort(losses, axis=1))

    def _random_numbers(self, start: int, count: int) -> tuple[Array, Array]:
        # They are made afresh for each batch of points, which keeps memory small.
        rng = np.random.Generator(np.random.SFC64([self._seed, start]))
        levels, chances = rng.random((2, count, self._n_units))
        noise = self.likelihood.sign * self.likelihood.family.quantile(np.maximum(levels, 1e-300))
        return noise, self._cumulative.searchsorted(chances, side="right")


def _standardised(constraint: Constraint, a: float, b: float) -> Constraint:
    """The constraint for data measured as a y - b."""
    curve_a = constraint.curve_a / a
    return Constraint(constraint.freedom, curve_a, constraint.curve_b - curve_a * b)


def share_at_least(depths: Array, observed: Array) -> Array:
    """For sorted simulated depths, the share at or beyond each observed one."""
    return 1 - depths.searchsorted(observed) / len(depths)
