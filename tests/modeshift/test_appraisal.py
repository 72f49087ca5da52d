import numpy as np
import pandas as pd
import pytest

import modeshift
from modeshift.study.loading import Study
from survey_data import InputError
from tests.demand.test_elastic import VARIABLES, towns
from tests.modeshift.studies import one_route, run, warned


def two_groups(**columns):
    study = one_route()
    rows = {"origin": "A", "destination": "terminal", "group": ["poor", "rich"], "travellers_per_h": [200, 400]}
    study["markets"]["file"] = pd.DataFrame(rows | columns)
    return study | {"policies": {"free": {"service": {"fare": 0}}}}


def test_utilities_are_rescaled_to_a_known_fare_elasticity():
    found = run(one_route(riders_per_h=120), markets__fare_elasticity=-0.32).to_dict()["equilibrium"]
    assert found["utility_scale"] == pytest.approx(0.5, rel=1e-5)  # a logit's is -0.4 x 2 x (1 - 0.2)
    assert [found["fare_elasticity"], found["riders_per_h"]] == pytest.approx([-0.32, 120], rel=1e-5)
    assert found["time_values"]["wait"]["demand_model_per_h"] == pytest.approx(12)


def test_constants_by_segment():
    found = run(two_groups(riders_per_h=[80, 40]), markets__calibrate_by="group").to_dict()["equilibrium"]
    poor, rich = (row["constant"] for row in found["constants"])
    assert poor - rich == pytest.approx(np.log(80 / 120) - np.log(40 / 360))


def test_a_sample_is_enumerated_by_respondent():
    study, listed = one_route(), two_groups(keen=[1, 0])
    for each in (study, listed):
        each["choice"]["alternatives"]["bus"] += " + keen"
    people = pd.DataFrame({"id": [1, 1, 1, 2, 3], "keen": [1, 1, 1, 0, 0]})
    sampled = run(study, markets__sample={"file": people, "columns": ["keen"], "respondent": "id"})
    assert sampled.to_dict()["welfare"] == pytest.approx(run(listed).to_dict()["welfare"])


def test_weights_and_present_values():
    keys = {"by": "group", "weights": {"poor": 2}, "hours_per_year": 1000, "years": 2, "discount_rate": 0.1}
    found = run(two_groups(), appraisal=keys, policies__free__capital_cost=5000).to_dict()
    change, appraisal = found["policies"]["changes"]["free"], found["appraisal"]
    gain, years = 366.9874 - 268.7561, 1000 * (1 / 1.1 + 1 / 1.21)
    assert appraisal["segments"]["poor"]["free"] == pytest.approx(change["consumer_surplus_per_h"] / 3)
    assert appraisal["winners"]["free"]["weighted_welfare_per_h"] == pytest.approx(
        gain + change["consumer_surplus_per_h"] / 3, rel=1e-5
    )
    outlay = 5000 + years * (change["operator_cost_per_h"] - change["revenue_per_h"])
    assert appraisal["life"]["free"]["net_present_value"] == pytest.approx(years * gain - 5000, rel=1e-5)
    assert appraisal["life"]["free"]["benefit_cost_ratio"] == pytest.approx(
        years * change["consumer_surplus_per_h"] / outlay
    )


@pytest.mark.parametrize("redesign", [True, False])
def test_draws_match_runs_at_the_same_inputs(redesign):
    keys = {"draws": 12, "inputs": {"markets.growth": [0.8, 1.5]}, "redesign": redesign}
    found = run(two_groups(), uncertainty=keys).to_dict()["uncertainty"]
    for row in found["each_draw"][:3]:
        growth = row["markets.growth"]
        odds = np.exp(-0.3 - np.array([0.8, 0]) - 0.04 * np.array([16.5104, 11.1510]))
        held = np.diff(
            600 * growth * (np.log1p(odds) / 0.4 + [2, 0] * odds / (1 + odds)) - 2400 / np.array([16.5104, 11.1510])
        )[0]
        afresh = run(two_groups(), markets__growth=growth).to_dict()["policies"]["changes"]["free"]["total_per_h"]
        assert row["gain_free"] == pytest.approx(afresh if redesign else held, rel=1e-4)
    assert (found["failed"], found["gains"]["free"]["best_share"]) == (0, 1)


def test_draws_that_fail_are_counted():
    study = two_groups()
    study["service"] |= {"capacity": 35, "max_fleet": 7}
    result = run(study, uncertainty={"draws": 20, "inputs": {"markets.growth": [0.8, 1.6]}})
    found = result.to_dict()["uncertainty"]
    assert 0 < found["failed"] == sum(row["failure"] is not None for row in found["each_draw"]) <= 10
    assert warned(result, "draws failed")


