"""Safe expressions: parsed into a tree and walked, never run as code.

    parser        text to a `tree`
    evaluation    a tree to numbers, by the arithmetic in `functions`
    calculus      a tree to the tree of its derivative

`Expression` is the front. It adds to each error what the expression is for.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from survey_data.arrays import Floats
from survey_data.errors import ExpressionError, MissingColumnError, nearest, suggestion
from survey_data.expressions.evaluation import bind, compute
from survey_data.expressions.parser import excerpt, parse
from survey_data.expressions.tree import Name, Node, names
from survey_data.table import Table


@dataclass(frozen=True)
class Expression:
    """Arithmetic on columns and parameters. `role` says in messages what it is for, such as "the utility of bus"."""

    text: str
    role: str = "the expression"
    tree: Node = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise ExpressionError(
                f"In {self.role}, a {type(self.text).__name__} stands for the text. Put it in quotes."
            )
        try:
            object.__setattr__(self, "tree", parse(self.text))
        except ExpressionError as error:
            raise ExpressionError(f"In {self.role}, {error}") from None

    @classmethod
    def or_column(cls, text: str, role: str, table: Table) -> "Expression":
        """For keys that usually name one column, whose name then needs no backticks however odd it is."""
        if isinstance(text, str) and table.has(text):
            return cls(f"`{text}`", role)
        return cls(text, role)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns and parameters that it mentions, in order of appearance."""
        return names(self.tree)

    @property
    def sole_name(self) -> str | None:
        """The name, if the expression is one name and nothing else."""
        return self.tree.name if isinstance(self.tree, Name) else None

    def check_names(self, table: Table, parameters: Collection[str] = ()) -> None:
        """Raise `MissingColumnError` for the first name that is neither a parameter nor a column."""
        for name in self.names:
            if name not in parameters and not table.has(name):
                raise self._missing_column(name, table, parameters)

    def _missing_column(self, name: str, table: Table, parameters: Collection[str]) -> MissingColumnError:
        follows_equality_test = re.search(rf"[=!]=\s*{re.escape(name)}\b", self.text)
        if follows_equality_test and not nearest(name, table.columns):
            advice = f'If it is a label, write "{name}".'
        else:
            advice = suggestion(name, [*parameters, *table.columns])
        negation = "neither a declared parameter nor" if parameters else "not"
        return MissingColumnError(f"In {self.role}, {name!r} is {negation} a column of {table.source}. {advice}")

    def bind(self, table: Table, parameters: Collection[str] = ()) -> Node:
        """The tree with every part that mentions no parameter worked out, ready for `evaluation.compute`."""
        self.check_names(table, parameters)
        try:
            return bind(self.tree, table, parameters)
        except ExpressionError as error:
            raise ExpressionError(f"In {self.role}, {error}") from None

    def evaluate(self, table: Table, parameters: Mapping[str, float] | None = None) -> Floats:
        """One finite number for each row, as a read-only array."""
        parameters = parameters or {}
        values = np.broadcast_to(compute(self.bind(table, parameters), parameters), len(table))
        self.check_finite(values, table)
        return values

    def check_finite(self, values: Floats, table: Table) -> None:
        """Raise a `DataError` that names the first row in which this expression's `values` are NaN or infinite."""
        if (not_finite := ~np.isfinite(values)).any():
            raise table.error(
                np.broadcast_to(not_finite, len(table)),
                f"{self.role} ({excerpt(self.text)}) has no finite value. Look for a division by zero, or the log or "
                "root of a number that is not positive; where(test, yes, no) can guard it",
            )
