"""Turn the columns of a table into a matrix of covariates, and do so again for new rows."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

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
)
from fidsurv._core.runtime.types import Array

_COLLINEAR = 1e-7


def read_table(table: Any) -> pd.DataFrame:
    """Read a table, one row of it, or an array, whose columns are then x0, x1 and so on."""
    if isinstance(table, pd.Series | dict):
        one_row = not any(pd.api.types.is_list_like(value) for value in dict(table).values())
        index = [getattr(table, "name", None) or 0] if one_row else None
        return pd.DataFrame(dict(table), index=index)
    if isinstance(table, np.ndarray | list | tuple):
        values = np.atleast_2d(table)
        return read_frame(pd.DataFrame(values).add_prefix("x").infer_objects())
    return read_frame(table)


@saved_as("covariates")
@dataclass(frozen=True, eq=False)
class Covariates:
    """How the covariates and strata were made. `columns` are the fitted ones, in plain values,
    because a formula's state, such as the knots of a spline, follows from them."""

    formula: str | None
    columns: list[dict[str, Any]]
    strata: list[Hashable]
    stratum_keys: list[Any]

    @classmethod
    def learn(
        cls, frame: pd.DataFrame, formula: str | None, strata: list[Hashable], others: list[Any]
    ) -> "Covariates":
        """Without a formula, every column but the strata and `others` is a covariate."""
        names = [name for name in frame.columns if name not in (*strata, *others)]
        if formula is not None:
            names = _names_used(formula, frame)
        columns = []
        for name in names:
            column = column_of(frame, "formula", name).infer_objects()
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = column.cat.remove_unused_categories()
            is_text = formula is None and column.dtype.kind not in "biufmM"
            if is_text and column.nunique() > max(20, len(column) // 3):
                raise ValueError(
                    f"The covariate {name!r} has {column.nunique():,} labels, as an identifier or "
                    "numbers read as text would. Drop or convert it, or give a formula."
                )
            columns.append(describe_level(pd.Index(column, name=name, tupleize_cols=False)))
        keys = number_groups(frame, "strata", strata)[1] if strata else [None]
        return cls(formula, columns, strata, keys)

    @cached_property
    def fitted(self) -> pd.DataFrame:
        """The columns as they were fitted."""
        return pd.DataFrame({c["name"]: pd.Series(restore_level(c)) for c in self.columns})

    @cached_property
    def _specification(self) -> Any:
        from formulaic import model_matrix  # slow to import

        return model_matrix(
            self.formula, self._checked(self.fitted), na_action="ignore", context={}
        ).model_spec

    def matrix(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The covariates of each row, under lifelines' names for the terms."""
        checked = self._checked(frame)
        if self.formula is None:
            terms = _dummies(checked)
        else:
            with np.errstate(all="ignore"):
                terms = pd.DataFrame(self._specification.get_model_matrix(checked))
            terms = terms.drop(columns="Intercept", errors="ignore")
        if terms.shape[1] == 0:
            raise ValueError("There is no covariate. For one curve, use IntervalFiducialFitter.")
        terms = terms.astype(float)
        for name, term in terms.items():
            refuse_rows(
                ~np.isfinite(term.to_numpy()),
                f"The covariate {name!r} is not finite",
                "Correct it.",
            )
        return terms

    def stratum_of(self, frame: pd.DataFrame) -> Array:
        """The number of each row's stratum."""
        if not self.strata:
            return np.zeros(len(frame), int)
        for name in self.strata:
            _refuse_gaps(column_of(frame, "strata", name), f"The stratum {name!r}")
        numbers, keys = number_groups(frame, "strata", self.strata)
        known = {key: number for number, key in enumerate(self.stratum_keys)}
        if unseen := [key for key in keys if key not in known]:
            raise ValueError(
                f"The strata {self.strata} have the values {unseen}, unseen in the fit."
            )
        return np.array([known[key] for key in keys])[numbers]

    def is_categorical(self, name: Hashable) -> bool:
        """Whether a column holds labels, by its type or by the formula."""
        marked = re.search(rf"\bC\(\s*`?{re.escape(str(name))}`?\s*[,)]", self.formula or "")
        return self.fitted[name].dtype.kind not in "biuf" or bool(marked)

    def _checked(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The columns that are used: numbers, or labels with the fitted categories."""
        columns = {}
        for name, fitted in self.fitted.items():
            if name not in frame.columns and name not in frame.index.names:
                raise ValueError(f"The covariate {name!r} is not among {list(frame.columns)}.")
            column = column_of(frame, "covariate", name).reset_index(drop=True)
            _refuse_gaps(column, f"The covariate {name!r}")
            if fitted.dtype.kind in "mM":
                raise TypeError(f"The covariate {name!r} holds dates or timedeltas. Give numbers.")
            if self.is_categorical(name):
                labels = pd.Categorical(fitted).categories
                unseen = ~column.isin(labels).to_numpy()
                remedy = f"The fit knows {list(labels)[:10]}."
                refuse_rows(
                    unseen, f"The covariate {name!r} has an unseen category", remedy, column
                )
                columns[name] = pd.Categorical(column.astype(object), labels)
            else:
                numbers = pd.to_numeric(column, errors="coerce")
                refuse_rows(
                    numbers.isna().to_numpy(),
                    f"The covariate {name!r} is not a number",
                    "Correct it.",
                    column,
                )
                is_flag = fitted.dtype.kind == "b" and self.formula is not None
                columns[name] = numbers.to_numpy(dtype=bool if is_flag else float)
        return pd.DataFrame(columns, index=range(len(frame)))


def _dummies(columns: pd.DataFrame) -> pd.DataFrame:
    terms = {}
    for name, column in columns.items():
        if not isinstance(column.dtype, pd.CategoricalDtype):
            terms[name] = column
            continue
        labels = column.cat.categories
        terms |= {f"{name}[T.{label}]": column == label for label in labels[len(labels) > 1 :]}
    return pd.DataFrame(terms, index=columns.index)


def _names_used(formula: str, frame: pd.DataFrame) -> list[Hashable]:
    from formulaic import Formula  # slow to import

    if "~" in formula:
        raise ValueError(
            f"formula is the right-hand side only, as in 'age + arm', not {formula!r}."
        )
    parsed: Any = Formula(formula)
    factors = [factor for term in parsed for factor in term.factors]
    for factor in factors:
        if factor.eval_method.value == "lookup":
            column_of(frame, "formula", factor.expr)
    text = " ".join(factor.expr for factor in factors)
    return [x for x in frame.columns if re.search(rf"(?<![\w.]){re.escape(str(x))}(?![\w(])", text)]


def _refuse_gaps(column: pd.Series, name: str) -> None:
    remedy = "Impute those values, or leave the rows out if the gaps are unrelated to the outcome."
    refuse_rows(column.isna().to_numpy(), f"{name} is missing", remedy)


def check_identified(terms: pd.DataFrame, strata: Array) -> None:
    """Refuse a covariate that the earlier ones, or the strata, already account for."""
    centred = (terms - terms.groupby(strata).transform("mean")).to_numpy()
    place = " within each stratum" if strata.any() else ""
    for name, size, scale in zip(
        terms, np.abs(centred).max(axis=0), terms.abs().max(), strict=True
    ):
        if not size > 1e-13 * scale:
            raise ValueError(f"The covariate {name!r} is constant{place}. Leave it out.")
    centred = centred / np.abs(centred).max(axis=0)
    root: Any = np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r")
    for k, name in enumerate(terms):
        if k >= len(root) or abs(root[k, k]) < _COLLINEAR:
            parts = np.abs(np.linalg.solve(root[:k, :k], root[:k, k])) > 1e-6
            others = list(terms.columns[:k][parts])
            raise ValueError(
                f"The covariate {name!r} is collinear with {others}{place}. Leave one out."
            )
