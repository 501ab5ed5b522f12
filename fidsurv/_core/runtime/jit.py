"""How every kernel is compiled.

Kernels release the GIL and run on a thread pool: numba's own ``parallel=True`` is unsafe in
forked children and under threads. numba's cache misses edits to a callee in another file, so
kernels that call each other share a file. The exceptions are `streams`, one helper that
`atom_bounds` borrows from `atom_kernels`, and the families' terms that regression borrows from the
possibility method: clear the cache after editing those.

Kernels allocate nothing: a plain function beside each one makes its work arrays. numba's
reference counting can then be off, which would otherwise cost more than the arithmetic.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, with a cache on disk if any folder is writable."""
    return _compile(function)


def reordering_kernel(function: Function) -> Function:
    """A kernel whose sums may be added up in any order, so that its loops vectorise."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: Function, **extra: Any) -> Function:
    options = {"nogil": True, "error_model": "numpy", "_nrt": False} | extra
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def inlined(function: Function) -> Function:
    """Compile a small helper into its callers, for loops where a call would cost too much."""
    return numba.njit(inline="always", error_model="numpy")(function)
