"""Build `Observations` from the arguments of each kind of fit."""

from dataclasses import replace

import numpy as np

from fidsurv._core.data.columns import (
    WeightsAre,
    among_rows,
    check_paired,
    read_out_of,
    read_times,
    read_weights,
    refuse_empty,
    refuse_huge,
    refuse_missing,
    refuse_rows,
)
from fidsurv._core.data.events import is_indicator, read_events
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.packed import Packed, unpack
from fidsurv._core.data.rounding import restore_ties
from fidsurv._core.runtime.limits import MAX_TOTAL_WEIGHT, check_limit
from fidsurv._core.runtime.types import Array, Column
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import MissingBoundWarning

_COUNTS_BY_TRIALS = (
    "If they count the positives in each row, pass the numbers tested as trials=, not as weights."
)
_IF_SWAPPED = "Are the two swapped? An open upper end is inf."
_IF_EVENTS = (
    "The upper bounds are all 0 or 1: if they mark events, call fit_right_censoring(durations, "
    "event_observed), or fit_current_status if each subject was seen only once."
)
_USE_INTERVAL_FITTER = (
    "Two columns in one argument are read as lower and upper bounds: pass times and events as "
    "two arguments, or use IntervalFiducialFitter for other kinds of censoring."
)


def read_intervals(
    lower_bound: Column,
    upper_bound: Column = None,
    *,
    weights: Column = None,
    closed: str = "right",
    event_observed: Column = None,
    entry: Column = None,
) -> Observations:
    """Read any mixture of exact and censored rows. A single column holds exact times."""
    beside = {"event_observed": event_observed, "entry": entry, "weights": weights}
    check_paired(lower_bound=lower_bound, upper_bound=upper_bound, **beside)
    packed = _unpack_alone("lower_bound", lower_bound, "right", upper_bound=upper_bound)
    if packed is None:
        packed = Packed(lower_bound, lower_bound if upper_bound is None else upper_bound)
    if closed == "both" and packed.closed not in (None, "both"):
        raise ValueError(
            f"closed='both' contradicts lower_bound, whose intervals are closed={packed.closed!r}. "
            "Leave closed at its default to use the intervals as they are."
        )
    lower, upper, in_days = _read_bounds(packed)
    if event_observed is not None:
        differs = read_events("event_observed", event_observed) != (lower == upper)
        remedy = "It must be true exactly where the two bounds are equal; or leave it out."
        refuse_rows(differs, "event_observed contradicts the bounds", remedy)
    counts = read_weights(weights, len(lower))
    if not ((np.isfinite(lower) | np.isfinite(upper)) & (counts > 0)).any():
        raise ValueError("lower_bound and upper_bound are all infinite. Give a finite bound.")
    entries = None
    if entry is not None:
        last = np.where(np.isfinite(upper), upper, lower)
        entries = _read_entry(entry, last, in_days, "the last bound")
        at_end = (entries == upper) & (lower < upper)
        refuse_rows(at_end, "entry is at upper_bound", "It must be earlier.")
    closed = packed.closed or closed
    data = _keep_weighted(lower, upper, counts, "interval", in_days, closed, entries)
    return data if entries is None else data.alive_at_entry()


def read_durations(
    durations: Column,
    event_observed: Column = None,
    *,
    censoring: str,
    weights: Column = None,
    entry: Column = None,
    weights_are: WeightsAre = WeightsAre.COUNTS,
    positive: str | None = None,
) -> Observations:
    """Read times that are exact or censored on one side, "right" or "left".

    `positive` is "times" to refuse negative times, and "events" to refuse events at 0 as well.
    """
    check_paired(durations=durations, event_observed=event_observed, entry=entry, weights=weights)
    packed = _unpack_alone("durations", durations, censoring, event_observed=event_observed)
    if packed is None:
        times, in_days = _read_known_times("durations", durations)
        exact = np.ones(len(times), bool)
        if event_observed is not None:
            exact = read_events("event_observed", event_observed)
            check_paired(durations=times, event_observed=exact)
    else:
        lower, upper, in_days = _read_bounds(packed)
        exact = lower == upper
        one_sided = np.isposinf(upper) if censoring == "right" else _open_below(lower, upper)
        times = lower if censoring == "right" else upper
        problem = f"durations is neither exact nor {censoring}-censored"
        refuse_rows(~exact & ~(one_sided & np.isfinite(times)), problem, _USE_INTERVAL_FITTER)
    counts = read_weights(weights, len(times), weights_are)
    _check_sign(times, exact, counts > 0, positive)
    entries = None if entry is None else _read_entry(entry, times, in_days)
    if censoring == "right":
        lower = times
        upper = np.where(exact, times, np.inf)
    else:
        lower = np.where(exact, times, -np.inf)
        upper = times
    return _keep_weighted(lower, upper, counts, censoring, in_days, entry=entries)


