"""The schedules at one transfer point as arrays, and how long each transfer then takes. Times are minutes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from supply.arrays import Bools, Floats, Ints
from supply.errors import ServiceError, check_known
from supply.transfers.timetable import Schedule, Timetable
from supply.transfers.waits import Arrivals

_ONE_SECOND = 1 / 60  # the cycle of a timetable that states none
_MULTIPLE_TOLERANCE = 1e-6  # of a cycle: how far a headway may be from a whole multiple
# These three keep rounding from moving a connection to the meeting before or after.
_ALIGNED_TOLERANCE = 1e-9
_LEAD_NUDGE_MIN = 1e-10
_MEETING_NUDGE = 1e-12


@dataclass(frozen=True, eq=False)
class TransferTimes:
    """The mean minutes of some transfers, in parts. Each array has an entry for each transfer.

    Attributes:
        walk: Walking between bays.
        slack: The planned wait from the end of the walk to the meeting of the two timetables.
        later_vehicle: The wait for a receiver that does not leave at every meeting; half its headway if untimed.
        missed: What missing the planned connection adds.
        lateness: All other effects of late running.
        chance_missed: The probability of missing the planned connection; NaN where none is planned.
    """

    walk: Floats
    slack: Floats
    later_vehicle: Floats
    missed: Floats
    lateness: Floats
    chance_missed: Floats

    @property
    def parts(self) -> dict[str, Floats]:
        """The minutes by the name of their part."""
        return {
            "walk": self.walk,
            "slack": self.slack,
            "later_vehicle": self.later_vehicle,
            "missed": self.missed,
            "lateness": self.lateness,
        }

    @property
    def total(self) -> Floats:
        """The minutes from the feeder's arrival to the receiver's departure."""
        return self.walk + self.slack + self.later_vehicle + self.missed + self.lateness


class Connections(NamedTuple):
    """How the timetables of some timed pairs of routes meet."""

    common: Floats  # the minutes between meetings
    lead: Floats  # the minutes before a meeting at which the feeder is due


class RandomWaits(NamedTuple):
    """The wait for each route, H/2 + V/H, of a rider who comes at random."""

    half_headway: Floats
    irregularity: Floats


@dataclass(frozen=True, eq=False)
class Pulse:
    """The schedules at one place. Each array has an entry for each route.

    Attributes:
        cycle: The time of which every timed headway is a multiple.
        multiple: The cycles in a headway; 0 for a route that is untimed, or outside the pulse.
        headway: The time between departures.
        slack: How long before its departure a vehicle is due.
        offset: How long after the pulse a route leaves.
    """

    cycle: float
    multiple: Ints
    headway: Floats
    slack: Floats
    offset: Floats

    @classmethod
    def from_timetable(cls, design: Timetable, names: Sequence[str]) -> "Pulse":
        """The schedules of these routes. Raises `ServiceError` if one is missing, or does not fit the cycle."""
        for name in names:
            check_known(name, design.routes, "in the timetable, which needs every route")
        schedules = [design.routes[name] for name in names]
        headway = np.array([schedule.headway_min for schedule in schedules], dtype=float)
        timed = np.array([schedule.timed for schedule in schedules])
        cycle = design.cycle_min or _ONE_SECOND
        cycles_per_headway = np.where(timed, headway, 0.0) / cycle
        multiple = np.where(timed, np.maximum(cycles_per_headway.round(), 1), 0).astype(np.intp)
        misfits = np.abs(cycles_per_headway - multiple) > _MULTIPLE_TOLERANCE
        if design.cycle_min and misfits.any():
            raise ServiceError(
                f"The headway of route {names[int(misfits.argmax())]!r} is not a multiple of the cycle, {cycle:g} min. "
                "Make it one, or leave `cycle_min` out."
            )
        slack = np.array([schedule.slack_min for schedule in schedules], dtype=float)
        offset = np.array([schedule.offset_min for schedule in schedules], dtype=float)
        return cls(cycle, multiple, headway, slack, offset)

    @cached_property
    def timed(self) -> Bools:
        """Whether each route is in the pulse."""
        return self.multiple > 0

    def schedules(self, names: Sequence[str]) -> dict[str, Schedule]:
        """The schedules of the first routes, one for each name. Any trains come after those."""
        rows = zip(self.headway.tolist(), self.slack.tolist(), self.timed.tolist(), self.offset.tolist(), strict=True)
        return {name: Schedule(*row) for name, row in zip(names, rows, strict=False)}

    def table(self, names: Sequence[str]) -> pd.DataFrame:
        """The schedules of the first routes as a table, with a row for each name."""
        columns = {"timed": self.timed, "headway_min": self.headway, "slack_min": self.slack}
        if self.offset.any():
            columns["offset_min"] = self.offset
        return pd.DataFrame(columns).iloc[: len(names)].set_axis(pd.Index(names, name="route"))

    def connections(self, feeder: Ints, receiver: Ints) -> Connections:
        """For timed pairs, the meeting for which the feeder's slack and the two offsets plan."""
        common = self.cycle * np.gcd(self.multiple[feeder], self.multiple[receiver])
        stagger = self.offset[receiver] - self.offset[feeder]
        aligned = np.abs(stagger / common - np.round(stagger / common)) < _ALIGNED_TOLERANCE
        lead = np.where(aligned, self.slack[feeder], (self.slack[feeder] + stagger + _LEAD_NUDGE_MIN) % common)
        return Connections(common, lead)

    def first_connections(self, feeder: Ints, receiver: Ints, walk: float) -> Connections:
        """For timed pairs, the first meeting that riders can walk to. It is earlier if the slack spans several."""
        common, lead = self.connections(feeder, receiver)
        meetings_spanned = np.floor((lead - walk) / common + _MEETING_NUDGE).clip(0)
        return Connections(common, lead - common * meetings_spanned)

    def random_waits(self, arrivals: Arrivals) -> RandomWaits:
        """The wait for each route of a rider who comes at random."""
        variance = np.where(self.timed, arrivals.timed_variance(self.slack), arrivals.untimed_variance)
        return RandomWaits(self.headway / 2, variance / self.headway)

    def transfer_times(self, arrivals: Arrivals, feeder: Ints, receiver: Ints, walk: float) -> TransferTimes:
        """The times of the transfers from each feeder to its receiver. One is timed if both its routes are."""
        slack, later_vehicle, missed, lateness = np.zeros((4, len(feeder)))
        chance_missed = np.full(len(feeder), np.nan)
        timed = self.timed[feeder] & self.timed[receiver]
        if not timed.all():
            waits = self.random_waits(arrivals)
            later_vehicle[:] = waits.half_headway[receiver]
            lateness[:] = waits.irregularity[receiver]
        if timed.any():
            i, j = feeder[timed], receiver[timed]
            if arrivals.formula == "physical":
                common, lead = self.first_connections(i, j, walk)
            else:
                common, lead = self.connections(i, j)
            wait = arrivals.timed(i, j, lead - walk, self.slack[j], common, self.headway[j])
            slack[timed] = lead - walk
            later_vehicle[timed] = (self.headway[j] - common) / 2
            missed[timed] = wait.missed
            lateness[timed] = wait.lateness
            chance_missed[timed] = wait.chance_missed
        walks = np.full(len(feeder), walk, dtype=float)
        return TransferTimes(walks, slack, later_vehicle, missed, lateness, chance_missed)


def pair_index(names: Sequence[str], feeder: Ints, receiver: Ints) -> pd.MultiIndex:
    """The index of a table of transfers: each one's origin and destination, by name."""
    labels = np.array(names, dtype=object)
    return pd.MultiIndex.from_arrays([labels[feeder], labels[receiver]], names=["origin", "destination"])
