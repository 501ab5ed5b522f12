"""The mean of several strata's curves, added up one stratum at a time.

A fiducial draw holds one unseen extra subject, which is half an event in its curve. A mean over
strata must hold one in all, and not one in each (as in Fay and Feuer's limits for standardized
rates). So each draw gives it to one stratum, chosen by its share.
"""

import numpy as np

from fidsurv._core.classical.npmle import Steps
from fidsurv._core.curves.draws import Draws, side_by_side
from fidsurv._core.curves.interpolation import with_outer_knots
from fidsurv._core.data.instants import just_before
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.jit import kernel
from fidsurv._core.runtime.limits import check_stored_values
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.interval.sampler import place_knots
from fidsurv._methods.regression.cox.model import CoxModel
from fidsurv._methods.regression.cox.sampler import BaselineDraws
from fidsurv.exceptions import StatisticalWarning

# With a knot before each jump and three values at each, this keeps a saved curve under 100 MB.
_ROOM = 0.75
# A smooth curve is also held between the inspections.
_EVEN_KNOTS = 100


class StrataInMean:
    """The strata of some rows, and what their curves must share.

    Attributes
    ----------
    start : float
        The latest of their first entries, or -inf. Every stratum's curve starts there.
    last : float
        The end of the shortest follow-up.
    """

    def __init__(self, model: CoxModel, data: Observations, strata: Array, weights: Array) -> None:
        """`data` are the model's rows, and `strata` and `weights` those of the population."""
        self.strata: list[int] = np.unique(strata).tolist()
        each = [data.take(model.members()[stratum]) for stratum in self.strata]
        self.start = max(rows.truncation_times.min() for rows in each)
        self.last = min(rows.exit_times.max() for rows in each)
        self.is_fitted = np.isin(model.strata, self.strata)
        self.data = data.take(self.is_fitted)
        if self.start > self.data.truncation_times.min():
            self._start_together()
            self.is_fitted &= data.exit_times > self.start
        self._warn_of_small_strata(model)

        shares = np.bincount(strata, weights)[self.strata] / weights.sum()
        uniforms = np.random.default_rng([model.seed, 1]).random(model.n_samples)
        places = np.minimum(np.cumsum(shares).searchsorted(uniforms), len(shares) - 1)
        self._holder = np.array(self.strata)[places]

    def _start_together(self) -> None:
        """A curve from 0 and one from a later entry are of different people, and have no mean."""
        if self.start >= self.last:
            raise ValueError(
                "The strata share no follow-up, so their curves cannot be averaged. Give over= the "
                "rows of strata that do."
            )
        if (self.data.upper <= self.start).any():
            warn(
                f"One stratum is watched only from {self.start:g} on, so this curve is of those "
                "who reach that time without an event. For an earlier start, give over= the rows "
                "of the strata that were watched earlier.",
                StatisticalWarning,
            )
        self.data = self.data.surviving(self.start)

    def _warn_of_small_strata(self, model: CoxModel) -> None:
        """A baseline from m subjects makes a risk too low by about 1 / 2m of itself.

        More strata do not lessen that, and the risk's relative error falls as 1 / sqrt(events).
        """
        counts = model.units().counts if model.is_robust else model.data.weights
        counts = counts[self.is_fitted]
        n_events = counts @ np.isfinite(self.data.upper)
        size = counts.sum() / len(self.strata)
        if np.sqrt(n_events) / (2 * size) > 1:
            warn(
                f"The {len(self.strata):,} strata hold about {size:.0f} subjects each. A mean over "
                "so many small strata puts the risk too low by over a standard error, and its "
                "limits may miss. For this curve, fit them as cluster_col and not as strata.",
                StatisticalWarning,
            )

    def baseline_of(self, model: CoxModel, stratum: int) -> BaselineDraws:
        """Draws of one stratum's baseline. Among several they are not kept, to spare memory."""
        if len(self.strata) == 1:
            return model.baseline_draws(stratum)
        return model.draw_baseline(stratum, self._holder == stratum, self.start)


class MeanOfCurves:
    """A running sum of weighted draws of F, on knots that keep the jumps of the `estimate`."""

    def __init__(self, strata: StrataInMean, n_samples: int, estimate: Steps | None) -> None:
        self._strata = strata
        self._only: Draws | None = None
        if len(strata.strata) == 1:
            return
        data = strata.data
        inner, _, self._thinned = place_knots(data, None, _ROOM, estimate)
        self._first = data.endpoints.times[0] if np.isinf(strata.start) else strata.start
        ends = np.array([just_before(self._first), self._first, strata.last])
        if data.censoring != "right":
            ends = np.linspace(self._first, strata.last, _EVEN_KNOTS)
        self._knots = with_outer_knots(np.union1d(inner, ends))
        check_stored_values(n_samples, 3 * len(self._knots))
        self._sums = np.zeros((3, len(self._knots), n_samples), np.float32)
        self._weights = np.zeros(n_samples, np.float32)

    def add(self, part: Draws, weights: Array) -> None:
        """Add one stratum's draws of F, each with its weight."""
        if len(self._strata.strata) == 1:
            self._only = part
            return
        by_column = np.ascontiguousarray(part.values.T)
        weights = weights.astype(np.float32)
        for sums, kind in zip(self._sums, ("lower", "upper", "interpolated"), strict=True):
            left, right, share = part.locate(self._knots, kind)
            _add_weighted(by_column, left, right, share.astype(np.float32), weights, sums)
        self._weights += weights
        self._thinned |= part.thinned

    def draws(self) -> Draws:
        """The mean, once every stratum is in."""
        if self._only is not None:
            return self._only
        means = np.minimum(self._sums / self._weights, 1)
        means[2] = np.clip(means[2], means[0], means[1])  # against rounding
        means = np.maximum.accumulate(means, axis=1)
        layout = side_by_side(self._knots, means.transpose(2, 0, 1))
        follow_up = self._strata.data.origin, self._first, self._strata.last
        return Draws(*layout, "probability", *follow_up, self._thinned)


@kernel
def _add_weighted(
    values: Array, left: Array, right: Array, share: Array, weights: Array, sums: Array
) -> None:
    for k in range(len(sums)):
        low = values[left[k]]
        high = values[right[k]]
        total = sums[k]
        for draw in range(len(total)):
            total[draw] += weights[draw] * (low[draw] + share[k] * (high[draw] - low[draw]))
