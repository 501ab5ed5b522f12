"""Choose the smoothest curve between the bounds of each draw."""

import threading
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from fidsurv._core.curves import taut_string
from fidsurv._core.curves.taut_string import Tube
from fidsurv._core.data.instants import just_after, just_before, touches_previous
from fidsurv._core.runtime.seeds import Settings
from fidsurv._core.runtime.threads import Progress, chunks, run_tasks
from fidsurv._core.runtime.types import Array

_SOLVER_TOLERANCE = 1e-4
_CLARABEL = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13) | {
    # At the solver's defaults for these two, it stalls on about one ordinary draw in 300.
    "max_step_fraction": 0.8,
    "static_regularization_constant": 1e-12,
}
_CVXPY_LOCK = threading.Lock()  # cvxpy is not thread-safe
_USE_THE_STRING = (
    "solver='cvxpy' gave {}, as it may when the gaps between times differ by many orders of "
    "magnitude. Use solver='taut-string', which solves the same programme exactly."
)


def with_outer_knots(knots: Array) -> Array:
    """Add a knot beyond each end, to carry the bounds that hold out there."""
    return np.r_[just_before(knots[0]), knots, just_after(knots[-1])]


def add_curves(
    values: Array,
    knots: Array,
    lower: Array,
    upper: Array,
    pins: Array,
    generators: Sequence[Generator],
    settings: Settings,
    solver: str = "taut-string",
) -> Array:
    """Fill the last columns of each draw with its curve, and return the column of each knot.

    `pins` has no entries for the two outer knots, to which the curve is held.
    """
    inner = knots[1:-1]
    low = lower[1:-1].astype(np.uint32)
    high = upper[1:-1].astype(np.uint32)
    tube = Tube(inner, low, high, pins.astype(np.uint8), touches_previous(inner))
    n_knots = len(pins)
    first_column = values.shape[1] - n_knots

    def pull_strings(rng: Generator, block: Array) -> Iterator[int]:
        for rows in chunks(len(block), 30 * n_knots):
            taut_string.interpolate(rng, tube, block[rows])
            yield rows.stop - rows.start

    def solve_programmes(rng: Generator, block: Array) -> Iterator[int]:
        for row in block:
            floor, ceiling, string = taut_string.interpolate(rng, tube, row[None])
            curve = smoothest_by_cvxpy(tube.knots, floor, ceiling)
            # The solver can also report success on a programme too ill-scaled for it.
            if not np.abs(curve - string).max() < _SOLVER_TOLERANCE:
                raise ValueError(_USE_THE_STRING.format("an inaccurate curve"))
            row[first_column:] = curve
            yield 1

    task = solve_programmes if solver == "cvxpy" else pull_strings
    n_jobs = 1 if solver == "cvxpy" else settings.n_jobs
    blocks = np.array_split(values, len(generators))
    tasks = list(map(task, generators, blocks))
    with Progress(settings.progress, "curves", len(values)) as progress:
        run_tasks(tasks, n_jobs, progress)
    curve = first_column + np.r_[0, np.arange(n_knots), n_knots - 1]
    if upper[0] == lower[0]:  # the axis starts here
        curve[0] = lower[0]
    return curve


def smoothest_by_cvxpy(knots: Array, floor: Array, ceiling: Array) -> Array:
    """Minimise the sum of squared steps, each divided by its time gap, between the bounds."""
    import cvxpy as cp  # slow to import

    # A jump is pinned on both sides and costs nothing. Any other pair of touching knots is one.
    touching = touches_previous(knots)
    jump = touching & (floor > np.roll(ceiling, 1))
    distinct = ~touching | jump
    low = floor[distinct]
    high = ceiling[distinct]
    free = low < high
    curve = low.copy()
    if free.any():
        gaps = np.diff(knots[distinct]) / (knots[-1] - knots[0])
        steps = np.flatnonzero(free[1:] | free[:-1])
        with _CVXPY_LOCK, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the caller checks
            y = cp.Variable(len(low))
            roughness = cp.sum_squares(cp.multiply(gaps[steps] ** -0.5, y[steps + 1] - y[steps]))
            bounds = [y[free] >= low[free], y[free] <= high[free], y[~free] == low[~free]]
            problem = cp.Problem(cp.Minimize(roughness), bounds)
            try:
                problem.solve(cp.CLARABEL, **_CLARABEL)
            except (cp.SolverError, ValueError) as error:
                raise ValueError(_USE_THE_STRING.format("an error")) from error
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise ValueError(_USE_THE_STRING.format(f"the status {problem.status!r}"))
        curve = np.maximum.accumulate(np.clip(y.value, low, high))
    return curve[np.cumsum(distinct) - 1]
