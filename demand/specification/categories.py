"""Categorical columns, on which a parameter has a value for each level but the base.

Once the levels are known, ``b * purpose`` is written out as a sum over them of ``b_LEVEL`` times the level's code. The
model keeps the levels, so that it can refuse any other.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from demand.errors import ModelError
from demand.specification.placeholders import fill_name
from demand.specification.subdivision import name_clash
from survey_data import Table
from survey_data.cells import cell_text, label_key, name_key
from survey_data.errors import LISTS, expect, listing, suggestion
from survey_data.expressions import Expression
from survey_data.expressions.calculus import add
from survey_data.expressions.tree import Call, Name, Node, String, call, names, substitute
from survey_data.expressions.writing import write, write_name
from survey_data.numerals import read_number

MAX_LEVELS = 200  # a column with more holds ids or measurements
_READ_LABELS = frozenset({"==", "!=", "<", "<=", ">", ">=", "in", "missing", "is_level"})


@dataclass(frozen=True)
class Categorical:
    """How a column of categories enters utilities. ``b * column`` then has a parameter ``b_LEVEL`` for each level.

    Attributes:
        base: The level that has no parameter. By default it is the first of the `levels`.
        coding: With "dummy", the base has a utility of 0. With "effects", it has minus the sum of the others', so each
            is measured from the mean of the levels.
        levels: Every value that the column may hold. By default they are those of the survey, sorted. A model that is
            typed in must list them.
    """

    base: str | int | float | None = None
    coding: Literal["dummy", "effects"] = "dummy"
    levels: Sequence[str | int | float] | None = None

    def checked(self, column: str) -> "Categorical":
        """With the levels as text and the base among them, if they are known. This is not public."""
        if self.coding not in ("dummy", "effects"):
            raise ModelError(f"The `coding` of {column!r} is {self.coding!r}. Use 'dummy' or 'effects'.")
        if self.levels is None:
            return self
        expect(self.levels, LISTS, "levels", '["work", "school", "other"]')
        levels = [cell_text(level) for level in self.levels]
        if not 2 <= len(levels) <= MAX_LEVELS:
            raise ModelError(
                f"A categorical column has 2 to {MAX_LEVELS} levels, and {column!r} has {len(levels):,}: "
                f"{listing(levels)}. Take it out of `categories`, or define a column that groups its values."
            )
        suffixes = [_suffix(level) for level in levels]
        if alike := [level for level, suffix in zip(levels, suffixes, strict=True) if suffixes.count(suffix) > 1]:
            raise ModelError(
                f"The levels {listing(alike)} of {column!r} would name one parameter. Rename or merge them."
            )
        by_key = {label_key(level): level for level in levels}
        base = levels[0] if self.base is None else by_key.get(label_key(self.base))
        if base is None:
            advice = suggestion(cell_text(self.base), levels)
            raise ModelError(f"The base of {column!r} is {self.base!r}, which is not one of its levels. {advice}")
        return replace(self, base=base, levels=levels)


def by_column(categories: Mapping[str, Categorical], codes: Mapping[str, object]) -> dict[str, str]:
    """The entry of `categories` that each column has, by its `name_key`. One with ``{alt}`` serves several columns."""
    return {name_key(fill_name(key, name, code)): key for key in categories for name, code in codes.items()}


def _suffix(level: str) -> str:
    """A level as the end of a parameter's name. Signs are spelt out, so that "<25" and "25+" stay apart."""
    text = re.sub(r"^-(?=\d)", " minus ", label_key(level))
    for sign, word in (("<", "under"), (">", "over"), ("+", "plus")):
        text = text.replace(sign, f" {word} ")
    return "_".join(re.findall(r"\w+", text)) or "blank"


class LevelEffect(NamedTuple):
    """What one of the parameters that ``stem * column`` generates stands for."""

    stem: str
    column: str
    level: str
    category: Categorical

    def __str__(self) -> str:
        return f"the effect of level {self.level!r} in ({self.stem} * {self.column})"


def _add_effect(effects: dict[str, LevelEffect], name: str, effect: LevelEffect) -> None:
    """Columns may share a parameter's effects only if they are coded alike, as one attribute's columns are."""
    first = effects.setdefault(name, effect)
    if first.stem != effect.stem:
        raise name_clash(name, str(first), str(effect), f"Rename {first.stem!r} or {effect.stem!r}")
    if _coding(first.category) != _coding(effect.category):
        remedy = "Give each column its own parameter or, to share the effects, the same `levels`, `base` and `coding`"
        raise name_clash(name, str(first), str(effect), remedy)


def _coding(category: Categorical) -> tuple[set[str], str, str]:
    return set(map(label_key, category.levels or ())), label_key(category.base), category.coding


