"""Revenue, charges, external effects and surplus of everyday policies, against hand calculation and quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import expit, logit

from survey_data import InputError
from tests.modeshift.studies import run, warned

TRAVELLERS, RIDERS, LOW = np.array([250, 450]), np.array([80, 45]), np.array([1, 0])
LINEAR = "b_cost * price + b_wait * wait"


def routes(**headways):
    return pd.DataFrame(
        {
            "route": list(headways),
            "round_trip_min": 60,
            "vehicle_cost_per_h": 80,
            "headway_min": list(headways.values()),
        }
    )


def study(bus=LINEAR, car="0", price="fare", money="b_cost", **markets):
    """One route every 20 minutes at a fare of 2, whose two kinds of traveller each have a constant."""
    rows = {"origin": "Main", "destination": "terminal", "income": ["low", "high"], "low": LOW, "km": [6, 10]}
    table = pd.DataFrame(rows | {"travellers_per_h": TRAVELLERS, "riders_per_h": RIDERS})
    link = {"price": price, "wait": "wait_min"} | ({"park": "0"} if "park" in car else {})
    return {
        "choice": {
            "parameters": {"b_cost": {"fixed": -0.25}, "b_wait": {"fixed": -0.06}},
            "alternatives": {"bus": bus, "car": car},
        },
        "service": {"kind": "timed-transfer", "routes": routes(Main=20), "method": "today", "fare": 2},
        "markets": {"file": table, "transit": "bus", "money": money, "calibrate": "row", "link": link} | markets,
    }


def change(base, **overrides):
    result = run(base | {"policies": {"p": {name.replace("__", "."): value for name, value in overrides.items()}}})
    return result.tables["policies.changes"].loc["p"], result


def riders_after(utility_gain):
    return TRAVELLERS * expit(logit(RIDERS / TRAVELLERS) + utility_gain)


def logsum_gain(utility_gain):
    return TRAVELLERS @ np.log(1 + RIDERS / TRAVELLERS * np.expm1(utility_gain)) / 0.25


@pytest.mark.parametrize(
    ("base", "policy", "before", "after"),
    [
        ({}, {"markets__link__price": "fare * (1 - low / 2)"}, [2, 2], [1, 2]),
        ({}, {"markets__link__price": "min(fare, 1.5)"}, [2, 2], [1.5, 1.5]),
        ({}, {"markets__link__price": "0"}, [2, 2], [0, 0]),
        ({}, {"markets__link__price": "fare + 1"}, [2, 2], [3, 3]),
        ({}, {"markets__fare": "fare * (1 - low) + 0.1 * km"}, [2, 2], [0.6, 3]),
        ({"price": "fare * (1 - low)"}, {"service__fare": 3}, [0, 2], [0, 3]),
        ({"price": "0.8 * fare"}, {"service__fare": 3}, [1.6, 1.6], [2.4, 2.4]),
        ({"price": "fare + km / 10"}, {"service__fare": 1}, [2, 2], [1, 1]),
        ({"bus": "b_cost * price * (low == 0) + b_wait * wait"}, {"service__fare": 3}, [0, 2], [0, 3]),
        ({"bus": "b_cost * price * (1 - low / 2) + b_wait * wait"}, {"service__fare": 3}, [1, 2], [1.5, 3]),
        (
            {"bus": "b_cost * price / 100 + b_wait * wait", "price": "100 * fare"},
            {"markets__link__price": "100 * fare * (1 - low)"},
            [2, 2],
            [0, 2],
        ),
        (
            {},
            {"markets__pair_fares": pd.DataFrame({"origin": ["Main"], "destination": "terminal", "fare": 3.5})},
            [2, 2],
            [3.5, 3.5],
        ),
    ],
)
def test_revenue_is_what_each_rows_riders_pay(base, policy, before, after):
    found, result = change(study(**base), **policy)
    gain = -0.25 * (np.array(after) - before)
    assert result.to_dict()["welfare"]["revenue_per_h"] == pytest.approx(RIDERS @ before)
    assert found["revenue_per_h"] == pytest.approx(riders_after(gain) @ after - RIDERS @ before)
    assert found["consumer_surplus_per_h"] == pytest.approx(logsum_gain(gain))
    assert not warned(result, "do not cancel")


def test_what_is_inferred_of_revenue_is_said():
    assert warned(run(study(price="fare + km / 10")), "nobody's revenue")
    assert warned(run(study(bus="b_cost * price * (1 - low / 2) + b_wait * wait")), "taken to be a concession")


def test_a_taste_for_money_is_no_concession():
    base = study(bus="b_cost * price * (1 + low) + b_wait * wait", money="b_cost * (1 + low)")
    assert run(base).to_dict()["welfare"]["revenue_per_h"] == pytest.approx(2 * RIDERS.sum())


def test_two_transit_alternatives_pay_their_own_fares():
    base = study(calibrate="none", transit=["bus", "express"])
    base["choice"]["alternatives"]["express"] = "0.4 + b_cost * premium + b_wait * wait"
    base["markets"]["link"]["premium"] = "1.5 * fare"
    odds = np.exp(np.array([-0.5, 0.4 - 0.75]) - 0.6)
    assert run(base).to_dict()["welfare"]["revenue_per_h"] == pytest.approx(700 * odds @ [2, 3] / (1 + odds.sum()))


def test_a_fare_for_transfers_is_paid_by_those_who_change():
    base = study(calibrate="none", fare="fare + 0.5 * transfers")
    base["service"]["routes"] = routes(Main=20, Hill=20)
    base["markets"]["file"] = base["markets"]["file"].assign(destination=["Hill", "terminal"])
    markets = run(base).tables["equilibrium.markets"]
    assert (markets["revenue_per_h"] / markets["riders_per_h"]).tolist() == pytest.approx([2.5, 2])


def test_a_charge_is_public_income_and_lowers_the_cost_of_public_funds():
    base = study(car="b_cost * park", charges={"car": "park"}) | {"appraisal": {"cost_of_public_funds": 0.2}}
    found, _ = change(base, markets__link__park="2")
    riders = riders_after(0.5)
    income = 2 * (700 - riders.sum()) + 2 * (riders.sum() - 125)
    assert found["car_charges_per_h"] == pytest.approx(2 * (700 - riders.sum()))
    assert found["total_per_h"] == pytest.approx(logsum_gain(0.5) - 2 * 700 + 1.2 * income)


def test_a_charge_that_is_only_half_stated_is_warned_of():
    assert warned(change(study(car="b_cost * park"), markets__link__park="2")[1], "name it in the markets' `charges`")
    assert warned(change(study(), markets__charges__car="2")[1], "comes from nowhere")
    already = study(car="b_cost * park")
    already["markets"]["link"]["park"] = "1"
    with pytest.raises(InputError, match="pay this charge in the base too"):
        change(already, markets__link__park="2", markets__charges__car="park")
    with pytest.raises(InputError, match="Did you mean 'car'"):
        run(study(charges={"cars": "1"}))


def test_a_policys_links_get_the_checks_of_the_bases():
    base = study(price="fare")
    base["service"]["routes"] = routes(Main=20, Hill=20)
    base["markets"]["file"] = base["markets"]["file"].assign(destination="Hill")
    base["markets"]["link"]["wait"] = "wait_min + transfer_min"
    assert warned(
        change(base, markets__link__wait="wait_min")[1], "Policy 'p': No variable is linked to `transfer_min`"
    )


@pytest.mark.parametrize(
    "base",
    [
        {"bus": "3 * b_cost * log(price + 1) + b_wait * wait"},
        {"bus": "3 * b_cost * log(price + 1) + b_wait * wait", "money": "-1"},
        {"bus": "3 * b_cost * price + b_wait * wait", "price": "log(fare + 1)"},
        {"bus": "3 * b_cost * log(price / 100 + 1) + b_wait * wait", "price": "100 * fare"},
    ],
)
def test_with_log_cost_the_gain_is_the_line_integral(base):
    def integrand(s):
        fare, wait = 2 - 1.5 * s, 10 - 5 * s
        riders = riders_after(-0.75 * np.log((fare + 1) / 3) - 0.06 * (wait - 10)).sum()
        return riders * (1.5 + 5 * 0.06 * (fare + 1) / 0.75)

    found, result = change(study(**base), service__fare=0.5, service__routes=routes(Main=10))
    assert found["consumer_surplus_per_h"] == pytest.approx(quad(integrand, 0, 1)[0], rel=1e-5)
    assert found["revenue_per_h"] == pytest.approx(0.5 * (125 + found["riders_per_h"]) - 250)
    loop = result.to_dict()
    assert loop["welfare"]["total_per_h"] is None
    assert loop["equilibrium"]["time_values"]["wait"]["demand_model_per_h"] == pytest.approx(60 * 0.06 / 0.25, rel=1e-4)


def test_with_log_cost_a_charge_costs_drivers_just_what_they_pay():
    base = study(bus="b_cost * log(price + 1) + b_wait * wait", car="b_cost * log(park + 1)", charges={"car": "park"})
    found, _ = change(base, markets__link__park="3")
    paid = quad(lambda park: 700 - riders_after(0.25 * np.log(park + 1)).sum(), 0, 3)[0]
    assert found["consumer_surplus_per_h"] + found["other_modes_per_h"] == pytest.approx(-paid, rel=1e-6)


def test_a_demand_function_has_no_more_riders_than_travellers():
    base = study(link={"wait": "wait_min"}, calibrate="total") | {
        "ridership": {"elasticities": {"fare": -0.8, "wait": -0.3}}
    }
    del base["choice"], base["markets"]["money"], base["markets"]["transit"]
    found, result = change(base, service__fare=0.1)
    area = quad(lambda fare: min(125 * (fare / 2) ** -0.8, 700), 0.1, 2, limit=200)[0]
    assert found["riders_per_h"] == pytest.approx(575) and warned(result, "all of them ride")
    assert found["consumer_surplus_per_h"] == pytest.approx(area, rel=1e-3)
    with pytest.raises(InputError, match="falls to 0"):
        change(base, service__fare=0)


def test_external_effects_follow_the_distance_of_cars_and_buses():
    rates = {
        "car_costs_per_km": {"congestion": 0.2, "crashes": 0.05},
        "bus_costs_per_km": {"congestion": 0.5},
        "car_co2_kg_per_km": 0.18,
        "bus_co2_kg_per_km": 1.2,
        "co2_cost_per_tonne": 150,
        "mean_bus_speed_kmh": 20,
    }
    found, _ = change(study(car_distance={"car": "km / 1.25"}) | {"appraisal": rates}, service__routes=routes(Main=10))
    car_km, bus_km = -(riders_after(0.3) - RIDERS) @ [6, 10] / 1.25, 3 * 20
    tonnes = (0.18 * car_km + 1.2 * bus_km) / 1000
    assert found["external_cost_per_h"] == pytest.approx(0.25 * car_km + 0.5 * bus_km + 150 * tonnes)


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ({"car_co2_kg_per_km": 0.2}, "need the markets' `car_distance`"),
        ({"bus_co2_kg_per_km": 1}, "mean_bus_speed_kmh"),
    ],
)
def test_a_rate_with_no_distance_is_refused(rates, words):
    with pytest.raises(InputError, match=words):
        run(study() | {"appraisal": rates})


def with_new_market(**keys):
    base = study(calibrate="market", **keys)
    new = {"origin": "New", "destination": "terminal", "income": "low", "low": 1, "km": 5}
    rows = [base["markets"]["file"], pd.DataFrame([new | {"travellers_per_h": 400, "riders_per_h": 0}])]
    base["markets"]["file"] = pd.concat(rows, ignore_index=True)
    return base


@pytest.mark.parametrize("method", ["today", "search"])
def test_a_market_that_opens_has_the_constant_of_the_served_ones(method):
    policy = {"service__routes": routes(Main=20, New=20), "service__method": method, "service__headways_min": [20]}
    found, _ = change(with_new_market(), service__operation="uncoordinated", **policy)
    assert found["riders_per_h"] == pytest.approx(400 * 125 / 700)
    assert found["consumer_surplus_per_h"] == pytest.approx(-400 * np.log(1 - 125 / 700) / 0.25)


def test_a_place_that_no_case_has_is_still_an_error():
    with pytest.raises(InputError, match="'New', which is not a place"):
        change(with_new_market(), service__fare=1)


def test_other_modes_cannot_rest_on_a_service_that_is_not_there():
    base = with_new_market(car_distance={"car": "ride_min / 3"})
    with pytest.raises(InputError, match="Give that as a column"):
        change(base, service__routes=routes(Main=20, New=20))


def test_a_policys_rows_are_known_by_the_columns_that_it_leaves_alone():
    base = study()
    grown = base["markets"]["file"].assign(travellers_per_h=TRAVELLERS * [2, 1])
    found, _ = change(base, markets__file=grown[::-1])
    assert found["riders_per_h"] == pytest.approx(80)
    with pytest.raises(InputError, match="more of them or fewer"):
        change(base, markets__file=grown[:1])


def test_a_flag_that_moves_between_rows_does_not_swap_them():
    base = study(price="fare * (1 - low)")
    rows = base["markets"]["file"] = base["markets"]["file"].drop(columns=["income", "km"])
    found, _ = change(base, markets__file=rows.assign(low=[0, 1]))
    assert found["riders_per_h"] == pytest.approx(riders_after(np.array([-0.5, 0.5])).sum() - 125)


LOGGED = "3 * b_cost * log(price + 1) + b_wait * wait"


def area_under_log_cost(fares):
    """From a fare of 2 to each row's new one."""
    return sum(
        quad(lambda fare, row=row: riders_after(-0.75 * np.log((fare + 1) / 3))[row], fares[row], 2)[0]
        for row in (0, 1)
    )


