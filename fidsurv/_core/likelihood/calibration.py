"""A parametric bootstrap of the signed root, where its normal law cannot be trusted.

Data are simulated at constrained maxima, and the root is standardised by its mean and spread there
(DiCiccio, Martin and Stern, 2001, Canadian Journal of Statistics 29, 67-76). The
efficient score is nearly the root and has a known mean and variance, so it is a control variate.
Replicates are added in fixed batches until the Monte Carlo error is small.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.chords import hold_by_chords
from fidsurv._core.likelihood.newton import Expansion, Maxima, maximise
from fidsurv._core.likelihood.profile import Profile, Quantities
from fidsurv._core.likelihood.replicates import Replicates, levels_of
from fidsurv._core.likelihood.rows import RowLikelihood
from fidsurv._core.runtime.memo import Memo, kept
from fidsurv._core.runtime.threads import Progress
from fidsurv._core.runtime.types import Array

# The roots at which data are simulated.
ANCHORS = np.array([-2.0, 2.0])
# The calibration fades out between these sizes of `expected_bias`, so that no result jumps. The
# smaller one moves a limit by a fortieth of the interval's width.
_BIASES = (0.1, 0.2)
# A bias of this size takes the coverage of a 95% interval to 94%, with 4.8% missing on one side.
HARMFUL_BIAS = 0.3
# The calibration also fades out between these numbers of subjects, since a replicate holds all.
_SUBJECTS = (10_000, 20_000)
# The standard error allowed a calibrated root with the default n_samples. It moves a p-value of
# 0.05 by 0.0035.
_ROOT_ERROR, _DEFAULT_SAMPLES = 0.03, 2000
_FEWEST_REPLICATES, _LARGEST_BATCH = 50, 200
# For each of n_samples, a point gets at most so many replicates, and so many simulated subjects.
_MOST_REPLICATES, _MOST_SUBJECTS = 4, 1500
# With this many terms and exact times, a root that is nearly a pivot has much the same law at every
# point, so replicates at the maximum serve all. The exception is a term that rests on under ten
# events. One of its anchors is this many times as far from its estimate as the other.
_SHARED_TERMS, _SHARED_FROM, _LOPSIDED = 16, 100, 1.25
# With this many informative subjects a parameter, any root has much the same law at every point:
# its mean changes by about 2 / 50 from the estimate to an anchor.
_SHARED_PER_PARAMETER = 50


def n_informative(data: Observations, survived: Array) -> float:
    """The subjects known to have had the event, or to have `survived` a while if they are fewer."""
    return float(min(data.weights @ np.isfinite(data.upper), data.weights @ survived))


def expected_bias(n_parameters: int, informative: float) -> float:
    """About how far the mean of a root lies from 0, at worst.

    k parameters shrink the spread of n normal subjects by k / 2n of itself, and its standard error
    is 1 / sqrt(2n) of itself. They inflate a strong coefficient of Cox's model alike.
    """
    return n_parameters / np.sqrt(2 * max(informative, 1))


@dataclass(frozen=True)
class RootLaw:
    """The mean and spread of each quantity's root at the two anchors, as (quantity, anchor).

    Both are linear in the root between the anchors, and held beyond them.
    """

    means: Array
    spreads: Array

    @classmethod
    def normal(cls, count: int) -> "RootLaw":
        """The large-sample law."""
        return cls(np.zeros((count, 2)), np.ones((count, 2)))

    def scores(self, roots: Array) -> Array:
        """The standard normal values that (quantity, root) stand for."""
        means, spreads = self._at(roots)
        return (roots - means) / spreads

    def roots(self, scores: Array) -> Array:
        """The inverse of `scores`, by iteration."""
        roots = scores = np.broadcast_to(scores, (len(self.means), scores.shape[-1]))
        for _ in range(100):
            means, spreads = self._at(roots)
            last = roots
            roots = means + spreads * scores
            if np.abs(roots - last).max(initial=0) < 1e-9:
                break
        return roots

    def _at(self, roots: Array) -> tuple[Array, Array]:
        shares = np.clip((roots - ANCHORS[0]) / np.ptp(ANCHORS), 0, 1)
        means, spreads = (x[:, :1] + shares * np.diff(x) for x in (self.means, self.spreads))
        return means, spreads


class Refits(NamedTuple):
    """For each usable replicate: its root, which is signed if one quantity is held. For each
    constraint too: the efficient score, and the information along it."""

    roots: Array
    scores: Array
    information: Array


# Fits the batch of some number, for each problem that is not steady yet.
Refitter = Callable[[int, Array], list[Refits]]
# Two results, and the variance of one replicate's influence on the calibrated root.
Summary = Callable[[Refits], tuple[tuple[float, float], float]]


@dataclass(frozen=True, eq=False)
class Calibration:
    """The simulation behind one fit.

    `levels` and `stopping` say how the test ended. By default the levels are those of the terms.
    A model `has_pivots` if, without censoring, the law of a root is the same at every point.
    """

    likelihood: RowLikelihood
    profile: Profile
    data: Observations
    n_samples: int
    seed: int
    progress: bool | str
    stopping: str = "time"
    levels: Array | None = None
    has_pivots: bool = False
    _memo: Memo = field(default_factory=Memo, init=False)

    @cached_property
    def _n_informative(self) -> float:
        rows = self.likelihood.rows
        return n_informative(self.data, rows.low[0] > rows.entry)

    @property
    def _n_parameters(self) -> int:
        return self.likelihood.n_terms + int(self.likelihood.rows.n_knots.sum())

    @property
    def _bias(self) -> float:
        return expected_bias(self._n_parameters, self._n_informative)

    @property
    def _affordable_share(self) -> float:
        return float(np.interp(self.data.weights.sum(), _SUBJECTS, (1, 0)))

    @cached_property
    def share(self) -> float:
        """How much of the simulated correction applies."""
        return float(np.interp(self._bias, _BIASES, (0, 1)) * self._affordable_share)

    @property
    def bias_left(self) -> float:
        """The part of `expected_bias` that is not corrected because the subjects are so many."""
        return (1 - self._affordable_share) * self._bias

    @kept
    def _levels(self) -> Array:
        given = self.levels
        return levels_of(self.likelihood.rows.x, self.data.weights) if given is None else given

    @kept
    def _batch(self, number: int) -> Replicates:
        """Later batches are larger, up to a size whose arrays stay small."""
        room = max(_FEWEST_REPLICATES, int(2e5 / self.data.weights.sum()))
        size = min(_FEWEST_REPLICATES * (number + 1), _LARGEST_BATCH, room)
        design = self._levels(), self.stopping
        return Replicates(self.likelihood, self.data, size, [self.seed, number], *design)

    def law(self, quantities: Quantities, is_open: Array) -> RootLaw:
        """Simulate at the best point on each side. A side that has none takes the other's law."""
        count = len(is_open)
        if self.share == 0:
            return RootLaw.normal(count)
        rows = np.repeat(np.arange(count), 2)
        both = quantities.take(rows)
        found = np.full((2 * count, 2), np.nan)
        values, points = self.profile.values_at(both, np.tile(ANCHORS, count), is_open[rows])
        distances = np.abs(values - both.at(self.profile.point))
        shared = self._can_share(distances.reshape(count, 2))
        alone = np.flatnonzero(np.isfinite(values) & ~shared[rows])
        with Progress(self.progress, "calibration", len(alone)) as progress:
            for k in alone:
                refit = self._refitter(points[k], both.take(slice(k, k + 1)))
                found[k] = self._until_steady(refit, partial(_moments, [ANCHORS[k % 2]]))[0]
                progress.advance(1)
            refit = partial(self._refit_shared, quantities.take(shared), progress)
            each = self._until_steady(refit, partial(_moments, ANCHORS), shared.sum())
        sides = found.reshape(count, 2, 2)
        sides[shared] = each[:, None]
        sides = np.where(np.isnan(sides), sides[:, ::-1], sides)
        # With neither side, the law stays standard normal.
        sides = np.where(np.isnan(sides), [0, 1], sides)
        means = sides[:, :, 0]
        excess_spreads = np.maximum(sides[:, :, 1] - 1, 0)
        return RootLaw(self.share * means, 1 + self.share * excess_spreads)

    @np.errstate(all="ignore")
    def _can_share(self, distances: Array) -> Array:
        """For each quantity, from how far its two anchors lie from its estimate."""
        is_pivot = self.has_pivots and self.data.weights @ self.data.exact >= _SHARED_FROM
        has_many_terms = self.likelihood.n_terms >= _SHARED_TERMS
        is_ample = self._n_informative >= _SHARED_PER_PARAMETER * self._n_parameters
        is_even = distances.max(axis=1) < _LOPSIDED * distances.min(axis=1)
        return is_even & ((is_pivot and has_many_terms) or is_ample)

    def _refitter(self, point: Array, held: Quantities | Array) -> Refitter:
        """Fits each batch at a point, with and without constraints: gradients, or one quantity."""
        gradients = held.gradients(point) if isinstance(held, Quantities) else held

        def refit(number: int, _: Array) -> list[Refits]:
            likelihood = self._batch(number).at(point)
            points, plain, here = _at_truth(likelihood, point)
            if number == 0:  # the first batch sets the directions of the scores
                expected = Expansion(*(part.mean(axis=0, keepdims=True) for part in here))
                directions[:] = expected.solve(gradients.T[None])[0]
            null = maximise(likelihood, points, np.tile(gradients, (len(points), 1, 1)), here=here)
            free = maximise(likelihood, null.points)
            roots = np.sqrt(2 * np.maximum(free.values - null.values, 0))
            if isinstance(held, Quantities):
                roots *= np.sign(held.at(free.points) - held.at(point))
            return [_usable(likelihood, free, null.converged, roots, plain, directions)]

        directions = np.empty(gradients.T.shape)
        return refit

    def _refit_shared(
        self, every: Quantities, progress: Progress, number: int, unsteady: Array
    ) -> list[Refits]:
        """Fit one batch at the maximum: freely, and with each unsteady quantity held in turn."""
        quantities = every.take(unsteady)
        progress.total = progress.total + 1 + (number == 0)
        point = self.profile.point
        truths = quantities.at(self.profile.point)
        likelihood = self._batch(number).at(point)
        constraints = quantities.holding(truths)
        points, plain, here = _at_truth(likelihood, point)
        at_truth = here.value.copy()
        free = maximise(likelihood, points, here=here)
        null = hold_by_chords(likelihood.without_information, free, constraints)
        directions = self.profile.influence(constraints[:, :-1])
        each = []
        for k, direction in enumerate(directions):
            values = null.values[:, k]
            # The truth meets the constraint, so a lower peak is not the highest one.
            converged = null.converged[:, k] & (values >= at_truth)
            # Newton's method takes the replicates that the chords could not serve.
            left = np.flatnonzero(~converged)
            if len(left):
                rows = likelihood.rows
                held = np.tile(constraints[k, :-1], (len(left), 1, 1))
                some = likelihood.with_rows(low=rows.low[left], high=rows.high[left])
                found = maximise(some, points[left], held)
                values[left] = found.values
                converged[left] = found.converged
            estimates = quantities.take(slice(k, k + 1)).at(free.points)
            signs = np.sign(estimates - truths[k])
            roots = signs * np.sqrt(2 * np.maximum(free.values - values, 0))
            each.append(_usable(likelihood, free, converged, roots, plain, direction[:, None]))
        progress.advance(1)
        return each

    def bartlett_factor(self, held: Array, point: Array) -> float:
        """The mean deviance over its degrees of freedom, for constraints that `point` meets."""
        if self.share == 0:
            return 1.0
        count = len(held)
        critical = np.sqrt(special.chdtri(len(held), 0.05))

        def summarise(refits: Refits) -> tuple[tuple[float, float], float]:
            deviances = refits.roots**2 / count
            scores = (refits.scores**2 / refits.information.mean(axis=0)).mean(axis=1)
            slope = np.polyfit(scores, deviances, 1)[0] * (0.25 < scores.mean() < 4)
            spent = (refits.information / refits.information.mean(axis=0)).mean(axis=1)
            adjusted = deviances - slope * (scores - spent)
            factor = adjusted.mean()
            return (factor, np.nan), np.var(critical / 2 * adjusted / factor)

        factor = self._until_steady(self._refitter(point, held), summarise)[0, 0]
        return 1 + self.share * float(np.fmax(factor - 1, 0))

    @np.errstate(all="ignore")
    def _until_steady(self, refit: Refitter, summarise: Summary, count: int = 1) -> Array:
        """The two results of `summarise` for each of `count` problems.

        They are NaN if hardly any replicate has an estimate.
        """
        allowed = _ROOT_ERROR * np.sqrt(_DEFAULT_SAMPLES / self.n_samples) / self.share
        most = self.n_samples * min(_MOST_REPLICATES, _MOST_SUBJECTS / self.data.weights.sum())
        parts: list[list[Refits]] = [[] for _ in range(count)]
        results = np.full((count, 2), np.nan)
        wanted = np.ones(count)
        made = 0
        number = 0
        while len(unsteady := np.flatnonzero(wanted > made)):
            made += self._batch(number).size
            for k, batch in zip(unsteady, refit(number, unsteady), strict=True):
                parts[k].append(batch)
                refits = Refits(*map(np.concatenate, zip(*parts[k], strict=True)))
                if made >= wanted[k] and len(refits.roots) >= 10:
                    results[k], variance = summarise(refits)
                    needed = made * variance / len(refits.roots) / allowed**2
                    wanted[k] = min(needed, most)
            number += 1
        return results


