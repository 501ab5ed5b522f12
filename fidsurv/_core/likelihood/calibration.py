"""A parametric bootstrap of the signed root, where its normal law cannot be trusted.

Data are simulated at constrained maxima, and the root is standardised by its mean and spread there
(DiCiccio, Martin and Stern, 2001, Canadian Journal of Statistics 29, 67-76). The
efficient score is nearly the root and has a known mean and variance, so it is a control variate.
Replicates are added in fixed batches until the Monte Carlo error is small.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.newton import Expansion, maximise
from fidsurv._core.likelihood.profile import Profile, Quantities
from fidsurv._core.likelihood.replicates import Replicates, levels_of
from fidsurv._core.likelihood.rows import RowLikelihood
from fidsurv._core.runtime.memo import Memo, kept
from fidsurv._core.runtime.threads import Progress
from fidsurv._core.runtime.types import Array

# The roots at which data are simulated.
ANCHORS = np.array([-2.0, 2.0])
# The calibration fades out between these numbers of informative subjects for each parameter, and
# between these numbers of subjects, so that no result jumps.
_PER_PARAMETER, _SUBJECTS = (25, 50), (10_000, 20_000)
# The standard error allowed a calibrated root with the default n_samples. It moves a p-value of
# 0.05 by 0.0035.
_ROOT_ERROR, _DEFAULT_SAMPLES = 0.03, 2000
_DRAWS_PER_REPLICATE, _FEWEST_REPLICATES, _LARGEST_BATCH = 40, 50, 200
# For each of n_samples, a point gets at most so many replicates, and so many simulated subjects.
_MOST_REPLICATES, _MOST_SUBJECTS = 4, 1500

Result = TypeVar("Result")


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
            (means, spreads), last = self._at(roots), roots
            roots = means + spreads * scores
            if np.abs(roots - last).max(initial=0) < 1e-9:
                break
        return roots

    def _at(self, roots: Array) -> tuple[Array, Array]:
        shares = np.clip((roots - ANCHORS[0]) / np.ptp(ANCHORS), 0, 1)
        means, spreads = (x[:, :1] + shares * np.diff(x) for x in (self.means, self.spreads))
        return means, spreads


class Refits(NamedTuple):
    """For each usable replicate: half its deviance and its estimate. For each constraint too: the
    efficient score, and the information along it."""

    losses: Array
    estimates: Array
    scores: Array
    information: Array


@dataclass(frozen=True, eq=False)
class Calibration:
    """The simulation behind one fit. A fit of format 3 is not `steady`: it has one batch.

    `levels` and `stopping` say how the test ended. By default the levels are those of the terms.
    """

    likelihood: RowLikelihood
    profile: Profile
    data: Observations
    n_samples: int
    seed: int
    progress: bool | str
    steady: bool = True
    stopping: str = "time"
    levels: Array | None = None
    _memo: Memo = field(default_factory=Memo, init=False)

    @cached_property
    def share(self) -> float:
        """How much of the simulated correction applies."""
        data, likelihood = self.data, self.likelihood
        failed = data.weights @ np.isfinite(data.upper)
        survived = data.weights @ (likelihood.rows.low[0] > likelihood.rows.entry)
        ratio = min(failed, survived) / (likelihood.n_terms + likelihood.rows.n_knots.sum())
        by_size = np.interp(data.weights.sum(), _SUBJECTS, (1, 0))
        return float(np.interp(ratio, _PER_PARAMETER, (1, 0)) * by_size)

    @kept
    def _levels(self) -> Array:
        given = self.levels
        return levels_of(self.likelihood.rows.x, self.data.weights) if given is None else given

    @kept
    def _batch(self, number: int) -> Replicates:
        """Later batches are larger, up to a size whose arrays stay small."""
        first = max(_FEWEST_REPLICATES, self.n_samples // _DRAWS_PER_REPLICATE)
        room = max(_FEWEST_REPLICATES, int(2e5 / self.data.weights.sum()))
        size = (
            min(_FEWEST_REPLICATES * (number + 1), _LARGEST_BATCH, room) if self.steady else first
        )
        seed = [self.seed, number] if self.steady else self.seed
        design = self._levels(), self.stopping, self.steady
        return Replicates(self.likelihood, self.data, size, seed, *design)

    def law(self, quantities: Quantities, is_open: Array) -> RootLaw:
        """Simulate at the best point on each side. A side that has none takes the other's law."""
        count = len(is_open)
        if self.share == 0:
            return RootLaw.normal(count)
        rows = np.repeat(np.arange(count), 2)
        both, found = quantities.take(rows), np.full((2 * count, 2), np.nan)
        values, points = self.profile.values_at(both, np.tile(ANCHORS, count), is_open[rows])
        with Progress(self.progress, "fidsurv calibration") as progress:
            progress.total = int(np.isfinite(values).sum())
            for k in np.flatnonzero(np.isfinite(values)):
                found[k] = self._moments(both.take(slice(k, k + 1)), points[k], ANCHORS[k % 2])
                progress.advance(1)
        sides = found.reshape(count, 2, 2)
        sides = np.where(np.isnan(sides), sides[:, ::-1], sides)
        means, spreads = np.where(np.isnan(sides), [0, 1], sides).transpose(2, 0, 1)
        return RootLaw(self.share * means, 1 + self.share * np.maximum(spreads - 1, 0))

    def bartlett_factor(self, held: Array, point: Array) -> float:
        """The mean deviance over its degrees of freedom, for constraints that `point` meets."""
        if self.share == 0:
            return 1.0
        count, critical = len(held), np.sqrt(special.chdtri(len(held), 0.05))

        def summarise(refits: Refits) -> tuple[tuple[float], Array]:
            deviances = 2 * refits.losses / count
            scores = (refits.scores**2 / refits.information.mean(axis=0)).mean(axis=1)
            slope = np.polyfit(scores, deviances, 1)[0] * (self.steady and 0.25 < scores.mean() < 4)
            spent = (refits.information / refits.information.mean(axis=0)).mean(axis=1)
            adjusted = deviances - slope * (scores - spent)
            factor = adjusted.mean()
            return (factor,), critical / 2 * adjusted / factor

        found = self._until_steady(held, point, summarise)
        return 1 + self.share * max(float(found[0]) - 1, 0) if found else 1.0

    def _moments(self, quantity: Quantities, point: Array, anchor: float) -> tuple[float, ...]:
        """The mean and spread of the root, from its regression on the efficient score."""

        def summarise(refits: Refits) -> tuple[tuple[float, float], Array]:
            signs = np.sign(quantity.at(refits.estimates) - quantity.at(point))
            roots, information = signs * np.sqrt(2 * refits.losses), refits.information[:, 0]
            scores = refits.scores[:, 0] / np.sqrt(information.mean())
            if not 0.5 < scores.std() < 2:  # its variance lies in outcomes too rare to be seen
                slope, mean, spread = 0.0, roots.mean(), roots.std(ddof=1)
            else:
                slope, mean = np.polyfit(scores, roots, 1)
                spread = np.sqrt(slope**2 + np.var(roots - slope * scores, ddof=2))
            residuals = roots - mean - slope * scores
            variances = residuals * (residuals + 2 * slope * scores)
            variances += slope**2 * information / information.mean()
            return (mean, spread), residuals + anchor * variances / (2 * spread)

        return self._until_steady(quantity.gradients(point), point, summarise) or (np.nan, np.nan)

    @np.errstate(all="ignore")
    def _until_steady(
        self, held: Array, point: Array, summarise: Callable[[Refits], tuple[Result, Array]]
    ) -> Result | None:
        """`summarise` gives a result, and each replicate's influence on the calibrated root.

        There is no result if hardly any replicate has an estimate.
        """
        allowed = _ROOT_ERROR * np.sqrt(_DEFAULT_SAMPLES / self.n_samples) / self.share
        most = self.n_samples * min(_MOST_REPLICATES, _MOST_SUBJECTS / self.data.weights.sum())
        parts: list[Any] = []
        directions, made, wanted = None, 0, 1.0
        while made < wanted:
            batch = self._batch(len(parts))
            refits, directions = _refit(batch.at(point), point, held, directions)
            parts.append(refits)
            if (made := made + batch.size) < wanted:
                continue
            refits = Refits(*map(np.concatenate, zip(*parts, strict=True)))
            if len(refits.losses) < 10:
                return None
            result, influences = summarise(refits)
            needed = made * influences.var() / len(influences) / allowed**2
            wanted = min(needed, most) if self.steady else 0
        return result


