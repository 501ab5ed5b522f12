"""Beyond the papers: coverage and width across the distribution, for every kind of interval.

A cell is the coverage of the 95% interval in percent, then its mean width. Below 93 it is bold.
"""

import warnings

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter
from scipy import stats
from study import HAS_SURPYVAL, Study, print_table

import fidsurv
from fidsurv.simulation import SCENARIOS, Scenario, coverage_study

POINTS = [5, 10, 25, 50, 75, 90, 95]
SIZES = [25, 100, 1000]
FIDUCIAL = ["interpolated", "conservative", "mixture"]
BINOMIAL = ["valid", "aba", "aba-midp", "likelihood-ratio"]


class TurnbullBootstrap:
    """surpyval's estimate with its percentile bootstrap, in the shape that a study expects."""

    def fit_interval_censoring(self, lower_bound, upper_bound):
        import surpyval

        bounds = {"xl": lower_bound.to_numpy(), "xr": upper_bound.to_numpy()}
        self.model = surpyval.Turnbull.fit(**bounds, turnbull_estimator="Kaplan-Meier")

    def predict(self, times):
        return self.model.sf(times)

    def confidence_interval_at_times(self, times, method=None):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            limits = self.model.bootstrap_cb(times, n_boot=200, random_state=0)
        # Where it gives no limit, count that as claiming nothing.
        limits = np.where(np.isnan(limits), [0, 1], np.sort(limits, axis=1))
        return pd.DataFrame(limits, columns=["lower", "upper"])


class StartOrLater:
    """Half enter at 0, and the rest at any time up to 10."""

    def rvs(self, size, random_state):
        return np.maximum(random_state.uniform(-10, 10, size), 0)


def tabulate(study, designs, ours, peers=None, largest=500):
    """`ours` pairs estimators with their methods. `largest` is the replicates at n = 1,000."""

    def results(scenario, n, times):
        replicates = largest if n == 1000 else 500
        for estimator, methods in ours:
            result = study.coverage(estimator, scenario, n, methods, replicates, times)
            yield from ((method, result.loc[method]) for method in methods)
        options = study.options | {"replicates": study.count(replicates), "times": times}
        for name, peer in (peers or {}).items():
            yield name, coverage_study(peer, scenario, n, **options)

    def rows():
        for design, scenario in designs.items():
            times = scenario.distribution.ppf(np.array(POINTS) / 100)
            for n in study.sizes(SIZES):
                for method, result in results(scenario, n, times):
                    row = {
                        "Design": design,
                        "n": n,
                        "Interval": method,
                        "Runs": result.replicates.iloc[0],
                    }
                    for point, cell in zip(POINTS, result.loc[times].itertuples(), strict=True):
                        figure = f"{100 * cell.coverage:.1f}"
                        figure = f"**{figure}**" if cell.coverage < 0.93 - 1e-9 else figure
                        row[f"{point}%"] = f"{figure} {cell.width:.2f}"
                    yield row

    print_table(rows())


def right_censored(study):
    """RightCensoredFiducialFitter"""
    ten, dropout = stats.expon(scale=10), stats.expon(scale=25)
    whole_units = (stats.geom(-np.expm1(-1 / mean)) for mean in (10, 25))
    designs = {
        "continuous": SCENARIOS["right-moderate-censoring"],
        "rising hazard": Scenario.right_censored(stats.weibull_min(3, scale=10), dropout),
        "whole units": Scenario.right_censored(*whole_units),
        "half enter late": Scenario.right_censored(ten, dropout, entry=StartOrLater()),
        "all enter late": Scenario.right_censored(ten, dropout, entry=stats.uniform(0, 5)),
        "left-censored": SCENARIOS["parametric-lognormal-left"],
    }
    ours = [(fidsurv.RightCensoredFiducialFitter(), FIDUCIAL[:2])]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*nobody is at risk")
        # lifelines refuses some data sets in which everyone enters late.
        late = {"all enter late": designs.pop("all enter late")}
        tabulate(study, designs, ours, {"Greenwood": KaplanMeierFitter()})
        print()
        tabulate(study, late, ours)


def interval_censored(study):
    """IntervalFiducialFitter"""
    law = stats.gamma(2)
    designs = {
        "continuous": SCENARIOS["interval-two-visits"],
        "between visits": Scenario.interval_censored(law, [1, 2, 3, 4, 5], missed=0.2),
        "at visits": Scenario.interval_censored(law, law.ppf(np.array(POINTS) / 100), missed=0.2),
    }
    peers = {"bootstrap": TurnbullBootstrap()} if HAS_SURPYVAL else {}
    tabulate(study, designs, [(fidsurv.IntervalFiducialFitter(), FIDUCIAL)], peers)


def current_status(study):
    """CurrentStatusBinomialCI, beside IntervalFiducialFitter"""
    designs = {
        "continuous": SCENARIOS["current-status-exponential"],
        "steep": Scenario.current_status(stats.norm(1, 0.05), stats.uniform(0, 2)),
        "common visits": Scenario.current_status(stats.expon(scale=3), stats.randint(1, 11)),
    }
    ours = [
        (fidsurv.CurrentStatusBinomialCI(), BINOMIAL),
        (fidsurv.IntervalFiducialFitter(), FIDUCIAL[:2]),
    ]
    tabulate(study, designs, ours)


def deconvolution(study):
    """BinomialDeconvolver and PoissonDeconvolver"""
    binomial = {"binomial": SCENARIOS["binomial-beta"]}
    tabulate(study, binomial, [(fidsurv.BinomialDeconvolver(), FIDUCIAL)], largest=40)
    print()
    poisson = {"Poisson": Scenario.poisson(stats.gamma(2, scale=3), stats.uniform(1, 4))}
    tabulate(study, poisson, [(fidsurv.PoissonDeconvolver(), FIDUCIAL)], largest=40)


def possibility(study):
    """PossibilityParametricFitter, with n_samples=400"""
    ours = [(fidsurv.PossibilityParametricFitter(n_samples=400), ["extension", "profile"])]
    tabulate(study, {"Weibull": SCENARIOS["parametric-weibull"]}, ours, largest=40)


if __name__ == "__main__":
    parts = [right_censored, interval_censored, current_status, deconvolution, possibility]
    Study(__doc__, parts).run()
