'''Declaring a parameter once: its meaning, its unit and its range.

A dataclass annotates each field with a `Parameter`. Its checks, its `help()`, its keys in a study file and their
reference page are all made from that annotation::

    @documented
    @dataclass(frozen=True)
    class Stop:
        """A stop on a line."""

        dwell_min: Annotated[float, Parameter("Time that a vehicle stands here.", "minutes", at_least=0)] = 0.5

        def __post_init__(self) -> None:
            check_parameters(self)
'''

import inspect
import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, MISSING, dataclass, fields, is_dataclass
from functools import cache
from numbers import Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from supply.errors import ServiceError, check_known, check_type

Declaring = TypeVar("Declaring", bound=type)


@dataclass(frozen=True)
class Parameter:
    """What one field of a dataclass means, and which values it may take.

    The range applies to a number, or to each number of a list. A field whose type is `int` must be whole, one whose
    type is a `Literal` must be one of its words, and None passes wherever the type allows it.

    Attributes:
        meaning: One or more sentences that stand alone.
        unit: Such as "minutes" or "money an hour"; empty for a ratio, a count or what is not a number.
        above: Values must be greater than this.
        at_least: The lowest value allowed.
        at_most: The highest value allowed.
        rounds_down: For an upper limit on a count, which may be worked out from a budget: a fraction is dropped.
        of_demand: Whether it describes the travellers or their tastes, and not the service.
    """

    meaning: str
    unit: str = ""
    _: KW_ONLY
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    rounds_down: bool = False
    of_demand: bool = False

    @property
    def range_in_words(self) -> str:
        """Such as "above 0" or "from 1 to 24"; empty if any finite number will do."""
        if self.at_least is not None and self.at_most is not None:
            return f"from {self.at_least:,g} to {self.at_most:,g}"
        if self.at_least is not None:
            return f"of {self.at_least:,g} or more"
        limits = {"above": self.above, "at most": self.at_most}
        return " and ".join(f"{words} {limit:,g}" for words, limit in limits.items() if limit is not None)

    @property
    def description(self) -> str:
        """The meaning, followed by the unit and the range."""
        notes = [note for note in (self.unit, self.range_in_words.removeprefix("of ")) if note]
        return f"{self.meaning} ({'; '.join(notes)})" if notes else self.meaning

    def allows(self, value: object) -> bool:
        """Whether the value is a finite number within the range."""
        if not isinstance(value, Real) or not math.isfinite(value):
            return False
        number = float(value)
        return (
            (self.above is None or number > self.above)
            and (self.at_least is None or number >= self.at_least)
            and (self.at_most is None or number <= self.at_most)
        )


@dataclass(frozen=True)
class Declaration:
    """A field of a dataclass, with its `Parameter`."""

    name: str
    type: Any  # without the annotation
    default: Any  # `dataclasses.MISSING` if the field is required
    parameter: Parameter

    @property
    def required(self) -> bool:
        return self.default is MISSING

    @property
    def type_if_set(self) -> Any:
        """The type, less any None."""
        if get_origin(self.type) not in (Union, UnionType):
            return self.type
        others = [member for member in get_args(self.type) if member is not NoneType]
        return others[0] if len(others) == 1 else self.type

    @property
    def holds_numbers(self) -> bool:
        """Whether the field is a list of numbers."""
        return get_args(self.type_if_set) in ((float,), (int,))


@cache
def declarations(owner: type) -> dict[str, Declaration]:
    """The fields of a dataclass that are annotated with a `Parameter`, by name."""
    found = {}
    for field in fields(owner):
        if get_origin(field.type) is Annotated:
            plain_type, parameter = get_args(field.type)
            default = field.default if field.default_factory is MISSING else field.default_factory()
            found[field.name] = Declaration(field.name, plain_type, default, parameter)
    return found


def check_parameters(owner: Any, where: str = "") -> None:
    """Check every declared field of a dataclass instance.

    Args:
        owner: The instance, from its `__post_init__`.
        where: What starts each message, such as "Route 'north': ".

    Raises:
        ServiceError: A field has the wrong type, is outside its range, or is not one of its words.
    """
    for name, declaration in declarations(owner.__class__).items():
        value, kind = getattr(owner, name), declaration.type_if_set
        if value is None and kind is not declaration.type:
            continue
        if declaration.parameter.rounds_down and declaration.parameter.allows(value):
            object.__setattr__(owner, name, math.floor(value))
        elif kind in (float, int):
            _check_number(declaration, value, f"{where}`{name}` is")
        elif kind is bool and isinstance(value, str):  # "no" would count as true
            raise ServiceError(f"{where}`{name}` is {value!r}. Give True or False.")
        elif get_origin(kind) is Literal:
            check_known(value, get_args(kind), f"a choice for `{name}`", where)
        else:
            check_type(value, kind, name)
            for number in value if declaration.holds_numbers else ():
                _check_number(declaration, number, f"{where}`{name}` lists")


def _check_number(declaration: Declaration, value: Any, subject: str) -> None:
    whole = declaration.type_if_set is int
    if declaration.parameter.allows(value) and not (whole and value % 1):
        return
    shown = f"{value:g}" if isinstance(value, float) else repr(value)
    wanted = "a whole number" if whole else "a number"
    raise ServiceError(f"{subject} {shown}. Give {wanted} {declaration.parameter.range_in_words or 'that is finite'}.")


def demand_of(owner: Any) -> dict[tuple[str, ...], Any]:
    """What a problem and its parts state of the travellers and their tastes. Each key ends in the field's name.

    Anything that is 0 or not set is left out, so that a new route with no riders changes nothing.
    """
    found: dict[tuple[str, ...], Any] = {}
    for name, declaration in declarations(owner.__class__).items():
        value = getattr(owner, name)
        if declaration.parameter.of_demand:
            entries = value.items() if isinstance(value, Mapping) else [("", value)]
            found |= {(str(label), name): amount for label, amount in entries if amount}
        else:
            for label, part in _parts(value):
                found |= {(label, *key): amount for key, amount in demand_of(part).items()}
    return found


def _parts(value: Any) -> Iterator[tuple[str, Any]]:
    """The dataclasses that a field holds, each with its name if it has one."""
    if isinstance(value, Mapping):
        labelled = list(value.items())
    else:
        items = value if isinstance(value, list | tuple) else [value]
        labelled = [(getattr(item, "name", ""), item) for item in items]
    return ((str(label), item) for label, item in labelled if is_dataclass(item))


def documented(owner: Declaring) -> Declaring:
    """Add a dataclass's declared fields to its docstring, ahead of any errors and example, for `help()`."""
    text = inspect.cleandoc(owner.__doc__ or "")
    later_sections = [text.index(heading) for heading in ("\n\nRaises:", "\n\nExample:") if heading in text]
    split = min(later_sections, default=len(text))
    owner.__doc__ = "\n".join([text[:split], "", "Attributes:", *_attribute_lines(owner)]) + text[split:]
    # The signature shows plain types, as the annotations would bury it.
    annotations = vars(owner)["__init__"].__annotations__
    annotations.update({name: declared.type for name, declared in declarations(owner).items() if name in annotations})
    return owner


def _attribute_lines(owner: type) -> Iterator[str]:
    for name, declaration in declarations(owner).items():
        entry = f"{name}: {declaration.parameter.description}"
        yield from textwrap.wrap(entry, width=110, initial_indent=" " * 4, subsequent_indent=" " * 8)
