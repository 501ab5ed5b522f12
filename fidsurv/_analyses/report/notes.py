"""Sentences that say how each number of a report was obtained."""

from typing import Any

from fidsurv._analyses.comparisons.sources import start_of
from fidsurv._analyses.report.rows import CLASSICAL, OURS, UPPER_BOUND, Row, label_of
from fidsurv._analyses.report.study import Study


def write_notes(
    study: Study, by_method: dict[str, list[Any]], rows: list[Row], conf_type: str, strata: Any
) -> list[str]:
    """`by_method` holds each method's curves."""
    fit = by_method[OURS][0]
    is_robust = getattr(fit._model, "units", None) is not None
    notes = [
        f"Brackets hold {fit._level} limits. NR is not reached.",
        _of_counts(study, is_robust),
        f"fidsurv: {type(fit).__name__}, with its {fit._interval_name()} interval.",
        _of_classical_curves(study, conf_type, is_robust),
    ]
    if UPPER_BOUND in by_method:
        notes.append(
            "upper-bound: the usual analysis, which dates each event at the visit that found it, "
            f"and so too late. Its curves are Kaplan-Meier's, with {conf_type} limits."
        )
    if len(study.fits) > 1:
        notes += _of_comparisons(study, is_robust, strata)
    starts = [start_of(each._model) for each in by_method[CLASSICAL]]
    if any(starts):
        listed = ", ".join(f"{start:g}" for start in starts)
        notes.append(f"Each group's curve is of those who reach its first entry: {listed}.")
    reasons = (f"{row.cell.capitalize()}: {row.reason}" for row in rows if row.reason)
    return notes + list(dict.fromkeys(reasons))


def _of_counts(study: Study, is_robust: bool) -> str:
    text = "Follow-up is the median of the reverse Kaplan-Meier curve. "
    text += "At risk at a time are those whose own time is then or later."
    if study.has_intervals:
        text += " For both, an event is dated at the visit that found it."
    if study.has_cause:
        text += " Events are those of the cause, and the other causes are not counted as censored."
    if is_robust:
        text += " Counts and follow-up are of subjects, without their sampling weights."
    if "entry" in study.table and "clusters" not in study.table:
        text += " Each row counts as a subject: for start-stop rows, name the subjects as clusters."
    return text


def _of_classical_curves(study: Study, conf_type: str, is_robust: bool) -> str:
    if study.has_intervals:
        return (
            "classical: Turnbull's estimate, which has no valid limits. Within a stretch where the "
            "data do not say when it falls, it is taken to fall at the end."
        )
    name = "Aalen-Johansen" if study.has_cause else "Kaplan-Meier"
    variance = (
        "the infinitesimal jackknife" if study.has_cause or is_robust else "Greenwood's formula"
    )
    return (
        f"classical: {name}, with {conf_type} limits by {variance}. A quantile's limits are where "
        "those reach its level (Brookmeyer and Crowley). Areas and differences have Wald limits."
    )


def _of_comparisons(study: Study, is_robust: bool, strata: Any) -> list[str]:
    reference = label_of(list(study.fits)[study.reference])
    layers = "" if strata is None else f" Ratios and tests are stratified by {strata}."
    model = "Fine and Gray's model" if study.has_cause else "Cox's model"
    usual = UPPER_BOUND if study.has_intervals else CLASSICAL
    if study.has_intervals:
        ours = "a smooth baseline and profile limits"
    elif is_robust:
        ours = "Firth's penalty and a robust variance corrected for small samples"
    else:
        ours = "Firth's penalty and profile limits"
    wald = "robust Wald" if is_robust else "Wald"
    ratios = (
        f"Hazard ratios are from {model}: for fidsurv with {ours}, and for {usual} by the plain "
        f"partial likelihood, with Efron's ties and {wald} limits."
    )
    if is_robust:
        test = "The test is the robust score test, which fidsurv corrects for small samples."
    elif study.has_cause:
        test = "The test is Gray's, by the chi-square law for both methods."
    else:
        test = (
            "The test is the log-rank test of all the groups: for fidsurv by permutation or "
            "resampling where the chi-square law could mislead, and otherwise by that law."
        )
    return [f"Effects are each group's against {reference}.{layers}", ratios, test]
