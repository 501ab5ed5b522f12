"""A Cox fit of format 2, which answers from the draws that it stored."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from fidsurv._core.base.persistence import saved_as
from fidsurv._core.curves import pointwise
from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.estimate import tail_rank
from fidsurv._core.data.frames import restore_level
from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.coefficients import Coefficients
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.covariates.design import Covariates
from fidsurv._methods.regression.cox.hazards import ProportionalHazards
from fidsurv._methods.regression.cox.sampler import hazard_of


@saved_as("covariates")
class StoredCovariates(Covariates):
    """Its columns are as the user gave them, and any text is labels."""

    @cached_property
    def fitted(self) -> dict[Hashable, pd.Series]:
        columns = {}
        for column in (pd.Series(restore_level(level)) for level in self.columns):
            name = re.escape(str(column.name))
            marked = re.search(rf"\bC\(\s*`?{name}`?\s*[,)]", self.formula or "")
            kind = {"b": bool, "i": float, "u": float, "f": float}.get(column.dtype.kind)
            columns[column.name] = column.astype("category" if marked or not kind else kind)
        return columns


class Drawn(Coefficients):
    """Medians, quantiles and tail shares of the draws."""

    def __init__(self, draws: Array) -> None:
        super().__init__(np.atleast_2d(np.cov(draws.T)), np.zeros((draws.shape[1], 2), bool))
        self._draws = np.sort(draws, axis=0)

    def values_at(self, scores: Array) -> Array:
        def value(score: float) -> Array:
            rank = tail_rank(len(self._draws), special.ndtr(-abs(score)))
            return self._draws[rank if score < 0 else -1 - rank]

        return np.transpose([value(z) if z else np.median(self._draws, axis=0) for z in scores])

    def scores_at(self, rows: Array, values: Array) -> Array:
        distances = self._draws[:, rows] - values
        below = (distances <= 0).sum(axis=0)
        above = (distances >= 0).sum(axis=0)
        rarer = np.minimum(below, above)
        tails = np.minimum((1 + rarer) / (1 + len(self._draws)), 0.5)
        return np.sign(above - below) * special.ndtri(tails)


@saved_as("cox")
@dataclass(frozen=True, eq=False)
class StoredModel(ProportionalHazards):
    """`coefficients` is (draw, term). The baselines are those at the covariates `origin`."""

    origin: Array
    coefficients: Array
    baselines: list[Draws]
    diagnostics: Diagnostics

    @kept
    def inference(self) -> Coefficients:
        return Drawn(self.coefficients)

    def means(self) -> Array:
        return np.tile(self.origin, (len(self.baselines), 1))

    def baseline(self) -> "StoredModel":
        return self

    def _median_hazard(self, stratum: int, times: Array) -> Array:
        median = pointwise.estimate(self.baselines[stratum], times.ravel(), self.n_jobs)
        return hazard_of(median).reshape(times.shape) * (times > -np.inf)

    def between(self, stratum: int, start: Array, times: Array) -> Array:
        """See `Baseline`."""
        risen = self._median_hazard(stratum, times) - self._median_hazard(stratum, start)
        return np.maximum(risen, 0)

    def reaching(self, stratum: int, start: Array, hazards: Array) -> Array:
        """See `Baseline`."""
        draws = self.baselines[stratum]
        wanted = hazards + self._median_hazard(stratum, start)
        nodes = np.union1d(draws.knots[1:-1], np.linspace(draws.first, draws.last, 1000))
        reached = np.maximum.accumulate(self._median_hazard(stratum, nodes))
        return np.interp(wanted, reached, nodes, left=draws.origin, right=np.inf)

    def coefficient_draws(self) -> Array:
        return self.coefficients

    def worst_diagnostics(self) -> Diagnostics:
        return self.diagnostics

    @np.errstate(over="ignore", under="ignore")
    def draws_for(self, stratum: int, linear: Array) -> tuple[Observations, Draws, Diagnostics]:
        draws = self.baselines[stratum]
        values = np.empty_like(draws.values)
        for block in pointwise.blocks_of(*values.shape):
            hazards = hazard_of(draws.values[block].astype(float)) * np.exp(linear[block, None])
            values[block] = -np.expm1(-hazards)
        data = self.data.take(self.strata == stratum)
        return data, replace(draws, values=values), self.diagnostics
