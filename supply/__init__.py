"""Service-design models and their optimisers. Pure computation: no files and no printing.

Times are in minutes, distances in kilometres, and flows and money per hour.
"""

from supply.errors import InfeasibleError, ServiceError
from supply.protocol import Evaluation, Optimum, Problem, TimeValues
from supply.rail.parts import Feeder, RailDesign, Station
from supply.rail.problem import RailFeeder
from supply.terminal.problem import CLOCK_FACE, Terminal
from supply.terminal.route import Route
from supply.transfers.lateness import NormalLateness, SkewedLateness
from supply.transfers.timetable import Schedule, Timetable

__all__ = [
    "CLOCK_FACE",
    "Evaluation",
    "Feeder",
    "InfeasibleError",
    "NormalLateness",
    "Optimum",
    "Problem",
    "RailDesign",
    "RailFeeder",
    "Route",
    "Schedule",
    "ServiceError",
    "SkewedLateness",
    "Station",
    "Terminal",
    "TimeValues",
    "Timetable",
]
