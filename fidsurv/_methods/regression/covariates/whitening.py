"""Covariates that are centred and uncorrelated, so that their units and origins change nothing."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.covariates.formulas import NATURAL_SPLINE

_COLLINEAR = 1e-7


class Whitened(NamedTuple):
    """`x` is the covariates less their stratum's `means`, times `unmix`. So `unmix` also turns the
    coefficients of `x` into the user's. `penalty` is the user's ridge, for those of `x`."""

    x: Array
    means: Array
    unmix: Array
    penalty: Array

    def of(self, terms: Array, strata: Array) -> Array:
        """The `x` of other rows."""
        return (terms - self.means[strata]) @ self.unmix

    def terms(self, x: Array) -> Array:
        """Differences of `x`, on the scale of the user's terms."""
        return linalg.solve_triangular(self.unmix, x.T, trans="T", check_finite=False).T

    def coefficients(self, beta: Array) -> Array:
        """The user's coefficients, as those of `x`."""
        return linalg.solve_triangular(self.unmix, beta.T, check_finite=False).T


def _remedy_for(collinear: list[Any]) -> str:
    """A spline holds the straight line in its variable, and a plain one also holds a constant."""
    splines = [str(x) for x in collinear if str(x).startswith(("cr(", "cs(", "cc("))]
    if not splines:
        return "Leave one out."
    lines = [x for x in collinear if splines[0][3:].startswith((f"{x},", f"{x})"))]
    advice = [f"Leave `{x}` out: the spline holds it." for x in lines]
    if "constraints" not in splines[0]:
        advice.append(NATURAL_SPLINE)
    return " ".join(advice) or "Leave one out."


def whiten(terms: Array, names: list[Any], weights: Array, strata: Array, ridge: Array) -> Whitened:
    """Refuse a covariate that the strata and the earlier ones account for, unless a `ridge`, a
    penalty for each squared coefficient, tells them apart."""
    n, p = terms.shape
    total = weights.sum()
    sizes = np.bincount(strata, weights)
    if p == 0:
        no_means = np.empty((len(sizes), 0))
        return Whitened(terms, no_means, np.empty((0, 0)), np.empty((0, 0)))

    if len(sizes) == 1:
        means = (weights @ terms / total)[None]
        place = ""
    else:
        sums = [np.bincount(strata, weights * term) for term in terms.T]
        means = np.transpose(sums) / sizes[:, None]
        place = " within each stratum"
    centred = np.subtract(terms, means[strata] if place else means, order="F")
    scales = np.maximum(centred.max(axis=0), -centred.min(axis=0))
    largest_means = np.abs(means).max(axis=0)
    for name, scale, level in zip(names, scales, largest_means, strict=True):
        rounding_error = 1e-13 * level * max(1, n**0.5 / 10)
        if not scale > rounding_error:
            raise ValueError(f"The covariate {name!r} is constant{place}. Leave it out.")

    centred /= scales
    weighted = centred * np.sqrt(weights / total)[:, None]
    # R of the QR decomposition is a square root of the terms' covariance.
    plain = linalg.qr(weighted, mode="raw", overwrite_a=True, check_finite=False)[1]
    del weighted
    # A ridge acts as one further row for each term.
    ridge_rows = np.diag(np.sqrt(ridge / total) / scales)
    root: Any = np.linalg.qr(np.r_[plain, ridge_rows], mode="r")
    _refuse_collinear(root, names, place)
    # With a positive diagonal, the result does not depend on the signs that the solver chose.
    signs = np.sign(np.diag(root))
    inverse = np.linalg.inv(root * signs[:, None])
    unmix = inverse / scales[:, None]
    penalty = unmix.T * ridge @ unmix
    # Each term's values lie together in memory, which is how the partial likelihood reads them.
    x = (inverse.T @ centred.T).T
    return Whitened(x, means, unmix, penalty)


def _refuse_collinear(root: Array, names: list[Any], place: str) -> None:
    """Name the first term that the earlier ones explain. `root` is the R of their QR factors."""
    unexplained = np.abs(np.diag(root))
    is_collinear = unexplained < _COLLINEAR * np.linalg.norm(root, axis=0)
    if not is_collinear.any():
        return
    k = int(is_collinear.argmax())
    slopes = np.linalg.solve(root[:k, :k], root[:k, k])
    others = [name for name, slope in zip(names, slopes, strict=False) if abs(slope) > 1e-6]
    remedy = _remedy_for([*others, names[k]])
    raise ValueError(f"The covariate {names[k]!r} is collinear with {others}{place}. {remedy}")
