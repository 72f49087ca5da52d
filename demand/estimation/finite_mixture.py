"""Maximum likelihood for a finite mixture: each person is in one of a few segments, which are not observed.

    L = sum_n w_n log sum_c exp(l_nc),        l_nc = log pi_nc + sum_t log P(choice_nt | b_c)

With the posterior h_nc = exp(l_nc) / sum_d exp(l_nd), and g_nc the gradient of l_nc, person n has

    score  s_n = sum_c h_nc g_nc,        Hessian  sum_c h_nc (Hessian of l_nc) + sum_c h_nc g_nc g_nc' - s_n s_n'

(Louis, 1982). The likelihood is maximised directly by Newton's method, and not by the EM algorithm.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from demand.errors import IdentificationError
from demand.estimation.independent import solve_pooled
from demand.estimation.log_probability import LogTerms
from demand.estimation.newton import Evaluation, Maximum, best_of
from demand.estimation.record import count_agreeing
from demand.estimation.sample import Sample, Solution
from demand.numerics import outer_sum, softmax, zero_or_dependent
from demand.specification.membership import Membership
from demand.specification.parameters import SegmentNames
from demand.specification.segmentation import MultiStart
from demand.specification.utilities import Utilities
from survey_data.arrays import Bools, Floats, Ints
from survey_data.errors import listing

# An ordinary variance is about ten squared parameter scales over the sample's size. One of this many is drifting.
_DRIFTING_VARIANCE = 1e8


def mixture_derivatives(posterior: Floats, gradients: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The derivatives of a mixture over segments, or over draws.

    Args:
        posterior: The h: segments by people.
        gradients: The g: parameters by segments by people.
        weights: Each person's weight.

    Returns:
        The scores, parameters by people; and the weighted sum of the posterior covariances of g, which is the part of
        the Hessian that comes from not knowing a person's segment.
    """
    scores = np.einsum("kcp,cp->kp", gradients, posterior)
    flattened = gradients.reshape(len(gradients), posterior.size)
    return scores, outer_sum(flattened, (posterior * weights).ravel()) - outer_sum(scores, weights)


def summed_by_person(terms: LogTerms, starts: Ints, person: Ints) -> LogTerms:
    """The terms of whole runs of choices. The last axis holds situations, and each person's begin at `starts`."""
    logs = np.add.reduceat(terms.logs, starts, axis=-1)
    scores = np.add.reduceat(terms.scores, starts, axis=-1)
    return LogTerms(logs, scores, lambda weights: terms.hessian(weights[..., person]))


def choices_by_segment(sample: Sample, membership: Membership) -> list[tuple[Utilities, Ints]]:
    """For each segment, the utilities of what it considers, and the choices that it is taken to have made."""
    utilities = sample.utilities
    chosen = sample.choices.chosen
    captive = sample.model.mixture.segmentation.captive_alternatives()
    result = []
    for label in membership.labels:
        if label not in captive:
            result.append((utilities, chosen))
            continue
        # Whoever declined the alternative is ruled out of the segment. Taking them to have chosen it keeps their
        # terms finite.
        alternative = list(sample.model.alternatives).index(captive[label])
        as_captives = np.where(utilities.available[alternative], alternative, chosen)
        result.append((utilities.captive_to(alternative), as_captives))
    return result


class SegmentRuns(Protocol):
    """The log probability of each person's run of choices, were they in each segment."""

    varying: Sequence[str]  # one segment's parameters, by which the terms are differentiated

    def __call__(self, values: Mapping[str, float]) -> Iterator[tuple[slice, list[LogTerms]]]:
        """For each batch of the panel's people: which they are, and each segment's terms."""


class _RunsAtKnownTastes:
    """`SegmentRuns` where all of a segment's members have the same tastes."""

    def __init__(self, sample: Sample, membership: Membership) -> None:
        self._panel = sample.panel
        self._segments = names_by_segment(sample, membership)
        self.varying: Sequence[str] = sample.varying(sample.space, self._segments)
        order = self._panel.order
        choices = choices_by_segment(sample, membership)
        distinct = {
            utilities: sample.log_probability(utilities.take(order), chosen[order], self.varying)
            for utilities, chosen in dict(choices).items()
        }
        self._log_probabilities = [distinct[utilities] for utilities, _ in choices]

    def __call__(self, values: Mapping[str, float]) -> Iterator[tuple[slice, list[LogTerms]]]:
        runs = []
        for log_probability, names in zip(self._log_probabilities, self._segments, strict=True):
            terms = log_probability(names.values_of(self.varying, values))
            runs.append(summed_by_person(terms, self._panel.starts, self._panel.person))
        yield slice(None), runs


