"""Turn the columns of a table into a matrix of covariates, and do so again for new rows."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fidsurv._core.base.persistence import saved_as
from fidsurv._core.data.columns import refuse_rows
from fidsurv._core.data.frames import (
    column_of,
    describe_level,
    number_groups,
    read_frame,
    restore_level,
    with_columns_as_meant,
)
from fidsurv._core.runtime.limits import MAX_STRATA, MAX_TERMS, check_limit
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.covariates.formulas import Formula, Use, columns_used
from fidsurv._methods.regression.covariates.variables import (
    learn_variable,
    read_variable,
    refuse_gaps,
)


def is_unnamed(table: Any) -> bool:
    """Whether a table is a bare array."""
    return isinstance(table, np.ndarray | list | tuple)


def read_table(table: Any) -> pd.DataFrame:
    """Read a table, one row of it, or an array, whose columns are then x0, x1 and so on."""
    if isinstance(table, pd.Series | dict):
        if len(table) == 0:  # a row for a model without covariates
            return pd.DataFrame(index=[0])
        one_row = not any(pd.api.types.is_list_like(value) for value in dict(table).values())
        index = [getattr(table, "name", None) or 0] if one_row else None
        return with_columns_as_meant(pd.DataFrame(dict(table), index=index))
    if is_unnamed(table):
        values = np.atleast_2d(table if isinstance(table, np.ndarray) else np.array(table, object))
        return read_frame(pd.DataFrame(values).add_prefix("x").infer_objects())
    return read_frame(table)


class Terms(NamedTuple):
    """A matrix, the name of each of its columns, and the column or formula's term behind each."""

    values: Array
    names: list[Any]
    sources: list[Any]

    def named(self, names: list[Any]) -> Array:
        """The columns of these names."""
        return self.values if names == self.names else self.values[:, positions_of(names, self)]


