"""Follow rows through the steps of several causes' hazards, many rows at a time."""

from fidsurv._core.runtime import elementary
from fidsurv._core.runtime.jit import arithmetic, kernel
from fidsurv._core.runtime.types import Array


@kernel
def follow_rows(rates: Array, rises: Array, stops: Array, work: Array, out: Array) -> None:
    """Fill `out[:, k]` with each cause's incidence after the first `stops[k]` steps.

    `rates` are (cause, row), `rises` (cause, step), and `out` (cause, stop, row). The stops rise.
    `work` holds zeros, as (4, cause, row).
    """
    n_causes, n_rows = rates.shape
    incidences = work[0]
    chances = work[1]
    free = work[2, 0]
    shared = work[3, 0]
    for i in range(n_rows):
        free[i] = 1.0
    first = 0
    for k in range(len(stops)):
        for step in range(first, stops[k]):
            for i in range(n_rows):
                shared[i] = 0.0
            for cause in range(n_causes):
                rise = rises[cause, step]
                for i in range(n_rows if rise > 0 else 0):
                    chances[cause, i] = _chance_of_failing(rates[cause, i] * rise)
                    shared[i] += chances[cause, i]
            for i in range(n_rows):
                total = shared[i]
                # For an extreme row the chances of tied causes may pass 1, and are scaled to it.
                shared[i] = free[i] / max(total, 1.0)
                free[i] *= max(1 - total, 0.0) * (free[i] > 1e-200)
            for cause in range(n_causes):
                for i in range(n_rows if rises[cause, step] > 0 else 0):
                    incidences[cause, i] += chances[cause, i] * shared[i]
        first = stops[k]
        for cause in range(n_causes):
            for i in range(n_rows):
                out[cause, k, i] = incidences[cause, i]


@arithmetic
def _chance_of_failing(hazard: float) -> float:
    """1 - exp(-hazard). The series keeps the digits of a small one."""
    h = min(hazard, 700.0)
    series = h * (1 - h * (1 / 2 - h * (1 / 6 - h * (1 / 24))))
    return series if h < 1e-3 else 1 - elementary.exp(-h)
