"""The constants that switch a method, and the time that each shortcut saves.

    python examples/benchmarks/switches.py [PATTERN]

tests/switches/ runs the same work both ways at each threshold, and compares the answers.
"""

import re
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from measure import seconds, show

import fidsurv
from fidsurv._methods.deconvolution.data import read_binomial
from fidsurv._methods.deconvolution.homogeneity import homogeneity_test
from fidsurv.statistics import rank_test

TIMES = [0.05, 0.3, 0.7, 1.2]
QUIET = {"random_state": 0, "n_jobs": 1, "progress": False}
NEVER = 10**12


class Switch(NamedTuple):
    """`work(n)` gives limits as (lower, upper) rows, or a p-value.

    `plain` holds the values that turn the shortcut off. It is on at both sizes: at the `threshold`
    only just, and at the `large` one clearly.
    """

    plain: dict[str, object]
    work: Callable
    threshold: int
    large: int

    @contextmanager
    def turned_off(self):
        with ExitStack() as stack:
            for name, value in self.plain.items():
                stack.enter_context(mock.patch(f"fidsurv.{name}", value))
            yield


def cohort(n):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"arm": np.arange(n) % 2, "z": rng.normal(size=n), "w": 1 + rng.random(n)})
    life, end = rng.exponential(np.exp(-0.5 * rows.z)), rng.uniform(0, 4, n)
    seen = rng.uniform(0, 2, n)
    return rows.assign(
        time=np.minimum(life, end),
        event=life <= end,
        cause=(life <= end) * rng.integers(1, 3, n),
        entry=np.minimum(life, end) * rng.random(n) * (rng.random(n) < 0.3),
        seen=seen,
        positive=life <= seen,
        lower=np.where(life <= seen, 0, seen),
        upper=np.where(life <= seen, seen, np.inf),
    )


def limits(curve):
    return curve.confidence_interval_at_times(TIMES).to_numpy()


def right_censored(n):
    rows = cohort(n)
    return limits(fidsurv.RightCensoredFiducialFitter(**QUIET).fit(rows.time, rows.event))


def weighted(n):
    rows, fitter = cohort(n), fidsurv.RightCensoredFiducialFitter(**QUIET)
    return limits(fitter.fit(rows.time, rows.event, weights=rows.w))


def incidence(n):
    rows = cohort(n)
    return limits(fidsurv.CompetingRisksFiducialFitter(**QUIET).fit(rows.time, rows.cause, 1))


def intervals(n):
    rows = cohort(n)
    return limits(fidsurv.IntervalFiducialFitter(**QUIET).fit(rows.lower, rows.upper))


def repeated_intervals(n):
    """Each of 20 distinct rows has the weight n."""
    rows = cohort(20)
    fitter = fidsurv.IntervalFiducialFitter(**QUIET)
    return limits(fitter.fit(0.8 * rows.time, 1.3 * rows.time + 0.2, weights=[n] * 20))


def mean_over_strata(n):
    cox = fidsurv.CoxRankFitter(**QUIET).fit(cohort(n), "time", "event", formula="z", strata="arm")
    return limits(cox.standardized_curves("z", [0])[0])


def mean_incidence(n):
    fit = fidsurv.CauseSpecificCoxFitter(**QUIET | {"n_samples": 1000})
    fit.fit(cohort(n), "time", "cause", 1, formula="arm + z")
    return limits(fit.standardized_curves("arm", [1])[1])


def tied_cox_curve(n):
    """Each of 100 distinct rows has the weight n."""
    rows = cohort(100).assign(time=lambda x: np.ceil(4 * x.time) / 4, count=n)
    cox = fidsurv.CoxRankFitter(**QUIET)
    cox.fit(rows, "time", "event", formula="z", weights_col="count")
    return cox.curve_for({"z": 1}).confidence_interval_at_times([0.25, 0.5, 1]).to_numpy()


def current_status(n):
    rows = cohort(n)
    return (
        fidsurv.CurrentStatusBinomialCI(method="aba")
        .fit(rows.seen, rows.positive)
        .confidence_interval_.to_numpy()[1:]
    )


def log_rank(n, **more):
    columns = {"durations": "time", "event_observed": "event"}
    return rank_test(cohort(n), "arm", random_state=0, **columns, **more).p_value


def late_log_rank(n):
    return log_rank(n, entry="entry")


def one_small_arm(n):
    rows = cohort(n).assign(arm=lambda x: x.index < 20)
    columns = {"durations": "time", "event_observed": "event", "entry": "entry"}
    return rank_test(rows, "arm", random_state=0, **columns).p_value


