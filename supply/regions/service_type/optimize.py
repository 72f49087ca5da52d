"""The exact search for service types, for one period or for several that share each region's bus size."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from supply.arrays import Floats, Ints
from supply.errors import InfeasibleError
from supply.regions.region import SERVICES, on_limit
from supply.regions.service_type.options import Options
from supply.regions.service_type.problem import Buses, BusPlan, ServiceType
from supply.results import Optimum, comparison_table
from supply.search.effort import Effort
from supply.search.shortlist import Shortlists, settle

Periods = Sequence[tuple[ServiceType, float]]  # each with its share of the hours


def optimize(problem: ServiceType, quick: bool) -> Optimum[BusPlan]:
    found = best_plans([(problem, 1.0)], quick)
    results = {name: problem.evaluate(plans[0]) for name, (plans, _) in found.items()}
    best = min(results.values(), key=lambda result: result.objective)
    bound = min(bound for _, bound in found.values())
    return Optimum(best, bound, {"operations": comparison_table(results, best)}, tuple(cautions(problem, best.design)))


def best_plans(periods: Periods, quick: bool) -> dict[str, tuple[list[BusPlan], float]]:
    """For each way to operate that is asked for and possible: each period's plan, and a bound on the mean cost."""
    first, found, reasons = periods[0][0], {}, []
    for operation in ("uncoordinated", "timed") if first.operation == "best" else (first.operation,):
        try:
            found[operation] = _timed(periods, quick) if operation == "timed" else _uncoordinated(periods)
        except InfeasibleError as error:
            reasons.append(error)
    if not found:
        raise reasons[0]
    return found


def _menus(periods: Periods, headways: Floats | None) -> list[Options]:
    """Period by period, each region's options."""
    return [
        Options.every(problem, k, headways, len(periods) > 1)
        for problem, _ in periods
        for k in range(len(problem.regions))
    ]


def _no_service(problem: ServiceType, region: int) -> InfeasibleError:
    return InfeasibleError(
        f"Region {problem.regions[region].name!r} has no service that carries its riders within its limits. Allow more "
        "zones, larger buses or other headways, or hold fewer of its decisions."
    )


def _plans(periods: Periods, chosen: Sequence[Options]) -> list[BusPlan]:
    plans = []
    for problem, _ in periods:
        regions = {}
        for own in (own for own in chosen if own.problem is problem):
            region = problem.regions[own.region]
            buses = Buses(
                SERVICES[int(own.flexible[0])],
                float(own.seats[0]),
                int(own.zones[0]),
                headway_min=float(own.headway[0]),
            )
            by_fleet = not own.timed and region.headway_min is None
            regions[region.name] = (
                replace(buses, headway_min=None, fleet_per_zone=int(own.fleet[0])) if by_fleet else buses
            )
        plans.append(BusPlan(regions, chosen[0].timed))
    return plans


def _uncoordinated(periods: Periods) -> tuple[list[BusPlan], float]:
    """Regions are independent, and so are a region's periods once its bus size is set."""
    menus, count, chosen, total = _menus(periods, None), len(periods[0][0].regions), [], 0.0
    for region in range(count):
        own, best = menus[region::count], (math.inf, list[Options]())
        for seats in set.intersection(*(set(menu.seats.tolist()) for menu in own)):
            picks = [
                menu.take(np.argmin(np.where(menu.seats == seats, menu.total, np.inf), keepdims=True)) for menu in own
            ]
            cost = sum(share * float(pick.total[0]) for pick, (_, share) in zip(picks, periods, strict=True))
            best = min(best, (cost, picks), key=lambda each: each[0])
        if not best[1]:
            raise _no_service(periods[0][0], region)
        total += best[0]
        chosen += best[1]
    return _plans(periods, chosen), total


@dataclass
class _Best:
    gap: float
    cost: float = math.inf
    chosen: Sequence[Options] = ()


