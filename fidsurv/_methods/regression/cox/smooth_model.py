"""Cox's model for any other censoring: a smooth baseline, and a calibrated profile."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from fidsurv._core.base.persistence import saved_as
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.rounding import as_intervals, rounding_grid
from fidsurv._core.likelihood.axis import Axis
from fidsurv._core.likelihood.calibration import Calibration
from fidsurv._core.likelihood.families import FAMILIES
from fidsurv._core.likelihood.newton import maximise
from fidsurv._core.likelihood.profile import Profile
from fidsurv._core.likelihood.rows import RowLikelihood
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.seeds import Settings
from fidsurv._core.runtime.types import Array
from fidsurv._methods.interval.saved import warn_of_included_limits
from fidsurv._methods.regression.cox.baselines import SmoothBaseline, place_knots, subjects_in
from fidsurv._methods.regression.cox.inference import Drift
from fidsurv._methods.regression.cox.model import CoxModel
from fidsurv._methods.regression.cox.risk_set_sampler import RowsAtRisk, draw_from_risk_sets
from fidsurv._methods.regression.cox.sampler import (
    BaselineDraws,
    run_baseline_chains,
    shifted,
    tabulated,
)
from fidsurv._methods.regression.model import Cases
from fidsurv._methods.smooth_hazard.posterior import fit_posterior

# With a straight g, proportional hazards are the Weibull's.
_FAMILY = FAMILIES["weibull"]
# It keeps the baseline rising where the data would leave it flat, and separated fits finite.
_RIDGE = 1e-3
_MOST_DOUBLINGS = 4
# So many quantiles give a mean risk, and the centre of log H is sought this far from its estimate.
_N_NODES = 100
_FURTHEST_CENTRE = 5


@saved_as("cox with a smooth baseline")
class SmoothModel(CoxModel):
    """log H(t | x) = x beta + g(log t), with g a broken line."""

    @kept
    def _grid(self) -> Array:
        """The times to which exact times were rounded, if they were."""
        counts = np.ones(len(self.strata)) if self.columns.robust else self.data.weights
        return rounding_grid(self.data, counts)

    @kept
    def _unrounded(self) -> Observations:
        return self._as_intervals(self.counted())

    def _as_intervals(self, rows: Observations) -> Observations:
        """Any rows, taken as rounded in the way that the fitted ones were."""
        return as_intervals(replace(rows, closed=self.data.closed), self._grid())

    def after_opening(self) -> None:
        super().after_opening()
        warn_of_included_limits(self)

    def axis(self) -> Axis:
        """The knots of g."""
        return self.likelihood().axis

    def likelihood(self) -> RowLikelihood:
        """Of the fitted rows."""
        return self.profile().likelihood  # type: ignore[return-value]

    def _likelihood_of(
        self, axis: Axis, x: Array, strata: Array, data: Observations
    ) -> RowLikelihood:
        options = {"penalty": self.whitened().penalty, "ridge": _RIDGE, "n_jobs": self.n_jobs}
        return RowLikelihood.of(_FAMILY, axis, data, x, strata, **options)

    def _likelihood_for(self, cases: Cases, rows: Observations) -> RowLikelihood:
        if rows is self.counted():
            return self.likelihood()
        if self.axis().logged and (rows.upper <= 0).any():
            raise ValueError("The fitted times are all above 0, and some of these events are not.")
        rows = self._as_intervals(rows)
        return self._likelihood_of(self.axis(), self.whitened().of(*cases), cases.strata, rows)

    @kept
    def profile(self) -> Profile:
        """The segments of g are doubled for as long as that lowers the BIC."""
        data = self._unrounded()
        known = self.results.get("doublings")
        doublings = known or 0
        search = known is None

        def likelihood(doublings: int) -> RowLikelihood:
            axis = place_knots(data, self.strata, doublings)
            return self._likelihood_of(axis, self.whitened().x, self.strata, data)

        coarse = likelihood(doublings)
        profile = Profile(coarse, None, self.progress)
        cost = np.log(subjects_in(data).sum()) / 2
        while search and doublings < _MOST_DOUBLINGS:
            fine = likelihood(doublings + 1)
            needed = cost * (fine.axis.counts - coarse.axis.counts).sum()
            start = fine.carried_over(coarse, profile.point)
            rough = maximise(fine, start[None], tolerance=needed / 100).points[0]
            if not 0 < needed < fine.total(rough, data) - coarse.total(profile.point, data):
                break
            coarse = fine
            profile = Profile(fine, rough, self.progress)
            doublings = doublings + 1
        self.results["doublings"] = doublings
        return profile

    @kept
    def calibration(self) -> Calibration | None:
        if self.is_robust:  # replicates would be independent, and the rows are not
            return None
        return self.calibrating(self.likelihood(), self.profile(), self._unrounded())

    def facts(self) -> dict[str, str]:
        return {"model": f"smooth baseline, {self.axis().counts.sum():,} knots"} | super().facts()

    @kept
    def point(self) -> Array:
        """The estimates, with the baseline that goes best with them."""
        profile = self.profile()
        calibration = self.calibration()
        if calibration is None or calibration.share == 0:
            return profile.point
        beta = self.whitened().coefficients(self.inference().estimate())
        return profile.holding_coefficients(np.eye(len(beta)), beta).points[0]

    def log_likelihood(self, cases: Cases | None = None, rows: Observations | None = None) -> float:
        point = self.profile().point if rows is None else self.point()
        rows = rows or self.data
        likelihood = self._likelihood_for(cases or self.fitted(), rows)
        return likelihood.total(point, self._as_intervals(rows))

    @property
    def n_parameters(self) -> int:
        return len(self.terms) + int(self.axis().counts.sum())

    @kept
    def baseline(self) -> SmoothBaseline:
        heights = self.likelihood().heights(self.point())
        return SmoothBaseline(self.axis(), heights, self.data, self.strata, self._grid())

    @kept
    def _height_slopes(self) -> Array:
        """How the best heights of g move with each coefficient, as (stratum, knot, term)."""
        at_maximum = self.profile().at_maximum
        return -np.linalg.solve(at_maximum.blocks[0], at_maximum.cross[0])

    def martingales(self, cases: Cases, rows: Observations) -> Array:
        """Their mean given the row's interval (Farrington, 2000): its score for g's level."""
        level = (np.arange(len(self.point())) >= len(self.terms)).astype(float)
        return self._likelihood_for(cases, rows).slopes_by_row(self.point(), level)

    def scores(self, cases: Cases, rows: Observations) -> Array:
        likelihood = self._likelihood_for(cases, rows)
        p = len(self.terms)
        directions = np.c_[np.eye(p), self._height_slopes().reshape(-1, p).T]
        scores = [likelihood.slopes_by_row(self.point(), direction) for direction in directions]
        return np.transpose(scores) * rows.weights[:, None]

    def drift(self, transform: str) -> Drift:
        """The score for a term x times the baseline's F(t), as with Kaplan-Meier's transform.

        That stands still where no events happen, so the drift cannot make a hazard negative.
        A row's likelihood depends on its own tilt alone, so three passes give every derivative.
        """
        if transform not in ("km", "rank"):
            raise ValueError("With left- or interval-censored rows, transform is 'km' or 'rank'.")
        axis = self.axis()
        point = self.profile().point
        step = 1e-4
        strata, knots = np.broadcast_arrays(*np.indices(axis.knots.shape, sparse=True))
        failed = _FAMILY.cdf(self.likelihood().heights(point))
        likelihood = self.likelihood().with_rows(tilt_heights=axis.follow(failed, knots, strata))
        rows = likelihood.rows
        only = np.zeros(1)
        units = np.full(len(self.strata), step)
        behind, here, ahead = (
            likelihood.with_rows(tilt=sign * units).by_row(point) for sign in (-1, 0, 1)
        )
        slopes = (ahead - behind) / (2 * step)
        curvatures = (ahead - 2 * here + behind) / step**2

        def gradient(tilt: Array) -> Array:
            return likelihood.with_rows(tilt=tilt).plain(point[None], only).gradient[0]

        # The cross information of the tilts and the fitted parameters, by central differences.
        changes = [gradient(-units * x) - gradient(units * x) for x in rows.x.T]
        cross = np.array(changes) / (2 * step)
        follow = self.profile().influence(cross)
        score = (rows.weights * slopes) @ rows.x
        if self.is_robust:
            others = np.transpose([likelihood.slopes_by_row(point, sign) for sign in follow])
            efficient_scores = slopes[:, None] * rows.x - others
            parts = self.by_cluster(efficient_scores * rows.weights[:, None])
            return Drift(score, parts.T @ parts)
        information = -rows.x.T * (rows.weights * curvatures) @ rows.x
        variance = information - follow @ cross.T
        # As in an F test, each parameter of the larger model uses up a subject.
        n = rows.weights.sum()
        degrees_of_freedom = max(n - self.n_parameters - len(score), 1)
        return Drift(score, variance * n / degrees_of_freedom)

    def _draw_baseline(
        self, stratum: int, settings: Settings, has_extra_subject: Array | None, start: float
    ) -> BaselineDraws:
        own = self.members()[stratum]
        data = self._as_subjects(self.counted().take(own))
        # Clusters that span strata add to the variance of a mean over those strata.
        design_effect = self.design_effect(stratum if has_extra_subject is None else None)
        x = self.whitened().x[own]
        linear = x @ self.point()[: len(self.terms)]
        if not data.has_late_entry:
            draws = self._chain_draws(
                stratum, data, linear, settings, has_extra_subject, design_effect
            )
        elif np.isinf(data.upper).all():
            rows = RowsAtRisk(data.simplified())
            draws = draw_from_risk_sets(rows, x, self.whitened_draws(), settings, has_extra_subject)
        else:
            unrounded = self._as_subjects(self._unrounded().take(own))
            hazards = self._smooth_draws(
                stratum, unrounded, linear, settings, has_extra_subject, design_effect
            )
            draws = tabulated(data, hazards, self.n_samples)
        return draws.since(start) if start > data.truncation_times.min() else draws

    def _as_subjects(self, rows: Observations) -> Observations:
        """One stratum's rows. Sampling weights then add up to its own effective size."""
        if not self.columns.robust:
            return rows
        weights = rows.weights * rows.weights.sum() / (rows.weights @ rows.weights)
        # A weight just above 1 would pass for a tie.
        return replace(rows, weights=np.where(np.abs(weights - 1) < 1e-9, 1, weights))

    def _chain_draws(
        self,
        stratum: int,
        data: Observations,
        linear: Array,
        settings: Settings,
        has_extra_subject: Array | None,
        design_effect: float,
    ) -> BaselineDraws:
        """Draws at the estimates, each then moved as its own coefficients would move g."""
        spread = design_effect
        if self.columns.robust:  # the chain takes whole subjects
            spread *= len(linear) / data.weights.sum()
            counts = _whole_counts(data)
            data = replace(data, weights=counts).take(counts > 0)
            linear = linear[counts > 0]
        baseline = run_baseline_chains(data, linear, settings, has_extra_subject)
        moves = self.whitened_draws() - self.point()[: len(self.terms)]
        slopes = self._height_slopes_at(stratum, baseline.draws.knots)
        return shifted(baseline, moves @ slopes, np.sqrt(spread))

    def _height_slopes_at(self, stratum: int, times: Array) -> Array:
        """How g at each time moves with each coefficient, as (term, time)."""
        axis = self.axis()
        each = self._height_slopes().transpose(2, 0, 1)
        places = np.clip(axis.positions(times, stratum), 0, axis.counts[stratum] - 1)
        return np.array([axis.follow(heights, places, stratum) for heights in each])

    def _smooth_draws(
        self,
        stratum: int,
        data: Observations,
        linear: Array,
        settings: Settings,
        has_extra_subject: Array | None,
        design_effect: float,
    ) -> Callable[[Array], Array]:
        """H since the first entry, as (draw, time), from the penalised smooth hazard.

        The order of the events does not say what H is at an entry, so no chain can serve.
        """
        # That method's axis starts at 0, where nobody has had the event yet.
        times = data.endpoints.times
        offset = 0.0 if self.axis().logged else times[0] - np.ptp(times) / 10
        entry = np.maximum(data.truncation_times - offset, 0)
        moved = replace(data, lower=data.lower - offset, upper=data.upper - offset, entry=entry)
        rates = np.exp(np.clip(linear, -60, 60))
        posterior = fit_posterior(moved, rates, progress=self.progress)
        rng = np.random.default_rng(settings.random_state)
        chosen, steps = posterior.sample(self.n_samples, rng)
        steps *= np.sqrt(design_effect)
        moves = self.whitened_draws() - self.point()[: len(self.terms)]

        def hazards(times: Array) -> Array:
            later = np.union1d(times, posterior.start + offset)
            later = later[later >= posterior.start + offset]
            on_its_axis = later[1:] - offset
            logs = posterior.log_cumulative_draws(on_its_axis, chosen, steps).T
            if has_extra_subject is not None:
                without = ~has_extra_subject
                estimate = posterior.log_cumulative(on_its_axis)
                logs[without] = _with_mean_at(estimate, logs)[without]
            # Each rise of H moves with the coefficients as that of the broken line does.
            line = self.baseline().smooth(stratum, later)
            risen = line[1:] - line[0]
            pulled = line * self._height_slopes_at(stratum, later)
            slopes = (pulled[:, 1:] - pulled[:, :1]) / np.maximum(risen, 1e-300)
            logs += moves @ slopes

            values = np.exp(np.clip(logs, -600, 600))
            rising = np.maximum.accumulate(values, axis=1)
            from_start = np.c_[np.zeros(len(rising)), rising]
            return from_start[:, later.searchsorted(times)]

        return lambda times: self.baseline().with_jumps(hazards, times)


