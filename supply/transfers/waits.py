"""The mean time of a transfer between vehicles that arrive at random, in minutes.

A feeder is due `lead` minutes before a pulse, and pulses come every `common` minutes, the greatest common divisor
of the two headways. The receiver has its own slack, never leaves early, and is never held.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import ndtr, owens_t

from supply.arrays import Floats, Ints
from supply.transfers.lateness import Lateness, NormalLateness, density, normal_excess

# "paper": Lee and Schonfeld's terms. "physical": from arrival to departure, whichever vehicle is caught.
# "next": the same, but a rider catches the planned vehicle or the one after it; exact while headways are long.
Formula = Literal["paper", "physical", "next"]


@dataclass(frozen=True, eq=False)
class TimedWait:
    """A transfer takes lead + (receiver's headway - common) / 2 + `missed` + `lateness`."""

    chance_missed: Floats
    missed: Floats  # the chance, times what it costs
    lateness: Floats  # all other effects of late running; negative where it lets riders catch an earlier vehicle


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The lateness of each route that meets at one place. Methods take arrays of positions in this list."""

    routes: Sequence[Lateness]
    formula: Formula

    @cached_property
    def means(self) -> Floats:
        return np.array([route.mean_min for route in self.routes], dtype=float)

    @cached_property
    def spreads(self) -> Floats:
        return np.array([route.sd_min for route in self.routes], dtype=float)

    @cached_property
    def spans(self) -> Floats:
        return np.array([route.span for route in self.routes], dtype=float)

    @cached_property
    def normal(self) -> bool:
        return all(isinstance(route, NormalLateness) for route in self.routes)

    @property
    def free_variance(self) -> Floats:
        """V in the wait H/2 + V/H of a rider who comes at random for a route that leaves as soon as it arrives."""
        return self.spreads**2 / (2 if self.formula == "paper" else 1)

    def timed_variance(self, slack: Floats) -> Floats:
        """The same for a route in the pulse. `slack` has a row for each route."""
        if self.formula == "paper":
            return (self.free_variance * np.ones_like(slack).T).T
        return np.array([route.departure_variance(own) for route, own in zip(self.routes, slack, strict=True)])

    def timed(
        self, feeder: Ints, receiver: Ints, lead: Floats, slack: Floats, common: Floats, headway: Floats
    ) -> TimedWait:
        """For each transfer; `slack` and `headway` are the receiver's."""
        late = self._departure_lateness(receiver, slack)
        every = np.arange(len(feeder))
        if self.formula == "paper":
            chance, part = self._missing(feeder, receiver, every, lead, slack)
            _, reverse = self._missing(receiver, feeder, every, slack, lead)
            return TimedWait(chance, common * chance, late - part - reverse)

        # The feeder may slip past later pulses, or come so early as to catch one before its own.
        first = last = np.zeros(len(feeder), dtype=np.intp)
        if self.formula == "physical":
            overrun = np.maximum(self.spans[receiver, 1] - slack, 0.0)
            first = np.minimum(np.ceil((self.spans[feeder, 0] - overrun - lead - 1e-9) / common), 0).astype(np.intp)
            last = np.maximum(np.floor((self.spans[feeder, 1] - lead) / common), 0).astype(np.intp)
        counts = last - first + 1
        owner = np.repeat(every, counts)
        pulse = np.arange(len(owner)) - (counts.cumsum() - counts - first)[owner]
        chance, part = self._missing(feeder, receiver, owner, lead[owner] + pulse * common[owner], slack)
        terms = (headway + late)[owner] * (chance - (pulse < 0)) - (part - late[owner] * (pulse < 0))
        total = late - self.means[feeder] + common / headway * np.bincount(owner, terms, len(feeder))
        planned = chance[pulse == 0]
        return TimedWait(planned, common * planned, total - common * planned)

    def _departure_lateness(self, route: Ints, slack: Floats) -> Floats:
        if self.normal:
            return normal_excess(slack - self.means[route], self.spreads[route])
        result = np.empty(len(route))
        for index in np.unique(route):
            result[route == index] = self.routes[index].excess(slack[route == index])
        return result

    def _missing(self, feeder: Ints, receiver: Ints, owner: Ints, lead: Floats, slack: Floats) -> tuple[Floats, Floats]:
        """For each lead, of transfer `owner`: the chance of missing the receiver, and E[its lateness; missed]."""
        if self.normal:
            i, j = feeder[owner], receiver[owner]
            return normal_missing(lead - self.means[i], self.spreads[i], slack[owner] - self.means[j], self.spreads[j])
        points, chances = np.empty((2, len(receiver), len(self.routes[0].overruns(np.zeros(1))[0][0])))
        for index in np.unique(receiver):
            own, back = np.unique(slack[receiver == index], return_inverse=True)
            points[receiver == index], chances[receiver == index] = (a[back] for a in self.routes[index].overruns(own))
        result = np.empty((2, len(owner)))
        for index in np.unique(feeder):
            rows = feeder[owner] == index
            missed = chances[owner[rows]] * self.routes[index].survival(lead[rows, None] + points[owner[rows]])
            result[:, rows] = missed.sum(axis=1), (missed * points[owner[rows]]).sum(axis=1)
        return result[0], result[1]


def normal_missing(lead: Floats, feeder_sd: Floats, slack: Floats, receiver_sd: Floats) -> tuple[Floats, Floats]:
    """In closed form: the chance of missing the receiver, and the mean of its lateness times that event."""
    sd_i, sd_j = np.where(feeder_sd > 0, feeder_sd, 1.0), np.where(receiver_sd > 0, receiver_sd, 1.0)
    both = np.hypot(sd_i, sd_j)
    late, on_time = ndtr(-lead / sd_i), ndtr(slack / sd_j)
    k = (slack - lead) / both
    c = (slack * sd_i**2 + lead * sd_j**2) / (sd_i * sd_j * both)
    chance = _bivariate_normal(-lead / sd_i, k, sd_i / both, sd_j / both)
    part = (
        sd_j * density(slack / sd_j) * late - slack * (chance - late * on_time) - sd_j**2 / both * density(k) * ndtr(-c)
    )
    if (feeder_sd == 0).any():  # it misses only if it is due after the receiver, which then is not late enough
        due, after = (slack - lead) / sd_j, lead < -1e-9
        between = sd_j * (density(slack / sd_j) - density(due)) - slack * (ndtr(due) - on_time)
        chance = np.where(feeder_sd > 0, chance, after * ndtr(due))
        part = np.where(feeder_sd > 0, part, after * between)
    if (receiver_sd == 0).any():
        overrun = np.maximum(-slack, 0.0)
        sure = np.where(feeder_sd > 0, ndtr(-(lead + overrun) / sd_i), lead + overrun < -1e-9)
        chance, part = np.where(receiver_sd > 0, chance, sure), np.where(receiver_sd > 0, part, sure * overrun)
    return chance, part


def _bivariate_normal(h: Floats, k: Floats, correlation: Floats, rest: Floats) -> Floats:
    """By Owen's T function. `rest` is the root of one less the squared correlation."""
    h, k = np.where(np.abs(h) < 1e-100, 1e-100, h), np.where(np.abs(k) < 1e-100, 1e-100, k)
    wedges = owens_t(h, (k - correlation * h) / (h * rest)) + owens_t(k, (h - correlation * k) / (k * rest))
    return np.clip((ndtr(h) + ndtr(k) - ((h < 0) != (k < 0))) / 2 - wedges, 0.0, 1.0)
