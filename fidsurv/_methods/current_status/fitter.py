"""Deterministic intervals for subjects seen once."""

from collections.abc import Sequence
from typing import ClassVar, Self

from fidsurv._core.base.lifelines_adapter import LabelMixin, integrated_exactly
from fidsurv._core.base.parameters import POSITIVE, one_of, usual_constraints, whole_from
from fidsurv._core.base.survival import SurvivalEstimator
from fidsurv._core.data.censored import read_current_status
from fidsurv._core.data.falling_share import warn_of_falling_share
from fidsurv._core.runtime.types import Column
from fidsurv._methods.current_status.limits import METHODS
from fidsurv._methods.current_status.model import CurrentStatusModel


@integrated_exactly
class CurrentStatusBinomialCI(
    SurvivalEstimator[CurrentStatusModel], LabelMixin[CurrentStatusModel]
):
    """Pointwise intervals for current-status data, one of them with guaranteed coverage.

    The estimate is the isotonic regression of the outcomes on time. Nothing is simulated.

    Parameters
    ----------
    alpha : float
        Intervals have level ``1 - alpha``.
    label : str, optional
        The name in tables and legends.
    method : {"valid", "aba", "aba-midp", "likelihood-ratio"}
        "valid" covers at any sample size; its limits need not be monotone, nor contain the
        estimate. "aba" and its mid-p version are shorter and approximate [1]_. The asymptotic
        "likelihood-ratio" [2]_ takes `alpha` of 0.2, 0.15, 0.1, 0.05 or 0.01.
    window : int, optional
        The number of assessments in each binomial interval. By default the ceiling of n^(2/3)
        for "valid", and chosen from the data for "aba". "likelihood-ratio" has no window.
    time_scale : float, optional
        "aba" divides the times by this before it chooses the window. The default, their standard
        deviation, makes the result independent of the unit; 1 reproduces R's csci package.

    References
    ----------
    .. [1] S. Kim, M. P. Fay and M. A. Proschan. Valid and approximately valid confidence intervals
       for current status data. arXiv:1805.06488.
    .. [2] M. Banerjee and J. A. Wellner (2001). Likelihood ratio tests for monotone functions.

    Examples
    --------
    >>> from fidsurv import CurrentStatusBinomialCI
    >>> fit = CurrentStatusBinomialCI().fit([5, 10, 20], [10, 25, 45], trials=50)
    >>> fit.summary.loc[10].round(3).to_dict()
    {'estimate': 0.5, 'lower': 0.033, 'upper': 0.645}
    """

    _methods = METHODS
    _default_label = "isotonic_estimate"

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        method: str = "valid",
        window: int | None = None,
        time_scale: float | None = None,
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.method = method
        self.window = window
        self.time_scale = time_scale

    _constraints: ClassVar = usual_constraints(__init__) | {
        "method": [one_of(METHODS)],
        "window": [whole_from(1), None],
        "time_scale": [POSITIVE, None],
    }

    def fit(
        self,
        times: Column,
        event_occurred: Column = None,
        *,
        timeline: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        weights: Column = None,
        trials: Column = None,
    ) -> Self:
        """Fit subjects seen once, at `times`, when the event had or had not occurred.

        Parameters
        ----------
        times, event_occurred : array-like
            Alone, `times` may hold bounds of the form (0, t] and (t, inf).
        timeline : array-like, optional
            The rows of the tables. It changes no result.
        label, alpha : optional
            Override the constructor's for this fit.
        ci_labels : pair of str, optional
            Names for the lower and upper columns.
        weights : array-like, optional
            The whole number of subjects that each row stands for.
        trials : int or array-like, optional
            The number tested in each row. `event_occurred` then counts the positives.

        Returns
        -------
        self

        Examples
        --------
        >>> CurrentStatusBinomialCI().fit([3, 3, 3, 3], [1, 0, 0, 0]).predict(3)
        0.75
        """
        data = read_current_status(times, event_occurred, weights=weights, trials=trials)
        warn_of_falling_share(data)
        display = self._read_display(data.in_days, timeline, label, alpha, ci_labels)
        model = CurrentStatusModel(data, self.method, self.window, self.time_scale)
        model.steps_of_limits(display.alpha, self.method)  # so that a bad level fails here
        return self._attach(model, display)
