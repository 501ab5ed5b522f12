"""From each cause's hazard to the incidence: the estimate, and fiducial draws.

A hazard that rises by h at a step takes the share 1 - exp(-h) of those who are free of every cause.
The risks then add up, and without effects they are Aalen and Johansen's, with ties too.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fidsurv._core.classical.npmle import Steps
from fidsurv._core.curves.draws import Draws, side_by_side
from fidsurv._core.curves.knots import thin_times
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.frames import members_of
from fidsurv._core.runtime.limits import empty_table
from fidsurv._core.runtime.threads import Progress, map_on_threads
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.competing.kernels import follow_rows
from fidsurv._methods.regression.competing.model import CompetingModel
from fidsurv._methods.regression.cox.baselines import efron_jumps
from fidsurv._methods.regression.cox.mixture import MeanOfCurves, StrataInMean
from fidsurv._methods.regression.cox.sampler import BaselineDraws
from fidsurv._methods.regression.cox.standardized import blocks_for_weights
from fidsurv._methods.regression.model import Cases

_LARGEST_LOG_RATE = 300
# The draws of a population are made for about so many groups of like rows in each stratum.
_MOST_GROUPS = 64
# Each knot costs a pass over every group, so a population gets this share of the usual knots.
_ROOM = 0.25
# This keeps a block of rows within the fastest cache.
_FEWEST_VALUES_PER_ROW = 500

# For some rows, the function that gives their weights in a block of draws, as (draw, row).
DrawnWeights = Callable[[Array], Callable[[slice], Array]]


def accumulate(rises: Array) -> tuple[Array, Array]:
    """Each cause's incidence, and the event-free share. `rises` are (cause, ..., step)."""
    chances = -np.expm1(-rises)
    total = chances.sum(axis=0)
    with np.errstate(under="ignore"):
        free = np.cumprod(np.maximum(1 - total, 0), axis=-1)
        # For an extreme row the chances of tied causes may pass 1, and are then scaled to it.
        chances *= np.abs(np.diff(free, prepend=1)) / np.maximum(total, 1e-300)
        return np.cumsum(chances, axis=-1), free


def wanted_among(model: CompetingModel) -> int:
    """The place of the cause of interest among the model's hazards."""
    return list(model.by_cause()).index(model.causes[2])


def event_times(model: CompetingModel, rows: Array | slice, start: float) -> Array:
    """Where any of the model's hazards rises after `start`, among some of the fitted rows."""
    each = [hazard.data.upper[rows] for hazard in model.by_cause().values()]
    times = np.unique(np.concatenate(each))
    return times[(times > start) & np.isfinite(times)]


def _estimates(
    model: CompetingModel,
    cases: Cases,
    steps: Array,
    stops: Array,
    use: Callable[[Array, Array], Any],
    since: float = -np.inf,
) -> list[Any]:
    """`use` each block of rows, and their incidences after each number of steps in `stops`.

    Those are (cause, stop, row).
    """
    hazards = model.by_cause().values()
    start = np.array([since])
    rates = np.array([x.rates(cases) for x in hazards])
    values_per_row = max(len(rates) * len(stops), _FEWEST_VALUES_PER_ROW)
    blocks = []
    for own in members_of(cases.strata):
        times = np.r_[start, steps]
        stratum = cases.strata[own[0]]
        rises = np.diff([x.steps(efron_jumps).between(stratum, start, times) for x in hazards])
        # The other strata's event times change nothing here.
        rising = np.flatnonzero((rises > 0).any(axis=0))
        own_steps = np.ascontiguousarray(rises[:, rising]), rising.searchsorted(stops)
        blocks += [(own[block], *own_steps) for block in blocks_of(len(own), values_per_row)]

    def estimate(block: tuple[Array, Array, Array]) -> Any:
        rows, rises, own_stops = block
        work = np.zeros((4, len(rates), len(rows)))
        out = np.empty((len(rates), len(stops), len(rows)))
        follow_rows(np.ascontiguousarray(rates[:, rows]), rises, own_stops, work, out)
        return use(rows, np.minimum(out, 1, out=out))

    return map_on_threads(estimate, blocks, model.n_jobs, model.progress, "risks")


def predict(model: CompetingModel, cases: Cases, times: Array) -> Array:
    """The incidence of the cause of interest, as (time, row)."""
    table = empty_table(len(times), len(cases.x))
    if len(model.by_cause()) > 1:
        steps = event_times(model, slice(None), -np.inf)
        steps = steps[steps <= times.max(initial=-np.inf)]
    else:  # with one hazard, the steps between two times add up to one
        steps = np.unique(times)

    stops, stop_of_time = np.unique(steps.searchsorted(times, "right"), return_inverse=True)

    def fill(rows: Array, values: Array) -> None:
        table[:, rows] = values[wanted_among(model)][stop_of_time]

    _estimates(model, cases, steps, stops, fill)
    return table


