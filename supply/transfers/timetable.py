"""When each route leaves a transfer point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated

from supply.errors import ServiceError
from supply.parameters import Parameter, check_parameters, documented

_ROUNDING_MIN = 1e-6  # a search may put a slack exactly on its limit


@documented
@dataclass(frozen=True)
class Schedule:
    """One route's service at a transfer point.

    Raises:
        ServiceError: A time is out of range, or an untimed route has slack.

    Example:
        >>> Schedule(30, slack_min=3)
        Schedule(headway_min=30, slack_min=3, timed=True, offset_min=0.0)
    """

    headway_min: Annotated[
        float,
        Parameter("Time between departures; infinite for an untimed route that does not run.", "minutes", above=0),
    ]
    slack_min: Annotated[
        float, Parameter("How long before its departure a vehicle is due to arrive.", "minutes", at_least=0)
    ] = 0.0
    timed: Annotated[
        bool,
        Parameter("Whether the route keeps a timetable shared with the other timed routes, or leaves as it arrives."),
    ] = True
    offset_min: Annotated[
        float, Parameter("How long after the pulse's departures the route leaves.", "minutes", at_least=0)
    ] = 0.0

    def __post_init__(self) -> None:
        if self.headway_min == math.inf and not self.timed:
            check_parameters(replace(self, headway_min=1.0))  # a declared number must be finite
        else:
            check_parameters(self)
        if self.slack_min and not self.timed:
            raise ServiceError("A route outside the pulse has no slack. Set `slack_min` to 0, or put it in the pulse.")


@documented
@dataclass(frozen=True)
class Timetable:
    """A design for a terminal: each route's `Schedule`.

    Raises:
        ServiceError: `routes` does not hold schedules, or the cycle is negative.

    Example:
        >>> design = Timetable({"A": Schedule(15, slack_min=2), "B": Schedule(30, slack_min=3)}, cycle_min=15)
        >>> design.routes["B"].headway_min
        30
    """

    routes: Annotated[Mapping[str, Schedule], Parameter("The schedule of every route, by its name.")]
    cycle_min: Annotated[
        float | None,
        Parameter(
            "The cycle, of which every timed headway is a whole multiple. Without it, headways meet as they would if "
            "taken to the nearest second.",
            "minutes",
            at_least=0,
        ),
    ] = None

    def __post_init__(self) -> None:
        check_parameters(self)


def slack_fault(headway_min: float, slack_min: float, useful_slack_min: float) -> str | None:
    """What is wrong with a slack that does not fit its headway, in words; None if it fits.

    A slack of a headway or more keeps a whole vehicle standing. That can pay only where vehicles are so frequent that
    lateness spans a headway, and then only up to `useful_slack_min`.
    """
    if slack_min < headway_min or slack_min <= useful_slack_min + _ROUNDING_MIN:
        return None
    return (
        f"its slack of {slack_min:g} min does not fit its headway of {headway_min:g} min, so a vehicle would stand "
        f"idle. Set `slack_min` below the headway; {slack_min % headway_min:g} keeps the same times of arrival."
    )