def read_current_status(
    times: Column, event_occurred: Column = None, *, weights: Column = None, trials: Column = None
) -> Observations:
    """Read one assessment for each subject, or with `trials` a count of positives for each row."""
    check_paired(times=times, event_occurred=event_occurred, trials=trials, weights=weights)
    if trials is not None:
        return _read_tallied_status(times, event_occurred, trials, weights)
    packed = _unpack_alone("times", times, "current-status", event_occurred=event_occurred)
    if packed is not None:
        lower, upper, in_days = _read_bounds(packed)
        positive = np.isfinite(upper)
        is_status = np.where(positive, _open_below(lower, upper), np.isfinite(lower))
        problem = "times is not a current-status row, (0, t] or (t, inf),"
        refuse_rows(~is_status, problem, _USE_INTERVAL_FITTER)
        assessed = np.where(positive, upper, lower)
    else:
        assessed, in_days = _read_known_times("times", times)
        positive = read_events("event_occurred", event_occurred, _COUNTS_BY_TRIALS)
        check_paired(times=assessed, event_occurred=positive)
    return _assessed(assessed, positive, read_weights(weights, len(assessed)), in_days)


def _read_tallied_status(
    times: Column, event_occurred: Column, trials: Column, weights: Column
) -> Observations:
    assessed, in_days = _read_known_times("times", times)
    hits, sizes = read_out_of("event_occurred", event_occurred, trials)
    check_paired(times=assessed, event_occurred=hits)
    counts = np.r_[hits, sizes - hits] * np.tile(read_weights(weights, len(hits)), 2)
    if not counts.any():
        raise ValueError("trials is 0 in every weighted row, so there is nothing to fit.")
    check_limit("The total of trials", counts.sum(), MAX_TOTAL_WEIGHT, "Fit a random sample.")
    data = _assessed(np.tile(assessed, 2), np.repeat([True, False], len(hits)), counts, in_days)
    return replace(data, positions=np.flatnonzero(counts) % len(hits))


def _assessed(times: Array, positive: Array, weights: Array, in_days: bool) -> Observations:
    lower = np.where(positive, -np.inf, times)
    if times.min() == 0:  # those who are positive at birth had the event at 0, and not before
        lower[positive & (times == 0)] = 0
    upper = np.where(positive, times, np.inf)
    data = _keep_weighted(lower, upper, weights, "interval", in_days)
    return replace(data, form="current-status")


def refuse_times_without_a_logarithm(data: Observations) -> Observations:
    """Check rows for a model of log time."""
    negative = (data.lower < 0) & np.isfinite(data.lower)
    with among_rows(np.arange(len(negative)) if data.positions is None else data.positions):
        refuse_rows(
            (data.upper == 0) & (data.form == "current-status"),
            "Some are positive at birth, at time 0,",
            "These models give time 0 no probability. Leave out all the rows of time 0, or use "
            "IntervalFiducialFitter, which puts a mass there.",
        )
        refuse_rows(
            negative & ~data.exact & np.isfinite(data.upper) & (data.upper > 0),
            "A lower bound is negative",
            "Time starts at 0 in these models. Use 0 for an event that came before its first look.",
        )
        refuse_rows(
            ~data.exact & (data.upper <= 0),
            "A value is left-censored at 0 or below",
            "These families work on logarithms, so they need positive limits. Give the detection "
            "limit itself.",
        )
        refuse_rows(
            negative | (data.upper <= 0),
            "A time is negative, or there is an event at time 0,",
            "These models work on log time. Use the true small time, or IntervalFiducialFitter.",
        )
    return data


def holds_intervals(values: Column) -> bool:
    """Whether one argument holds bounds, some of them neither exact nor right-censored."""
    if (packed := unpack("durations", values)) is None:
        return False
    lower = read_times("lower_bound", packed.lower)[0]
    upper = read_times("upper_bound", packed.upper)[0]
    return bool((np.isfinite(upper) & ~(lower >= upper)).any())


def read_like(data: Observations, X: Column, y: Column) -> Observations:
    """Read more rows, as `data` were read. Two columns of bounds are always understood."""
    form = data.form or data.censoring
    has_events = isinstance(X, np.ndarray) and X.dtype.names is not None
    if y is not None:
        has_events = data.form is None or is_indicator(y)
    if form == "interval" or not has_events:
        rows = read_intervals(X, y, closed=data.closed)
    elif form == "current-status":
        rows = read_current_status(X, y)
    else:
        rows = replace(read_durations(X, y, censoring=form), closed=data.closed)
    if rows.in_days and not data.in_days:
        raise TypeError("X holds timedeltas, but the fitted data were plain numbers.")
    return rows


def refuse_entry(entry: Column, times: Column) -> None:
    """Raise if delayed entry is given to a fit that cannot use it. Entry at 0 is no delay."""
    if entry is None:
        return
    check_paired(entry=entry, rows=times)
    refuse_rows(
        _read_known_times("entry", entry)[0] != 0,
        "entry is not supported by this fit, but is not 0",
        "Leaving it out would bias the curve. SmoothHazardFitter takes delayed entry under any "
        "censoring. So do RightCensoredFiducialFitter.fit for right-censored data, and "
        "PossibilityParametricFitter's fit and fit_interval_censoring.",
    )


