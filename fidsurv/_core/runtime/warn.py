"""Warnings that point at the user's line and come back from workers; errors that name their fit."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Held = list[tuple[str, type[Warning]]]
_held: ContextVar[Held | None] = ContextVar("held", default=None)
# NumPy's errstate wraps some of our functions.
_NOT_THE_USERS = "fidsurv", "numpy"


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the first frame outside this package."""
    if (held := _held.get()) is not None:
        held.append((message, category))
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_THE_USERS:
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def holding_warnings() -> Iterator[Held]:
    """Collect this thread's warnings. Unlike `warnings.catch_warnings` it is thread-safe."""
    held: Held = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn_again(held: Held, prefix: str = "") -> None:
    """Give the warnings that were held, each after `prefix`."""
    for message, category in held:
        warn(prefix + message, category)


@contextmanager
def naming_errors(name: str) -> Iterator[None]:
    """Put `name` in front of any error's message, keeping the error's type."""
    try:
        yield
    except Exception as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (f"{name}: {error.args[0]}",)
        else:
            error.add_note(name)
        raise
