"""Beyond the papers: curves and tests with sampling weights and clusters.

Coverage is that of the 95% interval at the worst of seven times, in percent, from S = 0.95 to 0.25.
Below 92 it is bold. Width is the mean over those times, and bias the largest at any.
"""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special
from study import Study, bold_below, largest, percent, print_table

import fidsurv
from fidsurv.statistics import compare, rank_test

RUNS = 500
SURVIVALS = np.array([0.95, 0.9, 0.8, 0.65, 0.5, 0.35, 0.25])
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def fitted_propensities(z, arm):
    """Logistic regression, by Newton's method."""
    x, slopes = np.c_[np.ones(len(z)), z], np.zeros(2)
    for _ in range(8):
        chances = special.expit(x @ slopes)
        slopes += np.linalg.solve(x.T * chances * (1 - chances) @ x, x.T @ (arm - chances))
    return special.expit(x @ slopes)


class Design(NamedTuple):
    """The hazard is exp(`effect` z) times a cluster's gamma frailty, and no arm changes it.

    Treatment has log odds `confounding` z. With `heavy`, a tenth of the rows weigh 9 and have three
    times the hazard. Clusters have `size` rows, and are matched pairs or lie within one arm.
    """

    sizes: tuple[int, ...]
    confounding: float = 0
    effect: float = 0
    heavy: bool = False
    size: int = 1
    frailty: float = 0
    matched: bool = False
    tied: bool = False
    late: bool = False
    causes: bool = False

    def survival(self, t, z=None):
        """Of any event, in the population; or at one value of z."""
        rates, shares = np.exp(self.effect * NODES), NODE_WEIGHTS / NODE_WEIGHTS.sum()
        if z is not None:
            rates, shares = np.exp([self.effect * z]), np.ones(1)
        if self.heavy:
            rates, shares = np.array([1.0, 3.0]), np.array([0.5, 0.5])
        hazards = np.multiply.outer(t, rates)
        if self.frailty:
            hazards = np.log1p(self.frailty * hazards) / self.frailty
        return np.exp(-hazards) @ shares

    @cache  # noqa: B019, since the designs live as long as the script
    def times(self):
        times = [optimize.brentq(lambda t, s=s: self.survival(t) - s, 0, 50) for s in SURVIVALS]
        return np.unique(np.ceil(10 * np.array(times)) / 10) if self.tied else np.array(times)

    def truth(self, times):
        """The risk of the first cause, which is 60% of all events if there are several."""
        return (1 - self.survival(times)) * (0.6 if self.causes else 1)

    def sample(self, rng, n):
        z, cluster = rng.normal(size=n), np.arange(n) // self.size
        rates, weights = np.exp(self.effect * z), np.ones(n)
        arm = (np.arange(n) if self.matched else cluster) % 2
        if self.confounding:
            arm = 1 * (rng.random(n) < special.expit(self.confounding * z))
            chances = fitted_propensities(z, arm)
            weights = 1 / np.where(arm, chances, 1 - chances)
        if self.heavy:
            is_heavy = rng.random(n) < 0.1
            rates, weights = np.where(is_heavy, 3.0, 1), np.where(is_heavy, 9.0, 1)
        if self.frailty:
            rates = rates * rng.gamma(1 / self.frailty, self.frailty, n)[cluster]
        lives, ends = rng.exponential(1 / rates), rng.uniform(0, 3 * self.times()[-1], n)
        entry = self.late * rng.uniform(0, 0.5, n) * (rng.random(n) < 0.5)
        if self.tied:
            lives, ends, entry = (np.ceil(10 * x) / 10 for x in (lives, ends, entry))
        cause = (lives <= ends) * (1 + self.causes * (rng.random(n) > 0.6))
        rows = {"time": np.minimum(lives, ends), "cause": cause, "entry": entry, "arm": arm}
        rows = pd.DataFrame(rows | {"z": z, "w": weights, "cluster": cluster})
        return rows[rows.time > rows.entry]

    def columns(self):
        """For `fit_groups` and `rank_test`."""
        columns = {"durations": "time", "event_observed": "cause", "weights": "w", "robust": True}
        columns |= {"entry": "entry"} if self.late else {}
        return columns | ({"clusters": "cluster"} if self.size > 1 else {})


