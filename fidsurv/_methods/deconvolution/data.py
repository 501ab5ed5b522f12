"""The container for counts from many units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fidsurv._core.base.persistence import saved_as
from fidsurv._core.data.columns import (
    check_paired,
    for_each_row,
    read_amounts,
    read_out_of,
    read_weights,
    read_whole,
    refuse_rows,
)
from fidsurv._core.data.frames import describe_index, restore_level
from fidsurv._core.data.observations import distinct_pairs
from fidsurv._core.data.queries import read_grid
from fidsurv._core.runtime.limits import MAX_SIMULATED_UNITS, check_limit
from fidsurv._core.runtime.types import Array, Column


class Units(NamedTuple):
    """Distinct pairs of a count and its size, sorted, with their total weights."""

    counts: Array
    sizes: Array
    weights: Array


@saved_as("counts")
@dataclass(frozen=True, eq=False)
class Counts:
    """Every input row, in the user's order. `sizes` are trials or exposures.

    `family` is "binomial" or "poisson". `index` describes the rows' labels in plain values.
    """

    family: str
    counts: Array
    sizes: Array
    weights: Array
    index: dict[str, Any] | None = None
    in_days = False  # rates are never timedeltas

    @cached_property
    def distinct(self) -> tuple[Units, Array]:
        """The distinct rows, and the position of each row among them."""
        counts, sizes, position = distinct_pairs(self.counts, self.sizes)
        return Units(counts, sizes, np.bincount(position, self.weights)), position

    @cached_property
    def units(self) -> Units:
        """The distinct rows that carry information."""
        rows = self.distinct[0]
        informative = (rows.sizes > 0) & (rows.weights > 0)
        return Units(*(column[informative] for column in rows))

    def totals(self) -> tuple[int, int]:
        """The number of units that carry information, and their total count."""
        return int(self.units.weights.sum()), int(self.units.weights @ self.units.counts)

    def check_size(self) -> None:
        """Refuse counts that are too few or too many to fit."""
        if (total := self.units.weights.sum()) == 0:
            name = "trials" if self.family == "binomial" else "exposure"
            raise ValueError(f"{name} is 0 in every weighted row, so there is nothing to fit.")
        remedy = "Fit a random sample."
        check_limit("The number of units (total weight)", total, MAX_SIMULATED_UNITS, remedy)

    def row_labels(self) -> pd.Index:
        """The index of the input."""
        if self.index is None:
            return pd.RangeIndex(len(self.counts))
        levels = [restore_level(level) for level in self.index["levels"]]
        return pd.MultiIndex.from_arrays(levels) if self.index["multiple"] else levels[0]


def read_binomial(successes: Column, trials: Column, weights: Column) -> Counts:
    """Read successes out of trials. A single number of trials applies to every row."""
    check_paired(successes=successes, trials=trials, weights=weights)
    counts, sizes = read_out_of("successes", successes, trials)
    return _assemble("binomial", counts, sizes, weights, (successes, trials))


def read_poisson(counts: Column, exposure: Column, weights: Column) -> Counts:
    """Read counts over exposures, which are 1 by default. Timedeltas are read as days."""
    check_paired(counts=counts, exposure=exposure, weights=weights)
    given = 1 if exposure is None else exposure
    amounts = read_amounts("exposure", given, allow_timedeltas=True)
    swap_fits = exposure is not None and (amounts == np.floor(amounts)).all()
    events = read_whole("counts", counts, "(counts, exposure)" if swap_fits else None)
    sizes = for_each_row(amounts, given, events)
    remedy = "Correct or drop those rows. Are the arguments swapped?"
    refuse_rows((sizes == 0) & (events > 0), "counts is positive with an exposure of 0", remedy)
    return _assemble("poisson", events, sizes, weights, (counts, exposure))


def read_rate_grid(grid: Column, family: str, default: Array) -> Array:
    """Read the rates to show. A number of points is spread over the range of the default."""
    if grid is None:
        return default
    rates = read_grid(grid, (default[0], default[-1]))
    impossible = (rates < 0) | ((rates > 1) & (family == "binomial"))
    remedy = "Rates are not negative, and binomial rates are at most 1."
    refuse_rows(impossible, "grid, once sorted, holds an impossible rate", remedy, rates)
    return rates


def _assemble(family: str, counts: Array, sizes: Array, weights: Column, given: tuple) -> Counts:
    repeats = read_weights(weights, len(counts))
    index = next((x.index for x in given if isinstance(x, pd.Series | pd.DataFrame)), None)
    if index is None:
        return Counts(family, counts, sizes, repeats)
    labels = {"levels": describe_index(index), "multiple": isinstance(index, pd.MultiIndex)}
    return Counts(family, counts, sizes, repeats, labels)
