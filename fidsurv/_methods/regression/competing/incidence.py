"""From each cause's hazard to the incidence: the estimate, and fiducial draws.

A hazard that rises by h at a step takes the share 1 - exp(-h) of those who are free of every cause.
The risks then add up, and without effects they are Aalen and Johansen's, with ties too.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fidsurv._core.curves.draws import Draws, side_by_side
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.frames import members_of
from fidsurv._core.runtime.limits import empty_table
from fidsurv._core.runtime.threads import map_on_threads
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.competing.model import CompetingModel
from fidsurv._methods.regression.cox.baselines import efron_jumps
from fidsurv._methods.regression.cox.standardized import shared_follow_up
from fidsurv._methods.regression.model import Cases

_LARGEST_LOG_RATE = 300
# The draws of a population are made for about so many groups of like rows, at so many knots.
_MOST_GROUPS, _MOST_KNOTS = 64, 500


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


def event_times(model: CompetingModel) -> Array:
    """Where any of the model's hazards rises."""
    hazards = model.by_cause().values()
    return np.unique(np.concatenate([x.data.lower[x.data.exact] for x in hazards]))


def _estimates(
    model: CompetingModel, cases: Cases, steps: Array, use: Callable[[Array, Array], Any]
) -> list[Any]:
    """`use` each block of rows, and their incidences as (cause, row, step), with a 0 first."""
    hazards, start = model.by_cause().values(), np.array([-np.inf])
    rates, blocks = np.array([x.rates(cases) for x in hazards]), []
    for own in members_of(cases.strata):
        times, stratum = np.r_[start, steps], cases.strata[own[0]]
        rises = np.diff(
            [x.steps(efron_jumps).between(stratum, start, times) for x in hazards], prepend=0
        )
        rises = np.maximum(rises, 0)[:, None]
        blocks += [(own[block], rises) for block in blocks_of(len(own), rises.size)]

    def estimate(block: tuple[Array, Array]) -> Any:
        rows, rises = block
        return use(rows, accumulate(rates[:, rows, None] * rises)[0])

    return map_on_threads(estimate, blocks, model.n_jobs, model.progress, "risks")


def predict(model: CompetingModel, cases: Cases, times: Array) -> Array:
    """The incidence of the cause of interest, as (time, row)."""
    table = empty_table(len(times), len(cases.x))
    if len(model.by_cause()) > 1:
        steps = event_times(model)
        steps = steps[steps <= times.max(initial=-np.inf)]
    else:  # with one hazard, the steps between two times add up to one
        steps = np.unique(times)

    def fill(rows: Array, values: Array) -> None:
        table[:, rows] = values[wanted_among(model)][:, steps.searchsorted(times, "right")].T

    _estimates(model, cases, steps, fill)
    return table


def mean_estimate(model: CompetingModel, cases: Cases, weights: Array, steps: Array) -> Array:
    """The mean over the rows of each cause's incidence, with a 0 before the first step."""
    parts = _estimates(model, cases, steps, lambda rows, values: weights[rows] @ values)
    return np.minimum(sum(parts, np.zeros(1)) / weights.sum(), 1)


