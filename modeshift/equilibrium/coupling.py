"""A service problem joined to a demand model through markets: how travellers respond, and what that is worth."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demand import DemandFunction
from demand.markets import Demand, Response
from modeshift.equilibrium.links import LevelOfService, UnlinkedVariableError
from modeshift.equilibrium.market_rows import MarketRows
from modeshift.equilibrium.markets import DemandModel, Markets
from modeshift.equilibrium.valuation import Valuation
from modeshift.errors import StudyError
from supply import Evaluation
from supply.markets import LEVEL_OF_SERVICE
from supply.protocol import ResponsiveProblem
from supply.welfare import Welfare
from survey_data import Table
from survey_data.arrays import Floats
from survey_data.errors import MissingColumnError

_NEGLIGIBLE_SHARE = 1e-9  # of all travellers: a market with fewer riders than this has none


@dataclass(frozen=True, eq=False)
class Ridership:
    """How travellers respond to one level of service. Riders are by the hour."""

    service: LevelOfService
    response: Response  # for one traveller of each row
    by_row: Floats
    by_market: Floats

    @property
    def total(self) -> float:
        return float(self.by_market.sum())


@dataclass(frozen=True, eq=False)
class Coupling:
    """The two sides, and all that passes between them."""

    problem: ResponsiveProblem[Any]
    markets: Markets
    rows: MarketRows
    demand: Demand
    constants: Floats  # of calibration, for each row, added to the utility of transit or to the log of trips
    valuation: Valuation

    @property
    def travellers(self) -> Floats:
        """An hour for each row, after growth."""
        return self.rows.travellers * self.markets.growth

    def with_problem(self, problem: ResponsiveProblem[Any]) -> "Coupling":
        return replace(self, problem=problem)

    def problem_for(self, riders: Floats) -> ResponsiveProblem[Any]:
        """The problem of serving these riders, by market."""
        return self.problem.with_riders(self.rows.labelled(riders))

    def level_of_service(self, problem: ResponsiveProblem[Any], design: object) -> LevelOfService:
        table = problem.level_of_service(design, self.rows.markets)
        columns = _service_columns(problem, self.rows)
        return {name: table[name].to_numpy(dtype=object if name == "service" else float) for name in columns}

    def model_inputs(self, service: LevelOfService) -> Table:
        """The rows as the demand model reads them. An unserved market gets a harmless 1 for its infinite times."""
        finite = {
            name: np.where(np.isinf(values), 1.0, values) if values.dtype == float else values
            for name, values in service.items()
        }
        return self.markets.links.apply(self.rows.table, self.rows.market_of_row, finite, self.problem.service_types)

    def respond(self, service: LevelOfService) -> Response:
        """What one traveller of each row does, and gains."""
        served = np.isfinite(service["wait_min"])[self.rows.market_of_row]
        inputs = self.model_inputs(service)
        with naming_unlinked_variables():
            return self.demand.respond(inputs, np.where(served, self.constants, -np.inf))

    def ridership(self, service: LevelOfService) -> Ridership:
        response = self.respond(service)
        by_row = self.travellers * response.riders
        empty = self.rows.by_market(by_row) < _NEGLIGIBLE_SHARE * self.travellers.sum()
        by_row[empty[self.rows.market_of_row]] = 0.0
        return Ridership(service, response, by_row, self.rows.by_market(by_row))

    def welfare(self, ridership: Ridership, evaluation: Evaluation[Any]) -> Welfare[float]:
        account = Welfare(
            consumer_surplus=float(self.travellers @ ridership.response.surplus),
            revenue=float(ridership.by_market @ ridership.service["fare"]),
            operator_cost=evaluation.operator_cost_per_h,
        )
        return self.valuation.complete(account, evaluation, ridership.total)


def _service_columns(problem: ResponsiveProblem[Any], rows: MarketRows) -> list[str]:
    """The standard columns, and those of the problem's own that the markets' table does not have."""
    extra = [name for name in problem.extra_service_columns if not rows.table.has(name)]
    return [*LEVEL_OF_SERVICE, *extra]


def serving_everyone(service: ResponsiveProblem[Any], markets: Markets) -> ResponsiveProblem[Any]:
    """The service's problem with every traveller riding. Making it checks that the service can have these markets."""
    rows = markets.rows(service.places)
    return service.with_riders(rows.labelled(rows.by_market(rows.travellers)))


def check_links(model: DemandModel, service: ResponsiveProblem[Any], markets: Markets) -> None:
    """Check that every variable of the model is set. It needs no design, and the model's values may be stand-ins."""
    rows = markets.rows(service.places)
    columns = _service_columns(service, rows)
    demand = markets.demand(model, service.service_types)
    markets.links.check(demand.variables, columns)
    stand_in = {name: np.ones(len(rows.markets)) for name in columns}
    stand_in["service"] = np.full(len(rows.markets), service.service_types[0], dtype=object)
    inputs = markets.links.apply(rows.table, rows.market_of_row, stand_in, service.service_types)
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
