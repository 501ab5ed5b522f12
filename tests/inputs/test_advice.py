"""Where an error or a warning says what to do, doing that works. Warnings are errors here."""

import numpy as np
import pandas as pd
import pytest
from cases import cut
from lifelines.datasets import load_rossi
from lifelines.statistics import proportional_hazard_test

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


def weibull(**settings):
    return fidsurv.PossibilityParametricFitter(n_samples=100, random_state=0, **settings)


def aft(rows=ROSSI, formula="fin", **settings):
    fitter = fidsurv.PossibilityAFTFitter(n_samples=50, random_state=0, **settings)
    return fitter.fit(rows, "week", "arrest", formula=formula)


def made_up(n=400):
    """The second arm fails sooner."""
    rng = np.random.default_rng(0)
    arm = np.arange(n) % 2
    lives = rng.exponential(np.exp(-arm))
    return pd.DataFrame({"fin": arm, "week": lives, "arrest": 1, "site": np.arange(n) // 2})


def censored_by_arm(**columns):
    rows = made_up().assign(cause=[1, 1, 2, 2] * 100)
    ends = np.where(rows.fin == 1, np.linspace(0.01, 0.5, 400), 9)
    rows = rows.assign(cause=rows.cause * (rows.week < ends), week=np.minimum(rows.week, ends))
    return fidsurv.FineGrayFitter().fit(rows, "week", "cause", 1, formula="fin", **columns)


def apart():
    """One stratum enters after the other has left."""
    rows = ROSSI.assign(start=60 * ROSSI.wexp, week=ROSSI.week + 60 * ROSSI.wexp)
    return cox(rows, entry_col="start", strata="wexp")


def by_visits(rows, **columns):
    rows = rows.assign(before=np.ceil(rows.week) - 1, after=np.ceil(rows.week))
    fitter = fidsurv.CoxRankFitter(n_samples=50, random_state=0)
    return fitter.fit_interval_censoring(rows, "before", "after", formula="fin", **columns)


MANY = "fin + age + race + wexp + mar + paro + prio"
ONE_HEAVY = ROSSI.assign(w=np.r_[10_000.5, np.ones(431)])
PERIODS = cut(ROSSI, "week", "arrest", 26).assign(late=lambda x: x.start > 0)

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
    r"Give S\(t\), not the distribution": (
        lambda: statistics.goodness_of_fit(curve().fit(T, E), lambda t: 1 - 0.99**t),
        lambda: statistics.goodness_of_fit(curve().fit(T, E), lambda t: 0.99**t),
    ),
    "Use SmoothHazardFitter or": (
        lambda: curve().fit(T, E).hazard_at_times(9),
        lambda: [
            x.fit_right_censoring(T, E).hazard_at_times(9)
            for x in (fidsurv.SmoothHazardFitter(), weibull())
        ],
    ),
    "Choose t up to that": (
        lambda: curve().fit(T, E).restricted_mean(60),
        lambda: curve().fit(T, E).restricted_mean(52),
    ),
    "Choose a window within it": (
        lambda: statistics.compare(curve().fit(T, E), interval().fit(T, T), window=(1, 60)),
        lambda: statistics.compare(curve().fit(T, E), interval().fit(T, T), window=(1, 52)),
    ),
    "fit_interval_censoring with the same arguments": (
        lambda: curve().fit_interval_censoring(ROSSI.before, ROSSI.after),
        lambda: interval().fit_interval_censoring(ROSSI.before, ROSSI.after),
    ),
    "in the same form": (
        lambda: curve().fit(pd.to_timedelta(T, "D"), E, entry=ROSSI.start),
        lambda: curve().fit(pd.to_timedelta(T, "D"), E, entry=pd.to_timedelta(ROSSI.start, "D")),
    ),
    "Pass `CNSR == 0`": (
        lambda: curve().fit(T, (1 - E).rename("CNSR")),
        lambda: curve().fit(T, (1 - E).rename("CNSR") == 0),
    ),
    r"give censored=\[\] if nobody is": (
        lambda: incidence().fit(T[E == 1], WORDS[E == 1], "theft"),
        lambda: incidence().fit(T[E == 1], WORDS[E == 1], "theft", censored=[]),
    ),
    "Use one of .* or another method": (
        lambda: (
            fidsurv.CurrentStatusBinomialCI(0.07, method="likelihood-ratio").fit(T, T > 30).summary
        ),
        lambda: fidsurv.CurrentStatusBinomialCI(0.07).fit(T, T > 30).summary,
    ),
    "Fit both on the follow-up after 30": (
        lambda: statistics.compare(
            incidence().fit(T, ROSSI.cause, 1),
            incidence().fit(T + 30, ROSSI.cause, 1, entry=[30] * 432),
        ),
        lambda: statistics.compare(
            incidence().fit(T[T > 30], ROSSI.cause[T > 30], 1, entry=0 * T[T > 30] + 30),
            incidence().fit(T + 30, ROSSI.cause, 1, entry=[30] * 432),
        ),
    ),
    "give fixed=": (
        lambda: aft(ROSSI.assign(week=1 + ROSSI.fin, arrest=1)),
        lambda: aft(ROSSI.assign(week=1 + ROSSI.fin, arrest=1), fixed={"rho_": 2}),
    ),
    "Name a column with few as by": (
        lambda: aft(formula="fin + age").plot_probability("age"),
        lambda: aft(formula="fin + age").plot_probability("fin"),
    ),
    "Name it in censoring_strata": (
        censored_by_arm,
        lambda: censored_by_arm(censoring_strata="fin"),
    ),
    "Compare their curves": (
        lambda: cox(strata="wexp").contrast({"fin": 1, "wexp": 1}, {"fin": 0, "wexp": 0}),
        lambda: statistics.compare(*cox(strata="wexp").standardized_curves("wexp").values()),
    ),
    "Drop it, or give a formula": (
        lambda: cox(
            ROSSI[["week", "arrest", "fin"]].assign(id=[f"P{k}" for k in range(432)]), None
        ),
        lambda: cox(ROSSI[["week", "arrest", "fin"]].assign(id=[f"P{k}" for k in range(432)])),
    ),
    "Put arithmetic in I": (
        lambda: cox(formula="age + age^2"),
        lambda: [cox(formula=x) for x in ("age + I(age**2)", "I(1 / age)")],
    ),
    r"Use scale\(\) or center\(\)": (
        lambda: cox(formula="I(age - age.mean())").predict(ROSSI.head(3)),
        lambda: cox(formula="center(age)").predict(ROSSI.head(3)),
    ),
    "cross the term with the period": (
        lambda: cox(formula="age + age:week"),
        lambda: cox(PERIODS, "age + age:late", entry_col="start"),
    ),
    "Use fewer terms or strata, or a penalizer": (
        lambda: cox(ROSSI.head(60), MANY),
        lambda: fidsurv.CoxRankFitter(penalizer=0.5).fit(
            ROSSI.head(60), "week", "arrest", formula=MANY
        ),
    ),
    "Give each time as the interval": (
        lambda: cox(made_up(2000).assign(week=lambda x: np.ceil(x.week))),
        lambda: by_visits(made_up(2000)),
    ),
    "cluster_col": (
        lambda: by_visits(made_up(100), strata="site"),
        lambda: by_visits(made_up(100), cluster_col="site"),
    ),
    "Trim the weights": (
        lambda: cox(ONE_HEAVY, weights_col="w"),
        lambda: cox(ONE_HEAVY.assign(w=ONE_HEAVY.w.clip(upper=5.5)), weights_col="w"),
    ),
    "Make the clusters strata": (
        lambda: cox(ROSSI.assign(site=ROSSI.index % 5), cluster_col="site"),
        lambda: cox(ROSSI.assign(site=ROSSI.index % 5), strata="site"),
    ),
    "Give over= the rows of strata that do": (
        lambda: apart().standardized_curves("fin", over=ROSSI),
        lambda: apart().standardized_curves("fin", over=ROSSI.query("wexp == 1")),
    ),
    "Call the fit's own proportional_hazard_test": (
        lambda: proportional_hazard_test(cox(ROSSI.assign(w=2), weights_col="w"), ROSSI),
        lambda: cox(ROSSI.assign(w=2), weights_col="w").proportional_hazard_test(),
    ),
    "Use 'km' or 'rank'": (
        lambda: cox(ROSSI.assign(week=T - 1)).proportional_hazard_test("log"),
        lambda: cox(ROSSI.assign(week=T - 1)).proportional_hazard_test("rank"),
    ),
    "Merge levels, leave the term out, or set a penalizer": (
        lambda: fidsurv.CoxRankFitter(firth=False).fit(
            ROSSI.assign(x=(1 - E) * ROSSI.mar), "week", "arrest", formula="x"
        ),
        lambda: fidsurv.CoxRankFitter(firth=False, penalizer=0.1).fit(
            ROSSI.assign(x=(1 - E) * ROSSI.mar), "week", "arrest", formula="x"
        ),
    ),
}


@pytest.mark.parametrize("words", ADVICE)
def test_following_the_advice_works(words):
    draws_advice, follows_it = ADVICE[words]
    with pytest.raises(
        (ValueError, TypeError, NotImplementedError, UserWarning, RuntimeWarning), match=words
    ):
        draws_advice()
    assert follows_it() is not None