def _refit(
    likelihood: RowLikelihood, point: Array, held: Array, directions: Array | None
) -> tuple[Refits, Array]:
    """Fit a batch with and without the constraints. The first sets the scores' `directions`."""
    size = len(likelihood.rows.low)
    points = np.tile(point, (size, 1))
    plain = likelihood.plain(points, np.arange(size))
    here = likelihood.penalised(Expansion(*(part.copy() for part in plain)), points)
    if directions is None:
        expected = Expansion(*(part.mean(axis=0, keepdims=True) for part in here))
        directions = expected.solve(held.T[None])[0]
    null = maximise(likelihood, points, np.tile(held, (size, 1, 1)), here=here)
    free = maximise(likelihood, null.points)
    usable = null.converged & free.converged & np.isfinite(likelihood.rows.high).any(axis=1)
    usable &= np.abs(free.points[:, likelihood.n_terms :]).max(axis=1) < 1e4  # sigma is not 0
    information = np.transpose([plain.information_along(way) for way in directions.T])
    # The information's mean is over every replicate, as is the variance that it stands for.
    information += (
        (information.mean(axis=0) - information[usable].mean(axis=0)) if usable.any() else 0
    )
    found = np.maximum(free.values - null.values, 0), free.points, plain.gradient @ directions
    return Refits(*(x[usable] for x in (*found, information))), directions
