"""The keys that the terminal and the rail line share: their tables, today's service, lateness and simulation."""

from typing import Any

import numpy as np

from modeshift.clock import minutes_of
from modeshift.errors import StudyError, located, warn
from modeshift.formats.columns import Columns
from modeshift.report.services.transfers import Simulation
from modeshift.study.keys import FileKeys, Keys, Text, key
from modeshift.study.loading import Study
from modeshift.study.services.base import ServiceKeys
from modeshift.study.services.rows import NamedTableKeys, Rows, new_rows_key, without_removed
from supply import CLOCK_FACE, NormalLateness, Schedule, SkewedLateness
from supply.transfers.lateness import Lateness
from supply.transfers.simulation import DEFAULT_VEHICLES
from survey_data.expressions import Expression
from survey_data.survey import kept_rows

VALUES_FROM_DEMAND = ("wait_value_per_h", "ride_value_per_h")  # keys that a demand model can give instead

_SKEWED_SHAPES = {"lognormal": SkewedLateness.lognormal, "gamma": SkewedLateness.gamma}
_MINUTES_IN_A_DAY = 24 * 60
_IMPLAUSIBLE_SD_MIN = 30  # a wider spread was probably given in seconds


class DelayKeys(FileKeys):
    """Observed lateness, with a row for each arrival."""

    delay: Text | None = key(
        None, "The lateness in minutes, as a column or an expression; by default the column `delay_min` or `delay_s`."
    )
    route: str | None = key(None, "The column of routes; by default `route`. With none, all routes share the delays.")
    keep: Text | None = key(None, "An expression; only rows where it is true are used.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return FileKeys.shorthand(given)


class SimulationKeys(Keys):
    """An event simulation of the design. `simulation = true` takes the defaults."""

    vehicles: int = key(DEFAULT_VEHICLES, "The number of vehicles to simulate on the least frequent route.")
    hold_min: float = key(0.0, "The longest that a vehicle waits for a late feeder.", ge=0)

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return {} if given is True else given


class TransferKeys(ServiceKeys):
    """Keys of both kinds of timed transfer."""

    routes: NamedTableKeys = key(..., "The table of routes.")
    new_routes: Rows = new_rows_key("routes")
    transfers: FileKeys | None = key(
        None, "The table of transfers between routes, with `origin`, `destination` and `riders_per_h`."
    )
    delays: DelayKeys | None = key(None, "A table of observed lateness, which replaces that of the routes it covers.")
    simulation: SimulationKeys | None = key(None, "Simulate the design's transfers, as well as costing them.")
    clock_face: bool = key(False, "Allow only headways of 5, 6, 7.5, 10, 12, 15, 20, 30, 60 and 120 minutes.")
    departures_from: str = key("07:00", "The time of a pulse, at which the table of departures starts.")
    departures_to: str = key("10:00", "The time at which the table of departures ends.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        given = super().shorthand(given)
        return {name: value for name, value in given.items() if not (name == "simulation" and value is False)}

    @property
    def simulation_options(self) -> Simulation | None:
        """The simulation for the view to run, if one is asked for."""
        return Simulation(self.simulation.vehicles, self.simulation.hold_min) if self.simulation else None

    def arguments(self, study: Study) -> dict[str, Any]:
        """The problem's settings and values of time, once the keys that bear on each other are checked."""
        settings = self.settings()
        if self.clock_face:
            if settings["headways_min"]:
                raise StudyError("`clock_face` and `headways_min` both list the headways. Keep one.")
            settings["headways_min"] = CLOCK_FACE
        if not 0 < minutes_of(self.departures_to) - minutes_of(self.departures_from) <= _MINUTES_IN_A_DAY:
            raise StudyError("`departures_to` must be after `departures_from`, by at most a day.")
        return settings | self.time_values(study)

    def lateness(self, study: Study, routes: Columns, names: list[str]) -> list[Lateness]:
        """Each route's lateness: that observed in `delays` if there is any, or else that which its row states."""
        column = routes.find("arrival_sd_min")
        is_in_file = column is not None and column not in routes.added
        spreads = routes.numbers("arrival_sd_min", blank=None if is_in_file else 0.0).tolist()
        means = routes.numbers("arrival_mean_min", signed=True, blank=0.0).tolist()
        shapes = routes.keywords("lateness", ["normal", *_SKEWED_SHAPES], "normal")
        earliest = routes.optional("arrival_earliest_min", signed=True)
        observed = observed_lateness(study, self.delays, self, names, routes) if self.delays else {}
        by_route = []
        for row, name in enumerate(names):
            with located(routes.table.place(row)):
                by_route.append(observed.get(name) or _stated(shapes[row], means[row], spreads[row], earliest[row]))
        widest = max((lateness.sd_min for lateness in by_route), default=0.0)
        if widest > _IMPLAUSIBLE_SD_MIN:
            warn(f"Arrivals spread by as much as {widest:.0f} minutes. Check that they are not given in seconds.")
        return by_route


def todays_schedules(table: Columns) -> list[Schedule | None]:
    """Each route's present service, where its row gives a headway."""
    headways = table.optional("headway_min", positive=True)
    slacks = table.optional("slack_min")
    offsets = table.optional("offset_min")
    timed = table.flags("timed")
    schedules = []
    for row, headway in enumerate(headways):
        with located(table.table.place(row)):
            schedules.append(None if headway is None else _schedule(headway, slacks[row], offsets[row], timed[row]))
    return schedules


def _schedule(headway: float, slack: float | None, offset: float | None, timed: bool | None) -> Schedule:
    """A headway alone is an untimed route. With a slack or an offset it is timed, unless `timed` says not."""
    if timed is None:
        timed = slack is not None or offset is not None
    return Schedule(headway, slack or 0.0, timed, offset or 0.0)


def observed_lateness(
    study: Study, keys: DelayKeys, defaults: ServiceKeys, names: list[str], routes: Columns | None = None
) -> dict[str, Lateness]:
    """By name, the lateness of each route that the delays cover. Those of routes removed from `routes` are left out."""
    table = kept_rows(study.table(keys, "delays", defaults), keys.keep)
    if routes and (keys.route or table.has("route")):
        table = without_removed(study, Columns(table, study.day_h), routes, keys.route or "route").table
    if keys.delay is None:
        delays = Columns(table, study.day_h).numbers("delay_min", signed=True)
    else:
        delays = Expression.or_column(keys.delay, "`delay`", table).evaluate(table)
    Columns(table, study.day_h, "delays").finish(others_expected=True)
    if keys.route is None and not table.has("route"):
        with located(table.source):
            return dict.fromkeys(names, SkewedLateness.observed(delays))

    route_of_row = table.lookup(keys.route or "route", names, "a route (`keep` can leave such rows out)")
    observed: dict[str, Lateness] = {}
    for route in np.unique(route_of_row):
        with located(f"{table.source}, route {names[route]!r}"):
            observed[names[route]] = SkewedLateness.observed(delays[route_of_row == route])
    return observed


def _stated(shape: str, mean_min: float, sd_min: float, earliest_min: float | None) -> Lateness:
    if shape == "normal":
        return NormalLateness(sd_min, mean_min)
    if earliest_min is None:
        raise StudyError(f"{shape} lateness needs `arrival_earliest_min`, where it begins. Add the column.")
    return _SKEWED_SHAPES[shape](mean_min, sd_min, earliest_min)
