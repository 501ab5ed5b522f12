"""Read which of several causes ended each row."""

from typing import Any

import numpy as np
import pandas as pd

from fidsurv._core.data.censored import read_durations
from fidsurv._core.data.columns import as_series, check_paired, read_weights, refuse_missing
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Array, Column
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import StatisticalWarning


def read_causes(
    durations: Column, causes: Column, wanted: Any, censored: Any, entry: Column, weights: Column
) -> tuple[Observations, Array]:
    """The times to the first event of any cause, and whether each row ended by the `wanted` one."""
    check_paired(durations=durations, event_observed=causes, entry=entry, weights=weights)
    codes, seen = pd.factorize(as_series("event_observed", causes))
    refuse_missing("event_observed", codes < 0)
    labels = [_normalised(label) for label in seen]
    if pd.api.types.is_list_like(wanted) or pd.isna(wanted):
        raise TypeError(f"event_of_interest must be one cause, such as 1, not {wanted!r}.")
    no_event, wanted = _censoring_labels(labels, censored), _normalised(wanted)
    if wanted in no_event:
        raise ValueError(f"event_of_interest={wanted!r} is the code for censoring. Name a cause.")
    observed = np.array([label not in no_event for label in labels], bool)[codes]
    data = read_durations(
        durations,
        observed,
        censoring="right",
        weights=weights,
        entry=entry,
        positive="times",
    )
    kept = read_weights(weights, len(codes)) > 0
    of_interest = np.array([label == wanted for label in labels], bool)[codes][kept]
    if not of_interest.any():
        others = sorted({labels[k] for k in np.unique(codes[kept])} - no_event, key=str)
        warn(
            f"event_of_interest={wanted!r} never occurs, so only its upper limit says anything. "
            f"The causes seen are {others}.",
            StatisticalWarning,
        )
    return data, of_interest


def _normalised(label: Any) -> int | str:
    """A whole number however it was typed, or else a word."""
    try:
        number = float(label)
    except (TypeError, ValueError):
        return str(label).strip()
    if not number.is_integer():
        raise ValueError(
            f"event_observed holds {label!r}, but a cause is a whole number or a word. Are the "
            "arguments swapped?"
        )
    return int(number)


def _censoring_labels(labels: list[int | str], censored: Any) -> set[int | str]:
    if censored is not None:
        given = censored if pd.api.types.is_list_like(censored) else [censored]
        return {_normalised(label) for label in given}
    found = {x for x in labels if str(x).lower() in ("0", "censored", "censor")}
    plain = all(isinstance(label, int) and label >= 0 for label in labels)
    negative = any(isinstance(label, int) and label < 0 for label in labels)
    if negative or (not plain and len(found) != 1):
        raise ValueError(
            f"It is not clear how event_observed marks censoring: its values are "
            f"{sorted(labels, key=str)[:10]}. Code it as 0 or 'censored', or name its labels with "
            "censored=; give censored=[] if nobody is."
        )
    return found | {0}
