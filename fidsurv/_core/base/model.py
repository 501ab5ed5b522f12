"""The questions that every model answers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from fidsurv._core.base.persistence import FORMAT, SAVED
from fidsurv._core.classical.npmle import Steps, nonparametric_estimate
from fidsurv._core.curves.estimate import Estimate
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import Level
from fidsurv._core.runtime.memo import Memo
from fidsurv._core.runtime.types import Array
from fidsurv.exceptions import FollowUpError

Limits = tuple[Array, Array, Array]


class FittedData(Protocol):
    """What shared code asks of any method's data."""

    @property
    def in_days(self) -> bool: ...

    def totals(self) -> tuple[float, float]: ...


Data = TypeVar("Data", bound=FittedData, covariant=True)


@dataclass(frozen=True, eq=False)
class Fit(Generic[Data]):
    """What a fitter holds. `method` is its own kind of interval.

    The fields that are not keyword-only are saved, as are those marked so. `origin_format` is the
    format in which a fit was first saved, and tells `after_opening` what it may have got wrong.
    """

    data: Data
    method: str
    n_jobs: int | None = field(default=None, kw_only=True)
    progress: bool | str = field(default=False, kw_only=True)
    origin_format: int = field(default=FORMAT, kw_only=True, metadata=SAVED)
    _memo: Memo = field(default_factory=Memo, init=False, kw_only=True)

    def before_saving(self) -> None:
        """Work out whatever a saved fit must hold."""

    def after_opening(self) -> None:
        """Warn if the release that saved this fit got it wrong."""


class Model(Fit[Data], ABC):
    """An estimate of a distribution function F."""

    drawn_as_steps: ClassVar[bool] = False
    extrapolates: ClassVar[bool] = False

    @abstractmethod
    def estimate(self, points: Array) -> Array:
        """F at each point."""

    @abstractmethod
    def limits(self, points: Array, alpha: float, method: str) -> Limits:
        """The estimate of F, its lower limit and its upper limit."""

    @abstractmethod
    def quantile(self, level: float) -> float:
        """The point at which the estimate reaches `level`."""

    @abstractmethod
    def quantile_interval(self, level: float, confidence: Level) -> Estimate:
        """The same point, with its interval."""

    @abstractmethod
    def default_rows(self) -> Array:
        """The rows of the tables."""

    @abstractmethod
    def classical(self) -> tuple[str, Steps]:
        """The name of the classical estimate, and its steps."""

    @abstractmethod
    def plot_points(self, rows: Array) -> Array:
        """Points that show the whole curve from the first of `rows` to the last."""

    def limits_at_level(self, points: Array, level: Level, method: str) -> tuple[Array, Array]:
        """The limits of F, on one side or on both."""
        return level.opened(*self.limits(points, level.two_sided, method)[1:], 0, 1)

    def given_survival_to(self, start: float) -> Self:
        """The model of those who outlive `start`."""
        raise NotImplementedError

    def restricted_mean(self, t: Any, level: Level) -> Estimate:
        """The area under 1 - F up to `t`, if the model gives it an interval."""
        raise NotImplementedError

    def mean_log_likelihood(self, rows: Observations) -> float:
        """That of other rows, if the model has one."""
        raise NotImplementedError

    def median_remaining(self, points: Array) -> Array:
        """The distance from each point until the estimate of 1 - F has halved."""
        levels = (1 + self.estimate(points)) / 2
        return np.maximum(np.array([self.quantile(level) for level in levels]) - points, 0)

    def subjects(self) -> Data:
        """The rows as they are counted. Sampling weights have no scale, and count nobody."""
        return self.data

    def counts_for_plots(self) -> pd.DataFrame:
        """The event table, with only the events that the curve is of."""
        return self.subjects().event_table()  # type: ignore[attr-defined]

    def leaves_nobody(self) -> bool:
        """Whether the classical estimate of F reaches 1."""
        return bool(self.classical()[1].values[-1] >= 1 - 1e-9)

    def totals(self) -> tuple[float, float]:
        """The number of subjects or units, and of their events."""
        return self.subjects().totals()

    def facts(self) -> dict[str, str]:
        """What a printed summary says about the model."""
        return {}


def classical_survival(data: Observations, given: float | None) -> tuple[str, Steps]:
    """Turnbull's or Kaplan-Meier's estimate, by name."""
    name = "Turnbull" if data.censoring == "interval" else "Kaplan-Meier"
    return name, nonparametric_estimate(data).given(given)


def rows_from(rows: Array, given: float | None) -> Array:
    """The rows of a curve that is conditional on survival to `given`, if to anything."""
    return rows if given is None else np.r_[given, rows[rows > given]]


def latest_start(data: Observations, given: float | None, start: float) -> float:
    """The later of two times to condition on. Somebody must be known to outlive it."""
    if not (data.lower > start).any():
        raise FollowUpError(
            f"Nobody is known to have lived beyond t = {start:g}. Choose t below "
            f"{data.lower.max():g}."
        )
    return start if given is None else max(given, start)
