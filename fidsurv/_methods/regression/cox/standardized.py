"""Draws of a Cox curve that is averaged over a population.

Within a stratum, the mean of F is a smooth function of the baseline's log H. Each draw's log rates
are binned on a grid, and that function is tabulated on it, so the cost is not rows times times.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from fidsurv._core.curves.draws import Draws, side_by_side
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.frames import members_of
from fidsurv._core.runtime.convergence import worst_of
from fidsurv._core.runtime.threads import map_on_threads
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox.hazards import PredictedModel
from fidsurv._methods.regression.cox.model import CoxModel
from fidsurv._methods.regression.population import Population

# Binning and interpolating at this many nodes to a unit of log H moves F by under 1e-4.
_NODES_PER_UNIT = 32
# F at each node of log H from the first on. It is 0 below them, and 1 above.
_FIRST_NODE, _LAST_NODE = -45 * _NODES_PER_UNIT, 4 * _NODES_PER_UNIT
_FAILED = np.r_[0, -np.expm1(-np.exp(np.arange(_FIRST_NODE + 1, _LAST_NODE) / _NODES_PER_UNIT))]
# The baseline's bound is the wider, so that a hazard of 0 or infinity stays so at any rate.
_LARGEST_LOG_RATE, _LARGEST_LOG_HAZARD = 600, 700
# Less survival than this is the rounding error of a sum of weights.
_LEAST_SURVIVAL = 1e-12
_MOST_KNOTS = 2000


def standardized_curve(population: Population, value: object, covariates: str) -> PredictedModel:
    """The population's curve, with its covariate at `value`."""
    model = cast(CoxModel, population.model)
    cases, betas = population.cases(value), model.coefficient_draws()
    members, strata = members_of(cases.strata), np.unique(cases.strata).tolist()
    data, baselines = zip(*map(model.baseline_draws, strata), strict=True)
    centred = [(cases.x[own] - model.means()[s]).T for s, own in zip(strata, members, strict=True)]
    parts = [replace(x.draws, values=np.empty_like(x.logs)) for x in baselines]
    shares = np.empty((len(strata), len(betas)))

    def average(block: slice) -> None:
        weights = population.weights(block)
        for k, (own, part) in enumerate(zip(members, parts, strict=True)):
            inside = weights if len(members) == 1 else weights[:, own]
            shares[k, block] = inside.sum(axis=1)
            failed = mean_failed(baselines[k].logs[block], betas[block] @ centred[k], inside)
            part.values[block] = _on_scale(failed, part.scale)

    map_on_threads(average, population.blocks(), model.n_jobs, model.progress, "averages")
    is_mixture = len(parts) > 1
    return PredictedModel(
        model.data.take(np.isin(model.strata, strata)) if is_mixture else data[0],
        model.method,
        _mixture(parts, shares) if is_mixture else parts[0],
        worst_of([x.diagnostics for x in baselines]),
        covariates=covariates,
        source=model.source(),
        mixes_strata=is_mixture,
        pairing=model.pairing(strata),
    )


def mean_failed(log_hazards: Array, log_rates: Array, weights: Array) -> Array:
    """The weighted mean over rows of 1 - exp(-H rate). Each array has a row for each draw."""
    rates, left, share = _on_grid(log_rates, _LARGEST_LOG_RATE)
    size, share = len(weights) * len(rates), share * weights
    masses = np.bincount(left.ravel(), (weights - share).ravel(), size)
    masses[1:] += np.bincount(left.ravel(), share.ravel(), size)[:-1]
    masses = masses.reshape(len(weights), -1) / weights.sum(axis=1, keepdims=True)
    hazards, left, share = _on_grid(log_hazards, _LARGEST_LOG_HAZARD)
    blocks = (hazards[block] - _FIRST_NODE for block in blocks_of(len(hazards), len(rates)))
    table = np.hstack(
        [masses @ _FAILED.take(rates[:, None] + x, mode="clip") for x in blocks]
    ).ravel()
    below = table[left]
    return below + share * (table[left + 1] - below)


def _on_grid(logs: Array, largest: int) -> tuple[Array, Array, Array]:
    """The nodes in use; for each value, the one below it in a flat (draw, node) table; and how far
    it is from there to the next."""
    places = np.clip(logs, -largest, largest).astype(float, copy=False) * _NODES_PER_UNIT
    lowest = int(np.floor(places.min()))
    places -= lowest
    below = places.astype(np.intp)
    used = np.zeros(below.max() + 2, bool)
    used[below] = True
    used[1:] |= used[:-1].copy()
    nodes = np.flatnonzero(used)
    left = (np.cumsum(used) - 1)[below] + len(nodes) * np.arange(len(logs))[:, None]
    return nodes + lowest, left, places - below


def _on_scale(failed: Array, scale: str) -> Array:
    failed = np.where(failed > 1 - _LEAST_SURVIVAL, 1, failed)
    if scale != "hazard":
        return failed
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-failed), _LARGEST_LOG_HAZARD)


def shared_follow_up(parts: list[Draws]) -> tuple[float, float]:
    """The times between which every stratum was watched."""
    first, last = max(x.first for x in parts), min(x.last for x in parts)
    if first > last:
        raise ValueError(
            "The strata share no follow-up, so their curves cannot be averaged. Give over= the "
            "rows of strata that do."
        )
    return first, last


def _mixture(parts: list[Draws], shares: Array) -> Draws:
    """The strata's curves in these shares, as (stratum, draw). Follow-up is what all have."""
    first, last = shared_follow_up(parts)
    every = np.unique(np.concatenate([x.knots for x in parts]))
    knots = np.union1d(every[:: 1 + len(every) // _MOST_KNOTS], [first, last, every[-1]])
    scale = "hazard" if all(x.scale == "hazard" for x in parts) else "probability"
    values = np.empty((shares.shape[1], 3, len(knots)), np.float32)
    for k, kind in enumerate(("lower", "upper", "interpolated")):
        for block in blocks_of(len(knots), shares.shape[1]):
            each = (x.at(knots[block], kind) * w for x, w in zip(parts, shares, strict=True))
            values[:, k, block] = _on_scale(sum(each, np.zeros(1)), scale).T
    thinned = len(knots) < len(every) or any(x.thinned for x in parts)
    origin = min(x.origin for x in parts)
    return Draws(*side_by_side(knots, values), scale, origin, first, last, thinned)
