"""Results that are computed on first use, safely from any number of threads."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


class Memo:
    """Results by key. Hold `lock` to use a result that goes on changing."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._results: dict[Hashable, Any] = {}

    def keep(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Compute a result once."""
        if key not in self._results:
            with self.lock:
                if key not in self._results:
                    self._results[key] = compute()
        return self._results[key]


class _HasMemo(Protocol):
    @property
    def _memo(self) -> Memo: ...


Owner = TypeVar("Owner", bound=_HasMemo)


def kept(
    method: Callable[Concatenate[Owner, Arguments], Result],
) -> Callable[Concatenate[Owner, Arguments], Result]:
    """Keep a method's result for each set of arguments, in its owner's `_memo`."""

    @functools.wraps(method)
    def lookup(self: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        key = method, args, tuple(kwargs.items())
        return self._memo.keep(key, lambda: method(self, *args, **kwargs))

    return lookup


def recall(results: dict[Any, Any], key: Hashable, compute: Callable[[], Result]) -> Result:
    """A result that is saved with its fit. The key and the result must be plain values."""
    return results[key] if key in results else results.setdefault(key, compute())
