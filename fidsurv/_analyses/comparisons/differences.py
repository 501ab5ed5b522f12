"""A fit's difference from another fit, or from a given curve."""

import numpy as np

from fidsurv._analyses.comparisons.reference_curve import ReferenceCurve
from fidsurv._core.curves import pointwise
from fidsurv._core.curves.effects import along_baseline, combine
from fidsurv._core.curves.kinds import Kind, Pair, hull
from fidsurv._core.curves.random_curves import Pairing, paired
from fidsurv._core.runtime.types import Array


class Difference:
    """S_a - S_b.

    If they share no follow-up but are `bridged`, it is taken over the gap, where their bounds
    still say which has risen.
    """

    def __init__(self, a: Kind, b: Kind, bridged: bool, pairing: Pairing) -> None:
        self.a = a
        self.b = b
        self.pairing = pairing
        self.knots = np.union1d(a.knots, b.knots)
        self.n_samples = max(a.n_samples, b.n_samples)
        self.origin = min(a.origin, b.origin)
        self.first = max(a.first, b.first)
        self.last = min(a.last, b.last)
        if bridged and self.first > self.last:
            self.first, self.last = self.last, self.first
        self.first_seen = min(a.first_seen, b.first_seen)
        self.has_steps = a.has_steps or b.has_steps
        seen = [kind.inspections for kind in (a, b) if kind.inspections is not None]
        self.inspections = np.unique(np.concatenate(seen)) if seen else None

    def central(self, times: Array) -> Array:
        f_a, f_b = paired(self.a.curves(times), self.b.curves(times), self.pairing)
        return f_b - f_a

    def envelope(self, times: Array) -> Pair:
        a = self.a.envelope(times)
        b = self.b.envelope(times)
        if self.pairing is Pairing.SAME_BASELINE:
            curves = self.b.curves(times), self.a.curves(times)
            return along_baseline(b, a, curves, False, times[:, None] > self.last)
        low, high = self._subtract(a, b)
        outside = (times < self.first) | (times > self.last)
        if outside.any():
            bounds = self._subtract(self.a.bounds(times[outside]), self.b.bounds(times[outside]))
            low[outside], high[outside] = hull((low[outside], high[outside]), bounds)
        return low, high

    def slack(self, times: Array) -> Pair:
        a_below, a_above = self.a.slack(times)
        b_below, b_above = self.b.slack(times)
        if self.pairing is not Pairing.SAME_BASELINE or self.inspections is None:
            return b_below + a_above, b_above + a_below
        f_a, f_b = (pointwise.estimate(x.draws, times, x.n_jobs) for x in (self.a, self.b))
        a = (f_a - a_below, f_a + a_above)
        b = (f_b - b_below, f_b + b_above)
        low, high = along_baseline(b, a, (f_b, f_a), False)
        return f_b - f_a - low, high - (f_b - f_a)

    def _subtract(self, a: Pair, b: Pair) -> Pair:
        """The envelope of F_b - F_a."""
        low, high = combine(a, b, False, self.pairing)
        return -high, -low


class Departure:
    """S - S_0, for a given curve S_0."""

    def __init__(self, kind: Kind, reference: ReferenceCurve) -> None:
        self.kind = kind
        self.reference = reference
        self.knots = np.union1d(kind.knots, reference.knots)
        self.n_samples = kind.n_samples
        self.origin = kind.origin
        self.first = kind.first
        self.last = kind.last
        self.first_seen = kind.first_seen
        self.has_steps = kind.has_steps
        self.inspections = kind.inspections

    def central(self, times: Array) -> Array:
        return self._given(times) - self.kind.central(times)

    def envelope(self, times: Array) -> Pair:
        low, high = self.kind.envelope(times)
        given = self._given(times)
        return given - high, given - low

    def slack(self, times: Array) -> Pair:
        below, above = self.kind.slack(times)
        return above, below

    def _given(self, times: Array) -> Array:
        return (1 - self.reference.survival(times))[:, None]
