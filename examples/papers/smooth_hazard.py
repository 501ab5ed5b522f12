"""Beyond the papers: the coverage, bias, width and power of SmoothHazardFitter.

A curve is judged at 37 points from F = 0.05 to 0.95. Coverage is that of the 95% interval at the
worst point, in percent, and bias is the largest at any point. Width is the mean over the points.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from lifelines.statistics import multivariate_logrank_test
from scipy import stats
from study import Study, percent, print_table

from fidsurv import IntervalFiducialFitter, SmoothHazardFitter
from fidsurv._analyses.many.laws import Mixture
from fidsurv.exceptions import StatisticalWarning
from fidsurv.simulation import SCENARIOS, Scenario
from fidsurv.statistics import compare, rank_test

LEVELS = np.linspace(0.05, 0.95, 37)
RUNS = 400


def monthly(n, rng):
    return np.arange(1, 13) + rng.normal(0, 0.08, (n, 12))


def yearly_from_entry(ages, rng):
    """Entry at an age from 50 to 75, then ten yearly visits."""
    entry = rng.uniform(50, 75, len(ages))
    years = np.floor(ages - entry)
    seen = {
        "lower_bound": entry + np.minimum(years, 10),
        "upper_bound": np.where(years < 10, entry + years + 1, np.inf),
        "entry": entry,
    }
    return {name: column[ages > entry] for name, column in seen.items()}


TWO_MODES = Mixture(0.4, stats.lognorm(0.4, scale=2), stats.lognorm(0.2, scale=8))
BATHTUB = Mixture(0.2, stats.weibull_min(0.7), stats.weibull_min(4, scale=9))
DESIGNS = {
    name: SCENARIOS[name]
    for name in ("interval-trial", "interval-trial-days", "interval-common-visits")
} | {
    "two modes": Scenario.interval_censored(TWO_MODES, monthly, missed=0.1),
    "bathtub": Scenario.interval_censored(BATHTUB, monthly, missed=0.1),
    **{
        name: SCENARIOS[name]
        for name in ("current-status-exponential", "current-status-steep", "interval-plateau")
    },
}
LATE = {
    "Weibull ages": Scenario(stats.weibull_min(6, scale=75), yearly_from_entry, "interval"),
    "Gompertz ages": Scenario(stats.gompertz(0.002, scale=12), yearly_from_entry, "interval"),
}


def judged(truth, estimate, lower, upper):
    return np.array([(lower <= truth) & (truth <= upper), estimate - truth, upper - lower])


def one_curve(rng, scenario, n, times):
    rows, fitter = scenario.sample(n, rng), SmoothHazardFitter(random_state=rng, n_jobs=1)
    method = "fit_current_status" if scenario.kind == "current-status" else "fit"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = getattr(fitter, method)(**rows, timeline=times)
    law, start = scenario.distribution, rows["entry"].min() if "entry" in rows else 0
    survival, step = 1 - law.cdf(times), 1e-6 * times
    hazard = (law.cdf(times + step) - law.cdf(times)) / step / survival
    truth = np.minimum(survival / (1 - law.cdf(start)), 1)
    limits = fit.confidence_interval_hazard_.to_numpy().T
    return {
        "curve": judged(truth, *fit.summary.to_numpy().T),
        "hazard": judged(hazard, fit.hazard_.iloc[:, 0].to_numpy(), *limits)[0],
        "warned": any(w.category is StatisticalWarning for w in caught),
    }


def curve_row(study, scenario, n, times):
    runs = study.replicate(one_curve, RUNS, scenario=scenario, n=n, times=times)
    coverage, bias, width = np.mean(list(runs.curve), axis=0)
    return {
        "n": f"{n:,}",
        "Coverage": percent(coverage.min()),
        "Bias": f"{np.abs(bias).max():.3f}",
        "Width": f"{width.mean():.3f}",
        "Hazard's coverage": percent(np.mean(list(runs.hazard), axis=0).min()),
        "Warned": percent(runs.warned),
    }


def curve_table(study, name, designs, sizes, points):
    cells = {f"{design}, {n}": (design, n) for design in designs for n in sizes}

    def measure(cell):
        scenario = designs[cells[cell][0]]
        row = curve_row(study, scenario, cells[cell][1], points(scenario.distribution))
        return {"Design": cells[cell][0]} | row

    print_table(study.resumed(name, cells, measure))


def curves(study):
    """Curves, from 400 runs"""
    curve_table(study, "smooth_curves", DESIGNS, (40, 300, 2000), lambda law: law.ppf(LEVELS))


def late_entry(study):
    """Late entry with yearly visits, at ages 53 to 80, from 400 runs"""
    curve_table(study, "smooth_entry", LATE, (60, 600), lambda law: np.linspace(53, 80, 37))


def arm(ratio, every, median=26):
    """A control `median` in weeks, scans `every` so many weeks, and 52 to 110 of follow-up."""

    def scans(n, rng):
        weeks = np.arange(every, 111, every)
        weeks = weeks + rng.normal(0, 0.28, (n, len(weeks)))
        return np.where(weeks < rng.uniform(52, 110, (n, 1)), weeks, np.nan)

    law = stats.weibull_min(1.2, scale=median / (ratio * np.log(2)) ** (1 / 1.2))
    return Scenario.interval_censored(law, scans, missed=0.05)


TRIALS = {
    "Hazard ratio 0.7": (arm(0.7, 8), arm(1, 8)),
    "Equal arms": (arm(1, 8), arm(1, 8)),
    "Equal arms, scans every 6 and 12 weeks": (arm(1, 6), arm(1, 12)),
}
EFFECTS = ["Restricted mean to 72", "Survival at 26", "Median"]
NORMS = ["sup", "standardized", "l2"]


def one_pair_of_schedules(rng, ratio, median):
    arms = [x.sample(150, rng) for x in (arm(ratio, 6, median), arm(1, 12, median))]
    rows = pd.concat(arms, keys=[6, 12], names=["arm"]).reset_index(0)
    seen = np.isfinite(rows.upper_bound)
    dates = rows.upper_bound.where(seen, rows.lower_bound)
    bounds = {"lower_bound": "lower_bound", "upper_bound": "upper_bound"}
    fits = [IntervalFiducialFitter(random_state=rng, n_jobs=1).fit(**x) for x in arms]
    tests = {
        "Log-rank on scan dates": multivariate_logrank_test(dates, rows.arm, seen),
        "rank_test": rank_test(rows, "arm", n_permutations=999, random_state=rng, **bounds),
        "compare, l2": compare(*fits, norm="l2"),
    }
    return {name: test.p_value < 0.05 for name, test in tests.items()}


def unequal_schedules(study):
    """Rejections when the first arm is scanned every 6 weeks, and the second every 12"""
    designs = {
        "Equal arms, a median of 26 weeks": (1, 26, 1000),
        "Equal arms, a median of 16 weeks": (1, 16, 1000),
        "Hazard ratio 0.7, a median of 26 weeks": (0.7, 26, 300),
    }

    def measure(name):
        ratio, median, runs = designs[name]
        found = study.replicate(one_pair_of_schedules, runs, ratio=ratio, median=median)
        return {"Runs": len(found)} | {test: percent(found[test]) for test in found}

    print_table(study.resumed("unequal_schedules", designs, measure))


def one_trial(rng, arms, fitter, truth):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        fits = [fitter(random_state=rng, n_jobs=1).fit(**x.sample(150, rng)) for x in arms]
    tests = [compare(*fits, norm=norm) for norm in NORMS]
    found = np.array(
        [
            list(vars(tests[0].restricted_mean_difference(72)).values()),
            tests[0].at(26).iloc[0, :3],
            list(vars(tests[0].quantile_difference()).values()),
        ]
    ).T
    return {
        "effects": np.r_[judged(truth, *found), [~judged(0, *found)[0].astype(bool)]],
        "tests": np.array([test.p_value < 0.05 for test in tests]),
    }


def trial_table(study, table, names, fitter, runs):
    def measure(name):
        laws, weeks = [x.distribution for x in TRIALS[name]], np.linspace(0, 72, 2001)
        a, b = ([np.trapezoid(x.sf(weeks), weeks), x.sf(26), x.median()] for x in laws)
        found = study.replicate(
            one_trial, runs, arms=TRIALS[name], fitter=fitter, truth=np.subtract(a, b)
        )
        cells = [
            f"{percent(covered)}, {bias:.2g}, {width:.3g}, {percent(rejected)}"
            for covered, bias, width, rejected in np.mean(list(found.effects), axis=0).T
        ]
        tests = " / ".join(map(percent, np.mean(list(found.tests), axis=0)))
        return dict(zip(EFFECTS, cells, strict=True)) | {" / ".join(NORMS): tests}

    print_table(study.resumed(table, names, measure))


def trials(study):
    """Two arms of 150: coverage, bias, width and rejections, from 1,000 runs of 499 draws"""
    trial_table(study, "smooth_trials", TRIALS, partial(SmoothHazardFitter, n_samples=499), 1000)


def guarded_trials(study):
    """The first trial with IntervalFiducialFitter, from 300 runs"""
    trial_table(study, "guarded_trial", list(TRIALS)[:1], IntervalFiducialFitter, 300)


if __name__ == "__main__":
    Study(__doc__, [curves, late_entry, trials, guarded_trials, unequal_schedules]).run()
