"""A predicted curve of exact times, given survival to a time, from its rises after that time.

The rises of a hazard are independent given the coefficients, so what is unknown about earlier times
drops out. Dividing one bound by another would keep it.
"""

from dataclasses import replace

import numpy as np

from fidsurv._core.curves.draws import Draws, side_by_side
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import RiskSets, exposure, net_risk_sets
from fidsurv._core.runtime.types import Array


def rises_after(draws: Draws, data: Observations, start: float, extra_weight: float) -> Draws:
    """`draws` are of the hazard. The extra subject weighs `extra_weight` among the `data`."""
    knots = np.union1d(draws.knots, start)
    place = knots.searchsorted(start)
    lower, upper, curve = (
        draws.stored(*draws.locate(knots, kind)) for kind in ("lower", "upper", "interpolated")
    )
    mean_rises = np.diff(lower.mean(axis=1, dtype=float), prepend=0)
    upper -= lower[place]
    lower = np.maximum(lower - lower[place], 0)
    curve = np.maximum(curve - curve[place], lower)
    if data.has_late_entry and data.exact.any():
        # The upper bound has kept an allowance for each wait that some entrants missed.
        in_subjects = replace(data, weights=data.weights / extra_weight)
        upper = _upper_bound(in_subjects, knots, start, lower, mean_rises)
    upper = np.maximum(upper, curve)
    upper[: place + 1] = 0
    values = np.stack([lower.T, upper.T, curve.T], axis=1).astype(draws.values.dtype)
    estimate = None if draws.estimate is None else draws.estimate.given(start)
    return replace(draws, **side_by_side(knots, values)._asdict(), estimate=estimate)


def _upper_bound(
    data: Observations, knots: Array, start: float, lower: Array, mean_rises: Array
) -> Array:
    """The lower bound, with the survivors' own allowance, and a fresh wait for the next event."""
    risk = net_risk_sets(data)
    mean_at_risk = risk.at_risk - (risk.deaths - 1) / 2
    unit_rises = _by_knot(knots, risk, risk.deaths / mean_at_risk)
    # A knot's rises are those of a sample without covariates, times a relative rate.
    with_events = np.flatnonzero(unit_rises)
    n_passed = with_events.searchsorted(np.arange(len(knots)), side="right")
    latest = np.maximum(n_passed - 1, 0)
    rates = (mean_rises[with_events] / unit_rises[with_events])[latest]

    survivors = data.surviving(start)
    risk = net_risk_sets(survivors)
    exposed = exposure(survivors, risk)
    longer_waits = (risk.deaths > 0) * (1 / exposed - 1 / risk.at_risk)
    missed = _by_knot(knots, risk, longer_waits)
    stretch = 1 + missed / np.maximum(unit_rises, 1e-300)
    rises = np.diff(lower, axis=0, prepend=0)
    upper = np.cumsum(rises * stretch[:, None], axis=0)

    # At an event's own knot, the wait that is under way is the next one.
    following = risk.times.searchsorted(knots)
    has_ended = np.isin(knots, risk.times[risk.deaths > 0])
    staying = np.r_[risk.at_risk - risk.deaths, 0][following]
    watching = np.where(has_ended, staying, np.r_[exposed, 0][following])
    n_samples = lower.shape[1]
    levels = (np.random.default_rng(0).permutation(n_samples) + 0.5) / n_samples
    exponentials = -np.log(levels)
    with np.errstate(divide="ignore"):
        mean_waits = np.maximum(rates, 1e-300) / watching
    upper += np.outer(mean_waits, exponentials)
    upper = np.minimum(upper, 1e30)
    # The hazard rises, so a later bound holds for earlier times too.
    return np.minimum.accumulate(upper[::-1], axis=0)[::-1]


def _by_knot(knots: Array, risk: RiskSets, values: Array) -> Array:
    """Sums of the values of the times from the knot before up to each knot."""
    return np.bincount(knots.searchsorted(risk.times), values, len(knots))
