"""Rank tests that need no relabelling: each group's events, less those that its risk sets expect.

They serve late entry and competing causes, where groups cannot be relabelled, and large samples.
"""

from typing import NamedTuple

import numpy as np

from fidsurv._analyses.comparisons.data import Labelled
from fidsurv._analyses.comparisons.permutation import (
    Question,
    Significance,
    basis_of,
    large_sample_law,
    standardised,
)
from fidsurv._analyses.comparisons.rank_scores import mirrored
from fidsurv._core.data.frames import members_of
from fidsurv._core.runtime.limits import MAX_STORED_VALUES, check_limit
from fidsurv._core.runtime.types import Array, Seed
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import StatisticalWarning

# If a group's sum has less variance than this, the normal law may err by more than 0.002.
_AMPLE_VARIANCE = 100
# A risk set that is under this share of a later one is too small to start a curve from.
_FEW_AT_RISK = 0.1
_MOST_RISK_SETS, _LARGEST_RISK_SET = 200, 1e8


class Counts(NamedTuple):
    """One stratum's weights, as (event time, group). `others` are events of the other causes."""

    at_risk: Array
    events: Array
    others: Array


class ScoreTerms(NamedTuple):
    """At each time, `weights` times the `events` less their share by the groups' `at_risk`."""

    weights: Array
    events: Array
    at_risk: Array


def common_start(rows: Labelled, own: Array) -> float:
    """The first time by which every group of a stratum has enough at risk to start a curve."""
    data = rows.data.take(own)
    starts = [0.0]
    for members in members_of(rows.groups[own]) if data.entry is not None else []:
        table = data.take(members).event_table()
        staying = table.at_risk - table.removed
        starts.append((staying >= _FEW_AT_RISK * staying.max()).idxmax())
    return max(starts)


class Places(NamedTuple):
    """A row is at risk at the event `times` from place `entries` up to, but not at, `exits`."""

    times: Array
    entries: Array
    exits: Array
    is_mine: Array
    is_other: Array


def places_of(rows: Labelled, own: Array, start: float) -> Places:
    """A row is at risk after its entry; or at it, if that is 0 or it fails there.

    Events up to a positive `start` are left out.
    """
    data = rows.data.take(own)
    data = mirrored(data) if data.censoring == "left" else data
    counted = data.exact & (data.lower > (start or -np.inf))
    times = np.unique(data.lower[counted])
    exits = times.searchsorted(data.lower, side="right")
    entries = np.minimum(times.searchsorted(data.truncation_times, side="right"), exits - counted)
    mine = counted if rows.of_interest is None else counted & rows.of_interest[own]
    return Places(times, entries, exits, mine, counted & ~mine)


def count(rows: Labelled, own: Array, start: float = 0.0) -> Counts:
    """The counts of one stratum's rows, from `start` on."""
    times, entries, exits, is_mine, is_other = places_of(rows, own, start)
    weights = rows.data.weights[own]
    groups = rows.groups[own]
    size = len(rows.keys)
    check_limit(
        "Event times times groups", len(times) * size, MAX_STORED_VALUES / 10, "Round the times."
    )

    def tally(places: Array, amounts: Array | None) -> Array:
        cells = np.bincount(places * size + groups, amounts, (len(times) + 1) * size)
        return cells.reshape(-1, size)

    events = tally(exits, weights * is_mine)[1:]
    others = tally(exits, weights * is_other)[1:]
    # Sums of fractions do not cancel exactly, so the rows say whether anybody stays.
    leaves = exits - (is_mine | is_other)
    staying = np.cumsum(tally(entries, weights) - tally(leaves, weights), axis=0)[:-1]
    is_occupied = np.cumsum(tally(entries, None) - tally(leaves, None), axis=0)[:-1] > 0
    return Counts(events + others + np.maximum(staying, 0) * is_occupied, events, others)


def _before(products: Array) -> Array:
    """The running product of the earlier rows."""
    return np.cumprod(np.r_[np.ones((1, *products.shape[1:])), products], axis=0)[:-1]


