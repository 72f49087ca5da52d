"""Working an expression out, on the rows of a table and at values of its parameters."""

from collections.abc import Collection, Mapping

import numpy as np

from survey_data.arrays import Bools, Floats
from survey_data.cells import label_key
from survey_data.errors import ExpressionError, nearest, warn_data
from survey_data.expressions.functions import ARITHMETIC
from survey_data.expressions.tree import Call, Name, Node, Number, String, Values, names
from survey_data.table import Table


def bind(node: Node, table: Table, parameters: Collection[str] = ()) -> Node:
    """Work out every part that mentions no parameter. What is left is a function of the parameters alone."""
    if not any(name in parameters for name in names(node)):
        with np.errstate(all="ignore"):
            value = _on_table(node, table)
        return Values(value) if np.ndim(value) else Number(float(value))
    if isinstance(node, Call):
        return Call(node.function, tuple(bind(argument, table, parameters) for argument in node.arguments))
    return node


def compute(node: Node, values: Mapping[str, float | Floats]) -> Floats:
    """The value of a bound expression. Where the arithmetic fails it is NaN or infinite, for the caller to judge."""
    with np.errstate(all="ignore"):
        return _compute(node, values)


def _compute(node: Node, values: Mapping[str, float | Floats]) -> Floats:
    match node:
        case Number(value):
            return np.asarray(value)
        case Values(array):
            return array
        case Name(name):
            return np.asarray(values[name], dtype=float)
        case Call(function, arguments) if function in ARITHMETIC:
            return ARITHMETIC[function](*(_compute(argument, values) for argument in arguments))
    raise ExpressionError("text and missing() can be used only on columns, as in purpose == 'work'.")


def _on_table(node: Node, table: Table) -> Floats:
    match node:
        case Name(name):
            return table.numbers(name)
        case Call("missing", (Name(name),)):
            return table.missing(name).astype(float)
        case Call("==" | "!=" | "in" as test, arguments) if any(isinstance(part, String) for part in arguments):
            return (_matches(arguments, table) != (test == "!=")).astype(float)
        case Call("where", (test, yes, no)):
            outcome = np.broadcast_to(_on_table(test, table), len(table))
            result = np.full(len(table), np.nan)
            for branch, rows in ((yes, np.abs(outcome) > 0), (no, outcome == 0)):
                result[rows] = _on_table(branch, table.take(rows))
            return result
        case Call("and" | "or" as word, arguments):
            # Later tests see only the rows still undecided, so `not missing(x) and x > 0` never reads a blank.
            undecided = float(word == "and")
            result = np.full(len(table), undecided)
            for argument in arguments:
                rows = result == undecided
                result[rows] = np.abs(np.sign(_on_table(argument, table.take(rows))))
            return result
        case Call(function, arguments):
            return ARITHMETIC[function](*(_on_table(argument, table) for argument in arguments))
    return _compute(node, {})


def _matches(arguments: tuple[Node, ...], table: Table) -> Bools:
    """Which rows of a column hold one of some labels, in any letter case."""
    columns = [part.name for part in arguments if isinstance(part, Name)]
    wanted = [label_key(part.value) for part in arguments if isinstance(part, String | Number)]
    if len(columns) != 1 or len(wanted) != len(arguments) - 1:
        raise ExpressionError("text can be compared only with one column, as in purpose == 'work'.")
    if "" not in wanted:
        table.labels(columns[0])  # a blank is neither equal nor unequal to a label
    (codes, texts), (_, words) = table.categories(columns[0]), table.worded(columns[0])
    keys = [{label_key(text), label_key(word)} for text, word in zip(texts, words, strict=True)]
    for label in set(wanted).difference(*keys):
        if len(texts) < 1000 and (match := nearest(label, words)):
            warn_data(f"{table.source}: column {columns[0]!r} is never {label!r}. Did you mean {match!r}?")
    return np.array([not forms.isdisjoint(wanted) for forms in keys])[codes]
