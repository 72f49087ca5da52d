"""Present values and uncertainty for studies with no [markets]."""

import pytest

import modeshift
from survey_data import InputError
from tests.modeshift.studies import run, warned

FREE = {"policies__free__service__fare_factor": 0}


@pytest.fixture
def corridor(tmp_path):
    return modeshift.copy_example("fleet-corridor", tmp_path)


def test_fleet_allocation_has_present_values_of_its_own_welfare(corridor):
    plain = run(corridor, **FREE).to_dict()["policies"]["changes"]["free"]
    rates = {"hours_per_year": 1000, "years": 2, "discount_rate": 0.1, "cost_of_public_funds": 0.2}
    found = run(corridor, appraisal=rates, policies__free__capital_cost=5000, **FREE).to_dict()
    outlay = -sum(plain[f"{name}_per_h"] for name in ("fares", "tolls", "parking_fees", "operator"))
    gain, hours = plain["travellers_surplus_per_h"] - 1.2 * outlay, 1000 * (1 / 1.1 + 1 / 1.21)
    assert outlay > 0 and found["appraisal"]["changes"]["free"]["total_per_h"] == pytest.approx(gain)
    assert found["policies"]["changes"]["free"]["welfare_per_h"] == pytest.approx(gain)
    life = found["appraisal"]["life"]["free"]
    assert life["net_present_value"] == pytest.approx(hours * gain - 1.2 * 5000)
    assert life["benefit_cost_ratio"] == pytest.approx(1 + life["net_present_value"] / (hours * outlay + 5000))


def test_fleet_allocation_draws_match_runs_at_the_same_inputs(corridor):
    keys = {"draws": 3, "inputs": {"service.time_value_per_h": [8, 16]}}
    found = run(corridor, uncertainty=keys, **FREE).to_dict()["uncertainty"]
    for draw in found["each_draw"]:
        afresh = run(corridor, service__time_value_per_h=draw["service.time_value_per_h"], **FREE).to_dict()
        assert draw["gain_free"] == pytest.approx(afresh["policies"]["changes"]["free"]["welfare_per_h"], rel=1e-4)
    assert found["failed"] == 0


def test_more_travellers_are_not_counted_as_a_loss(corridor):
    trips = corridor.with_name("trips.csv").read_text().splitlines()
    corridor.with_name("fewer.csv").write_text("\n".join(trips[:-1]))
    result = run(corridor, policies__other__service__trips="fewer.csv", appraisal__hours_per_year=1000)
    assert warned(result, "changes the travellers or their tastes (`trips`)")
    assert result.to_dict()["appraisal"]["life"]["other"]["net_present_value"] is None


def test_segments_need_markets(corridor):
    with pytest.raises(InputError, match="among the rows of the markets"):
        modeshift.check(corridor, {"appraisal.by": "income"})
