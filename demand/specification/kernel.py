"""The kernel of a choice model: multinomial, nested or cross-nested logit, each held as a tree of nests.

The leaves are the alternatives. One that is in several nests has a leaf in each, with its allocation to that nest.
Multinomial logit is the tree whose only nest is the root. `probabilities` states the formulas.

Nodes are numbered: first the leaves, in the order of the alternatives, and then the nests, each after its children.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from demand.errors import ModelError
from demand.specification.parameters import Parameter, SegmentNames
from survey_data.arrays import Bools, Ints
from survey_data.errors import listing, suggestion
from survey_data.expressions import Expression

Members = Sequence[str] | Mapping[str, str | float]  # of a nest: their names, or each one's allocation

MAX_NESTS = 200
_LEAST_LAMBDA = 1e-3  # utilities are divided by lambda, so it must stay clear of 0
_ROUNDING = 1e-9  # a lambda that a fit held at a limit may pass it by this much
_BOUND_MARGIN = 1e-12  # a lower bound of 1 leaves lambda no room, so it counts as above 1


class Leaf(NamedTuple):
    alternative: int
    allocation: Expression | None  # the alternative's share in this nest; None for all of it


class Nest(NamedTuple):
    name: str | None  # None for the root
    parameter: str | None  # the name of its lambda; None for the root, whose lambda is 1
    children: tuple[int, ...]  # their numbers as nodes
    alternatives: frozenset[int]  # all those below it


@dataclass(frozen=True)
class Kernel:
    """How one person with known tastes chooses among the alternatives."""

    leaves: tuple[Leaf, ...]
    nests: tuple[Nest, ...]  # each after its children, so the root is last
    freed: frozenset[str] = frozenset()  # the lambdas that may exceed their parent's, or 1

    @classmethod
    def build(
        cls,
        alternatives: Sequence[str],
        nests: Mapping[str, Members],
        lambdas: Mapping[str, str] | None = None,
        declared: Mapping[str, Parameter] | None = None,
    ) -> "Kernel":
        """The tree that a model's `nests` state. What is in no nest hangs from the root.

        `lambdas` names some nests' parameters. One that is `declared` with an upper bound above 1 is freed.
        """
        lambda_of = _lambda_names(nests, lambdas or {})
        parents = _parents(alternatives, nests)
        leaves: list[Leaf] = []
        leaf_numbers: dict[tuple[str | None, str], int] = {}  # by nest and alternative
        for index, name in enumerate(alternatives):
            if not parents[name]:
                leaf_numbers[None, name] = len(leaves)
                leaves.append(Leaf(index, None))
            for parent in parents[name]:
                leaf_numbers[parent, name] = len(leaves)
                leaves.append(Leaf(index, _allocation(name, parent, nests[parent])))

        built: list[Nest] = []
        alternatives_below = [frozenset([leaf.alternative]) for leaf in leaves]  # by node

        def add_nest(name: str | None, members: Sequence[str]) -> int:
            """Add a nest after its inner nests, and return its number."""
            children = tuple(
                add_nest(member, list(nests[member])) if member in nests else leaf_numbers[name, member]
                for member in members
            )
            below = frozenset[int]().union(*(alternatives_below[child] for child in children))
            built.append(Nest(name, None if name is None else lambda_of[name], children, below))
            alternatives_below.append(below)
            return len(alternatives_below) - 1

        add_nest(None, [name for name in parents if not parents[name]])
        if unreached := set(nests) - {nest.name for nest in built}:
            raise ModelError(f"The nests {listing(sorted(unreached))} hold one another in a circle. Break it.")
        freed = [name for name in lambda_of.values() if _allows_above_one((declared or {}).get(name))]
        return cls(tuple(leaves), tuple(built), frozenset(freed))

    @property
    def title(self) -> str:
        if self.nests_overlap:
            return "cross-nested logit"
        return "multinomial logit" if self.has_iia else "nested logit"

    @property
    def has_iia(self) -> bool:
        """Whether the odds between two alternatives never depend on a third (independence of irrelevant ones)."""
        return len(self.nests) == 1

    @cached_property
    def nests_overlap(self) -> bool:
        """Whether some alternative can be reached by more than one path from the root."""
        return len(self.first_leaves) < len(self.leaves)

    @cached_property
    def leaf_alternatives(self) -> Ints:
        """For each leaf, its alternative."""
        return np.array([leaf.alternative for leaf in self.leaves])

    @cached_property
    def first_leaves(self) -> Ints:
        """For each alternative, the first of its leaves."""
        return np.unique(self.leaf_alternatives, return_index=True)[1]

    @property
    def allocations(self) -> list[Expression]:
        """The allocations that are not simply 1."""
        return [leaf.allocation for leaf in self.leaves if leaf.allocation]

    @property
    def lambdas(self) -> list[str]:
        """The names of the nests' parameters, parents first."""
        return list(dict.fromkeys(nest.parameter for nest in reversed(self.nests) if nest.parameter))

    @property
    def lambda_orderings(self) -> list[tuple[str, str]]:
        """Each lambda that may not exceed another, and that other. Parents come first."""
        return [(child, parent) for child, parent in self.inner_lambdas if child != parent and child not in self.freed]

    @property
    def inner_lambdas(self) -> list[tuple[str, str]]:
        """For each nest inside another, its lambda and its parent's. Parents come first."""
        pairs = []
        for nest in reversed(self.nests):
            for child in reversed(nest.children):
                if nest.parameter and child >= len(self.leaves):
                    pairs.append((str(self.nests[child - len(self.leaves)].parameter), nest.parameter))
        return pairs

    def parameters(self, declared: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """Each lambda's settings: those `declared`, kept to (0, 1] unless their own upper bound is higher."""
        return {
            name: declared.get(name, Parameter()).within(
                Parameter(lower=_LEAST_LAMBDA, upper=None if name in self.freed else 1.0)
            )
            for name in self.lambdas
        }

    def inconsistencies(self, values: Mapping[str, float], segments: Collection[SegmentNames]) -> Iterator[str]:
        """A warning for each lambda whose value, in some segment, is outside the range of random utility."""
        ceilings = [*((name, None) for name in self.lambdas), *self.inner_lambdas]
        found: dict[str, str] = {}
        for names in segments:
            for child, parent in ceilings:
                ceiling = 1.0 if parent is None else values[names[parent]]
                if values[names[child]] > ceiling + _ROUNDING:
                    found.setdefault(names[child], "1" if parent is None else f"its parent's {names[parent]!r}")
        for name, limit in found.items():
            yield (
                f"{name!r} is {values[name]:.4g}, above {limit}, as its upper bound allows. The model then does not "
                "follow from utility maximisation for all data: improving one member of the nest can raise another's "
                "share, and consumer surplus may mislead. Try other nests."
            )

    def check_declared(self, name: str, parameter: Parameter) -> None:
        """Raise `ModelError` if this is a lambda that was declared as its reciprocal."""
        if name not in self.lambdas:
            return
        if parameter.bounds[0] + _BOUND_MARGIN > 1 or (parameter.initial_value() > 1 and name not in self.freed):
            raise ModelError(
                f"{name!r} lies in (0, 1]. For Biogeme's mu, give lambda = 1 / mu. To let lambda pass 1, give it an "
                "`upper` bound above 1, and no `lower` bound of 1 or more."
            )

    def members_available(self, available: Bools) -> list[Ints]:
        """For each nest, how many of its children are available in each situation."""
        node_available = list(available[self.leaf_alternatives])
        counts = []
        for nest in self.nests:
            counts.append(np.sum([node_available[child] for child in nest.children], axis=0))
            node_available.append(counts[-1] > 0)
        return counts

    def without_nests(self) -> "Kernel":
        """The multinomial kernel on the same leaves, which this one equals when every lambda is 1."""
        alternatives = frozenset(leaf.alternative for leaf in self.leaves)
        return Kernel(self.leaves, (Nest(None, None, tuple(range(len(self.leaves))), alternatives),))


def _lambda_names(nests: Collection[str], lambdas: Mapping[str, str]) -> dict[str, str]:
    """The name of each nest's parameter."""
    for nest, name in lambdas.items():
        if nest not in nests:
            raise ModelError(f"`lambdas` names {nest!r}, which is not a nest. {suggestion(nest, nests)}")
        if not isinstance(name, str) or not name.isidentifier():
            raise ModelError(
                f"`lambdas` gives nest {nest!r} {name!r}. Give a parameter's name, such as 'lambda_both'. Its value or "
                "bounds go in `parameters`."
            )
    return {nest: lambdas.get(nest, f"lambda_{nest}") for nest in nests}


def _allows_above_one(parameter: Parameter | None) -> bool:
    return isinstance(parameter, Parameter) and isinstance(parameter.upper, int | float) and parameter.upper > 1


def _allocation(alternative: str, nest: str, members: Members) -> Expression | None:
    share = members[alternative] if isinstance(members, Mapping) else 1
    if not isinstance(share, str) and not 0 <= share <= 1:
        raise ModelError(f"Nest {nest!r} holds {share} of {alternative!r}. An allocation lies from 0 to 1.")
    if share == 1:
        return None
    return Expression(str(share), f"the allocation of {alternative!r} to nest {nest!r}")


def _parents(alternatives: Sequence[str], nests: Mapping[str, Members]) -> dict[str, list[str]]:
    """For each alternative and each nest, the nests that list it. Raises `ModelError` if they make no tree."""
    if len(nests) > MAX_NESTS:
        raise ModelError(f"There are {len(nests):,} nests, past the limit of {MAX_NESTS}.")
    parents: dict[str, list[str]] = {name: [] for name in (*alternatives, *nests)}
    for nest, members in nests.items():
        if nest in alternatives:
            raise ModelError(f"{nest!r} names both a nest and an alternative. Rename the nest.")
        if not members or isinstance(members, str) or len(set(members)) < len(members):
            raise ModelError(f"Nest {nest!r} must list its members, each once, as in ['bus', 'train'].")
        for member in members:
            if member not in parents:
                raise ModelError(
                    f"Nest {nest!r} lists {member!r}, which is no alternative or nest. {suggestion(member, parents)}"
                )
            if member in nests and isinstance(members, Mapping) and members[member] != 1:
                raise ModelError(f"Nest {nest!r} holds a part of nest {member!r}. Only alternatives can be shared.")
            parents[member].append(nest)
    for member, holders in parents.items():
        allocated = member not in nests and all(isinstance(nests[holder], Mapping) for holder in holders)
        if len(holders) > 1 and not allocated:
            raise ModelError(
                f"{member!r} is in the nests {listing(holders)}. Keep it in one or, to cross-nest an alternative, give "
                f'each nest\'s allocations, as in {{ {member} = "alpha", ... }}.'
            )
    return parents
