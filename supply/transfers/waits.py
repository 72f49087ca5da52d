"""The mean time of a timed transfer between vehicles whose lateness is random, in minutes.

The timetables of a feeder i and a receiver j meet every G minutes, the greatest common divisor of their headways.
The feeder's riders are due at the receiver x minutes before a meeting: x is the lead, and t_i their lateness. The
receiver has headway H and slack w. It is never held and never leaves early, so it is delayed by D = max(t_j - w, 0).

    e = E[D]            P(x) = Pr(t_i - x > D), the chance of a miss            M(x) = E[D; t_i - x > D]

Lee and Schonfeld (1993) give the time of a transfer as

    T = x + (H - G)/2 + G P(x) + E[max(D - max(t_i - x, 0), 0)]

The physical time, from arrival to departure, also lets a rider slip to any later meeting k > 0, or catch an earlier
one, k < 0. With [k < 0] being 1 or 0,

    T = x + (H - G)/2 + e - E[t_i] + (G/H) sum over k of { (H + e) (P(x + kG) - [k < 0]) - (M(x + kG) - e [k < 0]) }

A rider who comes at random waits H/2 + V/H, where 2V is the variance of the headway (Osuna and Newell 1972). All these
assume that vehicles carry equal loads and do not overtake each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, owens_t

from supply.arrays import Floats, Ints
from supply.transfers.lateness import DELAY_POINTS, TIE_MIN, Lateness, NormalLateness, density, normal_excess

# "paper" is Lee and Schonfeld's formula, and "physical" the time from arrival to departure. "next" is the physical
# time with k = 0 alone: a rider catches the planned vehicle or the one after it. It is exact while headways are long.
Formula = Literal["paper", "physical", "next"]

_NEAR_ZERO = 1e-100  # stands in for an argument of 0, by which Owen's formula divides


@dataclass(frozen=True, eq=False)
class TimedWait:
    """What lateness adds to each transfer, which takes x + (H - G)/2 + `missed` + `lateness` minutes.

    Attributes:
        chance_missed: P(x), the probability of missing the planned connection.
        missed: G P(x), the mean minutes lost by that.
        lateness: All other effects of late running; negative where it lets riders catch an earlier vehicle.
    """

    chance_missed: Floats
    missed: Floats
    lateness: Floats


class Miss(NamedTuple):
    """The event that a feeder's riders miss the receiver."""

    probability: Floats  # P(x)
    receiver_delay: Floats  # M(x), in minutes


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The lateness of each route that meets at one place. Methods name routes by their positions in `routes`."""

    routes: Sequence[Lateness]
    formula: Formula

    @cached_property
    def means(self) -> Floats:
        """Each route's mean lateness."""
        return np.array([route.mean_min for route in self.routes], dtype=float)

    @cached_property
    def spreads(self) -> Floats:
        """The standard deviation of each route's lateness."""
        return np.array([route.sd_min for route in self.routes], dtype=float)

    @cached_property
    def earliest(self) -> Floats:
        """The least lateness of each route that need be considered."""
        return np.array([route.span[0] for route in self.routes], dtype=float)

    @cached_property
    def latest(self) -> Floats:
        """The most lateness of each route that need be considered."""
        return np.array([route.span[1] for route in self.routes], dtype=float)

    @cached_property
    def _all_normal(self) -> bool:
        return all(isinstance(route, NormalLateness) for route in self.routes)

    @property
    def untimed_variance(self) -> Floats:
        """V in the wait H/2 + V/H for each route, if it leaves as soon as it arrives.

        A headway is the difference of two arrivals, and so has twice the variance of one. The paper omits the factor.
        """
        return self.spreads**2 / 2 if self.formula == "paper" else self.spreads**2

    def timed_variance(self, slack: Floats) -> Floats:
        """V in the wait H/2 + V/H for each route, if it is timed. `slack` has routes on its first axis."""
        if self.formula == "paper":  # in which slack does not steady the departures
            return (self.untimed_variance * np.ones_like(slack).T).T
        return np.array([route.departure_variance(row) for route, row in zip(self.routes, slack, strict=True)])

    def timed(
        self, feeder: Ints, receiver: Ints, lead: Floats, slack: Floats, common: Floats, headway: Floats
    ) -> TimedWait:
        """Work out what lateness adds to timed transfers. Each argument has an entry for each transfer.

        Args:
            feeder: The route that riders leave.
            receiver: The route that they board.
            lead: x, the minutes before a meeting at which they are due at the receiver.
            slack: w, the receiver's slack in minutes.
            common: G, the minutes between meetings of the two timetables.
            headway: H, the receiver's headway in minutes.

        Returns:
            The chance of a miss and the minutes added, by transfer.
        """
        mean_delay = self._mean_departure_delay(receiver, slack)
        transfers = np.arange(len(feeder))
        if self.formula == "paper":
            miss = self._miss(feeder, receiver, transfers, lead, slack)
            # Of the receiver's delay, riders who make the connection do not wait through their feeder's part.
            feeder_delay = self._miss(receiver, feeder, transfers, slack, lead).receiver_delay
            late_pick_up = mean_delay - miss.receiver_delay - feeder_delay
            return TimedWait(miss.probability, common * miss.probability, late_pick_up)

        # The sums over k of all transfers are laid end to end. Each term has its `transfer` and its `meeting`, k.
        first, last = self._meetings_in_reach(feeder, receiver, lead, slack, common)
        counts = last - first + 1
        transfer = np.repeat(transfers, counts)
        meeting = np.arange(len(transfer)) - (counts.cumsum() - counts - first)[transfer]
        earlier = meeting < 0
        miss = self._miss(feeder, receiver, transfer, lead[transfer] + meeting * common[transfer], slack)
        next_vehicle = (headway + mean_delay)[transfer] * (miss.probability - earlier)
        terms = next_vehicle - (miss.receiver_delay - mean_delay[transfer] * earlier)
        added = mean_delay - self.means[feeder] + common / headway * np.bincount(transfer, terms, len(feeder))
        chance_missed = miss.probability[meeting == 0]
        return TimedWait(chance_missed, common * chance_missed, added - common * chance_missed)

    def _meetings_in_reach(
        self, feeder: Ints, receiver: Ints, lead: Floats, slack: Floats, common: Floats
    ) -> tuple[Ints, Ints]:
        """The first and the last k whose term is not 0, for each transfer."""
        if self.formula == "next":
            planned = np.zeros(len(feeder), dtype=np.intp)
            return planned, planned
        longest_delay = np.maximum(self.latest[receiver] - slack, 0.0)
        first = np.minimum(np.ceil((self.earliest[feeder] - longest_delay - lead - TIE_MIN) / common), 0)
        last = np.maximum(np.floor((self.latest[feeder] - lead) / common), 0)
        return first.astype(np.intp), last.astype(np.intp)

    def _mean_departure_delay(self, routes: Ints, slack: Floats) -> Floats:
        if self._all_normal:
            return normal_excess(slack - self.means[routes], self.spreads[routes])
        delays = np.empty(len(routes))
        for route in np.unique(routes):
            delays[routes == route] = self.routes[route].excess(slack[routes == route])
        return delays

    def _miss(self, feeder: Ints, receiver: Ints, transfer: Ints, lead: Floats, slack: Floats) -> Miss:
        """P and M at each `lead`. `transfer` gives the entry of `feeder`, `receiver` and `slack` that it is for."""
        if self._all_normal:
            i, j = feeder[transfer], receiver[transfer]
            return normal_miss(lead - self.means[i], self.spreads[i], slack[transfer] - self.means[j], self.spreads[j])

        # Otherwise sum over the receiver's discretised delay.
        delays, delay_probabilities = np.empty((2, len(receiver), DELAY_POINTS))
        for route in np.unique(receiver):
            rows = receiver == route
            distinct_slacks, positions = np.unique(slack[rows], return_inverse=True)
            delay = self.routes[route].departure_delay(distinct_slacks)
            delays[rows] = delay.minutes[positions]
            delay_probabilities[rows] = delay.probabilities[positions]
        probability, receiver_delay = np.empty((2, len(transfer)))
        for route in np.unique(feeder):
            rows = feeder[transfer] == route
            row_delays = delays[transfer[rows]]
            missed = delay_probabilities[transfer[rows]] * self.routes[route].survival(lead[rows, None] + row_delays)
            probability[rows] = missed.sum(axis=1)
            receiver_delay[rows] = (missed * row_delays).sum(axis=1)
        return Miss(probability, receiver_delay)


