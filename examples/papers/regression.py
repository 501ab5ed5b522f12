"""Beyond the papers: the coverage of Cox coefficients and curves, and the test of the model."""

import warnings

import numpy as np
import pandas as pd
from cox_designs import DESIGNS, MONTHLY, ONE_LOOK, TWO, Design, followed, trial
from scipy.stats import norm
from study import Study, bold_below, largest, percent, print_table

from fidsurv import CoxRankFitter

CURVES = {
    name: DESIGNS[name]
    for name in (
        "Right-censored, n = 100",
        "Right-censored, n = 20",
        "Right-censored, late entry, n = 100",
        "Right-censored, 50 clusters of 4",
        "Trial, n = 150",
        "Bioassay, n = 144",
        "Status, n = 50",
        "Three gaps, late entry, n = 100",
        "Humped hazard, late entry, n = 2,000",
        "Trial, 50 clusters of 4",
    )
} | {
    "Right-censored, coefficients 2 and -2, n = 1,000": Design(1000, 4, 1.3, (2, -2), followed(12)),
    "A hazard that drops, one late row, n = 2,000": Design(2000, 8, 1, TWO, MONTHLY, drops=True),
}
LEVELS = np.array([0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1])


def fitted(rng, design, **params):
    frame, options = design.sample(rng)
    fitter = CoxRankFitter(random_state=rng, n_jobs=1, progress=False, **params)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitter.fit_interval_censoring(frame, "lower", "upper", **options)
        return fitter, frame, fitter.confidence_intervals_.to_numpy().T, bool(caught)


def one_fit(rng, design):
    fit, _, (lower, upper), warned = fitted(rng, design, n_samples=400)
    found = {"below": upper < design.effects, "above": lower > design.effects, "warned": warned}
    return found | {"width": upper[0] - lower[0], "estimate": fit.coef_[0], "power": lower[0] > 0}


def coefficients(study):
    """Percent of 400 intervals wholly below / above the truth; the rest is of the first term"""

    def measure(name):
        found = study.replicate(one_fit, 400, design=DESIGNS[name])
        below, above = (np.mean(found[side].tolist(), axis=0) for side in ("below", "above"))
        cells = [
            f"{bold_below(1 - a - b)} ({percent(a)} / {percent(b)})"
            for a, b in zip(below, above, strict=True)
        ]
        return {
            "First term": cells[0],
            "Second": "".join(cells[1:2]),
            "Median (truth)": f"{found.estimate.median():.2f} ({DESIGNS[name].effects[0]:g})",
            "Width": f"{found.width.median():.2f}",
            "Power": f"{100 * found.power.mean():.0f}",
            "Warned": f"{100 * found.warned.mean():.0f}",
        }

    print_table(study.resumed("cox_coefficients", DESIGNS, measure))


def wald_curve(frame, row, times):
    """The log-log limits of the plain fit's Breslow curve, by Tsiatis's variance."""
    x, events = frame.filter(like="x").to_numpy() - row, frame.lower[frame.lower == frame.upper]
    fit = CoxRankFitter(firth=False).fit_interval_censoring(frame, "lower", "upper")
    rates = (frame.lower.to_numpy() >= events.to_numpy()[:, None]) * np.exp(x @ fit.coef_)
    jumps = (events.to_numpy() <= times[:, None]) / rates.sum(axis=1)
    hazard, slopes = jumps.sum(axis=1), jumps**2 @ rates @ x
    variance = (jumps**2).sum(axis=1) + (slopes @ fit.variance_matrix_.to_numpy() * slopes).sum(
        axis=1
    )
    return np.exp(
        -hazard * np.exp(np.nan_to_num(np.outer([1.96, -1.96], np.sqrt(variance) / hazard)))
    )


