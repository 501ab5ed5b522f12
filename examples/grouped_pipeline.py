"""From a DataFrame to a table of medians and restricted means by group, and one plot."""

import pandas as pd
from lifelines.datasets import load_lung

from fidsurv import RightCensoredFiducialFitter, fit_groups

lung = load_lung().assign(sex=lambda frame: frame.sex.map({1: "male", 2: "female"}))
fitter = RightCensoredFiducialFitter(random_state=0)
fits = fit_groups(fitter, lung, "sex", durations="time", event_observed="status")

rows = {}
for sex, fit in fits.items():
    rows[sex, "median"] = vars(fit.quantile_interval(0.5))
    rows[sex, "mean over two years"] = vars(fit.restricted_mean(730))
print(pd.DataFrame(rows).T.round())

fits.plot(at_risk_counts=True, xlabel="days").figure.savefig("grouped_pipeline.png", dpi=90)