def draw_incidence(
    model: CompetingModel, cases: Cases, weights: Array, drawn: Callable[[Array], Array]
) -> tuple[Draws, Array, Array]:
    """The draws of the rows' mean incidence, the steps of its estimate, and every cause's values.

    `drawn` sums each draw's weights of the rows within the groups that it is given.
    """
    hazards, wanted = list(model.by_cause().values()), wanted_among(model)
    strata = np.unique(cases.strata).tolist()
    baselines = {s: [x.baseline_draws(s)[1] for x in hazards] for s in strata}
    layouts = [x.draws for each in baselines.values() for x in each]
    first, last = shared_follow_up(layouts)
    knots = every = np.unique(np.concatenate([x.knots for x in layouts]))
    steps, (groups, members) = event_times(model), _like_rows(model, cases, weights)
    rough = mean_estimate(model, groups, members @ weights, steps)
    if len(cases.x) > 1 and len(every) > 2 * _MOST_KNOTS:
        kept = _thinned(rough[:, steps.searchsorted(every, "right")], wanted)
        knots = np.union1d(every[kept], [first, last])

    shares, values = drawn(members), np.zeros((model.n_samples, 3, len(knots)), np.float32)
    estimate = _estimate_along(model, cases, weights, steps, rough)
    # Grouping and thinning move the draws as they move the estimate, and that is undone.
    moved = mean_estimate(model, groups, members @ weights, knots)[wanted, 1:]
    factor = estimate[wanted, steps.searchsorted(knots, "right")]
    factor = np.divide(factor, moved, np.ones(len(knots)), where=moved > 0)

    def add_up(block: slice) -> None:
        total = np.zeros(values[block].shape)
        for own in members_of(groups.strata):
            stratum = groups.strata[own[0]]
            unmoved = np.zeros(len(total))
            held = [replace(x, logs=x.logs[block]).times(unmoved) for x in baselines[stratum]]
            lows = np.array([_hazards_at(x, knots, "lower") for x in held])
            rises = np.maximum(np.diff(lows, prepend=0), 0)
            # The wait for the next event of the cause is under way, and may end at any moment.
            waits = [_hazards_at(held[wanted], knots, x) for x in ("upper", "interpolated")]
            waits = np.maximum(waits - lows[wanted], 0)
            centred = (groups.x[own] - model.means()[stratum]).T
            logs = np.array([x.coefficient_draws()[block] @ centred for x in hazards])
            rates = np.exp(np.clip(logs, -_LARGEST_LOG_RATE, _LARGEST_LOG_RATE))[..., None]
            for k, share in enumerate(shares[block][:, own].T[..., None]):
                failed, free = accumulate(rises * rates[:, :, k])
                total += (share * failed[wanted])[:, None]
                ending = share * free * np.expm1(-waits * rates[wanted, :, k])
                total[:, 1:] -= ending.swapaxes(0, 1)
        values[block] = np.minimum(np.maximum.accumulate(total * factor, axis=-1), 1)

    blocks = blocks_of(model.n_samples, 20 * len(knots))
    map_on_threads(add_up, blocks, model.n_jobs, model.progress, "incidence")
    thinned = len(knots) < len(every) or any(x.thinned for x in layouts)
    draws = Draws(*side_by_side(knots, values), "probability", 0.0, first, last, thinned)
    return draws, steps, estimate


def _estimate_along(
    model: CompetingModel, cases: Cases, weights: Array, steps: Array, rough: Array
) -> Array:
    """`mean_estimate`. For many rows and steps it is worked out at some steps, and between those
    it rises as the `rough` one of the groups does."""
    if len(weights) <= _MOST_GROUPS:  # each row is its own group
        return rough
    if len(steps) <= 2 * _MOST_KNOTS:
        return mean_estimate(model, cases, weights, steps)
    kept = _thinned(rough[:, 1:], wanted_among(model))
    known = mean_estimate(model, cases, weights, steps[kept])
    # Some rows may still fail where their group's curve has stopped rising.
    rising, places = rough + np.linspace(0, 1e-6, 1 + len(steps)), np.r_[True, kept]
    return np.array([np.interp(x, x[places], y) for x, y in zip(rising, known, strict=True)])


def _hazards_at(draws: Draws, times: Array, kind: str) -> Array:
    return draws.stored(*draws.locate(times, kind)).T.astype(float, order="C")


def _thinned(incidences: Array, wanted: int) -> Array:
    """Which times to keep: even steps of their number, of the cause's incidence and of all causes'.

    Both ends of a large jump are kept. Merged with another cause's, it would take another share.
    """
    curves = np.array([incidences[wanted], incidences.sum(axis=0)])
    levels = (curves / np.maximum(curves[:, -1:], 1e-300)).sum(axis=0)
    passed = np.diff(np.floor((levels + np.linspace(0, 1, len(levels))) * _MOST_KNOTS / 3))
    return np.r_[True, passed > 0] | np.r_[passed > 1, True]


def _like_rows(model: CompetingModel, cases: Cases, weights: Array) -> tuple[Cases, Array]:
    """The means of groups of rows with like rates of every cause, and who belongs to each."""
    hazards, numbers = model.by_cause().values(), np.arange(len(weights))
    if len(weights) > _MOST_GROUPS:
        bins = max(round(_MOST_GROUPS ** (1 / len(hazards))), 2)
        levels, keys = np.arange(1, bins) / bins, [cases.strata]
        for logs in (np.log(x.rates(cases)) for x in hazards):
            keys.append(np.quantile(logs, levels).searchsorted(logs))
        numbers = np.unique(np.transpose(keys), axis=0, return_inverse=True)[1].ravel()
    members = sparse.csr_array((np.ones(len(numbers)), (numbers, np.arange(len(numbers)))))
    means = members @ (cases.x * weights[:, None]) / (members @ weights)[:, None]
    return Cases(means, cases.strata[np.unique(numbers, return_index=True)[1]]), members
