"""One part of a result: its facts, tables, charts and findings. Every view is drawn from these."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from modeshift.report.wording import cell, heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class TableText:
    """The top of a table, worded for people.

    Attributes:
        headings: The heading of each column.
        rows: The text of each cell, row by row.
        numeric: Whether each column holds only numbers, and so is set flush right.
        omitted_rows: How many more rows the table has.
    """

    headings: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    omitted_rows: int


@dataclass(frozen=True, eq=False)
class Exhibit:
    """A table, and how to show it.

    Attributes:
        title: Its heading.
        frame: Its content. The index is shown if it has a name.
        note: A sentence under it in the report.
        keyed: Whether JSON has it as an object by its index, and not as a list of rows.
        detail: Whether it is left off the terminal, and folded away in the report.
        named: Whether its columns are the user's names, to be shown as they are.
        csv_only: Whether it is too large for the JSON and the workbook.
    """

    title: str
    frame: pd.DataFrame
    note: str = ""
    keyed: bool = False
    detail: bool = False
    named: bool = False
    csv_only: bool = False

    @property
    def flat(self) -> pd.DataFrame:
        """The table with a named index as its first columns."""
        return self.frame.reset_index(drop=not any(self.frame.index.names), allow_duplicates=True)

    def as_text(self, max_rows: int) -> TableText:
        """The headings and the first rows, worded for people."""
        top = self.flat.head(max_rows)
        headings = [heading(name) for name in top.columns]
        if self.named:
            index_columns = top.shape[1] - self.frame.shape[1]
            headings[index_columns:] = map(str, self.frame.columns)
        rows = [
            [cell(value, name) for name, value in zip(top.columns, row, strict=True)]
            for row in top.itertuples(index=False)
        ]
        numeric = [all(map(_is_number, column.dropna())) for _, column in top.items()]
        return TableText(headings, rows, numeric, omitted_rows=len(self.frame) - len(rows))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


@dataclass(frozen=True, eq=False)
class Chart:
    """A chart that is yet to be drawn.

    Attributes:
        title: Its caption.
        draw: Draws it on the axes that it is given.
        height: Its height in inches.
    """

    title: str
    draw: Callable[["Axes"], None]
    height: float = 3.0


@dataclass(frozen=True, eq=False)
class Section:
    """One part of a result, such as the fit or the design.

    Attributes:
        key: Its name in JSON, and the start of its tables' names.
        title: Its heading.
        facts: Single values, by names that end in their units.
        tables: Its tables, by name.
        charts: Its charts, in order.
        findings: What it found, in sentences.
        failure: Why the part did not converge or is infeasible. The section still holds whatever was found.
        files: More files for the run's folder, by a path such as "gtfs/base.zip". Each is a function that makes the
            content, and is called only when the result is written.
    """

    key: str
    title: str
    facts: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Exhibit] = field(default_factory=dict)
    charts: Sequence[Chart] = ()
    findings: Sequence[str] = ()
    failure: str | None = None
    files: Mapping[str, Callable[[], str | bytes]] = field(default_factory=dict)


@dataclass
class Draft:
    """A `Section` while it is being put together. It has the same fields, and they may be changed."""

    key: str
    title: str
    facts: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Exhibit] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    failure: str | None = None
    files: dict[str, Callable[[], str | bytes]] = field(default_factory=dict)

    def show(self, name: str, title: str, frame: pd.DataFrame, note: str = "", **options: bool) -> None:
        """Add a table under `name`. The other arguments are the fields of `Exhibit`."""
        self.tables[name] = Exhibit(title, frame, note, **options)

    def finished(self) -> Section:
        """The section, as it now stands."""
        charts, findings = tuple(self.charts), tuple(self.findings)
        return Section(self.key, self.title, self.facts, self.tables, charts, findings, self.failure, self.files)
