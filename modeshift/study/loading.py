"""Reading a study file, and overriding its keys."""

import hashlib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from modeshift.errors import StudyError, warn
from modeshift.formats import units
from modeshift.study.keys import FileKeys, Keys, ReadKeys, Schema, Text, key, validate
from survey_data import Table, read_table
from survey_data.decoding import decode
from survey_data.errors import expect
from survey_data.files import read_bytes

if TYPE_CHECKING:
    from demand.storage import AnyModel

FORMAT_VERSION = 1
_MAX_BYTES = 2**22

StudySource = str | os.PathLike[str] | Mapping[str, Any]


class StudyKeys(Keys):
    """The top of the file."""

    title: Text = key("Untitled study", "Heads the report.")
    description: str | None = key(None, "Shown under the title; say here where the inputs come from.")
    currency: Text = key("", "Labels money, such as `USD`. Nothing is converted.")
    seed: int = key(0, "For everything that is drawn at random.", ge=0, lt=2**32)
    format_version: int = key(FORMAT_VERSION, "The version of this format.")
    survey: Any = key(None, "Observed choices.")
    choice: Any = key(None, "A choice model.")
    compare: dict[str, dict[str, Any]] = key({}, "By name, more choice models to fit to the same survey.")
    design: Any = key(None, "An experiment to design.")
    rehearsal: Any = key(None, "Respondents to simulate.")
    ridership: Any = key(None, "An elastic demand function.")
    service: Any = key(None, "A service to design.")
    markets: Any = key(None, "Who could ride.")
    equilibrium: Any = key(None, "How demand and service are brought to agree.")
    policies: dict[str, dict[str, Any]] = key({}, "Named sets of overrides.")
    appraisal: Any = key(None, "What welfare counts.")
    uncertainty: Any = key(None, "Intervals on each policy's gain.")


@dataclass(frozen=True, eq=False)
class Study:
    """A study's keys, as written. Each section is checked by the code that uses it."""

    content: Mapping[str, Any]
    source: str  # for messages
    folder: Path
    text: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    inputs: dict[str, tuple[int | None, str | None]] = field(default_factory=dict)  # rows and SHA-256 of what was read
    moved: Mapping[str, Path] = field(default_factory=dict)  # where files are, by the names that the study gives them
    _tables: dict[object, Table] = field(default_factory=dict)

    def __post_init__(self) -> None:
        version = self.content.get("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise StudyError(
                f"{self.source} has format version {version!r}, but this release reads {FORMAT_VERSION}. Upgrade "
                "modeshift."
            )

    @classmethod
    def load(cls, source: StudySource, overrides: Mapping[str, Any] | None = None) -> "Study":
        expect(source, str | os.PathLike | Mapping, "study", '"study.toml", or as a dictionary of its keys')
        expect(overrides, Mapping | None, "overrides", '{"service.fare": 2}')
        if isinstance(source, Mapping):
            study = cls(source, "the study", Path())
        else:
            path = Path(source)
            path = path / "study.toml" if path.is_dir() else path
            text = _read_text(path)
            study = cls(_parse(text, path), str(path), path.parent, text)
        return replace(study.overridden(overrides or {}, study.source), overrides=dict(overrides or {}))

    @property
    def top(self) -> StudyKeys:
        return validate(StudyKeys, self.content, self.source, (), None)

    @property
    def day_h(self) -> float | None:
        service = self.content.get("service")
        name = units.sibling_among("service_day_h", service) if isinstance(service, Mapping) else None
        if name is None or not isinstance(service, Mapping):
            return None
        hours = (
            service[name] * units.factor(name, "service_day_h", None) if isinstance(service[name], int | float) else 0
        )
        if not 0 < hours <= 24:
            raise StudyError(
                f"{self.source}, [service]: `{name}` is {service[name]!r}. Give a length of up to 24 hours."
            )
        return float(hours)

    def has(self, name: str) -> bool:
        return self.content.get(name) is not None

    def section(self, name: str, schema: type[Schema]) -> Schema:
        return validate(schema, self.content[name] if self.has(name) else {}, self.source, (name,), self.day_h)

    def place(self, name: str) -> str:
        return f"{self.source}, [{name}]"

    def overridden(self, overrides: Mapping[str, Any], source: str) -> "Study":
        """With keys replaced. Names may be dotted, and a key replaces its siblings in other units."""
        content = self.content
        for path, value in flattened(overrides):
            content = _with_key(content, path, value, source)
        return replace(self, content=content, source=source)

    def locate(self, written: str) -> Path:
        path = self.moved.get(written) or self.folder / os.path.expanduser(written)  # noqa: PTH111
        on_windows = "\\" in written and not os.path.exists(path)  # noqa: PTH110
        return self.folder / written.replace("\\", "/") if on_windows else path

    def path(self, name: str | os.PathLike[str]) -> Path:
        """A file that the study names, noted among its inputs."""
        written = os.fspath(name)
        path = self.locate(written)
        if written not in self.inputs:
            self.inputs[written] = None, hashlib.sha256(read_bytes(path)).hexdigest()
        return path

    def saved_model(self, name: str) -> "AnyModel":
        """From a file, or a folder of results."""
        from demand.storage import load

        return load(self.path(f"{name}/model.json" if self.locate(f"{name}/model.json").is_file() else name))

    def table(self, keys: FileKeys, role: str, defaults: ReadKeys | None = None) -> Table:
        options = keys.read_options(defaults)
        if not isinstance(keys.file, str | os.PathLike):
            table = read_table(keys.file, options, name=f"the {role} data frame")
            self.inputs[table.source] = len(table), None
            return table
        written = os.fspath(keys.file)
        if (written, options) not in self._tables:
            table = self._tables[written, options] = read_table(self.path(written), options)
            self.inputs[written] = len(table), self.inputs[written][1]
        return self._tables[written, options]


