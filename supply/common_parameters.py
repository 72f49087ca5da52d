"""Parameters that several problems have, declared once for all of them."""

from typing import Annotated

from supply.parameters import Parameter

WaitValue = Annotated[
    float, Parameter("Value of time spent waiting for the first vehicle.", "money an hour", above=0, of_demand=True)
]
RideValue = Annotated[float, Parameter("Value of time spent aboard.", "money an hour", at_least=0, of_demand=True)]
WalkValue = Annotated[
    float, Parameter("Value of time spent walking to and from stops.", "money an hour", at_least=0, of_demand=True)
]
TransferValue = Annotated[
    float | None,
    Parameter(
        "Value of time spent changing vehicles; by default that of waiting.",
        "money an hour",
        at_least=0,
        of_demand=True,
    ),
]
Fare = Annotated[
    float,
    Parameter("Fare for one trip, transfers included. Only a demand model responds to it.", "money", at_least=0),
]
FarePerKm = Annotated[float, Parameter("Fare added for the distance ridden.", "money a kilometre", at_least=0)]
Seed = Annotated[int | None, Parameter("Seed of the search's random numbers; None for a fresh one.", at_least=0)]
TimeLimit = Annotated[
    float | None, Parameter("Time after which the search returns the best design so far.", "seconds", above=0)
]