def names_by_segment(sample: Sample, membership: Membership) -> list[SegmentNames]:
    """The names of each segment's parameters. A captive segment has those that all share."""
    return [sample.model.segment_names.get(label, SegmentNames()) for label in membership.labels]


class MembershipData(NamedTuple):
    """What a sample says of who may be in which segment. People are in the order of the sample's panel.

    Attributes:
        design: The traits z: the membership model's terms by people.
        possible: Segments by people: whether the person's choices allow the segment.
    """

    design: Floats
    possible: Bools

    @classmethod
    def read(cls, sample: Sample, membership: Membership) -> "MembershipData":
        """Raises `InputError` if a trait varies within a person, or not between people."""
        panel = sample.panel
        by_situation = membership.design(sample.situations)
        for trait, row in zip(membership.traits.values(), by_situation[1:], strict=True):
            panel.check_constant(row, trait.role, sample.situations)
        design = panel.first_by_person(by_situation)
        if unidentified := zero_or_dependent(design @ design.T):
            raise IdentificationError(
                f"The membership terms {listing(membership.terms[index] for index in unidentified)} do not vary, or "
                "are collinear, among the respondents. Remove a trait."
            )
        possible = sample.model.mixture.segmentation.possible_segments(
            panel,
            sample.choices.chosen[panel.order],
            sample.utilities.available[:, panel.order],
            list(sample.model.alternatives),
        )
        return cls(design, possible)