USUAL = 60, 200, 1000
DESIGNS = {
    "Propensity 0.7 z, hazard exp(0.7 z)": Design(USUAL, 0.7, 0.7),
    "Propensity 1.5 z, hazard exp(0.7 z)": Design(USUAL, 1.5, 0.7),
    "Propensity 1.5 z, hazard exp(-0.7 z)": Design(USUAL, 1.5, -0.7),
    "A tenth weigh 9": Design((50, 200, 600), heavy=True),
    "Pairs, frailty 1": Design((30, 100, 400), size=2, frailty=1),
    "Clusters of 20, frailty 0.5": Design((160, 300, 800), size=20, frailty=0.5),
    "Clusters of 20, no frailty": Design((160, 800, 4000), size=20),
}
# Of these, only the matched pairs played a part in choosing the method.
FURTHER = {
    "Propensity, ties": Design(USUAL, 1, 0.5, tied=True),
    "Propensity, late entry": Design(USUAL, 1, 0.5, late=True),
    "Propensity, two causes, ties": Design(USUAL, 1, 0.5, tied=True, causes=True),
    "Clusters of 5, two causes, late entry": Design(
        USUAL, size=5, frailty=0.5, late=True, causes=True
    ),
    "Matched pairs, ties": Design(USUAL, size=2, frailty=1, matched=True, tied=True),
}


def cells_of(designs):
    return {
        f"{name}, n = {n:,}": (design, n) for name, design in designs.items() for n in design.sizes
    }


def wald(rows, times):
    """The weighted Aalen-Johansen estimate, with the infinitesimal jackknife's errors by cluster.

    Returns the estimate, and each cluster's influence on it.
    """
    start, time, cause, w = (rows[x].to_numpy() for x in ("entry", "time", "cause", "w"))
    events = np.unique(time[cause > 0])
    first, end = (events.searchsorted(x, "right") for x in (start, time))
    size = len(events) + 1
    at_risk = np.cumsum(np.bincount(first, w, size) - np.bincount(end, w, size))[:-1]
    of_any, of_first = (
        np.bincount(end, w * x, size)[1:] / at_risk for x in (cause > 0, cause == 1)
    )
    free = np.cumprod(np.r_[1, 1 - of_any])[:-1]
    risks = np.cumsum(free * of_first)
    reached = events[:, None] <= times
    estimate = free * of_first @ reached

    def through(hazards, failed, slopes):
        """Each row's influence, given the slopes of the estimate in these hazards."""
        slopes = np.r_[np.zeros((1, len(times))), slopes * reached / at_risk[:, None]]
        expected = np.cumsum(slopes * np.r_[0, hazards][:, None], axis=0)
        return w[:, None] * (failed[:, None] * slopes[end] - expected[end] + expected[first])

    by_any = (risks[:, None] - estimate) / np.maximum(1 - of_any, 1e-12)[:, None]
    influence = through(of_first, cause == 1, free[:, None]) + through(of_any, cause > 0, by_any)
    return estimate, pd.DataFrame(influence).groupby(rows.cluster.to_numpy()).sum()


def log_log_limits(risk, influence):
    with np.errstate(all="ignore"):
        hazard = -np.log1p(-np.minimum(risk, 1))
        error = np.sqrt((influence**2).sum().to_numpy()) / ((1 - risk) * hazard)
        limits = -np.expm1(-hazard * np.exp(np.outer([-1.96, 1.96], error)))
    return np.where(np.isnan(limits), risk, limits)


def judged(truth, estimate, lower, upper):
    return np.array([(lower <= truth) & (truth <= upper), estimate - truth, upper - lower])


def risks_of(curve, times):
    table = np.array(
        [curve.predict(times), *curve.confidence_interval_at_times(times).T.to_numpy()]
    )
    return table if hasattr(curve, "time_lost") else 1 - table[[0, 2, 1]]


def one_curve(rng, design, n):
    warnings.simplefilter("ignore", fidsurv.exceptions.StatisticalWarning)
    rows, times, columns = design.sample(rng, n), design.times(), design.columns()
    fitter = fidsurv.RightCensoredFiducialFitter
    if design.causes:
        fitter, columns = fidsurv.CompetingRisksFiducialFitter, columns | {"event_of_interest": 1}
    fitter = fitter(n_samples=599, random_state=rng, n_jobs=1, progress=False)
    if design.matched:
        fits = fidsurv.fit_groups(fitter, rows, "arm", **columns)
        found = compare(fits[0], fits[1]).at(times).iloc[:, :3].to_numpy().T
        (first, of_first), (second, of_second) = (wald(rows[rows.arm == x], times) for x in (1, 0))
        reach = 1.96 * np.sqrt(((of_first - of_second) ** 2).sum().to_numpy())
        usual = first - second + np.outer([0, -1, 1], reach)
        return {"ours": judged(0, *found), "Wald": judged(0, *usual)}
    rows = rows[rows.arm == 1] if design.confounding else rows
    (fit,) = fidsurv.fit_groups(fitter, rows.assign(everyone=0), "everyone", **columns).values()
    risk, influence = wald(rows, times)
    truth = design.truth(times)
    usual = judged(truth, risk, *log_log_limits(risk, influence))
    return {"ours": judged(truth, *risks_of(fit, times)), "Wald": usual}


