"""The outcome of a choice model: what a respondent's answer is.

Likelihoods see only weighted single choices. An outcome reads a survey's answers as such choices, and supplies the
statistics that depend on what an answer is.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from demand.numerics import draw_category
from survey_data import Survey
from survey_data.arrays import Bools, Floats, Ints
from survey_data.survey import Choices


class Outcome(ABC):
    """The questions that an outcome answers. `available` and `probabilities` are alternatives by situations."""

    @abstractmethod
    def read(self, survey: Survey, codes: Mapping[str, object]) -> Choices:
        """The survey's answers as weighted choices. `codes` gives what the data call each alternative."""

    @abstractmethod
    def check_possible(self, choices: Choices, available: Bools) -> None:
        """Raise `DataError` for an answer that the available alternatives rule out."""

    @abstractmethod
    def null_loglike(self, choices: Choices, available: Bools) -> float:
        """The log-likelihood of the answers if all available alternatives are equally likely."""

    @abstractmethod
    def observed_shares(self, choices: Choices) -> Floats:
        """Each alternative's weighted share of the answers."""

    @abstractmethod
    def simulate(self, probabilities: Floats, random: np.random.Generator) -> Ints:
        """One random answer for each situation, as positions among the alternatives."""


class SingleChoice(Outcome):
    """One alternative is chosen in each situation."""

    def read(self, survey: Survey, codes: Mapping[str, object]) -> Choices:
        return survey.arrange(codes)

    def check_possible(self, choices: Choices, available: Bools) -> None:
        chosen = choices.chosen
        unavailable = ~available[chosen, np.arange(len(chosen))]
        if unavailable.any():
            name = list(choices.situations.codes)[chosen[np.argmax(unavailable)]]
            raise choices.situations.error(
                unavailable,
                f"{name!r} is chosen but is not available. Correct its `available`, or leave the row out with `keep`",
            )

    def null_loglike(self, choices: Choices, available: Bools) -> float:
        return -float(choices.weights @ np.log(available.sum(axis=0)))

    def observed_shares(self, choices: Choices) -> Floats:
        totals = np.bincount(choices.chosen, choices.weights, len(choices.situations.codes))
        return totals / choices.weights.sum()

    def simulate(self, probabilities: Floats, random: np.random.Generator) -> Ints:
        return draw_category(probabilities, random.random(probabilities.shape[1:]))
