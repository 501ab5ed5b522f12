"""Read censored rows with their groups and strata from one table."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._core.base.persistence import saved_as
from fidsurv._core.data.censored import read_current_status, read_durations, read_intervals
from fidsurv._core.data.columns import WeightsAre, read_out_of, read_weights, refuse_rows
from fidsurv._core.data.frames import (
    column_of,
    members_of,
    names_in,
    number_groups,
    read_frame,
    warn_of_alike_keys,
)
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.sampling import read_sampling, refuse_one_cluster
from fidsurv._core.data.units import warn_of_few_units
from fidsurv._core.runtime.limits import MAX_TESTED_GROUPS, check_limit
from fidsurv._core.runtime.types import Array
from fidsurv._methods.competing_risks.data import read_causes

# The column that marks each form of data, and the others that may go with it.
_FORMS = {
    "durations": {"event_observed", "entry"},
    "lower_bound": {"upper_bound"},
    "times": {"event_occurred", "trials"},
}


@saved_as("labelled")
@dataclass(frozen=True, eq=False)
class Labelled:
    """Rows, with the number of the group and of the stratum of each. `keys` name the groups.

    Under competing risks, `of_interest` marks the events of the tested cause. `clusters` numbers
    the rows' clusters, and with `is_robust` the weights are sampling weights.
    """

    data: Observations
    groups: Array
    strata: Array
    keys: list[Hashable]
    by: list[Hashable]
    of_interest: Array | None = None
    clusters: Array | None = None
    is_robust: bool = False

    @property
    def has_units(self) -> bool:
        """Whether the subjects are anything but independent and of equal weight."""
        return self.is_robust or self.clusters is not None

    def units(self) -> Array:
        """The number of each row's independent unit."""
        return np.arange(len(self.groups)) if self.clusters is None else self.clusters

    def counts(self) -> Array:
        """How many subjects each row stands for."""
        return np.ones(len(self.groups)) if self.is_robust else self.data.weights

    def within(self, chosen: list[int]) -> "Labelled":
        """The rows of some of the groups, given in rising order."""
        rows = np.isin(self.groups, chosen)
        keys = [self.keys[k] for k in chosen]
        groups = np.searchsorted(chosen, self.groups[rows])
        mine = None if self.of_interest is None else self.of_interest[rows]
        clusters = None if self.clusters is None else self.clusters[rows]
        data = self.data.take(rows)
        strata = self.strata[rows]
        return Labelled(data, groups, strata, keys, self.by, mine, clusters, self.is_robust)


def read_labelled(
    frame: Any,
    by: Any,
    strata: Any,
    censoring: str,
    columns: dict[str, Any],
    coding: tuple[Any, Any],
    robust: Any,
) -> Labelled:
    """`columns` is as for ``fit_groups``. `coding` is the cause, and what marks censoring."""
    columns = {argument: name for argument, name in columns.items() if name is not None}
    frame = read_frame(frame, [by, strata, *columns.values()])
    given = {argument: column_of(frame, argument, name) for argument, name in columns.items()}
    amounts = given.pop("weights", None)
    sampling = read_sampling(frame, amounts, given.pop("clusters", None), robust)
    weights = read_weights(amounts, len(frame), sampling.weights_are(WeightsAre.COUNTS))
    of_interest = None
    if coding[0] is not None:
        if censoring == "left" or not {"durations", "event_observed"} <= set(given):
            raise ValueError(
                "cause needs right-censored durations, with their causes in event_observed."
            )
        causes = read_causes(given["event_observed"], *coding)
        given["event_observed"], of_interest = causes.codes >= 0, causes.of_interest[weights > 0]
    elif coding[1] is not None:
        raise ValueError("censored goes with cause. Otherwise give event_observed as 0 or 1.")
    data, rows, repeats = _read_rows(given, censoring)
    weights = weights[rows] * repeats
    data = data.take(weights > 0, weights).simplified()
    rows = rows[weights > 0]
    if data.has_late_entry and data.censoring != "right":
        raise ValueError("entry needs right-censored durations. For other rows, use CoxRankFitter.")

    names = names_in(frame, by)
    numbers, keys = _read_labels(frame, "by", names)
    used, groups = np.unique(numbers[rows], return_inverse=True)
    if len(used) < 2:
        raise ValueError(f"by={by!r} gives only one group with subjects. A test needs two or more.")
    remedy = f"Is by={by!r} an identifier?"
    check_limit("The number of groups", len(used), MAX_TESTED_GROUPS, remedy)
    layers = np.zeros(len(frame), int)
    if strata is not None:
        layers = _read_labels(frame, "strata", names_in(frame, strata))[0]
    clusters = None if sampling.clusters is None else sampling.clusters[rows]
    keys = [keys[k] for k in used]
    labelled = Labelled(
        data, groups, layers[rows], keys, names, of_interest, clusters, sampling.is_robust
    )
    if labelled.has_units:
        _check_units(labelled)
    return labelled


def _check_units(rows: Labelled) -> None:
    if rows.data.censoring == "interval":
        raise ValueError(
            "A rank test of interval rows takes no sampling weights and no clusters. Use "
            "CoxRankFitter's fit_interval_censoring, with weights_col and cluster_col."
        )
    refuse_one_cluster(rows.units())
    for key, own in zip(rows.keys, members_of(rows.groups), strict=True):
        n_subjects = rows.counts()[own].sum()
        warn_of_few_units(
            rows.units()[own], rows.data.weights[own], n_subjects, f"Group {key!r}: its"
        )


def _read_labels(frame: pd.DataFrame, argument: str, names: list[Hashable]) -> tuple[Array, list]:
    for name in names:
        missing = column_of(frame, argument, name).isna().to_numpy()
        remedy = "Give those rows a label, or leave them out of the table."
        refuse_rows(missing, f"{argument}={name!r} is missing", remedy)
    numbers, keys = number_groups(frame, argument, names)
    warn_of_alike_keys(f"{argument}=", names, keys)
    return numbers, keys


def _read_rows(given: dict[str, pd.Series], censoring: str) -> tuple[Observations, Array, Array]:
    """The rows unweighted, the row of the table behind each, and how many it stands for."""
    form = next((name for name in _FORMS if name in given), None)
    if form is None or not set(given) <= {form, *_FORMS[form]}:
        raise TypeError(
            f"The columns ({', '.join(given)}) are not one form of data. Name durations and "
            "event_observed; lower_bound and upper_bound; or times, event_occurred and perhaps "
            "trials. Each may have weights, and durations may have entry and clusters."
        )
    if censoring == "left" and form != "durations":
        raise ValueError(f"censoring='left' applies to durations, not to {form}.")
    rows = np.arange(len(given[form]))
    if "trials" in given:
        hits, sizes = read_out_of("event_occurred", given.get("event_occurred"), given["trials"])
        positive = np.repeat([True, False], len(rows))
        data = read_current_status(pd.concat([given["times"]] * 2), positive)
        return data, np.tile(rows, 2), np.r_[hits, sizes - hits]
    columns: dict[str, Any] = given | ({"censoring": censoring} if form == "durations" else {})
    readers: dict[str, Any] = {"durations": read_durations, "times": read_current_status}
    return readers.get(form, read_intervals)(**columns), rows, np.ones(len(rows))
