"""Cox regression on a trial with scheduled visits: coefficients, and curves with intervals."""

from dataclasses import replace

import matplotlib.pyplot as plt
from scipy import stats

from fidsurv import CoxRankFitter
from fidsurv.simulation import SCENARIOS

effects = {"treated": (-0.7, stats.bernoulli(0.5)), "severity": (0.4, stats.norm())}
trial = replace(SCENARIOS["interval-trial"], effects=effects).sample(200, 0)

cox = CoxRankFitter(random_state=0).fit_interval_censoring(trial, "lower_bound", "upper_bound")
cox.print_summary()
print("Median when treated:", cox.curve_for({"treated": 1, "severity": 0}).quantile_interval())

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained", width_ratios=[2, 3])
cox.plot(axes[0], hazard_ratios=True)
cox.plot_partial_effects_on_outcome("treated", [0, 1], plot_baseline=False, ax=axes[1])
figure.savefig("cox_regression.png", dpi=90)
