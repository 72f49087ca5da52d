"""A service problem joined to a demand model through markets: what riders do, and what it is all worth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demand.markets import Demand, Response
from modeshift.equilibrium.markets import Markets
from modeshift.errors import StudyError
from modeshift.study.keys import Keys, Text, key
from supply import Evaluation
from supply.protocol import LEVEL_OF_SERVICE, Problem
from survey_data import ExpressionError, Table
from survey_data.arrays import Floats, Texts
from survey_data.errors import suggestion

Service = Mapping[str, NDArray[Any]]  # the level of service by market, as arrays, which are far quicker than a table
_NOBODY = 1e-9  # of all travellers: fewer riders than this are none


class AppraisalKeys(Keys):
    """What welfare counts besides riders' surplus, fares and the operator's cost."""

    external_cost_per_vehicle_hour: float = key(0.0, "What an hour of one transit vehicle costs others.")
    external_saving_per_rider: float = key(0.0, "What others gain for each trip that is made by transit instead.")
    cost_of_public_funds: float = key(
        0.0, "The extra cost of raising one unit of subsidy, such as 0.2 (and not 1.2).", ge=0, le=1
    )
    by: Text = key("origin", "The column of [markets] by which to show who gains.")
    weights: dict[str, float] = key({}, "By that column's values, what a unit of gain counts for; by default 1.")
    hours_per_year: float | None = key(
        None, "How many hours like this one a year has. It adds present values.", gt=0, le=8784
    )
    years: int = key(20, "Over which they are taken.", ge=1, le=200)
    discount_rate: float = key(0.035, "A year.", ge=0, le=0.5)

    @property
    def present_hours(self) -> float:
        """The hours of all the years, each discounted from the end of its year."""
        return (self.hours_per_year or 0.0) * sum((1 + self.discount_rate) ** -n for n in range(1, self.years + 1))

    def segments(self, markets: Markets) -> tuple[Texts, Floats]:
        """Each row's segment and its weight."""
        labels = markets.table.labels(self.by)
        for name, weight in self.weights.items():
            if name not in labels or weight < 0:
                raise StudyError(
                    f"`weights` must give 0 or more to values of {self.by!r}, but has {name!r}. "
                    f"{suggestion(name, set(labels))}"
                )
        return labels, np.array([self.weights.get(label, 1.0) for label in labels])


@dataclass(frozen=True, eq=False)
class Outcome:
    """How travellers answer one design."""

    service: Service
    response: Response
    row_riders: Floats
    riders: Floats  # by market


@dataclass(frozen=True)
class Welfare:
    """Money an hour. Riders' time is inside their surplus, and fares count once."""

    consumer_surplus: float
    revenue: float
    operator_cost: float
    external_cost: float
    public_funds_cost: float

    @property
    def subsidy(self) -> float:
        return self.operator_cost - self.revenue

    @property
    def total(self) -> float:
        return self.consumer_surplus - self.subsidy - self.external_cost - self.public_funds_cost


@dataclass(frozen=True, eq=False)
class System:
    problem: Problem[Any]
    markets: Markets
    demand: Demand
    shift: Floats  # each row's calibration constant
    appraisal: AppraisalKeys

    @property
    def travellers(self) -> Floats:
        """By row."""
        return self.markets.travellers * self.markets.keys.growth

    def for_riders(self, riders: Floats) -> Problem[Any]:
        return self.problem.with_riders(self.markets.riders(riders))

    def linked(self, service: Service) -> Table:
        return self.markets.linked(_finite(service))

    def respond(self, service: Service) -> Response:
        """To a level of service by market."""
        served = np.isfinite(service["wait_min"])
        try:
            return self.demand.respond(
                self.linked(service), np.where(served[self.markets.market_of], self.shift, -np.inf)
            )
        except ExpressionError as error:
            raise unset(error) from None

    def service(self, problem: Problem[Any], design: object) -> Service:
        table = problem.level_of_service(design, self.markets.pairs)
        return {name: table[name].to_numpy(dtype=object if name == "service" else float) for name in LEVEL_OF_SERVICE}

    def outcome(self, problem: Problem[Any], design: object) -> Outcome:
        return self.answer(self.service(problem, design))

    def answer(self, service: Service) -> Outcome:
        response = self.respond(service)
        rows = self.travellers * response.riders
        rows[(self.markets.by_market(rows) < _NOBODY * self.travellers.sum())[self.markets.market_of]] = 0.0
        return Outcome(service, response, rows, self.markets.by_market(rows))

    def welfare(self, outcome: Outcome, evaluation: Evaluation[Any]) -> Welfare:
        rates, cost = self.appraisal, evaluation.operator_cost_per_h
        revenue = float(outcome.riders @ outcome.service["fare"])
        external = (
            rates.external_cost_per_vehicle_hour * evaluation.vehicles
            - rates.external_saving_per_rider * outcome.riders.sum()
        )
        surplus = float(self.travellers @ outcome.response.surplus)
        return Welfare(
            surplus, revenue, cost, float(external) + 0.0, rates.cost_of_public_funds * (cost - revenue) + 0.0
        )


def _finite(service: Service) -> dict[str, Any]:
    """With a harmless 1 for the endless times of a market that has no service."""
    return {name: np.where(np.isinf(own), 1.0, own) if own.dtype == float else own for name, own in service.items()}


def unset(error: ExpressionError) -> ExpressionError:
    """With the remedy that applies when it is a table of markets that lacks a variable."""
    lacks = "a column of" in str(error) and "the link of" not in str(error)
    return ExpressionError(f"{error} Set it in [markets.link], or add the column.") if lacks else error
