"""Beyond the paper: the possibility fitter on inspections, late entries and very few failures.

Every fit has n_samples=400. Samples without an estimate are counted, and left out of the coverage.
"""

import numpy as np
import pandas as pd
from scipy import stats
from study import Study, percent, print_table

from fidsurv import PossibilityParametricFitter
from fidsurv.exceptions import NoEstimateError
from fidsurv.simulation import SCENARIOS, Scenario

TRUTH, POINT = stats.weibull_min(1.5, scale=2), {"lambda_": 2, "rho_": 1.5}
DESIGNS = {
    "Read-outs at 0.5, 1, ..., 3": Scenario.interval_censored(TRUTH, np.arange(1, 7) / 2),
    "One inspection at U(0, 4)": Scenario.current_status(TRUTH, stats.uniform(0, 4)),
    "Four visits, U(0.2, 1.5) apart": Scenario.interval_censored(
        TRUTH, lambda n, rng: rng.uniform(0.2, 1.5, (n, 4)).cumsum(axis=1)
    ),
    "Entry at U(0, 1.5), then U(1, 4) more": Scenario.right_censored(
        TRUTH, stats.uniform(1, 3), entry=stats.uniform(0, 1.5)
    ),
    "Censored at U(0, 4)": SCENARIOS["parametric-weibull"],
}
METHODS = {
    "right": "fit",
    "left": "fit_left_censoring",
    "interval": "fit_interval_censoring",
    "current-status": "fit_current_status",
}


def fit_sample(rng, scenario, n, distribution):
    fitter = PossibilityParametricFitter(
        distribution=distribution, n_samples=400, random_state=rng, n_jobs=1, progress=False
    )
    try:
        return getattr(fitter, METHODS[scenario.kind])(**scenario.sample(n, rng))
    except NoEstimateError:
        return None


def one_life_test(rng, design, n):
    if (fit := fit_sample(rng, DESIGNS[design], n, "weibull")) is None:
        return {}
    error = fit.params_ - pd.Series(POINT)
    bound = fit.quantile_interval(0.9, side="lower")
    return {
        "region": fit.possibility(**POINT) > 0.05,
        "wald": error @ np.linalg.solve(fit.variance_matrix_, error) < stats.chi2.ppf(0.95, 2),
        "covers": bound.lower <= TRUTH.ppf(0.1),
        "ratio": bound.lower / bound.estimate,
    }


def designs(study):
    """Coverage in percent from 1,000 runs, and the median of the B10 bound over its estimate"""

    def rows():
        for design in filter(study.wants, DESIGNS):
            for n in study.sizes([15, 50]):
                found = (
                    study.replicate(one_life_test, 1000, design=design, n=n).dropna().astype(float)
                )
                yield {
                    "Design": design,
                    "n": n,
                    "With an estimate": len(found),
                    "Joint region": percent(found.region),
                    "Wald's ellipse": percent(found.wald),
                    "Lower limit of B10": percent(found.covers),
                    "Limit / estimate": f"{found.ratio.median():.2f}",
                }

    print_table(rows())


def one_mean(rng, n):
    median = np.exp(-0.5)
    scenario = Scenario.left_censored(stats.lognorm(1, scale=median), median)
    if (fit := fit_sample(rng, scenario, n, "lognormal")) is None:
        return {}
    mean = fit.mean_interval(side="upper")
    return {"covers": mean.upper >= 1, "ratio": mean.upper / mean.estimate}


def non_detects(study):
    """The upper limit of a log-normal mean with half non-detects, from 1,000 runs"""
    found = {
        n: study.replicate(one_mean, 1000, n=n).dropna().astype(float)
        for n in study.sizes([15, 50])
    }
    print_table(
        {"n": n, "With an estimate": len(x), "Coverage": percent(x.covers)}
        | {"Limit / estimate": f"{x.ratio.median():.2f}"}
        for n, x in found.items()
    )


def one_short_test(rng, n, expected):
    scenario = Scenario.right_censored(stats.expon(), -np.log1p(-expected / n))
    fit = fit_sample(rng, scenario, n, "exponential")
    mean = fit.marginal_interval("mean")
    return {
        "failed": fit.event_observed.any(),
        "interval": mean.lower <= 1 <= mean.upper,
        "contour": fit.possibility(lambda_=1) > 0.05,
    }


def few_failures(study):
    """Coverage of the exponential mean in percent, from 1,000 runs"""

    def rows():
        for n, expected in study.sizes([(10, 1), (30, 1), (20, 2), (10, 3)]):
            found = study.replicate(one_short_test, 1000, n=n, expected=expected)
            yield {
                "Units": n,
                "Expected failures": expected,
                "All samples": percent(found.interval),
                "Those with a failure": percent(found.interval[found.failed]),
                "The same, by the contour itself": percent(found.contour[found.failed]),
            }

    print_table(rows())


if __name__ == "__main__":
    Study(__doc__, [designs, non_detects, few_failures]).run()
