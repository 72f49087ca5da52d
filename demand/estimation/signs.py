"""Warnings of estimates whose sign is not the one expected."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from demand.estimation.sample import Sample
from demand.specification.binding import utility_table
from demand.specification.model import Specification
from survey_data import Table
from survey_data.arrays import Floats
from survey_data.expressions.calculus import derivative
from survey_data.expressions.evaluation import bind, compute
from survey_data.expressions.tree import Node, names

# Words that mark a time or a cost in a column's name, with the abbreviations of well-known surveys. Only the plainest
# count in a coefficient's name.
_PLAIN_WORDS = frozenset({"cost", "price", "fare", "time"})
_CHARGE_WORDS = frozenset({"transfers", "change", "changes", "toll", "fare", "fee", "cost"})  # which may be just 0 or 1
_MODE_WORDS = frozenset({"walk", "ride", "access", "egress", "wait"})  # a time, unless the name says what else it is
_DISUTILITY_WORDS = _PLAIN_WORDS | _CHARGE_WORDS | _MODE_WORDS
_DISUTILITY_WORDS |= {"co", "gc", "tt", "ivt", "ivtt", "ovt", "ovtt", "ttme", "invt", "invc", "headway", "he", "delay"}
_OTHER_QUANTITIES = frozenset(
    {"age", "income", "student", "comfort", "score", "quality", "rating", "safety", "index", "share", "speed"}
    | {"frequency", "freq", "saving", "savings", "saved", "discount", "reliability", "on"}
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")  # in snake_case, camelCase or CAPITALS
_SIGNS = {"negative": -1, "positive": 1, "any": 0}
_SUBSAMPLE = 500  # situations that are enough to tell a variable's sign


def wrong_signs(sample: Sample, values: Mapping[str, float]) -> Iterator[str]:
    """A warning for each estimate of the opposite sign to the one declared, or to that of a time or a cost."""
    model = sample.model
    usual_signs = _disutility_signs(sample)
    for segment in model.segment_names.values():
        for base_name in model.taste_names:
            name = segment[base_name]
            parameter = model.all_parameters[name]
            if parameter.sign is None:
                expected = usual_signs.get(base_name, 0)
                reason = "is expected of a time or cost: more of it attracts people"
            else:
                expected = _SIGNS[parameter.sign]
                reason = "you expected"
            if parameter.fixed is None and values[name] * expected < 0:
                yield (
                    f"{name!r} is {values[name]:.4g}, the opposite sign to what {reason}. Check the data and the "
                    'utilities; if it is right, set its sign = "any".'
                )


def _words(name: str) -> set[str]:
    return {word.lower() for word in _WORD.findall(name)}


def _disutility_signs(sample: Sample) -> dict[str, float]:
    """The sign to expect of each coefficient of a time or a cost: that by which more of it lowers the utility.

    A second term in the same variable, such as an interaction or a square, adjusts the first and may have either sign.
    """
    model = sample.model
    tables = {}
    for index, (alternative, available) in enumerate(zip(model.alternatives, sample.utilities.available, strict=True)):
        if len(rows := np.flatnonzero(available)):
            table = utility_table(model, sample.situations, index, available)
            tables[alternative] = table.take(rows[:: 1 + len(rows) // _SUBSAMPLE])
            if model.unlabelled:  # all share one utility
                break

    earlier: dict[str, set[str]] = {}  # the coefficients so far, and the times and costs that each multiplies
    signs = {}
    for name in model.taste_names:
        slopes = {
            alternative: derivative(model.utilities[alternative].tree, name)
            for alternative in tables
            if name in model.utilities[alternative].names
        }
        variables = {
            alternative: [
                column
                for column in names(slope)
                if column not in model.taste_names and _is_disutility(model, column, tables[alternative])
            ]
            for alternative, slope in slopes.items()
        }
        if not any(variables.values()) and _words(name) & _PLAIN_WORDS:
            variables = _unnamed_attribute(model, slopes, tables)
        multiplied = {column for columns in variables.values() for column in columns}
        is_adjustment = any(
            not multiplied.isdisjoint(others) and _share_a_utility(model, name, other)
            for other, others in earlier.items()
        )
        earlier[name] = multiplied
        has_parameters = any(other in model.taste_names for slope in slopes.values() for other in names(slope))
        if multiplied and not is_adjustment and not has_parameters:
            rises = [
                _on_rows(derivative(slopes[alternative], column), tables[alternative])
                for alternative, columns in variables.items()
                for column in columns
            ]
            signs[name] = -_common_sign(np.concatenate(rises))
    return signs


def _is_disutility(model: Specification, column: str, table: Table) -> bool:
    """Whether a column is an amount of time or money, by its name and its values."""
    words = _words(column)
    if len(words) > 1:  # in ``seats_walk``, walk may only say whose column it is
        words -= {alternative.lower() for alternative in model.alternatives} & _MODE_WORDS
    if words.isdisjoint(_DISUTILITY_WORDS) or not words.isdisjoint(_OTHER_QUANTITIES):
        return False
    return not words.isdisjoint(_CHARGE_WORDS) or _is_amount(column, table)


def _is_amount(column: str, table: Table) -> bool:
    """As against a label, or a trait that is 0 or 1, such as ``full_time``."""
    values = table.numbers_or_nan(column)
    return not np.isin(values[np.isfinite(values)], (0, 1)).all()


def _unnamed_attribute(
    model: Specification, slopes: Mapping[str, Node], tables: Mapping[str, Table]
) -> dict[str, list[str]]:
    """By alternative, the one column that a generic coefficient multiplies, as in ``b_cost * x1``; or nothing.

    A trait of the traveller cannot have a generic coefficient, so such a column describes the alternative.
    """
    columns = {alternative: list(names(slope)) for alternative, slope in slopes.items()}
    if len(columns) < len(tables) or any(len(found) != 1 for found in columns.values()):
        return {}
    for alternative, (column,) in columns.items():
        is_something_else = column in model.taste_names or _words(column) & _OTHER_QUANTITIES
        if is_something_else or not _is_amount(column, tables[alternative]):
            return {}
    return columns


def _share_a_utility(model: Specification, one: str, other: str) -> bool:
    return any(one in utility.names and other in utility.names for utility in model.utilities.values())


def _on_rows(node: Node, table: Table) -> Floats:
    return np.ravel(compute(bind(node, table), {}))


def _common_sign(values: Floats) -> float:
    """0 if they have both signs."""
    signs = np.sign(values[~np.isnan(values)])
    return 0.0 if (signs > 0).any() and (signs < 0).any() else float(np.sign(signs.sum()))
