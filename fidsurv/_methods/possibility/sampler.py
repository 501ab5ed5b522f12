"""Simulate data sets at given parameters and refit them, always from the same random numbers."""

from collections.abc import Iterator, Sequence

import numpy as np

from fidsurv._core.runtime.seeds import N_STREAMS
from fidsurv._core.runtime.threads import Progress, run_tasks
from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility.designs import Design
from fidsurv._methods.possibility.kernels import Constraint, Refit
from fidsurv._methods.possibility.likelihood import SampleLikelihood

_UNITS_PER_BLOCK = 100_000


class SampleReplicates:
    """Data sets of the observed size and design."""

    def __init__(self, likelihood: SampleLikelihood, design: Design, size: int, seed: int) -> None:
        self.likelihood, self.size, self._design, self._seed = likelihood, size, design, seed
        self.n_jobs: int | None = None
        self.progress = Progress()

    def root_deviances(
        self, a: Array, b: Array, nulls: Sequence[Constraint] | None = None, direction: float = 0.0
    ) -> Array:
        """The sorted root deviances of each point within its own replicates, as (point, replicate).

        With `nulls`, it is the root deviance of the best point that meets each constraint. With a
        `direction` of 1 or -1, a root deviance is negative unless the likelihood rises that way off
        the constraint.
        """
        likelihood, losses = self.likelihood, np.empty((len(a), self.size))
        block = max(1, min(-(-self.size // N_STREAMS), _UNITS_PER_BLOCK // self._design.size))
        family, model = likelihood.sample.family, likelihood.constraint

        def task(start: int) -> Iterator[int]:
            rows = slice(start, min(start + block, self.size))
            # The numbers are made afresh for each batch of points, which keeps memory small.
            rng = np.random.Generator(np.random.SFC64([self._seed, start]))
            simulate = self._design.draw(rng, rows.stop - start)
            for k in range(len(a)):
                null = model if nulls is None else _standardised(nulls[k], a[k], b[k])
                simulate(
                    a[k],
                    b[k],
                    Refit(family, model, null, nulls is not None, direction),
                    losses[k, rows],
                )
                yield rows.stop - start

        self.progress.total += losses.size
        run_tasks([task(start) for start in range(0, self.size, block)], self.n_jobs, self.progress)
        losses.sort(axis=1)
        return np.copysign(np.sqrt(2 * np.abs(losses)), losses)


def _standardised(constraint: Constraint, a: float, b: float) -> Constraint:
    """The constraint for data measured as a y - b."""
    curve_a = constraint.curve_a / a
    return Constraint(constraint.kind, curve_a, constraint.curve_b - curve_a * b)


def share_at_least(roots: Array, observed: Array) -> Array:
    """For sorted simulated root deviances, the share at or beyond each observed one."""
    return 1 - roots.searchsorted(observed) / len(roots)
