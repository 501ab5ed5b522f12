"""Random designs for every estimator, from the studies of the agreement tests, and the queries."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fidsurv
from fidsurv import statistics

sys.path.append(str(Path(__file__).parents[2] / "tests" / "agreement"))
import random_studies as studies


class Design(NamedTuple):
    """`fit(rows, traits)` gives the fit or test. Each of the `traits` lists its choices."""

    traits: dict
    rows: Callable
    fit: Callable


def sampling(traits, entry, weights, clusters):
    """The keywords that describe a study, under the names that a call has for them."""
    keywords = {}
    if traits["entry"] != "none":
        keywords[entry] = "entry"
    if traits.get("weights", "none") != "none":
        keywords[weights] = "weight"
        keywords["robust"] = traits["weights"] != "counts"
    if traits.get("clusters", "none") != "none":
        keywords[clusters] = "cluster"
    return keywords


def seeded(cls, traits):
    settings = {"random_state": 0, "distribution": traits.get("family")}
    return cls(**{name: x for name, x in settings.items() if name in cls().get_params()})


def one_sample(cls, method, *columns, **more):
    def fit(rows, traits):
        named = sampling({"entry": "none"} | traits, "entry", "weights", "clusters")
        keywords = {key: rows[x] if isinstance(x, str) else x for key, x in named.items()}
        return getattr(seeded(cls, traits), method)(*(rows[x] for x in columns), **keywords, **more)

    return fit


def regression(cls, method, *arguments):
    def fit(rows, traits):
        keywords = sampling(traits, "entry_col", "weights_col", "cluster_col")
        if traits.get("strata", 1) != 1:
            keywords["strata"] = "stratum"
        formula = " + ".join(studies.terms_of(rows))
        return getattr(seeded(cls, traits), method)(rows, *arguments, formula=formula, **keywords)

    return fit


def rank_test(**columns):
    def fit(rows, traits):
        keywords = sampling(traits, "entry", "weights", "clusters")
        if traits["strata"] != 1:
            keywords["strata"] = "stratum"
        return statistics.rank_test(rows, "arm", random_state=0, **columns, **keywords)

    return fit


def report(rows, traits):
    keywords = sampling(traits, "entry", "weights", "clusters") | TIMED_COLUMNS
    fitter = fidsurv.RightCensoredFiducialFitter(random_state=0)
    return statistics.survival_report(fitter, rows, "arm", times=times_in(rows), **keywords)


def rates(rows, traits):
    is_binomial = traits["counts"] == "binomial"
    cls = fidsurv.BinomialDeconvolver if is_binomial else fidsurv.PoissonDeconvolver
    return cls(random_state=0).fit(rows.events, rows.exposure)


NEVER_LATE = {"entry": ["none"]}
TIMED = studies.TIMED_TRAITS | {"strata": [1, 1, 1, 4, 32], "causes": [1]}
CAUSES = TIMED | {"causes": [2, 3]}
VISITED = studies.VISITED_TRAITS
LIVES = studies.LIFE_TRAITS
COUNTED = studies.COUNTED_TRAITS | {"exposure": [8, 120, 2000, "varied", "varied"]}
TIMED_COLUMNS = {"durations": "time", "event_observed": "event"}
EXACT = "fit", "time", "event"
BOUNDS = "fit_interval_censoring", "lower", "upper"

timed = studies.timed_rows
visited = partial(studies.visited_rows, has_effects=True)
DESIGNS = {
    "Right-censored": Design(TIMED, timed, one_sample(fidsurv.RightCensoredFiducialFitter, *EXACT)),
    "Interval": Design(
        VISITED | NEVER_LATE, visited, one_sample(fidsurv.IntervalFiducialFitter, *BOUNDS)
    ),
    "Smooth hazard": Design(VISITED, visited, one_sample(fidsurv.SmoothHazardFitter, *BOUNDS)),
    "Current status": Design(
        studies.STATUS_TRAITS,
        studies.status_rows,
        one_sample(fidsurv.CurrentStatusBinomialCI, "fit", "time", "occurred"),
    ),
    "Parametric": Design(
        LIVES | {"terms": [0]},
        studies.life_rows,
        one_sample(fidsurv.PossibilityParametricFitter, *BOUNDS),
    ),
    "Competing risks": Design(
        CAUSES,
        timed,
        one_sample(
            fidsurv.CompetingRisksFiducialFitter, "fit", "time", "cause", event_of_interest=1
        ),
    ),
    "Binomial rates": Design(COUNTED | {"counts": ["binomial"]}, studies.counted_rows, rates),
    "Poisson rates": Design(COUNTED | {"counts": ["poisson"]}, studies.counted_rows, rates),
    "Cox": Design(TIMED, timed, regression(fidsurv.CoxRankFitter, *EXACT)),
    "Cox, intervals": Design(VISITED, visited, regression(fidsurv.CoxRankFitter, *BOUNDS)),
    "Accelerated times": Design(
        LIVES | {"terms": [1, 4]},
        studies.life_rows,
        regression(fidsurv.PossibilityAFTFitter, *BOUNDS),
    ),
    "Cause-specific Cox": Design(
        CAUSES, timed, regression(fidsurv.CauseSpecificCoxFitter, "fit", "time", "cause", 1)
    ),
    "Fine-Gray": Design(
        CAUSES | NEVER_LATE | {"strata": [1]},
        timed,
        regression(fidsurv.FineGrayFitter, "fit", "time", "cause", 1),
    ),
    "Rank test": Design(TIMED, timed, rank_test(**TIMED_COLUMNS)),
    "Rank test, intervals": Design(
        VISITED | NEVER_LATE, visited, rank_test(lower_bound="lower", upper_bound="upper")
    ),
    "Report": Design(TIMED, timed, report),
}


def design_of(seed):
    """The name of an estimator, which take turns, and random traits for it."""
    name = list(DESIGNS)[seed % len(DESIGNS)]
    traits = studies.draw_traits(DESIGNS[name].traits, np.random.default_rng(seed))
    del traits["n"]
    return name, traits


def rows_of(seed, n):
    name, traits = design_of(seed)
    return DESIGNS[name].rows(traits | {"n": n}, np.random.default_rng([seed, n]))


def times_in(rows):
    """Three times within follow-up."""
    times = rows.time if "time" in rows else rows.upper[np.isfinite(rows.upper)]
    return np.quantile(times, [0.3, 0.5, 0.7])


# Each query is named for its method, and is put to every fit that has one of that name.
QUERIES = {
    "confidence_interval_": lambda fit, rows: fit.confidence_interval_,
    "confidence_interval_hazard_": lambda fit, rows: fit.confidence_interval_hazard_,
    "confidence_interval_at_times": lambda fit, rows: fit.confidence_interval_at_times(
        times_in(rows), side="lower"
    ),
    "confidence_band": lambda fit, rows: fit.confidence_band(),
    "quantile_interval": lambda fit, rows: fit.quantile_interval(0.7),
    "restricted_mean": lambda fit, rows: fit.restricted_mean(times_in(rows)[-1]),
    "time_lost": lambda fit, rows: fit.time_lost(times_in(rows)[-1]),
    "given_survival_to": lambda fit, rows: fit.given_survival_to(times_in(rows)[0]).summary,
    "npmle_": lambda fit, rows: fit.npmle_,
    "plot": lambda fit, rows: fit.plot(),
    "marginal_interval": lambda fit, rows: fit.marginal_interval("mean", method="profile"),
    "plot_marginal": lambda fit, rows: fit.plot_marginal("arm" if "arm" in rows else "mean"),
    "plot_contour": lambda fit, rows: fit.plot_contour(),
    "plot_probability": lambda fit, rows: fit.plot_probability(),
    "unit_estimates_": lambda fit, rows: fit.unit_estimates_,
    "homogeneity_test": lambda fit, rows: fit.homogeneity_test(),
    "print_summary": lambda fit, rows: fit.print_summary(),
    "log_likelihood_ratio_test": lambda fit, rows: fit.log_likelihood_ratio_test(),
    "proportional_hazard_test": lambda fit, rows: fit.proportional_hazard_test(),
    "common_shape_test": lambda fit, rows: fit.common_shape_test("arm"),
    "compute_residuals": lambda fit, rows: fit.compute_residuals(rows, "martingale"),
    "plot_life": lambda fit, rows: fit.plot_life("arm"),
    "plot_residuals": lambda fit, rows: fit.plot_residuals(),
    "curve_for": lambda fit, rows: fit.curve_for(rows.head(1)).confidence_interval_,
    "standardized_curves": lambda fit, rows: fit.standardized_curves("arm", over=rows).to_frame(),
    "predict_survival_function": lambda fit, rows: fit.predict_survival_function(
        rows, times_in(rows)
    ),
    "predict_cumulative_incidence": lambda fit, rows: fit.predict_cumulative_incidence(
        rows, times_in(rows)
    ),
    "predict_median": lambda fit, rows: fit.predict_median(rows),
    "predict_expectation": lambda fit, rows: fit.predict_expectation(rows),
}
