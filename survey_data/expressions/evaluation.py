"""Working an expression out, on the rows of a table and at values of its parameters.

It takes two steps (partial evaluation). `bind` reads the table, once. `compute` does the arithmetic that is left,
for each set of parameter values that an estimator tries.
"""

from collections.abc import Collection, Mapping

import numpy as np

from survey_data.arrays import Bools, Floats
from survey_data.cells import label_key
from survey_data.errors import ExpressionError, nearest, warn_data
from survey_data.expressions.functions import ARITHMETIC
from survey_data.expressions.tree import Call, Name, Node, Number, String, Values, names
from survey_data.table import Table

_MAX_LABELS_TO_SEARCH = 1000  # a column with more holds ids, among which a near miss means nothing


def bind(node: Node, table: Table, parameters: Collection[str] = ()) -> Node:
    """Work out every part that mentions no parameter. What is left is a function of the parameters alone."""
    if not any(name in parameters for name in names(node)):
        with np.errstate(all="ignore"):
            value = _on_table(node, table)
        return Values(value) if np.ndim(value) else Number(float(value))
    if isinstance(node, Call):
        if node.function == "piecewise":
            return Values(_on_table(node, table))  # which refuses it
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
    """The value of an expression that mentions only columns: one for each row, or a single one for all."""
    match node:
        case Name(name):
            return table.numbers(name)
        case Call("missing", (Name(name),)):
            table.check_no_error_cells(name)
            return table.missing(name).astype(float)
        case Call("==" | "!=" | "in" as test, arguments) if any(isinstance(part, String) for part in arguments):
            matches = _holds_label(arguments, table)
            return (~matches if test == "!=" else matches).astype(float)
        case Call("is_level", arguments):  # one of a known list, so its absence is no sign of a slip
            return _holds_label(arguments, table, suggest=False).astype(float)
        case Call("piecewise"):
            raise ExpressionError("piecewise() can be used only in a utility, as in piecewise(b_time, time, 10, 30).")
        case Call("where", (test, if_true, if_false)):
            return _where(test, if_true, if_false, table)
        case Call("and", tests):
            return _short_circuit(tests, table, continue_on=1.0)
        case Call("or", tests):
            return _short_circuit(tests, table, continue_on=0.0)
        case Call(function, arguments):
            return ARITHMETIC[function](*(_on_table(argument, table) for argument in arguments))
    return _compute(node, {})


def _where(test: Node, if_true: Node, if_false: Node, table: Table) -> Floats:
    """Each branch reads only the rows that take it. A row whose test is NaN takes neither, and is NaN."""
    outcome = np.broadcast_to(_on_table(test, table), len(table))
    result = np.full(len(table), np.nan)
    for branch, rows in ((if_true, np.abs(outcome) > 0), (if_false, outcome == 0)):
        result[rows] = _on_table(branch, table.take(rows))
    return result


def _short_circuit(tests: tuple[Node, ...], table: Table, continue_on: float) -> Floats:
    """`and` (which continues on 1) or `or` (on 0).

    Later tests see only the rows still undecided, so ``not missing(x) and x > 0`` never reads a blank.
    """
    result = np.full(len(table), continue_on)
    for test in tests:
        undecided = result == continue_on
        result[undecided] = np.abs(np.sign(_on_table(test, table.take(undecided))))  # 1, 0, or NaN for NaN
    return result


def _holds_label(arguments: tuple[Node, ...], table: Table, suggest: bool = True) -> Bools:
    """Which rows of a column hold one of some labels, in any letter case. The arguments are the column and those."""
    columns = [part.name for part in arguments if isinstance(part, Name)]
    wanted = [label_key(part.value) for part in arguments if isinstance(part, String | Number)]
    if len(columns) != 1 or len(wanted) != len(arguments) - 1:
        raise ExpressionError("text can be compared only with one column, as in purpose == 'work'.")
    column = columns[0]
    if "" in wanted:
        table.check_no_error_cells(column)
    else:
        table.check_filled(column)  # a blank is neither equal nor unequal to a label

    # A category of a Stata or SPSS file answers both to its number and to its value label.
    codes, texts = table.categories(column)
    value_labels = table.labelled_categories(column).texts
    spellings = [{label_key(text), label_key(label)} for text, label in zip(texts, value_labels, strict=True)]
    if suggest and len(texts) < _MAX_LABELS_TO_SEARCH:
        for absent in set(wanted).difference(*spellings):
            if match := nearest(absent, value_labels):
                warn_data(f"{table.source}: column {column!r} is never {absent!r}. Did you mean {match!r}?")
    return np.array([not keys.isdisjoint(wanted) for keys in spellings])[codes]
