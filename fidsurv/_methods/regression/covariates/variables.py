"""Read one column of covariates, as numbers or as labels."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from fidsurv._core.data.columns import MISSING_WORDS, refuse_rows, warn_of_look_alikes
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.regression.covariates.formulas import Use
from fidsurv.exceptions import LookAlikeWarning

# Text that holds no more whole numbers than this may be codes.
_MOST_CODES = 10
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WITH_COMMA = re.compile(r"[-+]?[\d.]*\d,[\d,.]+")
_COMMA = "Say what a comma marks, with pandas.read_csv(..., decimal=',') or thousands=','."
_PLACEHOLDERS = {*MISSING_WORDS, "-", "--", ".", "?"}


def learn_variable(name: Hashable, column: pd.Series, use: Use) -> pd.Index:
    """A column to be fitted: floats, flags or categories.

    Whole numbers become floats, so that no power overflows, unless the formula needs them whole.
    """
    column = _plain(name, column)
    if column.dtype.kind in "mM":
        raise TypeError(f"The covariate {name!r} holds dates or timedeltas. Give numbers.")
    if column.dtype.kind in "biuf":
        whole = (use.as_labels or use.bitwise) and column.dtype.kind in "iu"
        kind = bool if column.dtype.kind == "b" else np.int64 if whole else float
        return pd.Index(column.to_numpy(dtype=kind), name=name)
    if column.dtype == object and not use.as_labels and _holds_numbers(name, column):
        return pd.Index(column.to_numpy().astype(float), name=name)
    labels = pd.Categorical(column)
    # A level without rows would give an empty term, but a formula may still compare with it.
    is_used = labels.categories.isin([*labels.unique(), *use.literals])
    # pandas' remove_categories would sort the others, and so change the reference level.
    labels = labels.set_categories(labels.categories[is_used])
    warn_of_look_alikes(f"The covariate {name!r}", labels.categories)
    return pd.CategoricalIndex(labels, name=name)


def read_variable(fitted: pd.Series, column: pd.Series) -> pd.Series:
    """A column of new rows, in the form of the fitted one."""
    name = fitted.name
    column = _plain(name, column)
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        labels = fitted.cat.categories
        given = pd.Index(column.tolist(), dtype=object, tupleize_cols=False)
        codes = labels.astype(object).get_indexer(given)
        if isinstance(labels, pd.IntervalIndex) and column.dtype.kind in "iuf":
            codes = labels.get_indexer(column)
        remedy = f"The fit knows {list(labels)[:10]}."
        refuse_rows(codes < 0, f"The covariate {name!r} has an unseen category", remedy, column)
        return pd.Series(pd.Categorical.from_codes(codes, dtype=fitted.dtype))
    if column.dtype.kind in "mM":
        raise TypeError(
            f"The covariate {name!r} was fitted as numbers, but holds dates or timedeltas."
        )
    column = column.astype(object) if column.dtype.kind == "O" else column
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    refuse_rows(np.isnan(values), f"The covariate {name!r} is not a number", "Correct it.", column)
    with np.errstate(invalid="ignore"):
        cast = values.astype(fitted.dtype)
    return pd.Series(cast if (cast == values).all() else values)


def refuse_gaps(column: pd.Series, name: str) -> None:
    """Raise if a value is missing."""
    remedy = "Impute those values, or leave the rows out if the gaps are unrelated to the outcome."
    refuse_rows(column.isna().to_numpy(), f"{name} is missing", remedy)


def _plain(name: Hashable, column: pd.Series) -> pd.Series:
    """Without gaps, and without the dtypes that hold other things than they seem to."""
    if column.dtype.kind not in "biu" or not isinstance(column.dtype, np.dtype):
        refuse_gaps(column, f"The covariate {name!r}")
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "biufmM":
        return column
    if isinstance(column.dtype, pd.ArrowDtype) and str(column.dtype).startswith("dictionary"):
        array = column.array.__arrow_array__().unify_dictionaries().combine_chunks()
        levels = array.dictionary.drop_null().to_pylist()
        return pd.Series(pd.Categorical(array.to_pylist(), levels))
    column = pd.Series(column.tolist(), dtype=object)
    inferred = column.infer_objects()
    # Text and intervals stay objects, whichever dtype this version of pandas would give them.
    return column if inferred.dtype.kind == "O" else inferred


def _holds_numbers(name: Hashable, column: pd.Series) -> bool:
    """Whether objects are numbers. It raises if they are numbers but for a few cells."""
    codes, values = pd.factorize(column)
    texts = [str(value).strip() for value in values]
    is_number = np.array([bool(_NUMBER.fullmatch(text)) for text in texts])
    has_comma = np.array([bool(_WITH_COMMA.fullmatch(text)) for text in texts])
    numbers = [text for text, number in zip(texts, is_number, strict=True) if number]
    may_be_codes = len(numbers) <= _MOST_CODES and all(x.lstrip("-").isdigit() for x in numbers)
    choice = f"For labels, make it a pandas category or write C({name}) in the formula."
    if is_number.all():
        if may_be_codes and all(isinstance(value, str) for value in values):
            warn(
                f"The covariate {name!r} is text with a few whole numbers, and is read as labels. "
                f"For a slope, convert it with pandas.to_numeric. {choice}",
                LookAlikeWarning,
            )
            return False
        return True
    is_blank = np.array([text.lower() in _PLACEHOLDERS for text in texts])
    numeric = is_number | has_comma
    are_numbers = not may_be_codes or has_comma.any() or is_blank[~numeric].all()
    if are_numbers and numeric[codes].mean() > 0.5:
        remedy = _COMMA if has_comma.any() else "Correct or impute those cells."
        problem = f"The covariate {name!r} holds numbers, but is not a number"
        refuse_rows(~is_number[codes], problem, f"{remedy} {choice}", column)
    return False
