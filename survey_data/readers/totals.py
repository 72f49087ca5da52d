"""Leaving out rows of totals and averages, and telling the user of every row that is left out or in doubt."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survey_data.arrays import Bools, Floats
from survey_data.cells import cell_text
from survey_data.errors import warn_data
from survey_data.numerals import DecimalMark, Readings, read_number, read_plain_column
from survey_data.readers.margins import find_average, find_margins
from survey_data.readers.notes import describe_row
from survey_data.readers.summaries import CERTAIN, DOUBTFUL, Figures, find_summaries
from survey_data.sheet import Sheet

# These only add to the evidence of the arithmetic. No row is left out for its label alone.
_TOTAL = (
    r"(?:sub-?|grand |sous-)?tota(?:l|ls|le|les|li|al|ux|lt)|sum|summ?[ae]|somme|soma|(?:ins)?gesamt|"
    r"(?:zwischen|gesamt)summe|razem|celkem|toplam|yhteensä|összesen|итого|всего|σύνολο|合計|合计|总计|小計|小计|합계"
)
_AVERAGE = r"average|avg|mean|moyenne|mittelwert|durchschnitt|promedio|m[eé]dia|gemiddelde?|среднее|平均|평균"
_TOTAL_WORD = re.compile(rf"\b(?:{_TOTAL})\b", re.IGNORECASE)
_SUMMARY_WORD = re.compile(rf"\b(?:{_TOTAL}|{_AVERAGE})\b", re.IGNORECASE)
_ONLY_SUMMARY_WORD = re.compile(rf"(?:{_TOTAL}|{_AVERAGE}):?", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"-?\d+(?:\.(?:\d\d?|\d{4,}))?")  # under a decimal point, and no other way

_MIN_ROWS = 2  # a summary, and something to summarise
_END_ROWS = 200  # a long table is searched whole only if this many rows at either end give cause
_KIND_SAMPLE_CELLS = 24  # from which a column is judged to hold numbers or labels
_MAX_ROWS_READ_WHOLE = 10_000  # up to this, any table is searched for totals that stand apart from their rows
_LABEL_COLUMNS = 3  # a summary's label is within the first few columns of text
_MAX_COLUMNS = 40  # searched, from the left
_MAX_FIGURES = 2**21  # held at once, beyond which only the most varied columns are compared
_FAR_OUTSIDE = 5  # times the other rows' largest figure, which a total over hundreds of rows passes
_MAX_LISTED_ROWS = 12


def without_totals(sheet: Sheet, stated: str | None, is_frame: bool = False) -> Sheet:
    """The sheet less its rows of totals and averages. `stated` is `ReadOptions.totals`.

    A data frame's rows are often matched to other arrays, so one is left out only if its label is unusual too.
    """
    certain: list[int] = []
    doubtful: list[int] = []
    layout = _Layout.of(sheet) if stated != "keep" and len(sheet.frame) >= _MIN_ROWS else None
    if layout and layout.figures and ((in_sequence := _deserves_search(layout)) or _can_hold_margins(layout, is_frame)):
        figures = layout.read(0, len(sheet.frame))
        evidence = dict(find_summaries(figures)) if in_sequence else {}
        if not any(digits >= CERTAIN for digits in evidence.values()):
            evidence |= _margins(layout, figures)
        for row in _labelled_as_summaries(layout, figures, has_others=bool(evidence)):
            evidence.setdefault(row, DOUBTFUL)
        for row in sorted(evidence):
            is_certain = evidence[row] >= CERTAIN and (not is_frame or figures.worded[row] or figures.odd[row])
            (certain if is_certain or stated == "drop" else doubtful).append(row)

    findings = []
    if certain:
        remedy = "" if stated else ' If that is data, set `totals` to "keep".'
        findings.append(f"left out {_describe(sheet, certain)} as totals or averages of other rows.{remedy}")
    if doubtful:
        findings.append(
            f"kept {_describe(sheet, doubtful)} as data, but that may be totals or averages of other rows. "
            'Set `totals` to "drop" or "keep" to settle it.'
        )
    if sheet.first_note:
        findings.append(f"left out {sheet.first_note} and any below it as notes.")
    if findings:
        warn_data(f"{sheet.source}: {' Also '.join(findings)}")
    return sheet.without_rows(certain) if certain else sheet


def _describe(sheet: Sheet, rows: list[int]) -> str:
    described = []
    for row in rows[:_MAX_LISTED_ROWS]:
        cells = [sheet.cells(column, row, row + 1).iloc[0] for column in range(min(len(sheet.names), _MAX_COLUMNS))]
        labels = [cell for cell in cells if isinstance(cell, str) and not Readings.of([cell]).readable[0]]
        labels.sort(key=lambda label: not _SUMMARY_WORD.search(label))
        described.append(describe_row(sheet.place(row).removeprefix(f"{sheet.source}, "), labels))
    others = f" and {len(rows) - len(described):,} more" if len(rows) > len(described) else ""
    return ", ".join(described) + others


@dataclass(frozen=True)
class _Layout:
    """Which of a sheet's columns hold labels, and which figures."""

    sheet: Sheet
    labels: list[int]
    figures: dict[int, DecimalMark]  # the most varied first, each with its decimal mark

    @classmethod
    def of(cls, sheet: Sheet) -> "_Layout":
        labels = []
        variety = {}
        marks: dict[int, DecimalMark | None] = {}
        for column in range(min(len(sheet.names), _MAX_COLUMNS)):
            cells = sheet.cells(column, 0, _KIND_SAMPLE_CELLS)
            if cells.dtype.kind in "iuf":
                marks[column], variety[column] = ".", len(set(cells.tolist()))
                continue
            sample = [text for text in map(cell_text, cells.tolist()) if text]
            with_digits = [text for text in sample if any(map(str.isdigit, text))]
            readings = Readings.of([text for text in with_digits if not _PLAIN_NUMBER.fullmatch(text)])
            if sample and 2 * (len(with_digits) - (~readings.readable).sum()) >= len(sample):
                has_point = any("." in text and _PLAIN_NUMBER.fullmatch(text) for text in sample)
                marks[column] = sheet.decimal or ("." if has_point else readings.likelier_mark)
                variety[column] = len(set(sample))
            elif sample:
                labels.append(column)
        usual: DecimalMark = "," if sheet.delimiter == ";" or "," in marks.values() else "."
        columns = sorted(variety, key=lambda column: (-variety[column], -column))  # ids tend to come first
        return cls(sheet, labels[:_LABEL_COLUMNS], {column: marks[column] or usual for column in columns})

    def read(self, start: int, stop: int) -> Figures:
        """The figures and hints of the rows from `start` up to `stop`."""
        count = stop - start
        compared = list(self.figures)[: max(_MAX_FIGURES // count, 3)]
        values = np.empty((count, len(compared)))
        worded, odd = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
        for column in {*compared, *({0} & self.figures.keys())}:  # a label may stand in a first column of ids
            cells = self.sheet.cells(column, start, stop)
            numbers = _numbers(cells, self.figures[column])
            if column in compared:
                values[:, compared.index(column)] = numbers
            if (gaps := np.isnan(numbers)).any():
                odd |= _if_rare(gaps)
                worded[gaps] |= _label_hints(cells[gaps], _SUMMARY_WORD)[0]
        labels = [self.sheet.cells(column, start, stop) for column in self.labels]
        index = self.sheet.frame.index[start:stop]
        if not pd.api.types.is_numeric_dtype(index):
            labels.insert(0, pd.Series(index.to_flat_index()))
        for position, cells in enumerate(labels):
            # Further along a row, "average" is more likely a respondent's rating.
            has_word, is_odd = _label_hints(cells, _TOTAL_WORD if position else _SUMMARY_WORD)
            worded |= has_word
            odd |= is_odd
        return Figures(values, worded & (worded.sum() <= count * 0.6), odd)


def _numbers(cells: "pd.Series[Any]", decimal: DecimalMark) -> Floats:
    """A column's finite numbers, with NaN for the rest. Nothing is asked or warned of, as it may never be used."""
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)

    if isinstance(cells.dtype, pd.ArrowDtype) and decimal == "." and (plain := read_plain_column(cells)) is not None:
        return np.where(np.isfinite(plain), plain, np.nan)

    def number(cell: Any) -> float:
        try:
            return float(cell) if decimal == "." else read_number(cell, decimal).value
        except (TypeError, ValueError):
            return read_number(cell, decimal).value

    values = np.empty(len(cells))
    block = 2**16  # rows turned into Python objects at once
    for start in range(0, len(cells), block):
        values[start : start + block] = [number(cell) for cell in cells.iloc[start : start + block].tolist()]
    return np.where(np.isfinite(values), values, np.nan)


def _if_rare(rows: Bools) -> Bools:
    """These rows, if they are few enough to be the summaries of the others."""
    return rows & (rows.sum() <= 0.45 * len(rows))


def _label_hints(cells: "pd.Series[Any]", word: re.Pattern[str]) -> tuple[Bools, Bools]:
    """Which labels hold the word; and which are odd: blank, without the others' digits, or alone among repeats."""
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:  # a data frame's cells may be lists
        codes, distinct = pd.factorize(cells.astype(str))
    texts = [*(str(cell).strip() for cell in distinct.tolist()), ""]  # a null has the code -1
    has_word = np.array([bool(word.search(text)) for text in texts])[codes]
    is_blank = np.array([not text for text in texts])[codes]
    lacks_digit = np.array([not text[:1].isdigit() for text in texts])[codes]
    is_alone = np.bincount(codes + 1)[codes + 1] == 1
    return has_word, _if_rare(is_blank) | _if_rare(lacks_digit) | _if_rare(is_alone)


def _deserves_search(layout: _Layout) -> bool:
    """Whether a table is short, or has at one end a subtotal or a row that stands out."""
    count = len(layout.sheet.frame)
    if count <= 2 * _END_ROWS:
        return True
    for start, edge, inner in ((0, 0, slice(3, None)), (count - _END_ROWS, -1, slice(None, -3))):
        end = layout.read(start, start + _END_ROWS)
        sizes = np.nan_to_num(np.abs(end.values))
        largest = sizes[inner].max(axis=0)
        is_far_outside = ((sizes[edge] > _FAR_OUTSIDE * largest) & (largest > 0)).any()
        if end.worded[edge] or (end.odd[edge] and end.odd[inner].mean() < 0.1) or is_far_outside:
            return True
        if find_summaries(end):
            return True
    return False


def _can_hold_margins(layout: _Layout, is_frame: bool) -> bool:
    """Whether a table is worth reading whole for totals within it. A data frame of numbers alone is a survey's."""
    return len(layout.sheet.frame) <= _MAX_ROWS_READ_WHOLE and bool(layout.labels or not is_frame)


def _margins(layout: _Layout, figures: Figures) -> dict[int, float]:
    """By row, the evidence for totals that share a label or a word such as "total", or for a lone total or average."""
    labellings = [figures.worded.astype(np.intp), np.arange(len(figures.values))]
    labellings += [
        pd.factorize(layout.sheet.cells(column).astype(str), use_na_sentinel=False)[0] for column in layout.labels
    ]
    found = [find_average(figures), *(find_margins(figures, labelling) for labelling in labellings)]
    return dict(max(found, key=lambda summaries: summaries[0].evidence if summaries else 0))


def _labelled_as_summaries(layout: _Layout, figures: Figures, has_others: bool) -> list[int]:
    """Rows in doubt for their label alone: "Total"; its like at either end; or such a word beside other summaries."""
    if has_others:
        return [int(row) for row in np.flatnonzero(figures.worded)]
    rows = []
    worded = np.flatnonzero(figures.worded)
    for column in layout.labels if len(worded) else ():
        cells = layout.sheet.cells(column).iloc[worded].tolist()
        rows += [int(row) for row, cell in zip(worded, cells, strict=True) if cell_text(cell).casefold() == "total"]
    for row in (0, len(figures.worded) - 1):
        if figures.worded[row] and figures.worded.sum() <= 2:
            cells = [layout.sheet.cells(column, row, row + 1).iloc[0] for column in {0, *layout.labels[:1]}]
            if any(_ONLY_SUMMARY_WORD.fullmatch(cell_text(cell)) for cell in cells):
                rows.append(row)
    return rows
