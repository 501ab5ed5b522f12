"""The kind of interval that each name stands for, on each sort of data."""

from collections.abc import Callable, Mapping
from functools import cache

from fidsurv._data.observations import Observations
from fidsurv._inference.kinds.guards import (
    GuardAndBounds,
    LateEntry,
    RangeGuard,
    TimeGuard,
    TowardsBounds,
)
from fidsurv._inference.kinds.published import Bounds, Interpolated, Kind, Mixture
from fidsurv._methods.deconvolution.data import Counts
from fidsurv._methods.deconvolution.guard import Histograms
from fidsurv._methods.interval.guard import ConditionalGuard
from fidsurv._sampling.draws import Draws

BY_CAUTION = ("interpolated", "mixture", "guarded", "conservative")
# Entry is late if fewer than this share of the subjects are there from the start.
_EARLY_SHARE = 1 / 3


def kinds_for(
    data: Observations | Counts, draws: Draws, n_jobs: int | None
) -> Mapping[str, Callable[[], Kind]]:
    """For each name, a function that gives its kind. A guard is worked out on first use."""
    published = {
        "interpolated": lambda: Interpolated(draws, n_jobs),
        "mixture": lambda: Mixture(draws, n_jobs),
    }
    guard: Callable[[], Kind]
    if isinstance(data, Counts):
        guard = cache(lambda: RangeGuard(draws, n_jobs, Histograms(data, draws, n_jobs).range))
    elif draws.scale == "probability":
        guard = cache(lambda: TimeGuard(draws, n_jobs, data))
    elif _enters_late(data):
        return dict.fromkeys(BY_CAUTION, lambda: LateEntry(draws, n_jobs))
    else:
        plain = published["interpolated"]  # exact times leave nothing to guard against
        return published | {"guarded": plain, "conservative": lambda: Bounds(draws, n_jobs)}
    return published | {"guarded": guard, "conservative": lambda: GuardAndBounds(guard())}


def conditional_kinds(
    data: Observations, whole: Draws, given: Draws, start: float, n_jobs: int | None
) -> Mapping[str, Callable[[], Kind]]:
    """The same, for the draws `given` survival to `start`."""
    if data.censoring == "left":  # its curve is too free just after a time to be divided by
        return dict.fromkeys(BY_CAUTION, lambda: Bounds(given, n_jobs))
    guard = cache(lambda: ConditionalGuard(given, TimeGuard(whole, n_jobs, data), start, data))
    published = kinds_for(data, given, n_jobs)
    return {**published, "guarded": guard, "conservative": lambda: GuardAndBounds(guard())}


def incidence_kinds(
    data: Observations, draws: Draws, n_jobs: int | None
) -> Mapping[str, Callable[[], Kind]]:
    """The same, for one cause among several."""
    if draws.scale != "probability":  # there was no other cause
        return kinds_for(data, draws, n_jobs)
    if _enters_late(data):
        return dict.fromkeys(BY_CAUTION, lambda: LateEntry(draws, n_jobs))
    return {
        "interpolated": lambda: TowardsBounds(draws, n_jobs),
        "conservative": lambda: Bounds(draws, n_jobs),
    }


def _enters_late(data: Observations) -> bool:
    if data.entry is None:
        return False
    early = data.weights[data.entry == data.entry.min()].sum()
    return bool(early < _EARLY_SHARE * data.weights.sum())
