"""What a GTFS feed says of its hub, as tables and findings."""

import pandas as pd

from modeshift.clock import clock
from modeshift.formats.gtfs.day import FeedDay
from modeshift.formats.gtfs.service import HubService
from modeshift.report.section import Draft, Section
from survey_data.errors import listing

_LONG_SLACK_MIN = 15  # a longer stand at the hub suggests that the vehicle leaves on another route
_MAX_LISTED_ROUTES = 30


def feed_section(day: FeedDay, date: str) -> Section:
    """The size of the whole service day, which a user can check against the agency's own figures."""
    facts = {
        "date": date,
        "trips": day.trips,
        "runs": int(day.calls["run"].nunique()),
        "routes": int(day.calls["route_id"].nunique()),
        "stops": int(day.calls["stop"].nunique()),
        "latest_departure": clock(day.calls["departs"].max() / 60),
    }
    return Section("feed", "The service day", facts)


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
    }
    draft = Draft("hub", "The hub", facts)
    draft.show("today", "Today's service", routes.drop(columns="line"))
    draft.show("departures", "Departures in the window", service.departures, detail=True)
    draft.findings.append(
        f"{len(service.lines)} routes call at {hub.name}, and {routes['line'].nunique()} leave it between "
        f"{window.start} and {window.end}."
    )
    return draft


def long_slack_caution(routes: pd.DataFrame) -> str | None:
    """A caution if vehicles seem to stand long at the hub, which is how the model sees those that change route."""
    standing = routes.loc[routes["slack_min"] > _LONG_SLACK_MIN, "route"]
    if standing.empty:
        return None
    return (
        f"On {listing(standing, _MAX_LISTED_ROUTES)}, vehicles arrive over {_LONG_SLACK_MIN} min before the route "
        "leaves again. If they run other routes meanwhile, today's fleet and cost are overstated, and so is any saving."
    )
