"""The nonparametric maximum likelihood estimate of a distribution of rates."""

import numpy as np

from fidsurv._data.limits import check_limit
from fidsurv._inference.npmle import Steps
from fidsurv._kernels import mixing
from fidsurv._methods.deconvolution.data import Counts
from fidsurv._methods.deconvolution.likelihood import at_rates
from fidsurv._typing import Array
from fidsurv._warn import warn
from fidsurv.exceptions import ConvergenceWarning

MAX_MATRIX_ENTRIES = 100_000_000
# The log-likelihood is certified to within this much for each unit, on the candidate rates.
_TOLERANCE = 1e-8
_MOST_RAW_RATES = 300
_MAX_STEPS = 500


def kiefer_wolfowitz(data: Counts, knots: Array) -> Steps:
    """Maximise the likelihood over masses at the knots and at the units' raw rates."""
    counts, sizes, weights = data.units
    raw = np.unique(counts / sizes)
    rates = np.union1d(knots, raw[:: 1 + len(raw) // _MOST_RAW_RATES])
    check_limit(
        "For npmle_, distinct units times candidate rates",
        len(counts) * len(rates),
        MAX_MATRIX_ENTRIES,
        "Fit a sample of the units, or round the exposures.",
    )
    mass, _, shortfall = best_mixture(at_rates(data, rates), weights / weights.sum(), _TOLERANCE)
    if not shortfall < 10 * _TOLERANCE:
        warn(
            f"The Kiefer-Wolfowitz estimate stopped within {shortfall:.1g} a unit of the "
            "largest log-likelihood. Only npmle_ is affected.",
            ConvergenceWarning,
        )
    held = mass > 0
    return Steps(rates[held], np.minimum(np.r_[0, np.cumsum(mass[held])], 1))


def best_mixture(table: Array, shares: Array, tolerance: float) -> tuple[Array, float, float]:
    """The masses of the rows of `table`, their mean log-likelihood, and its shortfall."""
    mass, work = np.bincount(table.argmax(axis=0), shares, len(table)), mixing.work_for(table)
    for _ in range(_MAX_STEPS // 2):  # short calls, so that Ctrl-C is answered
        value, shortfall = mixing.maximise(table, shares, mass, tolerance, 2, work)
        if shortfall < tolerance:
            break
    return mass, value, shortfall
