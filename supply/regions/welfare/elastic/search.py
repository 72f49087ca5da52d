"""The local search of `welfare.local_search`, for linear demand."""

import math
from collections.abc import Sequence

import numpy as np

from supply.arrays import Floats, Ints
from supply.regions.welfare.elastic.fares import FareSetter, cap_multiplier
from supply.regions.welfare.elastic.model import ElasticModel, both_ends
from supply.regions.welfare.local_search import OVERRIDING_MULTIPLIER, TRIAL_MULTIPLIERS, Candidate, LocalSearch
from supply.regions.welfare.system import Choices
from supply.search.effort import Effort

_TOUR_ITERATIONS = 4  # between a region's tours and its riders; enough to rank its options
_AT_FARE_LIMIT = 1e-6  # money


class ElasticSearch(LocalSearch):
    """Fares are continuous while it runs, and put on their steps at the end."""

    def __init__(self, model: ElasticModel, timed: bool, effort: Effort) -> None:
        super().__init__([model.system.menu(region, timed) for region in range(model.system.area.count)], timed, effort)
        self.model = model
        self.stepped_bound = -math.inf  # no design given to `stepped_candidate` has more welfare, at any stepped fares

    def run(self) -> Candidate:
        """Find a good design, and leave `multiplier` as that of its cap."""
        best = super().run()
        self.multiplier = self._multiplier_at(best)
        return self.stepped_candidate(best.picks)

    def candidate(self, picks: Ints) -> Candidate:
        choices = Choices.from_menus(self.menus, picks[None])
        return Candidate(picks, choices, FareSetter(self.model, self.timed, choices).continuous())

    def stepped_candidate(self, picks: Ints, to_beat: float = -math.inf) -> Candidate:
        """Price one design at fares that are multiples of the step. Only welfare above `to_beat` is of interest."""
        choices = Choices.from_menus(self.menus, picks[None])
        pricing, bound = FareSetter(self.model, self.timed, choices).stepped(to_beat)
        self.stepped_bound = max(self.stepped_bound, bound)
        return Candidate(picks, choices, pricing)

    def multipliers(self, current: Candidate) -> Sequence[float]:
        """The one that the design's fares imply or, if those cannot rise, many."""
        system, space = self.model.system, self.model.system.fare_space
        at_limit = (current.pricing.fares >= space.rules.highest - _AT_FARE_LIMIT).any()
        if math.isfinite(system.cap) and (at_limit or not space.dimension):
            return TRIAL_MULTIPLIERS
        return [self._multiplier_at(current)]

    def _multiplier_at(self, current: Candidate) -> float:
        if not current.pricing.feasible:
            return OVERRIDING_MULTIPLIER
        if not self.model.system.fare_space.dimension:
            return self.multiplier
        return cap_multiplier(self.model, self.timed, current.choices)

    def lagrangian(self, region: int, rows: Ints, design: Choices, fares: Floats, multiplier: float) -> Floats:
        """The worth of the region's trips less the cost of its buses. The other regions' tours are held too."""
        model, system, area = self.model, self.model.system, self.model.system.area
        options, slope = self.menus[region][rows], model.sensitivities.fare

        # The axes are the direction (out of the region, and into it), the options, and the place at the other end.
        potential = np.array([area.trips[region], area.trips[:, region]])[:, None]
        paid = both_ends(fares, fares)[region]
        shares_before_region = 1 - slope * paid - self._losses_elsewhere(region, options, design, fares)
        trip_ends = np.full(len(options), area.trip_ends[region])
        for _ in range(_TOUR_ITERATIONS if model.tours_follow_riders else 1):
            losses = model.region_losses(options, trip_ends, region)
            shares = (shares_before_region - np.array([losses.leaving, losses.arriving])[:, :, None]).clip(0)
            trip_ends = (potential * shares).sum(axis=(0, 2))

        money_weight = 1 + multiplier
        worth = (potential * shares * (shares / (2 * slope) + money_weight * paid)).sum(axis=(0, 2))
        worth -= money_weight * system.bus_cost_per_h * losses.operations.buses
        # Riders beyond the capacity would have to be priced off, and are worth their fare and their surplus.
        excess = (trip_ends - system.most_trip_ends(options)).clip(0)
        return worth - money_weight * excess / slope

    def _losses_elsewhere(self, region: int, options: Choices, design: Choices, fares: Floats) -> Floats:
        """Directions by options by places: what a trip loses at the terminal and in the region at its other end."""
        model = self.model
        others = model.respond(design, model.terminal_losses(self.timed, design), fares[None]).losses
        outward, inward = model.system.transfer_minutes_of_options(self.timed, region, options, design)
        losses = np.zeros((2, len(options), model.system.area.count + 1))
        losses[0, :, :-1] = model.transfer_loss(outward) + others.arriving
        losses[1, :, :-1] = model.transfer_loss(inward) + others.leaving
        losses[1, :, -1] = model.loss_from_terminal(options, region)
        return losses
