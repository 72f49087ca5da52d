"""Writing the study of a feed's hub."""

import datetime
import json
import os
from pathlib import Path

import pandas as pd

from modeshift.clock import clock
from modeshift.errors import StudyError, gathered_warnings, pass_on, warn
from modeshift.formats.gtfs.day import FeedDay
from modeshift.formats.gtfs.files import FeedFiles
from modeshift.formats.gtfs.hub import find_hub
from modeshift.formats.gtfs.riders import route_riders, transfer_flows
from modeshift.formats.gtfs.service import HubService, Window
from modeshift.report.files import as_csv
from modeshift.report.hub import feed_section, hub_section, long_slack_caution
from modeshift.report.result import Result
from survey_data.files import protecting_inputs
from survey_data.outputs import check_new_files, write_new_files
from survey_data.readers import TableSource

_ASSUMED_ARRIVAL_SD_MIN = 2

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
departures_from = "{start}"
departures_to = "{end}"

# GTFS has none of the following. Replace each figure, here or in the tables, and take it off this list.
assumed = {assumed}
vehicle_cost_per_h = 120
wait_value_per_h = 20
ride_value_per_h = 10
"""


def study_from_gtfs(
    feed: str | os.PathLike[str],
    date: datetime.date | str,
    out: str | os.PathLike[str] | None = None,
    *,
    start: str = "07:00",
    end: str = "10:00",
    hub: str | None = None,
    riders: TableSource | None = None,
    transfers: TableSource | None = None,
    force: bool = False,
) -> Result:
    """Describe a feed's hub in one window of a service day and, given `out`, write a study of it there.

    Each route that leaves the hub is given one headway, the median gap between its departures, and its own vehicles.
    That misleads for a route with few or uneven trips, and where vehicles pass from route to route; both are warned of.
    Routes that miss the hub are left out. GTFS has no riders, costs or values of time, so the study holds placeholders
    and lists them under `assumed`.

    Args:
        feed: A GTFS zip, or a folder of its tables.
        date: The service day, as a date or as text like "2026-07-15".
        out: A folder for study.toml, routes.csv and transfers.csv. Without it, nothing is written.
        start: The start of the window, as HH:MM.
        end: The end of the window, as HH:MM, at most a day later. It may pass 24:00.
        hub: A stop's id, code or name; by default the stop with the most routes.
        riders: A file or data frame with the columns `route` and `riders_per_h`. Without it, each departure is assumed
            to carry 15 riders.
        transfers: A file or data frame with the columns `origin` and `destination`, which name routes, and
            `riders_per_h`. Without it, 30% of each route's riders are assumed to transfer.
        force: Whether to replace those three files if they are in `out`. One that is read is never replaced.

    Returns:
        A result with the tables ``hub.today`` (each route's round trip, headway, offset and slack in minutes, and its
        riders an hour) and ``hub.departures``.

    Raises:
        InputError: The feed or a table cannot be used, nothing leaves the hub in the window, or a file in `out` would
            be overwritten.
    """
    window = Window.between(start, end)
    feed_name = Path(feed).name
    if out is not None:
        inputs = [Path(source) for source in (feed, riders, transfers) if isinstance(source, str | os.PathLike)]
        with protecting_inputs(inputs):
            check_new_files(out, ("routes.csv", "transfers.csv", "study.toml"), force)
    with gathered_warnings() as messages:
        day = FeedDay.read(FeedFiles(Path(feed)), _as_date(date))
        service = HubService.of(day, find_hub(day, hub), window)
        lines = list(day.routes.values())
        routes = service.routes.assign(riders_per_h=route_riders(service.routes, riders, lines))
        flows = transfer_flows(routes, transfers, lines)
        caution = long_slack_caution(routes)
        if caution:
            warn(caution)

    draft = hub_section(service, routes)
    if out is not None:
        assumed = [name for name, table in (("riders", riders), ("transfers", transfers)) if table is None]
        assumed += ["the spread of arrivals", "vehicle cost", "values of time"]
        provenance = f"Routes and today's timetable are from {feed_name}, for {date} from {start} to {end}."
        study = _study_text(service, f"{provenance} {caution}" if caution else provenance, assumed)
        files = {"routes.csv": _routes_csv(routes), "transfers.csv": as_csv(flows), "study.toml": study}
        write_new_files(out, files, force)
        draft.findings.append(
            f"The study is {Path(out, 'study.toml')}. These inputs in it are assumed: {', '.join(assumed)}."
        )
    pass_on(messages)
    return Result(f"The hub of {feed_name}", [feed_section(day, str(date)), draft.finished()], messages)


def _as_date(date: datetime.date | str) -> datetime.date:
    if not isinstance(date, str):
        return date
    try:
        return datetime.date.fromisoformat(date)
    except ValueError:
        raise StudyError(f"{date!r} is not a date. Write it like 2026-07-15.") from None


def _routes_csv(routes: pd.DataFrame) -> str:
    return as_csv(routes.drop(columns="line").assign(arrival_sd_min=_ASSUMED_ARRIVAL_SD_MIN))


def _study_text(service: HubService, description: str, assumed: list[str]) -> str:
    """The study file. Its timetable starts at the pulse, from which the routes' offsets count."""
    return _STUDY.format(
        title=_as_toml(f"Timed transfers at {service.hub.name}"),
        description=_as_toml(description),
        start=clock(service.pulse_min),
        end=clock(service.pulse_min + service.window.length_min),
        assumed=_as_toml(assumed),
    )


def _as_toml(value: str | list[str]) -> str:
    """JSON's text and lists are TOML's too, but for the character DEL, which TOML forbids."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", " ")
