"""The base of every section's schema, and the wording of its errors."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo, model_validator
from pydantic_core import ErrorDetails

from modeshift.errors import StudyError, located_error
from modeshift.formats import units
from survey_data import ReadOptions, Table
from survey_data.cells import label_key
from survey_data.errors import suggestion

_NUMBER_TYPES = (int, float, int | None, float | None)


def key(default: Any, description: str, **limits: Any) -> Any:
    """Declare a key of a section.

    Args:
        default: The value when the key is left out, or ``...`` if it is required.
        description: What the key means. It goes into the reference of study files.
        **limits: Pydantic's constraints, such as ``ge=0``.

    Returns:
        The field, to be assigned in the body of a `Keys` class.
    """
    return Field(default, description=description, **limits)


def _as_text(value: object) -> object:
    if isinstance(value, bool):
        return str(int(value))
    return str(value) if isinstance(value, int | float) else value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int | float) else value


def _as_source(value: object) -> object:
    if not isinstance(value, str | os.PathLike | pd.DataFrame | Table):
        raise StudyError(f"{str(value)[:80]!r} is not a file's name. Put the name in quotes.")
    return value


Text = Annotated[str, BeforeValidator(_as_text)]  # an expression or a label, which may be written as a bare number
Texts = Annotated[list[Text], BeforeValidator(_as_list)]  # a list of them, or one without its brackets
Source = Annotated[Any, BeforeValidator(_as_source)]  # a file's name or, from Python, the table itself


class Keys(BaseModel):
    """The schema of a section. Unknown keys are refused, and values given in a sibling unit are converted."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _normalise(cls, given: Any, info: ValidationInfo) -> Any:
        """Put each key under its declared name, in its declared unit, before pydantic checks types and limits."""
        given = cls.shorthand(given)
        if not isinstance(given, Mapping):
            return given
        day_h = (info.context or {}).get("day_h")
        values = {}
        written_as: dict[str, str] = {}
        for written, value in given.items():
            declared = units.sibling_among(str(written), cls.model_fields)
            if declared is None:
                raise UnknownKeyError(str(written), cls)
            if declared in written_as:
                raise StudyError(f"`{written_as[declared]}` and `{written}` say the same thing. Keep one.")
            written_as[declared] = written
            annotation = cls.model_fields[declared].annotation
            if isinstance(value, bool) and annotation in _NUMBER_TYPES:
                raise StudyError(f"`{written}` is {str(value).lower()}. Give a number.")
            value = _scaled(value, units.factor(written, declared, day_h), written)
            if isinstance(value, str) and (choices := _keywords_of(annotation)):
                value = match_keyword(written, value, choices)
            values[declared] = value
        return values

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        """Expand a shorter way of writing this section. A schema that has one overrides this."""
        return given

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the named keys that have a value, with their values."""
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


Schema = TypeVar("Schema", bound=Keys)


class ReadKeys(Keys):
    """How to read files, where that cannot be worked out from them."""

    sheet: Text | None = key(None, "The sheet of a workbook to read.")
    encoding: str | None = key(None, "The encoding of a text file, such as `utf-8` or `cp1252`.")
    delimiter: str | None = key(None, "The character between columns; a space means any run of spaces.")
    decimal: Literal[".", ","] | None = key(None, "The decimal mark.")
    header_row: int | None = key(None, "The row of column names, counted from 1.", ge=1)
    totals: Literal["keep", "drop"] | None = key(
        None, "Whether rows that may be totals or averages of others are data. By default, clear cases are left out."
    )
    quotes: bool | None = key(None, "Whether quotation marks enclose cells; if false, they are ordinary text.")

    def read_options(self, defaults: "ReadKeys | None" = None) -> ReadOptions:
        """These keys as the reader takes them. Any that are left out come from `defaults`."""
        inherited = defaults.given(*ReadKeys.model_fields) if defaults else {}
        return ReadOptions(**inherited | self.given(*ReadKeys.model_fields))


class FileKeys(ReadKeys):
    """A table. Its name alone will do, or in Python a data frame."""

    file: Source = key(..., "The table's file, relative to the study.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return {"file": given} if cls is FileKeys and not isinstance(given, Mapping) else given


class UnknownKeyError(StudyError):
    """A section has a key that its schema lacks. `modeshift.study.advice` adds where the key belongs.

    Args:
        name: The key as it was written.
        schema: The schema that refused it.
        place: The file and the section, once they are known.
    """

    def __init__(self, name: str, schema: type[Keys], place: str | None = None) -> None:
        self.name = name
        self.schema = schema
        self.place = place
        self.located = place is not None
        super().__init__(self._message(self.near_match))

    @property
    def known_keys(self) -> list[str]:
        """The schema's keys, with those for reading files last."""
        return sorted(self.schema.model_fields, key=lambda name: name in ReadKeys.model_fields)

    @property
    def near_match(self) -> str:
        """A sentence that offers the nearest of the schema's keys, or lists them."""
        return suggestion(self.name, self.known_keys)

    def with_advice(self, advice: str) -> StudyError:
        """The error for the user, with this advice in place of the near match."""
        error = StudyError(self._message(advice))
        error.located = self.located
        return error

    def _message(self, advice: str) -> str:
        cause = f"`{self.name}` is not a key here. {advice}"
        return cause if self.place is None else f"{self.place}: {cause}"


