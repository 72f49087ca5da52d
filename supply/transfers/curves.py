"""Cost on either side of a design, for seeing how flat the optimum is."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from supply.transfers.timetable import Timetable


def cost_curves(design: Timetable, cost: Callable[[Timetable], float]) -> dict[str, pd.DataFrame]:
    """The cost as all headways are stretched together and, if there is slack, as all slacks are."""

    def stretched(key: str, factor: float) -> Timetable:
        keys = [key, "offset_min"] if key == "headway_min" else [key]
        routes = {n: replace(s, **{k: factor * getattr(s, k) for k in keys}) for n, s in design.routes.items()}
        cycle = design.cycle_min and design.cycle_min * (factor if key == "headway_min" else 1)
        return Timetable(routes, cycle)

    def curve(key: str, name: str, factors: list[float]) -> pd.DataFrame:
        return pd.DataFrame({"cost_per_h": [cost(stretched(key, f)) for f in factors]}, pd.Index(factors, name=name))

    curves = {"cost_by_headway": curve("headway_min", "headway_factor", (np.arange(5, 21) / 10).tolist())}
    if any(schedule.slack_min for schedule in design.routes.values()):
        curves["cost_by_slack"] = curve("slack_min", "slack_factor", (np.arange(17) / 8).tolist())
    return curves
