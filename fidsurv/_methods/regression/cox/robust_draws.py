"""The noise of a robust fit's coefficients, from the multipliers that also move its baselines."""

import numpy as np
from scipy import special, stats

from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.runtime.multipliers import Multipliers
from fidsurv._core.runtime.types import Array

# Axes of the coefficients' correlation with less variance than this are rounding errors.
_LEAST_VARIANCE = 1e-12


def noise_from_multipliers(
    influences: Array, covariance: Array, multipliers: Multipliers, n_samples: int, seed: int
) -> Array:
    """Standard normal values, as (draw, term), in the order of the moves of the coefficients.

    Row u of `influences` is what unit u adds to each coefficient, so a draw moves them by the sum
    of the influences times the multipliers less 1. Where the `covariance` has been raised above
    that of those moves, independent noise makes up the rest.
    """
    errors = np.sqrt(np.abs(np.diag(covariance)))
    sizes, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    inverse_root = axes / np.sqrt(np.maximum(sizes, _LEAST_VARIANCE)) @ axes.T
    standardized = influences / errors @ inverse_root

    noise = np.zeros((n_samples, len(errors)))
    units = np.arange(len(influences))
    for block in blocks_of(len(units), n_samples):
        noise += (multipliers.of(units[block], range(n_samples)) - 1).T @ standardized[block]
    noise /= np.sqrt(multipliers.variance)

    lacking, axes = np.linalg.eigh(np.eye(len(errors)) - standardized.T @ standardized)
    fresh = np.random.default_rng(seed).standard_normal(noise.shape)
    noise += fresh @ (axes * np.sqrt(np.maximum(lacking, 0)) @ axes.T)
    return special.ndtri((stats.rankdata(noise, axis=0) - 0.5) / n_samples)
