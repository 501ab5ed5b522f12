"""The life cycle of every estimator: its parameters, the record of its fit, and pickling."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Self, TypeVar

from sklearn.base import BaseEstimator

from fidsurv._core.base import persistence
from fidsurv._core.base.model import Fit, FittedData
from fidsurv._core.base.parameters import Constraints, validate
from fidsurv._core.data.queries import (
    Level,
    read_choice,
    read_ci_labels,
    read_level,
    read_points,
    read_probability,
    read_timeline,
)
from fidsurv._core.runtime.memo import Memo
from fidsurv._core.runtime.printing import as_latex, formats, print_facts, print_table
from fidsurv._core.runtime.special import evenly_chosen
from fidsurv._core.runtime.types import Array, Column
from fidsurv._core.runtime.waiting import show_waits_of, shows_wait
from fidsurv.exceptions import NotFittedError

Fitted = TypeVar("Fitted", bound=Fit[FittedData])


@persistence.saved_as("display")
@dataclass(frozen=True, eq=False)
class Display:
    """How a fit is shown. `shown` is the rows of the tables, if not the default ones."""

    label: str
    alpha: float
    shown: Array | None = None
    ci_labels: list[str] | None = None


@persistence.saved_as("record")
@dataclass(frozen=True, eq=False)
class Record(Generic[Fitted]):
    """A fit. It is attached in one step, so a failed fit leaves the last one as it was."""

    model: Fitted
    display: Display
    memo: Memo = field(default_factory=Memo, init=False, kw_only=True)


class Fitter(BaseEstimator, Generic[Fitted]):
    """The base of every public estimator."""

    alpha: float
    label: str | None
    _constraints: ClassVar[Constraints]
    _default_label: ClassVar[str] = "fiducial_estimate"
    # What `print_summary` shows, if not everything. {} in a column's name stands for the level.
    _printed_rows: ClassVar[int] = 0
    _printed_columns: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("fidsurv."):
            show_waits_of(cls)

    @property
    def _record(self) -> Record[Fitted]:
        if "_record_" not in vars(self):
            name = type(self).__name__
            raise NotFittedError(f"This {name} is not fitted yet. Call fit before using it.")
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
        model = self._record.model
        wanted = self._resources()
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

    def _read_points(self, name: str, values: Column) -> Array:
        return read_points(name, values, self._model.data.in_days)

    def _read_level(self, alpha: float | None, side: str = "both") -> Level:
        return read_level(alpha, self._display.alpha, side)

    @property
    def label_(self) -> str:
        """The name of this fit in its tables and legends."""
        return self._display.label

    @property
    def _level(self) -> str:
        return f"{100 * (1 - self._display.alpha):g}%"

    def __sklearn_is_fitted__(self) -> bool:
        return "_record_" in vars(self)

    def __dir__(self) -> list[str]:
        # scikit-learn's version evaluates every property, which would run each lazy result.
        return list(object.__dir__(self))

    def _get_fitted_attr_html(self, *args: Any, **kwargs: Any) -> Any:
        """scikit-learn's display would read every result. A blank estimator has none to list."""
        return BaseEstimator()._get_fitted_attr_html(*args, **kwargs)

    def __getstate__(self) -> dict[str, Any]:
        return persistence.save(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A parameter added since the fit was saved takes its default.
        parameters = inspect.signature(type(self).__init__).parameters.values()
        self.__dict__.update({p.name: p.default for p in parameters if p.default is not p.empty})
        persistence.load(self, state)

    @shows_wait
    def print_summary(
        self, decimals: int = 3, style: str | None = None, columns: Any = None, **facts: Any
    ) -> None:
        """Print what was fitted, and `summary`: a curve's at twelve times, a regression's in brief.

        Parameters
        ----------
        decimals : int
            The number of decimal places in the table.
        style : {"ascii", "html", "latex"}, optional
            The last two print the table alone, with every row.
        columns : list, optional
            Columns of `summary`.
        **facts
            Further lines to print above the table.

        Examples
        --------
        >>> from fidsurv import IntervalFiducialFitter
        >>> IntervalFiducialFitter(random_state=0).fit([0, 1], [2, 3]).print_summary()
        <fidsurv.IntervalFiducialFitter>...
        """
        table = self.summary
        if columns is None:
            columns = [name.format(self._level) for name in self._printed_columns] or list(table)
        table = table[[read_choice("columns", name, list(table)) for name in columns]]
        style = read_choice("style", style or "ascii", ("ascii", "html", "latex"))
        if style == "html":
            print(table.to_html(escape=True, **formats(table, decimals)))
            return
        if style == "latex":
            print(as_latex(table, **formats(table, decimals)))
            return
        print_facts(f"<fidsurv.{type(self).__name__}>", self._facts(decimals) | facts)
        rows = evenly_chosen(len(table), self._printed_rows or len(table))
        print_table(table.iloc[rows], decimals)
        if len(rows) < len(table):
            print(f"({len(rows)} of {len(table):,} rows; summary has them all)")
