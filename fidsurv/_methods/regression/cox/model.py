"""Cox's model: draws of the coefficients, and of each stratum's baseline."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from fidsurv._core.base.model import Fit
from fidsurv._core.base.persistence import saved_as
from fidsurv._core.curves import pointwise
from fidsurv._core.curves.draws import Draws
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array
from fidsurv._methods.interval.model import IntervalModel
from fidsurv._methods.regression.concordance import count_pairs
from fidsurv._methods.regression.covariates import Covariates
from fidsurv._methods.regression.cox.sampler import hazard_of


@saved_as("predicted")
class PredictedModel(IntervalModel):
    """The curve at one set of covariates. `data` are those of its whole stratum."""

    def classical(self) -> NoReturn:
        raise AttributeError("A curve predicted from covariates has no classical estimate.")


@saved_as("cox")
@dataclass(frozen=True, eq=False)
class CoxModel(Fit[Observations]):
    """`coefficients` is (draw, term). The baselines are those at the covariates `centre`.

    `outcome` holds the fields of an `Outcome`.
    """

    covariates: Covariates
    outcome: list[Any]
    terms: list[str]
    strata: Array
    centre: Array
    coefficients: Array
    baselines: list[Draws]
    diagnostics: Diagnostics

    @property
    @kept
    def estimate(self) -> Array:
        """The median of each coefficient."""
        return np.median(self.coefficients, axis=0)

    def typical_row(self) -> dict[Any, Any]:
        """Each column's median or commonest label, in the largest stratum."""
        covariates, row = self.covariates, {}
        for name, column in covariates.fitted.items():
            is_label = covariates.is_categorical(name) or column.nunique() <= 2
            row[name] = column.mode().iloc[0] if is_label else column.median()
        key = covariates.stratum_keys[np.bincount(self.strata, self.data.weights).argmax()]
        values = key if len(covariates.strata) > 1 else [key]
        return row | dict(zip(covariates.strata, values, strict=False))

    def centred(self, frame: pd.DataFrame) -> Array:
        """The covariates of new rows, less the fitted means."""
        return self.covariates.matrix(frame).to_numpy() - self.centre

    def baseline_hazard(self, stratum: int, times: Array) -> Array:
        """The median cumulative hazard at the mean covariates."""
        return hazard_of(pointwise.estimate(self.baselines[stratum], times, self.n_jobs))

    def survival(self, frame: pd.DataFrame, times: Array) -> Array:
        """S at the estimates, as (time, row)."""
        rates, strata = (
            np.exp(self.centred(frame) @ self.estimate),
            self.covariates.stratum_of(frame),
        )
        table = np.empty((len(times), len(rates)))
        for stratum in np.unique(strata):
            own = strata == stratum
            table[:, own] = np.exp(-np.outer(self.baseline_hazard(stratum, times), rates[own]))
        return table

    def quantiles(self, frame: pd.DataFrame, p: float) -> Array:
        """When that S falls to `p` for each row; inf if after follow-up."""
        wanted = -np.log(p) / np.exp(self.centred(frame) @ self.estimate)
        strata, found = self.covariates.stratum_of(frame), np.empty(len(wanted))
        for stratum in np.unique(strata):
            draws, own = self.baselines[stratum], strata == stratum
            nodes = np.union1d(draws.knots[1:-1], np.linspace(draws.first, draws.last, 1000))
            hazards = np.maximum.accumulate(self.baseline_hazard(stratum, nodes))
            found[own] = np.interp(wanted[own], hazards, nodes, left=draws.origin, right=np.inf)
        return found

    def curve_for(self, row: pd.DataFrame) -> PredictedModel:
        """Each baseline draw, raised to the power of its own draw's hazard ratio."""
        stratum = self.covariates.stratum_of(row)[0]
        baseline = self.baselines[stratum]
        rates = np.exp(np.clip(self.coefficients @ self.centred(row)[0], -600, 600))
        values = np.empty_like(baseline.values)
        for block in pointwise.blocks_of(len(values), values.shape[1]):
            with np.errstate(over="ignore", under="ignore"):
                hazards = hazard_of(baseline.values[block].astype(float)) * rates[block, None]
                values[block] = -np.expm1(-hazards)
        data, draws = self.data.take(self.strata == stratum), replace(baseline, values=values)
        return PredictedModel(data, self.method, draws, self.diagnostics)

    def concordance(self, frame: pd.DataFrame, rows: Observations) -> float:
        """Among pairs of one stratum whose order is known, the share that the risks get right."""
        risks = self.centred(frame) @ self.estimate
        strata, totals = self.covariates.stratum_of(frame), np.zeros(2)
        for own in pd.Series(strata).groupby(strata).indices.values():
            left, right = (side[own] for side in rows.half_open)
            own_ranks = 1 + np.unique(risks[own], return_inverse=True)[1]
            orders = np.argsort(left), np.argsort(right)
            totals += count_pairs(
                (left, right), orders, own_ranks, rows.weights[own], np.zeros(len(own) + 1)
            )
        if totals[1] == 0:
            raise ValueError("No two of these rows have a known order, so they cannot be scored.")
        return float(totals[0] / totals[1])