class _Cycle:
    """The timed designs on one base cycle. A node is one region in one period."""

    def __init__(self, periods: Periods, headways: Floats, best: _Best) -> None:
        self.menus, self.best, count = _menus(periods, headways), best, len(periods[0][0].regions)
        self.rates = [
            share * problem.transfer_value * problem.matrix / 60 for problem, share in periods for _ in range(count)
        ]
        self.own = [menu.total * periods[node // count][1] for node, menu in enumerate(self.menus)]
        self.apart = 1e3 * sum(own.max(initial=0.0) for own in self.own)  # the cost of two sizes of bus in one region
        for own, menu, rates in zip(self.own, self.menus, self.rates, strict=True):
            for feeder in set(range(count)) - {menu.region}:
                own += rates[feeder, menu.region] * self._least(feeder, menu)
        self.pairs = [
            (i, j)
            for (i, a), (j, b) in combinations(enumerate(self.menus), 2)
            if a.region == b.region
            or (a.problem is b.problem and self.rates[i][[a.region, b.region], [b.region, a.region]].any())
        ]

    @staticmethod
    def _least(feeder: int, receiver: Options) -> Floats:
        """No transfer into these options takes less. The published missed term is above -0.4 spreads."""
        problem = receiver.problem
        return (receiver.slack - 0.4 * problem.regions[feeder].arrival_sd_min) * (problem.accounting == "published")

    def table(self, i: int, j: int, rows: Ints, columns: Ints) -> Floats:
        a, b = self.menus[i].take(rows), self.menus[j].take(columns)
        if a.region == b.region:
            return self.apart * (a.seats[:, None] != b.seats)
        there, back = (
            self.rates[i][x.region, y.region] * (x.problem.timed_minutes(x, y).sum(axis=0) - self._least(x.region, y))
            for x, y in ((a, b), (b, a))
        )
        return np.maximum(there + back.T, 0.0)

    @property
    def cutoff(self) -> float:
        return self.best.cost * (1 - self.best.gap)

    def consider(self, options: Ints, floors: Floats) -> None:
        if floors.min() < min(self.best.cost, self.apart):
            self.best.cost = float(floors.min())
            self.best.chosen = [
                menu.take(pick[None]) for menu, pick in zip(self.menus, options[floors.argmin()], strict=True)
            ]

    def search(self, headway: float | None = None) -> Shortlists:
        """Of all its designs, or of those with one common headway."""
        own = [
            np.where(np.isclose(menu.headway, headway or menu.headway), c, np.inf)
            for menu, c in zip(self.menus, self.own, strict=True)
        ]
        return Shortlists(own, self.pairs, self.table, self)


def _timed(periods: Periods, quick: bool) -> tuple[list[BusPlan], float]:
    first = periods[0][0]
    effort, seconds = Effort.of(first.time_limit_s, quick, exact=True), {round(60 * y) for y in first.base_cycles_min}
    best, longest = _Best(effort.gap), max([first.max_timed_headway_min, *(r.headway_min or 0 for r in first.regions)])
    # A cycle that another divides offers nothing more than that one does.
    needed = [y for y in sorted(seconds) if not any(y % other == 0 for other in seconds - {y})]
    ladders = [np.arange(y, 60 * longest + 1e-6, y) / 60 for y in needed]
    cycles = [_Cycle(periods, ladder, best) for ladder in ladders]
    common = {headway: cycle for cycle, ladder in zip(cycles, ladders, strict=True) for headway in ladder.tolist()}
    allowance = 5e6 if quick else 2e8
    for search in sorted((cycle.search(headway) for headway, cycle in common.items()), key=lambda s: s.bound)[:6]:
        if search.open and not (best.chosen and effort.out_of_time):
            search.step(effort, 0)  # common headways give a good design early, which prunes the rest
    bound = settle([cycle.search() for cycle in cycles], effort, allowance)
    if not best.chosen:
        counts = np.array([[len(menu) for menu in cycle.menus] for cycle in cycles])
        if (stuck := ~counts.any(axis=0)).any():
            raise _no_service(first, int(np.argmax(stuck)) % len(first.regions))
        raise InfeasibleError(
            "No base cycle and bus size suit every region's limits at once. Widen them, or add a cycle."
        )
    return _plans(periods, best.chosen), min(bound, best.cost)


def cautions(problem: ServiceType, plan: BusPlan) -> Iterator[str]:
    table, regions, names = problem.evaluate(plan).tables["regions"], problem.regions, problem.names
    for key, column, held in (
        ("max_zones", "zones", [bool(r.zones or r.max_zones) for r in regions]),
        ("max_fleet_per_zone", "fleet_per_zone", [bool(r.fleet_per_zone) for r in regions]),
        ("max_timed_headway_min", "headway_min", [bool(r.headway_min) or not plan.timed for r in regions]),
    ):
        yield from on_limit(
            names, np.isclose(table[column], getattr(problem, key)) & ~np.array(held), key, getattr(problem, key)
        )
    if rare := table.index[table["headway_min"] > 45].tolist():
        yield (
            f"In {', '.join(map(repr, rare))}, buses run over 45 min apart. Riders would then time their arrival, but "
            "are charged half the headway; `max_headway_min` caps it."
        )
    if plan.timed and not any(region.arrival_sd_min for region in regions):
        yield "No region has any spread in its arrivals, so the gain from timing assumes that buses are punctual."
