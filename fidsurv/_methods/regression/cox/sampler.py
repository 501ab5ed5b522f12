"""Fiducial draws of one stratum's baseline, each paired with a draw of the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from fidsurv._core.classical.npmle import innermost_cells
from fidsurv._core.curves.draws import Draws, side_by_side
from fidsurv._core.curves.interpolation import add_curves, with_outer_knots
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.observations import DistinctIntervals, Observations
from fidsurv._core.likelihood.replicates import list_subjects
from fidsurv._core.runtime.chains import Chain, run_chains
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.limits import MAX_SIMULATED_UNITS, check_limit, check_stored_values
from fidsurv._core.runtime.seeds import Settings, spawn_generators
from fidsurv._core.runtime.types import Array
from fidsurv._methods.interval.sampler import START_SHAPES, bound_columns, place_knots
from fidsurv._methods.regression.cox import kernels
from fidsurv._methods.regression.cox.kernels import TAIL_START, OrderedRows

# Logs of hazards and rates are kept within this, so that float32 holds their exponentials.
_LARGEST_LOG = 69.0
# A smooth curve is also held between the inspections, from the first entry on.
_EVEN_KNOTS = 100


@dataclass(frozen=True)
class BaselineDraws:
    """`logs` is laid out as the values of `draws`, but holds log cumulative hazards."""

    draws: Draws
    logs: Array
    diagnostics: Diagnostics

    def times(self, linear: Array) -> Draws:
        """The draws of a row whose log rate in each is `linear`."""
        logs = np.minimum(self.logs + linear[:, None].astype(np.float32), _LARGEST_LOG)
        with np.errstate(under="ignore"):
            hazards = np.exp(logs, out=logs)
            values = hazards if self.draws.scale == "hazard" else -np.expm1(-hazards)
        return replace(self.draws, values=values)

    def since(self, start: float) -> "BaselineDraws":
        """The hazard from `start` on, of draws that the data see only at inspections."""
        hazards = replace(self.draws, values=np.exp(np.minimum(self.logs, _LARGEST_LOG)))
        spent = [
            hazards.stored(*hazards.locate(np.array([start]), kind))[0]
            for kind in ("upper", "lower", "interpolated")
        ]
        by_kind = hazards.values.reshape(len(self.logs), 3, -1)
        risen = np.maximum(by_kind - np.transpose(spent)[:, :, None], 0)
        risen[:, :, self.draws.knots <= start] = 0
        with np.errstate(divide="ignore"):
            logs = np.log(risen)
        return in_three_parts(replace(self.draws, first=start), logs, self.diagnostics)


def in_three_parts(draws: Draws, logs: Array, diagnostics: Diagnostics) -> BaselineDraws:
    """`logs` is (draw, kind, knot), for the lower bound, the upper bound and the curve."""
    layout = replace(draws, **side_by_side(draws.knots, logs)._asdict())
    return BaselineDraws(replace(layout, values=np.empty((0, 0))), layout.values, diagnostics)


def hazard_of(recorded: Array) -> Array:
    """The cumulative hazard behind the values that the chain records."""
    with np.errstate(divide="ignore"):
        plain = -np.log1p(-recorded)
        tail = np.exp(-TAIL_START) / (1 - recorded) + TAIL_START - 1
        return np.where(plain < TAIL_START, plain, tail)


def independent(n_samples: int) -> Diagnostics:
    """The diagnostics of draws that need no chain."""
    return Diagnostics(float(n_samples), 1.0, n_samples, 1, 0, 1)


def run_baseline_chains(
    data: Observations, linear: Array, settings: Settings, has_extra_subject: Array | None = None
) -> BaselineDraws:
    """For interval rows without late entry. `linear` is each row's log rate, which is held.

    By default every draw holds the extra subject.
    """
    check_limit("The total weight", data.weights.sum(), MAX_SIMULATED_UNITS, "Fit a random sample.")
    inner, pins, thinned = place_knots(data, None, 0.75)
    knots = with_outer_knots(inner)
    subjects = list_subjects(data, linear[:, None], np.zeros(len(linear)))
    left, right = (side[subjects] for side in data.half_open)
    rates = np.exp(np.clip(linear[subjects], -_LARGEST_LOG, _LARGEST_LOG))
    raised, lowered, lower, upper, sizes = bound_columns(left, right, knots, data.origin)
    first, after, _ = innermost_cells(DistinctIntervals(left, right, rates))
    order = np.argsort(first, kind="stable")
    first, after, raised, lowered = (
        x[order].astype(np.int32) for x in (first, after, raised, lowered)
    )
    is_open = np.isinf(right[order])
    records_twice = has_extra_subject is not None
    rows = OrderedRows(rates[order], first, after, is_open, raised, lowered, *sizes, records_twice)

    generators = spawn_generators(settings.random_state)
    chains = [_chain(rng, rows, x) for rng, x in zip(generators, START_SHAPES, strict=True)]
    n_bounds = sum(sizes)
    recorded = (n_bounds, n_bounds) if records_twice else sizes
    sweep_nanoseconds = 1000 + 60 * len(order)
    values, diagnostics = run_chains(chains, *recorded, len(inner), sweep_nanoseconds, settings)
    if has_extra_subject is not None:
        without = ~has_extra_subject
        values[without, :n_bounds] = values[without, n_bounds : 2 * n_bounds]
    curve = add_curves(values, knots, lower, upper, pins, generators, settings)
    times = data.endpoints.times
    axis = data.origin, times[0], times[-1]
    draws = Draws(knots, values, lower, upper, curve, "probability", *axis, thinned)
    logs = np.empty((len(values), 3, len(knots)), np.float32)
    with np.errstate(divide="ignore"):
        for block in blocks_of(len(values), len(knots)):
            hazards = hazard_of(values[block].astype(float))
            logs[block] = np.log(hazards)[:, [lower, upper, curve]]
    return in_three_parts(draws, logs, diagnostics)


def tabulated(
    data: Observations, hazards: Callable[[Array], Array], n_samples: int
) -> BaselineDraws:
    """Draws of a smooth curve, which is its own bound on each side within follow-up."""
    inner, _, thinned = place_knots(data, None, 0.75)
    even = np.linspace(data.entry_times.min() or inner[0], inner[-1], _EVEN_KNOTS)
    inner = np.union1d(inner, even)
    knots = with_outer_knots(inner)
    times = data.endpoints.times
    check_stored_values(n_samples, 3 * len(knots))
    with np.errstate(divide="ignore"):
        logs = np.log(hazards(np.minimum(knots, times[-1]))).astype(np.float32)
    logs = np.repeat(logs[:, None], 3, axis=1)
    logs[:, :, 0] = -np.inf
    logs[:, 1, -1] = np.inf
    axis = data.origin, times[0], times[-1]
    layout = Draws(*side_by_side(knots, logs), "probability", *axis, thinned)
    return in_three_parts(layout, logs, independent(n_samples))


def shifted(baseline: BaselineDraws, shifts: Array, spread: float) -> BaselineDraws:
    """Scale each draw's log hazard about the median curve, then add its `shifts` at each knot."""
    logs = baseline.logs.reshape(len(shifts), 3, -1)
    if spread != 1:
        with np.errstate(invalid="ignore"):
            centre = np.median(logs[:, 2], axis=0)
            scaled = centre + np.float32(spread) * (logs - centre)
            logs = np.where(np.isfinite(centre), scaled, logs)
    logs = np.maximum.accumulate(logs + shifts[:, None].astype(np.float32), axis=2)
    return replace(baseline, logs=logs.reshape(len(logs), -1))


def _chain(rng: Generator, rows: OrderedRows, shapes: tuple[int, int]) -> Chain:
    """It starts from values of H in one order that the intervals allow."""
    n = len(rows.first)
    hazards = np.empty(len(rows.first))
    place = rows.first + (rows.after - rows.first) * rng.beta(*shapes, n)
    hazards[np.argsort(place, kind="stable")] = -np.log1p(-np.arange(1, n + 1) / (n + 1))
    return partial(kernels.run_chain, rng, rows, hazards, kernels.work_for(rows))
