"""The two regressions with competing risks. In `data`, only the cause of interest is an event."""

import zlib
from abc import abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from fidsurv._core.base.persistence import SAVED, saved_as
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array
from fidsurv._methods.competing_risks.data import Causes
from fidsurv._methods.regression.competing.subdistribution import SubdistributionRows
from fidsurv._methods.regression.cox.partial import PartialLikelihood
from fidsurv._methods.regression.cox.partial_model import PartialModel
from fidsurv._methods.regression.model import Cases


def with_events(data: Observations, events: Array) -> Observations:
    """The rows with only these as events."""
    return replace(data, upper=np.where(events, data.lower, np.inf))


@dataclass(frozen=True, eq=False)
class CompetingModel(PartialModel):
    """`causes` holds the fields of `Causes`, and `censored` is as the user gave it."""

    causes: list[Any]
    censored: Any

    @abstractmethod
    def by_cause(self) -> dict[int | str, PartialModel]:
        """The hazards from which the incidence follows."""

    def as_ranked(self, rows: Observations, other: Array) -> Observations:
        """Rows in the order that the concordance judges, if some had an `other` cause."""
        return rows

    @property
    def has_other_cause(self) -> Array:
        """For each row."""
        return (Causes(*self.causes).codes >= 0) & ~self.data.exact

    def concordance(self, cases: Cases, rows: Observations) -> float:
        ranked = self.as_ranked(rows, self.has_other_cause) if rows is self.data else rows
        return super().concordance(cases, ranked)

    @kept
    def source(self) -> int:
        """Fits of different causes share their rows too, so every cause counts as an event."""
        return zlib.crc32(np.array(self.with_every_cause().distinct_rows).tobytes())

    def _outcomes(self) -> Array:
        return Causes(*self.causes).codes

    def with_every_cause(self) -> Observations:
        """The rows, with an event of any cause as their event."""
        return with_events(self.data, self.data.exact | self.has_other_cause)

    def counts(self) -> dict[str, str]:
        """How many rows there are of each kind, for a printed summary."""
        rows = self.data
        other = self.has_other_cause
        robust = self.columns.robust
        every = with_events(rows, other | rows.exact).describe(robust)
        return {
            "observations": every["observations"],
            "cause": str(Causes(*self.causes).wanted),
            "events": rows.describe(robust)["events"],
            "competing events": with_events(rows, other).describe(robust)["events"],
            "right-censored": every.get("right-censored", "0"),
        }


@saved_as("cause-specific")
@dataclass(frozen=True, eq=False)
class CauseSpecificModel(CompetingModel):
    """The likelihood factorises, so each cause has a model of its own, and its own draws."""

    results_by_cause: dict[Any, Any] = field(default_factory=dict, kw_only=True, metadata=SAVED)

    @kept
    def by_cause(self) -> dict[int | str, PartialModel]:
        codes, names, wanted = self.causes
        shared = {x.name: getattr(self, x.name) for x in fields(PartialModel) if x.init}

        shared["shared_units"] = self.units() if self.is_robust else None

        def model_of(k: int, name: int | str) -> PartialModel:
            return replace(
                PartialModel(**shared),
                data=with_events(self.data, codes == k),
                outcome=list(self.columns._replace(second=f"{self.columns.second}={name}")),
                # A model uses its seed and the next. A cause has the same two in every fit.
                seed=self.seed + 2 * (k - names.index(wanted)),
                results=self.results if name == wanted else self.results_by_cause.setdefault(k, {}),
            )

        return {name: model_of(k, name) for k, name in enumerate(names)}

    def _seed_of_multipliers(self) -> int:
        """It is the same whichever cause is of interest."""
        _, names, wanted = self.causes
        return self.seed - 2 * names.index(wanted)

    def before_saving(self) -> None:
        for model in self.by_cause().values():
            model.before_saving()


@saved_as("fine and gray")
@dataclass(frozen=True, eq=False)
class FineGrayModel(CompetingModel):
    """`censoring_groups` numbers the rows that share a law of censoring."""

    censoring_groups: Array
    censoring_strata: list[Any]

    def by_cause(self) -> dict[int | str, PartialModel]:
        return {Causes(*self.causes).wanted: self}

    def _rows_at_risk(self, data: Observations) -> SubdistributionRows:
        return SubdistributionRows(data, self.has_other_cause, self.censoring_groups)

    @kept
    def likelihood(self) -> PartialLikelihood:
        rows = self.counted()
        terms = self.whitened()
        sums = self._rows_at_risk(rows).at_events(self.columns.robust, np.inf)
        return PartialLikelihood(terms.x, rows, sums, terms.penalty, self.firth)

    def _likelihood_for(self, cases: Cases, rows: Observations) -> PartialLikelihood:
        if rows is not self.data and rows is not self.counted():
            raise ValueError(
                "Fine and Gray's weights belong to the fitted rows, so other rows have no "
                "likelihood or residuals. Leave out the table; or, to score it, use concordance."
            )
        return self.likelihood()

    def martingales(self, cases: Cases, rows: Observations) -> Array:
        """A row with another cause goes on being expected to fail, as its weight falls."""
        likelihood = self._likelihood_for(cases, rows)
        sums: Any = likelihood.sums
        risk = likelihood.risk(self.profile().point)
        jumps = sums.weights / risk.totals[sums.firsts][sums.slots]
        later = risk.rates * sums.remaining.while_at_risk(jumps[::-1]) / self.counted().weights
        return super().martingales(cases, rows) - later

    def as_ranked(self, rows: Observations, other: Array) -> Observations:
        """Those with another cause never have this one (Wolbers and others, 2009)."""
        return replace(rows, lower=np.where(other, rows.lower.max(), rows.lower))

    def facts(self) -> dict[str, str]:
        by = ", ".join(map(str, self.censoring_strata))
        return super().facts() | {"censoring": f"one law for each {by}" if by else "one law"}
