"""How a simulated subject is observed, as far as the data show. See docs/possibility.md."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.random import Generator
from scipy import special

from fidsurv._core.data.observations import Observations, distinct_pairs
from fidsurv._core.data.risk_sets import risk_sets
from fidsurv._core.likelihood.censoring import (
    CensoringLaw,
    has_common_readouts,
    reverse_kaplan_meier,
)
from fidsurv._core.likelihood.stopping import stop_at_count, without_final_censoring
from fidsurv._core.runtime.limits import MAX_SIMULATED_UNITS, check_limit
from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility import kernels
from fidsurv._methods.possibility.kernels import Refit
from fidsurv._methods.possibility.likelihood import SampleLikelihood

# block(a, b, refit, out) fills `out` with the losses of some replicates at one point.
Block = Callable[[float, float, Refit, Array], None]

# With more survivors than this, simulating only the failures saves half of the time.
_MANY_SURVIVORS = 500
# So many of a replicate's failures get their own times. With more, the law is chi-square anyway.
_TIMED_FAILURES = 200
# Censoring times are pooled: into so many pools by the root of the share that is left, and so many
# for each factor of e in that share.
_POOLS, _POOLS_PER_FACTOR = 32, 4


class Design(Protocol):
    """`size` is the random numbers that one replicate takes."""

    size: int

    def draw(self, rng: Generator, count: int) -> Block:
        """Fix the random numbers of `count` replicates."""


def counted_design(likelihood: SampleLikelihood, data: Observations) -> Design | None:
    """The design of rows that share their inspections, if these do."""
    if data.censoring == "interval" and not data.exact.any():
        entry = data.entry_times
        lower = np.maximum(data.lower, 0)
        if ((lower == entry) | np.isinf(data.upper)).all():
            return _one_look_each(likelihood, data)
        if has_common_readouts(data):
            return _common_readouts(likelihood, data)
    return None


def design_by_subject(
    likelihood: SampleLikelihood, data: Observations, stopped: list[Array]
) -> Design:
    """The design of any other rows. `stopped` lists them if the test ended at a count."""
    is_plain = data.censoring == "right" and not (data.has_late_entry or stopped)
    if is_plain and data.weights @ np.isinf(data.upper) > _MANY_SURVIVORS:
        return RareFailures(likelihood, data)
    remedy = "Give the times as intervals between common read-outs, which are simulated as counts."
    total = data.weights.sum()
    check_limit("The number of subjects (total weight)", total, MAX_SIMULATED_UNITS, remedy)
    if data.censoring == "interval" or data.has_late_entry or stopped:
        return Subjects(likelihood, data, stopped)
    return OneSided(likelihood, data)


class OneSided:
    """Exact times, censored by the reverse Kaplan-Meier estimate."""

    def __init__(self, likelihood: SampleLikelihood, data: Observations) -> None:
        times, deaths, censored, at_risk = risk_sets(data)
        atoms = (censored > 0) & (times > 0)  # a subject censored at 0 says nothing
        self._likelihood = likelihood
        self.size = int(likelihood.sample.weights.sum())
        # One who fails at a time was not at risk of being censored then.
        self._censoring = CensoringLaw(times[atoms], censored[atoms] / (at_risk - deaths)[atoms])
        # The mass that is left over is never censored.
        self._limits = np.r_[likelihood.sign * likelihood.centred_log(times[atoms]), np.inf]

    def draw(self, rng: Generator, count: int) -> Block:
        levels, chances = rng.random((2, count, self.size))
        noise = self._likelihood.sign * self._likelihood.family.quantile(np.maximum(levels, 1e-300))
        censoring = self._censoring.draw(-np.log1p(-chances))

        def block(a: float, b: float, refit: Refit, out: Array) -> None:
            limits = np.maximum(a * self._limits - b, -1e100)
            work = np.zeros((4, max(self.size, len(limits))))
            kernels.refit_censored(refit, noise, censoring, limits, work, out)

        return block


class RareFailures:
    """As `OneSided`, but from one failure to the next, with the survivors as counts."""

    def __init__(self, likelihood: SampleLikelihood, data: Observations) -> None:
        ends, self._leaving = _pooled_censoring(data)
        self._likelihood = likelihood
        self._ends = likelihood.centred_log(ends)
        self._n_subjects = float(data.weights @ (data.exit_times > 0))
        self.size = _TIMED_FAILURES + 2 * len(ends)

    def draw(self, rng: Generator, count: int) -> Block:
        family = self._likelihood.family
        waits = rng.standard_exponential((count, _TIMED_FAILURES))
        levels = np.maximum(rng.random((count, 2 * len(self._ends))), 1e-300)
        numbers = waits, levels, special.ndtri(levels)

        def block(a: float, b: float, refit: Refit, out: Array) -> None:
            ends = np.maximum(a * self._ends - b, -1e100)
            hazards = np.where(np.isinf(ends), np.inf, -family.log_survival(ends))
            times = np.full(waits.shape, np.inf)
            counts = np.empty(levels.shape)
            kernels.follow_failures(
                self._n_subjects, hazards, self._leaving, numbers, times, counts
            )
            failed = np.isfinite(times)
            times[failed] = family.at_log_survival(-times[failed])
            kernels.refit_failures(refit, times, ends, counts, np.empty((3, self.size)), out)

        return block


def _pooled_censoring(data: Observations) -> CensoringLaw:
    """The reverse Kaplan-Meier estimate at fewer times. Mass that it leaves over is at infinity.

    Under a steep shape only the last few subjects can fail, so they keep their own times.
    """
    ends, shares = reverse_kaplan_meier(data)
    left = np.cumprod(np.r_[1, 1 - shares])
    masses = -np.diff(left)
    ranks = np.floor(_POOLS * np.sqrt(left[:-1]) + _POOLS_PER_FACTOR * np.log(left[:-1]))
    pools = np.unique(-ranks, return_inverse=True)[1]
    pooled = np.bincount(pools, masses)
    times = np.bincount(pools, masses * ends) / pooled
    if left[-1] > 0:
        times = np.r_[times, np.inf]
        pooled = np.r_[pooled, left[-1]]
    return CensoringLaw(times, pooled / np.cumsum(pooled[::-1])[::-1])


class Subjects:
    """Each subject keeps its entry. It is seen exactly, or on the lattice of an observed failure's
    interval, until a time drawn from the reverse Kaplan-Meier estimate, or until the test stops."""

    def __init__(
        self, likelihood: SampleLikelihood, data: Observations, stopped: list[Array]
    ) -> None:
        entry = data.entry_times
        rows = np.lexsort((data.upper, data.lower, entry))
        rows = np.repeat(rows, data.weights[rows].astype(int))
        failed = np.isfinite(data.upper[rows])
        donors = rows.copy()
        donors[~failed] = np.resize(rows[failed], (~failed).sum())
        self._likelihood = likelihood
        self.size = len(rows)
        self._entry = entry[rows]
        self._phase = np.maximum(data.lower[donors], 0)
        self._gap = data.upper[donors] - self._phase
        self._censoring = reverse_kaplan_meier(without_final_censoring(data, stopped))
        self._count = int(failed.sum()) if stopped else 0

    def draw(self, rng: Generator, count: int) -> Block:
        likelihood = self._likelihood
        family = self._likelihood.family
        entry = self._entry
        lives, stays = rng.standard_exponential((2, count, self.size))
        times = self._censoring.times
        ends = np.r_[times, np.inf][self._censoring.draw(stays, times.searchsorted(entry, "right"))]
        log_entry = likelihood.centred_log(entry)
        log_ends = likelihood.centred_log(ends)

        def block(a: float, b: float, refit: Refit, out: Array) -> None:
            with np.errstate(all="ignore"):
                start = a * log_entry - b
                stop = a * log_ends - b
                lower = upper = z = family.at_log_survival(family.log_survival(start) - lives)
                if self._count:
                    stop = stop_at_count(z, stop, self._count)
                if self._gap.any():
                    lower, upper = self._visits_around(z, a, b)
                    lower = np.maximum(lower, start)
                    upper = np.minimum(upper, stop)
            lower = np.where(z > stop, stop, lower)
            upper = np.where(z > stop, np.inf, upper)
            kernels.refit_rows(refit, lower, upper, start, np.empty((3, 2 * self.size)), out)

        return block

    def _visits_around(self, z: Array, a: float, b: float) -> tuple[Array, Array]:
        steps = (np.exp((z + b) / a + self._likelihood.shift) - self._phase) / self._gap
        before = self._phase + self._gap * np.floor(steps)
        lower, upper = a * self._likelihood.centred_log(np.array([before, before + self._gap])) - b
        # An interval too narrow for its derivatives to be computed is as good as an exact time.
        wide = (upper - lower > 1e-5) & np.isfinite(upper)
        return np.where(wide, lower, z), np.where(wide, upper, z)


class EntryGroups:
    """Groups that enter together and share their visits, simulated as counts."""

    def __init__(
        self,
        likelihood: SampleLikelihood,
        entry: Array,
        sizes: Array,
        visits: list[Array],
        leaving: list[Array],
    ) -> None:
        self._entry = likelihood.centred_log(entry)
        self._sizes = sizes
        self._stops = np.cumsum([len(times) for times in visits])
        self._visits = likelihood.centred_log(np.concatenate(visits))
        self._leaving, self.size = np.concatenate(leaving), 2 * int(self._stops[-1])

    def draw(self, rng: Generator, count: int) -> Block:
        levels = np.maximum(rng.random((count, self.size)), 1e-300)
        scores = special.ndtri(levels) if self._sizes.max() > kernels.SEARCHED_MEAN else levels

        def block(a: float, b: float, refit: Refit, out: Array) -> None:
            entry = a * self._entry - b
            visits = a * self._visits - b
            groups = entry, self._sizes, self._stops, visits, self._leaving
            work = np.empty((4, self.size + len(self._sizes)))
            kernels.refit_counts(refit, groups, levels, scores, work, out)

        return block


def _one_look_each(likelihood: SampleLikelihood, data: Observations) -> EntryGroups:
    seen = data.exit_times > data.entry_times
    entry, times, position = distinct_pairs(data.entry_times[seen], data.exit_times[seen])
    sizes = np.bincount(position, data.weights[seen])
    return EntryGroups(likelihood, entry, sizes, list(times[:, None]), [np.ones(len(times))])


def _common_readouts(likelihood: SampleLikelihood, data: Observations) -> EntryGroups:
    times = data.endpoints.times
    ends, shares = reverse_kaplan_meier(data)
    if not (len(ends) and ends[-1] == times[-1]):  # the test would have gone on
        times = np.r_[times, times[-1] + (times[-1] - times[-2]) * np.arange(1, len(times))]
    leaving = np.zeros(len(times))
    leaving[times.searchsorted(ends)] = shares
    leaving[-1] = 1
    seen = data.exit_times > data.entry_times
    entry, position = np.unique(data.entry_times[seen], return_inverse=True)
    later = [slice(first, None) for first in times.searchsorted(entry, side="right")]
    sizes = np.bincount(position, data.weights[seen])
    visits = [times[x] for x in later]
    return EntryGroups(likelihood, entry, sizes, visits, [leaving[x] for x in later])
