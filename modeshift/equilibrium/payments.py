"""What each row's riders pay the operator, and whether their utility is linear in it.

Revenue must be what riders give up, or fares would not cancel in the sum of welfare. So it is read from the model's
*price variables*: those that are linked to the fare, and whose rise loses riders. Under the link `price = "fare * (1 -
low)"`, the rows that are `low` pay nothing. Three things are allowed for:

- A price variable may be in another unit, such as cents.
- In the base, it may add a cost that is no fare, as in `fare + parking`. That part is nobody's revenue.
- A pass may be written in the utility, as in `b_cost * price * (has_pass == 0)`. Its holders' surplus does not move
  with the price, and so they pay nothing.

Slopes are measured with transit made so attractive that all ride, where surplus is the mean of utility over the
marginal utility of money. They then do not depend on who rides.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from demand import DemandFunction
from demand.markets import Demand
from modeshift.equilibrium.links import LevelOfService, Links
from modeshift.equilibrium.markets import DemandModel
from survey_data import InputError, Table
from survey_data.arrays import Floats
from survey_data.expressions import Expression

# The model's inputs at a level of service, with this much added to every row's fare.
InputsAt = Callable[[LevelOfService, float | Floats], Table]

_ALL_RIDE = 500.0  # a calibration constant that outweighs any utility
_STEP_SHARE = 0.01  # of the highest fare
_SAME = 1e-4  # slopes that differ by this share are equal
_DIGITS = 6  # of a slope; the rest is rounding error
_SAME_UNIT_SLOPES = (0.25, 4.0)  # a link's slope beyond these is a change of unit, and no discount or return fare
_CURVED_LINK = re.compile(r"\b(?:log|sqrt|boxcox|exp)\s*\(|\*\*")


@dataclass(frozen=True, eq=False)
class Prices:
    """How the fare reaches the model, as found in the base. With no variables, riders pay the fare of their row.

    Attributes:
        variables: The price variables.
        unit: Their value for one unit of money.
        is_linear: Whether utility is linear in what riders pay.
        base_links: The base's links of those variables.
        has_concessions: Whether a slope below 1 in the utility is a concession, because others pay in full.
        is_unit_assumed: Whether `unit` could as well be a discount for everyone.
    """

    variables: tuple[str, ...] = ()
    unit: float = 1.0
    is_linear: bool = True
    base_links: Mapping[str, Expression] = field(default_factory=dict)
    has_concessions: bool = False
    is_unit_assumed: bool = False

    def raised(self, inputs: Table, amount: float) -> Table:
        """The inputs with every price variable raised by this much money."""
        return _raised(inputs, self.variables, amount * self.unit)


@dataclass(frozen=True, eq=False)
class Payments:
    """What the riders of one case's rows pay.

    Attributes:
        share_paid: By row, the share of the price that its utility says is paid: 0 for the holders of a pass.
        common_slopes: If money is not linear: by row, its slope in the utility when all pay one price.
        other_costs: By price variable and row, the part that is no fare, in the variable's unit.
    """

    prices: Prices = field(default_factory=Prices)
    share_paid: Floats | float = 1.0
    other_costs: Mapping[str, Floats] = field(default_factory=dict)
    common_slopes: Floats | None = None

    def paid(self, inputs: Table, fare: Floats, demand: Demand, constants: Floats) -> Floats:
        """By row, what one rider pays. `fare` is the row's own, before any link."""
        prices = self.prices
        amounts = [
            (np.nan_to_num(inputs.numbers_or_nan(name)) - self.other_costs.get(name, 0.0)) / prices.unit
            for name in prices.variables
        ]
        if self.other_costs:
            amounts = [amount.clip(0) for amount in amounts]
        if not amounts:
            return self.share_paid * fare
        if all(np.array_equal(amounts[0], amount) for amount in amounts[1:]):
            return self.share_paid * amounts[0]

        # Alternatives with different fares. The surplus lost to each price is in proportion to those who pay it.
        step = _step(fare) * _STEP_SHARE * prices.unit
        lower, higher = (
            np.array([demand.respond(_raised(inputs, [name], rise), constants).surplus for name in prices.variables])
            for rise in (-step, step)
        )
        weights = lower - higher
        total = weights.sum(axis=0)
        mean = np.divide((weights * amounts).sum(axis=0), total, out=np.zeros(len(inputs)), where=total > 0)
        return self.share_paid * mean


