"""The vehicles that a design of the terminal takes: those that its cost counts, and those of its timetable.

A redesign gives each route its own vehicles and at least the terminal's least layover. Today's service has the routes'
own layovers, and its vehicles pass between routes.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from supply.arrays import Floats
from supply.terminal.model import Terminal
from supply.transfers.departures import departure_table, sustained_vehicles, with_whole_slacks
from supply.transfers.hub import LIMIT_TOLERANCE
from supply.transfers.pulse import Pulse
from supply.transfers.timetable import Schedule, Timetable

MINUTES_PER_DAY = 24 * 60


def round_trips_min(terminal: Terminal, design: Timetable) -> Floats:
    """Each route's running time and layover under a design."""
    return terminal.todays_round_trip_min if terminal.is_today(design) else terminal.round_trip_min


def costed_vehicles(terminal: Terminal, design: Timetable, pulse: Pulse) -> Floats:
    """Each route's vehicles. Where today's routes share whole vehicles, each has a part in proportion to its use."""
    mean = (_away_min(terminal, design) + pulse.slack) / pulse.headway
    if not terminal.whole_vehicles:
        return mean
    own = np.ceil(mean - LIMIT_TOLERANCE) + 0.0  # adding 0 turns -0 into 0
    if not (terminal.is_today(design) and pulse.offset.any()):  # routes that all leave together cannot share
        return own
    shared = peak_vehicles(terminal, design, 0, MINUTES_PER_DAY)
    return mean * shared / mean.sum() if shared < own.sum() else own


def departures(terminal: Terminal, design: Timetable, start_min: float, end_min: float) -> pd.DataFrame:
    """The table of `TimedTransfer.departures`."""
    return departure_table(*_as_run(terminal, design), start_min, end_min)


def peak_vehicles(terminal: Terminal, design: Timetable, start_min: float, end_min: float) -> int:
    """The whole vehicles that those departures take, with the ones that are away at their start."""
    return sustained_vehicles(*_as_run(terminal, design), start_min, end_min)


def as_printed(terminal: Terminal, design: Timetable) -> Timetable:
    """The design with the slacks of its table of departures."""
    return replace(design, routes=with_whole_slacks(*_as_run(terminal, design)))


def _away_min(terminal: Terminal, design: Timetable) -> Floats:
    """The time that a departure takes of a vehicle, besides its slack. Interlining gives some of today's slack back."""
    if not terminal.is_today(design):
        return terminal.round_trip_min
    interlined_min = [min(route.interlined_min, design.routes[route.name].slack_min) for route in terminal.routes]
    return terminal.todays_round_trip_min - np.array(interlined_min)


def _as_run(terminal: Terminal, design: Timetable) -> tuple[dict[str, Schedule], dict[str, float]]:
    """The schedules and round trips to block. A search has no offsets, so a held route gets its own back."""
    terminal.pulse(design)  # refuses a design for other routes
    schedules = {name: design.routes[name] for name in terminal.names}
    for route in terminal.routes:
        schedule = schedules[route.name]
        if route.held and route.today and not schedule.timed and not schedule.offset_min:
            schedules[route.name] = replace(schedule, offset_min=route.today.offset_min)
    return schedules, dict(zip(terminal.names, _away_min(terminal, design).tolist(), strict=True))
