"""Random curves: one fit's F, or a fit's difference from another fit or a given curve."""

from typing import Protocol

import numpy as np

from fidsurv._data.instants import just_after, just_before
from fidsurv._data.reference_curve import ReferenceCurve
from fidsurv._inference.kinds.published import Kind, Pair, hull
from fidsurv._typing import Array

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


class Difference:
    """S_a - S_b, for independent fits.

    If they share no follow-up but are `bridged`, it is taken over the gap, where their bounds
    still say which has risen.
    """

    def __init__(self, a: Kind, b: Kind, bridged: bool = False) -> None:
        self.a, self.b = a, b
        self.knots, self.n_samples = np.union1d(a.knots, b.knots), max(a.n_samples, b.n_samples)
        self.origin = min(a.origin, b.origin)
        self.first, self.last = max(a.first, b.first), min(a.last, b.last)
        if bridged and self.first > self.last:
            self.first, self.last = self.last, self.first
        self.has_steps = a.has_steps or b.has_steps
        seen = [kind.inspections for kind in (a, b) if kind.inspections is not None]
        self.inspections = np.unique(np.concatenate(seen)) if seen else None

    def central(self, times: Array) -> Array:
        f_a, f_b = paired(*(kind.draws.at(times, "interpolated") for kind in (self.a, self.b)))
        return f_b - f_a

    def envelope(self, times: Array) -> Pair:
        low, high = _subtract(self.a.envelope(times), self.b.envelope(times))
        outside = (times < self.first) | (times > self.last)
        if outside.any():
            bounds = _subtract(self.a.bounds(times[outside]), self.b.bounds(times[outside]))
            low[outside], high[outside] = hull((low[outside], high[outside]), bounds)
        return low, high

    def slack(self, times: Array) -> Pair:
        (a_below, a_above), (b_below, b_above) = self.a.slack(times), self.b.slack(times)
        return b_below + a_above, b_above + a_below


class Departure:
    """S - S_0, for a given curve S_0."""

    def __init__(self, kind: Kind, reference: ReferenceCurve) -> None:
        self.kind, self.reference = kind, reference
        self.knots, self.n_samples = np.union1d(kind.knots, reference.knots), kind.n_samples
        self.origin, self.first, self.last = kind.origin, kind.first, kind.last
        self.has_steps, self.inspections = kind.has_steps, kind.inspections

    def central(self, times: Array) -> Array:
        return self._given(times) - self.kind.central(times)

    def envelope(self, times: Array) -> Pair:
        (low, high), given = self.kind.envelope(times), self._given(times)
        return given - high, given - low

    def slack(self, times: Array) -> Pair:
        below, above = self.kind.slack(times)
        return above, below

    def _given(self, times: Array) -> Array:
        return (1 - self.reference.survival(times))[:, None]


def paired(a: Array, b: Array) -> Pair:
    """Two fits' draws in equal numbers, along the last axis, and in opposite orders.

    Fits with the same seed share their random numbers stream by stream, and this always pairs
    draws from different streams.
    """
    count = max(a.shape[-1], b.shape[-1])
    a, b = (
        x if x.shape[-1] == count else x[..., np.arange(count) * x.shape[-1] // count]
        for x in (a, b)
    )
    return a, b[..., ::-1]


def _subtract(a: Pair, b: Pair) -> Pair:
    """The envelope of F_b - F_a."""
    (a_low, b_high), (a_high, b_low) = paired(a[0], b[1]), paired(a[1], b[0])
    return b_low - a_high, b_high - a_low


def nodes_within(knots: Array, start: float, end: float, steps: bool = False) -> Array:
    """Times that show the whole of a curve on [start, end]; with `steps`, both sides of knots."""
    nodes = np.r_[knots, np.linspace(start, end, _EVEN_NODES)]
    if steps:
        nodes = np.r_[nodes, just_before(knots), just_after(knots)]
    return np.unique(nodes[(nodes >= start) & (nodes <= end)])
