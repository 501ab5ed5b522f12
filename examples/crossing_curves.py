"""When curves cross, early and late differences cancel in the log-rank test, but not in ours."""

import matplotlib.pyplot as plt
from lifelines.statistics import logrank_test
from scipy import stats

from fidsurv import RightCensoredFiducialFitter
from fidsurv.simulation import Scenario
from fidsurv.statistics import compare

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
fits = []
for seed, (name, shape) in enumerate({"surgery": 0.7, "drug": 2.0}.items()):
    scenario = Scenario.right_censored(stats.weibull_min(shape, scale=5), stats.uniform(4, 12))
    data = scenario.sample(80, random_state=seed)
    fits.append(RightCensoredFiducialFitter(label=name, random_state=0).fit(**data))
    fits[-1].plot(left)

a, b = fits
result = compare(a, b)
print(f"Fiducial p = {result.p_value:.4f}")
classical = logrank_test(a.durations, b.durations, a.event_observed, b.event_observed)
print(f"Log-rank p = {classical.p_value:.4f}")
result.plot(right)
figure.savefig("crossing_curves.png", dpi=90)
