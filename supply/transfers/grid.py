"""Lower bounds on the minutes of each transfer, over a grid of slacks and a range of cycles.

They do not depend on the riders, so a loop that designs for one set of riders after another reuses them.
"""

from collections.abc import Collection
from functools import cached_property, lru_cache

import numpy as np

from supply.arrays import Floats, Ints
from supply.transfers.hub import SLIVER
from supply.transfers.lateness import Lateness
from supply.transfers.waits import Arrivals, Formula

_MOST_KEPT_POINTS = 300  # routes times slacks, above which a grid's tables are too large to keep


def grid_for(arrivals: Arrivals, walk: float, slack: Floats, cycles: tuple[float, float], overruns: int) -> "Grid":
    make = kept_grid if slack.size <= _MOST_KEPT_POINTS else kept_grid.__wrapped__
    return make(tuple(arrivals.routes), arrivals.formula, walk, slack.tobytes(), cycles, overruns)


@lru_cache(maxsize=48)
def kept_grid(
    routes: tuple[Lateness, ...],
    formula: Formula,
    walk: float,
    slack: bytes,
    cycles: tuple[float, float],
    overruns: int,
) -> "Grid":
    return Grid(Arrivals(routes, formula), walk, np.frombuffer(slack).reshape(len(routes), -1), cycles, overruns)


class Grid:
    """`slack` is routes by points. `end` is 0 for the shortest of the `cycles` and 1 for the longest."""

    def __init__(
        self, arrivals: Arrivals, walk: float, slack: Floats, cycles: tuple[float, float], overruns: int
    ) -> None:
        self.arrivals, self.walk, self.slack, self.cycles, self.overruns = arrivals, walk, slack, cycles, overruns
        self.step = np.where(arrivals.spreads == 0, 0.0, slack[:, 1] - slack[:, 0])
        self._tables: dict[int, tuple[Floats, float]] = {}
        self._least: dict[tuple[int, int], Floats] = {}

    @cached_property
    def variance(self) -> Floats:
        arrivals = self.arrivals
        sag = 0.0 if arrivals.formula == "paper" else self.step[:, None] ** 2 / 4
        return np.maximum(arrivals.timed_variance(self.slack) - sag, -sag)

    @cached_property
    def _overruns(self) -> tuple[Floats, Floats]:
        """A grid of how late a receiver leaves, and for each route and slack the chance of each grid cell."""
        routes = self.arrivals.routes
        reach = max(float((self.arrivals.spans[:, 1] - self.slack[:, 0]).max()), 0.0)
        spaced = np.linspace(0, 1, self.overruns)
        points = reach * (spaced + 3 * spaced**4) / 4
        beyond = np.concatenate([r.survival(own[:, None] + points) for r, own in zip(routes, self.slack, strict=True)])
        beyond[:, -1] = 0.0
        return points, -np.diff(beyond, prepend=1.0)

    def _expected(self, by_feeder: Floats) -> Floats:
        """From feeder, lead and overrun to feeder, receiver, lead and receiver's slack."""
        count, points = self.slack.shape
        product = by_feeder.reshape(count * points, -1) @ self._overruns[1].T
        return np.ascontiguousarray(product.reshape(count, points, count, points).transpose(0, 2, 1, 3))

    @cached_property
    def _planned(self) -> tuple[Floats, Floats]:
        """The minutes of a transfer that do not depend on the cycle, and the chance of missing the planned vehicle."""
        arrivals, routes = self.arrivals, self.arrivals.routes
        leads = self.slack - self.walk
        points = leads[:, :, None] + self._overruns[0]
        chance = self._expected(np.array([route.survival(own) for route, own in zip(routes, points, strict=True)]))
        late = np.array([route.excess(own) for route, own in zip(routes, self.slack, strict=True)])
        fixed = (self.slack - arrivals.means[:, None])[:, None, :, None] + late[None, :, None, :]
        if arrivals.formula == "paper":
            excess = np.array([route.excess(own) for route, own in zip(routes, points, strict=True)])
            fixed = fixed + self._expected(excess - excess[:, :, :1])

        sags = [route.sag(step) for route, step in zip(routes, self.step, strict=True)]
        below, above = np.array([sag.below for sag in sags]), np.array([sag.above for sag in sags])
        fixed -= (below[:, :1] + below[:, 0] + above[:, 0])[:, :, None, None]
        return fixed, chance - (below[:, 1:] + above[:, 1])[:, :, None, None]

    def _slips(self, divisor: int) -> Floats:
        """The least mean number of pulses by which a rider is later than planned, for multiples with this divisor."""
        chance = self._planned[1]
        if self.arrivals.formula != "physical":
            return chance
        if divisor not in self._tables:
            shortest, longest = (divisor * cycle for cycle in self.cycles)
            overruns = self._overruns[0]
            extra, work = np.zeros((*self.slack.shape, len(overruns))), 0
            for route, own, leads in zip(self.arrivals.routes, extra, self.slack - self.walk, strict=True):
                points = leads[:, None] + overruns
                for pulse in range(1, int((route.span[1] - leads[0]) / longest) + 1):
                    own += route.survival(points + pulse * longest)
                    work += own.size
                for pulse in range(1, int((points[-1, -1] - route.span[0] + SLIVER) / shortest) + 1):
                    own += route.survival(points - pulse * shortest) - 1
                    work += own.size
            self._tables[divisor] = (
                (chance + self._expected(extra), work + chance.size) if extra.any() else (chance, work)
            )
        return self._tables[divisor][0]

    def work(self, divisors: Collection[int]) -> float:
        """Roughly the array elements that the tables of these divisors took, whenever they were made."""
        planned = self.slack.size**2 * (2 if self.arrivals.formula == "paper" else 1) if divisors else 0
        return planned + sum(self._tables[divisor][1] for divisor in divisors if divisor in self._tables)

    def timed(self, divisor: int, end: int, pairs: tuple[Ints, Ints] | tuple[slice, slice]) -> Floats:
        """Transfer times by lead and receiver's slack, but for half the receiver's headway."""
        common = divisor * self.cycles[end]
        return self._planned[0][pairs] + common * (self._slips(divisor)[pairs] - 0.5)

    def least(self, divisor: int, end: int) -> Floats:
        """Feeders by receivers by leads: `timed` at the receiver's best slack."""
        if (divisor, end) not in self._least:
            self._least[divisor, end] = self.timed(divisor, end, (slice(None), slice(None))).min(axis=3)
        return self._least[divisor, end]
