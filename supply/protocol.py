"""The shape that every service model has. The equilibrium loop knows nothing else of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import check_known
from supply.results import Design, Evaluation, Optimum

Market = tuple[str, str]  # origin and destination
Accounting = Literal["physical", "published"]
Operation = Literal["best", "uncoordinated", "timed"]

TERMINAL = "terminal"  # the name of a terminal itself, as an origin or a destination
LEVEL_OF_SERVICE = ("walk_min", "wait_min", "transfer_min", "ride_min", "transfers", "headway_min", "fare", "service")


@dataclass(frozen=True)
class TimeValues:
    """Money for an hour of a rider's time. None leaves a value as the problem has it."""

    wait_per_h: float | None = None
    ride_per_h: float | None = None
    transfer_per_h: float | None = None
    walk_per_h: float | None = None
    flexible_per_trip: float | None = None  # what riders would pay to have a fixed route instead, times being equal

    def updated(self, others: "TimeValues") -> "TimeValues":
        """With those of the others that are set."""
        return replace(self, **{name: value for name, value in vars(others).items() if value is not None})

    def as_fields(self, *uses: str) -> dict[str, Any]:
        """Those of the named values that are set, under the names that problems give them."""
        values = {f"{use}_value_per_h": getattr(self, f"{use}_per_h") for use in uses}
        return {name: value for name, value in values.items() if value is not None}


class Problem(Protocol[Design]):
    """A model that inherits from this gets the defaults of `today`, `variants` and `retune`."""

    @property
    def places(self) -> Sequence[str]:
        """Where a market may start or end."""

    @property
    def today(self) -> Design | None:
        """The service that runs now, if it is known."""
        return None

    @property
    def variants(self) -> Sequence[Self]:
        """Narrower problems that are worth solving too, as riders may like their designs for reasons beyond time."""
        return ()

    def evaluate(self, design: Design) -> Evaluation[Design]:
        """Cost any design, whether or not it keeps the limits."""

    def optimize(self, *, quick: bool = False) -> Optimum[Design]:
        """Find the best design. `quick` spends little on the bound, and may miss a slightly better design."""

    def retune(self, design: Design) -> Design:
        """The best design with the same discrete choices as this one, to full precision."""
        return design

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        """The same problem for other riders."""

    def with_fare(self, fare: float) -> Self: ...

    def with_time_values(self, values: TimeValues) -> Self: ...

    def level_of_service(self, design: Design, markets: Sequence[Market]) -> pd.DataFrame:
        """A row for each market, with the columns `LEVEL_OF_SERVICE`. A market with no service has an infinite wait."""


@runtime_checkable
class SetsFares(Protocol[Design]):
    """A problem whose designs hold fares, which it chooses within a cap on the subsidy."""

    @property
    def cap(self) -> float:
        """Infinite if there is none."""

    def uncapped(self) -> Problem[Design]: ...

    def propose(self, design: Design, riders_lost_to_a_unit_of_fare: float, cap: float) -> Design:
        """The best design for the linear demand that has these riders under `design`, and loses as many to a fare."""


def service_table(
    markets: Sequence[Market],
    *,
    headway: Floats,
    transfer: Floats,
    ride: Floats,
    changes: Floats,
    fare: Floats,
    **others: Any,
) -> pd.DataFrame:
    """The level of service of fixed routes whose riders come at random. `others` replace columns by name."""
    wait = np.where(np.isfinite(transfer), headway / 2, np.inf)
    columns = dict(
        zip(LEVEL_OF_SERVICE, (0.0, wait, transfer, ride, changes, headway, fare, "conventional"), strict=True)
    )
    return pd.DataFrame(columns | others, market_index(tuple(markets)).copy())


@lru_cache(maxsize=4)  # a loop asks for the same markets in every round
def market_index(markets: tuple[Market, ...]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples(markets, names=["origin", "destination"])


def market_ends(places: Sequence[str], markets: Sequence[Market], kind: str) -> tuple[Ints, Ints]:
    """The position among `places` of each market's origin and destination."""
    position = {name: index for index, name in enumerate(places)}
    for market in markets:
        for name in market:
            check_known(name, position, f"a {kind} or {TERMINAL!r}")
    ends = np.array([[position[name] for name in market] for market in markets], dtype=np.intp).reshape(-1, 2)
    return ends[:, 0], ends[:, 1]
