"""What regression asks of formulaic: the columns that a formula needs, and its matrix."""

import ast
import re
import threading
import warnings
from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fidsurv._core.data.frames import column_of
from fidsurv._core.runtime.limits import MAX_SIMULATED_UNITS, MAX_TERMS, check_limit
from fidsurv._core.runtime.types import Array

_ARGUMENTS = {"strata": "strata", "cluster": "cluster_col", "weights": "weights_col"}
_WARNINGS_LOCK = threading.Lock()  # formulaic only warns of unseen levels, and filters are global
_BITWISE = ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert
NATURAL_SPLINE = "For a natural spline, write cr(age, df=4, constraints='center')."
_PROBED_ROWS, _TRIAL_ROWS = 6, 2 * MAX_TERMS


def parse(formula: str) -> Any:
    """The terms of a right-hand side."""
    from formulaic import Formula, errors  # slow to import

    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, such as 'age + arm', not {formula!r}.")
    try:
        parsed = Formula(formula)
    except (errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"formula={formula!r} cannot be read. {error}") from None
    if not all(hasattr(term, "factors") for term in parsed):
        raise ValueError(
            f"formula is the right-hand side only, as in 'age + arm', not {formula!r}."
        )
    return parsed


class Use(NamedTuple):
    """How a formula uses a column: made labels by C(), in other Python code, or as an operand of
    & and its kin. `literals` are the constants in that code."""

    as_labels: bool = False
    computed: bool = False
    bitwise: bool = False
    literals: tuple[Any, ...] = ()

    def joined(self, other: "Use") -> "Use":
        """Both uses at once."""
        as_labels, computed, bitwise = map(max, self[:3], other[:3])
        return Use(as_labels, computed, bitwise, self.literals + other.literals)


def columns_used(formula: str, frame: pd.DataFrame) -> dict[Hashable, Use]:
    """The columns that a formula reads."""
    used: dict[Hashable, Use] = {}
    available = [*frame.columns, *frame.index.names]
    for factor in (factor for term in parse(formula) for factor in term.factors):
        if factor.eval_method.value == "lookup":
            column_of(frame, "formula", factor.expr)
            used.setdefault(factor.expr, Use())
        elif factor.eval_method.value == "python":
            if (call := factor.expr.split("(")[0]) in _ARGUMENTS:
                raise ValueError(
                    f"A formula cannot hold {factor.expr}. Use the argument {_ARGUMENTS[call]}=."
                )
            if call == "ns":
                raise ValueError(f"A formula cannot hold {factor.expr}. {NATURAL_SPLINE}")
            for name, use in _uses_in(factor.expr, call == "C").items():
                used[name] = use.joined(used.get(name, Use()))
    return {name: used[name] for name in available if name in used}


def _uses_in(code: str, as_labels: bool) -> dict[str, Use]:
    """The names that are read and not called. formulaic's own list leaves out a column named like
    one of its functions, and cuts a quoted name at a dot."""
    # A quoted name need not be Python, so each is swapped for a plain one before parsing.
    pieces = re.split(r"""`([^`]*)`|\bQ\(['"](.*?)['"]\)""", code)
    between = pieces[::3]
    in_backticks = pieces[1::3]
    in_q = pieces[2::3]
    names = [a or b for a, b in zip(in_backticks, in_q, strict=True)]
    quoted = {f"_quoted_{k}": name for k, name in enumerate(names)}
    plain = "".join(text + name for text, name in zip(between, [*quoted, ""], strict=True))

    nodes = list(ast.walk(ast.parse(plain.strip())))
    parents = {child: node for node in nodes for child in ast.iter_child_nodes(node)}
    literals = tuple(x.value for x in nodes if isinstance(x, ast.Constant) and not as_labels)
    uses: dict[str, Use] = {}
    for node in nodes:
        if isinstance(node, ast.Name) and getattr(parents[node], "func", None) is not node:
            name = quoted.get(node.id, node.id)
            parent = parents[node]
            computed = not (as_labels and isinstance(parent, ast.Call)) and ".cat" not in code
            bitwise = isinstance(getattr(parent, "op", None), _BITWISE)
            uses[name] = Use(as_labels, computed, bitwise, literals).joined(uses.get(name, Use()))
    return uses


def refuse_arithmetic(formula: str) -> None:
    """In a formula, ^, * and / cross terms. Meant as arithmetic, they would silently do nothing."""

    def reduced(match: re.Match[str]) -> str:
        function, inside = match.groups()
        return "x" if function else f"[{inside}]" if re.search(r"[+*/]", inside) else inside

    # Quoted names and calls become x, and the brackets round several terms become square.
    bare = re.sub(r"""`[^`]*`|'[^']*'|"[^"]*"|\{[^}]*\}""", "x", formula)
    while (shorter := re.sub(r"([\w.]*)\(([^()]*)\)", reduced, bare)) != bare:
        bare = shorter
    bare = re.sub(r"\]\s*(\^|\*\*)\s*\d+", "]", bare)
    number = r"(?<![\w.])\d+\.?\d*(?![\w.])"
    if re.search(rf"\^|\*\*|{number}\s*[/*]|[/*]\s*{number}", bare):
        raise ValueError(
            f"formula={formula!r} uses ^, **, * or / on a single term or a number, where they "
            "cross terms and do no arithmetic. Put arithmetic in I(...), as in "
            "'age + I(age**2)' or 'I(1 / age)'."
        )


