"""Lines, and the connectors that lead to their stops."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

from supply.errors import ServiceError
from supply.parameters import Parameter, check_parameters, documented

Vehicle = Literal["bus", "rail"]
ConnectorKind = Literal["access", "egress", "park"]
Allocation = Mapping[str, float]  # vehicles by line: the design of a fleet allocation


@documented
@dataclass(frozen=True)
class Line:
    """A line runs one way along its `stops`; list the return's stops too, or count its time in `fixed_min`.

    Its frequency is an outcome: its vehicles over its cycle time, which grows with congestion and with boardings.

    Raises:
        ServiceError: A field is out of its range, there are fewer than two stops, or `run_min` does not fit the stops.

    Example:
        >>> bus = Line("7", "bus", ["Hill", "Town"], nodes=["Hill", "Bridge", "Town"], vehicles=4, fixed_min=25)
        >>> train = Line("Red", "rail", ["Port", "Mill", "Town"], run_min=[11, 10], vehicles=3, fixed_min=30)
    """

    name: Annotated[str, Parameter("The line's name.")]
    mode: Annotated[Vehicle, Parameter('Whether its vehicles are "bus" or "rail".')]
    stops: Annotated[Sequence[str], Parameter("The stops at which it calls, in order.")]
    _: KW_ONLY
    vehicles: Annotated[float, Parameter("Vehicles on the line today.", above=0)] = 1
    nodes: Annotated[
        Sequence[str] | None,
        Parameter("The road nodes that a bus passes, its stops among them; by default the stops alone."),
    ] = ()
    run_min: Annotated[
        Sequence[float] | None,
        Parameter("Time from each stop to the next, for a line off the roads. Rail needs it.", "minutes", above=0),
    ] = ()
    fixed_min: Annotated[
        float, Parameter("Layover in each cycle, and any return run that `stops` leaves out.", "minutes", at_least=0)
    ] = 0.0
    fare: Annotated[float, Parameter("Fare for each boarding.", "money", at_least=0)] = 0.0
    dwell_min: Annotated[float, Parameter("Time at each stop, even with no riders.", "minutes", at_least=0)] = 0.0
    boarding_min: Annotated[float, Parameter("Dwell added by each rider who boards.", "minutes", at_least=0)] = 0.0
    alighting_min: Annotated[float, Parameter("Dwell added by each rider who alights.", "minutes", at_least=0)] = 0.0
    vehicle_cost_per_h: Annotated[float, Parameter("Cost of running one vehicle.", "money an hour", at_least=0)] = 0.0
    min_vehicles: Annotated[int, Parameter("The fewest vehicles that it may be given.", at_least=1)] = 1
    max_vehicles: Annotated[
        int | None, Parameter("The most vehicles that it may be given; by default the whole fleet.", at_least=1)
    ] = None

    def __post_init__(self) -> None:
        line = f"Line {self.name!r}"
        check_parameters(self, f"{line}: ")
        limits_in_order = self.max_vehicles is None or self.min_vehicles <= self.max_vehicles
        if len(set(self.stops)) < 2 or not limits_in_order:
            raise ServiceError(f"{line} needs two stops or more, and whole limits on its vehicles, in order.")
        runs_off_road = bool(self.run_min) or self.mode == "rail"
        leg_count = len(self.stops) - 1
        if runs_off_road and (self.nodes or len(self.run_min or ()) != leg_count):
            raise ServiceError(f"{line} needs {leg_count} times above 0 in `run_min`, and then no `nodes`.")


@documented
@dataclass(frozen=True)
class Connector:
    """A walk from a zone to a stop ("access") or back ("egress"), or parking at a road node for a stop ("park").

    Riders need one at each end of a trip, even where the stop is at their zone's node.

    Raises:
        ServiceError: A field is out of its range, or is not one of its words.

    Example:
        >>> car_park = Connector("park", "rail", "Bridge", "Mill", time_min=4, fee=2)
    """

    kind: Annotated[ConnectorKind, Parameter('"access" and "park" lead to a stop, and "egress" leads from one.')]
    mode: Annotated[Vehicle, Parameter('Whether the stop is for "bus" or "rail".')]
    origin: Annotated[str, Parameter('The node at which it starts; for "egress", the stop.')]
    destination: Annotated[str, Parameter('The stop at which it ends; for "egress", the node.')]
    time_min: Annotated[float, Parameter("Time to walk, or to park and walk.", "minutes", at_least=0)] = 0.0
    fee: Annotated[float, Parameter("Fee for each use, which is income to the public.", "money", at_least=0)] = 0.0

    def __post_init__(self) -> None:
        check_parameters(self, f"The connector from {self.origin!r} to {self.destination!r}: ")

    @property
    def node(self) -> str:
        """The end that is a zone or a road node."""
        return self.destination if self.kind == "egress" else self.origin

    @property
    def stop(self) -> str:
        """The end that is a stop."""
        return self.origin if self.kind == "egress" else self.destination
