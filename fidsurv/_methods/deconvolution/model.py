"""The distribution of rates: its draws, its kinds of interval, and the estimates of units."""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from fidsurv._core.base.fiducial_model import FiducialModel
from fidsurv._core.base.persistence import saved_as
from fidsurv._core.classical.npmle import Steps
from fidsurv._core.curves.kinds import Kinds, with_guard
from fidsurv._core.data.queries import Level
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array
from fidsurv._methods.deconvolution.data import Counts
from fidsurv._methods.deconvolution.guard import RangeGuard
from fidsurv._methods.deconvolution.likelihood import kiefer_wolfowitz
from fidsurv._methods.deconvolution.sampler import centre_for
from fidsurv._methods.deconvolution.unit_rates import priors_from, unit_estimates


@saved_as("rates")
class RateModel(FiducialModel[Counts]):
    """The distribution of the rates behind counts."""

    @kept
    def _kinds(self) -> Kinds:
        data = self.data
        draws = self.draws
        n_jobs = self.n_jobs
        return with_guard(draws, n_jobs, lambda: RangeGuard(draws, n_jobs, data))

    def with_method(self, method: str) -> Self:
        return replace(self, method=method, sampled=replace(self.draws, centre=centre_for(method)))

    def default_rows(self) -> Array:
        return self.draws.knots[1:-1]

    @kept
    def classical(self) -> tuple[str, Steps]:
        return "Kiefer-Wolfowitz", kiefer_wolfowitz(self.data, self.draws.knots[1:-1])

    @property
    def axis(self) -> tuple[float, float]:
        return 0, 1 if self.data.family == "binomial" else np.inf

    @kept
    def _priors(self) -> tuple[Array, Array]:
        contract = self.method in ("guarded", "conservative")
        return priors_from(self.draws, self.data, contract, self.n_jobs)

    def unit_table(self, units: Counts, level: Level) -> pd.DataFrame:
        """The shrunken rate of each row of `units`, with its limits."""
        edges, priors = self._priors()
        n_fitted = self.totals()[0]
        values = unit_estimates(edges, priors, units, n_fitted, level.two_sided, self.n_jobs)
        values[:, 1], values[:, 2] = level.opened(values[:, 1], values[:, 2], *self.axis)
        return pd.DataFrame(values, units.row_labels(), ["estimate", "lower", "upper"])

    def facts(self) -> dict[str, str]:
        return super().facts() | {"units": f"{self.data.units.weights.sum():,.0f}"}
