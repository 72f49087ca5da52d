"""Where the better type of service flips as one input varies: a scan, and then bisection of each step that flips."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from supply.errors import ServiceError
from supply.markets import Service

MAX_STEPS = 200
_BISECTIONS = 6  # which place a flip to within 1/64 of a step


class _Point(NamedTuple):
    """A row of the table."""

    value: float
    conventional_cost_per_h: float
    flexible_cost_per_h: float
    flips: bool = False

    @property
    def better(self) -> Service:
        return "conventional" if self.conventional_cost_per_h < self.flexible_cost_per_h else "flexible"


def threshold_table(least_cost: Callable[[float, Service], float], low: float, high: float, steps: int) -> pd.DataFrame:
    """The table of `ServiceType.threshold`. `least_cost` is the optimum, for a value of the input and a service."""
    if not (low < high and 1 <= steps <= MAX_STEPS):
        raise ServiceError(f"A threshold is sought from a lower value to a higher one, in 1 to {MAX_STEPS} steps.")

    def point_at(value: float) -> _Point:
        return _Point(value, least_cost(value, "conventional"), least_cost(value, "flexible"))

    scan = [point_at(value) for value in np.linspace(low, high, steps + 1).tolist()]
    by_value = {point.value: point for point in scan}
    for before, after in pairwise(scan):
        if before.better == after.better:
            continue
        for _ in range(_BISECTIONS):
            middle = point_at((before.value + after.value) / 2)
            if middle.better == before.better:
                before = middle
            else:
                after = middle
        by_value[after.value] = after._replace(flips=True)

    points = sorted(by_value.values())
    return pd.DataFrame(points).set_index("value").assign(better=[point.better for point in points])
