"""Exact and right-censored times, held to the classical estimates in their own errors."""

import numpy as np
import plain_estimators as plain
import random_studies
from tolerances import (
    ENOUGH,
    SETTINGS,
    Z_95,
    coefficient_in,
    curve_at,
    near_plain,
    near_plain_distance,
    near_plain_quantile,
    near_plain_z,
    near_redrawn,
    triple,
)

import fidsurv
from fidsurv.statistics import compare, goodness_of_fit, rank_test, subgroup_effects

N_PERMUTATIONS = 999


class TimedStudy:
    """`rows` go to the library. In `subjects`, a row with a count is repeated that often."""

    def __init__(self, traits, rng):
        self.traits = traits
        self.rng = rng
        self.rows = self.subjects = random_studies.timed_rows(traits, rng)
        if traits["weights"] == "counts":
            repeated = self.rows.iloc[np.repeat(self.rows.index, self.rows.weight)]
            self.subjects = repeated.assign(weight=1).reset_index(drop=True)
        self.weights = self.subjects.weight.to_numpy(float)
        self.is_clustered = traits["clusters"] != "none"
        self.has_entry = traits["entry"] != "none"
        self.has_causes = traits["causes"] > 1
        self.has_fine_times = traits["ties"] in ("none", "daily")
        self.arms_are_strata = traits["strata"] == "arms"
        self.start = random_studies.LANDMARK * traits["unit"] * (traits["entry"] == "all late")
        self.terms = random_studies.terms_of(self.rows)
        if self.arms_are_strata:
            self.terms.remove("arm")
        self.profile = dict.fromkeys(self.terms, 0.0)
        self.profile |= {"arm": 1, "x": 0.4, "stratum": int(self.arms_are_strata)}

    def design(self, entry="entry", weights="weights", clusters="clusters"):
        """The keywords that describe the sampling, under the names that a call has for them."""
        keywords = {}
        if self.has_entry:
            keywords[entry] = "entry"
        if self.traits["weights"] != "none":
            keywords[weights] = "weight"
        if self.traits["weights"] in ("inverse chance", "by arm"):
            keywords["robust"] = True
        if self.is_clustered:
            keywords[clusters] = "cluster"
        return keywords

    @property
    def strata(self):
        return {} if self.traits["strata"] == 1 else {"strata": "stratum"}

    @property
    def regression(self):
        design = self.design("entry_col", "weights_col", "cluster_col")
        return {"formula": " + ".join(self.terms)} | design | self.strata

    def where(self, **values):
        return np.all([self.subjects[name] == value for name, value in values.items()], axis=0)

    def size(self, chosen):
        """Kish's effective number of the chosen subjects."""
        weights = self.weights[chosen]
        return weights.sum() ** 2 / np.sum(weights**2) if len(weights) else 0

    def judged_times(self, events, *groups):
        """Times by which each group has had enough events, with enough at risk all along."""
        entry = self.subjects.entry.to_numpy()
        time = self.subjects.time.to_numpy()
        events = events & (time > self.start)
        if not events.any():
            return np.array([])
        at_events = np.quantile(time[events], [0.15, 0.45, 0.75], method="lower")
        between_events = 1.002 * np.quantile(time[events], [0.3, 0.6])

        def is_judged(end):
            sizes = [self.size(group & events & (time <= end)) for group in groups]
            for t in self.start + (end - self.start) * np.linspace(0.02, 1, 8):
                sizes += [self.size(group & (entry < t) & (t <= time)) for group in groups]
            return min(sizes) >= ENOUGH

        return np.array([t for t in np.union1d(at_events, between_events) if is_judged(t)])

    def table(self, events, chosen=slice(None), stratified=False):
        own = self.subjects[chosen]
        stratum = own.stratum.to_numpy() if stratified else 0
        return plain.EventTable(own.entry.to_numpy(), own.time.to_numpy(), events[chosen], stratum)

    def cox_model(self, events, chosen=slice(None)):
        x = self.subjects[self.terms].to_numpy(float)[chosen]
        return plain.CoxModel(x, self.table(events, chosen, True), self.weights[chosen])

    def fine_gray_model(self, terms):
        rows = self.subjects
        x = rows[terms].to_numpy(float)
        return plain.FineGrayModel(x, rows.time.to_numpy(), rows.cause.to_numpy(), self.weights)

    @property
    def suits_fine_gray(self):
        """The plain model has one law of censoring, and no late entry."""
        return self.has_causes and not self.has_entry and self.traits["censoring"] != "by arm"

    def redraw(self, estimator):
        units = self.subjects.cluster if self.is_clustered else self.subjects.index
        return plain.redraw(estimator, self.weights, units.to_numpy(), self.rng)

    def from_start(self, curve):
        return curve.given_survival_to(self.start) if self.start else curve


