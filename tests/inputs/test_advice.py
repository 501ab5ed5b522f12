"""Where an error or a warning says what to do, doing that works. Warnings are errors here."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi

import fidsurv
from fidsurv import statistics

ROSSI = load_rossi().assign(
    cause=lambda x: x.arrest * (1 + x.index % 2),
    w=lambda x: 0.5 + x.prio / 10,
    start=lambda x: (x.week - 1) * (x.index % 2) // 2,
    before=lambda x: x.week - 1 + (x.arrest == 0),
    after=lambda x: np.where(x.arrest == 1, x.week, np.inf),
    pair=lambda x: x.index // 2,
)
T, E = ROSSI.week, ROSSI.arrest
WEEKS = {"durations": "week", "event_observed": "arrest"}
DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta(T, "D")
WORDS = ROSSI.cause.map({0: "free", 1: "theft", 2: "fraud"})
LOST = ROSSI.cause.map({0: "censored", 1: "theft", 2: "lost"})


def curve(**settings):
    return fidsurv.RightCensoredFiducialFitter(random_state=0, **{"n_samples": 100} | settings)


def interval():
    return fidsurv.IntervalFiducialFitter(random_state=0)


def incidence():
    return fidsurv.CompetingRisksFiducialFitter(n_samples=100)


def cox(rows=ROSSI, formula="fin", **columns):
    return fidsurv.CoxRankFitter(n_samples=100).fit(
        rows, "week", "arrest", formula=formula, **columns
    )


def with_cause(fitter, **columns):
    return fitter().fit(ROSSI, "week", "cause", 1, formula="fin", **columns)


# For the words of each piece of advice: a call that draws it, and the call that follows it.
ADVICE = {
    "Subtract the start date": (
        lambda: curve().fit(DATES, E),
        lambda: curve().fit(DATES - pd.Timestamp("2020-01-01"), E),
    ),
    "pass `event_observed == 2`": (
        lambda: curve().fit(T, E + 1),
        lambda: curve().fit(T, E + 1 == 2),
    ),
    "use CompetingRisksFiducialFitter": (
        lambda: curve().fit(T, ROSSI.cause),
        lambda: incidence().fit(T, ROSSI.cause, 1),
    ),
    "Align them first": (
        lambda: curve().fit(T, E[::-1]),
        lambda: curve().fit(T, E[::-1].reindex(T.index)),
    ),
    "call fit_left_censoring": (
        lambda: curve().fit(["<1", "2", "3"]),
        lambda: curve().fit_left_censoring(["1", "2", "3"], [0, 1, 1]),
    ),
    "call fit_right_censoring": (
        lambda: interval().fit(T, E),
        lambda: interval().fit_right_censoring(T, E),
    ),
    "call IntervalFiducialFitter's": (
        lambda: curve().fit(T - 20, E),
        lambda: interval().fit_right_censoring(T - 20, E),
    ),
    "Write open ends as -inf and inf": (
        lambda: interval().fit([0, 1], [2, np.nan]),
        lambda: interval().fit([0, 1], [2, np.inf]),
    ),
    "as trials=": (
        lambda: interval().fit_current_status([1, 2], [3, 5], weights=[9, 9]),
        lambda: interval().fit_current_status([1, 2], [3, 5], trials=[9, 9]),
    ),
    "pass its opposite": (
        lambda: interval().fit_current_status([1, 2], [90, 10], trials=100),
        lambda: interval().fit_current_status([1, 2], [10, 90], trials=100),
    ),
    "SmoothHazardFitter takes delayed entry": (
        lambda: interval().fit_right_censoring(T, E, entry=ROSSI.start),
        lambda: fidsurv.SmoothHazardFitter().fit_right_censoring(T, E, entry=ROSSI.start),
    ),
    "Fit the subjects who enter from 5": (
        lambda: curve().fit([1, 2, 7, 8], entry=[0, 0, 5, 5]),
        lambda: curve().fit([7, 8], entry=[5, 5]),
    ),
    "Set n_samples to 2000": (
        lambda: curve(alpha=0.01).fit(T, E).summary,
        lambda: curve(alpha=0.01, n_samples=2000).fit(T, E).summary,
    ),
    "pass robust=True": (
        lambda: curve().fit(T, E, weights=ROSSI.w, robust=False),
        lambda: curve().fit(T, E, weights=ROSSI.w, robust=True),
    ),
    "under any censoring, CoxRankFitter, with robust=True": (
        lambda: interval().fit(ROSSI.before, ROSSI.after, weights=ROSSI.w),
        lambda: fidsurv.CoxRankFitter().fit_interval_censoring(
            ROSSI, "before", "after", formula="fin", weights_col="w", robust=True
        ),
    ),
    "with robust=True": (
        lambda: with_cause(fidsurv.FineGrayFitter, weights_col="w", robust=False),
        lambda: with_cause(fidsurv.FineGrayFitter, weights_col="w", robust=True),
    ),
    "a label of its own": (
        lambda: curve().fit(T, E, clusters=ROSSI.pair.where(ROSSI.index > 0)),
        lambda: curve().fit(T, E, clusters=ROSSI.pair.where(ROSSI.index > 0, -1)),
    ),
    "with weights_col and cluster_col": (
        lambda: statistics.rank_test(
            ROSSI, "fin", lower_bound="before", upper_bound="after", clusters="pair"
        ),
        lambda: fidsurv.CoxRankFitter().fit_interval_censoring(
            ROSSI, "before", "after", formula="fin", cluster_col="pair"
        ),
    ),
    "name its labels with censored=": (
        lambda: incidence().fit(T, WORDS, "theft"),
        lambda: incidence().fit(T, WORDS, "theft", censored="free"),
    ),
    r"give censored=\['censored', 'lost'\]": (
        lambda: incidence().fit(T, LOST, "theft"),
        lambda: incidence().fit(T, LOST, "theft", censored=["censored", "lost"]),
    ),
    r"Compare given_survival_to\(30\) of both": (
        lambda: statistics.compare(curve().fit(T, E), curve().fit(T + 30, E, entry=[30] * 432)),
        lambda: statistics.compare(
            curve().fit(T, E).given_survival_to(30),
            curve().fit(T + 30, E, entry=[30] * 432).given_survival_to(30),
        ),
    ),
    "Choose t below 52": (
        lambda: curve().fit(T, E).given_survival_to(52),
        lambda: curve().fit(T, E).given_survival_to(51),
    ),
    "give it as in fixed=": (
        lambda: fidsurv.PossibilityParametricFitter().fit([5, 5, 3], [1, 1, 0]),
        lambda: fidsurv.PossibilityParametricFitter(fixed={"rho_": 2}).fit([5, 5, 3], [1, 1, 0]),
    ),
    "CauseSpecificCoxFitter takes": (
        lambda: with_cause(fidsurv.FineGrayFitter, entry_col="start", strata="wexp"),
        lambda: with_cause(fidsurv.CauseSpecificCoxFitter, entry_col="start", strata="wexp"),
    ),
    "entry_col='start'": (
        lambda: cox(start_col="start", stop_col="week"),
        lambda: cox(entry_col="start"),
    ),
    "Give over=": (
        lambda: cox(entry_col="start").standardized_curves("fin"),
        lambda: cox(entry_col="start").standardized_curves("fin", over=ROSSI),
    ),
    "with values=": (
        lambda: cox(formula="age").standardized_curves("age"),
        lambda: cox(formula="age").standardized_curves("age", values=[20, 30]),
    ),
    "constraints='center'": (
        lambda: cox(formula="ns(age, df=4)"),
        lambda: cox(formula="cr(age, df=4, constraints='center')"),
    ),
    "Use the argument strata=": (
        lambda: cox(formula="fin + strata(wexp)"),
        lambda: cox(strata="wexp"),
    ),
    "convert it with pandas.to_numeric": (
        lambda: cox(ROSSI.astype({"fin": str})),
        lambda: cox(ROSSI.assign(fin=pd.to_numeric(ROSSI.fin.astype(str)))),
    ),
    "write C": (
        lambda: cox(ROSSI.astype({"fin": str})),
        lambda: cox(ROSSI.astype({"fin": str}), "C(fin)"),
    ),
    r"\.str\.strip\(\)\.str\.lower\(\)": (
        lambda: cox(ROSSI.assign(fin=["Aid", "aid ", "none"] * 144)),
        lambda: cox(
            ROSSI.assign(fin=pd.Series(["Aid", "aid ", "none"] * 144).str.strip().str.lower())
        ),
    ),
    "Take both from one fit": (
        lambda: statistics.compare(
            cox().curve_for({"fin": 0}), cox(formula="age").curve_for({"age": 20})
        ),
        lambda: statistics.compare(*cox().standardized_curves("fin").values()),
    ),
    r"write RightCensoredFiducialFitter\(\)": (
        lambda: fidsurv.fit_groups(fidsurv.RightCensoredFiducialFitter, ROSSI, "fin", **WEEKS),
        lambda: fidsurv.fit_groups(fidsurv.RightCensoredFiducialFitter(), ROSSI, "fin", **WEEKS),
    ),
    "Call time_lost": (
        lambda: incidence().fit(T, ROSSI.cause, 1).classical().restricted_mean(9),
        lambda: incidence().fit(T, ROSSI.cause, 1).classical().time_lost(9),
    ),
}


@pytest.mark.parametrize("words", ADVICE)
def test_following_the_advice_works(words):
    draws_advice, follows_it = ADVICE[words]
    with pytest.raises((ValueError, TypeError, UserWarning, RuntimeWarning), match=words):
        draws_advice()
    assert follows_it() is not None
