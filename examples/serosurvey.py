"""Prevalence by age from a table of counts, with a guaranteed interval and a shorter one."""

import matplotlib.pyplot as plt
from scipy import stats

from fidsurv import CurrentStatusBinomialCI
from fidsurv.simulation import Scenario

people = Scenario.current_status(stats.expon(scale=20), stats.randint(1, 61)).sample(800, 0)
table = people.groupby("times").event_occurred.agg(positive="sum", tested="size").reset_index()

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for method, ax in zip(["valid", "aba"], axes, strict=True):
    fit = CurrentStatusBinomialCI(label=method, method=method)
    fit.fit(table["times"], table["positive"], trials=table["tested"])
    print(fit.confidence_interval_cumulative_density_.loc[[10, 20, 40]].round(3))
    fit.plot_cumulative_density(ax, xlabel="age (years)", ylabel="share positive")
figure.savefig("serosurvey.png", dpi=90)
