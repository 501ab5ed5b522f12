"""From a life test's read-outs to a probability plot and a one-sided bound on the B10 life."""

import numpy as np

from fidsurv import PossibilityParametricFitter

# Forty units were inspected together. The last row holds those that never failed.
hours = [0, 250, 500, 1000, 1500, 2000, np.inf]
rows = {"lower_bound": hours[:-1], "upper_bound": hours[1:], "weights": [1, 2, 6, 7, 8, 16]}

fits = {
    name: PossibilityParametricFitter(label=name, distribution=name, random_state=0)
    for name in ("weibull", "lognormal")
}
for name, fit in fits.items():
    bound = fit.fit_interval_censoring(**rows).quantile_interval(0.9, side="lower")
    print(
        f"{name}: AIC {fit.AIC_:.1f}; B10 is {bound.estimate:.0f} h, at least {bound.lower:.0f} h"
    )

ax = fits["weibull"].plot_probability(xlabel="hours", ci_legend=True)
ax.figure.savefig("read_outs.png", dpi=90)
