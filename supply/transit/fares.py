"""What a journey costs under a feed's fare_attributes.txt and fare_rules.txt.

A ticket covers consecutive legs if it is their agency's, allows their transfers and their time, and its rules, where it
has any of that sort, name each of their routes and name their first and last zones. A journey is priced at the cheapest
tickets that cover it, as it is made when every vehicle is on time.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from supply.arrays import Bools, Floats, Ints
from supply.compiling import compiled, inlined
from supply.errors import ServiceError
from supply.transit.graph import Graph, Hops
from supply.transit.journeys import NO_CHANGE, Journeys
from supply.transit.timetable import NetworkTimetable

_MOST_LEGS = 32  # a journey with more has no price
_ANY_ZONE = 0


class Tariff(NamedTuple):
    """The tickets, and the zones and route of each hop."""

    price: Floats
    most_transfers: Floats
    valid_min: Floats
    covers_route: Bools  # by ticket and route
    pair_keys: Ints  # in order: origin zone * zones + destination zone, for each pair that a ticket names
    pair_tickets: Ints
    zones: int
    route: Ints
    from_zone: Ints
    to_zone: Ints

    @classmethod
    def of(cls, timetable: NetworkTimetable, graph: Graph) -> "Tariff":
        rules, routes = timetable.fares, timetable.routes
        _check(rules)
        ticket, _ = pd.factorize(rules["fare_id"])
        tickets = rules.drop_duplicates("fare_id")
        covers_route = np.zeros((len(tickets), len(routes)), dtype=bool)
        for number, (_, own) in enumerate(rules.groupby(ticket)):
            named = own["route_id"][own["route_id"] != ""]
            covers_route[number] = routes.index.isin(named) if len(named) else routes["agency"].isin(own["agency"])

        zones = pd.Index(["", *timetable.stops["zone"], *rules["origin"], *rules["destination"]]).unique()
        keys = zones.get_indexer(pd.Index(rules["origin"])) * len(zones) + zones.get_indexer(
            pd.Index(rules["destination"])
        )
        names_zones = np.bincount(ticket, keys > 0)[ticket] > 0
        pairs = np.unique(np.column_stack([keys, ticket])[(keys > 0) | ~names_zones], axis=0)
        zone_of_call = zones.get_indexer(pd.Index(timetable.stops["zone"]))[timetable.calls["stop"].to_numpy()]
        return cls(
            price=tickets["price"].to_numpy(dtype=float, copy=True),
            most_transfers=np.nan_to_num(tickets["transfers"].to_numpy(dtype=float), nan=np.inf),
            valid_min=np.nan_to_num(tickets["valid_s"].to_numpy(dtype=float) / 60, nan=np.inf),
            covers_route=covers_route,
            pair_keys=pairs[:, 0].copy(),
            pair_tickets=pairs[:, 1].copy(),
            zones=len(zones),
            route=timetable.route_of_trip[timetable.calls["trip"].to_numpy()[graph.call]],
            from_zone=zone_of_call[graph.call],
            to_zone=zone_of_call[graph.call + 1],
        )


def _check(rules: pd.DataFrame) -> None:
    remedy = "Give `fare` as a number, or the markets' `pair_fares`."
    if rules.empty:
        raise ServiceError(f"The feed has no fare_attributes.txt, from which its fares are read. {remedy}")
    if len(unpriced := rules["fare_id"][~(rules["price"] >= 0)]):
        raise ServiceError(f"Fare {unpriced.iloc[0]!r} of the feed has no price. {remedy}")
    if len(by_passage := rules["fare_id"][rules["contains"] != ""]):
        raise ServiceError(
            f"Fare {by_passage.iloc[0]!r} depends on the zones passed through, which is not read. {remedy}"
        )
    if rules["currency"].nunique() > 1:
        raise ServiceError(f"The feed's fares are in several currencies. {remedy}")


@inlined
def _ticket_price(tariff: Tariff, hops: Hops, first_hops: Ints, last_hop: int) -> float:
    """The cheapest ticket for the legs that begin with these hops; infinite if there is none."""
    cheapest, minutes = np.inf, hops.departs[first_hops[-1]] - hops.departs[first_hops[0]]
    for origin in (tariff.from_zone[first_hops[0]], _ANY_ZONE):
        for destination in (tariff.to_zone[last_hop], _ANY_ZONE):
            key = origin * tariff.zones + destination
            for pair in range(np.searchsorted(tariff.pair_keys, key), np.searchsorted(tariff.pair_keys, key + 1)):
                ticket = tariff.pair_tickets[pair]
                covers = len(first_hops) - 1 <= tariff.most_transfers[ticket] and minutes <= tariff.valid_min[ticket]
                for hop in first_hops:
                    covers = covers and tariff.covers_route[ticket, tariff.route[hop]]
                if covers:
                    cheapest = min(cheapest, tariff.price[ticket])
    return cheapest


@compiled
def journey_fares(tariff: Tariff, hops: Hops, journeys: Journeys, starts: Ints) -> Floats:
    """The fare of each departure, which begins with its hop in `starts`."""
    first_alighting, alightings, changes = journeys
    fares = np.full(len(starts), np.inf)
    first_hops, paid = np.empty(_MOST_LEGS, np.intp), np.zeros(_MOST_LEGS + 1)
    for journey in range(len(starts)):
        boarded, alighting = starts[journey], first_alighting[journey]
        for leg in range(_MOST_LEGS):
            first_hops[leg], paid[leg + 1] = boarded, np.inf
            for since in range(leg + 1):
                price = _ticket_price(tariff, hops, first_hops[since : leg + 1], alightings.hop[alighting])
                paid[leg + 1] = min(paid[leg + 1], paid[since] + price)
            change = alightings.on_time[alighting]
            if change == NO_CHANGE:
                fares[journey] = paid[leg + 1]
                break
            boarded, alighting = changes.boarded[change], changes.alighting[change]
    return fares