def _read_text(path: Path) -> str:
    text = decode(read_bytes(path, _MAX_BYTES), str(path))
    if text.guessed_encoding:
        warn(f"{path} is not UTF-8, and was read as {text.guessed_encoding}. If any text is garbled, save it as UTF-8.")
    content = text.content.replace("\u00a0", " ")
    fenced = re.fullmatch(r"```\w*(\n.*)```\s*", content, re.DOTALL)
    return fenced[1] if fenced else content


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise StudyError(f"{path} nests its brackets too deeply to be a study. Simplify it.") from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        advice = "Text needs straight quotes, decimals need a point, and each key may stand once."
        advice = "In a path, write / for each backslash." if "\\" in line else advice
        raise StudyError(
            f"{path} is not valid TOML: {error}. {f'The line is: {line[:200]}. ' * bool(line)}{advice}"
        ) from None


def flattened(overrides: Mapping[str, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each value with its path. Only the outermost names are split at dots, as inner ones may be columns' names."""
    for name, value in overrides.items():
        path = (*above, name) if above else tuple(part.strip() for part in name.split("."))
        yield from flattened(value, path) if isinstance(value, Mapping) and value else [(path, value)]


def _with_key(content: Any, path: tuple[str, ...], value: Any, source: str) -> dict[str, Any]:
    if isinstance(content, list) and all(isinstance(name, str) for name in content):
        content = {name: {} for name in content}  # parameters listed by name
    elif isinstance(content, str) and path[0] in FileKeys.model_fields:
        content = {"file": content}
    if not isinstance(content, Mapping):
        raise StudyError(
            f"{source}: `{path[0]}` cannot be set inside {str(content)[:80]!r}. Set the whole value instead."
        )
    if len(path) > 1:
        return {**content, path[0]: _with_key(content.get(path[0]) or {}, path[1:], value, source)}
    others = units.siblings(path[0])[1:]
    return {name: own for name, own in content.items() if name not in others} | {path[0]: value}


def parse_override(text: str) -> tuple[str, Any]:
    """``section.key=value``, where the value is TOML or else plain text."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise StudyError(f"--set {text!r} has no key or no '='. Write it like --set service.fare=2.")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return name, value
