"""A specification with a value for every parameter: all that is needed to work out probabilities on a table."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from demand.errors import ModelError
from demand.specification.binding import read_utilities
from demand.specification.mixture import Component
from demand.specification.model import Specification
from demand.specification.probabilities import Probabilities
from demand.specification.utilities import Utilities
from demand.specification.weighting import Weighting
from survey_data import Survey, Table, read_table
from survey_data.arrays import Floats
from survey_data.derivation import derive, required_steps
from survey_data.errors import listing, suggestion
from survey_data.readers import TableSource
from survey_data.situations import Layout, Situations
from survey_data.table import Derivation

Data = TableSource | Survey

NOT_FINITE = "a utility has no finite value for some segment or draw. Check its terms"
_ORDERING_TOLERANCE = 1e-9  # a lambda that a fit held down to its parent's may exceed it by rounding


@dataclass(frozen=True, eq=False, repr=False)
class ParameterisedModel:
    """A model that can be applied. `Predictor` is its public front.

    Attributes:
        model: The specification.
        values: The value of each of its parameters, by reported name.
        layout: The columns that give shape to the tables to which it is applied.
        derivation: How the survey's columns were recoded and defined, which is repeated on those tables.
        weighting: How the survey's rows were weighted, which is repeated on those tables too.
    """

    model: Specification
    values: Mapping[str, float]
    layout: Layout
    derivation: Derivation = field(default_factory=Derivation, kw_only=True)
    weighting: Weighting = field(default_factory=Weighting, kw_only=True)

    def __post_init__(self) -> None:
        parameters = self.model.all_parameters
        if not self.model.mixture.segmentation.labels():
            raise ModelError("A segmented model that is typed in must list its segments. Give their `levels`.")
        if lacking := self.model.lacks_levels:
            raise ModelError(f"A model that is typed in must list the `levels` of {listing(lacking)}. Give them.")
        for name, value in self.values.items():
            if name not in parameters:
                raise ModelError(f"{name!r} is not a parameter of the model. {suggestion(name, parameters)}")
            low, high = parameters[name].bounds
            if not (math.isfinite(value) and low <= value <= high):
                raise ModelError(f"{name!r} is {value:g}. Give a number in [{low:g}, {high:g}].")
        if lacking := [name for name in parameters if name not in self.values]:
            raise ModelError(f"There is no value for {listing(lacking)}. Fix each at a value, or fit them to a survey.")
        for child, parent in self.model.lambda_orderings:
            if self.values[child] > self.values[parent] + _ORDERING_TOLERANCE:
                raise ModelError(f"{child!r} exceeds {parent!r}. Keep it to its parent's.")
        object.__setattr__(self, "values", {name: float(self.values[name]) for name in parameters})

    @property
    def params(self) -> "pd.Series[float]":
        """The value of every parameter, estimated or fixed, by name."""
        return pd.Series(self.values, name="estimate", dtype=float).rename_axis("parameter")

    @property
    def columns(self) -> list[str]:
        """The columns that the model reads, and those from which they are defined."""
        _, columns = required_steps(self.derivation, self.model.columns)
        return columns

    def situations(self, data: Data, respondent: str | None = None) -> Situations:
        """Read a table, define its columns as the survey's were, and group its rows into choice situations."""
        if isinstance(data, Survey):
            table, layout = data.table, data.layout
        else:
            table = read_table(data)
            layout = self.layout_of(table)
        if respondent is not None:
            layout = replace(layout, respondent=respondent)
        table = derive(table, self.derivation)
        return layout.arrange(table, self.model.sized_for(table, layout).codes)

    def weighted_situations(self, data: Data, weight: str | None) -> tuple[Situations, Floats]:
        """A table's situations, and how much each counts."""
        situations = self.situations(data)
        return situations, self.weighting.read(situations, data if isinstance(data, Survey) else None, weight)

    def layout_of(self, table: Table) -> Layout:
        """The model's layout, without what a table need not have. Only a `Survey` holds sampled choice sets."""
        layout = replace(self.layout, sampling_probability=None, times_drawn=None)
        if layout.respondent and not table.has(layout.respondent):
            layout = replace(layout, respondent=None)
        if layout.alternative and not table.has(layout.alternative):
            # A model of a long table can also read a wide one with columns such as ``bus.time``.
            prefixes = tuple(f"{name}.".casefold() for name in self.model.alternatives)
            if any(column.casefold().startswith(prefixes) for column in table.columns):
                layout = Layout(respondent=layout.respondent)
        return layout

    def components(self, situations: Situations) -> Iterator[tuple[Component, Utilities]]:
        """Each part of the population, with the utilities of all that is available."""
        components = self.model.mixture.components(self.model.base_parameters, self.values, situations)
        return self._with_utilities(components, situations)

    def probabilities(self, situations: Situations) -> Floats:
        """Alternatives by situations, averaged over segments and draws."""
        return _mean(self.components(situations), lambda found: found.by_alternative, situations)

    def logsums(self, situations: Situations) -> Floats:
        """For each situation, averaged over segments and draws."""
        return _mean(self.components(situations), lambda found: found.logsum, situations)

    def simulated_answers(self, situations: Situations, random: np.random.Generator) -> "pd.Series[str]":
        """Random answers, by name. Each person is first given one segment and one draw, and keeps them throughout."""
        model = self.model
        components = model.mixture.simulated_components(model.base_parameters, self.values, situations, random)
        with_utilities = self._with_utilities(components, situations)
        probabilities = _mean(with_utilities, lambda found: found.by_alternative, situations)
        names = np.array(list(situations.codes), dtype=object)
        return pd.Series(names[model.outcome.simulate(probabilities, random)], situations.index, name="choice")

    def _with_utilities(
        self, components: Iterable[Component], situations: Situations
    ) -> Iterator[tuple[Component, Utilities]]:
        utilities = None
        for component in components:
            if utilities is None:  # the data are read once, and checked at the first component's values
                utilities = read_utilities(self.model, situations, component.values)
            yield component, utilities


def _mean(
    components: Iterable[tuple[Component, Utilities]],
    quantity: Callable[[Probabilities], Floats],
    situations: Situations,
) -> Floats:
    """The mean of a quantity of the kernel over the parts of the population."""
    total: Any = 0.0
    for component, utilities in components:
        total = total + component.contribution(quantity(component.probabilities(utilities)))
    not_finite = ~np.isfinite(np.atleast_2d(total)).all(axis=0)
    if not_finite.any():
        raise situations.error(not_finite, NOT_FINITE)
    return total
