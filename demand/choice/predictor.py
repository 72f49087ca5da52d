"""A choice model with values for its parameters, ready to apply."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from demand.choice.probabilities import TreeShares
from demand.choice.utilities import Utilities
from demand.errors import ModelError
from demand.families.base import Component
from demand.families.segments import ObservedSegments
from survey_data import Survey, Table, read_table
from survey_data.arrays import Floats
from survey_data.derivation import derive, needed
from survey_data.errors import listing, suggestion
from survey_data.expressions import Expression
from survey_data.readers import TableSource
from survey_data.situations import Layout, Situations
from survey_data.survey import read_weights
from survey_data.table import Derivation

if TYPE_CHECKING:
    from demand.choice.model import ChoiceModel
    from demand.markets import TransitChoice

Data = TableSource | Survey


@dataclass(frozen=True, eq=False, repr=False)
class Predictor:
    """Made by `ChoiceModel.with_values`, `ChoiceModel.fit` or `load`.

    Methods take a file, a data frame or a `Survey` with the columns that the utilities use. No choice column is
    needed. Results have a row for each choice situation.
    """

    model: "ChoiceModel"
    values: Mapping[str, float]
    layout: Layout
    derivation: Derivation = field(default_factory=Derivation, kw_only=True)  # of the survey's columns

    def __post_init__(self) -> None:
        model, known = self.model, self.model.all_parameters
        if isinstance(model.segments, ObservedSegments) and not model.segments.levels:
            raise ModelError("A segmented model that is typed in must list its segments. Give their `levels`.")
        for name, value in self.values.items():
            if name not in known:
                raise ModelError(f"{name!r} is not a parameter of the model. {suggestion(name, known)}")
            low, high = known[name].bounds
            if not (math.isfinite(value) and low <= value <= high):
                raise ModelError(f"{name!r} is {value:g}. Give a number in [{low:g}, {high:g}].")
        if lacking := [name for name in known if name not in self.values]:
            raise ModelError(f"There is no value for {listing(lacking)}. Fix each at a value, or fit them to a survey.")
        for variant in model.family.variants(model.base_parameters).values():
            for child, parent in model.tree.parent_lambda.items():
                if self.values[variant[child]] > self.values[variant[parent]] + 1e-9:
                    raise ModelError(f"{variant[child]!r} exceeds {variant[parent]!r}. Keep it to its parent's.")
        object.__setattr__(self, "values", {name: float(self.values[name]) for name in known})

    def __repr__(self) -> str:
        return f"<{self.model.name}: {', '.join(f'{name}={value:.4g}' for name, value in self.values.items())}>"

    @property
    def params(self) -> "pd.Series[float]":
        return pd.Series(self.values, name="estimate", dtype=float).rename_axis("parameter")

    def predict(self, data: Data) -> pd.DataFrame:
        """The probability of each alternative, 0 where it is unavailable."""
        situations = self.situations(data)
        return pd.DataFrame(self.probabilities(situations).T, situations.index, list(self.model.alternatives))

    def logsum(self, data: Data) -> "pd.Series[float]":
        """The expected best utility, up to a constant; averaged over segments or draws."""
        situations = self.situations(data)
        return pd.Series(self._expected(situations, lambda shares: shares.logsum), situations.index, name="logsum")

    def shares(self, data: Data, *, weight: str | None = None) -> "pd.Series[float]":
        """Market shares: mean probabilities under `weight`, a column or expression, or a survey's own weights."""
        situations = self.situations(data)
        shares = np.average(self.probabilities(situations), axis=1, weights=weights_of(data, situations, weight))
        return pd.Series(shares, pd.Index(self.model.alternatives, name="alternative"), name="share")

    def simulate(self, data: Data, *, seed: int = 0, respondent: str | None = None) -> "pd.Series[str]":
        """Simulated answers, by name. Each `respondent` keeps one class, or one draw of tastes, throughout."""
        from demand.analysis.simulation import simulate

        return simulate(self, self.situations(data, respondent), np.random.default_rng(seed))

    def calibrate(self, data: Data, observed: Mapping[str, float], *, weight: str | None = None) -> "Predictor":
        """A copy whose constants are moved until its shares on `data` are those observed.

        `observed` gives riders or shares for every alternative. All but one need a constant of their own.
        """
        from demand.analysis.calibration import calibrate_constants

        situations = self.situations(data)
        return calibrate_constants(self, situations, weights_of(data, situations, weight), dict(observed))

    def what_if(
        self, data: Data, changes: Mapping[str, str | float], *, weight: str | None = None, by: str | None = None
    ) -> pd.DataFrame:
        """Shares before and after each column in `changes` is set to an expression, overall or `by` a column.

        In a long table, ``{"bus.fare": "fare + 1"}`` changes the bus's rows only. Defined columns follow their inputs.
        """
        from demand.analysis.sensitivity import what_if

        situations = self.situations(data)
        return what_if(self, situations, weights_of(data, situations, weight), changes, by)

    def elasticities(
        self, data: Data, columns: Sequence[str], *, change: float | None = None, weight: str | None = None
    ) -> pd.DataFrame:
        """Own and cross elasticities of each alternative's share (across) to each column (down).

        They are point elasticities, or for a `change` such as 0.1 arc ones: the log of the ratio of shares over the
        log of 1 + `change`. Rows are averaged by probability, so these are the responses of the whole market.
        """
        from demand.analysis.sensitivity import elasticities

        situations = self.situations(data)
        return elasticities(self, situations, weights_of(data, situations, weight), columns, change)

    def marginal_effects(self, data: Data, columns: Sequence[str], *, weight: str | None = None) -> pd.DataFrame:
        """The change in each share for a unit of each column; for a column of 0s and 1s, from all 0 to all 1."""
        from demand.analysis.sensitivity import marginal_effects

        situations = self.situations(data)
        return marginal_effects(self, situations, weights_of(data, situations, weight), columns)

    def transit_demand(
        self, transit: Sequence[str], money: str, *, scale: float = 1.0, available_if: Mapping[str, str] | None = None
    ) -> "TransitChoice":
        """Riders and surplus for tables of markets.

        Args:
            transit: The alternatives that ride the service.
            money: An expression for the utility of one unit of money paid.
            scale: Multiplies every utility, and `money`.
            available_if: For any alternative, an expression that must hold besides its own availability.

        Returns:
            The model as the equilibrium loop sees it.
        """
        from demand.markets import TransitChoice

        conditions = available_if or {}
        if scale == 1 and not conditions:
            return TransitChoice(self, tuple(transit), Expression(money, "`money`"))

        def scaled(text: str) -> str:
            return text if scale == 1 else f"{float(scale)!r} * ({text})"

        alternatives = {}
        for name, alternative in self.model.alternatives.items():
            available = alternative.available
            if name in conditions:
                available = f"({available or 1}) and ({conditions[name]})"
            alternatives[name] = replace(alternative, utility=scaled(alternative.utility), available=available)
        changed = self.plain(model=replace(self.model, alternatives=alternatives))
        return TransitChoice(changed, tuple(transit), Expression(scaled(money), "`money`"))

    def check_markets(self, table: Table) -> None:
        """Raise `InputError` unless every utility can be read on a table of markets. The values play no part."""
        model = self.model
        starts = {name: parameter.first(0.5) for name, parameter in model.base_parameters.items()}
        Utilities.on(model, Layout().arrange(derive(table, self.derivation), model.codes), starts)
        model.check_all_used()

    def with_params(self, values: Mapping[str, float]) -> "Predictor":
        """A predictor with no survey attached and these values replaced, each clipped to its bounds."""
        parameters = self.model.all_parameters
        clipped = {name: float(np.clip(value, *parameters[name].bounds)) for name, value in values.items()}
        return self.plain(values={**self.values, **clipped})

    @property
    def constant_names(self) -> list[str]:
        """The alternative-specific constants."""
        from demand.analysis.calibration import constants_of

        return list(constants_of(self.model).values())

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the model as versioned JSON, which `demand.load` reads."""
        from demand.storage import save

        return save(self, path)

    def situations(self, data: Data, respondent: str | None = None) -> Situations:
        table, layout = (data.table, data.layout) if isinstance(data, Survey) else (read_table(data), self.layout)
        if respondent is None and layout.respondent and table.has(layout.respondent):
            respondent = layout.respondent
        prefixes = tuple(f"{name}.".casefold() for name in self.model.alternatives)
        widened = any(column.casefold().startswith(prefixes) for column in table.columns)
        if layout.alternative and widened and not table.has(layout.alternative):
            layout = Layout()
        return Layout(layout.situation, layout.alternative, respondent).arrange(
            derive(table, self.derivation), self.model.codes
        )

    @property
    def columns(self) -> list[str]:
        """Those that the model reads, and those from which they are defined."""
        return needed(self.derivation, self.model.columns)[1]

    def plain(self, **changes: Any) -> "Predictor":
        """Without what a fit adds, and with any of the fields replaced."""
        return Predictor(**{own.name: getattr(self, own.name) for own in fields(Predictor)} | changes)

    def components(self, situations: Situations) -> Iterator[tuple[Component, Utilities]]:
        """Each part of the population, with the utilities of all that is available."""
        utilities = None
        for component in self.model.family.components(self.model, self.values, situations):
            utilities = utilities or Utilities.on(self.model, situations, component.values)
            yield component, utilities

    def probabilities(self, situations: Situations) -> Floats:
        """Alternatives by situations."""
        return self._expected(situations, lambda shares: shares.probabilities)

    def _expected(self, situations: Situations, measure: Callable[[TreeShares], Floats]) -> Floats:
        total: Any = 0.0
        for component, utilities in self.components(situations):
            total = total + component.average(measure(component.shares(utilities)))
        if (bad := ~np.isfinite(np.atleast_2d(total)).all(axis=0)).any():
            raise situations.error(bad, "a utility has no finite value for some segment or draw. Check its terms")
        return total


def weights_of(data: Data, situations: Situations, weight: str | None) -> Floats:
    return read_weights(situations, weight or (data.weight if isinstance(data, Survey) else None))