@pytest.mark.parametrize("base", [{"bus": LOGGED}, {"bus": f"{LINEAR} + 2 * b_cost * price", "price": "log(fare + 1)"}])
def test_a_concession_under_log_cost(base):
    found, _ = change(study(**base), markets__fare="fare * (1 - low / 2)")
    assert found["consumer_surplus_per_h"] == pytest.approx(area_under_log_cost([1, 2]), rel=1e-5)


def test_a_concession_inside_a_curve_is_refused_or_warned_of():
    in_link = study(bus="3 * b_cost * price + b_wait * wait", price="log(fare + 1)")
    in_utility = study(bus="3 * b_cost * log(price * (1 - off) + 1) + b_wait * wait")
    in_utility["markets"]["link"]["off"] = "0"
    for base, policy in ((in_link, {"price": "log(fare * (1 - low) + 1)"}), (in_utility, {"off": "low"})):
        with pytest.raises(InputError, match="State a concession in the markets' `fare`"):
            change(base, markets__link=policy)
    assert warned(run(in_utility, markets__link__off="low / 2"), "taken to pay it in full")


def test_a_toll_inside_the_cars_logged_cost_costs_what_is_paid():
    base = study(bus=LOGGED, car="b_cost * log(park)", charges={"car": "toll"})
    rows = base["markets"]["file"] = base["markets"]["file"].assign(toll=0)
    base["markets"]["link"]["park"] = "3 + toll"
    found, _ = change(base, markets__file=rows.assign(toll=2))
    paid = quad(lambda toll: 700 - riders_after(0.25 * np.log(1 + toll / 3)).sum(), 0, 2)[0]
    assert found["consumer_surplus_per_h"] + found["other_modes_per_h"] == pytest.approx(-paid, rel=1e-6)


