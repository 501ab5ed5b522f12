"""Rows as the kernels take them, and whether they have a maximum likelihood estimate."""

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.families import Family
from fidsurv._methods.possibility.kernels import Sample


def sample_of(family: Family, data: Observations) -> tuple[Sample, float, float]:
    """The distinct rows, and the `sign` and `shift` in their y = sign (log t - shift)."""
    lower, upper, weights = data.distinct_rows
    with np.errstate(divide="ignore"):
        lower = np.log(np.maximum(lower, 0))
        upper = np.log(upper)
    sign = -1.0 if data.censoring == "left" or _has_no_detections(data) else 1.0
    ends = np.r_[lower, upper]
    shift = float(ends[np.isfinite(ends)].max()) if np.isfinite(ends).any() else 0.0
    lower, upper = (lower - shift, upper - shift) if sign > 0 else (shift - upper, shift - lower)
    exact = lower == upper
    censored = ~exact & ~(np.isinf(lower) & np.isinf(upper))
    rows = np.r_[np.flatnonzero(exact), np.flatnonzero(censored)]
    lower = lower[rows]
    upper = upper[rows]
    weights = weights[rows]
    if data.entry is not None:  # a late entry divides the likelihood by the chance of reaching it
        entries, position = np.unique(data.entry[data.entry > 0], return_inverse=True)
        lower = np.r_[lower, np.log(entries) - shift]
        upper = np.r_[upper, [np.inf] * len(entries)]
        weights = np.r_[weights, -np.bincount(position, data.weights[data.entry > 0], len(entries))]
    code = family.mirrored_code if sign < 0 else family.code
    return Sample(code, lower, upper, weights, int(exact.sum())), sign, shift


def _has_no_detections(data: Observations) -> bool:
    return bool((data.lower <= 0).all() and np.isfinite(data.upper).any())


def has_no_failures(family: Family, data: Observations) -> bool:
    """Whether the data are a test without failures, or its mirror image, all below their limits.

    Either bounds the scale of a known shape on one side.
    """
    survived = np.isinf(data.upper).all() and (data.lower > data.entry_times).any()
    return bool(not family.has_shape and (survived or _has_no_detections(data)))


def pooled(sample: Sample, width: float) -> Sample:
    """Two rows in place of all the censored ones in each bin of y, and likewise for the entries.

    They keep the bin's weight, mean, variance and skew, which is Gauss's rule. Its error in the
    log-likelihood falls as the fourth power of the width.
    """
    is_open = np.isinf(sample.upper)
    parts = []
    for sign in (1, -1):
        own = is_open & (sign * sample.weights > 0)
        y = sample.y[own]
        weights = sign * sample.weights[own]
        bins = np.unique(y // width, return_inverse=True)[1]
        totals = np.bincount(bins, weights)
        means = np.bincount(bins, weights * y) / totals
        second, third = (
            np.bincount(bins, weights * (y - means[bins]) ** k) / totals for k in (2, 3)
        )
        middle = third / np.maximum(2 * second, 1e-200)
        half = np.sqrt(second + middle**2) + 1e-100
        for side in (-1, 1):
            share = (1 - side * middle / half) / 2
            parts.append([means + middle + side * half, totals + np.inf, sign * totals * share])
    y, upper, weights = np.hstack([np.array(sample[1:4])[:, ~is_open], *parts])
    return sample._replace(y=y, upper=upper, weights=weights)
