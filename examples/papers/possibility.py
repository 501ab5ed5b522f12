"""Cahoon and Martin (2019): the coverage of the region, and the three data sets.

The paper shows its coverage in figures, near 95% throughout, and does not give its parameters.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from study import Study, describe, percent, print_table

from fidsurv import PossibilityParametricFitter
from fidsurv.exceptions import NoEstimateError
from fidsurv.simulation import SCENARIOS

MODELS = {
    "parametric-exponential": ("exponential", {"lambda_": 1.0}),
    "parametric-weibull": ("weibull", {"lambda_": 2.0, "rho_": 1.5}),
    "parametric-lognormal-left": ("lognormal", {"mu_": -0.5, "sigma_": 1.0}),
}


def p_values_of_the_truth(rng, name, n):
    scenario, (distribution, truth) = SCENARIOS[name], MODELS[name]
    fitter = PossibilityParametricFitter(distribution=distribution, random_state=rng, n_jobs=1)
    data = scenario.sample(n, rng)
    try:
        fit = getattr(fitter, f"fit_{scenario.kind}_censoring")(**data)
    except NoEstimateError:
        return {"possibility": np.nan}
    error = fit.params_.to_numpy() - list(truth.values())
    return {
        "possibility": fit.possibility(**truth),
        "Wald": stats.chi2.sf(error @ np.linalg.solve(fit.variance_matrix_, error), len(truth)),
        "censored": 1 - data.event_observed.mean(),
    }


def regions(study):
    """Figures 1, 2, 5 and 8: coverage of the 95% joint region, from 2,000 replicates"""

    def rows():
        for name in MODELS:
            for n in study.sizes([15, 20, 25, 50]):
                result = study.replicate(p_values_of_the_truth, 2000, name=name, n=n).dropna()
                distance = stats.kstest(result.possibility, "uniform").statistic
                yield {
                    "Scenario": name,
                    "n": n,
                    "Censored, %": f"{100 * result.censored.mean():.0f}",
                    "With an estimate": len(result),
                    "Possibility, %": percent(result.possibility > 0.05),
                    "Wald, %": percent(result.Wald > 0.05),
                    "Distance from uniform": f"{distance:.3f}",
                }

    print_table(rows())


def exponential_interval(study):
    """Figure 2 again, through the survival band, which for one parameter is the region"""
    fitter = PossibilityParametricFitter(distribution="exponential")
    row = {}
    for n in study.sizes([15, 50]):
        result = study.coverage(fitter, "parametric-exponential", n, ["extension"], 2000, [1])
        row[f"Coverage at n = {n}, %"] = percent(result.coverage)
    print_table([row])


def analyse(study, name, distribution, side, quantity):
    if (data := study.data(name)) is None:
        return
    fitter = PossibilityParametricFitter(label=name, distribution=distribution, random_state=0)
    fit = getattr(fitter, f"fit_{side}_censoring")(data.iloc[:, 0], data.iloc[:, 1])
    fit.print_summary()
    curve, contour, marginal = plt.subplots(1, 3, figsize=(13, 3.8))[1]
    fit.plot(curve, show_npmle=True, logx=side == "left", xlabel=data.columns[0])
    fit.plot_contour(contour)
    for method in ("extension", "profile"):
        print(f"{quantity} by {method}: {describe(fit.marginal_interval(quantity, method=method))}")
        fit.plot_marginal(quantity, marginal, method=method, label=method)
    study.save(marginal, name)


def pbc(study):
    """Primary biliary cirrhosis (Mayo Clinic, 1974-1984), exponential"""
    analyse(study, "pbc", "exponential", "right", "median")


def ovarian(study):
    """Ovarian cancer (Edmonson et al., 1979), Weibull"""
    analyse(study, "ovarian", "weibull", "right", "median")


def atrazine(study):
    """Atrazine in wells (Junk et al., 1980; Helsel, 2005), left-censored log-normal"""
    analyse(study, "atrazine", "lognormal", "left", "mean")


if __name__ == "__main__":
    Study(__doc__, [regions, exponential_interval, pbc, ovarian, atrazine]).run()
