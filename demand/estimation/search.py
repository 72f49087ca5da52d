"""A survey made ready for one model, and the search for the plain and the observed-segment likelihoods."""

import contextvars
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from demand.choice.nests import NestTree
from demand.choice.parameters import Parameter
from demand.choice.utilities import Utilities
from demand.errors import ModelError
from demand.estimation import identification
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

_BLOCK_CELLS = 2**18  # alternatives times parameters times situations that are worked on at once, to stay in cache
_ROUGH_SITUATIONS = 25_000
_THREADED_BLOCKS = 16  # with fewer, threads cost more than they save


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

    def pooled(self) -> Solution:
        """The fit in which everyone has the same tastes."""
        space = Space.of(self.everyone, self._orderings)
        return self._solve(space, [(np.arange(len(self.utilities)), Variant())], {})

    def check_identified(self) -> None:
        """Raise what `pooled` would before it began to climb."""
        space = Space.of(self.everyone, self._orderings)
        evidence = identification.Evidence(self, space, [(np.arange(len(self.utilities)), Variant())])
        evidence.check_identified(space.start(dict.fromkeys(self.model.tree.lambdas, 1.0)))

    def segmented(self, segment_of: Ints) -> Solution:
        pooled = self.pooled()
        variants = list(self.model.family.variants(self.model.base_parameters).values())
        parts = [(np.flatnonzero(segment_of == index), variant) for index, variant in enumerate(variants)]
        defaults = {variant[name]: value for variant in variants for name, value in pooled.values.items()}
        return replace(self._solve(self.space, parts, defaults), pooled=pooled)

    def _solve(self, space: Space, parts: list[tuple[Ints, Variant]], defaults: Mapping[str, float]) -> Solution:
        tree = self.model.tree
        lambdas = [variant[name] for _, variant in parts for name in tree.lambdas]
        start = space.start({**dict.fromkeys(lambdas, 1.0), **defaults})
        evidence = identification.Evidence(self, space, parts)
        evidence.check_identified(start)
        likelihood = self._sum_over(space, parts)

        starts, stride = [start], len(self.utilities) // _ROUGH_SITUATIONS
        if stride >= 4 and tree.flat:  # most of the climb can be made on a part of a large sample
            rough = self.climb(self._sum_over(space, parts, stride), space, start)
            starts = starts if rough.failure else [rough.point]
        if not tree.flat and not defaults:  # tastes first: while all utilities are equal, lambda means little
            shares = [name for leaf in tree.leaves if leaf.allocation for name in leaf.allocation.names]
            plain = not shares and not tree.crossed and all(space.values(start)[name] == 1 for name in lambdas)
            first = self._sum_over(space, parts, max(stride, 1), flat=True) if plain else likelihood
            starts = [self.climb(first, space, start, [*lambdas, *shares]).point]
            if tree.crossed:  # allocations mean nothing at a lambda of 1, and there are local optima
                inside = dict.fromkeys(shares, 0.5) | dict.fromkeys(lambdas, 0.5)
                starts.append(space.start(space.values(starts[0]) | inside))
        summit = best_of([self.climb(likelihood, space, point) for point in starts])
        if summit.failure and (stride >= 4 or any(space.parameters[name].start for name in space.free)):  # far out
            fresh = space.without_starts().start(dict.fromkeys(lambdas, 1.0))
            summit = best_of([summit, self.climb(likelihood, space, fresh)])
        evidence.check_finite_estimates(summit)
        return Solution(space, likelihood, summit)

    def _sum_over(
        self, space: Space, parts: list[tuple[Ints, Variant]], stride: int = 1, flat: bool = False
    ) -> Likelihood:
        """The likelihood of independent choices, each part of them with its own names for the base parameters.

        With a `stride`, only one choice in so many is used. `flat` ignores the nests, as if every lambda were 1.
        """
        varying = self.varying(space, [variant for _, variant in parts])
        size, count = len(space.free), len(self.utilities)
        step = max(256, _BLOCK_CELLS // (len(self.utilities.expressions) * max(len(varying), 1)))
        utilities = (
            replace(self.utilities, tree=NestTree.build(list(self.model.alternatives), {})) if flat else self.utilities
        )
        pieces: list[tuple[Ints | slice, list[str]]] = []
        for situations, variant in parts:
            names, used, whole = (
                [variant[name] for name in varying],
                situations[::stride],
                len(situations) == count * stride,
            )
            pieces += [
                (slice(at, at + step) if whole else used[at : at + step], names) for at in range(0, len(used), step)
            ]
        kernels = _each(
            lambda own: self.kernel_for(utilities.take(own[0]), self.choices.chosen[own[0]], varying), pieces
        )
        blocks = [
            (kernel, rows, names, space.slots(names)) for kernel, (rows, names) in zip(kernels, pieces, strict=True)
        ]

        def likelihood(point: Floats, weights: Floats) -> Evaluation:
            def sums(block: tuple[Kernel, Ints | slice, list[str], Ints]) -> tuple[float, Floats, Floats, Floats]:
                kernel, rows, names, _ = block
                terms, own = (
                    kernel({base: values[name] for base, name in zip(varying, names, strict=True)}),
                    weights[rows],
                )
                return float(terms.logs @ own), terms.scores @ own, terms.hessian(own), terms.scores

            values = space.values(point)
            loglike, gradient, hessian = 0.0, np.zeros(size + 1), np.zeros((size + 1, size + 1))
            kept = []
            for (*_, slots), (level, slope, curvature, own) in zip(blocks, _each(sums, blocks), strict=True):
                loglike += stride * level
                gradient[slots] += stride * slope
                hessian[np.ix_(slots, slots)] += stride * curvature
                kept.append(own)

            def scores() -> Floats:
                result = np.zeros((size + 1, count))
                for (_, rows, _, slots), block in zip(blocks, kept, strict=True):
                    for slot, row in zip(slots, block, strict=True):
                        result[slot, rows] = row * weights[rows]
                return result[:size]

            return Evaluation(loglike, gradient[:size], hessian[:size, :size], scores)

        return likelihood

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


def _each(work: Callable[[Any], Any], blocks: Sequence[Any]) -> list[Any]:
    """In order, and on every core if there are many."""
    if len(blocks) < _THREADED_BLOCKS:
        return list(map(work, blocks))
    from concurrent.futures import ThreadPoolExecutor

    from threadpoolctl import threadpool_limits

    context = contextvars.copy_context()  # numpy keeps its handling of errors there
    with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return list(pool.map(lambda block: context.copy().run(work, block), blocks))


def best_of(summits: Sequence[Summit]) -> Summit:
    """The highest, or one that converged if it is as high to within rounding."""
    return max(summits, key=lambda s: (s.loglike + 1e-6 * (s.failure is None)) if s.evaluation.finite else -np.inf)
