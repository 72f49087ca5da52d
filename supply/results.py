"""What evaluating a design gives, and what optimising does."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cache
from typing import Any, Generic, TypeVar

import pandas as pd

from supply.welfare import Welfare

Design = TypeVar("Design")

PROOF_GAP = 1e-4  # a design this close to its bound counts as proven the best


class Deferred(Mapping[str, pd.DataFrame]):
    """Tables that are made when first read. A loop evaluates thousands of designs, and reads the tables of one."""

    def __init__(self, make: Callable[[], dict[str, pd.DataFrame]]) -> None:
        self._tables = cache(make)

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._tables()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables())

    def __len__(self) -> int:
        return len(self._tables())

    def __repr__(self) -> str:
        return repr(self._tables())

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker process is sent the tables themselves, as the function that makes them is local."""
        return dict, (self._tables(),)


def components(parts: Mapping[str, Any], name: str = "cost_per_h") -> "pd.Series[float]":
    """The parts of an objective as a labelled series. `name` says what they add up to, and in which unit."""
    return pd.Series(list(parts.values()), pd.Index(list(parts), name="component"), float, name)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Generic[Design]):
    """What one design costs and does.

    Attributes:
        design: The design that was evaluated.
        costs: The components of `objective`, in money an hour unless the series' name gives another unit.
        operator_cost_per_h: The cost of running the service, in money an hour.
        vehicles: The vehicles in service, which may be fractional.
        tables: The design and its effects, by route, pair and so on. The first table is the design itself.
        violations: The limits that the design breaks, in words; empty if it is feasible.
        welfare: The design's welfare account, in money an hour.
        riders_per_h: Transit trips an hour.
        travellers_per_h: Trips an hour by all the modes that the problem covers. It equals `riders_per_h` where
            demand is fixed.
        converged: False if the problem solves an equilibrium of its own, and missed its gap. `violations` says so too.
        bus_km_per_h: The distance that buses run, in kilometres an hour; None if the problem does not know it.
        fixed_cost: The part of `objective` that no design can change, such as the ride to a terminal, in its unit.
    """

    design: Design
    costs: "pd.Series[float]"
    operator_cost_per_h: float
    vehicles: float
    tables: Mapping[str, pd.DataFrame]
    violations: tuple[str, ...] = ()
    _: KW_ONLY
    welfare: Welfare[float]
    riders_per_h: float
    travellers_per_h: float
    converged: bool = True
    bus_km_per_h: float | None = None
    fixed_cost: float = 0.0

    @property
    def objective(self) -> float:
        """The sum of `costs`, in their unit."""
        return float(self.costs.to_numpy().sum())

    def __repr__(self) -> str:
        design_table = next(iter(self.tables.values())).to_string(float_format="{:.4g}".format)
        return "\n".join([f"Objective {self.objective:,.2f} ({self.costs.name})", design_table, *self.violations])


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Generic[Design]):
    """The best design that a search found, and how much better any other could be.

    Attributes:
        evaluation: The evaluation of that design.
        bound: No design within the limits of the search has a better objective. None if the method gives no bound.
        tables: What the search has to show besides the design, such as the options that it compared.
        warnings: What to know before trusting the design, such as a decision that sits on a limit of the search.
        maximises: True if the objective is a benefit, and false if it is a cost.
    """

    evaluation: Evaluation[Design]
    bound: float | None
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    maximises: bool = False

    def __post_init__(self) -> None:
        if self.gap is not None and -PROOF_GAP <= self.gap < 0:
            object.__setattr__(self, "bound", self.objective)  # they differ by rounding and quadrature alone

    @property
    def design(self) -> Design:
        """The best design found."""
        return self.evaluation.design

    @property
    def objective(self) -> float:
        """The design's objective, in the unit of `costs`."""
        return self.evaluation.objective

    @property
    def costs(self) -> "pd.Series[float]":
        """The components of the objective, in money an hour unless the series' name gives another unit."""
        return self.evaluation.costs

    @property
    def gap(self) -> float | None:
        """The optimality gap: the most that another design could gain, as a share of the objective, or None."""
        if self.bound is None:
            return None
        return improvement(self.objective, self.bound, self.maximises) / (abs(self.objective) or 1.0)

    @property
    def changeable_gap(self) -> float | None:
        """The same gain as a share of the cost that a design can change: the objective less its fixed part."""
        if self.bound is None:
            return None
        changeable = abs(self.objective - self.evaluation.fixed_cost)
        return improvement(self.objective, self.bound, self.maximises) / (changeable or 1.0)

    @property
    def proven(self) -> bool:
        """Whether the gap is at most 0.01%."""
        return self.gap is not None and 0 <= self.gap <= PROOF_GAP

    def __repr__(self) -> str:
        if self.gap is None:
            proof = "no bound"
        else:
            proof = f"gap {self.gap:.3%}, {'proven' if self.proven else 'not proven'}"
        return "\n".join([repr(self.evaluation), f"({proof})", *self.warnings])


def improvement(before: float, after: float, maximises: bool) -> float:
    """By how much the objective `after` is better than `before`; negative if it is worse."""
    return after - before if maximises else before - after


def comparison_table(results: Mapping[str, Evaluation[Design]], best: Evaluation[Design]) -> pd.DataFrame:
    """Ways to operate a service, side by side, each with its cost above the best."""
    rows = [
        (result.objective, result.objective - best.objective, result.operator_cost_per_h, result.vehicles)
        for result in results.values()
    ]
    columns = ["cost_per_h", "above_best_per_h", "operator_cost_per_h", "vehicles"]
    return pd.DataFrame(rows, pd.Index(results, name="operation"), columns)
