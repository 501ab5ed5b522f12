"""A curve from interval-censored rows, and its kinds of interval."""

from fidsurv._core.base.fiducial_model import TimeModel
from fidsurv._core.base.persistence import saved_as
from fidsurv._core.curves.kinds import BY_CAUTION, Bounds, Kind, Kinds, with_guard
from fidsurv._core.runtime.memo import kept
from fidsurv._methods.interval.guard import ConditionalGuard, TimeGuard


@saved_as("times", when=lambda fields: fields["sampled"].scale == "probability")
class IntervalModel(TimeModel):
    """Draws that the data see only at inspections."""

    @kept
    def _kinds(self) -> Kinds:
        if self.given is not None and self.data.censoring == "left":
            return dict.fromkeys(BY_CAUTION, lambda: Bounds(self.draws, self.n_jobs))
        return with_guard(self.draws, self.n_jobs, self._guard)

    def _guard(self) -> Kind:
        whole, start = TimeGuard(self.sampled, self.n_jobs, self.data), self.given
        return whole if start is None else ConditionalGuard(self.draws, whole, start, self.data)
