"""Models that hold fiducial draws."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from fidsurv._core.base.model import (
    Data,
    Limits,
    Model,
    classical_survival,
    latest_start,
    rows_from,
)
from fidsurv._core.base.persistence import SAVED
from fidsurv._core.classical.npmle import Steps
from fidsurv._core.curves import areas, pointwise, quantiles
from fidsurv._core.curves.conditional import condition
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.estimate import Estimate, on_side
from fidsurv._core.curves.kinds import Kind, Kinds
from fidsurv._core.curves.random_curves import nodes_within
from fidsurv._core.curves.score import mean_log_likelihood
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import Level, read_horizon
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array

_SMALLEST_SURVIVAL = 1e-12


@dataclass(frozen=True, eq=False)
class FiducialModel(Model[Data]):
    """Draws of F, with the diagnostics of the chains that made them, if any.

    Curves of one regression have the same first number in `pairing`, and their draws go together
    row by row. If the second agrees too, both rise with the same baseline, and so do their bounds.
    """

    sampled: Draws
    diagnostics: Diagnostics | None = None
    pairing: tuple[int, int] | None = field(default=None, kw_only=True, metadata=SAVED)

    @property
    def draws(self) -> Draws:
        """The draws that the model answers from."""
        return self.sampled

    @property
    def axis(self) -> tuple[float, float]:
        """The range of what F is the distribution of."""
        return self.draws.origin, np.inf

    @abstractmethod
    def _kinds(self) -> Kinds:
        """The kind of interval that each name stands for."""

    @kept
    def kind(self, method: str | None = None) -> Kind:
        """A kind of interval on these draws; by default the model's own."""
        return self._kinds()[method or self.method]()

    def with_method(self, method: str) -> Self:
        """The same draws under another kind of interval."""
        return replace(self, method=method)

    def estimate(self, points: Array) -> Array:
        return pointwise.estimate(self.draws, points, self.n_jobs)

    def limits(self, points: Array, alpha: float, method: str) -> Limits:
        return self.kind(method).limits(points, alpha)

    def quantile(self, level: float) -> float:
        return quantiles.quantile(self.draws, level)

    def quantile_interval(self, level: float, confidence: Level) -> Estimate:
        result = self.kind().quantile_interval(level, confidence.two_sided)
        return on_side(result, confidence, *self.axis)

    def median_remaining(self, points: Array) -> Array:
        return quantiles.median_remaining(self.draws, points, self.n_jobs)

    def plot_points(self, rows: Array) -> Array:
        return nodes_within(self.kind().knots, rows[0], rows[-1], steps=True)

    def facts(self) -> dict[str, str]:
        facts = {"draws": f"{self.draws.n_samples:,}"}
        if (chains := self.diagnostics) is not None:
            facts["effective draws"] = f"{chains.ess:,.0f} (R-hat {chains.rhat:.3f})"
        return facts


@dataclass(frozen=True, eq=False)
class TimeModel(FiducialModel[Observations]):
    """The distribution of an event time, perhaps `given` survival to some time."""

    given: float | None = None

    @property
    @kept
    def draws(self) -> Draws:
        return self.sampled if self.given is None else condition(self.sampled, self.given)

    def given_survival_to(self, start: float) -> Self:
        start = latest_start(self.data, self.given, start)
        return self if start < self.sampled.origin else replace(self, given=start)

    def restricted_mean(self, t: Any, level: Level) -> Estimate:
        horizon = read_horizon(t, self.draws.last, self.draws.origin, self.data.in_days)
        # The area under S is what the area under F leaves.
        lost = areas.area(self.kind(), horizon, level.two_sided, self.n_jobs)
        mean = (max(horizon - x, 0.0) for x in (lost.estimate, lost.upper, lost.lower))
        return on_side(Estimate(*mean), level, 0, horizon)

    def mean_log_likelihood(self, rows: Observations) -> float:
        return mean_log_likelihood(self.draws, rows)

    def default_rows(self) -> Array:
        return rows_from(self.data.default_timeline(), self.given)

    @kept
    def classical(self) -> tuple[str, Steps]:
        return classical_survival(self.data, self.given)

    @kept
    def log_survival_variance(self) -> tuple[Array, Array]:
        """Times over all of follow-up, and a variance of log S at each, for a Wald test.

        It is that of the draws, raised so that a 95% interval takes in a guard's slack.
        """
        draws = self.draws
        times = self.plot_points(np.array([draws.first, draws.last]))
        variance = [
            np.log(np.maximum(1 - draws.at(times[b], "interpolated"), _SMALLEST_SURVIVAL)).var(1)
            for b in pointwise.blocks_of(len(times), draws.n_samples)
        ]
        survival = np.maximum(1 - self.estimate(times), _SMALLEST_SURVIVAL)
        bias = np.maximum(*self.kind().slack(times)) / survival
        return times, (np.sqrt(np.concatenate(variance)) + bias / 1.96) ** 2
