"""Beyond the papers: the coverage of Cox coefficients and curves, and of cumulative incidences."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from lifelines import AalenJohansenFitter, CoxPHFitter
from scipy import stats
from study import HAS_SURPYVAL, Study, bold_below, print_table

from fidsurv import CompetingRisksFiducialFitter, CoxRankFitter
from fidsurv.simulation import SCENARIOS, Scenario, coverage_study

EFFECTS = {"arm": (0.7, stats.bernoulli(0.5)), "z": (-0.5, stats.norm())}
DESIGNS = ["right-moderate-censoring", "interval-two-visits", "interval-common-visits"]
DESIGNS += ["interval-trial", "current-status-exponential"]
RUNS, PEER_RUNS = {20: 1000, 50: 1000, 200: 1000, 1000: 300}, 200


def simulate(rng, design, n, effects):
    """Covariates that vary, and the bounds."""
    scenario = replace(SCENARIOS[design], effects=effects)
    while ((rows := scenario.sample(n, rng))[list(effects)].nunique() == 1).any():
        pass
    first, second = rows.iloc[:, 0], rows.iloc[:, 1]
    lower, upper = {
        "right": (first, np.where(second, first, np.inf)),
        "current-status": (np.where(second, 0, first), np.where(second, first, np.inf)),
    }.get(scenario.kind, (first, second))
    return rows[list(effects)], np.c_[lower, upper]


def wald_limits(x, bounds):
    """lifelines' for right-censored data, and otherwise surpyval's. A failure claims nothing."""
    lower, upper = bounds.T
    try:
        if ((lower == upper) | np.isinf(upper)).all() and (lower == upper).any():
            fit = CoxPHFitter().fit(x.assign(t=lower, e=lower == upper), "t", "e")
            return fit.confidence_intervals_.to_numpy().T
        import surpyval

        codes = np.select([np.isinf(upper), lower == 0], [1, -1], 2)
        times = np.c_[np.where(codes == -1, upper, lower), np.where(codes == 1, lower, upper)]
        fit = surpyval.IntervalCoxPH.fit(times, x.to_numpy(), c=codes)
        return fit.beta + np.outer([-1.96, 1.96], fit.standard_errors())
    except (ValueError, ArithmeticError, np.linalg.LinAlgError):
        return np.full((2, x.shape[1]), np.nan)


def one_regression(rng, design, n, effects, peer=False):
    x, bounds = simulate(rng, design, n, effects)
    truth, found = np.array([effect for effect, _ in effects.values()]), {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if peer:
            lower, upper = wald_limits(x, bounds)
        else:
            fitter = CoxRankFitter(n_samples=600, min_ess=120, random_state=rng, n_jobs=1)
            lower, upper = fitter.fit(x, bounds).confidence_intervals_.to_numpy().T
            times = SCENARIOS[design].distribution.ppf([0.25, 0.5, 0.75])
            limits = fitter.curve_for(dict.fromkeys(x, 0)).confidence_interval_at_times(times)
            found["curve"] = (
                (limits.lower <= [0.75, 0.5, 0.25]) & (limits.upper >= [0.75, 0.5, 0.25])
            ).to_numpy()
    return found | {"covers": ~((truth < lower) | (truth > upper)), "width": upper - lower}


def coefficient_cell(found):
    shares = np.mean(found.covers.tolist(), axis=0)
    width = np.median(np.nan_to_num(found.width.tolist(), nan=np.inf)[:, 0])
    return " / ".join(map(bold_below, shares)) + f", {width:.2f}"


def cox(study):
    """Coverage of 0.7 for an arm / -0.5 for a normal covariate, and the arm's median width"""

    def rows():
        for design in DESIGNS:
            for n in study.sizes(list(RUNS)):
                arguments = {"design": design, "n": n, "effects": EFFECTS}
                ours = study.replicate(one_regression, RUNS[n], **arguments)
                row = {"Design": design, "n": n, "Coefficients": coefficient_cell(ours)}
                row["Curve, worst quartile"] = bold_below(np.mean(ours.curve.tolist(), 0).min())
                row["Wald"] = ""
                if n <= 50 and (HAS_SURPYVAL or design == DESIGNS[0]):
                    theirs = study.replicate(one_regression, PEER_RUNS, peer=True, **arguments)
                    row["Wald"] = coefficient_cell(theirs)
                yield row

    print_table(rows())


