"""One call from a table to a study's numbers, by our methods and by the classical ones."""

from functools import cache, partial
from typing import Any

import numpy as np

from fidsurv._analyses.report import curves, models
from fidsurv._analyses.report.notes import write_notes
from fidsurv._analyses.report.result import Contents, SurvivalReport
from fidsurv._analyses.report.rows import CLASSICAL, OURS, UPPER_BOUND, Numbers, Row, attempt
from fidsurv._analyses.report.study import Study, read_study, upper_bound_curve
from fidsurv._core.classical.limits import CONF_TYPES
from fidsurv._core.data.queries import read_choice, read_point, read_points, read_probability
from fidsurv._core.runtime.types import Array, Column
from fidsurv._core.runtime.waiting import shows_wait


@shows_wait
def survival_report(
    estimator: Any,
    frame: Any,
    by: Any = None,
    *,
    reference: Any = None,
    times: Column = (),
    quantiles: Column = (0.75, 0.5, 0.25),
    restricted_mean: Any = None,
    strata: Any = None,
    conf_type: str = "log-log",
    **columns: Any,
) -> SurvivalReport:
    """The table and the figure of a study, with our answers beside the classical ones.

    Parameters
    ----------
    estimator : unfitted fitter of a survival curve or an incidence
        Its ``alpha`` and ``random_state`` serve the whole report.
    frame : pandas, polars or Arrow table
    by : column name or list of them, optional
        Without it there is one group, and nothing to compare.
    reference : group, optional
        Effects are each group's against this one; by default the first.
    times : array-like
        Where to give survival, the numbers at risk and the differences.
    quantiles : array-like
        Values of survival, or of the incidence, whose times are wanted. 0.5 is the median.
    restricted_mean : float, optional
        The horizon of the restricted means, or of the times lost.
    strata : column name or list of them, optional
        For the hazard ratios and the test.
    conf_type : {"log-log", "log", "plain"}
        The scale of the classical limits.
    **columns
        As in `fidsurv.fit_groups`: ``durations`` and ``event_observed``, perhaps with
        ``event_of_interest``; or ``lower_bound`` and ``upper_bound``.

    Returns
    -------
    SurvivalReport

    Examples
    --------
    >>> from lifelines.datasets import load_waltons
    >>> from fidsurv.statistics import survival_report
    >>> fitter, columns = RightCensoredFiducialFitter(), {"durations": "T", "event_observed": "E"}
    >>> report = survival_report(fitter, load_waltons(), "group", times=[30], **columns)
    >>> report.table().loc[("Median", "classical"), "miR-137"]
    '26.0 (19.0, 29.0)'
    """
    conf_type = read_choice("conf_type", conf_type, CONF_TYPES)
    wanted = () if quantiles is None else np.ravel(quantiles).tolist()
    levels = list(dict.fromkeys(read_probability("quantiles", p) for p in wanted))
    study = read_study(estimator, frame, by, reference, strata, columns)
    fits = list(study.fits.values())
    in_days = fits[0]._model.data.in_days
    points = np.empty(0)
    if times is not None and np.size(times):
        points = np.unique(read_points("times", times, in_days))
    horizon = None
    if restricted_mean is not None:
        horizon = read_point("restricted_mean", restricted_mean, in_days)
        if not 0 < horizon < np.inf:
            raise ValueError(f"restricted_mean must be a finite time above 0, not {horizon:g}.")

    by_method = {OURS: fits, CLASSICAL: [fit.classical(conf_type) for fit in fits]}
    if study.has_intervals:
        by_method[UPPER_BOUND] = [upper_bound_curve(fit, conf_type) for fit in fits]
    rows: list[Row] = []
    for group, fit in enumerate(fits):
        rows += curves.count_rows(fit, group, points, conf_type)
    for method, each in by_method.items():
        rows += _rows_of_curves(study, method, each, points, levels, horizon)
        if len(fits) > 1:
            rows += _rows_of_models(study, method)

    notes = write_notes(study, by_method, rows, conf_type, strata)
    contents = Contents([list(row) for row in rows], notes, study.reference, study.alpha, conf_type)
    return SurvivalReport(study.fits, contents)


def _rows_of_curves(
    study: Study,
    method: str,
    fits: list[Any],
    times: Array,
    levels: list[float],
    horizon: float | None,
) -> list[Row]:
    value_name = "incidence" if study.has_cause else "survival"
    area_name = "time lost" if study.has_cause else "restricted mean"
    rows = []
    for group, fit in enumerate(fits):
        wanted = [("quantile", p, partial(curves.quantile, fit, p)) for p in levels]
        wanted += [(value_name, t, partial(curves.value_at, fit, t)) for t in times]
        if horizon is not None:
            wanted.append((area_name, horizon, partial(curves.area_to, fit, horizon)))
        if group != study.reference:
            pair = method, fit, fits[study.reference]
            for t in times:
                wanted.append(
                    (f"{value_name} difference", t, partial(curves.difference_at, *pair, t))
                )
            if horizon is not None:
                work = partial(curves.area_difference, *pair, horizon)
                wanted.append((f"{area_name} difference", horizon, work))
        rows += [attempt(name, float(at), group, method, work) for name, at, work in wanted]
    return rows


def _rows_of_models(study: Study, method: str) -> list[Row]:
    regression = cache(partial(models.fit_regression, study, method))

    def ratio(term: int) -> Numbers:
        return models.hazard_ratio(regression(), method, term)

    def test() -> Numbers:
        result = models.compare_groups(study, method)
        return Numbers(result.test_statistic, p_value=result.p_value)

    rows = []
    # Turnbull's estimate has no regression to go with it.
    if not (study.has_intervals and method == CLASSICAL):
        others = [group for group in range(len(study.fits)) if group != study.reference]
        for term, group in enumerate(others):
            rows.append(attempt("hazard ratio", np.nan, group, method, partial(ratio, term)))
    return [*rows, attempt("rank test", np.nan, None, method, test)]
