"""Reading a table into a model's availability and utilities."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from demand.errors import ModelError
from demand.specification.categories import check_levels, with_levels
from demand.specification.choice_sets import check_layout, sampling_correction
from demand.specification.model import Specification
from demand.specification.parameters import ParameterValues
from demand.specification.utilities import Utilities
from survey_data import Table
from survey_data.arrays import Bools
from survey_data.cells import name_key
from survey_data.expressions import Expression
from survey_data.expressions.calculus import ZERO, add
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Node, Number, Values, call
from survey_data.situations import Situations

_LEAST_ALLOCATION = Number(1e-9)  # keeps the derivatives finite when an allocation reaches 0


def read_availability(model: Specification, situations: Situations) -> Bools:
    """Alternatives by situations. Raises `DataError` if a situation offers nothing."""
    check_layout(model, situations)
    model = model.with_size(len(situations.codes))
    available = situations.rows >= 0
    for index, name in enumerate(model.alternatives):
        if name in model.availability and available[index].any():
            condition = model.availability[name]
            has_row = available[index].copy()
            table = _as_seen_by(name, situations.rows_of(index, has_row), condition)
            available[index, has_row] = condition.evaluate(table) != 0
    offers_nothing = ~available.any(axis=0)
    if offers_nothing.any():
        cause = "no alternative is available. Check each `available`, or leave the row out"
        raise situations.error(offers_nothing, cause)
    return available


def read_utilities(model: Specification, situations: Situations, values: ParameterValues | None) -> Utilities:
    """Work the data into the utilities, and check that each available alternative's is finite at any `values`."""
    model = model.with_size(len(situations.codes))
    available = read_availability(model, situations)
    parameters = (*model.parameters, *model.taste_names)  # an unused one may be what a misspelt name means
    by_alternative: list[Node] = []
    for index, utility in enumerate(model.utilities.values()):
        if not available[index].any():
            by_alternative.append(ZERO)
            continue
        table = utility_table(model, situations, index, available[index])
        for column in utility.names:
            if (category := model.category_of(column)) and table.has(column):
                check_levels(category, table, column)
        bound = utility.bind(table, parameters)
        if values is not None:
            finite = np.isfinite(np.atleast_2d(compute(bound, values))).all(axis=0)  # at every draw
            utility.check_finite(np.where(finite, 0, np.nan), table)
        if situations.layout.sampling_probability:
            bound = add(bound, Values(sampling_correction(model, situations, index, available[index])))
        by_alternative.append(bound)

    by_leaf = []
    for leaf in model.kernel.leaves:
        expression = by_alternative[leaf.alternative]
        if leaf.allocation:
            share = leaf.allocation.bind(situations.shared, parameters)
            is_negative = values is not None and np.any(compute(share, values) < 0)  # so that it has no log
            leaf.allocation.check_finite(np.where(is_negative, np.nan, 0), situations.shared)
            expression = add(expression, call("log", add(share, _LEAST_ALLOCATION)))
        by_leaf.append(expression)
    return Utilities(model.kernel, tuple(by_leaf), available)


def with_levels_from(model: Specification, situations: Situations) -> Specification:
    """The model with the levels of its categorical columns listed, where the survey decides what they are."""
    if not model.lacks_levels:
        return model
    available = read_availability(model, situations)
    categories = dict(model.categories)
    for key in model.lacks_levels:
        cells = list(_categorical_cells(model, situations, available, key))
        if not cells:
            raise ModelError(f"No alternative that uses {key!r} is ever available. List its `levels`, or remove it.")
        categories[key] = with_levels(categories[key], cells)
    return replace(model, categories=categories)


def _categorical_cells(
    model: Specification, situations: Situations, available: Bools, key: str
) -> Iterator[tuple[Table, str]]:
    """The rows and columns that utilities read for one entry of `categories`."""
    for index, utility in enumerate(model.utilities.values()):
        for column in utility.names:
            if model.category_keys.get(name_key(column)) == key and available[index].any():
                yield utility_table(model, situations, index, available[index]), column


def utility_table(model: Specification, situations: Situations, alternative: int, available: Bools) -> Table:
    """The table that one alternative's utility reads, with a row for each situation.

    Where the alternative is not `available` its cells may hold anything, so a row where it is stands in for them.
    """
    table = situations.table
    if situations.long or not available.all():
        rows = situations.rows[alternative]
        table = table.take(np.where(available, rows, rows[available.argmax()]))
    name = list(model.alternatives)[alternative]
    return _as_seen_by(name, table, model.utilities[name])


def _as_seen_by(alternative: str, table: Table, expression: Expression) -> Table:
    """A column named ``bus.time`` is ``time`` as the bus sees it. Long-layout utilities can then read wide tables."""
    if not any("." in column for column in table.columns):
        return table
    aliases = {name: f"{alternative}.{name}" for name in expression.names if table.has(f"{alternative}.{name}")}
    return table.with_aliases(aliases)
