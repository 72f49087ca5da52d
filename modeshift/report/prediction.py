"""How a model's predictions for a table are shown."""

import pandas as pd

from modeshift.report.section import Draft, Section
from modeshift.rounding import number
from survey_data import Table


def shares_section(row_count: int, what_if: pd.DataFrame, has_changes: bool) -> Section:
    """A choice model's shares, from the table that `Predictor.what_if` gave."""
    draft = Draft("prediction", "Prediction", {"rows": row_count})
    shares = what_if.add_suffix("_share") if has_changes else what_if["after"].to_frame("share")
    draft.show("shares", "Shares", shares, keyed=True)
    return draft.finished()


def trips_section(trips: pd.DataFrame, table: Table) -> Section:
    """A demand function's `trips` for each row of a table and, if anything was changed, its `trips_before`."""
    draft = Draft("prediction", "Prediction", {"rows": len(table)})
    draft.facts |= {f"mean_{name}": float(trips[name].mean()) for name in trips}
    total = trips.sum()
    finding = f"The rows have {number(total['trips'])} trips in all"
    if total.get("trips_before"):
        finding += f", {total['trips'] / total['trips_before'] - 1:+.1%} with the change"
    draft.findings.append(f"{finding}.")
    draft.show("trips", "Trips", with_row_numbers(trips, table))
    return draft.finished()


def with_row_numbers(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """One row for each of a table's, with its number in the table's file as a first column."""
    numbers = table.sheet.row_numbers
    labels = table.index if numbers is None else pd.Index(numbers[table.positions])
    return rows.set_axis(labels.rename("row")).reset_index(allow_duplicates=True)
