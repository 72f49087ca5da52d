"""A survey made ready for one model, and what maximising its likelihood gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from demand.choice.parameters import Parameter
from demand.choice.utilities import Utilities
from demand.errors import ModelError
from demand.estimation.kernels import Kernel, make_kernel
from demand.estimation.newton import Evaluation, Summit, maximise
from demand.estimation.space import Space
from demand.families.base import Variant
from survey_data.arrays import Floats, Ints
from survey_data.expressions.evaluation import compute
from survey_data.survey import Choices

if TYPE_CHECKING:
    from demand.choice.model import ChoiceModel

Likelihood = Callable[[Floats, Floats], Evaluation]  # of a point, and of a weight for each situation


@dataclass(frozen=True, eq=False)
class Solution:
    space: Space
    likelihood: Likelihood
    summit: Summit
    by_person: bool = False  # whether the independent units are people and not choices
    optima: tuple[float, ...] = ()  # the log-likelihood reached from each start, if there were several
    pooled: "Solution | None" = None
    warnings: tuple[str, ...] = ()

    @property
    def values(self) -> dict[str, float]:
        return self.space.values(self.summit.point)

    def reach(self, weights: Floats) -> dict[str, float]:
        """About how far each parameter must move to matter in one choice, whatever the units of its variable."""
        curvature = np.abs(np.diag(self.summit.evaluation.hessian)) / weights.sum()
        return dict(zip(self.space.free, (0.3 / np.sqrt(np.maximum(curvature, 1e-300))).tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class People:
    """The situations sorted by respondent, for likelihoods in which a person keeps one set of tastes."""

    order: Ints
    firsts: Ints  # in the sorted situations
    person: Ints  # for each sorted situation

    def __len__(self) -> int:
        return len(self.firsts)

    def total(self, values: Floats) -> Floats:
        """Sum the last axis, of sorted situations, by person."""
        return np.add.reduceat(values, self.firsts, axis=-1)

    def pick(self, values: Floats) -> Floats:
        """From the last axis, of unsorted situations, each person's first."""
        return values[..., self.order[self.firsts]]


@dataclass(frozen=True, eq=False)
class Sample:
    model: "ChoiceModel"
    choices: Choices
    utilities: Utilities = field(init=False)

    def __post_init__(self) -> None:
        situations, chosen = self.choices.situations, self.choices.chosen
        for name in self.model.taste_names:
            if name in situations.table.columns:
                raise ModelError(f"{name!r} is both a parameter and a column of {situations.table.source}. Rename it.")
        utilities = Utilities.on(self.model, situations, {name: p.first() for name, p in self.everyone.items()})
        object.__setattr__(self, "utilities", utilities)
        self.model.check_all_used()
        if (barred := ~utilities.available[chosen, np.arange(len(chosen))]).any():
            name = list(self.model.alternatives)[chosen[np.argmax(barred)]]
            cause = (
                f"{name!r} is chosen but is not available. Correct its `available`, or leave the row out with `keep`"
            )
            raise situations.error(barred, cause)

    @cached_property
    def everyone(self) -> dict[str, Parameter]:
        """The base parameters as they apply when everyone is taken to be alike."""
        base, mixing = self.model.base_parameters, self.model.random
        result = dict(base)
        for name, distribution in mixing.distributions.items() if mixing else ():
            if mixing and "lognormal" in distribution:  # its settings are those of the logarithm
                median = mixing.typical(base)["median"][name]
                given = base[name].fixed is not None or base[name].start is not None
                value = float(compute(median, dict.fromkeys(self.model.all_parameters, base[name].first())))
                result[name] = Parameter(value if given else None, fixed=None if base[name].fixed is None else value)
        return result

    @cached_property
    def space(self) -> Space:
        model = self.model
        variants = model.family.variants(model.base_parameters).values()
        return Space.of(model.all_parameters, [(v[c], v[p]) for v in variants for c, p in self._orderings])

    @cached_property
    def pooled_space(self) -> Space:
        return Space.of(self.everyone, self._orderings)

    @property
    def _orderings(self) -> list[tuple[str, str]]:
        return list(self.model.tree.parent_lambda.items())[::-1]

    def kernel_for(self, utilities: Utilities, chosen: Ints, varying: Sequence[str]) -> Kernel:
        fixed = {name: p.first() for name, p in self.everyone.items() if name not in varying}
        return make_kernel(utilities, chosen, varying, fixed)

    def varying(self, space: Space, variants: Sequence[Variant]) -> list[str]:
        """The base parameters that are not one fixed number for everyone."""
        return [name for name in self.everyone if name not in space.fixed or any(v[name] != name for v in variants)]

    def climb(self, likelihood: Likelihood, space: Space, start: Floats, held: Sequence[str] = ()) -> Summit:
        weights = self.choices.weights
        mask = np.array([name in held for name in space.free], dtype=bool)
        return maximise(lambda x: likelihood(x, weights), start, space.normals, space.floors, weights.sum(), mask)

    def people(self, rank: Ints | None = None) -> People:
        """Group by respondent, in order of appearance or of `rank`. With no respondents, each choice is a person."""
        situations = self.choices.situations
        person = situations.person
        person = person if rank is None else rank[person]
        order = np.argsort(person, kind="stable")
        people = People(order, np.flatnonzero(np.diff(person[order], prepend=-1)), person[order])
        self.check_same_within(people, self.choices.weights, "the weight")
        return people

    def check_same_within(self, people: People, values: Floats, what: str) -> None:
        differs = np.zeros(len(values), dtype=bool)
        differs[people.order] = values[people.order] != people.pick(values)[people.person]
        if differs.any():
            cause = f"{what} differs between one respondent's choices, but this model needs one for each person"
            raise self.choices.situations.error(differs, f"{cause}. Make them agree, or remove `respondent`")
