"""Cui and Hannig (2019): Tables 1 to 6 and the gastric data. Published figures are in brackets."""

import matplotlib.pyplot as plt
import numpy as np
from lifelines.statistics import logrank_test
from scipy import stats
from study import Study, beside, describe, print_table

from fidsurv import RightCensoredFiducialFitter, fit_groups
from fidsurv.simulation import Scenario
from fidsurv.statistics import compare, fiducial_test

METHODS = ["interpolated", "conservative"]
# n; then L and U in percent and the width, at four times for each method.
PUBLISHED = {
    "right-heavy-censoring": (
        30,
        [1.9, 1.5, 1.4, 1.8, 0.0, 0.3, 0.1, 0.0],
        [2.7, 2.8, 3.0, 3.1, 1.4, 1.6, 1.5, 1.4],
        [0.21, 0.29, 0.37, 0.45, 0.26, 0.36, 0.46, 0.63],
    ),
    "right-early-failures": (
        34,
        [2.2, 1.9, 1.7, 1.5, 1.2, 0.7, 0.4, 0.1],
        [2.7, 2.9, 3.0, 3.2, 1.7, 1.8, 1.8, 1.7],
        [0.29, 0.31, 0.33, 0.36, 0.33, 0.36, 0.40, 0.46],
    ),
    "right-moderate-censoring": (
        50,
        [2.4, 2.6, 1.8, 2.0, 1.4, 1.5, 1.1, 0.9],
        [2.3, 2.4, 2.8, 3.1, 1.8, 1.8, 1.9, 1.4],
        [0.22, 0.27, 0.29, 0.25, 0.24, 0.30, 0.32, 0.29],
    ),
    "right-light-censoring": (
        100,
        [3.0, 2.2, 2.5, 2.1, 2.0, 1.7, 1.9, 1.6],
        [2.4, 2.2, 2.4, 2.3, 2.0, 1.6, 1.8, 1.4],
        [0.16, 0.19, 0.20, 0.17, 0.17, 0.20, 0.21, 0.18],
    ),
}


def intervals(study):
    """Tables 1 to 4, from 10,000 replicates for Table 1 and 2,000 for the others"""

    def rows():
        for name, (n, *published) in PUBLISHED.items():
            count = 10_000 if name == "right-heavy-censoring" else 2000
            result = study.coverage(RightCensoredFiducialFitter(), name, n, METHODS, count)
            for ours, low, high, width in zip(result.itertuples(), *published, strict=True):
                yield {
                    "Scenario": f"{name}, n = {n}",
                    "Method": ours.Index[0],
                    "t": f"{ours.Index[1]:.3g}",
                    "S below, %": beside(100 * ours.error_low, low, 1),
                    "S above, %": beside(100 * ours.error_high, high, 1),
                    "Width": beside(ours.width, width, 3),
                }

    print_table(rows())


def estimates(study):
    """Table 5: the root mean square error of the estimate, in percent, from 2,000 replicates"""
    levels = [0.99, 0.9, 0.75, 0.5, 0.25, 0.1, 0.01]
    scenario = Scenario.right_censored(stats.expon(), stats.uniform(0, 5), times=-np.log(levels))
    result = study.coverage(RightCensoredFiducialFitter(), scenario, 25, METHODS[:1], 2000)
    columns = zip(levels, result.mse, [1.7, 5.6, 8.4, 10.0, 9.1, 6.6, 3.5], strict=True)
    print_table([{f"S = {s}": beside(100 * mse**0.5, paper, 1) for s, mse, paper in columns}])


def exponential(mean):
    return lambda hazard: mean * hazard


def weibull(shape, scale):
    return lambda hazard: scale * hazard ** (1 / shape)


def two_rates(early, change, late):
    return lambda hazard: (
        np.minimum(hazard / early, change) + np.maximum(hazard - early * change, 0) / late
    )


# Each group's time at a cumulative hazard, and the end of its uniform censoring; then the
# published power of the fiducial and log-rank tests.
TWO_SAMPLES = {
    "proportional": ((exponential(2), 6), (exponential(5), 11), 87.0, 94.0),
    "early crossing": ((weibull(2.5, 30), 65), (two_rates(0.125, 1, 0.01), 160), 99.4, 90.2),
    "middle crossing": ((exponential(12), 28), (two_rates(1 / 4, 2, 1 / 35), 33), 49.4, 6.6),
    "late crossing": ((weibull(1.5, 5), 11), (two_rates(0.5, 1.5, 0.1), 10), 89.2, 30.6),
    "equal": ((exponential(4), 9), (exponential(4), 9), 4.8, 6.4),
}


def two_sample_p_values(rng, groups):
    pairs = [(law(rng.exponential(size=50)), rng.uniform(0, end, 50)) for law, end in groups]
    columns = [np.minimum(*pair) for pair in pairs] + [np.less(*pair) for pair in pairs]
    options = {"random_state": int(rng.integers(2**62)), "n_jobs": 1}
    ours = {
        norm: fiducial_test(*columns, norm=norm, **options).p_value
        for norm in ("sup", "standardized", "l2")
    }
    return ours | {"log-rank": logrank_test(*columns).p_value}


def tests(study):
    """Table 6: the percentage rejected at the 5% level, with 50 in a group, from 500 replicates"""

    def rows():
        for name, (*groups, fiducial, log_rank) in TWO_SAMPLES.items():
            rejected = (
                100 * (study.replicate(two_sample_p_values, 500, groups=groups) <= 0.05).mean()
            )
            yield {"Curves": name} | {
                "sup": beside(rejected["sup"], fiducial, 1),
                "standardized": f"{rejected['standardized']:.1f}",
                "l2": f"{rejected['l2']:.1f}",
                "log-rank": beside(rejected["log-rank"], log_rank, 1),
            }

    print_table(rows())


def gastric(study):
    """Gastric cancer (Gastrointestinal Tumor Study Group, 1982)"""
    if (data := study.data("gastric")) is None:
        return
    fitter = RightCensoredFiducialFitter(n_samples=20_000, random_state=0)
    fits = fit_groups(fitter, data, "group", durations="days", event_observed="event")
    a, b = fits.values()
    result = compare(a, b)
    log_rank = logrank_test(a.durations, b.durations, a.event_observed, b.event_observed)
    print(f"Fiducial p = {beside(result.p_value, 0.002, 4)}")
    print(f"Log-rank p = {beside(log_rank.p_value, 0.635, 3)}")
    print(f"Days gained in the first year: {describe(result.restricted_mean_difference(365))}")
    left, right = plt.subplots(1, 2, figsize=(11, 4))[1]
    fits.plot(left, xlabel="days")
    study.save(result.plot(right, xlabel="days"), "gastric")


if __name__ == "__main__":
    Study(__doc__, [intervals, estimates, tests, gastric]).run()
