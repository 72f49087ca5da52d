"""The likelihood of independent choices, pooled or by observed segment, and the search for its top."""

import contextvars
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from demand.choice.nests import NestTree
from demand.estimation.identification import Evidence
from demand.estimation.kernels import Kernel, Terms
from demand.estimation.newton import Evaluation, Summit, best_of
from demand.estimation.sample import Sample, Solution
from demand.estimation.space import Space
from demand.families.base import Variant
from survey_data.arrays import Floats, Ints

Parts = Sequence[tuple[Ints, Variant]]  # situations, and their own names for the base parameters
Given = TypeVar("Given")
Answer = TypeVar("Answer")

_BLOCK_CELLS = 2**18  # alternatives times parameters times situations that are worked on at once, to stay in cache
_ROUGH_SITUATIONS = 25_000
_THREADED_BLOCKS = 16  # with fewer, threads cost more than they save
_INSIDE = 0.7  # where a lambda starts. At 1 the likelihood is seldom concave, and Newton's steps overshoot.


def solve_pooled(sample: Sample) -> Solution:
    """The fit in which everyone has the same tastes."""
    return _solve(sample, sample.pooled_space, _one_part(sample), {})


def check_identified(sample: Sample) -> None:
    """Raise what `solve_pooled` would before it began to climb."""
    start = sample.pooled_space.start(dict.fromkeys(sample.model.tree.lambdas, 1.0))
    Evidence(sample, sample.pooled_space, _one_part(sample)).check_identified(start)


def solve_segmented(sample: Sample, segment_of: Ints) -> Solution:
    pooled = solve_pooled(sample)
    variants = list(sample.model.family.variants(sample.model.base_parameters).values())
    parts = [(np.flatnonzero(segment_of == index), variant) for index, variant in enumerate(variants)]
    defaults = {variant[name]: value for variant in variants for name, value in pooled.values.items()}
    return replace(_solve(sample, sample.space, parts, defaults), pooled=pooled)


def _one_part(sample: Sample) -> Parts:
    return [(np.arange(len(sample.utilities)), Variant())]


def _solve(sample: Sample, space: Space, parts: Parts, defaults: Mapping[str, float]) -> Solution:
    tree = sample.model.tree
    unnested = {variant[name]: 1.0 for _, variant in parts for name in tree.lambdas}
    start = space.start({**unnested, **defaults})
    evidence = Evidence(sample, space, parts)
    evidence.check_identified(start)
    likelihood, stride, summit = _Sum(sample, space, parts), len(sample.utilities) // _ROUGH_SITUATIONS, None

    def climb(own: _Sum) -> Summit:
        return sample.climb(own, space, start) if tree.flat or defaults else _climb_nests(sample, own, start)

    if stride >= 4:  # most of the climb can be made on a part of a large sample
        rough = climb(_Sum(sample, space, parts, stride))
        summit = None if rough.failure else sample.climb(likelihood, space, rough.point)
    summit = summit or climb(likelihood)
    if summit.failure and (stride >= 4 or any(space.parameters[name].start for name in space.free)):  # far out
        summit = best_of([summit, sample.climb(likelihood, space, space.without_starts().start(unnested))])
    evidence.check_finite_estimates(summit)
    return Solution(space, likelihood, summit)


def _climb_nests(sample: Sample, likelihood: "_Sum", start: Floats) -> Summit:
    """Tastes come first: while all utilities are equal, lambda means little."""
    tree, space = sample.model.tree, likelihood.space
    shares = [name for leaf in tree.leaves if leaf.allocation for name in leaf.allocation.names]
    plain = not shares and not tree.crossed and all(space.values(start)[name] == 1 for name in tree.lambdas)
    first = _Sum(sample, space, _one_part(sample), likelihood.stride, flat=True) if plain else likelihood
    tastes = sample.climb(first, space, start, [*tree.lambdas, *shares])
    values, summits = space.values(tastes.point), []
    if plain:
        inside = space.without_starts().start(values | dict.fromkeys(tree.lambdas, _INSIDE))
        summits.append(sample.climb(likelihood, space, inside))
        if summits[0].failure is None and summits[0].loglike >= tastes.loglike:
            return summits[0]
    elif tree.crossed:  # allocations mean nothing at a lambda of 1, and there are local optima
        inside = space.start(values | dict.fromkeys([*shares, *tree.lambdas], 0.5))
        summits.append(sample.climb(likelihood, space, inside))
    return best_of([sample.climb(likelihood, space, tastes.point), *summits])


