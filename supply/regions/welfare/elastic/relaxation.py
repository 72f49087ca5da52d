"""Upper bound on welfare, by Lagrangian relaxation (Geoffrion 1974), as terms by region and tables by pair.

The problem is to choose an option x_k and a fare for each region k:

    max  W = sum_ij q_ij [s_ij^2 / (2e) + p_ij s_ij] - sum_k C_k(x_k)
    subject to  sum_k C_k(x_k) - sum_ij q_ij p_ij s_ij <= cap     (subsidy)
                E_k <= U_k(x_k) for each k                        (capacity)

Market ij has q_ij potential trips and pays p_ij. Its share is s_ij = max(0, a_ij - e p_ij), where a_ij is its share at
no fare. C_k is a region's operating cost, E_k the trip ends of its riders, and U_k the most that it may have. Each of
four steps can only raise the maximum.

1. Relax the subsidy constraint with any multiplier m >= 0, and let each market have a separate fare:

       W* <= max_x [ sum_ij V_ij(a_ij) - (1 + m) sum_k C_k(x_k) + m cap ]
       V_ij(a) = max_p q_ij [s^2 / (2e) + (1 + m) p s],    attained at p = m a / (e (1 + 2m)), within the fare's limits

   V is the "market value". It rises with a, and is convex, as a maximum of convex functions.

2. If tours follow the riders, then C_k and a_ij depend on E_k. So split each flexible option into "states", each with
   an interval for E_k. A state takes the tour of its interval's low end, which is the shortest that it could have, and
   the high end as a further limit U_k. Any other option is one state.

3. Relax each E_k <= U_k with a multiplier (1 + m) t_k / e, for any t_k >= 0. That lowers the share of every market
   with an end in k by t_k, and lowers C_k by t_k U_k / e. It shifts the fares too, so their limits are then dropped.

4. Split each market between its ends. With losses l_i on leaving and r_j on arriving, a_ij <= 1 - l_i - r_j. For any
   reference losses l* and r*, convexity gives

       V(a_ij) <= V(1 + l*_i - r*_j - 2 l_i) / 2 + V(1 - l*_i + r*_j - 2 r_j) / 2

   Each half depends on one region, and goes into its term. The pair's table takes back what the halves overstate, and
   so is never negative. The references are the incumbent's losses, at which the split is tight but for timed transfers.

`supply.search` minimises, so terms and tables are costs: the bound on welfare is minus their least sum.
"""

import math
from dataclasses import dataclass

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.regions.region import ROUNDING
from supply.regions.welfare.dominance import undominated
from supply.regions.welfare.elastic.model import both_ends
from supply.regions.welfare.elastic.search import ElasticSearch
from supply.regions.welfare.local_search import OVERRIDING_MULTIPLIER, Candidate
from supply.regions.welfare.system import EVERY_REGION, Choices, Where

# The first intervals, as shares of the potential trip ends. They are even in the square root, as a tour grows with it.
_FIRST_EDGES = np.linspace(0, 1, 7) ** 2
_REFINEMENTS = 10  # rounds in which intervals are halved
_HALVED_PER_ROUND = 100  # the most promising states whose intervals are still too wide
_TOLERATED_ERROR = 8e-4  # of welfare, over all regions. Finer intervals would list each design many times.
_NEARLY_FULL = 0.99  # of the capacity; above it, the incumbent's capacity is taken to bind
_REFERENCE_SWEEPS = 4  # over the regions, whose references depend on each other
_NEWTON_STEPS = 4
_LEAST_SLOPE = 1e-300  # avoids 0/0 in a Newton step once no rider is left
_MULTIPLIERS_OF_WHOLE_DESIGNS = (0.0, *np.geomspace(0.01, 1, 24).tolist(), 10.0, OVERRIDING_MULTIPLIER)


