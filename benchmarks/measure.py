"""Timing one job."""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from supply import Optimum
from supply.transfers.grid import cached_grid

Row = dict[str, str]  # of a table, by its headings
Answer = TypeVar("Answer")

_MAX_RUNS = 5


def timed(job: Callable[[], Answer], budget_s: float = 6.0) -> tuple[Answer, float]:
    """A job's answer, and the median seconds of up to five runs. None but the first starts after `budget_s`."""
    seconds: list[float] = []
    while True:
        cached_grid.cache_clear()  # or a repeat would reuse the first run's tables
        started = time.perf_counter()
        answer = job()
        seconds.append(time.perf_counter() - started)
        if len(seconds) == _MAX_RUNS or sum(seconds) >= budget_s:
            return answer, statistics.median(seconds)


def optimize_afresh(problem: Any) -> Optimum[Any]:
    """Optimise a copy of a problem, which has none of what the original has cached."""
    return replace(problem).optimize()


def optimum_row(case: str, optimum: Optimum[Any], seconds: float) -> Row:
    if optimum.proven:
        gap = "proven"
    elif optimum.gap is None:
        gap = "no bound"
    else:
        gap = f"{optimum.gap:.2%}"
    return {"Case": case, "Seconds": f"{seconds:.3g}", "Objective": f"{optimum.objective:,.2f}", "Gap": gap}
