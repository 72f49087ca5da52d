"""What an experiment may vary, and what its scenarios would teach."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from demand.choice.predictor import Predictor
from demand.choice.utilities import Utilities
from demand.errors import ModelError
from demand.estimation.kernels import Slopes, make_kernel
from survey_data import Table, read_table
from survey_data.arrays import Floats, Ints
from survey_data.expressions import Expression
from survey_data.expressions.calculus import derivative
from survey_data.expressions.tree import names
from survey_data.screening import is_dominated
from survey_data.situations import Layout

if TYPE_CHECKING:
    from demand.experiments.search import ExperimentDesign

MAX_SCENARIOS = 2000


@dataclass(frozen=True)
class Levels:
    """Levels that depend on earlier attributes: `value` is an expression in them and in ``level``."""

    levels: Sequence[float]
    value: str = "level"


@dataclass(frozen=True)
class Experiment:
    """A blocked choice experiment. Each respondent sees one block of `tasks` scenarios.

    Attributes:
        priors: A multinomial or nested logit with the values that are expected.
        attributes: In order, for each column: its levels, `Levels`, or an expression in earlier columns.
        constraints: Expressions that must hold in every scenario.
        allow_dominated: Whether an option may be no better than another in every attribute that they share.
        traits: A typical value for each of the model's columns that describe the respondent. The design cannot
            steer what multiplies these, so those parameters are left out of the D-error.
    """

    priors: Predictor
    attributes: Mapping[str, Sequence[float] | Levels | str]
    _: KW_ONLY
    blocks: int = 1
    tasks: int = 10
    constraints: Sequence[str] = ()
    allow_dominated: bool = False
    traits: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.priors.model.segments or self.priors.model.random:
            raise ModelError("Designs are made for multinomial or nested logit. Leave out `segments` and `random`.")
        if min(self.blocks, self.tasks) < 1 or not 2 <= self.size <= MAX_SCENARIOS:
            raise ModelError(f"`blocks` times `tasks` is {self.size:,}. Give 2 to {MAX_SCENARIOS:,} scenarios.")
        for name, own in self.factors.items():
            if not 1 <= len(set(own.levels)) == len(own.levels) <= self.size or not np.isfinite(own.levels).all():
                raise ModelError(f"Attribute {name!r} needs distinct, finite levels, no more than there are scenarios.")
        if clash := {"block", "task", "level"}.intersection(self.attributes):
            raise ModelError(f"An attribute cannot be called {clash.pop()!r}. Rename it.")
        if not self.factors or not self.parameters:
            raise ModelError("The experiment varies nothing that the model uses. Give `attributes` with their levels.")

    def design(self, *, seed: int = 0, rounds: int = 40) -> "ExperimentDesign":
        """A level-balanced design of low D-error, from `rounds` of swaps in each attribute."""
        from demand.experiments.search import improve

        return improve(self, np.random.default_rng(seed), rounds)

    @property
    def size(self) -> int:
        return self.blocks * self.tasks

    @cached_property
    def factors(self) -> dict[str, Levels]:
        """The attributes that have levels of their own."""
        given = {name: own for name, own in self.attributes.items() if not isinstance(own, str)}
        return {name: own if isinstance(own, Levels) else Levels(own) for name, own in given.items()}

    @cached_property
    def parameters(self) -> list[str]:
        """Those that the design is to pin down. A model whose every parameter is fixed is taken as giving priors."""
        model = self.priors.model
        free = [name for name, p in model.base_parameters.items() if p.fixed is None] or list(model.base_parameters)
        columns = {n: {c for u in model.utilities.values() for c in names(derivative(u.tree, n))} for n in free}
        return [name for name in free if columns[name].isdisjoint(self.traits)]

    @cached_property
    def _expressions(self) -> dict[str, Expression]:
        texts = {n: own if isinstance(own, str) else self.factors[n].value for n, own in self.attributes.items()}
        return {name: Expression(text, f"attribute {name!r}") for name, text in texts.items()}

    @cached_property
    def _tests(self) -> list[Expression]:
        return [Expression(text, f"the constraint {text!r}") for text in self.constraints]

    @cached_property
    def _blank(self) -> Table:
        return read_table(pd.DataFrame(dict(self.traits), pd.RangeIndex(1, self.size + 1)), name="the design")

    def random_levels(self, random: np.random.Generator) -> Ints:
        """Factors by scenarios: each level equally often, as nearly as the size allows."""
        return np.array([random.permutation(np.arange(self.size) % len(own.levels)) for own in self.factors.values()])

    def table(self, levels: Ints) -> Table:
        table, chosen = self._blank, dict(zip(self.factors, levels, strict=True))
        for name, expression in self._expressions.items():
            own = {"level": np.asarray(self.factors[name].levels, dtype=float)[chosen[name]]} if name in chosen else {}
            plain = expression.sole_name == "level" and own
            table = table.with_columns({name: own["level"] if plain else expression.evaluate(table.with_columns(own))})
        return table

    def judge(self, levels: Ints) -> tuple[Floats, Floats]:
        """For each scenario: the Fisher information of one answer, and how many requirements it breaks."""
        model, values, table = self.priors.model, self.priors.values, self.table(levels)
        utilities = Utilities.on(model, Layout().arrange(table, model.codes), values)
        others = {name: value for name, value in values.items() if name not in self.parameters}
        information = np.zeros((self.size, len(self.parameters), len(self.parameters)))
        for index, offered in enumerate(utilities.available):
            chosen = np.where(offered, index, utilities.available.argmax(axis=0))
            terms = make_kernel(utilities, chosen, self.parameters, others)(values)
            information += np.einsum("n,kn,jn->nkj", np.exp(terms.logs) * offered, terms.scores, terms.scores)
        faults = np.sum([test.evaluate(table) == 0 for test in self._tests], axis=0) + np.zeros(self.size)
        if self.guards_dominance:
            leaves = np.unique(utilities.owners, return_index=True)[1]
            data = Slopes([utilities.expressions[leaf] for leaf in leaves], self._shared).jacobian(values, (self.size,))
            burdens = -np.sign([values[name] for name in self._shared])[:, None, None] * data.transpose(1, 0, 2)
            faults += is_dominated(burdens, utilities.available).sum(axis=0)
        return information, faults

    @cached_property
    def _shared(self) -> list[str]:
        """Coefficients with a prior that stand in more than one utility: the attributes on which options compete."""
        utilities = self.priors.model.utilities.values()
        used = [name for name in self.parameters if sum(name in utility.names for utility in utilities) > 1]
        return [name for name in used if self.priors.values[name]]

    @property
    def guards_dominance(self) -> bool:
        """With one shared attribute, some option is always the worse."""
        return not self.allow_dominated and len(self._shared) > 1

    def d_error(self, information: Floats) -> float:
        """The determinant of one respondent's covariance, to the power of one over the number of parameters."""
        sign, size = np.linalg.slogdet(information.sum(axis=0) / self.blocks)
        return float(np.exp(-size / len(self.parameters))) if sign > 0 else np.inf