def fit_curves(study, by):
    keywords = study.design() | {"durations": "time"}
    if study.has_causes:
        fitter = fidsurv.CompetingRisksFiducialFitter(**SETTINGS)
        keywords |= {"event_observed": "cause", "event_of_interest": 1}
    else:
        fitter = fidsurv.RightCensoredFiducialFitter(**SETTINGS)
        keywords |= {"event_observed": "event"}
    fits = fidsurv.fit_groups(fitter, study.rows, by, n_jobs=1, **keywords)
    return study.from_start(fits[0]), study.from_start(fits[1])


def plain_curve(study, group):
    """A group's event table, and its survival or incidence as a function of all the weights."""
    table = study.table(study.subjects.event.to_numpy(), group)
    is_cause = study.where(cause=1)[group]
    if study.has_causes:
        return table, lambda weights: plain.aalen_johansen(table, weights[group], is_cause)
    return table, lambda weights: plain.kaplan_meier(table, weights[group], study.start)


def largest_strays(curve):
    return np.abs(curve.redraws - curve.value).max(axis=1)


def one_curve(study):
    """The treated arm's survival or incidence, and what is derived from it."""
    treated = study.where(arm=1)
    times = study.judged_times(study.where(cause=1), treated)
    if len(times) == 0 or (study.has_causes and study.start):
        return
    name = "incidence" if study.has_causes else "curve"
    fit = fit_curves(study, "arm")[1]
    table, estimator = plain_curve(study, treated)
    curve = study.redraw(lambda weights: {name: estimator(weights)})[name]
    lines = table.lines_up_to(times)
    yield name, near_redrawn(curve_at(fit, times), curve.then(lambda x: x[lines]))

    risk = curve.value if study.has_causes else 1 - curve.value
    level = risk[lines[len(lines) // 2]]
    found = triple(fit.quantile_interval(level if study.has_causes else 1 - level))
    complaint = near_plain_quantile(found, table.times, risk[1:], curve.error[1:], level)
    yield f"{name}: quantile", complaint

    end = times[-1]
    if study.has_fine_times and not study.start:
        area = fit.time_lost(end) if study.has_causes else fit.restricted_mean(end)
        plain_area = curve.then(lambda x: plain.area_under(table, x, end))
        yield f"{name}: restricted mean", near_redrawn(triple(area), plain_area)

    if len(times) == 1:
        return
    window = times[0], end
    within = curve.then(lambda x: x[lines[0] : lines[-1] + 1])
    strays = largest_strays(within)
    band = fit.confidence_band(window=window).iloc[-1]
    found = fit.predict(end), band["lower"], band["upper"]
    yield f"{name}: band", near_plain(found, within.value[-1], np.quantile(strays, 0.95) / Z_95)

    if study.has_fine_times:
        # The plain curve with its risk scaled down, until it is at the edge of the 90% band.
        distance = np.quantile(strays, 0.9)
        null_risk = risk * (1 - distance / risk[lines[-1]])
        knots = np.concatenate([[0], table.times])
        test = goodness_of_fit(fit, lambda t: 1 - np.interp(t, knots, null_risk), window=window)
        yield f"{name}: test of fit", near_plain_distance(test.p_value, distance, strays)


def two_curves(study):
    """The effects of one batch against the other, and the test that they are alike."""
    groups = study.where(batch=0), study.where(batch=1)
    times = study.judged_times(study.where(cause=1), *groups)
    if len(times) < 2 or (study.has_causes and study.start):
        return
    end = times[-1]
    grid = np.union1d(times, study.rows.time[study.rows.time.between(times[0], end)])
    curves = [plain_curve(study, group) for group in groups]
    lines = [table.lines_up_to(grid) for table, _ in curves]
    judged = np.searchsorted(grid, times)

    def effects(weights):
        values = []
        areas = []
        for (table, estimator), on_grid in zip(curves, lines, strict=True):
            curve = estimator(weights)
            values.append(curve[on_grid])
            areas.append(plain.area_under(table, curve, end))
        return {
            "difference": values[1] - values[0],
            "log ratio": np.log(values[1][judged] / values[0][judged]),
            "area": areas[1] - areas[0],
        }

    expected = study.redraw(effects)
    name = "incidences" if study.has_causes else "curves"
    first, second = fit_curves(study, "batch")
    result = compare(second, first, window=(times[0], end))
    difference = expected["difference"]
    at_times = difference.then(lambda x: x[judged])
    yield f"{name}: difference", near_redrawn(triple(result.at(times)), at_times)
    log_ratio = np.log(triple(result.at(times, "ratio")))
    yield f"{name}: ratio", near_redrawn(log_ratio, expected["log ratio"])
    distance = np.abs(difference.value).max()
    complaint = near_plain_distance(result.p_value, distance, largest_strays(difference))
    yield f"{name}: test", complaint
    if study.has_fine_times and not study.start:
        found = triple(result.restricted_mean_difference(end))
        yield f"{name}: restricted mean difference", near_redrawn(found, expected["area"])


def rank_tests(study):
    events = study.subjects.event.to_numpy()
    second = study.where(batch=1)
    if min(study.size(study.where(cause=1, batch=k)) for k in (0, 1)) < ENOUGH:
        return
    stratified = study.table(events, stratified=True)
    pooled = study.table(events)
    gray = study.fine_gray_model(["batch"]) if study.suits_fine_gray else None
    calls = {"log-rank test": {"event_observed": "event"} | study.strata}
    if not study.start:  # Pooled survival would rest on the first few to enter.
        calls["Wilcoxon test"] = {"event_observed": "event", "scores": "wilcoxon"}
    if gray:
        calls["Gray's test"] = {"event_observed": "cause", "cause": 1}

    def scores(weights):
        return {
            "log-rank test": plain.rank_score(stratified, weights, second),
            "Wilcoxon test": plain.rank_score(pooled, weights, second, early=True),
            "Gray's test": gray.score(np.zeros(1), weights)[0] if gray else np.nan,
        }

    expected = study.redraw(scores)
    common = {"durations": "time", "n_permutations": N_PERMUTATIONS, "random_state": 0}
    for name, keywords in calls.items():
        test = rank_test(study.rows, "batch", **common, **keywords, **study.design())
        z = expected[name].value / expected[name].error
        # Permutations cannot tell apart p-values that rest on a handful of them.
        yield name, near_plain_z(max(test.p_value, 0.01), min(abs(z), 2.58))


def proportional_hazards(study, name, fit, model, events, shows_risk):
    """What Cox's model and Fine and Gray's both answer."""
    subjects = study.subjects
    profile = study.profile
    arms = study.where(arm=0), study.where(arm=1)
    like_profile = study.where(arm=1, stratum=profile["stratum"])
    profile_times = study.judged_times(events, like_profile)
    profile_x = np.array([profile[term] for term in study.terms])
    mean_times = study.judged_times(events, *arms)
    mean_times = mean_times[mean_times < subjects.groupby("stratum").time.max().min()]
    set_column = "stratum" if study.arms_are_strata else "arm"
    populations = [subjects.assign(**{set_column: arm}) for arm in (0, 1)]
    populations = [(x[study.terms].to_numpy(float), x.stratum.to_numpy()) for x in populations]
    reference = profile | {"x": -0.8, "arm": 0}
    change = profile_x - [reference[term] for term in study.terms]

    def shown(survival):
        return 1 - survival if shows_risk else survival

    def estimates(weights):
        coefficients, jumps = model.fit(weights)
        own = model.baseline(jumps, np.append(study.start, profile_times))[profile["stratum"]]
        hazard = (own[1:] - own[0]) * np.exp(profile_x @ coefficients)
        baselines = model.baseline(jumps, mean_times)
        means = []
        for x, stratum in populations:
            survival = np.exp(-baselines[stratum] * np.exp(x @ coefficients)[:, None])
            means.append(shown(weights @ survival / weights.sum()))
        return {
            "coefficient": coefficients[0],
            "contrast": change @ coefficients,
            "curve": shown(np.exp(-hazard)),
            "standardized curve": means[1],
            "standardized difference": means[1] - means[0],
        }

    expected = study.redraw(estimates)

    def judge(answer, found):
        return f"{name}: {answer}", near_redrawn(found, expected[answer])

    yield judge("coefficient", coefficient_in(fit.summary.loc[study.terms[0]]))
    columns = [*study.terms, *study.strata.values()]
    rows = [{column: row[column] for column in columns} for row in (profile, reference)]
    yield judge("contrast", coefficient_in(fit.contrast(*rows).iloc[0]))
    if len(profile_times):
        yield judge("curve", curve_at(study.from_start(fit.curve_for(profile)), profile_times))
    if len(mean_times) and not study.start:
        over = {"over": study.rows} if study.has_entry else {}
        curves = fit.standardized_curves(set_column, [0, 1], **over)
        yield judge("standardized curve", curve_at(curves[1], mean_times))
        difference = compare(curves[1], curves[0]).at(mean_times)
        yield judge("standardized difference", triple(difference))


def has_events_in_each_arm(study, events):
    return min(study.size(events & study.where(arm=arm)) for arm in (0, 1)) >= ENOUGH


def cox(study):
    events = study.subjects.event.to_numpy()
    if has_events_in_each_arm(study, events):
        fit = fidsurv.CoxRankFitter(**SETTINGS).fit(study.rows, "time", "event", **study.regression)
        yield from proportional_hazards(study, "Cox", fit, study.cox_model(events), events, False)


def subgroups(study):
    events = study.subjects.event.to_numpy()
    groups = study.where(batch=0), study.where(batch=1)
    if not all(has_events_in_each_arm(study, events & group) for group in groups):
        return
    models = [study.cox_model(events, group) for group in groups]

    def coefficients(weights):
        fits = [model.fit(weights[group]) for model, group in zip(models, groups, strict=True)]
        return {"each": np.array([fit[0][0] for fit in fits])}

    expected = study.redraw(coefficients)["each"]
    fitter = fidsurv.CoxRankFitter(**SETTINGS)
    keywords = {"duration_col": "time", "event_col": "event"} | study.regression
    effects = subgroup_effects(fitter, study.rows, study.terms[0], "batch", **keywords)
    table = effects.summary.loc["batch"]
    found = np.log(table[["ratio", "lower", "upper"]].to_numpy(float).T)
    yield "subgroups: ratio", near_redrawn(found, expected)
    difference = expected.then(lambda x: x[1] - x[0])
    z = difference.value / difference.error
    yield "subgroups: interaction", near_plain_z(table.p_interaction.max(), z)


def fine_gray(study):
    events = study.where(cause=1)
    if study.suits_fine_gray and not study.strata and has_events_in_each_arm(study, events):
        fit = fidsurv.FineGrayFitter(**SETTINGS)
        fit.fit(study.rows, "time", "cause", 1, **study.regression)
        model = study.fine_gray_model(study.terms)
        yield from proportional_hazards(study, "Fine-Gray", fit, model, events, True)


def cause_specific(study):
    """The plain risk shares out each step among the causes, which needs few ties."""
    if not study.has_causes or study.start or not study.has_fine_times:
        return
    profile = study.profile
    stratum = profile["stratum"]
    times = study.judged_times(study.where(cause=1), study.where(arm=1, stratum=stratum))
    if len(times) == 0:
        return
    causes = range(1, study.traits["causes"] + 1)
    models = [study.cox_model(study.where(cause=cause)) for cause in causes]
    grid = np.unique(study.subjects.time[study.where(event=True, stratum=stratum)])
    profile_x = np.array([profile[term] for term in study.terms])

    def risk(weights):
        hazards = []
        for model in models:
            coefficients, jumps = model.fit(weights)
            hazards.append(model.baseline(jumps, grid)[stratum] * np.exp(profile_x @ coefficients))
        curve = plain.risk_of_first_cause(np.array(hazards))
        return {"risk": curve[np.searchsorted(grid, times, "right")]}

    fit = fidsurv.CauseSpecificCoxFitter(**SETTINGS)
    fit.fit(study.rows, "time", "cause", 1, **study.regression)
    found = curve_at(fit.curve_for(profile), times)
    yield "cause-specific: curve", near_redrawn(found, study.redraw(risk)["risk"])


CHECKS = one_curve, two_curves, rank_tests, cox, subgroups, fine_gray, cause_specific
