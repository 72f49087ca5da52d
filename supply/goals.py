"""What a search for a design aims at, in a form that is quick to score.

Near one design, the anchor, each market's riders q answer a change d in its generalised cost as in a binary logit:

    q(d) = q0 e / (1 + s (e - 1)),    e = exp(-sensitivity * d),    s = transit's share of the travellers

The minutes that they save are the area under that curve. With no sensitivity the riders are given, and that is -q0 d.
The form is exact for a multinomial logit with one kind of traveller in each market, and a tangent to any other model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from supply.arrays import Floats
from supply.markets import Market

_NEARLY_NONE = 1e-9  # stands in for a share or a sensitivity of 0, whose limit it gives


class Response(NamedTuple):
    """By market, at the anchor."""

    riders_per_h: Floats
    share: Floats
    sensitivity_per_min: Floats
    value_per_min: Floats  # money
    paid: Floats  # by one rider

    def to(self, added_min: Floats) -> tuple[Floats, Floats]:
        """The riders an hour, and what they save in money an hour. `added_min` is infinite if service is lost."""
        share, sensitivity = (
            self.share.clip(_NEARLY_NONE, 1 - _NEARLY_NONE),
            self.sensitivity_per_min.clip(_NEARLY_NONE),
        )
        growth = np.expm1(-sensitivity * added_min)
        saved_min = np.log1p(share * growth) / (share * sensitivity)
        return self.riders_per_h * (1 + growth) / (
            1 + share * growth
        ), self.riders_per_h * self.value_per_min * saved_min


class Worth(NamedTuple):
    """What one more of each adds to the objective, which for a cost is below 0. All but `vehicle` are by the hour."""

    saving: float = 0.0  # money that travellers save
    rider: float = 0.0
    revenue: float = 0.0
    vehicle: float = 0.0
    bus_km: float = 0.0


@dataclass(frozen=True, eq=False)
class Goal:
    """An objective to maximise, with its true figures at the anchor and its response near there.

    Attributes:
        markets: Those of the response.
        response: How riders answer a change in cost.
        worth: What the objective is made of.
        objective: Its value at the anchor, in `unit`.
        subsidy_per_h: Operator cost less revenue there.
        max_subsidy_per_h: The cap on that; infinite if there is none.
        feasible: Whether the anchor keeps the cap and every other limit.
        unit: How a table names a gain in the objective, such as "welfare_per_h" or "riders_per_h".
    """

    markets: Sequence[Market]
    response: Response
    worth: Worth
    objective: float
    subsidy_per_h: float
    max_subsidy_per_h: float
    feasible: bool
    unit: str

    def with_riders(self, riders_per_h: Floats) -> "Goal":
        return replace(self, response=self.response._replace(riders_per_h=riders_per_h))
