"""Named errors and warnings.

The warnings derive from those of lifelines and scikit-learn, so existing filters apply.

Examples
--------
>>> import warnings
>>> from fidsurv.exceptions import ConvergenceWarning
>>> with warnings.catch_warnings():
...     warnings.simplefilter("error", ConvergenceWarning)  # stop on chains that fall short
"""

import lifelines.exceptions
import sklearn.exceptions
from sklearn.exceptions import NotFittedError

__all__ = [
    "ConvergenceWarning",
    "FollowUpError",
    "FormatVersionError",
    "LimitError",
    "LookAlikeWarning",
    "MissingBoundWarning",
    "NoEstimateError",
    "NotFittedError",
    "StatisticalWarning",
]


class ConvergenceWarning(
    sklearn.exceptions.ConvergenceWarning, lifelines.exceptions.ConvergenceWarning
):
    """A sampler or an optimiser stopped short of the accuracy asked for."""


class StatisticalWarning(lifelines.exceptions.StatisticalWarning):
    """The result is computed, but its stated level may not hold."""


class MissingBoundWarning(UserWarning):
    """Missing bounds were read as open ends."""


class LookAlikeWarning(UserWarning):
    """Values were read as separate labels, though they may be one label, or numbers."""


class FollowUpError(ValueError):
    """The request reaches times about which the data say nothing."""


class FormatVersionError(ValueError):
    """A saved fit comes from a later release."""


class LimitError(ValueError):
    """The request is larger than a stated limit."""


class NoEstimateError(ValueError):
    """The likelihood of these data has no maximum."""
