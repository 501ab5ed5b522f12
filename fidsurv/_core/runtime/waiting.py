"""A running clock for any long public call, at the times when it shows no progress bar.

Much work cannot say how far along it is, such as a maximisation, or is a run of short steps.
"""

import functools
import inspect
import itertools
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from fidsurv._core.runtime import threads

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)
_DELAY_SECONDS = 3.0
_TICK_SECONDS = 1.0
# The outermost call has the clock, so that the calls which it makes show none.
_clock_in_use = threading.Lock()


def shows_wait(function: Function) -> Function:
    """Give a function the clock. Its first argument may turn that off, by ``progress=False``."""

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        setting = getattr(args[0], "__dict__", {}).get("progress", "auto") if args else "auto"
        is_wanted = kwargs.get("progress", setting) is not False and threads.is_watched()
        if not (is_wanted and _clock_in_use.acquire(blocking=False)):
            return function(*args, **kwargs)
        done = threading.Event()
        clock = threading.Thread(target=_run_clock, args=(function.__name__, done), daemon=True)
        try:
            clock.start()
            return function(*args, **kwargs)
        finally:
            done.set()
            _clock_in_use.release()
            if clock.is_alive():
                clock.join()

    return cast(Function, call)


def show_waits_of(cls: Class) -> Class:
    """Give the clock to each public method and property that the class itself defines."""
    for name, member in list(vars(cls).items()):
        if name.startswith("_"):
            continue
        if inspect.isfunction(member):
            setattr(cls, name, shows_wait(member))
        elif isinstance(member, property) and member.fget is not None:
            setattr(cls, name, member.getter(shows_wait(member.fget)))
    return cls


def _run_clock(name: str, done: threading.Event) -> None:
    """The cursor goes back to the start of the line, so that other output takes its place."""
    start = time.monotonic()
    line = ""
    for pause in itertools.chain([_DELAY_SECONDS], itertools.repeat(_TICK_SECONDS)):
        if done.wait(pause):
            break
        if not threads.open_bars:
            line = f"fidsurv {name}: {time.monotonic() - start:.0f} s"
            print(line, end="\r", file=sys.stderr, flush=True)
    if line:
        print(" " * len(line), end="\r", file=sys.stderr, flush=True)