def _scaled(value: Any, factor: float, name: str) -> Any:
    """A number, or each number in a list or a table, times a factor of conversion."""
    if factor == 1 or value is None:
        return value
    if isinstance(value, list | tuple):
        return [_scaled(item, factor, name) for item in value]
    if isinstance(value, Mapping):
        return {label: _scaled(item, factor, name) for label, item in value.items()}
    try:
        return float(value) * factor
    except (TypeError, ValueError):
        raise StudyError(f"`{name}` is {value!r}. Give a number.") from None


def _keywords_of(annotation: Any) -> list[str]:
    """The words that a `Literal` type, or a union that holds one, allows."""
    literals = [member for member in (annotation, *get_args(annotation)) if get_origin(member) is Literal]
    return [word for literal in literals for word in get_args(literal) if isinstance(word, str)]


def match_keyword(name: str, value: str, choices: list[str]) -> str:
    """The choice that the key `name` means by `value`. Case is ignored, and space, hyphen and underscore are alike."""

    def folded(word: str) -> str:
        return label_key(word.replace("-", " ").replace("_", " "))

    match = {folded(word): word for word in choices}.get(folded(value))
    if match is None:
        raise StudyError(f"`{name}` cannot be {value!r}. {suggestion(value, choices)}")
    return match


def validate(schema: type[Schema], given: object, source: str, path: tuple[str, ...], day_h: float | None) -> Schema:
    """Check a section against its schema.

    Args:
        schema: The keys that the section may have.
        given: The section as it was written.
        source: The study's name, for messages.
        path: The names that lead from the top of the study to the section.
        day_h: Hours of service in a day, for keys that end in ``_per_day``.

    Returns:
        The checked keys, each in its declared unit.

    Raises:
        StudyError: A key is unknown, missing or wrong. The message tells of one fault, and starts with its place.
    """
    try:
        return schema.model_validate(given, context={"day_h": day_h})
    except ValidationError as faults:
        fault = max(faults.errors(), key=_helpfulness)
    raise _reworded(fault, source, [*path, *_written_path(fault, given)])


def _helpfulness(fault: ErrorDetails) -> tuple[bool, bool]:
    """Ranks our own messages above pydantic's, and then a fault in one key above one in the whole section."""
    return fault["type"] == "value_error", len(fault["loc"]) > 0


def _written_path(fault: ErrorDetails, given: object) -> list[str]:
    """The keys that lead to a fault, as the user wrote them. Pydantic's path also names the members of unions."""
    path = []
    for step in fault["loc"]:
        if isinstance(given, Mapping) and isinstance(step, str) and (written := units.sibling_among(step, given)):
            path.append(written)
            given = given[written]
    return path


def _reworded(fault: ErrorDetails, source: str, path: list[str]) -> StudyError:
    """Pydantic's account of a fault, in the terms of a study file."""

    def place(sections: list[str]) -> str:
        return f"{source}, [{'.'.join(sections)}]" if sections else source

    if fault["type"] == "value_error":
        cause = fault["ctx"]["error"]
        if isinstance(cause, UnknownKeyError):
            return UnknownKeyError(cause.name, cause.schema, place(path))
        return located_error(place(path), cause)
    if fault["type"] == "missing":
        return located_error(place(path), f"`{fault['loc'][-1]}` is missing. Add it.")
    requirement = fault["msg"].replace("Input should", "It should").replace("dictionary", "table")
    requirement = requirement.split(", unable")[0].split(" or instance")[0]
    name = path[-1] if path else source
    return located_error(place(path[:-1]), f"`{name}` is {str(fault['input'])[:80]!r}. {requirement}.")
