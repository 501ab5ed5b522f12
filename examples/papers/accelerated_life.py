"""Beyond the papers: the coverage of accelerated failure times, beside Wald's."""

import warnings

import numpy as np
import pandas as pd
from study import Study, bold_below, percent, print_table

from fidsurv import PossibilityAFTFitter
from fidsurv.exceptions import NoEstimateError

# The temperatures and ends of test of Nelson and Hahn's motorettes, and about their Weibull fit.
DEGREES, ENDS, LEVEL, SLOPE, SIGMA = (
    [150, 170, 190, 220],
    [8064, 5448, 1680, 528],
    -13.35,
    0.838,
    0.325,
)


def arrhenius(degrees):
    return 11605 / (degrees + 273.15)


def life_test(rng, n):
    x, ends = arrhenius(np.resize(DEGREES, n)), np.resize(ENDS, n)
    times = np.exp(LEVEL + SLOPE * x) * rng.exponential(size=n) ** SIGMA
    return x, np.minimum(times, ends), np.where(times <= ends, times, np.inf)


def non_detects(rng, n):
    """Three detection limits, below which 60% of the values lie."""
    x = rng.normal(size=n)
    values, limits = np.exp(0.5 * x + rng.normal(size=n)), rng.choice([0.9, 1.35, 2], n)
    return x, np.where(values < limits, 0, values), np.maximum(values, limits)


def read_outs(rng, n):
    x, visits = np.arange(n) % 2, np.array([0, 168, 500, 1000, 2000, np.inf])
    after = visits.searchsorted(2500 * np.exp(-x) * rng.weibull(1.5, n))
    return x, visits[after - 1], visits[after]


def late_entry(rng, n):
    """Units that are first seen at up to 0.6 of their scale, and then for a whole one."""
    x, entry = rng.normal(size=n), rng.uniform(0, 0.6, n)
    times = np.sqrt(entry**2 + np.exp(x) * rng.exponential(size=n))
    return x, np.minimum(times, entry + 1), np.where(times <= entry + 1, times, np.inf), entry


def one_fit(rng, sample, n, distribution, truth):
    """Whether the limits lie below and above the slope; or, with no `truth`, the life in use."""
    frame = pd.DataFrame(dict(zip(("x", "lower", "upper", "entry"), sample(rng, n), strict=False)))
    fitter = PossibilityAFTFitter(distribution=distribution, random_state=rng, n_jobs=1)
    options = {"entry_col": "entry"} if "entry" in frame else {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            fit = fitter.fit_interval_censoring(frame, "lower", "upper", **options)
        except NoEstimateError:
            return {}
        estimates, slopes = fit.params_.to_numpy(), np.array([1, 0, 0])
        if truth is None:
            x, z = arrhenius(130), np.log(-np.log(0.9))
            life, truth = (
                fit.curve_for({"x": x}).quantile_interval(0.9),
                LEVEL + SLOPE * x + SIGMA * z,
            )
            limits, shift = np.log([life.lower, life.upper]), z * np.exp(-estimates[2])
            centre, slopes = estimates[:2] @ [x, 1] + shift, np.array([x, 1, -shift])
        else:
            limits, centre = fit.confidence_intervals_.iloc[0].to_numpy(), estimates[0]
        wald = centre + np.array([-1.96, 1.96]) * np.sqrt(
            slopes @ fit.variance_matrix_.to_numpy() @ slopes
        )
    return {
        name: [x[1] < truth, x[0] > truth, x[1] - x[0]]
        for name, x in (("Calibrated", limits), ("Wald", wald))
    }


DESIGNS = {
    f"10% life at 130 degrees, {n} units": (1000, life_test, n, "weibull", None)
    for n in (12, 20, 40)
}
DESIGNS |= {
    "Log-normal slope, 60% non-detects, n = 25": (400, non_detects, 25, "lognormal", 0.5),
    "Slope, read-outs at two stresses, n = 30": (400, read_outs, 30, "weibull", -1),
    "Slope, late entry, n = 25": (400, late_entry, 25, "weibull", 0.5),
    "Log-normal slope, 60% non-detects, n = 2,000": (400, non_detects, 2000, "lognormal", 0.5),
}


def coverage(study):
    """Coverage (percent wholly below / above the truth), and the median width in log time"""

    def cell(rows):
        below, above, width = np.transpose(rows.tolist())
        tails = f"({percent(below)} / {percent(above)})"
        return f"{bold_below(1 - np.mean(below + above))} {tails}, {np.median(width):.2f}"

    def measure(name):
        runs, *design = DESIGNS[name]
        arguments = dict(zip(("sample", "n", "distribution", "truth"), design, strict=True))
        found = study.replicate(one_fit, runs, **arguments).dropna()
        return {"Runs": f"{len(found):,}"} | {method: cell(found[method]) for method in found}

    print_table(study.resumed("accelerated_life", DESIGNS, measure))


if __name__ == "__main__":
    Study(__doc__, [coverage]).run()
