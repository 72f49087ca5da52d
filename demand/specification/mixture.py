"""The mixture of a choice model: how tastes differ between people.

Any quantity f of the kernel, such as a probability or a logsum, is averaged over segments c and draws z:

    E[f] = sum_c pi_c  E_z[ f(b_c(z)) ].

So a mixture has a discrete half (`segmentation`) and a continuous half (`random_coefficients`). Either may be trivial:
one segment, or no random coefficient. With both trivial, it is the plain logit.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from demand.errors import ModelError
from demand.specification.parameters import Parameter, ParameterValues, SegmentNames
from demand.specification.probabilities import Probabilities
from demand.specification.random_coefficients import DrawBatch, Mixing
from demand.specification.segmentation import Segmentation
from demand.specification.utilities import Utilities
from survey_data.arrays import Floats
from survey_data.expressions import Expression
from survey_data.situations import Situations

MEDIAN = "median"  # the label of a result that is taken at the median of the random coefficients


@dataclass(frozen=True, eq=False)
class Component:
    """A part of the population that follows the kernel with known values: one segment, at one batch of draws.

    Attributes:
        label: The segment's name.
        weight: For each situation, the probability of this part.
        values: The base parameters' values. One that varies by draw has a row for each draw.
        captive_to: The alternative that this part takes whenever it is available, if there is one.
    """

    label: str
    weight: Floats
    values: ParameterValues
    captive_to: int | None = None

    @property
    def has_draws(self) -> bool:
        """Whether its results have an axis of draws, just before that of the situations."""
        return any(np.ndim(value) == 2 for value in self.values.values())

    def probabilities(self, utilities: Utilities, shift: Floats | None = None) -> Probabilities:
        """How this part chooses. `shift`, alternatives by situations, is added to the utilities."""
        if self.captive_to is not None:
            utilities = utilities.captive_to(self.captive_to)
        leaf_values = utilities.at(self.values)
        if shift is not None:
            leaf_shift = shift[utilities.kernel.leaf_alternatives]
            leaf_values += leaf_shift[:, None] if self.has_draws else leaf_shift
        with np.errstate(invalid="ignore"):  # callers check the result
            return Probabilities.of(utilities.kernel, leaf_values, self.values)

    def contribution(self, quantity: Floats) -> Floats:
        """This part's term in the mean of a quantity, whose last axes are any draws and the situations."""
        mean = quantity.mean(axis=-2) if self.has_draws else quantity
        return np.where(self.weight > 0, mean, 0.0) * self.weight


