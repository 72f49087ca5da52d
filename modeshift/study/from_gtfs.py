"""Writing the study of a feed's hub, or of its whole network."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from modeshift.clock import clock
from modeshift.errors import StudyError, gathered_warnings, pass_on, warn
from modeshift.formats.gtfs.hub import find_hub
from modeshift.formats.gtfs.reader import read_gtfs
from modeshift.formats.gtfs.riders import ASSUMED_TRANSIT_SHARE, hub_markets, route_riders, transfer_flows
from modeshift.formats.gtfs.service import HubService, Window
from modeshift.report.files import as_csv
from modeshift.report.hub import feed_section, hub_section
from modeshift.report.result import Result
from modeshift.report.section import Section
from modeshift.study.network_from_gtfs import NETWORK_FILES, network_study
from modeshift.study.toml_text import as_toml
from supply.transfers.departures import sustained_vehicles
from supply.transfers.timetable import Schedule
from supply.transit.blocks import BlockingRule, own_successors, route_table
from supply.transit.timetable import NetworkTimetable
from survey_data.errors import listing
from survey_data.files import protecting_inputs
from survey_data.outputs import check_new_files, write_new_files
from survey_data.readers import TableSource

_ASSUMED_ARRIVAL_SD_MIN = 2
_LEAST_LAYOVER_MIN = 5  # a driver's break, and recovery at the far end, in a round trip of up to about an hour
_NOTABLE_INTERLINING_MIN = 5
_FILES = ("routes.csv", "transfers.csv", "markets.csv", "study.toml")

_STUDY = """\
format_version = 1
title = {title}
description = {description}

[service]
kind = "timed-transfer"
routes = "routes.csv"  # headway_min, offset_min and slack_min are today's; method = "today" keeps them
transfers = "transfers.csv"
clock_face = true
leave_out = true
whole_vehicles = true  # add max_fleet to limit them; the feed's blocks on these routes peak at {peak_vehicles}
min_layover_min = {layover_min}  # in each round trip of a redesign; a route's layover_min counts toward it
departures_from = "{start}"
departures_to = "{end}"

# GTFS has none of the following. Replace each figure, here or in the tables, and take it off this list.
assumed = {assumed}
vehicle_cost_per_h = 120
wait_value_per_h = 20
ride_value_per_h = 10

import_warnings = {warnings}

