"""Draws of Cox coefficients, and of each stratum's baseline."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg

from fidsurv._core.classical.npmle import innermost_cells
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.interpolation import add_curves, with_outer_knots
from fidsurv._core.data.observations import DistinctIntervals, Observations
from fidsurv._core.runtime.chains import run_chains
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.limits import MAX_SIMULATED_UNITS, check_limit
from fidsurv._core.runtime.seeds import Settings, spawn_generators
from fidsurv._core.runtime.types import Array
from fidsurv._methods.interval.sampler import START_SHAPES, bound_columns, place_knots
from fidsurv._methods.regression.cox import kernels
from fidsurv._methods.regression.cox.kernels import BEND, Rows

# Information added for each standardised coefficient, which keeps the proposal's scale finite.
_RIDGE = 0.25
_PILOT_STEPS = 12


class Subjects(NamedTuple):
    """One row for each subject, in an order that the user's does not affect. `x` is centred and
    uncorrelated, and `unmix` turns its coefficients into those of the user's covariates."""

    source: Array
    strata: Array
    x: Array
    unmix: Array


class Sampled(NamedTuple):
    """Coefficients as (draw, term). Baselines are at the mean covariates, as `hazard_of` reads."""

    coefficients: Array
    baselines: list[Draws]
    diagnostics: Diagnostics


def hazard_of(recorded: Array) -> Array:
    """The cumulative hazard behind a baseline's values."""
    with np.errstate(divide="ignore"):
        plain = -np.log1p(-recorded)
        return np.where(plain < BEND, plain, np.exp(-BEND) / (1 - recorded) + BEND - 1)


def list_subjects(data: Observations, x: Array, strata: Array) -> Subjects:
    """Expand the weights, and standardise the covariates."""
    total = data.weights.sum()
    check_limit("The total weight", total, MAX_SIMULATED_UNITS, "Fit a random sample.")
    source = np.lexsort((*x.T, data.upper, data.lower, strata))
    source = np.repeat(source, data.weights[source].astype(int))
    centred = x[source] - x[source].mean(axis=0)
    scales = np.abs(centred).max(axis=0)
    root = np.linalg.qr(centred / scales, mode="r") / np.sqrt(total)
    root *= np.sign(np.diag(root))[:, None]
    unmix = linalg.solve_triangular(root, np.eye(len(root))) / scales[:, None]
    return Subjects(source, strata[source], centred @ unmix, unmix)


def sample_coefficients(
    data: Observations, subjects: Subjects, settings: Settings, held: bool = False
) -> Sampled:
    """Run the chains, then interpolate each baseline. With `held`, beta stays at 0."""
    left, right = (side[subjects.source] for side in data.half_open)
    rows, order = _arrange(left, right, subjects.strata, subjects.x)
    layouts, n_columns, p = [], 0, subjects.x.shape[1]
    for s in range(len(rows.starts) - 1):
        own = slice(rows.starts[s], rows.starts[s + 1])
        stratum = data.take(np.unique(subjects.source[order[own]]))
        inner, pins, thinned = place_knots(stratum, None, max(0.75 / len(rows.columns), 0.05))
        knots = with_outer_knots(inner)
        raised, lowered, lower, upper, sizes = bound_columns(
            *_within(stratum, left[order[own]], right[order[own]]), knots, stratum.origin
        )
        for target, column in ((rows.lower_column, raised), (rows.upper_column, lowered)):
            target[own] = np.where(column < sum(sizes), n_columns + column, -1)
        rows.columns[s] = n_columns + np.cumsum([0, *sizes])
        layouts.append((stratum, knots, lower, upper, pins, thinned))
        n_columns += sum(sizes)

    generators = spawn_generators(settings.random_state)
    centre, root = (np.zeros(p), np.zeros((p, p))) if held else _pilot(generators[0], rows)
    chains = [
        partial(
            kernels.run_chain, rng, rows, root, _placing(rng, rows, shapes),
            centre + 1.5 * root @ rng.standard_normal(p), kernels.work_for(rows, n_columns),
        )
        for rng, shapes in zip(generators, START_SHAPES, strict=True)
    ]  # fmt: skip
    nanoseconds = 1000 + len(order) * (80 + p * (8 + p))
    values, diagnostics = run_chains(chains, p, n_columns, 0, nanoseconds, settings)

    baselines = []
    for (begin, _, end), (stratum, knots, lower, upper, pins, thinned) in zip(
        rows.columns, layouts, strict=True
    ):
        own_values = np.pad(values[:, p + begin : p + end], ((0, 0), (0, len(pins))))
        curve = add_curves(own_values, knots, lower, upper, pins, generators, settings)
        times = stratum.endpoints.times
        span = stratum.origin, times[0], times[-1]
        baselines.append(
            Draws(knots, own_values, lower, upper, curve, "probability", *span, thinned)
        )
    return Sampled(values[:, :p] @ subjects.unmix.T, baselines, diagnostics)


def _within(stratum: Observations, left: Array, right: Array) -> tuple[Array, Array]:
    """Rows on the stratum's own axis, which may start at 0 when another's does not."""
    return np.maximum(left, stratum.intervals.left.min()), right


def _arrange(left: Array, right: Array, strata: Array, x: Array) -> tuple[Rows, Array]:
    """The kernel's rows, without their columns, and which subject each is."""
    starts = np.r_[0, 1 + np.flatnonzero(np.diff(strata)), len(strata)]
    (first, after), n_cells = np.empty((2, len(x)), np.int32), 0
    for own in map(slice, starts[:-1], starts[1:]):
        begin, end, ends = innermost_cells(DistinctIntervals(left[own], right[own], left[own]))
        first[own], after[own] = n_cells + begin, n_cells + end
        n_cells += len(ends) + 1
    order = np.argsort(first, kind="stable")
    lower_column, upper_column = np.empty((2, len(x)), np.int32)
    rows = Rows(
        np.ascontiguousarray(x[order]), first[order], after[order], np.isinf(right[order]), starts,
        lower_column, upper_column, np.empty((len(starts) - 1, 3), np.int64),
    )  # fmt: skip
    return rows, order


def _placing(rng: Generator, rows: Rows, shapes: tuple[int, int]) -> Array:
    """Hazards in the order of one possible placing of the events."""
    place = rows.first + (rows.after - rows.first) * rng.beta(*shapes, len(rows.first))
    sizes, hazards = np.diff(rows.starts), np.empty(len(place))
    ranks = 1 + np.arange(len(place)) - np.repeat(rows.starts[:-1], sizes)
    hazards[np.argsort(place, kind="stable")] = -np.log1p(-ranks / np.repeat(sizes + 1, sizes))
    return hazards


def _pilot(rng: Generator, rows: Rows) -> tuple[Array, Array]:
    """Alternate sweeps and Newton steps. Gives beta, and the root of the proposal."""
    p, work, hazards = rows.x.shape[1], kernels.work_for(rows, 0), _placing(rng, rows, (1, 1))
    beta, slope, still, out = (
        np.zeros(p),
        np.empty(p),
        np.zeros((p, p)),
        np.empty((1, p), np.float32),
    )
    for _ in range(_PILOT_STEPS):
        kernels.run_chain(rng, rows, still, hazards, beta, work, 2, out)
        kernels.partial_likelihood(rows, work.rates[0], work, slope, True)
        information = work.matrices[0] + _RIDGE * np.eye(p)
        step = np.linalg.solve(information, slope - _RIDGE * beta)
        beta = beta + step / max(1.0, float(np.linalg.norm(step)))
    return beta, np.linalg.cholesky(np.linalg.inv(information))
