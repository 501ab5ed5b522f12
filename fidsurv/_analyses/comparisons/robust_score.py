"""The rank test for sampling weights and clusters: the robust score test (Lin and Wei, 1989).

Each group's weighted events, less those expected, are divided by the variance of the units' score
residuals. The model is Cox's with Breslow's ties, or for a cause Fine and Gray's.

The p-value is more cautious than the chi-square law, in three ways. A heavy row draws its group's
curve towards itself, so its residual is too small, and is raised by its leverage. The variance is
noisy when few units carry the weight, so the law is F. And a group without events has hardly any
residuals, so for few events the model's variance is a floor.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse, stats

from fidsurv._analyses.comparisons.counting import (
    Counts,
    ScoreTerms,
    common_start,
    count,
    gray_terms,
    log_rank_terms,
    places_of,
    size_without_events,
    warn_of_late_start,
)
from fidsurv._analyses.comparisons.data import Labelled
from fidsurv._analyses.comparisons.permutation import (
    Question,
    Significance,
    basis_of,
    large_sample_law,
    standardised,
)
from fidsurv._core.data.frames import members_of
from fidsurv._core.data.units import share_of_model_variance
from fidsurv._core.runtime.limits import MAX_STORED_VALUES, check_limit
from fidsurv._core.runtime.types import Array, Seed


class RobustScoreTest:
    """It answers as a `Relabelling` does."""

    def __init__(self, rows: Labelled, wilcoxon: bool) -> None:
        n_rows = len(rows.groups)
        n_groups = len(rows.keys)
        check_limit("Rows times groups", n_rows * n_groups, MAX_STORED_VALUES / 5, "Merge groups.")
        weights = rows.data.weights / rows.data.weights.sum() * rows.counts().sum()
        rows = replace(rows, data=replace(rows.data, weights=weights))
        strata = members_of(rows.strata)
        self.starts = [0.0] * len(strata)
        if rows.of_interest is not None:
            subjects = replace(rows, data=replace(rows.data, weights=rows.counts()))
            self.starts = [common_start(subjects, own) for own in strata]
            warn_of_late_start(subjects, strata, self.starts)

        rule = log_rank_terms if rows.of_interest is None else gray_terms
        residuals = np.empty((n_rows, n_groups))
        each = []
        for own, start in zip(strata, self.starts, strict=True):
            counts = count(rows, own, start)
            each.append(rule(counts, wilcoxon))
            residuals[own] = _score_residuals(rows, own, start, counts, each[-1])
        terms = ScoreTerms(*map(np.concatenate, zip(*each, strict=True)))
        # A left-censored value is early where its mirror image is late.
        residuals *= -1 if rows.data.censoring == "left" else 1
        weighted_sums = sparse.csr_array((weights, (rows.units(), np.arange(n_rows))))
        by_unit = weighted_sums @ residuals
        self.sums = by_unit.sum(axis=0)
        self.variance = by_unit.T @ by_unit

        leverages = weights / rows.counts() / np.bincount(rows.groups, weights)[rows.groups]
        raised = weighted_sums @ (residuals / np.sqrt(np.maximum(1 - leverages, 1e-12))[:, None])
        self._raised_variance = raised.T @ raised
        self._degrees_of_freedom = _degrees_of_freedom(rows)
        self._model_variance = _model_variance(rows, terms)
        self._model_share = float(share_of_model_variance(_effective_events(rows, terms)))

    def test(self, question: Question, count: int, seed: Seed) -> Significance:
        """`count` and `seed` are not used, since nothing is simulated."""
        basis = basis_of(self.variance, question.contrast)
        n_contrasts = basis.shape[1]
        if n_contrasts == 0:
            return Significance(0.0, 1.0, 0, "chi squared")
        contrasts = self.sums[None] @ basis
        (observed,) = standardised(contrasts, None, question)
        (cautious,) = standardised(contrasts, basis.T @ self._raised_variance @ basis, question)
        left = self._degrees_of_freedom
        if question.alternative == "two-sided":
            p_value = stats.f.sf(cautious / n_contrasts, n_contrasts, left)
            law = f"F({n_contrasts}, {left:,.1f})"
        else:
            p_value = stats.t.sf(cautious, left)
            law = f"t({left:,.1f})"

        if self._model_share > 0:
            floor = self._model_share**2 * basis.T @ self._model_variance @ basis
            guarded = standardised(contrasts, floor, question)
            (guarded_p_value,), guarded_law = large_sample_law(guarded, question, n_contrasts)
            if _is_weaker(guarded_p_value, p_value, observed):
                p_value = guarded_p_value
                law = f"{guarded_law}, with the variance of few events"
        statistic = float(observed) * (-1 if question.alternative == "less" else 1)
        return Significance(statistic, float(p_value), n_contrasts, law)


def _is_weaker(p_value: float, other: float, statistic: float) -> bool:
    """Whether it is less extreme. That of a negative, one-sided statistic is extreme near 1."""
    return p_value > other if statistic > 0 else p_value < other


def _degrees_of_freedom(rows: Labelled) -> float:
    """Satterthwaite's, if a unit's variance goes with its squared shares of the groups' weights."""
    weights = rows.data.weights
    shares = weights / np.bincount(rows.groups, weights)[rows.groups]
    variances = sparse.csr_array((shares, (rows.units(), rows.groups))).power(2).sum(axis=1)
    return float(variances.sum() ** 2 / (variances @ variances))


