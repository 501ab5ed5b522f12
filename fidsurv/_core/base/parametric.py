"""What a curve from a family has, whether it was fitted to one sample or predicted for a row."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np

from fidsurv._core.base.model import Model
from fidsurv._core.curves.estimate import Estimate
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import Level, read_horizon
from fidsurv._core.likelihood.curve import Curve
from fidsurv._core.likelihood.families import Family
from fidsurv._core.runtime.types import Array


class ParametricCurveModel(Model[Observations]):
    """It may be `given` survival to a time."""

    given: float | None
    extrapolates = True

    @property
    @abstractmethod
    def family(self) -> Family:
        """The law of the log time."""

    @abstractmethod
    def law(self) -> tuple[Array, Array]:
        """mu and sigma at the estimate, as arrays of one."""

    @property
    def curve(self) -> Curve:
        """The functions of time, at any parameters."""
        return Curve(self.family, self.given)

    def estimate(self, points: Array) -> Array:
        return self.family.cdf(self.curve.score(points, *self.law()))

    def quantile(self, level: float) -> float:
        return float(self.curve.quantile(level, *self.law())[0])

    @abstractmethod
    def mean_up_to(self, horizon: float, level: Level) -> Estimate:
        """The mean of min(T, `horizon`)."""

    def restricted_mean(self, t: Any, level: Level) -> Estimate:
        return self.mean_up_to(read_horizon(t, np.inf, 0, self.data.in_days), level)

    def given_survival_to(self, start: float) -> Self:
        if not np.isfinite(start):
            raise ValueError(f"t must be finite, but is {start:g}.")
        return replace(self, given=max(start, self.given or 0) or None)  # type: ignore[call-arg]

    def plot_points(self, rows: Array) -> Array:
        """They suit a plain or a log axis."""
        even = np.linspace(rows[0], rows[-1], 200)
        positive = rows[rows > 0]
        return np.union1d(even, np.geomspace(positive[0], rows[-1], 100) if len(positive) else even)
