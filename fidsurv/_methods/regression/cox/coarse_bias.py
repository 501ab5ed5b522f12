"""Correct Cox coefficients for the bias that wide intervals bring. See docs/regression.md.

The less the data fix the order of the events, the more freely the model chooses an order that
suits it, and the coefficients all come out too large by about one factor.
"""

import numpy as np
import pandas as pd
from scipy import stats

from fidsurv._core.classical.npmle import innermost_cells
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import StatisticalWarning

# All found by simulation, which did not go below ten subjects.
_PER_COEFFICIENT, _PER_STEP, _STEP_POWER = 3.0, 3.3, 5
_STEPS_PER_CUBE_ROOT = 2.4
_SPREAD_POWER = 2 / 3
_FEWEST_SUBJECTS = 10
_CONFOUNDED_SHARE = 0.04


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


def warn_of_confounded_inspections(data: Observations, x: Array, strata: Array) -> None:
    """Warn if subjects were seen once, at times that go with the covariates.

    The baseline then takes up some of their effect, and no factor corrects that.
    """
    if not (((data.lower <= data.origin) | np.isinf(data.upper)) & ~data.exact).all():
        return
    table = pd.DataFrame(np.c_[stats.rankdata(data.exit_times), x])
    sums = table.mul(data.weights, axis=0).groupby(strata).transform("sum")
    means = sums.div(pd.Series(data.weights).groupby(strata).transform("sum"), axis=0)
    centred = (table - means).to_numpy() * np.sqrt(data.weights)[:, None]
    ranks, basis = centred[:, 0], np.linalg.qr(centred[:, 1:])[0]
    explained = ((basis.T @ ranks) ** 2).sum() / max(ranks @ ranks, 1e-6)
    chance = stats.chi2.sf(explained * data.weights.sum(), x.shape[1])
    if explained > _CONFOUNDED_SHARE and chance < 0.001:
        warn(
            f"The covariates explain {explained:.0%} of the order of the inspection times. The "
            "baseline then takes up part of their effect, and the coefficients are biased: where "
            "they explained 40%, 95% intervals covered 70-85%. Stratify by those covariates, "
            "or use a parametric baseline.",
            StatisticalWarning,
        )


def _pairs(data: Observations, rows: Array) -> tuple[float, float]:
    """Among some rows, the pairs of subjects whose order is not known, and those whose order is."""
    (left, right), weights = (side[rows] for side in data.half_open), data.weights[rows]
    order, n = np.argsort(right), weights.sum()
    earlier = np.r_[0, np.cumsum(weights[order])][right[order].searchsorted(left, side="right")]
    return n * (n - 1) / 2 - earlier @ weights, earlier @ weights
