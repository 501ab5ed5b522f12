"""What every estimator shares: parameters, the fit's record, tables, printing and pickling."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from fidsurv._data.levels import Level, read_level
from fidsurv._data.queries import (
    read_choice,
    read_ci_labels,
    read_points,
    read_probability,
    read_timeline,
)
from fidsurv._estimators import persistence
from fidsurv._estimators.parameters import Constraints, validate
from fidsurv._estimators.record import Display, Fitted, Record
from fidsurv._inference.estimate import Estimate
from fidsurv._memo import Memo, kept
from fidsurv._models.base import Limits
from fidsurv._typing import Array, Column
from fidsurv.exceptions import NotFittedError

_PRINTED_ROWS = 12


class Estimator(BaseEstimator, Generic[Fitted]):
    """The front of a model of F. Results are shown for S = 1 - F where `_shows_survival` is set."""

    alpha: float
    label: str | None
    _constraints: ClassVar[Constraints]
    _methods: ClassVar[tuple[str, ...]]
    _default_label: ClassVar[str] = "fiducial_estimate"
    _shows_survival: ClassVar[bool] = False
    _axis_name: ClassVar[str] = "timeline"

    @property
    def _record(self) -> Record[Fitted]:
        if "_record_" not in vars(self):
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit before using it."
            )
        return self._record_

    @property
    def _memo(self) -> Memo:
        return self._record.memo

    @property
    def _display(self) -> Display:
        return self._record.display

    @property
    def _model(self) -> Fitted:
        """The model, set to work with this estimator's threads and progress bar."""
        model, wanted = self._record.model, self._resources()
        if (model.n_jobs, model.progress) == tuple(wanted.values()):
            return model
        return self._memo.keep(tuple(wanted.values()), lambda: replace(model, **wanted))

    def _resources(self) -> dict[str, Any]:
        return {"n_jobs": vars(self).get("n_jobs"), "progress": vars(self).get("progress", False)}

    def _attach(self, model: Fitted, display: Display) -> Self:
        self._record_ = Record(model, display)
        return self

    def _read_display(
        self,
        in_days: bool,
        timeline: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
    ) -> Display:
        """Check the parameters, and read the options of `fit`."""
        validate(self, self._constraints)
        return Display(
            next(x for x in (label, self.label, self._default_label) if x is not None),
            read_probability("alpha", self.alpha if alpha is None else alpha),
            read_timeline(timeline, in_days),
            read_ci_labels(ci_labels),
        )

    def _facts(self) -> dict[str, Any]:
        """What `print_summary` says above the table."""
        return {"label": self._display.label, "interval": self._interval_name()}

    def _read_points(self, name: str, values: Column) -> Array:
        return read_points(name, values, self._model.data.in_days)

    def _read_level(self, alpha: float | None, side: str = "both") -> Level:
        return read_level(alpha, self._display.alpha, side)

    def _interval_name(self) -> str:
        return f"{100 * (1 - self._display.alpha):g}% {self._model.method}"

    @kept
    def _rows(self) -> Array:
        shown = self._display.shown
        return self._model.default_rows() if shown is None else shown

    @kept
    def _table(self) -> Limits:
        return self._model.limits(self._rows(), self._display.alpha, self._model.method)

    def _on_scale(self, values: Array, survival: bool | None = None) -> Array:
        return 1 - values if (self._shows_survival if survival is None else survival) else values

    def _limits_on_scale(
        self, lower: Array, upper: Array, survival: bool | None = None
    ) -> tuple[Array, Array]:
        flipped = self._shows_survival if survival is None else survival
        return (1 - upper, 1 - lower) if flipped else (lower, upper)

    def _frame(self, points: Array, names: Sequence[Any], *columns: Array) -> pd.DataFrame:
        index = pd.Index(points, name=self._axis_name)
        return pd.DataFrame(np.array(columns).T, index=index, columns=list(names))

    def _estimate_table(self, survival: bool) -> pd.DataFrame:
        values = self._on_scale(self._table()[0], survival)
        return self._frame(self._rows(), [self._display.label], values)

    def _limit_names(self) -> list[str]:
        display = self._display
        return display.ci_labels or [
            f"{display.label}_{side}_{1 - display.alpha:g}" for side in ("lower", "upper")
        ]

    def _limits_table(self, survival: bool) -> pd.DataFrame:
        _, lower, upper = self._table()
        return self._frame(
            self._rows(), self._limit_names(), *self._limits_on_scale(lower, upper, survival)
        )

    def _predict(self, name: str, values: Column) -> float | pd.Series:
        points = self._read_points(name, values)
        estimate = self._on_scale(self._model.estimate(points))
        if not pd.api.types.is_list_like(values):
            return float(estimate[0])
        return pd.Series(estimate, index=points, name=self._display.label)

    def _limits_at(
        self, points: Array, alpha: float | None, method: str | None, side: str = "both"
    ) -> pd.DataFrame:
        method = read_choice(
            "method", self._model.method if method is None else method, self._methods
        )
        level = self._read_level(alpha, side)
        limits = self._model.limits_at_level(
            points, level.flipped() if self._shows_survival else level, method
        )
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
        p, level = read_probability("p", p), self._read_level(alpha, side)
        return self._model.quantile_interval(1 - p if self._shows_survival else p, level)

    @property
    def label_(self) -> str:
        """The name of this fit in its tables and legends."""
        return self._display.label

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

    def print_summary(self, decimals: int = 3) -> None:
        """Print what was fitted, and up to twelve evenly chosen rows of `summary`.

        Parameters
        ----------
        decimals : int
            The number of decimal places in the table.

        Examples
        --------
        >>> from fidsurv import IntervalFiducialFitter
        >>> IntervalFiducialFitter(random_state=0).fit([0, 1], [2, 3]).print_summary()
        <fidsurv.IntervalFiducialFitter>...
        """
        facts, table = self._facts() | self._model.facts(), self.summary
        rows = np.unique(np.linspace(0, len(table) - 1, _PRINTED_ROWS).round().astype(int))
        print_facts_and_table(self, facts, table.iloc[rows], decimals)
        if len(rows) < len(table):
            print(f"({len(rows)} of {len(table):,} rows; summary has them all)")

    def __sklearn_is_fitted__(self) -> bool:
        return "_record_" in vars(self)

    def __dir__(self) -> list[str]:
        # scikit-learn's version evaluates every property, which would run each lazy result.
        return list(object.__dir__(self))

    def __getstate__(self) -> dict[str, Any]:
        return persistence.save(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A parameter added since the fit was saved takes its default.
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        self.__dict__.update(defaults | persistence.load(state))


def print_facts_and_table(
    fit: Any, facts: dict[str, Any], table: pd.DataFrame, decimals: int
) -> None:
    """Print a fit's summary."""
    width = max(map(len, facts))
    print(f"<fidsurv.{type(fit).__name__}>")
    for name, value in facts.items():
        print(f"{name:>{width}} = {value}")
    print("\n" + table.to_string(float_format=f"{{:.{decimals}f}}".format))
