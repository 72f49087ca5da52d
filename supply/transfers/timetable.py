"""When each route leaves a transfer point, and how long each transfer then takes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from supply.arrays import Bools, Floats, Ints
from supply.errors import ServiceError, check_known, check_numbers
from supply.transfers.waits import Arrivals

TRANSFER_PARTS = ("walk", "slack", "later_vehicle", "missed", "lateness")


@dataclass(frozen=True)
class Schedule:
    """One route's service. An infinite headway is a route that does not run.

    Attributes:
        slack_min: How long before its departure a vehicle is due to arrive.
        timed: Whether it keeps to a timetable shared with the other timed routes. If not, it leaves as it arrives.
        offset_min: Its departures, in minutes after those of the pulse.
    """

    headway_min: float
    slack_min: float = 0.0
    timed: bool = True
    offset_min: float = 0.0

    def __post_init__(self) -> None:
        running = [] if self.headway_min == math.inf and not self.timed else ["headway_min"]
        check_numbers(self, "", positive=running, non_negative=["slack_min", "offset_min"])
        if self.slack_min and not self.timed:
            raise ServiceError("A route outside the pulse has no slack. Set `slack_min` to 0, or put it in the pulse.")


@dataclass(frozen=True)
class Timetable:
    """A design: each route's `Schedule`.

    Timed headways are whole multiples of `cycle_min`. If that is left out, they are taken to the nearest second.
    """

    routes: Mapping[str, Schedule]
    cycle_min: float | None = None

    def columns(self, names: Sequence[str]) -> "Pulse":
        """The schedules of these routes, which must all be there."""
        for name in names:
            check_known(name, self.routes, "in the timetable, which needs every route")
        rows = [self.routes[name] for name in names]
        headway, timed = np.array([row.headway_min for row in rows], dtype=float), np.array([row.timed for row in rows])
        cycle = self.cycle_min or 1 / 60
        ratio = np.where(timed, headway, 0.0) / cycle
        multiple = np.where(timed, np.maximum(ratio.round(), 1), 0).astype(np.intp)
        if self.cycle_min and (off := np.abs(ratio - multiple) > 1e-6).any():
            raise ServiceError(
                f"The headway of route {names[int(off.argmax())]!r} is not a multiple of the cycle, {cycle:g} min. "
                "Make it one, or leave `cycle_min` out."
            )
        slack, offset = np.array([[row.slack_min, row.offset_min] for row in rows], dtype=float).T
        return Pulse(cycle, multiple, headway, slack, offset)


@dataclass(frozen=True, eq=False)
class Pulse:
    """The schedules at one place, as arrays. A multiple of 0 marks a route outside the pulse."""

    cycle: float
    multiple: Ints
    headway: Floats
    slack: Floats
    offset: Floats

    @cached_property
    def timed(self) -> Bools:
        return self.multiple > 0

    def schedules(self, names: Sequence[str]) -> dict[str, Schedule]:
        """Of the first routes, one for each name."""
        rows = zip(self.headway.tolist(), self.slack.tolist(), self.timed.tolist(), self.offset.tolist(), strict=True)
        return {name: Schedule(*row) for name, row in zip(names, rows, strict=False)}

    def table(self, names: Sequence[str]) -> pd.DataFrame:
        columns = {"timed": self.timed, "headway_min": self.headway, "slack_min": self.slack}
        columns |= {"offset_min": self.offset} if self.offset.any() else {}
        return pd.DataFrame(columns).iloc[: len(names)].set_axis(pd.Index(names, name="route"))

    def connection(self, feeder: Ints, receiver: Ints, walk: float | None = None) -> tuple[Floats, Floats]:
        """For timed pairs: how often their timetables meet, and how long before the meeting the feeder is due.

        Given the `walk`, that is the first meeting that riders can make, where the slack spans more than one.
        """
        common = self.cycle * np.gcd(self.multiple[feeder], self.multiple[receiver])
        stagger = self.offset[receiver] - self.offset[feeder]
        aligned = np.abs(stagger / common - np.round(stagger / common)) < 1e-9
        lead = np.where(aligned, self.slack[feeder], (self.slack[feeder] + stagger + 1e-10) % common)
        return common, lead if walk is None else lead - common * np.floor((lead - walk) / common + 1e-12).clip(0)

    def random_waits(self, arrivals: Arrivals) -> tuple[Floats, Floats]:
        """The wait for each route of a rider who comes at random: half the headway, and what irregularity adds."""
        variance = np.where(self.timed, arrivals.timed_variance(self.slack), arrivals.free_variance)
        return self.headway / 2, variance / self.headway

    def transfers(self, arrivals: Arrivals, feeder: Ints, receiver: Ints, walk: float) -> tuple[Floats, Floats]:
        """Minutes for `TRANSFER_PARTS` by transfer, and the chance of missing each connection (NaN if untimed)."""
        parts, chance = np.zeros((len(TRANSFER_PARTS), len(feeder))), np.full(len(feeder), np.nan)
        parts[0] = walk
        timed = self.timed[feeder] & self.timed[receiver]
        if not timed.all():
            parts[2], parts[4] = (wait[receiver] for wait in self.random_waits(arrivals))
        if timed.any():
            feeder, receiver = feeder[timed], receiver[timed]
            common, lead = self.connection(feeder, receiver, walk if arrivals.formula == "physical" else None)
            headway = self.headway[receiver]
            wait = arrivals.timed(feeder, receiver, lead - walk, self.slack[receiver], common, headway)
            parts[1:, timed] = lead - walk, (headway - common) / 2, wait.missed, wait.lateness
            chance[timed] = wait.chance_missed
        return parts, chance


def pair_index(names: Sequence[str], feeder: Ints, receiver: Ints) -> pd.MultiIndex:
    labels = np.array(names, dtype=object)
    return pd.MultiIndex.from_arrays([labels[feeder], labels[receiver]], names=["origin", "destination"])
