"""Service-design models and their optimisers. Pure computation: no files and no printing.

Times are in minutes, distances in kilometres, and flows and money per hour.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from supply.errors import InfeasibleError, ServiceError
    from supply.intercity.parts import Group, IntercityRoute, Town
    from supply.intercity.problem import Intercity
    from supply.network.assignment import Assignment
    from supply.network.parts import Connector, Line
    from supply.network.problem import FleetAllocation
    from supply.network.roads import Roads
    from supply.protocol import TimeValues
    from supply.rail.parts import Feeder, RailPlan, Station
    from supply.rail.problem import RailFeeder
    from supply.regions.region import Region
    from supply.regions.service_type.day import Period, ServiceDay
    from supply.regions.service_type.design import Buses, BusPlan
    from supply.regions.service_type.problem import ServiceType
    from supply.regions.welfare.design import FarePlan, Offer
    from supply.regions.welfare.problem import WelfareDesign
    from supply.results import Evaluation, Optimum
    from supply.terminal.problem import CLOCK_FACE, TimedTransfer
    from supply.terminal.route import Route
    from supply.transfers.lateness import NormalLateness, SkewedLateness
    from supply.transfers.timetable import Schedule, Timetable
    from supply.transit.edits import NewRoute, RouteEdit
    from supply.transit.problem import TransitNetwork
    from supply.transit.timetable import NetworkTimetable

__all__ = [
    "CLOCK_FACE",
    "Assignment",
    "BusPlan",
    "Buses",
    "Connector",
    "Evaluation",
    "FarePlan",
    "Feeder",
    "FleetAllocation",
    "Group",
    "InfeasibleError",
    "Intercity",
    "IntercityRoute",
    "Line",
    "NetworkTimetable",
    "NewRoute",
    "NormalLateness",
    "Offer",
    "Optimum",
    "Period",
    "RailFeeder",
    "RailPlan",
    "Region",
    "Roads",
    "Route",
    "RouteEdit",
    "Schedule",
    "ServiceDay",
    "ServiceError",
    "ServiceType",
    "SkewedLateness",
    "Station",
    "TimeValues",
    "TimedTransfer",
    "Timetable",
    "Town",
    "TransitNetwork",
    "WelfareDesign",
]

_MODULE_OF = {
    "Assignment": "network.assignment",
    "BusPlan": "regions.service_type.design",
    "Buses": "regions.service_type.design",
    "CLOCK_FACE": "terminal.problem",
    "Connector": "network.parts",
    "Evaluation": "results",
    "FarePlan": "regions.welfare.design",
    "Feeder": "rail.parts",
    "FleetAllocation": "network.problem",
    "Group": "intercity.parts",
    "InfeasibleError": "errors",
    "Intercity": "intercity.problem",
    "IntercityRoute": "intercity.parts",
    "Line": "network.parts",
    "NetworkTimetable": "transit.timetable",
    "NewRoute": "transit.edits",
    "NormalLateness": "transfers.lateness",
    "Offer": "regions.welfare.design",
    "Optimum": "results",
    "Period": "regions.service_type.day",
    "RailFeeder": "rail.problem",
    "RailPlan": "rail.parts",
    "Region": "regions.region",
    "Roads": "network.roads",
    "Route": "terminal.route",
    "RouteEdit": "transit.edits",
    "Schedule": "transfers.timetable",
    "ServiceDay": "regions.service_type.day",
    "ServiceError": "errors",
    "ServiceType": "regions.service_type.problem",
    "SkewedLateness": "transfers.lateness",
    "Station": "rail.parts",
    "TimeValues": "protocol",
    "TimedTransfer": "terminal.problem",
    "Timetable": "transfers.timetable",
    "Town": "intercity.parts",
    "TransitNetwork": "transit.problem",
    "WelfareDesign": "regions.welfare.problem",
}

if not TYPE_CHECKING:  # or a type checker would let any misspelt name pass

    def __getattr__(name: str) -> object:
        """Import on first use, so that a study loads only its own kind of service."""
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
