"""What Cox's partial and smooth likelihoods share in inference: the penalty, robust variances."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from fidsurv._core.base.persistence import SAVED
from fidsurv._core.data.frames import members_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.units import Units, effective_number, number_by_content
from fidsurv._core.likelihood.coefficients import Coefficients, Profiled, Wald, WaldOrProfile
from fidsurv._core.likelihood.profile import Quantities
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.multipliers import Multipliers
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.regression.covariates.whitening import Whitened, whiten
from fidsurv._methods.regression.cox.hazards import ProportionalHazards
from fidsurv._methods.regression.cox.sandwich import Leverage, floored
from fidsurv._methods.regression.model import Cases, LikelihoodModel
from fidsurv._methods.regression.saved import repeat_new_caution
from fidsurv.exceptions import StatisticalWarning

_TOO_FEW_EVENTS, _TOO_FEW_CLUSTERS = 5, 3
_ROUNDING = 1e-12


class Drift(NamedTuple):
    """The efficient score for each whitened coefficient's changing with time, and its variance."""

    score: Array
    variance: Array


def score_statistic(score: Array, variance: Array) -> tuple[float, int]:
    """The chi-square statistic, or NaN, and its degrees of freedom: the axes with information."""
    sizes, axes = np.linalg.eigh(variance)
    seen = sizes > 1e-6  # whitened terms have information of the order of the events
    if not seen.any():
        return np.nan, 0
    along_axes = score @ axes[:, seen]
    return (along_axes**2 / sizes[seen]).sum(), seen.sum()


