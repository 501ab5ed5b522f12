"""The mean of 20 concentrations, some known only to lie below a detection limit."""

import matplotlib.pyplot as plt
from scipy import stats

from fidsurv import PossibilityParametricFitter
from fidsurv.simulation import Scenario

wells = Scenario.left_censored(stats.lognorm(1, scale=0.1), limit=0.06).sample(20, random_state=0)
fit = PossibilityParametricFitter(label="wells", distribution="lognormal", random_state=0)
fit.fit_left_censoring(wells.durations, wells.event_observed)
fit.print_summary()
print("Mean:", fit.mean_interval(), "\nIts upper limit:", fit.mean_interval(side="upper").upper)
print("Possibility that the median exceeds 0.37:", fit.possibility_of(lambda mu_, sigma_: mu_ > -1))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
fit.plot_contour(left)
fit.plot_marginal("mean", right)
figure.savefig("detection_limits.png", dpi=90)
