"""The tree of nests. An alternative in several nests appears as one leaf in each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from demand.errors import ModelError
from survey_data.errors import listing, suggestion
from survey_data.expressions import Expression

Members = Sequence[str] | Mapping[str, str | float]

LEAST_LAMBDA = 1e-3
MAX_NESTS = 200


@dataclass(frozen=True)
class Leaf:
    alternative: int
    allocation: Expression | None  # the alternative's share in this nest; None for all of it


@dataclass(frozen=True)
class Nest:
    name: str | None  # None for the root, whose lambda is 1
    children: tuple[int, ...]  # positions among the leaves and then the nests
    alternatives: frozenset[int]  # all those below it

    @property
    def parameter(self) -> str | None:
        return None if self.name is None else f"lambda_{self.name}"


@dataclass(frozen=True)
class NestTree:
    leaves: tuple[Leaf, ...]
    nests: tuple[Nest, ...]  # each after its children, so the root is last

    @classmethod
    def build(cls, alternatives: Sequence[str], nests: Mapping[str, Members]) -> "NestTree":
        parents = _parents(alternatives, nests)
        leaves: list[Leaf] = []
        position: dict[tuple[str | None, str], int] = {}
        for index, name in enumerate(alternatives):
            for parent in parents[name] or [None]:
                members = nests[parent] if parent is not None else ()
                share = members[name] if isinstance(members, Mapping) else 1
                if not isinstance(share, str) and not 0 <= share <= 1:
                    raise ModelError(f"Nest {parent!r} holds {share} of {name!r}. An allocation lies from 0 to 1.")
                role = f"the allocation of {name!r} to nest {parent!r}"
                position[parent, name] = len(leaves)
                leaves.append(Leaf(index, None if share == 1 else Expression(str(share), role)))

        built: list[Nest] = []

        def add(name: str | None, members: Sequence[str]) -> int:
            children = tuple(add(m, list(nests[m])) if m in nests else position[name, m] for m in members)
            below = [
                {leaves[c].alternative} if c < len(leaves) else built[c - len(leaves)].alternatives for c in children
            ]
            built.append(Nest(name, children, frozenset().union(*below)))
            return len(leaves) + len(built) - 1

        add(None, [name for name in parents if not parents[name]])
        if stranded := set(nests) - {nest.name for nest in built}:
            raise ModelError(f"The nests {listing(sorted(stranded))} hold one another in a circle. Break it.")
        return cls(tuple(leaves), tuple(built))

    @property
    def lambdas(self) -> list[str]:
        """The nests' parameters, parents first."""
        return [nest.parameter for nest in reversed(self.nests) if nest.parameter]

    @property
    def parent_lambda(self) -> dict[str, str]:
        """For each nest inside another, its parameter and that of its parent, which it may not exceed."""
        count = len(self.leaves)
        return {
            str(self.nests[child - count].parameter): nest.parameter
            for nest in self.nests
            for child in nest.children
            if nest.parameter and child >= count
        }

    @property
    def flat(self) -> bool:
        return len(self.nests) == 1

    @property
    def crossed(self) -> bool:
        return len({leaf.alternative for leaf in self.leaves}) < len(self.leaves)


def _parents(alternatives: Sequence[str], nests: Mapping[str, Members]) -> dict[str, list[str | None]]:
    if len(nests) > MAX_NESTS:
        raise ModelError(f"There are {len(nests):,} nests, past the limit of {MAX_NESTS}.")
    parents: dict[str, list[str | None]] = {name: [] for name in (*alternatives, *nests)}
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
    for member, owners in parents.items():
        if len(owners) > 1 and (member in nests or not all(isinstance(nests[str(o)], Mapping) for o in owners)):
            raise ModelError(
                f"{member!r} is in the nests {listing(owners)}. Keep it in one or, to cross-nest an alternative, give "
                f'each nest\'s allocations, as in {{ {member} = "alpha", ... }}.'
            )
    return parents