@dataclass(frozen=True, eq=False)
class States:
    """One region's states. Each array has an entry for each."""

    picks: Ints  # the option's position in the region's menu
    low: Floats  # the interval of trip ends an hour
    high: Floats
    leaving: Floats  # l, with t
    arriving: Floats  # r, with t and with the loss to an untimed transfer
    operator_cost: Floats  # C - t U / e
    term: Floats  # the region's term, as a cost
    error: Floats  # roughly, the welfare that is overstated by taking the tour of the low end

    def take(self, rows: Ints) -> "States":
        return States(*(values[rows] for values in vars(self).values()))

    def joined(self, other: "States") -> "States":
        return States(*map(np.append, vars(self).values(), vars(other).values()))


class Relaxation:
    """The bound for one way to operate, which is tightest near the incumbent. `multiplier` is m."""

    def __init__(self, search: ElasticSearch, incumbent: Candidate, multiplier: float) -> None:
        self.model = search.model
        self.system = search.model.system
        self.area = self.system.area
        self.menus = search.menus
        self.timed = search.timed
        self.multiplier = multiplier
        # Whether steps 2 and 3 apply.
        self.limits_trip_ends = math.isfinite(self.system.bus_capacity) or self.model.tours_follow_riders

        space = self.system.fare_space
        highest = np.where(space.is_free, space.rules.highest, space.held)
        # A free fare's entry in `held` is 0, its lower limit.
        self._lowest_fares = both_ends(space.held, space.held)
        self._highest_fares = both_ends(highest, highest)

        # The reference losses l* and r* of step 4.
        terminal_losses = self.model.terminal_losses(self.timed, incumbent.choices)
        self._at_incumbent = self.model.respond(incumbent.choices, terminal_losses, incumbent.pricing.fares[None])
        losses = self._at_incumbent.losses
        self._reference_leaving = losses.leaving[0].copy()
        self._reference_arriving = losses.arriving[0] + self._untimed_transfer_loss(incumbent.choices[0], EVERY_REGION)
        if self.limits_trip_ends:
            self._shift_references(incumbent.choices[0])
        self.states = [self._states_of(region) for region in range(self.area.count)]

    @property
    def region_terms(self) -> list[Floats]:
        """For each region, the cost of each state."""
        return [states.term for states in self.states]

    def pair_table(self, first: int, second: int, rows: Ints, columns: Ints) -> Floats:
        """What the two regions' terms overstate of the trips between them, for some states of each."""
        return self._overstatement(first, second, rows, columns) + self._overstatement(second, first, columns, rows).T

    def bounds_of_designs(self, designs: Choices, terminal_losses: Floats) -> Floats:
        """Step 1 alone for whole designs, each at the multiplier that suits it. Infinite where that does not apply."""
        bounds = np.full(len(designs), np.inf)
        if self.model.tours_follow_riders or math.isinf(self.system.cap):
            return bounds
        at_no_fare = self.model.respond(designs, terminal_losses, np.zeros(self.area.count))
        operator_cost = at_no_fare.welfare.operator_cost
        for multiplier in _MULTIPLIERS_OF_WHOLE_DESIGNS:
            value = self._market_value(slice(None), slice(None), at_no_fare.shares, multiplier).sum(axis=(1, 2))
            bounds = np.minimum(bounds, value - (1 + multiplier) * operator_cost + multiplier * self.system.cap)
        return bounds

    # Step 1: the value of a market.

    def _market_value(
        self, origin: Where, destination: Where, share: Floats, multiplier: float | None = None
    ) -> Floats:
        """V(a), where `share` is a. The multiplier is by default the relaxation's."""
        if multiplier is None:
            multiplier = self.multiplier
        slope = self.model.sensitivities.fare
        fare = multiplier / (1 + 2 * multiplier) * share.clip(0) / slope
        if not self.limits_trip_ends:
            fare = fare.clip(self._lowest_fares[origin, destination], self._highest_fares[origin, destination])
        riding = (share - slope * fare).clip(0)
        return self.area.trips[origin, destination] * riding * (riding / (2 * slope) + (1 + multiplier) * fare)

    # Step 2: the states of a region.

    def _states_of(self, region: int) -> States:
        menu, potential = self.menus[region], self.area.trip_ends[region]
        tour_varies = menu.flexible & self.model.tours_follow_riders
        picks = np.flatnonzero(~tour_varies)
        states = self._costed(region, picks, np.full(len(picks), potential), np.full(len(picks), np.inf))
        if tour_varies.any():
            picks = np.flatnonzero(tour_varies)
            low = potential * np.tile(_FIRST_EDGES[:-1], len(picks))
            high = potential * np.tile(_FIRST_EDGES[1:], len(picks))
            states = states.joined(self._costed(region, picks.repeat(len(_FIRST_EDGES) - 1), low, high))
            for _ in range(_REFINEMENTS):
                states = self._refined(region, states)

        # Among states with one headway and slack, the other losses are the loss on leaving plus constants. So a state
        # with more of that loss and more cost is never needed. If riders mind the type, the constants differ by type.
        options = menu[states.picks]
        groups: list[Floats | Bools] = [options.headway, options.slack]
        if self.model.sensitivities.flexible:
            groups.append(options.flexible)
        return states.take(undominated(groups, states.operator_cost, states.leaving))

    def _refined(self, region: int, states: States) -> States:
        """With the intervals of the most promising states halved, where their error is too large."""
        tolerated = _TOLERATED_ERROR * abs(self._at_incumbent.welfare.total[0]) / self.area.count
        too_wide = np.flatnonzero(states.error > tolerated)
        rows = too_wide[np.argsort(states.term[too_wide])[:_HALVED_PER_ROUND]]
        halved = states.take(rows)
        middle = (np.sqrt(halved.low) + np.sqrt(halved.high)) ** 2 / 4
        halves = self._costed(
            region, np.tile(halved.picks, 2), np.append(halved.low, middle), np.append(middle, halved.high)
        )
        return states.take(np.delete(np.arange(len(states.picks)), rows)).joined(halves)

    def _costed(self, region: int, picks: Ints, low: Floats, high: Floats) -> States:
        """States, from their options and intervals."""
        model, system, options = self.model, self.system, self.menus[region][picks]
        losses = model.region_losses(options, low, region)
        leaving = losses.leaving
        arriving = losses.arriving + self._untimed_transfer_loss(options, region)
        from_terminal = losses.arriving + model.loss_from_terminal(options, region)

        most_trip_ends = np.minimum(high, system.most_trip_ends(options))  # U
        shift = self._trip_end_multiplier(region, leaving, arriving, from_terminal, most_trip_ends)  # t
        leaving, arriving, from_terminal = leaving + shift, arriving + shift, from_terminal + shift
        credit = shift * np.where(shift > 0, most_trip_ends, 0.0) / model.sensitivities.fare  # U may be infinite
        operator_cost = system.bus_cost_per_h * losses.operations.buses - credit

        terminal, regions = self.area.count, slice(self.area.count)
        outward, inward = self._split_shares(region, leaving, arriving)
        halves = self._market_value(region, regions, outward) + self._market_value(regions, region, inward)
        value = halves.sum(axis=1) / 2
        to_terminal_value = self._market_value(region, terminal, 1 - leaving)
        value += to_terminal_value + self._market_value(terminal, region, 1 - from_terminal)
        share_of_cap = self.multiplier * system.cap / self.area.count if math.isfinite(system.cap) else 0.0
        term = (1 + self.multiplier) * operator_cost - share_of_cap - value

        # The error is what the high end's longer tour would cost riders and the operator.
        riders = np.where(np.isfinite(high), high, low)
        longest = model.region_losses(options, riders, region)
        extra_minutes = longest.operations.round_trip - losses.operations.round_trip
        error = riders * (longest.arriving - losses.arriving) / model.sensitivities.fare
        error += system.bus_cost_per_h * extra_minutes * options.zones / options.headway
        return States(picks, low, high, leaving, arriving, operator_cost, term, error)

    def _untimed_transfer_loss(self, options: Choices, region: Where) -> Floats | float:
        """The loss on changing to a region's bus. A timed one depends on the feeder too, so the tables have it."""
        return 0.0 if self.timed else self.model.transfer_loss(self.system.wait(options.headway, region))

    # Step 3: the multipliers of the limits on trip ends.

    def _trip_end_multiplier(
        self, region: int, leaving: Floats, arriving: Floats, from_terminal: Floats, most_trip_ends: Floats
    ) -> Floats:
        """For each state, t. Any gives a bound; the tightest brings the trip ends that its term counts down to U.

        Those trip ends are a convex, falling broken line in t, on which Newton's method never overshoots.
        """
        trips = self.area.trips
        # The columns are the markets out to each region, in from each, out to the terminal, and in from it.
        potential = np.concatenate([trips[region, :-1], trips[:-1, region], [trips[region, -1], trips[-1, region]]])
        riders_per_share = potential * (1 + self.multiplier) / (1 + 2 * self.multiplier)  # at the fare that attains V
        share_lost_per_unit = np.append(np.full(2 * self.area.count, 2.0), [1.0, 1.0])  # a split share counts t twice

        multipliers = np.zeros(len(most_trip_ends))
        rows = np.flatnonzero(np.isfinite(most_trip_ends))
        outward, inward = self._split_shares(region, leaving[rows], arriving[rows])
        shares = np.column_stack([outward, inward, 1 - leaving[rows], 1 - from_terminal[rows]])
        for _ in range(_NEWTON_STEPS):
            shifted = shares - multipliers[rows, None] * share_lost_per_unit
            excess = (shifted.clip(0) @ riders_per_share - most_trip_ends[rows]).clip(0)
            slope = (shifted > 0) @ (share_lost_per_unit * riders_per_share)
            multipliers[rows] += excess / np.maximum(slope, _LEAST_SLOPE)
            unsettled = excess > ROUNDING
            rows, shares = rows[unsettled], shares[unsettled]
        return multipliers

    def _shift_references(self, incumbent: Choices) -> None:
        """Add to the references the t that holds the incumbent's trip ends to their number, where they are limited."""
        at_incumbent = self._at_incumbent
        leaving, arriving = self._reference_leaving.copy(), self._reference_arriving.copy()
        from_terminal = at_incumbent.losses.arriving[0] + self.model.loss_from_terminal(incumbent)
        tour_varies = incumbent.flexible & self.model.tours_follow_riders
        full = at_incumbent.boardings[0] > _NEARLY_FULL * self.system.bus_capacity
        for _ in range(_REFERENCE_SWEEPS):
            for region in np.flatnonzero(tour_varies | full).tolist():
                only = [region]
                (shift,) = self._trip_end_multiplier(
                    region, leaving[only], arriving[only], from_terminal[only], at_incumbent.trip_ends[0, only]
                )
                self._reference_leaving[region] = leaving[region] + shift
                self._reference_arriving[region] = arriving[region] + shift

    # Step 4: the split of a market between its ends.

    def _split_shares(self, region: int, leaving: Floats, arriving: Floats) -> tuple[Floats, Floats]:
        """States by regions: the shares at which this region's halves of its outward and inward markets are valued."""
        outward = 1 + self._reference_leaving[region] - self._reference_arriving - 2 * leaving[:, None]
        inward = 1 + self._reference_arriving[region] - self._reference_leaving - 2 * arriving[:, None]
        return outward, inward

    def _overstatement(self, origin: int, destination: int, rows: Ints, columns: Ints) -> Floats:
        """The two halves of one market less its value, by the origin's states and the destination's."""
        leaving = self.states[origin].leaving[rows, None]
        arriving = self.states[destination].arriving[columns]
        share = 1 - leaving - arriving
        if self.timed:
            feeders = self.system.timings(origin, self.menus[origin][self.states[origin].picks[rows]])
            receivers = self.system.timings(
                destination, self.menus[destination][self.states[destination].picks[columns]]
            )
            share = share - self.model.transfer_loss(self.system.timed_minutes(feeders, receivers))

        reference_leaving, reference_arriving = self._reference_leaving[origin], self._reference_arriving[destination]
        at_origin = self._market_value(origin, destination, 1 + reference_leaving - reference_arriving - 2 * leaving)
        at_destination = self._market_value(
            origin, destination, 1 - reference_leaving + reference_arriving - 2 * arriving
        )
        return np.maximum(at_origin / 2 + at_destination / 2 - self._market_value(origin, destination, share), 0.0)
