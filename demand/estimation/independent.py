"""Maximum likelihood where choices are independent: everyone is alike, or each person's segment is observed.

    L(b) = sum_n w_n log P(choice_n | b_segment(n))

Multinomial logit with linear utilities is concave, and one Newton search finds its maximum. Nested logit is not, so
its search is staged: see `_maximise_nested`. Nor are non-linear utilities: see `demand.estimation.non_linear`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from demand.estimation.identification import IdentificationCheck
from demand.estimation.log_probability import LogProbability, LogTerms
from demand.estimation.newton import Evaluation, Maximum, best_of
from demand.estimation.non_linear import NonLinearSearch
from demand.estimation.sample import Sample, SegmentRows, Solution
from demand.estimation.space import ParameterSpace
from demand.estimation.threads import threaded_map
from demand.specification.parameters import SegmentNames
from survey_data.arrays import Floats, Ints

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_BLOCK_CELLS = 2**18  # leaves times parameters times situations that are worked on at once, to stay in cache
_LEAST_BLOCK = 256  # situations; smaller blocks spend their time in Python
_THREADED_BLOCKS = 16  # with fewer, threads cost more than they save
_SUBSAMPLE_SITUATIONS = 25_000  # a large sample's search begins on about this many
_LEAST_STRIDE = 4  # a subsample pays only if it is at most one in this many
_NESTED_START = 0.7  # where a lambda starts. At 1 the likelihood is seldom concave, and Newton's steps overshoot.
_CROSS_NESTED_START = 0.5  # where lambdas and allocations start. Allocations mean nothing at a lambda of 1.
_FLAT_ADVICE = ". The data may favour a value that this form of the utility cannot reach. Rewrite, fix or bound them."


def solve_pooled(sample: Sample) -> Solution:
    """The fit in which everyone has the same tastes."""
    return _solve(sample, sample.pooled_space, _one_segment(sample), defaults={})


def check_identified(sample: Sample) -> None:
    """Raise what `solve_pooled` would before it began its search."""
    space, segments = sample.pooled_space, _one_segment(sample)
    non_linear = NonLinearSearch(sample, space, segments, dict.fromkeys(sample.model.kernel.lambdas, 1.0))
    IdentificationCheck(sample, space, segments).check_rank(non_linear.trial_points())


def solve_segmented(sample: Sample) -> Solution:
    """The fit in which each situation's segment is observed. Every segment starts from the pooled estimates."""
    segment_of = sample.model.mixture.segmentation.segment_of(sample.situations)
    pooled = solve_pooled(sample)
    segments = [
        SegmentRows(np.flatnonzero(segment_of == index), names)
        for index, names in enumerate(sample.model.segment_names.values())
    ]
    defaults = {segment.names[name]: value for segment in segments for name, value in pooled.values.items()}
    return replace(_solve(sample, sample.space, segments, defaults), pooled=pooled)


def _one_segment(sample: Sample) -> list[SegmentRows]:
    return [SegmentRows(np.arange(len(sample)), SegmentNames())]


def _solve(
    sample: Sample, space: ParameterSpace, segments: Sequence[SegmentRows], defaults: Mapping[str, float]
) -> Solution:
    """Check identification and maximise. `defaults` are start values from an earlier fit, if there was one."""
    kernel = sample.model.kernel
    unit_lambdas = {segment.names[name]: 1.0 for segment in segments for name in kernel.lambdas}
    start = space.start({**unit_lambdas, **defaults})
    non_linear = NonLinearSearch(sample, space, segments, {**unit_lambdas, **defaults})
    identification = IdentificationCheck(sample, space, segments)
    identification.check_rank(non_linear.trial_points())

    def climb(likelihood: IndependentLikelihood, point: Floats) -> Maximum:
        if kernel.lambdas and not defaults:
            return _maximise_nested(sample, likelihood, point)
        return sample.maximise(likelihood, space, point)

    def search(likelihood: IndependentLikelihood) -> Maximum:
        if not non_linear.shapes:
            return climb(likelihood, start)
        return non_linear.maximise(
            likelihood, partial(climb, likelihood), partial(IndependentLikelihood, sample, space, segments)
        )

    likelihood = IndependentLikelihood(sample, space, segments)
    stride = len(sample) // _SUBSAMPLE_SITUATIONS
    is_large = stride >= _LEAST_STRIDE
    rough = search(IndependentLikelihood(sample, space, segments, stride)) if is_large else None
    if rough is not None and rough.failure is None:
        maximum = sample.maximise(likelihood, space, rough.point)
        if non_linear.shapes and not non_linear.is_settled(likelihood, maximum):  # the part may have misled
            maximum = best_of([maximum, search(likelihood)])
    else:
        maximum = search(likelihood)

    has_user_starts = any(space.parameters[name].start for name in space.free)
    if maximum.failure and (is_large or has_user_starts):  # the search may have begun too far out
        neutral_start = space.without_starts().start(unit_lambdas)
        maximum = best_of([maximum, sample.maximise(likelihood, space, neutral_start)])
    identification.check_maximum(maximum, non_linear.shapes)
    return Solution(space, likelihood, maximum, flat_advice=_FLAT_ADVICE)


