"""What every fiducial sampler yields: a lower bound, an upper bound and a curve between them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fidsurv._core.classical.npmle import Steps
from fidsurv._core.runtime.types import Array

# Each kind of draw of F, and the kind of draw of S = 1 - F that it gives.
OPPOSITE = {"interpolated": "interpolated", "lower": "upper", "upper": "lower"}


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of a distribution function F, one in each row of `values`.

    At knot k the bounds and the curve are in columns `lower[k]`, `upper[k]` and `curve[k]`;
    equal values share a column. Between knots the lower bound keeps its last value, the upper
    bound has its next value, and the curve is linear. Beyond the knots the curve is held.

    Attributes
    ----------
    scale : str
        What `values` hold: "probability" (F), "hazard" (-log(1 - F)) or "log" (log F).
    origin : float
        Where the axis starts: 0 or -inf.
    first, last : float
        The follow-up. Outside it only the bounds are evidence.
    thinned : bool
        Whether the knots are a subset of the times in the data.
    centre : tuple of str
        The kinds of draw whose pooled median is the estimate.
    estimate : Steps or None
        A classical estimate that takes the median's place. It is not saved.
    """

    knots: Array
    values: Array
    lower: Array
    upper: Array
    curve: Array
    scale: str
    origin: float
    first: float
    last: float
    thinned: bool = False
    centre: tuple[str, ...] = ("interpolated",)
    estimate: Steps | None = field(default=None, kw_only=True)

    @property
    def n_samples(self) -> int:
        """The number of draws."""
        return len(self.values)

    def to_probability(self, values: Array) -> Array:
        """Map stored values to F."""
        values = values.astype(float)
        with np.errstate(under="ignore"):
            if self.scale == "hazard":
                return -np.expm1(-values)
            return np.exp(values) if self.scale == "log" else values

    def from_probability(self, probability: float) -> float:
        """Map F to the stored scale."""
        with np.errstate(divide="ignore"):
            if self.scale == "hazard":
                return float(-np.log1p(-probability))
            return float(np.log(probability)) if self.scale == "log" else probability

    def columns(self, kind: str) -> Array:
        """The column of each knot."""
        return {"lower": self.lower, "upper": self.upper, "interpolated": self.curve}[kind]

    def locate(self, times: Array, kind: str) -> tuple[Array, Array, Array]:
        """For each time: two columns, and how far to go from the first to the second.

        A lower bound's first knot must be 0, and an upper bound's last knot 1.
        """
        knots = self.knots
        columns = self.columns(kind)
        if kind == "upper":
            column = columns[np.minimum(knots.searchsorted(times), len(knots) - 1)]
            return column, column, np.zeros(len(times))
        times = np.clip(times, knots[0], knots[-1])
        before = knots.searchsorted(times, side="right") - 1
        if kind == "lower":
            return columns[before], columns[before], np.zeros(len(times))
        after = np.minimum(before + 1, len(knots) - 1)
        width = np.where(after > before, knots[after] - knots[before], 1.0)
        return columns[before], columns[after], (times - knots[before]) / width

    def stored(self, left: Array, right: Array, share: Array) -> Array:
        """The stored values at located points, as (point, draw)."""
        by_column = self.values.T
        is_quick = by_column.flags.c_contiguous
        out = by_column[left] if is_quick else self.values.take(left, 1).T.copy()
        if len(between := np.flatnonzero(share)):
            low = out[between].astype(float)
            out[between] = low + share[between, None] * (by_column[right[between]] - low)
        return out

    def at(self, times: Array, kind: str) -> Array:
        """F at each time, as (time, draw)."""
        return self.to_probability(self.stored(*self.locate(times, kind)))


class Layout(NamedTuple):
    """The first fields of `Draws`."""

    knots: Array
    values: Array
    lower: Array
    upper: Array
    curve: Array


def side_by_side(knots: Array, parts: Array) -> Layout:
    """From values as (draw, kind, knot), for the lower bound, the upper bound and the curve."""
    columns = np.arange(3 * len(knots)).reshape(3, -1)
    return Layout(knots, parts.reshape(len(parts), columns.size), *columns)
