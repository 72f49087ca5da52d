"""A Monte Carlo simulation of a timetable: a check on the formulas, and the figures that they cannot give.

Each vehicle's lateness is drawn independently. Every feeder brings the same load, and its riders take the first
vehicle that they can. A timed vehicle may be held for a late feeder with which it has a planned connection. An untimed
one leaves as it arrives, with no fixed relation to the others. Standard errors are by the method of batch means.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import ServiceError
from supply.transfers.lateness import Lateness
from supply.transfers.pulse import Pulse

DEFAULT_VEHICLES = 20_000
MAX_VEHICLES = 5_000_000

_BATCHES = 40
_MIN_VEHICLES = 10 * _BATCHES
_MOST_VEHICLES_IN_ALL = 4 * MAX_VEHICLES  # of all routes together, to cap the memory
_WARM_UP_HEADWAYS = 50  # at each end of the run; their riders are not counted
_TIE_MIN = 1e-7  # times this close are equal; the clock runs to millions of minutes
_MEETING_TOLERANCE = 1e-5  # of a headway
_TINY = 1e-300  # stands in for a divisor of 0


class _Statistics(NamedTuple):
    """The results for one pair of routes, which are the columns of the table."""

    mean_min: float
    se_min: float
    p95_min: float
    missed_share: float
    held_min: float


@dataclass(frozen=True, eq=False)
class _Vehicles:
    """The times of one route's vehicles. Holding changes `departure` in place."""

    scheduled: Floats  # departure
    arrival: Floats
    unheld_departure: Floats
    departure: Floats


class _Meetings(NamedTuple):
    """The vehicles of a feeder and of a receiver that are meant to meet, by their numbers."""

    feeders: Ints
    receivers: Ints


def simulate_transfers(
    pulse: Pulse,
    lateness: Sequence[Lateness],
    pairs: tuple[Ints, Ints],
    walk: float,
    *,
    vehicles: int,
    holds: Floats,
    random: np.random.Generator,
) -> pd.DataFrame:
    """Simulate the transfers at one place.

    Args:
        pulse: The schedules.
        lateness: Each route's lateness.
        pairs: The feeder and the receiver of each transfer.
        walk: The minutes between bays.
        vehicles: How many run on the least frequent route.
        holds: For each route, the most minutes after its scheduled time that a vehicle waits for a feeder.
        random: The source of random numbers.

    Returns:
        A row for each pair, with `mean_min`, `se_min`, `p95_min`, `missed_share` and `held_min`.

    Raises:
        ServiceError: The vehicles are too few or too many, or a hold is negative or not finite.
    """
    if not _MIN_VEHICLES <= vehicles <= MAX_VEHICLES or not ((holds >= 0) & np.isfinite(holds)).all():
        raise ServiceError(
            f"Simulate {_MIN_VEHICLES} to {MAX_VEHICLES:,} vehicles, and hold them for 0 minutes or more."
        )
    routes = np.unique(np.concatenate(pairs)).tolist()
    longest_headway = pulse.headway[routes].max(initial=0.0)
    vehicles_per_min = max((1 / pulse.headway[routes]).sum(), _TINY)
    duration = min((vehicles + 2 * _WARM_UP_HEADWAYS) * longest_headway, _MOST_VEHICLES_IN_ALL / vehicles_per_min)
    warm_up = _WARM_UP_HEADWAYS * longest_headway
    runs = {route: _run_route(pulse, route, lateness[route], duration, random) for route in routes}

    transfers = list(zip(pairs[0].tolist(), pairs[1].tolist(), strict=True))
    planned = {(i, j): _meetings(pulse, i, j, runs, walk) for i, j in transfers if pulse.timed[i] and pulse.timed[j]}
    for (i, j), meetings in planned.items():
        _hold(runs[i], runs[j], meetings, walk, holds[j])

    departures = {route: np.sort(run.departure) for route, run in runs.items()}
    rows = []
    for i, j in transfers:
        feeder, receiver = runs[i], runs[j]
        arrival = feeder.arrival[(feeder.scheduled > warm_up) & (feeder.scheduled < duration - warm_up)]
        if (i, j) in planned:
            missed_share = _missed_share(feeder, receiver, planned[i, j], walk)
        else:
            missed_share = math.nan
            arrival = arrival + random.uniform(0, pulse.headway[j], len(arrival))  # the timetables are unrelated
        minutes = departures[j][np.searchsorted(departures[j], arrival + walk - _TIE_MIN)] - arrival
        batch_means = [batch.mean() for batch in np.array_split(minutes, _BATCHES)]
        rows.append(
            _Statistics(
                mean_min=minutes.mean(),
                se_min=np.std(batch_means, ddof=1) / math.sqrt(_BATCHES),
                p95_min=float(np.quantile(minutes, 0.95)),
                missed_share=missed_share,
                held_min=(receiver.departure - receiver.unheld_departure).mean(),
            )
        )
    return pd.DataFrame(rows, columns=list(_Statistics._fields), dtype=float)


def _run_route(pulse: Pulse, route: int, lateness: Lateness, duration: float, random: np.random.Generator) -> _Vehicles:
    """Draw the times of a route's vehicles, before any is held."""
    scheduled = pulse.offset[route] + np.arange(int(duration / pulse.headway[route])) * pulse.headway[route]
    arrival = scheduled - pulse.slack[route] + lateness.quantile(random.random(len(scheduled)))
    departure = np.maximum(arrival, scheduled) if pulse.timed[route] else arrival
    return _Vehicles(scheduled, arrival, departure, departure.copy())


def _meetings(pulse: Pulse, feeder: int, receiver: int, runs: dict[int, _Vehicles], walk: float) -> _Meetings:
    """The planned connections of a timed pair: the feeders at whose meeting a receiver is scheduled to leave."""
    lead = pulse.first_connections(np.array([feeder]), np.array([receiver]), walk).lead
    meeting_time = runs[feeder].scheduled - pulse.slack[feeder] + lead
    number = (meeting_time - pulse.offset[receiver]) / pulse.headway[receiver]
    nearest = number.round()
    meets = (np.abs(number - nearest) < _MEETING_TOLERANCE) & (nearest >= 0) & (nearest < len(runs[receiver].scheduled))
    return _Meetings(np.flatnonzero(meets), nearest[meets].astype(np.intp))


def _hold(feeder: _Vehicles, receiver: _Vehicles, meetings: _Meetings, walk: float, hold: float) -> None:
    """Delay each receiver until its feeder's riders reach it, or its longest hold has passed."""
    until = np.minimum(feeder.arrival[meetings.feeders] + walk, receiver.scheduled[meetings.receivers] + hold)
    receiver.departure[meetings.receivers] = np.maximum(receiver.departure[meetings.receivers], until)


def _missed_share(feeder: _Vehicles, receiver: _Vehicles, meetings: _Meetings, walk: float) -> float:
    if len(meetings.feeders) == 0:
        return math.nan
    return float(np.mean(feeder.arrival[meetings.feeders] + walk > receiver.departure[meetings.receivers] + _TIE_MIN))
