"""Columns that are worked out from others: labels turned into numbers, and definitions.

A table records these steps in its `Derivation`. A fitted model keeps the steps that it needs (`required_steps`), and
takes them again on any table that it is applied to (`derive`).
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survey_data.arrays import Floats, Texts
from survey_data.cells import LabelIndex, name_key
from survey_data.errors import suggestion
from survey_data.expressions import Expression
from survey_data.expressions.tree import Call, walk
from survey_data.table import Derivation, Table

Scale = Sequence[str] | Mapping[str, float]


def recode(table: Table, scales: Mapping[str, Scale]) -> Table:
    """Turn labels into numbers. A list of labels, such as a Likert scale, counts from 1; a mapping gives each value.

    Labels match in any letter case. A cell that already holds one of the scale's values keeps it, and a missing cell
    stays missing. A model that is fitted to the table keeps the scales, and applies them to any other table.

    Args:
        table: A table from `read_table`. It is not changed.
        scales: For each column to recode, its labels in order, or each label's value.

    Returns:
        The table with those columns as numbers.

    Raises:
        DataError: The table lacks a column, or a cell is not on its column's scale.

    Example:
        >>> import pandas as pd
        >>> from survey_data import read_table
        >>> table = read_table(pd.DataFrame({"safe": ["agree", "Disagree", "2"]}))
        >>> recode(table, {"safe": ["Disagree", "Neither", "Agree"]}).numbers("safe").tolist()
        [3.0, 1.0, 2.0]
    """
    values_by_column = {name: _label_values(scale) for name, scale in scales.items()}
    columns = {name: _recoded_column(table, name, values) for name, values in values_by_column.items()}
    derivation = replace(table.derivation, scales={**table.derivation.scales, **values_by_column})
    return replace(table.with_columns(columns), derivation=derivation)


def _label_values(scale: Scale) -> dict[str, float]:
    if isinstance(scale, Mapping):
        return dict(scale)
    return {label: rank for rank, label in enumerate(scale, 1)}


def _recoded_column(table: Table, name: str, scale: Mapping[str, float]) -> Floats:
    table.check_no_error_cells(name)
    labels, values = list(scale), list(scale.values())
    codes, texts = table.labelled_categories(name)
    matches = map(LabelIndex(labels).find, texts)
    from_labels = np.array([np.nan if match is None else values[match] for match in matches])[codes]
    as_numbers = table.numbers_or_nan(name)
    already_recoded = np.isnan(from_labels) & np.isin(as_numbers, values)
    result = np.where(already_recoded, as_numbers, from_labels)
    if (off_scale := np.isnan(result) & ~table.missing(name)).any():
        text = texts[codes[off_scale.argmax()]]
        cause = f"column {name!r} holds {text!r}, which is not on its scale. {suggestion(text, labels)}"
        raise table.error(off_scale, cause)
    return result


def define(table: Table, definitions: Mapping[str, str]) -> Table:
    """Add columns, in order. A row with a missing input gets a missing value, unless the expression uses missing().

    A model that is fitted to the table keeps the definitions, and works them out on any table that it is applied to.

    Args:
        table: A table from `read_table`. It is not changed.
        definitions: For each new column, an expression of the table's columns and of those defined before it. The
            name of an existing column replaces that column.

    Returns:
        The table with the new columns.

    Raises:
        ExpressionError: An expression is malformed, or names something that is not a column.
        DataError: A cell that is used is not a number, or an expression has no finite value in some row.

    Example:
        >>> import pandas as pd
        >>> from survey_data import read_table
        >>> table = read_table(pd.DataFrame({"time_min": [30, 90]}))
        >>> define(table, {"time_h": "time_min / 60", "is_long": "time_h > 1"}).numbers("is_long").tolist()
        [0.0, 1.0]
    """
    for name, text in definitions.items():
        table = _define_column(table, name, text)
    return table


def _define_column(table: Table, name: str, text: str) -> Table:
    expression = Expression.or_column(text, f"the definition of {name!r}", table)
    values = _evaluate_where_known(expression, table)
    earlier = table.derivation.definitions
    originals = dict(table.originals)
    if table.has(name) and not _is_among(name, [defined for defined, _ in earlier]):
        originals[table.column(name)] = table.numbers_or_nan(name)
    derivation = replace(table.derivation, definitions=(*earlier, (name, expression.text)))
    return replace(table.with_columns({name: values}), derivation=derivation, originals=originals)


def _evaluate_where_known(expression: Expression, table: Table) -> Floats:
    """An expression's values, with NaN in rows that lack an input, unless it deals with those itself."""
    expression.check_names(table)
    known = np.ones(len(table), dtype=bool)
    if not any(isinstance(node, Call) and node.function == "missing" for node in walk(expression.tree)):
        for column in expression.names:
            if not np.isfinite(table.numbers_or_nan(column)).all():  # quicker to rule out than missing cells
                known &= ~table.missing(column)
    values = np.full(len(table), np.nan)
    values[known] = expression.evaluate(table.take(known))
    return values


def _is_among(name: str, names: Collection[str]) -> bool:
    """Whether a column's name is one of these, however it is spelt."""
    return name_key(name) in map(name_key, names)


class RequiredSteps(NamedTuple):
    """The part of a derivation that leads to some columns."""

    derivation: Derivation
    columns: list[str]  # the columns asked for, and then every other that the steps read


def required_steps(derivation: Derivation, columns: Collection[str]) -> RequiredSteps:
    """Trace these columns back through the definitions, from the last to the first."""
    required = list(columns)
    definitions = []
    for name, text in reversed(derivation.definitions):
        if _is_among(name, required):
            definitions.append((name, text))
            required += Expression(text).names
    scales = {name: scale for name, scale in derivation.scales.items() if _is_among(name, required)}
    return RequiredSteps(Derivation(scales, tuple(reversed(definitions))), list(dict.fromkeys(required)))


def derive(table: Table, derivation: Derivation) -> Table:
    """Take the steps that the table has not had, and has the inputs for.

    A computed column was set on purpose, as a number. So it is not recoded, and it stands in place of its definition,
    unless that definition transforms the column itself, as ``cost = cost / 100`` does.
    """
    done = table.derivation
    scales = {
        name: scale
        for name, scale in derivation.scales.items()
        if name not in done.scales and table.has(name) and not _is_among(name, table.computed)
    }
    table = recode(table, scales)
    computed = set(table.computed)
    for name, text in derivation.definitions:
        inputs = Expression(text).names
        is_given = _is_among(name, computed) and not _is_among(name, inputs)
        if (name, text) not in done.definitions and not is_given and all(map(table.has, inputs)):
            table = _define_column(table, name, text)
    return table


def as_given(table: Table) -> Table:
    """The table with any column that a definition replaced as it was before."""
    return table.with_columns(table.originals)


def with_changes(table: Table, columns: Mapping[str, Floats | Texts]) -> Table:
    """Set columns, in the units of `as_given`, and work the definitions out again.

    A column that exists only by its definition may be set too, and is then not worked out.
    """
    changed = as_given(table).with_columns(columns)
    changed = replace(changed, derivation=Derivation(table.derivation.scales), originals={})
    for name, text in table.derivation.definitions:
        if _is_among(name, table.originals) or not _is_among(name, columns):
            changed = _define_column(changed, name, text)
    return changed
