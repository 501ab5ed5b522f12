"""Test that every level has the same shape. The fitter binds the function as its method.

Each level becomes a stratum with its own intercept and its own a = 1 / sigma, so that equal shapes
are linear constraints, and the likelihood ratio is calibrated as any other. The levels share the
slopes b of log time, for any terms that vary within them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from fidsurv._core.base.results import HypothesisTestResult
from fidsurv._core.data.frames import members_of
from fidsurv._core.likelihood.axis import Axis
from fidsurv._core.likelihood.newton import Expansion, maximise
from fidsurv._core.likelihood.profile import Profile
from fidsurv._core.likelihood.replicates import levels_of
from fidsurv._core.likelihood.rows import NOT_WANTED, RowLikelihood
from fidsurv._core.runtime.memo import recall
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.regression.aft.model import LifeModel
from fidsurv._methods.regression.tables import RegressionTables
from fidsurv.exceptions import NoEstimateError, StatisticalWarning

# A rise of z over the data's range beyond these says that sigma is heading for infinity or 0.
_FLAT, _STEEP = 1e-6, 1e4


class CommonShapeMixin(RegressionTables[LifeModel]):
    """For accelerated failure times."""

    def common_shape_test(self, by: Any) -> HypothesisTestResult:
        """Test that the shape is the same at every level, each of which has its own scale.

        A small p-value says that the lines on probability paper are not parallel, as when a high
        stress brings another mode of failure. The likelihood ratio is calibrated by simulation.

        Parameters
        ----------
        by : column name or list of them
            Columns of the fit. A level with too few failures for a shape is left out, with a
            warning.

        Returns
        -------
        fidsurv.statistics.HypothesisTestResult
            With ``test_statistic``, ``p_value``, ``shapes`` (a dict by level) and ``left_out``.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> aft = PossibilityAFTFitter(random_state=0).fit(load_waltons(), "T", "E")
        >>> list(aft.common_shape_test("group").shapes)
        ['control', 'miR-137']
        """
        model = self._model
        if not model.family.has_shape:
            raise ValueError("The shape of this fit is known, so there is nothing to test.")
        names = model.read_columns("by", by)
        level, keys = model.cells(names)
        is_used = np.array([_shows_a_shape(model, level == k) for k in range(len(keys))])
        left_out = [key for key, used in zip(keys, is_used, strict=True) if not used]
        if is_used.sum() < 2:
            raise NoEstimateError(
                f"Fewer than two levels of {by!r} have enough failures for a shape."
            )
        if left_out:
            warn(
                f"{left_out} have too few failures for a shape, and are left out.",
                StatisticalWarning,
            )
        statistic, sigmas = recall(
            model.results, ("common shape", *names), lambda: _test(model, level, is_used)
        )
        shapes = model.family.parameters(0 * sigmas, sigmas)[model.family.names[1]].tolist()
        by_level = dict(zip([key for key in keys if key not in left_out], shapes, strict=True))
        result = HypothesisTestResult(
            float(special.chdtrc(len(shapes) - 1, statistic)),
            statistic,
            test_name="test of a common shape",
            null_distribution="chi squared",
            degrees_freedom=len(shapes) - 1,
            left_out=left_out,
            **{
                model.family.names[1]: ", ".join(f"{x:.3g} at {key}" for key, x in by_level.items())
            },
        )
        result.shapes = by_level
        return result


def _shows_a_shape(model: LifeModel, rows: Array) -> bool:
    """Two failures or more, and no one time that agrees with every row."""
    data = model.data.take(rows)
    return bool(data.weights @ np.isfinite(data.upper) >= 2) and data.lower.max() > data.upper.min()


@dataclass(frozen=True, eq=False)
class _SharedSlopes(RowLikelihood):
    """A stratum's coefficients are c = b / sigma, so they are in proportion to its own rise of g.

    A point holds the coefficients that a stratum has if its rise is `common_rise`. Where every
    stratum has that rise, it means what it does in a `RowLikelihood`, so data can be drawn there.
    """

    common_rise: float = 1.0

    def plain(
        self, points: Array, members: Array, each: Array = NOT_WANTED, information: bool = True
    ) -> Expansion:
        size = len(points)
        p = self.n_terms
        count = len(self.rows.n_knots)
        beta, heights = self._split(points)
        by_heights = np.array([-1, 1]) / self.common_rise
        value = np.zeros(size)
        gradient = np.zeros(points.shape)
        dense = np.zeros((size, p, p))
        cross = np.empty((size, count, 2, p))
        blocks = np.empty((size, count, 2, 2))
        for k, stratum in enumerate(self._strata):
            factor = heights[:, k] @ by_heights
            own_points = np.c_[beta * factor[:, None], heights[:, k]]
            own = stratum.plain(own_points, members)
            # The chain rule, from the stratum's own c and heights.
            jacobian = np.tile(np.eye(p + 2), (size, 1, 1))
            jacobian[:, :p, :p] *= factor[:, None, None]
            jacobian[:, :p, p:] = beta[:, :, None] * by_heights
            slopes = (own.gradient[:, None] @ jacobian)[:, 0]
            own_cross = own.cross[:, 0]
            own_information = np.block([[own.dense, own_cross.mT], [own_cross, own.blocks[:, 0]]])
            whole = jacobian.mT @ own_information @ jacobian
            # The stratum's c is a product of parameters, so the map has a second derivative too.
            curvature_of_map = by_heights[:, None] * own.gradient[:, None, :p]
            own_heights = slice(p + 2 * k, p + 2 * k + 2)
            value += own.value
            gradient[:, :p] += slopes[:, :p]
            gradient[:, own_heights] = slopes[:, p:]
            dense += whole[:, :p, :p]
            cross[:, k] = whole[:, p:, :p] - curvature_of_map
            blocks[:, k] = whole[:, p:, p:]
        return Expansion(value, gradient, dense, cross, blocks)

    @cached_property
    def _strata(self) -> list[RowLikelihood]:
        """Each stratum's rows, as a likelihood of their own."""
        rows = self.rows
        found = []
        for own in members_of(rows.strata):
            some = rows._replace(
                x=rows.x[own],
                weights=rows.weights[own],
                strata=0 * rows.strata[own],
                n_knots=rows.n_knots[:1],
                low=rows.low.take(own, axis=1),
                high=rows.high.take(own, axis=1),
                entry=rows.entry[own],
                tilt=rows.tilt[own],
            )
            found.append(RowLikelihood(self.family, self.axis, some, self.penalty))
        return found


