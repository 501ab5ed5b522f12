"""Draws of a Cox curve that is averaged over a population.

Within a stratum, the mean of F is a smooth function of the baseline's log H. Each draw's log rates
are binned on a grid, and that function is tabulated on it, so the cost is not rows times times.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fidsurv._core.classical.npmle import Steps
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.frames import members_of
from fidsurv._core.runtime.convergence import Diagnostics, worst_of
from fidsurv._core.runtime.jit import kernel
from fidsurv._core.runtime.threads import Progress, map_on_threads
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox.hazards import PredictedModel
from fidsurv._methods.regression.cox.mixture import MeanOfCurves, StrataInMean
from fidsurv._methods.regression.cox.model import CoxModel
from fidsurv._methods.regression.cox.sampler import BaselineDraws
from fidsurv._methods.regression.model import Cases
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
# A block has at most 200 draws, and about two million weights.
_FEWEST_ROWS, _ROWS_PER_VALUE = 1000, 10


class Averaged(NamedTuple):
    """A population's mean curve: its draws of F, and for exact times the mean prediction."""

    strata: StrataInMean
    draws: Draws
    estimate: Steps | None
    diagnostics: Diagnostics


def standardized_curve(model: CoxModel, mean: Averaged, covariates: str) -> PredictedModel:
    """The mean as a survival curve."""
    strata, draws, estimate, diagnostics = mean
    return PredictedModel(
        strata.data,
        model.method,
        draws if estimate is None else _as_hazards(draws),
        diagnostics,
        covariates=covariates,
        source=model.source(),
        mixes_strata=len(strata.strata) > 1,
        steps=None if estimate is None else list(estimate),
        extra_weight=model.extra_weight(strata.strata),
        pairing=model.pairing(strata.strata),
    )


def average(population: Population, each: list[Cases]) -> Iterator[Averaged]:
    """The population's mean curve under each set of cases. The sets have the same strata.

    One stratum's baseline is held at a time, and serves every set.
    """
    model = population.model
    weights = population.mean_weights()
    strata = StrataInMean(model, model.data, each[0].strata, weights)
    is_exact = model.data.censoring == "right"
    estimates = [_mean_prediction(model, x, weights, strata) if is_exact else None for x in each]
    means = [MeanOfCurves(strata, model.n_samples, estimate) for estimate in estimates]
    diagnostics = []
    with Progress(model.progress, "strata", len(strata.strata)) as progress:
        for stratum, rows in zip(strata.strata, members_of(each[0].strata), strict=True):
            baseline = strata.baseline_of(model, stratum)
            drawn = population.drawn_weights(rows)
            own = [cases.take(rows) for cases in each]
            parts, totals = _average_stratum(model, baseline, own, weights[rows], drawn)
            for mean, part in zip(means, parts, strict=True):
                mean.add(part, totals)
            diagnostics.append(baseline.diagnostics)
            progress.advance(1)
    # Each running sum is let go as soon as its draws are made.
    for estimate in estimates:
        yield Averaged(strata, means.pop(0).draws(), estimate, worst_of(diagnostics))


