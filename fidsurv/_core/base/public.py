"""Pickle objects under their public names, so that the private modules are free to move.

Setting a class's ``__module__`` would do that too, but would hide its source from ``inspect``.
"""

import pkgutil
from collections.abc import Iterable
from typing import Any, SupportsIndex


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
