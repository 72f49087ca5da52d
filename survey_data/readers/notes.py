"""Footnotes under a table."""

import re

from survey_data.arrays import Ints
from survey_data.cells import cell_text
from survey_data.readers.grid import Grid, Row, count_filled, has_number

FOOTER_ROWS = 30  # notes are looked for in this many rows at the end

_MAX_QUOTED_CHARACTERS = 60  # of a row's text, in a warning
_NOTE_OPENING = re.compile(
    r"[*†‡¹²³※]|# |[(\[]?\w[)\]] |[^\W\d][\w .]{0,24}(?::\s|:$|\uff1a)"
)  # "* ", "(1) ", "Source: "
_MIN_WORDS_OF_PROSE = 3
_YEAR = re.compile(r"(?:19|20)\d\d\.?")


def count_notes(last_rows: Grid, row_numbers: Ints, width: int) -> int:
    """How many of a table's last rows, none of them empty, are notes. `width` is the header's."""
    if width <= 1:  # in a table of one column, a note looks like any other row
        return 0
    first = len(last_rows)
    while first > 1 and _could_be_note(last_rows[first - 1], width):
        first -= 1
    above = last_rows[:first]
    for row in range(first, len(last_rows)):
        is_set_apart = row_numbers[row] > row_numbers[row - 1] + 1
        if is_set_apart or _reads_as_note(last_rows[row], above):
            return len(last_rows) - row
    return 0


def describe_row(place: str, row: Row) -> str:
    """A row's place with its first text, for a warning."""
    text = _first_text(row)[:_MAX_QUOTED_CHARACTERS]
    return f"{place} ({text!r})" if text else f"{place} (no label)"


def _first_text(row: Row) -> str:
    return next((text for text in map(cell_text, row) if text), "")


def _could_be_note(row: Row, width: int) -> bool:
    """A lone cell of text; or a sentence that its commas have split, with no number in it but a year."""
    if count_filled(row) == 1:
        return not has_number(row)
    if has_number([cell for cell in row if not _YEAR.fullmatch(cell_text(cell))]):
        return False
    text = _first_text(row)
    return bool(_NOTE_OPENING.match(text)) or (len(row) != width and len(text.split()) >= _MIN_WORDS_OF_PROSE)


def _reads_as_note(row: Row, above: Grid) -> bool:
    """Whether text directly under the table is a note, and not a last row whose other cells were left blank."""
    text = _first_text(row)
    labels = [_first_text(other) for other in above]
    if _NOTE_OPENING.match(text):
        return not any(map(_NOTE_OPENING.match, labels))
    if all(has_number([label]) for label in labels):
        return True
    words = len(text.split())
    return words >= _MIN_WORDS_OF_PROSE and words > max(len(label.split()) for label in labels)
