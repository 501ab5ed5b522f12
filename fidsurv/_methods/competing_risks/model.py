"""The cumulative incidence of one cause among several."""

from dataclasses import dataclass, field

import numpy as np

from fidsurv._core.base.fiducial_model import FiducialModel
from fidsurv._core.base.persistence import saved_as
from fidsurv._core.classical.npmle import Steps
from fidsurv._core.curves.kinds import Interpolated, Kind, Kinds
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import risk_sets
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array
from fidsurv._methods.competing_risks.sampler import aalen_johansen_jumps, events_of_interest
from fidsurv._methods.right_censored.model import exact_time_kinds


@saved_as("incidence")
@dataclass(frozen=True, eq=False)
class IncidenceModel(FiducialModel[Observations]):
    """`data` end at an event of any cause, and `of_interest` marks the rows of this one."""

    of_interest: Array = field(default_factory=lambda: np.empty(0, bool))

    @kept
    def _kinds(self) -> Kinds:
        has_rivals = self.draws.scale == "probability"
        default = TowardsBounds if has_rivals else Interpolated
        return exact_time_kinds(self.data, self.draws, self.n_jobs, default)

    def default_rows(self) -> Array:
        return self.data.default_timeline()

    @kept
    def classical(self) -> tuple[str, Steps]:
        risk = risk_sets(self.data)
        jumps = aalen_johansen_jumps(risk, events_of_interest(self.data, self.of_interest, risk))
        return "Aalen-Johansen", Steps(risk.times, np.r_[0, np.cumsum(jumps)])

    def totals(self) -> tuple[float, float]:
        return super().totals()[0], int(self.data.weights[self.of_interest].sum())

    def facts(self) -> dict[str, str]:
        (n, mine), events = self.totals(), self.data.totals()[1]
        counts = {"observations": n, "events of interest": mine, "competing events": events - mine}
        return {name: f"{count:,}" for name, count in counts.items()} | super().facts()


class TowardsBounds(Kind):
    """For an incidence: each limit leans two to one to its own bound. The mid-p rule, at one to
    one, covers too seldom at some values."""

    low, high = ("lower", "lower", "upper"), ("upper", "upper", "lower")
