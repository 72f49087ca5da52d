"""kind = "timed-transfer": routes that meet at one terminal."""

import math
from typing import Any

import numpy as np

from modeshift.clock import minutes_of
from modeshift.errors import StudyError, warn
from modeshift.formats import units
from modeshift.formats.columns import Columns
from modeshift.report.services.terminal import TerminalView
from modeshift.report.wording import joined
from modeshift.study.declared import with_parameters_of
from modeshift.study.keys import Texts, key
from modeshift.study.loading import Study
from modeshift.study.services.transfers import VALUES_FROM_DEMAND, TransferKeys, todays_schedules
from supply import Route, TimedTransfer
from supply.arrays import Floats
from supply.parameters import declarations
from survey_data.cells import label_key, name_key

# Columns of the routes that a key of the same name can give for all of them.
_ROUTE_DEFAULTS = ("vehicle_cost_per_h", "capacity", "layover_min", "min_headway_min", "max_headway_min")
_SCHEDULE_COLUMNS = ("headway_min", "slack_min", "offset_min")
_ROUNDING_MARGIN = 1.02  # rounded transfers may add up to a little more than a route's riders


@with_parameters_of(Route, optional=["vehicle_cost_per_h"], leave_out=declarations(Route).keys() - _ROUTE_DEFAULTS)
class _RouteDefaultKeys(TransferKeys):
    """Adds the keys that stand in for columns of the routes."""


@with_parameters_of(TimedTransfer, optional=VALUES_FROM_DEMAND)
class TimedTransferKeys(_RouteDefaultKeys):
    """Routes that meet at one terminal. A key that is also a column of `routes` is for routes that do not give it."""

    break_even: bool = key(False, "Find the demand at which coordination stops paying.")
    import_warnings: Texts = key([], "What `modeshift gtfs` warned of. Each run repeats them in its report.")

    def problem(self, study: Study) -> TimedTransfer:
        for message in self.import_warnings:
            warn(f"From the import: {message}")
        settings = self.arguments(study)
        table = self.columns(study, "routes")
        routes = self._routes(study, table)
        transfers = self.flows(study, "transfers", table, "a route")
        terminal = TimedTransfer(routes, transfers, **settings)
        _warn_of_excess_transfers(terminal)
        self._warn_of_edits_to_today(terminal)
        return terminal

    def view(self, study: Study) -> TerminalView:
        return TerminalView(
            simulation=self.simulation_options,
            departures_from_min=minutes_of(self.departures_from),
            departures_to_min=minutes_of(self.departures_to),
            break_even=self.break_even,
        )

    def _warn_of_edits_to_today(self, terminal: TimedTransfer) -> None:
        if terminal.method == "today":
            return
        searched = {label_key(route.name) for route in terminal.routes if not route.held}
        for name, cells in self.routes.rows.items():
            edits = [column for column in cells if units.sibling_among(name_key(column), _SCHEDULE_COLUMNS)]
            if edits and label_key(name) in searched:
                warn(
                    f"`routes.{name}.{edits[0]}` only says what runs today, and the search may choose otherwise. To "
                    f'run it, add `routes.{name}.held = true` or `method = "today"`.'
                )

    def _routes(self, study: Study, table: Columns) -> list[Route]:
        names = table.names("route")
        columns = _trip_columns(table)
        columns["lateness"] = self.lateness(study, table, names)
        columns["today"] = todays_schedules(table)
        columns["interlined_min"] = table.numbers("interlined_min", blank=0.0).tolist()
        columns["pulse"] = table.flags("pulse")
        columns["held"] = [bool(flag) for flag in table.flags("held")]
        columns |= table.riders(["riders_per_h"], "[markets]" if study.has("markets") else None)

        defaults = self.given(*_ROUTE_DEFAULTS)
        if "vehicle_cost_per_h" not in defaults:
            table.numbers("vehicle_cost_per_h", positive=True)  # refuses a missing column, or a blank in it
        for name in _ROUTE_DEFAULTS:
            cells = table.optional(name, positive=name != "layover_min")
            self.warn_if_unused(name, table, cells)
            columns[name] = [defaults.get(name) if cell is None else cell for cell in cells]
        return table.build(Route, names, **columns)


def _trip_columns(table: Columns) -> dict[str, list[Any]]:
    """Each route's round trip, and its riders' time and distance aboard, from times or from length and speed."""
    if table.find("round_trip_min"):
        length_km = table.numbers("length_km", positive=True, blank=np.nan)
        round_trip_min = _round_trips(table, length_km)
    else:
        length_km = table.numbers("length_km", positive=True)
        round_trip_min = 2 * 60 * length_km / table.numbers("speed_kmh", positive=True)
    trip_km = table.numbers("trip_length_km", blank=np.nan)
    stated_ride_min = table.numbers("ride_min", blank=np.nan)
    lacks_length = ~np.isnan(trip_km) & np.isnan(length_km) & np.isnan(stated_ride_min)
    if lacks_length.any():
        raise table.table.error(lacks_length, "a trip's length needs the route's length too. Give that, or `ride_min`")

    share_ridden = np.nan_to_num(trip_km / length_km, nan=1.0)  # by default, the whole route
    ride_min = np.where(np.isnan(stated_ride_min), round_trip_min / 2 * share_ridden, stated_ride_min)
    ride_km = np.where(np.isnan(trip_km), length_km, trip_km)
    return {
        "round_trip_min": round_trip_min.tolist(),
        "ride_min": ride_min.tolist(),
        "length_km": [None if math.isnan(km) else km for km in length_km.tolist()],
        "ride_km": [None if math.isnan(km) else km for km in ride_km.tolist()],
    }


def _round_trips(table: Columns, length_km: Floats) -> Floats:
    """The column of round trips, in which a blank is worked out from the row's length and speed."""
    minutes = table.numbers("round_trip_min", positive=True, blank=np.nan)
    blank = np.isnan(minutes)
    speed = table.find("speed_kmh")  # where it is not needed, it is no mistake to warn of
    if not blank.any():
        if speed and speed in table.edits:
            raise StudyError(f"{table.edits[speed]} would change nothing, as the round trip is given. Edit that.")
        return minutes
    minutes[blank] = (2 * 60 * length_km / table.numbers("speed_kmh", positive=True, blank=np.nan))[blank]
    if np.isnan(minutes).any():
        raise table.table.error(np.isnan(minutes), "column 'round_trip_min' is blank. Give it, or a length and a speed")
    return minutes


def _warn_of_excess_transfers(terminal: TimedTransfer) -> None:
    excess = terminal.model.flows.sum(axis=1) > _ROUNDING_MARGIN * terminal.model.riders_per_h
    if excess.any():
        names = joined([repr(terminal.names[route]) for route in np.flatnonzero(excess)])
        warn(f"More riders transfer from {names} than ride it. A route's riders include those who go on to transfer.")
