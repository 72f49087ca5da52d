"""Telling which row of a policy's markets is which row of the base's.

A row is known by its market and, where several share one, by the columns that the policy leaves as they were. So a file
that has been sorted anew changes nothing.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from modeshift.equilibrium.market_rows import MarketRows
from modeshift.errors import StudyError, warn
from survey_data import Table
from survey_data.arrays import Ints, Texts
from survey_data.cells import label_key, name_key

_DIGITS = 9  # numbers that agree to this many are the same
_REMEDY = "A market that loses its service keeps its rows."


def aligned(rows: MarketRows, base: MarketRows) -> MarketRows:
    """The policy's rows, in the base's order. Raises `StudyError` if they are not the base's rows."""
    if rows.has_same_source(base):
        return rows
    position = {market: index for index, market in enumerate(base.markets)}
    if odd := sorted(position.keys() ^ set(rows.markets)):
        raise StudyError(f"its markets must have the base's rows, but only one of them has {odd[0]}. {_REMEDY}")
    market_of_row = np.array([position[market] for market in rows.markets])[rows.market_of_row]
    if not _same_counts(market_of_row, base.market_of_row):
        raise StudyError(f"its markets must have the base's rows, but a market has more of them or fewer. {_REMEDY}")

    # Each column that the policy has left alone splits the rows further, until every row stands by itself.
    ours, theirs = market_of_row, base.market_of_row
    for our_values, their_values in _shared_columns(rows.table, base.table):
        if len(np.unique(theirs)) == len(theirs):
            break
        keys = pd.DataFrame({"group": np.append(ours, theirs), "value": np.append(our_values, their_values)})
        groups = keys.groupby(["group", "value"], sort=False).ngroup().to_numpy().astype(np.intp)
        if _same_counts(groups[: len(ours)], groups[len(ours) :]):
            ours, theirs = groups[: len(ours)], groups[len(ours) :]
    order = np.empty(len(theirs), dtype=np.intp)
    order[np.argsort(theirs, kind="stable")] = np.argsort(ours, kind="stable")
    if len(np.unique(theirs)) < len(theirs) and _differ_within(theirs, base):
        warn(
            f"{rows.table.source}: no unchanged column tells some rows of one market apart, so they are matched to the "
            "base's in their order. Add a column that names them."
        )
    return rows.reordered(order, base)


def _same_counts(one: Ints, other: Ints) -> bool:
    return len(one) == len(other) and np.array_equal(np.sort(one), np.sort(other))


def _differ_within(groups: Ints, rows: MarketRows) -> bool:
    """Whether any rows of one group are unlike in some column, so that their order matters."""
    columns = {number: values for number, (values, _) in enumerate(_shared_columns(rows.table, rows.table))}
    return bool((pd.DataFrame(columns).groupby(groups).nunique() > 1).any(axis=None))


def _shared_columns(ours: Table, theirs: Table) -> Iterator[tuple[Texts, Texts]]:
    """Each column of both tables as text, those that a policy is least likely to move among rows first."""

    def priority(name: str) -> tuple[bool, bool, bool]:
        is_number = bool(np.isfinite(theirs.numbers_or_nan(name)).all())
        return not name_key(name).startswith("riders_per_"), is_number, not name_key(name).startswith("travellers_per_")

    names = [name for name in theirs.columns if ours.has(name) and name_key(name) not in ("origin", "destination")]
    for name in sorted(names, key=priority):
        yield _as_text(ours, name), _as_text(theirs, name)


def _as_text(table: Table, name: str) -> Texts:
    codes, texts = table.categories(name)
    labels = np.array([label_key(text) for text in texts], dtype=object)[codes]
    numbers = table.numbers_or_nan(name)
    return np.where(np.isfinite(numbers), np.char.mod(f"%.{_DIGITS}g", numbers).astype(object), labels)
