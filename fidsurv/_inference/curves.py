"""Random curves: one fit's F, or a fit's difference from another fit or a given curve."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from fidsurv._data.instants import just_after, just_before
from fidsurv._data.reference_curve import ReferenceCurve
from fidsurv._inference.pointwise import BOTH_BOUNDS, CURVE
from fidsurv._sampling.draws import OPPOSITE, Draws
from fidsurv._typing import Array

_EVEN_NODES = 65


class RandomCurve(Protocol):
    """Draws of a curve and of its two bounds. `Draws` is one."""

    @property
    def knots(self) -> Array: ...
    @property
    def n_samples(self) -> int: ...
    @property
    def origin(self) -> float: ...
    @property
    def first(self) -> float: ...
    @property
    def last(self) -> float: ...
    @property
    def centre(self) -> tuple[str, ...]: ...
    def at(self, times: Array, kind: str) -> Array: ...


@dataclass(frozen=True, eq=False)
class Difference:
    """S_a - S_b, for independent fits."""

    a: Draws
    b: Draws
    centre = CURVE

    @cached_property
    def knots(self) -> Array:
        return np.union1d(self.a.knots, self.b.knots)

    @property
    def n_samples(self) -> int:
        return max(self.a.n_samples, self.b.n_samples)

    @property
    def first(self) -> float:
        return max(self.a.first, self.b.first)

    @property
    def last(self) -> float:
        return min(self.a.last, self.b.last)

    @property
    def origin(self) -> float:
        return min(self.a.origin, self.b.origin)

    def at(self, times: Array, kind: str) -> Array:
        """Pair the draws in opposite orders.

        Fits with the same seed share their random numbers stream by stream, and this always
        pairs draws from different streams.
        """
        f_a, f_b = self.a.at(times, OPPOSITE[kind]), self.b.at(times, kind)
        return self._stretched(f_b)[:, ::-1] - self._stretched(f_a)

    def _stretched(self, values: Array) -> Array:
        if values.shape[1] == self.n_samples:
            return values
        return values[:, np.arange(self.n_samples) * values.shape[1] // self.n_samples]


class Departure:
    """S - S_0, for a given curve S_0."""

    def __init__(self, draws: Draws, reference: ReferenceCurve) -> None:
        self._draws, self._survival = draws, reference.survival
        self.knots = np.union1d(draws.knots, reference.knots)
        self.n_samples, self.centre = draws.n_samples, draws.centre
        self.origin, self.first, self.last = draws.origin, draws.first, draws.last

    def at(self, times: Array, kind: str) -> Array:
        return (1 - self._survival(times))[:, None] - self._draws.at(times, OPPOSITE[kind])


def central_draws(curve: RandomCurve, times: Array) -> Array:
    """The draws whose median is the estimate, as (time, draw)."""
    return np.concatenate([curve.at(times, kind) for kind in curve.centre], axis=1)


def envelope(curve: RandomCurve, times: Array, method: str) -> tuple[Array, Array]:
    """The lowest and highest value that `method` allows each draw, as (time, draw)."""
    if method == "conservative":
        return curve.at(times, "lower"), curve.at(times, "upper")
    if method == "mixture":
        low = high = np.concatenate([curve.at(times, kind) for kind in BOTH_BOUNDS], axis=1)
    else:
        low = high = curve.at(times, "interpolated")
    outside = (times < curve.first) | (times > curve.last)
    if outside.any():
        copies = low.shape[1] // curve.n_samples
        high = high.copy()
        low[outside] = np.tile(curve.at(times[outside], "lower"), copies)
        high[outside] = np.tile(curve.at(times[outside], "upper"), copies)
    return low, high


def nodes_within(knots: Array, start: float, end: float, steps: bool = False) -> Array:
    """Times that show the whole of a curve on [start, end]; with `steps`, both sides of knots."""
    nodes = np.r_[knots, np.linspace(start, end, _EVEN_NODES)]
    if steps:
        nodes = np.r_[nodes, just_before(knots), just_after(knots)]
    return np.unique(nodes[(nodes >= start) & (nodes <= end)])
