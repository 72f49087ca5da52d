"""What welfare counts besides travellers, fares and the operator, and how an hour adds up over the years."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated

from modeshift.errors import located
from supply.parameters import Parameter, check_parameters, documented
from supply.welfare import Welfare

HOURS_IN_A_LEAP_YEAR = 8784


@documented
@dataclass(frozen=True, kw_only=True)
class Valuation:
    """The rates of an appraisal. With the defaults, welfare is travellers' surplus less the subsidy.

        external cost = external_cost_per_vehicle_hour * vehicles - external_saving_per_rider * riders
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
    years: Annotated[int, Parameter("The period of the present values.", "years", at_least=1, at_most=200)] = 20
    discount_rate: Annotated[
        float, Parameter("The real discount rate, such as 0.035.", "a share a year", at_least=0, at_most=0.5)
    ] = 0.035

    def __post_init__(self) -> None:
        with located("Valuation"):
            check_parameters(self)
        object.__setattr__(self, "weights", {str(segment): weight for segment, weight in self.weights.items()})

    @property
    def discounted_hours(self) -> float:
        """The hours of all the years, each discounted from the end of its year; 0 without `hours_per_year`."""
        annuity_factor = sum((1 + self.discount_rate) ** -year for year in range(1, int(self.years) + 1))
        return (self.hours_per_year or 0.0) * annuity_factor

    def capital_per_h(self, capital_cost: float) -> float:
        """Capital that is paid at the start, with the cost of raising it, spread over the discounted hours."""
        if not capital_cost:
            return 0.0
        return (1 + self.cost_of_public_funds) * capital_cost / self.discounted_hours

    def complete(self, welfare: Welfare[float], vehicles: float, riders_per_h: float) -> Welfare[float]:
        """A service's account, with its external cost and its cost of public funds filled in."""
        external = self.external_cost_per_vehicle_hour * vehicles - self.external_saving_per_rider * riders_per_h
        public_funds = self.cost_of_public_funds * welfare.public_outlay
        # Adding 0.0 turns a negative zero, which would print as "-0", into zero.
        return replace(welfare, external_cost=float(external) + 0.0, public_funds_cost=public_funds + 0.0)
