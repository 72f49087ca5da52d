"""What a GTFS feed says of its hub, as tables and findings."""

import pandas as pd

from modeshift.clock import clock
from modeshift.formats.gtfs.service import HubService
from modeshift.report.section import Draft, Section
from supply.transit.timetable import NetworkTimetable

ROUTE_TABLE_NOTE = (
    "Check these against the agency's own. Vehicles are the mean over the window; those in service are running, or "
    "laying over for up to an hour."
)


def feed_section(day: NetworkTimetable, by_route: pd.DataFrame) -> Section:
    """The size of the whole service day, which a user can check against the agency's own figures."""
    is_today = day.trips["day"] == 0
    trips, calls = day.trips[is_today], day.calls[is_today.to_numpy()[day.calls["trip"]]]
    facts = {
        "date": str(day.date),
        "trips": int(trips["source"].nunique()),
        "runs": len(trips),
        "routes": int(trips["route_id"].nunique()),
        "stops": int(calls["stop"].nunique()),
        "latest_departure": clock(calls["departs_s"].max() / 60),
    }
    draft = Draft("feed", "The service day", facts)
    draft.show("by_route", "Trips, hours and vehicles by route", by_route, ROUTE_TABLE_NOTE)
    return draft.finished()


def hub_section(service: HubService, routes: pd.DataFrame) -> Draft:
    """The hub and today's service there. `routes` is the service's table of routes, with their riders."""
    hub, window = service.hub, service.window
    facts = {
        "name": hub.name,
        "stop_id": hub.centre,
        "stops": list(hub.stops),
        "routes": service.lines,
        "route_count": len(service.lines),
        "calls": hub.calls,
        "peak_vehicles": service.peak_vehicles,
    }
    draft = Draft("hub", "The hub", facts)
    draft.show("today", "Today's service", routes.drop(columns="line"))
    draft.show("departures", "Departures in the window", service.departures, detail=True)
    draft.findings.append(
        f"{len(service.lines)} routes call at {hub.name}, and {routes['line'].nunique()} leave it between "
        f"{window.start} and {window.end}."
    )
    vehicles = service.by_line["vehicles"]
    draft.findings.append(
        f"They keep a mean of {vehicles[routes['line'].unique()].sum():,.1f} vehicles in service, of the feed's "
        f"{vehicles.sum():,.1f}, and {service.peak_vehicles:,} at most."
    )
    return draft