def log_rank_terms(counts: Counts, wilcoxon: bool) -> ScoreTerms:
    """The terms of the log-rank sums."""
    at_risk = counts.at_risk.sum(axis=1)
    events = counts.events.sum(axis=1)
    # Wilcoxon's weight is the pooled Kaplan-Meier curve. A few early entrants could take that to
    # 0 before the others arrive, so it falls only once the risk set has filled.
    later = np.maximum.accumulate(at_risk[::-1])[::-1]
    is_filled = (at_risk >= _FEW_AT_RISK * later) & (events < at_risk)
    weights = _before(1 - wilcoxon * is_filled * events / at_risk)
    return ScoreTerms(weights, counts.events, counts.at_risk)


def log_rank(counts: Counts, wilcoxon: bool) -> tuple[ScoreTerms, Array]:
    """The terms of the sums, and their hypergeometric variance."""
    terms = log_rank_terms(counts, wilcoxon)
    at_risk = counts.at_risk.sum(axis=1)
    events = counts.events.sum(axis=1)
    shares = counts.at_risk / at_risk[:, None]
    factors = terms.weights**2 * events * (at_risk - events) / np.maximum(at_risk - 1, 1)
    variance = np.diag(factors @ shares) - shares.T * factors @ shares
    return terms, variance


def _spared(counts: Counts) -> Array:
    """The share of each group's risk set that has no event of any cause."""
    at_risk, events, others = counts
    return 1 - (events + others) / np.where(at_risk > 0, at_risk, 1)


def size_without_events(counts: Counts) -> Array:
    """How many each group would have at risk if no event took anybody out."""
    free = _before(_spared(counts))
    if ((free == 0) & (counts.at_risk > 0)).any():
        raise ValueError(
            "All of a group's early entrants have an event before its others enter, so its "
            "incidence has no estimate. Test the rows from a later entry on."
        )
    return counts.at_risk / np.where(counts.at_risk > 0, free, 1)


def gray_terms(counts: Counts, wilcoxon: bool) -> ScoreTerms:
    """Gray's sums, with rho = 1 for `wilcoxon`. Those who had another cause stay at risk."""
    sizes = size_without_events(counts)
    pooled = counts.events.sum(axis=1) / sizes.sum(axis=1)
    weights = np.maximum(1 - np.cumsum(pooled) + pooled, 1e-12) ** wilcoxon
    rises = counts.events / np.where(sizes > 0, sizes, 1)
    return ScoreTerms(weights, counts.events, sizes * (1 + rises - np.cumsum(rises, axis=0)))


def gray(counts: Counts, wilcoxon: bool) -> tuple[ScoreTerms, Array]:
    """Gray (1988), equations 2.8 to 2.10. Ties are as in cmprsk."""
    terms = gray_terms(counts, wilcoxon)
    at_risk, events, others = counts
    present = np.maximum(at_risk, 1)
    spared = _spared(counts)
    free = _before(spared)
    total = events.sum(axis=1)
    adjusted = size_without_events(counts)
    adjusted_total = adjusted.sum(axis=1)
    pooled = total / adjusted_total
    left = 1 - np.cumsum(pooled)
    earlier = np.maximum(left + pooled, 1e-12)
    weights = terms.weights
    shares = adjusted / adjusted_total[:, None]

    variance = np.zeros((at_risk.shape[1],) * 2)
    for k, alone in enumerate(np.eye(len(variance))):
        direct = (weights * adjusted[:, k])[:, None] * (alone - shares)
        parts = direct * (pooled / earlier)[:, None]
        later = parts.sum(axis=0) - np.cumsum(parts, axis=0)
        after = free[:, k] * spared[:, k]
        ratio = np.divide(left, after, out=np.zeros(len(left)), where=after > 0)[:, None]
        ties = 1 - np.maximum(total - 1, 0) / np.maximum(adjusted_total * free[:, k] - 1, 1e-12)
        by_own = ties * free[:, k] * pooled * (at_risk[:, k] > 0) / present[:, k]
        ties = 1 - (others[:, k] - 1) / np.maximum(at_risk[:, k] - 1, 1)
        by_others = ties * others[:, k] * (free[:, k] / present[:, k]) ** 2
        for effect, size in ((direct + (1 - ratio) * later, by_own), (ratio * later, by_others)):
            variance += effect.T * size @ effect
    return terms, variance


