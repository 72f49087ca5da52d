"""Maximum simulated likelihood for unobserved segments whose members' tastes vary (Greene and Hensher, 2013).

    L = sum_n w_n log sum_c pi_nc (1 / R) sum_r prod_t P(choice_nt | b_c(z_nr))

It is the likelihood of `finite_mixture`, with each segment's probability of a run of choices simulated as in
`simulated`. A person has the same draws in every segment, so renumbering the segments leaves L as it is.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from demand.estimation.finite_mixture import (
    FiniteMixtureLikelihood,
    best_solution,
    choices_by_segment,
    maximise_from_each,
    names_by_segment,
    scattered_starts,
    segment_variance_limits,
)
from demand.estimation.log_probability import LogTerms
from demand.estimation.newton import Evaluation, Maximum
from demand.estimation.sample import Sample, Solution
from demand.estimation.simulated import (
    DRIFTING_LOG_VARIANCE,
    PanelDraws,
    checked_pooled_fit,
    make_batch,
    mean_over_draws,
    mixing_warnings,
    start_values,
    thread_pools,
)
from demand.specification.membership import Membership
from demand.specification.random_coefficients import Mixing
from survey_data.arrays import Floats

_ROUGH_DRAWS = 32  # each start climbs with this many draws, and only its last few steps use them all
_ROUGH_WITHIN_DRAWS = 8
_SAME_OPTIMUM_DECIMALS = 3  # rough maxima whose log-likelihoods agree to this many places are one
_LOG_SCATTER = 0.5  # of the starts of a lognormal coefficient's log


class _SimulatedRuns:
    """`SegmentRuns` where a segment's members differ by their draws."""

    def __init__(self, sample: Sample, membership: Membership, mixing: Mixing) -> None:
        model = sample.model
        fixed = sample.space.fixed
        self._segments = names_by_segment(sample, membership)
        self._parameters = list(model.mixture.segment_parameters(model.base_parameters))
        self.varying: Sequence[str] = [name for name in self._parameters if name not in fixed]
        self._draws = PanelDraws(sample, mixing)
        choices = choices_by_segment(sample, membership)
        self._batches = []  # by batch of people, and then by segment
        for people in self._draws.batches:
            distinct = {
                utilities: make_batch(sample, utilities, chosen, people, self.varying, fixed)
                for utilities, chosen in dict(choices).items()
            }
            self._batches.append([distinct[utilities] for utilities, _ in choices])

    def __call__(self, values: Mapping[str, float]) -> Iterator[tuple[slice, list[LogTerms]]]:
        by_segment = [names.values_of(self._parameters, values) for names in self._segments]
        for batches, draws, (people, _, _) in zip(self._batches, self._draws.draws(), self._draws.batches, strict=True):
            runs = [batch(tastes, draws) for batch, tastes in zip(batches, by_segment, strict=True)]
            yield people, [mean_over_draws(run) for run in runs]


class MixedSegmentsLikelihood(FiniteMixtureLikelihood):
    """The simulated log-likelihood. `mixing` is the model's, or that with fewer draws."""

    def __init__(self, sample: Sample, membership: Membership, mixing: Mixing) -> None:
        super().__init__(sample, membership, _SimulatedRuns(sample, membership, mixing))

    def __call__(self, point: Floats, weights: Floats) -> Evaluation:
        with thread_pools().limit(limits=1, user_api="blas"):  # idle BLAS threads would spin against the compiled loop
            return super().__call__(point, weights)


def segments_likelihood(sample: Sample, membership: Membership) -> FiniteMixtureLikelihood:
    """That of a model with unobserved segments, whether or not it has random coefficients."""
    mixing = sample.model.mixture.random
    if mixing.distributions:
        return MixedSegmentsLikelihood(sample, membership, mixing)
    return FiniteMixtureLikelihood(sample, membership)


def solve_mixed_segments(sample: Sample, membership: Membership) -> Solution:
    """The fit, starting from the pooled estimates."""
    mixing = sample.model.mixture.random
    segmentation = sample.model.mixture.segmentation
    weights = sample.choices.weights
    segmentation.check_survey(sample.situations)
    pooled = checked_pooled_fit(sample)
    likelihood = MixedSegmentsLikelihood(sample, membership, mixing)
    scales = pooled.parameter_scales(weights.sum())
    centre = start_values(mixing, pooled.values, scales)
    declared = sample.model.parameters
    centre |= {
        name: declared[name].initial_value(value)
        for name, value in centre.items()
        if name in declared and name in mixing.spread_names
    }

    if search := segmentation.multi_start:
        scales |= dict.fromkeys(mixing.log_scaled, _LOG_SCATTER)
        # Scattering the spreads a little parts classes that differ in nothing else.
        scales |= {name: centre[name] / 4 for name in mixing.standard_deviations}
        starts = scattered_starts(sample, likelihood, centre, scales, search)
        solution = best_solution(sample, likelihood, _maxima(sample, likelihood, starts, centre))
    else:
        start = sample.space.start(centre | segmentation.membership_start(likelihood.data.possible))
        solution = Solution(sample.space, likelihood, _maxima(sample, likelihood, [start], centre)[0])

    logs = [names[name] for names in likelihood.segments for name in mixing.log_scaled]
    limits = segment_variance_limits(sample, membership, pooled)
    limits |= dict.fromkeys(logs, DRIFTING_LOG_VARIANCE / weights.mean())
    warnings = (*solution.warnings, *mixing_warnings(sample, pooled.values))
    return replace(solution, pooled=pooled, variance_limits=limits, warnings=warnings)


def _maxima(
    sample: Sample, likelihood: MixedSegmentsLikelihood, starts: Sequence[Floats], centre: Mapping[str, float]
) -> list[Maximum]:
    """The maximum that each start leads to: first with few draws, and from each distinct result with them all."""
    mixing = sample.model.mixture.random
    space = sample.space
    few = replace(
        mixing, draws=min(mixing.draws, _ROUGH_DRAWS), within_draws=min(mixing.within_draws, _ROUGH_WITHIN_DRAWS)
    )
    rough = maximise_from_each(sample, MixedSegmentsLikelihood(sample, likelihood.membership, few), starts)
    heights = [f"{maximum.loglike:.{_SAME_OPTIMUM_DECIMALS}f}" for maximum in rough]

    # The gradient vanishes at a spread of 0, so one that has landed there starts again from outside.
    spread_starts = {names[name]: centre[name] for names in likelihood.segments for name in mixing.standard_deviations}
    distinct = {}
    for height, maximum in zip(heights, rough, strict=True):
        values = space.values(maximum.point)
        values |= {name: start for name, start in spread_starts.items() if values[name] == 0}
        distinct[height] = space.without_starts().start(values)
    refined = dict(zip(distinct, maximise_from_each(sample, likelihood, list(distinct.values())), strict=True))
    return [refined[height] for height in heights]
