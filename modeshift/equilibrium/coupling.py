"""A service problem joined to a demand model through markets: how travellers respond, and what that is worth."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from demand import DemandFunction
from demand.markets import Demand, Response
from modeshift.equilibrium.links import LevelOfService, UnlinkedVariableError, with_service
from modeshift.equilibrium.market_rows import MarketRows
from modeshift.equilibrium.markets import DemandModel, Markets
from modeshift.equilibrium.payments import Payments, Prices, find_payments
from modeshift.equilibrium.surplus import FINE_POINTS, ROUGH_POINTS, End, Gains, integrated_gains
from modeshift.equilibrium.valuation import Valuation
from modeshift.errors import StudyError
from supply import Evaluation
from supply.markets import LEVEL_OF_SERVICE, Market
from supply.protocol import ResponsiveProblem
from supply.welfare import Welfare
from survey_data import Table
from survey_data.arrays import Bools, Floats
from survey_data.errors import MissingColumnError

_NEGLIGIBLE_SHARE = 1e-9  # of all travellers: a market with fewer riders than this has none


@dataclass(frozen=True, eq=False)
class Ridership:
    """How travellers respond to one level of service. Riders are by the hour."""

    service: LevelOfService
    inputs: Table  # as the demand model read them
    response: Response  # for one traveller of each row
    by_row: Floats
    by_market: Floats
    paid: Floats  # by one rider of each row

    @property
    def total(self) -> float:
        return float(self.by_market.sum())


@dataclass(frozen=True, eq=False)
class Datum:
    """The calibrated base, from which whatever has no natural zero is counted."""

    end: End
    car_km: Floats | None  # for one traveller of each row


@dataclass(frozen=True, eq=False)
class Coupling:
    """The two sides, and all that passes between them. Calibration fills in `constants`, `payments` and `datum`."""

    problem: ResponsiveProblem[Any]
    markets: Markets
    rows: MarketRows
    demand: Demand
    constants: Floats  # for each row, added to the utility of transit or to the log of trips
    valuation: Valuation
    payments: Payments = field(default_factory=Payments)
    datum: Datum | None = None

    @property
    def travellers(self) -> Floats:
        """An hour for each row, after growth."""
        return self.rows.travellers * self.markets.growth

    @cached_property
    def served(self) -> Bools:
        """By market, whether the service can carry it at all."""
        return np.array([self.problem.serves(market) for market in self.rows.markets])

    @cached_property
    def served_markets(self) -> list[Market]:
        return [market for market, served in zip(self.rows.markets, self.served, strict=True) if served]

    @property
    def has_surplus_level(self) -> bool:
        """False if only changes in surplus have a meaning."""
        return self.demand.has_surplus_level and self.payments.prices.is_linear

    def with_problem(self, problem: ResponsiveProblem[Any]) -> "Coupling":
        return replace(self, problem=problem)

    def with_payments(self, prices: Prices, service: LevelOfService) -> "Coupling":
        """With what its own rows pay, worked out near this level of service."""
        unserved = np.isinf(service["wait_min"])  # in the base; this case may serve them
        service = {
            name: values if name == "service" else np.where(unserved, 1.0, values) for name, values in service.items()
        }
        nothing = {name: values if name == "service" else np.zeros(len(values)) for name, values in service.items()}
        at_no_service = with_service(
            self.rows.table, self.rows.market_of_row, nothing, self.problem.service_types, self.markets.names_read
        )
        payments = find_payments(
            prices, self.demand, self.markets.links, self.model_inputs, self.row_fares(service), at_no_service, service
        )
        return replace(self, payments=payments)

    def problem_for(self, riders: Floats, problem: ResponsiveProblem[Any] | None = None) -> ResponsiveProblem[Any]:
        """The problem, or a variant of it, of serving these riders by market. Unserved markets are left out."""
        riders_per_h = dict(zip(self.served_markets, riders[self.served].tolist(), strict=True))
        return (self.problem if problem is None else problem).with_riders(riders_per_h)

    def level_of_service(self, problem: ResponsiveProblem[Any], design: object) -> LevelOfService:
        """For every market. One that is not served has an infinite wait and headway."""
        table = problem.level_of_service(design, self.served_markets)
        service = blank_service(problem, self.rows, 0.0)
        service["wait_min"][:] = service["headway_min"][:] = np.inf
        for name, values in service.items():
            values[self.served] = table[name].to_numpy()
        return service

    def changed(self, service: LevelOfService, columns: LevelOfService) -> dict[str, Any]:
        """A level of service with these columns replaced, and with any weighted sum of them moved to match."""
        changed = {**service, **columns}
        for total, weights in self.problem.weighted_columns.items():
            if total in service and total not in columns:
                for name in weights.keys() & columns.keys():
                    new, old = np.where(np.isfinite(service[name]), [columns[name], service[name]], 0.0)
                    changed[total] = changed[total] + weights[name] * (new - old)
        return changed

    def _priced_rows(self, service: LevelOfService, surcharge: float | Floats) -> Table:
        """The rows with their level of service, and each its own fare. Unserved ones get a harmless 1 throughout."""
        unserved = np.isinf(service["wait_min"])
        if unserved.any():
            service = {
                name: values if name == "service" else np.where(np.isinf(values) | ~self.served, 1.0, values)
                for name, values in service.items()
            }
        table = with_service(
            self.rows.table, self.rows.market_of_row, service, self.problem.service_types, self.markets.names_read
        )
        table = self.markets.priced(table, self.rows)
        return table.with_columns({"fare": table.numbers("fare") + surcharge}) if np.any(surcharge) else table

    def row_fares(self, service: LevelOfService) -> Floats:
        """Each row's fare, before any link."""
        return self._priced_rows(service, 0.0).numbers("fare")

    def model_inputs(self, service: LevelOfService, surcharge: float | Floats = 0.0) -> Table:
        """The rows as the demand model reads them, with any surcharge on every row's fare."""
        return self.markets.links.apply(self._priced_rows(service, surcharge))

    def shifts(self, service: LevelOfService) -> Floats:
        """Each row's calibration constant; minus infinity if it has no service."""
        return np.where(np.isfinite(service["wait_min"])[self.rows.market_of_row], self.constants, -np.inf)

    def respond(self, service: LevelOfService) -> Response:
        """What one traveller of each row does, and gains."""
        inputs = self.model_inputs(service)
        with naming_unlinked_variables():
            return self.demand.respond(inputs, self.shifts(service))

    def ridership(self, service: LevelOfService) -> Ridership:
        priced, shifts = self._priced_rows(service, 0.0), self.shifts(service)
        inputs = self.markets.links.apply(priced)
        response = self.demand.respond(inputs, shifts)
        by_row = self.travellers * response.riders
        empty = self.rows.by_market(by_row) < _NEGLIGIBLE_SHARE * self.travellers.sum()
        by_row[empty[self.rows.market_of_row]] = 0.0
        paid = self.payments.paid(inputs, priced.numbers("fare"), self.demand, shifts)
        return Ridership(service, inputs, response, by_row, self.rows.by_market(by_row), paid)

    def welfare(self, ridership: Ridership, evaluation: Evaluation[Any]) -> Welfare[float]:
        assert self.datum is not None
        travellers, response = self.travellers, ridership.response
        surplus = response.surplus
        if not self.payments.prices.is_linear:
            surplus = integrated_gains(self.datum.end, End(self, ridership.service), ROUGH_POINTS).from_transit
        charges = {
            f"{mode}_charges": float(travellers @ (response.others[mode] * charge))
            for mode, charge in self.markets.charges_by_mode(ridership.inputs).items()
        }
        revenue = float(ridership.by_row @ ridership.paid)
        account = Welfare(float(travellers @ surplus), revenue, evaluation.operator_cost_per_h, charges)
        car_km, base_car_km = self.markets.car_km(ridership.inputs, response), self.datum.car_km
        added_car_km = None if car_km is None or base_car_km is None else float(travellers @ (car_km - base_car_km))
        return self.valuation.complete(account, evaluation, ridership.total, added_car_km)


