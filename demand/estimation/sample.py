"""A survey made ready for one model, and what maximising its likelihood gives."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from demand.errors import ModelError
from demand.estimation.log_probability import LogProbability, log_probability
from demand.estimation.newton import Evaluation, Maximum, maximise
from demand.estimation.space import ParameterSpace
from demand.estimation.starts import read_for_fit
from demand.numerics import TINY
from demand.specification.binding import with_levels_from
from demand.specification.explosion import explode
from demand.specification.model import Specification
from demand.specification.panel import Panel
from demand.specification.parameters import SegmentNames
from demand.specification.utilities import Utilities
from survey_data import Survey
from survey_data.arrays import Floats, Ints
from survey_data.derivation import required_steps
from survey_data.situations import Situations
from survey_data.survey import Choices
from survey_data.table import Derivation

Likelihood = Callable[[Floats, Floats], Evaluation]  # of a point, and of a weight for each situation

_NOTICEABLE_ERRORS = 0.3  # a change in a parameter matters at this share of its standard error from one choice


@dataclass(frozen=True, eq=False)
class Sample:
    """A survey's choices, read and checked for one model.

    Attributes:
        model: The specification, with any segments that the survey decides listed.
        survey: As it was given.
        choices: The survey's answers, as the model's outcome reads them.
        utilities: The model's utilities on the situations of those choices.
        unexploded: If the choices are the picks of ranked answers, the sample of their first choices.
    """

    model: Specification
    survey: Survey
    choices: Choices
    utilities: Utilities
    unexploded: "Sample | None" = field(default=None, kw_only=True)

    @classmethod
    def read(cls, model: Specification, survey: Survey) -> "Sample":
        """Read and check everything that a fit needs."""
        if not isinstance(survey, Survey):
            raise ModelError("A model is fitted to a Survey. Wrap the table: Survey(table, choice='COLUMN').")
        model = model.sized_for(survey.table, survey.layout)
        choices = model.outcome.read(survey, model.codes)
        table = choices.situations.table
        model = with_levels_from(model.with_labels_from(table), choices.situations)
        model.check_traits()
        for name in model.taste_names:
            if name in table.columns:
                raise ModelError(f"{name!r} is both a parameter and a column of {table.source}. Rename it.")
        utilities = read_for_fit(model, choices.situations)
        model.check_all_used()
        model.outcome.check_possible(choices, utilities.available)
        if survey.is_grouped and (model.mixture.has_unobserved_tastes or survey.ranking):
            # Each person has draws of their own, and a repeated answer is a power within the mixture, not a weight.
            people = survey.expanded(model.codes, "A model with latent or captive segments or random coefficients")
            return replace(cls.read(model, people), survey=survey)
        sample = cls(model, survey, choices, utilities)
        if survey.ranking is None:
            return sample
        picks = survey.ranking.read(choices.situations)
        return cls(model, survey, *explode(model, choices, picks, utilities), unexploded=sample)

    @property
    def first_choices(self) -> "Sample":
        """The sample of what predictions are about: of ranked answers, the best alternative alone."""
        return self if self.unexploded is None else self.unexploded

    def __len__(self) -> int:
        return len(self.utilities)

    @property
    def situations(self) -> Situations:
        return self.choices.situations

    @property
    def derivation(self) -> Derivation:
        """The steps by which the survey's table came to have the columns that the model reads."""
        steps, _ = required_steps(self.survey.table.derivation, self.model.columns)
        return steps

    @cached_property
    def space(self) -> ParameterSpace:
        """That of all the model's parameters."""
        return ParameterSpace.of(self.model.all_parameters, self.model.lambda_orderings)

    @cached_property
    def pooled_space(self) -> ParameterSpace:
        """That of the model in which everyone has the same tastes."""
        return ParameterSpace.of(self.model.pooled_parameters, self.model.kernel.lambda_orderings)

    @cached_property
    def panel(self) -> Panel:
        """The situations by person, in the order in which people get their draws. Each person has one weight."""
        panel = Panel.of(self.model.mixture.random.draw_order(self.situations))
        panel.check_constant(self.choices.weights, "the weight", self.situations)
        return panel

    def varying(self, space: ParameterSpace, segments: Collection[SegmentNames]) -> list[str]:
        """The base parameters that are not one fixed number for everyone."""
        return [
            name
            for name in self.model.base_parameters
            if name not in space.fixed or any(name in names.separate for names in segments)
        ]

    def log_probability(self, utilities: Utilities, chosen: Ints, varying: Sequence[str]) -> LogProbability:
        """That of some choices, as a function of the `varying` base parameters. The others keep their fixed values."""
        parameters = self.model.pooled_parameters
        fixed = {name: parameter.initial_value() for name, parameter in parameters.items() if name not in varying}
        return log_probability(utilities, chosen, varying, fixed)

    def maximise(
        self, likelihood: Likelihood, space: ParameterSpace, start: Floats, held: Collection[str] = ()
    ) -> Maximum:
        """Maximise a likelihood under the survey's weights. The `held` parameters keep their start values."""
        weights = self.choices.weights
        return maximise(
            lambda point: likelihood(point, weights), start, space.constraints, weights.sum(), space.mask(held)
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """A likelihood and its maximum.

    Attributes:
        space: The parameters.
        likelihood: The function that was maximised, which the bootstrap reuses with other weights.
        maximum: The best point found.
        pooled: For a model in which tastes differ, the solution in which they do not.
        optima: If there were several starts, the log-likelihood reached from each, highest first.
        warnings: What the search found that the user should know.
        engine_notes: What another engine took from this package, and what it did alone.
        variance_limits: For some parameters, a variance beyond which the estimate is drifting without limit.
        indicator_null_loglike: That of any answers about attitudes, with every level equally likely.
        indicator_constants_loglike: That of those answers, with every level at its observed share.
        flat_advice: What to say, after naming them, of parameters in which the likelihood is flat.
    """

    space: ParameterSpace
    likelihood: Likelihood
    maximum: Maximum
    pooled: "Solution | None" = None
    optima: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()
    engine_notes: tuple[str, ...] = ()
    variance_limits: dict[str, float] = field(default_factory=dict)
    indicator_null_loglike: float = 0.0
    indicator_constants_loglike: float = 0.0
    flat_advice: str = (
        ", as when a segment is empty or never chooses some alternative. Share, fix or bound these parameters, or use "
        "fewer segments."
    )

    @property
    def values(self) -> dict[str, float]:
        """Every parameter's value at the maximum."""
        return self.space.values(self.maximum.point)

    def parameter_scales(self, total_weight: float) -> dict[str, float]:
        """About how far each free parameter must move to matter in one choice, whatever the units of its variable."""
        information_per_choice = np.abs(np.diag(self.maximum.evaluation.hessian)) / total_weight
        scales = _NOTICEABLE_ERRORS / np.sqrt(np.maximum(information_per_choice, TINY))
        return dict(zip(self.space.free, scales.tolist(), strict=True))


class SegmentRows(NamedTuple):
    """The situations that are known to be in one segment, and the names of that segment's parameters."""

    rows: Ints
    names: SegmentNames
