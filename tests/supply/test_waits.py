"""Transfer times against published values, quadrature and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from supply import NormalLateness, Route, Schedule, ServiceError, SkewedLateness, TimedTransfer, Timetable
from supply.transfers.lateness import Lateness
from supply.transfers.waits import Arrivals, normal_miss
from tests.real_data import real


def pair(feeder, receiver, **options):
    routes = [
        Route(
            name,
            round_trip_min=60,
            ride_min=20,
            vehicle_cost_per_h=40,
            riders_per_h=60,
            lateness=lateness if isinstance(lateness, Lateness) else NormalLateness(lateness),
        )
        for name, lateness in (("i", feeder), ("j", receiver))
    ]
    return TimedTransfer(routes, {("i", "j"): 60}, wait_value_per_h=12, ride_value_per_h=6, **options)


def minutes(terminal, first, second):
    return terminal.evaluate(Timetable({"i": first, "j": second})).tables["transfers"].iloc[0]


def test_closed_forms():
    chance, part = normal_miss(*np.array([[1, 2, 1.5, 3], [1.5, 3, 1, 2], [0, 2, 0, 2]], dtype=float).T)
    assert [chance[0], *part[:2], chance[2]] == pytest.approx([0.249772, 0.030540, 0.051511, 3 / 8], abs=1e-6)
    arrivals = Arrivals([NormalLateness(2), NormalLateness(3)], "paper")
    wait = arrivals.timed(np.array([0]), np.array([1]), *np.array([[1.0], [1.5], [10], [10]]))
    assert [wait.lateness[0], NormalLateness(3).excess(1.5)] == pytest.approx([0.511339, 0.593390], abs=1e-6)


@pytest.mark.parametrize(
    ("feeder", "receiver", "published", "physical"),
    [
        ((0.032, 2.5, 10.6), (0.056, 3, 10.6), 4.7011, 5.2784),
        ((3, 2, 18), (2.5, 1.5, 18), 4.2077, 4.2101),
        ((0.96, 2, 18), (2.36, 3, 36), 15.2480, 15.3434),
        ((2.36, 3, 36), (2.75, 3.5, 36), 9.5975, 9.7056),
        ((2, 2, 14), (1, 3, 16), 9.9534, 8.1238),
        ((0, 3, 5), (0, 3, 5), 2.7213, 3.1133),
        ((None, 2.5, 8.66), (None, 2.5, 8.66), 4.6909, 5.0517),
    ],
)
def test_reference_transfer_times(feeder, receiver, published, physical):
    schedules = [Schedule(headway, slack or 0, slack is not None) for slack, _, headway in (feeder, receiver)]
    found = [
        minutes(pair(feeder[1], receiver[1], accounting=kind), *schedules)["transfer_min"]
        for kind in ("published", "physical")
    ]
    assert found == pytest.approx([published, physical], abs=1e-4)


SKEWED = SkewedLateness.lognormal(2, 1.5, -1), SkewedLateness.gamma(1, 1.2, -1.5)
SAMPLED = SkewedLateness.observed(np.random.default_rng(0).gamma(2, 1.1, 800) - 1)


@pytest.mark.parametrize(
    ("feeder", "first", "receiver", "second", "walk"),
    [
        (2, Schedule(18, 3), 1.5, Schedule(18, 2.5), 0),
        (2, Schedule(14, 2), 2, Schedule(16, 1), 0),
        (2, Schedule(15, 1), 3, Schedule(30, 0), 2),
        (2, Schedule(30, 22), 1, Schedule(10, 1), 1),
        (2, Schedule(30, 4, offset_min=10), 2, Schedule(20, 2, offset_min=5), 0),
        (0, Schedule(20, 0), 2, Schedule(20, 1), 1.5),
        (2, Schedule(20, 2), 0, Schedule(40, 0), 0),
        (NormalLateness(1, 2), Schedule(20, 2), NormalLateness(0, 1), Schedule(20, 0.5), 0),
        (2, Schedule(17, timed=False), 2, Schedule(20, 1), 1),
        (2, Schedule(20, 2), 2, Schedule(17, timed=False), 0),
        (SKEWED[0], Schedule(20, 3), SKEWED[1], Schedule(30, 1), 0.5),
        (SAMPLED, Schedule(20, 2), 2, Schedule(20, 0), 0),
        (2, Schedule(23, timed=False), SAMPLED, Schedule(20, 1), 0),
    ],
)
def test_physical_formulas_agree_with_the_simulation(feeder, first, receiver, second, walk):
    terminal = pair(feeder, receiver, transfer_walk_min=walk)
    simulated = terminal.simulate(Timetable({"i": first, "j": second}), vehicles=300_000).iloc[0]
    formula = minutes(terminal, first, second)
    assert formula["transfer_min"] == pytest.approx(simulated["mean_min"], abs=3.5 * simulated["se_min"])
    assert formula["missed_share"] == pytest.approx(simulated["missed_share"], abs=0.004, nan_ok=True)


def test_punctual_vehicles_make_a_tie_and_wait_by_the_timetable():
    assert minutes(pair(0, 0), Schedule(10), Schedule(10))[["transfer_min", "missed_share"]].tolist() == [0, 0]
    walked = np.mean([-arrival % 15 for arrival in range(0, 60, 6)])
    for kind in ("published", "physical"):
        assert minutes(pair(0, 0, accounting=kind), Schedule(6), Schedule(15))["transfer_min"] == pytest.approx(walked)


def test_holding_and_the_percentile_match_the_normal():
    terminal, design = pair(2, 0), Timetable({"i": Schedule(30, 1), "j": Schedule(30)})
    held = terminal.simulate(design, vehicles=200_000, hold_min=3).iloc[0]
    assert held["missed_share"] == pytest.approx(stats.norm.sf(2), abs=0.002)
    assert held["held_min"] == pytest.approx(stats.norm(-1, 2).expect(lambda late: np.clip(late, 0, 3)), abs=0.01)
    assert terminal.simulate(design, vehicles=200_000)["p95_min"].iloc[0] == pytest.approx(
        31 - 2 * stats.norm.ppf(0.5 + 0.1915 + 0.05), abs=0.03
    )
    assert terminal.simulate(design, seed=4).equals(terminal.simulate(design, seed=4))


def test_skewed_lateness_has_the_distribution_that_was_asked_for():
    lognormal = stats.lognorm(np.sqrt(np.log(1.25)), -1, 3 / np.sqrt(1.25))
    for ours, theirs in zip(SKEWED, (lognormal, stats.gamma((2.5 / 1.2) ** 2, -1.5, 1.44 / 2.5)), strict=True):
        points = np.array([-5.0, 0, 1, 3, 8])
        assert [ours.mean_min, ours.sd_min] == pytest.approx([theirs.mean(), theirs.std()], rel=1e-3)
        assert ours.survival(points) == pytest.approx(theirs.sf(points), abs=1e-4)
        assert ours.excess(points) == pytest.approx(
            [theirs.expect(lambda t, x=x: t - x, lb=max(x, theirs.support()[0])) for x in points], abs=1e-3
        )
    with pytest.raises(ServiceError, match="at least 30"):
        SkewedLateness.observed([1, 2, 3])
    with pytest.raises(ServiceError, match="published accounting needs normal"):
        pair(SKEWED[0], 1, accounting="published")


def test_stockholms_delays_give_the_wait_of_the_delays_themselves():
    delays = pd.read_csv(real("avl/stockholm-arrival-delay.csv"))["Arrival_delay"].to_numpy() / 60
    found = minutes(pair(SkewedLateness.observed(delays), 0), Schedule(30, 7), Schedule(30))
    assert found["transfer_min"] == pytest.approx(np.mean((7 - delays) % 30), rel=0.01)
