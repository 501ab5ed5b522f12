"""A curve censored on one side: its kinds of interval, and how it starts afresh at a time."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

from fidsurv._core.base.fiducial_model import FiducialModel, TimeModel
from fidsurv._core.base.model import latest_start
from fidsurv._core.base.persistence import FORMAT, SAVED, saved_as
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.kinds import BY_CAUTION, Bounds, Interpolated, Kind, Kinds, Mixture
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import most_enter_late, warn_of_empty_risk_set
from fidsurv._core.data.units import Units, facts_of_units, warn_of_few_units
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.seeds import Settings
from fidsurv._core.runtime.types import Array
from fidsurv._methods.right_censored.sampler import sample_curve
from fidsurv._methods.right_censored.saved import warn_of_biased_draws


class LateEntry(Bounds):
    """For risk sets that start small: a curve through so few is no guide, so use the bounds."""

    def __init__(self, draws: Draws, n_jobs: int | None, is_from_first_entry: bool) -> None:
        super().__init__(draws, n_jobs)
        self._is_from_first_entry = is_from_first_entry

    def limits(self, times: Array, alpha: float) -> tuple[Array, Array, Array]:
        centre, lower, upper = super().limits(times, alpha)
        if self._is_from_first_entry:
            upper[(times > 0) & (times < self.first)] = 1  # nobody was watched
        return centre, lower, upper


@saved_as("times", when=lambda fields: fields["sampled"].scale != "probability")
@dataclass(frozen=True, eq=False)
class OneSidedModel(TimeModel):
    """Independent draws of the cumulative hazard, or of its mirror image.

    It has `units` if its rows have sampling weights or clusters.
    """

    units: Units | None = field(default=None, kw_only=True, metadata=SAVED)

    def subjects(self) -> Observations:
        return self.data if self.units is None else replace(self.data, weights=self.units.counts)

    def facts(self) -> dict[str, str]:
        return facts_of_units(self.units, self.data.weights) | super().facts()

    @kept
    def _kinds(self) -> Kinds:
        if self.given is not None:  # a left-censored curve is too free just after a time
            return dict.fromkeys(BY_CAUTION, lambda: Bounds(self.draws, self.n_jobs))
        return exact_time_kinds(self, Interpolated)

    def after_opening(self) -> None:
        warn_of_biased_draws(self)

    def given_survival_to(self, start: float) -> Self:
        data = self.data
        sampled = self.sampled
        if data.censoring == "left" or latest_start(data, None, start) < sampled.origin:
            return super().given_survival_to(start)
        # Right-censored data start afresh at any time. The old draws seed the new.
        survivors = data.surviving(start)
        warn_of_empty_risk_set(survivors)
        seed = zlib.crc32(sampled.values[:16].tobytes())
        settings = Settings(sampled.n_samples, seed, self.n_jobs, self.progress)
        units = None if self.units is None else self.units.take(data.exit_times > start)
        if units is not None:
            warn_of_few_units(units.numbers, survivors.weights, units.counts.sum(), "The surviving")
        draws = sample_curve(survivors, units, settings)
        # The draws are new, so any fault of a saved fit's is left behind.
        return replace(self, data=survivors, sampled=draws, units=units, origin_format=FORMAT)


def exact_time_kinds(model: FiducialModel[Observations], default: type[Kind]) -> Kinds:
    """Exact times leave nothing to guard against, unless most subjects enter late."""
    kinds: list[Callable[..., Kind]] = [default, Mixture, default, Bounds]
    if most_enter_late(model.data):
        is_unconditional = getattr(model, "given", None) is None
        kinds = [partial(LateEntry, is_from_first_entry=is_unconditional)] * len(kinds)
    makers = (partial(kind, model.draws, model.n_jobs) for kind in kinds)
    return dict(zip(BY_CAUTION, makers, strict=True))
