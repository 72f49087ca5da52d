"""Study keys made from the parameters that a dataclass declares, so that each is stated in one place."""

import inspect
from collections.abc import Callable, Collection
from typing import Any, ClassVar, Literal, TypeVar, get_args, get_origin

from pydantic import create_model

from modeshift.study.keys import Keys, key
from supply.parameters import Declaration, declarations


class DeclaredKeys(Keys):
    """A schema to which `with_parameters_of` adds keys."""

    parameter_names: ClassVar[tuple[str, ...]] = ()

    def settings(self) -> dict[str, Any]:
        """Those of the added keys that have a value, as arguments of the dataclass that declares them."""
        return self.given(*self.parameter_names)


Schema = TypeVar("Schema", bound=DeclaredKeys)


def with_parameters_of(
    owner: type, *, optional: Collection[str] = (), leave_out: Collection[str] = ("seed",)
) -> Callable[[type[Schema]], type[Schema]]:
    """Make a class decorator that gives a schema a key for each number, word, flag and list of numbers in a dataclass.

    Tables and other objects are left to the schema, and so is any key that the schema's own body declares. The
    schema's `parameter_names` lists the keys that were added.

    Args:
        owner: The dataclass, whose fields are annotated with `Parameter`.
        optional: Fields whose keys may be left out and then are None, such as a value of time that a demand model
            can give instead.
        leave_out: Fields that get no key.

    Returns:
        The decorator.
    """

    def decorate(schema: type[Schema]) -> type[Schema]:
        keys: dict[str, Any] = {
            name: key_for(declaration, optional=name in optional)
            for name, declaration in declarations(owner).items()
            if _can_be_a_key(declaration) and name not in leave_out and name not in inspect.get_annotations(schema)
        }
        extended = create_model(
            schema.__name__, __base__=schema, __module__=schema.__module__, __doc__=schema.__doc__, **keys
        )
        extended.parameter_names = tuple(keys)
        return extended

    return decorate


def key_for(declaration: Declaration, *, optional: bool = False) -> tuple[Any, Any]:
    """The type and the field of the key for one declared parameter."""
    parameter, kind, default = declaration.parameter, declaration.type, declaration.default
    limits = {"gt": parameter.above, "ge": parameter.at_least, "le": parameter.at_most}
    if declaration.holds_numbers:
        kind, limits = list[float], {}  # the problem checks each number
        default = list(default) if isinstance(default, tuple) else default
    if optional:
        kind, default = kind | None, None
    elif declaration.required:
        default = ...
    return kind, key(default, parameter.description, **limits)


def meaning_of(owner: type, name: str) -> str:
    """The description of a declared parameter, for a key that a study writes in a form of its own."""
    return declarations(owner)[name].parameter.description


def _can_be_a_key(declaration: Declaration) -> bool:
    kind = declaration.type_if_set
    is_word = get_origin(kind) is Literal and all(isinstance(word, str) for word in get_args(kind))
    return kind in (float, int, bool) or is_word or declaration.holds_numbers
