"""Observed trips and their explanatory terms, read, checked and put in order."""

import warnings
from dataclasses import dataclass

import numpy as np

from demand.elastic.function import LOG_FORMS, logs
from demand.elastic.model import CONSTANT, LAGGED, RidershipModel
from demand.errors import IdentificationError, ModelError, ModelWarning
from demand.estimation.identification import first_dependence
from survey_data import Table
from survey_data.arrays import Bools, Floats, Ints
from survey_data.errors import listing
from survey_data.expressions import Expression

MAX_CELLS = 200_000_000


def values_of(text: str, role: str, table: Table) -> Floats:
    return Expression.or_column(text, role, table).evaluate(table)


def terms_of(model: RidershipModel, table: Table) -> dict[str, Floats]:
    """The variables, logged where the model says so, and the controls."""
    terms = {
        name: values_of(text, f"variable {name!r}", table)
        for name, text in {**model.variables, **model.controls}.items()
    }
    return {name: logs(values, table, name) if name in model.in_logs else values for name, values in terms.items()}


@dataclass(frozen=True, eq=False)
class Observations:
    table: Table
    trips: Floats
    response: Floats  # trips, or their log
    terms: dict[str, Floats]  # with the constant first
    dummies: Floats  # rows by fixed effects, without any that the others imply
    levels: list[tuple[str, str]]  # the column and the value of each dummy
    weights: Floats
    series: Ints

    @classmethod
    def read(cls, model: RidershipModel, table: Table) -> "Observations":
        series = table.ids(model.panel)[0] if model.panel else np.zeros(len(table), dtype=np.intp)
        follows = np.ones(len(table), dtype=bool)
        if model.ordered:
            order, follows = _in_order(model, table, series)
            table, series = table.take(order), series[order]
        trips = values_of(model.trips, "`trips`", table)
        if (bad := (trips < 0) | (trips > 1) & (model.form == "bounded-linear")).any():
            raise table.error(bad, f"`trips` is {trips[bad][0]:g}. Trips cannot be negative, nor a share above 1")
        logged = model.form in ("log-log", "semi-log") or (model.form in LOG_FORMS and model.partial_adjustment)
        scaled = logs(trips, table, "trips") if logged else trips
        lag = {}
        if model.partial_adjustment:
            if not follows.any():
                raise ModelError(
                    f"No row of {table.source} follows another by one period of {model.time!r}. Check `time`."
                )
            message = f"{int((~follows).sum()):,} rows have no period just before them, so they serve only as lags."
            warnings.warn(message, ModelWarning, stacklevel=4)
            lag = {LAGGED: np.roll(scaled, 1)[follows]}
            table, trips, scaled, series = table.take(follows), trips[follows], scaled[follows], series[follows]

        weights = values_of(model.weight or "1", "`weight`", table)
        if (bad := weights <= 0).any():
            raise table.error(bad, f"the weight is {weights[bad][0]:g}. Give weights above 0, or leave the row out")
        terms = {CONSTANT: np.ones(len(table))} | terms_of(model, table) | lag
        dummies, levels = _dummies(model, table, trips)
        if len(table) <= len(terms) + len(levels):
            raise ModelError(
                f"{len(table):,} rows cannot fit {len(terms) + len(levels):,} coefficients. Use fewer terms."
            )
        check_independent(terms, dummies)
        response = trips if model.form == "poisson" else scaled
        return cls(table, trips, response, terms, dummies, levels, weights / weights.mean(), series)


def _in_order(model: RidershipModel, table: Table, series: Ints) -> tuple[Ints, Bools]:
    """Rows by series and time, and which of those then come one period after the row before."""
    time = values_of(str(model.time), "`time`", table)
    order = np.lexsort((time, series))
    same, step = np.diff(series[order], prepend=-1) == 0, np.diff(time[order], prepend=np.nan)
    if (repeated := same & (step == 0)).any():
        cause = (
            f"period {time[order][repeated][0]:g} stands twice. Set `panel` to the column that tells the series apart"
        )
        raise table.take(order).error(repeated, cause)
    if model.hac_lags is not None and (same & (step != 1)).any():
        warnings.warn(
            "Some periods are missing; HAC errors take the rows beside a gap as adjacent.", ModelWarning, stacklevel=5
        )
    return order, same & (step == 1)


def _dummies(model: RidershipModel, table: Table, trips: Floats) -> tuple[Floats, list[tuple[str, str]]]:
    from scipy.linalg import lapack

    effects = {name: table.ids(name) for name in model.fixed_effects}
    if len(table) * sum(len(labels) for _, labels in effects.values()) > MAX_CELLS:
        raise ModelError(
            f"Rows times fixed effects pass the limit of {MAX_CELLS:,}. Use fewer, or difference the data."
        )
    columns, levels = [], []
    for name, (codes, labels) in effects.items():
        if model.form == "poisson" and (empty := np.bincount(codes, trips)[codes] == 0).any():
            raise table.error(empty, f"this {name} never has any trips, so its effect has no estimate. Leave it out")
        columns += [codes == code for code in range(1, len(labels))]
        levels += [(name, label) for label in labels[1:]]
    dummies = np.array(columns, dtype=float).reshape(len(columns), len(table)).T
    if len(effects) < 2:
        return dummies, levels
    centred = dummies - dummies.mean(axis=0)
    _, pivots, rank, _ = lapack.dpstrf(centred.T @ centred, tol=1e-7)
    kept = np.sort(pivots[:rank] - 1)
    return dummies[:, kept], [levels[index] for index in kept]


def check_independent(terms: dict[str, Floats], dummies: Floats) -> None:
    """Name any term that the constant, the fixed effects or the other terms account for."""
    names = list(terms)[1:]
    own, absorbed = np.array([terms[name] for name in names]).T, np.column_stack([terms[CONSTANT], dummies])
    left = own - absorbed @ np.linalg.solve(absorbed.T @ absorbed, absorbed.T @ own)
    varies = np.linalg.norm(left, axis=0) > 1e-9 * np.linalg.norm(own, axis=0)
    if not varies.all():
        lost = [name for name, kept in zip(names, varies, strict=True) if not kept]
        where = " within the fixed effects" if dummies.shape[1] else ""
        raise IdentificationError(f"{listing(lost)} cannot be estimated: it does not vary{where}. Remove it.", lost)
    if tied := [names[index] for index in first_dependence(left.T @ left, varies)]:
        raise IdentificationError(f"{listing(tied)} are collinear, so they cannot be told apart. Remove one.", tied)
