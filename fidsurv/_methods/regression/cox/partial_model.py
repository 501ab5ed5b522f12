"""Cox's model for exact and right-censored rows: the partial likelihood, and a step baseline."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fidsurv._core.base.persistence import saved_as
from fidsurv._core.data.frames import members_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import risk_sets
from fidsurv._core.data.units import Units, number_by_content
from fidsurv._core.likelihood.profile import Profile
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.seeds import Settings
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox.baselines import (
    JumpRule,
    StepBaseline,
    breslow_jumps,
    breslow_jumps_near_efron,
    efron_jumps,
)
from fidsurv._methods.regression.cox.inference import Drift
from fidsurv._methods.regression.cox.model import CoxModel
from fidsurv._methods.regression.cox.partial import PartialLikelihood
from fidsurv._methods.regression.cox.risk_set_sampler import RowsAtRisk, draw_from_risk_sets
from fidsurv._methods.regression.cox.risk_sums import RiskSums
from fidsurv._methods.regression.cox.robust_draws import noise_from_multipliers
from fidsurv._methods.regression.cox.sampler import (
    BaselineDraws,
    independent,
)
from fidsurv._methods.regression.model import Cases
from fidsurv._methods.right_censored.weighted_sample import WeightedSample


@saved_as("cox by ranks")
class PartialModel(CoxModel):
    """Nothing is simulated until a curve is asked for."""

    @kept
    def likelihood(self) -> PartialLikelihood:
        """Of the fitted rows."""
        return self._likelihood_of(self.whitened().x, self.strata, self.counted())

    def _likelihood_of(self, x: Array, strata: Array, rows: Observations) -> PartialLikelihood:
        if rows.censoring != "right":
            raise ValueError("The fit is of exact and right-censored rows, and these rows are not.")
        sums = RiskSums(rows, strata, self.columns.robust)
        return PartialLikelihood(x, rows, sums, self.whitened().penalty, self.firth)

    def _likelihood_for(self, cases: Cases, rows: Observations) -> PartialLikelihood:
        if rows is self.counted() or (rows is self.data and self.weight_scale == 1):
            return self.likelihood()
        return self._likelihood_of(self.whitened().of(*cases), cases.strata, rows)

    @kept
    def profile(self) -> Profile:
        return Profile(self.likelihood(), progress=self.progress)

    def facts(self) -> dict[str, str]:
        name = "Efron's partial likelihood" + ", Firth's penalty" * self.firth
        return {"model": name} | super().facts()

    def calibration(self) -> None:
        return None

    def log_likelihood(self, cases: Cases | None = None, rows: Observations | None = None) -> float:
        likelihood = self._likelihood_for(cases or self.fitted(), rows or self.data)
        return float(likelihood.risk(self.profile().point).value)

    @property
    def n_parameters(self) -> int:
        return len(self.terms)

    @kept
    def steps(self, rule: JumpRule) -> StepBaseline:
        """The baseline at the estimates."""
        linear = self.whitened().x @ self.profile().point
        return StepBaseline(self.likelihood().sums, np.clip(linear, -600, 600), rule)

    def baseline(self) -> StepBaseline:
        """Efron's, as in R; but Breslow's for the plain fit, as in lifelines."""
        return self.steps(efron_jumps if self.firth else breslow_jumps_near_efron)

    def integration_nodes(self) -> Array:
        return self.data.default_timeline()

    def martingales(self, cases: Cases, rows: Observations) -> Array:
        """From Breslow's baseline, under which they add up to 0."""
        starts = rows.truncation_times
        expected = np.empty(len(cases.x))
        for own in members_of(cases.strata):
            stratum = cases.strata[own[0]]
            expected[own] = self.steps(breslow_jumps).between(stratum, starts[own], rows.lower[own])
        linear = self.whitened().of(*cases) @ self.profile().point
        return rows.exact - expected * np.exp(np.clip(linear, -600, 600))

    def scores(self, cases: Cases, rows: Observations) -> Array:
        return self._likelihood_for(cases, rows).scores_by_row(self.profile().point)

    def schoenfeld(self, cases: Cases, rows: Observations) -> Array:
        """Each event's terms, less their mean among those at risk."""
        likelihood = self._likelihood_for(cases, rows)
        return self.whitened().terms(likelihood.schoenfeld(likelihood.risk(self.profile().point)))

    def drift(self, transform: str) -> Drift:
        """Grambsch and Therneau's test, as in R's ``cox.zph``."""
        likelihood = self.likelihood()
        beta = self.profile().point
        sums = likelihood.sums
        risk = likelihood.risk(beta)
        scale = transformed(self.counted(), sums.times, transform)
        scale = (scale - np.average(scale, weights=sums.deaths)) / (np.ptp(scale) or 1)
        steps = scale[sums.slots]
        cross = likelihood.information(risk, steps)
        follow = np.linalg.solve(self.profile().at_maximum.dense[0], cross)
        plain = likelihood.scores_by_row(beta)
        by_row = likelihood.scores_by_row(beta, scale) - plain @ follow
        score = by_row.sum(axis=0) + self.whitened().penalty @ beta @ follow
        if self.is_robust:
            parts = self.by_cluster(by_row)
            return Drift(score, parts.T @ parts)
        return Drift(score, likelihood.information(risk, steps**2) - cross @ follow)

    def _draw_baseline(
        self, stratum: int, settings: Settings, has_extra_subject: Array | None, start: float
    ) -> BaselineDraws:
        own = self.members()[stratum]
        data = self.data.take(own)
        if start > data.truncation_times.min():
            own = own[data.lower > start]
            data = data.surviving(start)
        at_risk = self._rows_at_risk(data)
        sample = None
        if self.is_robust:
            sample = self._weighted_sample(stratum, own, at_risk, has_extra_subject)
        x = self.whitened().x[own]
        betas = self.whitened_draws()
        draws = draw_from_risk_sets(at_risk, x, betas, settings, has_extra_subject, sample)
        # Each rise was divided by a mean rate that the coefficients' noise inflates.
        cases = self.fitted().take(own)
        np.add(draws.logs, self.inflation(cases, data.weights), out=draws.logs)
        return draws

    def _weighted_sample(
        self, stratum: int, own: Array, at_risk: RowsAtRisk, has_extra_subject: Array | None
    ) -> WeightedSample:
        units = self.units().take(own)
        if np.ptp(units.numbers) == 0:
            # A single multiplier would cancel. Within one cluster, the rows are the units.
            content = [self.data.weights[own], self._outcomes()[own], self.data.lower[own]]
            numbers = number_by_content([*self.fitted().x[own].T, *content], None)
            units = Units(numbers, units.counts, units.seed + 1 + stratum)
        units_in_all = None if has_extra_subject is None else self.effective_units()
        multipliers = units.multipliers(at_risk.data.weights, units_in_all)
        effect = self.design_effect(stratum)
        return at_risk.weighted_sample(units, multipliers, effect, has_extra_subject)

    def _coefficient_noise(self, slopes: Array, covariance: Array) -> Array:
        if not self.is_robust:
            return super()._coefficient_noise(slopes, covariance)
        by_row = self.scores(self.fitted(), self.counted()) @ self._inverse_information() @ slopes.T
        rows = np.arange(len(by_row))
        by_unit = sparse.csr_array((np.ones(len(rows)), (self.units().numbers, rows))) @ by_row
        return noise_from_multipliers(
            by_unit, covariance, self.multipliers(), self.n_samples, self.seed + 1
        )

    def _rows_at_risk(self, data: Observations) -> RowsAtRisk:
        return RowsAtRisk(data)

    def worst_diagnostics(self) -> Diagnostics:
        return independent(self.n_samples)


def transformed(data: Observations, times: Array, transform: str) -> Array:
    """Event times on the scale along which an effect may drift."""
    if transform == "log" and (times <= 0).any():
        raise ValueError("transform='log' needs event times above 0. Use 'km' or 'rank'.")
    if transform in ("identity", "log"):
        return np.log(times) if transform == "log" else times
    if data.entry is not None:  # nobody is at risk at their own entry, not even the first
        data = replace(data, entry=np.maximum(np.nextafter(data.truncation_times, np.inf), 0))
    sets = risk_sets(data)
    if transform == "rank":
        sizes = sets.deaths + sets.censored
        return (np.cumsum(sizes) - sizes / 2)[sets.times.searchsorted(times)]
    return 1 - np.cumprod(np.r_[1, 1 - sets.deaths / sets.at_risk])[sets.times.searchsorted(times)]
