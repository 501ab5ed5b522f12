"""The rows of a report that come from the curves: counts, quantiles, risks and differences."""

from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fidsurv._analyses.comparisons.sources import TwoFits, describe_different_starts, pair_of_fits
from fidsurv._analyses.report.rows import CLASSICAL, OURS, Numbers, Row, Unavailable, attempt
from fidsurv._analyses.report.study import dated_by_upper_bounds
from fidsurv._core.base.classical_curve import ClassicalCurve
from fidsurv._core.base.classical_model import ClassicalModel
from fidsurv._core.base.fiducial_model import FiducialModel
from fidsurv._core.classical.product_limit import LinearEstimate
from fidsurv._core.curves.areas import area
from fidsurv._core.curves.effects import effects_at
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import Level
from fidsurv._core.data.units import Units
from fidsurv._core.runtime.types import Array


def number_at_risk(subjects: Observations, times: Array) -> Array:
    """Those who have entered, and whose time is t or later. An interval is dated at its end."""
    exits = dated_by_upper_bounds(subjects).lower
    entries = subjects.truncation_times
    counts = [subjects.weights @ ((exits >= time) & (entries < time)) for time in times]
    return np.array(counts)


def continued_rows(subjects: Observations, units: Units | None) -> Array:
    """The start-stop rows: those censored just when another row of the same unit enters."""
    if units is None or subjects.entry is None:
        return np.zeros(len(subjects.lower), bool)
    lasts_a_while = subjects.entry < subjects.exit_times
    entries = pd.MultiIndex.from_arrays([units.numbers, subjects.entry])[lasts_a_while]
    exits = pd.MultiIndex.from_arrays([units.numbers, subjects.lower])
    return np.isinf(subjects.upper) & exits.isin(entries)


def count_rows(fit: Any, group: int, times: Array, conf_type: str) -> list[Row]:
    """One group's counts and follow-up."""
    subjects = fit._model.subjects()
    n_subjects, n_events = fit._model.totals()
    is_continued = continued_rows(subjects, getattr(fit._model, "units", None))
    n_subjects -= subjects.weights @ is_continued
    n_censored = subjects.weights @ (np.isinf(subjects.upper) & ~is_continued)
    counts = [("subjects", np.nan, n_subjects), ("events", np.nan, n_events)]
    counts += [("censored", np.nan, n_censored)]
    counts += [
        ("at risk", t, n) for t, n in zip(times, number_at_risk(subjects, times), strict=True)
    ]
    rows = [Row(name, at, group, CLASSICAL, *Numbers(float(n))) for name, at, n in counts]
    follow_up = partial(_median_follow_up, subjects, is_continued, fit._display.alpha, conf_type)
    return [*rows, attempt("follow-up", np.nan, group, CLASSICAL, follow_up)]


def _median_follow_up(
    subjects: Observations, is_continued: Array, alpha: float, conf_type: str
) -> tuple[float, ...]:
    """The median of the reverse Kaplan-Meier curve, whose event is the censoring."""
    dated = dated_by_upper_bounds(subjects)
    is_censored = ~dated.exact & ~is_continued
    reverse = replace(dated, upper=np.where(is_censored, dated.lower, np.inf))
    return astuple(ClassicalModel(reverse, conf_type).quantile_interval(0.5, Level(alpha)))


def quantile(curve: Any, p: float) -> tuple[float, ...]:
    """Where the curve reaches `p`."""
    return astuple(curve.quantile_interval(p))


def value_at(curve: Any, time: float) -> tuple[float, ...]:
    """Survival, or the incidence."""
    _check_follow_up(curve, time)
    return curve.predict(time), *curve.confidence_interval_at_times(time).iloc[0]


def area_to(curve: Any, horizon: float) -> tuple[float, ...]:
    """The restricted mean, or the time lost."""
    _check_follow_up(curve, horizon, is_area=True)
    name = "restricted_mean" if curve._shows_survival else "time_lost"
    if not hasattr(curve, name):
        raise Unavailable("not available", f"{type(curve).__name__} has no {name}.")
    return astuple(getattr(curve, name)(horizon))


def _check_follow_up(curve: Any, time: float, is_area: bool = False) -> None:
    """A curve that has left nobody is known after follow-up; its area, if it is classical."""
    last = curve._model.data.tally.times[-1]
    if time <= last:
        return
    is_known = curve._model.leaves_nobody() and (not is_area or isinstance(curve, ClassicalCurve))
    if not is_known:
        reason = f"The follow-up of {curve.label_} ends at {last:g}, before {time:g}."
        raise Unavailable("past follow-up", reason)


def difference_at(method: str, curve: Any, reference: Any, time: float) -> Any:
    """A group's survival, or incidence, less the reference group's."""
    for each in (curve, reference):
        _check_follow_up(each, time)
    _check_common_start(curve, reference)
    if method != OURS:
        return _wald_difference(curve, *(x._model.value_at(time) for x in (curve, reference)))
    fits = _fiducial_pair(curve, reference)
    level = Level(curve._display.alpha)
    times = np.array([time])
    first, second = fits.kinds
    return effects_at(first, second, fits.pairing, times, "difference", level, fits.of_incidence)[0]


def area_difference(method: str, curve: Any, reference: Any, horizon: float) -> Any:
    """The same for the restricted mean, or the time lost."""
    for each in (curve, reference):
        _check_follow_up(each, horizon, is_area=True)
    _check_common_start(curve, reference)
    if method != OURS:
        return _wald_difference(curve, *(x._model.area_to(horizon) for x in (curve, reference)))
    fits = _fiducial_pair(curve, reference)
    return astuple(area(fits.curve, horizon, curve._display.alpha, curve._model.n_jobs))


def _check_common_start(curve: Any, reference: Any) -> None:
    """It is judged on the classical curves, so that both methods' cells stand or fall together."""
    both = [x if isinstance(x, ClassicalCurve) else x.classical() for x in (curve, reference)]
    problem = describe_different_starts(both[0]._model, both[1]._model)
    if problem is not None:
        raise Unavailable("different starts", f"{problem} Report the follow-up after that time.")


def _fiducial_pair(curve: Any, reference: Any) -> TwoFits:
    if not isinstance(curve._model, FiducialModel):
        reason = f"{type(curve).__name__} has no draws, and so no limits for a difference."
        raise Unavailable("not available", reason)
    return pair_of_fits(curve._model, reference._model)


def _wald_difference(curve: Any, first: LinearEstimate, second: LinearEstimate) -> Numbers:
    """The two estimates are on the scale of F. Groups that share clusters have a covariance."""
    variance = first.variance + second.variance
    if first.influences is not None and second.influences is not None and curve._model.shares_units:
        size = min(len(first.influences), len(second.influences))
        variance -= 2 * first.influences[:size] @ second.influences[:size]
    estimate = (second.value - first.value) * (1 if curve._shows_survival else -1)
    error = np.sqrt(np.maximum(variance, 0))
    reach = -special.ndtri(curve._display.alpha / 2) * error
    p_value = 2 * special.ndtr(-abs(estimate) / error) if error > 0 else np.nan
    return Numbers(estimate, estimate - reach, estimate + reach, p_value)
