"""Kaplan and Meier's, and Aalen and Johansen's, estimates with their standard errors.

A plain Kaplan-Meier curve has Greenwood's variance. An incidence, and any curve with sampling
weights or clusters, has the infinitesimal jackknife's: the sum of the units' squared influences.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import at_risk_from, risk_sets
from fidsurv._core.data.units import Units
from fidsurv._core.runtime.types import Array


class LinearEstimate(NamedTuple):
    """`influences` is by the number of the unit. Only a sample with units has them."""

    value: float
    variance: float
    influences: Array | None


class ProductLimit:
    """The risk of the events `of_interest`, or else of any. Left-censored rows run down the axis.

    Attributes
    ----------
    times, risks : ndarray
        Each time at which a row leaves, and the risk from then on.
    """

    def __init__(self, data: Observations, of_interest: Array | None, units: Units | None) -> None:
        self._data = data
        self._units = units
        self._has_greenwood = of_interest is None and units is None
        self._is_mine = data.exact if of_interest is None else of_interest
        self._sets = risk_sets(data)
        self.times = self._sets.times

        direction = -1.0 if data.censoring == "left" else 1.0
        rising = direction * self.times
        self._exits = rising.searchsorted(direction * data.exit_times)
        self._entries = rising.searchsorted(at_risk_from(data), side="right")
        mine = np.bincount(self._exits, data.weights * self._is_mine, len(rising))
        self._hazards = np.minimum(self._sets.deaths / self._sets.at_risk, 1)
        self._own_hazards = mine / self._sets.at_risk
        free_after = np.cumprod(1 - self._hazards)
        self._free = np.r_[1, free_after[:-1]]
        if of_interest is None:
            self.risks = 1 - free_after
        else:
            self.risks = np.minimum(np.cumsum(self._free * self._own_hazards), 1)

        # Where all who are at risk fail, no weight can change that.
        spared = 1 - self._hazards
        self._inverse_spared = np.divide(1, spared, out=np.zeros(len(spared)), where=spared > 1e-12)

    def variances(self) -> Array:
        """Of the risk from each time on."""
        if self._has_greenwood:
            return (1 - self.risks) ** 2 * np.cumsum(self._greenwood_terms())
        # Only an event changes the variance, and rounding must not say otherwise.
        has_event = self._sets.deaths > 0
        at_events = np.r_[0, self._jackknife_variances()[has_event]]
        at_events[1:][self.risks[has_event] >= 1 - 1e-12] = 0
        return at_events[np.cumsum(has_event)]

    def weighted_sum(self, coefficients: Array) -> LinearEstimate:
        """Of the risks at the times. A value at one time is such a sum, and so is an area."""
        value = float(coefficients @ self.risks)
        if self._has_greenwood:
            later_areas = _sums_from(coefficients * (1 - self.risks))
            return LinearEstimate(value, float(later_areas**2 @ self._greenwood_terms()), None)
        later_coefficients = _sums_from(coefficients)
        later_risks = _sums_from(coefficients * self.risks) - self.risks * later_coefficients
        by_row = self._influences(
            self._free * later_coefficients, -later_risks * self._inverse_spared
        )
        by_unit = np.bincount(self._unit_numbers(), self._row_weights() * by_row)
        influences = None if self._units is None else by_unit
        return LinearEstimate(value, float(by_unit @ by_unit), influences)

    def _greenwood_terms(self) -> Array:
        return self._hazards * self._inverse_spared / self._sets.at_risk

    def _unit_numbers(self) -> Array:
        return np.arange(len(self._exits)) if self._units is None else self._units.numbers

    def _row_weights(self) -> Array:
        """Without units a weight counts independent subjects, whose squared influences add up."""
        return np.sqrt(self._data.weights) if self._units is None else self._data.weights

    def _expected(self, by_own: Array, by_any: Array) -> Array:
        """The running sum of what being at risk takes from an influence, with a 0 first.

        The arguments are the estimate's slopes in each time's hazard of the cause, and of any.
        """
        terms = (by_own * self._own_hazards + by_any * self._hazards) / self._sets.at_risk
        return np.r_[0, np.cumsum(terms)]

    def _influences(self, by_own: Array, by_any: Array) -> Array:
        """The slope of an estimate in each row's weight. See `_expected`."""
        exits = self._exits
        observed = self._is_mine * by_own[exits] + self._data.exact * by_any[exits]
        expected = self._expected(by_own, by_any)
        return observed / self._sets.at_risk[exits] - expected[exits + 1] + expected[self._entries]

    def _jackknife_variances(self) -> Array:
        """At all times at once, without a table of units by times.

        A unit's influence at t is a + b F(t) + c g(t), where g is the same for all, and a, b and c
        change only when one of its rows enters or leaves. So the sum of squares is a quadratic form
        whose matrix is a running sum.
        """
        none = np.zeros(len(self.times))
        constant = self._free, self.risks * self._inverse_spared
        by_risk = none, -self._inverse_spared
        expected_constant = self._expected(*constant)
        expected_by_risk = self._expected(*by_risk)
        common = -expected_constant[1:] - self.risks * expected_by_risk[1:]

        ones = np.ones(len(self._exits))
        on_entering = np.c_[expected_constant[self._entries], expected_by_risk[self._entries], ones]
        after_leaving = np.c_[self._influences(*constant), self._influences(*by_risk), 0 * ones]
        weights = self._row_weights()[:, None]
        changes = np.r_[weights * on_entering, weights * (after_leaving - on_entering)]
        places = np.r_[self._entries, self._exits]
        units = np.tile(self._unit_numbers(), 2)

        order = np.argsort(places, kind="stable")
        after = pd.DataFrame(changes[order]).groupby(units[order]).cumsum().to_numpy()
        before = after - changes[order]
        functions = np.ones(len(self.times)), self.risks, common
        variances = np.zeros(len(self.times))
        for i, j in np.ndindex(3, 3):
            rises = after[:, i] * after[:, j] - before[:, i] * before[:, j]
            sums = np.cumsum(np.bincount(places[order], rises, len(self.times)))
            variances += functions[i] * functions[j] * sums
        return np.maximum(variances, 0)


def _sums_from(values: Array) -> Array:
    """The sum of each value and those after it."""
    return np.cumsum(values[::-1])[::-1]
