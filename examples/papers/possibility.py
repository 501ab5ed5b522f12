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


# Rows, the longest follow-up, and whether they enter late and are seen at visits.
LONG_SAMPLES = {
    "Right-censored, n = 130": (130, 2, False),
    "Right-censored, n = 250": (250, 2, False),
    "Right-censored, n = 350": (350, 2, False),
    "Visits and late entry, n = 110": (110, 2, True),
    "Visits and late entry, n = 210": (210, 2, True),
    "Visits and late entry, n = 300": (300, 2, True),
    "Rare failures, n = 5,000": (5000, 0.03, False),
}


def one_long_sample(rng, n, end, visits):
    entry = rng.uniform(0, 0.5, n) * visits
    lives = (entry**1.5 + rng.exponential(size=n)) ** (1 / 1.5)
    ends, gaps = entry + end * rng.uniform(0.2, 1, n), rng.uniform(0.1, 0.3, n)
    fit = PossibilityParametricFitter(n_samples=400, random_state=rng, n_jobs=1)
    if visits:
        lower, last = (entry + gaps * np.floor((x - entry) / gaps) for x in (lives, ends))
        failed = lives <= last
        bounds = np.minimum(lower, last), np.where(failed, lower + gaps, np.inf)
        fit.fit_interval_censoring(*bounds, entry=entry)
    else:
        fit.fit(np.minimum(lives, ends), failed := lives <= ends)
    limit = fit.marginal_interval("rho_", side="lower")
    return {
        "events": failed.sum(),
        "region": fit.possibility(lambda_=1, rho_=1.5) > 0.05,
        "limit": limit.lower < 1.5,
        "reach": limit.estimate - limit.lower,
        "bias": limit.estimate - 1.5,
    }


def long_samples(study):
    """Where the simulation fades out: a Weibull of shape 1.5, from 1,000 runs"""

    def measure(name):
        n, end, visits = LONG_SAMPLES[name]
        runs = study.replicate(one_long_sample, 1000, n=n, end=end, visits=visits)
        return {
            "Events": f"{runs.events.mean():.0f}",
            "Region": percent(runs.region),
            "Lower limit of the shape": percent(runs.limit),
            "Its distance": f"{runs.reach.median():.2f}",
            "Bias": f"{runs.bias.median():+.2f}",
        }

    print_table(study.resumed("long_samples", LONG_SAMPLES, measure))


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
    Study(__doc__, [regions, long_samples, exponential_interval, pbc, ovarian, atrazine]).run()