class FiniteMixtureLikelihood:
    """The log-likelihood, with people as its independent units. By default, a segment's members are all alike."""

    def __init__(self, sample: Sample, membership: Membership, runs: SegmentRuns | None = None) -> None:
        self._space = sample.space
        self._panel = sample.panel
        self.membership = membership
        self.data = MembershipData.read(sample, membership)
        self.segments = names_by_segment(sample, membership)
        self._runs = runs or _RunsAtKnownTastes(sample, membership)

    def __call__(self, point: Floats, weights: Floats) -> Evaluation:
        weights = self._panel.first_by_person(weights)
        values = self._space.values(point)
        log_prior = self.membership.log_shares(values, self.data.design)
        logs = np.empty(len(weights))
        scores = np.empty((len(point), len(weights)))
        hessian = np.zeros((len(point), len(point)))
        for people, runs in self._runs(values):
            logs[people], posterior = softmax(self._log_joint(log_prior, people, runs))
            prior = np.exp(log_prior[:, people])
            scores[:, people], batch_hessian = self._derivatives(people, runs, prior, posterior, weights[people])
            hessian += batch_hessian
        return Evaluation(float(logs @ weights), scores @ weights, hessian, lambda: scores * weights)

    def _derivatives(
        self, people: slice, runs: list[LogTerms], prior: Floats, posterior: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Some people's scores, and their part of the Hessian."""
        size = len(self._space.free)
        gradients = np.zeros((size + 1, *posterior.shape))  # the spare entry takes those of fixed parameters
        hessian = np.zeros((size + 1, size + 1))
        for index, (terms, names) in enumerate(zip(runs, self.segments, strict=True)):
            positions = self._space.positions([names[name] for name in self._runs.varying])
            gradients[positions, index] = terms.scores
            hessian[np.ix_(positions, positions)] += terms.hessian(weights * posterior[index])

        # The gradient of log pi_c by the coefficients of segment d is (1 if c is d, else 0, less pi_d) times z.
        positions = self._space.positions(self.membership.parameters)
        residuals = np.eye(len(prior))[:-1, :, None] - prior[:-1, None]  # d by c by people
        prior_gradients = (residuals[:, None] * self.data.design[:, None, people]).reshape(len(positions), *prior.shape)
        gradients[positions] = prior_gradients
        flattened = prior_gradients.reshape(len(positions), -1)
        hessian[np.ix_(positions, positions)] -= outer_sum(flattened, (prior * weights).ravel())

        scores, between_segments = mixture_derivatives(posterior, gradients[:size], weights)
        return scores, hessian[:size, :size] + between_segments

    def posterior(self, values: Mapping[str, float]) -> Floats:
        """The h: segments by people."""
        log_prior = self.membership.log_shares(values, self.data.design)
        _, posterior = softmax(np.hstack([self._log_joint(log_prior, *batch) for batch in self._runs(values)]))
        return posterior

    def sorted_by_size(self, values: Mapping[str, float], weights: Floats) -> dict[str, float]:
        """The values of the same model, with its segments renumbered from the largest."""
        prior = np.exp(self.membership.log_shares(values, self.data.design))
        order = np.argsort(-np.average(prior, axis=1, weights=self._panel.first_by_person(weights)))
        result = dict(values)
        for names, source in zip(self.segments, order, strict=True):
            result |= {name: values[self.segments[source][base]] for base, name in names.separate.items()}
        coefficients = self.membership.coefficients(values)[order]
        relative_to_last = coefficients[:-1] - coefficients[-1]
        return result | dict(zip(self.membership.parameters, relative_to_last.ravel(), strict=True))

    def _log_joint(self, log_prior: Floats, people: slice, runs: list[LogTerms]) -> Floats:
        """The l: segments by these people."""
        log_joint = log_prior[:, people] + np.array([terms.logs for terms in runs])
        return np.where(self.data.possible[:, people], log_joint, -np.inf)


def solve_finite_mixture(sample: Sample, membership: Membership) -> Solution:
    """The fit, starting from the pooled estimates."""
    segmentation = sample.model.mixture.segmentation
    segmentation.check_survey(sample.situations)
    pooled = solve_pooled(sample)
    likelihood = FiniteMixtureLikelihood(sample, membership)
    if segmentation.multi_start:
        scales = pooled.parameter_scales(sample.choices.weights.sum())
        starts = scattered_starts(sample, likelihood, pooled.values, scales, segmentation.multi_start)
        solution = best_solution(sample, likelihood, maximise_from_each(sample, likelihood, starts))
    else:
        start = sample.space.start(pooled.values | segmentation.membership_start(likelihood.data.possible))
        solution = Solution(sample.space, likelihood, sample.maximise(likelihood, sample.space, start))
    return replace(solution, pooled=pooled, variance_limits=segment_variance_limits(sample, membership, pooled))


def scattered_starts(
    sample: Sample,
    likelihood: FiniteMixtureLikelihood,
    centre: Mapping[str, float],
    scales: Mapping[str, float],
    search: MultiStart,
) -> list[Floats]:
    """Points at which the segments' values are scattered about the `centre`, by about their `scales`."""
    model = sample.model
    space = sample.space
    random = np.random.default_rng(search.seed)
    scales = {**scales, **dict.fromkeys(model.kernel.lambdas, 0.0)}

    def random_start() -> Floats:
        defaults = {}
        for names in likelihood.segments:
            for name, value in centre.items():
                deviation = scales.get(name, 0.0) * random.normal()
                defaults[names[name]] = value + deviation if name in names.separate else value
        # A start given for a base parameter has served the pooled fit; here it would make all segments alike.
        return space.without_starts(keep=model.parameters).start(defaults)

    return [random_start() for _ in range(search.starts)]


def maximise_from_each(sample: Sample, likelihood: FiniteMixtureLikelihood, starts: Sequence[Floats]) -> list[Maximum]:
    """The maximum that each start leads to."""
    from joblib import Parallel, delayed

    return Parallel()(delayed(sample.maximise)(likelihood, sample.space, start) for start in starts)


def best_solution(sample: Sample, likelihood: FiniteMixtureLikelihood, maxima: Sequence[Maximum]) -> Solution:
    """The best of the maxima from many starts, with its segments numbered from the largest."""
    model = sample.model
    space = sample.space
    weights = sample.choices.weights
    best = best_of(maxima)
    of_any_segment = model.mixture.segment_parameters(model.base_parameters)
    user_tells_segments_apart = any(name in model.parameters for name in space.parameters if name not in of_any_segment)
    if not user_tells_segments_apart:
        renumbered = space.vector(likelihood.sorted_by_size(space.values(best.point), weights))
        best = replace(sample.maximise(likelihood, space, renumbered), iterations=best.iterations)

    optima = tuple(sorted((maximum.loglike for maximum in maxima if maximum.evaluation.finite), reverse=True))
    warnings = []
    if count_agreeing(optima, best.loglike) < 2:
        warnings.append(
            f"Only one of {len(maxima)} starts reached the best likelihood, so a better one may exist. Raise `starts`."
        )
    return Solution(space, likelihood, best, optima=optima, warnings=tuple(warnings))


def segment_variance_limits(sample: Sample, membership: Membership, pooled: Solution) -> dict[str, float]:
    """The variances that show an estimate to be drifting, as when a segment is empty or never picks an alternative."""
    total_weight = sample.choices.weights.sum()
    scales = {
        names[name]: scale
        for names in sample.model.segment_names.values()
        for name, scale in pooled.parameter_scales(total_weight).items()
    }
    scales |= dict.fromkeys(membership.constants, 1.0)
    return {name: _DRIFTING_VARIANCE * scale * scale / total_weight for name, scale in scales.items()}
