"""Fit interval-censored data by group, print a table and save a plot.

The data come with lifelines: the years from the onset of diabetes to nephropathy.
"""

from lifelines.datasets import load_diabetes

import fidsurv
from fidsurv.statistics import compare

fitter = fidsurv.IntervalFiducialFitter(random_state=0)
fits = fidsurv.fit_groups(
    fitter, load_diabetes(), "gender", lower_bound="left", upper_bound="right"
)

table = fits.to_frame().query("timeline in [10, 15, 20, 25]")
print("The share still free of nephropathy, with its 95% interval:")
print(table.round(3).to_string(index=False))
print(f"Female against male: p = {compare(fits['female'], fits['male']).p_value:.3f}")

ax = fits.plot(xlabel="years since the onset of diabetes", ylabel="free of nephropathy")
ax.figure.savefig("quickstart.png", dpi=90)
print("Saved quickstart.png")
