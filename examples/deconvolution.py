"""How true rates vary over 200 clinics, and each clinic's shrunken rate."""

import numpy as np

from fidsurv import BinomialDeconvolver
from fidsurv.simulation import SCENARIOS

scenario = SCENARIOS["binomial-two-modes"]
clinics = scenario.sample(200, random_state=0)
fit = BinomialDeconvolver(label="clinics", random_state=0).fit(clinics.successes, clinics.trials)
print(clinics.join(fit.unit_estimates_).head().round(3))

ax = fit.plot(show_npmle=True, xlabel="rate")
rates = np.linspace(0, 1, 200)
ax.plot(rates, scenario.distribution.cdf(rates), color="black", label="truth")
ax.legend()
ax.figure.savefig("deconvolution.png", dpi=90)
