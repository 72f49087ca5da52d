"""A result on a terminal."""

import re
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from modeshift.report.section import Exhibit
from modeshift.report.wording import cell, heading

if TYPE_CHECKING:
    from modeshift.report.result import Result

_MOST_ROWS = 60


def literal(text: str, style: str = "") -> Text:
    """Users' text, with no markup and no control characters for the terminal to obey."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text), style)


def print_table(console: Console, exhibit: Exhibit) -> None:
    """Whole numbers and names, however narrow the terminal; only headings and sentences are wrapped."""
    headings, rows, numeric = exhibit.shown(_MOST_ROWS)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    needed = 0
    for column, (name, is_number) in enumerate(zip(headings, numeric, strict=True)):
        words = [*name.split(), *(row[column][:40] for row in rows)]
        width = max((literal(word).cell_len for word in words), default=1)
        table.add_column(literal(name), justify="right" if is_number else "left", width=width, overflow="fold")
        needed += width + 3
    for row in rows:
        table.add_row(*map(literal, row))
    console.print(literal(f"\n{exhibit.title}", "bold"))
    width, console.width = console.width, max(console.width, needed)
    console.print(table, crop=False)
    console.width = width
    if len(exhibit.frame) > _MOST_ROWS:
        console.print(f"... and {len(exhibit.frame) - _MOST_ROWS:,} more rows; --out writes them all.")


def print_result(console: Console, result: "Result", tables: bool = True) -> None:
    console.print(literal(result.title, "bold underline"))
    if result.description:
        console.print(literal(" ".join(result.description.split()), "italic"))
    for section in result.sections if tables else ():
        if section.key == "inputs":
            continue
        console.print(literal(f"\n== {section.title}", "bold"))
        facts = [f"{heading(name)}: {cell(value, name)}" for name, value in section.facts.items() if cell(value, name)]
        if facts:
            console.print(literal("; ".join(facts)))
        for exhibit in section.tables.values():
            if not exhibit.detail and len(exhibit.frame):
                print_table(console, exhibit)
    if result.findings:
        console.print(literal("\nFindings", "bold"))
        points = Table.grid(padding=(0, 1))
        for finding in result.findings:
            points.add_row("-", literal(finding))
        console.print(points)
