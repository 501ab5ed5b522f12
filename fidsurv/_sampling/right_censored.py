"""Fiducial draws for right-censored data (Cui and Hannig, 2019), and their mirror image."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy.special import digamma, polygamma

from fidsurv._data.instants import TINY, just_after, just_before
from fidsurv._data.limits import check_stored_values
from fidsurv._data.observations import Observations
from fidsurv._data.risk_sets import RiskSets, exposed, risk_sets
from fidsurv._kernels import right_censored as kernels
from fidsurv._kernels.right_censored import (
    AFTER,
    ARRIVAL,
    BEFORE,
    CENSORED,
    LANDING,
    RUN,
    SINGLE,
    TAKEN,
    TIED,
    Steps,
)
from fidsurv._sampling.draws import Draws
from fidsurv._sampling.knots import is_atom, is_discrete, thin_times
from fidsurv._sampling.seeds import spawn_generators
from fidsurv._sampling.settings import Settings
from fidsurv._sampling.threads import Progress, chunks, run_tasks
from fidsurv._typing import Array

# The columns that hold no hazard, an infinite one, and the curve at the horizon.
_NONE, _CERTAIN, _TAIL = 0, 1, -1
# The tail is a straight line, so a knot this many follow-ups away carries it.
_HORIZON_SPANS = 1e6


def sample_one_sided(data: Observations, settings: Settings) -> Draws:
    """Draw independent curves for right- or left-censored data."""
    risk = risk_sets(data)
    mirrored = data.censoring == "left"
    kept = thin_times(-risk.times if mirrored else risk.times, risk.deaths, risk.censored)
    times = risk.times[kept]
    start = times[0] if mirrored else 0.0 if data.entry is None else data.entry.min()
    if not mirrored:
        horizon = times[-1] + _HORIZON_SPANS * (times[-1] or 1.0)
    elif data.origin == 0:
        horizon = min(TINY, times[-1])
    else:
        horizon = times[-1] - _HORIZON_SPANS * (abs(start) + abs(times[-1]) or 1.0)
    # On discrete time, the wait for the first failure gets the mid-p rule that later waits have.
    opens = not mirrored and is_discrete(risk.deaths) and times[0] > just_after(start)
    times = np.r_[just_after(start), times] if opens else times
    steps = _make_steps(risk, kept, np.abs(times - start), abs(horizon - start), data)

    n_columns = int(steps.columns.max()) + 2
    check_stored_values(settings.n_samples, n_columns)
    values = np.empty((settings.n_samples, n_columns), np.float32)

    def task(rng: Generator, block: Array) -> Iterator[int]:
        for rows in chunks(len(block), 50 * len(times)):
            kernels.draw_curves(rng, steps, block[rows])
            yield rows.stop - rows.start

    generators = spawn_generators(settings.random_state)
    blocks = np.array_split(values, len(generators))
    with Progress(settings.progress, "fidsurv draws") as progress:
        progress.total = settings.n_samples
        tasks = [task(rng, block) for rng, block in zip(generators, blocks, strict=True)]
        run_tasks(tasks, settings.n_jobs, progress)

    if mirrored:
        knots, columns = _mirrored_knots(steps, times, horizon, data.origin)
        scale, first, last = "log", times[-1], start
    else:
        knots, columns = _forward_knots(steps, times, start, horizon)
        scale, first, last = "hazard", start, times[-1]
    # Where two knots coincide, the later one has the value at that time.
    unique = np.r_[knots[1:] > knots[:-1], True]
    lower, upper, curve = columns[:, unique] % n_columns
    thinned = len(kept) < len(risk.times)
    return Draws(
        knots[unique], values, lower, upper, curve, scale, data.origin, first, last, thinned
    )


def _make_steps(
    risk: RiskSets, kept: Array, elapsed: Array, horizon: float, data: Observations
) -> Steps:
    """One step for each kept time, which takes in the dropped times before it.

    An extra first time in `elapsed` becomes a jump without failures.
    """
    starts = np.r_[0, kept[:-1] + 1]
    deaths = np.add.reduceat(risk.deaths, starts)
    is_run = (kept > starts) & (deaths > 0)
    failures = np.r_[np.flatnonzero(risk.deaths), kept[-1]]
    counted = np.where(is_run, failures[failures.searchsorted(starts)], kept)
    at_risk, present = risk.at_risk[counted], exposed(data, risk)[counted]
    surviving = np.where(deaths > 0, np.maximum(risk.at_risk - risk.deaths, 0)[kept], present)

    shape, scale = np.zeros((2, len(kept)))
    if is_run.any():
        mean, variance = (np.add.reduceat(moment, starts)[is_run] for moment in _moments(risk))
        # The run's first failure is drawn exactly, and a gamma matches the moments of the rest.
        mean, variance = mean - 1 / at_risk[is_run], variance - at_risk[is_run] ** -2
        matched = (deaths[is_run] > 1) & (mean > 0) & (variance > 0)
        positions = np.flatnonzero(is_run)[matched]
        scale[positions] = variance[matched] / mean[matched]
        shape[positions] = mean[matched] / scale[positions]

    mirrored = data.censoring == "left"
    jumps = is_atom(risk.deaths)[kept] | ((elapsed[-len(kept) :] == 0) & (not mirrored))
    kind = np.select([deaths == 0, is_run, jumps], [CENSORED, RUN, TIED], SINGLE)
    if len(elapsed) > len(kept):
        kind, deaths, shape, scale = (
            np.r_[TIED, kind],
            *np.pad([deaths, shape, scale], ((0, 0), (1, 0))),
        )
        at_risk, surviving, present = (np.r_[present[0], x] for x in (at_risk, surviving, present))
    columns = _assign_columns(kind, deaths, present, surviving, data.entry is not None)
    return Steps(
        elapsed, kind.astype(np.uint8), deaths, at_risk, present, surviving, shape, scale,
        columns, float(horizon), data.entry is not None, mirrored,
    )  # fmt: skip


def _moments(risk: RiskSets) -> tuple[Array, Array]:
    """The mean and variance of -log Beta(K - d + 1, d) at each time."""
    mean = risk.deaths / np.maximum(risk.at_risk, TINY)
    variance = mean / np.maximum(risk.at_risk, TINY)
    other = np.flatnonzero((risk.deaths != 0) & (risk.deaths != 1))
    before, after = risk.at_risk[other] + 1, risk.at_risk[other] - risk.deaths[other] + 1
    mean[other] = digamma(before) - digamma(after)
    variance[other] = polygamma(1, after) - polygamma(1, before)
    return mean, variance


def _assign_columns(
    kind: Array, deaths: Array, present: Array, surviving: Array, delayed_entry: bool
) -> Array:
    """Give a column to each value that can differ from those before it."""
    dies = deaths > 0
    fresh = np.empty((5, len(kind)), bool)
    fresh[BEFORE] = np.r_[True, present[1:] != surviving[:-1]]
    fresh[TAKEN] = dies & ((deaths != 1) | (kind == RUN) | delayed_entry)
    fresh[AFTER] = dies
    fresh[ARRIVAL] = kind == TIED
    fresh[LANDING] = (kind != SINGLE) | (deaths != 1)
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


def _interleave(times: Array, before: Array, at: Array, has_limit: Array) -> tuple[Array, Array]:
    """Put a knot just before each time that `has_limit`."""
    wanted = np.c_[has_limit, np.ones(len(times), bool)].ravel()
    knots = np.c_[just_before(times), times].ravel()[wanted]
    return knots, np.stack([before, at], axis=2).reshape(3, -1)[:, wanted]


def _forward_knots(steps: Steps, times: Array, start: float, horizon: float) -> tuple[Array, Array]:
    reaching, leaving = _both_sides(steps)
    has_limit = np.isin(steps.kind, (SINGLE, TIED)) & (times > start)
    knots, columns = _interleave(times, reaching, leaving, has_limit)
    upper_at_start = columns[1, 0] if times[0] > start else _NONE
    head = np.array([[_NONE, _NONE], [_NONE, upper_at_start], [_NONE, _NONE]])
    tail = np.array([[leaving[0, -1]], [_CERTAIN], [_TAIL]])
    return np.r_[just_before(start), start, knots, horizon], np.c_[head, columns, tail]


def _mirrored_knots(
    steps: Steps, times: Array, horizon: float, origin: float
) -> tuple[Array, Array]:
    """Going down the axis, a hazard of 0 is F = 1, and the two bounds change places."""
    reaching, leaving = (side[[1, 0, 2], ::-1] for side in _both_sides(steps))
    has_limit = np.isin(steps.kind, (SINGLE, TIED))[::-1]
    # A run has passed its last failure only just below that time.
    times = np.where((steps.kind == RUN) & (times > origin), just_before(times), times)[::-1]
    knots, columns = _interleave(
        times, leaving, np.where(has_limit, reaching, leaving), has_limit & (times > origin)
    )
    below = leaving[1, 0]
    head_knots, head = [horizon], [[_CERTAIN, below, _TAIL]]
    if origin == 0:
        head_knots = [float(just_before(0.0)), 0.0, horizon]
        head = [[_CERTAIN] * 3, [_CERTAIN, below, _CERTAIN], *head]
    tail = np.array([[columns[0, -1]], [_NONE], [columns[2, -1]]])
    return np.r_[head_knots, knots, just_after(times[-1])], np.c_[np.transpose(head), columns, tail]
