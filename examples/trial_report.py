"""From a three-arm table with scheduled visits to the figure, table and p-values of a report."""

import pandas as pd
from scipy import stats

from fidsurv import IntervalFiducialFitter, SmoothHazardFitter, fit_groups
from fidsurv.simulation import Scenario
from fidsurv.statistics import compare, rank_test

weeks, scales = range(8, 81, 8), {"placebo": 28, "low dose": 38, "high dose": 52}
trial = pd.concat(
    Scenario.interval_censored(stats.weibull_min(1.3, scale=scale), weeks, missed=0.1)
    .sample(120, seed)
    .assign(arm=arm, region=["north", "south"] * 60)
    for seed, (arm, scale) in enumerate(scales.items())
).astype({"arm": pd.CategoricalDtype(list(scales))})
bounds = {"lower_bound": "lower_bound", "upper_bound": "upper_bound"}

fits = fit_groups(IntervalFiducialFitter(random_state=0), trial, "arm", **bounds)
print(fits.summary.round(1))

overall = rank_test(trial, "arm", strata="region", random_state=0, **bounds)
print(f"\nAny difference: p = {overall.p_value:.2g}")
print(overall.pairwise().round(4))

effect = compare(fits["high dose"], fits["placebo"])
print("\nRisk ratio at week 48:", effect.at(48, "risk-ratio").round(3), sep="\n")
print("Weeks gained by week 72:", effect.restricted_mean_difference(72))

smooth = fit_groups(SmoothHazardFitter(random_state=0), trial, "arm", **bounds)
gain = compare(smooth["high dose"], smooth["placebo"]).restricted_mean_difference(72)
print("The same, if the hazards change gradually:", gain)

ax = fits.plot(at_risk_counts=True, xlabel="weeks", xticks=range(0, 81, 16), figsize=(8, 7))
ax.figure.savefig("trial_report.png", dpi=90)
