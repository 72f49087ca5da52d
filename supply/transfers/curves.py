"""Cost on either side of a design, for seeing how flat the optimum is."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from supply.transfers.timetable import Timetable

_HEADWAY_FACTORS = (np.arange(5, 21) / 10).tolist()  # from a half to double
_SLACK_FACTORS = (np.arange(17) / 8).tolist()  # from none to double


def cost_curves(design: Timetable, cost_of: Callable[[Timetable], float]) -> dict[str, pd.DataFrame]:
    """Cost a design as all its headways are scaled together and, if it has slack, as all its slacks are.

    Args:
        design: The design at a factor of 1.
        cost_of: Gives the cost of a timetable, in money an hour.

    Returns:
        By what is scaled, "headway" or "slack": a table of `cost_per_h`, indexed by the factor.
    """
    costs = [cost_of(_with_scaled_headways(design, factor)) for factor in _HEADWAY_FACTORS]
    curves = {"headway": pd.DataFrame({"cost_per_h": costs}, pd.Index(_HEADWAY_FACTORS, name="headway_factor"))}
    if any(schedule.slack_min for schedule in design.routes.values()):
        costs = [cost_of(_with_scaled_slacks(design, factor)) for factor in _SLACK_FACTORS]
        curves["slack"] = pd.DataFrame({"cost_per_h": costs}, pd.Index(_SLACK_FACTORS, name="slack_factor"))
    return curves


def _with_scaled_headways(design: Timetable, factor: float) -> Timetable:
    routes = {
        name: replace(schedule, headway_min=factor * schedule.headway_min, offset_min=factor * schedule.offset_min)
        for name, schedule in design.routes.items()
    }
    return Timetable(routes, design.cycle_min * factor if design.cycle_min else None)


def _with_scaled_slacks(design: Timetable, factor: float) -> Timetable:
    routes = {
        name: replace(schedule, slack_min=factor * schedule.slack_min) for name, schedule in design.routes.items()
    }
    return Timetable(routes, design.cycle_min)
