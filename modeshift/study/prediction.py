"""Applying a model to a table."""

from collections.abc import Mapping

import pandas as pd

from demand import ChoiceFit, DemandFunction, Predictor, RidershipFit
from demand.analysis.sensitivity import changed
from modeshift.errors import StudyError, warn
from modeshift.report.section import Draft, Section
from modeshift.report.wording import number
from survey_data import Table
from survey_data.expressions import Expression


def predict(
    model: Predictor | RidershipFit | DemandFunction,
    table: Table,
    changes: Mapping[str, str],
    weight: str | None,
    by: str | None,
) -> tuple[Section, pd.DataFrame]:
    """A summary, and each row's prediction after any changes."""
    draft = Draft("prediction", "Prediction", {"rows": len(table)})
    if isinstance(model, Predictor):
        if isinstance(model, ChoiceFit) and model.estimation.weighted and weight is None:
            warn("The model was fitted with weights, but these shares count every row alike. --weight gives weights.")
        shares = model.what_if(table, changes, weight=weight, by=by)
        shown = shares.add_suffix("_share") if changes else shares[["after"]].set_axis(["share"], axis=1)
        draft.show("shares", "Shares", shown, keyed=True)
        situations = changed(model, model.situations(table), changes)
        rows = pd.DataFrame(model.probabilities(situations).T, situations.index, list(model.model.alternatives))
        return draft.finished(), rows.reset_index() if situations.long else _numbered(rows, table)

    if weight or by:
        raise StudyError("--weight and --by apply to the shares of a choice model. Leave them out.")
    new = {
        table.column(name): Expression(text, f"the change to {name!r}").evaluate(table)
        for name, text in changes.items()
    }
    rows = pd.DataFrame({"trips": model.predict(table.with_columns(new))})
    rows = pd.DataFrame({"trips_before": model.predict(table)}).assign(trips=rows["trips"]) if changes else rows
    draft.facts |= {f"mean_{name}": float(rows[name].mean()) for name in rows}
    total = rows.sum()
    change = f", {total['trips'] / total['trips_before'] - 1:+.1%} with the change" if total.get("trips_before") else ""
    draft.findings.append(f"The rows have {number(total['trips'])} trips in all{change}.")
    draft.show("trips", "Trips", _numbered(rows, table))
    return draft.finished(), _numbered(rows, table)


def _numbered(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """With each row's number in its file."""
    numbers = table.sheet.row_numbers
    labels = table.index if numbers is None else pd.Index(numbers[table.positions])
    return rows.set_axis(labels.rename("row")).reset_index(allow_duplicates=True)
