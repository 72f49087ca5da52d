"""The parameters of a network's search, which are fields of `TransitNetwork`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

from supply.errors import ServiceError
from supply.parameters import Parameter
from supply.transit.search.space import Rules

CLOCK_FACE_MIN = (5, 6, 10, 12, 15, 20, 30, 60)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SearchParameters:
    headways_min: Annotated[
        Sequence[int],
        Parameter("The headways that a search may give a route, besides its trips of today.", "minutes", at_least=1),
    ] = CLOCK_FACE_MIN
    max_headway_min: Annotated[
        float | None, Parameter("The longest headway of a route that a search may change.", "minutes", above=0)
    ] = None
    step_min: Annotated[
        int, Parameter("The step in which a search moves departures and adds slack.", "minutes", at_least=1, at_most=30)
    ] = 1
    max_slack_min: Annotated[
        int, Parameter("The most that a search adds to a trip's stop at a hub.", "minutes", at_least=0, at_most=30)
    ] = 5
    kept_layover_min: Annotated[
        float,
        Parameter("A search leaves each trip its layover of today, up to this.", "minutes", at_least=0, at_most=30),
    ] = 5.0
    max_subsidy_per_h: Annotated[
        float | Literal["today"] | None,
        Parameter('The cap that a search keeps on operator cost less revenue; or "today".', "money an hour"),
    ] = None
    max_peak_vehicles: Annotated[
        int | Literal["today"] | None, Parameter('The most vehicles in service at once in a design; or "today".')
    ] = None
    max_changed_routes: Annotated[int | None, Parameter("The most routes that a search may change.", at_least=0)] = None
    hubs: Annotated[
        Sequence[str],
        Parameter("The stops or stations where a search times routes, by id or name. By default they are found."),
    ] = ()
    bays: Annotated[
        Mapping[str, int], Parameter("By a hub's id or name, the most vehicles that may be there at once.")
    ] = field(default_factory=dict)
    smoothing_km: Annotated[
        float,
        Parameter(
            "For a thin survey: the standard deviation by which a search spreads each trip's ends over nearby zones.",
            "kilometres",
            at_least=0,
            at_most=20,
        ),
    ] = 0.0
    holdout_share: Annotated[
        float | None,
        Parameter(
            "The share of the pairs that is hidden from a second search, to show what it gains on trips that it did "
            "not see. By default it is half where the riders are on few pairs, and otherwise none.",
            at_least=0,
            at_most=0.9,
        ),
    ] = None
    time_limit_s: Annotated[
        float | None,
        Parameter("The time that a search takes, in place of its fixed amount of work.", "seconds", above=0),
    ] = None

    def check_limits(self) -> None:
        if self.max_subsidy_per_h not in (None, "today") and not Parameter("").allows(self.max_subsidy_per_h):
            raise ServiceError(f'`max_subsidy_per_h` is {self.max_subsidy_per_h!r}. Give a number, or "today".')
        count = Parameter("", at_least=1)
        if self.max_peak_vehicles not in (None, "today") and not count.allows(self.max_peak_vehicles):
            raise ServiceError(f'`max_peak_vehicles` is {self.max_peak_vehicles!r}. Give 1 or more, or "today".')
        if odd := [name for name, bays in self.bays.items() if not count.allows(bays)]:
            raise ServiceError(f"`bays` gives {odd[0]!r} {self.bays[odd[0]]!r}. Give 1 or more.")
        if isinstance(self.hubs, str):
            raise ServiceError(f"`hubs` is {self.hubs!r}. Give a list.")
        if odd_headways := [each for each in self.headways_min if each % 1]:
            raise ServiceError(f"`headways_min` lists {odd_headways[0]:g}. Give whole minutes.")
        if self.max_headway_min and not any(each <= self.max_headway_min for each in self.headways_min):
            raise ServiceError("None of `headways_min` is within `max_headway_min`. List a shorter one.")

    def rules(self, held: frozenset[str]) -> Rules:
        return Rules(
            headways_min=tuple(sorted({int(each) for each in self.headways_min})),
            max_headway_min=self.max_headway_min,
            step_min=int(self.step_min),
            max_slack_min=int(self.max_slack_min),
            max_changed_routes=None if self.max_changed_routes is None else int(self.max_changed_routes),
            kept_layover_min=self.kept_layover_min,
            hubs=tuple(map(str, self.hubs)),
            bays=tuple((str(name), bays) for name, bays in self.bays.items()),
            held=held,
        )