@saved_as("variables")
@dataclass(frozen=True, eq=False)
class Covariates:
    """How the covariates and strata were made.

    `columns` are the fitted ones, in plain values, because a formula's state, such as the knots of
    a spline, follows from them and their `counts`. `table` names all of the table's columns, and
    `features` those that are no part of the outcome.
    """

    formula: str | None
    columns: list[dict[str, Any]]
    strata: list[Hashable]
    stratum_keys: list[Any]
    counts: Array | None = None
    table: tuple[Hashable, ...] = ()
    features: tuple[Hashable, ...] = ()
    named: bool = True

    @staticmethod
    def read_columns(frame: pd.DataFrame, formula: str | None, others: list[Any]) -> list[dict]:
        """Without a formula, every column but `others` is a covariate."""
        used = {name: Use() for name in frame.columns if name not in others}
        columns = []
        n_terms = 0
        for name, use in (used if formula is None else columns_used(formula, frame)).items():
            given = column_of(frame, "formula", name)
            column = learn_variable(name, given, use)
            n_labels = len(getattr(column, "categories", ()))
            if formula is None and n_labels > max(20, len(column) // 3):
                raise ValueError(
                    f"The covariate {name!r} has {n_labels:,} labels, as an identifier would. Drop "
                    "it, or give a formula."
                )
            n_terms += max(n_labels - 1, 1) * (formula is None)
            check_limit("The number of terms", n_terms, MAX_TERMS, "Use fewer columns or levels.")
            is_text = use.computed and n_labels and given.dtype != "category"
            columns.append(describe_level(column) | ({"text": True} if is_text else {}))
        return columns

    @staticmethod
    def read_strata(frame: pd.DataFrame, strata: list[Hashable]) -> tuple[Array, list[Any]]:
        """The number of each row's stratum, and the key of each stratum."""
        if not strata:
            return np.zeros(len(frame), int), [None]
        for name in strata:
            refuse_gaps(column_of(frame, "strata", name), f"The stratum {name!r}")
        numbers, keys = number_groups(frame, "strata", strata)
        remedy = "Merge them, or use cluster_col."
        check_limit("The number of strata", len(keys), MAX_STRATA, remedy)
        return numbers, keys

    @cached_property
    def fitted(self) -> dict[Hashable, pd.Series]:
        """The columns as they were fitted."""
        # Given an index and not its array, pandas would copy the values.
        arrays = {column["name"]: restore_level(column).array for column in self.columns}
        return {name: pd.Series(x, name=name, copy=False) for name, x in arrays.items()}

    @cached_property
    def _formula(self) -> Formula:
        assert self.formula is not None
        texts = [column["name"] for column in self.columns if "text" in column]
        return Formula(self.formula, pd.DataFrame(self.fitted), self.counts, texts)

    @property
    def has_intercept(self) -> bool:
        """Whether no formula takes the intercept out."""
        return self.formula is None or not self.columns or self._formula.has_intercept

    @cached_property
    def design(self) -> Terms:
        """The terms of the fitted rows."""
        return self._terms(self.fitted)

    @property
    def feature_names(self) -> tuple[Hashable, ...]:
        """The table's columns that are no part of the outcome."""
        return self.features or (*self.fitted, *self.strata)

    def describe(self, row: pd.DataFrame) -> str:
        """The covariates and stratum that one row gives, as text."""
        names = *self.fitted, *self.strata
        given = [x for x in names if x in row.columns or x in row.index.names]
        values = {name: column_of(row, "row", name).iloc[0] for name in given}
        texts = (f"{k}={x:g}" if isinstance(x, float) else f"{k}={x}" for k, x in values.items())
        return ", ".join(texts)

    def read_rows(self, table: Any) -> pd.DataFrame:
        """New rows. An array's columns are named as those of the fitted table."""
        frame = read_table(table)
        if not is_unnamed(table):
            return frame
        choices = [list(x) for x in (self.features, self.table, [*self.fitted, *self.strata]) if x]
        for names in choices if self.named else choices[:2]:
            if len(names) == frame.shape[1]:
                return frame.set_axis(pd.Index(names, tupleize_cols=False), axis=1)
        raise ValueError(
            f"X has {frame.shape[1]} columns, but the fit had {len(choices[0])}: {choices[0]}."
        )

    def matrix(self, frame: pd.DataFrame, names: list[Any]) -> Array:
        """The terms of these names, for any rows."""
        columns = {}
        for name, fitted in self.fitted.items():
            if name not in frame.columns and name not in frame.index.names:
                raise ValueError(f"The covariate {name!r} is not among {list(frame.columns)}.")
            columns[name] = read_variable(fitted, column_of(frame, "covariate", name))
        if not columns:
            return np.empty((len(frame), 0))
        is_fitted = (x.equals(columns[name]) for name, x in self.fitted.items())
        if self.formula is not None and not all(is_fitted):
            self._formula.check_row_by_row()
        return self._terms(columns).named(names)

    def _terms(self, columns: dict[Hashable, pd.Series]) -> Terms:
        if not columns:
            return Terms(np.empty((0, 0)), [], [])
        if self.formula is None:
            terms = _indicators(columns)
        else:
            formula = self._formula
            terms = Terms(formula.matrix(pd.DataFrame(columns)), formula.names, formula.sources)
        if not np.isfinite(terms.values).all():
            for name, values in zip(terms.names, terms.values.T, strict=True):
                problem = f"The covariate {name!r} is not finite"
                refuse_rows(~np.isfinite(values), problem, "Correct it.")
        return terms

    def stratum_of(self, frame: pd.DataFrame) -> Array:
        """The number of each row's stratum."""
        numbers, keys = self.read_strata(frame, self.strata)
        known = {key: number for number, key in enumerate(self.stratum_keys)}
        if unseen := [key for key in keys if key not in known]:
            raise ValueError(
                f"The strata {self.strata} have the values {unseen}, unseen in the fit."
            )
        return np.array([known[key] for key in keys])[numbers]

    def typical_row(self, weights: Array) -> dict[Any, Any]:
        """Each column's median, or its commonest value if it holds labels or flags."""
        row = {}
        for name, column in self.fitted.items():
            if not self.is_label(name) and column.nunique() > 2:
                levels = 0.5 + np.array([-1e-12, 1e-12])
                middle = np.quantile(column, levels, weights=weights, method="inverted_cdf")
                row[name] = middle.mean()
            else:
                row[name] = pd.Series(weights).groupby(column, observed=True).sum().idxmax()
        return row

    def read_one_row(self, row: Any) -> pd.DataFrame:
        """`read_rows`, for a question about a single set of covariates."""
        if len(frame := self.read_rows(row)) != 1:
            raise ValueError(f"row must be one row of covariates, but has {len(frame)}.")
        return frame

    def is_label(self, name: Hashable) -> bool:
        """Whether a column holds labels or flags, by its type or by the formula."""
        return self.fitted[name].dtype.kind != "f" or self._uses.get(name, Use()).as_labels

    @cached_property
    def _uses(self) -> dict[Hashable, Use]:
        return {} if self.formula is None else columns_used(self.formula, pd.DataFrame(self.fitted))


def positions_of(names: list[Any], terms: Terms) -> list[int]:
    """Versions of formulaic differ in the order of terms, and in their brackets.

    One writes x:g[T.a] and x.L, where another writes x:g[a] and x[.L].
    """

    def without_brackets(name: Any) -> str:
        return re.sub(r"\[(T\.)?|\]", "", str(name))

    places = {without_brackets(name): k for k, name in enumerate(terms.names)}
    exact = {name: k for k, name in enumerate(terms.names)}
    found = [exact.get(name, places.get(without_brackets(name), -1)) for name in names]
    if missing := [name for name, k in zip(names, found, strict=True) if k < 0]:
        raise ValueError(
            f"The saved fit has the terms {missing}, which its formula no longer gives."
        )
    return found


def _indicators(columns: dict[Hashable, pd.Series]) -> Terms:
    """Numbers as they are, and an indicator for each label but the first."""
    parts = []
    for name, column in columns.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            labels = list(enumerate(column.cat.categories))
            codes = column.cat.codes.to_numpy()
            parts += [(codes == k, f"{name}[T.{x}]", name) for k, x in labels[len(labels) > 1 :]]
        else:
            parts.append((column.to_numpy(), name, name))  # type: ignore[arg-type]
    values, names, sources = map(list, zip(*parts, strict=True))
    return Terms(np.array(values, float).T, names, sources)