def mean_estimate(
    model: CompetingModel, cases: Cases, weights: Array, steps: Array, since: float
) -> Array:
    """The mean over the rows of each cause's incidence, with a 0 before the first step."""
    stops = np.arange(1 + len(steps))
    parts = _estimates(model, cases, steps, stops, lambda rows, x: x @ weights[rows], since)
    return np.minimum(sum(parts, np.zeros(1)) / weights.sum(), 1)


class MeanIncidence(NamedTuple):
    """`estimates` holds each modelled cause's values before the `steps`, and from each on."""

    strata: StrataInMean
    draws: Draws
    steps: Array
    estimates: Array


def draw_incidences(
    model: CompetingModel, each: list[Cases], weights: Array, drawn_weights: DrawnWeights
) -> list[MeanIncidence]:
    """The mean incidence under each set of cases. The sets have the same strata.

    One stratum's baselines are held at a time, and serve every set.
    """
    hazards = list(model.by_cause().values())
    wanted = wanted_among(model)
    strata = StrataInMean(model, model.with_every_cause(), each[0].strata, weights)
    steps = event_times(model, strata.is_fitted, strata.start)
    estimates = [_estimate_over_strata(model, x, weights, steps, strata.start) for x in each]
    means = [MeanOfCurves(strata, model.n_samples, Steps(steps, x[wanted])) for x in estimates]
    with Progress(model.progress, "strata", len(strata.strata)) as progress:
        for stratum, rows in zip(strata.strata, members_of(each[0].strata), strict=True):
            baselines = [strata.baseline_of(hazard, stratum) for hazard in hazards]
            for mean, cases in zip(means, each, strict=True):
                own_rows = cases.take(rows), weights[rows], drawn_weights(rows)
                mean.add(*_draw_stratum(model, baselines, *own_rows, strata.start))
            progress.advance(1)
    # Each running sum is let go as soon as its draws are made.
    return [MeanIncidence(strata, means.pop(0).draws(), steps, x) for x in estimates]


def _estimate_over_strata(
    model: CompetingModel, cases: Cases, weights: Array, steps: Array, start: float
) -> Array:
    """Each cause's mean incidence before the `steps`, and from each on."""
    estimates = np.zeros((len(model.by_cause()), 1 + len(steps)))
    for rows in members_of(cases.strata):
        own_steps, own = _stratum_estimate(model, cases.take(rows), weights[rows], start)
        places = own_steps.searchsorted(np.r_[-np.inf, steps], side="right")
        estimates += own[:, places] * weights[rows].sum() / weights.sum()
    return np.minimum(estimates, 1)


