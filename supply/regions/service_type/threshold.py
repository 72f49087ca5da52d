"""Where the better kind of service flips."""

import math
from dataclasses import fields, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from supply.errors import InfeasibleError, ServiceError, check_known
from supply.regions.region import SERVICES
from supply.regions.service_type.problem import ServiceType

_DIMENSIONS = ("line_haul_km", "length_km", "width_km", "arrival_sd_min")


def inputs(problem: ServiceType) -> list[str]:
    return ["demand", *_DIMENSIONS, *(field.name for field in fields(problem) if field.type in (float, float | None))]


def threshold(
    problem: ServiceType, name: str, span: tuple[float, float], region: str | None, steps: int
) -> pd.DataFrame:
    check_known(name, inputs(problem), "an input that can be varied")
    check_known(region or problem.places[0], problem.names, "a region")
    if not (span[0] < span[1] and 1 <= steps <= 200):
        raise ServiceError("A threshold is sought from a lower value to a higher one, in 1 to 200 steps.")

    def cost(value: float, service: str) -> float:
        own: dict[str, Any] = {"service": service} | ({name: value} if name in _DIMENSIONS else {})
        changes: dict[str, Any] = {
            "regions": [replace(r, **own) if region in (None, r.name) else r for r in problem.regions]
        }
        if name == "demand":
            changes["trips"] = {market: value * count for market, count in problem.trips.items()}
        elif name not in _DIMENSIONS:
            changes[name] = value
        try:
            return replace(problem, **changes).optimize().objective
        except InfeasibleError:
            return math.inf

    def row(value: float) -> tuple[float, float, float]:
        return value, cost(value, SERVICES[0]), cost(value, SERVICES[1])

    rows = [(*row(value), False) for value in np.linspace(*span, steps + 1).tolist()]
    for (low, *before, _), (high, *after, _) in list(pairwise(rows)):
        if (before[0] < before[1]) != (after[0] < after[1]):
            for _ in range(6):
                middle = row((low + high) / 2)
                low, high = (
                    (middle[0], high) if (middle[1] < middle[2]) == (before[0] < before[1]) else (low, middle[0])
                )
            rows.append((*row(high), True))
    columns = ["value", "conventional_cost_per_h", "flexible_cost_per_h", "flips"]
    table = pd.DataFrame(sorted(rows), columns=columns).drop_duplicates("value", keep="last").set_index("value")
    return table.assign(better=np.where(table[columns[1]] < table[columns[2]], *SERVICES))
