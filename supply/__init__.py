"""Service-design models and their optimisers. Pure computation: no files and no printing.

Times are in minutes, distances in kilometres, and flows and money per hour.
"""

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
    "NormalLateness",
    "Offer",
    "Optimum",
    "Period",
    "RailFeeder",
    "RailPlan",
    "Region",
    "Roads",
    "Route",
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
    "WelfareDesign",
]