def warn_of_late_start(rows: Labelled, strata: list[Array], starts: list[float]) -> None:
    """Say so if the strata's common `starts` leave out many events of the cause."""
    if rows.of_interest is None or not any(starts):
        return
    events = rows.data.weights * rows.of_interest
    times = rows.data.lower
    lost = sum(events[own] @ (times[own] <= x) for own, x in zip(strata, starts, strict=True))
    if lost > events.sum() / 3:
        warn(
            f"One group has enough at risk only from {max(starts):g} on, so Gray's test leaves out "
            f"{lost:,.0f} of the {events.sum():,.0f} events. Test the other groups without it.",
            StatisticalWarning,
        )


class RiskSetTest:
    """It answers as a `Relabelling` does."""

    def __init__(self, rows: Labelled, wilcoxon: bool) -> None:
        rule = log_rank if rows.of_interest is None else gray
        strata = members_of(rows.strata)
        # Incidences that start at different times differ, even under the same hazards.
        self.starts = [common_start(rows, own) if rule is gray else 0.0 for own in strata]
        warn_of_late_start(rows, strata, self.starts)
        counts = (count(rows, own, start) for own, start in zip(strata, self.starts, strict=True))
        each, variances = zip(*(rule(x, wilcoxon) for x in counts), strict=True)
        terms = ScoreTerms(*map(np.concatenate, zip(*each, strict=True)))
        weights, events, at_risk = (x[terms.events.any(axis=1)] for x in terms)
        self._terms = ScoreTerms(weights, events, at_risk)
        self.variance = np.sum(variances, axis=0)
        self._shares = at_risk / at_risk.sum(axis=1, keepdims=True)
        # A left-censored value is early where its mirror image is late.
        self._sign = -1 if rows.data.censoring == "left" else 1
        self._can_resample = rule is log_rank
        expected = events.sum(axis=1, keepdims=True) * self._shares
        self.sums = self._sign * weights @ (events - expected)

    def test(self, question: Question, count: int, seed: Seed) -> Significance:
        """By the normal law; but where a sum rests on few events, by resampling those."""
        basis = basis_of(self.variance, question.contrast)
        if basis.shape[1] == 0:
            return Significance(0.0, 1.0, 0, "chi squared")
        observed = standardised(self.sums[None] @ basis, None, question)
        (p_value,), law = large_sample_law(observed, question, basis.shape[1])
        sizes = np.diag(self.variance)
        if self._can_resample and (smallest := sizes[sizes > 0].min()) < _AMPLE_VARIANCE:
            group = int((sizes == smallest).argmax())
            sums = self._resample(np.random.default_rng(seed), count, group)
            excess = (standardised(sums @ basis, None, question) - observed) / (1 + abs(observed))
            reached = excess > -1e-9
            tied = np.abs(excess) < 1e-9
            # Over several times ties come only of holding the risk sets fixed, and count half.
            resampled = (1 + reached.sum() - tied.sum() / 2 * (len(self._shares) > 1)) / (1 + count)
            # If no resample is as extreme, the normal law says more, unless events are very few.
            if reached.any() or smallest < _AMPLE_VARIANCE / 10 or p_value > resampled:
                p_value = resampled
                law = "simulated from the risk sets"
        statistic = float(observed[0]) * (-1 if question.alternative == "less" else 1)
        return Significance(statistic, float(p_value), basis.shape[1], law)

    def _resample(self, rng: np.random.Generator, count: int, smallest: int) -> Array:
        """Sums with each time's events drawn from its risk set. If the times are many, those at
        which the `smallest` group has a like part are drawn together."""
        weights, events, at_risk = self._terms
        shares = self._shares
        events = events.sum(axis=1)
        sums = np.zeros((count, len(self.sums)))
        blocks = np.arange(len(events))
        if len(events) > _MOST_RISK_SETS:
            order = np.lexsort((shares[:, smallest], (20 * weights).round()))
            middles = np.cumsum(events[order]) - events[order] / 2
            blocks[order] = _MOST_RISK_SETS * middles / events.sum()
        for own in members_of(blocks):
            size = events[own].sum()
            weight = np.average(weights[own], weights=events[own])
            share = np.average(shares[own], axis=0, weights=events[own])
            if len(own) == 1 and at_risk[own].sum() < _LARGEST_RISK_SET:
                present = at_risk[own[0]].astype(int)
                resampled = rng.multivariate_hypergeometric(present, int(size), count)
            else:
                resampled = rng.multinomial(int(size), share / share.sum(), count)
            sums += weight * (resampled - size * share)
        return self._sign * sums
