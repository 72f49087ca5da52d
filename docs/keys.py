"""Writes study-file.md from the schemas of the study's sections."""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from modeshift.study.keys import FileKeys, ReadKeys
from modeshift.study.sections import SECTIONS
from modeshift.study.services.base import ServiceKeys

PAGE = Path(__file__).with_name("study-file.md")

_HEAD = """\
# Study file reference

A study is a TOML file, and paths in it are relative to it. Any [sibling unit](files.md#units) is accepted in a key's
name. `python docs/keys.py` writes this page.
"""


def _row(name: str, field: FieldInfo) -> str:
    literals = [kind for kind in (field.annotation, *get_args(field.annotation)) if get_origin(kind) is Literal]
    words = ", ".join(f"`{word}`" for kind in literals for word in get_args(kind))
    default = (
        "required"
        if field.is_required()
        else ""
        if field.default in (None, [], {})
        else f"`{json.dumps(field.default)}`"
    )
    return f"| `{name}` | {default} | {field.description}{f' One of {words}.' if words else ''} |"


def page() -> str:
    lines = [_HEAD]
    for title, schema in SECTIONS.items():
        parent = ServiceKeys if issubclass(schema, ServiceKeys) and schema is not ServiceKeys else ReadKeys
        listed = {} if schema is FileKeys else parent.model_fields
        lines += [f"## {title}", "", (schema.__doc__ or "").strip(), "", "| Key | Default | Meaning |", "|---|---|---|"]
        lines += [*(_row(name, field) for name, field in schema.model_fields.items() if name not in listed), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
