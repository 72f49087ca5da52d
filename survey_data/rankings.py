"""Answers that put several alternatives in order: rankings, in full or in part, and best-worst answers.

Each is read as a run of picks. A pick takes the best, or the worst, of the alternatives that are not yet picked.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survey_data.arrays import Bools, Floats, Ints
from survey_data.errors import DataError, expect, suggestion
from survey_data.situations import Situations, find_alternatives
from survey_data.table import Table

NO_PICK = -1


class Picks(NamedTuple):
    """The picks of every situation, in the order in which they are taken to be made.

    Attributes:
        alternatives: Stages by situations: the position of the alternative picked, or `NO_PICK`.
        is_worst: For each stage, whether it picks the worst of those left and not the best.
    """

    alternatives: Ints
    is_worst: Bools


@dataclass(frozen=True)
class Ranks:
    """Each alternative has its rank, counting from 1 for the best. A blank or 0 is below all that are ranked.

    Attributes:
        columns: In a wide table, each alternative's column. In a long table, the one for every row.
    """

    columns: str | Mapping[str, str]

    def read(self, situations: Situations) -> Picks:
        ranks = self._ranks(situations)
        count = (ranks > 0).sum(axis=0)
        if (count == 0).any():
            raise situations.error(count == 0, "nothing is ranked. Rank the best as 1, or leave it out with `keep`")
        ranks = np.where(ranks > 0, ranks, np.inf)
        place = np.arange(1, len(ranks) + 1)[:, None]
        is_ranked = place <= count
        in_order = np.sort(ranks, axis=0)
        if (is_broken := (is_ranked & (in_order != place)).any(axis=0)).any():
            given = ", ".join(f"{rank:g}" for rank in in_order[:, is_broken.argmax()] if np.isfinite(rank))
            raise situations.error(
                is_broken,
                f"the ranks are {given}. They must count from 1 with no tie or gap. Leave blank those from a tie "
                "downward, or give a last place as `worst`",
            )
        return Picks(np.where(is_ranked, np.argsort(ranks, axis=0), NO_PICK), np.zeros(len(ranks), dtype=bool))

    def _ranks(self, situations: Situations) -> Floats:
        """Alternatives by situations, with 0 for those that are not ranked."""
        if isinstance(self.columns, str):
            return np.where(situations.rows >= 0, _read_ranks(situations.table, self.columns)[situations.rows], 0.0)
        for name in self.columns:
            if name not in situations.codes:
                advice = suggestion(name, situations.codes)
                raise DataError(f"`ranks` names {name!r}, which is not an alternative. {advice}")
        for name in situations.codes:
            if name not in self.columns:
                raise DataError(f"`ranks` has no column for {name!r}. Give one, even if it is blank.")
        return np.array([_read_ranks(situations.table, self.columns[name]) for name in situations.codes])


def _read_ranks(table: Table, column: str) -> Floats:
    ranks = table.numbers(column, blank=0.0)
    if (invalid := (ranks < 0) | (ranks != ranks.round())).any():
        cause = f"column {column!r} holds {ranks[invalid][0]:g}. Give a rank from 1, or a blank or 0 for none"
        raise table.error(invalid, cause)
    return ranks


@dataclass(frozen=True)
class BestAndWorst:
    """Columns name the best, the second best and so on; and likewise the worst. In a long table they may mark rows.

    Picks alternate: the best, the worst, the second best, the second worst. A blank ends the picks from its end.
    """

    best: tuple[str, ...]
    worst: tuple[str, ...]

    def read(self, situations: Situations) -> Picks:
        best, worst = _read_in_turn(situations, self.best), _read_in_turn(situations, self.worst)
        if (lacking := best[0] == NO_PICK).any():
            cause = f"column {self.best[0]!r} gives no best alternative. Give one, or leave it out with `keep`"
            raise situations.error(lacking, cause)
        turns = np.argsort([*range(len(best)), *range(len(worst))], kind="stable")
        picks = np.array([*best, *worst])[turns]
        for position, name in enumerate(situations.codes):
            if (repeated := (picks == position).sum(axis=0) > 1).any():
                raise situations.error(repeated, f"{name!r} is given two places. Correct one, or leave it blank")
        return Picks(picks, turns >= len(best))


def _read_in_turn(situations: Situations, columns: Sequence[str]) -> list[Ints]:
    picks = [_read_pick(situations, column) for column in columns]
    for turn in range(1, len(picks)):
        if (skips := (picks[turn - 1] == NO_PICK) & (picks[turn] != NO_PICK)).any():
            cause = f"column {columns[turn]!r} has an answer but {columns[turn - 1]!r} has none. Fill it, or blank both"
            raise situations.error(skips, cause)
    return picks


def _read_pick(situations: Situations, column: str) -> Ints:
    """For each situation, the alternative that a column names or marks, if any."""
    table = situations.table
    if situations.long and _holds_marks(situations, column):
        marked = np.where(situations.rows >= 0, table.numbers(column, blank=0.0)[situations.rows], 0.0)
        if (several := marked.sum(axis=0) > 1).any():
            raise situations.error(several, f"column {column!r} marks more than one alternative. Mark one")
        return np.where(marked.any(axis=0), marked.argmax(axis=0), NO_PICK)
    is_given = ~table.missing(column)
    if situations.layout.is_unlabelled:
        cause = f"the alternatives have no names for column {column!r} to give. Mark the row with 1, and others with 0"
        raise table.error(is_given, cause)
    picks = np.full(len(table), NO_PICK)
    if is_given.any():
        picks[is_given] = find_alternatives(table.take(is_given), column, situations.codes)
    return situations.per_situation(picks, f"column {column!r}")


def _holds_marks(situations: Situations, column: str) -> bool:
    """Whether a column is all 0s, 1s and blanks, and is not just the codes 0 and 1 repeated on a situation's rows."""
    table = situations.table
    numbers = np.where(table.missing(column), 0.0, table.numbers_or_nan(column))
    return bool(np.isin(numbers, (0, 1)).all() and (situations.differs_within(numbers).any() or not numbers.any()))


