"""Reading a study file, and the tables and models that it names."""

import hashlib
import os
import re
import tomllib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from modeshift.errors import StudyError, warn
from modeshift.formats import units
from modeshift.formats.gtfs.files import zipped_feed
from modeshift.formats.windows_paths import with_literal_paths, with_slashes
from modeshift.study.keys import FileKeys, Keys, ReadKeys, Schema, Text, key, validate
from modeshift.study.overrides import flattened, with_key
from survey_data import ReadOptions, Table, read_table
from survey_data.decoding import decode
from survey_data.errors import expect
from survey_data.files import read_bytes

if TYPE_CHECKING:
    from demand.storage import AnyModel

FORMAT_VERSION = 1
_MAX_STUDY_BYTES = 4 * 2**20  # anything larger is a data file, named by mistake

Made = TypeVar("Made")
StudySource = str | os.PathLike[str] | Mapping[str, Any]


class StudyKeys(Keys):
    """The top of the file."""

    title: Text = key("Untitled study", "The heading of the report.")
    description: str | None = key(None, "Text under the title; say here where the inputs come from.")
    currency: Text = key("", "The label for money, such as `USD`. Nothing is converted.")
    seed: int = key(0, "The seed of everything that is drawn at random.", ge=0, lt=2**32)
    format_version: int = key(FORMAT_VERSION, "The version of the study file format.")
    survey: Any = key(None, "Observed choices.")
    choice: Any = key(None, "A choice model.")
    compare: dict[str, dict[str, Any]] = key({}, "By name, more choice models to fit to the same survey.")
    design: Any = key(None, "An experiment to design.")
    rehearsal: Any = key(None, "Respondents to simulate.")
    ridership: Any = key(None, "An elastic demand function.")
    service: Any = key(None, "A service to design.")
    markets: Any = key(None, "The travellers who could ride, by origin and destination.")
    equilibrium: Any = key(None, "How demand and service are brought to agree.")
    policies: dict[str, dict[str, Any]] = key(
        {}, "Policies to compare with the base: by name, the keys that each overrides."
    )
    periods: dict[str, dict[str, Any]] = key(
        {}, "Parts of the week to sum: by name, the `hours_per_year` of each and the keys that it overrides."
    )
    appraisal: Any = key(None, "What welfare counts.")
    uncertainty: Any = key(None, "Intervals on each policy's gain.")


class InputRecord(NamedTuple):
    """What a result records of one input, so that the run can be repeated."""

    rows: int | None  # None for a file that is not read as a table
    sha256: str | None  # None for a data frame


