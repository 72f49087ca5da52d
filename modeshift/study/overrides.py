"""Replacing keys of a study, as ``--set``, policies, sweeps and draws all do."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from modeshift.errors import StudyError
from modeshift.formats import units
from modeshift.formats.windows_paths import with_literal_paths
from modeshift.study.keys import FileKeys
from survey_data import Table

KeyPath = tuple[str, ...]  # the names that lead from the top of a study to a key

# The tables of [service] whose rows can be edited one by one, each with the column that names them.
NAMED_TABLES = {"routes": "route", "regions": "region", "stations": "station", "terminals": "terminal", "lines": "line"}
ROWS = "rows"  # the key of such a table under which edits are kept, so that no row's name can clash with its other keys

_NAME = re.compile(r"""(?:^|\.)(\s*"[^"]*"\s*(?=\.|$)|\s*'[^']*'\s*(?=\.|$)|[^.]*)""")  # one part of a dotted key


def _split(dotted: str) -> KeyPath:
    """The names in a dotted key. One in quotes may hold dots, and so may a row's name without them."""
    names = [name.strip() for name in _with_row_name_whole(tuple(_NAME.findall(dotted)))]
    return tuple(name[1:-1] if len(name) > 1 and name[0] == name[-1] and name[0] in "\"'" else name for name in names)


def _row_name_start(path: KeyPath) -> int | None:
    """Where a row's name starts, if the path leads to a cell, as ``service.routes.NAME.COLUMN`` does."""
    for start in range(2, len(path) - 1):
        section, table = path[start - 2].strip(), path[start - 1].strip()
        if section == "service" and table.removeprefix("new_") in NAMED_TABLES:
            is_under_rows = table in NAMED_TABLES and path[start] == ROWS and start + 2 < len(path)
            return start + 1 if is_under_rows else start
    return None


def _with_row_name_whole(path: KeyPath) -> KeyPath:
    """The path, in which all between a table and a column is one name."""
    start = _row_name_start(path)
    return path if start is None else (*path[:start], ".".join(path[start:-1]), path[-1])


def flattened(overrides: Mapping[str, Any], parent: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Each value with its path. Only the outermost names are split at dots, as inner ones may be columns' names.

    An empty table counts as a value, so that it can clear a section.
    """
    for name, value in overrides.items():
        path = (*parent, str(name)) if parent else _split(name)
        if isinstance(value, Mapping) and value:
            yield from flattened(value, path)
        else:
            yield path, value


def with_key(content: Any, path: KeyPath, value: Any, source: str) -> dict[str, Any]:
    """A copy of `content` with one key set, and its siblings in other units removed. `source` is for messages."""
    path = _with_row_name_whole(path)
    start = _row_name_start(path)
    if start is not None and path[start - 1] in NAMED_TABLES:
        path = (*path[:start], ROWS, *path[start:])
    return _with_key(content, path, value, source)


def _with_key(content: Any, path: KeyPath, value: Any, source: str) -> dict[str, Any]:
    name, rest = path[0], path[1:]
    if isinstance(content, list) and all(isinstance(parameter, str) for parameter in content):
        content = {parameter: {} for parameter in content}  # the shorthand that lists parameters by name
    elif isinstance(content, str | os.PathLike | pd.DataFrame | Table) and name in (*FileKeys.model_fields, ROWS):
        content = {"file": content}  # the shorthand that gives a table by its file alone
    if not isinstance(content, Mapping):
        raise StudyError(
            f"{source}: `{name}` cannot be set inside {str(content)[:80]!r}. Set the whole value instead or, for one "
            f"row of the {', '.join(NAMED_TABLES)}, write it like service.routes.NAME.headway_min."
        )
    if rest:
        inner = content.get(name)
        is_unset = not isinstance(inner, pd.DataFrame) and not inner
        return {**content, name: _with_key({} if is_unset else inner, rest, value, source)}
    in_other_units = units.siblings(name)[1:]
    return {key: kept for key, kept in content.items() if key not in in_other_units} | {name: value}


def parse_value(text: str) -> Any:
    """A value from the command line: as TOML if it is that, and else as plain text."""
    text = text.strip()
    try:
        return tomllib.loads(with_literal_paths(f"value = {text}"))["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def parse_override(text: str) -> tuple[str, Any]:
    """The dotted name and the value of ``section.key=value``."""
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise StudyError(f"--set {text!r} has no key or no '='. Write it like --set service.fare=2.")
    return name.strip(), parse_value(value)
