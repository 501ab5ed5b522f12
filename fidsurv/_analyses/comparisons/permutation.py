"""The p-value of groups' sums of scores, by relabelling within strata."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import stats

from fidsurv._analyses.comparisons.kernels import permute, permute_at_risk
from fidsurv._core.data.observations import distinct_pairs
from fidsurv._core.runtime.seeds import N_STREAMS, spawn_generators
from fidsurv._core.runtime.threads import chunks, run_tasks
from fidsurv._core.runtime.types import Array, Seed

MOST_SHUFFLED = 20_000
# Heavier data are resampled by distinct score, if that takes at most this many draws.
_MOST_DRAWS = 500
_LARGEST_POPULATION = 1e9
# Below this Lyapunov ratio the normal law errs less than 10,000 relabellings would.
_NEARLY_NORMAL = 0.005
# Above this no decision is at stake, and the p-value is left as the classical test gives it.
_GUARDED_BELOW = 0.2
_SUBJECTS_FOR_A_VARIANCE = 100, 200


class Question(NamedTuple):
    """A contrast of the groups, or None for any difference; and the alternative."""

    contrast: Array | None
    alternative: str


class Significance(NamedTuple):
    """`law` says how the p-value was found."""

    statistic: float
    p_value: float
    degrees_of_freedom: int
    law: str


class Relabelling:
    """Scores that add up to 0 in each stratum, with their groups and weights.

    A relabelling gives `sums[g]`, the scores of group g, and `squares[g, h]`, their squares times
    the share of group h in the stratum.
    """

    def __init__(self, scores: Array, groups: Array, strata: Array, weights: Array) -> None:
        strata = np.unique(strata, return_inverse=True)[1]
        count = groups.max() + 1

        def by_stratum_and_group(values: Array) -> Array:
            size = (strata.max() + 1) * count
            return np.bincount(strata * count + groups, values, size).reshape(-1, count)

        self._sizes, sums, squares = (by_stratum_and_group(weights * scores**k) for k in range(3))
        n = self._sizes.sum(axis=1)
        self._stratum_squares = squares.sum(axis=1)
        self._shares = shares = self._sizes / n[:, None]
        self.sums = sums.sum(axis=0)
        self._squares = squares.T @ shares
        self._share_products = (shares.T * self._stratum_squares) @ shares
        # Drawing without replacement: n / (n - 1) sum(score^2) (diag(share) - share share').
        weighted = shares.T * self._stratum_squares * n / np.maximum(n - 1, 1)
        self.variance = np.diag(weighted.sum(axis=1)) - weighted @ shares
        fourth = by_stratum_and_group(weights * scores**4).sum(axis=0)
        behind = squares.sum(axis=0) ** 2 / np.maximum(fourth, 1e-300)
        self._trust = float(np.interp(behind.min(), _SUBJECTS_FOR_A_VARIANCE, (0, 1)))
        self._strata, self._scores, position = distinct_pairs(strata, scores)
        self._weights = np.bincount(position, weights).astype(np.int64)

    def test(self, question: Question, count: int, seed: Seed) -> Significance:
        """Take the larger p-value: under the permutation variance, or under the groups' own.

        The first is exact when the groups are censored alike. When they are not it can be far
        too small or too large, and the second still holds. So as each group's own variance comes
        to rest on many subjects, the second takes over.
        """
        basis = basis_of(self.variance, question.contrast)
        if basis.shape[1] == 0:
            return Significance(0.0, 1.0, 0, "permutation")
        observed = self._statistics(basis, question, self.sums[None], self._squares[None])
        if self._sizes.sum() <= MOST_SHUFFLED or self._is_worth_resampling():
            p_values = self._relabelled(basis, question, observed, count, seed)
            law = "permutation"
        else:
            p_values, law = large_sample_law(observed[:, 0], question, basis.shape[1])
        guarded = max(p_values[0], min(p_values[-1], _GUARDED_BELOW))
        p_value = guarded ** (1 - self._trust) * p_values[-1] ** self._trust
        statistic = observed[-1 if self._trust > 0.5 else 0, 0]
        statistic *= -1 if question.alternative == "less" else 1
        return Significance(float(statistic), float(p_value), basis.shape[1], law)

    def _relabelled(
        self, basis: Array, question: Question, observed: Array, count: int, seed: Seed
    ) -> Array:
        """The share of `count` relabellings, and the real one, that reach each statistic."""
        total = self._sizes.sum()
        reached = []
        relabel = self._shuffle if total <= MOST_SHUFFLED else self._resample
        threshold = observed - 1e-9 * (1 + np.abs(observed))  # ties count, despite rounding

        def task(rng: Generator, share: int) -> Iterator[int]:
            for block in chunks(share, 5 * min(total, MOST_SHUFFLED) + 50 * self.variance.size):
                found = self._statistics(basis, question, *relabel(rng, block.stop - block.start))
                reached.append((found >= threshold).sum(axis=1))
                yield 1

        shares = np.diff(np.linspace(0, count, N_STREAMS + 1).round().astype(int))
        run_tasks(list(map(task, spawn_generators(seed), shares)), None)
        return (1 + np.sum(reached, axis=0)) / (1 + count)

    def _is_worth_resampling(self) -> bool:
        """Whether it is affordable, and some group's sum rests on few subjects."""
        draws = len(self._scores) * (len(self.sums) - 1)
        shares = self._shares
        if draws > _MOST_DRAWS or self._sizes.sum() >= _LARGEST_POPULATION:
            return False
        # Lyapunov's ratio: the third absolute moments over the variance to the power 3/2.
        cubes = np.bincount(self._strata, self._weights * np.abs(self._scores) ** 3)
        third_moments = cubes @ (shares * (1 - shares) * (shares**2 + (1 - shares) ** 2))
        return bool((third_moments > _NEARLY_NORMAL * np.diag(self.variance).clip(0) ** 1.5).any())

    def _statistics(self, basis: Array, question: Question, sums: Array, squares: Array) -> Array:
        """Both statistics of each relabelling, as (2, relabelling). Large is extreme."""
        # The sum over rows of score^2 (z - share)(z - share)', where z marks the row's group.
        diagonal = squares.sum(axis=2)[..., None] * basis
        crossed = self._share_products - (squares + squares.swapaxes(1, 2))
        own = basis.T @ (diagonal + crossed @ basis)
        return np.array([standardised(sums @ basis, x, question) for x in (None, own)])

    def _blank(self, count: int) -> tuple[Array, Array]:
        return np.zeros((count, *self.sums.shape)), np.zeros((count, *self.variance.shape))

    def _shuffle(self, rng: Generator, count: int) -> tuple[Array, Array]:
        scores = np.repeat(self._scores, self._weights)
        sums, squares = self._blank(count)
        permute(rng, scores, self._sizes.astype(np.int64), self._stratum_squares, sums, squares)
        return sums, squares

    def _resample(self, rng: Generator, count: int) -> tuple[Array, Array]:
        """Split each distinct score's subjects among the groups, by hypergeometric draws."""
        sums, squares = self._blank(count)
        for stratum, sizes in enumerate(self._sizes.astype(np.int64)):
            places = np.tile(sizes[:, None], count)
            rows = self._strata == stratum
            for score, weight in zip(self._scores[rows], self._weights[rows], strict=True):
                left = np.full(count, weight)
                for g, free in enumerate(places):
                    taken = rng.hypergeometric(free, places[g + 1 :].sum(axis=0), left)
                    free -= taken
                    left -= taken
                    sums[:, g] += taken * score
                    squares[:, g] += np.outer(taken * score**2, self._shares[stratum])
        return sums, squares


