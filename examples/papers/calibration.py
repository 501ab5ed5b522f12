"""Beyond the papers: coverage and width along the whole curve, on designs as studies really run.

A cell is the worst coverage of the 95% interval in percent, over 37 points from F = 0.05 to 0.95,
its mean width, and the estimate's largest bias. Below 93 it is bold.
Each part saves its curves, which `picture` draws.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter
from scipy import integrate, stats
from sklearn.base import clone
from study import HAS_SURPYVAL, Study, bold_below, largest, print_table

import fidsurv
from fidsurv.simulation import SCENARIOS, Scenario, coverage_study

LEVELS = np.linspace(0.05, 0.95, 37)
VISITS = [
    "current-status-exponential",
    "interval-two-visits",
    "current-status-steep",
    "interval-common-visits",
    "interval-trial",
    "interval-trial-days",
]
HOSTILE = [
    f"interval-{x}" for x in ("plateau", "atom", "uneven-visits", "some-exact", "three-waves")
]
PUBLISHED_RATES = ["beta", "two-modes", "many-trials", "separated-modes", "exponential"]
CLOSE_RATES = {
    "close-rates": 200,
    "very-close-rates": 200,
    "modest-spread": 300,
    "two-tight-modes": 300,
    "equal-rates": 200,
}
_SIZES = [(name, 50) for name in PUBLISHED_RATES] + list(CLOSE_RATES.items())
RATES = [(f"{family}-{x}", n) for family in ("binomial", "poisson") for x, n in _SIZES]
RATES += [("binomial-close-rates", 30), ("binomial-close-rates", 80)]
PICTURED = ["right-moderate-censoring", "interval-two-visits", "interval-trial"]
PICTURED += ["interval-common-visits", "binomial-close-rates"]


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
    """A share enter at 0, and the rest at any time up to 10."""

    def __init__(self, share):
        self.share = share

    def rvs(self, size, random_state):
        return random_state.uniform(0, 10, size) * (random_state.random(size) > self.share)


def open_cohort(longest):
    """People enter at any time up to 10 and stay briefly. The hazard is 0.1 throughout."""

    def observe(lives, rng):
        entry, stay = rng.uniform(0, 10, len(lives)), rng.uniform(0, longest, len(lives))
        seen = {"durations": entry + np.minimum(lives, stay), "event_observed": lives <= stay}
        return seen | {"entry": entry}

    return Scenario(stats.expon(scale=10), observe, "right", np.arange(1.0, 10))


def on_the_age_scale(lives, rng):
    """People enter at about 8 and stay for 1, under a hazard that rises as the square of age."""
    entry = np.abs(rng.normal(8, 2.5, len(lives)))
    seen = {"durations": np.minimum(lives, entry + 1), "event_observed": lives <= entry + 1}
    return pd.DataFrame(seen | {"entry": entry})[lives > entry]


def points_of(scenario):
    if scenario.observe.__qualname__.startswith(("open_cohort", "on_the_age")):
        return scenario.times
    points = np.unique(scenario.distribution.ppf(LEVELS))
    # All the points of a single rate coincide, so look on both sides of it too.
    return points if len(points) > 1 else points[0] * np.linspace(0.7, 1.3, 37)


def curves(design, n, method, truth, coverage, width, bias=np.nan):
    columns = {"truth": truth, "coverage": coverage, "width": width, "bias": bias}
    return pd.DataFrame({"Design": design, "n": n, "Interval": method} | columns)


def from_study(design, n, method, result):
    return curves(design, n, method, 1 - result.truth, result.coverage, result.width, result.bias)


def peer(study, design, scenario, n, name, estimator, replicates):
    options = study.options | {"replicates": study.count(replicates), "times": points_of(scenario)}
    return from_study(design, n, name, coverage_study(estimator, scenario, n, **options))


def report(study, part, tables):
    """Save the curves, and print a row for each design and n."""
    table = pd.concat(tables)
    table.to_csv(study.folder / f"{part}.csv", index=False)
    groups = table.groupby(["Design", "n", "Interval"], sort=False)
    cells = groups.coverage.min().map(bold_below) + groups.width.mean().map(" {:.2f}".format)
    cells += groups.bias.agg(largest).map(" {:+.2f}".format).replace(" +nan", "")
    rows = cells.unstack(sort=False).fillna("").reset_index()
    print_table(rows.to_dict("records"))


def judge(limits, truth):
    return np.array(
        [(limits.lower <= truth) & (truth <= limits.upper), limits.upper - limits.lower]
    )


def right_censored(study):
    """RightCensoredFiducialFitter, from 1,000 runs"""
    ten, dropout = stats.expon(scale=10), stats.expon(scale=25)
    whole_units = (stats.geom(-np.expm1(-1 / mean)) for mean in (10, 25))
    designs = {
        "right-moderate-censoring": SCENARIOS["right-moderate-censoring"],
        "rising hazard": Scenario.right_censored(stats.weibull_min(3, scale=10), dropout),
        "whole units": Scenario.right_censored(*whole_units),
        "parametric-lognormal-left": SCENARIOS["parametric-lognormal-left"],
        "half enter late": Scenario.right_censored(ten, dropout, entry=StartOrLater(0.5)),
        "most enter late": Scenario.right_censored(ten, dropout, entry=StartOrLater(0.3)),
        "right-late-entry": SCENARIOS["right-late-entry"],
    }
    fitter, tables = fidsurv.RightCensoredFiducialFitter(), []
    warnings.filterwarnings("ignore", ".*nobody is at risk")
    for design, scenario in designs.items():
        for n in study.sizes([25, 100, 1000] * study.wants(design)):
            runs = 1000 if n < 1000 else 500
            tables.append(peer(study, design, scenario, n, "default", fitter, runs))
            if "late" not in design and study.wants(
                "Greenwood"
            ):  # lifelines refuses some such data sets
                tables.append(
                    peer(study, design, scenario, n, "Greenwood", KaplanMeierFitter(), 500)
                )
    cohorts = [
        (f"open cohort, stays up to {x}", open_cohort(x), n) for x, n in [(0.6, 600), (2, 200)]
    ]
    ages = Scenario(stats.weibull_min(3, scale=10), on_the_age_scale, "right", np.arange(4.0, 13))
    cohorts += [("open cohort on the age scale", ages, n) for n in (300, 2000)]
    for design, scenario, n in study.sizes(cohorts):
        tables.append(peer(study, design, scenario, n, "default", fitter, 400))
    report(study, "right_censored", tables)


def one_interval_fit(rng, design, n, summaries):
    scenario, fitter = SCENARIOS[design], fidsurv.IntervalFiducialFitter(random_state=rng, n_jobs=1)
    method = fitter.fit if scenario.kind == "interval" else fitter.fit_current_status
    law, points = scenario.distribution, points_of(scenario)
    fit = method(**scenario.sample(n, rng), timeline=law.ppf(np.linspace(0.001, 0.999, 400)))
    found = {
        name: judge(fit.confidence_interval_at_times(points, method=name), 1 - law.cdf(points))
        for name in ("guarded", "interpolated")
    }
    if summaries:
        band, horizon = fit.confidence_band(), law.ppf(0.6)
        found["Band"] = [judge(band, law.sf(band.index))[0].all(), (band.upper - band.lower).mean()]
        found["Median"] = judge(fit.quantile_interval(), law.median())
        mean = integrate.quad(law.sf, 0, horizon)[0]
        found["Restricted mean"] = judge(fit.restricted_mean(horizon), mean)
    return found


def interval_designs(study, part, designs, runs, summaries):
    tables, rows = [], []
    for design in designs:
        scenario = SCENARIOS[design]
        truth = scenario.distribution.cdf(points_of(scenario))
        for n in study.sizes(list(runs)):
            found = study.replicate(
                one_interval_fit, runs[n], design=design, n=n, summaries=summaries
            )
            for name in ("guarded", "interpolated"):
                tables.append(curves(design, n, name, truth, *np.mean(found.pop(name).tolist(), 0)))
            shares = {name: np.mean([x[0] for x in found[name]]) for name in found}
            rows.append({"Design": design, "n": n} | {k: bold_below(x) for k, x in shares.items()})
    report(study, part, tables)
    if summaries:
        print()
        print_table(rows)


def visits(study):
    """IntervalFiducialFitter, from 1,000 runs (300 at n = 2,000)"""
    runs = {30: 1000, 150: 1000, 600: 1000, 2000: 300}
    interval_designs(study, "visits", VISITS, runs, summaries=True)


def hostile(study):
    """Designs made to break the guard, from 400 runs (200 at n = 2,000)"""
    runs = {30: 400, 150: 400, 600: 400, 2000: 200}
    interval_designs(study, "hostile", HOSTILE, runs, summaries=False)


def bootstrap(study):
    """surpyval's Turnbull estimate with 200 resamples, from 60 runs"""
    if HAS_SURPYVAL:
        tables = [
            peer(study, design, SCENARIOS[design], n, "bootstrap", TurnbullBootstrap(), 60)
            for design in PICTURED[1:4]
            for n in study.sizes([30, 150, 600])
        ]
        report(study, "bootstrap", tables)


