"""The parameters being estimated, as a vector with linear constraints."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from demand.errors import ModelError
from demand.estimation.newton import LinearConstraints
from demand.specification.parameters import Parameter
from survey_data.arrays import Bools, Floats, Ints

BINDING_SLACK = 1e-9  # an estimate this close to a constraint is reported as on it


class Limit(NamedTuple):
    """One constraint, by the names of its parameters: the sum of `coefficients` times values is at least `lower`."""

    coefficients: dict[str, float]
    lower: float
    description: str  # what it means for an estimate to be on it


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """Converts between named values and the vector of free parameters that the maximiser sees.

    Attributes:
        parameters: Every parameter's settings, free or fixed.
        orderings: Pairs of a nest's lambda and its parent's, which it may not exceed. Parents come first.
        free: The names of the entries of the vector.
        fixed: The values of the other parameters.
        limits: The bounds and the orderings.
        constraints: The same limits, in the same order, as a matrix.
    """

    parameters: dict[str, Parameter]
    orderings: tuple[tuple[str, str], ...]
    free: tuple[str, ...]
    fixed: dict[str, float]
    limits: tuple[Limit, ...]
    constraints: LinearConstraints

    @classmethod
    def of(cls, parameters: Mapping[str, Parameter], orderings: Iterable[tuple[str, str]]) -> "ParameterSpace":
        orderings = tuple(dict.fromkeys(orderings))
        fixed = {name: float(given.fixed) for name, given in parameters.items() if given.fixed is not None}
        free = tuple(name for name in parameters if name not in fixed)
        limits = []
        for name in free:
            low, high = parameters[name].lower, parameters[name].upper
            if low is not None:
                limits.append(Limit({name: 1}, low, f"{name!r} is on its lower bound, {low:g}"))
            if high is not None:
                limits.append(Limit({name: -1}, -high, f"{name!r} is on its upper bound, {high:g}"))
        for child, parent in orderings:
            if child in free or parent in free:
                lower = fixed.get(child, 0) - fixed.get(parent, 0)
                limits.append(
                    Limit({parent: 1, child: -1}, lower, f"{child!r} is held down to its parent's {parent!r}")
                )
        rows = [[limit.coefficients.get(name, 0.0) for name in free] for limit in limits]
        constraints = LinearConstraints(
            matrix=np.array(rows).reshape(len(limits), len(free)),
            lower=np.array([limit.lower for limit in limits], dtype=float),
        )
        return cls(dict(parameters), orderings, free, fixed, tuple(limits), constraints)

    def start(self, defaults: Mapping[str, float]) -> Floats:
        """The user's starts, with `defaults` (or else 0) for the rest, brought within the constraints."""
        values = {name: given.initial_value(defaults.get(name, 0.0)) for name, given in self.parameters.items()}
        for child, parent in reversed(self.orderings):  # lift a parent to a child that cannot come down
            if parent in self.free:
                least_child = self.fixed.get(child, self.parameters[child].bounds[0])
                values[parent] = self.parameters[parent].clip(max(values[parent], least_child))
        for child, parent in self.orderings:
            if child in self.free:
                values[child] = self.parameters[child].clip(min(values[child], values[parent]))
            if values[child] > values[parent]:
                raise ModelError(
                    f"{child!r} is {values[child]:g}, above {parent!r} at {values[parent]:g}. A nest's lambda cannot "
                    "exceed its parent's; change what is fixed or bounded."
                )
        return self.vector(values)

    def without_starts(self, keep: Collection[str] = ()) -> "ParameterSpace":
        """So that `start` takes its defaults in place of the user's starts, except for those in `keep`."""
        parameters = {
            name: given if name in keep else replace(given, start=None) for name, given in self.parameters.items()
        }
        return replace(self, parameters=parameters)

    def vector(self, values: Mapping[str, float]) -> Floats:
        """The point that has these values."""
        return np.array([values[name] for name in self.free], dtype=float)

    def values(self, point: Floats) -> dict[str, float]:
        """Every parameter's value at a point, the fixed ones included."""
        found = {**self.fixed, **dict(zip(self.free, point.tolist(), strict=True))}
        return {name: found[name] for name in self.parameters}

    def positions(self, names: Sequence[str]) -> Ints:
        """Where each name sits in the vector.

        Fixed ones all get the position just past its end. So derivatives can be added into arrays that are one entry
        too long, and the last entry then dropped.
        """
        spare = len(self.free)
        return np.array([self.free.index(name) if name in self.free else spare for name in names], dtype=np.intp)

    def mask(self, names: Collection[str]) -> Bools:
        """Marks the entries of the vector that have these names."""
        return np.array([name in names for name in self.free], dtype=bool)

    def names(self, mask: Bools) -> list[str]:
        """The names of the marked entries of the vector."""
        return [name for name, marked in zip(self.free, mask, strict=True) if marked]
