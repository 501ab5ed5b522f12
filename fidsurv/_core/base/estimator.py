"""The tables, limits and printed summary of any estimator of one curve."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from fidsurv._core.base.fitter import Fitter
from fidsurv._core.base.model import FittedData, Limits, Model
from fidsurv._core.curves.estimate import Estimate
from fidsurv._core.curves.kinds import Pair
from fidsurv._core.data.queries import read_choice, read_probability
from fidsurv._core.runtime.memo import kept
from fidsurv._core.runtime.types import Array, Column

Curve = TypeVar("Curve", bound=Model[FittedData])


class Estimator(Fitter[Curve]):
    """The front of a model of F. Results are shown for S = 1 - F where `_shows_survival` is set."""

    _methods: ClassVar[tuple[str, ...]]
    _shows_survival: ClassVar[bool] = False
    _axis_name: ClassVar[str] = "timeline"
    _printed_rows = 12

    def _facts(self, decimals: int) -> dict[str, Any]:
        facts = {"label": self._display.label, "table of": self._name_of_table()}
        return facts | {"interval": self._interval_name()} | self._curve_facts()

    def _curve_facts(self) -> dict[str, Any]:
        return self._model.facts()

    def _name_of_table(self) -> str:
        return self._name_of_curve(self._shows_survival)

    def _name_of_curve(self, survival: bool) -> str:
        """What the numbers of S, or of F, are."""
        return "survival" if survival else "cumulative probability"

    def _whose_counts(self) -> str:
        """The heading of the counts at risk under a plot."""
        return self._display.label

    def _interval_name(self) -> str:
        return f"{self._level} {self._model.method}"

    @kept
    def _rows(self) -> Array:
        shown = self._display.shown
        return self._model.default_rows() if shown is None else shown

    @kept
    def _table(self) -> Limits:
        return self._model.limits(self._rows(), self._display.alpha, self._model.method)

    def _on_scale(self, values: Array, survival: bool | None = None) -> Array:
        return 1 - values if (self._shows_survival if survival is None else survival) else values

    def _limits_on_scale(self, lower: Array, upper: Array, survival: bool | None = None) -> Pair:
        flipped = self._shows_survival if survival is None else survival
        return (1 - upper, 1 - lower) if flipped else (lower, upper)

    def _frame(self, points: Array, names: Sequence[Any], *columns: Array) -> pd.DataFrame:
        index = pd.Index(points, name=self._axis_name)
        return pd.DataFrame(np.array(columns).T, index=index, columns=list(names))

    def _estimate_table(self, survival: bool) -> pd.DataFrame:
        values = self._on_scale(self._table()[0], survival)
        return self._frame(self._rows(), [self._display.label], values)

    def _limit_names(self) -> list[str]:
        names = [f"{self.label_}_{x}_{1 - self._display.alpha:g}" for x in ("lower", "upper")]
        return self._display.ci_labels or names

    def _limits_table(self, survival: bool) -> pd.DataFrame:
        limits = self._limits_on_scale(*self._table()[1:], survival)
        return self._frame(self._rows(), self._limit_names(), *limits)

    def _series(self, function: Callable[..., Array], times: Column, label: Any) -> pd.Series:
        points = self._read_points("times", times)
        return pd.Series(function(points), points, name=self.label_ if label is None else label)

    def _predict(self, name: str, values: Column) -> float | pd.Series:
        points = self._read_points(name, values)
        estimate = self._on_scale(self._model.estimate(points))
        if not pd.api.types.is_list_like(values):
            return float(estimate[0])
        return pd.Series(estimate, index=points, name=self._display.label)

    def _limits_at(
        self, points: Array, alpha: float | None, method: str | None, side: str = "both"
    ) -> pd.DataFrame:
        method = self._model.method if method is None else method
        method = read_choice("method", method, self._methods)
        level = self._read_level(alpha, side)
        level = level.flipped() if self._shows_survival else level
        limits = self._model.limits_at_level(points, level, method)
        return self._frame(points, ["lower", "upper"], *self._limits_on_scale(*limits))

    def quantile_interval(
        self, p: float = 0.5, alpha: float | None = None, *, side: str = "both"
    ) -> Estimate:
        """The point at which the curve of `predict` reaches `p`, with its interval.

        Parameters
        ----------
        p : float
            A value of S for a survival curve, so that 0.9 gives the B10 life; otherwise of F.
        alpha : float, optional
            By default that of the fit.
        side : {"both", "lower", "upper"}
            "lower" or "upper" spends all of `alpha` on that limit, and opens the other.

        Returns
        -------
        Estimate
            For a nonparametric fit, a value beyond follow-up is ``inf``, and one before it is the
            start of the axis.

        Examples
        --------
        >>> from fidsurv import RightCensoredFiducialFitter
        >>> fit = RightCensoredFiducialFitter(random_state=0).fit(range(1, 21))
        >>> median = fit.quantile_interval(0.5)
        >>> round(median.lower), round(median.upper)
        (6, 15)
        """
        p = read_probability("p", p)
        level = self._read_level(alpha, side)
        return self._model.quantile_interval(1 - p if self._shows_survival else p, level)

    @property
    @kept
    def cumulative_density_(self) -> pd.DataFrame:
        """The estimate of the distribution function F, in one column."""
        return self._estimate_table(survival=False)

    @property
    @kept
    def confidence_interval_(self) -> pd.DataFrame:
        """The pointwise limits of what `predict` estimates."""
        return self._limits_table(self._shows_survival)

    @property
    @kept
    def npmle_(self) -> pd.DataFrame:
        """The classical nonparametric estimate of what `predict` estimates, on the same rows."""
        values = self._on_scale(self._model.classical()[1].at(self._rows()))
        return self._frame(self._rows(), [self._display.label], values)

    def _curve_table(self) -> pd.DataFrame:
        centre, lower, upper = self._table()
        columns = self._on_scale(centre), *self._limits_on_scale(lower, upper)
        return self._frame(self._rows(), ["estimate", "lower", "upper"], *columns)

    @property
    def summary(self) -> pd.DataFrame:
        """The columns ``estimate``, ``lower`` and ``upper``, on the rows of the other tables."""
        return self._curve_table()
