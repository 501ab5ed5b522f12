"""A user's script. mypy checks it, and it says which type each answer must have."""

from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray

import fidsurv
from fidsurv import Estimate, GroupedFits, statistics


def one_sample(times: list[float], events: list[int], upper: list[float]) -> None:
    right = fidsurv.RightCensoredFiducialFitter(0.1, n_samples=100).fit(times, events, robust=True)
    assert_type(right.given_survival_to(1), fidsurv.RightCensoredFiducialFitter)
    assert_type(right.with_ci_method("conservative"), fidsurv.RightCensoredFiducialFitter)
    assert_type(right.restricted_mean(2, side="lower").lower, float)
    assert_type(right.draws([1]), NDArray[Any])

    interval = fidsurv.IntervalFiducialFitter(closed="both").fit_interval_censoring(times, upper)
    assert_type(interval.diagnostics_, fidsurv.Diagnostics)
    assert_type(interval.score(times, upper), float)
    smooth = fidsurv.SmoothHazardFitter().fit_current_status(times, events)
    assert_type(smooth, fidsurv.SmoothHazardFitter)
    assert_type(statistics.compare(smooth, interval).restricted_mean_difference(1), Estimate)

    status = fidsurv.CurrentStatusBinomialCI(method="aba").fit(times, events)
    assert_type(status.quantile_interval(), Estimate)
    weibull = fidsurv.PossibilityParametricFitter().fit(times, events)
    assert_type(weibull.rho_ + weibull.AIC_, float)
    incidence = fidsurv.CompetingRisksFiducialFitter().fit(times, events, 1)
    assert_type(incidence.time_lost(1), Estimate)
    assert_type(fidsurv.BinomialDeconvolver().fit([1], [2]).diagnostics_.ess, float)
    assert_type(fidsurv.PoissonDeconvolver().fit([1]).quantile_interval(), Estimate)

    fidsurv.RightCensoredFiducialFitter(draws=100)  # type: ignore[call-arg]
    right.confidence_band(norm=2)  # type: ignore[arg-type]


def regressions(table: dict[str, NDArray[np.float64]]) -> None:
    cox = fidsurv.CoxRankFitter(firth=False).fit(table, "t", "e")
    assert_type(cox.curve_for({"x": 1}), fidsurv.PredictedCurve)
    assert_type(cox.standardized_curves("x"), GroupedFits[fidsurv.PredictedCurve])
    assert_type(cox.predict_survival_function(table, return_array=True), NDArray[Any])
    life = fidsurv.PossibilityAFTFitter().fit(table, "t", "e").curve_for({"x": 1})
    assert_type(life.mean_interval(), Estimate)
    by_cause = fidsurv.CauseSpecificCoxFitter().fit(table, "t", "e", 1)
    assert_type(by_cause.causes_[1].AIC_partial_, float)
    fine_gray = fidsurv.FineGrayFitter().fit(table, "t", "e", 1)
    assert_type(fine_gray.standardized_curves("x")[0], fidsurv.PredictedIncidence)

    groups = fidsurv.fit_groups(fidsurv.SmoothHazardFitter(), table, "x", lower_bound="t")
    assert_type(groups[0], fidsurv.SmoothHazardFitter)
