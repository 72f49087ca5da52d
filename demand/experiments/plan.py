"""What an experiment may vary, and how much its scenarios would teach.

One answer to scenario s has the Fisher information

    I_s = sum_j P_j g_j g_j',        with g_j the gradient of log P_j by the K parameters, at their priors.

A respondent sees one of B blocks, so on average has the information I = sum_s I_s / B. The design's D-error is
det(I)^(-1/K), which a D-efficient design makes small (Huber and Zwerina, 1996; Rose and Bliemer, 2009).

A design is held as an array of *level indices*, factors by scenarios. A factor is an attribute with levels of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from demand.errors import ModelError
from demand.estimation.derivatives import Derivatives
from demand.estimation.log_probability import log_probability
from demand.specification.binding import read_utilities
from demand.specification.parameterised import ParameterisedModel
from demand.specification.utilities import Utilities
from survey_data import Table, read_table
from survey_data.arrays import Floats, Ints
from survey_data.expressions import Expression
from survey_data.readers.options import ALL_ROWS
from survey_data.screening import is_dominated
from survey_data.situations import Layout

MAX_SCENARIOS = 2000
_LEVEL = "level"  # what a factor's `value` calls the level that a scenario has


@dataclass(frozen=True)
class Levels:
    """An attribute's levels, where its value also depends on earlier attributes (a pivoted attribute).

    Attributes:
        levels: Distinct numbers. Each is used equally often.
        value: An expression in ``level`` and earlier attributes, such as ``"ride_bus + level"``. It is in the units
            of the model's column.
    """

    levels: Sequence[float]
    value: str = _LEVEL


class Assessment(NamedTuple):
    """For each scenario of a design."""

    information: Floats  # the I_s: scenarios by parameters by parameters
    violations: Floats  # how many constraints it breaks, plus how many of its options are dominated


@dataclass(frozen=True)
class ExperimentPlan:
    """A checked statement of an experiment. `Experiment` is its public front, and documents the fields."""

    priors: ParameterisedModel
    attributes: Mapping[str, Sequence[float] | Levels | str]
    _: KW_ONLY
    blocks: int = 1
    tasks: int = 10
    constraints: Sequence[str] = ()
    allow_dominated: bool = False
    traits: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.priors.model.mixture.is_homogeneous:
            raise ModelError("Designs are made for multinomial or nested logit. Leave out `segments` and `random`.")
        if min(self.blocks, self.tasks) < 1 or not 2 <= self.size <= MAX_SCENARIOS:
            raise ModelError(f"`blocks` times `tasks` is {self.size:,}. Give 2 to {MAX_SCENARIOS:,} scenarios.")
        for name, factor in self.factors.items():
            are_distinct = len(set(factor.levels)) == len(factor.levels)
            if not (are_distinct and 1 <= len(factor.levels) <= self.size and np.isfinite(factor.levels).all()):
                raise ModelError(f"Attribute {name!r} needs distinct, finite levels, no more than there are scenarios.")
        if reserved := {"block", "task", _LEVEL}.intersection(self.attributes):
            raise ModelError(f"An attribute cannot be called {reserved.pop()!r}. Rename it.")
        if not self.factors or not self.parameters:
            raise ModelError("The experiment varies nothing that the model uses. Give `attributes` with their levels.")

    @property
    def size(self) -> int:
        """The number of scenarios."""
        return self.blocks * self.tasks

    @cached_property
    def factors(self) -> dict[str, Levels]:
        """The attributes that have levels of their own."""
        return {
            name: given if isinstance(given, Levels) else Levels(given)
            for name, given in self.attributes.items()
            if not isinstance(given, str)
        }

    @cached_property
    def parameters(self) -> list[str]:
        """Those that the design is to pin down. A model whose every parameter is fixed is taken as giving priors."""
        model = self.priors.model
        names = [name for name, parameter in model.base_parameters.items() if parameter.fixed is None]
        if not names:
            names = list(model.base_parameters)
        return [name for name in names if model.multiplied_by(name).isdisjoint(self.traits)]

    def random_levels(self, random: np.random.Generator) -> Ints:
        """A design in which each level is used equally often, as nearly as the size allows."""
        scenarios = np.arange(self.size)
        return np.array([random.permutation(scenarios % len(factor.levels)) for factor in self.factors.values()])

    def table(self, levels: Ints) -> Table:
        """A design's scenarios, with every attribute and trait."""
        table = self._traits_table
        indices = dict(zip(self.factors, levels, strict=True))
        for name, expression in self._attribute_expressions.items():
            if name not in self.factors:
                values = expression.evaluate(table)
            else:
                values = np.asarray(self.factors[name].levels, dtype=float)[indices[name]]
                if expression.sole_name != _LEVEL:
                    values = expression.evaluate(table.with_columns({_LEVEL: values}))
            table = table.with_columns({name: values})
        return table

    def assess(self, levels: Ints) -> Assessment:
        """Each scenario's information and violations."""
        model = self.priors.model
        table = self.table(levels)
        utilities = read_utilities(model, Layout().arrange(table, model.codes), self.priors.values)
        information = self._information(utilities)
        violations = np.zeros(self.size)
        for constraint in self._constraint_expressions:
            violations += constraint.evaluate(table) == 0
        # With only one attribute in common, some option is always the worse.
        if not self.allow_dominated and len(self._generic_coefficients) > 1:
            violations += self._dominated_options(utilities)
        return Assessment(information, violations)

    def d_error(self, information: Floats) -> float:
        """That of one respondent, from each scenario's information; infinite if a parameter cannot be estimated."""
        sign, log_determinant = np.linalg.slogdet(information.sum(axis=0) / self.blocks)
        return float(np.exp(-log_determinant / len(self.parameters))) if sign > 0 else np.inf

    def _information(self, utilities: Utilities) -> Floats:
        values = self.priors.values
        fixed = {name: value for name, value in values.items() if name not in self.parameters}
        information = np.zeros((self.size, len(self.parameters), len(self.parameters)))
        for alternative, available in enumerate(utilities.available):
            # Where it is unavailable, another stands in as the choice and gets no weight.
            chosen = np.where(available, alternative, utilities.available.argmax(axis=0))
            terms = log_probability(utilities, chosen, self.parameters, fixed)(values)
            information += np.einsum("n,kn,jn->nkj", np.exp(terms.logs) * available, terms.scores, terms.scores)
        return information

    def _dominated_options(self, utilities: Utilities) -> Ints:
        """For each scenario, how many options are no better than another in every generic attribute."""
        coefficients = self._generic_coefficients
        attributes = Derivatives(utilities.one_per_alternative, coefficients).jacobian(self.priors.values, (self.size,))
        signs = np.sign([self.priors.values[name] for name in coefficients])
        less_is_better = -signs[:, None, None] * attributes.transpose(1, 0, 2)
        return is_dominated(less_is_better, utilities.available).sum(axis=0)

    @cached_property
    def _generic_coefficients(self) -> list[str]:
        """Those with a prior that stand in more than one utility. Options compete on their attributes."""
        utilities = self.priors.model.utilities.values()
        generic = [name for name in self.parameters if sum(name in utility.names for utility in utilities) > 1]
        return [name for name in generic if self.priors.values[name] != 0]

    @cached_property
    def _attribute_expressions(self) -> dict[str, Expression]:
        return {
            name: Expression(given if isinstance(given, str) else self.factors[name].value, f"attribute {name!r}")
            for name, given in self.attributes.items()
        }

    @cached_property
    def _constraint_expressions(self) -> list[Expression]:
        return [Expression(text, f"the constraint {text!r}") for text in self.constraints]

    @cached_property
    def _traits_table(self) -> Table:
        return read_table(pd.DataFrame(dict(self.traits), pd.RangeIndex(1, self.size + 1)), ALL_ROWS, name="the design")
