"""The classical estimate of a fit's rows, as a model that answers the usual questions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fidsurv._core.base.model import Limits, Model, rows_from
from fidsurv._core.base.persistence import saved_as
from fidsurv._core.classical.limits import step_quantile, wald_limits
from fidsurv._core.classical.npmle import Steps, nonparametric_estimate
from fidsurv._core.classical.product_limit import LinearEstimate, ProductLimit
from fidsurv._core.curves.estimate import Estimate, on_side
from fidsurv._core.data.instants import as_typed
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import Level, read_horizon
from fidsurv._core.data.units import Units
from fidsurv._core.plotting.curves import Boxes
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array

# Turnbull's estimate leaves less mass than this only by the error of its iterations.
_LEAST_MASS = 1e-6


@saved_as("classical")
@dataclass(frozen=True, eq=False)
class ClassicalModel(Model[Observations]):
    """`method` is the scale of the limits. It is of an incidence if it has rows `of_interest`.

    With `shares_units`, its units are numbered as those of the other groups of its table are.
    """

    of_interest: Array | None = None
    units: Units | None = None
    given: float | None = None
    shares_units: bool = False

    drawn_as_steps = True

    @property
    def has_limits(self) -> bool:
        """Turnbull's curve has none, nor has a left-censored one given survival to a time."""
        return self.data.censoring != "interval" and self.given is None

    @property
    def last(self) -> float:
        """The end of follow-up."""
        return float(self.data.tally.times[-1])

    @kept
    def _product_limit(self) -> ProductLimit:
        return ProductLimit(self.data, self.of_interest, self.units)

    @kept
    def classical(self) -> tuple[str, Steps]:
        if self.of_interest is not None:
            product = self._product_limit()
            return "Aalen-Johansen", Steps(product.times, np.r_[0, product.risks])
        name = "Turnbull" if self.data.censoring == "interval" else "Kaplan-Meier"
        return name, nonparametric_estimate(self.data).given(self.given)

    @kept
    def _errors(self) -> Array:
        """Of each value of the steps."""
        steps = self.classical()[1]
        if not self.has_limits:
            return np.full(len(steps.values), np.nan)
        errors = np.sqrt(np.r_[0, self._product_limit().variances()])
        return errors[::-1] if self.data.censoring == "left" else errors

    def _limit_steps(self, alpha: float, conf_type: str) -> tuple[Steps, Steps]:
        """The limits of F. The scale is that of whichever of F and S is a product."""
        times, risks = self.classical()[1]
        errors = self._errors()
        if self.of_interest is not None or self.data.censoring == "left":
            lower, upper = wald_limits(risks, errors, alpha, conf_type)
            is_undefined = (risks == 0) & (self.of_interest is None)
        else:
            least, most = wald_limits(1 - risks, errors, alpha, conf_type)
            lower = 1 - most
            upper = 1 - least
            is_undefined = risks >= 1 - 1e-12
        # A product that has reached 0 has no logarithm, and no variance by Greenwood's formula.
        is_undefined &= conf_type != "plain" or self.units is None
        is_undefined |= np.isnan(errors)
        lower[is_undefined] = np.nan
        upper[is_undefined] = np.nan
        return Steps(times, lower), Steps(times, upper)

    def estimate(self, points: Array) -> Array:
        return self.classical()[1].at(points)

    def limits(self, points: Array, alpha: float, method: str) -> Limits:
        lower, upper = self._limit_steps(alpha, method)
        return self.estimate(points), lower.at(points), upper.at(points)

    def _reaching(self, steps: Steps, level: float) -> float:
        if steps.values[0] >= level:  # left-censored values leave mass below the first time
            return self.data.origin
        if len(steps.times) == 0:
            return np.inf
        return step_quantile(as_typed(steps.times), steps.values[1:], level)

    def quantile(self, level: float) -> float:
        return self._reaching(self.classical()[1], level)

    def quantile_interval(self, level: float, confidence: Level) -> Estimate:
        if not self.has_limits:
            return Estimate(self.quantile(level), np.nan, np.nan)
        lower, upper = self._limit_steps(confidence.two_sided, self.method)
        soonest = self._reaching(upper, level)
        if np.isnan(upper.values[0]):  # nothing bounds F below the first left-censored value
            soonest = min(soonest, self.quantile(level))
        found = Estimate(self.quantile(level), soonest, self._reaching(lower, level))
        return on_side(found, confidence, self.data.origin, np.inf)

    def value_at(self, time: float) -> LinearEstimate:
        """F at one time, for a difference between groups."""
        return self._weighted_sum(np.arange(self._n_values) == self._place_of(time))

    def area_to(self, horizon: float) -> LinearEstimate:
        """The area under F from 0."""
        edges = np.clip(np.r_[0, self.classical()[1].times, horizon], 0, horizon)
        return self._weighted_sum(np.diff(edges))

    @property
    def _n_values(self) -> int:
        return len(self.classical()[1].values)

    def _place_of(self, time: float) -> int:
        return int(self.classical()[1].times.searchsorted(time, side="right"))

    def _weighted_sum(self, coefficients: Array) -> LinearEstimate:
        """There is a coefficient for each value of the steps."""
        value = float(coefficients @ self.classical()[1].values)
        if not self.has_limits:
            return LinearEstimate(value, np.nan, None)
        if self.data.censoring == "left":  # there F is 1 less the risk, going down the axis
            coefficients = -1.0 * coefficients[::-1]
        return self._product_limit().weighted_sum(1.0 * coefficients[1:])._replace(value=value)

    def read_horizon(self, t: Any) -> float:
        """A curve that has left nobody is known after follow-up too."""
        last = np.inf if self.leaves_nobody() else self.last
        horizon = read_horizon(t, last, self.data.origin, self.data.in_days)
        return self.last if np.isinf(horizon) else horizon

    def time_lost(self, t: Any, level: Level) -> Estimate:
        """The area under F up to `t`, with Wald's limits."""
        horizon = self.read_horizon(t)
        area = self.area_to(horizon)
        reach = float(-special.ndtri(level.two_sided / 2) * np.sqrt(area.variance))
        found = Estimate(area.value, area.value - reach, area.value + reach)
        return on_side(found, level, 0, horizon)

    def restricted_mean(self, t: Any, level: Level) -> Estimate:
        horizon = self.read_horizon(t)
        lost = self.time_lost(horizon, level.flipped())
        return Estimate(horizon - lost.estimate, horizon - lost.upper, horizon - lost.lower)

    def undetermined(self) -> Array:
        """The stretches within which Turnbull's curve falls, as rows of a start and an end."""
        if self.data.censoring != "interval":
            return np.empty((0, 2))
        times, values = self.classical()[1]
        ends = times[np.diff(values) > _LEAST_MASS]
        lefts = np.unique(np.r_[self.data.intervals.left, self.data.origin])
        starts = lefts[np.maximum(lefts.searchsorted(ends) - 1, 0)]
        is_wide = ends > np.nextafter(starts, np.inf)
        return np.c_[np.maximum(starts, self.default_rows()[0]), ends][is_wide]

    def boxes(self) -> Boxes:
        """Those stretches, with the survival before and after each."""
        starts, ends = self.undetermined().T
        tops = 1 - self.estimate(np.nextafter(ends, -np.inf))
        return Boxes(starts, ends, 1 - self.estimate(ends), tops)

    def default_rows(self) -> Array:
        return rows_from(self.data.default_timeline(), self.given)

    def plot_points(self, rows: Array) -> Array:
        times = self.classical()[1].times
        return np.union1d(rows[[0, -1]], times[(times > rows[0]) & (times < rows[-1])])

    def subjects(self) -> Observations:
        return self.data if self.units is None else replace(self.data, weights=self.units.counts)

    def counts_for_plots(self) -> pd.DataFrame:
        if self.of_interest is None:
            return super().counts_for_plots()
        return self.subjects().event_table_of(self.of_interest)


def classical_model(model: Model[Observations], conf_type: str) -> ClassicalModel:
    """For the same rows, weights, clusters and entry as a fit of one sample."""
    if hasattr(model, "covariates"):
        raise AttributeError("A curve predicted from covariates has no classical estimate.")
    data = model.data.simplified()
    if data.form == "left" and data.entry is None:
        data = replace(data, censoring="left")
    given = getattr(model, "given", None)
    if given is not None and data.censoring == "right":
        data = data.surviving(given)
        given = None
    of_interest = getattr(model, "of_interest", None)
    units = getattr(model, "units", None)
    shares_units = getattr(model, "pairing", None) is not None
    return ClassicalModel(data, conf_type, of_interest, units, given, shares_units)