def other_effects(study):
    """Effects that played no part in finding the correction: 400 runs at n = 60"""
    sets = {
        "1.5 for an arm": {"arm": (1.5, stats.bernoulli(0.5))},
        "0 for an arm": {"arm": (0.0, stats.bernoulli(0.3))},
        "0.4 for each of five": {f"z{k}": (0.4, stats.norm()) for k in range(5)},
    }
    print_table(
        {"Effects": name}
        | {
            design: bold_below(np.mean(found.covers.tolist()))
            for design in DESIGNS[2::2]
            for found in [
                study.replicate(one_regression, 400, design=design, n=60, effects=effects)
            ]
        }
        for name, effects in sets.items()
    )


def one_confounded(rng, inspections):
    """Equal curves, in arms that are inspected differently."""
    law = stats.weibull_min(2, scale=1050)
    parts = [Scenario.interval_censored(law, seen).sample(n, rng) for n, seen in inspections]
    arm = np.repeat([[0.0], [1.0]], [len(part) for part in parts], axis=0)
    fitter = CoxRankFitter(n_samples=400, min_ess=0, random_state=rng, n_jobs=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lower, upper = fitter.fit(arm, pd.concat(parts).to_numpy()).confidence_intervals_.iloc[0]
    return {"covers": lower <= 0 <= upper, "estimate": fitter.params_.item()}


def one_look(mean):
    return lambda n, rng: np.abs(rng.normal(mean, 140, (n, 1)))


def unequal_inspections(study):
    """Coverage of a coefficient of 0 with 96 and 48 subjects, from 200 runs"""
    six = np.arange(1, 7) * 250
    designs = {
        "Six visits against the third and sixth": (six, six[2::3]),
        "Odd visits against even ones": (six[::2], six[1::2]),
        "One look, at N(600, 140^2) against N(650, 140^2)": (one_look(600), one_look(650)),
        "One look, at N(600, 140^2) against N(820, 140^2)": (one_look(600), one_look(820)),
    }
    print_table(
        {"Inspections": name, "Coverage": bold_below(found.covers.mean())}
        | {"Median estimate": f"{found.estimate.median():.2f}"}
        for name, (first, second) in designs.items()
        for found in [study.replicate(one_confounded, 200, inspections=[(96, first), (48, second)])]
    )


def rounded(scenario):
    def observe(values, rng):
        rows = pd.DataFrame(scenario.observe(values, rng))
        return rows.assign(durations=np.ceil(rows.durations))

    return replace(scenario, observe=observe)


def competing_risks(study):
    """The worst coverage over whole times from 1 to 30 and the mean width, from 2,000 runs"""
    plain, times = SCENARIOS["competing-risks"], [1, 2, 3, 4, 6, 8, 10, 13, 16, 20, 25, 30]
    laws = stats.expon(scale=10), stats.weibull_min(1.5, scale=8), 0.4, stats.expon(scale=25)
    late = Scenario.competing_risks(*laws, entry=stats.uniform(0, 5))
    designs = [("continuous", plain, n) for n in (15, 30, 200)]
    designs += [("rounded", rounded(plain), n) for n in (15, 30, 200)] + [("late entry", late, 50)]
    warnings.simplefilter("ignore")

    def cell(result):
        return f"{bold_below(result.coverage.min())} {result.width.mean():.2f}"

    def rows():
        for name, scenario, n in study.sizes(designs):
            fitter, methods = (
                CompetingRisksFiducialFitter(n_samples=1000),
                ["interpolated", "conservative"],
            )
            ours = study.coverage(fitter, scenario, n, methods, 2000, times)
            row = {"Times": name, "n": n} | {method: cell(ours.loc[method]) for method in methods}
            options = study.options | {"replicates": study.count(100), "times": times}
            peer = AalenJohansenFitter(seed=0)
            row["lifelines, 100 runs"] = (
                "" if scenario is late else cell(coverage_study(peer, scenario, n, **options))
            )
            yield row

    print_table(rows())


if __name__ == "__main__":
    Study(__doc__, [cox, other_effects, unequal_inspections, competing_risks]).run()
