"""The nonparametric maximum likelihood estimate of a distribution of rates."""

import warnings

import numpy as np
from scipy import special

from fidsurv._data.counts import Counts
from fidsurv._data.limits import check_limit
from fidsurv._inference.npmle import Steps
from fidsurv._typing import Array
from fidsurv._warn import warn
from fidsurv.exceptions import ConvergenceWarning

MAX_MATRIX_ENTRIES = 100_000_000
# The log-likelihood is certified to within this much for each unit, on the candidate rates.
_TOLERANCE = 1e-7
_MOST_RAW_RATES = 300
_MAX_STEPS = 200


def kiefer_wolfowitz(data: Counts, knots: Array) -> Steps:
    """Maximise the likelihood over masses at the knots and at the units' raw rates.

    Each Newton step is a quadratic programme on the few rates that hold mass or want it, so the
    size of what cvxpy solves does not grow with the number of units.
    """
    counts, sizes, weights = data.units
    raw = np.unique(counts / sizes)
    rates = np.union1d(knots, raw[:: 1 + len(raw) // _MOST_RAW_RATES])
    check_limit(
        "For npmle_, distinct units times candidate rates",
        len(counts) * len(rates),
        MAX_MATRIX_ENTRIES,
        "Fit a sample of the units, or round the exposures.",
    )
    likelihood, shares = _likelihood(data, rates), weights / weights.sum()
    mass = np.bincount(likelihood.argmax(axis=1), shares, len(rates))
    for _ in range(_MAX_STEPS):
        fitted = likelihood @ mass
        gain = (shares / fitted) @ likelihood
        if gain.max() - 1 < _TOLERANCE:
            break
        # An EM step first: it repairs units of tiny likelihood, which would stall Newton's.
        mass = _newton_step(likelihood, shares, mass * gain, gain)
    else:
        warn(
            f"The Kiefer-Wolfowitz estimate stopped within {gain.max() - 1:.1g} a unit of the "
            "largest log-likelihood. Only npmle_ is affected.",
            ConvergenceWarning,
        )
    held = mass > 0
    return Steps(rates[held], np.minimum(np.r_[0, np.cumsum(mass[held])], 1))


def _likelihood(data: Counts, rates: Array) -> Array:
    counts, sizes = data.units.counts[:, None], data.units.sizes[:, None]
    logs = special.xlogy(counts, rates)
    logs += special.xlog1py(sizes - counts, -rates) if data.family == "binomial" else -sizes * rates
    logs -= logs.max(axis=1, keepdims=True)
    return np.exp(np.maximum(logs, -300, out=logs), out=logs)


def _newton_step(likelihood: Array, shares: Array, mass: Array, gain: Array) -> Array:
    import cvxpy as cp  # slow to import

    peaks = (gain > 1) & (gain >= np.r_[0, gain[:-1]]) & (gain >= np.r_[gain[1:], 0])
    active = np.flatnonzero((mass > 0) | peaks)
    fitted = likelihood @ mass
    # To second order, the log-likelihood is minus half the squared distance of the ratios from 2.
    ratios = likelihood[:, active] / fitted[:, None]
    root = np.sqrt(shares)
    triangle = np.asarray(np.linalg.qr(np.c_[ratios * root[:, None], root], mode="r"))
    matrix, target = triangle[:, :-1], triangle[:, -1]
    lengths = np.maximum(np.linalg.norm(matrix, axis=0), 1e-3)
    scaled = cp.Variable(len(active), nonneg=True)
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares((matrix / lengths) @ scaled - 2 * target)),
        [scaled @ (1 / lengths) == 1],
    )
    with warnings.catch_warnings():
        # The gain certifies the result, so an inexact step is no loss.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-14, tol_gap_rel=1e-14, tol_feas=1e-12)
    proposal = np.zeros(len(mass))
    proposal[active] = np.where(scaled.value > 1e-8, scaled.value / lengths, 0)
    step = proposal / proposal.sum() - mass
    change = likelihood @ step / fitted
    for length in 0.5 ** np.arange(20):
        if length * change.min() > -0.999 and shares @ np.log1p(length * change) > -1e-14:
            return np.maximum(mass + length * step, 0)
    return mass
