"""Read a regression's table: the outcome's columns, and the covariates beside them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fidsurv._core.data.censored import read_durations, read_intervals
from fidsurv._core.data.columns import check_paired, read_weights
from fidsurv._core.data.frames import column_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.packed import unpack


class Outcome(NamedTuple):
    """The names of the outcome's two columns and of the weights, and how to read them."""

    censoring: str
    first: Any
    second: Any
    weights: Any


def read_outcome(frame: pd.DataFrame, outcome: Outcome) -> tuple[Observations, pd.DataFrame]:
    """The rows of positive weight, and their part of the table.

    In place of a name, `first` may be scikit-survival's structured array or an (n, 2) of bounds.
    """
    weights = None if outcome.weights is None else column_of(frame, "weights_col", outcome.weights)
    if not pd.api.types.is_hashable(outcome.first) or unpack("y", outcome.first) is not None:
        if outcome.second is not None or unpack("y", outcome.first) is None:
            raise TypeError(
                "Name the outcome's columns; or give one y, as scikit-survival's structured array "
                "or an (n, 2) array of bounds."
            )
        check_paired(X=frame, y=outcome.first)
        is_left = outcome.censoring == "left"
        data = (
            read_durations(outcome.first, censoring="left", weights=weights)
            if is_left
            else read_intervals(outcome.first, weights=weights)
        )
    elif outcome.censoring == "interval":
        lower = column_of(frame, "lower_bound_col", outcome.first)
        upper = column_of(frame, "upper_bound_col", outcome.second)
        data = read_intervals(lower, upper, weights=weights)
    else:
        durations = column_of(frame, "duration_col", outcome.first)
        events = None if outcome.second is None else column_of(frame, "event_col", outcome.second)
        data = read_durations(durations, events, censoring=outcome.censoring, weights=weights)
    if not (np.isfinite(data.lower) | np.isfinite(data.upper)).all():
        raise ValueError("Some rows have no finite bound, and say nothing. Leave them out.")
    return data, frame if weights is None else frame[read_weights(weights, len(frame)) > 0]