def _unpack_alone(name: str, values: Column, form: str, **second: Column) -> Packed | None:
    packed = unpack(name, values, form)
    ((second_name, second_values),) = second.items()
    if packed is not None and second_values is not None:
        raise ValueError(f"{name} already holds both bounds, so leave {second_name} out.")
    return packed


def _open_below(lower: Array, upper: Array) -> Array:
    return np.isneginf(lower) | ((lower == 0) & (upper > 0) & (upper.min() >= 0))


def _read_known_times(name: str, values: Column) -> tuple[Array, bool]:
    times, in_days = read_times(name, values)
    refuse_empty(name, times)
    refuse_missing(name, np.isnan(times))
    refuse_huge(name, times)
    return times, in_days


def _check_same_unit(**columns: tuple[Array, bool]) -> bool:
    """Whether the columns are timedeltas. 0, infinity and NaN mean the same in any unit."""
    in_days = any(timed for _, timed in columns.values())
    for name, (times, timed) in columns.items():
        if in_days and not timed and (np.isfinite(times) & (times != 0)).any():
            raise TypeError(
                f"{name} holds plain numbers beside a column of timedeltas. Give "
                f"{' and '.join(columns)} in the same form."
            )
    return in_days


def _read_bounds(packed: Packed) -> tuple[Array, Array, bool]:
    lower, lower_timed = read_times("lower_bound", packed.lower)
    try:
        upper, upper_timed = read_times("upper_bound", packed.upper)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{error} If upper_bound is an event indicator, call fit_right_censoring, "
            "fit_left_censoring or fit_current_status, as the data are."
        ) from None
    refuse_empty("lower_bound", lower)
    check_paired(lower_bound=lower, upper_bound=upper)
    no_lower = np.isnan(lower)
    no_upper = np.isnan(upper)
    refuse_missing("Each of lower_bound and upper_bound", no_lower & no_upper)
    lower[no_lower] = -np.inf
    upper[no_upper] = np.inf
    refuse_huge("lower_bound", lower, allow_infinite=True)
    refuse_huge("upper_bound", upper, allow_infinite=True)
    problem = "lower_bound is inf or upper_bound is -inf"
    remedy = "An open end is -inf below and inf above."
    refuse_rows(np.isposinf(lower) | np.isneginf(upper), problem, remedy)
    if (lower > upper).any():
        remedy = _IF_EVENTS if np.isin(upper, (0, 1)).all() else _IF_SWAPPED
        refuse_rows(lower > upper, "lower_bound is above upper_bound", remedy)
    in_days = _check_same_unit(lower_bound=(lower, lower_timed), upper_bound=(upper, upper_timed))
    gaps = ("lower", "left", no_lower.sum()), ("upper", "right", no_upper.sum())
    if readings := [
        f"{count:,} of {len(lower):,} rows have no {end}_bound and are read as {side}-censored"
        for end, side, count in gaps
        if count
    ]:
        warn("; ".join(readings) + ". Write open ends as -inf and inf.", MissingBoundWarning)
    return lower, upper, in_days


def _check_sign(times: Array, has_failed: Array, counted: Array, positive: str | None) -> None:
    if positive is None:
        return
    refuse_rows(
        counted & (times < 0),
        "durations is negative",
        "Check the start dates. For an axis that runs below 0, call IntervalFiducialFitter's "
        "fit_right_censoring or fit_left_censoring.",
        times,
    )
    if positive == "events":
        refuse_rows(
            counted & has_failed & (times == 0),
            "durations has an event at time 0",
            "These models work on log time and give 0 no probability. Use the true small "
            "time, or RightCensoredFiducialFitter.",
        )


def _read_entry(entry: Column, times: Array, in_days: bool, name: str = "durations") -> Array:
    entries, timed = _read_known_times("entry", entry)
    check_paired(durations=times, entry=entries)
    _check_same_unit(durations=(times, in_days), entry=(entries, timed))
    refuse_rows(entries < 0, "entry is negative", "Use 0 for those seen from the start.", entries)
    remedy = "Measure both from the same start, not durations from entry."
    refuse_rows(entries > times, f"entry is after {name}", remedy, entries)
    return entries


def _keep_weighted(
    lower: Array,
    upper: Array,
    weights: Array,
    censoring: str,
    in_days: bool,
    closed: str = "right",
    entry: Array | None = None,
) -> Observations:
    positions = None if weights.all() else np.flatnonzero(weights)
    kept = slice(None) if positions is None else positions
    *entries, lower, upper = restore_ties([x[kept] for x in (entry, lower, upper) if x is not None])
    rows = (lower, upper, weights[kept])
    entry = entries[0] if entries else None
    return Observations(*rows, censoring, closed, entry, in_days, positions=positions)
