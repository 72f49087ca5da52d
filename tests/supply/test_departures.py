import math

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from supply import Schedule
from supply.transfers.departures import departure_table, peak_vehicles, sustained_vehicles


def fewest_blocks(departs, free_at):
    """Trips less the most links between them, from every pair that one vehicle could run in turn."""
    can_follow = np.asarray(free_at)[:, None] <= np.asarray(departs) + 1e-6
    return len(can_follow) - can_follow[linear_sum_assignment(can_follow, maximize=True)].sum()


@pytest.mark.parametrize("seed", range(20))
def test_no_blocking_of_the_printed_trips_takes_fewer_vehicles(seed):
    random = np.random.default_rng(seed)
    headways = random.choice([7.5, 13.37, 20, 30, 60], 4)
    schedules = {
        name: Schedule(headway, random.uniform(0, 6), offset_min=random.uniform(0, 60) * (seed % 2))
        for name, headway in zip("ABCD", headways, strict=True)
    }
    round_trips = {name: random.uniform(10, 90) for name in schedules}
    table = departure_table(schedules, round_trips, 420, 600)
    free_at = 2 * table["departs_min"] - table["arrives_min"] + table["route"].map(round_trips)
    assert peak_vehicles(table) == fewest_blocks(table["departs_min"], free_at)
    next_departure = table.groupby("vehicle")["departs_min"].shift(-1).fillna(math.inf)
    assert (free_at <= next_departure + 1e-6).all()


@pytest.mark.parametrize("seed", range(10))
def test_a_service_that_already_runs_takes_what_a_long_timetable_does(seed):
    random = np.random.default_rng(seed)
    schedules = {
        name: Schedule(random.choice([7.5, 20, 30, 60]), random.uniform(0, 6), offset_min=random.uniform(0, 60))
        for name in "ABCD"
    }
    round_trips = {name: random.uniform(10, 200) for name in schedules}
    table = departure_table(schedules, round_trips, 0, 360)
    free_at = 2 * table["departs_min"] - table["arrives_min"] + table["route"].map(round_trips)
    assert sustained_vehicles(schedules, round_trips, 420, 480) == fewest_blocks(table["departs_min"], free_at)


def test_routes_that_leave_together_cannot_share_vehicles_but_staggered_ones_can():
    round_trips = {"A": 25, "B": 25}
    together = {"A": Schedule(60, 5), "B": Schedule(60, 5)}
    staggered = together | {"B": Schedule(60, 5, offset_min=30)}
    assert peak_vehicles(departure_table(together, round_trips, 0, 180)) == 2
    assert peak_vehicles(departure_table(staggered, round_trips, 0, 180)) == 1


def test_times_are_whole_minutes_and_rounding_a_slack_takes_no_vehicle():
    schedules = {"A": Schedule(7.5, 1.6), "B": Schedule(30, 2.6), "C": Schedule(math.inf, timed=False)}
    table = departure_table(schedules, {"A": 10, "B": 27.4, "C": 10}, 0, 30)
    assert table.iloc[:, :3].to_numpy().tolist() == [
        ["A", -2, 0],
        ["B", -2, 0],
        ["A", 6, 8],
        ["A", 13, 15],
        ["A", 21, 23],
    ]
    assert peak_vehicles(departure_table({}, {}, 0, 30)) == 0
