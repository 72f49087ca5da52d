"""A result as a notebook shows it: its sentences, with each section's tables folded beneath them."""

from collections.abc import Iterable, Sequence
from html import escape

from modeshift.report.section import Exhibit, Section
from modeshift.report.wording import cell, heading

_MAX_ROWS = 20  # of a table; a notebook keeps every view in its file
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"  # or Jupyter would typeset what lies between two dollar signs


def notebook_html(
    title: str, failures: Sequence[str], findings: Sequence[str], warnings: Sequence[str], sections: Sequence[Section]
) -> str:
    """A fragment of HTML with no styles or scripts, in which every text is escaped."""
    notes = [f"<b>Not solved.</b> {escape(text)}" for text in failures]
    notes += map(escape, findings)
    notes += [f"<b>Warning:</b> {escape(text)}" for text in warnings]
    folded = "".join(map(_section, sections))
    return f'<div class="{_NO_MATHEMATICS}"><h3>{escape(title)}</h3><ul>{_tagged("li", notes)}</ul>{folded}</div>'


def _tagged(tag: str, contents: Iterable[str]) -> str:
    return "".join(f"<{tag}>{content}</{tag}>" for content in contents)


def _section(section: Section) -> str:
    facts = [f"{heading(name)}: {text}" for name, value in section.facts.items() if (text := cell(value, name))]
    tables = [_table(f"{section.key}.{name}", each) for name, each in section.tables.items() if len(each.frame)]
    summary = f"<summary><b>{escape(section.title)}</b></summary>"
    return f"<details>{summary}<p>{escape('; '.join(facts))}</p>{''.join(tables)}</details>"


def _table(name: str, exhibit: Exhibit) -> str:
    view = exhibit.as_text(_MAX_ROWS)
    head = _tagged("th", map(escape, view.headings))
    body = _tagged("tr", (_tagged("td", map(escape, row)) for row in view.rows))
    note = f"{view.omitted_rows:,} more rows are in `tables`. " if view.omitted_rows else ""
    return (
        f"<details{'' if exhibit.detail else ' open'}>"
        f"<summary>{escape(exhibit.title)} <code>{escape(name)}</code></summary>"
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        f"<p>{escape(note + exhibit.note)}</p></details>"
    )
