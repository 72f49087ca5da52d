"""``{alt}`` and ``{code}``, which stand for an alternative's name and for what the data call it."""

import re

from survey_data.cells import cell_text
from survey_data.expressions.writing import write_name

_PLACEHOLDER = re.compile(r"\{(alt|code)\}")
_PART = re.compile(
    r"""(?P<quoted>"[^"]*"|'[^']*'|`[^`]+`)"""
    r"|(?P<set>\bin\s*\{(?:alt|code)\}(?![\w.]))"  # `x in {code}` is a set of one column
    r"|(?P<name>(?:[\w.]|\{(?:alt|code)\})+)"
)


def has_placeholder(text: str) -> bool:
    return _PLACEHOLDER.search(str(text)) is not None


def fill_name(name: str, alternative: str, code: object) -> str:
    """One alternative's version of the name of a column or parameter."""
    return _PLACEHOLDER.sub(lambda found: alternative if found[1] == "alt" else cell_text(code), name)


def fill(text: str, alternative: str, code: object) -> str:
    """One alternative's version of an expression. A name that gains a space or a dot is put in backticks."""

    def filled(part: re.Match[str]) -> str:
        if part["set"] or not has_placeholder(part[0]):
            return part[0]
        version = fill_name(part[0], alternative, code)
        is_number = part[0] == "{code}" and version.isdecimal()
        return version if part["quoted"] or is_number else write_name(version)

    return _PART.sub(filled, text) if has_placeholder(text) else text
