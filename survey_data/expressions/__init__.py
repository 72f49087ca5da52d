"""Safe expressions: parsed into a tree and walked, never run as code."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from survey_data.arrays import Floats
from survey_data.errors import ExpressionError, MissingColumnError, nearest, suggestion
from survey_data.expressions.evaluation import bind, compute
from survey_data.expressions.parser import parse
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
        return cls(f"`{text}`" if isinstance(text, str) and table.has(text) else text, role)

    @property
    def names(self) -> tuple[str, ...]:
        return names(self.tree)

    @property
    def sole_name(self) -> str | None:
        """The name, if the expression is nothing else."""
        return self.tree.name if isinstance(self.tree, Name) else None

    def check_names(self, table: Table, parameters: Collection[str] = ()) -> None:
        for name in self.names:
            if name not in parameters and not table.has(name):
                what = "neither a declared parameter nor" if parameters else "not"
                compared = re.search(rf"[=!]=\s*{re.escape(name)}\b", self.text) and not nearest(name, table.columns)
                raise MissingColumnError(
                    f"In {self.role}, {name!r} is {what} a column of {table.source}. "
                    + (
                        f'If it is a label, write "{name}".'
                        if compared
                        else suggestion(name, [*parameters, *table.columns])
                    )
                )

    def bind(self, table: Table, parameters: Collection[str] = ()) -> Node:
        """The tree with everything that the table settles worked out; see `evaluation.bind`."""
        self.check_names(table, parameters)
        try:
            return bind(self.tree, table, parameters)
        except ExpressionError as error:
            raise ExpressionError(f"In {self.role}, {error}") from None

    def evaluate(self, table: Table, parameters: Mapping[str, float] | None = None) -> Floats:
        """One finite number for each row."""
        parameters = parameters or {}
        values = np.broadcast_to(compute(self.bind(table, parameters), parameters), len(table))
        self.check_finite(values, table)
        return values

    def check_finite(self, values: Floats, table: Table) -> None:
        if (bad := ~np.isfinite(values)).any():
            raise table.error(
                np.broadcast_to(bad, len(table)),
                f"{self.role} ({self.text[:200]}) has no finite value. Look for a division by zero, or the log or "
                "root of a number that is not positive; where(test, yes, no) can guard it",
            )
