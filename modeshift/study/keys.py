"""The base of every section's schema, and the wording of its errors."""

import difflib
import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo, model_validator

from modeshift.errors import StudyError
from modeshift.formats import units
from survey_data import ReadOptions, Table
from survey_data.cells import label_key
from survey_data.errors import listing, suggestion


def key(default: Any, description: str, **limits: Any) -> Any:
    """A key of a section; `...` makes it required. The description goes into the reference."""
    return Field(default, description=description, **limits)


def _as_text(value: object) -> object:
    return str(value * 1) if isinstance(value, int | float) else value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int | float) else value


Text = Annotated[str, BeforeValidator(_as_text)]  # an expression or a label, which may be written as a bare number
Texts = Annotated[list[Text], BeforeValidator(_as_list)]


class Keys(BaseModel):
    """Unknown keys are refused, with the nearest one offered, and sibling units are converted."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, given: Any, info: ValidationInfo) -> Any:
        given = cls.shorthand(given)
        if not isinstance(given, Mapping):
            return given
        tidy = {}
        sources: dict[str, str] = {}
        for name, value in given.items():
            own = units.sibling_among(str(name), cls.model_fields)
            if own is None:
                raise StudyError(f"`{name}` is not a key here. {_advice(str(name), cls)}")
            if own in sources:
                raise StudyError(f"`{sources[own]}` and `{name}` say the same thing. Keep one.")
            annotation = cls.model_fields[own].annotation
            if isinstance(value, bool) and annotation in (int, float, int | None, float | None):
                raise StudyError(f"`{name}` is {str(value).lower()}. Give a number.")
            value = _scaled(value, units.factor(name, own, (info.context or {}).get("day_h")), name)
            sources[own], tidy[own] = name, _keyword(name, value, annotation)
        return tidy

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        """Expand a shorter way of writing this section."""
        return given

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the named keys that have a value."""
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


def _advice(name: str, schema: type[Keys]) -> str:
    """For an unknown key: where it belongs, if that is elsewhere, and otherwise the nearest."""
    from modeshift.study.sections import SECTIONS

    own = sorted(schema.model_fields, key=lambda known: known in ReadKeys.model_fields)
    homes = [title for title, other in SECTIONS.items() if units.sibling_among(name, other.model_fields)]
    kinds = [title.split()[-1] for title in homes if " of kind " in title]
    if kinds and "time_limit_s" in own:
        near = difflib.get_close_matches(name, own, n=3)
        return f"It is for the kind {listing(kinds)}. " + (f"This kind has {listing(near)}." if near else "Remove it.")
    if homes and not difflib.get_close_matches(name, own, cutoff=0.8):
        home = homes[0].split(" of kind ")[0]
        return f"It belongs in {home}." if home.startswith("[") else "It belongs above the first section."
    return suggestion(name, own)


def _scaled(value: Any, factor: float, name: str) -> Any:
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


def _keyword(name: str, value: Any, annotation: Any) -> Any:
    """A choice among keywords, in any letter case and with any of space, hyphen and underscore."""
    kinds = [annotation, *get_args(annotation)]
    choices = [
        word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind) if isinstance(word, str)
    ]
    return match_keyword(name, value, choices) if choices and isinstance(value, str) else value


def match_keyword(name: str, value: str, choices: list[str]) -> str:
    plain = {label_key(word.replace("-", " ").replace("_", " ")): word for word in choices}
    found = plain.get(label_key(value.replace("-", " ").replace("_", " ")))
    if found is None:
        raise StudyError(f"`{name}` cannot be {value!r}. {suggestion(value, choices)}")
    return found


Schema = TypeVar("Schema", bound=Keys)


def validate(schema: type[Schema], given: object, source: str, path: tuple[str, ...], day_h: float | None) -> Schema:
    try:
        return schema.model_validate(given, context={"day_h": day_h})
    except ValidationError as errors:
        error = max(errors.errors(), key=lambda each: (each["type"] == "value_error", len(each["loc"]) > 0))
    # Pydantic puts the names of a union's members into the location; keep only what the user wrote.
    parts, inside = list(path), given
    for part in error["loc"]:
        if isinstance(inside, Mapping) and isinstance(part, str) and (own := units.sibling_among(part, inside)):
            parts, inside = [*parts, own], inside[own]
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        cause = f"`{error['loc'][-1]}` is missing. Add it."
    else:
        wanted = error["msg"].replace("Input should", "It should").split(", unable")[0].replace("dictionary", "table")
        cause = (
            f"`{parts.pop() if parts else source}` is {str(error['input'])[:80]!r}. {wanted.split(' or instance')[0]}."
        )
    fault = StudyError(f"{source}, [{'.'.join(parts)}]: {cause}" if parts else f"{source}: {cause}")
    fault.located = True
    raise fault


def _as_source(value: object) -> object:
    if not isinstance(value, str | os.PathLike | pd.DataFrame | Table):
        raise StudyError(f"{str(value)[:80]!r} is not a file's name. Put the name in quotes.")
    return value


Source = Annotated[Any, BeforeValidator(_as_source)]


class ReadKeys(Keys):
    """How to read files, where that cannot be worked out from them."""

    sheet: Text | None = key(None, "The sheet of a workbook.")
    encoding: str | None = key(None, "Such as `utf-8` or `cp1252`.")
    delimiter: str | None = key(None, "One character; a space means any run of spaces.")
    decimal: Literal[".", ","] | None = key(None, "The decimal mark.")
    header_row: int | None = key(None, "The row of column names, counted from 1.", ge=1)

    def read_options(self, defaults: "ReadKeys | None" = None) -> ReadOptions:
        shared = defaults.given(*ReadKeys.model_fields) if defaults else {}
        return ReadOptions(**shared | self.given(*ReadKeys.model_fields))


class FileKeys(ReadKeys):
    """A table. Its name alone will do, or in Python a data frame."""

    file: Source = key(..., "The file, relative to the study.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return {"file": given} if cls is FileKeys and not isinstance(given, Mapping) else given
