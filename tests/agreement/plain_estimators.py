"""Textbook estimators, written apart from the library and importing nothing of it.

Most are functions of the rows' weights. `redraw` multiplies each independent unit's weight by an
exponential value, which gives standard errors under weights, clusters, strata and entry alike.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

N_REDRAWS = 400


class Redrawn(NamedTuple):
    """An estimate, and its values under redrawn weights along the first axis of `redraws`."""

    value: np.ndarray
    redraws: np.ndarray

    @property
    def error(self):
        return self.redraws.std(axis=0, ddof=1)

    def then(self, function):
        """The same for a function of the estimate."""
        return Redrawn(function(self.value), np.array([function(x) for x in self.redraws]))


def redraw(estimator, weights, units, rng):
    """`estimator(weights)` gives a dict of estimates. `units` numbers each row's unit from 0."""
    values = estimator(weights)
    redraws = []
    for _ in range(N_REDRAWS):
        multipliers = rng.exponential(size=units.max() + 1)
        redraws.append(estimator(weights * multipliers[units]))
    return {name: Redrawn(values[name], np.array([x[name] for x in redraws])) for name in values}


def ratio(top, bottom):
    """It is 0 where nobody is at risk."""
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 1e-9)


def running_total(values):
    """Element k is the sum of the first k values."""
    return np.concatenate([[0], np.cumsum(values)])


class EventTable:
    """One line for each stratum's each event time. A row is at risk in (entry, time]."""

    def __init__(self, entry, time, event, stratum=0):
        self._axis = np.unique(time[event])
        self._stride = len(self._axis) + 1
        self._keys = np.unique(self._key(time, stratum)[event])
        self.times = self._axis[self._keys % self._stride - 1]
        self.strata = self._keys // self._stride
        self.event = event
        self.joins = self.lines_up_to(entry, stratum)
        self.leaves = self.lines_up_to(time, stratum)
        self.event_lines = self.leaves[event] - 1

    def _key(self, time, stratum):
        return stratum * self._stride + np.searchsorted(self._axis, time, "right")

    def lines_up_to(self, time, stratum=0):
        """The number of lines of earlier strata, and of this one up to the time."""
        return np.searchsorted(self._keys, self._key(time, stratum), "right")

    def total_from(self, lines, values):
        """At each line, the sum of the values that count from some line on."""
        return np.bincount(lines, values, len(self.times) + 1).cumsum()[:-1]

    def at_risk(self, values):
        return self.total_from(self.joins, values) - self.total_from(self.leaves, values)

    def failing(self, values):
        return np.bincount(self.event_lines, values[self.event], len(self.times))

    def hazard(self, weights):
        return ratio(self.failing(weights), self.at_risk(weights))


def kaplan_meier(table, weights, start=0):
    """Survival from `start`. Element k is its value after k lines of the table."""
    hazard = table.hazard(weights) * (table.times > start)
    return np.concatenate([[1], np.cumprod(1 - hazard)])


def aalen_johansen(table, weights, is_cause):
    """One cause's cumulative incidence, laid out like `kaplan_meier`."""
    free_before = kaplan_meier(table, weights)[:-1]
    hazard = ratio(table.failing(weights * is_cause), table.at_risk(weights))
    return running_total(free_before * hazard)


def area_under(table, curve, end):
    edges = np.concatenate([[0], table.times, [np.inf]])
    return curve @ np.diff(np.minimum(edges, end))


def rank_score(table, weights, in_group, early=False):
    """A group's observed less expected events. With `early`, times weigh as pooled survival."""
    expected = table.at_risk(weights * in_group) * table.hazard(weights)
    excess = table.failing(weights * in_group) - expected
    return excess @ kaplan_meier(table, weights)[:-1] if early else excess.sum()


class CoxModel:
    """Cox's model, with Efron's rule for ties."""

    def __init__(self, x, table, weights):
        self.x = x
        self.table = table
        lines = table.event_lines
        self._n_tied = np.bincount(lines)[lines]
        place_among_tied = stats.rankdata(lines, "ordinal") - stats.rankdata(lines, "min")
        self._share_gone = place_among_tied / self._n_tied

        self.coefficients = np.zeros(x.shape[1])
        for _ in range(50):
            slopes = optimize.approx_fprime(self.coefficients, self.score, 1e-6, weights)
            self._inverse_information = np.linalg.inv(-np.atleast_2d(slopes))
            step = self._inverse_information @ self.score(self.coefficients, weights)
            self.coefficients = self.coefficients + np.clip(step, -1, 1)
            if np.abs(step).max() < 1e-7:
                return
        raise ArithmeticError("The plain Cox fit did not converge.")

    def _at_risk(self, rates, weights):
        return self.table.at_risk(rates)

    def _exposure(self, jumps, weights):
        """The baseline hazard that each row was exposed to."""
        total = running_total(jumps)
        return total[self.table.leaves] - total[self.table.joins]

    def _jumps_by_event(self, rates, weights):
        table = self.table
        lines = table.event_lines
        mean_weight = table.failing(weights)[lines] / self._n_tied
        gone = self._share_gone * table.failing(rates)[lines]
        return mean_weight / (self._at_risk(rates, weights)[lines] - gone)

    def score(self, coefficients, weights):
        table = self.table
        lines = table.event_lines
        rates = weights * np.exp(self.x @ coefficients)
        jumps = self._jumps_by_event(rates, weights)
        exposure = self._exposure(np.bincount(lines, jumps), weights)
        exposure[table.event] -= np.bincount(lines, jumps * self._share_gone)[lines]
        return (weights * table.event - rates * exposure) @ self.x

    def fit(self, weights):
        """The coefficients and the baseline's jumps, for weights near the first ones."""
        coefficients = self.coefficients
        for _ in range(3):
            step = self._inverse_information @ self.score(coefficients, weights)
            coefficients = coefficients + step
        rates = weights * np.exp(self.x @ coefficients)
        jumps = self._jumps_by_event(rates, weights)
        return coefficients, np.bincount(self.table.event_lines, jumps)

    def baseline(self, jumps, times):
        """The cumulative hazard, as (stratum, time)."""
        table = self.table
        strata = np.arange(table.strata.max() + 1)[:, None]
        total = running_total(jumps)
        return total[table.lines_up_to(times, strata)] - total[table.lines_up_to(0, strata)]


