"""The shape that every service model has. The equilibrium loop knows nothing else of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Literal, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import check_known

Design = TypeVar("Design")
Market = tuple[str, str]  # origin and destination
Accounting = Literal["physical", "published"]

TERMINAL = "terminal"  # the name of a terminal itself, as an origin or a destination
PROOF_GAP = 1e-4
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


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Generic[Design]):
    """What a design costs, in money an hour unless the name of `costs` says otherwise.

    Attributes:
        costs: By component; they add up to `objective`.
        tables: The design and its effects, by route, pair and so on.
        violations: The limits that the design breaks, in words.
    """

    design: Design
    costs: "pd.Series[float]"
    operator_cost_per_h: float
    vehicles: float
    tables: Mapping[str, pd.DataFrame]
    violations: tuple[str, ...] = ()

    @property
    def objective(self) -> float:
        return float(self.costs.sum())

    def __repr__(self) -> str:
        main = next(iter(self.tables.values())).to_string(float_format="{:.4g}".format)
        return "\n".join([f"Objective {self.objective:,.2f} ({self.costs.name})", main, *self.violations])


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Generic[Design]):
    """The best design found. No design within the limits of the search is better than `bound`.

    Attributes:
        bound: None if the method gives none.
        tables: What the search has to show besides, such as the options that it compared.
    """

    evaluation: Evaluation[Design]
    bound: float | None
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    maximises: bool = False  # whether the objective is a benefit and not a cost

    def __post_init__(self) -> None:
        if self.gap is not None and -PROOF_GAP <= self.gap < 0:
            object.__setattr__(self, "bound", self.objective)  # they differ by rounding and quadrature alone

    @property
    def design(self) -> Design:
        return self.evaluation.design

    @property
    def objective(self) -> float:
        return self.evaluation.objective

    @property
    def costs(self) -> "pd.Series[float]":
        return self.evaluation.costs

    @property
    def gap(self) -> float | None:
        """The most that another design could gain, as a share of the objective."""
        if self.bound is None:
            return None
        return (self.bound - self.objective if self.maximises else self.objective - self.bound) / (
            abs(self.objective) or 1.0
        )

    @property
    def proven(self) -> bool:
        """Whether the gap is at most 0.01%."""
        return self.gap is not None and 0 <= self.gap <= PROOF_GAP

    def __repr__(self) -> str:
        proof = "no bound" if self.gap is None else f"gap {self.gap:.3%}, {'proven' if self.proven else 'not proven'}"
        return "\n".join([repr(self.evaluation), f"({proof})", *self.warnings])


class Problem(Protocol[Design]):
    @property
    def places(self) -> Sequence[str]:
        """Where a market may start or end."""

    @property
    def today(self) -> Design | None:
        """The service that runs now, if it is known."""

    def evaluate(self, design: Design) -> Evaluation[Design]:
        """Cost any design, whether or not it keeps the limits."""

    def optimize(self, *, quick: bool = False) -> Optimum[Design]:
        """Find the best design. `quick` spends little on the bound, and may miss a slightly better design."""

    def retune(self, design: Design) -> Design:
        """The best design with the same discrete choices as this one, to full precision."""

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        """The same problem for other riders."""

    def with_fare(self, fare: float) -> Self: ...

    def with_time_values(self, values: TimeValues) -> Self: ...

    def level_of_service(self, design: Design, markets: Sequence[Market]) -> pd.DataFrame:
        """A row for each market, with the columns `LEVEL_OF_SERVICE`. A market with no service has an infinite wait."""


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
    return pd.DataFrame(columns | others, pd.MultiIndex.from_tuples(markets, names=["origin", "destination"]))


def comparison_table(results: Mapping[str, Evaluation[Design]], best: Evaluation[Design]) -> pd.DataFrame:
    """Ways to operate, side by side."""
    return pd.DataFrame(
        [(r.objective, r.objective - best.objective, r.operator_cost_per_h, r.vehicles) for r in results.values()],
        pd.Index(results, name="operation"),
        ["cost_per_h", "above_best_per_h", "operator_cost_per_h", "vehicles"],
    )


def market_ends(places: Sequence[str], markets: Sequence[Market], kind: str) -> tuple[Ints, Ints]:
    """The position among `places` of each market's origin and destination."""
    position = {name: index for index, name in enumerate(places)}
    for market in markets:
        for name in market:
            check_known(name, position, f"a {kind} or {TERMINAL!r}")
    ends = np.array([[position[name] for name in market] for market in markets], dtype=np.intp).reshape(-1, 2)
    return ends[:, 0], ends[:, 1]
