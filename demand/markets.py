"""How any demand model answers a table of markets: riders and surplus."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from demand.choice.predictor import Predictor
from demand.errors import ModelError
from demand.families.base import EVERYONE, Component
from survey_data import Table
from survey_data.arrays import Floats, Ints
from survey_data.derivation import derive
from survey_data.errors import suggestion
from survey_data.expressions import Expression
from survey_data.expressions.evaluation import compute
from survey_data.situations import Layout


@dataclass(frozen=True, eq=False)
class Response:
    """For each row of a table of markets, per traveller."""

    riders: Floats
    surplus: Floats  # money: what having the transit service is worth
    other_surplus: Floats  # money: what the other modes are worth, up to a constant
    others: Mapping[str, Floats] = field(default_factory=dict)  # the share of each other mode


class Demand(Protocol):
    """All that the equilibrium loop knows of a demand model."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that it may read."""

    @property
    def has_surplus_level(self) -> bool:
        """False if only changes in surplus have a meaning."""

    def about(self, base: Table) -> Self:
        """The same demand, told where the markets stand today, in case its surplus must be counted from there."""

    def respond(self, markets: Table, shift: Floats) -> Response:
        """`shift` is each row's calibration constant, on a log scale; minus infinity means that it has no service."""


@dataclass(frozen=True, eq=False)
class TransitChoice:
    """A choice model as a `Demand`.

    Surplus is (logsum - logsum without transit) / -money, within each segment or draw and then averaged. It assumes
    no income effect. Non-traders' gains and losses are valued with the traders' coefficients.
    """

    predictor: Predictor
    transit: tuple[str, ...]
    money: Expression

    def __post_init__(self) -> None:
        names = self.predictor.model.alternatives
        for name in self.transit:
            if name not in names:
                raise ModelError(f"`transit` lists {name!r}, which is not an alternative. {suggestion(name, names)}")
        if not 0 < len(set(self.transit)) < len(names):
            raise ModelError("`transit` must list some of the alternatives but not all: travellers need another way.")

    @property
    def variables(self) -> tuple[str, ...]:
        model = self.predictor.model
        plain = [*self.predictor.columns, *(name for name in self.money.names if name not in model.base_parameters)]
        own = (f"{name}.{column}" for name in model.alternatives for column in model.columns)
        return (*plain, *own)

    @property
    def has_surplus_level(self) -> bool:
        return getattr(self.predictor.model.segments, "mode", None) not in self.transit

    def about(self, base: Table) -> Self:
        return self

    def respond(self, markets: Table, shift: Floats) -> Response:
        model, markets = self.predictor.model, derive(markets, self.predictor.derivation)
        situations = Layout().arrange(markets, model.codes)
        is_transit = np.array([name in self.transit for name in model.alternatives])[:, None]
        served = np.isfinite(shift)
        money = self.money.bind(markets, model.base_parameters)
        totals = np.zeros((3, len(markets)))
        rest = {name: np.zeros(len(markets)) for name in model.alternatives if name not in self.transit}
        for part, utilities in self.predictor.components(situations):
            others = utilities.available & ~is_transit
            if (trapped := ~others.any(axis=0)).any():
                cause = "only transit is available, so its surplus would be infinite. Make another mode available"
                raise markets.error(trapped, cause)
            offered = utilities.limited_to(others | (utilities.available & served))
            shares = part.shares(offered, is_transit * np.where(served, shift, 0.0))
            without = replace(part, captive_to=None if self._rides(part) else part.captive_to)
            fallback = without.shares(utilities.limited_to(others)).logsum
            worth = self._worth_of_money(compute(money, part.values), part)
            riders = shares.probabilities[is_transit[:, 0]].sum(axis=0)
            totals += [part.average(value) for value in (riders, (shares.logsum - fallback) / worth, fallback / worth)]
            for total, share in zip(rest.values(), shares.probabilities[~is_transit[:, 0]], strict=True):
                total += part.average(share)
        if (bad := ~np.isfinite(totals).all(axis=0)).any():
            raise markets.error(bad, "a utility has no finite value for some segment or draw. Check its terms")
        return Response(totals[0], totals[1], totals[2], rest)

    def _rides(self, part: Component) -> bool:
        return part.captive_to is not None and list(self.predictor.model.alternatives)[part.captive_to] in self.transit

    def _worth_of_money(self, coefficient: Floats, part: Component) -> Floats:
        wrong = ~(coefficient < 0)
        if (wrong & (part.weight > 0)).any():
            whom = "" if part.label == EVERYONE else f" for segment {part.label!r}"
            whom = f" for about {wrong.mean():.0%} of the draws" if part.drawn and coefficient.ndim == 2 else whom
            raise ModelError(
                f"`money` ({self.money.text}) is not negative{whom}, so those travellers have no surplus in money. "
                'Keep the cost coefficient negative, or state the utility of a unit of money, as in money = "-0.05".'
            )
        return np.where(wrong, 1.0, -coefficient)


def calibrate_shifts(demand: Demand, markets: Table, travellers: Floats, group: Ints, riders: Floats) -> Floats:
    """One constant for each group of rows, such that the group has exactly its observed `riders`.

    A group that no constant can bring to its riders gets NaN; one with no riders gets minus infinity.
    """
    ridden = riders > 0

    def excess(shift: Floats) -> Floats:
        response = demand.respond(markets, np.where(ridden, shift, -np.inf)[group])
        predicted = np.bincount(group, travellers * response.riders, len(riders))
        return np.where(ridden, np.log(np.maximum(predicted, 1e-300) / np.where(ridden, riders, 1.0)), 0.0)

    # The secant method, kept inside a bracket that it narrows as it goes.
    low, high = np.full(len(riders), -200.0), np.full(len(riders), 200.0)
    shift, slope = np.zeros(len(riders)), np.ones(len(riders))
    error = excess(shift)
    for _ in range(100):
        if (np.abs(error) < 1e-12).all():
            break
        low, high = np.where(error < 0, shift, low), np.where(error > 0, shift, high)
        trial = shift - error / slope
        trial = np.where((low < trial) & (trial < high), trial, (low + high) / 2)
        trial = np.where(np.abs(error) < 1e-12, shift, trial)
        after = excess(trial)
        slope = np.maximum((after - error) / np.where(trial == shift, 1.0, trial - shift), 1e-9)
        shift, error = trial, after
    return np.where(ridden, np.where(np.abs(error) < 1e-9, shift, np.nan), -np.inf)
