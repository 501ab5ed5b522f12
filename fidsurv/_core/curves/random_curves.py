"""Random curves, such as one fit's F or the difference of two."""

from enum import Enum, auto
from typing import Protocol

import numpy as np

from fidsurv._core.curves.kinds import Pair
from fidsurv._core.data.instants import just_after, just_before
from fidsurv._core.runtime.types import Array

_EVEN_NODES = 65


class RandomCurve(Protocol):
    """What bands, tests and areas need. A `Kind` is one, and describes each member."""

    n_samples: int
    origin: float
    first: float
    last: float
    has_steps: bool
    inspections: Array | None

    @property
    def knots(self) -> Array: ...
    def central(self, times: Array) -> Array: ...
    def envelope(self, times: Array) -> Pair: ...
    def slack(self, times: Array) -> Pair: ...


class Pairing(Enum):
    """How the draws of two curves go together. Those of one regression are paired by draw, and
    may also rise with the same baseline."""

    INDEPENDENT = auto()
    BY_DRAW = auto()
    SAME_BASELINE = auto()


def paired(a: Array, b: Array, pairing: Pairing) -> Pair:
    """Two fits' draws in equal numbers, along the last axis; if independent, in opposite orders.

    Fits with the same seed share their random numbers stream by stream, and this always pairs
    draws from different streams.
    """
    if pairing is not Pairing.INDEPENDENT:
        # A kind of interval may pool several copies of the draws, end to end.
        count = np.lcm(a.shape[-1], b.shape[-1])
        return np.tile(a, count // a.shape[-1]), np.tile(b, count // b.shape[-1])
    count = max(a.shape[-1], b.shape[-1])
    a, b = (
        x if x.shape[-1] == count else x[..., np.arange(count) * x.shape[-1] // count]
        for x in (a, b)
    )
    return a, b[..., ::-1]


def nodes_within(knots: Array, start: float, end: float, steps: bool = False) -> Array:
    """Times that show the whole of a curve on [start, end]; with `steps`, both sides of knots."""
    nodes = np.r_[knots, np.linspace(start, end, _EVEN_NODES)]
    if steps:
        nodes = np.r_[nodes, just_before(knots), just_after(knots)]
    return np.unique(nodes[(nodes >= start) & (nodes <= end)])