def gains_by_row(base: Coupling, before: Ridership, policy: Coupling, after: Ridership) -> Gains:
    """What all the travellers of each row gain, in money an hour.

    Where surplus has a level, travellers whom growth adds count with all of theirs. Whatever has none is counted for
    the mean of the travellers before and after, so that the way back gives the opposite.
    """
    mean_travellers = (base.travellers + policy.travellers) / 2
    if not policy.payments.prices.is_linear:
        gains = integrated_gains(End(base, before.service), End(policy, after.service), FINE_POINTS)
        return Gains(mean_travellers * gains.from_transit, mean_travellers * gains.from_other_modes)
    return Gains(
        policy.travellers * after.response.surplus - base.travellers * before.response.surplus,
        mean_travellers * (after.response.other_surplus - before.response.other_surplus),
    )


def blank_service(problem: ResponsiveProblem[Any], rows: MarketRows, value: float) -> dict[str, Any]:
    """A level of service with one value throughout. It has those of the problem's own columns that the markets lack."""
    extra = [name for name in problem.extra_service_columns if not rows.table.has(name)]
    service = {name: np.full(len(rows.markets), value) for name in (*LEVEL_OF_SERVICE, *extra)}
    return service | {"service": np.full(len(rows.markets), problem.service_types[0], dtype=object)}


def serving_everyone(service: ResponsiveProblem[Any], rows: MarketRows) -> ResponsiveProblem[Any]:
    """The service's problem with all whom it can serve riding. Making it checks that it can have these markets."""
    travellers = dict(zip(rows.markets, rows.by_market(rows.travellers).tolist(), strict=True))
    served = {market: count for market, count in travellers.items() if service.serves(market)}
    if not served:
        raise StudyError("The service has both ends of none of the markets. Keep a route that serves one.")
    return service.with_riders(served)


def check_links(model: DemandModel, service: ResponsiveProblem[Any], markets: Markets, rows: MarketRows) -> None:
    """Check that every variable of the model is set. It needs no design, and the model's values may be stand-ins."""
    stand_in = blank_service(service, rows, 1.0)
    demand = markets.demand(model, service.service_types)
    markets.links.check(demand.variables, list(stand_in))
    table = with_service(rows.table, rows.market_of_row, stand_in, service.service_types, markets.names_read)
    inputs = markets.links.apply(markets.priced(table, rows))
    markets.check_other_modes(model, inputs)
    if not isinstance(model, DemandFunction):
        with naming_unlinked_variables():
            model.check_markets(inputs)
    elif lacking := [name for name in demand.variables if not inputs.has(name)]:
        raise UnlinkedVariableError(f"The demand function's variable {lacking[0]!r} is not set.")
    elif model.constant is None and rows.observed_riders is None:
        raise StudyError("The demand function gives only changes. Add today's `riders_per_h` to the markets.")


@contextmanager
def naming_unlinked_variables() -> Iterator[None]:
    """Add the remedy to the error of a demand model that reads a column which the markets lack."""
    try:
        yield
    except MissingColumnError as error:
        raise UnlinkedVariableError(str(error)) from None
