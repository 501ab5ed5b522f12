"""What every estimator shares: parameters, the fit's record, tables, printing and pickling."""

import functools
import inspect
from collections.abc import Callable, Hashable, Sequence
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils._param_validation import Interval

from fidsurv._data.queries import (
    read_choice,
    read_ci_labels,
    read_points,
    read_probability,
    read_timeline,
)
from fidsurv._estimators import persistence
from fidsurv._estimators.record import Record, Result
from fidsurv._typing import Array, Column
from fidsurv.exceptions import NotFittedError

_PRINTED_ROWS = 12


def kept(compute: Callable[[Any], Result]) -> Callable[[Any], Result]:
    """Compute a result on first use, and keep it until the next fit."""

    @functools.wraps(compute)
    def lookup(self: "Estimator") -> Result:
        return self._record.keep(compute, lambda: compute(self))

    return lookup


class Estimator(BaseEstimator):
    """An estimate of a distribution function F, with pointwise limits.

    A subclass supplies `_estimate`, `_estimate_and_limits`, `_default_rows` and `_classical`, all
    for F. Results are shown for S = 1 - F where `_shows_survival` is set.
    """

    alpha: float
    label: str | None
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "alpha": [Interval(Real, 0, 1, closed="neither")],
        "label": [Hashable],
    }
    _methods: ClassVar[tuple[str, ...]]
    _default_label: ClassVar[str]
    _shows_survival: ClassVar[bool]
    _axis_name: ClassVar[str]

    def _estimate(self, points: Array) -> Array:
        raise NotImplementedError

    def _estimate_and_limits(
        self, points: Array, alpha: float, method: str
    ) -> tuple[Array, Array, Array]:
        raise NotImplementedError

    def _default_rows(self) -> Array:
        raise NotImplementedError

    def _classical(self) -> tuple[str, Any]:
        """The name of the classical estimate, and its steps."""
        raise NotImplementedError

    def _facts(self) -> dict[str, Any]:
        """What `print_summary` says above the table."""
        return {"label": self._record.label, "interval": self._interval_name()}

    @property
    def _record(self) -> Record:
        if "_record_" not in vars(self):
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit before using it."
            )
        return self._record_

    def _read_options(
        self,
        data: Any,
        timeline: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
    ) -> dict[str, Any]:
        """Check the parameters and fit's options, and return them as fields of a `Record`."""
        self._validate_params()
        return {
            "label": next(x for x in (label, self.label, self._default_label) if x is not None),
            "alpha": read_probability("alpha", self.alpha if alpha is None else alpha),
            "shown": read_timeline(timeline, data.in_days),
            "ci_labels": read_ci_labels(ci_labels),
        }

    def _read_points(self, name: str, values: Column) -> Array:
        return read_points(name, values, self._record.data.in_days)

    def _read_alpha(self, alpha: float | None) -> float:
        return self._record.alpha if alpha is None else read_probability("alpha", alpha)

    def _interval_name(self) -> str:
        return f"{100 * (1 - self._record.alpha):g}% {self._record.method}"

    @kept
    def _rows(self) -> Array:
        shown = self._record.shown
        return self._default_rows() if shown is None else shown

    @kept
    def _table(self) -> tuple[Array, Array, Array]:
        return self._estimate_and_limits(self._rows(), self._record.alpha, self._record.method)

    @kept
    def _classical_steps(self) -> tuple[str, Any]:
        return self._classical()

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
        return self._frame(self._rows(), [self._record.label], values)

    def _limits_table(self, survival: bool) -> pd.DataFrame:
        record = self._record
        names = record.ci_labels or [
            f"{record.label}_{side}_{1 - record.alpha:g}" for side in ("lower", "upper")
        ]
        _, lower, upper = self._table()
        return self._frame(self._rows(), names, *self._limits_on_scale(lower, upper, survival))

    def _predict(self, name: str, values: Column) -> float | pd.Series:
        points = self._read_points(name, values)
        estimate = self._on_scale(self._estimate(points))
        if not pd.api.types.is_list_like(values):
            return float(estimate[0])
        return pd.Series(estimate, index=points, name=self._record.label)

    def _limits_at(self, points: Array, alpha: float | None, method: str | None) -> pd.DataFrame:
        method = self._record.method if method is None else method
        _, lower, upper = self._estimate_and_limits(
            points, self._read_alpha(alpha), read_choice("method", method, self._methods)
        )
        return self._frame(points, ["lower", "upper"], *self._limits_on_scale(lower, upper))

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
        values = self._on_scale(self._classical_steps()[1].at(self._rows()))
        return self._frame(self._rows(), [self._record.label], values)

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
        facts, table = self._facts(), self.summary
        width = max(map(len, facts))
        print(f"<fidsurv.{type(self).__name__}>")
        for name, value in facts.items():
            print(f"{name:>{width}} = {value}")
        rows = np.unique(np.linspace(0, len(table) - 1, _PRINTED_ROWS).round().astype(int))
        print("\n" + table.iloc[rows].to_string(float_format=f"{{:.{decimals}f}}".format))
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
