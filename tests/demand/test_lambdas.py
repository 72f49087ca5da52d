"""A lambda that nests share, and one that passes 1."""

import numpy as np
import pandas as pd
import pytest

import demand
from demand import ChoiceModel, ModelError, ModelWarning, Parameter
from survey_data import Survey

NAMES = list("pqrs")
PAIRS = {"one": ["p", "q"], "two": ["r", "s"]}
SHARED = {"one": "lam", "two": "lam"}


def exact_survey(first, second, size=1e6):
    """Counts in proportion to the probabilities of two nests of two, with these lambdas and b = 1."""
    x = np.random.default_rng(0).normal(size=(40, 2, 2))
    scale = np.array([first, second])[:, None]
    within = np.exp(x / scale)
    inclusive = within.sum(axis=2, keepdims=True)
    shares = within / inclusive * inclusive**scale / (inclusive**scale).sum(axis=1, keepdims=True)
    table = pd.DataFrame(x.reshape(-1, 4), columns=[f"x_{name}" for name in NAMES])
    table[NAMES] = (size * shares.reshape(-1, 4)).round()
    return Survey(table, counts=NAMES)


def model(nests=PAIRS, lambdas=SHARED, **parameters):
    return ChoiceModel(NAMES, {"b": Parameter(), **parameters}, nests, utility="b * x_{alt}", lambdas=lambdas)


def test_a_shared_lambda_is_recovered_with_the_error_that_the_curvature_gives(tmp_path):
    survey = exact_survey(0.6, 0.6)
    fit = model().fit(survey)
    assert fit.params.to_dict() == pytest.approx({"b": 1, "lam": 0.6}, abs=1e-4)
    error = fit.coefficients.loc["lam", "se"]
    moved = model(lam=Parameter(fixed=fit.params["lam"] + error)).fit(survey)
    assert fit.loglike - moved.loglike == pytest.approx(0.5, abs=0.01)
    assert demand.load(fit.save(tmp_path / "model.json")).predict(survey).equals(fit.predict(survey))


def test_one_nest_can_settle_a_lambda_that_a_nest_of_one_shares():
    fit = model({"one": ["p", "q"], "two": ["r"]}).fit(exact_survey(0.5, 1))
    assert fit.params["lam"] == pytest.approx(0.5, abs=1e-4)


def test_an_inner_nest_with_its_parents_lambda_adds_nothing():
    fit = model({"one": ["p", "two"], "two": ["q"]}).fit(exact_survey(0.5, 1))
    assert fit.params["lam"] == pytest.approx(0.5, abs=1e-4)


def test_a_lambda_passes_1_only_where_its_bound_says_so(tmp_path):
    survey = exact_survey(1.6, 1.6)
    with pytest.warns(ModelWarning, match="adds nothing"):
        assert model().fit(survey).params["lam"] == pytest.approx(1)
    with pytest.warns(ModelWarning, match="'lam' is 1.6, above 1"):
        fit = model(lam=Parameter(upper=5)).fit(survey)
    assert demand.load(fit.save(tmp_path / "model.json")).params["lam"] == pytest.approx(1.6, abs=1e-4)
    with pytest.warns(ModelWarning) as caught:
        model(lam=Parameter(upper=1.2)).fit(survey)
    assert not any("adds nothing" in str(warning.message) for warning in caught)


def test_a_typed_in_lambda_above_its_parents_draws_a_warning():
    nested = model({"one": ["p", "two"], "two": ["q", "r"]}, {}, lambda_two=Parameter(upper=2))
    with pytest.warns(ModelWarning, match="above its parent's 'lambda_one'"):
        nested.with_values({"b": 1, "lambda_one": 0.5, "lambda_two": 0.8})


@pytest.mark.parametrize(("lambdas", "words"), [({"won": "lam"}, "not a nest"), ({"one": 0.5}, "parameter's name")])
def test_slips_are_refused(lambdas, words):
    with pytest.raises(ModelError, match=words):
        model(lambdas=lambdas)


def test_biogeme_agrees_on_a_shared_lambda_above_1():
    pytest.importorskip("biogeme")
    survey = exact_survey(1.3, 1.3, size=50)
    with pytest.warns(ModelWarning, match="above 1"):
        fit = model(lam=Parameter(upper=5)).fit(survey, engine="biogeme")
    with pytest.warns(ModelWarning, match="above 1"):
        ours = model(lam=Parameter(upper=5)).fit(survey)
    assert fit.params.to_dict() == pytest.approx(ours.params.to_dict(), abs=1e-3)