def current_status(study):
    """CurrentStatusBinomialCI, from 500 runs"""
    designs = {name: SCENARIOS[name] for name in VISITS[:3:2]}
    designs["common visits"] = Scenario.current_status(stats.expon(scale=3), stats.randint(1, 11))
    methods, tables = ["valid", "aba", "aba-midp", "likelihood-ratio"], []
    for design, scenario in designs.items():
        for n in study.sizes([30, 150, 600]):
            fitter, points = fidsurv.CurrentStatusBinomialCI(), points_of(scenario)
            result = study.coverage(fitter, scenario, n, methods, 500, points)
            tables += [from_study(design, n, name, result.loc[name]) for name in methods]
    report(study, "current_status", tables)


def one_deconvolution(rng, design, n):
    scenario = SCENARIOS[design]
    family = (
        fidsurv.BinomialDeconvolver if scenario.kind == "binomial" else fidsurv.PoissonDeconvolver
    )
    law, points = scenario.distribution, points_of(scenario)
    rates = law.rvs(size=n, random_state=rng)
    fitter = family(n_samples=400, min_ess=100, random_state=rng, n_jobs=1, progress=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fidsurv.exceptions.ConvergenceWarning)
        fit = fitter.fit(**scenario.observe(rates, rng))
    found = {}
    for name in ("guarded", "mixture"):
        found[name] = judge(fit.confidence_interval_at(points, method=name), law.cdf(points))
        found[f"Units, {name}"] = judge(fit.with_ci_method(name).unit_estimates_, rates).mean(
            axis=1
        )
    return found


