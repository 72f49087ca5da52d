"""Applying a model to a table."""

from collections.abc import Mapping

import pandas as pd

from demand import DemandFunction, Predictor, RidershipFit
from modeshift.errors import StudyError
from modeshift.report.prediction import shares_section, trips_section, with_row_numbers
from modeshift.report.section import Section
from survey_data import Table
from survey_data.expressions import Expression


def predict(
    model: Predictor | RidershipFit | DemandFunction,
    table: Table,
    changes: Mapping[str, str],
    weight: str | None,
    by: str | None,
) -> tuple[Section, pd.DataFrame]:
    """A summary, and each row's prediction after any changes. `weight` and `by` are those of `Predictor.what_if`."""
    if isinstance(model, Predictor):
        return _predict_choices(model, table, changes, weight, by)
    if weight or by:
        raise StudyError("--weight and --by apply to the shares of a choice model. Leave them out.")
    return _predict_trips(model, table, changes)


def _predict_choices(
    model: Predictor, table: Table, changes: Mapping[str, str], weight: str | None, by: str | None
) -> tuple[Section, pd.DataFrame]:
    section = shares_section(len(table), model.what_if(table, changes, weight=weight, by=by), bool(changes))
    probabilities = model.predict_changed(table, changes)
    if model.layout_of(table).situation is not None:  # a long table's situations have labels of their own
        return section, probabilities.reset_index()
    return section, with_row_numbers(probabilities, table)


def _predict_trips(
    model: RidershipFit | DemandFunction, table: Table, changes: Mapping[str, str]
) -> tuple[Section, pd.DataFrame]:
    new_columns = {
        table.column(name): Expression(text, f"the change to {name!r}").evaluate(table)
        for name, text in changes.items()
    }
    trips = pd.DataFrame({"trips": model.predict(table.with_columns(new_columns))})
    if changes:
        trips.insert(0, "trips_before", model.predict(table))
    return trips_section(trips, table), with_row_numbers(trips, table)
