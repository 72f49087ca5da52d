"""What can be wrong with a service problem, and the checks that find it."""

import difflib
import math
from collections import Counter
from collections.abc import Collection, Iterable
from numbers import Real


class ServiceError(ValueError):
    """A service problem or design is stated wrongly. The message names the item, the cause and the remedy."""


class InfeasibleError(ServiceError):
    """No design meets the limits."""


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
