"""Independent fiducial draws of one cause's cumulative incidence.

The chance S of being free of every cause is shared, by a flat Dirichlet law, among those at risk
and one subject more. A failure hands its share to its cause, which gives the lower bound. The
upper bound adds the share of the extra subject.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime import elementary
from fidsurv._core.runtime.independent import Batch, column
from fidsurv._core.runtime.jit import helper, kernel
from fidsurv._core.runtime.streams import fill_exponentials, new_stream
from fidsurv._core.runtime.types import Array

LOWER, UPPER_BEFORE, UPPER, CURVE_BEFORE, CURVE = range(5)
# The columns before those of the steps hold 0, and the upper bound after follow-up.
NONE, AFTER_ALL, N_LEADING = range(3)


class Steps(NamedTuple):
    """The counts at each time. Under delayed entry the upper bound is raised by `stretch`, for
    the part of each wait that some of those at risk missed."""

    at_risk: Array
    of_interest: Array
    others: Array
    stretch: Array


def draw_incidence(steps: Steps, rng: Generator, batch: Batch) -> None:
    """Make a batch of draws: the leading columns, and five more for each step.

    Each step splits a share twice: as the risk set changes, and as subjects fail. Where one
    subject splits off, the kernel draws the part that stays. Other parts are drawn here.
    """
    at_risk, mine, theirs, _ = steps
    size = batch.stop - batch.start
    staying = np.maximum(at_risk - mine - theirs, 0)
    present = np.r_[0, staying[:-1]]
    is_single = (mine + theirs == 1) & (mine * theirs == 0)
    changes = np.where(at_risk > present, present + 1, at_risk), np.abs(at_risk - present)
    shapes = np.array([[*changes, 0 * mine], [staying, mine, theirs]]).transpose(2, 0, 1)
    plain_failures = (is_single & (staying > 0)) | (mine + theirs == 0)
    is_plain = np.c_[np.isin(changes[1], (0, 1)), plain_failures]
    parts = rng.standard_gamma(shapes[~is_plain][..., None], ((~is_plain).sum(), 3, size))
    parts /= np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
    rows = np.where(is_plain, -1, np.cumsum(~is_plain).reshape(-1, 2) - 1)
    stream = new_stream(rng)
    high = rng.random(size) < 0.5
    _draw(stream, steps, shapes[:, :, 0].copy(), rows, parts, high, np.empty((6, size)), batch)


@kernel
def _draw(
    stream: np.uint64,
    steps: Steps,
    stay: Array,
    rows: Array,
    parts: Array,
    high: Array,
    work: Array,
    batch: Batch,
) -> None:
    # S is the share of the `extra` subject plus that `held` by those present.
    extra = work[0]
    held = work[1]
    lower = work[2]
    upper = work[3]
    kept = work[4]
    gone = work[5]
    for d in range(len(extra)):
        extra[d] = 1.0
        held[d] = 0.0
        lower[d] = 0.0
        upper[d] = 0.0
    for j in range(len(steps.at_risk)):
        at_risk = steps.at_risk[j]
        mine = steps.of_interest[j]
        stretch = steps.stretch[j]
        present = stay[j - 1, 1] if j else 0.0
        here = N_LEADING + 5 * j
        if at_risk != present:
            stream = _split(stream, stay[j, 0], parts, rows[j, 0], kept, gone)
        if at_risk > present:
            for d in range(len(extra)):
                extra[d], held[d] = extra[d] * kept[d], held[d] + extra[d] * (1 - kept[d])
        elif at_risk < present:
            for d in range(len(extra)):
                growth = (extra[d] + held[d]) / max(extra[d] + held[d] * kept[d], 1e-300)
                extra[d], held[d] = extra[d] * growth, held[d] * kept[d] * growth
        _write(upper, extra, held, stretch, column(batch, here + UPPER_BEFORE))
        if stay[j, 1] < at_risk:
            stream = _split(stream, stay[j, 1], parts, rows[j, 1], kept, gone)
            for d in range(len(extra)):
                rise, held[d] = held[d] * gone[d] * (mine > 0), held[d] * kept[d]
                lower[d], upper[d] = lower[d] + rise, upper[d] + rise * stretch
        _write(lower, extra, held, 0.0, column(batch, here + LOWER))
        _write(upper, extra, held, 1.0 if mine > 0 else stretch, column(batch, here + UPPER))
    none = column(batch, NONE)
    after_all = column(batch, AFTER_ALL)
    for d in range(len(extra)):
        none[d], after_all[d] = 0.0, min(upper[d] + extra[d] + held[d], 1.0)
    # Entrants lower the extra share, and a bound must not fall over time. The curve follows one
    # bound or the other: the mid-p rule.
    later = AFTER_ALL
    for here in range(len(batch.values) - 5, N_LEADING - 1, -5):
        earlier = here - 5 + LOWER if here > N_LEADING else NONE
        _follow(batch, later, here + UPPER, here + LOWER, here + CURVE, high)
        later = here + UPPER_BEFORE
        _follow(batch, here + UPPER, later, earlier, here + CURVE_BEFORE, high)


@helper
def _split(
    stream: np.uint64, stay: float, parts: Array, row: int, kept: Array, gone: Array
) -> np.uint64:
    """The part that stays, and the next part. Without a row of `parts` it is Beta(`stay`, 1)."""
    if row >= 0:
        for d in range(len(kept)):
            kept[d], gone[d] = parts[row, 0, d], parts[row, 1, d]
        return stream
    stream = fill_exponentials(stream, kept)
    scale = -1 / stay
    for d in range(len(kept)):
        kept[d] = elementary.exp(max(kept[d] * scale, -700.0))
        gone[d] = 1 - kept[d]
    return stream


@helper
def _write(base: Array, extra: Array, held: Array, stretch: float, out: Array) -> None:
    for d in range(len(out)):
        out[d] = min(base[d] + min(extra[d] * stretch, extra[d] + held[d]), 1.0)


@helper
def _follow(batch: Batch, later: int, above: int, below: int, between: int, high: Array) -> None:
    ceiling = column(batch, later)
    upper = column(batch, above)
    lower = column(batch, below)
    curve = column(batch, between)
    for d in range(len(curve)):
        upper[d] = top = min(upper[d], ceiling[d])
        bottom = lower[d]
        curve[d] = top if high[d] else bottom
