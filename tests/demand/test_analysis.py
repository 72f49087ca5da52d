"""What analysts do after a fit."""

import numpy as np
import pandas as pd
import pytest

import demand
from demand import ModelError, ModelWarning, Parameter, chavis_gayah
from demand.published import NAMES
from survey_data import Survey
from tests.demand.samples import TASTES, answered, fitted, logit, scenarios, survey_of, truth
from tests.real_data import real

FRAME = answered(truth("multinomial"))


def test_three_kinds_of_interval_agree_with_the_delta_formula():
    fit = fitted("multinomial")
    time, cost = fit.params["b_time"], fit.params["b_cost"]
    slopes = np.array([60 / cost, -60 * time / cost**2])
    error = np.sqrt(slopes @ fit.covariance().loc[["b_time", "b_cost"], ["b_time", "b_cost"]] @ slopes)
    delta = fit.value_of_time("b_time", "b_cost").iloc[0]
    assert delta.tolist() == pytest.approx(
        [60 * time / cost, error, *(60 * time / cost + 1.959964 * error * np.array([-1, 1]))]
    )
    for method, tolerance in (("krinsky-robb", 0.2), ("bootstrap", 0.6)):
        other = fit.ratio("60 * b_time / b_cost", method=method).iloc[0]
        assert other.to_numpy() == pytest.approx(delta.to_numpy(), abs=tolerance * error)


def test_the_bootstrap_draws_respondents_and_not_rows():
    fit = logit().fit(survey_of(pd.concat([FRAME.head(600)] * 4)))
    spread = fit.ratio("b_cost", method="bootstrap")["robust_se"].iloc[0]
    assert spread == pytest.approx(fit.robust_std_errors["b_cost"], rel=0.2)
    assert spread > 1.6 * fit.std_errors["b_cost"]


def test_a_ratio_over_something_near_zero_is_flagged():
    with pytest.warns(ModelWarning, match="could well be 0"):
        fitted("multinomial").ratio(f"b_time / (b_cost - {fitted('multinomial').params['b_cost'] + 0.001})")


def test_elasticities_and_effects_match_the_logit_formulas():
    model = truth("multinomial")
    p, x = model.predict(FRAME), FRAME["cost_bus"]
    point = model.elasticities(FRAME, ["cost_bus"]).iloc[0]
    assert point["bus"] == pytest.approx(np.average(-0.35 * x * (1 - p["bus"]), weights=p["bus"]))
    assert point["car"] == pytest.approx(np.average(0.35 * x * p["bus"], weights=p["car"]))
    assert model.marginal_effects(FRAME, ["cost_bus"]).iloc[0, 0] == pytest.approx(
        (-0.35 * p["bus"] * (1 - p["bus"])).mean()
    )
    after = model.what_if(FRAME, {"cost_bus": "cost_bus * 1.5"})["after"]
    assert after.to_numpy() == pytest.approx(model.predict(FRAME.assign(cost_bus=1.5 * x)).mean().to_numpy())
    assert model.elasticities(FRAME, ["cost_bus"], change=0.5).iloc[0, 0] == pytest.approx(
        np.log(after["bus"] / p["bus"].mean()) / np.log(1.5)
    )
    assert model.marginal_effects(FRAME, ["has_car"])["car"].iloc[0] == pytest.approx(
        model.shares(FRAME.assign(has_car=1))["car"]
    )
    with pytest.raises(ModelError, match="does not use 'old'"):
        model.what_if(FRAME, {"old": 1})
    with pytest.raises(ModelError, match="Shares jump"):
        logit(term="b_time * (id >= 3) * time_{m} + b_cost * cost_{m}").with_values(TASTES).elasticities(FRAME, ["id"])


@pytest.mark.parametrize("family", ["deep", "latent", "mixed"])
def test_calibrated_constants_give_the_observed_shares(family):
    market, observed = scenarios(30), {"bus": 50, "rail": 150, "car": 600, "bike": 200}
    calibrated = truth(family).calibrate(market, observed, weight="1 + old")
    assert calibrated.shares(market, weight="1 + old").tolist() == pytest.approx([0.05, 0.15, 0.6, 0.2])
    moved = (calibrated.params != truth(family).params).loc[lambda changed: changed].index
    assert all(name.startswith("asc_") for name in moved)


def test_a_share_that_no_constant_can_give_is_refused():
    with pytest.raises(ModelError, match="'car' cannot have a share of 97"):
        truth("multinomial").calibrate(FRAME, {"bus": 1, "rail": 1, "car": 97, "bike": 1})


