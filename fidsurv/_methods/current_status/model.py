"""The isotonic estimate for subjects seen once, with deterministic limits."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fidsurv._core.base.model import Limits, Model, latest_start, rows_from
from fidsurv._core.base.persistence import saved_as
from fidsurv._core.classical.npmle import Steps
from fidsurv._core.curves.estimate import Estimate, on_side
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import Level
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array
from fidsurv._methods.current_status.limits import Assessments


@saved_as("current status")
@dataclass(frozen=True, eq=False)
class CurrentStatusModel(Model[Observations]):
    """`window` and `time_scale` are the estimator's parameters. The curve may be `given` survival
    to some time."""

    window: int | None
    time_scale: float | None
    given: float | None = None
    drawn_as_steps = True

    @kept
    def _assessments(self) -> Assessments:
        return Assessments(self.data.tally, self.window, self.time_scale)

    @kept
    def steps_of_limits(self, alpha: float, method: str) -> tuple[Array, Array]:
        """The lower and upper limits, on the steps of the estimate."""
        if self.given is None:
            return self._assessments().limits(alpha, method)
        # Each limit divides by the opposite one at the start, and both get half of alpha.
        lower, upper = self._assessments().limits(alpha / 2, method)
        start = self._assessments().times.searchsorted(self.given, side="right")
        left = np.divide(1 - lower, 1 - upper[start], np.ones(len(lower)), where=upper[start] < 1)
        return np.maximum(1 - left, 0), np.clip(1 - (1 - upper) / (1 - lower[start]), 0, 1)

    def given_survival_to(self, start: float) -> Self:
        return replace(self, given=latest_start(self.data, self.given, start))

    def classical(self) -> tuple[str, Steps]:
        seen = self._assessments()
        return "isotonic", Steps(seen.times, seen.estimate).given(self.given)

    def default_rows(self) -> Array:
        return rows_from(self.data.exit_timeline(), self.given)

    def estimate(self, points: Array) -> Array:
        return self.classical()[1].at(points)

    def limits(self, points: Array, alpha: float, method: str) -> Limits:
        times, estimate = self.classical()[1]
        lower, upper = self.steps_of_limits(alpha, method)
        position = times.searchsorted(points, side="right")
        begun = True if self.given is None else points > self.given
        return estimate[position], lower[position] * begun, upper[position] * begun

    def quantile(self, level: float) -> float:
        return self.classical()[1].quantile(level, self.data.origin)

    def quantile_interval(self, level: float, confidence: Level) -> Estimate:
        """The range of the times at which the pointwise limits allow `level`."""
        lower, upper = self.steps_of_limits(confidence.two_sided, self.method)
        times = np.r_[self.data.origin, self._assessments().times, np.inf]
        times = times if self.given is None else np.maximum(times, self.given)
        centre = self.quantile(level)
        first = times[np.r_[upper >= level, True].argmax()]
        last = times[np.flatnonzero(lower < level).max(initial=-1) + 1]
        result = Estimate(centre, float(min(first, centre)), float(max(last, centre)))
        return on_side(result, confidence, self.data.origin, np.inf)

    def plot_points(self, rows: Array) -> Array:
        times = self._assessments().times
        return np.union1d(rows, times[(times > rows[0]) & (times < rows[-1])])
