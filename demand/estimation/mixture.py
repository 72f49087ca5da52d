"""Likelihoods in which each person belongs to one of a few segments that are not observed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from demand.choice.probabilities import softmax
from demand.errors import IdentificationError, ModelError
from demand.estimation.identification import first_dependence
from demand.estimation.independent import solve_pooled
from demand.estimation.kernels import Terms, outer_sum
from demand.estimation.newton import Evaluation, best_of
from demand.estimation.sample import Sample, Solution
from demand.families.base import Variant
from demand.families.segments import CaptiveSegments, LatentClasses
from survey_data.arrays import Bools, Floats
from survey_data.errors import listing

SAME_OPTIMUM = 0.01  # log-likelihoods this close count as one


def mix(posterior: Floats, gradients: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each person's score, and the part of the Hessian that comes from not knowing their segment or draw.

    `posterior` is segments by people; `gradients` has parameters before those.
    """
    scores = np.einsum("kcp,cp->kp", gradients, posterior)
    flat = gradients.reshape(len(gradients), posterior.size)
    return scores, outer_sum(flat, (posterior * weights).ravel()) - outer_sum(scores, weights)


class Mixture:
    """The likelihood. `possible`, segments by people, can rule some memberships out."""

    def __init__(self, family: LatentClasses | CaptiveSegments, sample: Sample) -> None:
        self.space, self.membership, self.people = sample.space, family.membership, sample.people()
        design = self.membership.design(sample.choices.situations)
        for trait, row in zip(self.membership.traits.values(), design[1:], strict=True):
            sample.check_same_within(self.people, row, trait.role)
        self.design = self.people.pick(design)
        self.possible: Bools = np.ones((len(self.membership.labels), len(self.people)), dtype=bool)

        named = family.variants(sample.model.base_parameters)
        self.variants = [named.get(label, Variant()) for label in family.labels()]
        self.varying = sample.varying(self.space, self.variants)
        utilities, chosen = sample.utilities.take(self.people.order), sample.choices.chosen[self.people.order]
        self.kernels = [sample.kernel_for(utilities, chosen, self.varying)] * len(self.variants)
        for label, mode in family.captivity(sample.model).items():
            index, offered = family.labels().index(label), utilities.available[mode]
            self.possible[index] = self.people.total((offered & (chosen != mode)).astype(float)) == 0
            self.kernels[index] = sample.kernel_for(
                utilities.captive_to(mode), np.where(offered, mode, chosen), self.varying
            )

    def check_traits(self) -> None:
        gram = self.design @ self.design.T
        used = np.diag(gram) > 0
        if tied := np.flatnonzero(~used).tolist() or first_dependence(gram, used):
            raise IdentificationError(
                f"The membership terms {listing(self.membership.terms[index] for index in tied)} do not vary, or are "
                "collinear, among the respondents. Remove a trait."
            )

    def _parts(self, values: Mapping[str, float]) -> tuple[list[Terms], Floats, Floats]:
        terms = [
            kernel({name: values[variant[name]] for name in self.varying})
            for kernel, variant in zip(self.kernels, self.variants, strict=True)
        ]
        prior = self.membership.log_shares(values, self.design)
        joint = prior + self.people.total(np.array([part.logs for part in terms]))
        return terms, prior, np.where(self.possible, joint, -np.inf)

    def posterior(self, values: Mapping[str, float]) -> Floats:
        return softmax(self._parts(values)[2])[1]

    def shares(self, values: Mapping[str, float], weights: Floats) -> Floats:
        prior = np.exp(self.membership.log_shares(values, self.design))
        return np.average(prior, axis=1, weights=self.people.pick(weights))

    def __call__(self, point: Floats, weights: Floats) -> Evaluation:
        size, weights = len(point), self.people.pick(weights)
        terms, prior, joint = self._parts(self.space.values(point))
        logs, posterior = softmax(joint)
        gradients, hessian = np.zeros((size + 1, *joint.shape)), np.zeros((size + 1, size + 1))
        for index, (part, variant) in enumerate(zip(terms, self.variants, strict=True)):
            slots = self.space.slots([variant[name] for name in self.varying])
            gradients[slots, index] = self.people.total(part.scores)
            hessian[np.ix_(slots, slots)] += part.hessian((weights * posterior[index])[self.people.person])

        shares, slots = np.exp(prior), self.space.slots(self.membership.names)
        surprise = np.eye(len(shares))[:-1, :, None] - shares[:-1, None]
        own = (surprise[:, None] * self.design[:, None]).reshape(len(slots), *joint.shape)
        gradients[slots] = own
        hessian[np.ix_(slots, slots)] -= outer_sum(own.reshape(len(slots), -1), (shares * weights).ravel())

        scores, spread = mix(posterior, gradients[:size], weights)
        return Evaluation(
            float(logs @ weights), scores @ weights, hessian[:size, :size] + spread, lambda: scores * weights
        )


