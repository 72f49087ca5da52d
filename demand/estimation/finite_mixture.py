"""Maximum likelihood for a finite mixture: each person is in one of a few segments, which are not observed.

    L = sum_n w_n log sum_c exp(l_nc),        l_nc = log pi_nc + sum_t log P(choice_nt | b_c)

With the posterior h_nc = exp(l_nc) / sum_d exp(l_nd), and g_nc the gradient of l_nc, person n has

    score  s_n = sum_c h_nc g_nc,        Hessian  sum_c h_nc (Hessian of l_nc) + sum_c h_nc g_nc g_nc' - s_n s_n'

(Louis, 1982). The likelihood is maximised directly by Newton's method, and not by the EM algorithm.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from demand.errors import IdentificationError
from demand.estimation.independent import solve_pooled
from demand.estimation.log_probability import LogProbability, LogTerms
from demand.estimation.newton import Evaluation, best_of
from demand.estimation.record import count_agreeing
from demand.estimation.sample import Sample, Solution
from demand.numerics import outer_sum, softmax, zero_or_dependent
from demand.specification.membership import Membership
from demand.specification.parameters import SegmentNames
from demand.specification.segmentation import MultiStart
from survey_data.arrays import Bools, Floats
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
    """The log-likelihood, with people as its independent units."""

    def __init__(self, sample: Sample, membership: Membership) -> None:
        model = sample.model
        self._space = sample.space
        self._panel = sample.panel
        self.membership = membership
        self.data = MembershipData.read(sample, membership)
        self.segments = [model.segment_names.get(label, SegmentNames()) for label in membership.labels]
        self._varying = sample.varying(self._space, self.segments)

        utilities = sample.utilities.take(self._panel.order)
        chosen = sample.choices.chosen[self._panel.order]
        unrestricted = sample.log_probability(utilities, chosen, self._varying)
        captive = model.mixture.segmentation.captive_alternatives()
        self._log_probabilities: list[LogProbability] = []
        for label in membership.labels:
            if label not in captive:
                self._log_probabilities.append(unrestricted)
                continue
            # Whoever declined the alternative is ruled out of the segment. Taking them to have chosen it keeps their
            # terms finite.
            alternative = list(model.alternatives).index(captive[label])
            as_captives = np.where(utilities.available[alternative], alternative, chosen)
            restricted = sample.log_probability(utilities.captive_to(alternative), as_captives, self._varying)
            self._log_probabilities.append(restricted)

    def __call__(self, point: Floats, weights: Floats) -> Evaluation:
        size = len(point)
        weights = self._panel.first_by_person(weights)
        values = self._space.values(point)
        choice_terms = self._choice_terms(values)
        log_prior = self.membership.log_shares(values, self.data.design)
        logs, posterior = softmax(self._log_joint(log_prior, choice_terms))

        gradients = np.zeros((size + 1, *posterior.shape))  # the spare entry takes those of fixed parameters
        hessian = np.zeros((size + 1, size + 1))
        for index, (terms, names) in enumerate(zip(choice_terms, self.segments, strict=True)):
            positions = self._space.positions([names[name] for name in self._varying])
            gradients[positions, index] = self._panel.sum_by_person(terms.scores)
            hessian[np.ix_(positions, positions)] += terms.hessian((weights * posterior[index])[self._panel.person])

        # The gradient of log pi_c by the coefficients of segment d is (1 if c is d, else 0, less pi_d) times z.
        prior = np.exp(log_prior)
        positions = self._space.positions(self.membership.parameters)
        residuals = np.eye(len(prior))[:-1, :, None] - prior[:-1, None]  # d by c by people
        prior_gradients = (residuals[:, None] * self.data.design[:, None]).reshape(len(positions), *prior.shape)
        gradients[positions] = prior_gradients
        flattened = prior_gradients.reshape(len(positions), -1)
        hessian[np.ix_(positions, positions)] -= outer_sum(flattened, (prior * weights).ravel())

        scores, between_segments = mixture_derivatives(posterior, gradients[:size], weights)
        hessian = hessian[:size, :size] + between_segments
        return Evaluation(float(logs @ weights), scores @ weights, hessian, lambda: scores * weights)

    def posterior(self, values: Mapping[str, float]) -> Floats:
        """The h: segments by people."""
        log_prior = self.membership.log_shares(values, self.data.design)
        _, posterior = softmax(self._log_joint(log_prior, self._choice_terms(values)))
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

    def _choice_terms(self, values: Mapping[str, float]) -> list[LogTerms]:
        """For each segment, the log probability of every choice."""
        return [
            log_probability(names.values_of(self._varying, values))
            for log_probability, names in zip(self._log_probabilities, self.segments, strict=True)
        ]

    def _log_joint(self, log_prior: Floats, choice_terms: list[LogTerms]) -> Floats:
        """The l: segments by people."""
        log_joint = log_prior + self._panel.sum_by_person(np.array([terms.logs for terms in choice_terms]))
        return np.where(self.data.possible, log_joint, -np.inf)


def solve_finite_mixture(sample: Sample, membership: Membership) -> Solution:
    """The fit, starting from the pooled estimates."""
    segmentation = sample.model.mixture.segmentation
    segmentation.check_survey(sample.situations)
    pooled = solve_pooled(sample)
    likelihood = FiniteMixtureLikelihood(sample, membership)
    if segmentation.multi_start:
        solution = _solve_from_many_starts(sample, likelihood, pooled, segmentation.multi_start)
    else:
        start = sample.space.start(pooled.values | segmentation.membership_start(likelihood.data.possible))
        solution = Solution(sample.space, likelihood, sample.maximise(likelihood, sample.space, start))
    return replace(solution, pooled=pooled, variance_limits=_variance_limits(sample, membership, pooled))


def _solve_from_many_starts(
    sample: Sample, likelihood: FiniteMixtureLikelihood, pooled: Solution, search: MultiStart
) -> Solution:
    """Scatter the segments' values about the pooled ones, many times over, and keep the best maximum."""
    from joblib import Parallel, delayed

    model = sample.model
    space = sample.space
    weights = sample.choices.weights
    random = np.random.default_rng(search.seed)
    scales = pooled.parameter_scales(weights.sum()) | dict.fromkeys(model.kernel.lambdas, 0.0)

    def random_start() -> Floats:
        defaults = {}
        for names in likelihood.segments:
            for name, value in pooled.values.items():
                deviation = scales.get(name, 0.0) * random.normal()
                defaults[names[name]] = value + deviation if name in names.separate else value
        # A start given for a base parameter has served the pooled fit; here it would make all segments alike.
        return space.without_starts(keep=model.parameters).start(defaults)

    maxima = Parallel()(delayed(sample.maximise)(likelihood, space, random_start()) for _ in range(search.starts))
    best = best_of(maxima)
    user_tells_segments_apart = any(
        name in model.parameters for name in space.parameters if name not in model.base_parameters
    )
    if not user_tells_segments_apart:
        renumbered = space.vector(likelihood.sorted_by_size(space.values(best.point), weights))
        best = replace(sample.maximise(likelihood, space, renumbered), iterations=best.iterations)

    optima = tuple(sorted((maximum.loglike for maximum in maxima if maximum.evaluation.finite), reverse=True))
    warnings = []
    if count_agreeing(optima, best.loglike) < 2:
        warnings.append(
            f"Only one of {search.starts} starts reached the best likelihood, so a better one may exist. "
            "Raise `starts`."
        )
    return Solution(space, likelihood, best, optima=optima, warnings=tuple(warnings))


def _variance_limits(sample: Sample, membership: Membership, pooled: Solution) -> dict[str, float]:
    """The variances that show an estimate to be drifting, as when a segment is empty or never picks an alternative."""
    total_weight = sample.choices.weights.sum()
    scales = {
        names[name]: scale
        for names in sample.model.segment_names.values()
        for name, scale in pooled.parameter_scales(total_weight).items()
    }
    scales |= dict.fromkeys(membership.constants, 1.0)
    return {name: _DRIFTING_VARIANCE * scale * scale / total_weight for name, scale in scales.items()}
