"""Life tests that stop at the r-th failure (type II censoring), and not at a fixed time.

A replicate must then stop at its own r-th failure. For one sample that makes the signed root a
pivot, so the limits are exact (Lawless, 2003, Statistical Models and Methods for Lifetime Data).
"""

from dataclasses import replace

import numpy as np

from fidsurv._core.curves.knots import is_discrete
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Array

STOPPING = ("auto", "time", "count")


def stopped_by_count(data: Observations, levels: list[Array], stopping: str) -> list[Array]:
    """The rows of each part of the test that ended at its last failure.

    That is the whole sample, or some of the `levels`, which list the rows of each stress.
    """
    if data.simplified().censoring != "right" or data.has_late_entry:
        if stopping == "count":
            raise ValueError(
                "stopping='count' needs exact or right-censored times, without late entry."
            )
        return []
    unfinished = [rows for rows in levels if not data.exact[rows].all()]
    # Among heavily tied times, a failure at the stopping time is to be expected.
    if stopping == "time" or (stopping == "auto" and _has_many_ties(data)):
        return []
    whole = np.arange(len(data.lower))
    if len(unfinished) > 1 and _ends_at_a_failure(data):
        return [whole]
    if stopping == "auto":
        return [rows for rows in unfinished if _ends_at_a_failure(data.take(rows))]
    return [rows for rows in unfinished if data.exact[rows].any()]


def _has_many_ties(data: Observations) -> bool:
    failures = data.tally.observed[data.tally.observed > 0]
    return is_discrete(failures) and failures[-1] > 1


def _ends_at_a_failure(data: Observations) -> bool:
    last = data.lower[data.exact].max(initial=-np.inf)
    return bool((data.lower[~data.exact] == last).all())


def without_final_censoring(data: Observations, parts: list[Array]) -> Observations:
    """The rows from which to estimate withdrawals: those that the stop itself censored are not."""
    upper = data.upper.copy()
    for rows in parts:
        last = data.lower[rows][data.exact[rows]].max()
        upper[rows] = np.where(data.lower[rows] >= last, data.lower[rows], upper[rows])
    return replace(data, upper=upper)


def stop_at_count(times: Array, ends: Array, count: int) -> Array:
    """Bring each replicate's `ends` forward to its `count`-th failure, as (replicate, unit)."""
    failures = np.where(times <= ends, times, np.inf)
    return np.minimum(ends, np.partition(failures, count - 1, axis=1)[:, count - 1, None])


def describe_stopping(data: Observations, parts: list[Array]) -> dict[str, str]:
    """For a printed summary. Only a right-censored test has a rule to tell."""
    if data.simplified().censoring != "right" or data.exact.all():
        return {}
    counts = ", ".join(f"{data.weights[rows] @ data.exact[rows]:,.0f}" for rows in parts)
    where = "" if sum(map(len, parts[:1])) in (0, len(data.lower)) else ", by level"
    return {"stopping": f"count (at failure {counts}{where})" if parts else "time"}
