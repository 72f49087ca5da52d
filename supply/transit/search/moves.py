"""The changes that a search tries: to one route, or to a group that must move together.

Routes move together if they share vehicles, meet at a hub, or leave it in one pulse. Moves are partly drawn at random,
from a fixed seed, so that each pass over the routes tries others.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from supply.arrays import Floats, Ints
from supply.transit.search.schedule import Scheduler
from supply.transit.search.space import AS_TODAY, LONGEST_SHIFT_MIN, Design, RoutePlan

Item = TypeVar("Item")
Move = Mapping[int, RoutePlan]  # by route

_SMALL_STEPS = (-2, -1, 1, 2)
_SPREAD = 5  # shifts that are spread over a headway
_PULSE_MIN = 4  # departures this close are one pulse
_CHANGE_MIN = 3  # a trip that ends at a hub should be there this long before a pulse
_BEST_MEETINGS = 3
_THROUGH_SHARE = 0.3  # of a line's trips, which must run on into another route for the two to move together


def applied(design: Design, move: Move) -> Design:
    return tuple(move.get(number, plan) for number, plan in enumerate(design))


class Moves:
    """`interlined` has the groups of routes that share vehicles today, and `at_hub` the routes of each hub."""

    def __init__(self, scheduler: Scheduler, random: np.random.Generator) -> None:
        self.scheduler, self.space, self.random = scheduler, scheduler.space, random
        space = self.space
        self._route_of_trip = np.full(len(space.today.trips), -1)
        for number, route in enumerate(space.routes):
            for line in route.lines:
                self._route_of_trip[line.trips] = number
        calling = (self._route_of_trip[calls >= 0] for calls in space.hub_calls.T)
        self.at_hub = [np.unique(routes[routes >= 0]).tolist() for routes in calling]
        self.interlined = self._interlined()
        self.groups = [*self.interlined, *([number] for number in range(len(space.routes)))]  # and each route alone

    def _interlined(self) -> list[list[int]]:
        space = self.space
        lines = [(number, line) for number, route in enumerate(space.routes) for line in route.lines]
        route_of_line = {space.line_of_trip[line.trips[0]]: number for number, line in lines}
        pairs = [(number, number) for number in range(len(space.routes))]
        for number, line in lines:
            following, counts = np.unique(self.scheduler.through_line[line.trips], return_counts=True)
            usual = following[counts >= _THROUGH_SHARE * len(line.trips)]
            pairs += [(number, route_of_line[each]) for each in usual if each in route_of_line]
        if not pairs:
            return []
        count, group = connected_components(coo_array((np.ones(len(pairs)), tuple(np.transpose(pairs)))))
        groups = [np.flatnonzero(group == each).tolist() for each in range(count)]
        return [routes for routes in groups if len(routes) > 1]

    # Times.

    def shifted(self, design: Design, routes: Sequence[int], minutes: float) -> Move:
        return {number: self._shifted(design[number], [minutes] * len(design[number].offsets)) for number in routes}

    def _shifted(self, plan: RoutePlan, by_line: Sequence[float]) -> RoutePlan:
        moved = zip(plan.offsets, by_line, strict=True)
        return plan._replace(offsets=tuple(self.space.offset(plan.headway, old + added) for old, added in moved))

    def _shifts(self, period: float, count: int) -> list[float]:
        """Small ones, and some that are spread over the period."""
        period = min(period, 2 * LONGEST_SHIFT_MIN)
        spread = (np.arange(count) + self.random.random()) * period / count - period / 2
        return [*(self.space.rules.step_min * step for step in _SMALL_STEPS), *spread.tolist()]

    def retimings(self, design: Design, routes: Sequence[int]) -> Iterator[Move]:
        """The routes together, by any shift, or by one that has them meet the others at a hub."""
        period = max(self.space.routes[number].period(design[number]) for number in routes)
        for minutes in [*self._shifts(period, _SPREAD), *self._meetings(design, routes)]:
            yield self.shifted(design, routes, minutes)

    def _pulse_times(self, design: Design) -> tuple[Floats, Ints]:
        """For each trip in the window and each hub, the pulse in minutes that it would suit; and its route, or -1."""
        schedule = self.scheduler.schedule(design)
        ends_there = self.space.hub_calls[schedule.copied] == self.space.today.last_calls[schedule.copied, None]
        times_min = self.scheduler.at_hubs_s(schedule)[1] / 60 + _CHANGE_MIN * ends_there
        in_window = self.space.window.holds(schedule.turns.starts_s)
        return times_min[in_window], self._route_of_trip[schedule.copied[in_window]]

    def _meetings(self, design: Design, routes: Sequence[int]) -> list[int]:
        times_min, route = self._pulse_times(design)
        is_own, counts = np.isin(route, routes), np.zeros(2 * LONGEST_SHIFT_MIN)
        for at_hub in times_min.T:
            own, others = (at_hub[np.isfinite(at_hub) & chosen] for chosen in (is_own, ~is_own))
            bins = np.arange(-LONGEST_SHIFT_MIN, LONGEST_SHIFT_MIN + 1) - 0.5
            counts += np.histogram(others[:, None] - own, bins)[0]
        counts[LONGEST_SHIFT_MIN] = 0
        best = np.argsort(-counts, kind="stable")[:_BEST_MEETINGS]
        return (best[counts[best] > 0] - LONGEST_SHIFT_MIN).tolist()

    def adjustments(self, design: Design, number: int) -> Iterator[Move]:
        """One line of a route alone, in its time or its slack; and the route as it is today."""
        route, plan = self.space.routes[number], design[number]
        alone = np.eye(len(route.lines))
        for place, line in enumerate(route.lines):
            if len(route.lines) > 1:
                for minutes in self._shifts(route.period(plan), 2):
                    yield {number: self._shifted(plan, minutes * alone[place])}
            if line.through_hubs and len(self.space.slacks) > 1:
                hub = int(self.random.integers(len(line.through_hubs)))
                old = plan.slacks[place][hub]
                others = [slack for slack in self.space.slacks if slack != old]
                for slack in self.random.permutation(others)[:2].tolist():
                    slacks = _with(plan.slacks, place, _with(plan.slacks[place], hub, slack))
                    yield {number: plan._replace(slacks=slacks)}  # it leaves later
                    yield {number: self._shifted(plan._replace(slacks=slacks), (old - slack) * alone[place])}
        yield {number: route.as_today}

    def pulse(self, design: Design, hub: int) -> list[int]:
        """The routes that leave a hub together with some trip."""
        times_min, route = self._pulse_times(design)
        there = times_min[np.isfinite(times_min[:, hub]), hub]
        together = np.abs(times_min[:, hub] - self.random.choice(there)) <= _PULSE_MIN if len(there) else []
        return np.setdiff1d(route[together], [-1]).tolist()

    def pulsed(self, design: Design, hub: int) -> Move:
        """Each route at a hub moved to meet the others there, at a time that one of them has."""
        times_min, route = self._pulse_times(design)
        is_there = np.isfinite(times_min[:, hub]) & (route >= 0)
        times_min, route = times_min[is_there, hub], route[is_there]
        move: dict[int, RoutePlan] = {}
        pulse_min = self.random.choice(times_min) if len(route) else 0.0
        for number in np.unique(route).tolist():
            apart_min = pulse_min - times_min[route == number]
            move |= self.shifted(design, [number], apart_min[np.abs(apart_min).argmin()])
        return move

    # Headways.

    def headways(self, design: Design, routes: Sequence[int], *, each_way: int = 2, moments: int = 2) -> Iterator[Move]:
        """The routes at one headway, of the few next to theirs. Each keeps the trip nearest to some moment."""
        space = self.space
        period = float(np.median([space.routes[number].period(design[number]) for number in routes]))
        listed = sorted(set(space.routes[routes[0]].headways) - {AS_TODAY})
        shorter, longer = [each for each in listed if each < period], [each for each in listed if each > period]
        for headway in [*shorter[-each_way:], *(each for each in listed if each == period), *longer[:each_way]]:
            for moment_s in self.random.uniform(*space.window, moments).tolist():
                move = {number: self._respaced(design[number], number, headway, moment_s) for number in routes}
                yield move
                if len(routes) == 1 and len(move[routes[0]].offsets) == 2:
                    yield {routes[0]: self._turned(move[routes[0]], routes[0], int(self.random.integers(2)))}

    def _respaced(self, plan: RoutePlan, number: int, headway: int, moment_s: float) -> RoutePlan:
        offsets = []
        for line, offset in zip(self.space.routes[number].lines, plan.offsets, strict=True):
            places, shifts_s = line.copies(plan.headway, offset)
            passes_s = line.passes_s[places] + shifts_s
            nearest_s = min(
                passes_s[np.isfinite(passes_s)], key=lambda time_s: abs(time_s - moment_s), default=moment_s
            )
            offsets.append(self.space.offset(headway, (nearest_s - self.space.window.start_s) / 60))
        return RoutePlan(headway, tuple(offsets), plan.slacks)

    def _turned(self, plan: RoutePlan, number: int, leading: int) -> RoutePlan:
        """With the other line leaving as soon as the vehicles of the leading one are ready, which idles them least."""
        lines, step = self.space.routes[number].lines, self.space.rules.step_min
        ready_s = self.scheduler.ready_s[lines[leading].trips] - lines[leading].passes_s
        lead_s = lines[1 - leading].passes_s - lines[1 - leading].starts_s
        after_min = (np.nanmax(ready_s) + np.nanmax(lead_s)) / 60 + sum(plan.slacks[leading])
        offset = self.space.offset(plan.headway, plan.offsets[leading] + step * np.ceil(after_min / step))
        return plan._replace(offsets=_with(plan.offsets, 1 - leading, offset))

    def at_random(self, number: int) -> RoutePlan:
        route = self.space.routes[number]
        headway = int(self.random.choice(route.headways))
        offsets = (self.space.offset(headway, self.random.uniform(0, headway or 60)) for _ in route.lines)
        return RoutePlan(headway, tuple(offsets), route.as_today.slacks)


def _with(items: tuple[Item, ...], place: int, item: Item) -> tuple[Item, ...]:
    return (*items[:place], item, *items[place + 1 :])
