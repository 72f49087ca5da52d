"""An event simulation of a timetable: a check on the formulas, and the figures that they cannot give."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.errors import ServiceError
from supply.transfers.lateness import Lateness
from supply.transfers.timetable import Pulse

MAX_VEHICLES = 5_000_000
COLUMNS = ["mean_min", "se_min", "p95_min", "missed_share", "held_min"]
_MARGIN = 50  # vehicles at each end that carry nobody who is counted
_BATCHES = 40


def simulate_transfers(
    pulse: Pulse, lateness: Sequence[Lateness], pairs: tuple[Ints, Ints], walk: float, *,
    vehicles: int, holds: Floats, random: np.random.Generator,
) -> pd.DataFrame:  # fmt: skip
    """A row for each pair. Every feeder brings the same load, and its riders take the first vehicle that they can.

    A timed vehicle waits for a late feeder with which it has a planned connection, until at most its `holds`
    minutes after its own time. One outside the pulse leaves as it arrives, with no fixed relation to the others.
    """
    if not 10 * _BATCHES <= vehicles <= MAX_VEHICLES or not ((holds >= 0) & np.isfinite(holds)).all():
        raise ServiceError(
            f"Simulate {10 * _BATCHES} to {MAX_VEHICLES:,} vehicles, and hold them for 0 minutes or more."
        )
    used = np.unique(np.concatenate(pairs)).tolist()
    longest = pulse.headway[used].max(initial=0.0)
    length = min((vehicles + 2 * _MARGIN) * longest, 4 * MAX_VEHICLES / max((1 / pulse.headway[used]).sum(), 1e-300))
    due = {r: pulse.offset[r] + np.arange(int(length / pulse.headway[r])) * pulse.headway[r] for r in used}
    arrive = {r: due[r] - pulse.slack[r] + lateness[r].quantile(random.random(len(due[r]))) for r in used}
    unheld = {r: np.maximum(arrive[r], due[r]) if pulse.timed[r] else arrive[r] for r in used}
    leave = {r: times.copy() for r, times in unheld.items()}

    planned: dict[tuple[int, int], tuple[Ints, Ints]] = {}  # the feeders and the receivers that are meant to meet
    for i, j in zip(*(side.tolist() for side in pairs), strict=True):
        if pulse.timed[i] and pulse.timed[j]:
            lead = pulse.connection(np.array([i]), np.array([j]), walk)[1]
            number = (due[i] - pulse.slack[i] + lead - pulse.offset[j]) / pulse.headway[j]
            meets = (np.abs(number - number.round()) < 1e-5) & (number > -0.5) & (number < len(due[j]) - 0.5)
            feeders, receivers = planned[i, j] = np.flatnonzero(meets), number[meets].round().astype(np.intp)
            wanted = np.minimum(arrive[i][feeders] + walk, due[j][receivers] + holds[j])
            leave[j][receivers] = np.maximum(leave[j][receivers], wanted)

    rows = []
    ordered = {r: np.sort(times) for r, times in leave.items()}
    for i, j in zip(*(side.tolist() for side in pairs), strict=True):
        missed = math.nan
        come: Floats = arrive[i][(due[i] > _MARGIN * longest) & (due[i] < length - _MARGIN * longest)]
        if (i, j) in planned:
            feeders, receivers = planned[i, j]
            missed = float(np.mean(arrive[i][feeders] + walk > leave[j][receivers] + 1e-7)) if len(feeders) else missed
        else:
            come = come + random.uniform(0, pulse.headway[j], len(come))
        minutes = ordered[j][np.searchsorted(ordered[j], come + walk - 1e-7)] - come
        means = [batch.mean() for batch in np.array_split(minutes, _BATCHES)]
        error = np.std(means, ddof=1) / math.sqrt(_BATCHES)
        rows.append((minutes.mean(), error, np.quantile(minutes, 0.95), missed, (leave[j] - unheld[j]).mean()))
    return pd.DataFrame(rows, columns=COLUMNS, dtype=float)
