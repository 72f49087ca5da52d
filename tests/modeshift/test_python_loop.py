"""The loop and the appraisal from Python, against cases that can be solved by hand and against study files."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from demand import ChoiceModel, DemandFunction
from modeshift import Anticipate, Iterate, Markets, Policy, StudyWarning, System, Valuation, appraise
from modeshift.equilibrium.moves import design_key
from supply import InfeasibleError, Optimum, Region, Route, Schedule, TimedTransfer, TimeValues, WelfareDesign
from survey_data import InputError, Survey
from tests.modeshift.studies import one_route, run
from tests.supply.papers import example

TASTES = {"asc": -0.3, "b_cost": -0.4, "b_wait": -0.08}
SPECIFICATION = ChoiceModel({"bus": "asc + b_cost * price + b_wait * wait", "other": "0"}, list(TASTES))
MODEL = SPECIFICATION.with_values(TASTES)
ROUTE = Route("A", round_trip_min=60, ride_min=30, vehicle_cost_per_h=40)
SERVICE = TimedTransfer([ROUTE], wait_value_per_h=12, ride_value_per_h=0, operation="uncoordinated", fare=2)
FREE = Policy(replace(SERVICE, fare=0))


def markets(travellers=600, **columns):
    table = pd.DataFrame({"origin": ["A"], "destination": "terminal", "travellers_per_h": travellers, **columns})
    return Markets(table, link={"price": "fare", "wait": "wait_min"}, transit="bus", money="b_cost")


def headway(equilibrium):
    return equilibrium.optimum.design.routes["A"].headway_min


@pytest.mark.parametrize(
    ("policy", "figures"),
    [
        (Policy(), [16.5104, 88.0428, 268.7561]),
        (FREE, [11.1510, 193.0107, 366.9874]),
        (Policy(method=Anticipate()), [11.8363, 103.0348, 285.9185]),
        (Policy(method=Anticipate(optimize_fares=True, max_subsidy_per_h=0)), [14.6301, 112.1281, 310.3152]),
    ],
)
def test_one_route(policy, figures):
    found = System(MODEL, SERVICE, markets()).apply(policy)
    assert [headway(found), found.riders_per_h, found.welfare["total_per_h"]] == pytest.approx(figures, abs=2e-3)
    assert found.converged and found.markets["riders_per_h"]["A", "terminal"] == found.riders_per_h


def test_calibration_gives_the_observed_riders_under_todays_service():
    today = replace(SERVICE, routes=[replace(ROUTE, today=Schedule(20, timed=False))], method="today")
    system = System(MODEL, today, markets(riders_per_h=120))
    calibration = system.calibrate()
    assert calibration.constants["constant"].item() == pytest.approx(np.log(120 / 480) + 0.3 + 0.8 + 0.8)
    assert [calibration.fare_elasticity, calibration.headway_elasticity] == pytest.approx([-0.64, -0.64], rel=1e-5)
    assert system.solve().riders_per_h == pytest.approx(120)


@pytest.mark.parametrize(("source", "value"), [("service", 30), ("model", 12), (TimeValues(wait_per_h=20), 20)])
def test_the_service_is_designed_with_the_chosen_values_of_time(source, value):
    found = System(MODEL, replace(SERVICE, wait_value_per_h=30), markets(), time_values=source).solve()
    assert headway(found) == pytest.approx(60 * np.sqrt(80 / (value * found.riders_per_h)), rel=1e-5)
    assert found.calibration.time_values.loc["wait"].tolist() == pytest.approx([12, value])


def test_an_appraisal_is_that_of_the_study_file():
    rates = {"cost_of_public_funds": 0.2, "external_saving_per_rider": 0.5, "hours_per_year": 1000}
    policies = {"free": replace(FREE, capital_cost=5000)}
    ours = appraise(System(MODEL, SERVICE, markets(), valuation=Valuation(**rates)), policies)
    stated = {"appraisal": rates, "policies": {"free": {"service.fare": 0, "capital_cost": 5000}}}
    tables = run(one_route() | stated).tables
    summary = tables["policies.summary"].drop(columns="peak_vehicles")  # which a study counts in its own timetable
    pd.testing.assert_frame_equal(ours.summary, summary, rtol=1e-6)
    pd.testing.assert_frame_equal(ours.present_values, tables["appraisal.life"], rtol=1e-6)
    assert ours.gains_by_market["free"].sum() == pytest.approx(ours.changes["consumer_surplus_per_h"]["free"])


def test_a_demand_function_has_changes_but_no_level_of_surplus():
    function = DemandFunction.from_elasticities({"fare": -0.35, "wait_min": -0.4})
    table = markets(riders_per_h=100).table
    appraisal = appraise(System(function, SERVICE, Markets(table)), {"cheap": Policy(replace(SERVICE, fare=1.9))})
    assert appraisal.summary["riders_per_h"]["cheap"] == pytest.approx(100 * 0.95 ** (-0.35 / 0.8), rel=1e-5)
    assert np.isnan(appraisal.equilibria["base"].welfare["total_per_h"])


def test_what_does_not_converge_or_has_no_design_is_never_silent():
    with pytest.warns(StudyWarning) as caught:
        found = System(MODEL, SERVICE, markets(), method=Iterate(max_iterations=2)).solve()
    assert not found.converged and any("had not settled" in str(each.message) for each in caught)
    full = replace(SERVICE, routes=[replace(ROUTE, capacity=10)], headways_min=[20])
    with pytest.warns(StudyWarning, match="Policy 'full'.*cannot be carried"):
        appraisal = appraise(System(MODEL, SERVICE, markets()), {"full": Policy(full), "free": FREE})
    assert list(appraisal.failures) == ["full"] and list(appraisal.changes.index) == ["free"]
    with pytest.raises(InfeasibleError):
        System(MODEL, full, markets()).solve()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: System(MODEL, SERVICE, replace(markets(), link={"price": "fare"})), "'wait'.*Set it in `link`"),
        (lambda: System(MODEL, example("fleet-corridor"), markets()), "cannot take its riders from a demand model"),
        (lambda: System(SPECIFICATION, SERVICE, markets()), "`model` cannot be a ChoiceModel"),
        (lambda: System(MODEL, SERVICE, markets(), time_values="survey"), 'Give "service", "model"'),
        (lambda: Policy(markets()), "`service` cannot be a Markets"),
        (lambda: Valuation(cost_of_public_funds=1.2), "from 0 to 1"),
        (lambda: Anticipate(min_fare=3, max_fare=2), "must be below"),
        (lambda: appraise(System(MODEL, SERVICE, markets()), {"base": FREE}), "stands for the base"),
        (lambda: appraise(System(MODEL, SERVICE, markets()), {"x": replace(FREE, capital_cost=1)}), "hours_per_year"),
        (lambda: System(MODEL, SERVICE, markets()).apply(Policy(markets=replace(markets(), money="-1"))), "`money`"),
        (lambda: appraise(System(MODEL, SERVICE, markets()), {"free": FREE}).intervals(), "nothing is uncertain"),
        (lambda: appraise(System(MODEL, SERVICE, markets()), {}, valuation=Valuation()), "Give it there"),
        (lambda: System(MODEL, SERVICE, markets()).apply(Policy(example("intercity"))), "of the base's kind"),
        (lambda: Anticipate(optimize_fares="no"), "True or False"),
        (lambda: appraise(SERVICE, {"x": Policy(method=Anticipate())}), "another TimedTransfer"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


@pytest.mark.filterwarnings("ignore:Under .* outside the range")
def test_each_draw_is_what_a_fresh_appraisal_of_its_figures_gives():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"price": random.uniform(0, 4, 3000), "wait": random.uniform(2, 20, 3000)})
    frame["choice"] = np.where(random.logistic(size=3000) < -0.3 - frame @ [0.4, 0.08], "bus", "other")
    fit = SPECIFICATION.fit(Survey(frame, choice="choice"))

    def rebuild(model, growth):
        return System(model, SERVICE, replace(markets(riders_per_h=90), growth=growth)), {"free": FREE}

    appraisal = appraise(*rebuild(fit, 1.0))
    for intervals in appraisal.intervals(3), appraisal.intervals(3, inputs={"growth": (0.9, 1.3)}, rebuild=rebuild):
        for draw in intervals.draws.to_dict("records"):
            drawn = SPECIFICATION.with_values({name: draw[name] for name in TASTES})
            afresh = appraise(*rebuild(drawn, draw.get("growth", 1.0))).changes["total_per_h"]["free"]
            assert draw["gain_free"] == pytest.approx(afresh, rel=1e-4)
        assert intervals.failed == 0 and intervals.gains["lower"]["free"] < intervals.gains["upper"]["free"]


def test_a_welfare_design_takes_its_riders_from_the_markets():
    region = Region("A", line_haul_km=5, length_km=4, width_km=3, service="conventional", zones=2, headway_min=15)
    sensitivities = {f"{use}_sensitivity_per_h": 0.3 for use in ("wait", "access", "ride")}
    service = WelfareDesign(
        [region],
        {("A", "terminal"): 1},
        bus_cost_per_h=50,
        local_speed_kmh=30,
        fare_sensitivity=0.03,
        fare=2,
        **sensitivities,
    )
    walking = replace(markets(), link={"price": "fare", "wait": "wait_min + walk_min"})
    found = System(MODEL, service, walking).solve()
    walk = found.markets["walk_min"].item()
    assert found.riders_per_h == pytest.approx(600 * expit(-1.1 - 0.08 * (7.5 + walk)))
    assert found.calibration.time_values["designed_with_per_h"]["wait"] == pytest.approx(10)


def test_with_fixed_riders_the_gain_is_the_fall_in_cost_and_other_riders_have_none():
    route = replace(ROUTE, riders_per_h=100)
    service = replace(SERVICE, routes=[route])
    policies = {
        "faster": Policy(replace(service, routes=[replace(route, round_trip_min=48)])),
        "busier": Policy(replace(service, routes=[replace(route, riders_per_h=200)])),
        "dearer time": Policy(replace(service, wait_value_per_h=20)),
    }
    with pytest.warns(StudyWarning, match="has no meaning"):
        gains = appraise(service, policies).changes["total_per_h"]
    assert gains["faster"] == pytest.approx(np.sqrt(2 * 40 * 12 * 100) * (1 - np.sqrt(0.8)))  # the square-root rule
    assert gains[["busier", "dearer time"]].isna().all()


def test_a_problem_that_maximises_is_not_led_to_its_worst_design():
    @dataclass(frozen=True)
    class Negated(TimedTransfer):
        maximises = True

        def evaluate(self, design):
            evaluation = super().evaluate(design)
            return replace(evaluation, costs=-evaluation.costs)

        def optimize(self, *, quick=False):
            designs = [replace(SERVICE, headways_min=[h]).with_riders({("A", "terminal"): 1}) for h in (10, 20, 60)]
            evaluations = [self.evaluate(problem.optimize().design) for problem in designs]
            return Optimum(max(evaluations, key=lambda each: each.objective), None, maximises=True)

        def retune(self, design):
            return design

    # The start is the hourly design, for 20 riders. It draws 38, for whom every 20 minutes is better.
    table = replace(markets(1300, riders_per_h=20), calibrate="none")
    service = Negated([ROUTE], wait_value_per_h=12, ride_value_per_h=0, operation="uncoordinated", fare=2)
    cost_minimiser = System(MODEL, replace(SERVICE, headways_min=[10, 20, 60]), table).solved_base()
    assert headway(System(MODEL, service, table).solved_base()) == headway(cost_minimiser) == 10


def test_designs_that_print_alike_are_told_apart():
    one = np.zeros(2000)
    other = np.where(np.arange(2000) == 1000, 1.0, 0.0)
    assert repr(one) == repr(other) and design_key({"a": one}) != design_key({"a": other})
    assert design_key({"a": [Schedule(10)], "b": one}) == design_key({"b": one.copy(), "a": (Schedule(10.0),)})


@pytest.mark.filterwarnings("ignore:At the base service the headway elasticity")
@pytest.mark.parametrize("elastic", [False, True])
def test_a_drawn_headway_that_is_held_is_the_one_that_runs(elastic):
    def running(headway_min):
        route = replace(ROUTE, riders_per_h=100, today=Schedule(headway_min, timed=False))
        return replace(SERVICE, routes=[route], method="today")

    def rebuild(model, headway_min):
        base = System(model, running(60), markets(riders_per_h=30)) if elastic else running(60)
        return base, {"more": Policy(running(headway_min))}

    tornado = appraise(*rebuild(MODEL, 30)).intervals(2, inputs={"headway_min": (15, 60)}, rebuild=rebuild).tornado
    at_15 = appraise(*rebuild(MODEL, 15)).changes["total_per_h"]["more"]
    assert tornado.loc["headway_min"].tolist() == pytest.approx([at_15, 0], abs=1e-3)


def test_moved_travellers_and_other_tastes_have_no_gain_either():
    fleet = example("fleet-corridor")
    swapped = dict(zip(fleet.trips, reversed(fleet.trips.values()), strict=True))
    policies = {"moved": Policy(replace(fleet, trips=swapped)), "tastes": Policy(replace(fleet, time_value_per_h=5))}
    with pytest.warns(StudyWarning, match="has no meaning"), pytest.warns(StudyWarning, match="is a redesign"):
        assert appraise(fleet, policies).changes["total_per_h"].isna().all()


def test_a_policy_opens_a_route_and_keeps_its_own_fare():
    table = pd.DataFrame({"origin": ["A", "B"], "destination": "terminal", "travellers_per_h": 600})
    both = replace(markets(), table=table, unserved=["B"])
    system = System(MODEL, SERVICE, both, method=Anticipate(optimize_fares=True, max_subsidy_per_h=0))
    opened = replace(SERVICE, routes=[ROUTE, replace(ROUTE, name="B")])
    appraisal = appraise(system, {"open": Policy(opened), "dear": Policy(replace(SERVICE, fare=2.5))})
    assert appraisal.changes["total_per_h"]["open"] == pytest.approx(310.3152, abs=0.01)  # as much again as route A
    assert appraisal.summary["mean_fare"]["dear"] == pytest.approx(2.5)
