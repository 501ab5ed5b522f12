"""Simulate data sets at given parameters and refit them, always from the same random numbers."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.seeds import N_STREAMS
from fidsurv._core.runtime.threads import Progress, run_tasks
from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility.designs import counted_design, design_by_subject
from fidsurv._methods.possibility.kernels import Constraint, Refit
from fidsurv._methods.possibility.likelihood import SampleLikelihood

_UNITS_PER_BLOCK = 100_000
# The simulation fades out between these numbers of informative subjects. At the second, the
# signed root's bias is about 0.06, which is as large as the Monte Carlo error of a limit.
_FADE = (100, 200)


class SampleReplicates:
    """`size` root deviances at any point. The first `n_simulated` come from data sets of the
    observed design, and the others are even quantiles of the large-sample law.

    `stopped` lists the rows if the test ended at a count.
    """

    def __init__(
        self,
        likelihood: SampleLikelihood,
        data: Observations,
        stopped: list[Array],
        size: int,
        seed: int,
    ) -> None:
        self.likelihood = likelihood
        self.size = size
        self._seed = seed
        failed = np.isfinite(data.upper)
        survived = data.lower > data.entry_times
        self.n_informative = float(min(data.weights @ failed, data.weights @ survived))
        self._design = counted_design(likelihood, data)
        if self._design:  # a few large counts cost little, and one of them may be sparse
            self.n_informative = min(self.n_informative, self._design.size)
        self.n_simulated = round(size * np.interp(self.n_informative, _FADE, (1, 0)))
        if self.n_simulated and not self._design:
            self._design = design_by_subject(likelihood, data, stopped)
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
        count = self.size - self.n_simulated
        levels = (np.arange(count) + 0.5) / count
        if direction:
            known = special.ndtri(levels)
        elif nulls is None and self.likelihood.family.has_shape:
            known = np.sqrt(-2 * np.log1p(-levels))
        else:
            known = special.ndtri((1 + levels) / 2)
        losses = self._losses(a, b, nulls, direction)
        roots = np.copysign(np.sqrt(2 * np.abs(losses)), losses)
        return np.sort(np.c_[roots, np.tile(known, (len(a), 1))], axis=1)

    def _losses(
        self, a: Array, b: Array, nulls: Sequence[Constraint] | None, direction: float
    ) -> Array:
        likelihood = self.likelihood
        design = self._design
        size = self.n_simulated
        losses = np.empty((len(a), size))
        if design is None or size == 0:
            return losses
        block = max(1, min(-(-self.size // N_STREAMS), _UNITS_PER_BLOCK // design.size))
        family = likelihood.sample.family
        model = likelihood.constraint

        def task(start: int) -> Iterator[int]:
            rows = slice(start, min(start + block, size))
            # The numbers are made afresh for each batch of points, which keeps memory small.
            rng = np.random.Generator(np.random.SFC64([self._seed, start]))
            simulate = design.draw(rng, rows.stop - start)
            for k in range(len(a)):
                null = model if nulls is None else _standardised(nulls[k], a[k], b[k])
                refit = Refit(family, model, null, nulls is not None, direction)
                simulate(a[k], b[k], refit, losses[k, rows])
                yield rows.stop - start

        self.progress.total += losses.size
        run_tasks([task(start) for start in range(0, size, block)], self.n_jobs, self.progress)
        return losses


def _standardised(constraint: Constraint, a: float, b: float) -> Constraint:
    """The constraint for data measured as a y - b."""
    curve_a = constraint.curve_a / a
    return Constraint(constraint.kind, curve_a, constraint.curve_b - curve_a * b)


def share_at_least(roots: Array, observed: Array) -> Array:
    """For sorted simulated root deviances, the share at or beyond each observed one."""
    return 1 - roots.searchsorted(observed) / len(roots)
