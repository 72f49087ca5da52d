"""A model on defined or recoded columns must act like the same model written out in its utilities."""

import numpy as np
import pandas as pd
import pytest

import demand
from demand import ChoiceModel
from survey_data import Survey, define, read_table, recode
from tests.modeshift.studies import one_route, run

TRUTH = {"asc": 0.8, "b_cost": -0.4, "b_wait": -4.0, "b_work": -2.0, "b_keen": 0.2}
INLINE = "asc + b_cost * price + b_wait * wait / 60 + b_work * wait / 60 * (purpose == 'work') + b_keen * score"
DEFINED = "asc + b_cost * price + b_wait * wait + b_work * work_wait + b_keen * keen"
DEFINITIONS = {"wait": "wait / 60", "work_wait": "wait * (purpose == 'work')", "unused": "1 / absent_later"}
SCALES = {"keen": {"yes": 2, "no": 1}}


def model(utility):
    return ChoiceModel({"bus": utility, "other": "0"}, list(TRUTH))


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"price": random.uniform(0, 4, 2000), "wait": random.uniform(1, 30, 2000), "absent_later": 1})
    frame = frame.assign(purpose=random.choice(["work", "shop"], 2000), score=random.integers(1, 3, 2000))
    frame["keen"] = np.where(frame["score"] == 2, "yes", "no")
    return frame.assign(choice=model(INLINE).with_values(TRUTH).simulate(frame))


def test_predictions_and_changes_follow_the_definitions(data, tmp_path):
    survey = Survey(define(recode(read_table(data), SCALES), DEFINITIONS), choice="choice")
    fit, inline = model(DEFINED).fit(survey), model(INLINE).fit(Survey(data, choice="choice"))
    fit.save(tmp_path / "model.json")
    raw, changes = data.drop(columns="absent_later"), {"wait": "wait + 5", "price": "price + wait / 10"}
    for predictor, table in ((fit, survey), (fit, raw), (demand.load(tmp_path), raw)):
        pd.testing.assert_frame_equal(predictor.what_if(table, changes), inline.what_if(raw, changes))
        pd.testing.assert_frame_equal(predictor.elasticities(table, ["wait"]), inline.elasticities(raw, ["wait"]))
    shares = {"bus": 0.3, "other": 0.7}
    assert fit.calibrate(raw, shares).shares(raw).to_dict() == pytest.approx(shares)


def test_a_defined_column_can_itself_be_changed_or_given(data):
    fit = model(DEFINED).fit(Survey(define(recode(read_table(data), SCALES), DEFINITIONS), choice="choice"))
    nobody_works = fit.shares(data.assign(purpose="shop"))
    assert fit.what_if(data, {"work_wait": 0})["after"].tolist() == pytest.approx(nobody_works.tolist())
    assert fit.shares(data.drop(columns="purpose").assign(work_wait=0)).tolist() == pytest.approx(nobody_works.tolist())


def test_markets_are_linked_in_the_units_of_the_file(data):
    def welfare(utility, **keys):
        study = one_route(purpose="work", keen="yes", score=2, riders_per_h=150)
        study["service"]["routes"]["headway_min"] = 15
        study["choice"] = {"parameters": list(TRUTH), "alternatives": {"bus": utility, "other": "0"}}
        result = run(study | {"survey": {"file": data, **keys}})
        return result.to_dict()["welfare"]["total_per_h"], result.warnings

    defined, inline = welfare(DEFINED, define=DEFINITIONS, scales=SCALES), welfare(INLINE)
    assert defined[0] == pytest.approx(inline[0], rel=1e-5)
    assert defined[1] == inline[1]
