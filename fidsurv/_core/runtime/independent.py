"""Fill an array with independent draws, on threads."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.limits import check_stored_values
from fidsurv._core.runtime.seeds import Settings, spawn_generators
from fidsurv._core.runtime.threads import Progress, chunks, run_tasks
from fidsurv._core.runtime.types import Array


def draw_rows(
    fill: Callable[[Generator, Array], None],
    n_columns: int,
    nanoseconds: float,
    settings: Settings,
    batch: int = 1,
) -> Array:
    """`fill(rng, rows)` makes a draw in each row, and takes about `nanoseconds` for one.

    If it draws a `batch` of rows at a time, it gets whole batches, so that chunks change nothing.
    """
    check_stored_values(settings.n_samples, n_columns)
    values = np.empty((settings.n_samples, n_columns), np.float32)

    def task(rng: Generator, block: Array) -> Iterator[int]:
        for rows in chunks(len(block), nanoseconds, batch):
            fill(rng, block[rows])
            yield rows.stop - rows.start

    generators = spawn_generators(settings.random_state)
    blocks = np.array_split(values, len(generators))
    with Progress(settings.progress, "fidsurv draws") as progress:
        progress.total = settings.n_samples
        run_tasks(list(map(task, generators, blocks)), settings.n_jobs, progress)
    return values
