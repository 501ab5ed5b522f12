"""What a test compared, in a form that can be saved."""

import sys
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from fidsurv._analyses.comparisons.differences import Departure, Difference
from fidsurv._analyses.comparisons.reference_curve import ReferenceCurve
from fidsurv._core.base.fiducial_model import FiducialModel
from fidsurv._core.base.persistence import saved_as
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.kinds import BY_CAUTION, Bounds, Interpolated, Kind, Mixture
from fidsurv._core.curves.random_curves import Pairing, nodes_within
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.competing_risks.model import IncidenceModel
from fidsurv.exceptions import StatisticalWarning

_TABULATED_TIMES = 4001

# Results saved in format 1 name two private classes, by the modules that they had then.
for _old, _class in (("_sampling.draws", Draws), ("_inference.curves", Difference)):
    sys.modules[f"fidsurv.{_old}"] = ModuleType(f"fidsurv.{_old}")
    setattr(sys.modules[f"fidsurv.{_old}"], _class.__name__, _class)


@saved_as("bare draws")
@dataclass(frozen=True, eq=False)
class BareDraws:
    """A fit without its data, as the results of format 1 held it."""

    draws: Draws

    def kind(self, method: str) -> Kind:
        """One of the papers' kinds of interval."""
        kinds = {"interpolated": Interpolated, "mixture": Mixture, "conservative": Bounds}
        return kinds[method](self.draws, None)


def start_of(fit: Any) -> float:
    """The time to which a curve's subjects are known to have survived."""
    entry = getattr(fit.data, "entry", None)
    given = getattr(fit, "given", None)
    return max(0.0 if entry is None else float(entry.min()), given or 0.0)


def describe_different_starts(a: Any, b: Any) -> str | None:
    """Why two curves cannot be compared, if one starts when the other has already lost many."""
    early, late = sorted((a, b), key=start_of)
    start = start_of(late)
    if start_of(early) == start:
        return None
    lost = early.estimate(np.array([start]))[0]
    # A quarter of 1 / sqrt(n) is about half a standard error of a curve near its median.
    if not lost > 0.25 / np.sqrt(early.totals()[0]):
        return None
    return (
        f"One curve is of those who survive to {start:g}, and the other has lost {lost:.0%} by "
        "then, so they would differ even with equal hazards."
    )


@saved_as("two fits")
@dataclass(frozen=True, eq=False)
class TwoFits:
    """Two fits, read under one kind of interval. See `Difference` for `bridged`."""

    a: FiducialModel[Any] | BareDraws
    b: FiducialModel[Any] | BareDraws
    method: str
    bridged: bool = False

    @property
    def of_incidence(self) -> bool:
        """Whether the fits are compared on F, and not on S."""
        return isinstance(self.a, IncidenceModel)

    @property
    def pairing(self) -> Pairing:
        """How their draws go together."""
        a, b = (getattr(x, "pairing", None) for x in (self.a, self.b))
        if a is None or b is None or a[0] != b[0]:
            return Pairing.INDEPENDENT
        same_start = getattr(self.a, "given", None) == getattr(self.b, "given", None)
        return Pairing.SAME_BASELINE if a == b and same_start else Pairing.BY_DRAW

    @property
    def may_share_rows(self) -> bool:
        """Whether both are predicted by regressions, and not known to come from different data."""
        sources = [x.source for x in (self.a, self.b) if hasattr(x, "source")]
        return len(sources) == 2 and (None in sources or sources[0] == sources[1])

    def warn_of_different_starts(self) -> None:
        """A curve with late entry is of those who survive to its first entry."""
        problem = describe_different_starts(self.a, self.b)
        if problem is None:
            return
        start = max(start_of(self.a), start_of(self.b))
        remedy = f"Compare given_survival_to({start:g}) of both."
        if self.of_incidence:
            remedy = f"Fit both on the follow-up after {start:g}."
        warn(f"{problem} {remedy}", StatisticalWarning)

    @cached_property
    def kinds(self) -> tuple[Kind, Kind]:
        """The kind of interval of each fit."""
        return self.a.kind(self.method), self.b.kind(self.method)

    @cached_property
    def curve(self) -> Difference:
        """The first curve less the second."""
        a, b = self.kinds[::-1] if self.of_incidence else self.kinds
        return Difference(a, b, self.bridged, self.pairing)


@saved_as("fit and curve")
@dataclass(frozen=True, eq=False)
class FitAndCurve:
    """A fit and a given survival curve. A function cannot be saved, so a table stands for it."""

    a: FiducialModel[Any]
    times: Array
    survival: Array

    @classmethod
    def tabulating(
        cls, a: FiducialModel[Any], reference: ReferenceCurve, window: tuple[float, float]
    ) -> "FitAndCurve":
        """Tabulate over all of follow-up, or over the window if the curve is valid only there."""

        def over(start: float, end: float) -> FitAndCurve:
            knots = np.r_[a.draws.knots, reference.knots, np.linspace(start, end, _TABULATED_TIMES)]
            times = nodes_within(knots, start, end, steps=True)
            return cls(a, times, reference.survival(times))

        try:
            return over(a.draws.first if a.draws.origin < 0 else 0.0, a.draws.last)
        except (ValueError, ArithmeticError):
            return over(*window)

    @cached_property
    def curve(self) -> Departure:
        """The fitted survival curve less the given one."""
        return Departure(self.a.kind(), ReferenceCurve(self._read, np.empty(0)))

    def _read(self, times: Array) -> Array:
        if times.min() < self.times[0] or times.max() > self.times[-1]:
            raise ValueError(
                f"The given curve is known only from {self.times[0]:g} to {self.times[-1]:g}."
            )
        return np.interp(times, self.times, self.survival)


def pair_of_fits(a: FiducialModel[Any], b: FiducialModel[Any]) -> TwoFits:
    """Under the more cautious of their kinds of interval."""
    method = max(a.method, b.method, key=BY_CAUTION.index)
    # A curve that starts at a late entry says nothing about earlier times.
    return TwoFits(a, b, method, all(getattr(x.data, "entry", None) is None for x in (a, b)))
