"""The constructors' arguments, and their constraints. Only this module uses scikit-learn's private
validation, which gives the errors that its users know."""

import inspect
from collections.abc import Callable, Collection, Hashable
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils._param_validation import Interval, StrOptions, validate_parameter_constraints

from fidsurv._core.curves.kinds import BY_CAUTION
from fidsurv._core.likelihood.families import FAMILIES
from fidsurv._core.likelihood.stopping import STOPPING
from fidsurv._core.runtime.seeds import Settings
from fidsurv._core.runtime.types import Seed

Constraints = dict[str, list[Any]]


def usual_constraints(constructor: Callable[..., None]) -> Constraints:
    """Those of a constructor's arguments whose names mean the same in every estimator."""
    names = inspect.signature(constructor).parameters
    return {name: _SHARED[name] for name in names if name in _SHARED}


def one_of(words: Collection[str]) -> Any:
    """Any of these words."""
    return StrOptions(set(words))


def whole_from(least: int) -> Any:
    """A whole number of at least this."""
    return Interval(Integral, least, None, closed="left")


POSITIVE = Interval(Real, 0, None, closed="neither")
NOT_NEGATIVE = Interval(Real, 0, None, closed="left")
SEED = [whole_from(0), np.random.SeedSequence, np.random.Generator, np.random.RandomState, None]
_SHARED: Constraints = {
    "alpha": [Interval(Real, 0, 1, closed="neither")],
    "label": [Hashable],
    "n_samples": [whole_from(16)],
    "random_state": SEED,
    "n_jobs": [whole_from(1), Interval(Integral, None, -1, closed="right"), None],
    "progress": ["boolean", one_of(["auto"])],
    "ci_method": [one_of(BY_CAUTION)],
    "grid": [whole_from(2), "array-like", None],
    "n_burn": [whole_from(0), one_of(["auto"])],
    "thin": [whole_from(1), one_of(["auto"])],
    "min_ess": [NOT_NEGATIVE],
    "distribution": [one_of(FAMILIES)],
    "fixed": [dict, None],
    "stopping": [one_of(STOPPING)],
    "firth": ["boolean"],
}


def validate(estimator: BaseEstimator, constraints: Constraints) -> None:
    """Raise if a parameter breaks its constraint."""
    parameters = estimator.get_params(deep=False)
    validate_parameter_constraints(constraints, parameters, type(estimator).__name__)


def settings_of(estimator: BaseEstimator) -> Settings:
    """The parameters that concern the sampler."""
    # A subclass's constructor need not take them all, so get_params may not list them.
    names = [name for name in Settings.__dataclass_fields__ if hasattr(estimator, name)]
    return Settings(**{name: getattr(estimator, name) for name in names})


def seed_of(estimator: BaseEstimator) -> Seed:
    """Its `random_state`; or else its `seed`, which is one of lifelines' names for that."""
    state = getattr(estimator, "random_state", None)
    return getattr(estimator, "seed", None) if state is None else state


def accept(options: dict[str, Any]) -> None:
    """Raise for any argument but those that steer lifelines' solvers, and change nothing."""
    known = ("show_progress", "batch_mode", "initial_point", "fit_options")
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"fit got an unexpected keyword argument {unknown[0]!r}.")
