"""The fiducial fitter for any kind of censoring."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self, cast

from fidsurv._core.base.fiducial_model import TimeModel
from fidsurv._core.base.parameters import one_of, settings_of, usual_constraints
from fidsurv._core.curves.kinds import BY_CAUTION
from fidsurv._core.data.censored import (
    read_intervals,
    refuse_entry,
)
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.queries import read_grid
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.types import Column, Seed
from fidsurv._methods.interval.any_censoring import AnyCensoringFitter
from fidsurv._methods.interval.model import IntervalModel
from fidsurv._methods.interval.sampler import sample_intervals


class IntervalFiducialFitter(AnyCensoringFitter[TimeModel]):
    """A survival curve with confidence intervals, for any mixture of censoring.

    Rows may be exact, left-, right- or interval-censored, or current-status. The method is that
    of Cui, Hannig and Kosorok [1]_.

    Parameters
    ----------
    alpha : float
        Intervals have level ``1 - alpha``.
    label : str, optional
        The name in tables and legends.
    ci_method : {"guarded", "interpolated", "conservative", "mixture"}
        "guarded" allows for what the inspections did not see, and keeps its coverage with
        scheduled visits. The paper's "interpolated" takes the limits from the smoothest curve of
        each draw, and "mixture" from both its bounds pooled; with scheduled visits they can miss
        badly. "conservative" takes in the guarded interval and both bounds.
    closed : {"right", "both"}
        Whether a row means (lower, upper], or [lower, upper] as in lifelines.
    grid : int or array-like, optional
        Hold the draws at these times, or at this many equally spaced ones as in the paper.
        By default they are held at the data's own bounds.
    solver : {"taut-string", "cvxpy"}
        How each curve is found. Both solve the same programme; cvxpy is far slower.
    n_samples : int
        The number of draws kept.
    n_burn, thin : int or "auto"
        The sweeps that each chain discards, and the sweeps between kept draws.
    min_ess : float
        With ``thin="auto"`` the chains run until the draws have this effective size, or half of
        `n_samples` if that is less. Falling short at the cap on work, or asking for more than
        `n_samples`, gives a `fidsurv.exceptions.ConvergenceWarning`. 0 turns the check off.
    random_state : int, numpy.random.Generator or None
        A seed fixes the result, whatever `n_jobs` and the order of the rows.
    n_jobs : int, optional
        The number of threads; by default every core. At most four are used for sampling.
    progress : bool or "auto"
        In a terminal or notebook, "auto" shows a bar or a clock after a few seconds of work.

    References
    ----------
    .. [1] Y. Cui, J. Hannig and M. R. Kosorok (2024). A unified nonparametric fiducial approach
       to interval-censored data. Journal of the American Statistical Association.

    Examples
    --------
    >>> import numpy as np
    >>> from fidsurv import IntervalFiducialFitter
    >>> lower = [0, 0, 2, 2, 3, 4, 5, 6]
    >>> upper = [2, 4, 5, 2, 6, np.inf, 8, np.inf]
    >>> fit = IntervalFiducialFitter(random_state=0).fit(lower, upper)
    >>> fit.confidence_interval_at_times([4]).round(1)
              lower  upper
    timeline
    4.0         0.2    0.8
    """

    _methods = BY_CAUTION

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        ci_method: str = "guarded",
        closed: str = "right",
        grid: Column = None,
        solver: str = "taut-string",
        n_samples: int = 2000,
        n_burn: int | str = "auto",
        thin: int | str = "auto",
        min_ess: float = 400,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.ci_method = ci_method
        self.closed = closed
        self.grid = grid
        self.solver = solver
        self.n_samples = n_samples
        self.n_burn = n_burn
        self.thin = thin
        self.min_ess = min_ess
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    _constraints: ClassVar = usual_constraints(__init__) | {
        "closed": [one_of(["right", "both"])],
        "solver": [one_of(["taut-string", "cvxpy"])],
    }

    def fit(
        self,
        lower_bound: Column,
        upper_bound: Column = None,
        *,
        timeline: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        weights: Column = None,
    ) -> Self:
        """Fit rows whose event lies between two bounds.

        Parameters
        ----------
        lower_bound, upper_bound : array-like
            Equal bounds are an exact time. An upper bound of ``inf`` is right-censored, and a
            lower bound of 0 or ``-inf`` left-censored. Alone, `lower_bound` may be an (n, 2)
            table, a pandas ``IntervalArray``, scipy's ``CensoredData``, scikit-survival's
            structured array, or a column of exact times.
        timeline : array-like, optional
            The rows of the tables. It changes no result.
        label, alpha : optional
            Override the constructor's for this fit.
        ci_labels : pair of str, optional
            Names for the lower and upper columns.
        weights : array-like, optional
            The whole number of subjects that each row stands for.

        Returns
        -------
        self

        Examples
        --------
        >>> IntervalFiducialFitter().fit([0, 2], [2, 4]).npmle_.iloc[:, 0].tolist()
        [1.0, 0.5, 0.0]
        """
        data = read_intervals(lower_bound, upper_bound, weights=weights, closed=self.closed)
        return self._fit_rows(data, timeline, label, alpha, ci_labels)

    @property
    def diagnostics_(self) -> Diagnostics:
        """How well the chains mixed: ``ess``, ``rhat``, ``n_sweeps`` and more."""
        return cast(Diagnostics, self._model.diagnostics)

    def _allowed_entry(self, entry: Column, rows: Column) -> Column:
        """`SmoothHazardFitter` shares the fit methods, and has its own version of this."""
        refuse_entry(entry, rows)
        return None

    def _fit_rows(self, data: Observations, *given: Any) -> Self:
        display = self._read_display(data.in_days, *given)
        times = data.endpoints.times
        span = times[0], times[-1]
        grid = None if self.grid is None else read_grid(self.grid, span, data.in_days)
        draws, diagnostics = sample_intervals(data, settings_of(self), grid, self.solver)
        return self._attach(IntervalModel(data, self.ci_method, draws, diagnostics), display)
