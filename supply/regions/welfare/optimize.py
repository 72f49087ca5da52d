"""The search for the most welfare, its proof, and what follows from it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import InfeasibleError
from supply.regions.region import SERVICES, on_limit
from supply.regions.welfare.local import Found, LocalSearch
from supply.regions.welfare.market import Choices, transfer_losses
from supply.regions.welfare.problem import FarePlan, Offer, WelfareDesign
from supply.regions.welfare.relaxation import Relaxation
from supply.results import Evaluation, Optimum
from supply.search.effort import Effort
from supply.search.shortlist import Shortlists, settle

_NUMERICAL_FARES = 600  # how many to solve for where there is no closed form, unless there is a time limit


class _Proof:
    """Judges the designs that the relaxation cannot rule out."""

    def __init__(self, local: LocalSearch, best: Found) -> None:
        self.local, self.best, self.solves = local, best, 0
        self.relaxation = Relaxation(local, best, local.price)
        self.unsettled = best.priced.ceiling  # the most welfare that a design which was passed over might have
        self.seen = {best.picks.tobytes()}

    @property
    def cutoff(self) -> float:
        welfare = self.best.priced.welfare
        return -welfare - self.local.effort.gap * abs(welfare)

    def consider(self, options: Ints, floors: Floats) -> None:
        local = self.local
        picks = np.column_stack(
            [states.picks[column] for states, column in zip(self.relaxation.states, options.T, strict=True)]
        )
        choices = Choices.across(local.menus, picks)
        waits = transfer_losses(local.problem, local.timed, choices)
        _, welfare, holds = local.fares.closed_form(choices, waits)
        ceilings = np.where(holds, welfare, -floors)
        if not holds.all():
            ceilings = np.minimum(ceilings, self.relaxation.ceilings(choices, waits))
        for row in np.argsort(-ceilings).tolist():
            if -ceilings[row] >= self.cutoff:
                return
            if picks[row].tobytes() in self.seen:
                continue
            self.solves += not holds[row]
            if local.effort.spent(self.solves * len(local.menus), _NUMERICAL_FARES):
                self.unsettled = max(self.unsettled, ceilings[row])
                return
            self.seen.add(picks[row].tobytes())
            found = local.found(picks[row], self.best.priced.welfare)
            self.unsettled = max(self.unsettled, found.priced.ceiling)
            self.best = max(self.best, found, key=lambda each: each.priced.rank)

    def bound(self, to_beat: float) -> float:
        """A way to operate that cannot reach `to_beat` gets little effort."""
        relaxation, effort = self.relaxation, self.local.effort
        search = Shortlists(relaxation.own, relaxation.pairs, relaxation.table, self)
        allowance = 0 if effort.quick else 5e7 if relaxation.tolled else 2e8
        allowance = min(allowance, 2e6) if -search.bound < to_beat else allowance
        return max(-settle([search], effort, allowance), self.unsettled, self.best.priced.welfare)


def _plan(problem: WelfareDesign, timed: bool, found: Found) -> FarePlan:
    rows = zip(*(array[0].tolist() for array in found.choices.arrays), found.priced.fares.tolist(), strict=True)
    offers = [
        Offer(SERVICES[flexible], int(zones), headway, fare, slack) for flexible, zones, headway, slack, fare in rows
    ]
    return FarePlan(dict(zip(problem.names, offers, strict=True)), timed)


def optimize(problem: WelfareDesign, quick: bool) -> Optimum[FarePlan]:
    effort = Effort.of(problem.time_limit_s, quick, exact=True)
    operations = ("uncoordinated", "timed") if problem.operation == "best" else (problem.operation,)
    searches = {name: LocalSearch(problem, name == "timed", effort) for name in operations}
    starts = {name: search.run() for name, search in searches.items()}
    if not any(found.priced.feasible for found in starts.values()):
        least = min(found.priced.subsidy for found in starts.values())
        if least > 1e11:
            raise InfeasibleError(
                "No design keeps the boardings within `bus_capacity`. Raise it, or allow more zones or higher fares."
            )
        raise InfeasibleError(
            f"No design was found within a subsidy of {problem.cap:g} an hour. The least subsidy that would do is "
            f"{math.ceil(100 * least) / 100:,.2f}; raise `max_subsidy_per_h` to that, or allow higher fares or longer "
            "headways."
        )
    leader, results, bounds = max(starts.values(), key=lambda found: found.priced.rank), {}, []
    for name, start in starts.items():
        if start.priced.feasible:
            proof = _Proof(searches[name], start)
            bounds.append(proof.bound(leader.priced.welfare))
            results[name] = problem.evaluate(_plan(problem, name == "timed", proof.best))
        else:  # only the relaxation's first bound is known, taken about the other way's design
            relaxation = Relaxation(
                searches[name], start, max(searches[n].price for n in starts if starts[n] is leader)
            )
            bounds.append(-sum(own.min() for own in relaxation.own))
    best = max(results.values(), key=lambda result: result.objective)
    table = pd.DataFrame(
        [
            (r.objective, best.objective - r.objective, -r.costs[["revenue", "operator"]].sum(), r.vehicles)
            for r in results.values()
        ],
        pd.Index(results, name="operation"),
        ["welfare_per_h", "below_best_per_h", "subsidy_per_h", "vehicles"],
    )
    return Optimum(
        best, max(bounds), {"operations": table}, () if quick else tuple(_cautions(problem, best)), maximises=True
    )


def frontier(problem: WelfareDesign, caps: Sequence[float]) -> pd.DataFrame:
    rows = []
    for cap in caps:
        try:
            found = replace(problem, max_subsidy_per_h=cap).optimize(quick=True)
        except InfeasibleError:
            rows.append([math.nan] * 4)
            continue
        riders = found.evaluation.tables["trips"]["riders_per_h"].sum()
        subsidy = -found.costs[["revenue", "operator"]].sum()
        rows.append([found.objective, subsidy, riders, found.costs["revenue"] / riders if riders else math.nan])
    return pd.DataFrame(
        rows, pd.Index(caps, name="max_subsidy_per_h"), ["welfare_per_h", "subsidy_per_h", "riders_per_h", "mean_fare"]
    )


def _cautions(problem: WelfareDesign, best: Evaluation[FarePlan]) -> Iterator[str]:
    table, regions = best.tables["regions"], problem.regions
    for key, column, held in (
        ("max_zones", "zones", [bool(r.zones or r.max_zones) for r in regions]),
        ("max_headway_min", "headway_min", [bool(r.headway_min or r.max_headway_min) for r in regions]),
        ("min_headway_min", "headway_min", [bool(r.headway_min or r.min_headway_min) for r in regions]),
        ("max_fare", "fare", [r.fare is not None or problem.fare is not None for r in regions]),
    ):
        yield from on_limit(
            problem.names,
            np.isclose(table[column], getattr(problem, key)) & ~np.array(held),
            key,
            getattr(problem, key),
        )
    if best.design.timed and not problem.spreads.any():
        yield "No region has `arrival_sd_min`, so the gain from timing assumes punctual buses. Take it as a ceiling."
    for name, gain in _gains_from_closing(problem, best):
        yield f"Closing the service of region {name!r} would raise welfare by at least {gain:,.1f} an hour."


def _gains_from_closing(problem: WelfareDesign, best: Evaluation[FarePlan]) -> Iterator[tuple[str, float]]:
    """Regions whose trips are worth less than their buses, once the other regions have been planned afresh."""
    table, trips = best.tables["regions"], best.tables["trips"]
    price = 1 + problem.subsidy_value(best.design)
    fares = table["fare"].to_dict()
    paid = [fares.get(origin, 0.0) + fares.get(destination, 0.0) for origin, destination in trips.index]
    worth = trips["riders_per_h"] * (trips["share"] / (2 * problem.fare_sensitivity) + price * np.array(paid))
    for name in problem.names:
        touching = [name in market for market in trips.index]
        if worth[touching].sum() > 1.1 * price * table["operator_cost_per_h"][name]:
            continue
        left = {market: count for market, count in problem.trips.items() if name not in market and count}
        others = [region for region in problem.regions if region.name != name]
        try:
            welfare = replace(problem, regions=others, trips=left).optimize(quick=True).objective if left else 0.0
        except InfeasibleError:
            continue
        if welfare > best.objective + 1e-6 and (left or problem.cap >= 0):
            yield name, welfare - best.objective