def test_coefficients_are_drawn_from_the_fit_whatever_the_workers(tmp_path):
    study, keys = modeshift.copy_example("hub", tmp_path), {"draws": 60, "redesign": False}
    content = Study.load(study, {"uncertainty": keys}).content
    content = content | {"policies": {"free": {"service": {"fare": 0}}}}
    with pytest.MonkeyPatch.context() as patch, pytest.warns(modeshift.StudyWarning, match="."):
        patch.chdir(tmp_path)
        one, two = (modeshift.run(content, workers=workers) for workers in (None, 2))
    draws = one.tables["uncertainty.each_draw"]
    pd.testing.assert_frame_equal(draws, two.tables["uncertainty.each_draw"])
    assert draws["b_cost"].std() == pytest.approx(one.model.robust_std_errors["b_cost"], rel=0.25)
    assert warned(one, "cost_fixed reaches 0 (0.5 to 3)")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"uncertainty": {}}, "Nothing is uncertain"),
        ({"uncertainty": {"inputs": {"service.fair": [1, 2]}}}, "`fair` is not a key"),
        ({"uncertainty": {"inputs": {"service.fare": [2, 1]}}}, "a higher one"),
        ({"uncertainty": {"inputs": {"equilibrium.tolerance": [1e-6, 1e-3]}}}, "Name a key of service"),
        ({"appraisal": {"cost_of_public_funds": 1.2}}, "less than or equal to 1"),
        ({"appraisal": {"by": "grup"}}, "group"),
        ({"appraisal": {"by": "group", "weights": {"por": 2}}}, "poor"),
        ({"policies": {"free": {"capital_cost": 5, "service": {"fare": 0}}}}, "hours_per_year"),
    ],
)
def test_bad_input_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        modeshift.check(two_groups() | keys)


def test_policies_are_ranked_net_of_capital_and_the_cost_of_raising_it():
    study = two_groups() | {"uncertainty": {"draws": 4, "inputs": {"markets.growth": [0.99, 1.01]}}}
    study["policies"] |= {"cheap": {"service": {"fare": 1.5}}}
    keys = {"hours_per_year": 1000, "years": 1, "discount_rate": 0, "cost_of_public_funds": 0.1}
    found = run(study, appraisal=keys, policies__free__capital_cost=80_000).to_dict()
    gross = {name: row["total_per_h"] for name, row in found["policies"]["changes"].items()}
    assert gross["free"] > gross["cheap"] > gross["free"] - 88
    assert found["uncertainty"]["gains"]["free"]["estimate"] == pytest.approx(gross["free"] - 88)
    assert found["appraisal"]["life"]["free"]["net_present_value"] == pytest.approx(1000 * (gross["free"] - 88))
    assert found["uncertainty"]["gains"]["cheap"]["best_share"] == 1
    assert any(text.startswith("Under 'cheap'") for text in found["findings"])


def elastic(**ridership):
    study = one_route(riders_per_h=100) | {"policies": {"free": {"service": {"fare": 1}}}, "ridership": ridership}
    study["markets"] = {"file": study["markets"]["file"], "link": {"fare": "fare", "service": "60 / headway_min"}}
    del study["choice"]
    return study


@pytest.mark.parametrize(
    ("study", "name"),
    [
        (two_groups(), "choice.parameters.b_cost.fixed"),
        (two_groups(riders_per_h=[80, 40]), "choice.parameters.b_cost.fixed"),
        (elastic(elasticities={"fare": -0.35, "service": 0.5}), "ridership.elasticities.fare"),
    ],
)
def test_a_coefficient_that_is_typed_in_can_be_uncertain(study, name):
    draws = run(study, uncertainty={"draws": 4, "inputs": {name: [-0.5, -0.3]}}).to_dict()["uncertainty"]["each_draw"]
    for row in draws:
        afresh = run(study, **{name: row[name]}).to_dict()["policies"]["changes"]["free"]["total_per_h"]
        assert row["gain_free"] == pytest.approx(afresh, rel=1e-3)


def test_a_fitted_demand_function_is_drawn_from_its_covariance():
    result = run(elastic(file=towns(), variables=VARIABLES), uncertainty={"draws": 60})
    draws = result.tables["uncertainty.each_draw"]
    assert draws["fare"].std() == pytest.approx(result.model.covariance().loc["fare", "fare"] ** 0.5, rel=0.25)
    row = draws.iloc[0]
    typed = elastic(elasticities=row[["fare", "service"]].to_dict())
    assert row["gain_free"] == pytest.approx(run(typed).tables["policies.changes"]["total_per_h"]["free"], rel=1e-3)


@pytest.mark.parametrize("source", ["saved", "bootstrap"])
def test_draws_from_a_saved_model_and_from_a_bootstrap(source, tmp_path):
    study, random = two_groups(), np.random.default_rng(0)
    frame = pd.DataFrame({"price": random.uniform(0, 4, 3000), "wait": random.uniform(2, 20, 3000)})
    frame["choice"] = np.where(random.logistic(size=3000) < -0.3 - frame @ [0.4, 0.08], "bus", "other")
    study["choice"]["parameters"], survey, keys = ["asc", "b_cost", "b_wait"], {"file": frame}, {"draws": 80}
    fit = run({"choice": study["choice"], "survey": survey}).model
    if source == "saved":
        study["choice"] = {"model": str(fit.save(tmp_path / "model.json"))}
    else:
        study["survey"], keys["parameters"] = survey, "bootstrap"
    draws = run(study, uncertainty=keys | {"redesign": False}).tables["uncertainty.each_draw"]
    assert draws["b_cost"].std() == pytest.approx(fit.robust_std_errors["b_cost"], rel=0.25)
    assert draws["gain_free"].notna().all()
