"""What can be wrong with a service problem, and the checks that find it."""

import difflib
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any, cast, get_args, get_origin


class ServiceError(ValueError):
    """A service problem or design is stated wrongly. The message names the item, the cause and the remedy."""


class InfeasibleError(ServiceError):
    """No design meets the limits."""


def check_type(value: object, kind: Any, name: str) -> None:
    """`kind` is a class, or a sequence or mapping whose items are checked if they are objects of ours."""
    outer, inner = get_origin(kind) or kind, get_args(kind)[-1:]
    ours = [item for item in inner if is_dataclass(item) and isinstance(item, type)]
    items = value.values() if isinstance(value, Mapping) else value
    fits = isinstance(value, outer) or (outer is Sequence and getattr(value, "ndim", None) == 1)
    if not fits or (ours and not all(isinstance(item, ours[0]) for item in cast(Any, items))):
        wanted = {Sequence: "list", Iterable: "list", Mapping: "dictionary"}.get(outer, outer.__name__)
        wanted = "NormalLateness or SkewedLateness" if wanted == "Lateness" else wanted
        of = f" of {ours[0].__name__} objects" if ours else ""
        raise ServiceError(f"`{name}` cannot be this {type(value).__name__}. Give a {wanted}{of}.")


def check_types(owner: Any) -> None:
    """Of the fields of a dataclass that hold objects or collections."""
    for field in fields(owner):
        outer = get_origin(field.type) or field.type
        if outer in (Sequence, Mapping) or getattr(outer, "__module__", "").startswith("supply."):
            check_type(getattr(owner, field.name), field.type, field.name)


def check_numbers(owner: object, where: str, *, positive: Iterable[str] = (), non_negative: Iterable[str] = ()) -> None:
    """Check the named attributes. None passes, as it means that an option is not in use."""
    for strict, names in ((True, positive), (False, non_negative)):
        for name in names:
            value = getattr(owner, name)
            if value is None:
                continue
            if not isinstance(value, Real) or not math.isfinite(value) or value < 0 or (strict and value == 0):
                wanted = "above 0" if strict else "of 0 or more"
                shown = f"{value:g}" if isinstance(value, float) else repr(value)
                raise ServiceError(f"{where}`{name}` is {shown}. Give a number {wanted}.")


def check_known(value: str, known: Collection[str], what: str) -> None:
    """`what` completes the sentence "'x' is not ..."."""
    if value not in known:
        match = difflib.get_close_matches(str(value), known, n=1)
        advice = f"Did you mean {match[0]!r}?" if match else f"Use one of {', '.join(map(repr, list(known)[:20]))}."
        raise ServiceError(f"{value!r} is not {what}. {advice}")


def check_names(names: Collection[str], kind: str, most: int) -> None:
    if not 1 <= len(names) <= most:
        raise ServiceError(f"There are {len(names):,} {kind}s. Give from 1 to {most:,}.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ServiceError(f"More than one {kind} is named {name!r}. Give each its own name.")
