"""From a questionnaire's export, with a row for each respondent, to a row for each choice."""

import string
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from survey_data.arrays import Bools, Floats, Texts
from survey_data.cells import label_key, match_label, name_key
from survey_data.errors import DataError, warn_data
from survey_data.readers import TableSource, read_table
from survey_data.table import Table


@dataclass(frozen=True)
class Replies:
    """The joined table, and an account of what the export held."""

    table: Table
    respondents: int  # in the export
    without_answers: int
    partial: int  # who answered some of their block's questions but not all
    unanswered: int  # the questions that those skipped


def join_questionnaire(
    export: TableSource, design: TableSource, *, questions: str, choice: str = "choice",
    answers: Mapping[str, str] | None = None, extra_header_rows: int | None = None,
) -> Replies:  # fmt: skip
    """Give each answered question a row, with the respondent's columns and the scenario's.

    Args:
        export: A row for each respondent and a column for each question. A blank is a question not seen or skipped.
        design: A row for each scenario. If both tables have a `block` column, people get only their block's rows.
        questions: The name of a scenario's question, with design columns in braces: ``"Q{block}_{task}"``.
        choice: The name for the column of answers.
        answers: For each label in the export, the alternative that it means, if it is not its name or code.
        extra_header_rows: Rows of question text below the header. Those of Qualtrics are found unaided.
    """
    people, scenarios = _without_extra_headers(read_table(export), extra_header_rows), read_table(design)
    names = _question_names(scenarios, questions)
    by_block = people.has("block") and scenarios.has("block")
    if len(set(names)) < len(names) and not by_block:
        raise DataError(
            f"`questions` ({questions}) gives several scenarios of {scenarios.source} the same question. Put {{block}} "
            f"in it, or give {people.source} a `block` column."
        )
    own = [name for name in scenarios.columns if not (by_block and name_key(name) == "block")]
    if clash := [name for name in (*own, choice) if people.has(name) and name_key(name) != "simulated"]:
        raise DataError(f"{people.source} has a column {clash[0]!r}, which the join would hide. Rename it.")

    blocks = scenarios.labels("block") if scenarios.has("block") else np.zeros(len(scenarios), dtype=object)
    cells = np.array([_cells(people, name) for name in names]).T  # respondents by scenarios
    answered = cells != ""
    if by_block:
        some = answered.any(axis=1)
        known = list(dict.fromkeys(blocks))
        theirs = np.array(known)[people.take(some).lookup("block", known, f"a block of {scenarios.source}")]
        answered[some] &= theirs[:, None] == blocks
    if not answered.any():
        raise DataError(f"{people.source} holds no answer to any of the questions {questions!r}. Check `questions`.")

    person, scenario = np.nonzero(answered)
    frame = scenarios.to_frame()
    columns: dict[str, Floats | Texts] = {name: frame[name].to_numpy(dtype=object)[scenario] for name in own}
    columns[choice] = _translated(cells[person, scenario], answers or {})
    skipped = _seen(answered, blocks) & ~answered
    replies = Replies(
        people.take(person).with_columns(columns),
        len(people),
        int((~answered.any(axis=1)).sum()),
        int(skipped.any(axis=1).sum()),
        int(skipped.sum()),
    )
    if replies.without_answers or replies.partial:
        warn_data(
            f"{people.source}: of {replies.respondents:,} respondents, {replies.without_answers:,} answered no "
            f"scenario and {replies.partial:,} skipped {replies.unanswered:,} between them. Every answer that was "
            "given is used."
        )
    return replies


def _without_extra_headers(table: Table, count: int | None) -> Table:
    if count is None:
        top = table.sheet.frame.iloc[table.positions[:3]].astype(str).to_numpy()
        marks = [any('"importid"' in key or key == "response id" for key in map(label_key, row)) for row in top]
        count = max((row + 1 for row, marked in enumerate(marks) if marked), default=0)
    if not 0 <= count < len(table):
        raise DataError(f"{table.source} has no replies below its {count} extra header rows. Check the export.")
    return table.take(np.arange(count, len(table)))


def _question_names(scenarios: Table, template: str) -> list[str]:
    try:
        parts = list(string.Formatter().parse(template))
    except ValueError:
        raise DataError(
            f"`questions` ({template}) has an unmatched brace. Write it like 'Q{{block}}_{{task}}'."
        ) from None
    names = np.full(len(scenarios), "", dtype=object)
    for text, column, _, _ in parts:
        names = names + text + ("" if column is None else scenarios.labels(column))
    return names.tolist()


def _cells(people: Table, question: str) -> Texts:
    codes, texts = people.categories(question)
    return np.where(np.isin(texts, ["-99", "NA", "N/A"]), "", texts)[codes]  # Qualtrics writes -99 for "seen, skipped"


def _translated(cells: Texts, answers: Mapping[str, str]) -> Texts:
    labels, meanings = list(answers), list(answers.values())
    found = {cell: match_label(cell, labels) for cell in set(cells)}
    return np.array([cell if (index := found[cell]) is None else meanings[index] for cell in cells], dtype=object)


def _seen(answered: Bools, blocks: Texts) -> Bools:
    """The scenarios of every block in which a respondent answered anything."""
    seen = np.zeros_like(answered)
    for block in set(blocks):
        seen[:, blocks == block] = answered[:, blocks == block].any(axis=1, keepdims=True)
    return seen
