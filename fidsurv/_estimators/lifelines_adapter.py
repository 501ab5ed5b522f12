"""Let lifelines' helpers take our fits. Only this module knows lifelines' private names."""

from typing import Any, TypeVar

import pandas as pd
from lifelines.utils import CensoringType

Fitter = TypeVar("Fitter", bound=type)


def _label(fit: Any) -> str | None:
    return fit._display.label if fit.__sklearn_is_fitted__() else fit.label


def _greenwood_sum(fit: Any) -> pd.Series:
    """The variance of log S over the draws, where lifelines keeps Greenwood's sum."""
    times, variance = fit._model.log_survival_variance()
    return pd.Series(variance, index=times)


_SHARED = {
    "label": None,  # shadows a read-only property
    "_estimate_name": "survival_function_",
    "_estimation_method": "survival_function_",
    "_label": property(_label),
    "_class_name": property(lambda fit: type(fit).__name__),
    "_censoring_type": property(lambda fit: CensoringType(fit._model.data.censoring)),
}


def stands_in_for_kaplan_meier(cls: Fitter) -> Fitter:
    """Give a class what lifelines' helpers read from a ``KaplanMeierFitter``."""
    for name, member in (_SHARED | {"_cumulative_sq_": property(_greenwood_sum)}).items():
        setattr(cls, name, member)
    return cls
