"""The difference between two designs of any kind, as a move that can be shortened or joined to others.

A design is a tree of dataclasses, mappings and sequences. A move gives new values to some of its leaves. Whether the
result is a design at all is for the problem to say, by `admitted`.
"""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

Address = tuple[Hashable, ...]  # the fields, keys and positions that lead to a leaf
Move = dict[Address, Any]

_KEY_DIGITS = 12  # a step and its reverse lead back to the same design, but for rounding


def design_key(design: Any) -> Hashable:
    """A value that is equal for equal designs, and only for those, by which to remember them."""
    if isinstance(design, float):
        return float(f"{design:.{_KEY_DIGITS}g}")
    if isinstance(design, np.ndarray):
        return design.shape, tuple(design.ravel().tolist())
    if isinstance(design, pd.DataFrame):  # the tables of a design are never changed in place
        return id(design)
    branches = _branches(design)
    if branches is None:
        return design
    return frozenset((name, design_key(value)) for name, value in branches.items())


def move_between(old: Any, new: Any, address: Address = ()) -> Move:
    """The move that turns one design into another. A branch whose shape differs is replaced whole."""
    if old is new:
        return {}
    before, after = _branches(old), _branches(new)
    if before is None or after is None or before.keys() != after.keys():
        return {} if design_key(old) == design_key(new) else {address: new}
    move: Move = {}
    for name in before:
        move |= move_between(before[name], after[name], (*address, name))
    return move


def moved(design: Any, move: Move) -> Any:
    """The design after a move. Its parts check themselves, and may raise `ServiceError`."""
    if () in move:
        return move[()]
    branches = _branches(design)
    assert branches is not None
    by_branch: dict[Any, Move] = {}
    for (name, *rest), value in move.items():
        by_branch.setdefault(name, {})[tuple(rest)] = value
    changed = {name: moved(branches[name], inner) for name, inner in by_branch.items()}
    if isinstance(design, Mapping):
        return branches | changed
    if isinstance(design, list | tuple):
        return tuple((branches | changed).values())
    return replace(design, **changed)


def shortened(design: Any, move: Move, share: float) -> Move | None:
    """This share of a move; None unless it changes only finite numbers."""
    part = {}
    for address, new in move.items():
        old = design
        for name in address:
            old = (_branches(old) or {})[name]
        if not (_is_finite_number(old) and _is_finite_number(new)):
            return None
        part[address] = old + share * (new - old)
    return part


def overlap(one: Iterable[Address], other: Iterable[Address]) -> bool:
    """Whether two moves touch the same leaf, so that they cannot both be made."""
    return any(first[: len(second)] == second[: len(first)] for first in one for second in other)


def _branches(tree: Any) -> dict[Any, Any] | None:
    if is_dataclass(tree):
        return {field.name: getattr(tree, field.name) for field in fields(tree) if field.init}
    if isinstance(tree, Mapping):
        return dict(tree)
    return dict(enumerate(tree)) if isinstance(tree, list | tuple) else None


def _is_finite_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
