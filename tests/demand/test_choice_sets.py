"""Alternatives that have no names, and samples of them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import demand
from demand import ChoiceModel, LatentClasses
from survey_data import InputError, Survey
from tests.modeshift.studies import run

TRUTH = {"b_x": -1.0, "b_z": 0.5}
MODEL = ChoiceModel(utility="b_x * x + b_z * z", prefix="b_")


def zones(count=1200):
    random = np.random.default_rng(1)
    table = pd.DataFrame({"x": random.uniform(0, 4, count), "z": random.normal(size=count)})
    return table.assign(q=softmax(-0.7 * table["x"].to_numpy()))


def sampled(replacement, trips=1500, draws=8):
    """Choices among all the zones, each with a sample that favours the near ones."""
    random, table = np.random.default_rng(2), zones()
    chosen = random.choice(len(table), trips, p=softmax(table[["x", "z"]].to_numpy() @ list(TRUTH.values())))
    if replacement:
        times = random.multinomial(draws, table["q"], trips)
        times[np.arange(trips), chosen] += 1
    else:
        table["q"] *= draws
        times = (random.random((trips, len(table))) < table["q"].to_numpy()).astype(int)
        times[np.arange(trips), chosen] = 1
    trip, zone = np.nonzero(times)
    rows = table.iloc[zone].reset_index(drop=True)
    return rows.assign(trip=trip, k=times[trip, zone], choice=(zone == chosen[trip]).astype(int))


@pytest.mark.parametrize("replacement", [True, False])
def test_the_correction_recovers_the_tastes_of_the_full_choice_set(replacement):
    table = sampled(replacement)
    options = {"sampling_probability": "q", "times_drawn": "k" if replacement else None}
    found = MODEL.fit(Survey(table, choice="choice", situation="trip", **options)).coefficients
    assert (abs(found["estimate"] - pd.Series(TRUTH)) < 3 * found["robust_se"]).all()
    assert MODEL.fit(Survey(table, choice="choice", situation="trip")).params["b_x"] > -0.5


def test_a_study_fits_sampled_sets_and_its_model_predicts_on_the_full_set(tmp_path):
    table = sampled(True, trips=200)
    keys = {"situation": "trip", "sampling_probability": "q", "times_drawn": "k"}
    result = run({"survey": {"file": table, **keys}, "choice": {"utility": "b_x * x + b_z * z", "prefix": "b_"}})
    assert "McFadden" in str(result.to_dict())
    by_hand = ChoiceModel(utility="b_x * x + b_z * z + log(k / q)", prefix="b_")
    assert result.to_dict()["choice"]["loglike"] == pytest.approx(
        by_hand.fit(Survey(table, choice="choice", situation="trip")).loglike
    )
    loaded = demand.load(MODEL.fit(Survey(table, choice="choice", **keys)).save(tmp_path / "model.json"))
    everywhere = zones(60).assign(trip=1)
    expected = softmax(everywhere[["x", "z"]].to_numpy() @ loaded.params.to_numpy())
    assert loaded.predict(everywhere).iloc[0].tolist() == pytest.approx(expected)
    assert loaded.shares(everywhere).tolist() == pytest.approx(expected)
    assert loaded.elasticities(everywhere, ["x"]).shape == (1, 60)


def test_rows_need_no_order_and_give_the_fit_of_named_alternatives():
    table = sampled(True, trips=150)
    table["place"] = table.groupby("trip").cumcount()
    named = ChoiceModel([str(place) for place in range(9)], utility="b_x * x + b_z * z", prefix="b_")
    expected = named.fit(Survey(table, choice="choice", situation="trip", alternative="place"))
    shuffled = table.sample(frac=1, random_state=0)
    assert MODEL.fit(Survey(shuffled, choice="choice", situation="trip")).loglike == pytest.approx(expected.loglike)
    counted = Survey(shuffled.assign(n=2 * shuffled["choice"]), counts="n", situation="trip")
    each = counted.expanded(named.codes, "A test")
    assert MODEL.fit(each).loglike == pytest.approx(2 * expected.loglike)


@pytest.mark.parametrize(
    ("model", "keys", "words"),
    [
        (MODEL, {"sampling_probability": "1 / q"}, "above 0, up to 1"),
        (MODEL, {"sampling_probability": "q", "times_drawn": "k - choice"}, "counts as a draw"),
        (MODEL, {"times_drawn": "k"}, "needs `sampling_probability`"),
        (
            ChoiceModel(utility="b * x", parameters=["b"], segments=LatentClasses(2)),
            {"sampling_probability": "q"},
            "holds for multinomial logit",
        ),
        (ChoiceModel(list("abcdefghi"), ["b"], utility="b * x", constants=True), {}, "tells its alternatives apart"),
        (ChoiceModel(["a", "c"], ["b"], utility="b * x"), {}, "more rows than"),
    ],
)
def test_what_would_be_wrong_is_refused(model, keys, words):
    with pytest.raises(InputError, match=words):
        model.fit(Survey(sampled(True, trips=20), choice="choice", situation="trip", **keys))


def test_a_model_of_rows_refuses_a_wide_table():
    with pytest.raises(InputError, match="reads only a long table"):
        MODEL.with_values(TRUTH).predict(zones(3))


def test_surplus_is_worked_out_on_a_larger_set_than_the_model_has_seen():
    table = zones(5).assign(trip=1)
    found = MODEL.with_values(TRUTH, situation="trip").consumer_surplus(table, money="b_x")
    assert found.item() == pytest.approx(np.log(np.exp(0.5 * table["z"] - table["x"]).sum()))


def test_ranked_answers_neither_name_a_row_nor_take_the_correction():
    table = sampled(True, trips=20).assign(zone=2)
    with pytest.raises(InputError, match="Mark the row with 1"):
        MODEL.fit(Survey(table, best="zone", situation="trip"))
    with pytest.raises(InputError, match="holds for single choices"):
        Survey(table, best="choice", situation="trip", sampling_probability="q")
