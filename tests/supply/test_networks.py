from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csgraph, csr_array

from supply import Assignment, Connector, FleetAllocation, Line, Roads, ServiceError
from supply.network import allocation
from supply.network.equilibrium import solve
from supply.network.flows import Flows
from tests.real_data import real
from tests.supply.networks import benchmark_roads, corridor, grid, with_lines


@pytest.mark.parametrize(
    ("name", "objective"),
    [("SiouxFalls", 4231335.28710744), ("Anaheim", 1286032.17109603), ("Chicago-Sketch", 17313018.7387477)],
)
def test_the_best_known_flows(name, objective):
    found = benchmark_roads(name, gap=1e-10).optimize()
    known = pd.read_csv(real(f"networks/{name}/{name.replace('-', '')}_flow.tntp"), sep=r"\s+")
    assert found.objective == pytest.approx(objective, rel=1e-9)
    assert found.bound <= objective * (1 + 1e-13)
    assert found.design == pytest.approx(known["Volume"], abs=0.5)


def test_braess_paradox():
    """Times of 10 x, 50 + x and 10 + x: the new road raises every trip from 83 minutes to 92."""
    free, slope = np.array([1e-9, 50, 50, 1e-9, 10]), np.array([10, 1, 1, 10, 1])
    for count, minutes in ((4, 83), (5, 92)):
        roads = Roads(
            "aabcb"[:count],
            "bcddc"[:count],
            free_time_min=free[:count],
            capacity_per_h=1,
            bpr_alpha=(slope / free)[:count],
            bpr_power=1,
        )
        assert Assignment(roads, {("a", "d"): 6}, gap=1e-10).optimize().evaluation.tables["pairs"][
            "cost_min"
        ].item() == pytest.approx(minutes)


@pytest.mark.parametrize("seed", range(3))
def test_flows_are_conserved_and_nobody_can_gain(seed):
    problem = grid(5, seed, gap=1e-9)
    problem = replace(problem, trips={pair: 3 * size for pair, size in problem.trips.items()})
    links, trips = problem.optimize().evaluation.tables["roads"], np.zeros((25, 25))
    for (origin, end), size in problem.trips.items():
        trips[int(origin), int(end)] = size
    ends = tuple(np.array(list(side), dtype=int) for side in (problem.roads.origin, problem.roads.destination))
    flow, costs = links["flow_per_h"].to_numpy(), links["time_min"].to_numpy() + 0.2
    assert np.bincount(ends[0], flow) - np.bincount(ends[1], flow) == pytest.approx(
        trips.sum(1) - trips.sum(0), abs=1e-6
    )
    assert flow @ costs == pytest.approx((trips * csgraph.dijkstra(csr_array((costs, ends)))).sum(), rel=2e-9)
    assert "above the" in replace(problem, max_iterations=1).optimize().evaluation.violations[0]


def test_a_zone_is_not_crossed():
    roads = Roads("aza", "zbb", free_time_min=[1, 1, 9], capacity_per_h=100, zones_only=["z"])
    assert Assignment(roads, {("a", "b"): 5, ("z", "b"): 2, ("a", "z"): 1}).optimize().design == pytest.approx(
        [1, 2, 5]
    )


def test_a_toll_that_moves_nobody_is_a_transfer():
    """100 cars take 10 (1 + 100 / 200) = 15 minutes, worth 3 each, and use up 1 of fuel."""
    free = Roads("a", "b", free_time_min=10, capacity_per_h=200, bpr_alpha=1, bpr_power=1, running_cost=1)
    before, after = (
        Assignment(roads, {("a", "b"): 100}, time_value_per_h=12).optimize().evaluation.welfare
        for roads in (free, replace(free, fee=2))
    )
    assert (before.consumer_surplus, before.total) == pytest.approx((-400, -400))
    assert (after.consumer_surplus, after.charges["tolls"], after.total) == pytest.approx((-600, 200, -400))


def test_a_missed_gap_is_not_converged():
    assert not replace(grid(5, 0, gap=1e-12), max_iterations=1).optimize().evaluation.converged
    assert not corridor(max_iterations=1).evaluate({"X": 6, "Y": 6, "R": 4}).converged
    over_the_fleet = corridor().evaluate({"X": 9, "Y": 9, "R": 4})
    assert over_the_fleet.converged and over_the_fleet.violations == ("The bus lines pass their fleet.",)


