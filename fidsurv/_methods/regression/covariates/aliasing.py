"""Find the terms that the strata, the other terms or the baseline leave no room for."""

import numpy as np
import pandas as pd

from fidsurv._core.data.frames import members_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.regression.covariates.table import Table
from fidsurv.exceptions import StatisticalWarning

# A term is aliased if the others leave less than this share of it.
_ALIASED = 1e-6


def estimable(x: Array, strata: Array, last: int | None = None) -> list[int]:
    """The terms that are not aliased with the strata or with earlier terms, taking `last` last."""
    floors = 1e-12 * np.linalg.norm(x, axis=0)  # what rounding leaves of a constant
    x = x - pd.DataFrame(x).groupby(strata).transform("mean").to_numpy()
    floors = np.maximum(floors, _ALIASED * np.linalg.norm(x, axis=0))
    kept = []
    for k in sorted(range(x.shape[1]), key=lambda k: k == last):
        if (size := np.linalg.norm(x[:, k])) > floors[k]:
            kept.append(k)
            x = x - np.outer(x[:, k], x[:, k] @ x) / size**2
    return sorted(kept)


def terms_free_of_baseline(table: Table) -> list[int]:
    """The terms that a Cox baseline does not absorb. A warning names the others.

    It absorbs a function of time alone, such as the period of a start-stop row.
    """
    every = list(range(len(table.terms)))
    if table.data.entry is None:
        return every
    periods = _periods(table.data, table.strata)
    compared = periods >= 0
    if len(np.unique(periods[compared])) == len(np.unique(table.strata[compared])):
        return every
    x = table.covariates.design.named(table.terms)[compared]
    # Terms that are aliased for another reason stay, for the error that names it.
    absorbed = set(estimable(x, table.strata[compared])) - set(estimable(x, periods[compared]))
    if not absorbed:
        return every
    names = [table.terms[k] for k in sorted(absorbed)]
    problem = f"{names} cannot be told from the baseline, since all who are at risk together agree"
    if len(absorbed) == len(every):
        raise ValueError(f"{problem} on them. Add a covariate that differs between subjects.")
    warn(f"{problem} on them. They are left out, and the others stand.", StatisticalWarning)
    return [k for k in every if k not in absorbed]


def _periods(data: Observations, strata: Array) -> Array:
    """Number the stretches of time that no row spans. A row at risk of no event has -1."""
    periods = np.full(len(strata), -1)
    count = 0
    for own in members_of(strata):
        rows = data.take(own)
        exits = rows.exit_times
        marks = np.unique(exits[rows.exact] if data.censoring == "right" else exits)
        first = marks.searchsorted(rows.truncation_times, side="right")
        last = marks.searchsorted(exits, side="right") - 1
        is_compared = first <= last
        opened = np.bincount(first[is_compared], minlength=len(marks))
        closed = np.bincount(last[is_compared], minlength=len(marks))
        ends_period = np.cumsum(opened - closed) == 0
        numbers = count + np.cumsum(ends_period) - ends_period
        periods[own[is_compared]] = numbers[first[is_compared]]
        count += ends_period.sum()
    return periods
