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

_NO_ANSWER = ["-99", "NA", "N/A"]  # besides a blank; Qualtrics writes -99 for "seen, but skipped"
_MAX_QUALTRICS_HEADER_ROWS = 3  # below the column names


@dataclass(frozen=True)
class Replies:
    """The result of `join_questionnaire`: the joined table, and an account of what the export held.

    Attributes:
        table: A row for each answered question, with the respondent's columns, the scenario's, and the answer.
        respondents: How many people the export holds.
        without_answers: How many people answered no scenario.
        partial: How many people answered some of their block's questions, but not all.
        unanswered: How many questions those people skipped between them.
    """

    table: Table
    respondents: int
    without_answers: int
    partial: int
    unanswered: int


def join_questionnaire(
    export: TableSource,
    design: TableSource,
    *,
    questions: str,
    choice: str = "choice",
    answers: Mapping[str, str] | None = None,
    extra_header_rows: int | None = None,
) -> Replies:
    """Give each answered question a row, with the respondent's columns and the scenario's.

    Every answer that was given is used. A `DataWarning` counts the people who answered only some questions, or none.

    Args:
        export: A row for each respondent and a column for each question. A blank, NA or -99 is a question not seen
            or skipped.
        design: A row for each scenario. If both tables have a `block` column, people get only their block's rows.
        questions: The name of a scenario's question, with design columns in braces: ``"Q{block}_{task}"``.
        choice: The name for the column of answers.
        answers: For each label in the export, the alternative that it means, if it is not its name or code.
        extra_header_rows: Rows of question text below the header. Those of Qualtrics are found unaided.

    Returns:
        The joined `table`, which is a wide table for `Survey`, and counts of the replies that were incomplete.

    Raises:
        DataError: A table cannot be read; the export lacks a question's column, holds no answer, or has a column
            that the join would hide; or `questions` does not tell the scenarios apart.

    Example:
        >>> import pandas as pd
        >>> export = pd.DataFrame({"id": ["a", "b"], "Q1": ["bus", "car"], "Q2": ["car", "car"]})
        >>> design = pd.DataFrame({"task": [1, 2], "fare": [1.5, 3.0]})
        >>> join_questionnaire(export, design, questions="Q{task}").table.to_frame()[["id", "fare", "choice"]]
          id  fare choice
        0  a   1.5    bus
        0  a   3.0    car
        1  b   1.5    car
        1  b   3.0    car
    """
    people = _without_extra_headers(read_table(export), extra_header_rows)
    scenarios = read_table(design)
    question_names = _question_names(scenarios, questions)
    by_block = people.has("block") and scenarios.has("block")
    if len(set(question_names)) < len(question_names) and not by_block:
        raise DataError(
            f"`questions` ({questions}) gives several scenarios of {scenarios.source} the same question. Put {{block}} "
            f"in it, or give {people.source} a `block` column."
        )
    design_columns = [name for name in scenarios.columns if not (by_block and name_key(name) == "block")]
    _check_none_hidden(people, [*design_columns, choice])

    blocks = scenarios.group_labels("block") if scenarios.has("block") else np.zeros(len(scenarios), dtype=object)
    cells = np.array([_answer_cells(people, name) for name in question_names]).T  # respondents by scenarios
    answered = cells != ""
    if by_block:
        replied = answered.any(axis=1)  # someone who gave no answer may have been given no block
        answered[replied] &= _in_assigned_block(people.take(replied), blocks, scenarios.source)
    if not answered.any():
        raise DataError(f"{people.source} holds no answer to any of the questions {questions!r}. Check `questions`.")

    person, scenario = np.nonzero(answered)
    design_frame = scenarios.to_frame()
    added: dict[str, Floats | Texts] = {
        name: design_frame[name].to_numpy(dtype=object)[scenario] for name in design_columns
    }
    added[choice] = _as_alternatives(cells[person, scenario], answers or {})
    skipped = _presented(answered, blocks) & ~answered
    replies = Replies(
        table=people.take(person).with_columns(added),
        respondents=len(people),
        without_answers=int((~answered.any(axis=1)).sum()),
        partial=int(skipped.any(axis=1).sum()),
        unanswered=int(skipped.sum()),
    )
    if replies.without_answers or replies.partial:
        warn_data(
            f"{people.source}: of {replies.respondents:,} respondents, {replies.without_answers:,} answered no "
            f"scenario and {replies.partial:,} skipped {replies.unanswered:,} between them. Every answer that was "
            "given is used."
        )
    return replies


def _without_extra_headers(export: Table, count: int | None) -> Table:
    if count is None:
        count = _count_qualtrics_headers(export)
    if not 0 <= count < len(export):
        raise DataError(f"{export.source} has no replies below its {count} extra header rows. Check the export.")
    return export.take(np.arange(count, len(export)))


def _count_qualtrics_headers(export: Table) -> int:
    """Qualtrics puts a row of question texts, with "Response ID", and one of ``{"ImportId": ...}`` above the data."""
    top = export.positions[:_MAX_QUALTRICS_HEADER_ROWS]
    columns = [export.sheet.cells(column, 0, top.max(initial=0) + 1) for column in range(len(export.sheet.names))]
    top_rows = [[str(cells.iloc[row]) for cells in columns] for row in top]
    count = 0
    for number, row in enumerate(top_rows, 1):
        if any('"importid"' in key or key == "response id" for key in map(label_key, row)):
            count = number
    return count


def _question_names(scenarios: Table, template: str) -> list[str]:
    """For each scenario, the name of its column in the export."""
    try:
        parts = list(string.Formatter().parse(template))
    except ValueError:
        raise DataError(
            f"`questions` ({template}) has an unmatched brace. Write it like 'Q{{block}}_{{task}}'."
        ) from None
    names = np.full(len(scenarios), "", dtype=object)
    for literal, column, _, _ in parts:
        names = names + literal
        if column is not None:
            names = names + scenarios.labels(column)
    return names.tolist()


def _check_none_hidden(people: Table, added_columns: list[str]) -> None:
    """Refuse an export that has a column of the same name as one that the join adds. Both may have `simulated`."""
    if hidden := [name for name in added_columns if people.has(name) and name_key(name) != "simulated"]:
        raise DataError(f"{people.source} has a column {hidden[0]!r}, which the join would hide. Rename it.")


def _answer_cells(people: Table, question: str) -> Texts:
    """Each respondent's answer to a question, or "" for none."""
    codes, texts = people.categories(question)
    return np.where(np.isin(texts, _NO_ANSWER), "", texts)[codes]


def _in_assigned_block(people: Table, blocks: Texts, design_source: str) -> Bools:
    """Respondents by scenarios: whether the scenario is in the respondent's block. `blocks` has each scenario's."""
    distinct = list(dict.fromkeys(blocks))
    assigned = np.array(distinct)[people.lookup("block", distinct, f"a block of {design_source}")]
    return assigned[:, None] == blocks


def _as_alternatives(cells: Texts, answers: Mapping[str, str]) -> Texts:
    """The cells, with each that is a label in `answers` replaced by its alternative."""
    labels, alternatives = list(answers), list(answers.values())
    meanings = {}
    for cell in set(cells):
        match = match_label(cell, labels)
        meanings[cell] = cell if match is None else alternatives[match]
    return np.array([meanings[cell] for cell in cells], dtype=object)


def _presented(answered: Bools, blocks: Texts) -> Bools:
    """Respondents by scenarios: those of every block in which the respondent answered anything."""
    presented = np.zeros_like(answered)
    for block in set(blocks):
        in_block = blocks == block
        presented[:, in_block] = answered[:, in_block].any(axis=1, keepdims=True)
    return presented