def _some_rows(frame: pd.DataFrame) -> pd.DataFrame:
    rows = frame.sample(_TRIAL_ROWS, random_state=np.random.default_rng(0))
    return rows.apply(lambda x: x.cat.remove_unused_categories() if x.dtype == "category" else x)


def _check_terms(spec: Any) -> None:
    check_limit("The number of terms", len(spec.column_names) - 1, MAX_TERMS, "Use fewer levels.")


class Formula:
    """A formula with the state, such as levels and knots, that it takes from the fitted rows."""

    def __init__(
        self, text: str, fitted: pd.DataFrame, counts: Array | None, texts: list[Hashable]
    ) -> None:
        """The columns named in `texts` were text to the user, and so are to the formula."""
        self._text = text
        self._fitted = fitted
        self._texts = dict.fromkeys(texts, object)
        if len(fitted) > _TRIAL_ROWS:  # formulaic takes long over a factor with very many levels
            self._check_size(_some_rows(fitted))
        self._spec = self._learn(fitted)
        _check_terms(self._spec)
        if counts is not None and self._spec.transform_state:
            check_limit(
                "The total weight", counts.sum(), MAX_SIMULATED_UNITS, "Make those columns first."
            )
            # A transform that learns from the rows, such as a spline, must see each subject.
            subjects = np.repeat(fitted.index, counts.astype(int))
            self._spec = self._learn(fitted.iloc[subjects])
        parts = [(str(part.term), name) for part in self._spec.structure for name in part.columns]
        self._kept = [k for k, (term, _) in enumerate(parts) if term != "1"]
        self.has_intercept = len(self._kept) < len(parts)
        self.sources = [parts[k][0] for k in self._kept]
        self.names = [parts[k][1] for k in self._kept]

    def _learn(self, rows: pd.DataFrame) -> Any:
        """formulaic writes what it learns into the specification, so each run has a fresh one."""
        from formulaic import ModelSpec  # slow to import

        blank = ModelSpec(formula=parse(self._text), na_action="ignore", output="sparse")
        return self._evaluate(blank, rows).model_spec.update(output="numpy")

    def _check_size(self, rows: pd.DataFrame) -> None:
        try:
            spec = self._learn(rows)
        except ValueError:  # it may need all the rows
            return
        _check_terms(spec)

    def _evaluate(self, spec: Any, columns: pd.DataFrame) -> Any:
        from formulaic import errors  # slow to import

        with _WARNINGS_LOCK, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", errors.DataMismatchWarning)
            try:
                columns = columns.reset_index(drop=True).astype(self._texts)
                return spec.get_model_matrix(columns, context={})
            except errors.DataMismatchWarning as error:
                levels = str(error).split(". They")[0]
                raise ValueError(
                    f"formula={self._text!r} meets an unseen category. {levels}."
                ) from None
            except errors.FormulaicError as error:
                raise ValueError(f"formula={self._text!r} cannot be worked out. {error}") from None

    def matrix(self, columns: pd.DataFrame) -> Array:
        """The terms, without the intercept."""
        return np.asarray(self._evaluate(self._spec, columns), float)[:, self._kept]

    @cached_property
    def _dependent_terms(self) -> list[str]:
        """Terms whose value for a row changes when that row stands alone."""
        factors = [factor for term in self._spec.formula for factor in term.factors]
        if not any(factor.eval_method.value == "python" for factor in factors):
            return []
        whole = self.matrix(self._fitted)
        is_computed = [any(mark in source for mark in "([ ") for source in self.sources]
        computed = whole[:, is_computed]
        # A term that depends on other rows changes most at its own extremes.
        extremes = np.c_[computed.argmin(axis=0), computed.argmax(axis=0)]
        rows = pd.unique(np.r_[extremes.ravel(), 0])
        rounding_errors = 1e-9 * np.abs(whole).max(axis=0)
        changed = np.zeros(len(self.names), bool)
        for row in rows[: _PROBED_ROWS * max(1, len(set(self.sources)) // 2)]:
            try:
                alone = self.matrix(self._fitted.iloc[[row]])[0]
            except ValueError:
                return [self._text]
            changed |= ~np.isclose(alone, whole[row], 1e-6, atol=rounding_errors)
        return list(dict.fromkeys(np.compress(changed, self.sources).tolist()))

    def check_row_by_row(self) -> None:
        """Refuse to predict if a row's terms would depend on the rows beside it."""
        if self._dependent_terms:
            raise ValueError(
                f"{self._dependent_terms} in the formula would be worked out afresh from the new "
                "rows, and not from the fitted ones. Use scale() or center(), which remember the "
                "fit, or write the number itself; then fit again."
            )