def _moments(anchors: Iterable[float], refits: Refits) -> tuple[tuple[float, float], float]:
    """The mean and spread of the root, from its regression on the efficient score."""
    roots = refits.roots
    information = refits.information[:, 0]
    scores = refits.scores[:, 0] / np.sqrt(information.mean())
    if not 0.5 < scores.std() < 2:  # its variance lies in outcomes too rare to be seen
        slope = 0.0
        mean = roots.mean()
        spread = roots.std(ddof=1)
    else:
        slope, mean = np.polyfit(scores, roots, 1)
        spread = np.sqrt(slope**2 + np.var(roots - slope * scores, ddof=2))
    residuals = roots - mean - slope * scores
    variances = residuals * (residuals + 2 * slope * scores)
    variances += slope**2 * information / information.mean()
    return (mean, spread), max(np.var(residuals + r * variances / (2 * spread)) for r in anchors)


def _at_truth(likelihood: RowLikelihood, point: Array) -> tuple[Array, Expansion, Expansion]:
    """The point for each replicate, and the expansion there without and with the penalties."""
    points = np.tile(point, (len(likelihood.rows.low), 1))
    plain = likelihood.plain(points, np.arange(len(points)))
    return points, plain, likelihood.penalised(Expansion(*(x.copy() for x in plain)), points)


def _usable(
    likelihood: RowLikelihood,
    free: Maxima,
    converged: Array,
    roots: Array,
    plain: Expansion,
    directions: Array,
) -> Refits:
    """The replicates that have an estimate, with their scores in each column of `directions`."""
    usable = converged & free.converged & np.isfinite(likelihood.rows.high).any(axis=1)
    usable &= np.abs(free.points[:, likelihood.n_terms :]).max(axis=1) < 1e4  # sigma is not 0
    information = np.transpose([plain.information_along(way) for way in directions.T])
    if usable.any():  # its mean is over every replicate, as is the variance that it stands for
        information += information.mean(axis=0) - information[usable].mean(axis=0)
    return Refits(*(x[usable] for x in (roots, plain.gradient @ directions, information)))
