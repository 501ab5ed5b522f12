"""Read which of several causes ended each row."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fidsurv._core.data.censored import read_durations
from fidsurv._core.data.columns import (
    MISSING_WORDS,
    WeightsAre,
    as_series,
    check_paired,
    read_weights,
    refuse_missing_outcomes,
    warn_of_look_alikes,
)
from fidsurv._core.data.events import warn_of_censoring_as_events
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Array, Column
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import StatisticalWarning

_LIKE_CENSORING = re.compile(r"censor|\blost\b|ltfu|alive|withdr|drop.*out|ongoing", re.I)


class Causes(NamedTuple):
    """`codes` numbers each row's cause among the sorted `names`, and is -1 for censoring."""

    codes: Array
    names: list[int | str]
    wanted: int | str

    @property
    def of_interest(self) -> Array:
        """Whether each row ended by the wanted cause."""
        return self.codes == self.names.index(self.wanted)


def read_competing(
    durations: Column,
    causes: Column,
    wanted: Any,
    censored: Any,
    entry: Column,
    weights: Column,
    weights_are: WeightsAre,
) -> tuple[Observations, Causes]:
    """The times to the first event of any cause, and the causes of the rows of positive weight."""
    check_paired(durations=durations, event_observed=causes, entry=entry, weights=weights)
    counted = None
    if weights is not None:
        counted = read_weights(weights, len(as_series("weights", weights)), weights_are) > 0
    found = read_causes(causes, wanted, censored, counted)
    data = read_durations(
        durations,
        found.codes >= 0,
        censoring="right",
        weights=weights,
        entry=entry,
        weights_are=weights_are,
        positive="times",
    )
    return data, found if counted is None else found._replace(codes=found.codes[counted])


def read_causes(causes: Column, wanted: Any, censored: Any, counted: Array | None = None) -> Causes:
    """Read every row. Only those `counted` show that a cause occurs."""
    if pd.api.types.is_list_like(wanted) or pd.isna(wanted):
        raise TypeError(f"event_of_interest must be one cause, such as 1, not {wanted!r}.")
    wanted = _normalised(wanted)
    codes, labels, no_event = read_coding(causes, censored, wanted)
    if wanted in no_event:
        raise ValueError(f"event_of_interest={wanted!r} is the code for censoring. Name a cause.")
    seen = {labels[k] for k in pd.unique(codes if counted is None else codes[counted])} - no_event
    names = sorted(seen | {wanted}, key=lambda name: (isinstance(name, str), name))
    if wanted not in seen and len(codes):
        warn(
            f"event_of_interest={wanted!r} never occurs, so only its upper limit says anything. "
            f"The causes seen are {[name for name in names if name in seen]}.",
            StatisticalWarning,
        )
    numbers = {name: k for k, name in enumerate(names)}
    return Causes(np.array([numbers.get(label, -1) for label in labels], int)[codes], names, wanted)


def read_coding(
    causes: Column, censored: Any, wanted: Any
) -> tuple[Array, list[int | str], set[int | str]]:
    """Each row's place among the labels, the labels, and those of them that mark censoring."""
    column = as_series("event_observed", causes)
    if censored is None and column.dtype.kind != "b":
        warn_of_censoring_as_events(column)
    codes, seen = pd.factorize(column)
    labels = [_normalised(label) for label in seen]
    named = {str(x).strip().lower() for x in (wanted, *_as_list(censored))}
    blank = [str(label).lower() in MISSING_WORDS - named - {"none"} for label in labels]
    refuse_missing_outcomes("event_observed", np.r_[blank, True].astype(bool)[codes])
    no_event = _censoring_labels(labels, censored)
    warn_of_look_alikes("event_observed", [x for x in dict.fromkeys(labels) if x not in no_event])
    return codes, labels, no_event


def _as_list(censored: Any) -> list[Any]:
    if pd.api.types.is_list_like(censored):
        return list(censored)
    return [] if censored is None else [censored]


def _normalised(label: Any) -> int | str:
    """A whole number however it was typed, or else a word."""
    try:
        number = float(label)
    except (TypeError, ValueError):
        return str(label).strip()
    if np.isnan(number):
        return str(label).strip()
    if not number.is_integer():
        raise ValueError(
            f"event_observed holds {label!r}, but a cause is a whole number or a word. Are the "
            "arguments swapped?"
        )
    return int(number)


def _censoring_labels(labels: list[int | str], censored: Any) -> set[int | str]:
    if censored is not None:
        given = {str(_normalised(label)).lower() for label in _as_list(censored)}
        if given - {"0"} and not any(str(x).lower() in given for x in labels):
            warn(
                f"censored={censored!r} never occurs, so nobody is censored. The values of "
                f"event_observed are {sorted(labels, key=str)[:10]}. To say so, give censored=[].",
                StatisticalWarning,
            )
        named = {_normalised(label) for label in _as_list(censored)}
        return named | {x for x in labels if str(x).lower() in given}
    found = {x for x in labels if str(x).lower() in ("0", "censored", "censor")}
    plain = all(isinstance(label, int) and label >= 0 for label in labels)
    negative = any(isinstance(label, int) and label < 0 for label in labels)
    if negative or (not plain and len(found) != 1):
        raise ValueError(
            f"It is not clear how event_observed marks censoring: its values are "
            f"{sorted(labels, key=str)[:10]}. Code it as 0 or 'censored', or name its labels with "
            "censored=; give censored=[] if nobody is."
        )
    if doubtful := [x for x in labels if x not in found and _LIKE_CENSORING.search(str(x))]:
        warn(
            f"{doubtful} will be read as causes, which lowers every other incidence. If they mark "
            f"censoring, give censored={[*found, *doubtful]}; if not, censored={[*found]}.",
            StatisticalWarning,
        )
    return found | {0}
