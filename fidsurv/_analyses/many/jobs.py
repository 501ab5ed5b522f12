"""Spread fits over joblib's workers, whichever backend is active."""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import joblib
from sklearn.base import BaseEstimator, clone

from fidsurv._core.runtime.warn import Held, holding_warnings

Job = TypeVar("Job")
Result = TypeVar("Result")


def copy_of(estimator: Any, **changes: Any) -> Any:
    """An unfitted copy, with those of `changes` that it has parameters for."""
    if isinstance(estimator, type):
        raise TypeError(f"estimator must be an instance: write {estimator.__name__}().")
    if not isinstance(estimator, BaseEstimator):
        return copy.deepcopy(estimator)
    fresh = clone(estimator)
    known = fresh.get_params(deep=False)
    return fresh.set_params(**{name: value for name, value in changes.items() if name in known})


def worker_settings(n_jobs: int | None) -> dict[str, Any]:
    """Parameters for the fits. Threads inside parallel jobs would only compete for the cores."""
    shared_out = n_jobs == 1 or joblib.effective_n_jobs(n_jobs) > 1
    return {"n_jobs": 1, "progress": False} if shared_out else {}


def run_jobs(
    function: Callable[[Job], Result], jobs: Sequence[Job], n_jobs: int | None
) -> Iterator[tuple[Result, Held]]:
    """Each job's result in order, with the warnings that a worker would otherwise swallow."""
    # Jobs are sent whole: a memory map's file is gone before a returned fit is used.
    try:
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # some backends, such as multiprocessing, return only whole lists
        parallel = joblib.Parallel(n_jobs=n_jobs, max_nbytes=None)
    return iter(parallel(joblib.delayed(_run_holding_warnings)(function, job) for job in jobs))


def _run_holding_warnings(function: Callable[[Job], Result], job: Job) -> tuple[Result, Held]:
    with holding_warnings() as held:
        return function(job), held
