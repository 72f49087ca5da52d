"""The keys that the terminal and the rail line share: their tables, observed lateness and the simulation."""

from typing import Any

import numpy as np

from modeshift.errors import StudyError, located, warn
from modeshift.formats.columns import Columns
from modeshift.report.services.transfers import Simulation
from modeshift.study.keys import FileKeys, Keys, Text, key
from modeshift.study.loading import Study
from modeshift.study.services.base import ServiceKeys
from modeshift.study.services.rows import NamedTableKeys, Rows, new_rows_key, without_removed
from supply import NormalLateness, SkewedLateness
from supply.transfers.lateness import Lateness
from supply.transfers.simulation import DEFAULT_VEHICLES
from survey_data.expressions import Expression
from survey_data.survey import kept_rows

VALUES_FROM_DEMAND = ("wait_value_per_h", "ride_value_per_h")  # keys that a demand model can give instead

_SKEWED_SHAPES = {"lognormal": SkewedLateness.lognormal, "gamma": SkewedLateness.gamma}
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

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        given = super().shorthand(given)
        return {name: value for name, value in given.items() if not (name == "simulation" and value is False)}

    @property
    def simulation_options(self) -> Simulation | None:
        """The simulation for the view to run, if one is asked for."""
        return Simulation(self.simulation.vehicles, self.simulation.hold_min) if self.simulation else None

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