Ranking = Ranks | BestAndWorst


def ranking_of(
    ranks: str | Sequence[str] | Mapping[str, str] | None,
    best: str | Sequence[str] | None,
    worst: str | Sequence[str] | None,
    is_long: bool,
) -> Ranking | None:
    """From the arguments of `Survey` that have these names. None if the answers are not in order."""
    if worst is not None and best is None:
        raise DataError("`worst` goes with `best`. Name the column of the best alternative as `best`.")
    if best is not None:
        return BestAndWorst(_column_names(best, "best"), () if worst is None else _column_names(worst, "worst"))
    if ranks is None:
        return None
    example = '{"bus": "rank_bus", "car": "rank_car"}'
    expect(ranks, str | list | tuple | Mapping, "ranks", example)
    if isinstance(ranks, str) != is_long:
        advice = "the one column that each alternative's row has" if is_long else f"a column for each, as {example}"
        raise DataError(f"`ranks` does not suit a {'long' if is_long else 'wide'} table. Give {advice}.")
    if isinstance(ranks, str):
        return Ranks(ranks)
    columns = _column_names(list(ranks.values()) if isinstance(ranks, Mapping) else ranks, "ranks")
    return Ranks(dict(zip(map(str, ranks), columns, strict=True)))


def _column_names(given: str | Sequence[str], key: str) -> tuple[str, ...]:
    example = '["first", "second"], the names of columns'
    expect(given, str | list | tuple, key, example)
    columns = (given,) if isinstance(given, str) else tuple(given)
    if not columns:
        raise DataError(f"`{key}` is empty. Name a column.")
    for column in columns:
        expect(column, str, key, example)
    return columns
