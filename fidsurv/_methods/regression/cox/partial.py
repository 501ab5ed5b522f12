"""Efron's partial likelihood, with Firth's penalty (Heinze and Schemper, 2001).

It is in NumPy alone, so that a first fit waits for no compiler.
"""

from typing import NamedTuple

import numpy as np

from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.newton import FAINT_RIDGE, Expansion, Likelihood
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox.risk_sums import BandedSums, RiskSums

# A term whose range is wider than this many times that within risk sets is constant in them.
_STEEPEST_TREND = 1e4


class Risk(NamedTuple):
    """Each row's `rates` and weighted `expected` events. Each step's `totals` of the rates at risk,
    and `means` of x under them. `value` is the log-likelihood, and `sums` suit these rates."""

    value: float
    rates: Array
    expected: Array
    totals: Array
    means: Array
    sums: RiskSums | BandedSums


class PartialLikelihood(Likelihood):
    """A point is the coefficients of `x`. `penalty` is the user's ridge."""

    ridge = FAINT_RIDGE

    def __init__(
        self, x: Array, data: Observations, sums: RiskSums, penalty: Array, firth: bool
    ) -> None:
        self.x = x
        self.sums = sums
        self._firth = firth
        self.events = data.weights * data.exact
        self.start = np.zeros(x.shape[1])
        self._columns = np.ascontiguousarray(x.T)
        # A long table is worked through in pieces, so that x is never copied whole.
        n_rows, n_terms = x.shape
        self._blocks_of_rows = blocks_of(n_rows, max(n_terms, 1))
        self._blocks_of_terms = blocks_of(n_terms, max(n_rows, 1))
        self.ranges = np.ptp(self._columns, axis=1)
        if data.entry is not None and self.events.any():
            # Rows are compared within risk sets, so a trend over time moves none against another.
            present = sums.while_at_risk(np.ones(len(sums.slots)))
            means = sums.while_at_risk(self.risk(self.start).means)
            within = x[present > 0] - means[present > 0] / present[present > 0, None]
            least = self.ranges / _STEEPEST_TREND
            self.ranges = np.clip(np.ptp(within, axis=0), least, self.ranges)
        self._observed = self._columns @ self.events
        self._penalty = penalty + self.ridge * np.eye(x.shape[1])

    def risk(self, beta: Array) -> Risk:
        """The sums that everything else is made from."""
        risk = self._risk_without_means(beta)
        means = np.empty((len(risk.totals), len(beta)), order="F")
        for terms in self._blocks_of_terms:
            means[:, terms] = risk.sums.at_risk(self.x[:, terms] * risk.rates[:, None])
        means /= risk.totals[:, None]
        return risk._replace(means=means)

    def _risk_without_means(self, beta: Array) -> Risk:
        linear = beta @ self._columns
        linear -= (linear.max() + linear.min()) / 2
        rates = np.exp(linear)
        sums = self.sums.for_rates(linear)
        weights = self.sums.weights
        totals = sums.at_risk(rates)
        value = self.events @ linear - weights @ np.log(totals)
        expected = rates * sums.while_at_risk(weights / totals)
        return Risk(value, rates, expected, totals, np.empty(0), sums)

    def _with_ridge(self, risk: Risk, beta: Array) -> tuple[float, Array]:
        """The value and the gradient, without Firth's penalty."""
        pull = self._penalty @ beta
        value = float(risk.value - pull @ beta / 2)
        return value, self._observed - self._columns @ risk.expected - pull

    def without_information(self, points: Array, members: Array) -> tuple[Array, Array]:
        each = [self._with_ridge(self._risk_without_means(beta), beta) for beta in points]
        return np.array([x[0] for x in each]), np.array([x[1] for x in each])

    def information(self, risk: Risk, factors: Array | None = None) -> Array:
        """The sum of the covariances of x at each step, perhaps times a factor for each."""
        weights = self.sums.weights
        expected = risk.expected
        if factors is not None:
            weights = weights * factors
            expected = risk.rates * risk.sums.while_at_risk(weights / risk.totals)
        information = -(risk.means.T * weights @ risk.means)
        for rows in self._blocks_of_rows:
            information += self._columns[:, rows] * expected[rows] @ self.x[rows]
        return information

    def expand(self, points: Array, members: Array) -> Expansion:
        """The information leaves out the curvature of Firth's penalty."""
        size, p = points.shape
        shapes = (), (p,), (p, p), (0, 0, p), (0, 0, 0)  # there are no strata's blocks
        out = Expansion(*(np.empty((size, *shape)) for shape in shapes))
        for k, beta in enumerate(points):
            risk = self.risk(beta)
            value, gradient = self._with_ridge(risk, beta)
            out.dense[k] = information = self.information(risk) + self._penalty
            if self._firth:
                sign, size_of = np.linalg.slogdet(information)
                value += size_of / 2 if sign > 0 else np.nan
                if sign > 0:
                    gradient += self._firth_slope(risk, information)
            out.value[k] = value
            out.gradient[k] = gradient
        return out

    def _firth_slope(self, risk: Risk, information: Array) -> Array:
        """Half the sum over the steps of E[(x - m)' V (x - m) (x - m)], with V the inverse
        information and m the mean, expanded into sums that cost no more than the information."""
        sums = self.sums
        means = risk.means
        inverse = np.linalg.inv(information)
        squares = np.empty(len(self.x))
        for rows in self._blocks_of_rows:
            columns = self._columns[:, rows]
            squares[rows] = np.einsum("ji,ji->i", inverse @ columns, columns)
        turned = (inverse @ means.T).T
        hazards = (sums.weights / risk.totals)[:, None]
        products = np.zeros(len(self.x))
        for terms in self._blocks_of_terms:
            mixed = risk.sums.while_at_risk(turned[:, terms] * hazards)
            products += np.einsum("ij,ij->i", mixed, self.x[:, terms])
        by_row = risk.expected * squares - 2 * risk.rates * products
        mean_squares = risk.sums.at_risk(risk.rates * squares) / risk.totals
        by_step = 2 * np.einsum("ij,ij->i", turned, means) - mean_squares
        return (self._columns @ by_row + (sums.weights * by_step) @ means) / 2

    def scores_by_row(self, beta: Array, factors: Array | None = None) -> Array:
        """Each row's part of the gradient, with its weight. Each slot may have a factor."""
        risk = self.risk(beta)
        sums = self.sums
        failed = self.events > 0
        factors = np.ones(len(sums.times)) if factors is None else factors
        hazards = factors[sums.slots] * sums.weights / risk.totals
        pulled = risk.sums.while_at_risk(risk.means * hazards[:, None])
        cumulative_hazards = risk.sums.while_at_risk(hazards)
        # A row's score is its Schoenfeld residual, if it failed, less what its risk sets expected.
        scores = risk.rates[:, None] * (pulled - cumulative_hazards[:, None] * self.x)
        event_weights = self.events[failed] * factors[sums.own]
        scores[failed] += event_weights[:, None] * self.schoenfeld(risk)
        return scores

    def schoenfeld(self, risk: Risk) -> Array:
        """Each event's x, less the mean among those at risk."""
        sums = self.sums
        means = sums.by_slot(risk.means * sums.weights[:, None]) / sums.deaths[:, None]
        return self.x[self.events > 0] - means[sums.own]