def one_curve(rng, design):
    fit, frame, *_ = fitted(rng, design, n_samples=600, min_ess=120)
    found, start = {}, frame.entry.min() if design.entry else 0
    for name, row in {"typical": [0, 0], "extreme": [1, -2]}.items():
        row = np.array(row[: len(design.effects)])
        times = design.time_at(-np.log(LEVELS), row)
        truth = np.minimum(LEVELS / design.survival(row, start), 1)  # of those who reach an entry
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            curve = fit.curve_for(dict(zip(fit.params_.index, row, strict=True)))
            limits = {name: curve.confidence_interval_at_times(times).to_numpy().T}
            # Past follow-up there is nothing to estimate.
            errors = np.where(times <= curve.timeline[-1], curve.predict(times) - truth, np.nan)
            if (frame.lower == frame.upper).any() and not (design.entry or design.group):
                limits[f"Wald, {name}"] = wald_curve(frame, row, times)
        found[f"Bias, {name}"] = errors
        for key, (lower, upper) in limits.items():
            found[key] = np.array([(lower <= truth) & (truth <= upper), upper - lower])
    return found


def curves(study):
    """The worst coverage where S is 0.95, 0.9, 0.8, ..., 0.1, the width and bias, in 200 runs"""

    def measure(name):
        found = study.replicate(one_curve, 200, design=CURVES[name])
        row = dict.fromkeys(["typical", "extreme", "Wald, typical", "Wald, extreme"], "")
        for key in set(row) & set(found):
            covers, widths = np.mean(found[key].tolist(), axis=0)
            row[key] = f"{bold_below(covers.min())}, {widths.mean():.2f}"
            if f"Bias, {key}" in found:
                errors = pd.DataFrame(found[f"Bias, {key}"].tolist())
                row[key] += f", {largest(errors.mean()[errors.notna().mean() > 0.9]):+.2f}"
        return row

    print_table(study.resumed("cox_curves", CURVES, measure))


def one_test(rng, design):
    frame, options = design.sample(rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = CoxRankFitter(n_jobs=1).fit_interval_censoring(frame, "lower", "upper", **options)
    return (fit.proportional_hazard_test().p < 0.05).to_dict()


def one_null(rng, cluster, together):
    """Ten exposed among 200, with 15% events. Rows of a cluster share a frailty."""
    group, x = np.arange(200) // cluster, np.arange(200) < 10
    shared = np.sqrt(0.3) * rng.normal(size=200)[group] * (cluster > 1)
    scores = shared + np.sqrt(1 - 0.3 * (cluster > 1)) * rng.normal(size=200)
    limit = norm.ppf(0.15)
    frame = pd.DataFrame({"t": np.minimum(scores, limit) + 9, "e": scores < limit, "id": group})
    frame = frame.assign(x=x if together else rng.permutation(x), z=rng.normal(size=200))
    options = {"cluster_col": "id"} if cluster > 1 else {"robust": True}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = CoxRankFitter().fit(frame, "t", "e", formula="x + z", **options)
    return {"x": fit.summary.p["x"] < 0.05}


def rare_exposure(study):
    """The percentage of 1,000 robust fits that reject a true null, with ten exposed among 200"""
    designs = {"Independent rows": (1, False), "Clusters of 4": (4, False)}
    designs |= {"Pairs that share the exposure": (2, True), "Fives that share it": (5, True)}

    def measure(name):
        cluster, together = designs[name]
        return {
            "Size": percent(study.replicate(one_null, 1000, cluster=cluster, together=together).x)
        }

    print_table(study.resumed("cox_rare", designs, measure))


def proportional_hazards(study):
    """Rejections in 1,000 runs, for the first term / global. For power, it doubles the shape"""
    names = "Trial, n = 30", "Trial, n = 150", "Many terms, n = 150", "Status, n = 5,000"
    names += (
        "Three detection limits, n = 60",
        "Three gaps, late entry, n = 100",
        "Trial, 50 clusters of 4",
    )
    designs = {name: DESIGNS[name] for name in (*names, "Right-censored, 50 clusters of 4")}
    designs |= {"Status, n = 200": Design(200, 1, 1, TWO, ONE_LOOK)}
    designs |= {"Trial, n = 2,000": Design(2000, 4, 1.3, TWO, trial)}

    def measure(name):
        cases = {"Size": designs[name], "Power": designs[name]._replace(drift=2)}
        return {
            key: f"{percent(found.x0)} / {percent(found['global'])}"
            for key, design in cases.items()
            for found in [study.replicate(one_test, 1000, design=design)]
        }

    print_table(study.resumed("cox_test", designs, measure))


if __name__ == "__main__":
    Study(__doc__, [coefficients, curves, rare_exposure, proportional_hazards]).run()