# For riders who respond to the service, add a demand model, and [markets] with file = "markets.csv". That table takes
# transit to carry {share:.0%} of each market's travellers; replace them with your own.
"""


def study_from_gtfs(
    feed: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    date: datetime.date | str,
    out: str | os.PathLike[str] | None = None,
    *,
    start: str = "07:00",
    end: str = "10:00",
    hub: str | None = None,
    riders: TableSource | None = None,
    transfers: TableSource | None = None,
    force: bool = False,
    agencies: Sequence[str] = (),
    modes: Sequence[str] = (),
    routes: Sequence[str] = (),
    network: bool = False,
) -> Result:
    """Describe a feed's hub in one window of a service day and, given `out`, write a study of it there.

    The study's today has the feed's departures from the hub, and the vehicles of its blocks. A route with only a few
    trips is held as it is, and routes that miss the hub are left out. GTFS has no riders, costs or values of time, so
    the study holds placeholders and lists them under `assumed`.

    Args:
        feed: A GTFS zip or a folder of its tables, or a list of them.
        date: The service day, as a date or as text like "2026-07-15".
        out: A folder for study.toml, routes.csv, transfers.csv and markets.csv. Without it, nothing is written.
        start: The start of the window, as HH:MM.
        end: The end of the window, as HH:MM, at most a day later. It may pass 24:00.
        hub: A stop's id, code or name; by default the stop with the most routes.
        riders: A file or data frame with the columns `route` and `riders_per_h`. Without it, each departure is assumed
            to carry 15 riders.
        transfers: A file or data frame with the columns `origin` and `destination`, which name routes, and
            `riders_per_h`. Without it, 30% of each route's riders are assumed to transfer.
        force: Whether to replace those files if they are in `out`. One that is read is never replaced.
        agencies: Only the routes of these, by id or name.
        modes: Only the routes of these, such as "bus" or "rail".
        routes: Only these, by name or id.
        network: Whether to write study.toml and zones.csv for the whole network instead. That study assumes its zones,
            travellers and demand model, and names the feed where it is. The result then has only ``feed.by_route``.

    Returns:
        A result with the tables ``hub.today`` (each route's round trip, headway, offset and slack in minutes, and its
        riders an hour), ``hub.departures``, and ``feed.by_route`` (every route's trips, hours and vehicles).

    Raises:
        InputError: The feed or a table cannot be used, nothing leaves the hub in the window, or a file in `out` would
            be overwritten.
    """
    window = Window.between(start, end)
    feeds = [feed] if isinstance(feed, str | os.PathLike) else list(feed)
    feed_name = " and ".join(Path(path).name for path in feeds)
    if network and not (hub is None and riders is None and transfers is None):
        raise StudyError(
            "A hub, its riders and its transfers have no place in a whole network's study. Leave them out."
        )
    if out is not None:
        inputs = [Path(source) for source in (*feeds, riders, transfers) if isinstance(source, str | os.PathLike)]
        with protecting_inputs(inputs):
            check_new_files(out, NETWORK_FILES if network else _FILES, force)
    with gathered_warnings() as messages:
        day = read_gtfs(feeds, date, agencies=agencies, modes=modes, routes=routes, until=end)
    if network:
        pass_on(messages)
        selection = {"only_agencies": agencies, "only_modes": modes, "only_routes": routes}
        section = _network_section(day, window, [Path(path) for path in feeds], selection, out, force)
        return Result(f"The network of {feed_name}", [section], messages)
    with gathered_warnings() as hub_messages:
        service = HubService.of(day, find_hub(day, hub), window)
        lines = list(day.routes["name"])
        spokes = service.routes.assign(riders_per_h=route_riders(service.routes, riders, lines))
        flows = transfer_flows(spokes, transfers, lines)
        _warn_of_interlining(spokes)
        _warn_of_another_fleet(service)
    messages += hub_messages

    draft = hub_section(service, spokes)
    if out is not None:
        assumed = [name for name, table in (("riders", riders), ("transfers", transfers)) if table is None]
        assumed += ["the spread of arrivals", "vehicle cost", "values of time"]
        provenance = f"Routes and today's timetable are from {feed_name}, for {day.date} from {start} to {end}."
        study = _study_text(service, provenance, assumed, messages)
        contents = (_routes_csv(spokes), as_csv(flows), as_csv(hub_markets(spokes, flows)), study)
        write_new_files(out, dict(zip(_FILES, contents, strict=True)), force)
        draft.findings.append(
            f"The study is {Path(out, 'study.toml')}. These inputs in it are assumed: {', '.join(assumed)}."
        )
    pass_on(messages)
    return Result(f"The hub of {feed_name}", [feed_section(day, service.by_line), draft.finished()], messages)


def _network_section(
    day: NetworkTimetable,
    window: Window,
    feeds: Sequence[Path],
    selection: Mapping[str, Sequence[str]],
    out: str | os.PathLike[str] | None,
    force: bool,
) -> Section:
    by_route = route_table(day, window.in_seconds, own_successors(day, BlockingRule()))
    if not by_route["vehicles"].any():
        raise StudyError(f"Nothing runs between {window.start} and {window.end} on {day.date}. Choose another window.")
    findings = [
        f"From {window.start} to {window.end}, a mean of {by_route['vehicles'].sum():,.1f} vehicles are in service."
    ]
    if out is not None:
        write_new_files(out, network_study(day, by_route, window, feeds, selection, Path(out)), force)
        findings.append(f"The study is {Path(out, 'study.toml')}. All in it but the timetable is assumed.")
    return replace(feed_section(day, by_route), findings=findings)


def _warn_of_interlining(routes: pd.DataFrame) -> None:
    if len(interlined := routes["route"][routes["interlined_min"] > _NOTABLE_INTERLINING_MIN]):
        warn(
            f"The vehicles of {listing(interlined)} run other routes between their trips. Today's cost counts that, "
            "but a redesign gives each route its own vehicles."
        )


def _warn_of_another_fleet(service: HubService) -> None:
    """Regular headways only approximate the feed's trips, and so may not take the same vehicles."""
    routes = service.routes.set_index("route")
    times = routes[["headway_min", "slack_min", "timed", "offset_min"]].itertuples(name=None)
    schedules = {name: Schedule(*row) for name, *row in times}
    away_min = routes["round_trip_min"] + routes["layover_min"] - routes["interlined_min"]
    peak = sustained_vehicles(schedules, dict(zip(schedules, away_min, strict=True)), 0, service.window.length_min)
    if peak != service.peak_vehicles:
        warn(
            f"At regular headways, today's service takes {peak} vehicles; the feed's blocks peak at "
            f"{service.peak_vehicles}. Allow for that where a design is set against today."
        )


def _routes_csv(routes: pd.DataFrame) -> str:
    return as_csv(routes.drop(columns="line").assign(arrival_sd_min=_ASSUMED_ARRIVAL_SD_MIN))


def _study_text(service: HubService, description: str, assumed: list[str], warnings: list[str]) -> str:
    """The study file. Its timetable starts at the pulse, from which the routes' offsets count."""
    return _STUDY.format(
        title=as_toml(f"Timed transfers at {service.hub.name}"),
        description=as_toml(description),
        start=clock(service.pulse_min),
        end=clock(service.pulse_min + service.window.length_min),
        peak_vehicles=service.peak_vehicles,
        layover_min=_LEAST_LAYOVER_MIN,
        assumed=as_toml(assumed),
        warnings="".join(["[\n", *(f"    {as_toml(warning)},\n" for warning in warnings), "]"]) if warnings else "[]",
        share=ASSUMED_TRANSIT_SHARE,
    )
