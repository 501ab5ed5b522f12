"""Constraints on the constructor's arguments that several estimators share."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils._param_validation import Interval, StrOptions

from fidsurv._estimators.base import Estimator
from fidsurv._inference.kinds.choice import BY_CAUTION
from fidsurv._sampling.settings import Settings

SIMULATING: dict[str, list[Any]] = Estimator._parameter_constraints | {
    "n_samples": [Interval(Integral, 16, None, closed="left")],
    "random_state": [
        Interval(Integral, 0, None, closed="left"),
        np.random.SeedSequence,
        np.random.Generator,
        np.random.RandomState,
        None,
    ],
    "n_jobs": [
        Interval(Integral, 1, None, closed="left"),
        Interval(Integral, None, -1, closed="right"),
        None,
    ],
    "progress": ["boolean", StrOptions({"auto"})],
}
CHAINS: dict[str, list[Any]] = SIMULATING | {
    "ci_method": [StrOptions(set(BY_CAUTION))],
    "grid": [Interval(Integral, 2, None, closed="left"), "array-like", None],
    "n_burn": [Interval(Integral, 0, None, closed="left"), StrOptions({"auto"})],
    "thin": [Interval(Integral, 1, None, closed="left"), StrOptions({"auto"})],
    "min_ess": [Interval(Real, 0, None, closed="left")],
}


def settings_of(estimator: Estimator) -> Settings:
    """The parameters that concern the sampler."""
    parameters = estimator.get_params(deep=False)
    return Settings(**{k: v for k, v in parameters.items() if k in Settings.__dataclass_fields__})
