"""The log-likelihood of s, where the hazard against x is a row's rate times exp(s[k]) in piece k.

Time at risk contributes minus its cumulative hazard, an exact event its log hazard, and an event in
an interval log(1 - exp(-D)), where D is the rise of its cumulative hazard over the interval.
"""

import numpy as np

from fidsurv._core.data.observations import distinct
from fidsurv._core.runtime.types import Array
from fidsurv._methods.smooth_hazard.data import Exposures
from fidsurv._methods.smooth_hazard.pieces import MAX_LOG, N_PIECES, Pieces


class PiecewiseLikelihood:
    """An interval is part of one piece, some whole pieces, and part of another.

    Rows that share the two end pieces are summed as a group, so a row costs three terms and not one
    for each piece. No term is a difference of cumulative hazards, which a narrow interval would
    lose to rounding.
    """

    def __init__(self, rows: Exposures, pieces: Pieces) -> None:
        edges = pieces.edges
        exact = rows.lower == rows.upper
        x, lower, upper = (np.exp(pieces.u(t)) for t in (rows.times, rows.lower, rows.upper))
        exposed = np.cumsum(rows.at_risk * np.diff(x, prepend=0))
        self._exposure = np.diff(np.interp(edges, np.r_[0, x], np.r_[0, exposed]))
        first, last = (edges.searchsorted(ends, side="right") - 1 for ends in (lower, upper))
        self._events = np.bincount(last[exact], rows.weights[exact], N_PIECES)

        head = np.maximum(np.minimum(upper, edges[first + 1]) - lower, np.exp(-2 * MAX_LOG))
        tail = np.where(last > first, upper - edges[last], 0)
        groups, group = distinct((first * N_PIECES + last)[~exact])
        order = np.flatnonzero(~exact)[np.argsort(group.astype(np.int16), kind="stable")]
        self._sizes = np.bincount(group)
        self._weights = rows.weights[order]
        self._parts = np.array([head[order], np.ones(len(order)), tail[order]]) * rows.rates[order]
        first, last = np.divmod(groups, N_PIECES)
        between = pieces.lengths(edges[np.minimum(first + 1, last)], edges[last])
        # What each of the three parts multiplies, as (part, group, piece).
        self._basis = np.array([np.eye(N_PIECES)[first], between, np.eye(N_PIECES)[last]])

    def __call__(self, s: Array) -> tuple[float, Array, Array, Array]:
        """The value, the gradient, and the information as a matrix plus a diagonal.

        The matrix is positive semi-definite. The diagonal may have negative entries.
        """
        hazards = np.exp(s)
        parts = self._parts
        basis = self._basis * hazards
        starts = np.cumsum(self._sizes) - self._sizes
        rise = np.einsum("pr,pr->r", parts, basis.sum(axis=2).repeat(self._sizes, axis=1))
        chance = -np.expm1(-rise)
        value = self._events @ s - self._exposure @ hazards + self._weights @ np.log(chance)

        slopes = parts * (self._weights / np.expm1(rise))
        gained = np.tensordot(np.add.reduceat(slopes, starts, axis=1), basis)
        diagonal = self._exposure * hazards - gained
        slopes /= chance
        sums = np.array([np.add.reduceat(slopes * part, starts, axis=1) for part in parts])
        matrix = np.tensordot(basis, np.einsum("pqg,qgk->pgk", sums, basis), ([0, 1], [0, 1]))
        return float(value), self._events - diagonal, matrix, diagonal
