"""Periods, years, ratios and their uncertainty, against hand calculation for one route at a given headway."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import modeshift
from demand import ChoiceModel
from modeshift import Markets, Period, Policy, System, Valuation, appraise
from modeshift.appraisal.options import Options
from modeshift.appraisal.ratios import incremental_table
from supply import Route, TimedTransfer
from survey_data import InputError
from tests.modeshift.studies import one_route, run, warned

PEAK, QUIET = 1000, 3000  # hours a year


def hour(travellers=600, headway_min=20, fare=2, shift=0.0):
    """The logit by hand. A bus costs 40 an hour, and its round trip takes one."""
    odds = np.exp(-0.3 + shift - 0.4 * fare - 0.04 * headway_min)
    riders, buses = travellers * odds / (1 + odds), 60 / headway_min
    parts = {"surplus": travellers * np.log1p(odds) / 0.4, "revenue": fare * riders, "cost": 40 * buses}
    welfare = parts["surplus"] + parts["revenue"] - parts["cost"]
    return pd.Series(parts | {"riders": riders, "buses": buses, "welfare": welfare})


OFTEN = hour(headway_min=10) - hour()


def routes(headway_min):
    return pd.DataFrame({"route": ["A"], "round_trip_min": 60, "vehicle_cost_per_h": 40, "headway_min": headway_min})


def markets(travellers, **columns):
    return pd.DataFrame({"origin": "A", "destination": "terminal", "travellers_per_h": [travellers], **columns})


def study(appraisal=None, **costs):
    """Its policy halves the headway."""
    content = one_route()
    content["service"] |= {"routes": routes(20), "method": "today"}
    rates = {"hours_per_year": 1000, "years": 4, "discount_rate": 0.1} | (appraisal or {})
    return content | {"appraisal": rates, "policies": {"often": {"service": {"routes": routes(10)}, **costs}}}


def with_periods(appraisal=None):
    content = study(appraisal)
    del content["appraisal"]["hours_per_year"]
    quiet = {"hours_per_year": QUIET, "service.routes": routes(30), "markets.file": markets(200)}
    return content | {"periods": {"peak": {"hours_per_year": PEAK}, "quiet": quiet}}


def discounted(amounts):
    """From year 0."""
    return sum(amount / 1.1**year for year, amount in enumerate(amounts))


def years_of(result, name="often"):
    return result.tables["appraisal.years"].loc[name]


def test_periods_are_summed_and_share_the_fleet_of_the_peak():
    content = with_periods({"vehicle_cost_per_year": 5000})
    content["policies"] = {
        "both": {"service.routes": routes(10), "periods.quiet.service.routes": routes(15)},
        "quiet only": {"periods": {"quiet": {"service": {"routes": routes(15)}}}},
        "free": {"service.fare": 0},
    }
    result = run(content)
    found = result.to_dict()["appraisal"]
    quiet = hour(200, 15) - hour(200, 30)
    free = PEAK * (hour(fare=0) - hour()) + QUIET * (hour(200, 30, 0) - hour(200, 30))
    # Four buses off the peak are one more than the peak's three.
    expected = {"both": (PEAK * OFTEN + QUIET * quiet, 3), "quiet only": (QUIET * quiet, 1), "free": (free, 0)}
    for name, (yearly, fleet) in expected.items():
        assert found["changes"][name]["vehicles"] == pytest.approx(fleet)
        assert found["changes"][name]["riders_per_h"] == pytest.approx(yearly["riders"] / (PEAK + QUIET))
        assert found["segments"]["A"][name] == pytest.approx(yearly["surplus"] / (PEAK + QUIET))
        assert found["life"][name]["welfare_a_year"] == pytest.approx(yearly["welfare"])
        net = yearly["welfare"] - 5000 * fleet
        assert found["life"][name]["net_present_value"] == pytest.approx(discounted([0, net, net, net, net]))
    assert found["periods"]["quiet only"]["peak"]["welfare_a_year"] == pytest.approx(0, abs=1e-6)
    assert result.tables["service.routes"]["headway_min"].to_dict() == {("peak", "A"): 20, ("quiet", "A"): 30}
    assert "highest net present value" in result.findings[0]


def test_each_period_is_calibrated_to_its_own_riders():
    content = with_periods()
    content["markets"]["file"] = markets(600, riders_per_h=150)
    content["periods"]["quiet"]["markets.file"] = markets(200, riders_per_h=10)
    found = run(content).tables["appraisal.periods"].loc["often", "riders_a_year"]
    peak_odds, quiet_odds = 150 / 450 * np.exp(0.4), 10 / 190 * np.exp(0.8)
    assert found["peak"] == pytest.approx(PEAK * (600 * peak_odds / (1 + peak_odds) - 150))
    assert found["quiet"] == pytest.approx(QUIET * (200 * quiet_odds / (1 + quiet_odds) - 10))


def test_draws_with_periods():
    keys = {"draws": 2, "inputs": {"periods.quiet.markets.growth": [0.5, 2], "policies.often.capital_cost": [0, 1e5]}}
    for draw in run(with_periods(), uncertainty=keys).to_dict()["uncertainty"]["each_draw"]:
        travellers = 200 * draw["periods.quiet.markets.growth"]
        yearly = (PEAK * OFTEN + QUIET * (hour(travellers, 10) - hour(travellers, 30)))["welfare"]
        net = yearly - draw["policies.often.capital_cost"] / discounted([0, 1, 1, 1, 1])
        assert draw["gain_often"] == pytest.approx(net / (PEAK + QUIET))


def system(travellers):
    values = {"asc": -0.3, "b_cost": -0.4, "b_wait": -0.08}
    model = ChoiceModel({"bus": "asc + b_cost * fare + b_wait * wait_min", "car": "0"}, list(values))
    route = Route("A", round_trip_min=60, ride_min=30, vehicle_cost_per_h=40)
    service = TimedTransfer([route], wait_value_per_h=12, ride_value_per_h=0, operation="uncoordinated", fare=2)
    joined = Markets(markets(travellers), transit="bus", money="b_cost")
    return System(model.with_values(values), service, joined, valuation=Valuation(years=1, discount_rate=0))


def test_periods_from_python():
    peak = system(600)
    quiet = replace(peak, service=peak.service.with_fare(0))
    periods = {"peak": Period(peak, PEAK, policies={"free": Policy(quiet.service)}), "quiet": Period(quiet, QUIET)}
    appraisal = appraise(periods, {"free": Policy(capital_cost=5000)})
    gain = 366.9874 - 268.7561
    assert appraisal.present_values["net_present_value"]["free"] == pytest.approx(PEAK * gain - 5000, rel=1e-5)
    assert appraisal.periods["peak"].changes["total_per_h"]["free"] == pytest.approx(gain, rel=1e-5)
    assert appraisal.summary["riders_per_h"]["base"] == pytest.approx((88.0428 + 3 * 193.0107) / 4, rel=1e-5)
    tornado = appraisal.intervals(2, inputs={"policies.free.capital_cost": (0, 4000)}).tornado
    assert list(tornado.iloc[0]) == pytest.approx([gain / 4, gain / 4 - 1], rel=1e-5)
    with pytest.raises(InputError, match="Take it from `periods`"):
        _ = appraisal.winners
    with pytest.raises(InputError, match="one `service` to periods that each have their own"):
        appraise({"peak": Period(peak, PEAK), "quiet": Period(quiet, QUIET)}, {"free": Policy(quiet.service)})


def test_periods_with_given_riders():
    def service(riders, ride_min=20):
        route = Route("A", round_trip_min=60, ride_min=ride_min, vehicle_cost_per_h=40, riders_per_h=riders)
        return TimedTransfer([route], wait_value_per_h=12, ride_value_per_h=6, operation="uncoordinated")

    periods = {
        "peak": Period(service(100), PEAK, policies={"lane": Policy(service(100, ride_min=10))}),
        "quiet": Period(service(30), QUIET),
    }
    rates = Valuation(years=2, discount_rate=0, value_of_time_growth=0.1)
    by_year = appraise(periods, {"lane": Policy()}, valuation=rates).by_year
    assert list(by_year["travellers_gain"]) == pytest.approx([0, 220 * PEAK, 242 * PEAK])  # 200 rides, there and back


def test_only_travellers_gains_in_time_grow_with_its_value():
    content = study({"value_of_time_growth": 0.1, "growth_years": 3})
    content["policies"] |= {"free": {"service.fare": 0}, "both": {"service.fare": 0, "service.routes": routes(10)}}
    result = run(content)
    free, both = hour(fare=0) - hour(), hour(headway_min=10, fare=0) - hour()
    in_time = (OFTEN["surplus"] + (both - free)["surplus"]) / 2
    rise = np.array([1.1, 1.21, 1.331, 1.331]) - 1
    for name, change, time in [("often", OFTEN, OFTEN["surplus"]), ("free", free, 0), ("both", both, in_time)]:
        years = years_of(result, name)[1:]
        assert list(years["travellers_gain"]) == pytest.approx(1000 * (change["surplus"] + rise * time))
        assert list(years["revenue"]) == pytest.approx([1000 * change["revenue"]] * 4)


@pytest.mark.parametrize("growth", [0.1, -0.1])
def test_demand_grows_and_the_cost_of_a_given_timetable_does_not(growth):
    years = years_of(run(study({"demand_growth": growth})))[1:]
    factors = (1 + growth) ** np.arange(1, 5)
    assert list(years["travellers_gain"]) == pytest.approx(1000 * OFTEN["surplus"] * factors)
    assert list(years["revenue"]) == pytest.approx(1000 * OFTEN["revenue"] * factors)
    assert list(years["operating_cost"]) == pytest.approx([120_000] * 4)


def test_interpolation_is_close_to_solving_each_year():
    def gain(travellers):
        def welfare(fare):
            state = hour(travellers, 10, fare)
            for _ in range(30):  # the operator's square-root rule
                state = hour(travellers, 60 * np.sqrt(80 / (12 * state["riders"])), fare)
            return state["welfare"]

        return welfare(0) - welfare(2)

    rates = {"hours_per_year": 1, "years": 10, "discount_rate": 0.1, "demand_growth": 0.03}
    result = run(one_route(), appraisal=rates, policies__free__service__fare=0)
    exact = [0, *(gain(600 * 1.03**year) for year in range(1, 11))]
    assert years_of(result, "free")["net_benefit"][10] == pytest.approx(exact[10], rel=1e-4)
    assert result.tables["appraisal.life"]["net_present_value"]["free"] == pytest.approx(discounted(exact), rel=1e-3)


def test_a_policy_that_cannot_carry_the_riders_of_a_later_year_fails():
    content = one_route()
    rates = {"hours_per_year": 1000, "years": 10, "demand_growth": 0.15}
    small = content["service"]["routes"].assign(capacity=20, min_headway_min=8)
    content["policies"] = {"small": {"service.routes": small}, "free": {"service.fare": 0}}
    result = run(content, appraisal=rates)
    assert list(result.tables["appraisal.life"].index) == ["free"]
    assert "Policy 'small': In year 10:" in result.failures[0]


def test_a_sweep_gives_the_sum_of_the_periods():
    table = modeshift.sweep(with_periods(), {"policies.often.service.fare": [2]}).tables["sweep.cases"]
    yearly = PEAK * OFTEN + QUIET * (hour(200, 10) - hour(200, 30))
    assert list(table["policies.often.welfare_change_per_h"]) == pytest.approx([yearly["welfare"] / (PEAK + QUIET)])


def test_construction_ramp_up_renewals_and_both_ratios():
    rates = {"cost_of_public_funds": 0.2, "external_saving_per_rider": 1, "external_cost_per_vehicle_hour": 2}
    rates |= {"vehicle_capital_cost": 1000, "vehicle_life_years": 8}
    costs = {"capital_cost": 30_000, "construction_years": 2, "asset_life_years": 3, "renewals": {"1": 700}}
    result = run(study(rates, **costs, ramp_up=[0.5], cost_per_year=400))
    ramp, runs = np.array([0, 0, 0, 0.5, 1, 1, 1]), np.array([0, 0, 0, 1, 1, 1, 1])
    expected = {
        "capital_cost": [15_000, 15_000, 3000, 0, 0, 0, 0],
        "renewals": [0, 0, 0, 700, 0, 30_000, 0],
        "residual_value": [0, 0, 0, 0, 0, 0, 20_000 + 1500],
        "operating_cost": 120_400 * runs,
        "revenue": 1000 * OFTEN["revenue"] * ramp,
        "travellers_gain": 1000 * OFTEN["surplus"] * ramp,
        "external_cost": 1000 * (2 * 3 * runs - OFTEN["riders"] * ramp),
    }
    for column, amounts in expected.items():
        assert list(years_of(result)[column]) == pytest.approx(list(amounts)), column
    capital, renewals, residual, operating, revenue, gain, external = map(discounted, expected.values())
    budget = capital + renewals + operating - revenue - residual
    found = result.to_dict()["appraisal"]
    assert found["life"]["often"]["net_present_value"] == pytest.approx(gain - external - 1.2 * budget)
    assert found["ratios"]["often"]["uk_tag_ratio"] == pytest.approx((gain - external) / budget)
    assert found["ratios"]["often"]["us_dot_ratio"] == pytest.approx(
        (gain - external + revenue - operating - renewals + residual) / capital
    )


def test_tonnes_of_co2_and_their_rising_cost():
    rates = {"car_co2_kg_per_km": 0.2, "bus_co2_kg_per_km": 1, "mean_bus_speed_kmh": 20}
    rates |= {"co2_cost_per_tonne": 100, "co2_cost_growth": 0.1, "years": 2}
    result = run(study(rates, ramp_up=[0.5]), markets__car_distance={"other": "10"})
    tonnes = 3 * 20 - 0.2 * 10 * OFTEN["riders"] * np.array([0.5, 1])  # kg an hour, for 1,000 hours
    assert list(years_of(result)["co2_tonnes"][1:]) == pytest.approx(tonnes)
    assert list(years_of(result)["external_cost"][1:]) == pytest.approx(tonnes * [110, 121])
    assert result.tables["appraisal.life"]["co2_tonnes"]["often"] == pytest.approx(tonnes.sum())


def test_the_discount_rate_may_fall_after_30_years():
    factors = Valuation(discount_rate_after_30_years=0.03).discount_factors([0, 30, 32])
    assert list(factors) == pytest.approx([1, 1.035**-30, 1.035**-30 * 1.03**-2])


def test_incremental_ratios_lead_to_the_most_net_benefit():
    options = {"big": (330, 200), "small": (40, 10), "poor": (60, 50), "gilded": (350, 300), "cut": (-30, -20)}
    table = pd.DataFrame.from_dict(options, orient="index", columns=["benefits", "costs"])
    found = incremental_table({"form": table}, 0).loc["form"]
    assert list(found["against"].items()) == [
        ("base", "cut"),
        ("small", "base"),
        ("poor", "small"),
        ("big", "small"),
        ("gilded", "big"),
    ]
    assert list(found["incremental_ratio"]) == pytest.approx([1.5, 4, 0.5, 290 / 190, 0.2])
    assert found.index[found["worth_it"]][-1] == "big"


def test_equity_weights_can_change_the_ranking():
    content = study({"by": "group", "weights": {"poor": 3}, "value_of_time_growth": 0.1, "years": 1})
    content["markets"]["file"] = pd.concat([markets(200, group="poor"), markets(400, group="rich")], ignore_index=True)
    content["policies"]["free"] = {"service.fare": 0, "capital_cost": 50_000}
    result = run(content)
    ranking, free = result.tables["appraisal.ranking"], hour(fare=0) - hour()
    plain = {"often": OFTEN["welfare"] + 0.1 * OFTEN["surplus"], "free": free["welfare"] - 55}
    added = {"often": 1.1 * OFTEN["surplus"] * 2 / 3, "free": free["surplus"] * 2 / 3}
    assert ranking["net_gain_per_h"].to_dict() == pytest.approx(plain)
    assert (ranking["weighted_net_gain_per_h"] - ranking["net_gain_per_h"]).to_dict() == pytest.approx(added)
    assert ranking[["rank", "weighted_rank"]].to_numpy().tolist() == [[1, 2], [2, 1]]
    assert "With the equity weights, 'free' ranks first; without them, 'often' does." in result.findings


def test_uncertain_costs_solve_nothing_again(monkeypatch):
    monkeypatch.delattr(Options, "solve_near")
    inputs = {"policies.often.capital_cost": [1e4, 9e4], "policies.often.renewals.1": [0, 500]}
    inputs["appraisal.vehicle_cost_per_year"] = [0, 2000]
    found = run(study(renewals={"1": 100}), uncertainty={"draws": 3, "inputs": inputs}).to_dict()["uncertainty"]
    for draw in found["each_draw"]:
        capital, renewal, per_vehicle = (draw[name] for name in inputs)
        net = OFTEN["welfare"] - 3 * per_vehicle / 1000 - (capital + renewal / 1.1) / discounted([0, *[1000] * 4])
        assert draw["gain_often"] == pytest.approx(net)


def test_growth_may_be_uncertain_though_its_central_figure_is_0():
    inputs = {"appraisal.demand_growth": [0, 0.1], "appraisal.value_of_time_growth": [0, 0.2]}
    tornado = run(study({"years": 1}), uncertainty={"draws": 2, "inputs": inputs}).tables["uncertainty.tornado"]
    added = [0.1 * (OFTEN["surplus"] + OFTEN["revenue"]), 0.2 * OFTEN["surplus"]]
    assert list(tornado["at_high_per_h"][list(inputs)] - OFTEN["welfare"]) == pytest.approx(added)


def test_a_failed_end_leads_the_tornado():
    content = study()
    inputs = {"appraisal.discount_rate": [0.05, 0.1], "choice.parameters.b_wait.fixed": [-0.3, 0.001]}
    result = run(content, policies__often__capital_cost=1e4, uncertainty={"draws": 4, "inputs": inputs})
    tornado = result.tables["uncertainty.tornado"]
    assert list(tornado.index) == list(inputs)[::-1]
    assert list(tornado["failure"].notna()) == [True, False]
    assert "may be most sensitive to choice.parameters.b_wait.fixed" in result.findings[0]
    assert np.isfinite(result.tables["uncertainty.gains"]["upper"]).all()


def test_no_interval_is_given_where_the_range_of_the_cost_coefficient_holds_0():
    result = run(study(), uncertainty={"draws": 4, "inputs": {"choice.parameters.b_cost.fixed": [-0.6, 0.01]}})
    assert list(result.tables["uncertainty.gains"].loc["often", ["lower", "upper"]]) == [-np.inf, np.inf]
    assert "no finite limit" in result.findings[0]
    assert "95% interval" not in result.findings[0]
    assert warned(result, "no finite limit")


@pytest.mark.parametrize(("copies", "unbounded"), [(1, True), (10, False)])
def test_a_fitted_cost_coefficient_that_is_not_significant_gives_no_finite_limit(copies, unbounded):
    """15 of 30 ride at a price of 1 and 9 of 30 at 3, so t is 1.57 times the root of the copies."""
    answers = pd.DataFrame({"price": [1] * 30 + [3] * 30, "wait": 10, "mode": "other"})
    answers.loc[[*range(15), *range(30, 39)], "mode"] = "bus"
    content = study() | {"survey": {"file": pd.concat([answers] * copies, ignore_index=True), "choice": "mode"}}
    content["choice"]["parameters"] |= {"asc": {}, "b_cost": {}}
    assert run(content, uncertainty__draws=4).to_dict()["uncertainty"]["unbounded"] is unbounded


@pytest.mark.parametrize(
    ("make", "overrides", "words"),
    [
        (with_periods, {"appraisal.hours_per_year": 10}, "Remove the appraisal's"),
        (with_periods, {"periods.peak.hours_per_year": 8000}, "more than a year has"),
        (with_periods, {"periods.night.service.fare": 1}, "`hours_per_year` is missing"),
        (with_periods, {"periods.peak.service.kind": "rail-feeder"}, "one `service.kind`"),
        (with_periods, {"policies.often.periods.peek.service.fare": 1}, "no period 'peek'.*peak"),
        (with_periods, {"policies.often.periods.peak.capital_cost": 1}, "for the whole year"),
        (study, {"policies.often.renewals.9": 1}, "has year 9"),
        (study, {"policies.often.ramp_up": [50]}, "ramp_up"),
        (study, {"appraisal.demand_growth": 1.02}, "demand_growth"),
        (study, {"appraisal.hours_per_year": None, "appraisal.demand_growth": 0.01}, "needs the appraisal's `hours"),
        (study, {"uncertainty.inputs": {"policies.oftn.capital_cost": [0, 1]}}, "no 'oftn'"),
    ],
)
def test_bad_keys_are_refused_before_solving(make, overrides, words):
    with pytest.raises(InputError, match=words):
        modeshift.check(make(), overrides)
