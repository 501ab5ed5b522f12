"""Beyond the papers: the coverage of accelerated failure times, beside Wald's."""

import warnings

import numpy as np
import pandas as pd
from cox_designs import Design, trial
from study import Study, bold_below, percent, print_table

from fidsurv import CoxRankFitter, PossibilityAFTFitter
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
    fitter = PossibilityAFTFitter(
        distribution=distribution, n_samples=200, random_state=rng, n_jobs=1
    )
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


def stopped_at_a_count(rng, count, units=10):
    """Three stresses, each stopped at its own failure. The slope is -1, and the shape 2."""
    x = np.repeat([0.0, 0.5, 1.0], units)
    times = np.exp(-x) * rng.weibull(2, len(x))
    stops = np.repeat(np.sort(times.reshape(3, units))[:, count - 1], units)
    return pd.DataFrame({"x": x, "t": np.minimum(times, stops), "e": times <= stops})


def one_count(rng, count):
    fitter = PossibilityAFTFitter(0.1, n_samples=200, random_state=rng, n_jobs=1)
    fit = fitter.fit(stopped_at_a_count(rng, count), "t", "e")
    life = fit.curve_for({"x": -0.5}).quantile_interval(0.9)
    slope, _, shape = fit.confidence_intervals_.to_numpy()
    judged = {
        "Slope": (slope, -1),
        "Shape": (shape, np.log(2)),
        "B10": ((life.lower, life.upper), np.exp(0.5) * np.sqrt(-np.log(0.9))),
    }
    return {k: [low <= x, x <= high] for k, ((low, high), x) in judged.items()}


def counts(study):
    """Coverage of the lower / the upper one-sided 95% limit, from 1,000 runs"""
    designs = {"Stopped at the second failure": 2, "Stopped at the third failure": 3}

    def measure(name):
        found = study.replicate(one_count, 1000, count=designs[name])
        return {k: " / ".join(map(percent, np.transpose(found[k].tolist()))) for k in found}

    print_table(study.resumed("counts", designs, measure))


def one_shape_test(rng, count, end, ratio):
    frame = stopped_at_a_count(rng, count, 8)
    frame["t"] = np.exp(-frame.x) * (frame.t * np.exp(frame.x)) ** np.where(
        frame.x == 1, 1 / ratio, 1
    )
    frame = frame.assign(e=frame.e & (frame.t < end), t=np.minimum(frame.t, end))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = PossibilityAFTFitter(n_samples=200, random_state=rng, n_jobs=1).fit(frame, "t", "e")
        return {"p": fit.common_shape_test("x").p_value}


def common_shape(study):
    """Percent rejected at 5% with three levels of eight units, from 1,000 runs (400 for power)"""
    designs = {"All fail": (8, np.inf), "Stopped at the fourth failure": (4, np.inf)}
    designs["Stopped at a time, with 63% failed at the lowest stress"] = 8, 1.0

    def measure(name):
        count, end = designs[name]
        return {
            key: percent(
                study.replicate(one_shape_test, runs, count=count, end=end, ratio=x).p < 0.05
            )
            for key, x, runs in (("Size", 1, 1000), ("One shape tripled", 3, 400))
        }

    print_table(study.resumed("common_shape", designs, measure))


def steadiness(study):
    """Over 40 seeds: the largest standard deviation of a limit, in percent of its interval"""
    hours = [1890, 2710, 3000, 3000, 520, 950, 1430, 2150, 140, 275, 395, 590]
    test = pd.DataFrame({"x": arrhenius(np.repeat([120, 150, 180], 4)), "t": hours})
    test["e"] = test.t < 3000
    design = Design(300, 4, 1.3, (0.25, -0.5), trial, group=50)
    samples = (design.sample(np.random.default_rng(seed))[0] for seed in range(99))

    def cox(frame, seed):
        fitter = CoxRankFitter(random_state=seed, strata="group", n_jobs=1)
        return fitter.fit_interval_censoring(frame, "lower", "upper")

    patients = next(frame for frame in samples if 0.04 < cox(frame, 0).summary.p.iloc[0] < 0.06)

    def life(rng):
        fit = PossibilityAFTFitter(random_state=rng, n_jobs=1).fit(test, "t", "e")
        b10 = fit.curve_for({"x": arrhenius(85)}).quantile_interval(0.9)
        limits = np.r_[fit.confidence_intervals_, np.log([[b10.lower, b10.upper]])]
        return {"limits": limits, "p": fit.summary.p.iloc[-1]}

    def patient(rng):
        fit = cox(patients, rng)
        return {"limits": fit.confidence_intervals_.to_numpy(), "p": fit.summary.p.iloc[0]}

    designs = {"The manual's life test": life, "Interval Cox, 300 rows in six strata": patient}

    def measure(name):
        found = study.replicate(designs[name], 40)
        limits = np.array(found.limits.tolist())
        spread = (limits.std(axis=0, ddof=1) / np.diff(limits).mean(axis=0)).max()
        return {
            "Limits": f"{100 * spread:.2f}",
            "A p-value": f"{found.p.mean():.3f} ± {found.p.std():.4f}",
        }

    print_table(study.resumed("steadiness", designs, measure))


if __name__ == "__main__":
    Study(__doc__, [coverage, counts, common_shape, steadiness]).run()
