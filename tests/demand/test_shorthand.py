"""Short ways to write a model give the longhand model; categories and pieces give what is worked out by hand."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import demand
from demand import Alternative, Categorical, ChoiceModel, Parameter
from survey_data import InputError, Survey
from survey_data.expressions import Expression
from survey_data.expressions.writing import write
from tests.modeshift.studies import one_route, run
from tests.real_data import ROOT, real

TRIPS = pd.DataFrame({"purpose": ["work", "Shop", "day out"], "bus": [60, 20, 50], "car": [40, 80, 50]})
LOG_ODDS = dict(zip(["work", "shop", "day_out"], np.log(TRIPS["bus"] / TRIPS["car"]), strict=True))


def by_purpose(category, **options):
    return ChoiceModel({"bus": "asc + b * purpose", "car": "0"}, ["asc", "b"], categories=category, **options)


def fitted(category):
    return by_purpose({"purpose": category}).fit(Survey(TRIPS, counts=["bus", "car"]))


def test_shorthand_is_the_longhand_model():
    short = ChoiceModel(
        {"car": "0", "park and ride": Alternative("b_park * fee", "fee < 9")},
        {"g_{alt}": Parameter(upper=0), "g_car": Parameter(fixed=0)},
        utility="b_time * minutes + g_{alt} * income",
        available="has_{alt}",
        terms={"minutes": "ride_{alt} + waiting", "waiting": "b_wait * {alt}.wait"},
        constants="car",
        prefix="b_",
    )
    assert short.alternatives == {
        "car": Alternative("b_time * (ride_car + (b_wait * `car.wait`)) + g_car * income", "has_car"),
        "park and ride": Alternative(
            "`asc_park and ride` + b_time * (`ride_park and ride` + (b_wait * `park and ride.wait`)) + "
            "`g_park and ride` * income + b_park * fee",
            "(`has_park and ride`) and (fee < 9)",
        ),
    }
    assert short.parameters == {
        **dict.fromkeys(["asc_park and ride", "b_time", "b_wait", "b_park"], Parameter()),
        "g_car": Parameter(fixed=0),
        "g_park and ride": Parameter(upper=0),
    }


@pytest.mark.filterwarnings("ignore:.*opposite sign")
def test_model_17_of_koppelman_and_bhat_as_the_docs_write_it():
    page = (ROOT / "docs" / "writing-models.md").read_text(encoding="utf-8")
    text = page.split("<!-- model 17 -->\n")[1].split("\n", 1)[1].split("```")[0]
    assert len([line for line in text.splitlines() if line]) <= 15
    path = real("more/choice/mtc_work.csv")
    survey = {"file": str(path), "choice": "chose", "situation": "casenum", "alternative": "altnum"}
    short = run(tomllib.loads(text) | {"survey": survey}).to_dict()["choice"]
    assert short["loglike"] == pytest.approx(-3444.185, abs=2e-3)

    motor = "b_cost * totcost / hhinc + b_motor_time * tottime + b_ovt * ovtt / dist"
    slow = "b_cost * totcost / hhinc + b_slow_time * tottime"
    utilities = {"da": motor}
    for mode in ("sr2", "sr3", "transit", "bike", "walk"):
        cars = "b_cars_sr * vehbywrk" if "sr" in mode else f"b_cars_{mode} * vehbywrk + b_income_{mode} * hhinc"
        utilities[mode] = (
            f"asc_{mode} + {slow if mode in ('bike', 'walk') else motor} + {cars} "
            f"+ b_cbd_{mode} * (wkccbd + wknccbd) + b_jobs_{mode} * wkempden"
        )
    alternatives = {mode: Alternative(text, code=code) for code, (mode, text) in enumerate(utilities.items(), 1)}
    estimates = {name: row["estimate"] for name, row in short["parameters"].items()}
    assert len(estimates) == 26
    longhand = ChoiceModel(alternatives, list(estimates))
    fit = longhand.fit(Survey(path, choice="chose", situation="casenum", alternative="altnum"))
    assert fit.params.to_dict() == pytest.approx(estimates, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    ["a - (b - c) * -d ** 2 / (e * f)", "(a ** b) ** c % 3", "not (a < b <= 2) or `x y` not in [1, 'p\"q\\\\']"],
)
def test_a_written_tree_reads_back_the_same(text):
    tree = Expression(text).tree
    assert Expression(write(tree)).tree == tree


def test_piecewise_has_a_slope_on_each_piece_and_no_jump():
    parameters = {"b": Parameter(upper=0), "b_3": Parameter(fixed=0.5)}
    model = ChoiceModel({"bus": "piecewise(b, time, 10, 30)", "car": "0"}, parameters)
    assert model.parameters == {"b_1": Parameter(upper=0), "b_2": Parameter(upper=0), "b_3": Parameter(fixed=0.5)}
    found = model.with_values({"b_1": -0.1, "b_2": -0.2}).predict(pd.DataFrame({"time": [-5, 5, 10, 20, 34]}))
    assert np.log(found["bus"] / found["car"]).tolist() == pytest.approx([0.5, -0.5, -1, -3, -3])


def test_dummy_coding_measures_from_the_base_and_effects_coding_from_the_mean():
    for category, origin in (("Work", LOG_ODDS["work"]), (Categorical("work", "effects"), sum(LOG_ODDS.values()) / 3)):
        expected = {"asc": origin, "b_shop": LOG_ODDS["shop"] - origin, "b_day_out": LOG_ODDS["day_out"] - origin}
        assert fitted(category).params.to_dict() == pytest.approx(expected, abs=1e-6)


def test_levels_are_saved_and_an_unseen_one_is_refused(tmp_path):
    loaded = demand.load(fitted("work").save(tmp_path / "model.json"))
    assert loaded.model.categories["purpose"].levels == ["day out", "Shop", "work"]
    assert loaded.predict(pd.DataFrame({"purpose": ["SHOP"]}))["bus"].item() == pytest.approx(0.2)
    with pytest.raises(InputError, match="'school', which is not one of the model's levels"):
        loaded.predict(pd.DataFrame({"purpose": ["work", "school"]}))


def test_a_what_if_changes_a_level():
    fit = fitted("work")
    for change, share in (("day out", 0.5), ("'shop'", 0.2), ("where(purpose == 'shop', 'work', purpose)", 1.7 / 3)):
        assert fit.what_if(TRIPS, {"purpose": change}).loc["bus", "after"] == pytest.approx(share)
    with pytest.raises(InputError, match="no level 'shops'"):
        fit.what_if(TRIPS, {"purpose": "shops"})


def test_columns_of_several_alternatives_share_their_levels():
    table = pd.DataFrame({"seat_a": [1, 10, 2], "seat_b": [2, 1, 2], "a": [25, 80, 50], "b": [75, 20, 50]})
    model = ChoiceModel(["a", "b"], utility="b_seat * seat_{alt}", prefix="b_", categories=["seat_{alt}"])
    fit = model.fit(Survey(table, counts=["a", "b"]))
    assert fit.params.to_dict() == pytest.approx({"b_seat_2": np.log(3), "b_seat_10": np.log(4)})
    assert fit.what_if(table, {"seat_a": "seat_b"}).loc["a", "after"] == pytest.approx(0.5)


def test_categories_and_shorthand_drive_the_loop():
    study = one_route(purpose="shop")
    study["choice"] = {
        "alternatives": {"bus": "b_trip * purpose + service", "other": "0"},
        "terms": {"service": "b_cost * price + piecewise(b_wait, wait, 5)"},
        "categories": {"purpose": {"levels": ["work", "shop"]}},
        "parameters": {"b_trip": {"fixed": -0.3}, "b_cost": {"fixed": -0.4}, "b_wait": {"fixed": -0.08}},
    }
    assert run(study).to_dict()["equilibrium"]["riders_per_h"] == pytest.approx(
        run(one_route()).to_dict()["equilibrium"]["riders_per_h"]
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"utility": "t", "terms": {"t": "u", "u": "b * t"}}, "'t' uses 'u' uses 't'"),
        ({"utility": "b * x", "terms": {"t": "x"}}, "nothing uses it"),
        ({"utility": "t", "terms": {"t": "b * x) + (1"}}, "the term 't'"),
        ({"utility": "b * x", "constants": "bus"}, "not an alternative"),
        ({"utility": "asc_{alt} + b * x", "constants": True}, "has it already"),
        ({"utility": "b * x", "prefix": "beta"}, "Check `prefix`"),
        ({"utility": "piecewise(b, x, 3, 3)"}, "do not rise"),
        ({"utility": "piecewise(x, b, 3)"}, "declared parameter"),
        ({"utility": "b * log(x)", "categories": ["x"]}, "exactly one parameter"),
        ({"utility": "b * x", "categories": ["y"]}, "no utility uses it"),
        ({"utility": "b * x", "categories": {"x": Categorical("c", levels=["p", "q"])}}, "not one of its levels"),
        ({"utility": "b * x", "categories": {"x": Categorical(levels=["p q", "p-q"])}}, "would name one parameter"),
        ({"utility": "b * x", "categories": ["x"]}, "must list the `levels`"),
    ],
)
def test_slips_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        ChoiceModel(["a", "c"], ["b"], **options).with_values({"b": 1})