class RiskRelabelling(Relabelling):
    """For data censored on one side, each relabelling gets the variance of its own risk sets.

    That is the usual log-rank statistic. Its permutation law holds under unequal censoring too
    (Neuhaus, 1993), so one statistic is enough.
    """

    def __init__(
        self, scores: Array, groups: Array, strata: Array, weights: Array, risk: Array
    ) -> None:
        super().__init__(scores, groups, strata, weights)
        places, factors = risk  # see `risk_factors`
        rows = np.lexsort((groups, scores, -places, strata))
        rows = np.repeat(rows, weights[rows].astype(int))
        ends_stratum = np.r_[np.diff(strata[rows]) != 0, True]
        completes = ends_stratum | np.r_[np.diff(places[rows]) != 0, True]
        self._labels = groups[rows]
        self._rows = scores[rows], factors[rows] * completes, 1 + np.flatnonzero(ends_stratum)
        self._squares = self._shuffle(spawn_generators(0)[0], 1, shuffle=False)[1][0]

    def _statistics(self, basis: Array, question: Question, sums: Array, squares: Array) -> Array:
        return standardised(sums @ basis, basis.T @ squares @ basis, question)[None]

    def _shuffle(self, rng: Generator, count: int, shuffle: bool = True) -> tuple[Array, Array]:
        found = self._blank(count)
        at_risk = np.empty(len(self.sums))
        permute_at_risk(rng, shuffle, (self._labels.copy(), *self._rows), at_risk, *found)
        return found


def basis_of(variance: Array, contrast: Array | None) -> Array:
    """Contrasts of the groups' sums, as columns, that are uncorrelated with variance 1."""
    if contrast is None:
        values, vectors = np.linalg.eigh(variance)
    else:
        vectors = (contrast - contrast.mean())[:, None] / np.ptp(contrast)
        values = (vectors.T @ variance @ vectors)[0]
    varies = values > max(1e-12 * np.trace(variance), 1e-15)
    return vectors[:, varies] / np.sqrt(values[varies])


def textbook_test(sums: Array, variance: Array, question: Question) -> Significance:
    """The groups' sums against their variance, by the chi-square or the normal law."""
    basis = basis_of(variance, question.contrast)
    if basis.shape[1] == 0:
        return Significance(0.0, 1.0, 0, "chi squared")
    observed = standardised(sums[None] @ basis, None, question)
    (p_value,), law = large_sample_law(observed, question, basis.shape[1])
    statistic = float(observed[0]) * (-1 if question.alternative == "less" else 1)
    return Significance(statistic, float(p_value), basis.shape[1], law)


def large_sample_law(
    statistics: Array, question: Question, degrees_of_freedom: int
) -> tuple[Array, str]:
    """The p-values of `standardised` statistics, and the name of their law."""
    if question.alternative == "two-sided":
        return stats.chi2.sf(statistics, degrees_of_freedom), "chi squared"
    return stats.norm.sf(statistics), "normal"


def standardised(contrasts: Array, variance: Array | None, question: Question) -> Array:
    """The quadratic form, or for one side the signed root. No variance stands for the identity."""
    solved = contrasts
    if variance is not None:
        regular = variance + 1e-12 * np.eye(contrasts.shape[1])
        solved = np.linalg.solve(regular, contrasts[..., None])[..., 0]
    form = np.maximum((contrasts * solved).sum(axis=1), 0)
    if question.alternative == "two-sided":
        return form
    root = np.sign(contrasts[:, 0]) * np.sqrt(form)
    return root if question.alternative == "greater" else -root
