"""kind = "transit-network": a whole network, from its GTFS feed."""

import datetime
import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator

from modeshift.clock import MINUTES_PER_DAY, clock, minutes_of
from modeshift.errors import StudyError, located, warn
from modeshift.formats import units
from modeshift.formats.boardings import read_boardings, read_gtfs_ride
from modeshift.formats.columns import Columns
from modeshift.formats.gtfs.files import is_feed
from modeshift.formats.gtfs.reader import read_gtfs
from modeshift.formats.gtfs.service import Window
from modeshift.formats.zones import GEOJSON_ENDINGS, geojson_zones, grid_zones, read_zones
from modeshift.report.services.transit import TransitView
from modeshift.study.declared import DeclaredKeys, meaning_of, with_parameters_of
from modeshift.study.keys import FileKeys, Text, Texts, key
from modeshift.study.loading import Study
from modeshift.study.overrides import ROWS
from modeshift.study.services.base import ServiceKeys
from modeshift.study.services.transfers import DelayKeys, observed_lateness
from supply import NetworkTimetable, NewRoute, NormalLateness, RouteEdit, TransitNetwork
from supply.protocol import TimeValues
from supply.transfers.lateness import Lateness
from supply.transit.model import zones_of
from supply.transit.routing import Zones
from survey_data import define, read_table
from survey_data.cells import name_key
from survey_data.errors import suggestion


def _as_paths(value: object) -> object:
    paths = value if isinstance(value, list | tuple) else [value]
    return [os.fspath(path) if isinstance(path, os.PathLike) else path for path in paths]


def _as_time(value: object) -> object:
    """TOML has dates and times of its own, written without quotes."""
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value


TimeText = Annotated[str, BeforeValidator(_as_time)]


class ZoneKeys(FileKeys):
    """A table with `zone`, `lat`, `lon` and any other columns, such as `population` and `jobs`; or a GeoJSON file."""

    columns: dict[Literal["zone", "lat", "lon", "population", "jobs"], str] = key(
        {}, 'The file\'s own names for those columns, as in `{ zone = "GEOID" }`.'
    )

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return FileKeys.shorthand(given)


class BoardingKeys(FileKeys):
    """Counted boardings: a table with `boardings_per_h` and `route`, `stop` or both; or a GTFS-ride feed."""

    columns: dict[str, str] = key({}, 'The file\'s own names for those columns, as in `{ stop = "StopID" }`.')
    define: dict[str, Text] = key({}, 'New columns, as expressions, such as `{ boardings_per_h = "daily * 0.08" }`.')

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return FileKeys.shorthand(given)


@with_parameters_of(RouteEdit)
class RouteKeys(DeclaredKeys):
    """Changes to one route of a network, which is named by its short name or its id."""

    arrival_sd_min: float | None = key(None, "Its own standard deviation of arrivals. (minutes)", ge=0, le=20)
    capacity: float | None = key(None, "Riders that one of its vehicles holds.", gt=0)


@with_parameters_of(NewRoute)
class NewRouteKeys(DeclaredKeys):
    """A route that is added to a network."""

    stops: list[Any] = key(..., meaning_of(NewRoute, "stops"))