def _hazards(terms: ScoreTerms) -> Array:
    """The pooled hazard at each time."""
    return terms.events.sum(axis=1) / terms.at_risk.sum(axis=1)


def _model_variance(rows: Labelled, terms: ScoreTerms) -> Array:
    """That of the sums, if subjects were independent and their weights said nothing of risk."""
    weights = rows.data.weights
    typical = np.bincount(rows.groups, weights**2 / rows.counts()) / np.bincount(
        rows.groups, weights
    )
    shares = terms.at_risk / terms.at_risk.sum(axis=1, keepdims=True)
    hazards = _hazards(terms)
    by_group = (terms.weights**2 * hazards * (1 - hazards))[:, None] * terms.at_risk * typical
    crossed = by_group.T @ shares
    pooled = shares.T * by_group.sum(axis=1) @ shares
    return np.diag(by_group.sum(axis=0)) - crossed - crossed.T + pooled


def _effective_events(rows: Labelled, terms: ScoreTerms) -> float:
    """For the group that has fewest: how many equal events would make its variance as steady."""
    expected = _hazards(terms) @ terms.at_risk
    if not expected.any():
        return 0.0
    counts = rows.counts()
    each = rows.data.weights / counts
    per_subject = expected / np.bincount(rows.groups, rows.data.weights)
    second, fourth = (per_subject * np.bincount(rows.groups, counts * each**k) for k in (2, 4))
    centred = np.eye(len(expected)) - expected / expected.sum()
    events = (second @ centred**2) ** 2 / np.maximum(fourth @ centred**4, 1e-300)
    return float(events[expected > 0].min())


def _score_residuals(
    rows: Labelled, own: Array, start: float, counts: Counts, terms: ScoreTerms
) -> Array:
    """For one subject of each of a stratum's rows, as (row, group)."""
    places = places_of(rows, own, start)
    groups = rows.groups[own]
    time_weights, _, at_risk = terms
    shares = at_risk / at_risk.sum(axis=1, keepdims=True)
    hazards = time_weights * _hazards(terms)

    residuals = np.zeros((len(own), len(rows.keys)))
    for members in members_of(groups):
        group = groups[members[0]]
        centred = np.eye(len(rows.keys))[group] - shares
        entries, exits, is_mine, is_other = (x[members] for x in places[1:])
        expected = _running_sums(hazards[:, None] * centred)
        own_residuals = expected[entries] - expected[exits]
        own_residuals[is_mine] += (time_weights[:, None] * centred)[exits[is_mine] - 1]
        if is_other.any():
            later = _expected_after_other_cause(counts, group, hazards[:, None] * centred)
            own_residuals[is_other] -= later[exits[is_other] - 1]
        residuals[members] = own_residuals
    return residuals


def _expected_after_other_cause(counts: Counts, group: int, terms: Array) -> Array:
    """For a subject who had another cause at each time, the sum of its later `terms`.

    It stays at risk with a weight that follows its own group's censoring and entry (Geskus, 2011).
    """
    sizes = size_without_events(counts)[:, [group]]
    running = _running_sums(sizes * terms)
    later = running[-1] - running[1:]
    return np.divide(later, sizes, out=np.zeros_like(later), where=sizes > 0)


def _running_sums(values: Array) -> Array:
    """Those of the rows before each, and then of all."""
    return np.r_[np.zeros((1, values.shape[1])), np.cumsum(values, axis=0)]
