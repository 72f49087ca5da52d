"""Who gains, from what, against which base and at which value of time, each against hand calculation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

from demand import ChoiceModel, Mixing
from modeshift import Markets, Policy, StudyWarning, System, appraise
from supply import Route, Schedule, TimedTransfer
from survey_data import InputError
from tests.modeshift.studies import run, warned
from tests.modeshift.test_payments import LOW, RIDERS, TRAVELLERS, change, logsum_gain, riders_after, routes, study

LOG_COST = "3 * b_cost * log(price + 1) + b_wait * wait"
TOLL = {"markets__link__park": "2", "markets__charges__car": "park"}


def row(result, table):
    return result.tables[table].loc["p"]


def said(result, words):
    return any(words in finding for finding in result.findings)


def test_winners_are_counted_among_riders():
    _, result = change(study(), markets__link__price="fare + 1 - 2 * low")
    gaining, losing = riders_after(0.25)[0], RIDERS[1]
    winners = row(result, "appraisal.winners")
    assert winners[["gaining_riders_per_h", "losing_riders_per_h"]].tolist() == pytest.approx([gaining, losing])
    assert winners["gaining_share"] == pytest.approx(gaining / (gaining + losing))


@pytest.mark.parametrize("currency", [1e-9, 1, 1e9])
def test_rounding_makes_no_winners_and_a_real_change_does_in_any_currency(currency):
    base = study(bus=f"b_cost * price / {currency} + b_wait * wait", money=f"b_cost / {currency}")
    base["service"] |= {"fare": 2 * currency}
    base["policies"] = {"noise": {"service.fare": (2 - 1e-9) * currency}, "real": {"service.fare": 1.99 * currency}}
    assert run(base).tables["appraisal.winners"]["gaining_share"].tolist() == [0, 1]


def test_growth_makes_nobody_better_off():
    _, result = change(study(), markets__growth=1.1)
    assert row(result, "appraisal.winners")["gaining_share"] == 0
    surplus = -TRAVELLERS @ np.log(1 - RIDERS / TRAVELLERS) / 0.25
    assert row(result, "policies.sources")["growth_per_h"] == pytest.approx(0.1 * surplus)


def test_a_toll_falls_on_those_who_do_not_ride_and_goes_to_the_public_purse():
    _, result = change(study(car="b_cost * park"), **TOLL)
    loss = logsum_gain(0.5) - 2 * TRAVELLERS.sum()
    winners, sources = row(result, "appraisal.winners"), row(result, "policies.sources")
    assert winners["gaining_share"] == winners["losing_share"] == 0
    assert winners["non_riders_gain_per_h"] == sources["other_modes_per_h"] == pytest.approx(loss)
    assert sources["charges_per_h"] == pytest.approx(2 * (TRAVELLERS - riders_after(0.5)).sum())
    assert said(result, f"would not otherwise ride lose {-loss:,.0f}") and said(result, "Income from charges rises")


@pytest.mark.parametrize("bus", [study()["choice"]["alternatives"]["bus"], LOG_COST])
def test_a_toll_with_a_concession_has_two_sources(bus):
    _, result = change(study(bus, "b_cost * park"), **TOLL, markets__link__price="fare * (1 - low / 2)")
    sources = row(result, "policies.sources")
    assert RIDERS @ LOW < sources["fare_per_h"] < (RIDERS + row(result, "policies.changes")["riders_per_h"]) @ LOW
    assert sources.drop("total_per_h").sum() == pytest.approx(sources["total_per_h"])
    assert abs(sources.get("other_per_h", 0)) < 0.02 * sources["fare_per_h"]
    assert row(result, "appraisal.winners")["gaining_share"] == pytest.approx(RIDERS @ LOW / RIDERS.sum())


def test_wait_and_fare_share_a_gain_by_their_shapley_values():
    _, result = change(study(), service__fare=3, service__routes=routes(Main=10))
    wait, fare, both = logsum_gain(0.3), logsum_gain(-0.25), logsum_gain(0.05)
    sources = row(result, "policies.sources")
    assert sources["wait_per_h"] == pytest.approx((wait + both - fare) / 2)
    assert sources["fare_per_h"] == pytest.approx((fare + both - wait) / 2)
    assert sources["operator_cost_per_h"] == pytest.approx(-3 * 80)
    assert sources.drop("total_per_h").sum() == pytest.approx(sources["total_per_h"])
    assert said(result, f"shorter waits ({sources['wait_per_h']:.0f})") and said(
        result, "from higher operator cost (240)"
    )


def test_a_market_that_closes_is_a_source_of_its_own():
    base = study()
    base["service"]["routes"] = routes(Main=20, Spur=20)
    base["markets"]["file"] = base["markets"]["file"].assign(origin=["Main", "Spur"])
    _, result = change(base, service__routes=routes(Main=10))
    share, sources = RIDERS / TRAVELLERS, row(result, "policies.sources")
    assert sources["opened_or_closed_per_h"] == pytest.approx(TRAVELLERS[1] * np.log(1 - share[1]) / 0.25)
    assert sources["wait_per_h"] == pytest.approx(TRAVELLERS[0] * np.log1p(share[0] * np.expm1(0.3)) / 0.25)
    assert row(result, "appraisal.winners")["losing_riders_per_h"] == pytest.approx(RIDERS[1])
    assert said(result, "markets that lose their service")


def test_external_effects_are_given_in_kilometres_tonnes_and_money():
    base = study(car_distance={"car": "km"})
    base["appraisal"] = {"car_costs_per_km": {"congestion": 0.1}, "car_co2_kg_per_km": 0.2, "bus_co2_kg_per_km": 1.0}
    base["appraisal"] |= {"co2_cost_per_tonne": 100, "mean_bus_speed_kmh": 20, "external_saving_per_rider": 0.5}
    _, result = change(base, service__routes=routes(Main=10))
    new_riders = riders_after(0.3) - RIDERS
    car_km = -new_riders @ [6, 10]
    tonnes = (0.2 * car_km + 60) / 1000
    costs = {"congestion": 0.1 * car_km, "carbon": 100 * tonnes, "other": -0.5 * new_riders.sum()}
    expected = {f"{name}_cost_per_h": cost for name, cost in (costs | {"total": sum(costs.values())}).items()}
    expected |= {"car_km_per_h": car_km, "bus_km_per_h": 60, "co2_tonnes_per_h": tonnes}
    assert row(result, "appraisal.external").to_dict() == pytest.approx(expected)
    assert said(result, f"{-car_km:.0f} fewer car kilometres, 60 more bus kilometres")


def test_a_base_that_is_a_redesign_is_the_first_finding_and_has_today_beside_it():
    base = study()
    assert not warned(change(base, service__fare=1)[1], "redesign")
    base["service"] |= {"method": "search", "operation": "uncoordinated", "headways_min": [15]}
    _, result = change(base, service__fare=1)
    assert 'method = "today"' in result.findings[0] and warned(result, "The base is a redesign")
    today = result.tables["welfare.today"]
    assert today.loc["today", ["riders_per_h", "vehicles", "subsidy_per_h"]].tolist() == pytest.approx([125, 3, -10])
    gain = logsum_gain(0.15) + 2 * (riders_after(0.15).sum() - 125) - 80
    assert today["gain_over_today_per_h"]["base"] == pytest.approx(gain)
    summary = row(result, "policies.summary")
    assert summary["gain_over_today_per_h"] == pytest.approx(gain + summary["welfare_change_per_h"])


def test_a_chosen_fare_makes_a_redesign_too():
    result = run(study() | {"equilibrium": {"method": "anticipate", "optimize_fares": True}})
    assert "To make today the base, leave out `optimize_fares`." in result.findings[0]


def test_an_enumerated_design_is_said_to_be_proven():
    base = study() | {"equilibrium": {"method": "anticipate"}}
    base["service"] |= {"method": "search", "operation": "uncoordinated", "headways_min": [15, 20]}
    result = run(base)
    assert result.to_dict()["equilibrium"]["proven"] is True and said(result, "Every design that its service allows")


def test_a_rows_own_fare_is_a_fare_under_a_link_that_transforms_it():
    _, result = change(study(price="3 * log(fare + 1)"), markets__fare="fare - low")
    sources = row(result, "policies.sources")
    assert sources["fare_per_h"] == pytest.approx(row(result, "policies.changes")["consumer_surplus_per_h"], rel=1e-6)


def test_a_redesign_is_told_of_without_markets():
    service = {"kind": "timed-transfer", "routes": routes(Main=20).assign(riders_per_h=240), "headways_min": [10]}
    service |= {"wait_value_per_h": 18, "ride_value_per_h": 0, "operation": "uncoordinated"}
    result = run({"service": service, "policies": {"p": {"service.headways_min": [12]}}})
    assert 'method = "today"' in result.findings[0]
    assert result.tables["policies.today"]["gain_over_today_per_h"]["base"] == pytest.approx(240 * 18 * 5 / 60 - 240)
    assert sorted(row(result, "policies.sources").loc[lambda parts: parts != 0]) == pytest.approx([-72, 80])


def system(sd, method="today", **markets):
    """Waiting is worth 18 an hour at the median of a lognormal cost coefficient."""
    utilities = {"bus": "b_cost * fare + b_wait * wait_min", "car": "0"}
    model = ChoiceModel(utilities, ["b_cost", "b_wait"], random=Mixing({"b_cost": "negative-lognormal"}))
    model = model.with_values({"b_cost": np.log(0.2), "sd_b_cost": sd, "b_wait": -0.06})
    route = Route("Main", round_trip_min=60, ride_min=30, vehicle_cost_per_h=80, today=Schedule(20))
    service = TimedTransfer([route], wait_value_per_h=18, ride_value_per_h=0, method=method, fare=0)
    table = pd.DataFrame({"origin": ["Main"], "destination": "terminal", "travellers_per_h": 600})
    return System(model, service, Markets(table, transit="bus", money="b_cost", **markets))


ignoring_warnings = pytest.mark.filterwarnings("ignore::modeshift.StudyWarning")


@ignoring_warnings
def test_python_warns_of_a_redesign():
    with pytest.warns(StudyWarning, match='method = "today"'):
        system(0.1, "search").solve()


@ignoring_warnings
@pytest.mark.parametrize(("sd", "trim"), [(0.5, 0), (1.5, 0), (1.5, 0.1)])
def test_the_value_of_time_and_its_tail_are_those_of_a_truncated_lognormal(sd, trim):
    def below(share):
        return norm.cdf(norm.ppf(share) - sd)

    base = system(sd, trim_share=trim).solve()
    value = 18 * np.exp(sd**2 / 2) * below(1 - trim) / (1 - trim)
    tail = 1 - below(0.95 * (1 - trim)) / below(1 - trim)
    assert base.calibration.time_values["demand_model_per_h"]["wait"] == pytest.approx(value, rel=0.03)
    assert base.tail_share == pytest.approx(tail, abs=0.02)
    assert any("`trim_share`" in caution for caution in base.cautions) == (tail > 0.25)
    assert base.riders_per_h == pytest.approx(600 * expit(-0.6))


@ignoring_warnings
def test_neither_trimming_nor_a_stated_value_changes_what_a_fare_is_worth():
    base = system(1.5, trim_share=0.1, appraisal_value_per_h=12)
    sooner = replace(base.service, routes=[replace(base.service.routes[0], today=Schedule(19.9))])
    appraisal = appraise(base, {"dearer": Policy(base.service.with_fare(0.1)), "sooner": Policy(sooner)})
    riders, changes = appraisal.summary["riders_per_h"], appraisal.changes
    assert 0.1 * riders["dearer"] < -changes["consumer_surplus_per_h"]["dearer"] < 0.1 * riders["base"]
    stated = appraisal.distribution.at_appraisal_value["stated_gain_per_h"]
    assert stated["dearer"] == pytest.approx(changes["total_per_h"]["dearer"])
    saved = riders[["base", "sooner"]].mean() * 0.05 / 60 * 12
    assert stated["sooner"] + changes["operator_cost_per_h"]["sooner"] == pytest.approx(saved, rel=1e-4)


def test_the_findings_quote_the_value_in_use_and_the_stated_one():
    _, result = change(study(appraisal_value_per_h=7.2), service__routes=routes(Main=10))
    assert said(result, "Welfare values an hour of waiting at 14.40") and said(result, "at the stated 7.20")
    stated = row(result, "appraisal.stated_value")
    assert stated["model_gain_per_h"] - stated["stated_gain_per_h"] == pytest.approx(logsum_gain(0.3) / 2, rel=1e-5)


def test_trimming_needs_a_random_cost():
    with pytest.raises(InputError, match="no random coefficient"):
        run(study(trim_share=0.05))
