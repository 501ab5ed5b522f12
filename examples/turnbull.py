"""The fiducial fit with its interval and band, beside Turnbull's estimate and the truth."""

import numpy as np

from fidsurv import IntervalFiducialFitter
from fidsurv.simulation import SCENARIOS

scenario = SCENARIOS["interval-two-visits"]
data = scenario.sample(100, random_state=0)
fit = IntervalFiducialFitter(label="fiducial", random_state=0).fit(**data)
fit.print_summary()

ax = fit.plot(show_npmle=True, band=True, ci_legend=True)
times = np.linspace(0, fit.timeline[-1])
ax.plot(times, scenario.distribution.sf(times), color="black", label="truth")
ax.legend()
ax.figure.savefig("turnbull.png", dpi=90)