def levels_expanded(
    utility: Expression, columns: Mapping[str, Categorical], parameters: Collection[str], parts: dict[str, LevelEffect]
) -> Node:
    """The utility's tree with the categorical `columns`, by `name_key`, written out where their levels are known.

    The smallest product that holds such a column and a parameter becomes the sum. The new names are added to `parts`.
    """

    def is_categorical(node: Node) -> bool:
        return isinstance(node, Name) and name_key(node.name) in columns

    def misuse(column: str) -> ModelError:
        return ModelError(
            f"In {utility.role}, the categorical column {column!r} must be multiplied by exactly one parameter, as in "
            f"(b * {column}), or be compared with a level. To cross two categories, make one column of them."
        )

    def expanded(node: Node) -> Node:
        if not isinstance(node, Call):
            return node
        node = Call(node.function, tuple(map(expanded, node.arguments)))
        found = [factor.name for factor in _factors(node) if isinstance(factor, Name) and is_categorical(factor)]
        stems = [name for name in names(node) if name in parameters]
        if not found or not stems:
            return node
        if len(found) > 1 or len(stems) > 1:
            raise misuse(found[0])
        column, stem = found[0], stems[0]
        category = columns[name_key(column)]
        if category.levels is None:  # marked as dealt with, until a survey gives the levels
            return _with_factor(node, column, call("missing", Name(column)))
        terms = []
        for level in map(str, category.levels):
            if level != category.base:
                part = f"{stem}_{_suffix(level)}"
                _add_effect(parts, part, LevelEffect(stem, column, level, category))
                coded = _with_factor(node, column, _code(column, level, category))
                terms.append(substitute(coded, {stem: Name(part)}))
        return add(*terms)

    tree = expanded(utility.tree)
    for name in read_as_numbers(tree):
        if name_key(name) in columns:
            raise misuse(name)
    return tree


def read_as_numbers(node: Node) -> Iterator[str]:
    """The names in a tree, but for those that are only compared with something."""
    if isinstance(node, Name):
        yield node.name
    elif isinstance(node, Call) and node.function not in _READ_LABELS:
        for argument in node.arguments:
            yield from read_as_numbers(argument)


def trait_error(trait: Expression, column: str, category: Categorical) -> ModelError:
    """The error for a categorical column that a trait would read as a number. It spells out the dummies."""
    levels = [str(level) for level in category.levels or ("LEVEL",) if level != category.base]
    dummies = {}
    for level in levels:
        is_number = math.isfinite(read_number(level, ".").value)
        dummies[f"{column}_{_suffix(level)}"] = (
            f"{write_name(column)} == {level if is_number else write(String(level))}"
        )
    return ModelError(
        f"{column!r} is in `categories`, but {trait.role} would read it as a number. Give `traits` a dummy for each "
        f"level but the base, as in {dummies}. Only a column that a utility uses belongs in `categories`."
    )


def _factor_count(node: Call) -> int:
    """How many of a call's first arguments multiply its value."""
    return {"*": 2, "/": 1, "neg": 1}.get(node.function, 0)


def _factors(node: Node) -> Iterator[Node]:
    if isinstance(node, Call) and _factor_count(node):
        for argument in node.arguments[: _factor_count(node)]:
            yield from _factors(argument)
    else:
        yield node


def _with_factor(node: Node, column: str, replacement: Node) -> Node:
    if not isinstance(node, Call):
        return replacement if node == Name(column) else node
    count = _factor_count(node)
    factors = [_with_factor(argument, column, replacement) for argument in node.arguments[:count]]
    return call(node.function, *factors, *node.arguments[count:])


def _code(column: str, level: str, category: Categorical) -> Node:
    """1 at the level and otherwise 0, except that effects coding has -1 at the base."""
    at_level = call("is_level", Name(column), String(level))
    if category.coding == "dummy":
        return at_level
    return call("+", at_level, call("neg", call("is_level", Name(column), String(str(category.base)))))


def with_levels(category: Categorical, cells: Sequence[tuple[Table, str]]) -> Categorical:
    """With the levels that these columns of these tables hold: numbers in order, and then texts."""
    levels: dict[str, str] = {}
    base = category.base
    for table, column in cells:
        table.check_filled(column)
        codes, texts = table.categories(column)
        labels = table.labelled_categories(column).texts
        table.groups(column)  # warns of spellings that are taken as one
        for code in np.unique(codes):
            levels.setdefault(label_key(labels[code]), cell_text(labels[code]))
            if base is not None and label_key(base) == label_key(texts[code]):  # by its number, in a Stata file
                base = labels[code]
        # "None" is as often a level as a missing answer, so it has to be confirmed.
        if (missing := table.missing(column)).any():
            text = texts[codes[missing.argmax()]]
            cause = f"column {column!r} holds {text!r}. Leave such rows out or, if it is a level, list the `levels`"
            raise table.error(missing, cause)
    return replace(category, base=base, levels=sorted(levels.values(), key=_order))


def _order(level: str) -> tuple[float, str]:
    number = read_number(level, ".").value
    return math.inf if math.isnan(number) else number, label_key(level)


def check_levels(category: Categorical, table: Table, column: str) -> None:
    """Raise `DataError` for a row that holds none of the levels, and so would pass for the base."""
    table.check_filled(column)
    levels = [str(level) for level in category.levels or ()]
    keys = set(map(label_key, levels))
    codes, texts = table.categories(column)
    labels = table.labelled_categories(column).texts
    is_unseen = np.array([keys.isdisjoint(map(label_key, pair)) for pair in zip(texts, labels, strict=True)])[codes]
    if is_unseen.any():
        text = labels[codes[is_unseen.argmax()]]
        cause = f"column {column!r} holds {text!r}, which is not one of the model's levels. {suggestion(text, levels)}"
        raise table.error(is_unseen, cause)
