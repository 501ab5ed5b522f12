"""Read a regression's table: the outcome's columns, and the covariates beside them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fidsurv._core.data.censored import read_durations, read_intervals
from fidsurv._core.data.columns import (
    WeightsAre,
    among_rows,
    check_paired,
    read_weights,
    refuse_rows,
)
from fidsurv._core.data.frames import (
    column_of,
    describe_index,
    names_in,
    warn_of_alike_keys,
)
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.packed import unpack
from fidsurv._core.data.sampling import read_clusters, read_robust
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.regression.covariates.design import Covariates, is_unnamed, read_table
from fidsurv._methods.regression.covariates.formulas import refuse_arithmetic
from fidsurv.exceptions import StatisticalWarning


class Outcome(NamedTuple):
    """The names of the outcome's two columns and of those beside it, and how to read them.

    `flags` names the events of an interval fit. With `robust`, weights are sampling weights.
    """

    censoring: str
    first: Any
    second: Any
    weights: Any
    entry: Any = None
    cluster: Any = None
    flags: Any = None
    robust: bool = False

    @property
    def names(self) -> list[Any]:
        """The columns that it takes."""
        named = self.first, self.second, self.weights, self.entry, self.cluster, self.flags
        return [name for name in named if name is not None]


class Table(NamedTuple):
    """All that a fit takes from its table, under the names of a model's fields."""

    data: Observations
    covariates: Covariates
    outcome: list[Any]
    terms: list[Any]
    strata: Array
    clusters: Array | None
    labels: list[dict[str, Any]]


def with_robust(outcome: Outcome, frame: pd.DataFrame, robust: Any) -> Outcome:
    """The outcome with a fit's argument `robust`, which may be "auto", read for this table."""
    weights = None if outcome.weights is None else column_of(frame, "weights_col", outcome.weights)
    return outcome._replace(robust=read_robust(robust, weights, outcome.cluster is not None))


def read_regression(table: Any, outcome: Outcome, formula: str | None, strata: Any) -> Table:
    """Read the rows of positive weight."""
    whole = read_table(table)
    data, frame, kept = read_outcome(whole, outcome)
    outcome = outcome._replace(robust=bool(outcome.robust or (data.weights % 1).any()))
    given_y = not _is_name(outcome.first)
    outcome = outcome._replace(first=None) if given_y else outcome
    is_plain = strata is None or (isinstance(strata, list) and not strata)
    layers = [] if is_plain else names_in(frame, strata)
    others = outcome.names
    if isinstance(formula, str):
        refuse_arithmetic(formula)
    with among_rows(kept):
        numbers, keys = Covariates.read_strata(frame, layers)
        covariates = Covariates(
            formula,
            Covariates.read_columns(frame, formula, others + layers),
            layers,
            keys,
            counts=None if outcome.weights is None or outcome.robust else data.weights,
            table=tuple(frame.columns),
            features=tuple(name for name in frame.columns if name not in others),
            named=not is_unnamed(table),
        )
        terms = covariates.design
        clusters = None
        if outcome.cluster is not None:
            column = column_of(frame, "cluster_col", outcome.cluster)
            clusters = read_clusters(f"The cluster {outcome.cluster!r}", column)
    warn_of_alike_keys("The stratum ", layers, keys)
    if given_y:
        _check_outcome_is_no_covariate(data, terms.names, terms.values)
    else:
        _check_formula_uses_no_outcome(data, outcome, list(covariates.fitted))
    labels = describe_index(frame.index)
    return Table(data, covariates, list(outcome), terms.names, numbers, clusters, labels)


