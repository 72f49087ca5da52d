"""Given values of columns, such as three incomes, at which a function of the parameters is taken."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product

import pandas as pd

from demand.analysis.meanings import check_names, known_names
from demand.errors import ModelError
from demand.specification.parameterised import ParameterisedModel
from survey_data import read_table
from survey_data.cells import name_key
from survey_data.derivation import derive, required_steps
from survey_data.errors import expect, suggestion
from survey_data.expressions import Expression
from survey_data.expressions.tree import Call, Node, Number, Values

ColumnValues = Mapping[str, float | str | Iterable[float | str]]
Point = tuple[float | str, ...]  # a value of each column

MAX_POINTS = 1000  # each costs a gradient, and a table of more is not read

_ADVICE = "If it is a column, give its values in `at` (`ratios_at` in a study), or ask for the ratio's distribution."


def columns_read(applied: ParameterisedModel, expression: Expression, among: Iterable[str]) -> list[str]:
    """Those `among` some columns that an expression reads, itself or through the survey's definitions."""
    known = known_names(applied.model)
    _, columns = required_steps(applied.derivation, [name for name in expression.names if name not in known])
    return [name for name in among if name_key(name) in map(name_key, columns)]


def at_points(applied: ParameterisedModel, expression: Expression, at: ColumnValues) -> Iterator[tuple[Point, Node]]:
    """Each combination of the columns' values, and the expression with those values worked in."""
    expect(at, Mapping, "at", '{"income": [20, 50]}')
    if not at:
        check_names(applied.model, expression, _ADVICE)
        yield (), expression.tree
        return
    read = columns_read(applied, expression, at)
    if unread := [name for name in at if name not in read]:
        advice = suggestion(unread[0], expression.names)
        raise ModelError(f"`at` gives {unread[0]!r}, which is not a column that {expression.role} reads. {advice}")
    values = [_listed(name, given) for name, given in at.items()]
    if (count := math.prod(map(len, values))) > MAX_POINTS:
        raise ModelError(f"`at` makes {count:,} combinations of values; the limit is {MAX_POINTS:,}. Give fewer.")
    points = list(product(*values))
    table = derive(read_table(pd.DataFrame(points, columns=list(at))), applied.derivation)
    known = known_names(applied.model)
    for name in expression.names:
        if name not in known and not table.has(name):
            advice = suggestion(name, [*known, *at])
            raise ModelError(f"In {expression.role}, {name!r} is not a parameter. {advice} {_ADVICE}")
    bound = expression.bind(table, known)
    for row, point in enumerate(points):
        yield point, _at_row(bound, row)


def _listed(column: str, given: float | str | Iterable[float | str]) -> Sequence[float | str]:
    values = list(dict.fromkeys(given)) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values or pd.isna(pd.Series(values)).any():
        raise ModelError(f"`at` lacks a value for {column!r}. Give a number or a label, or a list of them.")
    return values


def _at_row(node: Node, row: int) -> Node:
    if isinstance(node, Call):
        return Call(node.function, tuple(_at_row(argument, row) for argument in node.arguments))
    return Number(float(node.values[row])) if isinstance(node, Values) else node
