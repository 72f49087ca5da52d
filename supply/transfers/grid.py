"""Lower bounds on the minutes of each timed transfer, over a grid of slacks and a range of cycles.

In the notation of `supply.transfers.waits`, with the feeder's slack w_i and lead x = w_i - walk, a transfer takes

    T_ij = A + G N + (H_j - G)/2 + K        A = w_i - E[t_i] + e_j        N = sum over k of (P(x + kG) - [k < 0])

A is the part that no cycle affects, and N the mean number of meetings by which a rider slips. The other formulas keep
only k = 0, and the paper's takes from A the delay that feeder and receiver share. Four steps make tables of A and N,
and none of them can raise T:

1. K = (G/H_j) sum over k of (e_j P - M) is dropped. Each term is minus the covariance of the receiver's delay with a
   miss, and so is never negative: a later receiver is harder to miss.
2. The receiver's delay is rounded up to a grid, which can only make a connection easier.
3. P falls as its argument rises. So N takes the longest G of the range where k > 0, and the shortest where k < 0. It
   is then a constant, and T is linear in the cycle.
4. The errors of `supply.transfers.interpolation` are subtracted. Then the bilinear interpolation of the table lies
   below T at all slacks between the points of the grid.

The tables do not depend on the riders, so a loop that designs for one set of riders after another reuses them.
"""

from collections.abc import Collection
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from supply.arrays import Floats, Ints
from supply.transfers.interpolation import chord_errors
from supply.transfers.lateness import TIE_MIN, Lateness
from supply.transfers.network import CycleRange
from supply.transfers.waits import Arrivals, Formula

_MOST_CACHED_POINTS = 300  # routes times slacks, above which a grid's tables are too large to keep
_CACHED_GRIDS = 48  # caps the memory that they take


class _DelayGrid(NamedTuple):
    """The receivers' departure delays, rounded up to a grid."""

    minutes: Floats  # the points, from 0
    probabilities: Floats  # a row for each route and slack, and a column for each point


class _PlannedMeeting(NamedTuple):
    """The tables that are the same for every G."""

    fixed_minutes: Floats  # A
    chance_missed: Floats  # the term k = 0 of N


class _Slips(NamedTuple):
    """N for one divisor, and roughly the array elements that making it took."""

    table: Floats
    work: float


