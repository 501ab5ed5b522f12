"""A smooth fit to scheduled visits: its curve beside the guarded one, and its hazard."""

import matplotlib.pyplot as plt
import numpy as np

from fidsurv import IntervalFiducialFitter, SmoothHazardFitter
from fidsurv.simulation import SCENARIOS

scenario = SCENARIOS["interval-trial"]
data = scenario.sample(300, random_state=0)
fit = SmoothHazardFitter(label="smooth", random_state=0).fit(**data)
fit.print_summary()

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="tight")
fit.plot(left)
IntervalFiducialFitter(label="guarded", random_state=0).fit(**data).plot(left, ci_only_lines=True)
fit.plot_hazard(right, logy=True, ylim=(0.03, 3))
times, law = np.linspace(0, fit.timeline[-1], 200), scenario.distribution
for ax, truth in [(left, law.sf(times)), (right, law.pdf(times) / law.sf(times))]:
    ax.plot(times, truth, "k--", label="truth")
    ax.legend()
figure.savefig("smooth_hazard.png", dpi=90)
