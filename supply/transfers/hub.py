"""A place where routes meet, reduced to what the search needs. Terminals and rail stations both become one.

With cycle y, route i has headway H_i and slack w_i. A timed route has H_i = m_i y for a whole m_i; an untimed one has
any headway, and no slack. The hub costs, in money an hour,

    C = c y + sum_i [ B_i ((R_i + w_i) / H_i + d_i) + a_i H_i + s_i w_i + q_i W_i ] + sum_ij Q_ij T_ij

W_i is the wait for route i of a rider who comes at random. T_ij is the time of a transfer: the walk, and then the
timed wait of `supply.transfers.waits` if both routes are timed, or W_j if not. `Hub` names the other symbols.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.transfers.pulse import Pulse
from supply.transfers.waits import Arrivals

LIMIT_TOLERANCE = 1e-9  # a limit is met if it is missed by no more than rounding
_LISTED_TOLERANCE_MIN = 1e-7  # a headway this near a listed one is that one


@dataclass(frozen=True, eq=False)
class Hub:
    """The costs and limits at one place. Arrays have an entry for each route; times are minutes, and costs hourly.

    Attributes:
        arrivals: The routes' lateness.
        round_trip: R, with layover and without slack.
        vehicle_cost: B, the cost of one vehicle.
        headway_cost: a, the cost of a minute of headway to riders who start on the route.
        slack_cost: s, the cost of a minute of slack beyond what the transfers are charged for it.
        transfer_weights: Q, feeders by receivers: the cost of a minute of that transfer, for all its riders.
        external_weights: q, the cost of a minute's wait to riders who change from a vehicle that is not in the hub.
        min_headway: The shortest headway allowed. It equals `max_headway` where the headway is held.
        max_headway: The longest headway allowed.
        may_be_timed: Whether the route may be in the pulse.
        may_be_untimed: Whether the route may be outside the pulse.
        held_slack: The slack that a timed route must have; NaN where it is to be chosen.
        walk: The time to walk between bays.
        whole_vehicles: Whether each route's fleet is rounded up.
        listed_headways: The only headways allowed to routes that are not held; empty if any are.
        cycle_cost: c, the cost of a minute of the cycle.
        dwell_vehicles: d, the vehicles that boarding and alighting take up, whatever the headway.
    """

    arrivals: Arrivals
    round_trip: Floats
    vehicle_cost: Floats
    headway_cost: Floats
    slack_cost: Floats
    transfer_weights: Floats
    external_weights: Floats
    min_headway: Floats
    max_headway: Floats
    may_be_timed: Bools
    may_be_untimed: Bools
    held_slack: Floats
    walk: float = 0.0
    whole_vehicles: bool = False
    listed_headways: tuple[float, ...] = ()
    cycle_cost: float = 0.0
    dwell_vehicles: Floats | float = 0.0

    def __len__(self) -> int:
        return len(self.round_trip)

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The feeder and the receiver of each transfer that has a cost."""
        feeder, receiver = np.nonzero(self.transfer_weights)
        return feeder, receiver

    @cached_property
    def headway_is_fixed(self) -> Bools:
        """Whether each route's limits leave it one headway."""
        return self.min_headway == self.max_headway

    @cached_property
    def slack_limits(self) -> tuple[Floats, Floats]:
        """The least and the most slack that is tried for each route."""
        most = np.array([lateness.useful_slack for lateness in self.arrivals.routes]) + self.walk
        held = np.isfinite(self.held_slack)
        return np.where(held, self.held_slack, 0.0), np.where(held, self.held_slack, most)

    def slack_covering(self, deviations: float) -> Floats:
        """Each route's slack, within its limits, for the walk and lateness this many standard deviations above mean."""
        return np.clip(self.walk + self.arrivals.means + deviations * self.arrivals.spreads, *self.slack_limits)

    def with_vehicle_surcharge(self, surcharge: float) -> "Hub":
        """The hub with this much added to the hourly cost of every vehicle."""
        return replace(self, vehicle_cost=self.vehicle_cost + surcharge)

    def vehicles(self, headway: Floats, slack: Floats | float) -> Floats:
        """The vehicles that each route needs. The arguments have routes on their last axis."""
        needed = (self.round_trip + slack) / headway + self.dwell_vehicles
        if self.whole_vehicles:
            return np.ceil(needed - LIMIT_TOLERANCE) + 0.0  # adding 0 turns -0 into 0
        return needed

    def shortest_headways(self, fleet: Floats, slack: Floats | float) -> Floats:
        """The shortest headway that each route can run with this fleet; infinite if dwell takes it all."""
        circulating = np.maximum(fleet - self.dwell_vehicles, 0.0)
        with np.errstate(divide="ignore"):
            return (self.round_trip + slack) / circulating

    def fleet(self, pulse: Pulse) -> float:
        """The vehicles that all routes need together."""
        return float(self.vehicles(pulse.headway, pulse.slack).sum())

    def allows(self, headway: Floats) -> Bools:
        """Whether each route may have its headway. The argument has routes on its last axis."""
        return self.allows_some(headway, headway)

    def allows_some(self, shortest: Floats, longest: Floats) -> Bools:
        """Whether each route may have some headway in a range. With listed headways, the range must be one point."""
        allowed = (longest >= self.min_headway - LIMIT_TOLERANCE) & (shortest <= self.max_headway + LIMIT_TOLERANCE)
        if self.listed_headways:
            distances = np.abs(shortest[..., None] - np.array(self.listed_headways))
            allowed &= (distances < _LISTED_TOLERANCE_MIN).any(axis=-1) | self.headway_is_fixed
        return allowed

    def untimed_cost(self, headway: Floats) -> Floats:
        """The cost of each route if it is untimed, with all the transfers into it. No other route affects it."""
        transfers_in = self.transfer_weights.sum(axis=0)
        boarding = transfers_in + self.external_weights
        waiting = weighted(self.headway_cost + boarding / 2, headway)
        irregularity = boarding * self.arrivals.untimed_variance / headway
        return self.vehicle_cost * self.vehicles(headway, 0.0) + (waiting + irregularity) + transfers_in * self.walk

    @cached_property
    def untimed_options(self) -> Floats:
        """Options by routes: the headways worth trying for an untimed route, or NaN. Infinite means no service.

        `untimed_cost` is linear * H + inverse / H + the cost of vehicles, and so is least by the square-root rule.
        """
        boarding = self.transfer_weights.sum(axis=0) + self.external_weights
        linear = self.headway_cost + boarding / 2
        inverse = boarding * self.arrivals.untimed_variance
        has_riders = linear > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            square_root = np.sqrt((self.vehicle_cost * self.round_trip + inverse) / linear)
            best = np.where(has_riders, square_root.clip(self.min_headway, self.max_headway), self.max_headway)
            if self.listed_headways:
                options = np.where(self.headway_is_fixed, self.min_headway, np.array(self.listed_headways)[:, None])
            elif self.whole_vehicles:
                # For each fleet, the shortest headway that it can run, unless riders prefer a longer one.
                fleets = np.arange(1, np.ceil(self.round_trip / best + self.dwell_vehicles).max() + 2)[:, None]
                options = np.maximum(self.shortest_headways(fleets, 0.0), np.sqrt(inverse / linear))
                options = np.where(has_riders, options.clip(self.min_headway), self.max_headway)
                options = np.vstack([options, np.where(np.isfinite(self.max_headway), self.max_headway, np.nan)])
            else:
                options = best[None]
        return np.where(self.allows(options), options, np.nan)

    @cached_property
    def best_untimed_headways(self) -> Floats:
        """The cheapest of `untimed_options` for each route; NaN if it has none."""
        costs = np.nan_to_num(self.untimed_cost(self.untimed_options), nan=np.inf)
        return self.untimed_options[costs.argmin(axis=0), np.arange(len(self))]

    def pulse(self, cycle: float, multiple: Ints, slack: Floats, untimed_headways: Floats | None = None) -> Pulse:
        """The schedules with these multiples and slacks. An untimed route has, by default, its best headway."""
        if untimed_headways is None:
            untimed_headways = self.best_untimed_headways
        timed = multiple > 0
        headway = np.where(timed, multiple * cycle, untimed_headways)
        return Pulse(cycle, multiple, headway, np.where(timed, slack, 0.0), np.zeros(len(self)))

    def timed_pairs(self, pulse: Pulse) -> tuple[Ints, Ints]:
        """Those of `pairs` whose routes are both timed."""
        feeder, receiver = self.pairs
        timed = pulse.timed[feeder] & pulse.timed[receiver]
        return feeder[timed], receiver[timed]

    def rider_costs(self, pulse: Pulse) -> Floats:
        """The riders' costs that depend on one route's schedule: its waits, its slack and untimed transfers to it."""
        both_timed = pulse.timed & pulse.timed[:, None]
        untimed_in = np.where(both_timed, 0.0, self.transfer_weights).sum(axis=0)
        costs = weighted(self.headway_cost, pulse.headway) + self.slack_cost * pulse.slack + untimed_in * self.walk
        at_random = untimed_in + self.external_weights
        if at_random.any():
            waits = pulse.random_waits(self.arrivals)
            costs = costs + weighted(at_random, waits.half_headway + waits.irregularity)
        return costs

    def cost(self, pulse: Pulse) -> float:
        """C, the hub's cost with these schedules, whether or not they keep its limits."""
        feeder, receiver = self.timed_pairs(pulse)
        minutes = pulse.transfer_times(self.arrivals, feeder, receiver, self.walk).total
        by_route = self.rider_costs(pulse) + self.vehicle_cost * self.vehicles(pulse.headway, pulse.slack)
        timed_transfers = self.transfer_weights[feeder, receiver] @ minutes
        return float(by_route.sum() + timed_transfers + self.cycle_cost * pulse.cycle)


def weighted(weight: Floats, amount: Floats) -> Floats:
    """Their product, in which no riders times an endless wait is 0."""
    return weight * np.where(weight == 0, 0.0, amount)