class FineGrayModel(CoxModel):
    """Those who fail of another cause stay at risk, weighted by the chance of being uncensored."""

    def __init__(self, x, time, cause, weights):
        entry = np.zeros(len(time))
        table = EventTable(entry, time, cause == 1)
        just_before = np.nextafter(time, 0)
        self._censorings = EventTable(entry, np.where(cause == 0, time, just_before), cause == 0)
        self._before_line = self._censorings.lines_up_to(np.nextafter(table.times, 0))
        self._before_exit = self._censorings.lines_up_to(just_before)
        self._has_other_cause = cause > 1
        super().__init__(x, table, weights)

    def _censoring_weights(self, weights):
        """A factor for each line and one for each row. Their product weighs a row that stays."""
        uncensored = kaplan_meier(self._censorings, weights)
        by_row = ratio(self._has_other_cause, uncensored[self._before_exit])
        return uncensored[self._before_line], by_row

    def _at_risk(self, rates, weights):
        by_line, by_row = self._censoring_weights(weights)
        staying = self.table.total_from(self.table.leaves, rates * by_row)
        return super()._at_risk(rates, weights) + by_line * staying

    def _exposure(self, jumps, weights):
        by_line, by_row = self._censoring_weights(weights)
        total = running_total(jumps * by_line)
        after_exit = total[-1] - total[self.table.leaves]
        return super()._exposure(jumps, weights) + by_row * after_exit


def risk_of_first_cause(hazards):
    """From cumulative hazards as (cause, time), on a grid that holds every event time."""
    jumps = np.diff(hazards, prepend=0)
    free = np.exp(-hazards.sum(axis=0))
    failing = -np.diff(free, prepend=1)
    return running_total(failing * ratio(jumps[0], jumps.sum(axis=0)))


def isotonic_shares(outcomes):
    """The rising sequence nearest to the outcomes, by pooling adjacent violators."""
    blocks = []
    for outcome in outcomes:
        total, size = float(outcome), 1
        while blocks and blocks[-1][0] / blocks[-1][1] >= total / size:
            earlier_total, earlier_size = blocks.pop()
            total += earlier_total
            size += earlier_size
        blocks.append((total, size))
    totals, sizes = np.transpose(blocks)
    return np.repeat(totals / sizes, sizes.astype(int))


def clopper_pearson(outcomes):
    return stats.binomtest(int(outcomes.sum()), len(outcomes)).proportion_ci()


LOG_SURVIVAL = {
    "weibull": lambda z: -np.exp(z),
    "lognormal": lambda z: special.log_ndtr(-z),
    "loglogistic": lambda z: -np.logaddexp(0, z),
}
LOG_DENSITY = {
    "weibull": lambda z: z - np.exp(z),
    "lognormal": lambda z: -(z**2) / 2,
    "loglogistic": lambda z: z - 2 * np.logaddexp(0, z),
}


class LifeModel:
    """log T = x b + sigma W, with log sigma linear in the columns of `shape_x`.

    A point is b followed by the coefficients of log sigma. `log_times` is (entry, lower, upper).
    """

    def __init__(self, family, x, shape_x, log_times):
        self.family = family
        self.x = x
        self.shape_x = shape_x
        self.log_times = log_times
        best = _minimise(self.loss, np.zeros(x.shape[1] + shape_x.shape[1]))
        self.point = best.x
        self.least_loss = best.fun

    @np.errstate(all="ignore")
    def loss(self, point):
        """Minus the log-likelihood, up to a constant."""
        n_terms = self.x.shape[1]
        log_sigma = self.shape_x @ point[n_terms:]
        errors = (self.log_times - self.x @ point[:n_terms]) / np.exp(log_sigma)
        at_entry, at_lower, at_upper = LOG_SURVIVAL[self.family](errors)
        if_exact = LOG_DENSITY[self.family](errors[1]) - log_sigma
        if_censored = at_lower + np.log1p(-np.exp(at_upper - at_lower))
        is_exact = self.log_times[1] == self.log_times[2]
        total = np.sum(np.where(is_exact, if_exact, if_censored) - at_entry)
        return -total if np.isfinite(total) else 1e15

    def signed_root(self, quantity, value, solved):
        """The root of the profile deviance where `quantity(point)` has this value.

        The quantity rises one for one with the parameter numbered `solved`. The search moves out
        from the estimate in steps, so that it follows a curved ridge.
        """

        def held_loss(others, target):
            point = np.insert(others, solved, 0)
            point[solved] = target - quantity(point)
            return self.loss(point)

        estimate = quantity(self.point)
        others = np.delete(self.point, solved)
        for share in (1 / 3, 2 / 3, 1):
            best = _minimise(held_loss, others, estimate + share * (value - estimate))
            others = best.x
        deviance = 2 * max(best.fun - self.least_loss, 0)
        return np.sign(value - estimate) * np.sqrt(deviance)


def _minimise(loss, start, *arguments):
    return optimize.minimize(loss, start, arguments, method="BFGS", options={"gtol": 2e-3})
