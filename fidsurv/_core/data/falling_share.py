"""Notice current-status data that no distribution function could have produced."""

import numpy as np
from scipy import stats

from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import StatisticalWarning

_BINS = 8
# A flat curve, which is the worst case, sets off the warning at most this often.
_FALSE_ALARM = 1e-3


def warn_of_falling_share(data: Observations) -> None:
    """Compare the share of positives in bins of time, each with every later one."""
    times, positives, negatives = data.tally
    totals = positives + negatives
    middles = (np.cumsum(totals) - totals / 2) / totals.sum()
    starts = np.unique((_BINS * middles).astype(int), return_index=True)[1]
    hits = np.add.reduceat(positives, starts)
    sizes = np.add.reduceat(totals, starts)
    early, late = np.triu_indices(len(starts), 1)
    pooled = (hits[early] + hits[late]) / (sizes[early] + sizes[late])
    variance = pooled * (1 - pooled) * (1 / sizes[early] + 1 / sizes[late])
    falls = hits[early] / sizes[early] - hits[late] / sizes[late]
    scores = falls / np.sqrt(np.maximum(variance, 1e-300))
    if len(scores) == 0 or len(scores) * stats.norm.sf(scores.max()) > _FALSE_ALARM:
        return
    first = early[scores.argmax()]
    second = late[scores.argmax()]
    warn(
        f"The share of positives falls with time, from {hits[first] / sizes[first]:.0%} at about "
        f"{times[starts[first]]:g} to {hits[second] / sizes[second]:.0%} at about "
        f"{times[starts[second]]:g}, so no curve fits and the limits do not hold. If the outcome "
        "marks those who are still free of the event, pass its opposite. If the status can revert, "
        "or differs by birth cohort, these are not current-status data.",
        StatisticalWarning,
    )
