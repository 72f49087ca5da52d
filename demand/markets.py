"""How any demand model responds to a table of markets: riders, and surplus in money.

This is all that the equilibrium loop knows of demand. A table of markets has a row for each kind of traveller in each
market, with the columns that the model reads.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from demand.analysis.surplus import surplus_by_component
from demand.errors import ModelError
from demand.numerics import TINY
from demand.specification.binding import read_utilities
from demand.specification.parameterised import NOT_FINITE, ParameterisedModel
from survey_data import Table
from survey_data.arrays import Floats, Ints
from survey_data.derivation import derive
from survey_data.errors import suggestion
from survey_data.expressions import Expression
from survey_data.situations import Layout, Situations

_TRIAL_VALUE = 0.5  # of a parameter with no start: safe as a divisor, under a log, and as a lambda or an allocation

_MAX_SHIFT = 200.0  # a factor of exp(200) on the odds of riding is beyond any market
_MAX_ITERATIONS = 100  # enough even if every step were a bisection
_SOLVED_ERROR = 1e-12  # in the log of riders, at which the search stops
_ACCEPTED_ERROR = 1e-9  # with a larger one at the end, no shift gives the riders
_LEAST_SLOPE = 1e-9  # riders never fall as the shift rises, so a lower secant slope is rounding error


@dataclass(frozen=True, eq=False)
class Response:
    """What a demand model gives for each row of a table of markets, per traveller.

    Attributes:
        riders: Trips on the transit service. For a choice model, the probability of riding.
        surplus: What having the transit service is worth, in money.
        other_surplus: What the other modes alone are worth, in money, up to a constant.
        others: The share of each other mode, by name. Empty if the model knows of none.
    """

    riders: Floats
    surplus: Floats
    other_surplus: Floats
    others: Mapping[str, Floats] = field(default_factory=dict)


class Demand(Protocol):
    """A demand model as the equilibrium loop sees it."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that it may read."""

    @property
    def has_surplus_level(self) -> bool:
        """Whether the surplus itself has a meaning. If not, only its changes do."""

    def about(self, base: Table) -> Self:
        """The same demand, told where the markets stand today, in case its surplus must be counted from there."""

    def respond(self, markets: Table, shift: Floats) -> Response:
        """Riders and surplus per traveller.

        Args:
            markets: The table, with the level of service in its columns.
            shift: Each row's calibration constant, which is added to the utility of transit or to the log of trips.
                Minus infinity means that the row has no service.

        Returns:
            An entry for each row.
        """


@dataclass(frozen=True, eq=False)
class TransitChoice:
    """A choice model as a `Demand`. `demand.analysis.surplus` states the surplus and its assumptions.

    Attributes:
        applied: The model and its values.
        transit: The alternatives that ride the service.
        money: The utility of one unit of money paid.
        trim_share: The share of the draws that is left out: those that mind paying least.
    """

    applied: ParameterisedModel
    transit: tuple[str, ...]
    money: Expression
    trim_share: float = 0.0

    def __post_init__(self) -> None:
        names = self.applied.model.alternatives
        for name in self.transit:
            if name not in names:
                raise ModelError(f"`transit` lists {name!r}, which is not an alternative. {suggestion(name, names)}")
        if not 0 < len(set(self.transit)) < len(names):
            raise ModelError("`transit` must list some of the alternatives but not all: travellers need another way.")
        if not 0 <= self.trim_share < 1:
            raise ModelError(f"`trim_share` is {self.trim_share:g}. Give a share from 0 to below 1, such as 0.05.")
        if self.trim_share and not self.has_random_money:
            raise ModelError(
                f"`trim_share` leaves out draws of `money` ({self.money.text}), which has no random coefficient. "
                "Remove it."
            )

    @classmethod
    def of(
        cls,
        applied: ParameterisedModel,
        transit: tuple[str, ...],
        money: str,
        scale: float,
        available_if: Mapping[str, str],
        trim_share: float = 0.0,
    ) -> "TransitChoice":
        """See `Predictor.transit_demand`."""

        def scaled(text: str) -> str:
            return text if scale == 1 else f"{float(scale)!r} * ({text})"

        model = applied.model
        if scale != 1 or available_if:
            alternatives = {}
            for name, alternative in model.alternatives.items():
                available = alternative.available
                if name in available_if:
                    available = f"({available or 1}) and ({available_if[name]})"
                alternatives[name] = replace(alternative, utility=scaled(alternative.utility), available=available)
            model = replace(model, alternatives=alternatives)
        without_survey = ParameterisedModel(model, applied.values, applied.layout, derivation=applied.derivation)
        return cls(without_survey, transit, Expression(scaled(money), "`money`"), trim_share)

    @property
    def variables(self) -> tuple[str, ...]:
        model = self.applied.model
        in_money = [name for name in self.money.names if name not in model.base_parameters]
        by_alternative = [f"{name}.{column}" for name in model.alternatives for column in model.columns]
        return (*self.applied.columns, *in_money, *by_alternative)

    @property
    def has_surplus_level(self) -> bool:
        """False if some are captive to transit: the model cannot say what it is worth to them."""
        captive_to = self.applied.model.mixture.segmentation.captive_alternatives().values()
        return set(captive_to).isdisjoint(self.transit)

    @property
    def has_random_money(self) -> bool:
        """Whether the utility of money differs from draw to draw."""
        return any(name in self.applied.model.mixture.random.distributions for name in self.money.names)

    def about(self, base: Table) -> Self:
        return self

    def respond(self, markets: Table, shift: Floats) -> Response:
        situations = _market_situations(self.applied, markets)
        names = self.applied.model.alternatives
        is_transit = np.array([name in self.transit for name in names])
        riders = np.zeros(len(situations))
        surplus = np.zeros(len(situations))
        other_surplus = np.zeros(len(situations))
        others = {name: np.zeros(len(situations)) for name in names if name not in self.transit}
        for part in surplus_by_component(
            self.applied, situations, self.money, self.transit, "transit", shift, self.trim_share
        ):
            contribution = part.component.contribution
            probabilities = part.probabilities.by_alternative
            riders += contribution(probabilities[is_transit].sum(axis=0))
            surplus += contribution(part.of_valued)
            other_surplus += contribution(part.of_others)
            for name, probability in zip(others, probabilities[~is_transit], strict=True):
                others[name] += contribution(probability)
        not_finite = ~np.isfinite([riders, surplus, other_surplus]).all(axis=0)
        if not_finite.any():
            raise situations.error(not_finite, NOT_FINITE)
        return Response(riders, surplus, other_surplus, others)


