"""Time each estimator's fit and each public query, at everyday sizes, with and without entry.

    python examples/benchmarks/sweep.py [PATTERN]

It prints a row for each fit. The queries share that fit, so what they all need is timed once.
"""

import contextlib
import io
import re
import sys
import time
import warnings
from functools import partial

import lifelines
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from measure import seconds, show

import fidsurv
from fidsurv import statistics

SIZES = (300, 3000, 30_000)


def cohort(n, entry, seed=0):
    """Weibull times with three covariates and two causes, seen exactly and at uneven visits."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame({"arm": rng.integers(0, 2, n), "a": rng.normal(size=n), "b": rng.random(n)})
    start = rng.uniform(0, 1, n) * entry
    life = (start**1.5 + rng.exponential(3, n) / np.exp(x @ [0.5, 0.3, 0.2])) ** (1 / 1.5)
    end, gap = start + rng.uniform(0.5, 4, n), rng.uniform(0.2, 0.5, n)
    failed, before = life <= end, start + gap * np.floor((life - start) / gap)
    return x.assign(
        entry=start,
        time=np.minimum(life, end),
        event=failed,
        cause=failed * rng.integers(1, 3, n),
        lower=np.where(failed, before, end),
        upper=np.where(failed, before + gap, np.inf),
        look=end,
        trials=(trials := rng.integers(5, 40, n)),
        successes=rng.binomial(trials, rng.beta(2, 5, n)),
    )


def one_sample(cls, method, *columns, **more):
    def fit(rows, entry):
        late = {"entry": rows.entry} if entry else {}
        return getattr(
            cls(random_state=0) if "random_state" in cls().get_params() else cls(), method
        )(*(rows[name] for name in columns), **more, **late)

    return fit


def regression(cls, method, *arguments):
    def fit(rows, entry):
        late = {"entry_col": "entry"} if entry else {}
        return getattr(cls(random_state=0), method)(rows, *arguments, formula="arm + a + b", **late)

    return fit


EXACT, BOUNDS = ("fit", "time", "event"), ("fit_interval_censoring", "lower", "upper")
# Each fit, and whether it takes late entry.
FITS = {
    "Right-censored": (one_sample(fidsurv.RightCensoredFiducialFitter, *EXACT), True),
    "Interval": (one_sample(fidsurv.IntervalFiducialFitter, *BOUNDS), False),
    "Smooth hazard": (one_sample(fidsurv.SmoothHazardFitter, *BOUNDS), True),
    "Current status": (one_sample(fidsurv.CurrentStatusBinomialCI, "fit", "look", "event"), False),
    "Parametric": (one_sample(fidsurv.PossibilityParametricFitter, *EXACT), True),
    "Parametric, intervals": (one_sample(fidsurv.PossibilityParametricFitter, *BOUNDS), True),
    "Competing risks": (
        one_sample(
            fidsurv.CompetingRisksFiducialFitter, "fit", "time", "cause", event_of_interest=1
        ),
        True,
    ),
    "Binomial rates": (
        one_sample(fidsurv.BinomialDeconvolver, "fit", "successes", "trials"),
        False,
    ),
    "Poisson rates": (one_sample(fidsurv.PoissonDeconvolver, "fit", "successes", "trials"), False),
    "Cox": (regression(fidsurv.CoxRankFitter, *EXACT), True),
    "Cox, intervals": (regression(fidsurv.CoxRankFitter, *BOUNDS), True),
    "Accelerated times": (regression(fidsurv.PossibilityAFTFitter, *EXACT), True),
    "Accelerated times, intervals": (regression(fidsurv.PossibilityAFTFitter, *BOUNDS), True),
    "Cause-specific Cox": (
        regression(fidsurv.CauseSpecificCoxFitter, "fit", "time", "cause", 1),
        True,
    ),
    "Fine-Gray": (regression(fidsurv.FineGrayFitter, "fit", "time", "cause", 1), False),
}
TIMES = [0.5, 1.0, 2.0]
# Each query is named for its method, and is put to every fit that has one of that name.
QUERIES = {
    "summary": lambda fit, rows: fit.summary,
    "confidence_interval_": lambda fit, rows: fit.confidence_interval_,
    "confidence_interval_hazard_": lambda fit, rows: fit.confidence_interval_hazard_,
    "confidence_interval_at_times": lambda fit, rows: fit.confidence_interval_at_times(TIMES),
    "confidence_interval_at_times, one side": lambda fit, rows: fit.confidence_interval_at_times(
        TIMES, side="lower"
    ),
    "confidence_band": lambda fit, rows: fit.confidence_band(),
    "quantile_interval": lambda fit, rows: fit.quantile_interval(0.7),
    "restricted_mean": lambda fit, rows: fit.restricted_mean(2),
    "time_lost": lambda fit, rows: fit.time_lost(2),
    "given_survival_to": lambda fit, rows: fit.given_survival_to(1).confidence_interval_,
    "npmle_": lambda fit, rows: fit.npmle_,
    "plot": lambda fit, rows: fit.plot(),
    "marginal_interval": lambda fit, rows: fit.marginal_interval("mean", method="profile"),
    "plot_marginal": lambda fit, rows: fit.plot_marginal(
        "arm" if hasattr(fit, "coef_") else "mean"
    ),
    "possibility_of": lambda fit, rows: fit.possibility_of(lambda lambda_, rho_: rho_ < 1.45),
    "plot_contour": lambda fit, rows: fit.plot_contour(),
    "plot_probability": lambda fit, rows: fit.plot_probability(),
    "unit_estimates_": lambda fit, rows: fit.unit_estimates_,
    "homogeneity_test": lambda fit, rows: fit.homogeneity_test(),
    "print_summary": lambda fit, rows: fit.print_summary(),
    "log_likelihood_ratio_test": lambda fit, rows: fit.log_likelihood_ratio_test(),
    "proportional_hazard_test": lambda fit, rows: fit.proportional_hazard_test(),
    "common_shape_test": lambda fit, rows: fit.common_shape_test("arm"),
    "compute_residuals": lambda fit, rows: fit.compute_residuals(rows, "martingale"),
    "plot_contrast": lambda fit, rows: fit.plot_contrast("a"),
    "plot_life": lambda fit, rows: fit.plot_life("a"),
    "plot_residuals": lambda fit, rows: fit.plot_residuals(),
    "curve_for": lambda fit, rows: fit.curve_for(rows.head(1)).confidence_interval_,
    "standardized_curves": lambda fit, rows: fit.standardized_curves("arm", over=rows).to_frame(),
    "predict_survival_function": lambda fit, rows: fit.predict_survival_function(rows, TIMES),
    "predict_cumulative_incidence": lambda fit, rows: fit.predict_cumulative_incidence(rows, TIMES),
    "predict_median": lambda fit, rows: fit.predict_median(rows),
    "predict_expectation": lambda fit, rows: fit.predict_expectation(rows),
    "predict_expectation, conditional": lambda fit, rows: fit.predict_expectation(rows, rows.b),
}
RANK_TESTS = {
    "Rank test": ({"durations": "time", "event_observed": "event"}, True),
    "Rank test, intervals": ({"lower_bound": "lower", "upper_bound": "upper"}, False),
    "Gray's test": ({"durations": "time", "event_observed": "cause", "cause": 1}, False),
}


def rank_test(columns, rows, entry):
    return statistics.rank_test(rows, "arm", **columns, **{"entry": "entry"} if entry else {})


FITS |= {name: (partial(rank_test, columns), late) for name, (columns, late) in RANK_TESTS.items()}


def timed(work, *arguments):
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        result = work(*arguments)
    plt.close("all")
    return time.perf_counter() - start, result


def measure(fit, n, entry):
    """The seconds to a first answer, and those of each later query."""
    rows = cohort(n, entry)
    first, fitted = timed(fit, rows, entry)
    times = {}
    for name, ask in QUERIES.items():
        if hasattr(type(fitted), name.split(",")[0]):
            with contextlib.suppress(ValueError):  # a clear refusal is no wait
                times[name] = timed(ask, fitted, rows)[0]
    if hasattr(fitted, "draws") and hasattr(fitted, "event_table"):
        times["compare"] = timed(statistics.compare, fitted, fit(cohort(n, entry, 1), entry))[0]
    return first + times.pop("summary"), times


def main(pattern=""):
    warnings.simplefilter("ignore")
    peers = {}
    for n in SIZES:
        rows = cohort(n, False)
        work = partial(lifelines.CoxPHFitter().fit, rows, "time", "event", formula="arm + a + b")
        peers[n] = seconds(work, 1.0)
    sizes = " | ".join(f"{n:,} rows" for n in SIZES)
    print(f"| Fit and summary | {sizes} | Later queries over 2 s |\n" + "|---" * 5 + "|")
    print("| lifelines' `CoxPHFitter` | " + " | ".join(map(show, peers.values())) + " | |")
    for name, (fit, takes_entry) in FITS.items():
        for entry in [False, True][: 1 + takes_entry] if re.search(pattern, name) else []:
            fit(cohort(60, entry), entry).summary  # noqa: B018 (compiles the kernels)
            cells, slow = [], {}
            for n in SIZES:
                first, later = measure(fit, n, entry)
                cells.append(f"{show(first)} ({first / peers[n]:.2g})")
                for query, wait in later.items():
                    if wait > 2:
                        slow.setdefault(query, []).append(f"{show(wait)} at {n:,}")
            waits = "; ".join(f"`{query}` {', '.join(each)}" for query, each in slow.items())
            print(f"| {name}{', late entry' * entry} | {' | '.join(cells)} | {waits} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