@with_parameters_of(TransitNetwork, optional=["ride_value_per_h"])
class TransitKeys(ServiceKeys):
    """A whole network, as its GTFS feed has it."""

    feed: Annotated[list[str], BeforeValidator(_as_paths)] = key(..., "A GTFS zip or folder, or a list of them.")
    date: TimeText = key(..., "The service day, like 2026-07-15.")
    start: TimeText = key("07:00", meaning_of(TransitNetwork, "start"))
    end: TimeText = key("10:00", meaning_of(TransitNetwork, "end"))
    only_agencies: Texts = key([], "Keep only the routes of these agencies, by id or name.")
    only_modes: Texts = key([], "Keep only the routes of these modes, such as `bus` and `rail`.")
    only_routes: Texts = key([], "Keep only these routes, by name or id.")
    zones: ZoneKeys | None = key(None, "The zones. Without them, a grid around the stops is assumed.")
    grid_km: float = key(1.0, "The side of that grid's squares. (kilometres)", ge=0.1)
    zones_by: str | None = key(None, "A column of the zones, such as low income, by which their results are summed.")
    trips: FileKeys | None = key(None, "Without [markets], a table of `origin`, `destination` and `riders_per_h`.")
    fare: float | Literal["feed"] = key(0.0, meaning_of(TransitNetwork, "fare"))
    routes: dict[Text, RouteKeys] = key({}, "By a route's short name or id, changes to it.")
    new_routes: dict[Text, NewRouteKeys] = key({}, meaning_of(TransitNetwork, "new_routes"))
    hubs: Texts = key([], meaning_of(TransitNetwork, "hubs"))
    bays: dict[Text, int] = key({}, meaning_of(TransitNetwork, "bays"))
    max_subsidy_per_h: float | Literal["today"] | None = key(None, meaning_of(TransitNetwork, "max_subsidy_per_h"))
    max_peak_vehicles: int | Literal["today"] | None = key(None, meaning_of(TransitNetwork, "max_peak_vehicles"))
    boardings: BoardingKeys | None = key(None, "Counts, to which the riders of [markets] are fitted and compared.")
    skims_omx: bool = key(False, "Whether to write the skims as skims.omx too. It needs the extra `omx`.")
    delays: DelayKeys | None = key(None, "Observed lateness, in place of `arrival_sd_min`.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        """Edits by a policy or by --set come under `rows`, and are merged with the base's."""
        routes = given.get("routes")
        if isinstance(routes, Mapping) and isinstance(routes.get(ROWS), Mapping):
            merged = {name: keys for name, keys in routes.items() if name != ROWS}
            for name, keys in routes[ROWS].items():
                replaced = {sibling for written in keys for sibling in units.siblings(written)}
                merged[name] = {k: value for k, value in merged.get(name, {}).items() if k not in replaced} | dict(keys)
            given = {**given, "routes": merged}
        return super().shorthand(given)

    @property
    def stated_values(self) -> TimeValues:
        if self.given("ride_value_per_h"):
            raise StudyError("With [markets], the demand model values time. Remove `ride_value_per_h`.")
        return TimeValues()

    def problem(self, study: Study) -> TransitNetwork:
        timetable = self._timetable(study)
        zones = self._zones(study, timetable)
        if self.zones_by and name_key(self.zones_by) not in zones.table:
            advice = suggestion(self.zones_by, list(zones.table.columns))
            raise StudyError(f"`zones_by` is {self.zones_by!r}, which is not a column of the zones. {advice}")
        if self.trips and not study.has("markets") and not self.given("ride_value_per_h"):
            warn(f"Riding is assumed to be worth {TransitNetwork.ride_value_per_h:g} an hour. Give `ride_value_per_h`.")
        edits, new_routes = {}, {}
        for name, keys in self.routes.items():
            if name in self.new_routes and keys.model_fields_set & set(keys.parameter_names):
                raise StudyError(f"`routes.{name}` edits a new route. Change `new_routes.{name}` instead.")
            if name not in self.new_routes:
                edits[name] = RouteEdit(**keys.settings())
        for name, new in self.new_routes.items():
            with located(f"`new_routes.{name}`"):
                new_routes[name] = NewRoute(stops=new.stops, **new.settings())
        return TransitNetwork(
            timetable,
            zones,
            self._trips(study, zones),
            routes=edits,
            new_routes=new_routes,
            lateness=self._lateness(study, timetable),
            capacities={name: keys.capacity for name, keys in self.routes.items() if keys.capacity},
            **self.given("start", "end", "fare", "hubs", "bays", "max_subsidy_per_h", "max_peak_vehicles"),
            **self.settings(),
        )

    def view(self, study: Study) -> TransitView:
        return TransitView(name_key(self.zones_by) if self.zones_by else None, self.counts(study), self.skims_omx)

    def counts(self, study: Study) -> pd.DataFrame | None:
        """The counted boardings by the feed's ids, if there are any."""
        keys, timetable = self.boardings, self._timetable(study)
        if keys is None:
            return None
        source = keys.file if isinstance(keys.file, str | os.PathLike) else id(keys.file)
        reading = (keys.read_options(self), keys.columns, keys.define, self.start, self.end, study.day_h)
        identity = repr(("counts", source, id(timetable), reading))
        return study.remembered(identity, lambda: self._read_counts(study, keys, timetable))

    def _read_counts(self, study: Study, keys: BoardingKeys, timetable: NetworkTimetable) -> pd.DataFrame:
        if isinstance(keys.file, str | os.PathLike) and is_feed(study.locate(os.fspath(keys.file))):
            window = Window.between(self.start, self.end).in_seconds
            return read_gtfs_ride(study.feed_path(os.fspath(keys.file)), timetable, window)
        table = define(study.table(keys, "boardings", self).with_aliases(keys.columns), keys.define)
        return read_boardings(Columns(table, study.day_h), timetable)

    def _timetable(self, study: Study) -> NetworkTimetable:
        until = clock(max(minutes_of(self.end) + self.settings()["horizon_min"], MINUTES_PER_DAY))
        selection = {"agencies": self.only_agencies, "modes": self.only_modes, "routes": self.only_routes}

        def read() -> NetworkTimetable:
            return read_gtfs([study.feed_path(name) for name in self.feed], self.date, until=until, **selection)

        return study.remembered(repr((self.feed, self.date, until, selection)), read)

    def _zones(self, study: Study, timetable: NetworkTimetable) -> Zones:
        keys = self.zones
        if keys is None:
            warn(f"There are no `zones`, so a grid of {self.grid_km:g} km around the stops is assumed.")
            # The base is read first, and every policy must have its zones.
            return study.remembered(("grid", self.grid_km), lambda: zones_of(grid_zones(timetable, self.grid_km)))

        def read() -> Zones:
            if isinstance(keys.file, str | os.PathLike) and os.fspath(keys.file).lower().endswith(GEOJSON_ENDINGS):
                table = read_table(geojson_zones(study.path(keys.file)), name=os.fspath(keys.file))
            else:
                table = study.table(keys, "zones", self)
            with located(table.source):
                return zones_of(read_zones(table, {str(ours): own for ours, own in keys.columns.items()}))

        source = keys.file if isinstance(keys.file, str | os.PathLike) else id(keys.file)
        return study.remembered(repr(("zones", source, keys.read_options(self), keys.columns)), read)

    def _trips(self, study: Study, zones: Zones) -> dict[tuple[str, str], float]:
        if self.trips is None:
            return {}
        if study.has("markets"):
            warn("`trips` is ignored, because the riders come from [markets].")
            return {}
        return self.columns(study, "trips").flows("riders_per_h", zones.names, "a zone", within=True)

    def _lateness(self, study: Study, timetable: NetworkTimetable) -> dict[str, Lateness]:
        spreads = {name: keys.arrival_sd_min for name, keys in self.routes.items()}
        stated: dict[str, Lateness] = {name: NormalLateness(sd) for name, sd in spreads.items() if sd is not None}
        if self.delays is None:
            return stated
        running = timetable.routes["name"][timetable.trips["route_id"].unique()]
        observed = observed_lateness(study, self.delays, self, list(running))
        return {f"id:{route_id}": observed[name] for route_id, name in running.items() if name in observed} | stated
