"""Bring columns of other libraries' tables, such as polars' and Arrow's, into pandas."""

from collections.abc import Iterable
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd


def foreign_to_pandas(values: Any, names: Iterable[Any] | None = None) -> Any:
    """A pandas Series or DataFrame for another library's; anything else is returned as it is.

    Of a table, only the columns in `names` are read, unless one of them is missing.
    """
    if isinstance(values, pd.Series | pd.DataFrame):
        return values
    wrapped = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.Series):
        return _series(wrapped)
    if not isinstance(wrapped, nw.DataFrame | nw.LazyFrame):
        return values
    columns = wrapped.collect_schema().names()
    wanted = columns if names is None else [name for name in names if isinstance(name, str)]
    if not set(wanted) <= set(columns):
        return pd.DataFrame(index=[0], columns=columns)  # enough to word the error
    if isinstance(wrapped, nw.LazyFrame):
        is_pattern = any(name.startswith(("^", "*")) for name in wanted)  # as polars would read it
        wrapped = (wrapped if is_pattern else wrapped.select(*dict.fromkeys(wanted))).collect()
    return pd.DataFrame({name: _series(wrapped.get_column(name)) for name in wanted})


def _series(column: nw.Series) -> pd.Series:
    dtype = column.dtype
    if isinstance(dtype, nw.Enum):
        return pd.Series(pd.Categorical(column.to_list(), dtype.categories, ordered=True))
    if dtype == nw.Categorical and column.implementation.is_pyarrow():
        return pd.Series(pd.Categorical(column.to_list(), column.cat.get_categories().to_list()))
    if dtype in (nw.Int128, nw.UInt128):  # NumPy has no such type
        return pd.Series(column.to_list(), dtype=object).infer_objects()
    if dtype.is_integer() and column.null_count():  # floats would merge large neighbours
        numbers = column.fill_null(0).to_numpy()
        return pd.Series(pd.arrays.IntegerArray(numbers, column.is_null().to_numpy()))
    if dtype.is_integer() or dtype.is_float() or dtype == nw.Duration:
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_list(), dtype=object).infer_objects()
