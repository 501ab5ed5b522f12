"""Saved fits: plain values and arrays under a format number.

A pickle names no private class. To change what is saved, raise FORMAT, add a step to
_MIGRATIONS, and keep the old fixtures in tests/saved_fits/fixtures.
"""

import dataclasses
import pkgutil
from collections.abc import Callable, Iterable
from typing import Any, SupportsIndex, TypeVar

from fidsurv._core.curves.draws import Draws
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.units import Units
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import FormatVersionError, StatisticalWarning

FORMAT = 5
# The metadata of a keyword-only field that is saved.
SAVED = {"saved": True}
Saved = TypeVar("Saved", bound=type)

Fields = dict[str, Any]

# The tags and the names of the fields are the format.
_TAGS: dict[type, tuple[str, Callable[[Fields], bool]]] = {}


def saved_as(tag: str, when: Callable[[Fields], bool] = bool) -> Callable[[Saved], Saved]:
    """Add a dataclass to the format. Classes that share a tag say `when` the fields are theirs."""

    def register(cls: Saved) -> Saved:
        _TAGS[cls] = tag, when
        return cls

    return register


saved_as("observations")(Observations)
saved_as("units")(Units)
saved_as("draws")(Draws)
saved_as("diagnostics")(Diagnostics)


def _gather_into_model(state: dict[str, Any]) -> dict[str, Any]:
    """In format 1 the record held the data and the settings side by side."""
    if (fit := state["fit"]) is None:
        return state
    held = fit["model"]
    model = {"data": fit["data"], "method": fit["method"]}
    if "tag" in held:
        tag = "rates" if fit["data"]["tag"] == "counts" else "times"
        model |= {"tag": tag, "sampled": held, "diagnostics": fit["diagnostics"]}
    else:
        model |= {"tag": "parametric" if "seed" in held else "current status"} | held
    display = {name: fit[name] for name in ("label", "alpha", "shown", "ci_labels")}
    record = {"tag": "record", "model": model, "display": {"tag": "display"} | display}
    return state | {"fit": record}


def _rename_centre(state: dict[str, Any]) -> dict[str, Any]:
    """A Cox fit of format 2 keeps its draws. Only the name of one field changes."""
    if (fit := state["fit"]) is None or fit.get("model", {}).get("tag") != "cox":
        return state
    model = {"origin" if name == "centre" else name: x for name, x in fit["model"].items()}
    return state | {"fit": fit | {"model": model}}


def _mark_origin(value: Any) -> Any:
    """Every model, however deep in a state, notes that format 3 or an earlier one held it."""
    if type(value) is list:
        return [_mark_origin(item) for item in value]
    if not (isinstance(value, dict) and "tag" in value):
        return value
    marked = {name: _mark_origin(item) for name, item in value.items()}
    return marked | ({"origin_format": 3} if {"data", "method"} <= set(value) else {})


def _name_stopping(value: Any) -> Any:
    """Before format 4 no rule for the end of a life test could be chosen, so its rows must tell."""
    if type(value) is list:
        return [_name_stopping(item) for item in value]
    if not (isinstance(value, dict) and "tag" in value):
        return value
    named = {name: _name_stopping(item) for name, item in value.items()}
    if value["tag"] in ("parametric", "accelerated failure times") and value["origin_format"] < 4:
        named["stopping"] = "auto"
    return named


# Each step turns a state of that format into one of the next.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    1: _gather_into_model,
    2: _rename_centre,
    3: lambda state: state | {"fit": _mark_origin(state["fit"])},
    4: lambda state: state | {"fit": _name_stopping(state["fit"])},
}


def save(owner: Any) -> dict[str, Any]:
    """The state of an estimator or a result."""
    attributes = dict(vars(owner))
    fit = _encode(attributes.pop("_record_", None))
    return {"format": FORMAT, "attributes": attributes, "fit": fit}


def load(owner: Any, state: dict[str, Any]) -> None:
    """Give a blank estimator or result the attributes in its state."""
    if state["format"] > FORMAT:
        raise FormatVersionError(
            f"This fit was saved in format {state['format']}, and this release of fidsurv reads "
            f"formats up to {FORMAT}. Upgrade fidsurv to open it."
        )
    for version in range(state["format"], FORMAT):
        state = _MIGRATIONS[version](state)
    fit = {} if state["fit"] is None else {"_record_": _decode(state["fit"])}
    vars(owner).update(state["attributes"] | fit)


def warn_to_fit_again(fault: str) -> None:
    """Say on opening what an earlier release got wrong, in a clause that starts with "whose"."""
    warn(
        f"This fit was saved by fidsurv 0.4 or earlier, {fault}. It keeps what it stored. Fit the "
        "data again.",
        StatisticalWarning,
    )


def _encode(value: Any) -> Any:
    if type(value) is list:
        return [_encode(item) for item in value]
    if type(value) not in _TAGS:
        return dict(value) if type(value) is dict else value  # another thread may add results
    if hasattr(value, "before_saving"):
        value.before_saving()
    saved = (x.name for x in dataclasses.fields(value) if not x.kw_only or x.metadata == SAVED)
    return {"tag": _TAGS[type(value)][0]} | {name: _encode(getattr(value, name)) for name in saved}


def _decode(value: Any) -> Any:
    if type(value) is list:
        return [_decode(item) for item in value]
    if not (isinstance(value, dict) and "tag" in value):
        return value
    fields = {name: _decode(item) for name, item in value.items() if name != "tag"}
    (cls,) = (c for c, (tag, when) in _TAGS.items() if tag == value["tag"] and when(fields))
    opened = cls(**fields)
    if hasattr(opened, "after_opening"):
        opened.after_opening()
    return opened


# Setting the ``__module__`` of each class instead would hide its source from ``inspect``.
def unpickle(name: str) -> Any:
    """A blank instance of a public class. Saved objects call this as ``fidsurv.unpickle``."""
    cls = pkgutil.resolve_name(name)
    return cls.__new__(cls)


unpickle.__module__ = "fidsurv"


def pickle_publicly(module: str, members: Iterable[Any]) -> None:
    """Have the classes among a public module's `members` saved under that module."""
    for cls in members:
        if isinstance(cls, type):
            _rename_in_pickles(cls, f"{module}:{cls.__name__}")


def _rename_in_pickles(cls: Any, name: str) -> None:
    def reduce(self: Any, protocol: SupportsIndex) -> Any:
        if type(self) is not cls:  # a user's subclass
            return object.__reduce_ex__(self, protocol)
        return unpickle, (name,), self.__getstate__()

    cls.__reduce_ex__ = reduce