def rates(n):
    rng = np.random.default_rng(0)
    exposure = rng.uniform(5, 20, n)
    fitter = fidsurv.PoissonDeconvolver(ci_method="mixture", **QUIET)
    fitter.fit(rng.poisson(exposure * rng.gamma(3, 0.1, n)), exposure)
    return fitter.confidence_interval_at([0.15, 0.3, 0.5]).to_numpy()


def proportions(n):
    rng = np.random.default_rng(0)
    trials = rng.integers(10, 60, n)
    fitter = fidsurv.BinomialDeconvolver(ci_method="mixture", **QUIET)
    fitter.fit(rng.binomial(trials, rng.beta(4, 10, n)), trials)
    return fitter.confidence_interval_at([0.15, 0.3, 0.5]).to_numpy()


def one_rate(n):
    rng = np.random.default_rng(0)
    trials = rng.integers(10, 60, n)
    counts = read_binomial(rng.binomial(trials, 0.3), trials, None)
    return homogeneity_test(counts, 9999, *QUIET.values()).p_value


KNOTS = {"_core.curves.knots.MAX_KNOT_TIMES": NEVER}
UNPOOLED = {"_methods.deconvolution.sampler.pool_types": lambda units, family: units}
CHAIN = "_methods.interval.sampler."
TESTS = "_analyses.comparisons."
SWITCHES = {
    "Knots of a curve": Switch(KNOTS, right_censored, 2001, 20_000),
    "Knots of a weighted curve": Switch(KNOTS, weighted, 2001, 20_000),
    "Knots of an incidence": Switch(KNOTS, incidence, 2001, 20_000),
    "Knots of an interval fit": Switch(KNOTS, intervals, 2001, 40_000),
    "Knots of a mean over strata": Switch(KNOTS, mean_over_strata, 1501, 15_000),
    "Knots of a mean incidence": Switch(KNOTS, mean_incidence, 320, 2000),
    "Groups of like rows": Switch(
        {"_methods.regression.competing.incidence._MOST_GROUPS": NEVER}, mean_incidence, 65, 600
    ),
    "Steps of a tie": Switch(
        {"_methods.regression.cox.risk_set_sampler._MOST_STEPS": NEVER}, tied_cox_curve, 4, 1000
    ),
    "Repeated intervals as a group": Switch(
        {CHAIN + "GROUP_FACTOR": NEVER}, repeated_intervals, 100, 10_000
    ),
    "Sliding the bound": Switch({CHAIN + "_SLIDE_FACTOR": NEVER}, repeated_intervals, 15, 1000),
    "Stretching runs of levels": Switch(
        {CHAIN + "_CELLS_FOR_STRETCHES": NEVER}, intervals, 6000, 30_000
    ),
    "Window sizes": Switch(
        {"_methods.current_status.window_size.MAX_EXACT_TIMES": NEVER}, current_status, 2050, 10_000
    ),
    "Permutations": Switch(
        {TESTS + "ranks.MOST_SHUFFLED": NEVER, TESTS + "permutation.MOST_SHUFFLED": 10**6},
        log_rank,
        20_001,
        20_001,
    ),
    "Resampled risk sets": Switch(
        {TESTS + "counting._AMPLE_VARIANCE": NEVER}, late_log_rank, 600, 600
    ),
    "Pooled risk sets": Switch(
        {TESTS + "counting._MOST_RISK_SETS": NEVER}, one_small_arm, 300, 5000
    ),
    "The moments of Pearson's statistic": Switch(
        {"_methods.deconvolution.homogeneity._LARGEST_LYAPUNOV_RATIO": 0}, one_rate, 1700, 1700
    ),
    "Pooled exposures": Switch(UNPOOLED, rates, 400, 3000),
    "Pooled trials": Switch(UNPOOLED, proportions, 600, 10_000),
    "Atoms in place of units": Switch(
        {"_methods.deconvolution.sampler._MOST_TYPES": 0}, rates, 400, 3000
    ),
}


def main(pattern=""):
    warnings.simplefilter("ignore")
    print("| Shortcut | n | With | Without | Ratio |\n" + "|---" * 5 + "|")
    for name, switch in SWITCHES.items():
        if re.search(pattern, name):
            switch.work(switch.large)  # this compiles the kernels
            quick = seconds(lambda x=switch: x.work(x.large), 0.5)
            with switch.turned_off():
                slow = seconds(lambda x=switch: x.work(x.large), 0.5)
            cells = name, f"{switch.large:,}", show(quick), show(slow), f"{slow / quick:.1f}"
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
