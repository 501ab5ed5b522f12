"""The random weights of a Bayesian bootstrap: one gamma multiplier for each unit in each draw."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fidsurv._core.runtime.streams import add_from_table, fill_from_table
from fidsurv._core.runtime.types import Array

# The law is held as the means of so many equally likely cells, which keeps 99.9% of its variance.
_CELLS = 4096
# A smaller multiplier would be lost in the rounding of running sums over the risk sets.
_SMALLEST = 1e-6


class Multipliers(NamedTuple):
    """They have mean 1. Whoever has the same seed and unit gets the same value in a draw."""

    seed: int
    variance: float = 1.0

    def of(self, units: Array, draws: range) -> Array:
        """As (unit, draw). A unit is a whole number, and may be repeated."""
        out = np.empty((len(units), len(draws)))
        seed = np.uint64(self.seed % 2**64)
        fill_from_table(seed, units.astype(np.int64), draws.start, _table(self.variance), out)
        return out

    def sums(self, weights: Any, units: Array, draws: range) -> Array:
        """``weights @ self.of(units, draws)`` for a sparse matrix, without holding the second."""
        matrix = weights.tocoo()
        keys = units[matrix.col].astype(np.int64)
        entries = matrix.row.astype(np.int64), keys, matrix.data.astype(float)
        out = np.zeros((matrix.shape[0], len(draws)))
        seed = np.uint64(self.seed % 2**64)
        add_from_table(seed, entries, draws.start, _table(self.variance), out)
        return out


@lru_cache(maxsize=16)
def _table(variance: float) -> Array:
    shape = 1 / variance
    edges = special.gammaincinv(shape, np.linspace(0, 1, _CELLS + 1))
    means = _CELLS * np.diff(special.gammainc(shape + 1, edges))
    return np.maximum(means, _SMALLEST)
