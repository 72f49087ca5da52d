"""Replacing keys of a study, as ``--set``, policies, sweeps and draws all do."""

import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from modeshift.errors import StudyError
from modeshift.formats import units
from modeshift.formats.windows_paths import with_literal_paths
from modeshift.study.keys import FileKeys

KeyPath = tuple[str, ...]  # the names that lead from the top of a study to a key


def flattened(overrides: Mapping[str, Any], parent: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Each value with its path. Only the outermost names are split at dots, as inner ones may be columns' names.

    An empty table counts as a value, so that it can clear a section.
    """
    for name, value in overrides.items():
        path = (*parent, name) if parent else tuple(part.strip() for part in name.split("."))
        if isinstance(value, Mapping) and value:
            yield from flattened(value, path)
        else:
            yield path, value


def with_key(content: Any, path: KeyPath, value: Any, source: str) -> dict[str, Any]:
    """A copy of `content` with one key set, and its siblings in other units removed. `source` is for messages."""
    name, rest = path[0], path[1:]
    if isinstance(content, list) and all(isinstance(parameter, str) for parameter in content):
        content = {parameter: {} for parameter in content}  # the shorthand that lists parameters by name
    elif isinstance(content, str) and name in FileKeys.model_fields:
        content = {"file": content}  # the shorthand that gives a table by its file alone
    if not isinstance(content, Mapping):
        raise StudyError(f"{source}: `{name}` cannot be set inside {str(content)[:80]!r}. Set the whole value instead.")
    if rest:
        return {**content, name: with_key(content.get(name) or {}, rest, value, source)}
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
