"""What must hold for every family of choice model."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import demand
from demand import (
    CaptiveSegments,
    ChoiceModel,
    LatentClasses,
    Mixing,
    ModelError,
    ModelWarning,
    ObservedSegments,
    Parameter,
)
from demand.estimation.sample import Sample
from demand.estimation.simulated import SimulatedLikelihood
from survey_data import Survey, read_table
from tests.demand.samples import FAMILIES, TASTES, answered, fitted, logit, scenarios, survey_of, truth

every_family = pytest.mark.parametrize("family", FAMILIES)


@every_family
def test_known_parameters_are_recovered(family):
    fit = fitted(family)
    gaps = (fit.params - truth(family).params)[list(fit.estimation.free)]
    assert fit.converged
    sample, solution = fit.run.sample, fit.run.solution
    at_truth = solution.likelihood(solution.space.vector(truth(family).values), sample.choices.weights).loglike
    assert 0 < 2 * (fit.loglike - at_truth) < stats.chi2.ppf(0.999, len(gaps))
    assert (gaps / fit.robust_std_errors).abs().max() < 3.5


@every_family
def test_derivatives_match_finite_differences(family):
    fit = fitted(family)
    sample, solution = fit.run.sample, fit.run.solution
    errors = fit.std_errors.dropna().to_numpy()
    point, weights = solution.maximum.point - 0.5 * errors, 1.0 + sample.choices.situations.person % 3
    here = solution.likelihood(point, weights)
    for k, step in enumerate(np.diag(1e-4 * errors)):
        low, high = solution.likelihood(point - step, weights), solution.likelihood(point + step, weights)
        assert here.gradient[k] * errors[k] == pytest.approx((high.loglike - low.loglike) / 2e-4, abs=1e-5)
        assert here.hessian[k] * errors[k] * errors == pytest.approx(
            (high.gradient - low.gradient) * errors / 2e-4, abs=1e-5
        )
    assert here.scores().sum(axis=1) == pytest.approx(here.gradient)


@every_family
def test_a_saved_model_reloads_to_identical_predictions(family, tmp_path):
    fit, new = fitted(family), scenarios(20, seed=9)
    again = demand.load(fit.save(tmp_path / "model.json"))
    pd.testing.assert_frame_equal(again.predict(new), fit.predict(new), check_exact=True)
    assert again.summary() == fit.summary()
    assert fit.predict(new).sum(axis=1).to_numpy() == pytest.approx(1)
    assert (fit.predict(new)["car"][~new["has_car"]] == 0).all()
    assert "<table" in again._repr_html_()


@every_family
def test_surplus_is_the_area_under_the_demand_curve(family):
    market, fares = scenarios(2, 2, seed=3), np.linspace(1, 3, 41)
    money = "-1" if family in ("box-cox", "scaled") else "b_cost"
    curve = truth(family).transit_demand(["bus"], money)
    answers = [curve.respond(read_table(market.assign(cost_bus=fare)), np.zeros(4)) for fare in fares]
    slopes = {"box-cox": 0.35 * fares[:, None] ** -0.2, "scaled": 0.35 * (1 + 0.6 * market["old"].to_numpy())}
    area = integrate.simpson(np.array([answer.riders for answer in answers]) * slopes.get(family, 1), x=fares, axis=0)
    assert answers[0].surplus - answers[-1].surplus == pytest.approx(area, rel=1e-5)


def test_nested_probabilities_match_the_formula_written_out():
    model = ChoiceModel({"a": "1", "b": "0.5", "c": "0", "d": "-1"}, [], nests={"ab": ["a", "b"], "abc": ["ab", "c"]})
    predictor, row = model.with_values({"lambda_ab": 0.25, "lambda_abc": 0.5}), pd.DataFrame({"x": [0]})
    inner = np.exp(4) + np.exp(2)
    outer = inner**0.5 + 1
    total = outer**0.5 + np.exp(-1)
    assert predictor.predict(row)["a"][0] == pytest.approx(np.exp(4) / inner * inner**0.5 / outer * outer**0.5 / total)
    assert predictor.logsum(row)[0] == pytest.approx(np.log(total))


def test_mixed_probabilities_match_quadrature():
    predictor = ChoiceModel({"a": "b * x", "b": "0"}, ["b"], random={"b": "lognormal"}).with_values(
        {"b": -0.5, "sd_b": 0.8}
    )
    exact = stats.norm.expect(lambda z: stats.logistic.cdf(-2 * np.exp(-0.5 + 0.8 * z)), lb=-8, ub=8)
    assert predictor.predict(pd.DataFrame({"x": [-2]}))["a"][0] == pytest.approx(exact, abs=2e-4)


def test_random_coefficients_are_described_as_they_are_drawn():
    for family in ("mixed", "correlated"):
        fit = fitted(family)
        mixing, table = fit.model.random, fit.random_coefficients
        drawn = pd.DataFrame(mixing.values_at(fit.values, next(mixing.standard_draws([2**16]))))[table.index]
        described = [drawn.mean(), drawn.median(), drawn.std(), (drawn > 0).mean()]
        assert (
            pytest.approx(np.array(described), rel=5e-3, abs=1e-4)
            == table[["mean", "median", "sd", "share_positive"]].to_numpy().T
        )
    assert table["correlation_b_time"]["asc_bike"] == pytest.approx(drawn.corr().iloc[0, 1], abs=1e-3)


def test_the_compiled_loop_agrees_with_the_general_kernel_even_at_huge_utilities():
    sample, solution = fitted("mixed").run.sample, fitted("mixed").run.solution
    both = [SimulatedLikelihood(sample, compiled) for compiled in (True, False)]
    for point in (solution.maximum.point, solution.maximum.point * [1, 1, 1, 900, 1, 1, 1]):
        quick, general = (likelihood(point, sample.choices.weights) for likelihood in both)
        assert quick.loglike == pytest.approx(general.loglike, rel=1e-12)
        assert quick.hessian == pytest.approx(general.hessian, rel=1e-6, abs=1e-4)


def test_memory_does_not_grow_with_draws(monkeypatch):
    monkeypatch.setattr("demand.estimation.simulated._KEPT_DRAWS", 0)
    survey, peaks = survey_of(answered(truth("mixed"))), []
    for draws in (256, 256, 2048):
        sample = Sample.read(logit(random=Mixing({"b_time": "normal"}, draws)), survey)
        tracemalloc.start()
        SimulatedLikelihood(sample)(np.full(6, 0.01), sample.choices.weights)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize("family", ["nested", "observed", "captive", "mixed"])
def test_the_order_of_rows_does_not_matter(family):
    shuffled = answered(truth(family)).sample(frac=1, random_state=7)
    again = FAMILIES[family][0].fit(survey_of(shuffled))
    pd.testing.assert_frame_equal(
        again.coefficients[["estimate", "robust_se"]], fitted(family).coefficients[["estimate", "robust_se"]], rtol=1e-4
    )


def test_fully_separate_segments_are_separate_fits():
    frame = answered(truth("observed")).assign(age=lambda f: np.where(f["old"], "Old", "young"))
    fit, pooled = logit(segments=ObservedSegments("age")).fit(survey_of(frame)), logit().fit(survey_of(frame))
    apart = {age: logit().fit(survey_of(rows)) for age, rows in frame.groupby("age")}
    assert fit.params["b_cost_Old"] == pytest.approx(apart["Old"].params["b_cost"], rel=1e-5)
    test = fit.likelihood_ratio()
    assert (test.statistic, test.df) == (
        pytest.approx(2 * (sum(f.loglike for f in apart.values()) - pooled.loglike)),
        5,
    )
    assert "Wald" in test.note
    assert fit.ratio("60 * b_time / b_cost")["estimate"]["young"] == pytest.approx(
        apart["young"].value_of_time("b_time", "b_cost").iloc[0, 0], rel=1e-5
    )


def test_the_two_step_fit_is_two_logits_and_overcounts_non_traders():
    model = logit(segments=CaptiveSegments("bus", method="two-step"))
    frame = answered(model.with_values(TASTES | {"captive_constant": np.log(0.1 / 0.9)}), people=3000, tasks=2)
    loyal = frame["choice"].eq("bus").groupby(frame["id"]).transform("all")
    two_step, joint = (
        replace(model, segments=CaptiveSegments("bus", method=m)).fit(survey_of(frame)) for m in ("two-step", "joint")
    )
    assert two_step.params[list(TASTES)].to_numpy() == pytest.approx(
        logit().fit(survey_of(frame[~loyal])).params.to_numpy(), abs=1e-5
    )
    assert two_step.segments["share"]["captive"] == pytest.approx(loyal.mean(), abs=1e-6)
    assert loyal.mean() > 0.16
    assert joint.segments["share"]["captive"] == pytest.approx(0.1, abs=0.025)


def test_latent_classes_are_ordered_counted_and_assigned():
    fit = fitted("latent")
    assert fit.segments.index.tolist() == ["class1", "class2"]
    assert fit.posterior().mean().to_numpy() == pytest.approx(
        fit.segments["share"].to_numpy(), abs=1e-5
    )  # the first-order condition
    fits = demand.fit_class_counts(fit.model, fit.survey, [1, 2, 3])
    assert min(fits, key=lambda count: fits[count].bic) == 2


def test_a_class_that_never_picks_a_mode_is_not_called_converged():
    frame = answered(truth("multinomial"), people=200)
    frame.loc[frame["id"] < 100, "choice"] = "bike"
    with pytest.warns(ModelWarning) as caught:
        fit = logit(segments=LatentClasses(2, starts=2, separate=["asc_bike"])).fit(survey_of(frame))
    assert not fit.converged
    assert any("did not" in str(each.message) for each in caught)


def test_a_typed_in_model_is_saved_too_and_damage_is_named(tmp_path):
    path = truth("deep").save(tmp_path / "model.json")
    assert demand.load(path).values == truth("deep").values
    good = json.loads(path.read_text("utf-8"))
    for change, says in (
        ({"format_version": 3}, "Upgrade"),
        ({"values": {"b_time": "x"}}, "damaged"),
        ({"format": 1}, "not a saved"),
    ):
        path.write_text(json.dumps(good | change))
        with pytest.raises(ModelError, match=says):
            demand.load(path)


def test_panel_models_refuse_what_varies_within_a_person():
    frame = answered(truth("latent"), people=60)
    with pytest.raises(ValueError, match="the weight differs between one respondent"):
        FAMILIES["latent"][0].fit(survey_of(frame, weight="cost_bus / 3"))
    with pytest.raises(ModelError, match="Set the survey's `respondent`"):
        FAMILIES["captive"][0].fit(Survey(frame, choice="choice"))


def test_a_mixed_nested_logit_fits_with_its_spread_fixed():
    options = {"nests": {"transit": ["bus", "rail"]}, "random": Mixing({"b_time": "normal"}, draws=128)}
    model, truth = logit({"sd_b_time": Parameter(fixed=0.03)}, **options), TASTES | {"lambda_transit": 0.5}
    data = scenarios(people=150)
    answers = model.with_values(truth).simulate(data, respondent="id")
    fit = model.fit(Survey(data.assign(choice=answers), choice="choice", respondent="id"))
    assert fit.converged
    assert ((fit.params - pd.Series(truth)) / fit.robust_std_errors).abs().max() < 3.5