@dataclass(frozen=True)
class Mixture:
    """How tastes differ between people. `base` is always the parameters of one person's logit.

    `declared` is what the user wrote of any parameter. What it says of a spread applies to every segment's copy.
    """

    segmentation: Segmentation
    random: Mixing
    declared: Mapping[str, Parameter] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        if self.segmentation.is_stated and not self.has_unobserved_segments and self.random.distributions:
            raise ModelError(
                "A model has observed `segments` or `random` coefficients, not both. Write the segments as "
                "interactions in the utilities, or as the `traits` of latent classes."
            )

    def title(self, kernel_title: str) -> str:
        """The name of the model, given that of its kernel."""
        return self.random.title(self.segmentation.title(kernel_title))

    def check(self, alternatives: Collection[str], taste_names: Collection[str], base: Mapping[str, Parameter]) -> None:
        """Raise `ModelError` if the settings do not suit the model."""
        self.random.check(taste_names)
        self.segmentation.check(alternatives, self.segment_parameters(base))

    @property
    def is_homogeneous(self) -> bool:
        """Whether everyone has the same tastes."""
        return not self.segmentation.is_stated and not self.random.distributions

    @property
    def has_unobserved_tastes(self) -> bool:
        """Whether a person's tastes are unknown. Their choices are then not independent of one another."""
        return self.has_unobserved_segments or bool(self.random.distributions)

    @property
    def has_indicators(self) -> bool:
        """Whether answers other than choices measure a person's tastes, and so enter the likelihood."""
        return False

    @property
    def has_unobserved_segments(self) -> bool:
        """Whether a person's segment is unknown, so that their choices give it a posterior probability."""
        return self.segmentation.membership is not None

    @property
    def can_test_pooling(self) -> bool:
        """Whether "all segments are alike" is an ordinary restriction, to which chi-squared tests apply."""
        return self.segmentation.is_stated and not self.has_unobserved_tastes

    def implied_parameters(self) -> dict[str, Parameter]:
        """Those that utilities may use without declaring them. It is asked before `check`."""
        return self.random.implied_parameters()

    def columns(self) -> list[str]:
        """The columns on which tastes depend."""
        return list(self.segmentation.columns())

    def trait_expressions(self) -> list[Expression]:
        """The traits that have coefficients of their own."""
        membership = self.segmentation.membership
        return [] if membership is None else list(membership.traits.values())

    def segment_parameters(self, base: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """The parameters of one segment: the base ones, and the spreads of any that are random."""
        parameters = self.random.expand(base)
        for name in self.random.spread_names:
            parameters[name] = self.declared.get(name, parameters[name]).within(parameters[name])
        return parameters

    def segment_names(self, base: Mapping[str, Parameter]) -> dict[str, SegmentNames]:
        """For each segment that weighs the alternatives, the reported names of its `segment_parameters`."""
        return self.segmentation.segment_names(self.segment_parameters(base))

    def expand(self, base: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """Every parameter of the model, by the name under which it is reported."""
        return self.segmentation.expand(self.segment_parameters(base))

    def components(
        self,
        base: Mapping[str, Parameter],
        values: Mapping[str, float],
        situations: Situations,
    ) -> Iterator[Component]:
        """The parts of the population, whose weights add up to 1 in each situation."""
        shares = self.segmentation.shares(values, situations)
        batches = list(self.random.prediction_batches(len(situations)))
        return self._components(base, values, list(situations.codes), shares, batches)

    def components_by_respondent(
        self, base: Mapping[str, Parameter], values: Mapping[str, float], situations: Situations
    ) -> Iterator[list[Component]]:
        """Like `components`, for averaging over whole runs of choices.

        Each list is one segment at one batch of respondents' draws. Its equally likely members are the tastes that such
        a respondent may have in any one choice. There is just one, unless tastes vary within a respondent.
        """
        shares = self.segmentation.shares(values, situations)
        for batch in self.random.prediction_batches(len(situations)):
            batches = self.random.at_each_within_draw(batch)
            components = self._components(base, values, list(situations.codes), shares, batches)
            yield from (list(of_segment) for _, of_segment in groupby(components, key=lambda each: each.label))

    def simulated_components(
        self,
        base: Mapping[str, Parameter],
        values: Mapping[str, float],
        situations: Situations,
        random: np.random.Generator,
    ) -> Iterator[Component]:
        """Like `components`, once each person has been given one segment and one draw at random."""
        shares = self.segmentation.simulated_shares(values, situations, random)
        batch = DrawBatch(1.0, self.random.simulated_draws(situations, random))
        return self._components(base, values, list(situations.codes), shares, [batch])

    def _components(
        self,
        base: Mapping[str, Parameter],
        values: Mapping[str, float],
        alternatives: list[str],
        shares: Floats,
        batches: Sequence[DrawBatch],
    ) -> Iterator[Component]:
        segment_names = self.segment_names(base)
        captive = self.segmentation.captive_alternatives()
        for label, share in zip(self.segmentation.labels(), shares, strict=True):
            names = segment_names.get(label, SegmentNames())
            segment_values = names.values_of([*base, *self.random.spread_names], values)
            captive_to = alternatives.index(captive[label]) if label in captive else None
            for batch in batches:
                drawn_values = self.random.values_at(segment_values, batch.draws)
                yield Component(label, share * batch.share, drawn_values, captive_to)
