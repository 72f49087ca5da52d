"""Columns that are worked out from others: labels turned into numbers, and definitions."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from survey_data.arrays import Floats
from survey_data.cells import match_label, name_key
from survey_data.errors import suggestion
from survey_data.expressions import Expression
from survey_data.table import Derivation, Table

Scale = Sequence[str] | Mapping[str, float]


def recode(table: Table, scales: Mapping[str, Scale]) -> Table:
    """Turn labels into numbers. A list of labels, such as a Likert scale, counts from 1; a mapping gives each value.

    Cells that already hold one of the values keep it, and missing cells stay missing.
    """
    columns, used = {}, {}
    for name, scale in scales.items():
        values = dict(scale) if isinstance(scale, Mapping) else {label: n for n, label in enumerate(scale, 1)}
        (codes, words), numbers = table.worded(name), table.numbers_or_nan(name)
        matches = [match_label(word, list(values)) for word in words]
        worded = np.array([np.nan if match is None else list(values.values())[match] for match in matches])[codes]
        result = np.where(np.isnan(worded) & np.isin(numbers, list(values.values())), numbers, worded)
        if (unknown := np.isnan(result) & ~table.missing(name)).any():
            word = words[codes[unknown.argmax()]]
            raise table.error(
                unknown, f"column {name!r} holds {word!r}, which is not on its scale. {suggestion(word, values)}"
            )
        columns[name], used[name] = result, values
    recoded = table.with_columns(columns)
    return replace(recoded, derivation=replace(table.derivation, scales={**table.derivation.scales, **used}))


def define(table: Table, definitions: Mapping[str, str]) -> Table:
    """Add columns, in order. A row with a missing input gets a missing value, unless the expression uses missing().

    A model that is fitted to the table keeps the definitions, and works them out on any table that it is applied to.
    """
    for name, text in definitions.items():
        expression = Expression.or_column(text, f"the definition of {name!r}", table)
        values, originals = _worked_out(expression, table), dict(table.originals)
        if table.has(name) and not _among(name, [own for own, _ in table.derivation.definitions]):
            originals[table.column(name)] = table.numbers_or_nan(name)
        steps = replace(table.derivation, definitions=(*table.derivation.definitions, (name, expression.text)))
        table = replace(table.with_columns({name: values}), derivation=steps, originals=originals)
    return table


def _worked_out(expression: Expression, table: Table) -> Floats:
    expression.check_names(table)
    known = np.ones(len(table), dtype=bool)
    for column in () if "missing" in expression.text else expression.names:
        if not np.isfinite(table.numbers_or_nan(column)).all():
            known &= ~table.missing(column)
    values = np.full(len(table), np.nan)
    values[known] = expression.evaluate(table.take(known))
    return values


def _among(name: str, names: Collection[str]) -> bool:
    return name_key(name) in map(name_key, names)


def needed(derivation: Derivation, columns: Collection[str]) -> tuple[Derivation, list[str]]:
    """The steps that lead to these columns, and every column that is then read."""
    read, steps = list(columns), []
    for name, text in reversed(derivation.definitions):
        if _among(name, read):
            steps.append((name, text))
            read += Expression(text).names
    scales = {name: scale for name, scale in derivation.scales.items() if _among(name, read)}
    return Derivation(scales, tuple(reversed(steps))), list(dict.fromkeys(read))


def derive(table: Table, derivation: Derivation) -> Table:
    """Take the steps that the table has not had. A defined column may instead be given outright."""
    had = table.derivation
    scales = {name: own for name, own in derivation.scales.items() if name not in had.scales and table.has(name)}
    # A computed column was set on purpose, as a number.
    table = recode(table, {name: own for name, own in scales.items() if not _among(name, table.computed)})
    outright = set(table.computed)
    for name, text in derivation.definitions:
        inputs = Expression(text).names
        given = not _among(name, inputs) and _among(name, outright)
        if (name, text) not in had.definitions and not given and all(map(table.has, inputs)):
            table = define(table, {name: text})
    return table


def as_given(table: Table) -> Table:
    """With any column that a definition replaced as it was before."""
    return table.with_columns(table.originals)


def with_changes(table: Table, columns: Mapping[str, Floats]) -> Table:
    """Set columns, in the units of `as_given`, and work the definitions out again."""
    changed = replace(
        as_given(table).with_columns(columns), derivation=Derivation(table.derivation.scales), originals={}
    )
    for name, text in table.derivation.definitions:
        if _among(name, table.originals) or not _among(name, columns):
            changed = define(changed, {name: text})
    return changed