@dataclass(frozen=True, eq=False)
class CoxInference(LikelihoodModel, ProportionalHazards):
    """`penalizer` has a value for each term.

    The models of several causes of one fit have `shared_units`, and so the same multipliers.
    """

    firth: bool
    penalizer: Array
    shared_units: Units | None = field(default=None, kw_only=True, metadata=SAVED)

    @abstractmethod
    def martingales(self, cases: Cases, rows: Observations) -> Array:
        """For one subject of each row, its events less those expected."""

    @abstractmethod
    def scores(self, cases: Cases, rows: Observations) -> Array:
        """Each row's efficient score for the whitened coefficients, with its weight."""

    @abstractmethod
    def drift(self, transform: str) -> Drift:
        """For the test of proportional hazards."""

    @property
    def is_robust(self) -> bool:
        """Whether the variance is the sandwich."""
        return self.clusters is not None or self.columns.robust

    @property
    def weight_scale(self) -> float:
        """Sampling weights have no unit. This makes them add up to Kish's effective size."""
        weights = self.data.weights / self.data.weights.max()
        kish = weights.sum() / (weights @ self.data.weights)
        return float(kish) if self.columns.robust else 1.0

    @kept
    def counted(self) -> Observations:
        """The rows as the likelihood weighs them."""
        weights = self.data.weights * self.weight_scale
        # A weight just above 1 would pass for a tie.
        return replace(self.data, weights=np.where(np.abs(weights - 1) < 1e-9, 1, weights))

    @kept
    def whitened(self) -> Whitened:
        x = self.fitted().x
        weights = self.counted().weights
        ridge = self.penalizer
        n = weights.sum()
        if ridge.any():  # lifelines penalises the mean log-likelihood, for standardised terms
            squares = weights @ (x - weights @ x / n) ** 2
            ridge = ridge * n * squares / max(n - 1, 1)
        return whiten(x, self.terms, weights, self.strata, ridge)

    def means(self) -> Array:
        return self.whitened().means

    def quantities(self) -> Quantities:
        return self._linear(self.whitened().unmix)

    @kept
    def naive_covariance(self) -> Array:
        """The inverse information for the user's coefficients."""
        return self.profile().covariance(self.quantities())

    @kept
    def _inverse_information(self) -> Array:
        """For the whitened coefficients."""
        return self.profile().covariance(self._linear(np.eye(len(self.terms))))

    def _linear(self, slopes: Array) -> Quantities:
        return Quantities.linear(slopes, len(self.profile().point))

    def influences(self, cases: Cases, rows: Observations) -> Array:
        """About how much each row adds to each coefficient."""
        return self.scores(cases, rows) @ self._directions()

    def by_cluster(self, values: Array) -> Array:
        """Sums of the rows' values within each independent unit."""
        if self.clusters is None:
            return values
        rows = np.arange(len(values))
        return sparse.csr_array((np.ones(len(rows)), (self.clusters, rows))) @ values

    @property
    def n_clusters(self) -> int:
        """The number of independent units."""
        return len(self.strata) if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def _degrees_of_freedom(self) -> float:
        """The plain fit takes the sandwich as known, as R does. It is too small with few units."""
        return max(self.n_clusters - len(self.terms) - 1.0, 1) if self.firth else np.inf

    @kept
    def _leverage(self) -> Leverage:
        rows = self.counted()
        ones = np.ones(len(self.strata))
        expected = np.maximum(np.isfinite(rows.upper) - self._fitted_martingales(), 0)
        subjects, sampling = (ones, rows.weights) if self.columns.robust else (rows.weights, ones)
        return Leverage(self.whitened().x, expected, subjects, sampling, self.by_cluster)

    def _directions(self) -> Array:
        """The inverse information times the gradient of each of the user's coefficients."""
        return self._inverse_information() @ self.whitened().unmix.T

    def warn_of_plain_sandwich(self) -> None:
        """Name the terms for which it is far too small, if nothing guards it."""
        if not self.is_robust or self.firth:
            return
        events = self._leverage().effective_events(self._directions())
        is_open = self.profile().open_sides(self.quantities()).any(axis=1)
        if few := list(compress(self.terms, (events < _TOO_FEW_EVENTS) & ~is_open)):
            warn(
                f"{few} rest on under {_TOO_FEW_EVENTS} effective events, for which the plain "
                "robust variance is far too small. A new fit with firth=True allows for that.",
                StatisticalWarning,
            )

    def terms_in_few_clusters(self) -> list[Any]:
        """Those whose sandwich rests on so few clusters that no correction can save it."""
        if self.clusters is None or self.n_clusters == self._leverage().subjects.sum():
            return []
        counts = self._leverage().effective_clusters(self._directions())
        return list(compress(self.terms, counts < _TOO_FEW_CLUSTERS))

    def after_opening(self) -> None:
        repeat_new_caution(self, self.warn_of_plain_sandwich)

    @kept
    def _sandwich(self) -> Array:
        """For the whitened coefficients."""
        inverse = self._inverse_information()
        parts = self.by_cluster(self.scores(self.fitted(), self.counted())) @ inverse
        # Groups that are alike within every cluster differ only by rounding, which is no evidence.
        sandwich = parts.T @ parts + _ROUNDING * inverse
        if not self.firth:
            return sandwich
        # Each term uses up a cluster, and each knot a subject.
        n = self._leverage().subjects.sum()
        spare = max(n - self.n_parameters + len(self.terms), 1)
        sandwich *= self.n_clusters / self._degrees_of_freedom * n / spare
        return floored(sandwich, inverse, self._leverage())

    def inference_for(self, slopes: Array) -> Coefficients:
        """For sums of the whitened coefficients, one in each row of `slopes`."""
        quantities = self._linear(slopes)
        profile = self.profile()
        if not self.is_robust:
            return Profiled(profile, quantities, self.calibration())
        centre = quantities.at(profile.point)
        is_open = profile.open_sides(quantities)
        wald = Wald(centre, slopes @ self._sandwich() @ slopes.T, is_open, self._degrees_of_freedom)
        shares = np.zeros(len(slopes))
        if self.firth:
            shares = self._leverage().information_shares(self._inverse_information() @ slopes.T)
        # Wald's rule gives no limit at all to a term that lacks one. The profile has the other.
        if is_open.any():
            shares[is_open.any(axis=1)] = np.sqrt(self.design_effect(None))
        return WaldOrProfile(wald, profile, quantities, shares) if shares.any() else wald

    @kept
    def solved(self) -> Coefficients:
        return self.inference_for(self.whitened().unmix)

    def limits_name(self) -> str:
        if not self.is_robust:
            return super().limits_name()
        units = "rows" if self.clusters is None else "clusters"
        return f"Wald, robust over {self.n_clusters:,} {units}"

    def facts(self) -> dict[str, str]:
        facts = super().facts()
        if self.penalizer.any():
            facts["penalizer"] = ", ".join(f"{x:g}" for x in dict.fromkeys(self.penalizer))
        return facts | {"limits": self.limits_name()}

    def ratio_test(self, columns: list[int]) -> tuple[float, float]:
        """Robust fits have no likelihood ratio, and give Wald's test."""
        if not self.is_robust:
            return super().ratio_test(columns)
        inference = self.inference()
        size = len(columns)
        errors = np.sqrt(np.diag(inference.covariance))[columns]
        ratios = inference.estimate()[columns] / errors
        correlation = inference.covariance[np.ix_(columns, columns)] / np.outer(errors, errors)
        degrees_of_freedom = min(self._degrees_of_freedom, 1e12)
        if size > min(degrees_of_freedom, self.n_clusters - 1) or inference.is_open[columns].any():
            return np.nan, np.nan
        statistic = float(ratios @ np.linalg.lstsq(correlation, ratios)[0])
        left = degrees_of_freedom - size + 1  # Hotelling's law
        ratio = statistic * left / (size * degrees_of_freedom)
        return statistic, float(special.fdtrc(size, left, ratio))

    @kept
    def units(self) -> Units:
        """The independent units of a robust fit."""
        if self.shared_units is not None:
            return self.shared_units
        data = self.data
        counts = np.ones(len(self.strata)) if self.columns.robust else data.weights
        content = [data.weights, *self.fitted().x.T, self._outcomes(), data.entry_times, data.lower]
        numbers = number_by_content([*content, self.strata], self.clusters)
        return Units(numbers, counts, self._seed_of_multipliers())

    def _outcomes(self) -> Array:
        """A number for how each row ended."""
        return self.data.upper

    def _seed_of_multipliers(self) -> int:
        return self.seed

    @kept
    def multipliers(self) -> Multipliers:
        """Those of the whole sample."""
        return self.units().multipliers(self.data.weights)

    @kept
    def effective_units(self) -> float:
        """Kish's number of them."""
        return effective_number(self.units().numbers, self.data.weights)

    @kept
    def _fitted_martingales(self) -> Array:
        return self.martingales(self.fitted(), self.counted())

    def design_effect(self, stratum: int | None) -> float:
        """How much clusters raise the variance of a stratum's baseline, or of a mean over all."""
        if self.clusters is None:
            return 1.0
        own = np.arange(len(self.strata)) if stratum is None else self.members()[stratum]
        units = self.units().take(own)
        return units.design_effect(self.data.weights[own], self._fitted_martingales()[own])

    def extra_weight(self, strata: list[int]) -> float:
        if not self.is_robust:
            return 1.0
        own = np.isin(self.strata, strata)
        weights = self.data.weights[own]
        typical = np.average(weights / self.units().counts[own], weights=weights)
        return float(typical * self.design_effect(strata[0] if len(strata) == 1 else None))

    @kept
    def members(self) -> list[Array]:
        """The rows of each stratum."""
        return members_of(self.strata)
