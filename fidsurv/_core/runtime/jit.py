"""How every kernel is compiled.

Kernels release the GIL and run on a thread pool: numba's own ``parallel=True`` is unsafe in
forked children and under threads. numba's cache checks only a kernel's own file, and pip leaves it
behind on an upgrade. So the names of the cached files hold a fingerprint of all the kernels' code.

Kernels allocate nothing: a plain function beside each one makes its work arrays. numba's
reference counting can then be off, which would otherwise cost more than the arithmetic.
"""

import functools
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from fidsurv._core.runtime.threads import is_watched

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@functools.cache
def _fingerprint() -> str:
    """A checksum of every file that imports this one, and of the one with the version."""
    package = Path(__file__).parents[2]
    checksum = 0
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if b"runtime.jit" in source or b"__version__" in source:
            checksum = zlib.crc32(source, checksum)
    return f"{checksum:08x}"


def kernel(function: Function, **extra: Any) -> Function:
    """Compile on first use, with a cache on disk if any folder is writable."""
    function.__qualname__ += f"_{_fingerprint()}"  # numba names its files after this
    try:
        return numba.njit(cache=True, **_OPTIONS, **extra)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS, **extra)(function)


def reordering_kernel(function: Function) -> Function:
    """A kernel whose sums may be added up in any order, so that its loops vectorise."""
    return kernel(function, fastmath={"reassoc", "contract"})


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It needs no way in from Python, and no cache."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def arithmetic(function: Function) -> Function:
    """A `helper` of a few operations, which may fuse them, and always joins its caller's loop."""
    options = {"no_cpython_wrapper": True, "forceinline": True, "fastmath": {"contract"}}
    return numba.njit(**_OPTIONS, **options)(function)


def inlined(function: Function) -> Function:
    """Compile a small helper into its callers, for loops where a call would cost too much."""
    return numba.njit(inline="always", error_model="numpy")(function)


class _CompilingNotice(event.Listener):
    """Tell whoever is watching why a fit waits. Loading from the cache is no such event."""

    said = False

    def on_start(self, happening: Any) -> None:
        # Every compilation in the process comes here, and a user's need not have a module.
        module = getattr(happening.data.get("dispatcher"), "__module__", None) or ""
        if not self.said and module.startswith("fidsurv."):
            self.said = True
            if is_watched():
                print("fidsurv is compiling, for a few seconds on first use.", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        """There is nothing to add."""


event.register("numba:compile", _CompilingNotice())
