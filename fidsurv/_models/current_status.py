"""The isotonic estimate for subjects seen once, with deterministic limits."""

from dataclasses import dataclass

import numpy as np

from fidsurv._data.observations import Observations
from fidsurv._inference.current_status import Assessments
from fidsurv._inference.npmle import Steps
from fidsurv._memo import kept
from fidsurv._models.base import Limits, Model
from fidsurv._typing import Array


@dataclass(frozen=True, eq=False)
class CurrentStatusModel(Model[Observations]):
    """`window` and `time_scale` are the estimator's parameters."""

    window: int | None
    time_scale: float | None
    drawn_as_steps = True

    @kept
    def _assessments(self) -> Assessments:
        return Assessments(self.data.tally, self.window, self.time_scale)

    @kept
    def steps_of_limits(self, alpha: float, method: str) -> tuple[Array, Array]:
        """The lower and upper limits, on the steps of the estimate."""
        return self._assessments().limits(alpha, method)

    def classical(self) -> tuple[str, Steps]:
        return "isotonic", Steps(self._assessments().times, self._assessments().estimate)

    def default_rows(self) -> Array:
        return self.data.exit_timeline()

    def estimate(self, points: Array) -> Array:
        return self.classical()[1].at(points)

    def limits(self, points: Array, alpha: float, method: str) -> Limits:
        times, estimate = self.classical()[1]
        lower, upper = self.steps_of_limits(alpha, method)
        position = times.searchsorted(points, side="right")
        return estimate[position], lower[position], upper[position]

    def quantile(self, level: float) -> float:
        times, estimate = self.classical()[1]
        position = estimate.searchsorted(level - 1e-12)
        return float(np.r_[self.data.origin, times, np.inf][position])

    def plot_points(self, rows: Array) -> Array:
        times = self._assessments().times
        return np.union1d(rows, times[(times > rows[0]) & (times < rows[-1])])
