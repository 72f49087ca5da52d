"""What welfare counts besides travellers, fares and the operator, and how an hour adds up over the years."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from modeshift.errors import StudyError, located
from supply import Evaluation
from supply.parameters import Parameter, check_parameters, documented
from supply.welfare import Welfare
from survey_data.arrays import Floats

HOURS_IN_A_LEAP_YEAR = 8784
KG_IN_A_TONNE = 1000
# These have no meaning for one hour.
YEARLY_RATES = (
    "demand_growth",
    "value_of_time_growth",
    "co2_cost_growth",
    "vehicle_cost_per_year",
    "vehicle_capital_cost",
)

_YEARS_AT_FIRST_RATE = 30


def _growth(meaning: str) -> Parameter:
    """The range refuses a percentage, or a factor such as 1.02, given in place of a share."""
    return Parameter(meaning, "a share a year", at_least=-0.2, at_most=0.2)


def _emission(meaning: str) -> Parameter:
    """The range refuses grams given in place of kilograms."""
    return Parameter(meaning, "kg of CO2 a kilometre", at_least=0, at_most=20)


@documented
@dataclass(frozen=True, kw_only=True)
class Valuation:
    """The rates of an appraisal. With the defaults, welfare is travellers' surplus less the subsidy.

        external cost = external_cost_per_vehicle_hour * vehicles - external_saving_per_rider * riders
                        + the rates by distance * the kilometres of cars and of buses
        cost of public funds = cost_of_public_funds * (subsidy - tolls and parking fees)

    Raises:
        StudyError: A rate is outside its range.

    Example:
        >>> round(Valuation(hours_per_year=1000, years=2, discount_rate=0.1).discounted_hours)
        1736
    """

    external_cost_per_vehicle_hour: Annotated[
        float, Parameter("What running one transit vehicle costs everyone else.", "money an hour")
    ] = 0.0
    external_saving_per_rider: Annotated[
        float, Parameter("What everyone else gains when a trip is made by transit instead.", "money a trip")
    ] = 0.0
    car_costs_per_km: Annotated[
        Mapping[str, float],
        Parameter(
            "By a name such as `congestion` or `crashes`, what a car's travel costs everyone else. It needs the "
            "markets' `car_distance`.",
            "money a kilometre",
        ),
    ] = field(default_factory=dict)
    bus_costs_per_km: Annotated[
        Mapping[str, float],
        Parameter("By a name such as `congestion`, what a bus's travel costs everyone else.", "money a kilometre"),
    ] = field(default_factory=dict)
    car_co2_kg_per_km: Annotated[float, _emission("What a car emits, such as 0.17.")] = 0.0
    bus_co2_kg_per_km: Annotated[float, _emission("What a bus emits, such as 1.2.")] = 0.0
    co2_cost_per_tonne: Annotated[
        float, Parameter("The social cost of carbon.", "money a tonne of CO2", at_least=0)
    ] = 0.0
    mean_bus_speed_kmh: Annotated[
        float | None,
        Parameter(
            "For a service that does not know its distances: the buses' speed, with stops and layover.", "km/h", above=0
        ),
    ] = None
    cost_of_public_funds: Annotated[
        float,
        Parameter("The extra cost of raising one unit of subsidy, such as 0.2 (and not 1.2).", at_least=0, at_most=1),
    ] = 0.0
    by: Annotated[str, Parameter("The column of the markets whose values are the segments that gain or lose.")] = (
        "origin"
    )
    weights: Annotated[
        Mapping[str, float], Parameter("Equity weights: by segment, what a unit of gain counts for; by default 1.")
    ] = field(default_factory=dict)
    hours_per_year: Annotated[
        float | None,
        Parameter(
            "How many hours like the modelled one a year has. Giving it adds present values.",
            "hours",
            above=0,
            at_most=HOURS_IN_A_LEAP_YEAR,
        ),
    ] = None
    years: Annotated[
        int, Parameter("The years of service that present values count.", "years", at_least=1, at_most=200)
    ] = 20
    discount_rate: Annotated[
        float, Parameter("The real discount rate, such as 0.035.", "a share a year", at_least=0, at_most=0.5)
    ] = 0.035
    discount_rate_after_30_years: Annotated[
        float | None, Parameter("Another rate for the years from 31 on.", "a share a year", at_least=0, at_most=0.5)
    ] = None
    demand_growth: Annotated[
        float, _growth("Growth in the markets' travellers, such as 0.01. The service is solved again in later years.")
    ] = 0.0
    value_of_time_growth: Annotated[
        float, _growth("Real growth in the worth of travellers' gains in time. Their choices stay the same.")
    ] = 0.0
    growth_years: Annotated[
        int | None, Parameter("The year after which demand and values of time grow no more.", "years", at_least=1)
    ] = None
    modelled_every_years: Annotated[
        int, Parameter("With `demand_growth`, the longest time between the years that are solved.", "years", at_least=1)
    ] = 10
    co2_cost_growth: Annotated[float, _growth("Real growth in `co2_cost_per_tonne`.")] = 0.0
    vehicle_cost_per_year: Annotated[
        float,
        Parameter(
            "What each vehicle of the peak fleet costs, besides its hours of service.", "money a year", at_least=0
        ),
    ] = 0.0
    vehicle_capital_cost: Annotated[
        float, Parameter("The price of each vehicle that is added to the peak fleet.", "money", at_least=0)
    ] = 0.0
    vehicle_life_years: Annotated[
        int, Parameter("How long a vehicle lasts before it is bought again.", "years", at_least=1)
    ] = 12

    def __post_init__(self) -> None:
        with located("Valuation"):
            check_parameters(self)
        if self.co2_cost_growth and not self.co2_cost_per_tonne:
            raise StudyError("`co2_cost_growth` needs a `co2_cost_per_tonne`. Give it.")
        if self.co2_cost_per_tonne and not self.counts_co2:
            raise StudyError("`co2_cost_per_tonne` needs what vehicles emit. Give `car_co2_kg_per_km` or the bus's.")
        object.__setattr__(self, "weights", {str(segment): weight for segment, weight in self.weights.items()})

    @property
    def discounted_hours(self) -> float:
        """The hours of all the years, each discounted from the end of its year; 0 without `hours_per_year`."""
        return (self.hours_per_year or 0.0) * float(self.discount_factors(np.arange(1, self.years + 1)).sum())

    def discount_factors(self, years: ArrayLike) -> Floats:
        """What a unit of money at the end of each of these years is worth in year 0."""
        later_rate = self.discount_rate_after_30_years
        if later_rate is None:
            later_rate = self.discount_rate
        early = np.minimum(years, _YEARS_AT_FIRST_RATE)
        late = np.subtract(years, early)
        return (1.0 + self.discount_rate) ** -early * (1.0 + later_rate) ** -late

    def growth_factors(self, rate: float, years: ArrayLike) -> Floats:
        """Compound growth from year 0 to each of these years, which ends after `growth_years`."""
        return (1.0 + rate) ** np.minimum(years, self.growth_years or np.inf)

    @property
    def counts_co2(self) -> bool:
        return bool(self.car_co2_kg_per_km or self.bus_co2_kg_per_km)

    def complete(
        self,
        welfare: Welfare[float],
        evaluation: Evaluation[Any],
        riders_per_h: float,
        car_km_per_h: float | None = None,
    ) -> Welfare[float]:
        """A service's account, with its external cost and its cost of public funds filled in.

        `car_km_per_h` is counted from the base's, and is None if it is not known.
        """
        parts, quantities = self._effects_of_distance(evaluation, car_km_per_h)
        external = (
            self.external_cost_per_vehicle_hour * evaluation.vehicles
            - self.external_saving_per_rider * riders_per_h
            + sum(parts.values())
        )
        # Adding 0.0 turns a negative zero, which would print as "-0", into zero.
        return replace(
            welfare,
            external_cost=float(external) + 0.0,
            public_funds_cost=self.cost_of_public_funds * welfare.public_outlay + 0.0,
            external_parts=parts,
            quantities=quantities,
        )

    def _effects_of_distance(
        self, evaluation: Evaluation[Any], car_km_per_h: float | None
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The costs by name, and the kilometres and tonnes behind them."""
        counted = []
        if car_km_per_h is not None:
            counted.append(("car", car_km_per_h, self.car_costs_per_km, self.car_co2_kg_per_km))
        elif self.car_costs_per_km or self.car_co2_kg_per_km:
            raise StudyError("The rates for cars need the markets' `car_distance`. Give it, or remove those rates.")
        if self.bus_costs_per_km or self.bus_co2_kg_per_km:
            counted.append(("bus", self._bus_km_per_h(evaluation), self.bus_costs_per_km, self.bus_co2_kg_per_km))
        parts: dict[str, float] = {}
        quantities = {f"{vehicle}_km_per_h": km for vehicle, km, _, _ in counted}
        for _, km, costs, _ in counted:
            for name, rate in costs.items():
                parts[name] = parts.get(name, 0.0) + rate * km
        if self.counts_co2:
            tonnes = quantities["co2_tonnes_per_h"] = sum(kg * km for _, km, _, kg in counted) / KG_IN_A_TONNE
            parts["carbon"] = parts.get("carbon", 0.0) + self.co2_cost_per_tonne * tonnes
        return parts, quantities

    def check_same_distances(self, base: Evaluation[Any], policy: Evaluation[Any]) -> None:
        """Refuse to set distances from routes' lengths against those from a mean speed."""
        is_counted = self.bus_costs_per_km or self.bus_co2_kg_per_km
        if is_counted and (base.bus_km_per_h is None) != (policy.bus_km_per_h is None):
            lacking = "the base" if base.bus_km_per_h is None else "the policy"
            raise StudyError(
                f"a route of {lacking} has no length, so the buses' distances could not be compared. Give every route "
                "its `length_km`."
            )

    def _bus_km_per_h(self, evaluation: Evaluation[Any]) -> float:
        if evaluation.bus_km_per_h is not None:
            return evaluation.bus_km_per_h
        if self.mean_bus_speed_kmh is None:
            raise StudyError(
                "The rates for buses need their distance, which this service does not know. Give the routes' lengths, "
                "or `mean_bus_speed_kmh`."
            )
        return self.mean_bus_speed_kmh * evaluation.vehicles