@dataclass(frozen=True, eq=False)
class Study:
    """A study's keys, as written. Each section is checked by the code that uses it.

    The copies that `overridden` makes share the record of inputs and the tables already read.

    Attributes:
        content: The keys, nested as in the file.
        source: The study's name in messages.
        folder: The folder to which the study's paths are relative.
        text: The file's text, if it came from a file.
        overrides: The keys that the user replaced for this run, which `content` already has.
        inputs: What has been read so far, by the name that the study gives it.
        relocated: Where files now are, by the names that the study gives them, for a study unpacked on a worker.
    """

    content: Mapping[str, Any]
    source: str
    folder: Path
    text: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    inputs: dict[str, InputRecord] = field(default_factory=dict)
    relocated: Mapping[str, Path] = field(default_factory=dict)
    _tables: dict[tuple[str, ReadOptions], Table] = field(default_factory=dict)
    _made: dict[Hashable, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        version = self.content.get("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise StudyError(
                f"{self.source} has format version {version!r}, but this release reads {FORMAT_VERSION}. Upgrade "
                "modeshift."
            )

    @classmethod
    def load(cls, source: StudySource, overrides: Mapping[str, Any] | None = None) -> "Study":
        """From a TOML file, a folder that holds study.toml, or a dictionary of keys; with any keys replaced."""
        expect(source, str | os.PathLike | Mapping, "study", '"study.toml", or as a dictionary of its keys')
        expect(overrides, Mapping | None, "overrides", '{"service.fare": 2}')
        if isinstance(source, Mapping):
            study = cls(source, "the study", Path())
        else:
            path = Path(source)
            if path.is_dir():
                path /= "study.toml"
            text = _read_text(path)
            study = cls(_parse_toml(text, path), str(path), path.parent, text)
        overrides = dict(overrides or {})
        return replace(study.overridden(overrides, study.source), overrides=overrides)

    @property
    def top(self) -> StudyKeys:
        """The keys at the top of the file, checked."""
        return validate(StudyKeys, self.content, self.source, (), None)

    @property
    def day_h(self) -> float | None:
        """Hours of service in a day, if [service] gives them. It is read early, as converting other keys needs it."""
        service = self.content.get("service")
        if not isinstance(service, Mapping):
            return None
        name = units.sibling_among("service_day_h", service)
        if name is None:
            return None
        length = service[name]
        if isinstance(length, int | float):
            hours = length * units.factor(name, "service_day_h", None)
            if 0 < hours <= 24:
                return hours
        raise StudyError(f"{self.place('service')}: `{name}` is {length!r}. Give a length of up to 24 hours.")

    def has(self, name: str) -> bool:
        """Whether the study has the section of this name."""
        return self.content.get(name) is not None

    def section(self, name: str, schema: type[Schema]) -> Schema:
        """A section, checked against its schema. One that is absent counts as empty."""
        given = self.content[name] if self.has(name) else {}
        return validate(schema, given, self.source, (name,), self.day_h)

    def place(self, name: str) -> str:
        """The file and a section, as they start a message."""
        return f"{self.source}, [{name}]"

    def overridden(self, overrides: Mapping[str, Any], source: str) -> "Study":
        """A copy with keys replaced, called `source` in messages. A name may be dotted, and in any sibling unit."""
        content = self.content
        for path, value in flattened(overrides):
            content = with_key(content, path, value, source)
        return replace(self, content=content, source=source)

    def locate(self, written: str) -> Path:
        """Where a file that the study names would be. A backslash parts folders, unless a file has it in its name."""
        # Unlike pathlib's, these functions of os.path accept any text, such as "~x" or an expression.
        path = self.relocated.get(written) or self.folder / os.path.expanduser(written)  # noqa: PTH111
        if with_slashes(written) != written and not os.path.exists(path):  # noqa: PTH110
            return self.folder / with_slashes(written)
        return path

    def path(self, name: str | os.PathLike[str]) -> Path:
        """The path of a file that the study names, which is then recorded among its inputs."""
        written = os.fspath(name)
        path = self.locate(written)
        if written not in self.inputs:
            self.inputs[written] = InputRecord(rows=None, sha256=hashlib.sha256(read_bytes(path)).hexdigest())
        return path

    def feed_path(self, name: str) -> Path:
        """As `path`, for a GTFS feed, which may be a folder."""
        path = self.locate(name)
        if not path.is_dir():
            return self.path(name)
        self.inputs.setdefault(name, InputRecord(rows=None, sha256=hashlib.sha256(zipped_feed(path)).hexdigest()))
        return path

    def remembered(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What `make()` gives, made once for the study and all its policies."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def saved_model(self, name: str) -> "AnyModel":
        """The demand model in a file, or in a folder of results."""
        from demand.storage import load

        in_folder = f"{name}/model.json"
        return load(self.path(in_folder if self.locate(in_folder).is_file() else name))

    def table(self, keys: FileKeys, role: str, defaults: ReadKeys | None = None) -> Table:
        """Read a table, or find it among those already read.

        Args:
            keys: Its file or data frame, and how to read it.
            role: What it holds, such as "routes". Messages call a data frame by this.
            defaults: How to read it, where `keys` do not say.

        Returns:
            The table, which is recorded among the study's inputs.
        """
        options = keys.read_options(defaults)
        if not isinstance(keys.file, str | os.PathLike):
            table = read_table(keys.file, options, name=f"the {role} data frame")
            self.inputs[table.source] = InputRecord(rows=len(table), sha256=None)
            return table
        written = os.fspath(keys.file)
        if (written, options) not in self._tables:
            table = read_table(self.path(written), options)
            self._tables[written, options] = table
            self.inputs[written] = self.inputs[written]._replace(rows=len(table))
        return self._tables[written, options]


def _read_text(path: Path) -> str:
    """A study's text, without what pasting from a web page adds: no-break spaces and a Markdown fence."""
    text = decode(read_bytes(path, _MAX_STUDY_BYTES), str(path))
    if text.guessed_encoding:
        warn(f"{path} is not UTF-8, and was read as {text.guessed_encoding}. If any text is garbled, save it as UTF-8.")
    content = text.content.replace("\u00a0", " ")
    fenced = re.fullmatch(r"```\w*(\n.*)```\s*", content, re.DOTALL)
    return fenced[1] if fenced else content


def _parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(with_literal_paths(text))
    except RecursionError:
        raise StudyError(f"{path} nests its brackets too deeply to be a study. Simplify it.") from None
    except tomllib.TOMLDecodeError as error:
        line_number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(line_number[1]) - 1].strip() if line_number else ""
        quotation = f"The line is: {line[:200]}. " if line else ""
        if "\\" in line:
            advice = "In a path, write / for each backslash."
        else:
            advice = "Text needs straight quotes, decimals need a point, and each key may stand once."
        raise StudyError(f"{path} is not valid TOML: {error}. {quotation}{advice}") from None
