"""Beyond the papers: many strata, many terms, and the first failures of a curve.

Coverage is that of the 95% interval, in percent, from 400 runs.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from study import Study, bold_below, largest, percent, print_table

import fidsurv
from fidsurv.simulation import SCENARIOS, Scenario
from fidsurv.statistics import rank_test

RUNS = 400
QUICK = {"n_samples": 400, "n_jobs": 1, "progress": False}
TIMES = np.array([0.1, 0.2, 0.4, 0.6, 0.8, 1.0])
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(30)


def judged(truth, curve, times):
    lower, upper = curve.confidence_interval_at_times(times).T.to_numpy()
    bias = curve.predict(times).to_numpy() - truth
    return np.array([(lower <= truth) & (truth <= upper), bias, upper - lower])


def one_regression(rng, n, n_strata, n_terms, at_visits, standardized):
    """The hazard is exp(0.5 x1 - 0.4 x0) times a stratum's own level. Visits are every 0.1."""
    warnings.simplefilter("ignore", fidsurv.exceptions.StatisticalWarning)
    rows = pd.DataFrame(rng.normal(size=(n, n_terms))).add_prefix("x")
    rows["x0"], rows["site"] = rng.integers(2, size=n), np.arange(n) % n_strata
    levels = np.exp(0.4 * np.sin(np.arange(n_strata)))
    lives = rng.exponential(np.exp(0.4 * rows.x0 - 0.5 * rows.x1) / levels[rows.site])
    ends = np.minimum(np.ceil(rng.uniform(0, 30, n)) / 10, 1.2)
    lower, upper = (
        (np.floor(10 * lives) / 10, np.ceil(10 * lives) / 10) if at_visits else [lives] * 2
    )
    rows["lower"] = np.where(lives <= ends, lower, ends)
    rows["upper"] = np.where(lives <= ends, upper, np.inf)
    fit = fidsurv.CoxRankFitter(random_state=rng, min_ess=100, **QUICK)
    fit.fit_interval_censoring(rows, "lower", "upper", strata="site")
    if not standardized:
        curve = fit.curve_for(dict.fromkeys(rows.columns[:-2], 0) | {"x0": 1, "x1": 0.5})
        return {"curve": judged(np.exp(-TIMES * np.exp(-0.15)), curve, TIMES)}
    rates = np.outer(levels, np.exp(0.5 * NODES - 0.4))
    truth = (np.exp(-TIMES[:, None, None] * rates) @ NODE_WEIGHTS).mean(axis=1) / NODE_WEIGHTS.sum()
    return {"curve": judged(truth, fit.standardized_curves("x0", [1])[1], TIMES)}


def regressions(study):
    """Cox's curves at six times, where S runs from about 0.92 to 0.45"""
    designs = {
        "Standardized over 30 strata of 20, exact times": (600, 30, 2, False, True),
        "Standardized over 30 strata of 20, visits": (600, 30, 2, True, True),
        "A row's curve, 20 terms, visits, n = 600": (600, 1, 20, True, False),
    }
    names = "n", "n_strata", "n_terms", "at_visits", "standardized"

    def measure(name):
        runs = study.replicate(one_regression, RUNS, **dict(zip(names, designs[name], strict=True)))
        coverage, bias, width = np.mean(list(runs.curve), axis=0)
        return {
            "Worst coverage": bold_below(coverage.min()),
            "Best": percent(coverage.max()),
            "Bias": f"{largest(bias):+.3f}",
            "Width": f"{width.mean():.3f}",
        }

    print_table(study.resumed("strata_and_terms", designs, measure))


def one_matched_test(rng, looks, ratio):
    """100 pairs that share a rate. Each subject is seen once, at about its own arm's look."""
    arm, pair = np.arange(200) % 2, np.arange(200) // 2
    lives = rng.exponential(1.5 / rng.gamma(4, 0.25, 100)[pair] / ratio**arm)
    times = looks(arm, rng)
    rows = pd.DataFrame({"arm": arm, "pair": pair, "times": times, "positive": lives <= times})
    columns = {"times": "times", "event_occurred": "positive", "strata": "pair"}
    test = rank_test(rows, "arm", n_permutations=999, random_state=rng, **columns)
    return {"rejects": test.p_value < 0.05}


def matched_status(study):
    """The percentage that rank_test rejects within current-status pairs, from 1,000 runs"""
    designs = {
        "Both arms seen at U(0, 3)": lambda arm, rng: rng.uniform(0, 3, len(arm)),
        "Seen at U(0, 2) and at U(1, 3)": lambda arm, rng: arm + rng.uniform(0, 2, len(arm)),
        "Seen at 1 and at 2": lambda arm, rng: 1.0 + arm,
    }

    def measure(name):
        runs = (
            study.replicate(one_matched_test, 1000, looks=designs[name], ratio=x) for x in (1, 2)
        )
        return dict(
            zip(["Size", "Power at a ratio of 2"], (percent(x.rejects) for x in runs), strict=True)
        )

    print_table(study.resumed("matched_status", designs, measure))


EARLY = np.array([0.005, 0.01, 0.02])
WEAR_OUT = Scenario.right_censored(stats.weibull_min(3, scale=10), stats.expon(scale=25))
INFANT = Scenario.right_censored(stats.weibull_min(0.5, scale=10), stats.expon(scale=25))
SCENES = SCENARIOS | {"wear-out": WEAR_OUT, "infant failures": INFANT}
METHODS = {
    "right": "fit_right_censoring",
    "interval": "fit",
    "current-status": "fit_current_status",
}
EARLY_DESIGNS = {
    fidsurv.RightCensoredFiducialFitter: (
        ["right-moderate-censoring", "wear-out"],
        (25, 100, 1000),
    ),
    fidsurv.SmoothHazardFitter: (["wear-out", "infant failures", "interval-trial"], (300, 2000)),
    fidsurv.IntervalFiducialFitter: (
        ["current-status-exponential", "interval-two-visits", "interval-trial"],
        (150, 600),
    ),
    fidsurv.CurrentStatusBinomialCI: (["current-status-exponential"], (150, 600)),
}


def one_early_curve(rng, fitter, scenario, n):
    warnings.simplefilter("ignore", fidsurv.exceptions.StatisticalWarning)
    fit = fitter()
    if "random_state" in fit.get_params():
        fit.set_params(random_state=rng, **QUICK | {"n_samples": 1000})
    getattr(fit, METHODS[scenario.kind], fit.fit)(**scenario.sample(n, rng))
    return {"curve": judged(1 - EARLY, fit, scenario.distribution.ppf(EARLY))}


def first_failures(study):
    """Each cell is the coverage, then the width and the bias of F, both in percent"""
    cells = {
        f"`{fitter.__name__}`, {name}, n = {n:,}": (fitter, SCENES[name], n)
        for fitter, (names, sizes) in EARLY_DESIGNS.items()
        for name in names
        for n in sizes
    }

    def measure(cell):
        fitter, scenario, n = cells[cell]
        runs = study.replicate(one_early_curve, RUNS, fitter=fitter, scenario=scenario, n=n)
        found = np.mean(list(runs.curve), axis=0).T
        return {
            f"F = {level:g}": f"{bold_below(coverage)} {100 * width:.2f} {-100 * bias:+.2f}"
            for level, (coverage, bias, width) in zip(EARLY, found, strict=True)
        }

    print_table(study.resumed("first_failures", cells, measure))


if __name__ == "__main__":
    Study(__doc__, [regressions, matched_status, first_failures]).run()
