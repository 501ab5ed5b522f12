"""A parametric bootstrap of the signed root, where its normal law cannot be trusted.

Data are simulated at constrained maxima, and the root is standardised by its mean and spread there
(DiCiccio, Martin and Stern, 2001, Canadian Journal of Statistics 29, 67-76).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.newton import Expansion, maximise
from fidsurv._core.likelihood.profile import Profile, Quantities
from fidsurv._core.likelihood.replicates import Replicates
from fidsurv._core.likelihood.rows import RowLikelihood
from fidsurv._core.runtime.threads import Progress
from fidsurv._core.runtime.types import Array

# The roots at which data are simulated.
ANCHORS = np.array([-2.0, 2.0])
# The calibration fades out between these numbers of informative subjects for each parameter, and
# between these numbers of subjects, so that no result jumps.
_PER_PARAMETER, _SUBJECTS = (25, 50), (10_000, 20_000)
_DRAWS_PER_REPLICATE, _FEWEST_REPLICATES = 40, 50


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


@dataclass(frozen=True, eq=False)
class Calibration:
    """The simulation behind one fit."""

    likelihood: RowLikelihood
    profile: Profile
    data: Observations
    n_samples: int
    seed: int
    progress: bool | str

    @cached_property
    def share(self) -> float:
        """How much of the simulated correction applies."""
        data, likelihood = self.data, self.likelihood
        failed = data.weights @ np.isfinite(data.upper)
        survived = data.weights @ (likelihood.rows.low[0] > likelihood.rows.entry)
        ratio = min(failed, survived) / (likelihood.n_terms + likelihood.rows.n_knots.sum())
        by_size = np.interp(data.weights.sum(), _SUBJECTS, (1, 0))
        return float(np.interp(ratio, _PER_PARAMETER, (1, 0)) * by_size)

    @cached_property
    def _replicates(self) -> Replicates:
        size = max(_FEWEST_REPLICATES, self.n_samples // _DRAWS_PER_REPLICATE)
        return Replicates(self.likelihood, self.data, size, self.seed)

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
                found[k] = self._moments(both.take(slice(k, k + 1)), points[k])
                progress.advance(1)
        sides = found.reshape(count, 2, 2)
        sides = np.where(np.isnan(sides), sides[:, ::-1], sides)
        means, spreads = np.where(np.isnan(sides), [0, 1], sides).transpose(2, 0, 1)
        return RootLaw(self.share * means, 1 + self.share * np.maximum(spreads - 1, 0))

    def bartlett_factor(self, held: Array, point: Array) -> float:
        """Bartlett's factor for a test of several constraints, which `point` meets."""
        if self.share == 0:
            return 1.0
        losses, _, usable = self._refit(self._replicates.at(point), point, held)
        factor = 2 * losses[usable].mean() / len(held) if usable.any() else 1
        return 1 + self.share * max(float(factor) - 1, 0)

    @np.errstate(all="ignore")
    def _moments(self, quantity: Quantities, point: Array) -> tuple[float, float]:
        """The mean and spread of the root, with the efficient score as a control variate."""
        likelihood, normal = self._replicates.at(point), quantity.gradients(point)
        losses, estimates, usable = self._refit(likelihood, point, normal)
        if usable.sum() < 10:
            return np.nan, np.nan
        roots = np.sign(quantity.at(estimates) - quantity.at(point)) * np.sqrt(2 * losses)

        members = np.arange(len(roots))
        points = np.tile(point, (len(roots), 1))
        plain, penalised = likelihood.plain(points, members), likelihood.expand(points, members)
        expected = Expansion(*(part.mean(axis=0, keepdims=True) for part in penalised))
        direction = expected.solve(normal.T[None])[0, :, 0]
        # In data drawn at the point, this score has mean 0 and variance 1.
        scores = plain.gradient @ direction / np.sqrt(plain.information_along(direction).mean())
        roots, scores = roots[usable], scores[usable]
        if not 0.5 < scores.std() < 2:  # its variance lies in outcomes too rare to be seen
            return roots.mean(), roots.std(ddof=1)
        slope, mean = np.polyfit(scores, roots, 1)
        return mean, np.sqrt(slope**2 + np.var(roots - slope * scores, ddof=2))

    def _refit(
        self, likelihood: RowLikelihood, point: Array, held: Array
    ) -> tuple[Array, Array, Array]:
        """What the constraints cost each replicate, its estimate, and whether it has one."""
        size, rows = self._replicates.size, likelihood.rows
        null = maximise(likelihood, np.tile(point, (size, 1)), np.tile(held, (size, 1, 1)))
        free = maximise(likelihood, null.points)
        usable = null.converged & free.converged & np.isfinite(rows.high).any(axis=1)
        usable &= (
            np.abs(free.points[:, likelihood.n_terms :]).max(axis=1) < 1e4
        )  # sigma has not gone to 0
        with np.errstate(invalid="ignore"):
            return np.maximum(free.values - null.values, 0), free.points, usable
