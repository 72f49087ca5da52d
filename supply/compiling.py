"""Numba's decorator, as the inner loops use it."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Loop = TypeVar("Loop", bound=Callable[..., Any])


def compiled(loop: Loop, **options: Any) -> Loop:
    """Cached beside the source or in the user's folder. If neither can be written, each process compiles afresh."""
    try:
        return cast(Loop, njit(cache=True, nogil=True, **options)(loop))
    except RuntimeError:
        return cast(Loop, njit(nogil=True, **options)(loop))


def inlined(loop: Loop) -> Loop:
    return compiled(loop, inline="always")
