"""Where each step's values lie in a draw, and the knots at which they hold."""

import numpy as np

from fidsurv._core.data.instants import just_after, just_before
from fidsurv._core.runtime.types import Array
from fidsurv._methods.right_censored.kernels import (
    AFTER,
    ARRIVAL,
    BEFORE,
    LANDING,
    RUN,
    SINGLE,
    TAKEN,
    TIED,
    Steps,
)

# The columns that hold no hazard, an infinite one, and the curve at the horizon.
_NONE, _CERTAIN, _TAIL = 0, 1, -1


def assign_columns(steps: Steps, is_weighted: bool) -> Array:
    """Give a column to each value that can differ from those before it."""
    kind = steps.kind
    deaths = steps.deaths
    dies = steps.deaths > 0
    fresh = np.empty((5, len(kind)), bool)
    fresh[BEFORE] = np.r_[True, steps.exposed[1:] != steps.surviving[:-1]]
    fresh[TAKEN] = dies & ((deaths != 1) | (kind == RUN) | steps.delayed_entry)
    fresh[AFTER] = dies
    fresh[ARRIVAL] = kind == TIED
    fresh[LANDING] = (kind != SINGLE) | (deaths != 1) | steps.plain_curve
    if is_weighted:
        fresh[[BEFORE, LANDING]] = True
        fresh[TAKEN] = dies
        fresh[ARRIVAL] |= kind == SINGLE
    columns = np.where(fresh, 1 + np.cumsum(fresh.T).reshape(-1, 5).T, 0)
    # The pending value passes through BEFORE and AFTER in turn.
    pending = np.maximum.accumulate(columns[[BEFORE, AFTER]].T.ravel()).reshape(-1, 2).T
    columns[BEFORE], columns[AFTER] = pending
    taken = np.where(fresh[TAKEN], columns[TAKEN], np.where(dies, columns[BEFORE], _NONE))
    columns[TAKEN] = np.maximum.accumulate(taken)
    columns[LANDING] = np.where(fresh[LANDING], columns[LANDING], columns[BEFORE])
    columns[ARRIVAL] = np.where(fresh[ARRIVAL], columns[ARRIVAL], columns[LANDING])
    return columns.astype(np.uint32)


def _both_sides(steps: Steps) -> tuple[Array, Array]:
    """The columns of the hazard's bounds and curve on reaching each step, and on leaving it."""
    columns = steps.columns.astype(np.int64)
    earlier = np.r_[_NONE, columns[TAKEN, :-1]]
    reaching = np.array([earlier, columns[BEFORE], columns[ARRIVAL]])
    return reaching, columns[[TAKEN, AFTER, LANDING]]


def interleave(times: Array, before: Array, at: Array, has_limit: Array) -> tuple[Array, Array]:
    """Put a knot just before each time that `has_limit`."""
    wanted = np.c_[has_limit, np.ones(len(times), bool)].ravel()
    knots = np.c_[just_before(times), times].ravel()[wanted]
    return knots, np.stack([before, at], axis=2).reshape(3, -1)[:, wanted]


def forward_knots(steps: Steps, times: Array, start: float, horizon: float) -> tuple[Array, Array]:
    """The knots, and the columns of the lower bound, the upper bound and the curve at each."""
    reaching, leaving = _both_sides(steps)
    has_limit = np.isin(steps.kind, (SINGLE, TIED)) & (times > start)
    knots, columns = interleave(times, reaching, leaving, has_limit)
    upper_at_start = columns[1, 0] if times[0] > start else _NONE
    head = np.array([[_NONE, _NONE], [_NONE, upper_at_start], [_NONE, _NONE]])
    tail = np.array([[leaving[0, -1]], [_CERTAIN], [_TAIL]])
    return np.r_[just_before(start), start, knots, horizon], np.c_[head, columns, tail]


def mirrored_knots(
    steps: Steps, times: Array, horizon: float, origin: float
) -> tuple[Array, Array]:
    """Going down the axis, a hazard of 0 is F = 1, and the two bounds change places."""
    reaching, leaving = (side[[1, 0, 2], ::-1] for side in _both_sides(steps))
    has_limit = np.isin(steps.kind, (SINGLE, TIED))[::-1]
    # A run has passed its last failure only just below that time.
    times = np.where((steps.kind == RUN) & (times > origin), just_before(times), times)[::-1]
    at_times = np.where(has_limit, reaching, leaving)
    knots, columns = interleave(times, leaving, at_times, has_limit & (times > origin))
    below = leaving[1, 0]
    head_knots = [horizon]
    head = [[_CERTAIN, below, _TAIL]]
    if origin == 0:
        head_knots = [float(just_before(0.0)), 0.0, horizon]
        head = [[_CERTAIN] * 3, [_CERTAIN, below, _CERTAIN], *head]
    tail = np.array([[columns[0, -1]], [_NONE], [columns[2, -1]]])
    return np.r_[head_knots, knots, just_after(times[-1])], np.c_[np.transpose(head), columns, tail]
