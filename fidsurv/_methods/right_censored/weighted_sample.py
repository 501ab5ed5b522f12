"""The risk sets of a weighted or clustered sample, under a Bayesian bootstrap of its units.

In each draw a row weighs v: its weight times its unit's multiplier. One unseen extra subject is
always at risk. With equal weights and no clusters, that is the law of the plain sampler.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import at_risk_from, risk_sets
from fidsurv._core.data.units import Units
from fidsurv._core.runtime.multipliers import Multipliers
from fidsurv._core.runtime.types import Array

# It takes a sparse matrix of weights, as (cell, row), and gives its sums in a batch of draws.
AddUp = Callable[[Any], Array]


class WeightedSample:
    """Rows that are censored on one side, with their units and the law of the multipliers.

    `design_effect` multiplies the weight of the extra subject. Where this sample is one of several
    in a mean, only the draws marked in `has_extra_subject` hold that subject.
    """

    def __init__(
        self,
        data: Observations,
        units: Units,
        multipliers: Multipliers,
        design_effect: float,
        has_extra_subject: Array | None = None,
    ) -> None:
        self.data = data
        self.units = units
        self.multipliers = multipliers
        self.design_effect = design_effect
        self.has_extra_subject = has_extra_subject
        # The hazard of left-censored values runs down the axis.
        self.direction = -1.0 if data.censoring == "left" else 1.0

    def unweighted(self) -> Observations:
        """The subjects. They alone decide which times are tied, whatever the weights' scale."""
        return replace(self.data, weights=self.units.counts)

    def as_one_sample(self) -> Observations:
        """Rows whose risk sets are those of the draws, on average."""
        return self.data

    def remaining(self, times: Array) -> Callable[[AddUp], Array] | None:
        """The sums over any rows that stay at risk at these times, although they have left."""
        return None

    def rises(self, times: Array, events: Array) -> Array:
        """How much the estimate for the rows `events` rises up to each of these times."""
        risk = risk_sets(self.as_one_sample())
        rising = self.direction * risk.times
        places = rising.searchsorted(self.direction * self.data.exit_times[events])
        jumps = risk.jumps(np.bincount(places, self.data.weights[events], len(rising)))
        steps = np.minimum((self.direction * times).searchsorted(rising), len(times) - 1)
        return np.bincount(steps, jumps, len(times))


def weighted_sample(data: Observations, units: Units, events: Array) -> WeightedSample:
    """For one curve, of the rows that are its `events`."""
    effect = units.design_effect(data.weights, _martingale_residuals(data, events))
    return WeightedSample(data, units, units.multipliers(data.weights), effect)


def _martingale_residuals(data: Observations, events: Array) -> Array:
    """Each subject's event, less what Nelson and Aalen's hazard expects of it."""
    direction = -1.0 if data.censoring == "left" else 1.0
    risk = risk_sets(data)
    rising = direction * risk.times
    exits = rising.searchsorted(direction * data.exit_times)
    hazards = np.bincount(exits, data.weights * events, len(rising)) / risk.at_risk
    cumulative = np.r_[0, np.cumsum(hazards)]
    entries = rising.searchsorted(at_risk_from(data), side="right")
    return events - (cumulative[exits + 1] - cumulative[entries])


class DrawnRiskSets(NamedTuple):
    """Sums of v, as (step, draw). Those `staying` are at risk at a step, and do not fail at it.

    The extra subject has a `extra_weight` in each draw, and weighs `extra` with its multiplier.
    """

    of_interest: Array
    others: Array
    staying: Array
    extra_weight: Array
    extra: Array


