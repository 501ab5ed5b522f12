"""Events between visits. Few answers have a classical error, so most are held to the truth."""

import numpy as np
import plain_estimators as plain
import random_studies
from random_studies import ARM_EFFECT, N_VISITS, X_EFFECT
from scipy import integrate
from tolerances import (
    ENOUGH,
    N_SAMPLES,
    SETTINGS,
    accepts,
    coefficient_in,
    curve_at,
    log_hazard,
    near_redrawn,
    near_truth,
    rejects,
    triple,
)

import fidsurv
from fidsurv.statistics import goodness_of_fit, rank_test

N_PERMUTATIONS = 1999


class VisitedStudy:
    """Two cohorts with one design: the covariates act in `rows`, and not in `null_rows`."""

    def __init__(self, traits, rng):
        self.traits = traits
        self.rng = rng
        self.rows = random_studies.visited_rows(traits, rng, has_effects=True)
        self.null_rows = random_studies.visited_rows(traits, rng, has_effects=False)
        self.has_entry = traits["entry"] != "none"

        # From the time by which half of ENOUGH have failed, if a visit can have seen that.
        unit = traits["unit"]
        early = random_studies.time_of_hazard(traits, np.array([0.5, 1.5]) * ENOUGH / traits["n"])
        times = unit * np.union1d(early, np.arange(1, N_VISITS) / N_VISITS)
        first_seen = max(self.rows.upper.min(), self.null_rows.upper.min(), unit * early[0])
        self.times = times[(first_seen <= times) & (times < 0.9 * unit)]

    def survival(self, times, log_ratio=0):
        hazard = random_studies.cumulative_hazard(self.traits, times / self.traits["unit"])
        return np.exp(-hazard * np.exp(log_ratio))


def against_the_baseline(study, name, fit):
    times = study.times
    yield name, near_truth(curve_at(fit, times), study.survival(times), log_hazard)

    middle = times[len(times) // 2]
    found = triple(fit.quantile_interval(study.survival(middle)))
    # Measured by the true curve, since time itself has no scale where the curve is flat.
    heights = study.survival(found[[0, 2, 1]])
    yield f"{name}: quantile", near_truth(heights, study.survival(middle), log_hazard)

    end = times[-1]
    grid = np.linspace(0, end, 2000)
    area = integrate.trapezoid(study.survival(grid), grid)
    yield f"{name}: restricted mean", near_truth(triple(fit.restricted_mean(end)), area)

    if len(times) > 1:
        window = times[0], end
        test = goodness_of_fit(fit, study.survival, window=window)
        yield f"{name}: test of fit", accepts(test.p_value, N_SAMPLES)
        if study.traits["n"] * (1 - study.survival(end)) >= 4 * ENOUGH:
            test = goodness_of_fit(fit, lambda t: study.survival(t, np.log(4)), window=window)
            yield f"{name}: test of a wrong curve", rejects(test.p_value)


def interval_curve(study):
    rows = study.null_rows
    if study.has_entry or len(study.times) == 0:
        return
    fit = fidsurv.IntervalFiducialFitter(**SETTINGS).fit(rows.lower, rows.upper)
    yield from against_the_baseline(study, "interval curve", fit)

    # At a time that no row's interval spans, survival is a plain share.
    has_failed = rows.upper.to_numpy()[:, None] <= study.times
    is_alive = (rows.lower.to_numpy()[:, None] >= study.times) & ~has_failed
    is_judged = (has_failed | is_alive).all(axis=0)
    is_judged &= np.minimum(has_failed.sum(axis=0), is_alive.sum(axis=0)) >= ENOUGH
    if is_judged.any():

        def shares(weights):
            return {"alive": weights @ is_alive[:, is_judged] / weights.sum()}

        expected = plain.redraw(shares, np.ones(len(rows)), np.arange(len(rows)), study.rng)
        found = curve_at(fit, study.times[is_judged])
        yield "interval curve: plain share", near_redrawn(found, expected["alive"])


def smooth_curve(study):
    rows = study.null_rows
    if len(study.times):
        entry = rows.entry if study.has_entry else None
        fit = fidsurv.SmoothHazardFitter(**SETTINGS).fit(rows.lower, rows.upper, entry=entry)
        yield from against_the_baseline(study, "smooth curve", fit)


def rank_tests(study):
    """The arms are alike, though they may be visited differently. Many strata are matched sets."""
    if study.has_entry:
        return
    rows = study.null_rows
    if study.traits["strata"] > 4:
        rows = rows.assign(stratum=rows.index // 3)
    keywords = {"lower_bound": "lower", "upper_bound": "upper"}
    keywords |= {"n_permutations": N_PERMUTATIONS, "random_state": 0}
    if study.traits["strata"] > 1:
        keywords["strata"] = "stratum"
    for scores in ("logrank", "wilcoxon"):
        test = rank_test(rows, "arm", scores=scores, **keywords)
        yield f"rank test: {scores}", accepts(test.p_value, N_PERMUTATIONS)


def cox(study):
    rows = study.rows
    times = study.times
    if np.isfinite(rows.upper).sum() < 2 * ENOUGH or len(times) == 0:
        return
    terms = random_studies.terms_of(rows)
    keywords = {"formula": " + ".join(terms)}
    if study.traits["strata"] > 1:
        keywords["strata"] = "stratum"
    if study.has_entry:
        keywords["entry_col"] = "entry"
    fit = fidsurv.CoxRankFitter(**SETTINGS)
    fit.fit_interval_censoring(rows, "lower", "upper", **keywords)
    yield "Cox: coefficient", near_truth(coefficient_in(fit.summary.loc["arm"]), ARM_EFFECT)
    yield "Cox: test of proportional hazards", accepts(fit.proportional_hazard_test().p["x"])

    profile = dict.fromkeys(terms, 0.0) | {"arm": 1, "x": 0.4}
    if "strata" in keywords:
        profile["stratum"] = 0
    log_ratio = ARM_EFFECT + 0.4 * X_EFFECT
    found = coefficient_in(fit.contrast(profile, profile | {"arm": 0, "x": 0}).iloc[0])
    yield "Cox: contrast", near_truth(found, log_ratio)
    found = curve_at(fit.curve_for(profile), times)
    yield "Cox: curve", near_truth(found, study.survival(times, log_ratio), log_hazard)

    over = {"over": rows} if study.has_entry else {}
    found = curve_at(fit.standardized_curves("arm", [1], **over)[1], times)
    if_treated = study.survival(times, ARM_EFFECT + X_EFFECT * rows[["x"]].to_numpy())
    yield "Cox: standardized curve", near_truth(found, if_treated.mean(axis=0), log_hazard)


CHECKS = interval_curve, smooth_curve, rank_tests, cox