def read_outcome(frame: pd.DataFrame, outcome: Outcome) -> tuple[Observations, pd.DataFrame, Array]:
    """The rows of positive weight, their part of the table, and their positions in it.

    In place of a name, `first` may be scikit-survival's structured array or an (n, 2) of bounds.
    """

    def column(argument: str, name: Any) -> pd.Series | None:
        return None if name is None else column_of(frame, argument, name)

    weights = weights_in(frame, outcome)
    entry = column("entry_col", outcome.entry)
    beside: dict[str, Any] = {"entry": entry, "weights": None if weights.all() else weights > 0}
    if not _is_name(outcome.first):
        if outcome.second is not None or unpack("y", outcome.first) is None:
            raise TypeError(
                "Name the outcome's columns; or give one y, as scikit-survival's structured array "
                "or an (n, 2) array of bounds."
            )
        check_paired(X=frame, y=outcome.first)
        if outcome.censoring == "left":
            data = read_durations(outcome.first, censoring="left", **beside)
        else:
            data = read_intervals(outcome.first, **beside)
    elif outcome.censoring == "interval":
        lower = column_of(frame, "lower_bound_col", outcome.first)
        upper = column_of(frame, "upper_bound_col", outcome.second)
        flags = column("event_col", outcome.flags)
        data = read_intervals(lower, upper, event_observed=flags, **beside)
    else:
        durations = column_of(frame, "duration_col", outcome.first)
        events = column("event_col", outcome.second)
        data = read_durations(durations, events, censoring=outcome.censoring, **beside)

    kept = np.flatnonzero(weights)
    data = replace(data, weights=weights[kept])
    if not data.has_late_entry:
        data = replace(data, entry=None)
    with among_rows(kept):
        is_blank = np.isinf(data.lower) & np.isinf(data.upper)
        refuse_rows(is_blank, "There is no finite bound", "Leave them out.")
        if data.entry is not None:
            at_entry = data.truncation_times == data.upper
            remedy = "A row is at risk only after its entry: move the entry a little earlier."
            refuse_rows(at_entry, "There is an event at the time of entry", remedy)
            censoring = data.censoring.replace("left", "interval")
            data = replace(data, censoring=censoring).alive_at_entry()
    return data.simplified(), frame if len(kept) == len(frame) else frame.iloc[kept], kept


def weights_in(frame: pd.DataFrame, outcome: Outcome) -> Array:
    """Each row's weight."""
    column = None if outcome.weights is None else column_of(frame, "weights_col", outcome.weights)
    return read_row_weights(column, len(frame), outcome.robust or outcome.cluster is not None)


def _is_name(value: Any) -> bool:
    return pd.api.types.is_hashable(value) and unpack("y", value) is None


def read_row_weights(column: pd.Series | None, n_rows: int, robust: bool) -> Array:
    """Whole numbers; or, for a robust fit, sampling weights."""
    return read_weights(column, n_rows, WeightsAre.SAMPLING if robust else WeightsAre.COUNTS)


def _check_formula_uses_no_outcome(data: Observations, outcome: Outcome, used: list[Any]) -> None:
    """A covariate that knows how its row ended predicts that perfectly, and means nothing."""
    names = [outcome.first, outcome.second, outcome.flags]
    if _is_cut_at_every_event(data):  # all who are at risk then share their stop
        names = names[1:]
    if leaked := [name for name in names if name is not None and name in used]:
        raise ValueError(
            f"The formula uses {leaked[0]!r}, which is part of the outcome, and so is no "
            "covariate. Leave it out. For an effect that changes with time, cut the rows into "
            "periods, with entry_col, and cross the term with the period."
        )


def _is_cut_at_every_event(data: Observations) -> bool:
    if data.entry is None or data.censoring != "right":
        return False
    events = np.unique(data.lower[data.exact])
    passed = events.searchsorted(data.lower) - events.searchsorted(data.entry, side="right")
    return not (passed > 0).any()


def _check_outcome_is_no_covariate(data: Observations, names: list[Any], values: Array) -> None:
    for name, column in zip(names, values.T, strict=False):
        if column.min() == column.max():
            continue
        times = data.lower, data.upper, data.exit_times
        if data.exact.any() and any(np.array_equal(column, x) for x in times):
            raise ValueError(
                f"The covariate {name!r} is the time in y. Take the outcome's columns out of X."
            )
        if np.array_equal(column, data.observed):
            message = f"The covariate {name!r} equals the events in y. Take their column out of X."
            warn(message, StatisticalWarning)
