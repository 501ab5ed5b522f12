"""The rows over which a regression's curves are averaged, and their Dirichlet weights."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fidsurv._core.data.frames import column_of, index_of_keys
from fidsurv._core.runtime.multipliers import Multipliers
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.covariates.table import read_row_weights
from fidsurv._methods.regression.covariates.variables import read_variable, refuse_gaps
from fidsurv._methods.regression.cox.model import CoxModel
from fidsurv._methods.regression.model import Cases, LikelihoodModel


@dataclass(frozen=True, eq=False)
class Population:
    """Distinct `rows` without the `covariate`, in an order that the user's does not affect.

    Each independent unit stands for `counts` subjects or clusters, and `members` is its weight in
    each row, as (row, unit). Units that may span strata have `multipliers`; any other is one row.
    """

    model: CoxModel
    covariate: Any
    rows: pd.DataFrame
    counts: Array
    members: Any
    seed: list[int]
    multipliers: Multipliers | None = None

    def cases(self, value: Any) -> Cases:
        """The rows, with the covariate at this value in all."""
        rows = self.rows.copy()
        rows[self.covariate] = [value] * len(rows)
        return self.model.cases(rows)

    def mean_weights(self) -> Array:
        """What each row weighs in the population."""
        return self.members @ self.counts

    def drawn_weights(self, rows: Array) -> Callable[[slice], Array]:
        """The Bayesian bootstrap's weights of some rows, as (draw, row), for a block of draws.

        They are the same in every call, and their cost does not grow with the other rows.
        """
        members = self.members[rows]
        units = np.unique(members.indices)
        members = members[:, units]
        repeated = np.flatnonzero(self.counts[units] != 1)
        shapes = self.counts[units[repeated]]

        def of_block(block: slice) -> Array:
            draws = range(self.model.n_samples)[block]
            if self.multipliers is not None:
                return (members @ self.multipliers.of(units, draws)).T
            rng = np.random.default_rng([*self.seed, units[0], draws.start])
            # A row of one subject has an exponential weight, which is far quicker to draw.
            weights = rng.standard_exponential((len(draws), len(units)))
            weights[:, repeated] = rng.standard_gamma(shapes, (len(draws), len(shapes)))
            return weights

        return of_block


def read_values(model: LikelihoodModel, covariate: Any, values: Any) -> list[Any]:
    """The values to give a covariate: by default its levels."""
    model.check_columns([covariate])
    if values is None and (values := model.levels_of(covariate)) is None:
        raise ValueError(f"{covariate!r} is a number with many values. Choose some, with values=.")
    values = list(dict.fromkeys(values)) if pd.api.types.is_list_like(values) else [values]
    if not values:
        raise ValueError(f"values is empty. Give at least one value of {covariate!r}.")
    if covariate in model.covariates.fitted:
        read_variable(model.covariates.fitted[covariate], pd.Series(values))
    return values


def read_population(model: CoxModel, covariate: Any, over: Any) -> Population:
    """The fitted rows, or those of `over` with any weights and clusters that it has."""
    frame, weights, clusters = _fitted_rows(model) if over is None else _read_over(model, over)
    columns, keys = _read_columns(model, frame, covariate)
    kept = np.flatnonzero(weights)
    table = np.transpose(keys)[kept] + 0.0  # adding 0 turns -0 into 0
    distinct, first, row_of = np.unique(table, axis=0, return_index=True, return_inverse=True)
    rows = pd.DataFrame(columns, index=pd.RangeIndex(len(frame))).iloc[kept[first]]
    # Another population gets other random numbers, so that the two can be compared.
    seed = [model.seed, zlib.crc32(distinct.astype(np.float32).tobytes())]
    row_of = row_of.ravel()

    if clusters is None and not model.columns.robust:
        subjects = np.bincount(row_of, weights[kept])
        members = sparse.identity(len(rows), format="csr")
        return Population(model, covariate, rows, subjects, members, seed)
    if over is None:  # the fit's own units, and their multipliers
        units = model.units().numbers
        members = sparse.csr_array((weights / weights.max(), (row_of, units)))
        counts = np.ones(members.shape[1])
        return Population(model, covariate, rows, counts, members, seed, model.multipliers())

    units = np.arange(len(kept)) if clusters is None else pd.factorize(clusters[kept])[0]
    members = sparse.csr_array((weights[kept] / weights.max(), (row_of, units)))
    # Clusters are put in order by what they hold, and not by their labels.
    row_keys = np.random.default_rng(0).random(len(rows))
    order = np.argsort(row_keys @ members)
    multipliers = Multipliers(seed[0] + seed[1])
    counts = np.ones(len(order))
    return Population(model, covariate, rows, counts, members[:, order], seed, multipliers)


def _read_columns(
    model: CoxModel, frame: pd.DataFrame, covariate: Any
) -> tuple[dict[Any, pd.Series], list[Array]]:
    """The columns that the fit uses beside the `covariate`, and numbers to sort the rows by."""
    covariates = model.covariates
    columns = {}
    keys = [np.zeros(len(frame))]
    for name in sorted({*covariates.fitted, *covariates.strata} - {covariate}, key=str):
        if name not in (*frame.columns, *frame.index.names):
            raise ValueError(f"over lacks the column {name!r}, which the fit uses.")
        column = column_of(frame, "over", name).reset_index(drop=True)
        if (fitted := covariates.fitted.get(name)) is not None:
            column = read_variable(fitted, column)
        if fitted is None or fitted.dtype == "category":
            refuse_gaps(column, f"The column {name!r}")
            known = pd.Index(model.levels_of(name), dtype=object, tupleize_cols=False)
            keys.append(known.get_indexer(pd.Index(column, dtype=object, tupleize_cols=False)))
        else:
            keys.append(column.to_numpy() / (float(fitted.abs().max()) or 1))
        columns[name] = column
    return columns, keys


def _fitted_rows(model: LikelihoodModel) -> tuple[pd.DataFrame, Array, Array | None]:
    if model.data.entry is not None:
        raise ValueError(
            "With entry_col, the fitted rows are stretches of follow-up, or those who lived to "
            "enter, and so no sample of subjects. Give over=, a table with one row a subject."
        )
    covariates = model.covariates
    frame = pd.DataFrame(covariates.fitted)
    if covariates.strata:
        keys = index_of_keys(covariates.stratum_keys, covariates.strata)[model.strata]
        for k, name in enumerate(covariates.strata):
            frame[name] = keys.get_level_values(k)
    return frame, model.data.weights, model.clusters


def _read_over(model: LikelihoodModel, over: Any) -> tuple[pd.DataFrame, Array, Array | None]:
    frame = model.covariates.read_rows(over)
    outcome = model.columns
    present = {*frame.columns, *frame.index.names} - {None}
    weights, clusters = (
        column_of(frame, "over", name) if name in present else None
        for name in (outcome.weights, outcome.cluster)
    )
    if clusters is not None:
        refuse_gaps(clusters, f"The cluster {outcome.cluster!r}")
    amounts = read_row_weights(weights, len(frame), outcome.robust)
    return frame, amounts, None if clusters is None else clusters.to_numpy()
