"""Riders, surplus, revenue and cost of many designs at once. Arrays have designs first and regions last."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.regions.transfers import common_headway, physical_minutes

if TYPE_CHECKING:
    from supply.regions.welfare.problem import WelfareDesign


@dataclass(frozen=True, eq=False)
class Choices:
    """Every decision but the fares."""

    flexible: Bools
    zones: Floats
    headway: Floats
    slack: Floats

    def __len__(self) -> int:
        return len(self.zones)

    def __getitem__(self, index: Any) -> "Choices":
        return Choices(*(array[index] for array in self.arrays))

    @property
    def arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    @classmethod
    def across(cls, menus: "list[Choices]", options: Ints) -> "Choices":
        """Designs, from each region's menu and a row of picks for each design."""
        picked = [menu[column].arrays for menu, column in zip(menus, options.T, strict=True)]
        return cls(*(np.stack(arrays, axis=1) for arrays in zip(*picked, strict=True)))


@dataclass(frozen=True, eq=False)
class Running:
    """What a region's buses do, given the trip ends that set its tours. Losses are shares of demand."""

    round_trip: Floats
    buses: Floats
    leaving: Floats  # the loss on a trip from the region
    arriving: Floats  # on one to it, apart from the wait at the terminal

    @classmethod
    def of(
        cls, problem: "WelfareDesign", choices: Choices, ends: Floats | float, region: int | slice = slice(None)
    ) -> "Running":
        shape, geometry = problem.shapes[:, region], problem.geometry
        fixed, tour = geometry.round_trip_terms(shape, choices.flexible, choices.zones, ends)
        round_trip = fixed + tour * np.sqrt(choices.headway)
        buses = choices.zones * (round_trip + choices.slack) / choices.headway
        ride = geometry.ride(shape, choices.flexible, round_trip)
        walk = geometry.walk(shape, choices.flexible, choices.zones)
        arriving = (problem.ride_sensitivity_per_h * ride + problem.access_sensitivity_per_h * walk) / 60
        leaving = arriving + wait_loss(problem, choices.headway, region)
        return cls(round_trip, np.ceil(buses - 1e-9) if problem.whole_vehicles else buses, leaving, arriving)


def wait_loss(problem: "WelfareDesign", headway: Floats, region: int | slice, ratio: float = 0.5) -> Floats:
    return problem.wait_sensitivity_per_h / 60 * (ratio * headway + problem.spreads[region] ** 2 / headway)


def transfer_losses(problem: "WelfareDesign", timed: bool, choices: Choices) -> Floats:
    """Designs by origins by destinations, with the terminal last: the loss to waiting at the terminal."""
    count, headway = len(problem.regions), choices.headway
    losses = np.zeros((len(choices), count + 1, count + 1))
    losses[:, -1, :-1] = wait_loss(problem, headway, slice(None), problem.terminal_wait_ratio)
    if not timed:
        losses[:, :-1, :-1] = wait_loss(problem, headway, slice(None))[:, None]
    elif not problem.spreads.any():
        later = headway[:, None] - common_headway(headway[:, :, None], headway[:, None])
        losses[:, :-1, :-1] = problem.wait_sensitivity_per_h / 60 * later / 2
    else:
        # Few of the designs' timings differ, so each region's are listed once.
        timings = [
            np.unique(np.column_stack([headway[:, k], choices.slack[:, k]]), axis=0, return_inverse=True)
            for k in range(count)
        ]
        for i, j in np.argwhere(problem.matrix[:-1, :-1]).tolist():
            (ours, rows), (theirs, columns) = timings[i], timings[j]
            table = timed_loss(problem, (i, ours[:, 0], ours[:, 1]), (j, theirs[:, 0], theirs[:, 1]))
            losses[:, i, j] = table[rows.ravel(), columns.ravel()]
    return losses


def timed_loss(
    problem: "WelfareDesign", feeder: tuple[int, Floats, Floats], receiver: tuple[int, Floats, Floats]
) -> Floats:
    """For each pairing of two regions' headways and slacks."""
    if problem.spreads.any():
        minutes = physical_minutes(*((headway, slack, problem.spreads[k]) for k, headway, slack in (feeder, receiver)))
    else:
        minutes = (receiver[1] - common_headway(feeder[1][:, None], receiver[1])) / 2
    return problem.wait_sensitivity_per_h / 60 * minutes


def both_ends(leaving: Floats, arriving: Floats) -> Floats:
    """Origins by destinations: the sum of a figure of each end, where the terminal's is 0."""
    leaving, arriving = (np.concatenate([own, np.zeros((*own.shape[:-1], 1))], axis=-1) for own in (leaving, arriving))
    return leaving[..., :, None] + arriving[..., None, :]


@dataclass(frozen=True, eq=False)
class Takings:
    """For each design."""

    running: Running
    shares: Floats  # by origin and destination, before they are kept from going below 0
    ends: Floats  # by region
    surplus: Floats
    revenue: Floats
    cost: Floats
    boardings: Floats  # on one round trip, by region

    @classmethod
    def of(cls, problem: "WelfareDesign", choices: Choices, waits: Floats, fares: Floats) -> "Takings":
        """`waits` are the `transfer_losses`. Physical tours and their riders are iterated to a fixed point."""
        potential, paid = problem.matrix, both_ends(fares, fares)
        untoured = 1 - waits - problem.fare_sensitivity * paid
        ends: Any = problem.trip_ends
        for _ in range(200):
            running = Running.of(problem, choices, ends)
            shares = untoured - both_ends(running.leaving, running.arriving)
            riders = potential * shares.clip(0)
            before, ends = ends, (riders.sum(axis=-1) + riders.sum(axis=-2))[..., :-1]
            if problem.accounting == "published" or np.abs(ends - before).max() <= 1e-11 * problem.trip_ends.max():
                break
            ends = 0.15 * before + 0.85 * ends  # the two swing about the answer, so part of a step lands nearer
        surplus = (riders * shares).sum(axis=(-2, -1)) / (2 * problem.fare_sensitivity)
        cost = problem.bus_cost_per_h * running.buses.sum(axis=-1) + 0 * surplus
        return cls(
            running,
            shares,
            ends,
            surplus,
            (ends * fares).sum(axis=-1),
            cost,
            ends * choices.headway / 60 / choices.zones,
        )

    @property
    def subsidy(self) -> Floats:
        return self.cost - self.revenue

    @property
    def welfare(self) -> Floats:
        return self.surplus - self.subsidy

    def uncrowded(self, problem: "WelfareDesign") -> Bools:
        return self.boardings.max(axis=-1) <= (problem.bus_capacity or np.inf) * (1 + 1e-7)

    def feasible(self, problem: "WelfareDesign") -> Bools:
        return (self.subsidy <= problem.cap + 1e-7) & self.uncrowded(problem)
