"""How market shares respond to a change in the data: what-ifs, elasticities and marginal effects.

A share is found by sample enumeration: S_j = sum_n w_n P_nj / sum_n w_n. With a column x changed in every row,

    point elasticity   d log S_j / d log x,        arc elasticity   log(S_j after / S_j before) / log(1 + change),
    marginal effect    d S_j / d x.

Derivatives are central differences, so they hold for any model and follow columns that are defined from x.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from demand.analysis.level_changes import changed_levels
from demand.errors import ModelError
from demand.specification.parameterised import ParameterisedModel
from survey_data.arrays import Bools, Floats
from survey_data.cells import name_key
from survey_data.derivation import as_given, with_changes
from survey_data.errors import expect, suggestion
from survey_data.expressions import Expression
from survey_data.situations import Situations

_STEP = 1e-5  # relative; near the cube root of rounding error, which is best for a central difference
_JUMP_RATIO = 0.05  # a second difference above this share of the first shows a step, and not a slope
_ROUNDING = 1e-12
_CURVE_POINTS = 21  # enough for a smooth line; each costs a prediction


@dataclass(frozen=True, eq=False)
class _ColumnToChange:
    """A column's values as they stand, and the rows to change: those that are meant and hold a number."""

    name: str
    values: Floats
    rows: Bools

    @classmethod
    def find(cls, name: str, applied: ParameterisedModel, situations: Situations) -> "_ColumnToChange":
        """`name` is a column, or in a long table ``ALTERNATIVE.COLUMN`` for one alternative's rows."""
        table = as_given(situations.table)
        alternatives = list(applied.model.alternatives)
        rows = np.ones(len(table), dtype=bool)
        prefix, _, suffix = name.partition(".")
        names_an_alternative = prefix in alternatives and bool(suffix)
        name_in_model = suffix if names_an_alternative else name
        if names_an_alternative and situations.long and not table.has(name):
            name = suffix
            rows = np.isin(np.arange(len(table)), situations.rows[alternatives.index(prefix)])

        values = table.numbers_or_nan(name)
        if name_key(name_in_model) not in map(name_key, applied.columns):
            advice = suggestion(name, applied.columns)
            raise ModelError(f"The model does not use {name!r}, so it changes nothing. {advice}")
        if not np.isfinite(values[rows]).any():
            raise ModelError(f"Column {name!r} holds no numbers to change. Edit the table itself, and predict on that.")
        return cls(name, values, rows & np.isfinite(values))

    @property
    def current(self) -> Floats:
        """The values of the rows to change."""
        return self.values[self.rows]

    def set_to(self, situations: Situations, new: Floats | float) -> Situations:
        """The situations with new values in those rows."""
        column = self.values.copy()
        column[self.rows] = new
        return replace(situations, table=with_changes(situations.table, {self.name: column}))


def changed(applied: ParameterisedModel, situations: Situations, changes: Mapping[str, str | float]) -> Situations:
    """With each column set to its expression. Every expression reads the table as it was."""
    expect(changes, Mapping, "changes", '{"fare": "fare + 1"}')
    before = as_given(situations.table)
    original = situations
    for name, text in changes.items():
        if levels := changed_levels(applied.model, original, situations.table, name, text):
            situations = replace(situations, table=with_changes(situations.table, levels))
            continue
        column = _ColumnToChange.find(name, applied, situations)
        expression = Expression(str(text).replace(name, column.name), f"the change to {name!r}")
        situations = column.set_to(situations, expression.evaluate(before.take(column.rows)))
    return situations


def shares_by(situations: Situations, weights: Floats, cases: Mapping[str, Floats], by: str | None) -> pd.DataFrame:
    """The weighted mean of each case's alternatives-by-situations array, overall or within the values of `by`."""
    alternatives = pd.Index(situations.codes, name="alternative")

    def within(rows: Bools) -> pd.DataFrame:
        means = {case: values[:, rows] @ weights[rows] / weights[rows].sum() for case, values in cases.items()}
        return pd.DataFrame(means, alternatives)

    if by is None:
        return within(weights > 0)
    table = situations.table
    if not table.has(by):
        table = table.with_columns({by: Expression(by, "`by`").evaluate(table)})
    groups = situations.per_situation(table.group_labels(by), f"column {by!r}")
    return pd.concat({group: within(groups == group) for group in sorted(set(groups[weights > 0]))}, names=["segment"])


