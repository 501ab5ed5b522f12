"""From a confounded cohort to a spline's hazard ratios and the adjusted difference in survival."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from fidsurv import CoxRankFitter
from fidsurv.statistics import compare

rng = np.random.default_rng(0)
age, bmi = rng.normal(60, 10, 800), rng.uniform(18, 38, 800)
treated = age + rng.normal(0, 10, 800) > 60
years = rng.exponential(12 / np.exp(0.07 * (age - 60) + 0.012 * (bmi - 26) ** 2 - 0.5 * treated))
left = rng.uniform(2, 12, 800)
cohort = pd.DataFrame({"years": np.minimum(years, left), "died": years <= left})
cohort = cohort.assign(age=age, bmi=bmi, drug=np.where(treated, "treated", "control"))

formula = "drug + age + cr(bmi, df=3, constraints='center')"
cox = CoxRankFitter(random_state=0).fit(cohort, "years", "died", formula=formula)
print(cox.contrast({"bmi": [20, 30, 35]}, {"bmi": 25}).filter(like="exp").round(2))

curves = cox.standardized_curves("drug")
effect = compare(curves["treated"], curves["control"], window=(0, 10))
print(effect.at(5).round(3))
print("Years gained in ten:", effect.restricted_mean_difference(10))

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
cox.plot_contrast("bmi", reference=25, ax=axes[0])
curves.plot(ax=axes[1], xlabel="years")
effect.plot(ax=axes[2], xlabel="years")
figure.savefig("cohort.png", dpi=80)
