"""Rankings and best-worst answers as runs of single choices: the exploded logit (Beggs, Cardell and Hausman, 1981).

With independent extreme-value errors, the probability of ranking a first, b second and c third among the set A is

    P(a | A)  P(b | A without a)  P(c | A without a and b).

A pick of the worst is a logit in minus the utilities of those left: the sequential best-worst model. The product holds
for known tastes, so a mixture averages over the whole of it. It does not hold within nests.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from demand.errors import ModelError
from demand.specification.model import Specification
from demand.specification.utilities import Utilities
from survey_data.arrays import Bools, Floats
from survey_data.expressions.calculus import times
from survey_data.expressions.tree import Values
from survey_data.rankings import NO_PICK, Picks
from survey_data.survey import Choices


@dataclass(frozen=True, eq=False)
class Stages(Choices):
    """The picks of ranked answers, as single choices. Each `source` is one observation.

    Attributes:
        signs: For each pick, 1 if it is of the best and -1 if of the worst.
    """

    signs: Floats = field(kw_only=True)

    @property
    def observations(self) -> int:
        return len(np.unique(self.source))

    def oriented(self, utilities: Utilities) -> Utilities:
        """Utilities on these picks, turned round where the worst is picked."""
        if (self.signs > 0).all():
            return utilities
        return replace(utilities, expressions=tuple(times(Values(self.signs), node) for node in utilities.expressions))


def explode(model: Specification, first: Choices, picks: Picks, utilities: Utilities) -> tuple[Stages, Utilities]:
    """A choice for each pick, among the alternatives that were left. `first` has each answer's best alternative."""
    _check_model(model)
    left = _alternatives_left(first, picks, utilities.available)
    # The last alternative left is no choice. A first pick always stays, so that no answer goes uncounted.
    is_choice = (picks.alternatives != NO_PICK) & (left.sum(axis=1) > 1)
    is_choice[0] = True
    source, stage = np.nonzero(is_choice.T)

    situations = first.situations
    if situations.respondent is None:  # one answer's picks share their tastes, and are one cluster
        ids = np.array([str(label) for label in situations.index], dtype=object)
        situations = replace(situations, respondent=np.arange(len(situations)), respondent_ids=ids)
    stages = Stages(
        situations.take(source),
        picks.alternatives[stage, source],
        first.sampling_weights[source],
        first.counts[source],
        source,
        signs=np.where(picks.is_worst[stage], -1.0, 1.0),
    )
    return stages, stages.oriented(utilities.take(source).limited_to(left[stage, :, source].T))


def _alternatives_left(first: Choices, picks: Picks, available: Bools) -> Bools:
    """Stages by alternatives by situations. Raises `DataError` for a pick that was not on offer."""
    is_picked = picks.alternatives[:, None] == np.arange(len(available))[:, None]
    if (impossible := is_picked.any(axis=0) & ~available).any():
        situations = impossible.any(axis=0)
        name = list(first.situations.codes)[impossible[:, situations.argmax()].argmax()]
        cause = f"{name!r} is given a place but is not available. Correct its `available`, or leave its place blank"
        raise first.situations.error(situations, cause)
    was_picked = np.logical_or.accumulate(is_picked, axis=0) & ~is_picked
    return available & ~was_picked


def _check_model(model: Specification) -> None:
    if not model.kernel.has_iia:
        raise ModelError(
            "Ranked and best-worst answers cannot be fitted with nests, in which a ranking is not a product of "
            "choices. Use an error component in place of each nest, or fit the first choices alone."
        )
    if model.mixture.random.within:
        raise ModelError(
            "Ranked and best-worst answers cannot be fitted with `within`, as the picks of one answer would not share "
            "their tastes. Remove it, or fit the first choices alone."
        )
    if model.mixture.segmentation.captive_alternatives():
        raise ModelError(
            "Ranked and best-worst answers cannot be fitted with captive segments, as captives do not rank the other "
            "alternatives. Use latent classes, or fit the first choices alone."
        )
