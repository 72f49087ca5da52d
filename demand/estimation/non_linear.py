"""The search for a maximum when utilities are not linear in their parameters.

With the shapes held (see `demand.estimation.starts`) the likelihood of a logit is concave in the rest. So a search
fits those first, and only then frees everything: while b is 0, the data say nothing of v in ``b * (time + cost / v)``.

A search may still head for an asymptote, because the maximum lies on the far side of v = infinity. If it does not
settle, each shape is scanned over many sizes and both signs by its profile likelihood, and it begins again at the best.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from demand.estimation.drift import is_settled
from demand.estimation.newton import Evaluation, Maximum, maximise
from demand.estimation.sample import Likelihood, Sample, SegmentRows
from demand.estimation.space import ParameterSpace
from demand.estimation.starts import TRIAL_VALUES, default_values, shape_names
from survey_data.arrays import Floats

_SCAN_SITUATIONS = 1500  # a scan reads about this many
_SCAN_ITERATIONS = 4  # enough to rank the values of a shape
_SCAN_ROUNDS = 2  # a shape's best value depends on those of the others
_SAME_HEIGHT = 1e-8  # per unit of weight; a later search must gain more than this to be preferred
_RANK_TRIALS = (1.0, 0.01, 10.0, 30.0, 100.0, 1e3, -1.0, 1e-4)  # values of the shapes at which the rank may be full
_RANK_JITTER = (1.07, 1.23)  # so that no two shapes are equal, and no power is exactly 1


class NonLinearSearch:
    """For a fit in which each situation's segment is known.

    `defaults` are start values for parameters that the user gave none. `shapes` has the reported names of the free
    shapes, and is empty if the utilities are linear.
    """

    def __init__(
        self, sample: Sample, space: ParameterSpace, segments: Sequence[SegmentRows], defaults: Mapping[str, float]
    ) -> None:
        self._sample = sample
        self._space = space
        base_shapes = shape_names(sample.utilities, sample.varying(space, [segment.names for segment in segments]))

        def reported(base_names: Sequence[str]) -> list[str]:
            found = {segment.names[name] for segment in segments for name in base_names}
            return [name for name in space.free if name in found]

        self.shapes = reported(base_shapes)
        kernel = sample.model.kernel
        of_nests = reported([*kernel.lambdas, *(name for share in kernel.allocations for name in share.names)])
        self._held = [*self.shapes, *of_nests]
        self._starts = [space.start(defaults)]
        if not self.shapes:
            return

        def spread(parameters: ParameterSpace) -> dict[str, float]:
            values = default_values(sample.utilities, parameters.parameters)
            return {segment.names[name]: values[name] for segment in segments for name in base_shapes}

        # The user's start comes first, and so wins a tie. Ours is tried too, for theirs may lead to a lesser maximum.
        unstarted = space.without_starts(keep=of_nests)
        ours = unstarted.start(spread(sample.pooled_space.without_starts()) | dict(defaults))
        theirs = space.start(spread(sample.pooled_space) | dict(defaults))
        self._starts = [ours] if np.array_equal(ours, theirs) else [theirs, ours]

    def trial_points(self) -> Iterator[Floats]:
        """Points at which to check the rank. With linear utilities one stands for all."""
        yield self._starts[-1]
        if self.shapes:
            yield from self._starts[:-1]
            jitter = np.linspace(*_RANK_JITTER, len(self._space.free))
            for value in _RANK_TRIALS:
                yield np.where(self._space.mask(self.shapes), value * jitter, self._starts[-1])

    def maximise(
        self, likelihood: Likelihood, climb: Callable[[Floats], Maximum], thinned: Callable[[int], Likelihood]
    ) -> Maximum:
        """The best maximum found.

        Args:
            likelihood: What is maximised.
            climb: Searches from a point, with every parameter free.
            thinned: Gives the likelihood of one situation in so many.

        Returns:
            The highest point reached, and of equally high ones the first that is settled.
        """
        tolerance = _SAME_HEIGHT * self._sample.choices.weights.sum()
        found: list[tuple[Maximum, bool]] = []

        def search_from(start: Floats) -> tuple[Maximum, bool]:
            first_stage = self._sample.maximise(likelihood, self._space, start, self._held)
            maximum = climb(first_stage.point)
            maximum = replace(maximum, iterations=first_stage.iterations + maximum.iterations)
            found.append((maximum, self.is_settled(likelihood, maximum)))
            top = max(_height(maximum) for maximum, _ in found)
            highest = [entry for entry in found if _height(entry[0]) >= top - tolerance]
            return max(highest, key=lambda entry: entry[1])

        for start in self._starts:
            best, settled = search_from(start)
        if settled:
            return best

        rough = thinned(1 + len(self._sample) // _SCAN_SITUATIONS)
        point = self._starts[-1]
        for _ in range(min(_SCAN_ROUNDS, len(self.shapes))):
            for name in self.shapes:
                point = self._scan(rough, point, name)
            best, settled = search_from(point)
            if settled:
                return best
        # The best trial value may lie on the wrong side of the asymptote, if the maximum is far out on the other.
        for name in self.shapes:
            best, settled = search_from(self._scan(rough, point, name, self._space.values(best.point)[name]))
            if settled:
                break
        return best

    def is_settled(self, likelihood: Likelihood, maximum: Maximum) -> bool:
        """Whether this is a strict maximum of the likelihood."""
        weights = self._sample.choices.weights
        return is_settled(lambda point: likelihood(point, weights), maximum, self._space.constraints, weights.sum())

    def _scan(self, likelihood: Likelihood, point: Floats, name: str, away_from: float = 0.0) -> Floats:
        """The point with the best trial value of one shape, among those without the sign of `away_from`."""
        space, weights = self._space, self._sample.choices.weights
        values = dict.fromkeys(space.parameters[name].clip(value) for value in TRIAL_VALUES if value * away_from <= 0)
        trials = [np.where(space.mask([name]), value, point) for value in values]
        held = space.mask(self._held)

        def function(at: Floats) -> Evaluation:
            return likelihood(at, weights)

        def profile(trial: Floats) -> float:
            return _height(maximise(function, trial, space.constraints, weights.sum(), held, _SCAN_ITERATIONS))

        return max(trials, key=profile)


def _height(maximum: Maximum) -> float:
    return maximum.loglike if maximum.evaluation.finite else -np.inf
