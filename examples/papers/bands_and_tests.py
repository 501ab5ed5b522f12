"""Beyond the papers: bands, tests, medians and restricted means, from 500 replicates each."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import integrate, stats
from study import HAS_SURPYVAL, Study, percent, print_table

from fidsurv import IntervalFiducialFitter, RightCensoredFiducialFitter
from fidsurv.simulation import SCENARIOS
from fidsurv.statistics import compare

NORMS = ("sup", "standardized", "l2")
# The sizes; the end of the restricted mean; and the second group's law when shifted, and when
# crossing at the median.
DESIGNS = {
    "current-status-exponential": (
        [50, 200],
        1.5,
        stats.expon(0.4),
        stats.weibull_min(3, scale=np.log(2) ** (2 / 3)),
    ),
    "interval-two-visits": (
        [50, 200],
        2.5,
        stats.gamma(2, 0.5),
        stats.gamma(9, scale=stats.gamma(2).median() / stats.gamma(9).median()),
    ),
    "right-moderate-censoring": ([50], 12, None, None),
}


def simulate(scenario, n, rng):
    right = scenario.kind == "right"
    fitter = (RightCensoredFiducialFitter if right else IntervalFiducialFitter)(
        random_state=rng, n_jobs=1
    )
    method = fitter.fit_current_status if scenario.kind == "current-status" else fitter.fit
    return method(**scenario.sample(n, rng), timeline=np.linspace(0, 100 if right else 10, 500))


def one_sample(rng, name, n):
    law, horizon = SCENARIOS[name].distribution, DESIGNS[name][1]
    fit, covered = simulate(SCENARIOS[name], n, rng), {}
    for norm in NORMS[:2]:
        band = fit.confidence_band(norm=norm)
        covered[f"Band, {norm}"] = (
            pd.Series(law.sf(band.index), band.index).between(band.lower, band.upper).all()
        )
    for label, result, truth in [
        ("Median", fit.quantile_interval(), law.median()),
        ("Restricted mean", fit.restricted_mean(horizon), integrate.quad(law.sf, 0, horizon)[0]),
    ]:
        covered[label] = result.lower <= truth <= result.upper
    return covered


def coverage(study):
    """Coverage in percent; the band is judged over all of follow-up"""
    print_table(
        {"Scenario": name, "n": n}
        | study.replicate(one_sample, 500, name=name, n=n).apply(percent).to_dict()
        for name, (sizes, *_) in DESIGNS.items()
        for n in study.sizes(sizes)
    )


def interval_logrank(*fits):
    import surpyval

    lower = np.concatenate([np.maximum(fit.lower_bound, 0) for fit in fits])
    upper = np.concatenate([fit.upper_bound for fit in fits])
    groups = np.repeat([0, 1], [len(fit.weights) for fit in fits])
    return surpyval.interval_logrank(xl=lower, xr=upper, Z=groups).p_value


def two_samples(rng, name, n, law):
    fits = [
        simulate(replace(SCENARIOS[name], distribution=d), n, rng)
        for d in (SCENARIOS[name].distribution, law)
    ]
    p_values = {norm: compare(*fits, norm=norm).p_value for norm in NORMS}
    return p_values | ({"surpyval's log-rank": interval_logrank(*fits)} if HAS_SURPYVAL else {})


def tests(study):
    """The percentage rejected at the 5% level, with n in each group"""

    def rows():
        for name, (sizes, _, shifted, crossing) in list(DESIGNS.items())[:2]:
            laws = {"equal": SCENARIOS[name].distribution, "shifted": shifted, "crossing": crossing}
            for n in study.sizes(sizes):
                for curves, law in laws.items():
                    rejected = study.replicate(two_samples, 500, name=name, n=n, law=law) <= 0.05
                    yield {"Scenario": name, "n": n, "Curves": curves} | rejected.apply(
                        percent
                    ).to_dict()

    print_table(rows())


if __name__ == "__main__":
    Study(__doc__, [coverage, tests]).run()