def test_the_corridors_welfare_account():
    """From the flows and the mean logsum that a separate solver gives."""
    evaluation = corridor(objective="riders").evaluate({"X": 6, "Y": 6, "R": 4})
    welfare = evaluation.welfare
    tolls = np.dot([1066.1866, 664.4105, 468.3350, 999.9529, 711.4728], [1, 1.5, 0.5, 6, 7])
    assert welfare.consumer_surplus == pytest.approx(-4000 * 34.682527 * 15 / 60, abs=0.01)
    assert welfare.revenue == pytest.approx(3448.4303 + 4 * 728.6218, abs=0.01)
    assert welfare.charges["tolls"] == pytest.approx(tolls, abs=0.01)
    assert evaluation.tables["welfare"]["welfare_per_h"].sum() == pytest.approx(welfare.total)
    assert (evaluation.riders_per_h, evaluation.travellers_per_h) == pytest.approx((2288.5742, 4000), abs=1e-3)


@pytest.mark.parametrize(
    ("figures", "words"),
    [
        ({"free_time_min": [1, -1]}, "from 'b' to 'c' has `free_time_min` = -1"),
        ({"capacity_per_h": [0, 1]}, "from 'a' to 'b' has `capacity_per_h` = 0"),
        ({"fee": [1, np.nan]}, "`fee` = nan"),
        ({"fee": [1, np.inf]}, "`fee` = inf"),
        ({"bpr_power": 0.5, "bpr_alpha": [0, 1]}, "from 'b' to 'c' has `bpr_power` = 0.5"),
        ({"fee": [1, 2, 3]}, "one for each link"),
    ],
)
def test_a_bad_road_is_named(figures, words):
    with pytest.raises(ServiceError, match=words):
        Roads("ab", "bc", **{"free_time_min": 1, "capacity_per_h": 1} | figures)


def test_the_corridor_at_equilibrium():
    tables = corridor().evaluate({"X": 6, "Y": 6, "R": 4}).tables
    trips = [1038.3504, 246.2069, 575.2438, 423.1959, 117.0029, 673.0754, 524.4839, 214.0178, 98.1709, 90.2520]
    costs = [62.3167, 71.0121, 57.5259, 74, 82.0705, 46.2976, 40.5068, 44.4703, 73, 66.0513]
    assert pytest.approx(np.array([trips, costs]), abs=1e-4) == tables["pairs"].to_numpy().T
    assert tables["lines"]["frequency_per_h"].tolist() == pytest.approx([4.378385, 7.341469, 4], abs=1e-6)
    assert tables["lines"]["boardings_per_h"].tolist() == pytest.approx([657.0509, 902.9015, 728.6218], abs=1e-4)
    assert tables["roads"]["flow_per_h"].tolist() == pytest.approx(
        [1066.1866, 664.4105, 468.3350, 999.9529, 711.4728], abs=1e-4
    )
    gradients = np.array([[107.3966, 74.7886, -145.4146], [14.5031, 26.2330, 48.8752]])
    assert tables["marginal"].to_numpy().T[:2] == pytest.approx(gradients, abs=1e-4)


@pytest.mark.parametrize(
    ("buses", "figures"),
    [
        (1, [3241.2651, 2340.1698, 34.346295]),
        (2, [3237.9979, 2331.0714, 34.421375]),
        (4, [3329.3918, 2318.4906, 34.2612]),
        (8, [3488.9725, 2259.4978, 34.981454]),
        (9, [3490.5356, 2239.8966, 35.22394]),
    ],
)
def test_the_corridors_allocations(buses, figures):
    summary = corridor().evaluate({"X": buses, "Y": 12 - buses, "R": 4}).tables["summary"].iloc[0]
    assert summary[["revenue_per_h", "riders_per_h", "mean_logsum_min"]].tolist() == pytest.approx(figures, abs=1e-4)


def test_riders_split_between_two_sets_of_lines():
    problem = corridor(objective="revenue")
    assert problem.evaluate({"X": 4.25, "Y": 7.75, "R": 4}).objective == pytest.approx(3350.6516, abs=1e-4)
    flows = Flows(solve(problem.base, np.array([4.25, 7.75, 4]), 1e-10, 100))
    on_y = (flows.line == 1) & (flows.alighting_call - flows.boarding_call == 2)
    assert sorted(flows.line_set_flow[on_y]) == pytest.approx([496.649, 671.671], abs=1e-3)


