"""Slips that would give a wrong number, or a traceback, if nothing caught them."""

import pytest

from demand import ChoiceModel, Mixing, ModelWarning, Parameter, compare
from survey_data import InputError
from tests.demand.samples import answered, fitted, logit, survey_of, truth

FRAME = answered(truth("multinomial"))


@pytest.mark.parametrize("code", [-99, 9999])
def test_a_code_for_a_missing_answer_is_warned_of(code):
    frame = FRAME.copy()
    frame.loc[frame.index[frame["choice"] != "rail"][0], "cost_rail"] = code
    with pytest.warns(ModelWarning) as caught:
        logit().fit(survey_of(frame))
    assert any(f"'cost_rail' holds {code}" in str(warning.message) for warning in caught)


def test_a_lognormal_of_the_wrong_sign_is_warned_of():
    with pytest.warns(ModelWarning) as caught:
        logit(random=Mixing({"b_cost": "lognormal"}, draws=100)).fit(survey_of(FRAME))
    assert any("Did you mean 'negative-lognormal'" in str(warning.message) for warning in caught)


def test_a_lognormal_is_its_median_and_the_formula_of_its_mean_is_still_read():
    fit = fitted("mixed")
    tastes = fit.random_coefficients.loc["b_cost"]
    assert fit.ratio("b_cost").iloc[0, 0] == pytest.approx(tastes["median"])
    with pytest.warns(ModelWarning, match="was read as 'log_mean_b_cost'"):
        assert fit.ratio("-exp(b_cost + sd_b_cost ** 2 / 2)").iloc[0, 0] == pytest.approx(tastes["mean"])


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda: ChoiceModel(["b * x", "0"], ["b"]), "`alternatives` cannot be a list"),
        (lambda: logit(nests=["bus", "rail"]), "`nests` cannot be a list"),
        (lambda: logit(segments="old"), "ObservedSegments"),
        (lambda: logit({"lambda_t": Parameter(2, 1, 10)}, nests={"t": ["bus", "rail"]}), "lambda = 1 / mu"),
        (lambda: survey_of(FRAME, keep=FRAME["old"] == 1), "`keep` cannot be a Series"),
        (lambda: survey_of(FRAME, keep="choice == tram"), 'If it is a label, write "tram"'),
        (lambda: compare([fitted("multinomial")]), "`fits` cannot be a list"),
        (lambda: fitted("multinomial").what_if(FRAME, "cost_bus + 1"), "`changes` cannot be a str"),
    ],
)
def test_an_argument_of_the_wrong_kind_gets_advice(slip, words):
    with pytest.raises(InputError, match=words):
        slip()
