"""What-ifs that move rows to another level of a categorical column."""

import numpy as np

from demand.errors import ModelError
from demand.specification.categories import Categorical
from demand.specification.model import Specification
from survey_data import Table
from survey_data.arrays import Texts
from survey_data.cells import cell_text, label_key
from survey_data.derivation import as_given
from survey_data.errors import suggestion
from survey_data.expressions import Expression
from survey_data.expressions.tree import Call, Name, Node, String
from survey_data.expressions.writing import write
from survey_data.situations import Situations


def changed_levels(
    model: Specification, before: Situations, now: Table, name: str, change: str | float
) -> dict[str, Texts] | None:
    """The column that a change gives, by its name; None unless `name` is categorical.

    Args:
        model: The model whose levels the change names.
        before: The situations as they were, which the change reads.
        now: Their table after any earlier changes.
        name: A column, or in a long table ``ALTERNATIVE.COLUMN`` for one alternative's rows.
        change: A level, or an expression such as ``where(age > 65, "retired", status)``.

    Returns:
        The whole column, with the rows that are not meant as they are `now`.
    """
    table = as_given(before.table)
    alternative, _, suffix = name.partition(".")
    is_of_one = alternative in before.codes and bool(suffix)
    category = model.category_of(name) or (model.category_of(suffix) if is_of_one else None)
    if category is None:
        return None
    column, rows = name, np.ones(len(table), dtype=bool)
    if is_of_one and before.long and not table.has(name):
        column = suffix
        rows = np.isin(np.arange(len(table)), before.rows[list(before.codes).index(alternative)])
    if table.column(column) in table.originals:  # the change is in the file's units, from which the levels are defined
        return None
    codes, texts = now.categories(column)
    cells = texts[codes]
    cells[rows] = _new_levels(category, table.take(rows), name, cell_text(change), column)
    return {column: cells}


def _new_levels(category: Categorical, table: Table, name: str, change: str, column: str) -> Texts:
    levels = [str(level) for level in category.levels or ()]
    if label_key(change) in map(label_key, levels):
        return np.full(len(table), change, dtype=object)
    expression = Expression(change.replace(name, column), f"the change to {name!r}")
    if isinstance(expression.tree, String) or (expression.sole_name and not table.has(expression.sole_name)):
        label = change.strip("\"'")
        if label_key(label) not in map(label_key, levels):
            raise ModelError(f"{name!r} has no level {label!r} to change to. {suggestion(label, levels)}")
    expression.check_names(table)
    return _labels(expression.tree, table, expression.role)


def _labels(node: Node, table: Table, role: str) -> Texts:
    """Each row's label, from an expression whose results may be text."""
    match node:
        case String(label):
            return np.full(len(table), label, dtype=object)
        case Name(column):
            codes, texts = table.categories(column)
            return texts[codes]
        case Call("where", (test, if_true, if_false)):
            holds = Expression(write(test), role).evaluate(table) != 0
            labels = np.empty(len(table), dtype=object)
            for branch, rows in ((if_true, holds), (if_false, ~holds)):
                if rows.any():
                    labels[rows] = _labels(branch, table.take(rows), role)
            return labels
    return np.array([cell_text(value) for value in Expression(write(node), role).evaluate(table)], dtype=object)