def blocks_for_weights(n_samples: int, n_rows: int) -> list[slice]:
    """The draws, cut so that a block's weights of so many rows are small in memory."""
    return blocks_of(n_samples, max(n_rows // _ROWS_PER_VALUE, _FEWEST_ROWS))


def _average_stratum(
    model: CoxModel,
    baseline: BaselineDraws,
    each: list[Cases],
    weights: Array,
    drawn_weights: Callable[[slice], Array],
) -> tuple[list[Draws], Array]:
    """For each set of one stratum's rows, the draws of their mean F. And their weight in each."""
    centred = [(cases.x - model.means()[cases.strata[0]]).T for cases in each]
    betas = model.coefficient_draws()
    # Without this, the mean of many terms' draws would lie above the mean prediction.
    inflations = [model.inflation(cases, weights) for cases in each]
    values = [np.empty_like(baseline.logs) for _ in each]
    totals = np.empty(model.n_samples)

    def fill(block: slice) -> None:
        drawn = drawn_weights(block)
        totals[block] = drawn.sum(axis=1)
        log_rates = np.empty(drawn.shape)
        for x, inflation, out in zip(centred, inflations, values, strict=True):
            np.matmul(betas[block], x, out=log_rates)
            log_rates -= inflation
            failed = mean_failed(baseline.logs[block], log_rates, drawn)
            out[block] = np.where(failed > 1 - _LEAST_SURVIVAL, 1, failed)

    blocks = blocks_for_weights(model.n_samples, len(weights))
    map_on_threads(fill, blocks, model.n_jobs, model.progress, "averages")
    return [replace(baseline.draws, values=x, scale="probability") for x in values], totals


def _mean_prediction(model: CoxModel, cases: Cases, weights: Array, strata: StrataInMean) -> Steps:
    """The plain estimate of F: the mean of the rows' predictions, from the common start on."""
    times = np.unique(strata.data.lower[strata.data.exact])
    rises = np.zeros(len(times))
    log_rates = np.log(model.rates(cases))
    for stratum, rows in zip(strata.strata, members_of(cases.strata), strict=True):
        fitted = model.data.take(model.members()[stratum])
        events = np.unique(fitted.lower[fitted.exact & (fitted.lower > strata.start)])
        if len(events) == 0:
            continue
        hazards = model.baseline().between(stratum, np.array([strata.start]), events)
        with np.errstate(divide="ignore"):
            failed = mean_failed(np.log(hazards)[None], log_rates[None, rows], weights[None, rows])
        share = weights[rows].sum() / weights.sum()
        own_rises = np.maximum(np.diff(failed[0], prepend=0), 0)
        rises[times.searchsorted(events)] += share * own_rises
    return Steps(times, np.minimum(np.r_[0, np.cumsum(rises)], 1))


def _as_hazards(draws: Draws) -> Draws:
    """On this scale a curve of exact times is interpolated, and conditioned."""
    with np.errstate(divide="ignore"):
        hazards = np.minimum(-np.log1p(-draws.values), _LARGEST_LOG_HAZARD)
    return replace(draws, values=hazards, scale="hazard")


def mean_failed(log_hazards: Array, log_rates: Array, weights: Array) -> Array:
    """The weighted mean over rows of 1 - exp(-H rate). Each array has a row for each draw."""
    rate_nodes, masses = _binned(log_rates, weights)
    masses /= masses.sum(axis=1, keepdims=True)

    # The log hazards share that grid, so a sum of two nodes indexes one table of 1 - exp(-exp(x)).
    hazard_nodes, left, right_share = _on_grid(log_hazards)
    means = []
    for block in blocks_of(len(hazard_nodes), len(rate_nodes)):
        sums = rate_nodes[:, None] + (hazard_nodes[block] - _FIRST_NODE)
        means.append(masses @ _FAILED.take(sums, mode="clip"))
    at_nodes = np.hstack(means).ravel()

    below = at_nodes[left]
    above = at_nodes[left + 1]
    return below + right_share * (above - below)


def _binned(log_rates: Array, weights: Array) -> tuple[Array, Array]:
    """The nodes in use, and their weights as (draw, node).

    Each row's weight is split between the two nodes that lie around its log rate.
    """
    ends = np.clip([log_rates.min(), log_rates.max()], -_LARGEST_LOG_RATE, _LARGEST_LOG_RATE)
    first, last = np.floor(ends * _NODES_PER_UNIT).astype(int)
    masses = np.zeros((len(weights), last - first + 2))
    _add_to_nodes(np.ascontiguousarray(log_rates), np.ascontiguousarray(weights), first, masses)
    used = np.flatnonzero(masses.any(axis=0))
    return used + first, masses[:, used]


@kernel
def _add_to_nodes(log_rates: Array, weights: Array, first: int, masses: Array) -> None:
    for draw in range(len(masses)):
        for row in range(log_rates.shape[1]):
            log_rate = min(max(log_rates[draw, row], -_LARGEST_LOG_RATE), _LARGEST_LOG_RATE)
            place = log_rate * _NODES_PER_UNIT - first
            below = min(max(int(place), 0), masses.shape[1] - 2)
            to_right = (place - below) * weights[draw, row]
            masses[draw, below] += weights[draw, row] - to_right
            masses[draw, below + 1] += to_right


def _on_grid(logs: Array) -> tuple[Array, Array, Array]:
    """The nodes in use; for each value, the one below it in a flat (draw, node) table; and how far
    it is from there to the next."""
    places = np.clip(logs, -_LARGEST_LOG_HAZARD, _LARGEST_LOG_HAZARD).astype(float)
    places *= _NODES_PER_UNIT
    lowest = int(np.floor(places.min()))
    places -= lowest
    below = places.astype(np.intp)
    used = np.zeros(below.max() + 2, bool)
    used[below] = True
    used[1:] |= used[:-1].copy()
    nodes = np.flatnonzero(used)
    left = (np.cumsum(used) - 1)[below] + len(nodes) * np.arange(len(logs))[:, None]
    return nodes + lowest, left, places - below
