"""The five modes, and the parameters of the choice among them."""

from typing import NamedTuple

from supply.arrays import Floats

MODES = ("auto", "walk_bus", "drive_bus", "walk_rail", "drive_rail")
MODE_COUNT = len(MODES)
AUTO, WALK_BUS, DRIVE_BUS, WALK_RAIL, DRIVE_RAIL = range(MODE_COUNT)
TRANSIT_MODES = slice(WALK_BUS, None)


class NestScales(NamedTuple):
    """The scale of the choice within each nest, per minute."""

    top: float  # between auto and transit
    transit: float  # between bus and rail
    bus: float  # between walking and driving to the bus
    rail: float  # between walking and driving to the train


class NestedLogit(NamedTuple):
    scales: NestScales
    constants_min: Floats  # by mode: what is added to its cost
