"""Parametric lives. The plain signed root is 0 at an estimate, and about 1.96 at a limit."""

import numpy as np
import plain_estimators as plain
import random_studies
from scipy import stats
from tolerances import ENOUGH, SETTINGS, Z_95, coefficient_in, curve_at, near_plain_roots, triple

import fidsurv

# Beyond this many true sigmas, or this log of a ratio of sigmas, the likelihood is too flat to say.
FAR_LOCATION = 8
FAR_LOG_SIGMA = 2


class LifeStudy:
    """The plain model measures log time from the unit, in true sigmas. Its intercept is first."""

    def __init__(self, traits, rng):
        self.traits = traits
        self.rows = rows = random_studies.life_rows(traits, rng)
        self.terms = random_studies.terms_of(rows)
        self.law = random_studies.ERROR_LAWS[traits["family"]]
        self.n_events = min(np.isfinite(rows.upper).sum(), (rows.lower > rows.entry).sum())
        self.model = self.plain_model([])
        point = self.model.point
        has_maximum = abs(point[0]) < FAR_LOCATION and abs(point[-1]) < FAR_LOG_SIGMA
        self.is_judged = has_maximum and self.n_events >= ENOUGH * len(point)

    def standardized(self, times):
        with np.errstate(divide="ignore"):
            return np.log(times / self.traits["unit"]) / self.traits["sigma"]

    def plain_model(self, shape_terms):
        rows = self.rows.assign(intercept=1.0)
        x = rows[["intercept", *self.terms]].to_numpy(float)
        shape_x = rows[["intercept", *shape_terms]].to_numpy(float)
        log_times = self.standardized(rows[["entry", "lower", "upper"]].to_numpy().T)
        return plain.LifeModel(self.traits["family"], x, shape_x, log_times)

    def judge(self, roots, expected):
        return near_plain_roots(roots, expected, len(self.model.point), self.n_events)

    def judge_quantity(self, quantity, solved, found, far):
        """`found` is the estimate and its limits, on the plain model's scale."""
        values = np.array([found[0], min(found[1:]), max(found[1:])])
        expected = np.array([0, -Z_95, Z_95])
        roots = []
        for value, target in zip(values, expected, strict=True):
            root = self.model.signed_root(quantity, np.clip(value, -far, far), solved)
            # A limit that is further out holds if the likelihood has not yet fallen to it.
            roots.append(target if abs(value) > far and abs(root) < abs(target) else root)
        return self.judge(roots, expected)

    def judge_shape(self, shapes):
        """The log-normal's parameter is sigma, and the others' its inverse."""
        sign = 1 if self.traits["family"] == "lognormal" else -1
        with np.errstate(divide="ignore"):
            log_sigmas = sign * np.log(shapes) - np.log(self.traits["sigma"])
        last = len(self.model.point) - 1
        return self.judge_quantity(lambda point: point[last], last, log_sigmas, FAR_LOG_SIGMA)

    def log_life(self, survival):
        """The quantity at which a treated subject, or any if there are no terms, has this S."""
        error = self.law.isf(survival)
        return lambda point: point[0] + point[1] * bool(self.terms) + np.exp(point[-1]) * error

    def judge_quantile(self, survival, times):
        found = self.standardized(times)
        return self.judge_quantity(self.log_life(survival), 0, found, FAR_LOCATION)

    def judge_curve(self, time, survivals):
        log_time = self.standardized(time)
        roots = [self.model.signed_root(self.log_life(s), log_time, 0) for s in survivals]
        return self.judge(roots, [0, -Z_95, Z_95])

    @property
    def has_entry(self):
        return (self.rows.entry > 0).any()


def one_sample(study):
    if study.terms or not study.is_judged:
        return
    rows = study.rows
    fit = fidsurv.PossibilityParametricFitter(distribution=study.traits["family"], **SETTINGS)
    entry = rows.entry if study.has_entry else None
    fit.fit_interval_censoring(rows.lower, rows.upper, entry=entry)
    shapes = triple(fit.marginal_interval(fit.params_.index[-1], method="profile"))
    yield "one sample: shape", study.judge_shape(shapes)
    medians = triple(fit.marginal_interval("median", method="profile"))
    yield "one sample: median", study.judge_quantile(0.5, medians)


def accelerated_times(study):
    if not study.terms or not study.is_judged:
        return
    keywords = {"formula": " + ".join(study.terms)}
    if study.has_entry:
        keywords["entry_col"] = "entry"
    fit = fidsurv.PossibilityAFTFitter(distribution=study.traits["family"], **SETTINGS)
    fit.fit_interval_censoring(study.rows, "lower", "upper", **keywords)
    with np.errstate(over="ignore"):
        shapes = np.exp(coefficient_in(fit.summary.iloc[-1]))
    yield "accelerated times: shape", study.judge_shape(shapes)

    treated = dict.fromkeys(study.terms, 0.0) | {"arm": 1}
    contrast = fit.contrast(treated, treated | {"arm": 0}).iloc[0]
    found = coefficient_in(contrast) / study.traits["sigma"]
    complaint = study.judge_quantity(lambda point: point[1], 1, found, FAR_LOCATION)
    yield "accelerated times: contrast", complaint

    # Survival from 0 is known only through the family if everyone entered late.
    if study.traits["entry"] != "narrow":
        curve = fit.curve_for(treated)
        lives = triple(curve.quantile_interval(0.8))
        yield "accelerated times: quantile", study.judge_quantile(0.8, lives)
        time = study.traits["unit"]
        survivals = curve_at(curve, [time])[:, 0]
        yield "accelerated times: curve", study.judge_curve(time, survivals)

    wider = study.plain_model(["arm"])
    root = np.sqrt(2 * max(study.model.least_loss - wider.least_loss, 0))
    found = stats.norm.isf(fit.common_shape_test("arm").p_value / 2)
    yield "accelerated times: common shape", study.judge(root, found)


CHECKS = one_sample, accelerated_times
