"""Tolerances that follow from the Monte Carlo error."""

import numpy as np
from scipy import stats

# The chance that one comparison fails although the sampler is right.
FALSE_ALARM = 1e-6
Z = stats.norm.isf(FALSE_ALARM / 2)


def effective_size(fit):
    return fit.diagnostics_.ess if hasattr(fit, "diagnostics_") else fit.n_samples


def law_distance(draws, reference, size=None, reference_size=None):
    """The largest Kolmogorov distance over columns, as a multiple of its critical value."""
    size, reference_size = size or len(draws), reference_size or len(reference)
    critical = np.sqrt(-np.log(FALSE_ALARM / 2) / 2 * (1 / size + 1 / reference_size))
    ours, theirs = (np.sort(np.round(x, 6), axis=0).T for x in (draws, reference))
    distance = 0.0
    for a, b in zip(ours, theirs, strict=True):
        points = np.r_[a, b]
        gap = a.searchsorted(points, "right") / len(a) - b.searchsorted(points, "right") / len(b)
        distance = max(distance, np.abs(gap).max())
    return distance / critical


def with_contrasts(*blocks):
    """Columns and their successive differences, which test the joint law too."""
    columns = np.hstack(blocks)
    crossed = [a - b for a, b in zip(blocks[1:], blocks, strict=False)]
    return np.hstack([columns, np.diff(columns, axis=1), *crossed])


def share_error(share, size):
    return Z * np.sqrt(share * (1 - share) / size)


def assert_is_quantile(value, draws, level, size=None, slack=0.0):
    """`value`, give or take `slack`, is the `level` quantile of the law behind `draws`."""
    error = share_error(level, size or len(draws))
    assert np.all((draws <= value + slack + 1e-7).mean(axis=0) >= level - error)
    assert np.all((draws < value - slack - 1e-7).mean(axis=0) <= level + error)


def assert_clopper_pearson(limits, survivors, n, size, alpha=0.05):
    """Each limit cuts off alpha / 2 of its beta distribution, or is at the boundary."""
    for (lower, upper), x in zip(np.asarray(limits), np.atleast_1d(survivors), strict=True):
        tails = []
        if x == 0:
            assert lower == 0
        else:
            tails.append(stats.beta.cdf(lower, x, n - x + 1))
        if x == n:
            assert upper == 1
        else:
            tails.append(stats.beta.sf(upper, x + 1, n - x))
        np.testing.assert_allclose(tails, alpha / 2, atol=share_error(alpha / 2, size))
