"""Change one class name, and the interval no longer collapses before the first event."""

import matplotlib.pyplot as plt
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_leukemia

from fidsurv import RightCensoredFiducialFitter

treated = load_leukemia().query("Rx == 0")
figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for fitter, ax in zip([KaplanMeierFitter(), RightCensoredFiducialFitter()], axes, strict=True):
    fitter.fit(treated["t"], treated["status"], label=type(fitter).__name__)
    fitter.plot_survival_function(ax=ax, show_censors=True, xlabel="weeks in remission")
    print(fitter.confidence_interval_.round(3).head(3), end="\n\n")
figure.savefig("kaplan_meier_swap.png", dpi=90)
