"""A result on a terminal."""

import re
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from modeshift.report.section import Exhibit, Section
from modeshift.report.wording import cell, heading

if TYPE_CHECKING:
    from modeshift.report.result import Result

_MAX_ROWS = 60
_MAX_UNBROKEN_LENGTH = 40  # a longer cell is taken for a sentence, and is wrapped
_COLUMN_GAP = 3  # characters, at most
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")  # all but the newline


def literal(text: str, style: str = "") -> Text:
    """A user's text, with no markup and no control characters for the terminal to obey."""
    return Text(_CONTROL_CHARACTERS.sub(" ", text), style)


def print_result(console: Console, result: "Result", tables: bool = True) -> None:
    """Print a result's title, then its sections unless `tables` is false, and last its findings."""
    console.print(literal(result.title, "bold underline"))
    if result.description:
        console.print(literal(" ".join(result.description.split()), "italic"))
    if tables:
        for section in result.sections:
            if section.key != "inputs":
                _print_section(console, section)
    if result.findings:
        console.print(literal("\nFindings", "bold"))
        bullets = Table.grid(padding=(0, 1))
        for finding in result.findings:
            bullets.add_row("-", literal(finding))
        console.print(bullets)


def _print_section(console: Console, section: Section) -> None:
    console.print(literal(f"\n== {section.title}", "bold"))
    facts = [f"{heading(name)}: {text}" for name, value in section.facts.items() if (text := cell(value, name))]
    if facts:
        console.print(literal("; ".join(facts)))
    for exhibit in section.tables.values():
        if not exhibit.detail and len(exhibit.frame):
            _print_table(console, exhibit)


def _print_table(console: Console, exhibit: Exhibit) -> None:
    """Numbers and names stay whole, however narrow the terminal; only headings and sentences are wrapped."""
    text = exhibit.as_text(_MAX_ROWS)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table_width = 0
    for column, (name, is_number) in enumerate(zip(text.headings, text.numeric, strict=True)):
        unbroken = [*name.split(), *(row[column][:_MAX_UNBROKEN_LENGTH] for row in text.rows)]
        width = max((literal(piece).cell_len for piece in unbroken), default=1)
        table.add_column(literal(name), justify="right" if is_number else "left", width=width, overflow="fold")
        table_width += width + _COLUMN_GAP
    for row in text.rows:
        table.add_row(*map(literal, row))
    console.print(literal(f"\n{exhibit.title}", "bold"))

    terminal_width = console.width
    console.width = max(terminal_width, table_width)  # or rich would squeeze the columns
    console.print(table, crop=False)
    console.width = terminal_width
    if text.omitted_rows:
        console.print(f"... and {text.omitted_rows:,} more rows; --out writes them all.")