def check_markets(applied: ParameterisedModel, markets: Table) -> None:
    """Raise `InputError` unless every utility can be read on a table of markets. The model's values play no part."""
    model = applied.model
    trial_values = {name: parameter.initial_value(_TRIAL_VALUE) for name, parameter in model.base_parameters.items()}
    read_utilities(model, _market_situations(applied, markets), trial_values)
    model.check_all_used()


def _market_situations(applied: ParameterisedModel, markets: Table) -> Situations:
    """Markets are always wide: each row is one choice situation."""
    return Layout().arrange(derive(markets, applied.derivation), applied.model.codes)


def calibrate_shifts(demand: Demand, markets: Table, travellers: Floats, group: Ints, riders: Floats) -> Floats:
    """Find one calibration constant for each group of rows, such that the group has exactly its observed riders.

    It solves log(predicted riders / observed riders) = 0 for all groups at once, by the secant method. Each group keeps
    a bracket round its root, and bisects whenever a step would leave it.

    Args:
        demand: The demand model.
        markets: The table that it reads.
        travellers: For each row, the travellers by all modes.
        group: For each row, its group, numbered from 0.
        riders: For each group, its observed riders, in the units of `travellers`.

    Returns:
        Each group's shift, as `Demand.respond` takes it. That is minus infinity for a group with no riders, and NaN for
        one that no constant can bring to its riders.
    """
    has_riders = riders > 0

    def log_error(shift: Floats) -> Floats:
        response = demand.respond(markets, np.where(has_riders, shift, -np.inf)[group])
        predicted = np.bincount(group, travellers * response.riders, len(riders))
        return np.where(has_riders, np.log(np.maximum(predicted, TINY) / np.where(has_riders, riders, 1.0)), 0.0)

    low = np.full(len(riders), -_MAX_SHIFT)
    high = np.full(len(riders), _MAX_SHIFT)
    shift = np.zeros(len(riders))
    slope = np.ones(len(riders))  # which is exact where transit's share is small
    error = log_error(shift)
    for _ in range(_MAX_ITERATIONS):
        solved = np.abs(error) < _SOLVED_ERROR
        if solved.all():
            break
        low = np.where(error < 0, shift, low)
        high = np.where(error > 0, shift, high)
        trial = shift - error / slope
        trial = np.where((low < trial) & (trial < high), trial, (low + high) / 2)
        trial = np.where(solved, shift, trial)
        trial_error = log_error(trial)
        slope = np.maximum((trial_error - error) / np.where(trial == shift, 1.0, trial - shift), _LEAST_SLOPE)
        shift = trial
        error = trial_error
    shift = np.where(np.abs(error) < _ACCEPTED_ERROR, shift, np.nan)
    return np.where(has_riders, shift, -np.inf)
