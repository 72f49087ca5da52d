"""Parameters that both models of regions have, declared once for the two."""

from collections.abc import Sequence
from typing import Annotated

from supply.markets import Service
from supply.parameters import Parameter
from supply.protocol import Operation
from supply.regions.region import MAX_ZONES, Region

PAPERS_WALK_SPEED_KMH = 4.02336  # 2.5 miles an hour
PAPERS_TOUR_CONSTANT = 1.15  # for a few stops, and streets on a grid

Regions = Annotated[Sequence[Region], Parameter("The regions that feed the terminal, at most 100.")]
WalkSpeed = Annotated[float, Parameter("Speed of walking to a fixed route.", "kilometres an hour", above=0)]
StopSpacing = Annotated[float, Parameter("Distance between stops on a fixed route.", "kilometres", at_least=0)]
TourConstant = Annotated[
    float, Parameter("A tour of n stops in an area A is this constant times the square root of n A long.", above=0)
]
PassengersPerStop = Annotated[float, Parameter("Riders who board or alight at one stop of a flexible tour.", above=0)]
OperationChoice = Annotated[
    Operation,
    Parameter("Whether buses are timed to meet at the terminal. `best` solves both ways, and takes the better."),
]
OnlyService = Annotated[
    Service | None, Parameter("The one type of service for regions that hold none; by default either may be chosen.")
]
MaxZones = Annotated[
    int,
    Parameter(
        "Most zones to choose in a region that sets no limit for itself.",
        at_least=1,
        at_most=MAX_ZONES,
        rounds_down=True,
    ),
]

# Of one region's design.
ServiceOffered = Annotated[Service, Parameter('"conventional" for fixed routes, or "flexible" for door to door.')]
Zones = Annotated[float, Parameter("Number of zones, each with separate buses. A search gives a whole one.", above=0)]
Timed = Annotated[bool, Parameter("Whether the regions' buses are timed to meet at the terminal.")]