class RandomRiskSets:
    """The risk sets at some of a sample's times. A step takes in the times since the step before.

    Attributes
    ----------
    weights : ndarray
        Of each row, as shares of the largest.
    step_of : ndarray
        The step at which each failing row fails.
    mean_deaths, mean_staying : ndarray
        The sums of the weights at each step, without multipliers.
    """

    def __init__(self, sample: WeightedSample, times: Array, of_interest: Array) -> None:
        data = sample.data
        self._sample = sample
        self._n_steps = len(times)
        self._largest = data.weights.max()
        self.weights = data.weights / self._largest

        rising = sample.direction * times
        exits = sample.direction * data.exit_times
        self.step_of = rising.searchsorted(exits)
        ends = np.where(data.exact, self.step_of, rising.searchsorted(exits, side="right"))
        outcomes = np.where(data.exact, np.where(of_interest, 1, 2), 0)
        self._leaving = self._by_cell(outcomes * (len(times) + 1) + ends, 3, data.weights > 0)
        starts = rising.searchsorted(at_risk_from(data), side="right")
        self._entering = self._by_cell(starts, 1, starts > 0)
        self._remaining = sample.remaining(times)

        # Rounding must not leave a little weight where nobody is.
        present = np.bincount(starts, minlength=len(times) + 1)
        present -= np.bincount(ends, minlength=len(times) + 1)
        self._is_occupied = np.cumsum(present)[:-1] > 0

        ones = np.ones((len(self.weights), 1))
        mine, others, staying = (x[:, 0] for x in self._sums(lambda matrix: matrix @ ones))
        self.mean_deaths = mine + others
        self._run_factors = self._factors_for_runs(rising, self.mean_deaths, staying)
        self.mean_staying = staying * self._run_factors

        each = self.weights / sample.units.counts
        order = np.argsort(each)
        self._subject_weights = each[order]
        self._cumulative_shares = np.cumsum(self.weights[order]) / self.weights.sum()

    def _by_cell(self, cells: Array, n_blocks: int, chosen: Array) -> Any:
        rows = np.flatnonzero(chosen)
        shape = n_blocks * (self._n_steps + 1), len(cells)
        return sparse.csr_array((self.weights[rows], (cells[rows], rows)), shape)

    def _sums(self, add_up: AddUp) -> tuple[Array, Array, Array]:
        """The failures of interest, the other failures, and those who stay."""
        leaving = add_up(self._leaving).reshape(3, self._n_steps + 1, -1)
        changes = leaving.sum(axis=0)
        if self._entering.nnz:
            changes -= add_up(self._entering)
        staying = np.cumsum(changes[:0:-1], axis=0)[::-1]
        staying = np.maximum(staying, 0) * self._is_occupied[:, None]
        if self._remaining is not None:
            staying += self._remaining(add_up) / self._largest
        return leaving[1, :-1], leaving[2, :-1], staying

    def _factors_for_runs(self, rising: Array, deaths: Array, staying: Array) -> Array:
        """Scale those who stay, so that a step of several times has Kaplan and Meier's factor."""
        risk = risk_sets(self._sample.as_one_sample())
        steps = np.minimum(
            rising.searchsorted(self._sample.direction * risk.times), len(rising) - 1
        )
        with np.errstate(divide="ignore"):
            hazards = -np.log1p(-np.minimum(risk.deaths / risk.at_risk, 1))
        odds = np.expm1(np.bincount(steps, hazards, len(rising)))
        is_run = (np.bincount(steps, minlength=len(rising)) > 1) & (odds > 0) & (staying > 0)
        factors = np.ones(len(rising))
        factors[is_run] = deaths[is_run] / odds[is_run] / staying[is_run]
        return factors

    def draw(self, rng: Generator, draws: range) -> DrawnRiskSets:
        """The extra subject weighs as a subject drawn by weight, times the design effect."""
        sample = self._sample

        def add_up(matrix: Any) -> Array:
            return sample.multipliers.sums(matrix, sample.units.numbers, draws)

        mine, others, staying = self._sums(add_up)
        staying *= self._run_factors[:, None]
        places = self._cumulative_shares[:-1].searchsorted(rng.random(len(draws)))
        extra_weight = self._subject_weights[places] * sample.design_effect
        if sample.has_extra_subject is not None:
            extra_weight *= sample.has_extra_subject[draws.start : draws.stop]
        extra = extra_weight * rng.standard_exponential(len(draws))
        return DrawnRiskSets(mine, others, staying, extra_weight, extra)
