"""The class-membership model: a multinomial logit that shares people among segments that are not observed.

A person with traits z, of which the first is 1, is in segment c with probability

    pi_c = exp(g_c . z) / sum_d exp(g_d . z),        with g = 0 for the last segment.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from demand.errors import ModelError
from demand.numerics import softmax
from survey_data.arrays import Floats
from survey_data.expressions import Expression
from survey_data.situations import Situations

CONSTANT = "constant"


@dataclass(frozen=True)
class Membership:
    """Every segment but the last has the parameters ``SEGMENT_constant`` and ``SEGMENT_TRAIT``."""

    labels: tuple[str, ...]
    traits: dict[str, Expression]

    @classmethod
    def of(cls, labels: Sequence[str], traits: Mapping[str, str] | Sequence[str]) -> "Membership":
        """From the segments' labels, and traits that are columns or named expressions."""
        if isinstance(traits, str) or CONSTANT in traits:
            raise ModelError("`traits` lists columns, or names expressions. The constant is always there.")
        texts = traits if isinstance(traits, Mapping) else {trait: trait for trait in traits}
        return cls(tuple(labels), {name: Expression(text, f"the trait {name!r}") for name, text in texts.items()})

    @property
    def terms(self) -> list[str]:
        """The names of the entries of z."""
        return [CONSTANT, *self.traits]

    def parameters_of(self, label: str) -> list[str]:
        """The names of one segment's parameters, in the order of the terms."""
        return [f"{label}_{term}" for term in self.terms]

    @property
    def parameters(self) -> list[str]:
        """The names of all the parameters, by segment and then by term."""
        return [name for label in self.labels[:-1] for name in self.parameters_of(label)]

    @property
    def constants(self) -> list[str]:
        """The names of the parameters that multiply no trait."""
        return [f"{label}_{CONSTANT}" for label in self.labels[:-1]]

    def design(self, situations: Situations) -> Floats:
        """The traits z: terms by situations."""
        rows = [np.ones(len(situations))]
        for trait in self.traits.values():
            rows.append(situations.per_situation(trait.evaluate(situations.table), trait.role))
        return np.array(rows)

    def coefficients(self, values: Mapping[str, float]) -> Floats:
        """The coefficients g: segments by terms, with the last segment's zeros."""
        estimated = np.reshape([values[name] for name in self.parameters], (-1, len(self.terms)))
        return np.vstack([estimated, np.zeros(len(self.terms))])

    def log_shares(self, values: Mapping[str, float], design: Floats) -> Floats:
        """The log of pi: segments by the columns of `design`."""
        utilities = self.coefficients(values) @ design
        log_total, _ = softmax(utilities)
        return utilities - log_total