class TransferGrid:
    """The tables of one hub, each made when first needed.

    A table's axes are feeder, receiver, feeder's slack and receiver's slack. A `divisor` is the greatest common
    divisor of the two routes' multiples, so that G is the divisor times the cycle.

    Args:
        arrivals: The routes' lateness.
        walk: The minutes between bays.
        slack: Routes by points: each route's slacks, evenly spaced unless it is punctual.
        cycles: The range over which the bounds hold.
        delay_points: The size of the grid of the receiver's delay.
    """

    def __init__(self, arrivals: Arrivals, walk: float, slack: Floats, cycles: CycleRange, delay_points: int) -> None:
        self.arrivals = arrivals
        self.walk = walk
        self.slack = slack
        self.cycles = cycles
        self.delay_points = delay_points
        self.step = np.where(arrivals.spreads == 0, 0.0, slack[:, 1] - slack[:, 0])  # by route
        self._slips_by_divisor: dict[int, _Slips] = {}
        self._minima: dict[tuple[int, int], Floats] = {}

    @cached_property
    def variance(self) -> Floats:
        """Routes by slacks: a lower bound on V in the wait H/2 + V/H for a timed route.

        V's second derivative in the slack is at most 2, so V lies at most step^2 / 4 below a chord.
        """
        error = 0.0 if self.arrivals.formula == "paper" else self.step[:, None] ** 2 / 4
        return np.maximum(self.arrivals.timed_variance(self.slack) - error, -error)

    def minutes(self, divisor: int, end: int, pairs: tuple[Ints, Ints] | tuple[slice, slice]) -> Floats:
        """The bound on T_ij - H_j/2 at one end of the range of cycles, for these feeders and receivers."""
        common = divisor * self.cycles[end]
        return self._planned.fixed_minutes[pairs] + common * (self._slips(divisor)[pairs] - 0.5)

    def least_minutes(self, divisor: int, end: int) -> Floats:
        """Feeders by receivers by feeder's slacks: `minutes` at the receiver's best slack."""
        if (divisor, end) not in self._minima:
            every_pair = (slice(None), slice(None))
            self._minima[divisor, end] = self.minutes(divisor, end, every_pair).min(axis=3)
        return self._minima[divisor, end]

    def work(self, divisors: Collection[int]) -> float:
        """Roughly the array elements that the tables of these divisors took, whenever they were made."""
        if not divisors:
            return 0
        planned_tables = 2 if self.arrivals.formula == "paper" else 1
        slips = sum(slips.work for divisor, slips in self._slips_by_divisor.items() if divisor in divisors)
        return self.slack.size**2 * planned_tables + slips

    @cached_property
    def _delays(self) -> _DelayGrid:
        longest_delay = max(float((self.arrivals.latest - self.slack[:, 0]).max()), 0.0)
        even = np.linspace(0, 1, self.delay_points)
        points = longest_delay * (even + 3 * even**4) / 4  # closer together at the short delays, which are likelier
        by_route = zip(self.arrivals.routes, self.slack, strict=True)
        chance_beyond = np.concatenate([lateness.survival(slacks[:, None] + points) for lateness, slacks in by_route])
        chance_beyond[:, -1] = 0.0
        return _DelayGrid(points, -np.diff(chance_beyond, prepend=1.0))

    @property
    def _margins(self) -> Floats:
        """Feeders by slacks by the receiver's delays: the lateness up to which a rider makes the planned meeting."""
        return (self.slack - self.walk)[:, :, None] + self._delays.minutes

    def _mean_over_delays(self, values: Floats) -> Floats:
        """Make a table from values laid out as `_margins`, by averaging over each receiver's delay at each slack."""
        routes, points = self.slack.shape
        means = values.reshape(routes * points, -1) @ self._delays.probabilities.T
        return np.ascontiguousarray(means.reshape(routes, points, routes, points).transpose(0, 2, 1, 3))

    @cached_property
    def _planned(self) -> _PlannedMeeting:
        routes = self.arrivals.routes
        margins = list(zip(routes, self._margins, strict=True))
        chance_missed = self._mean_over_delays(np.array([lateness.survival(margin) for lateness, margin in margins]))

        mean_lead = self.slack - self.arrivals.means[:, None]
        mean_delay = np.array([lateness.excess(slacks) for lateness, slacks in zip(routes, self.slack, strict=True)])
        fixed_minutes = mean_lead[:, None, :, None] + mean_delay[None, :, None, :]
        if self.arrivals.formula == "paper":
            # The delay that both share is E[min(feeder's, D)] = e_i(x) - E[e_i(x + D)].
            excess = np.array([lateness.excess(margin) for lateness, margin in margins])
            fixed_minutes = fixed_minutes + self._mean_over_delays(excess - excess[:, :, :1])

        # Interpolation overstates N where the feeder's survival function is below its chords or the receiver's is
        # above them, and e_j where the receiver's is below. An error of area / G + peak in N is area + G peak in T.
        errors = [chord_errors(lateness, step) for lateness, step in zip(routes, self.step, strict=True)]
        below_area, below_peak = np.array([error.below for error in errors]).T
        above_area, above_peak = np.array([error.above for error in errors]).T
        minutes_error = below_area[:, None] + below_area + above_area  # feeders by receivers
        chance_error = below_peak[:, None] + above_peak
        return _PlannedMeeting(
            fixed_minutes - minutes_error[:, :, None, None], chance_missed - chance_error[:, :, None, None]
        )

    def _slips(self, divisor: int) -> Floats:
        """The table of N."""
        if self.arrivals.formula != "physical":
            return self._planned.chance_missed
        if divisor not in self._slips_by_divisor:
            self._slips_by_divisor[divisor] = self._sum_over_meetings(divisor)
        return self._slips_by_divisor[divisor].table

    def _sum_over_meetings(self, divisor: int) -> _Slips:
        shortest, longest = divisor * self.cycles.shortest, divisor * self.cycles.longest
        margins = self._margins
        other_meetings = np.zeros(margins.shape)  # the terms of N with k other than 0
        work = 0
        for lateness, margin, total in zip(self.arrivals.routes, margins, other_meetings, strict=True):
            earliest, latest = lateness.span
            for later in range(1, int((latest - margin[0, 0]) / longest) + 1):
                total += lateness.survival(margin + later * longest)
                work += total.size
            for earlier in range(1, int((margin[-1, -1] - earliest + TIE_MIN) / shortest) + 1):
                total += lateness.survival(margin - earlier * shortest) - 1
                work += total.size
        planned = self._planned.chance_missed
        if not other_meetings.any():
            return _Slips(planned, work)
        return _Slips(planned + self._mean_over_delays(other_meetings), work + planned.size)


def grid_for(arrivals: Arrivals, walk: float, slack: Floats, cycles: CycleRange, delay_points: int) -> TransferGrid:
    """The `TransferGrid` with these arguments, from the cache if it is small enough to be kept there."""
    if slack.size > _MOST_CACHED_POINTS:
        return TransferGrid(arrivals, walk, slack, cycles, delay_points)
    return cached_grid(tuple(arrivals.routes), arrivals.formula, walk, slack.tobytes(), cycles, delay_points)


@lru_cache(maxsize=_CACHED_GRIDS)
def cached_grid(
    routes: tuple[Lateness, ...], formula: Formula, walk: float, slack: bytes, cycles: CycleRange, delay_points: int
) -> TransferGrid:
    """A `TransferGrid`, from arguments that can be hashed."""
    slack_array = np.frombuffer(slack).reshape(len(routes), -1)
    return TransferGrid(Arrivals(routes, formula), walk, slack_array, cycles, delay_points)
