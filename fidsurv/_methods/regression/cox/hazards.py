"""What follows from a Cox fit's coefficients and baselines: predictions, and curves with draws."""

import zlib
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import numpy as np

from fidsurv._core.base.persistence import saved_as
from fidsurv._core.classical.npmle import Steps
from fidsurv._core.curves.conditional import condition
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.kinds import Interpolated, Kinds
from fidsurv._core.data.frames import members_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.limits import empty_table
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array
from fidsurv._methods.interval.model import IntervalModel
from fidsurv._methods.regression.cox.baselines import Baseline
from fidsurv._methods.regression.cox.conditional import rises_after
from fidsurv._methods.regression.cox.expectations import areas_under
from fidsurv._methods.regression.model import Cases, RegressionModel
from fidsurv._methods.regression.saved import warn_of_old_mean, warn_of_one_factor
from fidsurv._methods.right_censored.model import exact_time_kinds
from fidsurv._methods.right_censored.saved import warn_of_biased_draws

_FROM_THE_START = np.array([-np.inf])
_SMOOTH_NODES = 2000


@saved_as("predicted")
@dataclass(frozen=True, eq=False)
class PredictedModel(IntervalModel):
    """The curve at the `covariates`, which are text. `data` are those of its whole strata.

    `source` tells the data of one regression from those of another. A standardized curve of exact
    times holds the `steps` of the mean prediction. `extra_weight` is what the extra subject weighs.
    """

    covariates: str | None = None
    source: int | None = None
    mixes_strata: bool = False
    steps: list[Array] | None = None
    extra_weight: float = 1.0

    @property
    @kept
    def draws(self) -> Draws:
        draws = self.sampled
        if self.steps is not None:
            draws = replace(draws, estimate=Steps(*self.steps))
        if self.given is None:
            return draws
        if draws.scale == "hazard":
            return rises_after(draws, self.data, self.given, self.extra_weight)
        return condition(draws, self.given)

    @kept
    def _kinds(self) -> Kinds:
        if self.sampled.scale == "hazard":
            # With estimated rates, the curves alone fall a little short in small samples.
            kinds = exact_time_kinds(self, Interpolated)
            return {**kinds, "guarded": kinds["conservative"]}
        kinds = super()._kinds()
        # The guard pools the inspections. Only the bounds know what each stratum did not see.
        return {**kinds, "guarded": kinds["conservative"]} if self.mixes_strata else kinds

    def after_opening(self) -> None:
        super().after_opening()
        warn_of_biased_draws(self)
        warn_of_old_mean(self, self.mixes_strata)
        warn_of_one_factor(self)

    def classical(self) -> NoReturn:
        raise AttributeError("A curve predicted from covariates has no classical estimate.")

    def leaves_nobody(self) -> bool:
        return bool(self.estimate(np.r_[self.draws.last])[0] > 1 - 1e-9)


class ProportionalHazards(RegressionModel):
    """Each stratum's baseline is that at its own `means`, so that no rate overflows."""

    @abstractmethod
    def means(self) -> Array:
        """As (stratum, term)."""

    @abstractmethod
    def baseline(self) -> Baseline:
        """At the estimates."""

    @abstractmethod
    def coefficient_draws(self) -> Array:
        """As (draw, term)."""

    @abstractmethod
    def draws_for(self, stratum: int, linear: Array) -> tuple[Observations, Draws, Diagnostics]:
        """A stratum's rows, and the draws of a curve whose log rate in each draw is `linear`."""

    @abstractmethod
    def worst_diagnostics(self) -> Diagnostics:
        """Those of the stratum whose draws mixed least."""

    @kept
    def centre(self) -> Array:
        """The mean of each term."""
        return np.average(self.means(), axis=0, weights=np.bincount(self.strata, self.data.weights))

    def risks(self, cases: Cases) -> Array:
        return cases.x @ self.inference().estimate()

    def rates(self, cases: Cases) -> Array:
        """Each row's hazard over its stratum's baseline."""
        linear = (cases.x - self.means()[cases.strata]) @ self.inference().estimate()
        return np.exp(np.clip(linear, -600, 600))

    def hazards(self, cases: Cases, times: Array, after: Array | None = None) -> Array:
        rates = self.rates(cases)
        table = empty_table(len(times), len(cases.x))
        for own in members_of(cases.strata):
            points = times if times.shape[1] == 1 else times[:, own]
            start = _FROM_THE_START if after is None else after[own]
            baseline = self.baseline().between(cases.strata[own[0]], start, points)
            with np.errstate(over="ignore", under="ignore"):
                table[:, own] = baseline * rates[own]
        return table

    def times_at(self, cases: Cases, hazards: Array, after: Array | None) -> Array:
        wanted = hazards / self.rates(cases)
        found = np.empty(len(cases.x))
        for own in members_of(cases.strata):
            start = _FROM_THE_START if after is None else after[own]
            found[own] = self.baseline().reaching(cases.strata[own[0]], start, wanted[own])
        return found

    def integration_nodes(self) -> Array:
        """Times up to the end of follow-up, between which the midpoint rule fits the baseline."""
        times = self.data.default_timeline()
        return np.union1d(times, np.linspace(min(times[0], 0), times[-1], _SMOOTH_NODES))

    def expectations(self, cases: Cases, after: Array | None) -> Array:
        """The area under each curve to the end of follow-up."""
        times = self.integration_nodes()
        rates = self.rates(cases)
        areas = np.empty(len(cases.x))
        start = np.full(len(areas), min(times[0], 0)) if after is None else after
        alive = np.full(len(areas), -np.inf) if after is None else after
        for own in members_of(cases.strata):
            between = partial(self.baseline().between, cases.strata[own[0]])
            areas[own] = areas_under(between, times, rates[own], start[own], alive[own])
        return areas + (start if after is None else 0)

    def curve_for(self, case: Cases, covariates: str) -> PredictedModel:
        """Each baseline draw, raised to the power of its own draw's hazard ratio."""
        stratum = int(case.strata[0])
        linear = self.coefficient_draws() @ (case.x[0] - self.means()[stratum])
        data, draws, diagnostics = self.draws_for(stratum, np.clip(linear, -600, 600))
        fields = data, self.method, draws, diagnostics, None, covariates, self.source()
        extra_weight = self.extra_weight([stratum])
        return PredictedModel(*fields, extra_weight=extra_weight, pairing=self.pairing([stratum]))

    def extra_weight(self, strata: list[int]) -> float:
        """What the extra subject of these strata's curves weighs on average."""
        return 1.0

    @kept
    def source(self) -> int:
        """A checksum of the fitted times."""
        return zlib.crc32(np.array(self.data.distinct_rows).tobytes())

    def pairing(self, strata: list[int]) -> tuple[int, int]:
        """Checksums of what fixes this fit's draws, and of the strata behind one of its curves."""
        settings = repr((self.source(), getattr(self, "chains", None))).encode()
        draws = zlib.crc32(self.coefficient_draws().tobytes() + settings)
        return draws, zlib.crc32(np.array(strata, np.int64).tobytes())
