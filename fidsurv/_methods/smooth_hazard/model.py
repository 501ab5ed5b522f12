"""What a smooth fit holds: the posterior of its hazard, and draws of its curve."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from fidsurv._core.base.fiducial_model import TimeModel
from fidsurv._core.base.model import Limits, latest_start
from fidsurv._core.base.persistence import saved_as
from fidsurv._core.classical.npmle import Steps
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.estimate import tail_rank
from fidsurv._core.curves.kinds import BY_CAUTION, Interpolated, Kinds
from fidsurv._core.data.instants import just_after
from fidsurv._core.runtime.limits import check_stored_values
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array
from fidsurv._methods.interval.saved import warn_of_included_limits
from fidsurv._methods.smooth_hazard.posterior import Posterior
from fidsurv._methods.smooth_hazard.saved import warn_of_late_pieces

# Draws are held at the ends and centres of the pieces, and at this many evenly spaced times.
_EVEN_KNOTS = 100


class CumulativeHazard(Steps):
    """An estimate of F, by a cumulative hazard that is linear between its times as draws are."""

    def at(self, times: Array) -> Array:
        return -np.expm1(-np.interp(times, *self))


class Smooth(Interpolated):
    """Limits from the draws, around an estimate that owes nothing to them."""

    def __init__(self, draws: Draws, n_jobs: int | None, first_seen: float) -> None:
        super().__init__(draws, n_jobs)
        assert draws.estimate is not None
        self.estimate = draws.estimate
        self.first_seen = first_seen

    def central(self, times: Array) -> Array:
        """Mirrored about the estimate, so that the median of any area is the estimate's."""
        values = self.draws.at(times, "interpolated")
        half = self.n_samples // 2
        errors = (values[:, :half] - values[:, -half:]) / np.sqrt(2)
        return self.estimate.at(times)[:, None] + np.c_[errors, -errors]

    curves = central

    def quantile(self, level: float) -> float:
        times, hazards = self.estimate
        return float(np.interp(self.draws.from_probability(level), hazards, times, right=np.inf))

    @cached_property
    def _sorted(self) -> Array:
        return np.sort(self.draws.values, axis=0)

    def _ranked(self, times: Array, kinds: tuple[str, ...], ranks: list[int]) -> Array:
        # The knots are few, so NumPy's sort is quick, and nothing is compiled.
        return replace(self.draws, values=self._sorted[ranks]).at(times, *kinds).T

    def _limits_within(self, times: Array, alpha: float) -> Limits:
        return self.estimate.at(times), *self._tails(times, alpha, self.low, self.high)


@saved_as("smooth hazard")
@dataclass(frozen=True, eq=False)
class SmoothHazardModel(TimeModel):
    """`sampled` is already conditional on survival to `given`. The `seed` gives its steps again."""

    posterior: Posterior = None  # type: ignore[assignment]
    seed: int = 0

    @property
    @kept
    def draws(self) -> Draws:
        knots = self.sampled.knots[:-1]
        hazards = np.r_[0, np.exp(self.posterior.log_cumulative(knots[1:], knots[0]))]
        return replace(self.sampled, estimate=CumulativeHazard(knots, hazards))

    @kept
    def _kinds(self) -> Kinds:
        draws = self.draws
        upper = self.data.upper
        first_seen = upper[upper > draws.first].min(initial=draws.last)
        kind = Smooth(draws, self.n_jobs, first_seen)
        return dict.fromkeys(BY_CAUTION, lambda: kind)

    def after_opening(self) -> None:
        warn_of_included_limits(self)
        warn_of_late_pieces(self, self.posterior)

    def quantile(self, level: float) -> float:
        return self.kind().quantile(level)

    def given_survival_to(self, start: float) -> Self:
        if (start := latest_start(self.data, self.given, start)) < self.sampled.first:
            return self
        old = self.sampled
        sampled = draw_curves(self.posterior, start, old.last, old.n_samples, self.seed)
        return replace(self, given=start, sampled=sampled)

    def function(self, name: str, times: Array) -> Array:
        """The estimate of the "hazard" or of the "cumulative_hazard"."""
        if name == "hazard":
            return self._hazard_of(times, self.posterior.shares @ self.posterior.modes)
        return np.interp(times, *self.draws.estimate)  # type: ignore[misc]

    def range_of(self, name: Literal["hazard"], times: Array, alpha: float) -> tuple[Array, Array]:
        chosen, steps = self.posterior.sample(self.sampled.n_samples, self.seed)
        s = np.sort(self.posterior.modes[chosen] + steps, axis=0)
        rank = tail_rank(len(s), alpha / 2)
        lower = self._hazard_of(times, s[rank])
        upper = self._hazard_of(times, s[-1 - rank])
        return lower, np.where(times > self.sampled.last, np.inf, upper)

    def _hazard_of(self, times: Array, s: Array) -> Array:
        inside = np.clip(times, self.sampled.first, self.sampled.last)
        return np.where(times == inside, self.posterior.hazard(inside, s), 0)


@np.errstate(under="ignore", over="ignore")
def draw_curves(posterior: Posterior, first: float, last: float, count: int, seed: int) -> Draws:
    """Draws of the cumulative hazard from `first` to `last`. After that it has no upper bound."""
    marks = posterior.start + posterior.pieces.times(posterior.pieces.marks)
    knots = np.union1d(np.linspace(first, last, _EVEN_KNOTS), np.clip(marks, first, last))
    check_stored_values(count, len(knots))
    values = np.zeros((len(knots) + 1, count))
    chosen, steps = posterior.sample(count, seed)
    values[1:-1] = np.exp(posterior.log_cumulative_draws(knots[1:], chosen, steps, first))
    values[-1], upper = np.inf, np.arange(len(values))
    curve = np.minimum(upper, len(knots) - 1)
    knots = np.r_[knots, just_after(last)]
    return Draws(knots, values.T, curve, upper, curve, "hazard", 0.0, first, last)
