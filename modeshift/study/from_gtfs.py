"""Writing the study of a feed's hub."""

import datetime
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

from modeshift.clock import clock, minutes_of
from modeshift.errors import StudyError, gathered_warnings, pass_on, warn
from modeshift.formats.columns import Columns
from modeshift.formats.gtfs.day import FeedDay
from modeshift.formats.gtfs.files import FeedFiles
from modeshift.formats.gtfs.hub import departure_table, find_hub, in_window, legs, natural, spokes
from modeshift.report.files import as_csv
from modeshift.report.result import Result
from modeshift.report.section import Draft
from survey_data import read_table
from survey_data.errors import listing
from survey_data.files import write_new_files
from survey_data.readers import TableSource

_RIDERS_A_DEPARTURE = 15
_TRANSFERRING = 0.3
_LONG_SLACK_MIN = 15

_STUDY = """\
format_version = 1
title = {title}
description = {description}

[service]
kind = "timed-transfer"
routes = "routes.csv"  # headway_min, offset_min and slack_min are today's, and make the base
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
    feed: str | os.PathLike[str], date: datetime.date | str, out: str | os.PathLike[str] | None = None, *,
    start: str = "07:00", end: str = "10:00", hub: str | None = None, riders: TableSource | None = None,
    transfers: TableSource | None = None,
) -> Result:  # fmt: skip
    """Describe a feed's hub in one window of a service day and, given `out`, write a study of it there.

    Args:
        hub: A stop's id, code or name; by default the stop with the most routes.
        riders: `route` and `riders_per_h`. Without it, placeholders are written and marked as assumed.
        transfers: `origin`, `destination` and `riders_per_h`; likewise.
    """
    first, last = minutes_of(start), minutes_of(end)
    if not 0 < last - first <= 1440:
        raise StudyError(
            f"The window runs from {start} to {end}. End it later; for 1 a.m. of the next day, write 25:00."
        )
    with gathered_warnings() as messages:
        day = FeedDay.read(FeedFiles(Path(feed)), _date(date))
        found = find_hub(day, hub)
        stretches, name = legs(day, found), day.stops["name"][found.centre] or f"stop {found.centre}"
        leaving = in_window(stretches, first, last)
        if leaving.empty:
            raise StudyError(f"Nothing leaves {name} between {start} and {end} on {date}. Choose another window.")
        routes, pulse = spokes(day, stretches, leaving, last - first)
        routes["riders_per_h"] = _riders(routes, riders, list(day.routes.values())).round(3)
        flows = _transfers(routes, transfers, list(day.routes.values()))
        idling = _idling(routes)
        if idling:
            warn(idling.strip())

    names = sorted((day.routes[route] for route in found.route_ids), key=natural)
    facts = {"date": str(date), "trips": day.trips, "runs": int(day.calls["run"].nunique())}
    facts |= {"routes": int(day.calls["route_id"].nunique()), "stops": int(day.calls["stop"].nunique())}
    whole = Draft("feed", "The service day", facts | {"latest_departure": clock(day.calls["departs"].max() / 60)})
    draft = Draft(
        "hub", "The hub", {"name": name, "stop_id": found.centre, "stops": list(found.stops), "routes": names}
    )
    draft.facts |= {"route_count": len(names), "calls": found.calls}
    draft.show("today", "Today's service", routes.drop(columns="line"))
    draft.show("departures", "Departures in the window", departure_table(day, leaving), detail=True)
    draft.findings.append(
        f"{len(names)} routes call at {name}, and {routes['line'].nunique()} leave it between {start} and {end}."
    )

    assumed = ["riders"] * (riders is None) + ["transfers"] * (transfers is None)
    assumed += ["the spread of arrivals", "vehicle cost", "values of time"]
    if out is not None:
        description = f"Routes and today's timetable are from {Path(feed).name}, for {date} from {start} to {end}."
        description += idling
        words = {"title": f"Timed transfers at {name}", "description": description, "assumed": assumed}
        quoted = {key: json.dumps(value, ensure_ascii=False).replace("\x7f", " ") for key, value in words.items()}
        study = _STUDY.format(start=clock(pulse), end=clock(pulse + last - first), **quoted)
        table = routes.drop(columns="line").assign(arrival_sd_min=2)
        write_new_files(out, {"routes.csv": as_csv(table), "transfers.csv": as_csv(flows), "study.toml": study})
        draft.findings.append(
            f"The study is {Path(out, 'study.toml')}. These inputs in it are assumed: {', '.join(assumed)}."
        )
    pass_on(messages)
    return Result(f"The hub of {Path(feed).name}", [whole.finished(), draft.finished()], messages)


def _idling(routes: pd.DataFrame) -> str:
    """The model keeps each vehicle on one route, so a long gap between arriving and leaving counts as waiting."""
    idle = routes["route"][routes["slack_min"] > _LONG_SLACK_MIN]
    return (
        f" On {listing(idle, 30)}, vehicles arrive over {_LONG_SLACK_MIN} min before the route leaves again. If they "
        "run other routes meanwhile, today's fleet and cost are overstated, and so is any saving."
    ) * (len(idle) > 0)


def _date(date: datetime.date | str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(date) if isinstance(date, str) else date
    except ValueError:
        raise StudyError(f"{date!r} is not a date. Write it like 2026-07-15.") from None


def _shares(routes: pd.DataFrame) -> "pd.Series[float]":
    """Each row's part of its line, by departures."""
    frequency = 1 / routes["headway_min"]
    return frequency / frequency.groupby(routes["line"]).transform("sum")


def _riders(routes: pd.DataFrame, source: TableSource | None, lines: list[str]) -> "pd.Series[float]":
    if source is None:
        return _RIDERS_A_DEPARTURE * 60 / routes["headway_min"]
    table = Columns(read_table(source), None)
    table.names("route")
    given = dict(zip(table.among("route", lines, "a route of the feed"), table.numbers("riders_per_h"), strict=True))
    if lacking := [line for line in routes["line"].unique() if line not in given]:
        raise StudyError(f"{table.table.source} has no riders for {listing(lacking)}. Add a row for each.")
    return routes["line"].map(given) * _shares(routes)


def _transfers(routes: pd.DataFrame, source: TableSource | None, lines: list[str]) -> pd.DataFrame:
    """As given by line, or else a fixed share of each route's riders, spread by the riders of the others."""
    line, riders = routes["line"].to_numpy(), routes["riders_per_h"].to_numpy()
    if source is None:
        pull = riders * (line[:, None] != line)
        flows = _TRANSFERRING * riders[:, None] * pull / np.maximum(pull.sum(axis=1, keepdims=True), 1e-300)
    else:
        table = Columns(read_table(source), None)
        given = table.flows("riders_per_h", lines, "a route of the feed")
        if absent := sorted({name for pair, count in given.items() for name in pair if count and name not in line}):
            raise StudyError(
                f"{table.table.source} has transfers for {listing(absent)}, which does not leave the hub then. Remove "
                "them."
            )
        flows = np.array([[given.get((a, b), 0.0) for b in line] for a in line]) * np.outer(
            _shares(routes), _shares(routes)
        )
    rows = [(routes["route"][i], routes["route"][j], round(flow, 4)) for (i, j), flow in np.ndenumerate(flows) if flow]
    name = routes["route"][0]
    return pd.DataFrame(rows or [(name, name, 0.0)], columns=["origin", "destination", "riders_per_h"])
