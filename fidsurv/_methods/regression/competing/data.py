"""Read a regression's table whose events have several causes."""

from typing import Any

import numpy as np
import pandas as pd

from fidsurv._core.data.columns import among_rows, refuse_rows
from fidsurv._core.data.frames import column_of
from fidsurv._core.runtime.warn import holding_warnings, warn_again
from fidsurv._methods.competing_risks.data import Causes, read_causes
from fidsurv._methods.regression.covariates.table import (
    Outcome,
    Table,
    read_regression,
    weights_in,
)
from fidsurv.exceptions import NoEstimateError


def flag_events(
    frame: pd.DataFrame, outcome: Outcome, wanted: Any, censored: Any
) -> tuple[pd.DataFrame, Causes]:
    """The table with an event of any cause as its event, and the causes of the rows that count."""
    if not pd.api.types.is_hashable(outcome.first) or outcome.first is None:
        raise TypeError(
            "duration_col must name a column of exact and right-censored times. There is no "
            "regression for competing risks on intervals."
        )
    counted = weights_in(frame, outcome) > 0
    causes = read_causes(column_of(frame, "event_col", outcome.second), wanted, censored, counted)
    flagged = frame.copy(deep=False)
    flagged[outcome.second] = causes.codes >= 0
    return flagged, causes._replace(codes=causes.codes[counted])


def read_competing_regression(
    frame: pd.DataFrame, outcome: Outcome, wanted: Any, censored: Any, formula: Any, strata: Any
) -> tuple[Table, Causes]:
    """The table's `data` end at an event of any cause."""
    with holding_warnings() as held:
        flagged, causes = flag_events(frame, outcome, wanted, censored)
    if not causes.of_interest.any():
        seen = [name for name in causes.names if name != causes.wanted]
        raise NoEstimateError(f"event_of_interest={wanted!r} never occurs. The causes are {seen}.")
    warn_again(held)
    table = read_regression(flagged, outcome, formula, strata)
    with among_rows(np.flatnonzero(weights_in(frame, outcome))):
        refuse_rows(table.data.lower < 0, "A duration is negative", "An incidence starts at 0.")
    if not table.terms:
        raise ValueError("There is no covariate. For one curve, use CompetingRisksFiducialFitter.")
    return table, causes
