"""The parameters being estimated, as a vector with linear limits."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from demand.choice.parameters import Parameter
from demand.errors import ModelError
from survey_data.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Space:
    """A point x is allowed when ``normals @ x >= floors``."""

    parameters: dict[str, Parameter]
    orderings: tuple[tuple[str, str], ...]  # pairs of a nest's lambda and its parent's; parents come first
    free: tuple[str, ...]
    fixed: dict[str, float]
    normals: Floats
    floors: Floats
    limits: tuple[str, ...]  # each limit in words

    @classmethod
    def of(cls, parameters: Mapping[str, Parameter], orderings: Iterable[tuple[str, str]]) -> "Space":
        orderings = tuple(dict.fromkeys(orderings))
        fixed = {name: float(p.fixed) for name, p in parameters.items() if p.fixed is not None}
        free = tuple(name for name in parameters if name not in fixed)
        rows: list[tuple[dict[str, float], float, str]] = []
        for name in free:
            low, high = parameters[name].lower, parameters[name].upper
            if low is not None:
                rows.append(({name: 1}, low, f"{name!r} is on its lower bound, {low:g}"))
            if high is not None:
                rows.append(({name: -1}, -high, f"{name!r} is on its upper bound, {high:g}"))
        for child, parent in orderings:
            if child in free or parent in free:
                floor = fixed.get(child, 0) - fixed.get(parent, 0)
                rows.append(({parent: 1, child: -1}, floor, f"{child!r} is held down to its parent's {parent!r}"))
        normals = np.array([[row.get(name, 0.0) for name in free] for row, _, _ in rows]).reshape(len(rows), len(free))
        floors = np.array([floor for _, floor, _ in rows], dtype=float)
        return cls(dict(parameters), orderings, free, fixed, normals, floors, tuple(words for _, _, words in rows))

    def start(self, defaults: Mapping[str, float]) -> Floats:
        """The user's starts, with `defaults` (or else 0) for the rest, brought within the limits."""
        values = {name: p.first(defaults.get(name, 0.0)) for name, p in self.parameters.items()}
        for child, parent in reversed(self.orderings):  # lift a parent to a child that cannot come down
            if parent in self.free:
                least = self.fixed.get(child, self.parameters[child].bounds[0])
                values[parent] = min(max(values[parent], least), self.parameters[parent].bounds[1])
        for child, parent in self.orderings:
            if child in self.free:
                values[child] = max(min(values[child], values[parent]), self.parameters[child].bounds[0])
            if values[child] > values[parent]:
                raise ModelError(
                    f"{child!r} is {values[child]:g}, above {parent!r} at {values[parent]:g}. A nest's lambda cannot "
                    "exceed its parent's; change what is fixed or bounded."
                )
        return self.vector(values)

    def without_starts(self, keep: Collection[str] = ()) -> "Space":
        """So that `start` takes its defaults in place of the user's starts."""
        return replace(
            self, parameters={n: p if n in keep else replace(p, start=None) for n, p in self.parameters.items()}
        )

    def vector(self, values: Mapping[str, float]) -> Floats:
        return np.array([values[name] for name in self.free], dtype=float)

    def values(self, point: Floats) -> dict[str, float]:
        found = {**self.fixed, **dict(zip(self.free, point.tolist(), strict=True))}
        return {name: found[name] for name in self.parameters}

    def slots(self, names: Sequence[str]) -> Ints:
        """Where each name sits in the vector. Fixed ones all get the place just past its end."""
        return np.array([self.free.index(n) if n in self.free else len(self.free) for n in names], dtype=np.intp)