def normal_miss(lead: Floats, feeder_sd: Floats, slack: Floats, receiver_sd: Floats) -> Miss:
    """P(x) and M(x) in closed form, for normal lateness with means of 0. Either spread may be 0.

    A miss is t_i > x together with t_i - t_j > x - w, which is an orthant of a bivariate normal.
    """
    sd_i = np.where(feeder_sd > 0, feeder_sd, 1.0)
    sd_j = np.where(receiver_sd > 0, receiver_sd, 1.0)
    sd_difference = np.hypot(sd_i, sd_j)
    feeder_late = ndtr(-lead / sd_i)
    receiver_on_time = ndtr(slack / sd_j)
    z_difference = (slack - lead) / sd_difference
    z_if_tied = (slack * sd_i**2 + lead * sd_j**2) / (sd_i * sd_j * sd_difference)  # of x, when both are equally late
    probability = _bivariate_normal(-lead / sd_i, z_difference, sd_i / sd_difference, sd_j / sd_difference)
    receiver_delay = (
        sd_j * density(slack / sd_j) * feeder_late
        - slack * (probability - feeder_late * receiver_on_time)
        - sd_j**2 / sd_difference * density(z_difference) * ndtr(-z_if_tied)
    )

    if (feeder_sd == 0).any():
        # A punctual feeder misses only if it is due after the meeting, and the receiver's delay is shorter than that.
        due_after = lead < -TIE_MIN
        z_due = (slack - lead) / sd_j
        short_delay = sd_j * (density(slack / sd_j) - density(z_due)) - slack * (ndtr(z_due) - receiver_on_time)
        probability = np.where(feeder_sd > 0, probability, np.where(due_after, ndtr(z_due), 0.0))
        receiver_delay = np.where(feeder_sd > 0, receiver_delay, np.where(due_after, short_delay, 0.0))
    if (receiver_sd == 0).any():
        certain_delay = np.maximum(-slack, 0.0)
        margin = lead + certain_delay
        beyond_margin = np.where(feeder_sd > 0, ndtr(-margin / sd_i), margin < -TIE_MIN)
        probability = np.where(receiver_sd > 0, probability, beyond_margin)
        receiver_delay = np.where(receiver_sd > 0, receiver_delay, beyond_margin * certain_delay)
    return Miss(probability, receiver_delay)


def _bivariate_normal(h: Floats, k: Floats, correlation: Floats, conditional_sd: Floats) -> Floats:
    """Pr(X < h, Y < k) for standard normals, by Owen's (1956) T function. `conditional_sd` is sqrt(1 - rho^2)."""
    h = np.where(np.abs(h) < _NEAR_ZERO, _NEAR_ZERO, h)
    k = np.where(np.abs(k) < _NEAR_ZERO, _NEAR_ZERO, k)
    t_of_h = owens_t(h, (k - correlation * h) / (h * conditional_sd))
    t_of_k = owens_t(k, (h - correlation * k) / (k * conditional_sd))
    opposite_signs = (h < 0) != (k < 0)
    return np.clip((ndtr(h) + ndtr(k) - opposite_signs) / 2 - (t_of_h + t_of_k), 0.0, 1.0)
