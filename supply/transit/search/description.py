"""A design as tables for a scheduler: its routes beside today's, its blocks, and its hubs."""

import numpy as np
import pandas as pd

from supply.transit.blocks import block_numbers, own_successors
from supply.transit.model import NetworkModel
from supply.transit.search.schedule import Schedule, Scheduler
from supply.transit.search.space import AS_TODAY, Design, Route, RoutePlan, Space
from supply.transit.timetable import NetworkTimetable


def change_in_words(route: Route, plan: RoutePlan) -> str:
    if plan == route.as_today:
        return "none"
    is_retimed = plan.headway in (AS_TODAY, round(route.todays_headway))
    words = "retimed" if is_retimed else f"every {plan.headway} min, from {route.todays_headway:.3g}"
    return f"{words}, with slack" if any(map(any, plan.slacks)) else words


def _slack_in_words(space: Space, route: Route, plan: RoutePlan) -> str:
    added = (
        f"{minutes} min at {space.hubs[hub].name}"
        for line, slacks in zip(route.lines, plan.slacks, strict=True)
        for hub, minutes in zip(line.through_hubs, slacks, strict=True)
        if minutes
    )
    return "; ".join(added)


def route_table(scheduler: Scheduler, design: Design) -> pd.DataFrame:
    """By route that runs in the window. `added_vehicles` counts a change wherever in the day it falls."""
    space = scheduler.space
    before, after = (_by_route(space, scheduler.schedule(each)) for each in (space.as_today, design))
    table = pd.DataFrame(
        {
            "change": "held",
            "today_headway_min": np.nan,
            "headway_min": np.nan,
            "added_slack": "",
            "today_trips": before["trips"],
            "trips": after["trips"],
            "today_vehicles": before["in_window"],
            "vehicles": after["in_window"],
            "added_vehicles": after["all_day"] - before["all_day"],
        }
    ).set_axis(pd.Index(space.today.routes["name"], name="route"))
    for route, plan in zip(space.routes, design, strict=True):
        chosen = change_in_words(route, plan), route.todays_headway, route.period(plan)
        table.loc[route.name, table.columns[:4]] = (*chosen, _slack_in_words(space, route, plan))
    return table[(table["today_trips"] > 0) | (table["added_vehicles"] != 0)]


def _by_route(space: Space, schedule: Schedule) -> pd.DataFrame:
    duties, window = schedule.duties, space.window
    by_trip = {
        "trips": window.holds(duties.starts_s).astype(int),
        "in_window": duties.mean_vehicles(window),
        "all_day": (duties.ends_s - duties.starts_s) / window.length_s,
    }
    sums = pd.DataFrame(by_trip).groupby(space.today.route_of_trip[schedule.copied]).sum()
    return sums.reindex(range(len(space.today.routes)), fill_value=0)


def block_table(model: NetworkModel, timetable: NetworkTimetable) -> pd.DataFrame:
    """Each block's trips that run in the window, in order. Times are minutes after midnight."""
    successors, starts_s, ends_s = own_successors(timetable, model.blocking), timetable.starts_s, timetable.ends_s
    stops = timetable.stops["name"].to_numpy()[timetable.calls["stop"]]
    table = pd.DataFrame(
        {
            "block": timetable.trips["block"].astype(int) if timetable.searched else block_numbers(successors) + 1,
            "trip": timetable.trips["trip_id"],
            "route": timetable.routes["name"].to_numpy()[timetable.route_of_trip],
            "origin": stops[timetable.first_calls],
            "starts_min": starts_s / 60,
            "destination": stops[timetable.last_calls],
            "ends_min": ends_s / 60,
            "layover_min": np.where(successors < 0, np.nan, starts_s[successors] - ends_s) / 60,
        }
    )
    is_shown = model.routing.window.overlap_s(starts_s, ends_s) > 0
    return table[is_shown].sort_values(["block", "starts_min"]).set_index(["block", "trip"])


def hub_table(scheduler: Scheduler, design: Design) -> pd.DataFrame:
    space = scheduler.space
    before, after = (scheduler.bays_needed(scheduler.schedule(each)) for each in (space.as_today, design))
    bays = [hub.bays if np.isfinite(hub.bays) else np.nan for hub in space.hubs]
    columns = {"today_bays_needed": before, "bays_needed": after, "bays": bays}
    return pd.DataFrame(columns, pd.Index([hub.name for hub in space.hubs], name="hub"))
