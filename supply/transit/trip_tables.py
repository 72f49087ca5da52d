"""Trips between zones where none were surveyed: a gravity model, and fitting riders to counted boardings.

The gravity model is constrained at the origin:

    trips[i, j] = productions[i] * attractions[j] * exp(-distance[i, j] / decay) / (the sum of the last two over j)

Riders are fitted to counts by multiplicative updates, which keep them close to a first guess in the sense of entropy
(van Zuylen and Willumsen 1980). Each round multiplies a pair's riders by the geometric mean, over its boardings, of
counted over modelled boardings. Counts do not determine a trip table, so the first guess shapes the answer.
"""

from typing import Any

import numpy as np
import pandas as pd

from supply.arrays import Floats, Ints
from supply.transit.router import Router

_ROUNDS = 25
_CLOSE_ENOUGH = 0.005  # of all counted boardings, as the sum of the absolute errors
_LARGEST_STEP = 2.0  # in the logarithm, which also lets a count of 0 be approached


def gravity_trips(productions: Floats, attractions: Floats, distances_km: Floats, decay_km: float) -> Floats:
    """By origin and destination, with none within a zone."""
    pull = attractions * np.exp(-distances_km / decay_km)
    np.fill_diagonal(pull, 0.0)
    total = pull.sum(axis=1, keepdims=True)
    return productions[:, None] * pull / np.where(total > 0, total, 1.0)


def count_of_hop(router: Router, counts: pd.DataFrame) -> Ints:
    """For each hop, the row of `counts` that boarding it adds to, or -1. They have `route_id`, `stop_id` or both."""
    timetable = router.timetable
    hops: dict[str, Any] = {
        "route_id": timetable.trips["route_id"].to_numpy()[router.trip_of_hop],
        "stop_id": timetable.stops.index[timetable.calls["stop"].to_numpy()[router.graph.call]],
    }
    columns = [column for column in hops if column in counts]
    return pd.MultiIndex.from_frame(counts[columns]).get_indexer(pd.MultiIndex.from_arrays([hops[c] for c in columns]))


def modelled_boardings(router: Router, boarding: Floats, counts: pd.DataFrame) -> Floats:
    """An hour, for each row of the counts, from the boardings of each hop in the whole window."""
    by_count = np.bincount(count_of_hop(router, counts) + 1, boarding, len(counts) + 1)[1:]
    return by_count * 3600 / router.routing.window.length_s


def fitted_to_boardings(router: Router, first_guess: Floats, most: Floats, counts: pd.DataFrame) -> Floats:
    """Riders an hour by origin and destination, no more than `most`, whose boardings are near `boardings_per_h`."""
    count, observed = count_of_hop(router, counts), counts["boardings_per_h"].to_numpy(dtype=float)
    counted_boardings = router.summed_over_boardings((count >= 0).astype(float))
    riders = first_guess
    for number in range(_ROUNDS):
        modelled = modelled_boardings(router, router.load(riders, None)[0].boarding, counts)
        reached = modelled > 0
        if not reached.any() or np.abs(modelled - observed)[reached].sum() <= _CLOSE_ENOUGH * observed.sum():
            break
        if number == 0:  # pairs that pass no count keep this scale
            factors = np.array(observed[reached].sum() / modelled.sum())
        else:
            with np.errstate(divide="ignore"):
                errors = np.log(np.where(reached, observed, 1.0) / np.where(reached, modelled, 1.0))
            by_hop = np.append(errors.clip(-_LARGEST_STEP, _LARGEST_STEP), 0.0)[count]
            factors = np.exp(router.summed_over_boardings(by_hop) / np.maximum(counted_boardings, 1.0))
        riders = np.minimum(riders * factors, most)
    return riders
