"""A model's utilities on a set of choice situations, with the data worked in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from demand.specification.kernel import Kernel
from demand.specification.parameters import ParameterValues
from survey_data.arrays import Bools, Floats, Ints
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Call, Node, Values, substitute


@dataclass(frozen=True, eq=False)
class Utilities:
    """Utilities as functions of the parameters alone. Its length is the number of situations.

    Attributes:
        kernel: The tree whose leaves they belong to.
        expressions: For each leaf, its alternative's utility plus the log of any allocation.
        available: Alternatives by situations.
    """

    kernel: Kernel
    expressions: tuple[Node, ...]
    available: Bools

    def __len__(self) -> int:
        return self.available.shape[1]

    @property
    def one_per_alternative(self) -> list[Node]:
        """The expression of each alternative's first leaf."""
        return [self.expressions[leaf] for leaf in self.kernel.first_leaves]

    def take(self, situations: Ints | slice) -> "Utilities":
        """On some of the situations."""
        expressions = tuple(_take(node, situations) for node in self.expressions)
        return Utilities(self.kernel, expressions, self.available[:, situations])

    def substituted(self, replacements: Mapping[str, Node]) -> "Utilities":
        """With some parameters replaced by expressions."""
        return replace(self, expressions=tuple(substitute(node, replacements) for node in self.expressions))

    def limited_to(self, available: Bools) -> "Utilities":
        """With another availability, which must offer nothing that was unavailable."""
        return Utilities(self.kernel, self.expressions, available)

    def captive_to(self, alternative: int) -> "Utilities":
        """As seen by people who consider nothing else whenever this alternative is available."""
        is_other = np.arange(len(self.available))[:, None] != alternative
        ignored = is_other & self.available[alternative]
        return self.limited_to(self.available & ~ignored)

    def at(self, values: ParameterValues) -> Floats:
        """Leaves by situations, and minus infinity where unavailable. Values that vary by draw add a middle axis."""
        shape = np.broadcast_shapes((len(self),), *(np.shape(value) for value in values.values()))
        result = np.empty((len(self.expressions), *shape))
        for index, (leaf, node) in enumerate(zip(self.kernel.leaves, self.expressions, strict=True)):
            result[index] = np.where(self.available[leaf.alternative], compute(node, values), -np.inf)
        return result


def _take(node: Node, situations: Ints | slice) -> Node:
    if isinstance(node, Call):
        return Call(node.function, tuple(_take(argument, situations) for argument in node.arguments))
    if isinstance(node, Values):
        return Values(node.values[situations])
    return node
