"""What evaluating a design gives, and what optimising does."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Generic, TypeVar

import pandas as pd

Design = TypeVar("Design")
PROOF_GAP = 1e-4


class Deferred(Mapping[str, pd.DataFrame]):
    """Tables that are made when first read. A loop evaluates thousands of designs, and reads the tables of one."""

    def __init__(self, make: Callable[[], dict[str, pd.DataFrame]]) -> None:
        self._made = cache(make)

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._made()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._made())

    def __len__(self) -> int:
        return len(self._made())

    def __repr__(self) -> str:
        return repr(self._made())

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._made(),)


def components(parts: Mapping[str, Any], name: str = "cost_per_h") -> "pd.Series[float]":
    return pd.Series(list(parts.values()), pd.Index(list(parts), name="component"), float, name)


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
        return float(self.costs.to_numpy().sum())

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


def comparison_table(results: Mapping[str, Evaluation[Design]], best: Evaluation[Design]) -> pd.DataFrame:
    """Ways to operate, side by side."""
    return pd.DataFrame(
        [(r.objective, r.objective - best.objective, r.operator_cost_per_h, r.vehicles) for r in results.values()],
        pd.Index(results, name="operation"),
        ["cost_per_h", "above_best_per_h", "operator_cost_per_h", "vehicles"],
    )
