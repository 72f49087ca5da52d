"""The rail line: Chowdhury and Chien's figures, brute force and simulation."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from supply import Feeder, InfeasibleError, RailFeeder, RailPlan, Schedule, ServiceError, Station
from supply.rail.network import best_for_group, network_of
from tests.real_data import real
from tests.supply.papers import example, random_line, reachable

# The paper's stage I headways, in hours, and its stage II slacks; None is a route left out.
STAGE_ONE = [236, 307, 330, 157, 149, 565, 194, 559, 256, 296, 184, 285, 349, 196, 287, 317, 342, 123, 119]
SLACKS = [55, 62, 63, 49, 37, 35, 35, 42, 41, 41, 38, 50, 56, 37, 53, 46, 44, None, None]


def paper(**changes):
    return example("rail-feeder", **{"accounting": "published"} | changes)


def printed(stage):
    names = [route.name for route in paper().routes]
    routes = {
        name: Schedule(0.06 * alone, timed=False) if stage == 1 or slack is None else Schedule(20.7, 0.06 * slack)
        for name, alone, slack in zip(names, STAGE_ONE, SLACKS, strict=True)
    }
    return RailPlan(16.2 if stage == 1 else 20.7, routes, {"2": 1, "5": 2})


@pytest.mark.parametrize(
    ("stage", "recomputed", "in_print"),
    [(1, [4618.53, 1923.76, 4396.81, 2171.07], 13119.2), (2, [3966.02, 2619.92, 4485.55, 1161.91], 12239.2)],
)
def test_costs_of_the_printed_designs(stage, recomputed, in_print):
    result = paper().evaluate(printed(stage))
    assert result.costs.tolist() == pytest.approx(recomputed, abs=0.1)
    assert result.objective == pytest.approx(in_print, rel=0.001)


def test_the_slips():
    assert paper(bus_cost_per_h=80).evaluate(printed(1)).objective == pytest.approx(13692.4, abs=0.1)
    published, physical = (paper(accounting=kind).evaluate(printed(2)) for kind in ("published", "physical"))
    assert [r.tables["cost_by_part"]["transfer_per_h"]["train"] for r in (published, physical)] == pytest.approx(
        [120.86, 217.04], abs=0.1
    )
    assert physical.objective == pytest.approx(12335.5, abs=0.1)


def test_tables_5_and_6():
    cells = pd.read_csv(real("papers/chowdhury-chien/printed_costs.csv"))
    for stage, rows in cells.groupby("stage"):
        ours = paper().evaluate(printed(stage)).tables["cost_by_part"].iloc[:, [1, 3, 2, 0]]
        assert ours.to_numpy() == pytest.approx(rows.iloc[:, 2:6].to_numpy(), rel=0.015)
    line = paper(bus_capacity=None)
    for row in pd.read_csv(real("papers/chowdhury-chien/printed_iterations.csv"), dtype=str).fillna("").itertuples():
        group = [
            f"{station}-{'ABCDEF'[int(number) - 1]}"
            for station, numbers in zip((1, 2, 5, 11), row[2:6], strict=True)
            for number in numbers.split()
        ]
        plan = best_for_group(line.model, network_of(line.model, line.search_options), [0, 0, 1, 0], group)
        assert plan.cost == pytest.approx(float(row.total_usd_per_h), rel=0.001)
        assert plan.cycle / 60 == pytest.approx(float(row.common_headway_h), abs=0.002)


def test_stage_one_headways():
    design = paper(operation="uncoordinated").optimize().design
    assert design.train_headway_min / 60 == pytest.approx(0.270, abs=0.001)
    assert [s.headway_min / 60 for s in design.routes.values()] == pytest.approx(np.array(STAGE_ONE) / 1000, abs=0.006)


@pytest.mark.parametrize(
    ("options", "costs", "headway", "left_out"),
    [
        ({}, [13110.1, 12232.2], 0.3461, "11-D 11-E"),
        ({"method": "paper"}, [13110.1, 12232.2], 0.3461, "11-D 11-E"),
        ({"accounting": "physical"}, [13139.7, 12328.7], 0.3269, "1-F 2-B 11-D 11-E"),
    ],
)
def test_best_designs(options, costs, headway, left_out):
    best = paper(**options).optimize()
    assert best.tables["operations"]["cost_per_h"].tolist() == pytest.approx(costs, abs=0.1)
    assert best.design.train_headway_min / 60 == pytest.approx(headway, abs=0.001)
    assert [name for name, schedule in best.design.routes.items() if not schedule.timed] == left_out.split()
    assert best.design.directions == {"2": 1, "5": 2}
    if "method" in options:
        assert best.tables["iterations"]["dropped_next"].tolist()[:4] == ["11-E", "11-D", "1-F", "2-D"]
    else:
        assert 0 <= best.gap < 0.002
    if not options:
        slacks = [schedule.slack_min / 60 for schedule in best.design.routes.values() if schedule.timed]
        assert slacks == pytest.approx(np.array(SLACKS[:-2]) / 1000, abs=0.004)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_matches_every_group_and_direction(seed):
    line = random_line(seed, accounting=("physical", "published")[seed % 2])[0]
    network, names = network_of(line.model, line.search_options), [route.name for route in line.routes]
    groups = [group for size in range(5) for group in itertools.combinations(names, size)]
    brute = min(best_for_group(line.model, network, [0, side], group).cost for group in groups for side in (0, 1))
    best = line.optimize()
    assert best.bound <= best.objective <= brute * (1 + 1e-6)
    assert line.evaluate(line.retune(best.design)).objective == pytest.approx(best.objective)


def test_physical_transfers_agree_with_the_simulation():
    line = paper(accounting="physical")
    formula, simulated = line.evaluate(printed(2)).tables["transfers"], line.simulate(printed(2), vehicles=20_000)
    overtaking = formula.index.get_level_values("destination").isin(["11-D", "11-E"])
    scores = ((formula["transfer_min"] - simulated["mean_min"]) / simulated["se_min"])[~overtaking]
    assert scores.abs().max() < 4.5 and (scores**2).mean() < 1.5


def test_the_level_of_service_adds_up_to_what_was_costed():
    line, riders = random_line(0, bus_boardings_per_h=1e12, train_boardings_per_h=1e12)
    best = line.optimize(quick=True)
    service = line.level_of_service(best.design, list(riders))
    hours = service[["wait_min", "ride_min", "transfer_min"]].T @ np.array(list(riders.values())) / 60
    assert (hours * [8, 5, 8]).tolist() == pytest.approx(best.costs[["origin_wait", "ride", "transfer"]].tolist())


def test_bad_input():
    line = paper()
    for change, says in (
        ({"transfers": {("1-A", "2-A"): 5}}, "at one station"),
        ({"stations": [replace(line.stations[0], on_1_per_h=10), *line.stations[1:]]}, "but only 10 riders do"),
        ({"stations": [*line.stations[:-1], replace(line.stations[-1], position_km=0)]}, "at one position"),
        (
            {"stations": [*line.stations[:2], replace(line.stations[2], off_1_per_h=900), *line.stations[3:]]},
            "by station '3'",
        ),
    ):
        with pytest.raises(ServiceError, match=says):
            replace(line, **change)
    with pytest.raises(InfeasibleError, match="fill a train"):
        paper(train_capacity=2).optimize()


def test_every_feeder_can_be_made_to_meet_a_train():
    line = paper(operation="timed", bus_capacity=None)
    found, network = line.optimize(), network_of(line.model, line.search_options)
    everyone = [route.name for route in line.routes]
    ways = itertools.product(*(range(len(station.directions)) for station in line.model.feeder_stations))
    assert all(schedule.timed for schedule in found.design.routes.values())
    assert found.bound <= found.objective
    assert found.objective == pytest.approx(
        min(best_for_group(line.model, network, way, everyone).cost for way in ways)
    )
    with pytest.raises(InfeasibleError, match="every feeder"):
        paper(operation="timed", bus_capacity=5).optimize()


def test_a_ride_includes_the_dwell_that_other_riders_cause():
    stations = [Station(name, km) for name, km in zip("ABC", (0, 10, 20), strict=True)]
    rates = {"bus_boardings_per_h": 1800, "train_boardings_per_h": 3600, "bus_speed_kmh": 30, "train_speed_kmh": 60}
    costs = {"wait_value_per_h": 8, "ride_value_per_h": 5, "bus_cost_per_h": 70, "train_cost_per_h": 200}
    riders = {("bus", "C"): 90, ("A", "B"): 120, ("B", "C"): 240, ("C", "bus"): 30}
    line = RailFeeder(stations, [Feeder("bus", "A", length_km=10)], **rates, **costs).with_riders(riders)
    ride = line.level_of_service(RailPlan(20, {"bus": Schedule(20)}), list(riders))["ride_min"]
    # At B, a train of direction 1 exchanges 120 riders at 1 s each. A bus takes 30 riders in and 10 out at 2 s each,
    # of which each rider sits through half.
    assert ride.tolist() == pytest.approx([10 + 0.5 + 20 + 2, 10, 10, 20 + 10 + 10 / 60])


def test_neighbours_lead_to_every_group_and_direction():
    line = random_line(0)[0]

    def choices(design):
        timed = frozenset(name for name, schedule in design.routes.items() if schedule.timed)
        return timed, design.directions.get("B")

    start = replace(line, operation="uncoordinated").optimize().design
    assert len(reachable(line, start, choices)) == 4 * (1 + 3 * 2)  # A's groups, by B's with their directions
    for operation, timed in (("uncoordinated", False), ("timed", True)):
        narrower = replace(line, operation=operation, max_headway_min=10)
        for design in narrower.neighbours(narrower.optimize(quick=True).design):
            assert {schedule.timed for schedule in design.routes.values()} == {timed}
            assert design.train_headway_min <= 10
