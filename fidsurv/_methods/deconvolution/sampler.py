"""Fiducial draws of the distribution of rates behind counts (Cui and Hannig, 2024).

Two samplers have the law of the paper's O(n^2) algorithm. That by units, in `kernels`, takes ever
smaller steps as units are added. That by `atoms` costs atoms times distinct units. A fixed estimate
of their cost chooses between them, so a seed fixes the result.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.interpolation import add_curves, with_outer_knots
from fidsurv._core.curves.taut_string import ARCSINE, FREE, ON_FLOOR
from fidsurv._core.runtime.chains import Chain, run_chains
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.seeds import Settings, spawn_generators
from fidsurv._core.runtime.types import Array
from fidsurv._methods.deconvolution import atom_kernels, atoms, kernels
from fidsurv._methods.deconvolution.data import Counts
from fidsurv._methods.deconvolution.pooling import pool_types
from fidsurv._methods.deconvolution.rate_grid import extremes, place_knots, pooled_quantiles
from fidsurv._methods.deconvolution.rate_tables import RateTables, to_working_scale

# Both are measured: one unit's update, and the sweeps that a chain of atoms needs for a draw.
_UNIT_NANOSECONDS = 250
_ATOM_SWEEPS = 1.3
_MOST_TYPES = 50_000


def sample_rates(
    data: Counts, tables: RateTables, grid: Array, settings: Settings, method: str
) -> tuple[Draws, Diagnostics]:
    """Run the chains, half from spread-out starts and half from pooled ones, then interpolate."""
    inner = place_knots(data, tables, grid)
    knots = with_outer_knots(inner)
    generators = spawn_generators(settings.random_state)
    chains, nanoseconds = _cheaper_chains(data, tables, knots, generators)
    sizes = len(knots), len(knots), len(inner)
    values, diagnostics = run_chains(chains, *sizes, nanoseconds, settings)

    lower = np.arange(len(knots))
    upper = len(knots) + np.arange(len(knots))
    upper[0] = lower[0]  # no rate is negative
    pins = np.full(len(inner), FREE)
    pins[[0, -1]] = ARCSINE
    if data.family == "binomial":
        lower[-2:] = upper[-1]  # and none is above 1
        pins[-2:] = ARCSINE, ON_FLOOR
    curve = add_curves(values, knots, lower, upper, pins, generators, settings)
    draws = Draws(knots, values, lower, upper, curve, "probability", 0.0, 0.0, inner[-1])
    return replace(draws, centre=centre_for(method)), diagnostics


def _cheaper_chains(
    data: Counts, tables: RateTables, knots: Array, generators: list[Generator]
) -> tuple[list[Chain], float]:
    """Chains of atoms or of units, whichever should finish first, and the time of their sweep."""
    starts = [(rng, k % 2 == 1) for k, rng in enumerate(generators)]
    n = data.units.weights.sum()
    units = pool_types(data.units, data.family)
    if len(units.counts) <= _MOST_TYPES:
        types, held = atoms.make_types(units, data.family, knots)
        # A chain of units needs more sweeps, the more units each atom stands for.
        sweeps = n / (1 + held.sum())
        if _ATOM_SWEEPS * atoms.sweep_nanoseconds(types) < sweeps * _UNIT_NANOSECONDS * n:
            states = [(rng, atoms.starting_atoms(rng, types, held, x)) for rng, x in starts]
            chains: list[Chain] = [
                partial(atoms.run_chain, rng, types, state, atom_kernels.work_for(types))
                for rng, state in states
            ]
            return chains, atoms.sweep_nanoseconds(types)
    model = make_model(data, tables, knots)
    chains = [
        partial(kernels.run_chain, rng, model, *starting_point(rng, data, model, pooled))
        for rng, pooled in starts
    ]
    return chains, 500 + _UNIT_NANOSECONDS * n


def centre_for(method: str) -> tuple[str, ...]:
    """The kinds of draw whose pooled median is the estimate."""
    return ("interpolated",) if method == "interpolated" else ("lower", "upper")


def make_model(data: Counts, tables: RateTables, knots: Array) -> kernels.Model:
    """Expand the weights, and lay out the buckets."""
    weights = data.units.weights
    unit = np.repeat(np.arange(len(weights)), weights.astype(int))
    breaks = pooled_quantiles(tables, weights, np.linspace(0, 1, kernels.N_BREAKS))
    breaks[[0, -1]] = extremes(tables, 0)
    size = 3 + len(unit) // 2
    positions = _positions(breaks, size, to_working_scale(data.family, knots))
    positions[-1] = size - 0.5
    table, rows, offset = tables
    return kernels.Model(table, rows[unit], offset[unit], breaks, size, positions)


def _positions(breaks: Array, size: int, values: Array) -> Array:
    return np.interp(values, breaks, np.linspace(1, size - 1, len(breaks)), 0.5, size - 0.5)


def starting_point(
    rng: Generator, data: Counts, model: kernels.Model, pooled: bool
) -> tuple[Array, Array]:
    """Keys and w: from independent scores, or with every unit as near the pooled rate as it can."""
    n = len(model.rows)
    size = model.n_buckets
    keys = np.empty((n, 2))
    if pooled:
        counts, sizes, weights = data.units
        rate = (counts * weights).sum() / (sizes * weights).sum()
        law = stats.binom(sizes, rate) if data.family == "binomial" else stats.poisson(sizes * rate)
        above = np.repeat(law.sf(counts), weights.astype(int))
        from_here = np.repeat(law.sf(counts - 1), weights.astype(int))
        # Any uniform value between those two tails gives the unit's count at that rate.
        uniforms = above + rng.random(n) * (from_here - above)
        scores = special.ndtri(np.clip(uniforms, 0, 1))
        # Units that cannot reach the rate would otherwise tie at the edge of the table.
        edge = kernels.MAX_SCORE - 1 - rng.random(n)
        kernels.place_units(model, np.clip(scores, -edge, edge), keys)
        working_rate = to_working_scale(data.family, np.array([rate]))
        target = _positions(model.breaks, size, working_rate)
        place = np.clip(target, size - keys[:, 1], keys[:, 0])
    else:
        kernels.place_units(model, rng.standard_normal(n), keys)
        place = keys[:, 0] - rng.random(n) * (keys.sum(axis=1) - size)
    w = np.empty(n)
    order = np.lexsort((rng.random(n), place))
    w[order] = np.arange(1, n + 1) / (n + 1)
    return keys, w
