"""Tabulated ends of each unit's interval of rates.

For x successes in m trials the ends are the same quantile of Beta(x, m - x + 1) and of
Beta(x + 1, m - x); for a count x, of Gamma(x) and Gamma(x + 1) over the exposure. On the working
scale, logit or log, a quantile is nearly linear in its normal score, so a few nodes give it to
within 2e-5 in probability.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from fidsurv._core.data.observations import distinct_pairs
from fidsurv._core.runtime.special import beta_quantile
from fidsurv._core.runtime.threads import map_on_threads
from fidsurv._core.runtime.types import Array
from fidsurv._methods.deconvolution.data import Units
from fidsurv._methods.deconvolution.kernels import MAX_SCORE

SCORES = np.linspace(-MAX_SCORE, MAX_SCORE, 29)
_SHAPES_PER_BLOCK = 200


class RateTables(NamedTuple):
    """The fields of the kernel's `Model` of the same names, for each distinct unit."""

    table: Array
    rows: Array
    offset: Array


def to_working_scale(family: str, rates: Array) -> Array:
    """Logit or log. The ends of the support become infinite."""
    with np.errstate(divide="ignore"):
        if family == "binomial":
            return special.logit(np.clip(rates, 0, 1))
        return np.log(np.maximum(rates, 0))


def to_rates(family: str, values: Array) -> Array:
    """The inverse of `to_working_scale`."""
    return special.expit(values) if family == "binomial" else np.exp(values)


def tabulate(family: str, units: Units, n_jobs: int | None) -> RateTables:
    """Tabulate each distinct beta or gamma distribution once."""
    a = np.c_[units.counts, units.counts + 1]
    if family == "binomial":
        b = units.sizes[:, None] + 1 - a
        offset = np.zeros(len(a))
    else:
        b = np.ones_like(a)
        offset = -np.log(units.sizes)
    closed = (a > 0) & (b > 0)
    rows = np.full(a.shape, -1, np.int32)
    a, b, rows[closed] = distinct_pairs(a[closed], b[closed])

    def tabulate_block(start: int) -> Array:
        block = slice(start, start + _SHAPES_PER_BLOCK)
        if family == "binomial":
            values, log_density = _logit_beta(a[block, None], b[block, None])
        else:
            values, log_density = _log_gamma(a[block, None])
        slopes = np.exp(-(SCORES**2) / 2 - log_density) / np.sqrt(2 * np.pi)
        return np.stack([values, slopes * (SCORES[1] - SCORES[0])], axis=2)

    blocks = map_on_threads(tabulate_block, range(0, len(a), _SHAPES_PER_BLOCK), n_jobs)
    return RateTables(np.concatenate(blocks), rows, offset)


def _logit_beta(a: Array, b: Array) -> tuple[Array, Array]:
    # Work with the smaller of p and 1 - p, and with the smaller tail, so that no digit is lost.
    sign = np.where(a > b, -1, 1)
    small = np.minimum(a, b)
    large = np.maximum(a, b)
    lower_half = SCORES <= 0
    tails = special.ndtr(-np.abs(SCORES))
    p = np.empty((len(a), len(SCORES)))
    p[:, lower_half] = beta_quantile(small, large, tails[lower_half])
    p[:, ~lower_half] = beta_quantile(small, large, tails[~lower_half], upper=True)
    p = np.where(sign < 0, p[:, ::-1], p)
    log_density = small * np.log(p) + large * np.log1p(-p) - special.betaln(a, b)
    return sign * special.logit(p), log_density


def _log_gamma(a: Array) -> tuple[Array, Array]:
    tails = special.ndtr(-np.abs(SCORES))
    x = np.where(SCORES <= 0, special.gammaincinv(a, tails), special.gammainccinv(a, tails))
    return np.log(x), a * np.log(x) - x - special.gammaln(a)