def find_prices(
    model: DemandModel, demand: Demand, links: Links, inputs_at: InputsAt, service: LevelOfService
) -> Prices:
    """Study how the fare enters the model, at the base's level of service."""
    step, inputs = _step(service["fare"]), inputs_at(service, 0.0)
    is_logged = isinstance(model, DemandFunction) and not demand.has_surplus_level
    variables = _price_variables(demand, links, inputs, step)
    if not variables:
        return Prices(is_linear=not is_logged)

    def link_slopes(at: float) -> Floats:
        low, high = (inputs_at(service, rise) for rise in (at, at + step))
        return np.nan_to_num([(high.numbers_or_nan(name) - low.numbers_or_nan(name)) / step for name in variables])

    further = step / _STEP_SHARE  # the highest fare again
    base_links = {name: links.expressions[name] for name in variables if name in links.expressions}
    is_curved = any(_CURVED_LINK.search(link.text) for link in base_links.values())
    if is_curved and not np.allclose(link_slopes(0.0), link_slopes(further), rtol=_SAME):
        return Prices(is_linear=False)  # the link transforms the fare, so its variable is no amount of money

    by_row = link_slopes(0.0).max(axis=0).round(_DIGITS)
    link_slope = float(by_row.max()) or 1.0
    is_other_unit = not _SAME_UNIT_SLOPES[0] <= link_slope <= _SAME_UNIT_SLOPES[1]
    prices = Prices(variables, link_slope if is_other_unit else 1.0, base_links=base_links)
    slopes = _loss_per_unit(demand, inputs, prices.raised(inputs, step), step)
    slopes_further = _loss_per_unit(demand, prices.raised(inputs, further), prices.raised(inputs, further + step), step)
    is_linear = not is_logged and np.allclose(slopes, slopes_further, rtol=_SAME, atol=_SAME)
    if isinstance(model, DemandFunction) or not is_linear:
        # No `money` says what the variable's unit is worth. A factor that every row has is taken for a unit.
        if not is_other_unit and link_slope != 1 and (by_row == link_slope).all():
            prices = replace(prices, unit=link_slope, is_unit_assumed=True)
        # A function's own surplus is in its variable's unit, which the line integral turns into money.
        return replace(prices, is_linear=is_linear and prices.unit == 1)

    steepest = float(slopes.max())
    if abs(steepest - 1) > _SAME:  # the unit may be the other one: money, or that of the link
        for unit in (1.0, link_slope):
            if abs(steepest * unit / prices.unit - 1) <= _SAME:
                return replace(prices, unit=unit, has_concessions=True)
    return replace(prices, has_concessions=abs(steepest - 1) <= _SAME)


def find_payments(
    prices: Prices,
    demand: Demand,
    links: Links,
    inputs_at: InputsAt,
    fares: Floats,
    at_no_service: Table,
    service: LevelOfService,
) -> Payments:
    """For the base, or for a policy with links or rows of its own.

    `fares` are the rows' own at `service`, and `at_no_service` has the rows with a level of service of 0.
    """
    step, inputs = _step(service["fare"]), inputs_at(service, 0.0)
    if prices.variables or prices.is_linear:  # a policy may link the fare to one more variable
        added = [name for name in links.reading("fare") if name not in prices.variables]
        prices = replace(prices, variables=(*prices.variables, *_losing_riders(demand, inputs, added, step)))
    if not prices.variables and prices.is_linear:
        return Payments(prices)  # the model does not see the fare

    dearer = prices.raised(inputs, step) if prices.variables else inputs_at(service, step)
    slopes = _loss_per_unit(demand, inputs, dearer, step)
    share_paid = slopes.clip(0, 1) if prices.has_concessions else (slopes > 0).astype(float)
    other_costs = {}
    for name, link in prices.base_links.items():
        with suppress(InputError):  # a link that has no value at no service, or on these rows, adds nothing
            if (residual := link.evaluate(at_no_service).clip(0)).any():
                other_costs[name] = residual
    if prices.is_linear:
        return Payments(prices, share_paid, other_costs)
    common = step / _STEP_SHARE
    if prices.variables:
        level = inputs.with_columns({name: np.full(len(inputs), common * prices.unit) for name in prices.variables})
        dearer = prices.raised(level, step)
    else:
        level, dearer = (inputs_at(service, common + rise - fares) for rise in (0.0, step))
    return Payments(prices, share_paid, other_costs, _loss_per_unit(demand, level, dearer, step))


def money_variables(demand: Demand, inputs: Table, names: list[str], fares: Floats) -> list[str]:
    """Those of the variables that are amounts of money in transit's utility alone, as a discount would be."""
    step, constants = _step(fares), np.zeros(len(inputs))
    others = demand.respond(inputs, constants).other_surplus
    found = []
    for name in names:
        dearer = _raised(inputs, [name], step)
        is_money = np.isclose(np.abs(_loss_per_unit(demand, inputs, dearer, step)), 1, atol=_SAME).any()
        if is_money and np.allclose(demand.respond(dearer, constants).other_surplus, others):
            found.append(name)
    return found


def _step(fares: Floats) -> float:
    """A small rise in the fare, whatever the currency."""
    return _STEP_SHARE * (float(fares.max()) or 1.0)


def _raised(inputs: Table, variables: "tuple[str, ...] | list[str]", rise: float) -> Table:
    return inputs.with_columns({name: inputs.numbers_or_nan(name) + rise for name in variables})


def _price_variables(demand: Demand, links: Links, inputs: Table, step: float) -> tuple[str, ...]:
    candidates = links.reading("fare")
    if "fare" in demand.variables and "fare" not in links.expressions:
        candidates.append("fare")
    return tuple(_losing_riders(demand, inputs, candidates, step))


def _losing_riders(demand: Demand, inputs: Table, names: list[str], step: float) -> list[str]:
    """Those of the variables that make transit worse. Another mode's cost may be linked to the fare too."""
    return [name for name in names if (_loss_per_unit(demand, inputs, _raised(inputs, [name], step), step) > 0).any()]


def _loss_per_unit(demand: Demand, inputs: Table, dearer: Table, rise: float) -> Floats:
    """By row, the surplus that a rider loses for each unit of the rise. A row where none could ride gets the most."""
    constants = np.full(len(inputs), _ALL_RIDE)
    before, after = demand.respond(inputs, constants), demand.respond(dearer, constants)
    rides = (before.riders > 0) & (after.riders > 0)
    slopes = np.divide((before.surplus - after.surplus) / rise, before.riders, out=np.zeros(len(inputs)), where=rides)
    return np.round(np.where(rides, slopes, slopes.max()), _DIGITS)
