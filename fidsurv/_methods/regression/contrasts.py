"""The ratio between two sets of covariates, with limits of the same kind as the summary's."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fidsurv._core.runtime.memo import recall
from fidsurv._core.runtime.types import Array, Axes
from fidsurv._methods.regression.model import LikelihoodModel, RegressionModel
from fidsurv._methods.regression.plots import draw_forest, draw_ratio_curve
from fidsurv._methods.regression.tables import Regression, RegressionTables

# A whitened difference below this is rounding error.
_NO_DIFFERENCE = 1e-10
# Contrasts are solved so many at a time, because their covariance grows as the square.
_BATCH = 100
_PLOTTED_POINTS = 60


class ContrastsMixin(RegressionTables[Regression]):
    """Ratios between rows, and their plot."""

    def contrast(
        self,
        rows: Any,
        reference: Any,
        *,
        alpha: float | None = None,
        side: str = "both",
    ) -> pd.DataFrame:
        """The hazard ratio, or the time ratio, of each of `rows` against a reference.

        Both go through the formula, so splines and interactions need nothing more. The time ratio
        of the conditions of use against those of a test is the acceleration factor.

        Parameters
        ----------
        rows, reference : dict, pandas.Series or table
            One reference row, or one for each of `rows`, in the same stratum. A column that both
            leave out is held at its median or commonest value.
        alpha : float, optional
            By default that of the fit.
        side : {"both", "lower", "upper"}
            "lower" or "upper" spends all of `alpha` on that limit, and opens the other. The p-value
            is that of the same side.

        Returns
        -------
        pandas.DataFrame
            The columns of `summary`. A row that equals its reference has a ratio of 1, and no
            p-value.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> cox = CoxRankFitter().fit(load_rossi(), "week", "arrest", formula="fin * age")
        >>> cox.contrast({"fin": 1, "age": [20, 30]}, {"fin": 0, "age": [20, 30]}).shape
        (2, 11)
        """
        model = self._likelihood_model("contrast")
        level = self._read_level(alpha, side)
        differences, index = _read_differences(model, rows, reference)
        key = "contrast", differences.tobytes(), level.two_sided
        found = recall(model.results, key, lambda: _solve(model, differences, level.two_sided))
        coef, error, lower, upper, score = found.T.copy()
        tails = {"lower": score, "upper": -score, "both": -np.abs(score)}
        log_p = special.log_ndtr(tails[side]) + np.log(2) * (side == "both")
        limits = np.transpose(level.opened(lower, upper, -np.inf, np.inf))
        shown = self._display.alpha if alpha is None else alpha
        return self._summary_of(coef, error, limits, log_p, shown).set_axis(index)

    def plot_contrast(
        self,
        covariate: Any,
        reference: Any = None,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Plot `contrast` along a numeric column, or for each level of a factor.

        Parameters
        ----------
        covariate : column name
        reference : value or dict, optional
            Where the ratio is 1; by default the median or commonest value. A dict may also set the
            other columns, which matters if they interact with this one.
        ax : matplotlib.axes.Axes, optional
        **kwargs
            For matplotlib's ``plot``; or, for levels, ``errorbar``.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> cox = CoxRankFitter().fit(load_rossi(), "week", "arrest", formula="bs(age, df=3)")
        >>> ax = cox.plot_contrast("age", reference=25)
        """
        model = self._model
        model.check_columns([covariate])
        given = {} if reference is None else {covariate: reference}
        row = model.typical_row() | (reference if isinstance(reference, dict) else given)
        origin = row[covariate]
        levels = model.levels_of(covariate)
        if levels is None:
            column = model.covariates.fitted[covariate]
            points = np.linspace(column.min(), column.max(), _PLOTTED_POINTS)
            points = np.union1d(points, pd.to_numeric([origin]))
        table = self.contrast(row | {covariate: points if levels is None else levels}, row)
        values = table[
            ["coef", f"coef lower {self._level}", f"coef upper {self._level}"]
        ].to_numpy()
        against = model.covariates.describe(pd.DataFrame({covariate: [origin]}))
        title = f"{self._ratio[0]} against {against} ({self._level} CI)"
        if levels is None:
            return draw_ratio_curve(ax, points, values, (covariate, title), kwargs)
        return draw_forest(ax, values, levels, True, title, kwargs)


def _read_differences(model: RegressionModel, rows: Any, reference: Any) -> tuple[Array, pd.Index]:
    """The terms of each row less those of its reference, and the rows' labels."""
    frames = [model.covariates.read_rows(x) for x in (rows, reference)]
    typical = model.typical_row()
    if len(frames[1]) not in (1, len(frames[0])):
        raise ValueError(
            f"reference must be one row, or one for each of {len(frames[0])}, not {len(frames[1])}."
        )
    named = [{*frame.columns, *frame.index.names} & set(typical) for frame in frames]
    left_out = {name: x for name, x in typical.items() if name not in named[0] | named[1]}
    for given, frame in zip((rows, reference), frames, strict=True):
        if left_out or isinstance(given, dict):  # only a whole table may have other columns too
            model.check_columns(list(frame.columns))
    if one_sided := [name for name in typical if name in named[0] ^ named[1]]:
        raise ValueError(f"Give {one_sided} in both rows and reference, or in neither.")
    first, second = (model.cases(_with_constants(frame, left_out)) for frame in frames)
    if (first.strata != second.strata).any():
        raise ValueError(
            f"rows and reference differ in the strata {model.covariates.strata}. Each stratum has "
            "its own baseline, so no one ratio holds between them. Compare their curves."
        )
    return first.x - second.x, frames[0].index


def _with_constants(frame: pd.DataFrame, constants: dict[Any, Any]) -> pd.DataFrame:
    frame = frame.copy()
    for name, value in constants.items():
        frame[name] = [value] * len(frame)
    return frame


def _solve(model: LikelihoodModel, differences: Array, alpha: float) -> Array:
    """For each row: the estimate, its standard error, both limits, and the normal score of 0."""
    slopes = differences @ model.whitened().unmix
    sizes = np.linalg.norm(slopes, axis=1)
    table = np.zeros((len(slopes), 5))
    table[:, -1], differing = np.nan, np.flatnonzero(sizes > _NO_DIFFERENCE)
    # Along a straight term all rows share a direction or two.
    units = slopes[differing] / sizes[differing, None]
    _, firsts, position = np.unique(units.round(10), axis=0, return_index=True, return_inverse=True)
    solved = np.empty((len(firsts), 5))
    for start in range(0, len(firsts), _BATCH):
        rows = firsts[start : start + _BATCH]
        found = model.inference_for(units[rows])
        score = found.scores_at(np.arange(len(rows)), np.zeros(len(rows)))
        values = np.c_[found.estimate(), found.errors(), found.limits(alpha), score]
        solved[start : start + _BATCH] = values
    table[differing] = solved[position.ravel()]
    table[:, :-1] *= sizes[:, None]
    return table
