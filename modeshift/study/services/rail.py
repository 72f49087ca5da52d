"""kind = "rail-feeder": a rail line with feeder buses."""

from modeshift.clock import minutes_of
from modeshift.errors import warn
from modeshift.formats import units
from modeshift.formats.columns import Columns
from modeshift.report.services.rail import RailView
from modeshift.study.declared import with_parameters_of
from modeshift.study.keys import key
from modeshift.study.loading import Study
from modeshift.study.services.rows import NamedTableKeys, Rows, new_rows_key, say_removed, without_removed
from modeshift.study.services.transfers import VALUES_FROM_DEMAND, TransferKeys, todays_schedules
from supply import Feeder, RailFeeder, Station
from supply.parameters import declarations
from supply.rail.closing import without_stations
from supply.rail.model import RailLine
from supply.rail.parts import DIRECTIONS
from survey_data.cells import name_key

_STATION_FLOWS = ("on_1_per_h", "on_2_per_h", "off_1_per_h", "off_2_per_h")
_FEEDER_FLOWS = ("to_train_1_per_h", "to_train_2_per_h", "from_train_1_per_h", "from_train_2_per_h")
_SCHEDULE_COLUMNS = ("headway_min", "slack_min")
_COUNTING_ERROR = 0.02  # the share by which boardings and alightings may differ without a warning
_IMPLAUSIBLE_RUN_MIN = 24 * 60  # a longer run probably has its positions in metres


@with_parameters_of(Feeder, leave_out=declarations(Feeder).keys() - {"layover_min"})
class _FeederDefaultKeys(TransferKeys):
    """Adds the key that stands in for a column of the routes."""


@with_parameters_of(RailFeeder, optional=VALUES_FROM_DEMAND)
class RailKeys(_FeederDefaultKeys):
    """A rail line with feeder buses. `layover_min` is for the routes that do not give their own."""

    stations: NamedTableKeys = key(..., "The table of stations.")
    new_stations: Rows = new_rows_key("stations")

    def problem(self, study: Study) -> RailFeeder:
        settings = self.arguments(study)
        station_table = self.with_removed_rows(study, "stations")
        route_table = without_removed(study, self.columns(study, "routes"), station_table, "station")
        stations = self._stations(study, station_table)
        feeders = self._feeders(study, route_table, [station.name for station in stations])
        if station_table.removed:
            stations, feeders = without_stations(stations, feeders, station_table.removed)
            if not study.has("markets"):
                say_removed(study, station_table, "the other ends of its trips from the counts, in proportion")
        transfers = self.flows(study, "transfers", route_table, "a route")
        problem = RailFeeder(stations, feeders, transfers, **settings)
        self._warn_of_unused_today(problem)
        _warn_of_likely_slips(problem.model)
        return problem

    def view(self, study: Study) -> RailView:
        return RailView(self.simulation_options, minutes_of(self.departures_from), minutes_of(self.departures_to))

    def _warn_of_unused_today(self, problem: RailFeeder) -> None:
        if problem.method == "today":
            return
        if problem.train_headway_min is None and any(route.today for route in problem.routes):
            warn("The routes' headways of today are not used, as the train's is not known. Give `train_headway_min`.")
        for name, cells in self.routes.rows.items():
            if edits := [column for column in cells if units.sibling_among(name_key(column), _SCHEDULE_COLUMNS)]:
                warn(
                    f"`routes.{name}.{edits[0]}` only says what runs today, and the search may choose otherwise. To "
                    'run it, add `method = "today"`.'
                )

    def _stations(self, study: Study, table: Columns) -> list[Station]:
        names = table.names("station")
        positions = table.numbers("position_km", signed=True).tolist()
        riders = table.riders(_STATION_FLOWS, _other_source_of_riders(study))
        return table.build(Station, names, positions, meets_train=table.optional("meets_train"), **riders)

    def _feeders(self, study: Study, table: Columns, station_names: list[str]) -> list[Feeder]:
        names = table.names("route")
        layovers, default_layover = table.optional("layover_min"), self.given("layover_min")["layover_min"]
        self.warn_if_unused("layover_min", table, layovers)
        return table.build(
            Feeder,
            names,
            table.among("station", station_names, "a station"),
            length_km=table.numbers("length_km", positive=True).tolist(),
            lateness=self.lateness(study, table, names),
            layover_min=[default_layover if layover is None else layover for layover in layovers],
            today=todays_schedules(table),
            **table.riders(_FEEDER_FLOWS, _other_source_of_riders(study)),
        )


def _other_source_of_riders(study: Study) -> str | None:
    return "[markets]" if study.has("markets") else None


def _warn_of_likely_slips(line: RailLine) -> None:
    for direction, on, off in zip(DIRECTIONS, line.boardings.sum(axis=1), line.alightings.sum(axis=1), strict=True):
        if abs(on - off) > _COUNTING_ERROR * on:
            warn(
                f"In direction {direction}, {on:g} riders an hour board the train but {off:g} leave it. Check the "
                "counts."
            )
    if line.run_min[-1] > _IMPLAUSIBLE_RUN_MIN:
        warn(f"A train takes {line.run_min[-1] / 60:,.0f} hours one way. Check the unit of the stations' positions.")
