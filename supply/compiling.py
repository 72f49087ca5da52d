"""Numba's decorator, as the inner loops use it.

Numba's cache notices a change in a function's file only. After changing a compiled function, a constant or a named
tuple that another file's compiled functions use, delete the package's `__pycache__`.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Loop = TypeVar("Loop", bound=Callable[..., Any])

_MAX_THREADS = 8  # more only compete for memory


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


def thread_count() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS if lower, which joblib sets to a worker's share.

    Run compiled loops on that many threads of a pool that ends with the call. Numba's own `parallel` loops may run on
    GNU OpenMP, which does not survive a fork.
    """
    from joblib import cpu_count  # unlike os.cpu_count, it heeds affinity and a container's quota

    count = min(cpu_count(), _MAX_THREADS)
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(count, int(limit))) if limit.isdecimal() else count