def _maximise_nested(sample: Sample, likelihood: "IndependentLikelihood", start: Floats) -> Maximum:
    """Fit the tastes first, since lambda means little while all utilities are equal. Then free everything.

    The second stage starts with the lambdas inside their range. Unless that settles the matter, it is also tried from
    where the first stage ended, and the better maximum is kept.
    """
    kernel = sample.model.kernel
    space = likelihood.space
    allocation_names = [name for allocation in kernel.allocations for name in allocation.names]
    lambdas_start_at_one = all(space.values(start)[name] == 1 for name in kernel.lambdas)
    starts_as_multinomial = lambdas_start_at_one and not allocation_names and not kernel.nests_overlap

    first_likelihood = likelihood
    if starts_as_multinomial:  # which is much quicker to evaluate as such
        first_likelihood = IndependentLikelihood(sample, space, _one_segment(sample), likelihood.stride, nests=False)
    first_stage = sample.maximise(first_likelihood, space, start, held=[*kernel.lambdas, *allocation_names])
    values = space.values(first_stage.point)

    from_inside = []
    if starts_as_multinomial:
        inside = space.without_starts().start(values | dict.fromkeys(kernel.lambdas, _NESTED_START))
        maximum = sample.maximise(likelihood, space, inside)
        if maximum.failure is None and maximum.loglike >= first_stage.loglike:
            return maximum
        from_inside.append(maximum)
    elif kernel.nests_overlap:
        inside = space.start(values | dict.fromkeys([*allocation_names, *kernel.lambdas], _CROSS_NESTED_START))
        from_inside.append(sample.maximise(likelihood, space, inside))
    return best_of([sample.maximise(likelihood, space, first_stage.point), *from_inside])


@dataclass(frozen=True, eq=False)
class _Block:
    """Some situations of one segment, few enough to stay in the processor's cache."""

    log_probability: LogProbability
    rows: Ints | slice
    names: dict[str, str]  # for each base parameter that varies, its reported name
    positions: Ints  # of those names in the vector of parameters

    def terms(self, values: Mapping[str, float]) -> LogTerms:
        return self.log_probability({base: values[name] for base, name in self.names.items()})


class IndependentLikelihood:
    """The log-likelihood, summed over blocks of situations.

    With a `stride`, one choice in so many stands for them all. Without `nests`, it is as if every lambda were 1.
    """

    def __init__(
        self,
        sample: Sample,
        space: ParameterSpace,
        segments: Sequence[SegmentRows],
        stride: int = 1,
        nests: bool = True,
    ) -> None:
        self.space = space
        self.stride = stride
        utilities = sample.utilities
        if not nests:
            utilities = replace(utilities, kernel=utilities.kernel.without_nests())
        varying = sample.varying(space, [segment.names for segment in segments])
        size = max(_LEAST_BLOCK, _BLOCK_CELLS // (len(utilities.expressions) * max(len(varying), 1)))

        pieces: list[tuple[Ints | slice, SegmentNames]] = []
        for segment in segments:
            used = segment.rows[::stride]
            is_whole_sample = len(used) == len(sample)  # a slice then saves copying the data
            for first in range(0, len(used), size):
                span = slice(first, first + size)
                pieces.append((span if is_whole_sample else used[span], segment.names))

        def make_block(piece: tuple[Ints | slice, SegmentNames]) -> _Block:
            rows, names = piece
            reported = {name: names[name] for name in varying}
            log_probability = sample.log_probability(utilities.take(rows), sample.choices.chosen[rows], varying)
            return _Block(log_probability, rows, reported, space.positions(list(reported.values())))

        self._blocks = _threaded_map(make_block, pieces)

    def __call__(self, point: Floats, weights: Floats) -> Evaluation:
        values = self.space.values(point)
        size = len(point)
        keeps_scores = len(self._blocks) < _THREADED_BLOCKS  # they are nearly as large as the data
        kept_scores: dict[_Block, Floats] = {}

        def block_sums(block: _Block) -> tuple[float, Floats, Floats]:
            terms = block.terms(values)
            if keeps_scores:
                kept_scores[block] = terms.scores
            block_weights = weights[block.rows]
            return float(terms.logs @ block_weights), terms.scores @ block_weights, terms.hessian(block_weights)

        def scores() -> Floats:
            result = np.zeros((size + 1, len(weights)))

            def fill(block: _Block) -> None:
                block_scores = kept_scores[block] if keeps_scores else block.terms(values).scores
                for position, row in zip(block.positions, block_scores, strict=True):
                    result[position, block.rows] = row * weights[block.rows]

            _threaded_map(fill, self._blocks)
            return result[:size]

        loglike = 0.0
        gradient = np.zeros(size + 1)
        hessian = np.zeros((size + 1, size + 1))
        for block, sums in zip(self._blocks, _threaded_map(block_sums, self._blocks), strict=True):
            block_loglike, block_gradient, block_hessian = sums
            loglike += self.stride * block_loglike
            gradient[block.positions] += self.stride * block_gradient
            hessian[np.ix_(block.positions, block.positions)] += self.stride * block_hessian
        return Evaluation(loglike, gradient[:size], hessian[:size, :size], scores)


def _threaded_map(work: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """The answers in order, worked out on every core if there are many."""
    if len(items) < _THREADED_BLOCKS:
        return list(map(work, items))
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return threaded_map(work, items)