def _with_mean_at(estimate: Array, logs: Array) -> Array:
    """Rescale draws of log H, so that F has its mean at the estimate and the first-order variance.

    Draws that are centred on the log scale have a mean well above it when events are few. That
    guards one curve as the extra subject does, but would add up over many strata.
    """
    # In a small stratum a few draws lie very far out, so quantiles stand for the law.
    low, median, high = np.quantile(logs, special.ndtr([-1, 0, 1]), axis=0)
    variance = np.maximum(((high - low) / 2) ** 2, 1e-300)
    moves = (logs - median) * np.sqrt(np.log1p(variance) / variance)
    nodes = np.quantile(moves, (np.arange(_N_NODES) + 0.5) / _N_NODES, axis=0)

    def risk(log_hazards: Array) -> Array:
        return -np.expm1(-np.exp(np.clip(log_hazards, -600, 600)))

    # The mean risk rises with the centre, so bisection finds it.
    wanted = risk(estimate)
    below = estimate - _FURTHEST_CENTRE
    above = estimate + _FURTHEST_CENTRE
    for _ in range(20):
        centre = (below + above) / 2
        is_low = risk(centre + nodes).mean(axis=0) < wanted
        below = np.where(is_low, centre, below)
        above = np.where(is_low, above, centre)
    return centre + moves


def _whole_counts(data: Observations) -> Array:
    """As many subjects as there are rows, in proportion to the weights of rows of like times."""
    order = np.lexsort((data.upper, data.lower))
    counts = np.empty(len(data.weights))
    totals = np.cumsum(data.weights[order]) / data.weights.mean()
    counts[order] = np.diff(np.floor(totals + 0.5), prepend=0)
    return counts