@dataclass(frozen=True, eq=False)
class _Block:
    kernel: Kernel
    rows: Ints | slice
    names: dict[str, str]  # of the base parameters that vary, among those estimated
    slots: Ints

    def terms(self, values: Mapping[str, float]) -> Terms:
        return self.kernel({base: values[name] for base, name in self.names.items()})


class _Sum:
    """With a `stride`, only one choice in so many is used. `flat` ignores the nests, as if every lambda were 1."""

    def __init__(self, sample: Sample, space: Space, parts: Parts, stride: int = 1, flat: bool = False) -> None:
        self.space, self.stride, utilities = space, stride, sample.utilities
        varying = sample.varying(space, [variant for _, variant in parts])
        step = max(256, _BLOCK_CELLS // (len(utilities.expressions) * max(len(varying), 1)))
        if flat:
            utilities = replace(utilities, tree=NestTree.build(list(sample.model.alternatives), {}))

        def block(piece: tuple[Ints | slice, Variant]) -> _Block:
            rows, variant = piece
            names = {name: variant[name] for name in varying}
            kernel = sample.kernel_for(utilities.take(rows), sample.choices.chosen[rows], varying)
            return _Block(kernel, rows, names, space.slots(list(names.values())))

        pieces: list[tuple[Ints | slice, Variant]] = []
        for situations, variant in parts:
            used = situations[::stride]
            whole = len(used) == len(utilities)  # a slice then saves copying the data
            pieces += [
                (slice(at, at + step) if whole else used[at : at + step], variant) for at in range(0, len(used), step)
            ]
        self.blocks = _each(block, pieces)

    def __call__(self, point: Floats, weights: Floats) -> Evaluation:
        values, size = self.space.values(point), len(point)

        kept: dict[_Block, Floats] = {}  # only of a small sample, as scores are nearly as large as the data

        def sums(block: _Block) -> tuple[float, Floats, Floats]:
            terms, own = block.terms(values), weights[block.rows]
            if len(self.blocks) < _THREADED_BLOCKS:
                kept[block] = terms.scores
            return float(terms.logs @ own), terms.scores @ own, terms.hessian(own)

        def scores() -> Floats:
            result = np.zeros((size + 1, len(weights)))

            def fill(block: _Block) -> None:
                for slot, row in zip(block.slots, kept[block] if kept else block.terms(values).scores, strict=True):
                    result[slot, block.rows] = row * weights[block.rows]

            _each(fill, self.blocks)
            return result[:size]

        loglike, gradient, hessian = 0.0, np.zeros(size + 1), np.zeros((size + 1, size + 1))
        for block, (level, slope, curvature) in zip(self.blocks, _each(sums, self.blocks), strict=True):
            loglike += self.stride * level
            gradient[block.slots] += self.stride * slope
            hessian[np.ix_(block.slots, block.slots)] += self.stride * curvature
        return Evaluation(loglike, gradient[:size], hessian[:size, :size], scores)


def _each(work: Callable[[Given], Answer], blocks: Sequence[Given]) -> list[Answer]:
    """In order, and on every core if there are many."""
    if len(blocks) < _THREADED_BLOCKS:
        return list(map(work, blocks))
    from concurrent.futures import ThreadPoolExecutor

    from threadpoolctl import threadpool_limits

    context = contextvars.copy_context()  # numpy keeps its handling of errors there
    with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return list(pool.map(lambda block: context.copy().run(work, block), blocks))
