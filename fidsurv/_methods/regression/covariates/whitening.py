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
        return Whitened(terms, np.empty((len(sizes), 0)), np.empty((0, 0)), np.empty((0, 0)))
    if len(sizes) == 1:
        means = (weights @ terms / total)[None]
        place = ""
    else:
        means = np.transpose([np.bincount(strata, weights * x) for x in terms.T]) / sizes[:, None]
        place = " within each stratum"
    centred = np.subtract(terms, means[strata] if place else means, order="F")
    scales = np.maximum(centred.max(axis=0), -centred.min(axis=0))
    for name, scale, level in zip(names, scales, np.abs(means).max(axis=0), strict=True):
        if not scale > 1e-13 * level * max(1, n**0.5 / 10):
            raise ValueError(f"The covariate {name!r} is constant{place}. Leave it out.")

    centred /= scales
    weighted = centred * np.sqrt(weights / total)[:, None]
    plain = linalg.qr(weighted, mode="raw", overwrite_a=True, check_finite=False)[1]
    root: Any = np.linalg.qr(np.r_[plain, np.diag(np.sqrt(ridge / total) / scales)], mode="r")
    for k in np.flatnonzero(np.abs(np.diag(root)) < _COLLINEAR * np.linalg.norm(root, axis=0))[:1]:
        parts = np.abs(np.linalg.solve(root[:k, :k], root[:k, k])) > 1e-6
        others = [name for name, part in zip(names, parts, strict=False) if part]
        remedy = _remedy_for([*others, names[k]])
        raise ValueError(f"The covariate {names[k]!r} is collinear with {others}{place}. {remedy}")
    inverse = np.linalg.inv(root * np.sign(np.diag(root))[:, None])
    unmix = inverse / scales[:, None]
    return Whitened(centred @ inverse, means, unmix, unmix.T * ridge @ unmix)
