"""Timing one job."""

import statistics
import time
from collections.abc import Callable
from typing import Any, TypeVar

from supply import Optimum
from supply.transfers.grid import kept_grid

Row = dict[str, str]
Answer = TypeVar("Answer")


def timed(job: Callable[[], Answer], most_s: float = 6.0) -> tuple[Answer, float]:
    """Its answer, and the median seconds of up to five runs that start within `most_s`."""
    seconds: list[float] = []
    while len(seconds) < 5 and sum(seconds) < most_s:
        kept_grid.cache_clear()  # or a repeat would reuse the first run's tables
        started = time.perf_counter()
        answer = job()
        seconds.append(time.perf_counter() - started)
    return answer, statistics.median(seconds)


def optimum_row(case: str, optimum: Optimum[Any], seconds: float) -> Row:
    gap = "proven" if optimum.proven else "no bound" if optimum.gap is None else f"{optimum.gap:.2%}"
    return {"Case": case, "Seconds": f"{seconds:.3g}", "Objective": f"{optimum.objective:,.2f}", "Gap": gap}
