"""What earlier releases got wrong, in the results that a saved fit has stored."""

from functools import partial
from typing import Any

import pandas as pd

from fidsurv._core.base.persistence import warn_to_fit_again
from fidsurv._core.data.frames import members_of, number_groups
from fidsurv._core.likelihood.saved import faded_too_soon, stored_keys
from fidsurv._core.likelihood.stopping import stopped_by_count
from fidsurv._core.runtime.memo import recall
from fidsurv._core.runtime.types import Array
from fidsurv._methods.regression.model import LikelihoodModel

# Release 0.4 told no more levels than this apart.
_OLD_LEVELS = 12


def warn_of_stored_results(model: LikelihoodModel, has_shape: bool, stopping: str) -> None:
    """The faults are noted at the first opening, since results that are added later are right."""
    if model.origin_format >= 5:
        return
    find = partial(_faults, model, has_shape, stopping)
    if faults := recall(model.results, "faults before format 5", find):
        warn_to_fit_again(", and ".join(faults))


def _faults(model: LikelihoodModel, has_shape: bool, stopping: str) -> list[str]:
    keys = stored_keys(model.results)
    faults = []
    if not keys:
        return []
    if has_shape and faded_too_soon(model.data, model.n_parameters):
        faults.append("whose limits did not allow for the bias from so many terms")
    if any(key[0] == "common shape" and _varies_within(model, list(key[1:])) for key in keys):
        faults.append("whose test of a common shape gave each level other slopes")
    has_curve_limits = any(key[0] in ("outline", "quantile") for key in keys)
    if has_shape and model.data.has_late_entry and has_curve_limits:
        faults.append("whose limits of a curve could be too narrow after late entry")
    if _missed_a_stop(model, stopping):
        faults.append("whose limits took a stop at a failure for a stop at a time")
    return faults


def _cells(model: LikelihoodModel, names: list[Any]) -> list[Array]:
    """The rows of each combination of these columns."""
    columns = pd.DataFrame(model.covariates.fitted)
    return members_of(number_groups(columns, "by", names)[0] if names else model.strata)


def _varies_within(model: LikelihoodModel, names: list[Any]) -> bool:
    """Whether some column varies within the levels of these."""
    return len(_cells(model, list(model.covariates.fitted))) > len(_cells(model, names))


def _missed_a_stop(model: LikelihoodModel, stopping: str) -> bool:
    """Release 0.3 saw no stop at a count, and 0.4 saw those of single levels only among few."""
    data = model.data
    cells = _cells(model, list(model.covariates.fitted))
    if len(cells) > data.weights.sum() / 2:
        cells = _cells(model, [])
    stopped = stopped_by_count(data, cells, stopping)
    if model.origin_format < 4:
        return bool(stopped)
    return len(cells) > _OLD_LEVELS and any(len(rows) < len(data.lower) for rows in stopped)
