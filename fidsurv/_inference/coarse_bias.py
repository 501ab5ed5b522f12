"""Correct Cox coefficients for the bias that wide intervals bring. See docs/regression.md.

The less the data fix the order of the events, the more freely the model chooses an order that
suits it, and the coefficients all come out too large by about one factor.
"""

import numpy as np
import pandas as pd

from fidsurv._data.observations import Observations
from fidsurv._sampling.interval import innermost_cells
from fidsurv._typing import Array

# All found by simulation, which did not go below ten subjects.
_PER_COEFFICIENT, _PER_STEP, _STEP_POWER = 3.0, 3.3, 5
_STEPS_PER_CUBE_ROOT = 2.4
_SPREAD_POWER = 2 / 3
_FEWEST_SUBJECTS = 10


def inflation(data: Observations, strata: Array, n_terms: int) -> float:
    """The factor. It is 1 for right-censored data, and falls to 1 as subjects are added."""
    n, hidden, known, steps = data.weights.sum(), 0.0, 0.0, 0.0
    for rows in pd.Series(strata).groupby(strata).indices.values():
        stratum = data.take(rows)
        sharp = stratum.exact | np.isinf(stratum.upper)
        unordered, ordered = _pairs(stratum, np.ones(len(rows), bool))
        hidden, known = hidden + unordered - _pairs(stratum, sharp)[0], known + ordered
        cells = len(innermost_cells(stratum.intervals)[2])
        steps += min(cells, _STEPS_PER_CUBE_ROOT * np.cbrt(stratum.weights.sum()))
    if n < _FEWEST_SUBJECTS or hidden <= 0:
        return 1.0
    share = hidden / (hidden + known)
    return float(
        1 + (_PER_COEFFICIENT * n_terms * share + _PER_STEP * steps * share**_STEP_POWER) / n
    )


def deflated(draws: Array, factor: float) -> Array:
    """Divide the median of (draw, term) by the factor, and its spread by somewhat less."""
    centre = np.median(draws, axis=0)
    return draws if factor == 1 else centre / factor + (draws - centre) / factor**_SPREAD_POWER


def _pairs(data: Observations, rows: Array) -> tuple[float, float]:
    """Among some rows, the pairs of subjects whose order is not known, and those whose order is."""
    (left, right), weights = (side[rows] for side in data.half_open), data.weights[rows]
    order, n = np.argsort(right), weights.sum()
    earlier = np.r_[0, np.cumsum(weights[order])][right[order].searchsorted(left, side="right")]
    return n * (n - 1) / 2 - earlier @ weights, earlier @ weights