def deconvolution(study):
    """The deconvolvers, with n_samples=400 and min_ess=100, from 500 runs"""
    tables, rows = [], []
    for design, n in study.sizes([x for x in RATES if study.wants(x[0])]):
        found = study.replicate(one_deconvolution, 500, design=design, n=n)
        truth = SCENARIOS[design].distribution.cdf(points_of(SCENARIOS[design]))
        means = {name: np.mean(found[name].tolist(), axis=0) for name in found}
        tables += [curves(design, n, x, truth, *means.pop(x)) for x in ("guarded", "mixture")]
        cells = {name: f"{bold_below(share)} {width:.3f}" for name, (share, width) in means.items()}
        rows.append({"Design": design, "n": n} | cells)
    report(study, "deconvolution", tables)
    print()
    print_table(rows)


def one_estimate(rng, fitter, method, scenario, n):
    options = {"random_state": rng} if "random_state" in fitter.get_params() else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fidsurv.exceptions.ConvergenceWarning)
        fit = getattr(clone(fitter).set_params(**options), method)(**scenario.sample(n, rng))
    points = points_of(scenario)
    truth = scenario.distribution.cdf(points)
    return np.asarray(fit.predict(points)) - (truth if "Dec" in type(fit).__name__ else 1 - truth)


def bias(study):
    """The largest bias of the interval fitter's S and the deconvolvers' F, from 200 quick fits"""
    quick = {"n_samples": 100, "min_ess": 0, "n_jobs": 1, "progress": False}
    sizes = dict.fromkeys(VISITS + HOSTILE, (30, 150, 600, 2000))
    for design, n in RATES:
        sizes[design] = (*sizes.get(design, ()), n)

    def measure(design):
        scenario, row = SCENARIOS[design], {}
        fitter = getattr(
            fidsurv, f"{scenario.kind.title()}Deconvolver", fidsurv.IntervalFiducialFitter
        )
        method = "fit_current_status" if scenario.kind == "current-status" else "fit"
        for n in study.sizes(sizes[design]):
            options = {"fitter": fitter(**quick), "method": method, "scenario": scenario, "n": n}
            row[n] = largest(study.replicate(one_estimate, 200, **options).mean())
        return {"Bias by n": ", ".join(f"{n}: {x:+.2f}" for n, x in row.items())}

    print_table(study.resumed("bias", sizes, measure))


def picture(study):
    """Draw the curves that the other parts saved, as calibration.png"""
    parts = ("right_censored", "visits", "bootstrap", "deconvolution")
    files = [study.folder / f"{part}.csv" for part in parts]
    table = pd.concat(pd.read_csv(file) for file in files if file.exists())
    roles = {
        "fidsurv's default": (["default", "guarded"], "tab:blue", "-"),
        "the paper's interval": (["interpolated", "mixture"], "tab:orange", "--"),
        "the usual interval (Greenwood; Turnbull bootstrap)": (
            ["Greenwood", "bootstrap"],
            "grey",
            ":",
        ),
    }
    figure, axes = plt.subplots(len(PICTURED), 3, figsize=(10, 11), sharex=True, sharey=True)
    for design, row in zip(PICTURED, axes, strict=True):
        row[0].set_ylabel("coverage, %")
        for (n, rows), ax in zip(table[table.Design == design].groupby("n"), row, strict=False):
            ax.axhline(95, color="black", linewidth=0.6)
            ax.set_title(f"{design}, n = {n:,}", fontsize=10)
            for label, (names, colour, style) in roles.items():
                shown = rows[rows.Interval.isin(names)]
                ax.plot(shown.truth, 100 * shown.coverage, style, color=colour, label=label)
    for ax in axes[-1]:
        ax.set(xlabel="true F", ylim=(-3, 103))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="upper center", ncols=3)
    figure.suptitle(" ")  # room for the legend
    study.save(axes[0, 0], "calibration")


if __name__ == "__main__":
    parts = [
        right_censored,
        visits,
        hostile,
        bootstrap,
        current_status,
        deconvolution,
        bias,
        picture,
    ]
    Study(__doc__, parts).run()
