"""The search for the most welfare within a subsidy, and what to know of its answer.

For each way to operate, a local search gives an incumbent. Branch and bound on `relaxation` then lists the designs that
might beat it, and each of those is priced exactly.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import InfeasibleError
from supply.regions.limits import operations_to_search, warn_on_limit
from supply.regions.welfare.design import FarePlan
from supply.regions.welfare.elastic.fares import cap_multiplier, closed_form
from supply.regions.welfare.elastic.model import ElasticModel, both_ends
from supply.regions.welfare.elastic.relaxation import Relaxation
from supply.regions.welfare.elastic.search import ElasticSearch
from supply.regions.welfare.local_search import Candidate, best_candidate
from supply.regions.welfare.plans import cap_error, capacity_error, plan_of
from supply.regions.welfare.system import Choices
from supply.results import Evaluation, Optimum
from supply.search.effort import Effort
from supply.search.shortlist import Shortlists, search_best_first

# What a search with no time limit may do. Work is roughly in table entries.
_WORK = 2e8
_WORK_WITH_LIMITED_TRIP_ENDS = 5e7  # where each design has many states, and its fares have no closed form
_WORK_IF_BEATEN = 2e6  # for a way to operate whose bound is already below another's design
_NUMERICAL_FARES = 600  # designs priced by the numerical solver, times their regions

_CLOSING_MARGIN = 1.1  # a region whose trips are worth more than this times its buses is not tried for closing
_LEAST_GAIN = 1e-6  # money an hour; a smaller gain from closing is rounding


class _BranchAndBound:
    """The proof for one way to operate. It prices the designs that the relaxation cannot rule out."""

    def __init__(self, search: ElasticSearch, incumbent: Candidate) -> None:
        self.search = search
        self.incumbent = incumbent
        self.relaxation = Relaxation(search, incumbent, search.multiplier)
        self._priced = {incumbent.picks.tobytes()}
        self._numerical_solves = 0
        self._unpriced_bound = -math.inf  # on the welfare of designs that were passed over for lack of effort

    def run(self, to_beat: float) -> float:
        """Improve the incumbent, and return an upper bound on welfare. `to_beat` is the best of any way to operate."""
        relaxation, effort = self.relaxation, self.search.effort
        shortlists = Shortlists(relaxation.region_terms, relaxation.area.connected_pairs, relaxation.pair_table, self)
        if effort.quick:
            work = 0.0
        elif -shortlists.bound < to_beat:
            work = _WORK_IF_BEATEN
        elif relaxation.limits_trip_ends:
            work = _WORK_WITH_LIMITED_TRIP_ENDS
        else:
            work = _WORK
        unlisted_bound = -search_best_first([shortlists], effort, work)
        return max(unlisted_bound, self._unpriced_bound, self.search.stepped_bound, self.incumbent.pricing.welfare)

    @property
    def cutoff(self) -> float:
        """Only designs whose cost, which is minus their welfare, might be less than this are of interest."""
        welfare = self.incumbent.pricing.welfare
        return -welfare - self.search.effort.gap * abs(welfare)

    def consider(self, options: Ints, floors: Floats) -> None:
        """Price designs, the most promising first. Each is a row of states, and costs no less than its floor."""
        search = self.search
        picks = np.column_stack(
            [states.picks[column] for states, column in zip(self.relaxation.states, options.T, strict=True)]
        )
        designs = Choices.from_menus(search.menus, picks)
        terminal_losses = search.model.terminal_losses(search.timed, designs)
        form = closed_form(search.model, designs, terminal_losses)
        bounds = np.where(form.holds, form.welfare, -floors)
        if not form.holds.all():
            bounds = np.minimum(bounds, self.relaxation.bounds_of_designs(designs, terminal_losses))

        for row in np.argsort(-bounds).tolist():
            if -bounds[row] >= self.cutoff:
                return
            if picks[row].tobytes() in self._priced:
                continue
            if not form.holds[row]:
                self._numerical_solves += 1
            if search.effort.spent(self._numerical_solves * len(search.menus), _NUMERICAL_FARES):
                self._unpriced_bound = max(self._unpriced_bound, bounds[row])
                return
            self._priced.add(picks[row].tobytes())
            candidate = search.stepped_candidate(picks[row], to_beat=self.incumbent.pricing.welfare)
            self.incumbent = best_candidate(self.incumbent, candidate)


def optimize(model: ElasticModel, quick: bool) -> Optimum[FarePlan]:
    """The design with the most welfare, and an upper bound. A quick search gives no warnings."""
    system = model.system
    effort = Effort.of(system.limits.time_limit_s, quick, exact=True)
    searches = {
        operation: ElasticSearch(model, operation == "timed", effort)
        for operation in operations_to_search(system.limits.operation)
    }
    starts = {operation: search.run() for operation, search in searches.items()}
    leading = max(starts, key=lambda operation: starts[operation].pricing.rank)
    leader = starts[leading].pricing
    if leader.crowded:
        raise capacity_error()
    if not leader.feasible:
        raise cap_error(system.cap, leader.subsidy)

    evaluations: dict[str, Evaluation[FarePlan]] = {}
    bounds = []
    for operation, search in searches.items():
        if starts[operation].pricing.feasible:
            proof = _BranchAndBound(search, starts[operation])
            bounds.append(proof.run(to_beat=leader.welfare))
            plan = plan_of(system, search.timed, proof.incumbent.choices, proof.incumbent.pricing.fares)
            evaluations[operation] = model.evaluate(plan)
        else:  # there is no incumbent to prune with, so the bound is that of the regions' terms alone
            relaxation = Relaxation(search, starts[operation], searches[leading].multiplier)
            bounds.append(-sum(term.min() for term in relaxation.region_terms))

    best = max(evaluations.values(), key=lambda evaluation: evaluation.objective)
    warnings = () if quick else (*_limit_warnings(model, best), *_closing_warnings(model, best))
    return Optimum(best, max(bounds), {"operations": _operations_table(evaluations, best)}, warnings, maximises=True)


def _operations_table(evaluations: Mapping[str, Evaluation[FarePlan]], best: Evaluation[FarePlan]) -> pd.DataFrame:
    rows = [
        (result.objective, best.objective - result.objective, result.welfare.subsidy, result.vehicles)
        for result in evaluations.values()
    ]
    columns = ["welfare_per_h", "below_best_per_h", "subsidy_per_h", "vehicles"]
    return pd.DataFrame(rows, pd.Index(evaluations, name="operation"), columns)


def _limit_warnings(model: ElasticModel, best: Evaluation[FarePlan]) -> Iterator[str]:
    system, table = model.system, best.tables["regions"]
    regions, limits = system.area.regions, system.limits

    exempt = [bool(region.zones or region.max_zones) for region in regions]
    yield from warn_on_limit(table["zones"], "max_zones", limits.max_zones, exempt)
    exempt = [bool(region.headway_min or region.max_headway_min) for region in regions]
    yield from warn_on_limit(table["headway_min"], "max_headway_min", limits.max_headway_min, exempt)
    exempt = [bool(region.headway_min or region.min_headway_min) for region in regions]
    yield from warn_on_limit(table["headway_min"], "min_headway_min", limits.min_headway_min, exempt)
    exempt = [not free for free in system.fare_space.is_free]
    yield from warn_on_limit(table["fare"], "max_fare", system.fare_rules.highest, exempt)

    if best.design.timed and system.area.punctual:
        yield "No region has `arrival_sd_min`, so the gain from timing assumes punctual buses. Take it as a ceiling."


def _closing_warnings(model: ElasticModel, best: Evaluation[FarePlan]) -> Iterator[str]:
    """Name the regions whose trips are worth less than their buses, once the others have been planned afresh."""
    plan, response = model.run(best.design)
    system, area = model.system, model.system.area
    money_weight = 1 + cap_multiplier(model, best.design.timed, plan.choices)
    shares = response.shares[0].clip(0)
    paid = both_ends(plan.fares[0], plan.fares[0])
    worth = area.trips * shares * (shares / (2 * model.sensitivities.fare) + money_weight * paid)
    operator_costs = system.bus_cost_per_h * plan.operations.buses[0]

    for region, name in enumerate(area.names):
        if worth[region].sum() + worth[:, region].sum() > _CLOSING_MARGIN * money_weight * operator_costs[region]:
            continue
        gain = _welfare_without(model, region) - best.objective
        if gain > _LEAST_GAIN:
            yield f"Closing the service of region {name!r} would raise welfare by at least {gain:,.1f} an hour."


def _welfare_without(model: ElasticModel, region: int) -> float:
    """What a quick search finds with one region closed; minus infinity if the limits then cannot be kept."""
    remaining = model.system.area.without(region)
    if not remaining.trips.any():
        return 0.0 if model.system.cap >= 0 else -math.inf
    try:
        return optimize(replace(model, system=replace(model.system, area=remaining)), quick=True).objective
    except InfeasibleError:
        return -math.inf
