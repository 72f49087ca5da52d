"""Observed trips and their explanatory terms, read, checked and put in order.

The design matrix has a column for the constant, each variable or its log, each control, any lagged trips, and then a
dummy for each fixed effect.
"""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demand.elastic.forms import EXPONENTIAL_FORMS, LOG_RESPONSE_FORMS, checked_log
from demand.elastic.periods import count_periods
from demand.elastic.specification import CONSTANT, LAGGED_TRIPS, RidershipSpecification
from demand.errors import IdentificationError, ModelError, ModelWarning
from demand.numerics import first_dependence
from survey_data import Table
from survey_data.arrays import Bools, Floats, Ints
from survey_data.errors import listing
from survey_data.expressions import Expression

MAX_DUMMY_CELLS = 200_000_000  # the dummies are dense, so this many take 1.6 GB

_PIVOT_TOLERANCE = 1e-7  # a dummy with a smaller residual sum of squares is implied by the others
_MIN_RELATIVE_VARIATION = 1e-9  # a term with less of its norm left, once the fixed effects are out, has only rounding
_USER_STACK_LEVEL = 4  # from a helper here, past `Observations.read` and `RidershipModel.fit`


def evaluate_column(text: str, role: str, table: Table) -> Floats:
    """The values of a column or an expression. `role` says in errors what it is for."""
    return Expression.or_column(text, role, table).evaluate(table)


def evaluate_terms(model: RidershipSpecification, table: Table) -> dict[str, Floats]:
    """The variables, logged where the model says so, and the controls."""
    expressions = {**model.variables, **model.controls}
    terms = {name: evaluate_column(text, f"variable {name!r}", table) for name, text in expressions.items()}
    for name, values in terms.items():
        if name in model.logged_variables:
            terms[name] = checked_log(values, table, name)
    return terms


class Level(NamedTuple):
    """What one dummy marks: the rows in which a column has a value."""

    column: str
    value: str


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows that a model is fitted to. Each array has one value for each row of `table`."""

    table: Table
    trips: Floats
    response: Floats  # what is regressed: trips, or their log
    terms: dict[str, Floats]  # with the constant first
    dummies: Floats  # rows by fixed effects, without any that the constant and the others imply
    levels: list[Level]  # for each dummy
    weights: Floats  # with a mean of 1
    series: Ints  # which series of a panel the row is in; all 0 if there is one

    @classmethod
    def read(cls, model: RidershipSpecification, table: Table) -> "Observations":
        """Evaluate a model's expressions on a table, and check that its coefficients can be estimated."""
        series = table.ids(model.panel, generated=False).codes if model.panel else np.zeros(len(table), dtype=np.intp)
        has_lag = np.zeros(len(table), dtype=bool)
        if model.is_time_series:
            order, has_lag = _chronological_order(model, table, series)
            table, series = table.take(order), series[order]
        trips = _read_trips(model, table)

        lag_term = {}
        if model.partial_adjustment:
            on_index_scale = checked_log(trips, table, "trips") if model.form in EXPONENTIAL_FORMS else trips
            _check_lags(model, table, has_lag)
            lag_term[LAGGED_TRIPS] = np.roll(on_index_scale, 1)[has_lag]
            table, trips, series = table.take(has_lag), trips[has_lag], series[has_lag]

        response = checked_log(trips, table, "trips") if model.form in LOG_RESPONSE_FORMS else trips
        weights = _read_weights(model, table)
        terms = {CONSTANT: np.ones(len(table)), **evaluate_terms(model, table), **lag_term}
        dummies, levels = _fixed_effect_dummies(model, table, trips)
        coefficients = len(terms) + len(levels)
        if len(table) <= coefficients:
            raise ModelError(f"{len(table):,} rows cannot fit {coefficients:,} coefficients. Use fewer terms.")
        check_independent(terms, dummies)
        return cls(table, trips, response, terms, dummies, levels, weights, series)

    def mean(self, values: Floats) -> float:
        """The weighted mean of a value for each row."""
        return float(np.average(values, weights=self.weights))


def _chronological_order(model: RidershipSpecification, table: Table, series: Ints) -> tuple[Ints, Bools]:
    """The rows' order by series and time; and, in that order, which rows come one period after the row before."""
    time = count_periods(str(model.time), table)
    order = np.lexsort((time, series))
    same_series = np.diff(series[order], prepend=-1) == 0
    step = np.diff(time[order], prepend=np.nan)
    if (repeated := same_series & (step == 0)).any():
        first = order[repeated][0]
        period = table.labels(str(model.time))[first] if table.has(str(model.time)) else f"{time[first]:g}"
        cause = f"period {period} stands twice. Set `panel` to the column that tells the series apart"
        raise table.take(order).error(repeated, cause)
    if model.hac_lags is not None and (same_series & (step != 1)).any():
        message = "Some periods are missing; HAC errors take the rows beside a gap as adjacent."
        warnings.warn(message, ModelWarning, stacklevel=_USER_STACK_LEVEL)
    return order, same_series & (step == 1)


