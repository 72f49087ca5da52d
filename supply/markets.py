"""Markets, and the level of service that a design gives each. A market is one flow, from an origin to a destination."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import check_known

Market = tuple[str, str]  # origin and destination
Service = Literal["conventional", "flexible"]  # a fixed route, or a demand-responsive one

SERVICES: tuple[Service, ...] = get_args(Service)
TERMINAL = "terminal"  # the name of a terminal itself, as an origin or a destination

# The standard columns of a level of service. A problem may add its own after them.
LEVEL_OF_SERVICE = ("walk_min", "wait_min", "transfer_min", "ride_min", "transfers", "headway_min", "fare", "service")


def service_table(
    markets: Sequence[Market],
    *,
    headway: Floats,
    transfer: Floats,
    ride: Floats,
    changes: Floats,
    fare: Floats,
    **others: Any,
) -> pd.DataFrame:
    """The level of service of fixed routes whose riders come at random, and so wait half a headway.

    Args:
        markets: The rows.
        headway: Of the first vehicle, in minutes.
        transfer: Minutes spent changing vehicles; infinite where a market has no service.
        ride: Minutes aboard.
        changes: The number of transfers.
        fare: Money for one trip.
        **others: Columns to replace or to add, by name.

    Returns:
        A row for each market, with the columns `LEVEL_OF_SERVICE` first.
    """
    columns = {
        "walk_min": 0.0,
        "wait_min": np.where(np.isfinite(transfer), headway / 2, np.inf),
        "transfer_min": transfer,
        "ride_min": ride,
        "transfers": changes,
        "headway_min": headway,
        "fare": fare,
        "service": SERVICES[0],
    }
    return pd.DataFrame(columns | others, market_index(tuple(markets)).copy())


@lru_cache(maxsize=4)  # a loop asks for the same markets in every round
def market_index(markets: tuple[Market, ...]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples(markets, names=["origin", "destination"])


def market_ends(places: Sequence[str], markets: Sequence[Market], kind: str) -> tuple[Ints, Ints]:
    """The position among `places` of each market's origin, and of its destination. `kind` is what a place is."""
    position = {name: index for index, name in enumerate(places)}
    for market in markets:
        for name in market:
            check_known(name, position, f"a {kind} or {TERMINAL!r}")
    ends = np.array([[position[name] for name in market] for market in markets], dtype=np.intp).reshape(-1, 2)
    return ends[:, 0], ends[:, 1]