def test_spiess_and_florian():
    rows = {"1": ("AB", [25], 12), "2": ("AXY", [7, 6], 12), "3": ("XYB", [4, 4], 30), "4": ("YB", [10], 6)}
    lines = [
        Line(name, "bus", stops, run_min=run, vehicles=sum(run) / headway)
        for name, (stops, run, headway) in rows.items()
    ]
    walks = [Connector("access", "bus", "A", "A"), Connector("egress", "bus", "B", "B")]
    roads = Roads("B", "A", free_time_min=1, capacity_per_h=1)
    problem = FleetAllocation(roads, lines, walks, {("A", "B"): 1}, time_value_per_h=10, scales_per_min={"top": 0.1})
    assert problem.evaluate(problem.today).tables["pairs"]["cost_min"].item() == pytest.approx(30.5)


def test_a_drive_to_transit_neither_starts_at_the_car_park_nor_crosses_the_destination():
    roads = Roads("oda", "dpp", free_time_min=[1, 1, 3], capacity_per_h=1e9)
    around = replace(roads, origin="odao", destination="dppa", free_time_min=[1, 1, 3, 4])
    lines = [Line("L", "rail", "pd", run_min=[6])]
    links = [Connector("park", "rail", "p", "p"), Connector("egress", "rail", "d", "d")]
    for network, expected in ((roads, {}), (around, {("o", "d", "drive_rail"): 4 + 3 + 3 + 6})):
        problem = FleetAllocation(
            network, lines, links, {("o", "d"): 1}, time_value_per_h=10, scales_per_min={"top": 0.1}
        )
        assert problem.evaluate(problem.today).tables["pairs"]["cost_min"].to_dict() == pytest.approx(
            {("o", "d", "auto"): 1} | expected
        )


@pytest.mark.parametrize("make", [corridor, lambda: with_lines(grid(4, 1), 3, 1, gap=1e-12)])
def test_gradients_match_central_differences(make):
    problem = make()
    today, gradients = problem.today, problem.evaluate(problem.today).tables["marginal"]
    for line in today:
        up, down = (
            problem.evaluate(today | {line: today[line] + step}).tables["summary"].iloc[0] for step in (1e-3, -1e-3)
        )
        assert gradients.loc[line].tolist() == pytest.approx(
            ((up - down) / 2e-3)[gradients.columns].tolist(), rel=1e-3, abs=1e-3
        )


@pytest.mark.parametrize(("objective", "best"), [("revenue", 9), ("riders", 1)])
def test_the_corridors_best_allocations_are_proven(objective, best):
    found = corridor(objective=objective).optimize()
    assert (found.design, found.proven) == ({"X": best, "Y": 12 - best, "R": 4}, True)


@pytest.mark.parametrize("objective", ["revenue", "riders", "welfare"])
def test_gradient_ascent_matches_enumeration_and_claims_no_proof(objective, monkeypatch):
    problems = [corridor(objective=objective, rail_fleet=5), with_lines(grid(4, 0), 3, 0, buses=3, objective=objective)]
    exact = [problem.optimize() for problem in problems]
    monkeypatch.setattr(allocation, "_MOST_ENUMERATED", 0)
    for problem, best in zip(problems, exact, strict=True):
        found = problem.optimize()
        assert (found.design, found.proven, best.proven) == (best.design, False, True)


def test_overloaded_lines_still_settle():
    problem = with_lines(grid(5, 2), 6, 2, buses=3, dwell={"boarding_min": 0.6, "alighting_min": 0.4})
    assert problem.base.gap <= 1e-6
    assert problem.base.state.service_min.sum() > 0.5 * 60 * 18  # most of the buses' time goes to boarding


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"trips": {("4", "1"): 5}}, "No path leads from '4' to '1'"),
        ({"trips": {("1", "9"): 5}}, "'9' is not a node"),
        ({"lines": [Line("Z", "bus", "14")]}, "no road does"),
        ({"lines": [Line("Z", "bus", "134", nodes="124")]}, "through the others"),
        ({"bus_fleet": 1}, "at least 2"),
        ({"scales_per_min": {"top": 0.1, "transit": 0.05}}, "breaks the nesting"),
        ({"connectors": [*corridor().connectors, Connector("access", "rail", "1", "2")]}, "calls at '2'"),
        ({"connectors": [link for link in corridor().connectors if link.kind != "egress"]}, "Nobody can ride the bus"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(ServiceError, match=words):
        replace(corridor(), **changes).optimize()