@dataclass(frozen=True, eq=False)
class Enumeration:
    """A model applied to weighted situations. `Predictor` documents the methods' arguments and results."""

    applied: ParameterisedModel
    situations: Situations
    weights: Floats

    def what_if(self, changes: Mapping[str, str | float], by: str | None) -> pd.DataFrame:
        after = changed(self.applied, self.situations, changes)
        cases = {"before": self.applied.probabilities(self.situations), "after": self.applied.probabilities(after)}
        table = shares_by(self.situations, self.weights, cases, by)
        return table.assign(change=table["after"] - table["before"])

    def elasticities(self, columns: Sequence[str], change: float | None) -> pd.DataFrame:
        if change is not None and not (change > -1 and change != 0):
            raise ModelError(f"`change` is {change}. Give a fraction above -1 and not 0, such as 0.1 for a tenth more.")
        rows = {}
        for name in _as_list(columns):
            column = _ColumnToChange.find(name, self.applied, self.situations)
            with np.errstate(divide="ignore", invalid="ignore"):  # an alternative that is never available has none
                if change is None:
                    shares, derivative = self._shares_and_derivative(column, direction=column.current)
                    rows[name] = derivative / shares
                else:
                    after = self._shares_with(column, column.current * (1 + change))
                    rows[name] = np.log(after / self._shares(self.situations)) / np.log1p(change)
        return self._by_variable(rows)

    def marginal_effects(self, columns: Sequence[str]) -> pd.DataFrame:
        rows = {}
        for name in _as_list(columns):
            column = _ColumnToChange.find(name, self.applied, self.situations)
            is_dummy = np.isin(column.current, (0, 1)).all()
            if is_dummy:
                at_zero = self._shares_with(column, 0.0)
                rows[name] = self._shares_with(column, 1.0) - at_zero
            else:
                typical_size = np.abs(column.current).mean()  # so that the step suits the column's units
                _, derivative = self._shares_and_derivative(column, direction=typical_size)
                rows[name] = derivative / typical_size
        return self._by_variable(rows)

    def share_curve(self, name: str, values: Iterable[float] | None) -> pd.DataFrame:
        """Values by alternatives: the shares with a column set to each value, by default across its range."""
        column = _ColumnToChange.find(name, self.applied, self.situations)
        if values is None:
            values = np.unique(column.current)
            if len(values) > _CURVE_POINTS:
                values = np.linspace(values[0], values[-1], _CURVE_POINTS)
        given = list(values) if isinstance(values, Iterable) else []
        points = np.sort(pd.to_numeric(pd.Series(given), errors="coerce").to_numpy(dtype=float))
        if not len(points) or not np.isfinite(points).all():
            raise ModelError(f"The `values` of {name!r} must be a list of numbers, such as [0, 5, 10].")
        shares = [self._shares_with(column, point) for point in points]
        return pd.DataFrame(shares, pd.Index(points, name=name), list(self.situations.codes))

    def _shares(self, situations: Situations) -> Floats:
        return self.applied.probabilities(situations) @ self.weights / self.weights.sum()

    def _shares_with(self, column: _ColumnToChange, new: Floats | float) -> Floats:
        return self._shares(column.set_to(self.situations, new))

    def _shares_and_derivative(self, column: _ColumnToChange, direction: Floats | float) -> tuple[Floats, Floats]:
        """The shares, and their derivative as the column moves in a direction."""
        if self.applied.model.category_of(column.name):
            raise ModelError(f"{column.name!r} is categorical, so it cannot move a little. Ask for a what-if.")
        down, here, up = (self._shares_with(column, column.current + step * direction) for step in (-_STEP, 0.0, _STEP))
        if np.abs(up + down - 2 * here).max() > _JUMP_RATIO * np.abs(up - down).max() + _ROUNDING:
            raise ModelError(
                f"Shares jump when {column.name!r} moves a little, as it is a category or is compared with a "
                "threshold. Ask for a what-if, or for an arc elasticity with `change`."
            )
        return here, (up - down) / (2 * _STEP)

    def _by_variable(self, rows: Mapping[str, Floats]) -> pd.DataFrame:
        return pd.DataFrame(list(rows.values()), pd.Index(rows, name="variable"), list(self.situations.codes))


def _as_list(columns: Sequence[str]) -> list[str]:
    """One name alone is taken as a list of one."""
    return [columns] if isinstance(columns, str) else list(columns)
