"""Numba's decorator, as the inner loops use it.

Numba's cache notices a change in a function's file only. After changing a compiled function, a constant or a named
tuple that another file's compiled functions use, delete the package's `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Loop = TypeVar("Loop", bound=Callable[..., Any])


def compiled(loop: Loop, **options: Any) -> Loop:
    """Compile a function on its first call, to run without the global interpreter lock.

    The result is cached beside the source or in the user's folder. If neither can be written, each process compiles
    afresh.
    """
    try:
        return cast(Loop, njit(cache=True, nogil=True, **options)(loop))
    except RuntimeError:
        return cast(Loop, njit(nogil=True, **options)(loop))


def inlined(loop: Loop) -> Loop:
    """Compile a small function into its callers, which saves passing it large tuples of arrays."""
    return compiled(loop, inline="always")