@pytest.mark.parametrize(("link", "slope"), [("100 * fare", -0.002), ("fare / 2", -0.4), ("fare", -0.2)])
def test_a_demand_functions_fare_may_be_in_any_unit(link, slope):
    function = {"form": "semi-log", "coefficients": {"fare": slope, "wait": -0.03}}
    base = study(link={"wait": "wait_min", "fare": link}) | {"ridership": function}
    del base["choice"], base["markets"]["money"], base["markets"]["transit"]
    found, result = change(base, service__fare=3)
    assert found["consumer_surplus_per_h"] == pytest.approx(125 * np.expm1(-0.2) / 0.2, rel=1e-5)
    assert found["revenue_per_h"] == pytest.approx(125 * (3 * np.exp(-0.2) - 2))
    assert warned(result, "change of unit") == (link == "fare / 2")


def test_money_that_is_counted_on_one_side_only_is_warned_of():
    assert warned(
        change(study(car="b_cost * park / 100", charges={"car": "park"}), markets__link__park="200")[1], "nowhere"
    )
    assert not warned(
        change(study(car="b_cost * park", charges={"car": "park"}), markets__link__park="2")[1], "nowhere"
    )
    base = study(bus="b_cost * (price - discount) + b_wait * wait")
    base["markets"]["link"]["discount"] = "0"
    assert warned(change(base, markets__link__discount="low")[1], "'discount', which is money to riders")
