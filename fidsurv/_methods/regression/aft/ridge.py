"""The outline of one life's mu and sigma after late entry, in sections at known values of sigma.

The data may then fix little but one hazard, and the region is a thin, curved ridge. The limits of
its quantiles touch only its convex hull, and miss the extremes of survival given the entry.
"""

import numpy as np
from scipy import optimize

from fidsurv._core.likelihood.profile import Quantities
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.aft.model import INFINITE_LOG, LifeModel

# A ridge that runs on to a = 1 / sigma = 0 is followed to this share of a or of its standard error.
_LEAST_SHARE = 0.01
# One that runs on the other way is followed for this many doublings of the step.
_MOST_DOUBLINGS = 10
# A section's ends and their calibrated roots are found in turn, until the roots are this steady.
_ROOT_TOLERANCE, _MOST_ROUNDS = 0.01, 6


def outline_by_sections(
    fit: LifeModel, x: Array, angles: Array, z: Array, roots: Array
) -> tuple[Array, Array]:
    """mu and sigma at both ends of each section, for the row of terms `x`.

    `roots` is (z, side): the calibrated roots at the upper and the lower limit of mu + sigma z.
    Sigma grows with z at the upper limit. The sections are spaced as the sines of the `angles`.
    """
    # The ridge is followed in the shape, 1 / sigma, which may reach 0.
    estimate = 1 / float(fit.sigmas(fit.profile().point))
    sizes = np.abs(roots)
    least = _end_of_ridge(fit, estimate, -1, max(sizes[-1, 0], sizes[0, 1]))
    most = _end_of_ridge(fit, estimate, 1, max(sizes[0, 0], sizes[-1, 1]))
    reaches = np.where(angles > 0, estimate - least, most - estimate)
    sigmas = 1 / (estimate - np.sin(angles) * reaches)
    guesses = np.c_[sizes[:, 0], sizes[::-1, 1]]
    mu = [_section(fit, x, *each, z, sizes) for each in zip(sigmas, guesses, strict=True)]
    finite_mu = np.nan_to_num(np.ravel(mu), posinf=INFINITE_LOG, neginf=-INFINITE_LOG)
    return finite_mu, sigmas.repeat(2)


def _section(
    fit: LifeModel, x: Array, sigma: float, allowed: Array, z: Array, sizes: Array
) -> Array:
    """The two ends of mu at this sigma. Each has the root of the quantile that touches there."""
    known = fit.with_sigma(sigma)
    spent = _root_deviance(fit, known)
    centres = known.log_quantiles(np.repeat(x, 2, axis=0), np.zeros(2))
    # A level without events has no upper end, and a search for one would stall in rounding.
    is_open = known.profile().open_sides(centres)
    for _ in range(_MOST_ROUNDS):
        # Holding sigma has used some of the deviance, and mu gets the rest.
        left = np.sqrt(np.maximum(allowed**2 - spent**2, 0))
        mu, points = known.profile().values_at(centres, left * [-1, 1], is_open)
        upper, lower = (_outward_slope(fit, x, known, point) for point in points)
        root_at_upper = np.interp(upper, z, sizes[:, 0])
        root_at_lower = np.interp(-lower, z, sizes[:, 1])
        wanted = np.array([root_at_upper, root_at_lower])
        if not np.abs(wanted - allowed).max() > _ROOT_TOLERANCE:
            break
        allowed = wanted
    return mu


@np.errstate(all="ignore")
def _outward_slope(fit: LifeModel, x: Array, known: LifeModel, point: Array) -> float:
    """How fast the likelihood falls with sigma, over how fast it changes with mu."""
    coefficients = point[: len(fit.terms)]
    heights = known.likelihood().heights(point).ravel()
    whole = np.r_[coefficients, heights]
    expansion = fit.likelihood().expand(whole[None], np.zeros(1, int))
    # The quantiles at z = 0 and 1 are mu and mu + sigma.
    quantiles = fit.log_quantiles(np.repeat(x, 2, axis=0), np.r_[0.0, 1])
    of_mu, of_sum = quantiles.gradients(whole)
    of_sigma = of_sum - of_mu
    by_mu, by_sigma = np.linalg.lstsq(np.c_[of_mu, of_sigma], expansion.gradient[0])[0]
    return float(-by_sigma / np.abs(by_mu))


def _root_deviance(fit: LifeModel, known: LifeModel) -> float:
    return float(np.sqrt(2 * max(fit.log_likelihood() - known.log_likelihood(), 0)))


def _end_of_ridge(fit: LifeModel, estimate: float, direction: int, root: float) -> float:
    """The a on one side of the estimate at which its profile has lost that root deviance."""
    slopes = fit.inverse_sigma()[None, :-1]
    error = fit.profile().scales(Quantities.linear(slopes, slopes.shape[1]))[0][0]
    floor = _LEAST_SHARE * min(estimate, error)

    def excess(a: float) -> float:
        return _root_deviance(fit, fit.with_sigma(1 / a)) - root

    near = estimate
    step = min(root * error, estimate)
    for _ in range(_MOST_DOUBLINGS):
        far = max(near + direction * step, floor)
        if excess(far) > 0:
            return optimize.brentq(excess, near, far, xtol=1e-3 * abs(far - near))
        near = far
        step = 2 * step
        if far == floor:
            break
    return near
