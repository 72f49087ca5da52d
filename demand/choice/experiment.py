"""The public class of experiment design."""

from dataclasses import dataclass

import numpy as np

from demand.choice.model import Predictor
from demand.experiments.plan import ExperimentPlan
from demand.experiments.search import ExperimentDesign, search_design


@dataclass(frozen=True)
class Experiment(ExperimentPlan):
    """A blocked stated-choice experiment. Each respondent sees one block of `tasks` scenarios.

    It raises `ModelError` if the priors have segments or random coefficients, if there are not 2 to 2,000 scenarios in
    all, or if an attribute's levels are not distinct numbers.

    Attributes:
        priors: A multinomial or nested logit with the values that are expected.
        attributes: In order, for each column: its levels, `Levels`, or an expression in earlier columns. They are in
            the units that the model's utilities expect.
        blocks: How many different questionnaires there are.
        tasks: The scenarios in each block.
        constraints: Expressions in the attributes that must hold in every scenario.
        allow_dominated: Whether an option may be no better than another in every attribute that they share.
        traits: A typical value for each of the model's columns that describe the respondent. The design cannot
            steer what multiplies these, so those parameters are left out of the D-error.

    Example:
        >>> from demand import ChoiceModel, Experiment
        >>> priors = ChoiceModel({"bus": "b * fare", "walk": "0"}, ["b"]).with_values({"b": -0.5})
        >>> design = Experiment(priors, {"fare": [1, 4]}, tasks=2).design()
        >>> sorted(design.scenarios["fare"]), round(design.d_error, 3)
        ([1.0, 4.0], 0.522)
    """

    priors: Predictor

    def design(self, *, seed: int = 0, rounds: int = 40) -> ExperimentDesign:
        """Search for a level-balanced design of low D-error.

        The D-error is ``det(covariance) ** (1 / K)`` for the K parameters and one respondent, if the priors are right.
        The search swaps levels between scenarios, so it finds a good design and not always the best.

        Args:
            seed: The seed of the first design and of the swaps.
            rounds: How many rounds of swaps each attribute gets, from 0 to 1,000. More take longer and gain less.

        Returns:
            The `scenarios`, their `d_error`, the `sample_sizes` that the parameters need, and the levels' `balance`.

        Raises:
            ModelError: No balanced design meets the constraints, or `rounds` is out of range.
            IdentificationError: The attributes do not vary enough to estimate some parameter.
        """
        return search_design(self, np.random.default_rng(seed), rounds)
