"""What a corridor is made of, and what a design for it says."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from supply.errors import check_numbers


@dataclass(frozen=True)
class Town:
    """A terminal, `local_km` of local road from its interchange at `position_km`."""

    name: str
    position_km: float
    local_km: float = 0.0

    def __post_init__(self) -> None:
        check_numbers(self, f"Terminal {self.name!r}: ", non_negative=["local_km"])


@dataclass(frozen=True)
class IntercityRoute:
    """Riders between two terminals, which may be named in either order.

    Attributes:
        direct: Holds it direct.
        group: Routes with the same label share a network today; one with none runs direct.
    """

    name: str
    origin: str
    destination: str
    _: KW_ONLY
    forward_per_day: float = 0.0
    backward_per_day: float = 0.0
    direct: bool = False
    group: str | None = None

    def __post_init__(self) -> None:
        check_numbers(self, f"Route {self.name!r}: ", non_negative=["forward_per_day", "backward_per_day"])


@dataclass(frozen=True)
class Group:
    """Routes that share buses: one alone runs direct, and several form a feeder network or, with hubs, a transfer one.

    Attributes:
        headways_min: By line: "trunk", a branch's terminal, or a spoke as "TERMINAL@HUB". By default, the best.
    """

    routes: Sequence[str]
    hubs_km: Sequence[float] = ()
    headways_min: Mapping[str, float] | None = None
