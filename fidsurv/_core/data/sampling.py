"""Read `weights`, `clusters` and `robust`: what a weight means, and which rows go together."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fidsurv._core.data.columns import (
    MISSING_WORDS,
    WeightsAre,
    as_series,
    check_paired,
    read_amounts,
    refuse_rows,
)
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.units import Units, number_by_content, warn_of_few_units
from fidsurv._core.runtime.seeds import integer_seed
from fidsurv._core.runtime.types import Array, Column, Seed


class SharedClusters(NamedTuple):
    """One group's clusters, numbered over a whole table whose groups share their multipliers.

    `pairing` is for the group's model, and tells `compare` to pair the draws.
    """

    numbers: Array
    seed: int
    pairing: tuple[int, int]
    is_matched: bool


class Sampling(NamedTuple):
    """With `is_robust`, weights are sampling weights. `clusters` numbers every row of the input."""

    is_robust: bool
    clusters: Array | None
    shared: SharedClusters | None = None

    @property
    def pairing(self) -> tuple[int, int] | None:
        """See `SharedClusters`."""
        return None if self.shared is None else self.shared.pairing

    def weights_are(self, otherwise: WeightsAre) -> WeightsAre:
        """How to read the weights."""
        return WeightsAre.SAMPLING if self.is_robust else otherwise

    def units(self, data: Observations, outcomes: Array, random_state: Seed) -> Units | None:
        """The units of the rows that were kept; or None, if they are plain independent subjects.

        `outcomes` holds a number for how each row ended.
        """
        if not self.is_robust and self.clusters is None:
            return None
        counts = np.ones(len(data.weights)) if self.is_robust else data.weights
        clusters = self.clusters
        if clusters is not None:
            clusters = clusters if data.positions is None else clusters[data.positions]
            refuse_one_cluster(clusters)
        if self.shared is not None and clusters is not None:
            units = Units(clusters, counts, self.shared.seed, self.shared.is_matched)
        else:
            content = [data.weights, outcomes, data.entry_times, data.exit_times]
            units = Units(number_by_content(content, clusters), counts, integer_seed(random_state))
        warn_of_few_units(units.numbers, data.weights, counts.sum(), "The")
        return units


def read_sampling(durations: Column, weights: Column, clusters: Column, robust: Any) -> Sampling:
    """`durations` is there to check that the clusters pair with the rows."""
    is_robust = read_robust(robust, weights, clusters is not None)
    if isinstance(clusters, SharedClusters):
        return Sampling(is_robust, clusters.numbers, clusters)
    if clusters is None:
        return Sampling(is_robust, None)
    check_paired(durations=durations, weights=weights, clusters=clusters)
    numbers = read_clusters("clusters", clusters)
    return Sampling(is_robust, numbers)


def read_robust(robust: Any, weights: Column, has_clusters: bool) -> bool:
    """Whether weights are sampling weights. "auto" is true with clusters, or with a fraction."""
    if isinstance(robust, str) and robust == "auto":
        if has_clusters or weights is None:
            return has_clusters
        return bool((read_amounts("weights", weights) % 1).any())
    if isinstance(robust, str) or np.ndim(robust) or robust not in (True, False, None):
        raise ValueError(f"robust must be True, False or 'auto', not {robust!r}.")
    return bool(robust)


def read_clusters(name: str, clusters: Column) -> Array:
    """The number of each row's cluster, in the order of first appearance."""
    numbers, labels = pd.factorize(as_series(name, clusters))
    if labels.dtype.kind not in "iufb":  # blanks from a file would make one large cluster
        is_blank = labels.astype(str).str.strip().str.lower().isin(MISSING_WORDS - {"none", "na"})
        numbers[np.r_[is_blank, True][numbers]] = -1
    remedy = "Give a row that is in no cluster a label of its own."
    refuse_rows(numbers < 0, f"{name} is missing", remedy)
    return numbers


def refuse_one_cluster(numbers: Array) -> None:
    """Raise if all the rows are in one."""
    if numbers.min() == numbers.max():
        raise ValueError("A robust variance needs two clusters or more, and the rows are in one.")
