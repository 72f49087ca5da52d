"""A model's utilities on a set of choice situations, with the data worked in."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from demand.choice.nests import NestTree
from survey_data import Table
from survey_data.arrays import Bools, Floats, Ints
from survey_data.expressions import Expression
from survey_data.expressions.calculus import ZERO, add
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Call, Node, Number, Values, call, substitute
from survey_data.situations import Situations

if TYPE_CHECKING:
    from demand.choice.model import ChoiceModel

ParameterValues = Mapping[str, float | Floats]

_LEAST_ALLOCATION = Number(1e-9)  # keeps the derivatives finite when an allocation reaches 0


@dataclass(frozen=True, eq=False)
class Utilities:
    """One expression in the parameters for each leaf of the tree. Arrays have situations on their last axis."""

    tree: NestTree
    expressions: tuple[Node, ...]
    available: Bools  # alternatives by situations

    @classmethod
    def on(cls, model: "ChoiceModel", situations: Situations, values: ParameterValues) -> "Utilities":
        """Read the data, and check that every available alternative has a finite utility at `values`."""
        available = availability(model, situations)
        parameters = (*model.parameters, *model.taste_names)  # an unused one may be what a misspelt name means
        own: list[Node] = []
        for index, (name, utility) in enumerate(model.utilities.items()):
            if not available[index].any():
                own.append(ZERO)
                continue
            # Where the alternative is unavailable its cells may hold anything, so a good row stands in for them.
            rows = np.where(available[index], situations.rows[index], situations.rows[index][available[index].argmax()])
            stand_ins = situations.long or not available[index].all()
            table = _as_seen_by(name, situations.table.take(rows) if stand_ins else situations.table, utility)
            own.append(utility.bind(table, parameters))
            finite = np.isfinite(np.atleast_2d(compute(own[-1], values))).all(axis=0)
            utility.check_finite(np.where(finite, 0, np.nan), table)

        expressions = []
        for leaf in model.tree.leaves:
            expression = own[leaf.alternative]
            if leaf.allocation:
                share = leaf.allocation.bind(situations.shared, parameters)
                expression = add(expression, call("log", add(share, _LEAST_ALLOCATION)))
                leaf.allocation.check_finite(np.where(np.any(compute(share, values) < 0), np.nan, 0), situations.shared)
            expressions.append(expression)
        return cls(model.tree, tuple(expressions), available)

    def __len__(self) -> int:
        return self.available.shape[1]

    @property
    def owners(self) -> Ints:
        """Each leaf's alternative."""
        return np.array([leaf.alternative for leaf in self.tree.leaves])

    def take(self, rows: Ints | slice) -> "Utilities":
        return Utilities(self.tree, tuple(_take(node, rows) for node in self.expressions), self.available[:, rows])

    def substituted(self, replacements: Mapping[str, Node]) -> "Utilities":
        return Utilities(self.tree, tuple(substitute(e, replacements) for e in self.expressions), self.available)

    def limited_to(self, available: Bools) -> "Utilities":
        return Utilities(self.tree, self.expressions, available)

    def captive_to(self, alternative: int) -> "Utilities":
        """As seen by people who consider nothing else whenever this alternative is available."""
        others = np.arange(len(self.available))[:, None] != alternative
        return self.limited_to(self.available & ~(others & self.available[alternative]))

    def at(self, values: ParameterValues) -> Floats:
        """Leaves by situations, and minus infinity where unavailable. Values that vary by draw add a middle axis."""
        shape = np.broadcast_shapes((len(self),), *(np.shape(value) for value in values.values()))
        result = np.empty((len(self.expressions), *shape))
        for leaf, (node, owner) in enumerate(zip(self.expressions, self.owners, strict=True)):
            result[leaf] = np.where(self.available[owner], compute(node, values), -np.inf)
        return result


def availability(model: "ChoiceModel", situations: Situations) -> Bools:
    available = situations.rows >= 0
    for index, (name, test) in enumerate(model.availability.items()):
        if test and available[index].any():
            rows = available[index].copy()
            available[index, rows] = test.evaluate(_as_seen_by(name, situations.rows_of(index, rows), test)) != 0
    if (none := ~available.any(axis=0)).any():
        raise situations.error(none, "no alternative is available. Check each `available`, or leave the row out")
    return available


def own_columns(alternative: str, table: Table, names: Collection[str]) -> dict[str, str]:
    """A column named ``bus.time`` is ``time`` as the bus sees it: long-layout utilities can then read wide tables."""
    return {name: f"{alternative}.{name}" for name in names if table.has(f"{alternative}.{name}")}


def _as_seen_by(alternative: str, table: Table, expression: Expression) -> Table:
    if not any("." in column for column in table.columns):
        return table
    return table.with_aliases(own_columns(alternative, table, expression.names))


def _take(node: Node, rows: Ints | slice) -> Node:
    if isinstance(node, Call):
        return Call(node.function, tuple(_take(argument, rows) for argument in node.arguments))
    return Values(node.values[rows]) if isinstance(node, Values) else node