def solve_latent(family: LatentClasses, sample: Sample) -> Solution:
    pooled, space, weights = solve_pooled(sample), sample.space, sample.choices.weights
    mixture = mixture_for(family, sample)
    random = np.random.default_rng(family.seed)
    reach = pooled.reach(weights) | dict.fromkeys(sample.model.tree.lambdas, 0.0)

    def scattered() -> Floats:
        defaults = {
            variant[name]: value + (variant[name] != name) * reach.get(name, 0.0) * random.normal()
            for variant in mixture.variants
            for name, value in pooled.values.items()
        }
        # A start given for a base parameter has served the pooled fit; here it would make all classes alike.
        return space.without_starts(keep=sample.model.parameters).start(defaults)

    from joblib import Parallel, delayed

    summits = Parallel()(delayed(sample.climb)(mixture, space, scattered()) for _ in range(family.starts))
    summit = best_of(summits)
    if not any(name in sample.model.parameters for name in space.parameters if name not in sample.everyone):
        values = space.values(summit.point)
        largest_first = _reordered(mixture, values, np.argsort(-mixture.shares(values, weights)).tolist())
        summit = replace(sample.climb(mixture, space, space.vector(largest_first)), iterations=summit.iterations)
    optima = tuple(sorted((s.loglike for s in summits if s.evaluation.finite), reverse=True))
    lonely = sum(optimum > summit.loglike - SAME_OPTIMUM for optimum in optima) < 2
    doubt = (
        f"Only one of {family.starts} starts reached the best likelihood, so a better one may exist. Raise `starts`."
    )
    return Solution(space, mixture, summit, True, optima, pooled, (doubt,) * lonely)


def _reordered(mixture: Mixture, values: dict[str, float], order: list[int]) -> dict[str, float]:
    """The same model with its classes renumbered."""
    result = dict(values)
    for variant, source in zip(mixture.variants, order, strict=True):
        result |= {own: values[mixture.variants[source][base]] for base, own in variant.names.items()}
    coefficients = mixture.membership.coefficients(values)[order]
    return result | dict(zip(mixture.membership.names, (coefficients[:-1] - coefficients[-1]).ravel(), strict=True))


def mixture_for(family: LatentClasses | CaptiveSegments, sample: Sample) -> Mixture:
    mixture = Mixture(family, sample)
    mixture.check_traits()
    if isinstance(family, CaptiveSegments):
        mode = family.captivity(sample.model)["captive"]
        took_it = mixture.people.total((sample.choices.chosen[mixture.people.order] == mode).astype(float)) > 0
        loyal = mixture.possible[0] & took_it
        if not loyal.any():
            raise IdentificationError(
                f"No respondent always chose {family.mode!r}, so nobody is captive to it. Name another `mode`, or "
                "remove the segments."
            )
        if family.method == "two-step":
            mixture.possible[1] = ~loyal
    return mixture


def solve_captive(family: CaptiveSegments, sample: Sample) -> Solution:
    if sample.choices.situations.respondent is None:
        raise ModelError("Non-traders are known by their repeated choices. Set the survey's `respondent`.")
    pooled, mixture = solve_pooled(sample), mixture_for(family, sample)
    start = sample.space.start({**pooled.values, "captive_constant": float(np.log(mixture.possible[0].mean()))})
    return Solution(sample.space, mixture, sample.climb(mixture, sample.space, start), by_person=True, pooled=pooled)
