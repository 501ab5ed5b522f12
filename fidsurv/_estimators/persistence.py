"""Saved fits: plain values and arrays under a format number.

A pickle names no private class. To change what is saved, raise FORMAT, add a step to
_MIGRATIONS, and keep the old fixtures in tests/fixtures.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

from fidsurv._data.counts import Counts
from fidsurv._data.observations import Observations
from fidsurv._estimators.record import Record
from fidsurv._sampling.convergence import Diagnostics
from fidsurv._sampling.draws import Draws
from fidsurv.exceptions import FormatVersionError

FORMAT = 1

# The tags and the names of the fields are the format.
_CLASSES: dict[str, Any] = {
    "record": Record,
    "observations": Observations,
    "counts": Counts,
    "draws": Draws,
    "diagnostics": Diagnostics,
}
_TAGS = {cls: tag for tag, cls in _CLASSES.items()}
# Each step turns a state of that format into one of the next.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}


def save(attributes: dict[str, Any]) -> dict[str, Any]:
    """The state of an estimator, from its attributes."""
    attributes = dict(attributes)
    fit = _encode(attributes.pop("_record_", None))
    return {"format": FORMAT, "attributes": attributes, "fit": fit}


def load(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of an estimator, from its state."""
    if state["format"] > FORMAT:
        raise FormatVersionError(
            f"This fit was saved in format {state['format']}, and this release of fidsurv reads "
            f"formats up to {FORMAT}. Upgrade fidsurv to open it."
        )
    for version in range(state["format"], FORMAT):
        state = _MIGRATIONS[version](state)
    fit = {} if state["fit"] is None else {"_record_": _decode(state["fit"])}
    return state["attributes"] | fit


def _encode(value: Any) -> Any:
    if type(value) not in _TAGS:
        return value
    saved = (field.name for field in dataclasses.fields(value) if field.init)
    return {"tag": _TAGS[type(value)]} | {name: _encode(getattr(value, name)) for name in saved}


def _decode(value: Any) -> Any:
    if not (isinstance(value, dict) and "tag" in value):
        return value
    fields = {name: _decode(item) for name, item in value.items() if name != "tag"}
    return _CLASSES[value["tag"]](**fields)
