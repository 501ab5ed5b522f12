"""What Cox's partial and smooth likelihoods share in their draws."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import warn_of_empty_risk_set
from fidsurv._core.data.units import warn_of_few_units
from fidsurv._core.runtime.convergence import Diagnostics, worst_of
from fidsurv._core.runtime.limits import check_stored_values
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.seeds import Settings
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox.inference import CoxInference
from fidsurv._methods.regression.cox.sampler import BaselineDraws
from fidsurv._methods.regression.model import Cases

_DRAWS_FOR_A_MEDIAN = 200


@dataclass(frozen=True, eq=False)
class CoxModel(CoxInference):
    """`chains` holds n_burn, thin and min_ess."""

    chains: list[int | float | str]

    @abstractmethod
    def _draw_baseline(
        self, stratum: int, settings: Settings, has_extra_subject: Array | None, start: float
    ) -> BaselineDraws:
        """See `draw_baseline`."""

    @kept
    def whitened_draws(self) -> Array:
        """The draws of the coefficients, as the likelihood has them."""
        return self.whitened().coefficients(self.coefficient_draws())

    def _coefficient_noise(self, slopes: Array, covariance: Array) -> Array:
        """Standard normal values for these sums of the whitened coefficients, as (draw, sum)."""
        return np.random.default_rng(self.seed + 1).standard_normal((self.n_samples, len(slopes)))

    @kept
    def coefficient_draws(self) -> Array:
        check_stored_values(self.n_samples, len(self.terms))
        basis = self._basis_without_events()
        unmix = self.whitened().unmix
        slopes = unmix if basis is None else basis
        inference = self.solved() if basis is None else self.inference_for(basis)
        far = self.profile().scales(self._linear(slopes))[1]
        draws = inference.draws(self._coefficient_noise(slopes, inference.covariance), far)
        return draws if basis is None else np.linalg.solve(basis, draws.T).T @ unmix.T

    def _basis_without_events(self) -> Array | None:
        """If some group has no events: sums of the coefficients, of which few involve it.

        If that is the reference level, every other level's coefficient is very skewed, and drawing
        each by its own profile would lose their differences. So the skewed sums are the log rates
        of rows without events, and the others are principal axes.
        """
        axes = np.linalg.eigh(self._inverse_information()).eigenvectors.T
        leverage = self._leverage()
        axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)  # so a seed fixes the draws
        skewed = leverage.effective_events(axes.T) < 1
        if self.inference().is_open.any():
            skewed |= self.profile().open_sides(self._linear(axes)).any(axis=1)
        if len(axes) == 1 or not skewed.any():
            return None

        events = leverage.expected * leverage.subjects + 1e-300
        centre = np.average(leverage.x, axis=0, weights=events)
        x = (leverage.x - centre) @ axes[skewed].T
        # The rows of a level may tie as pivots. The furthest then wins, whatever their order.
        sizes = np.linalg.norm(x, axis=1)
        tie_break = 1 + 1e-6 * sizes / sizes.max()
        _, pivots = linalg.qr(x.T * tie_break, mode="r", pivoting=True)
        furthest_rows = x[pivots[: skewed.sum()]]
        return np.r_[furthest_rows @ axes[skewed], axes[~skewed]]

    def draw_baseline(
        self, stratum: int, has_extra_subject: Array | None = None, start: float = -np.inf
    ) -> BaselineDraws:
        """A stratum's baseline from `start` on, for each draw of the coefficients.

        As one of several strata in a mean, it holds the extra subject only in some of the draws.
        """
        seed = np.random.SeedSequence([self.seed, stratum])
        settings = Settings(self.n_samples, seed, self.n_jobs, self.progress, *self.chains)  # type: ignore[arg-type]
        return self._draw_baseline(stratum, settings, has_extra_subject, start)

    @kept
    def baseline_draws(self, stratum: int) -> BaselineDraws:
        """Those of a stratum that stands alone. They are kept for its next curve."""
        own = self.members()[stratum]
        warn_of_empty_risk_set(self.data.take(own))
        if self.is_robust and len(self.members()) > 1:
            units = self.units().take(own)
            weights = self.data.weights[own]
            warn_of_few_units(units.numbers, weights, units.counts.sum(), "This stratum's")
        return self.draw_baseline(stratum)

    def inflation(self, cases: Cases, weights: Array) -> float:
        """The log of the factor by which the coefficients' noise raises these rows' mean rate.

        The rates are convex in the coefficients, so the noise does not cancel. With p terms and D
        events it is about p / (2 D), which matters beside the standard error when p is large.
        """
        with np.errstate(under="ignore"):
            risks = weights * -np.expm1(-self.hazards(cases, np.array([[np.inf]]))[0])
        if len(risks) == 1 or not risks.any():
            return 0.0
        centred = cases.x - np.average(cases.x, axis=0, weights=risks)
        moves = self.coefficient_draws()[:_DRAWS_FOR_A_MEDIAN] - self.inference().estimate()
        shares = risks / risks.sum()
        each = [
            np.exp(np.clip(moves[block] @ centred.T, -300, 300)) @ shares
            for block in blocks_of(len(moves), len(shares) // 10 + 1)
        ]
        return float(np.log(np.median(np.concatenate(each))))

    def draws_for(self, stratum: int, linear: Array) -> tuple[Observations, Draws, Diagnostics]:
        baseline = self.baseline_draws(stratum)
        data = self.data.take(self.members()[stratum])
        return data, baseline.times(linear), baseline.diagnostics

    def worst_diagnostics(self) -> Diagnostics:
        return worst_of([self.baseline_draws(s).diagnostics for s in range(len(self.means()))])