def _terms_within_levels(x: Array, strata: Array, weights: Array) -> Array:
    """Whitened terms, less those that are constant within the levels: their intercepts do that."""
    means = np.array([np.average(x[own], 0, weights[own]) for own in members_of(strata)])
    centred = x - means[strata]
    variances, axes = np.linalg.eigh(centred.T * weights @ centred / weights.sum())
    varies = variances > 1e-10
    return centred @ (axes[:, varies] / np.sqrt(variances[varies]))


def _test(model: LifeModel, level: Array, is_used: Array) -> tuple[float, Array]:
    """The calibrated statistic, and each level's sigma."""
    rows = is_used[level]
    count = int(is_used.sum())
    data = model.data.take(rows)
    x = model.whitened().x[rows]
    strata = np.cumsum(is_used)[level[rows]] - 1
    levels = levels_of(np.c_[strata, x], data.weights)
    x = _terms_within_levels(x, strata, data.weights)

    p = x.shape[1]
    knots = model.axis().knots
    axis = Axis(True, np.repeat(knots, count, axis=0), np.full(count, 2))
    no_penalty = np.zeros((p, p))
    likelihood = RowLikelihood.of(model.family, axis, data, x, strata, penalty=no_penalty)

    # Each level's line rises between its two knots, and the null holds those rises equal.
    by_heights = np.kron(np.eye(count), [-1, 1])
    rises = np.c_[np.zeros((count, p)), by_heights]
    differences = rises[1:] - rises[0]
    held = np.linalg.qr(differences.T).Q.T
    null = maximise(likelihood, likelihood.start[None], held[None], 1e-9)
    if p:
        common_rise = float(rises[0] @ null.points[0])
        parts = likelihood.family, axis, likelihood.rows, likelihood.penalty
        likelihood = _SharedSlopes(*parts, common_rise=common_rise)
    profile = Profile(likelihood, null.points[0])
    fitted_rises = rises @ profile.point
    if not ((fitted_rises > _FLAT) & (fitted_rises < _STEEP)).all():
        raise NoEstimateError("The rows of some level do not fix its shape. Merge levels.")

    levels = levels if levels.any() else strata
    design = {"stopping": model.stopping, "levels": levels}
    calibration = model.calibrating(likelihood, profile, data, **design)
    deviance = 2 * max(profile.value - null.values[0], 0)
    statistic = deviance / calibration.bartlett_factor(held, null.points[0])
    return float(statistic), np.ptp(knots) / fitted_rises
