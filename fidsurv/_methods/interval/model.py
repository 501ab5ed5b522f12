"""A curve from interval-censored rows, and its kinds of interval."""

from functools import partial

from fidsurv._core.base.fiducial_model import TimeModel
from fidsurv._core.base.persistence import saved_as
from fidsurv._core.curves.kinds import BY_CAUTION, Bounds, Kind, Kinds, with_guard
from fidsurv._core.runtime.memo import kept
from fidsurv._methods.interval.guard import ConditionalGuard, TimeGuard
from fidsurv._methods.interval.safe_times import SafeTimes
from fidsurv._methods.interval.saved import warn_of_included_limits


@saved_as("times", when=lambda fields: fields["sampled"].scale == "probability")
class IntervalModel(TimeModel):
    """Draws that the data see only at inspections."""

    def after_opening(self) -> None:
        warn_of_included_limits(self)

    @kept
    def _kinds(self) -> Kinds:
        if self.given is not None and self.data.censoring == "left":
            return dict.fromkeys(BY_CAUTION, lambda: Bounds(self.draws, self.n_jobs))
        # The guard must not hold the model, or a dropped fit would wait for the garbage collector.
        sampled = self.sampled
        draws = self.draws
        start = self.given
        n_jobs = self.n_jobs
        safe_times = partial(SafeTimes, self.data)

        def guard() -> Kind:
            whole = TimeGuard(sampled, n_jobs, safe_times)
            return whole if start is None else ConditionalGuard(draws, whole, start)

        return with_guard(draws, n_jobs, guard)
