"""lifelines' residuals of a Cox fit."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import read_choice
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.cox.model import CoxModel
from fidsurv._methods.regression.cox.partial_model import PartialModel
from fidsurv._methods.regression.model import Cases, in_time_order
from fidsurv._methods.regression.tables import Regression, RegressionTables

_FOR_ANY_ROWS = ("martingale", "score", "delta_beta")
_KINDS = (*_FOR_ANY_ROWS, "deviance", "schoenfeld", "scaled_schoenfeld")


class ResidualsMixin(RegressionTables[Regression]):
    """For a model of proportional hazards."""

    def compute_residuals(
        self,
        df: Any = None,
        kind: str = "martingale",
        *,
        training_dataframe: Any = None,
    ) -> pd.DataFrame:
        """Residuals of each row, in the order of stratum and time, as in lifelines.

        Parameters
        ----------
        df : table, optional
            With the outcome's columns. By default the fitted rows. ``training_dataframe`` is
            lifelines' name for it.
        kind : {"martingale", "deviance", "schoenfeld", "scaled_schoenfeld", "score", "delta_beta"}
            Left- and interval-censored fits have "martingale", "score" and "delta_beta".

        Returns
        -------
        pandas.DataFrame
            The first two kinds stand beside the time and the event, and are for one subject of a
            weighted row. The others have a column for each term. Schoenfeld's are of events only.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> cox = CoxRankFitter().fit(load_waltons(), "T", "E")
        >>> list(cox.compute_residuals(load_waltons(), "deviance"))
        ['T', 'E', 'deviance']
        """
        model = self._likelihood_model("compute_residuals")
        kind = read_choice("kind", kind, _KINDS)
        assert isinstance(model, CoxModel)
        if kind not in _FOR_ANY_ROWS and not isinstance(model, PartialModel):
            raise ValueError(
                f"kind={kind!r} needs exact and right-censored rows. This fit has {_FOR_ANY_ROWS}."
            )
        df = training_dataframe if df is None else df
        if df is None:
            cases = model.fitted()
            rows = model.data
            index = model.index()
        else:
            cases, rows, index = self._read_rows(df)
        order = in_time_order(cases.strata, rows)
        if kind in ("martingale", "deviance"):
            values = model.martingales(cases, rows)
            if kind == "deviance":
                squares = -2 * (
                    values + special.xlogy(rows.exact, np.maximum(rows.exact - values, 0))
                )
                values = np.sign(values) * np.sqrt(np.maximum(squares, 0))
            return pd.DataFrame(_outcome_of(model, rows) | {kind: values}, index).iloc[order]
        table = pd.DataFrame(_by_term(model, cases, rows, kind), index, self.params_.index).iloc[
            order
        ]
        return table[rows.exact[order]] if "schoenfeld" in kind else table


def _outcome_of(model: CoxModel, rows: Observations) -> dict[Any, Array]:
    outcome = model.columns
    if outcome.censoring == "interval":
        return {outcome.first: rows.lower, outcome.second: rows.upper}
    time = "T" if outcome.first is None else outcome.first
    event = "E" if outcome.second is None else outcome.second
    return {time: rows.exit_times, event: rows.exact}


def _by_term(model: CoxModel, cases: Cases, rows: Observations, kind: str) -> Array:
    if kind == "score":
        return model.whitened().terms(model.scores(cases, rows))
    if kind == "delta_beta":
        return model.influences(cases, rows) * model.weight_scale
    assert isinstance(model, PartialModel)
    values = np.zeros_like(cases.x)
    values[rows.exact] = model.schoenfeld(cases, rows)
    deaths = model.counted().weights @ model.data.exact
    return values if kind == "schoenfeld" else deaths * values @ model.naive_covariance()
