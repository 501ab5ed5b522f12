"""Methods for any estimator whose model holds draws. Each class binds those that it offers."""

import copy
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fidsurv._core.base.estimator import Estimator
from fidsurv._core.base.fiducial_model import FiducialModel
from fidsurv._core.base.model import FittedData
from fidsurv._core.curves import bands
from fidsurv._core.curves.draws import OPPOSITE
from fidsurv._core.data.queries import read_choice, read_window
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.limits import check_stored_values
from fidsurv._core.runtime.types import Array, Column, Window

Fiducial: TypeAlias = Estimator[FiducialModel[FittedData]]


def draws_at(self: Fiducial, name: str, values: Column, kind: str) -> Array:
    """The draws on the scale of `predict`, as (draw, point)."""
    points, kind = self._read_points(name, values), read_choice("kind", kind, OPPOSITE)
    check_stored_values(self._model.draws.n_samples, len(points), "Ask for fewer points at a time.")
    kind = OPPOSITE[kind] if self._shows_survival else kind
    return self._on_scale(self._model.draws.at(points, kind).T)


def confidence_band(
    self: Fiducial, alpha: float | None = None, window: Window = None, *, norm: str = "sup"
) -> pd.DataFrame:
    """Limits that hold at all points of a window at once.

    The band follows the fit's ``ci_method``. It is clipped to [0, 1], tightened by
    monotonicity, and contains the pointwise interval.

    Parameters
    ----------
    alpha : float, optional
        By default that of the fit.
    window : (float, float), optional
        By default all of follow-up. Either end may be None.
    norm : {"sup", "standardized"}
        A band of constant width, or one that follows the pointwise spread. On interval data the
        guard widens the first where the spread is unusually large.

    Returns
    -------
    pandas.DataFrame
        ``lower`` and ``upper`` on the scale of `predict`, at the ends of the window and at
        the rows of the tables within it.

    Raises
    ------
    fidsurv.exceptions.FollowUpError
        If the window reaches beyond follow-up.

    Examples
    --------
    >>> from fidsurv import RightCensoredFiducialFitter
    >>> fit = RightCensoredFiducialFitter(random_state=0).fit(range(1, 21))
    >>> fit.confidence_band(window=(5, 7.5)).index.tolist()
    [5.0, 6.0, 7.0, 7.5]
    """
    draws, rows = self._model.draws, self._rows()
    start, end = read_window(
        window, (draws.first, draws.last), draws.origin, self._model.data.in_days
    )
    points = np.unique(np.r_[start, rows[(rows > start) & (rows < end)], end])
    norm = read_choice("norm", norm, bands.BAND_NORMS)
    alpha = self._read_level(alpha).alpha
    limits = bands.distribution_band(self._model.kind(), (start, end), points, alpha, norm)
    return self._frame(points, ["lower", "upper"], *self._limits_on_scale(*limits))


def with_ci_method(self: Fiducial, ci_method: str) -> Any:
    """A copy of this fit that uses another kind of interval everywhere. Nothing is refitted.

    Parameters
    ----------
    ci_method : str
        Any value that the constructor takes.

    Examples
    --------
    >>> from fidsurv import IntervalFiducialFitter
    >>> fit = IntervalFiducialFitter(ci_method="interpolated").fit([0, 1], [2, 3])
    >>> fit.with_ci_method("guarded").ci_method
    'guarded'
    """
    method, other = read_choice("ci_method", ci_method, self._methods), copy.copy(self)
    return other.set_params(ci_method=method)._attach(
        self._model.with_method(method), self._display
    )


def diagnostics_(self: Fiducial) -> Diagnostics:
    """How well the chains mixed: ``ess``, ``rhat``, ``n_sweeps`` and more."""
    diagnostics = self._model.diagnostics
    assert diagnostics is not None
    return diagnostics
