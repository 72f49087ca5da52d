"""Riders and transfers at a hub, which GTFS lacks: from a user's tables, or else placeholders.

A user counts riders by line, which is a route of the feed. The model has a route for each of a line's spokes, and each
gets a share of the line's riders in proportion to its frequency. With no counts, route i has q_i riders, a fixed number
for each departure, and a fixed share s of them transfer, to the routes j of other lines in proportion to their riders:

    t_ij = s q_i q_j / (the sum of q_k over the routes k of other lines than i's)

Each function takes the `routes` of a `HubService`, the user's table or None, and the names of all the feed's lines.
"""

from typing import Any

import numpy as np
import pandas as pd

from modeshift.errors import StudyError
from modeshift.formats.columns import Columns
from supply.markets import TERMINAL
from survey_data import read_table
from survey_data.arrays import Floats
from survey_data.errors import listing
from survey_data.readers import TableSource

ASSUMED_TRANSIT_SHARE = 0.1  # of all who travel between a market's ends

_ASSUMED_RIDERS_PER_DEPARTURE = 15
_ASSUMED_TRANSFER_SHARE = 0.3
_RIDER_DECIMALS = 3  # these figures go into files that the user will edit
_TRANSFER_DECIMALS = 4


def route_riders(routes: pd.DataFrame, source: TableSource | None, lines: list[str]) -> "pd.Series[float]":
    """Riders an hour on each route."""
    if source is None:
        riders = _ASSUMED_RIDERS_PER_DEPARTURE * 60 / routes["headway_min"]
    else:
        riders = _given_riders(routes, Columns(read_table(source), day_h=None), lines)
    return riders.round(_RIDER_DECIMALS)


def _given_riders(routes: pd.DataFrame, columns: Columns, lines: list[str]) -> "pd.Series[float]":
    columns.names("route")  # refuses a line that stands twice
    given_lines = columns.among("route", lines, "a route of the feed")
    by_line = dict(zip(given_lines, columns.numbers("riders_per_h"), strict=True))
    if lacking := [line for line in routes["line"].unique() if line not in by_line]:
        raise StudyError(f"{columns.table.source} has no riders for {listing(lacking)}. Add a row for each.")
    return routes["line"].map(by_line) * _shares_of_line(routes)


def transfer_flows(routes: pd.DataFrame, source: TableSource | None, lines: list[str]) -> pd.DataFrame:
    """Transfers between routes, as `origin`, `destination` and `riders_per_h`. `routes` must have its riders."""
    if source is None:
        flows = _assumed_transfers(routes)
    else:
        flows = _given_transfers(routes, Columns(read_table(source), day_h=None), lines)
    names = routes["route"].tolist()
    rows: list[tuple[str, str, Any]] = [
        (names[i], names[j], round(flow, _TRANSFER_DECIMALS)) for (i, j), flow in np.ndenumerate(flows) if flow
    ]
    if not rows:
        rows = [(names[0], names[0], 0.0)]  # a table with no rows could not be read back
    return pd.DataFrame(rows, columns=["origin", "destination", "riders_per_h"])


def hub_markets(routes: pd.DataFrame, transfers: pd.DataFrame) -> pd.DataFrame:
    """The same riders as a table of markets. Of those who do not transfer, half ride to the hub and half from it."""
    transfers = transfers[transfers["riders_per_h"] > 0]
    transferring = routes["route"].map(transfers.groupby("origin")["riders_per_h"].sum()).fillna(0.0)
    each_way = (routes["riders_per_h"] - transferring).clip(lower=0) / 2
    parts = [
        pd.DataFrame({"origin": routes["route"], "destination": TERMINAL, "riders_per_h": each_way}),
        pd.DataFrame({"origin": TERMINAL, "destination": routes["route"], "riders_per_h": each_way}),
        *([transfers] if len(transfers) else []),
    ]
    markets = pd.concat(parts, ignore_index=True).round(_TRANSFER_DECIMALS)
    return markets.assign(travellers_per_h=(markets["riders_per_h"] / ASSUMED_TRANSIT_SHARE).round(_RIDER_DECIMALS))


def _assumed_transfers(routes: pd.DataFrame) -> Floats:
    line = routes["line"].to_numpy()
    riders = routes["riders_per_h"].to_numpy()
    attraction = np.where(line[:, None] != line, riders, 0.0)  # of each route (column) to the riders of each (row)
    total = attraction.sum(axis=1, keepdims=True)
    return _ASSUMED_TRANSFER_SHARE * riders[:, None] * attraction / np.where(total > 0, total, 1.0)


def _given_transfers(routes: pd.DataFrame, columns: Columns, lines: list[str]) -> Floats:
    by_lines = columns.flows("riders_per_h", lines, "a route of the feed")
    line_of_route = routes["line"].tolist()
    with_transfers = {line for pair, flow in by_lines.items() if flow for line in pair}
    if absent := sorted(with_transfers.difference(line_of_route)):
        raise StudyError(
            f"{columns.table.source} has transfers for {listing(absent)}, which does not leave the hub then. Remove "
            "them."
        )
    line_flows = [
        [by_lines.get((origin, destination), 0.0) for destination in line_of_route] for origin in line_of_route
    ]
    shares = _shares_of_line(routes)
    return np.array(line_flows) * np.outer(shares, shares)


def _shares_of_line(routes: pd.DataFrame) -> "pd.Series[float]":
    """Each route's share of its line's departures."""
    frequency = 1 / routes["headway_min"]
    return frequency / frequency.groupby(routes["line"]).transform("sum")