def _check_lags(model: RidershipSpecification, table: Table, has_lag: Bools) -> None:
    """Say how many rows have no previous period, and so cannot be fitted. It is an error if that is all of them."""
    if not has_lag.any():
        raise ModelError(
            f"No row of {table.source} follows another by one period of {model.time!r}. Give `time` whole numbers, "
            "dates, or periods such as 2019-01 and 2019Q1."
        )
    message = f"{int((~has_lag).sum()):,} rows have no period just before them, so they serve only as lags."
    warnings.warn(message, ModelWarning, stacklevel=_USER_STACK_LEVEL)


def _read_trips(model: RidershipSpecification, table: Table) -> Floats:
    trips = evaluate_column(model.trips, "`trips`", table)
    upper_bound = 1 if model.form == "bounded-linear" else np.inf
    if (bad := (trips < 0) | (trips > upper_bound)).any():
        raise table.error(bad, f"`trips` is {trips[bad][0]:g}. Trips cannot be negative, nor a share above 1")
    return trips


def _read_weights(model: RidershipSpecification, table: Table) -> Floats:
    weights = evaluate_column(model.weight or "1", "`weight`", table)
    if (bad := weights <= 0).any():
        raise table.error(bad, f"the weight is {weights[bad][0]:g}. Give weights above 0, or leave the row out")
    return weights / weights.mean()


def _fixed_effect_dummies(model: RidershipSpecification, table: Table, trips: Floats) -> tuple[Floats, list[Level]]:
    """A dummy for each value of each fixed effect but its first, which the constant stands for; and what each marks."""
    effects = {name: table.ids(name, generated=False) for name in model.fixed_effects}
    if len(table) * sum(len(effect.texts) for effect in effects.values()) > MAX_DUMMY_CELLS:
        raise ModelError(
            f"Rows times fixed effects pass the limit of {MAX_DUMMY_CELLS:,}. Use fewer, or difference the data."
        )
    columns, levels = [], []
    for name, (codes, values) in effects.items():
        if model.form == "poisson" and (no_trips := np.bincount(codes, trips)[codes] == 0).any():
            raise table.error(no_trips, f"this {name} never has any trips, so its effect has no estimate. Leave it out")
        columns += [codes == code for code in range(1, len(values))]
        levels += [Level(name, value) for value in values[1:]]
    dummies = np.array(columns, dtype=float).reshape(len(columns), len(table)).T
    if len(effects) < 2:
        return dummies, levels
    kept = _independent_columns(dummies)  # one effect may imply part of another, as towns imply their regions
    return dummies[:, kept], [levels[column] for column in kept]


def _independent_columns(dummies: Floats) -> Ints:
    """The positions of a largest set of columns that is independent of the constant, by pivoted Cholesky."""
    from scipy.linalg import lapack

    centred = dummies - dummies.mean(axis=0)
    _, pivots, rank, _ = lapack.dpstrf(centred.T @ centred, tol=_PIVOT_TOLERANCE)
    return np.sort(pivots[:rank] - 1)  # LAPACK counts from 1


def check_independent(terms: dict[str, Floats], dummies: Floats) -> None:
    """Refuse, by name, any term that the constant, the fixed effects or the other terms account for.

    The constant and the fixed effects are partialled out first, so that only terms are ever blamed.
    """
    names = [name for name in terms if name != CONSTANT]
    regressors = np.array([terms[name] for name in names]).T
    absorbed = np.column_stack([terms[CONSTANT], dummies])
    within = regressors - absorbed @ np.linalg.solve(absorbed.T @ absorbed, absorbed.T @ regressors)
    varies = np.linalg.norm(within, axis=0) > _MIN_RELATIVE_VARIATION * np.linalg.norm(regressors, axis=0)
    if invariant := [names[column] for column in np.flatnonzero(~varies)]:
        where = " within the fixed effects" if dummies.shape[1] else ""
        message = f"{listing(invariant)} cannot be estimated: it does not vary{where}. Remove it."
        raise IdentificationError(message, invariant)
    if collinear := [names[column] for column in first_dependence(within.T @ within, varies)]:
        message = f"{listing(collinear)} are collinear, so they cannot be told apart. Remove one."
        raise IdentificationError(message, collinear)