def curve_table(study, name, designs):
    cells = cells_of(designs)

    def measure(cell):
        design, n = cells[cell]
        runs = study.replicate(one_curve, RUNS, design=design, n=n)
        (coverage, bias, width), (usual, _, usual_width) = (np.mean(list(runs[x]), 0) for x in runs)
        return {
            "Coverage": bold_below(coverage.min(), 0.92),
            "Bias": f"{largest(bias):+.3f}",
            "Width": f"{width.mean():.3f}",
            "Wald's coverage": bold_below(usual.min(), 0.92),
            "Width over Wald's": f"{width.mean() / usual_width.mean():.2f}",
        }

    print_table(study.resumed(name, cells, measure))


def curves(study):
    """Curves on the designs for which the method was chosen, from 500 runs"""
    curve_table(study, "weighted_curves", DESIGNS)


def further_curves(study):
    """Curves with ties, entry, causes and matched pairs, from 500 runs"""
    curve_table(study, "further_weighted_curves", FURTHER)


REGRESSIONS = {
    "Cox, propensity": (fidsurv.CoxRankFitter, Design((60, 200), 1, 0.5)),
    "Cox, propensity, ties, late entry": (
        fidsurv.CoxRankFitter,
        Design((200,), 1, 0.5, tied=True, late=True),
    ),
    "Cox, clusters of 10, frailty 0.5": (
        fidsurv.CoxRankFitter,
        Design((120, 300), size=10, frailty=0.5),
    ),
    "Cause-specific, propensity": (
        fidsurv.CauseSpecificCoxFitter,
        Design((200,), 1, 0.5, causes=True),
    ),
    "Fine-Gray, clusters of 5": (
        fidsurv.FineGrayFitter,
        Design((200,), size=5, frailty=0.5, causes=True),
    ),
}


def one_regression(rng, fitter, design, n):
    warnings.simplefilter("ignore", fidsurv.exceptions.StatisticalWarning)
    rows, times = design.sample(rng, n), design.times()
    columns = {"formula": "arm + z", "weights_col": "w", "robust": True}
    columns |= {"cluster_col": "cluster"} if design.size > 1 else {}
    columns |= {"entry_col": "entry"} if design.late else {}
    fit = fitter(n_samples=400, random_state=rng, n_jobs=1, progress=False)
    fit.fit(rows, "time", "cause", *[1] * design.causes, **columns)
    truth = (1 - design.survival(times, 0.5)) * (0.6 if design.causes else 1)
    found = {"A row": judged(truth, *risks_of(fit.curve_for({"arm": 1, "z": 0.5}), times))}
    if not design.late:
        curves = fit.standardized_curves("arm")
        difference = compare(curves[1], curves[0]).at(times).iloc[:, :3].to_numpy().T
        found["Standardized"] = judged(design.truth(times), *risks_of(curves[1], times))
        found["Difference"] = judged(0, *difference)
    return found


def regressions(study):
    """The curves of robust regressions: coverage, width and bias, from 500 runs"""
    cells = {
        f"{name}, n = {n}": (fitter, design, n)
        for name, (fitter, design) in REGRESSIONS.items()
        for n in design.sizes
    }

    def measure(cell):
        fitter, design, n = cells[cell]
        runs = study.replicate(one_regression, RUNS, fitter=fitter, design=design, n=n)
        row = dict.fromkeys(["A row", "Standardized", "Difference"], "")
        for name in runs:
            coverage, bias, width = np.mean(list(runs[name]), axis=0)
            row[name] = (
                f"{bold_below(coverage.min(), 0.92)} {width.mean():.2f} {largest(bias):+.2f}"
            )
        return row

    print_table(study.resumed("robust_regressions", cells, measure))


def one_test(rng, design, n):
    warnings.simplefilter("ignore", fidsurv.exceptions.StatisticalWarning)
    rows, columns = (
        design.sample(rng, n),
        design.columns() | ({"cause": 1} if design.causes else {}),
    )
    equal = rank_test(rows, "arm", **columns)
    sooner = rows.assign(**{x: rows[x] / 2**rows.arm for x in ("time", "entry")})
    return {
        "Size": equal.p_value < 0.05,
        "Size by the chi-square law": special.chdtrc(1, equal.test_statistic) < 0.05,
        "Power": rank_test(sooner, "arm", **columns).p_value < 0.05,
    }


def tests(study):
    """The percentage that rank_test rejects in 500 runs. For power, one arm's times halve"""
    cells = {name: x for name, x in cells_of(DESIGNS | FURTHER).items() if x[1] <= 1000}

    def measure(cell):
        design, n = cells[cell]
        runs = study.replicate(one_test, RUNS, design=design, n=n)
        return {name: percent(runs[name]) for name in runs}

    print_table(study.resumed("weighted_tests", cells, measure))


if __name__ == "__main__":
    Study(__doc__, [curves, further_curves, regressions, tests]).run()
