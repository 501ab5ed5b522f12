"""Fill an array with independent draws, on threads."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.jit import inlined
from fidsurv._core.runtime.limits import check_stored_values
from fidsurv._core.runtime.seeds import Settings, spawn_generators
from fidsurv._core.runtime.threads import Progress, run_tasks
from fidsurv._core.runtime.types import Array

# Draws pass each step together. They share its branches, and their arithmetic vectorises.
_BATCH = 512
# A batch with multipliers holds many sums for each draw, and would take too much memory.
WEIGHTED_BATCH = 64


class Batch(NamedTuple):
    """Draws from `start` to `stop`, among `values` that are (column, draw)."""

    values: Array
    start: int
    stop: int

    @property
    def own(self) -> Array:
        """Just those draws."""
        return self.values[:, self.start : self.stop]


@inlined
def column(batch: Batch, number: int) -> Array:
    """One value of each of a batch's draws."""
    return batch.values[number, batch.start : batch.stop]


def draw_in_batches(
    fill: Callable[[Generator, Batch], None], n_columns: int, settings: Settings, size: int = _BATCH
) -> Array:
    """A draw in each row. They lie in memory column by column, which is how limits read them."""
    check_stored_values(settings.n_samples, n_columns)
    values = np.empty((n_columns, settings.n_samples), np.float32)

    def task(rng: Generator, start: int, stop: int) -> Iterator[int]:
        for first in range(start, stop, size):
            batch = Batch(values, first, min(first + size, stop))
            fill(rng, batch)
            yield batch.stop - first

    generators = spawn_generators(settings.random_state)
    edges = [settings.n_samples * k // len(generators) for k in range(len(generators) + 1)]
    with Progress(settings.progress, "draws", settings.n_samples) as progress:
        run_tasks(list(map(task, generators, edges, edges[1:])), settings.n_jobs, progress)
    return values.T
