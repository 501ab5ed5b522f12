"""The rows of a report that need all the groups at once: hazard ratios, and the rank test."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fidsurv._analyses.comparisons.ranks import rank_test
from fidsurv._analyses.report.rows import OURS, UPPER_BOUND, Numbers, Unavailable, label_of
from fidsurv._analyses.report.study import Study
from fidsurv._core.runtime.warn import holding_warnings
from fidsurv._methods.regression.competing.fitter import FineGrayFitter
from fidsurv._methods.regression.cox.fitter import CoxRankFitter

_AS_ARGUMENTS = {
    "entry": "entry_col",
    "weights": "weights_col",
    "clusters": "cluster_col",
    "stratum": "strata",
}


def _table_for(study: Study, method: str) -> pd.DataFrame:
    keeps_intervals = study.has_intervals and method != UPPER_BOUND
    table = study.table if keeps_intervals else study.by_upper_bounds()
    if not any(fit._model.totals()[1] for fit in study.fits.values()):
        raise Unavailable("no events", "There are no events, so the groups cannot be compared.")
    return table


def fit_regression(study: Study, method: str) -> Any:
    """Cox's model of the groups, or Fine and Gray's. The classical one has no Firth's penalty."""
    table = _table_for(study, method)
    others = [place for place in range(len(study.fits)) if place != study.reference]
    table = table.assign(group=pd.Categorical(table.group, [study.reference, *others]))
    beside: dict[str, Any] = {argument: x for x, argument in _AS_ARGUMENTS.items() if x in table}
    beside["robust"] = study.options.get("robust", "auto")
    settings = {"firth": method == OURS, "random_state": study.random_state, **study.resources}

    def fit() -> Any:
        if study.has_cause:
            outcome = "durations", "event_observed", study.options["event_of_interest"]
            censored = study.options.get("censored")
            fine_gray = FineGrayFitter(study.alpha, **settings)
            return fine_gray.fit(table, *outcome, censored=censored, **beside)
        cox = CoxRankFitter(study.alpha, **settings)
        if "durations" in table:
            events = "event_observed" if "event_observed" in table else None
            return cox.fit(table, "durations", events, **beside)
        bounds = table.drop(columns="event_observed", errors="ignore")
        return cox.fit_interval_censoring(bounds, "lower_bound", "upper_bound", **beside)

    if method == OURS:
        return fit()
    with holding_warnings():  # our own fit gives them, and an open limit is named in its cell
        return fit()


def hazard_ratio(regression: Any, method: str, term: int) -> Numbers:
    """From the fit's own limits; or by Wald's rule, for a classical method."""
    model = regression._model
    alpha = regression._display.alpha
    if model.profile().open_sides(model.quantities())[term].any() and method != OURS:
        reason = "The plain partial likelihood is flat on one side, as when a group has no events."
        raise Unavailable("not estimable", reason)
    inference = model.inference()
    coefficient = inference.estimate()[term]
    if method == OURS:
        lower, upper = inference.limits(alpha)[term]
        p_value = np.exp(inference.log_p_values()[term])
    else:
        error = inference.errors()[term]
        reach = -special.ndtri(alpha / 2) * error
        lower = coefficient - reach
        upper = coefficient + reach
        p_value = 2 * special.ndtr(-abs(coefficient) / error)
    with np.errstate(over="ignore"):
        return Numbers(np.exp(coefficient), np.exp(lower), np.exp(upper), p_value)


def compare_groups(study: Study, method: str) -> Any:
    """The result of `rank_test`."""
    table = _table_for(study, method)
    # A warning names a group, so the test gets the labels. They keep the groups' order.
    labels = [label_of(key) for key in study.fits]
    if len(set(labels)) == len(labels):
        table = table.assign(group=pd.Categorical.from_codes(table.group, labels))
    columns = {name: name for name in table if name not in ("group", "stratum")}
    if "lower_bound" in columns:
        columns.pop("event_observed", None)

    def run() -> Any:
        return rank_test(
            table,
            "group",
            strata="stratum" if "stratum" in table else None,
            cause=study.options.get("event_of_interest"),
            censored=study.options.get("censored"),
            method="auto" if method == OURS else "asymptotic",
            robust=study.options.get("robust", "auto"),
            random_state=study.random_state,
            **columns,
        )

    if method == OURS:
        return run()
    with holding_warnings():  # our own test gives them
        return run()
