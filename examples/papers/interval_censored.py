"""Cui, Hannig and Kosorok (2024): Tables 1 to 4 and the data. Published figures are in brackets."""

import matplotlib.pyplot as plt
import numpy as np
from study import Study, beside, describe, print_table

from fidsurv import CurrentStatusBinomialCI, IntervalFiducialFitter, fit_groups
from fidsurv.statistics import compare

SIZES = [50, 75, 100, 200, 500, 800, 1000]
# The end of the grid; then for each size LR and UR in percent, the width, and 10,000 MSE.
PUBLISHED = {
    "current-status-exponential": (
        5,
        [1.4, 0.9, 0.9, 0.8, 0.5, 0.6, 1.1],
        [2.7, 1.8, 0.9, 1.0, 1.2, 1.3, 1.1],
        [0.414, 0.364, 0.333, 0.262, 0.189, 0.159, 0.146],
        [102, 70, 54, 35, 17, 12, 10],
    ),
    "current-status-gamma": (
        5,
        [1.3, 0.9, 0.7, 0.7, 1.2, 0.7, 0.6],
        [3.6, 2.6, 2.9, 1.4, 0.4, 1.3, 1.2],
        [0.430, 0.383, 0.351, 0.281, 0.206, 0.174, 0.160],
        [116, 83, 69, 38, 19, 14, 11],
    ),
    "interval-two-visits": (
        5,
        [2.2, 1.6, 1.2, 1.4, 1.4, 2.0, 1.7],
        [2.9, 1.3, 1.5, 0.8, 1.1, 1.8, 1.3],
        [0.326, 0.282, 0.252, 0.194, 0.135, 0.112, 0.102],
        [67, 42, 33, 20, 10, 7, 6],
    ),
    "interval-mixed-visits": (
        3,
        [1.0, 0.8, 1.5, 1.1, 1.4, 0.5, 1.0],
        [4.0, 3.3, 1.4, 2.7, 2.6, 1.8, 1.7],
        [0.373, 0.323, 0.292, 0.225, 0.156, 0.130, 0.119],
        [90, 66, 47, 29, 13, 9, 7],
    ),
}


def tables(study):
    """Tables 1 to 4: F at the median, on the paper's grid, from 500 replicates"""

    def rows():
        for name, (end, *published) in PUBLISHED.items():
            fitter = IntervalFiducialFitter(grid=np.linspace(0, end, 101))
            for n, low, high, width, mse in zip(study.sizes(SIZES), *published, strict=False):
                ours = study.coverage(fitter, name, n, ["interpolated"], 500).iloc[0]
                yield {
                    "Scenario": name,
                    "n": n,
                    # The study judges S, so its two errors change places.
                    "F below, %": beside(100 * ours.error_high, low, 1),
                    "F above, %": beside(100 * ours.error_low, high, 1),
                    "Width": beside(ours.width, width, 3),
                    "MSE x 10,000": beside(1e4 * ours.mse, mse, 0),
                }

    print_table(rows())


def rubella(study):
    """Rubella in Austrian males (Keiding et al., 1996)"""
    if (data := study.data("rubella")) is None:
        return
    fitter = IntervalFiducialFitter(
        ci_method="interpolated", grid=np.linspace(0, 81, 101), n_samples=20_000, random_state=0
    )
    fit = fitter.fit_current_status(data.age, data.immune, label="immune")
    low, high = 1 - fit.confidence_interval_at_times(10).iloc[0][::-1]
    print(f"Widest interval: {beside((fit.summary.upper - fit.summary.lower).max(), 0.329, 3)}")
    print(f"F(10) = {1 - fit.predict(10):.3f} ({low:.3f} to {high:.3f})")
    study.save(fit.plot_cumulative_density(show_npmle=True, xlabel="age (years)"), "rubella")


def hemophilia(study):
    """HIV infection in hemophiliacs (De Gruttola and Lagakos, 1989)"""
    if (data := study.data("hemophilia")) is None:
        return
    fitter = IntervalFiducialFitter(n_samples=20_000, random_state=0)
    fits, ax = (
        fit_groups(fitter, data, "group", lower_bound="lower", upper_bound="upper"),
        plt.gca(),
    )
    for group, fit in fits.items():
        low, high = 1 - fit.confidence_interval_at_times(12, method="conservative").iloc[0][::-1]
        median = describe(fit.quantile_interval())
        print(f"{group}: conservative F(12) {low:.3f} to {high:.3f}; median {median}")
        fit.plot_cumulative_density(ax, xlabel="six-month periods")
    print(f"Heavy against light: p = {compare(fits['heavy'], fits['light']).p_value:.2g}")
    study.save(ax, "hemophilia")


def hepatitis_a(study):
    """Hepatitis A in Bulgaria (Keiding, 1991), by the binomial and fiducial methods"""
    if (data := study.data("hepatitis_a")) is None:
        return
    fits = {
        m: CurrentStatusBinomialCI(method=m).fit(data.age, data.positive) for m in ("valid", "aba")
    }
    fits["fiducial"] = IntervalFiducialFitter(random_state=0).fit_current_status(
        data.age, data.positive
    )
    axes = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True)[1]
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        low, high = 1 - fit.confidence_interval_at_times(20).iloc[0][::-1]
        print(f"{name}: F(20) = {1 - fit.predict(20):.3f} ({low:.3f} to {high:.3f})")
        fit.plot_cumulative_density(ax, label=name, xlabel="age (years)")
    study.save(ax, "hepatitis_a")


if __name__ == "__main__":
    Study(__doc__, [tables, rubella, hemophilia, hepatitis_a]).run()
