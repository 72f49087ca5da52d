"""How a level of service reaches the variables of a demand model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modeshift.errors import StudyError
from modeshift.formats import units
from survey_data import ExpressionError, Table
from survey_data.arrays import Floats, Ints, Texts
from survey_data.cells import name_key
from survey_data.errors import suggestion
from survey_data.expressions import Expression
from survey_data.expressions.tree import String

# A design's level of service: by column, a value for each market. Arrays are far quicker here than a data frame.
LevelOfService = Mapping[str, NDArray[Any]]


class UnlinkedVariableError(ExpressionError):
    """The demand model reads a variable that is neither linked nor a column of the markets."""

    def __init__(self, cause: str, remedy: str = "Set it in `link`, or add the column.") -> None:
        super().__init__(f"{cause} {remedy}")
        self.cause = cause


def indicator(service_type: str) -> str:
    """The name of the column that is 1 where a market has this type of service. It is quicker to test than text."""
    return f"service_is_{name_key(service_type)}"


@dataclass(frozen=True, eq=False)
class Links:
    """By variable of the demand model, an expression in the level of service and the markets' columns."""

    expressions: Mapping[str, Expression]

    @classmethod
    def parse(cls, texts: Mapping[str, str | float]) -> "Links":
        expressions = {}
        for name, text in texts.items():
            written = str(int(text)) if isinstance(text, bool) else str(text)
            expressions[name] = Expression(written, f"the link of {name!r}")
        return cls(expressions)

    @property
    def inputs(self) -> set[str]:
        """The names that the expressions read."""
        return {name for expression in self.expressions.values() for name in expression.names}

    def check(self, variables: Collection[str], service_columns: Sequence[str]) -> None:
        """Refuse a link to a variable that the model lacks, and a model that the service cannot reach."""
        known = set(map(name_key, variables))
        for name in self.expressions:
            if name_key(name) not in known:
                # A dotted name, such as "bus.fare", is offered only to someone who wrote one.
                similar = [variable for variable in variables if "." not in variable or "." in name]
                raise StudyError(
                    f"`link` sets {name!r}, which the demand model does not use. {suggestion(name, similar)}"
                )
        unlinked = set(variables) - set(self.expressions)
        if not any(units.sibling_among(name, service_columns) for name in self.inputs | unlinked):
            raise StudyError(
                "No variable of the demand model depends on the service, so riders could not respond to it. Set one "
                f"in `link` from {', '.join(service_columns)}."
            )

    def reading(self, column: str) -> list[str]:
        """The variables whose links read this column."""
        return [name for name, link in self.expressions.items() if column in map(name_key, link.names)]

    def apply(self, rows: Table) -> Table:
        """The rows, which have their level of service, with the linked variables. No link sees another's result."""
        return rows.with_columns({name: values_of(link, rows) for name, link in self.expressions.items()})


def with_service(
    rows: Table, market_of_row: Ints, service: LevelOfService, service_types: Sequence[str], names_read: Collection[str]
) -> Table:
    """The rows of the markets with their level of service, also in any other unit in which it is read."""
    columns: dict[str, Floats | Texts] = {name: values[market_of_row] for name, values in service.items()}
    for service_type in service_types:
        columns[indicator(service_type)] = (service["service"] == service_type).astype(float)[market_of_row]
    for name in names_read:
        column = units.sibling_among(name, service)
        if column and column != name and not rows.has(name):  # such as `wait_h` for `wait_min`
            columns[name] = columns[column] * units.factor(column, name, None)
    return rows.with_columns(columns)


def values_of(expression: Expression, table: Table) -> Floats | Texts:
    """An expression for every row. A lone column may hold labels, or blanks where a mode is unavailable."""
    if isinstance(expression.tree, String):
        return np.full(len(table), expression.tree.value, dtype=object)
    if expression.sole_name is None:
        return expression.evaluate(table)
    expression.check_names(table)
    numbers = table.numbers_or_nan(expression.sole_name)
    if np.isfinite(numbers).all():
        return numbers
    table.check_no_error_cells(expression.sole_name)
    codes, texts = table.categories(expression.sole_name)
    return np.where(np.isfinite(numbers), numbers.astype(object), texts[codes])
