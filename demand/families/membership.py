"""The logit that shares people among segments that are not observed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from demand.choice.probabilities import softmax
from demand.errors import ModelError
from survey_data.arrays import Floats
from survey_data.expressions import Expression
from survey_data.situations import Situations


@dataclass(frozen=True)
class Membership:
    """Every segment but the last has the parameters ``SEGMENT_constant`` and ``SEGMENT_TRAIT``."""

    labels: tuple[str, ...]
    traits: dict[str, Expression]

    @classmethod
    def of(cls, labels: Sequence[str], traits: Mapping[str, str] | Sequence[str]) -> "Membership":
        if isinstance(traits, str) or "constant" in traits:
            raise ModelError("`traits` lists columns, or names expressions. The constant is always there.")
        named = traits if isinstance(traits, Mapping) else {trait: trait for trait in traits}
        return cls(tuple(labels), {name: Expression(text, f"the trait {name!r}") for name, text in named.items()})

    @property
    def terms(self) -> list[str]:
        return ["constant", *self.traits]

    @property
    def names(self) -> list[str]:
        return [f"{label}_{term}" for label in self.labels[:-1] for term in self.terms]

    def design(self, situations: Situations) -> Floats:
        """Terms by situations."""
        traits = [situations.per_situation(t.evaluate(situations.table), t.role) for t in self.traits.values()]
        return np.array([np.ones(len(situations)), *traits])

    def coefficients(self, values: Mapping[str, float]) -> Floats:
        """Segments by terms, with the last segment's zeros."""
        own = np.reshape([values[name] for name in self.names], (-1, len(self.terms)))
        return np.vstack([own, np.zeros(len(self.terms))])

    def log_shares(self, values: Mapping[str, float], design: Floats) -> Floats:
        utilities = self.coefficients(values) @ design
        return utilities - softmax(utilities)[0]
