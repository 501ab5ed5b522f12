"""The model log T = x b + sigma W, written as z = a log t - x c so that its likelihood is concave.

A coefficient or a quantile is then a ratio of two affine functions, with a = 1 / sigma below.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate

from fidsurv._core.base.persistence import saved_as
from fidsurv._core.data.censored import refuse_times_without_a_logarithm
from fidsurv._core.data.frames import members_of, number_groups
from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.axis import Axis, on_scale, range_of
from fidsurv._core.likelihood.calibration import HARMFUL_BIAS, Calibration
from fidsurv._core.likelihood.coefficients import Profiled
from fidsurv._core.likelihood.curve import Curve
from fidsurv._core.likelihood.existence import check_estimate_exists, no_maximum
from fidsurv._core.likelihood.families import FAMILIES, Family, describe_family
from fidsurv._core.likelihood.profile import Profile, Quantities
from fidsurv._core.likelihood.replicates import levels_of
from fidsurv._core.likelihood.rows import RowLikelihood
from fidsurv._core.likelihood.stopping import (
    describe_stopping,
    stopped_by_count,
)
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.threads import map_on_threads
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.regression.aft.saved import warn_of_stored_results
from fidsurv._methods.regression.covariates.whitening import Whitened, whiten
from fidsurv._methods.regression.model import Cases, LikelihoodModel
from fidsurv.exceptions import NoEstimateError, StatisticalWarning

# It stands for an infinite log time: its exponential overflows, but sums with it give no NaN.
INFINITE_LOG = 1e3


class Parameters(Profiled):
    """The estimates are the maximum itself. If `logged`, the last quantity is shown as its log."""

    def __init__(self, model: "LifeModel", logged: bool) -> None:
        super().__init__(model.profile(), model.quantities(), model.calibration())
        self._logged = logged & (np.arange(len(self.maximum)) == len(self.maximum) - 1)
        slopes = 1 / np.where(self._logged, self.maximum, 1)
        self.covariance = self.covariance * np.outer(slopes, slopes)

    def _shown(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            logs = np.log(np.where(values > 1e-6 * abs(self.maximum[-1]), values, 0))
        return np.where(self._logged[:, None], logs, values)

    def estimate(self) -> Array:
        return self._shown(self.maximum[:, None])[:, 0]

    def values_at(self, scores: Array) -> Array:
        return self._shown(super().values_at(scores))

    def scores_at(self, rows: Array, values: Array) -> Array:
        values = np.where(self._logged[rows], np.exp(values.clip(-50, 50)), values)
        return super().scores_at(rows, values)


@saved_as("accelerated failure times")
@dataclass(frozen=True, eq=False)
class LifeModel(LikelihoodModel):
    """`shape` is the family's second parameter, if it is known."""

    distribution: str
    shape: float | None
    stopping: str = "time"

    @property
    def family(self) -> Family:
        """The law of W."""
        return FAMILIES[self.distribution].with_shape(self.shape)

    @kept
    def whitened(self) -> Whitened:
        no_ridge = np.zeros(len(self.terms))
        return whiten(self.fitted().x, self.terms, self.data.weights, self.strata, no_ridge)

    @kept
    def axis(self) -> Axis:
        """Two knots, at the ends of the data."""
        knots = range_of(on_scale(np.r_[self.data.lower, self.data.upper], True))
        return Axis(True, knots[None], np.array([2]))

    def _likelihood_of(self, x: Array, data: Observations) -> RowLikelihood:
        options = {"penalty": self.whitened().penalty, "n_jobs": self.n_jobs}
        return RowLikelihood.of(self.family, self.axis(), data, x, np.zeros(len(x), int), **options)

    @kept
    def likelihood(self) -> RowLikelihood:
        """Of the fitted rows."""
        return self._likelihood_of(self.whitened().x, self.data)

    @kept
    def profile(self) -> Profile:
        return Profile(self.likelihood(), progress=self.progress)

    def read_columns(self, argument: str, given: Any) -> list[Any]:
        """One or more of the fit's columns."""
        names = given if isinstance(given, list) else [given]
        known = list(self.covariates.fitted)
        if not names or any(name not in known for name in names):
            raise ValueError(
                f"{argument} must be one of the fit's columns, {known}, not {given!r}."
            )
        return names

    def cells(self, names: list[Any]) -> tuple[Array, list[Any]]:
        """The number of each row's combination of these columns, and the key of each."""
        return number_groups(pd.DataFrame(self.covariates.fitted), "by", names)

    def _levels(self) -> list[Array]:
        return members_of(levels_of(self.whitened().x, self.data.weights))

    def after_opening(self) -> None:
        warn_of_stored_results(self, self.family.has_shape, self.stopping)

    @property
    def may_have_a_ridge(self) -> bool:
        """Whether the likelihood of a life's mu and sigma may be a curved ridge."""
        return self.family.has_shape and self.data.has_late_entry

    def with_sigma(self, sigma: float) -> "LifeModel":
        """The model of the same rows with a known spread."""
        shape = sigma if self.family.on_log_scale else 1 / sigma
        return replace(self, shape=shape, results={}, progress=False)

    def _stalled_on_a_ridge(self) -> bool:
        """Whether the search gave up on a ridge that rises all the way to an infinite sigma."""
        if self.profile().converged or not self.may_have_a_ridge:
            return False
        wider = self.with_sigma(2 * float(self.sigmas(self.profile().point)))
        return wider.log_likelihood() > self.log_likelihood()

    def _has_a_higher_peak(self) -> bool:
        """A log-logistic's far tail is Pareto's law, whose hazard no term can move.

        If that fits all late entrants, huge coefficients can also set a few survivors apart as
        immune. The likelihood may be higher there, at about the shape of the Pareto fit.
        """
        data = self.data
        is_possible = self.distribution == "loglogistic" and self.may_have_a_ridge and self.terms
        if not is_possible or data.entry_times.min() <= 0:
            return False
        failed = np.isfinite(data.upper)
        log_ends = np.log(np.where(failed, data.upper, data.lower))
        log_times = (np.log(np.maximum(data.lower, data.entry_times)) + log_ends) / 2
        exposure = data.weights @ (log_times - np.log(data.entry_times))
        if not exposure > 0:
            return False
        in_the_tail = self.with_sigma(exposure / (data.weights @ failed))
        return in_the_tail.log_likelihood() > self.log_likelihood() + 0.01

    def check(self) -> None:
        """Find the maximum. Raise if the spread has no estimate, and warn if a slope has none."""
        check_estimate_exists(self.family, self.data)
        stopped_by_count(self.data, [], self.stopping)  # refuses a rule that cannot apply
        profile = self.profile()
        name = self.family.names[-1]
        if self.family.has_shape:
            unit = np.eye(len(profile.point))
            rise = Quantities.linear(unit[[-1]] - unit[-2], len(unit))  # in proportion to 1 / sigma
            if rise.at(profile.point)[0] < 1e-6 or self._stalled_on_a_ridge():
                raise no_maximum(self.family)
            if rise.at(profile.point)[0] > 1e4 or profile.open_sides(rise)[0, 1]:
                raise NoEstimateError(
                    f"The terms {self.terms} can account for every time exactly, so {name} has no "
                    f"estimate. Use fewer terms; or, if it is known, give fixed={{{name!r}: ...}}."
                )
        self.warn_of_maximum("Merge levels, or leave the term out.")
        if self._has_a_higher_peak():
            warn(
                "The likelihood is higher far from this estimate, where the coefficients have no "
                "bound, because the entries span too narrow a range of times. Do not rely on the "
                f"estimates or their limits. Give fixed={{{name!r}: ...}} if it is known, or use "
                "another family or CoxRankFitter.",
                StatisticalWarning,
            )
        if self.family.has_shape and self.calibration().bias_left > HARMFUL_BIAS:
            warn(
                f"{self.data.weights.sum():,.0f} subjects are too many to simulate in full, and "
                f"{self.n_parameters} parameters are many for their failures. So the limits of "
                f"{name} and of far quantiles may miss too often. Use fewer terms.",
                StatisticalWarning,
            )

    @kept
    def calibration(self) -> Calibration:
        fit = self.likelihood(), self.profile(), self.data
        return self.calibrating(*fit, stopping=self.stopping, has_pivots=True)

    @kept
    def inverse_sigma(self) -> Array:
        """a = 1 / sigma, as an affine function of the point."""
        family = self.family
        slopes = np.zeros(len(self.likelihood().start) + 1)
        if family.sigma is not None:
            slopes[-1] = 1 / family.sigma
        else:
            slopes[-3:-1] = np.array([-1, 1]) / np.ptp(self.axis().knots)
        return slopes

    def log_quantiles(self, x: Array, z: Array) -> Quantities:
        """The log time at which each row of terms has its standard value."""
        p = len(self.terms)
        denominator = np.tile(self.inverse_sigma(), (len(z), 1))
        numerator = self.axis().knots[0, 0] * denominator
        numerator[:, :p] -= self.whitened().of(x, np.zeros(len(x), int))
        numerator[:, p] -= 1
        numerator[:, -1] += z
        return Quantities(numerator, denominator)

    def sigmas(self, points: Array) -> Array:
        """The spread of log time at each point."""
        return 1 / (points @ self.inverse_sigma()[:-1] + self.inverse_sigma()[-1])

    @kept
    def quantities(self) -> Quantities:
        """The slopes, the intercept, and any free shape."""
        p = len(self.terms)
        a = self.inverse_sigma()
        intercept = self.log_quantiles(np.zeros((1, p)), np.zeros(1))
        parts = [self._slopes(self.whitened().unmix), intercept]
        if self.family.has_shape:
            pair = a[None], np.eye(len(a))[[-1]]
            parts.append(Quantities(*(pair[::-1] if self.family.on_log_scale else pair)))
        return Quantities(*map(np.concatenate, zip(*parts, strict=True)))

    @kept
    def solved(self) -> Parameters:
        return Parameters(self, self.family.has_shape)

    def layout(self) -> tuple[pd.Index, Array]:
        """As in lifelines: a formula's intercept is first, and otherwise after sorted names."""
        first, *others = self.family.free
        rows = [(first, term) for term in self.terms] + [(x, "Intercept") for x in (first, *others)]
        p = len(self.terms)
        order = np.arange(len(rows))
        if self.covariates.formula is None:
            order[:p] = np.argsort([str(x) for x in self.sources()], kind="stable")
        else:
            order[: p + 1] = np.roll(order[: p + 1], 1)
        return pd.MultiIndex.from_tuples(rows, names=["param", "covariate"]), order

    @property
    def n_parameters(self) -> int:
        return len(self.terms) + len(self.family.free)

    def log_likelihood(self, cases: Cases | None = None, rows: Observations | None = None) -> float:
        if cases is None or rows is None:
            return self.likelihood().total(self.profile().point, self.data)
        x = self.whitened().of(*cases)
        rows = refuse_times_without_a_logarithm(rows)
        return self._likelihood_of(x, rows).total(self.profile().point, rows)

    def facts(self) -> dict[str, str]:
        stopped = stopped_by_count(self.data, self._levels(), self.stopping)
        facts = {"distribution": describe_family(self.distribution, self.shape)}
        return facts | describe_stopping(self.data, stopped) | {"limits": self.limits_name()}

    def risks(self, cases: Cases) -> Array:
        return -cases.x @ self.inference().estimate()[: len(self.terms)]

    def laws(self, cases: Cases) -> tuple[Array, Array]:
        """Each row's mu, and sigma. If a row's likelihood rises for ever with mu, as in a level
        without failures, its estimate is infinite, and not wherever the search stopped."""
        point = self.profile().point
        mu = self.inference().estimate()[len(self.terms)] - self.risks(cases)
        if self.inference().is_open.any():
            x, position = np.unique(cases.x, axis=0, return_inverse=True)
            is_open = self.profile().open_sides(self.log_quantiles(x, np.zeros(len(x))))
            down, up = is_open[position.ravel()].T
            mu = np.where(up == down, mu, np.where(up, INFINITE_LOG, -INFINITE_LOG))
        return mu, self.sigmas(point)

    def hazards(self, cases: Cases, times: Array, after: Array | None = None) -> Array:
        curve = Curve(self.family, None)
        law = self.laws(cases)
        hazards = curve.cumulative_hazard(times, *law)
        if after is None:
            return hazards
        return np.maximum(hazards - curve.cumulative_hazard(after, *law), 0)

    @np.errstate(all="ignore")
    def times_at(self, cases: Cases, hazards: Array, after: Array | None) -> Array:
        mu, sigma = self.laws(cases)
        used = 0 if after is None else self.hazards(cases, after)
        return np.exp(mu + sigma * self.family.at_log_survival(-used - hazards))

    @np.errstate(all="ignore")
    def expectations(self, cases: Cases, after: Array | None) -> Array:
        mu, sigma = self.laws(cases)
        log_s = self.family.log_survival
        means = np.exp(mu + self.family.log_mean(sigma))
        if after is not None and (late := (after > 0) & np.isfinite(means)).any():

            @np.errstate(all="ignore")
            def remaining(rise: Array, z: Array) -> Array:
                return np.exp(log_s(z + rise) - log_s(z) + sigma * np.minimum(rise, 1e100))

            def area(z: Array) -> Array:
                return integrate.tanhsinh(remaining, 0, np.inf, args=(z,), rtol=1e-8).integral

            z_at_start = (np.log(after[late]) - mu[late]) / sigma
            starts = np.array_split(z_at_start, 1 + late.sum() // 2000)
            areas = map_on_threads(area, starts, self.n_jobs, self.progress, "means")
            means[late] = sigma * after[late] * np.concatenate(areas)
        return means if after is None else means - np.minimum(after, 0)

    def _slopes(self, sums: Array) -> Quantities:
        """Sums of the whitened coefficients, on the scale of log time."""
        a = self.inverse_sigma()
        return Quantities(
            Quantities.linear(-sums, len(a) - 1).numerator, np.tile(a, (len(sums), 1))
        )

    def inference_for(self, slopes: Array) -> Profiled:
        return AtMaximum(self.profile(), self._slopes(slopes), self.calibration())


class AtMaximum(Profiled):
    """The estimates are the maximum itself, as in `Parameters`."""

    def estimate(self) -> Array:
        return self.maximum
