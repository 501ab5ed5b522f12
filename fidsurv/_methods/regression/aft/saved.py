"""What earlier releases got wrong, in the results that a saved fit has stored."""

from typing import TYPE_CHECKING, Any

from fidsurv._core.base.persistence import warn_to_fit_again
from fidsurv._core.data.frames import members_of
from fidsurv._core.likelihood.saved import faded_too_soon, stored_keys
from fidsurv._core.likelihood.stopping import stopped_by_count
from fidsurv._core.runtime.memo import recall

if TYPE_CHECKING:
    from fidsurv._methods.regression.aft.model import LifeModel

# Release 0.4 told no more levels than this apart.
_OLD_LEVELS = 12


def warn_of_stored_results(model: "LifeModel") -> None:
    """The faults are noted at the first opening, since results that are added later are right."""
    if faults := recall(model.results, "faults before format 5", lambda: _faults(model)):
        warn_to_fit_again(", and ".join(faults))


def _faults(model: "LifeModel") -> list[str]:
    keys, faults = stored_keys(model.results), []
    if not keys:
        return []
    if model.family.has_shape and faded_too_soon(model.data, model.n_parameters):
        faults.append("whose limits did not allow for the bias from so many terms")
    if any(key[0] == "common shape" and _varies_within(model, key[1:]) for key in keys):
        faults.append("whose test of a common shape gave each level other slopes")
    if model.may_have_a_ridge and any(key[0] == "outline" for key in keys):
        faults.append("whose limits of a curve could be too narrow after late entry")
    if _missed_a_stop(model):
        faults.append("whose limits took a stop at a failure for a stop at a time")
    return faults


def _varies_within(model: "LifeModel", names: tuple[Any, ...]) -> bool:
    """Whether some column varies within the levels of these."""
    return len(model.cells(list(model.covariates.fitted))[1]) > len(model.cells(list(names))[1])


def _missed_a_stop(model: "LifeModel") -> bool:
    """Release 0.3 saw no stop at a count, and 0.4 saw those of single levels only among few."""
    data, names = model.data, list(model.covariates.fitted)
    cells = members_of(model.cells(names)[0] if names else model.strata)
    if len(cells) > data.weights.sum() / 2:
        cells = members_of(model.strata)
    stopped = stopped_by_count(data, cells, model.stopping_rule)
    if model.origin_format < 4:
        return bool(stopped)
    return len(cells) > _OLD_LEVELS and any(len(rows) < len(data.lower) for rows in stopped)
