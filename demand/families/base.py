"""What a family of choice models must supply. The defaults describe the plain logit, where everyone is alike."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np

from demand.choice.parameters import Parameter
from demand.choice.probabilities import TreeShares
from demand.choice.utilities import ParameterValues, Utilities
from survey_data import Table
from survey_data.arrays import Floats
from survey_data.expressions.tree import Name, Node
from survey_data.situations import Situations

if TYPE_CHECKING:
    from demand.choice.model import ChoiceModel
    from demand.estimation.sample import Sample, Solution

EVERYONE = "all"


@dataclass(frozen=True, eq=False)
class Component:
    """A part of the population that follows one logit: a segment, a class, or a batch of draws."""

    label: str
    weight: Floats  # its share of each situation
    values: ParameterValues  # of the base parameters; those that vary by draw have a row for each
    captive_to: int | None = None

    def shares(self, utilities: Utilities, shift: Floats | None = None) -> TreeShares:
        """How this part chooses. `shift`, alternatives by situations, is added to the utilities."""
        seen = utilities if self.captive_to is None else utilities.captive_to(self.captive_to)
        worth = seen.at(self.values)
        if shift is not None:
            worth += shift[seen.owners][:, None] if self.drawn else shift[seen.owners]
        with np.errstate(invalid="ignore"):  # callers check the result
            return TreeShares.of(seen.tree, worth, self.values)

    @property
    def drawn(self) -> bool:
        return any(np.ndim(value) == 2 for value in self.values.values())

    def average(self, values: Floats) -> Floats:
        """This part's contribution to the mean of a quantity, whose last axes are any draws and the situations."""
        return np.where(self.weight > 0, values.mean(axis=-2) if self.drawn else values, 0.0) * self.weight


@dataclass(frozen=True)
class Variant:
    """How a segment's base parameters are named among those estimated."""

    names: dict[str, str] = field(default_factory=dict)

    def __getitem__(self, base: str) -> str:
        return self.names.get(base, base)


class Family:
    def title(self, kernel: str) -> str:
        return kernel

    def check(self, model: "ChoiceModel") -> None:
        """Raise `ModelError` if the family's settings do not suit the model."""

    def implied(self) -> dict[str, Parameter]:
        """Parameters that utilities may use without declaring them."""
        return {}

    def columns(self) -> list[str]:
        """The columns that the family itself reads."""
        return []

    def settled_on(self, table: Table) -> Self:
        """The family with anything that the survey decides, such as the list of segments, filled in."""
        return self

    def variants(self, base: Mapping[str, Parameter]) -> dict[str, Variant]:
        """By segment."""
        return {EVERYONE: Variant()}

    def expand(self, base: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """Every parameter of the model, given those of one person's logit."""
        return {variant[name]: p for name, p in base.items() for variant in self.variants(base).values()}

    def typical(self, base: Mapping[str, Parameter]) -> dict[str, dict[str, Node]]:
        """By segment, each base parameter's typical value as an expression in the reported ones."""
        return {label: {name: Name(v[name]) for name in base} for label, v in self.variants(base).items()}

    def components(
        self, model: "ChoiceModel", values: Mapping[str, float], situations: Situations
    ) -> Iterator[Component]:
        yield Component(EVERYONE, np.ones(len(situations)), values)

    def solve(self, sample: "Sample") -> "Solution":
        """Maximise the family's likelihood."""
        from demand.estimation.independent import solve_pooled

        return solve_pooled(sample)