def test_tests_agree_with_one_another_and_find_a_nest():
    nested = fitted("nested")
    survey = Survey(nested.survey.table, choice="choice")
    plain, nested = logit().fit(survey), nested.model.fit(survey)
    wald = nested.wald("lambda_transit == 1")
    assert wald.statistic == pytest.approx(nested.nests["t_against_1"].iloc[0] ** 2)
    assert max(wald.p, nested.likelihood_ratio(plain).p, plain.hausman_mcfadden("bus").p) < 0.001
    assert nested.nests["mu"].iloc[0] == 1 / nested.params["lambda_transit"]
    assert fitted("multinomial").hausman_mcfadden("car").p > 0.01
    tied = logit({"b_cost": Parameter(fixed=-0.33)}).fit(survey)
    assert plain.likelihood_ratio(tied).statistic == pytest.approx(plain.wald("b_cost == -0.33").statistic, rel=0.15)
    with pytest.raises(ModelError, match="different choices"):
        nested.likelihood_ratio(fitted("multinomial"))
    with pytest.raises(ModelError, match="fewer parameters than the other"):
        plain.likelihood_ratio(nested)


def test_hausman_mcfadden_holds_its_size():
    fits = (logit().fit(survey_of(answered(truth("multinomial"), seed, people=150))) for seed in range(200))
    rejections = sum(fit.hausman_mcfadden("bus").p < 0.05 for fit in fits)
    assert 2 <= rejections <= 21  # where 99.9% of counts fall, at a size of 5%


def test_validation_is_out_of_sample_and_the_yardstick_finds_a_missing_curve():
    curved = logit(term="b_time * (time_{m} - 30) ** 2 / 4 + b_cost * cost_{m}").with_values(TASTES)
    wrong = logit({"b_time": Parameter(sign="any")}).fit(survey_of(answered(curved)))
    right, wrong = fitted("multinomial").validate(folds=3, by="old"), wrong.validate(folds=3)
    assert 0 < right.scores["log_loss"]["model"] + fitted("multinomial").loglike / len(FRAME) < 0.01
    assert right.scores["log_loss"]["model"] < right.scores["log_loss"]["gradient boosting"]
    assert wrong.scores["log_loss"]["model"] > wrong.scores["log_loss"]["gradient boosting"] + 0.1
    assert np.trace(right.confusion) / len(FRAME) == pytest.approx(right.scores["hit_rate"]["model"])
    assert right.shares["observed"]["1", "bus"] == pytest.approx(FRAME[FRAME["old"] == 1]["choice"].eq("bus").mean())
    assert (right.calibration["predicted"] - right.calibration["observed"]).abs().max() < 0.1


def test_folds_keep_each_respondent_whole():
    """With each person's one choice repeated, trees could recall it if their rows were split between folds."""
    frame = FRAME.drop_duplicates("id").loc[lambda f: f.index.repeat(25)]
    scores = logit().fit(survey_of(frame)).validate(folds=2).scores["log_loss"]
    assert scores["gradient boosting"] > scores["model"]


def test_comparison_tables_escape_their_text():
    survey = fitted("nested").survey
    table = demand.compare({"a|b": logit().fit(survey), "50%_": fitted("nested")})
    assert table.estimates["50%_"]["lambda_transit"] == fitted("nested").params["lambda_transit"]
    assert table.table["a|b"]["lambda_transit"] == ""
    assert r"| a\|b |" in table.to_markdown()
    assert r"50\%\_ \\" in table.to_latex()
    with pytest.warns(ModelWarning, match="differ from those"):
        demand.compare({"a": fitted("nested"), "b": fitted("multinomial")})


@pytest.mark.parametrize(
    ("name", "wait", "ride"),
    [
        ("1a", 10.38, 19.52),
        ("1b", 10.62, 20.66),
        ("1c", 10.58, 20.59),
        ("2", 8.56, 17.46),
        ("3-2a", 9.68, 19.35),
        ("3-2b", 9.92, 20.12),
    ],
)
def test_chavis_and_gayahs_values_of_time(name, wait, ride):
    params = chavis_gayah(name).params
    assert (60 * params[["b_wait", "b_ride"]] / params["b_cost"]).tolist() == pytest.approx([wait, ride], abs=0.01)


def test_chavis_and_gayahs_non_traders():
    people = pd.DataFrame({"drives": [0, 1], "buses_on_time": 3, "feels_safe": 3})
    share = chavis_gayah("3-1").predict(people)["non_trader"]
    assert share.tolist() == pytest.approx([0.057, 0.112], abs=0.001)
    trips = people.assign(**dict.fromkeys(chavis_gayah("1a").model.columns, 5))
    mixed = chavis_gayah("3a", captive_mode="fixed").predict(trips)["fixed"]
    assert mixed.tolist() == pytest.approx(share + (1 - share) * chavis_gayah("3-2a").predict(trips)["fixed"])


def test_every_printed_coefficient_is_there():
    printed = pd.read_csv(real("papers/chavis-gayah/coefficients.csv"))
    for name in NAMES[:7]:
        ours = [1 / v if term.startswith("lambda") else v for term, v in chavis_gayah(name).values.items()]
        theirs = printed[printed["model"] == name]
        assert sorted(ours) == pytest.approx(
            sorted(theirs["coefficient"].where(theirs["alternative"] != "trader", -theirs["coefficient"]))
        )