def _draw_stratum(
    model: CompetingModel,
    baselines: list[BaselineDraws],
    cases: Cases,
    weights: Array,
    drawn_weights: Callable[[slice], Array],
    start: float,
) -> tuple[Draws, Array]:
    """The draws of the mean incidence over one stratum's rows, and their total weight in each."""
    hazards = list(model.by_cause().values())
    wanted = wanted_among(model)
    layouts = [baseline.draws for baseline in baselines]
    groups, members = _like_rows(model, cases, weights)
    group_weights = members @ weights
    steps, estimates = _stratum_estimate(model, cases, weights, start)

    knots = np.unique(np.concatenate([layout.knots for layout in layouts]))
    thinned = any(layout.thinned for layout in layouts)
    first = max(layout.first for layout in layouts)
    last = min(layout.last for layout in layouts)
    if len(weights) > 1:
        at_knots = estimates[:, steps.searchsorted(knots, "right")]
        kept = _thinned(knots, at_knots, wanted)
        thinned |= len(kept) < len(knots)
        ends = knots[(knots <= first) | (knots >= last)]
        knots = np.union1d(knots[kept], ends)

    # Grouping and thinning move the draws as they move the estimate, and that is undone.
    moved = mean_estimate(model, groups, group_weights, knots, start)[wanted, 1:]
    exact = estimates[wanted, steps.searchsorted(knots, "right")]
    factor = np.divide(exact, moved, np.ones(len(knots)), where=moved > 0)

    blocks = blocks_for_weights(model.n_samples, len(weights))
    shares = np.hstack([members @ drawn_weights(block).T for block in blocks]).T
    totals = shares.sum(axis=1)
    shares /= totals[:, None]
    centred = (groups.x - model.means()[groups.strata[0]]).T
    inflations = np.array([hazard.inflation(groups, group_weights) for hazard in hazards])
    values = np.empty((model.n_samples, 3, len(knots)), np.float32)

    def add_up(block: slice) -> None:
        total = np.zeros(values[block].shape)
        held = [replace(x, logs=x.logs[block]).times(np.zeros(len(total))) for x in baselines]
        lows = np.array([_hazards_at(x, knots, "lower") for x in held])
        rises = np.maximum(np.diff(lows, prepend=0), 0)
        # The wait for the next event of the cause is under way, and may end at any moment.
        waits = [_hazards_at(held[wanted], knots, x) for x in ("upper", "interpolated")]
        waits = np.maximum(waits - lows[wanted], 0)
        log_rates = np.array([x.coefficient_draws()[block] @ centred for x in hazards])
        log_rates -= inflations[:, None, None]
        rates = np.exp(np.clip(log_rates, -_LARGEST_LOG_RATE, _LARGEST_LOG_RATE))[..., None]
        for k, share in enumerate(shares[block].T[..., None]):
            failed, free = accumulate(rises * rates[:, :, k])
            total += (share * failed[wanted])[:, None]
            ending = share * free * np.expm1(-waits * rates[wanted, :, k])
            total[:, 1:] -= ending.swapaxes(0, 1)
        rising = np.maximum.accumulate(total * factor, axis=-1)
        values[block] = np.minimum(rising, 1)

    blocks = blocks_of(model.n_samples, 20 * len(knots))
    map_on_threads(add_up, blocks, model.n_jobs, model.progress, "incidence")
    draws = Draws(*side_by_side(knots, values), "probability", 0.0, first, last, thinned)
    return draws, totals


def _stratum_estimate(
    model: CompetingModel, cases: Cases, weights: Array, start: float
) -> tuple[Array, Array]:
    """One stratum's event times after `start`, and `mean_estimate` at them.

    For many rows and times it is worked out at some of the times. Between those it rises as the
    estimate for groups of like rows does.
    """
    steps = event_times(model, model.members()[cases.strata[0]], start)
    groups, members = _like_rows(model, cases, weights)
    rough = mean_estimate(model, groups, members @ weights, steps, start)
    if len(groups.x) == len(weights):
        return steps, rough
    kept = _thinned(steps, rough[:, 1:], wanted_among(model))
    known = mean_estimate(model, cases, weights, steps[kept], start)
    # Some rows may still fail where their group's curve has stopped rising.
    rising = rough + np.linspace(0, 1e-6, 1 + len(steps))
    places = np.r_[0, 1 + kept]
    between = [np.interp(x, x[places], y) for x, y in zip(rising, known, strict=True)]
    return steps, np.array(between)


def _hazards_at(draws: Draws, times: Array, kind: str) -> Array:
    return draws.stored(*draws.locate(times, kind)).T.astype(float, order="C")


def _thinned(times: Array, incidences: Array, wanted: int) -> Array:
    """The positions of the times to keep. Merged with another cause's, a jump would change."""
    rises = np.maximum(np.diff(incidences, prepend=0), 0)
    shares = [x / max(x.sum(), 1e-300) for x in (rises[wanted], rises.sum(axis=0))]
    ones = np.ones(len(times))
    # The last knot lies far off, so the times count by their ranks.
    return thin_times(np.arange(len(times)), ones, ones, _ROOM, shares[0] + shares[1])


def _like_rows(model: CompetingModel, cases: Cases, weights: Array) -> tuple[Cases, Array]:
    """The means of groups of rows with like rates of every cause, and who belongs to each."""
    hazards = model.by_cause().values()
    numbers = np.arange(len(weights))
    if len(weights) > _MOST_GROUPS:
        bins = max(round(_MOST_GROUPS ** (1 / len(hazards))), 2)
        levels = np.arange(1, bins) / bins
        keys = [cases.strata]
        for hazard in hazards:
            log_rates = np.log(hazard.rates(cases))
            edges = np.quantile(log_rates, levels)
            keys.append(edges.searchsorted(log_rates))
        _, numbers = np.unique(np.transpose(keys), axis=0, return_inverse=True)
        numbers = numbers.ravel()

    rows = np.arange(len(numbers))
    members = sparse.csr_array((np.ones(len(rows)), (numbers, rows)))
    sums = members @ (cases.x * weights[:, None])
    means = sums / (members @ weights)[:, None]
    _, first_rows = np.unique(numbers, return_index=True)
    return Cases(means, cases.strata[first_rows]), members
