"""Names and columns that could be read in two ways are read as they were meant, or refused."""

import numpy as np
import pandas as pd
import pytest

from demand import Attitude, CaptiveSegments, Categorical, ChoiceModel, LatentClasses, Mixing, ObservedSegments
from demand.errors import ModelError, ModelWarning
from survey_data import Survey

THREE = Categorical(levels=[1, 2, 3])


def model_of(utility, **options):
    return ChoiceModel({"bus": utility, "car": "0"}, prefix="b", **options)


def test_a_lognormal_under_exp_is_its_mean_or_is_refused():
    model = model_of("b * x", random=Mixing({"b": "negative-lognormal"}, draws=128))
    table = pd.DataFrame({"id": np.arange(360) // 6, "x": np.random.default_rng(0).normal(size=360)})
    table["choice"] = model.with_values({"b": 0.0, "sd_b": 1.0}).simulate(table, respondent="id")
    fit = model.fit(Survey(table, choice="choice", respondent="id"))
    mean, formula = -np.exp(fit.params["b"] + fit.params["sd_b"] ** 2 / 2), "-exp(b + sd_b ** 2 / 2)"
    with pytest.warns(ModelWarning, match="read as 'log_mean_b'"):
        assert fit.ratio_distribution(formula)["mean"] == pytest.approx(mean)
    with pytest.warns(ModelWarning, match="read as 'log_mean_b'"):
        assert fit.conditional_coefficients({"v": formula})["v"].to_numpy() == pytest.approx(mean)
    with pytest.raises(ModelError, match="not its log"):
        fit.ratio_distribution("-exp(b)")
    with pytest.raises(ModelError, match="not its log"):
        fit.conditional_coefficients({"v": "1 / exp(b)"})


@pytest.mark.parametrize(
    ("utility", "options"),
    [
        ("b * k", {"segments": LatentClasses(2, ["k"])}),
        ("b * k", {"segments": CaptiveSegments("car", {"size": "log(k)"})}),
        ("b * k + b_g * green", {"attitudes": {"green": Attitude(["q1", "q2"], ["k"])}}),
    ],
)
def test_a_categorical_trait_is_refused_with_its_dummies(utility, options):
    survey = Survey(pd.DataFrame({"k": [1, 2, 3], "choice": ["bus", "car", "bus"]}), choice="choice")
    with pytest.raises(ModelError, match="'k_2': 'k == 2', 'k_3': 'k == 3'"):
        model_of(utility, categories=["k"], **options).fit(survey)


def test_dummies_of_a_categorical_column_are_traits():
    model = model_of("b * k", categories={"k": THREE}, segments=CaptiveSegments("car", {"k_2": "k == 2"}))
    typed = model.with_values({"b_2": 0, "b_3": 0, "captive_constant": 0, "captive_k_2": np.log(3)})
    assert typed.predict(pd.DataFrame({"k": [1, 2, 3]}))["bus"].tolist() == pytest.approx([0.25, 0.125, 0.25])
    with pytest.raises(ModelError, match="a dummy for each level"):
        model_of("b * x", categories=["k"], segments=LatentClasses(2, ["k"]))


@pytest.mark.parametrize(
    ("utility", "options", "words"),
    [
        ("piecewise(b, x, 20) + b * x * k", {"categories": {"k": THREE}}, r"level '2'.*max\(x, 20"),
        ("piecewise(b, x, 20) + b_1 * y", {}, r"slope 1.*b_1 \* y"),
        ("b * k + b_3 * y", {"categories": {"k": THREE}}, r"level '3'.*b_3 \* y"),
        ("b * k + b * j", {"categories": {"k": THREE, "j": Categorical(levels=[1, 2])}}, r"b \* k.*b \* j"),
        ("b_x * k + b * j", {"categories": {"k": THREE, "j": Categorical(levels=["a", "x 2"])}}, r"b_x \* k.*b \* j"),
        ("b * x + b_a * y", {"segments": ObservedSegments("g", ["a_z", "z"])}, "segment 'a_z'.*segment 'z'"),
    ],
)
def test_a_generated_name_that_is_taken_is_refused(utility, options, words):
    with pytest.raises(ModelError, match=f"would name both.*{words}"):
        model_of(utility, **options)


def test_columns_that_are_coded_alike_share_their_effects():
    assert list(model_of("b * k + b * j", categories={"k": THREE, "j": THREE}).parameters) == ["b_2", "b_3"]
