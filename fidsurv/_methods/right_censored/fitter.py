"""The fiducial replacement for KaplanMeierFitter."""

from collections.abc import Sequence
from typing import Any, ClassVar, NoReturn, Self

from fidsurv._core.base.fiducial_model import TimeModel
from fidsurv._core.base.fiducial_survival import FiducialSurvivalFitter
from fidsurv._core.base.parameters import one_of, settings_of, usual_constraints
from fidsurv._core.data.censored import read_durations, refuse_entry
from fidsurv._core.data.columns import WeightsAre
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import warn_of_empty_risk_set
from fidsurv._core.data.sampling import Sampling, read_sampling
from fidsurv._core.runtime.types import Column, Seed
from fidsurv._methods.right_censored.model import OneSidedModel
from fidsurv._methods.right_censored.sampler import sample_curve


class RightCensoredFiducialFitter(FiducialSurvivalFitter[TimeModel]):
    """A replacement for lifelines' ``KaplanMeierFitter`` whose intervals keep their coverage.

    The method is that of Cui and Hannig [1]_. Draws are independent, so there is no chain.

    Parameters
    ----------
    alpha : float
        Intervals have level ``1 - alpha``.
    label : str, optional
        The name in tables and legends.
    ci_method : {"interpolated", "conservative"}
        Take the limits from each draw's log-linear curve, or from its two bounds. The second is
        the beta product procedure, and Clopper-Pearson's interval if nothing is censored.
        If fewer than a third of the subjects are there from the first `entry`, the first risk
        sets are too small for the curve, and both use the bounds.
    n_samples : int
        The number of draws.
    random_state : int, numpy.random.Generator or None
        A seed fixes the result, whatever `n_jobs` and the order of the rows.
    n_jobs : int, optional
        The number of threads; by default every core. At most four are used for sampling.
    progress : bool or "auto"
        In a terminal or notebook, "auto" shows a bar or a clock after a few seconds of work.

    References
    ----------
    .. [1] Y. Cui and J. Hannig (2019). Nonparametric generalized fiducial inference for survival
       functions under censoring. Biometrika 106, 501-518.

    Examples
    --------
    >>> from fidsurv import RightCensoredFiducialFitter
    >>> fit = RightCensoredFiducialFitter(ci_method="conservative", random_state=0).fit([1, 2, 3])
    >>> fit.confidence_interval_at_times(3).round(1)  # Greenwood's is [0, 0]
              lower  upper
    timeline
    3.0         0.0    0.7
    """

    _methods = ("interpolated", "conservative")

    def __init__(
        self,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        ci_method: str = "interpolated",
        n_samples: int = 2000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alpha = alpha
        self.label = label
        self.ci_method = ci_method
        self.n_samples = n_samples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    _constraints: ClassVar = usual_constraints(__init__) | {"ci_method": [one_of(_methods)]}

    def fit(
        self,
        durations: Column,
        event_observed: Column = None,
        timeline: Column = None,
        entry: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        weights: Column = None,
        fit_options: dict[str, Any] | None = None,
        *,
        robust: bool | str = "auto",
        clusters: Column = None,
    ) -> Self:
        """Fit exact and right-censored times.

        Parameters
        ----------
        durations : array-like
            Times of event or censoring. Alone, it may be an (n, 2) table of bounds, a pandas
            ``IntervalArray``, scipy's ``CensoredData`` or scikit-survival's structured array.
        event_observed : array-like, optional
            True for an event, false for a censoring. By default all are events.
        timeline : array-like, optional
            The rows of the tables; by default Kaplan-Meier's. It changes no result.
        entry : array-like, optional
            When each subject came under observation. The curve is then conditional on surviving
            to the first entry.
        label, alpha : optional
            Override the constructor's for this fit.
        ci_labels : pair of str, optional
            Names for the lower and upper columns.
        weights : array-like, optional
            The number of subjects that each row stands for; or, with `robust`, its sampling weight.
        fit_options : dict, optional
            Has no effect, as in lifelines.
        robust : bool or "auto"
            True reads `weights` as sampling weights, such as inverse propensities: each row is one
            subject, and their scale does not matter. "auto" is true if a weight is a fraction, or
            if there are `clusters`. False reads them as counts, and warns of fractions.
        clusters : array-like, optional
            Rows with the same label may be dependent, as matched pairs and patients of one clinic
            are.

        Returns
        -------
        self

        Examples
        --------
        >>> RightCensoredFiducialFitter().fit([3, 5, 8], [1, 0, 1]).timeline
        array([0., 3., 5., 8.])
        """
        sampling = read_sampling(durations, weights, clusters, robust)
        data = read_durations(
            durations,
            event_observed,
            censoring="right",
            weights=weights,
            entry=entry,
            weights_are=sampling.weights_are(WeightsAre.LOOSE_COUNTS),
            positive="times",
        )
        warn_of_empty_risk_set(data)
        return self._fit_rows(data, sampling, timeline, label, alpha, ci_labels)

    fit_right_censoring = fit

    def fit_left_censoring(
        self,
        durations: Column,
        event_observed: Column = None,
        timeline: Column = None,
        entry: Column = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        weights: Column = None,
        fit_options: dict[str, Any] | None = None,
        *,
        robust: bool | str = "auto",
        clusters: Column = None,
    ) -> Self:
        """Fit exact values and values known only to lie below `durations`.

        This is the mirror image of `fit`, whose arguments it takes; `entry` must be None or 0.

        Examples
        --------
        >>> fit = RightCensoredFiducialFitter().fit_left_censoring([0.05, 0.2, 0.4], [0, 1, 1])
        """
        refuse_entry(entry, durations)
        sampling = read_sampling(durations, weights, clusters, robust)
        data = read_durations(
            durations,
            event_observed,
            censoring="left",
            weights=weights,
            weights_are=sampling.weights_are(WeightsAre.LOOSE_COUNTS),
        )
        return self._fit_rows(data, sampling, timeline, label, alpha, ci_labels)

    def fit_interval_censoring(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Always raises ``TypeError``, which says what to call instead.

        Examples
        --------
        >>> RightCensoredFiducialFitter().fit_interval_censoring()
        Traceback (most recent call last):
        TypeError: ...
        """
        raise TypeError(
            "RightCensoredFiducialFitter cannot fit interval-censored data. Call "
            "IntervalFiducialFitter().fit_interval_censoring with the same arguments."
        )

    def _fit_rows(self, data: Observations, sampling: Sampling, *given: Any) -> Self:
        display = self._read_display(data.in_days, *given)
        units = sampling.units(data, data.exact, self.random_state)
        draws = sample_curve(data, units, settings_of(self))
        model = OneSidedModel(data, self.ci_method, draws, units=units, pairing=sampling.pairing)
        return self._attach(model, display)
