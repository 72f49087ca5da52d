"""How shares answer a change in the data: what-ifs, elasticities and marginal effects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from demand.choice.predictor import Predictor
from demand.errors import ModelError
from survey_data.arrays import Bools, Floats
from survey_data.cells import name_key
from survey_data.derivation import as_given, with_changes
from survey_data.errors import expect, suggestion
from survey_data.expressions import Expression
from survey_data.situations import Situations

_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class _Target:
    """A column to change, and the rows of it that are meant and hold a number."""

    column: str
    rows: Bools
    values: Floats

    @classmethod
    def named(cls, name: str, predictor: Predictor, situations: Situations) -> "_Target":
        table, model = as_given(situations.table), predictor.model
        owner, _, plain = name.partition(".")
        rows = np.ones(len(table), dtype=bool)
        if owner not in model.alternatives or not plain:
            plain = name
        elif situations.long and not table.has(name):
            name, rows = plain, np.isin(np.arange(len(table)), situations.rows[list(model.alternatives).index(owner)])
        values = table.numbers_or_nan(name)
        if name_key(plain) not in map(name_key, predictor.columns):
            raise ModelError(
                f"The model does not use {name!r}, so it changes nothing. {suggestion(name, predictor.columns)}"
            )
        if not np.isfinite(values[rows]).any():
            raise ModelError(f"Column {name!r} holds no numbers to change. Edit the table itself, and predict on that.")
        return cls(name, rows & np.isfinite(values), values)

    def set_to(self, situations: Situations, values: Floats | float) -> Situations:
        column = self.values.copy()
        column[self.rows] = values
        return replace(situations, table=with_changes(situations.table, {self.column: column}))


def changed(predictor: Predictor, situations: Situations, changes: Mapping[str, str | float]) -> Situations:
    """With each column set to its expression. Every expression reads the table as it was."""
    expect(changes, Mapping, "changes", '{"fare": "fare + 1"}')
    result, before = situations, as_given(situations.table)
    for name, text in changes.items():
        target = _Target.named(name, predictor, result)
        expression = Expression(str(text).replace(name, target.column), f"the change to {name!r}")
        result = target.set_to(result, expression.evaluate(before.take(target.rows)))
    return result


def what_if(
    predictor: Predictor, situations: Situations, weights: Floats, changes: Mapping[str, str | float], by: str | None
) -> pd.DataFrame:
    after = changed(predictor, situations, changes)
    cases = {"before": predictor.probabilities(situations), "after": predictor.probabilities(after)}
    table = shares_by(predictor, situations, weights, cases, by)
    return table.assign(change=table["after"] - table["before"])


def shares_by(
    predictor: Predictor, situations: Situations, weights: Floats, cases: Mapping[str, Floats], by: str | None
) -> pd.DataFrame:
    """The weighted mean of each case's alternatives-by-situations array, overall or within the values of `by`."""
    names = pd.Index(predictor.model.alternatives, name="alternative")

    def within(rows: Bools) -> pd.DataFrame:
        means = {case: values[:, rows] @ weights[rows] / weights[rows].sum() for case, values in cases.items()}
        return pd.DataFrame(means, names)

    if by is None:
        return within(weights > 0)
    table = situations.table
    if not table.has(by):
        table = table.with_columns({by: Expression(by, "`by`").evaluate(table)})
    groups = situations.per_situation(table.labels(by), f"column {by!r}")
    return pd.concat({group: within(groups == group) for group in sorted(set(groups[weights > 0]))}, names=["segment"])


def _slope(
    predictor: Predictor, situations: Situations, weights: Floats, target: _Target, direction: Floats
) -> tuple[Floats, Floats]:
    """Shares, and their derivative as the column moves in a direction."""
    down, here, up = (
        _shares(predictor, target.set_to(situations, target.values[target.rows] + step * direction), weights)
        for step in (-_STEP, 0.0, _STEP)
    )
    if np.abs(up + down - 2 * here).max() > 0.05 * np.abs(up - down).max() + 1e-12:
        raise ModelError(
            f"Shares jump when {target.column!r} moves a little, as it is a category or is compared with a threshold. "
            "Ask for a what-if, or for an arc elasticity with `change`."
        )
    return here, (up - down) / (2 * _STEP)


def _shares(predictor: Predictor, situations: Situations, weights: Floats) -> Floats:
    return predictor.probabilities(situations) @ weights / weights.sum()


def _table(rows: dict[str, Floats], predictor: Predictor) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="variable"), list(predictor.model.alternatives))


def elasticities(
    predictor: Predictor, situations: Situations, weights: Floats, columns: Sequence[str], change: float | None
) -> pd.DataFrame:
    if change is not None and not (change > -1 and change != 0):
        raise ModelError(f"`change` is {change}. Give a fraction above -1 and not 0, such as 0.1 for a tenth more.")
    rows: dict[str, Floats] = {}
    for name in [columns] if isinstance(columns, str) else columns:
        target = _Target.named(name, predictor, situations)
        values = target.values[target.rows]
        with np.errstate(divide="ignore", invalid="ignore"):  # an alternative that is never available has none
            if change is None:
                shares, slope = _slope(predictor, situations, weights, target, values)
                rows[name] = slope / shares
            else:
                after = _shares(predictor, target.set_to(situations, values * (1 + change)), weights)
                rows[name] = np.log(after / _shares(predictor, situations, weights)) / np.log1p(change)
    return _table(rows, predictor)


def marginal_effects(
    predictor: Predictor, situations: Situations, weights: Floats, columns: Sequence[str]
) -> pd.DataFrame:
    rows: dict[str, Floats] = {}
    for name in [columns] if isinstance(columns, str) else columns:
        target = _Target.named(name, predictor, situations)
        values = target.values[target.rows]
        if np.isin(values, (0, 1)).all():
            none, every = (_shares(predictor, target.set_to(situations, level), weights) for level in (0.0, 1.0))
            rows[name] = every - none
        else:
            unit = np.abs(values).mean()
            rows[name] = _slope(predictor, situations, weights, target, np.full(len(values), unit))[1] / unit
    return _table(rows, predictor)
