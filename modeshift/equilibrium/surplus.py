"""Travellers' gain from one state of the markets to another.

Where utility is linear in money, it is the change in the logsum over the marginal utility of money. Where it is not, as
with log or Box-Cox cost or a constant elasticity, there is no such level. The gain is then the line integral

    gain = integral from s = 0 to 1 of  -riders(s) d(generalised cost(s))

along the straight path between the two states, with time valued at each point by the model's own marginal rate. So the
way back gives exactly the opposite. It is found by Gauss-Legendre quadrature. What cannot change by degrees, such as a
label or whether a market is served, changes at the middle of the path.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from demand.markets import Demand, Response
from modeshift.equilibrium.links import LevelOfService
from modeshift.equilibrium.markets import Markets
from modeshift.equilibrium.payments import Payments
from modeshift.errors import StudyError
from survey_data import Table
from survey_data.arrays import Bools, Floats

FINE_POINTS = 24  # on each half of the path, for a figure that is reported
ROUGH_POINTS = 2  # for a search, which compares thousands of designs

_PATH_STEP = 1e-5  # of the path, for a derivative along it
_FARE_STEP = 1e-6  # of the highest fare
_LEAST_SLOPE = 1e-6  # below this, a row does not respond to the price, and its money is as the user stated it


class Side(Protocol):
    """A demand model on its markets."""

    @property
    def demand(self) -> Demand: ...
    @property
    def markets(self) -> Markets: ...
    @property
    def payments(self) -> Payments: ...
    def model_inputs(self, service: LevelOfService, surcharge: float | Floats = 0.0) -> Table: ...
    def row_fares(self, service: LevelOfService) -> Floats: ...
    def shifts(self, service: LevelOfService) -> Floats: ...


class End(NamedTuple):
    """One end of a path."""

    side: Side
    service: LevelOfService


class Gains(NamedTuple):
    """By row, in money for one traveller."""

    from_transit: Floats
    from_other_modes: Floats


def integrated_gains(start: End, end: End, points: int) -> Gains:
    """The line integral, with this many points on each half of the path."""
    path = _Path.between(start, end)
    total = path.jump()
    nodes, weights = _quadrature(points)
    for half in (0, 1):
        for node, weight in zip(nodes, weights, strict=True):
            total += weight / 2 * path.slope((half + node) / 2, half)
    return Gains(*total)


@cache
def _quadrature(points: int) -> tuple[Floats, Floats]:
    """Nodes and weights on the interval from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True, eq=False)
