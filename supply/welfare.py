"""The welfare account, which every kind of service and the demand-supply loop share.

    welfare = consumer surplus + fare revenue + charges - operator cost - external cost - cost of public funds

Fares and charges are transfers: travellers' surplus is net of them, and they count once more as income. Travellers'
time is inside their surplus, and is not subtracted again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from supply.arrays import Floats

Money = TypeVar("Money", float, Floats)  # an array holds the accounts of many designs at once


@dataclass(frozen=True)
class Welfare(Generic[Money]):
    """What a service is worth to everyone, in money an hour.

    Attributes:
        consumer_surplus: What travellers gain. Where demand is fixed, or the surplus has no natural zero, it is
            minus their generalised cost, and only its changes have a meaning.
        revenue: Fares paid to the operator.
        operator_cost: The cost of running the service.
        charges: What travellers pay to the public purse besides fares, by name, such as tolls and parking fees.
        external_cost: What the service costs others, less what it saves them.
        public_funds_cost: The extra cost of raising the subsidy by taxes.
        external_parts: The parts of `external_cost` that come from distance, by name, such as congestion and carbon.
        quantities: What those rest on, by a name that gives the unit, such as "co2_tonnes_per_h".
    """

    consumer_surplus: Money
    revenue: Money
    operator_cost: Money
    charges: Mapping[str, float] = field(default_factory=dict)
    external_cost: float = 0.0
    public_funds_cost: float = 0.0
    external_parts: Mapping[str, float] = field(default_factory=dict)
    quantities: Mapping[str, float] = field(default_factory=dict)

    @property
    def subsidy(self) -> Money:
        """Operator cost less revenue; negative for a profit."""
        return self.operator_cost - self.revenue

    @property
    def public_outlay(self) -> Money:
        """The subsidy less the charges: what the public purse must find."""
        return self.subsidy - sum(self.charges.values())

    @property
    def total(self) -> Money:
        """Welfare: the sum of all gains less the sum of all costs."""
        return self.consumer_surplus - self.public_outlay - self.external_cost - self.public_funds_cost

    @property
    def labelled(self) -> dict[str, Any]:
        """Every part, the subsidy and the total, under the names that results give them."""
        return {
            "consumer_surplus_per_h": self.consumer_surplus,
            "revenue_per_h": self.revenue,
            **{f"{name}_per_h": amount for name, amount in self.charges.items()},
            "operator_cost_per_h": self.operator_cost,
            "external_cost_per_h": self.external_cost,
            "public_funds_cost_per_h": self.public_funds_cost,
            "subsidy_per_h": self.subsidy,
            "total_per_h": self.total,
        }

    def less(self, base: "Welfare[Money]") -> "Welfare[Money]":
        """The change from a base, part by part."""
        return Welfare(
            self.consumer_surplus - base.consumer_surplus,
            self.revenue - base.revenue,
            self.operator_cost - base.operator_cost,
            _differences(self.charges, base.charges),
            self.external_cost - base.external_cost,
            self.public_funds_cost - base.public_funds_cost,
            _differences(self.external_parts, base.external_parts),
            _differences(self.quantities, base.quantities),
        )


def _differences(after: Mapping[str, float], before: Mapping[str, float]) -> dict[str, float]:
    return {name: after.get(name, 0.0) - before.get(name, 0.0) for name in {**before, **after}}


def fixed_demand_welfare(total_cost_per_h: float, operator_cost_per_h: float) -> Welfare[float]:
    """The account of a problem that minimises the cost to operator and given riders together.

    Fares are left out, since between given riders and the operator they cancel.
    """
    return Welfare(operator_cost_per_h - total_cost_per_h, 0.0, operator_cost_per_h)
