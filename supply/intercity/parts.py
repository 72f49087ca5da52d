"""What a corridor is made of, and what a design for it says."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from supply.parameters import Parameter, check_parameters, documented

TRUNK = "trunk"  # the name of a group's main line, and of a direct route's only line


@documented
@dataclass(frozen=True)
class Town:
    """A terminal, `local_km` of local road from its interchange at `position_km`.

    Raises:
        ServiceError: A field is out of its range.
    """

    name: Annotated[str, Parameter("The terminal's name.")]
    position_km: Annotated[float, Parameter("Where its interchange is along the freeway.", "kilometres")]
    local_km: Annotated[
        float, Parameter("Local road between the interchange and the terminal.", "kilometres", at_least=0)
    ] = 0.0

    def __post_init__(self) -> None:
        check_parameters(self, f"Terminal {self.name!r}: ")


@documented
@dataclass(frozen=True)
class IntercityRoute:
    """Riders between two terminals, which may be named in either order.

    Raises:
        ServiceError: A number of riders is negative or not finite.
    """

    name: Annotated[str, Parameter("The route's name.")]
    origin: Annotated[str, Parameter("The terminal at one end.")]
    destination: Annotated[str, Parameter("The terminal at the other end.")]
    _: KW_ONLY
    forward_per_day: Annotated[
        float, Parameter("From origin to destination.", "riders a day", at_least=0, of_demand=True)
    ] = 0.0
    backward_per_day: Annotated[
        float, Parameter("From destination to origin.", "riders a day", at_least=0, of_demand=True)
    ] = 0.0
    direct: Annotated[bool, Parameter("Whether the search must leave the route direct.")] = False
    group: Annotated[
        str | None, Parameter("Routes with the same label share a network today; one with none runs direct.")
    ] = None

    def __post_init__(self) -> None:
        check_parameters(self, f"Route {self.name!r}: ")


@documented
@dataclass(frozen=True)
class Group:
    """Routes that share buses: one alone runs direct, and several form a feeder network or, with hubs, a transfer one.

    A group is checked when a corridor evaluates it.

    Example:
        >>> feeder = Group(["long", "short"], headways_min={"trunk": 60, "Mill": 120})
        >>> through_a_hub = Group(["long", "short"], hubs_km=[45])
    """

    routes: Annotated[Sequence[str], Parameter("The names of the routes.")]
    hubs_km: Annotated[
        Sequence[float], Parameter("None, one or two of the corridor's hubs, at which riders change.", "kilometres")
    ] = ()
    headways_min: Annotated[
        Mapping[str, float] | None,
        Parameter(
            'The headway of each line, by its name: "trunk", the terminal of a branch, or "TERMINAL@HUB" for a spoke. '
            "By default, the best headways.",
            "minutes",
            above=0,
        ),
    ] = None


Grouping = Sequence[Group]  # the design of a corridor