class _Path:
    ends: tuple[End, End]
    services: tuple[LevelOfService, LevelOfService]  # finite: where one end is unserved, it has the other's figures
    gradual: list[str]  # the model's variables that change by degrees from one end's links or rows to the other's
    charge_changes: dict[str, Floats]  # by other mode and row
    charged: list[str]  # the model's variables that carry those changes
    is_same_throughout: bool  # whether nothing changes at the middle

    @classmethod
    def between(cls, start: End, end: End) -> "_Path":
        services = _filled(start.service, end.service), _filled(end.service, start.service)
        before, after = start.side.model_inputs(services[0]), end.side.model_inputs(services[1])
        old, new = start.side.markets.charges_by_mode(before), end.side.markets.charges_by_mode(after)
        charges = {mode: np.subtract(new.get(mode, 0.0), old.get(mode, 0.0)) for mode in {**old, **new}}
        names = [name for name in end.side.demand.variables if before.has(name) and after.has(name)]
        charged = _charged_variables(end, names, before, after, charges)
        gradual = []
        if start.side.markets is not end.side.markets:
            money = {*end.side.payments.prices.variables, *charged}
            gradual = [name for name in names if name in money or _is_quantity(before, after, name)]
        same_types = np.array_equal(start.service["service"], end.service["service"])
        same_shifts = np.array_equal(start.side.shifts(start.service), end.side.shifts(end.service))
        is_same = start.side.markets is end.side.markets and same_types and same_shifts
        return cls((start, end), services, gradual, charges, charged, is_same)

    def inputs(self, at: float, half: int, surcharge: float = 0.0) -> Table:
        first, last = self.services
        service = {
            name: self.services[half][name] if name == "service" else (1 - at) * first[name] + at * last[name]
            for name in first
            if name in last
        }
        side, other_side = self.ends[half].side, self.ends[1 - half].side
        ours, theirs = {**self.services[half], **service}, {**self.services[1 - half], **service}
        if side.markets is other_side.markets:
            return side.model_inputs(ours, surcharge)
        # The rows' fares move first, so that a link which transforms the fare sees the fare of this point.
        difference = other_side.row_fares(theirs) - side.row_fares(ours)
        towards_other = 1 - at if half else at
        inputs = side.model_inputs(ours, surcharge + towards_other * difference)
        other = other_side.model_inputs(theirs, surcharge + (towards_other - 1) * difference)
        before, after = (other, inputs) if half else (inputs, other)
        blended = {
            name: (1 - at) * before.numbers_or_nan(name) + at * after.numbers_or_nan(name) for name in self.gradual
        }
        return inputs.with_columns(blended)

    def slope(self, at: float, half: int) -> Floats:
        """The derivative of both gains along the path."""
        here = self.inputs(at, half)
        demand, shifts = self._demand_at(here, half)
        # A charge is an amount of money already, so it is held here and counted as it is.
        held = {name: here.numbers_or_nan(name) for name in self.charged}
        behind, ahead = (
            demand.respond(self.inputs(at + step, half).with_columns(held), shifts)
            for step in (-_PATH_STEP, _PATH_STEP)
        )
        response = demand.respond(here, shifts)
        slope = (_surpluses(ahead) - _surpluses(behind)) / (2 * _PATH_STEP)
        slope /= self._surplus_per_unit_of_money(at, half, here, response)
        if held:
            slope[1] -= sum(response.others[mode] * change for mode, change in self.charge_changes.items())
        return slope

    def jump(self) -> Floats:
        """Both gains from all that changes at the middle."""
        if self.is_same_throughout:
            return np.zeros((2, len(self.ends[0].side.shifts(self.ends[0].service))))
        levels, slopes, rides = [], [], []
        for half in (0, 1):
            here = self.inputs(0.5, half)
            demand, shifts = self._demand_at(here, half)
            response = demand.respond(here, shifts)
            levels.append(_surpluses(response))
            slopes.append(self._surplus_per_unit_of_money(0.5, half, here, response))
            rides.append(response.riders > 0)
        both = rides[0] & rides[1]
        return (levels[1] - levels[0]) / np.where(both, (slopes[0] + slopes[1]) / 2, np.where(rides[0], *slopes))

    def _demand_at(self, inputs: Table, half: int) -> tuple[Demand, Floats]:
        side, service = self.ends[half]
        return side.demand.about(inputs), side.shifts(service)

    def _surplus_per_unit_of_money(self, at: float, half: int, here: Table, response: Response) -> Floats:
        """By row, what the model's surplus falls by when a rider pays one more unit. It is 1 if money is linear."""
        step = _FARE_STEP * (max(float(service["fare"].max()) for service in self.services) or 1.0)
        prices = self.ends[half].side.payments.prices
        dearer = prices.raised(here, step) if prices.variables else self.inputs(at, half, step)
        demand, shifts = self._demand_at(here, half)
        after = demand.respond(dearer, shifts)
        riders = (response.riders + after.riders) / 2
        slopes = np.divide(
            (response.surplus - after.surplus) / step, riders, out=np.ones(len(riders)), where=riders > 0
        )
        return np.where(slopes > _LEAST_SLOPE, slopes, 1.0)


def _surpluses(response: Response) -> Floats:
    return np.array([response.surplus, response.other_surplus])


def _charged_variables(
    end: End, names: list[str], before: Table, after: Table, changes: dict[str, Floats]
) -> list[str]:
    """For each charge that changes: the variables that it names, or else those that change by just as much."""
    found = []
    rises = {name: after.numbers_or_nan(name) - before.numbers_or_nan(name) for name in names} if changes else {}
    for mode, change in changes.items():
        if not change.any():
            continue
        charge = end.side.markets.charge_expressions.get(mode)
        named = [name for name in (charge.names if charge else ()) if name in rises and rises[name].any()]
        carriers = named or [name for name, rise in rises.items() if np.allclose(rise, change, atol=0)]
        if not carriers:
            raise StudyError(
                f"The charge on {mode!r} changes, but no variable of the model changes by as much. Write the charge "
                "in the variable that carries it."
            )
        found += carriers
    return found


def _filled(service: LevelOfService, other: LevelOfService) -> dict[str, Floats]:
    """A level of service whose unserved markets have the other's figures or, if it has none either, a harmless 1."""
    unserved: Bools = np.isinf(service["wait_min"])
    filled = {name: np.where(unserved, other.get(name, values), values) for name, values in service.items()}
    neither = unserved & np.isinf(other["wait_min"])
    return {name: values if name == "service" else np.where(neither, 1.0, values) for name, values in filled.items()}


def _is_quantity(before: Table, after: Table, name: str) -> bool:
    """Whether a variable is a number at both ends, and no mere flag such as a mode's availability."""
    values = np.append(before.numbers_or_nan(name), after.numbers_or_nan(name))
    return bool(np.isfinite(values).all() and not np.isin(values, (0, 1)).all())
