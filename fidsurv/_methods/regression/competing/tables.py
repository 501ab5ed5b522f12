"""What both regressions with competing risks show and predict."""

import zlib
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd

from fidsurv._core.base.fitter import Display
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Column
from fidsurv._core.runtime.warn import holding_warnings
from fidsurv._methods.competing_risks.data import Causes
from fidsurv._methods.regression.competing import incidence
from fidsurv._methods.regression.competing.data import flag_events
from fidsurv._methods.regression.competing.model import CompetingModel, with_events
from fidsurv._methods.regression.competing.predicted_incidence import (
    PredictedIncidence,
    PredictedIncidenceModel,
)
from fidsurv._methods.regression.cox.shared_tables import ProportionalHazardsTables
from fidsurv._methods.regression.model import Cases
from fidsurv._methods.regression.population import Population

Competing = TypeVar("Competing", bound=CompetingModel)
_NO_INTERVALS = "There is no regression for competing risks on intervals. Use fit."


class CompetingTables(ProportionalHazardsTables[Competing, PredictedIncidence]):
    """There is no survival curve, because one that censors the other causes overstates the risk."""

    def fit_interval_censoring(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Always raises ``TypeError``, which says what to call instead.

        Examples
        --------
        >>> FineGrayFitter().fit_interval_censoring()
        Traceback (most recent call last):
        TypeError: ...
        """
        raise TypeError(_NO_INTERVALS)

    def _facts(self, decimals: int) -> dict[str, Any]:
        counts = self._model.counts()
        return counts | super()._facts(decimals) | counts

    def _read_rows(self, df: Any, y: Any = None) -> tuple[Cases, Observations, pd.Index]:
        if y is not None:
            raise TypeError("Give the times and the causes as columns of the table, as in the fit.")
        model = self._model
        frame = model.covariates.read_rows(df)
        wanted = Causes(*model.causes).wanted
        censored = [0, "censored", "censor"] if model.censored is None else model.censored
        with holding_warnings():  # these rows need not hold every code
            flagged, causes = flag_events(frame, model.columns, wanted, censored)
        if unknown := [name for name in causes.names if name not in model.causes[1]]:
            raise ValueError(f"{unknown} is not among the fitted causes, {model.causes[1]}.")
        cases, rows, index = super()._read_rows(flagged)
        other = rows.exact & ~causes.of_interest
        return cases, model.as_ranked(with_events(rows, causes.of_interest), other), index

    def predict_cumulative_incidence(self, X: Any, times: Column = None) -> pd.DataFrame:
        """Each row's risk of the cause by each time, without limits. For those, use `curve_for`.

        Parameters
        ----------
        X : table, array, dict or pandas.Series
        times : array-like, optional
            By default those of the data. The last value is held after follow-up.

        Returns
        -------
        pandas.DataFrame
            Times by rows.

        Examples
        --------
        >>> from fidsurv import FineGrayFitter
        >>> rows = {"t": [1, 2, 3, 4, 5, 6], "cause": [1, 2, 1, 1, 0, 2], "x": [1, 0, 1, 0, 0, 1]}
        >>> fit = FineGrayFitter(random_state=0).fit(rows, "t", "cause", 1)
        >>> fit.predict_cumulative_incidence({"x": [0, 1]}, [2, 4, 5]).shape
        (3, 2)
        """
        model = self._model
        frame = model.covariates.read_rows(X)
        if times is None:
            points = model.data.default_timeline()
        else:
            points = self._read_points("times", times)
        table = incidence.predict(model, model.cases(frame), points)
        return pd.DataFrame(table, points, frame.index, copy=False)

    def _curve(self, case: Cases, text: str, label: str) -> PredictedIncidence:
        ones = np.ones((self._model.n_samples, 1))
        (mean,) = incidence.draw_incidences(
            self._model, [case], np.ones(1), lambda rows: ones.__getitem__
        )
        return self._shown(mean, text, label)

    def _standardized(
        self, over: Population, each: list[Cases], names: list[tuple[str, str]]
    ) -> list[PredictedIncidence]:
        weights = over.mean_weights()
        means = incidence.draw_incidences(self._model, each, weights, over.drawn_weights)
        return [self._shown(mean, *name) for mean, name in zip(means, names, strict=True)]

    def _shown(self, mean: incidence.MeanIncidence, text: str, label: str) -> PredictedIncidence:
        model = self._model
        alpha = self._display.alpha
        strata, draws, steps, estimates = mean
        own = strata.is_fitted
        codes, *names = model.causes
        fit, baseline = model.pairing(strata.strata)
        if len(estimates) > 1:  # with several hazards, two curves' bounds need not move together
            baseline = zlib.crc32(draws.values[0].tobytes())
        predicted = PredictedIncidenceModel(
            strata.data,
            model.method,
            draws,
            None,
            model.data.exact[own],
            [codes[own], *names],
            steps,
            estimates,
            text,
            model.source(),
            pairing=(fit, baseline),
        )
        curve = PredictedIncidence(alpha, label, ci_method=model.method, n_jobs=model.n_jobs)
        return curve._attach(predicted, Display(label, alpha))
