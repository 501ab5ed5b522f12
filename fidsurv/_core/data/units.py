"""The independent units of a weighted or clustered sample. A unit is a cluster, or else a row."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fidsurv._core.runtime.multipliers import Multipliers
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import StatisticalWarning

_FEW_UNITS = 10
# The model's variance counts in full up to the first number, and not at all from the second.
_FEW_EVENTS = 10, 20
# Student's law needs one degree of freedom, and so two units.
_FEWEST_UNITS = 2.0


@dataclass(frozen=True, eq=False)
class Units:
    """Which unit each row belongs to, and how many subjects it stands for.

    A row's weight is its count times the sampling weight of one of its subjects. Fits with the
    same `seed` give a unit of the same number the same multiplier. A group `is_matched` if some
    clusters have rows in several groups.
    """

    numbers: Array
    counts: Array
    seed: int
    is_matched: bool = False

    def take(self, rows: Array) -> "Units":
        """Those of some of the rows."""
        return replace(self, numbers=self.numbers[rows], counts=self.counts[rows])

    def multipliers(self, weights: Array, units_in_all: float | None = None) -> Multipliers:
        """With clusters their variance is above 1, to make up for there being few.

        A bootstrap of m units has (m - 1) / (m + 1) of the right variance, and normal tails where
        Student's are due. If these rows are one part of a mean, its `units_in_all` set the tails.
        """
        weights = weights / weights.max()
        totals = sums_by_unit(self.numbers, weights)
        clustering = 1 - (weights**2 / self.counts).sum() / (totals @ totals)
        n_units = max(effective_number(self.numbers, weights), _FEWEST_UNITS)
        degrees_of_freedom = max(units_in_all or n_units, _FEWEST_UNITS) - 1
        tails = special.stdtrit(degrees_of_freedom, 0.975) / special.ndtri(0.975)
        full = (n_units + 1) / (n_units - 1) * tails**2
        # The rounding keeps a seed's draws the same under weights of another scale.
        return Multipliers(self.seed, round(float(1 + clustering * (full - 1)), 6))

    def design_effect(self, weights: Array, residuals: Array) -> float:
        """How much the clusters raise the variance of a sum of weighted residuals: 1 or more."""
        weighted = weights / weights.max() * residuals
        together = (sums_by_unit(self.numbers, weighted) ** 2).sum()
        apart = (weighted**2 / self.counts).sum()
        return max(float(together / apart), 1.0) if apart > 0 else 1.0


def sums_by_unit(numbers: Array, values: Array) -> Array:
    """The sum of the rows' values in each unit that has any rows."""
    return np.bincount(np.unique(numbers, return_inverse=True)[1], values)


def effective_number(numbers: Array, weights: Array) -> float:
    """Kish's number of units: how many of equal weight would give a mean the same variance."""
    totals = sums_by_unit(numbers, weights / weights.max())
    return float(totals.sum() ** 2 / (totals @ totals))


def share_of_model_variance(effective_events: Array | float) -> Array:
    """How far the model's standard error is a floor for a robust one, from 0 to 1."""
    return np.asarray(np.interp(effective_events, _FEW_EVENTS, (1, 0)))


def number_by_content(columns: list[Array], clusters: Array | None) -> Array:
    """Number the units by what they hold, so that neither labels nor row order change a draw."""
    order = np.lexsort(columns)
    ranks = np.empty(len(order), np.int64)
    if clusters is None:
        ranks[order] = np.arange(len(order))
        return ranks
    ordered = np.array(columns)[:, order]
    is_new = np.r_[False, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)]
    ranks[order] = np.cumsum(is_new)
    # Sums of random whole numbers are exact, and tell clusters of different rows apart.
    tokens = np.random.default_rng(0).integers(2**28, size=len(order))
    by_cluster = np.bincount(clusters, tokens[ranks])
    return np.argsort(np.argsort(by_cluster, kind="stable"))[clusters]


def warn_of_few_units(numbers: Array, weights: Array, n_subjects: float, whose: str) -> None:
    """A small sample of equal weights needs no warning, because its limits are the plain ones."""
    n_units = effective_number(numbers, weights)
    if n_units >= _FEW_UNITS - 1e-9 or n_units > n_subjects / 2 + 1e-9:
        return
    n_distinct = len(np.unique(numbers))
    if n_distinct < min(_FEW_UNITS, n_subjects):
        cause = f"there are only {n_distinct} clusters"
    else:
        largest = sums_by_unit(numbers, weights).max() / weights.sum()
        cause = f"the heaviest unit holds {largest:.0%} of the weight"
    warn(
        f"{whose} {n_subjects:,.0f} subjects amount to {n_units:.1f} effective units, because "
        f"{cause}. Estimates, limits and p-values from so few may be far off.",
        StatisticalWarning,
    )


def facts_of_units(units: Units | None, weights: Array) -> dict[str, str]:
    """What a printed summary says about them."""
    if units is None:
        return {}
    n_units = len(np.unique(units.numbers))
    kind = "subjects" if n_units == units.counts.sum() else "clusters"
    effective = effective_number(units.numbers, weights)
    return {"robust over": f"{n_units:,} {kind} ({effective:,.1f} effective)"}
