"""The cumulative incidence of one cause among several."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._core.base.fiducial_model import FiducialModel
from fidsurv._core.base.persistence import SAVED, saved_as
from fidsurv._core.classical.npmle import Steps
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.kinds import Interpolated, Kind, Kinds
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import risk_sets
from fidsurv._core.data.units import Units, facts_of_units
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array
from fidsurv._methods.competing_risks.data import Causes
from fidsurv._methods.competing_risks.sampler import events_of_interest
from fidsurv._methods.right_censored.model import exact_time_kinds
from fidsurv._methods.right_censored.saved import warn_of_biased_draws


@saved_as("incidence")
@dataclass(frozen=True, eq=False)
class IncidenceModel(FiducialModel[Observations]):
    """`data` end at an event of any cause, and `of_interest` marks the rows of this one.

    `causes` holds the fields of `Causes`. A fit of format 2 has none, and keeps its estimate.
    It has `units` if its rows have sampling weights or clusters.
    """

    of_interest: Array = field(default_factory=lambda: np.empty(0, bool))
    causes: list[Any] | None = None
    units: Units | None = field(default=None, kw_only=True, metadata=SAVED)

    @property
    @kept
    def draws(self) -> Draws:
        """Each cause's draws hold the extra subject's share, so their medians would not add up."""
        if self.causes is None or self.sampled.scale != "probability":
            return self.sampled
        return replace(self.sampled, estimate=self.classical()[1])

    @property
    def cause(self) -> str:
        """The name of the fitted cause."""
        wanted = "interest" if self.causes is None else Causes(*self.causes).wanted
        return f"cause {wanted}" if isinstance(wanted, int) else wanted

    def incidences(self, points: Array) -> dict[int | str, Array]:
        """The estimate for every cause."""
        if self.causes is None:
            raise AttributeError("incidences_ is newer than this saved fit. Fit the data again.")
        codes, names, wanted = self.causes
        return {
            name: self.estimate(points) if name == wanted else self._steps(codes == k).at(points)
            for k, name in enumerate(names)
        }

    def _steps(self, rows: Array) -> Steps:
        risk = risk_sets(self.data)
        jumps = risk.jumps(events_of_interest(self.data, rows, risk))
        return Steps(risk.times, np.minimum(np.r_[0, np.cumsum(jumps)], 1))

    @kept
    def _kinds(self) -> Kinds:
        has_rivals = self.draws.scale == "probability"
        return exact_time_kinds(self, TowardsBounds if has_rivals else Interpolated)

    def after_opening(self) -> None:
        warn_of_biased_draws(self, self.of_interest)

    def default_rows(self) -> Array:
        return self.data.default_timeline()

    @kept
    def classical(self) -> tuple[str, Steps]:
        return "Aalen-Johansen", self._steps(self.of_interest)

    def subjects(self) -> Observations:
        return self.data if self.units is None else replace(self.data, weights=self.units.counts)

    def counts_for_plots(self) -> pd.DataFrame:
        return self.subjects().event_table_of(self.of_interest)

    def totals(self) -> tuple[float, float]:
        return super().totals()[0], int(self.subjects().weights[self.of_interest].sum())

    def facts(self) -> dict[str, str]:
        n, mine = self.totals()
        events = self.subjects().totals()[1]
        counts = {
            "observations": n,
            "events of interest": mine,
            "competing events": events - mine,
            "right-censored": n - events,
        }
        shown = {name: f"{count:,}" for name, count in counts.items()}
        return shown | facts_of_units(self.units, self.data.weights) | super().facts()


class TowardsBounds(Kind):
    """For an incidence: each limit leans two to one to its own bound. The mid-p rule, at one to
    one, covers too seldom at some values."""

    low = ("lower", "lower", "upper")
    high = ("upper", "upper", "lower")
