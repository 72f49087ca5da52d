"""Threads for work that releases the global interpreter lock.

They last no longer than the call that needs them, so a process may fork after a fit. Numba's own `parallel` loops are
not used, since they may run on GNU OpenMP, which does not survive a fork.
"""

import contextvars
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MAX_THREADS = 8  # more only compete for memory


def thread_count() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS if lower, which joblib sets to a worker's share."""
    count = min(_available_cores(), _MAX_THREADS)
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(count, int(limit))) if limit.isdecimal() else count


@cache
def _available_cores() -> int:
    from joblib import cpu_count  # unlike os.cpu_count, it heeds affinity and a container's quota

    return cpu_count()


def threaded_map(work: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """The answers in the order of the items, whatever the number of threads."""
    count = min(thread_count(), len(items))
    if count <= 1:
        return list(map(work, items))
    context = contextvars.copy_context()  # numpy keeps its handling of errors there
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda item: context.copy().run(work, item), items))
