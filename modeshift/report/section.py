"""One part of a result: its facts, tables, charts and findings. Every view is drawn from these."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from modeshift.report.wording import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Exhibit:
    """A table. In JSON it is a list of rows or, if `keyed`, an object by its index. A `detail` is not printed."""

    title: str
    frame: pd.DataFrame
    note: str = ""
    keyed: bool = False
    detail: bool = False
    named: bool = False  # its columns are the user's own names, to be shown as they are

    @property
    def flat(self) -> pd.DataFrame:
        """With a named index as its first columns."""
        return self.frame.reset_index(drop=not any(self.frame.index.names), allow_duplicates=True)

    def shown(self, most: int) -> tuple[list[str], list[list[str]], list[bool]]:
        """Its headings, its first rows as text, and which columns are numbers."""
        headings, rows, numeric = shown(self.flat.head(most))
        if self.named:
            headings[len(headings) - self.frame.shape[1] :] = map(str, self.frame.columns)
        return headings, rows, numeric


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    draw: Callable[["Axes"], None]
    height: float = 3.0  # inches


@dataclass(frozen=True, eq=False)
class Section:
    """`failure` says why the part did not converge or is infeasible; it still holds whatever was found."""

    key: str
    title: str
    facts: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Exhibit] = field(default_factory=dict)
    charts: Sequence[Chart] = ()
    findings: Sequence[str] = ()
    failure: str | None = None


@dataclass
class Draft:
    """A section while it is being put together."""

    key: str
    title: str
    facts: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Exhibit] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    failure: str | None = None

    def show(self, name: str, title: str, frame: pd.DataFrame, note: str = "", **options: bool) -> None:
        self.tables[name] = Exhibit(title, frame, note, **options)

    def finished(self) -> Section:
        return Section(
            self.key, self.title, self.facts, self.tables, tuple(self.charts), tuple(self.findings), self.failure
        )
