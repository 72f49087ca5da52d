"""What can be wrong with a service problem, and the checks that find it."""

import difflib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any, get_args, get_origin

_COLLECTIONS = {Sequence: "list", Iterable: "list", Mapping: "dictionary"}
_MOST_NAMES_SHOWN = 20


class ServiceError(ValueError):
    """A service problem or design is stated wrongly. The message names the item, the cause and the remedy."""


class InfeasibleError(ServiceError):
    """No design meets the limits."""


def check_type(value: Any, kind: Any, name: str) -> None:
    """Refuse a value that is not the collection, or the object of this package, that `kind` calls for.

    The items of a collection are checked too, if they should be objects of this package. Other types are not checked.
    """
    outer = get_origin(kind) or kind
    if outer not in _COLLECTIONS and not getattr(outer, "__module__", "").startswith("supply."):
        return
    item_types = [item for item in get_args(kind)[-1:] if is_dataclass(item) and isinstance(item, type)]
    is_array = outer is Sequence and getattr(value, "ndim", None) == 1
    fits = isinstance(value, outer) or is_array
    if fits and item_types:
        items = value.values() if isinstance(value, Mapping) else value
        fits = all(isinstance(item, item_types[0]) for item in items)
    if not fits:
        contents = f" of {item_types[0].__name__} objects" if item_types else ""
        raise ServiceError(f"`{name}` cannot be this {type(value).__name__}. Give a {_in_words(outer)}{contents}.")


def _in_words(kind: type[Any]) -> str:
    """A type as a user would make it: an abstract class is named by its subclasses."""
    if kind in _COLLECTIONS:
        return _COLLECTIONS[kind]
    return " or ".join(subclass.__name__ for subclass in kind.__subclasses__()) or kind.__name__


def check_known(value: str, known: Collection[str], what: str, where: str = "") -> None:
    """Refuse a name that is not among those known, and offer the nearest. `what` completes "'x' is not ..."."""
    if value in known:
        return
    if match := difflib.get_close_matches(str(value), known, n=1):
        advice = f"Did you mean {match[0]!r}?"
    else:
        advice = f"Use one of {', '.join(map(repr, list(known)[:_MOST_NAMES_SHOWN]))}."
    raise ServiceError(f"{where}{value!r} is not {what}. {advice}")


def check_names(names: Collection[str], kind: str, most: int) -> None:
    """Refuse no names, more than `most`, or one that stands twice. `kind` is what they name, such as "route"."""
    if not 1 <= len(names) <= most:
        raise ServiceError(f"There are {len(names):,} {kind}s. Give from 1 to {most:,}.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ServiceError(f"More than one {kind} is named {name!r}. Give each its own name.")
