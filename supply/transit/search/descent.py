"""A local search among a network's timetables, under limits on the subsidy and the peak fleet.

    maximise gain(x)  subject to  subsidy(x) <= cap,  peak(x) <= limit,  and no breach of bays, headways or capacity

Each pass takes, for one route or group after another, the best of its moves. The two limits couple the routes, so they
are priced as in the method of multipliers (Bertsekas 1982): a route may take vehicles that another gives up later. The
best design within the limits is always kept. Last, it is improved by pairs of moves and from random restarts.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from supply.arrays import Floats
from supply.transit.search.moves import Move, Moves, applied
from supply.transit.search.scoring import Score, Scorer
from supply.transit.search.space import Design

_TYPICAL_SAVING_MIN = 5.0  # from doubling the vehicles; it sets only a first guess at their price
_LOOSE_SHARE = 0.05  # of the vehicles: to pass a limit by this many at first doubles their price
_TIGHTENING = 1.6  # of the penalty, after each pass that ends beyond a limit
_BREACH = 1e3  # vehicles, at their price, that a breach counts for
_LEAST_GAIN = 1e-5  # vehicles, at their price; less is the noise of single precision
_PAIRS = 60  # of moves, that are tried in a round
_PAIRED_AMONG = 3000  # of the latest designs scored
_RETIMINGS_REMEMBERED = 300
_RESTARTS_IN_VAIN = 80  # after which the search ends
_RESTARTED_ROUTES = 3


@dataclass
class Allowance:
    """How many more designs may be scored. The clock, or the user, may end it sooner."""

    left: float

    @property
    def is_spent(self) -> bool:
        return self.left <= 0


class Descent:
    """Searches from a design. `best` is the best within the limits or, while there is none, the nearest to them."""

    def __init__(self, scorer: Scorer, moves: Moves, start: Design, allowance: Allowance) -> None:
        self.scorer, self.moves, self.space, self.allowance = scorer, moves, moves.space, allowance
        model, goal = scorer.setting.model, scorer.goal
        vehicles = model.fleet(self.space.today).vehicles
        riders, savings = goal.response.to(np.array(-_TYPICAL_SAVING_MIN))
        added = riders - goal.response.riders_per_h
        guess = np.dot(goal.worth[:3], (savings.sum(), added.sum(), added @ goal.response.paid)) / vehicles
        self._price = max(float(guess), -goal.worth.vehicle) or 1.0
        self._penalty = self._price / max(2.0, _LOOSE_SHARE * vehicles)
        is_free = goal.worth.vehicle == 0 and math.isfinite(scorer.room)
        self._multipliers = np.array([self._price if is_free else 0.0, 0.0])
        self._is_strict = False
        self._losses: dict[int, float] = {}  # by changed route, from putting it back as it is today
        self._retiming_gains: deque[float] = deque(maxlen=_RETIMINGS_REMEMBERED)  # before their vehicles' cost
        self.current = self.best = start
        self.offer([self.space.as_today])

    # Judging.

    def _excess(self, score: Score) -> Floats:
        """Over each limit, in vehicles."""
        over_cap = (score.subsidy - self.scorer.room) / self.scorer.setting.model.vehicle_cost_per_h
        return np.array([over_cap, score.over_peak])

    def _rank(self, score: Score) -> tuple[float, float]:
        return -float(self._excess(score).clip(0).sum() + score.breaches), score.gain

    def _merit(self, score: Score) -> float:
        if self._is_strict:
            shortfall, gain = self._rank(score)
            return gain + _BREACH * self._price * (shortfall - (shortfall < 0))
        prices = (self._multipliers + self._penalty * self._excess(score)).clip(0)
        return score.gain - float(prices @ prices) / (2 * self._penalty) - _BREACH * self._price * score.breaches

    @property
    def is_feasible(self) -> bool:
        return self._rank(self.scorer.with_loads(self.best))[0] == 0

    def offer(self, designs: Iterable[Design]) -> bool:
        """Score designs, and move to the best if it is better. Returns whether it was."""
        scorer, least = self.scorer, _LEAST_GAIN * self._price
        scores = scorer.scores(designs)
        # Loads can only make a design worse, so few need to be found.
        for design in sorted(scores, key=lambda each: self._rank(scores[each]), reverse=True):
            shortfall, gain = self._rank(scorer.with_loads(self.best))
            if self._rank(scores[design]) <= (shortfall, gain + least):
                break
            if self._rank(scorer.with_loads(design)) > (shortfall, gain + least):
                self.best = design
        start = self.current
        for design in sorted(scores, key=lambda each: self._merit(scores[each]), reverse=True):
            merit = self._merit(scorer.with_loads(self.current))
            if self._merit(scores[design]) <= merit + least:
                break
            if self._merit(scorer.with_loads(design)) > merit + least:
                self.current = design
        return self.current is not start

    def _try(self, moves: Iterable[Move]) -> bool:
        if self.allowance.is_spent:
            return False
        return self.offer(self._within_count(self.current, moves))

    def _retime(self, moves: Iterable[Move]) -> None:
        """Many retimings break a vehicle's turn. Those whose vehicles cost more than any has gained are not routed."""
        if self.allowance.is_spent:
            return
        scorer, gains = self.scorer, self._retiming_gains
        designs, here = list(self._within_count(self.current, moves)), scorer.score(self.current)
        price = self._multipliers[0] - scorer.goal.worth.vehicle
        if len(gains) == gains.maxlen and price > 0:
            most = here.vehicles + max(gains) / price
            designs = [each for each, added in zip(designs, scorer.vehicles(designs), strict=True) if added <= most]
        new = [design for design in designs if design not in scorer.known]
        self.offer(designs)
        for score in map(scorer.known.__getitem__, new):
            gains.append(max(score.gain - here.gain - scorer.goal.worth.vehicle * (score.vehicles - here.vehicles), 0))

    def _within_count(self, design: Design, moves: Iterable[Move]) -> Iterator[Design]:
        """The designs that the moves lead to. If too many routes would change, those that matter least go back."""
        most = self.space.rules.max_changed_routes
        for move in moves:
            moved = applied(design, move)
            changed = self.space.changed(moved)
            if most is None or len(changed) <= most:
                yield moved
                continue
            others = sorted(set(changed) - set(move), key=lambda number: self._losses.get(number, math.inf))
            if len(changed) - len(others) <= most:
                yield applied(moved, {number: self.space.as_today[number] for number in others[: len(changed) - most]})

    def _weigh_changes(self) -> None:
        if self.space.rules.max_changed_routes is not None:
            changed = self.space.changed(self.current)
            without = {number: applied(self.current, {number: self.space.as_today[number]}) for number in changed}
            self._losses = {number: -self._merit(self.scorer.score(design)) for number, design in without.items()}

    # Searching.

    def _pass(self, routes: Sequence[int], *, hubs: bool = True) -> bool:
        """Over these routes, and the groups that they are in. Returns whether any move was taken."""
        moves, start = self.moves, self.current
        self._weigh_changes()
        groups = [group for group in moves.interlined if not set(group).isdisjoint(routes)]
        for group in [*groups, *([number] for number in moves.random.permutation(routes).tolist())]:
            if self._try(moves.headways(self.current, group)):
                self._weigh_changes()
            self._retime(moves.retimings(self.current, group))
            if len(group) == 1:
                self._retime(moves.adjustments(self.current, group[0]))
        for hub, at_hub in enumerate(moves.at_hub if hubs else ()):
            if len(at_hub) > 1 and not set(at_hub).isdisjoint(routes):
                self._try(moves.pulsed(self.current, hub) for _ in range(3))
                for group in (at_hub, moves.pulse(self.current, hub)):
                    self._try(moves.retimings(self.current, group) if len(group) > 1 else ())
        return self.current is not start

    def roam(self, share: float) -> None:
        """With the limits priced, for up to this share of the allowance."""
        until = (1 - share) * self.allowance.left
        everything = range(len(self.space.routes))
        self._is_strict, passes_in_vain = False, 0.0
        while self.allowance.left > until and passes_in_vain < 3:
            has_moved = self._pass(everything)
            excess = self._excess(self.scorer.score(self.current))
            multipliers, self._multipliers = self._multipliers, (self._multipliers + self._penalty * excess).clip(0)
            if (excess > 0).any():
                self._penalty *= _TIGHTENING
            is_priced = np.allclose(multipliers, self._multipliers, atol=0.01 * self._price)
            passes_in_vain = 0 if has_moved else passes_in_vain + (1 if is_priced else 0.3)

    def settle(self) -> None:
        """Within the limits, until no move or pair of moves gains."""
        everything = range(len(self.space.routes))
        self._repair()
        self._is_strict, self.current = True, self.best
        while not self.allowance.is_spent and (self._pass(everything) | self._pair()):
            pass

    def _repair(self) -> None:
        """Bring the present design within the limits, each time by the move that gives up least for what it saves."""
        scorer = self.scorer
        while not self.allowance.is_spent and (now := self._rank(scorer.score(self.current)))[0] < 0:
            ranks = {design: self._rank(score) for design, score in scorer.scores(self._around(self.current)).items()}
            nearer = {design: rank for design, rank in ranks.items() if rank[0] > now[0]}
            if not nearer:
                return
            before, order = self.current, sorted(nearer, key=lambda each: _loss_rate(now, nearer[each]))
            used: set[int] = set()
            for design in order:
                move = _move_between(before, design)
                moved = next(self._within_count(self.current, [move]), self.current) if used.isdisjoint(move) else None
                if moved and self._rank(scorer.score(moved))[0] > self._rank(scorer.score(self.current))[0]:
                    self.offer([moved])
                    self.current, used = moved, used | set(move)
                if self._rank(scorer.score(self.current))[0] == 0 or len(used) > len(self.space.routes) / 4:
                    break

    def _around(self, design: Design) -> Iterator[Design]:
        """Designs with the next headways, or with a route as it is today."""
        groups = self.moves.groups
        headways = chain.from_iterable(self.moves.headways(design, group, each_way=1, moments=1) for group in groups)
        undone = ({number: self.space.as_today[number] for number in group} for group in groups)
        return self._within_count(design, chain(headways, undone))

    def _pair(self) -> bool:
        """Try the pairs of known moves that promise most, if their effects add up and keep the limits."""
        centre, known = self.current, self.scorer.known
        moves = [
            (_move_between(centre, design), score) for design, score in islice(reversed(known.items()), _PAIRED_AMONG)
        ]
        moves = [(move, score) for move, score in moves if 0 < len(move) <= 2 and not score.breaches]
        if not moves:
            return False
        here = np.append(known[centre].gain, self._excess(known[centre]).clip(-1e9))
        changes = np.array([np.append(score.gain, self._excess(score).clip(-1e9)) for _, score in moves]) - here
        touches = np.array([[number in move for number in range(len(centre))] for move, _ in moves], dtype=np.float32)
        gain, over_cap, over_peak = (column[:, None] + column for column in changes.T)
        is_allowed = (touches @ touches.T == 0) & (over_cap + here[1] <= 0) & (over_peak + here[2] <= 0)
        first, second = np.nonzero(np.triu(is_allowed & (gain > 0)))
        best = np.argsort(-gain[first, second], kind="stable")[:_PAIRS]
        return self._try(
            {**moves[one][0], **moves[other][0]} for one, other in zip(first[best], second[best], strict=True)
        )

    def restart(self) -> None:
        """Give a few routes random plans, and search from there; until that has long been in vain."""
        random, count, in_vain = self.moves.random, len(self.space.routes), 0
        while count and not self.allowance.is_spent and in_vain < _RESTARTS_IN_VAIN:
            best = self.best
            routes = random.permutation(count)[: random.integers(1, _RESTARTED_ROUTES + 1)].tolist()
            move = {number: self.moves.at_random(number) for number in routes}
            self._is_strict, self.current = True, next(self._within_count(best, [move]), best)
            # The first is left alone for a pass, or it would often just go back.
            self._pass(routes[1:], hubs=False)
            while self._pass(routes):
                pass
            if self.best is not best:
                self.current = self.best
                self.settle()
            in_vain = in_vain + 1 if self.best is best else 0

    def rebalance(self) -> None:
        """A short search, of headways alone, for a design within other limits."""
        self._is_strict = True
        self._repair()
        self.current = self.best
        for _ in range(2):
            scores, centre = self.scorer.scores(self._around(self.current)), self.current
            here = self.scorer.score(centre)

            rates = {
                design: (score.gain - here.gain) / max(score.subsidy - here.subsidy, _LEAST_GAIN)
                for design, score in scores.items()
                if score.gain > here.gain
            }
            for design in sorted(rates, key=rates.__getitem__, reverse=True):
                move = _move_between(centre, design)
                if all(self.current[number] == centre[number] for number in move):
                    self._try([move])

    def tidy(self) -> None:
        """Put back each route whose change gains nothing."""
        for number in self.space.changed(self.best):
            plain = applied(self.best, {number: self.space.as_today[number]})
            shortfall, gain = self._rank(self.scorer.with_loads(self.best))
            if self._rank(self.scorer.with_loads(plain)) >= (shortfall, gain - _LEAST_GAIN * self._price):
                self.best = plain


def _move_between(old: Design, new: Design) -> Move:
    return {number: plan for number, plan in enumerate(new) if plan is not old[number] and plan != old[number]}


def _loss_rate(before: tuple[float, float], after: tuple[float, float]) -> float:
    return (before[1] - after[1]) / (after[0] - before[0])
