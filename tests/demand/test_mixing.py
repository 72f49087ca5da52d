"""Uniform mixing, segments with random coefficients, and variation within a respondent."""

import importlib.util
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import demand
from demand import Alternative, CaptiveSegments, ChoiceModel, LatentClasses, Mixing, ModelError, Parameter
from demand.estimation.mixed_segments import segments_likelihood
from demand.estimation.sample import Sample
from demand.estimation.simulated import SimulatedLikelihood
from survey_data import Survey, read_table
from tests.demand.samples import TASTES, answered, logit, scenarios, survey_of
from tests.real_data import real

pytestmark = pytest.mark.filterwarnings("ignore::demand.ModelWarning")

_SHARED = {name: value for name, value in TASTES.items() if name != "b_cost"}
_WITHIN = Mixing({"b_time": "normal"}, 32, within=["b_time"], within_draws=8)
_COST = Mixing({"b_cost": "negative-lognormal"}, 64)
MODELS = {
    "uniform": (logit(random=Mixing({"b_time": "uniform"}, 64)), TASTES | {"sd_b_time": 0.05}),
    "latent": (
        logit(segments=LatentClasses(2, ["old"], starts=2, separate=["asc_bike", "b_cost", "sd_b_cost"]), random=_COST),
        {name: value for name, value in _SHARED.items() if name != "asc_bike"}
        | {"asc_bike_class1": -1.5, "asc_bike_class2": 2.0, "b_cost_class1": -0.3, "b_cost_class2": -1.2}
        | {"sd_b_cost_class1": 0.5, "sd_b_cost_class2": 0.8, "class1_constant": 0.3, "class1_old": 0.8},
    ),
    "captive": (
        logit(segments=CaptiveSegments("car"), random=_COST),
        _SHARED | {"b_cost": -1.0, "sd_b_cost": 0.6, "captive_constant": -1.5},
    ),
    "within": (logit(random=_WITHIN), TASTES | {"sd_b_time": 0.05, "sd_within_b_time": 0.08}),
}
every_model = pytest.mark.parametrize("name", MODELS)


def truth(name):
    model, values = MODELS[name]
    return model.with_values(values)


@cache
def fitted(name):
    return MODELS[name][0].fit(survey_of(answered(truth(name), people=300)))


def likelihood_of(model, survey):
    sample = Sample.read(model, survey)
    membership = model.mixture.segmentation.membership
    return sample, segments_likelihood(sample, membership) if membership else SimulatedLikelihood(sample)


@every_model
def test_known_parameters_are_recovered(name):
    fit = fitted(name)
    assert fit.converged
    assert ((fit.params - truth(name).params) / fit.robust_std_errors).abs().max(skipna=False) < 3.5


@pytest.mark.parametrize("nests", [None, {"transit": ["bus", "rail"]}], ids=["compiled", "general"])
@pytest.mark.parametrize("name", [*MODELS, "all at once"])
def test_derivatives_match_finite_differences(name, nests, monkeypatch):
    monkeypatch.setattr("demand.estimation.simulated.BATCH_CELLS", 2**12)  # so that there are several batches
    model, values = MODELS.get(name, MODELS["latent"])
    frame = answered(model.with_values(values), people=24, tasks=3).iloc[1:]
    if name == "all at once":
        both = {"b_time": "normal", "b_cost": "negative-lognormal"}
        mixing = Mixing(both, 16, correlated=list(both), within=["b_cost"], within_draws=4)
        model = logit(random=mixing, segments=LatentClasses(2, shared=["asc_bus", "asc_rail", "chol_b_time_b_time"]))
    sample, likelihood = likelihood_of(replace(model, nests=nests or {}), survey_of(frame))
    random = np.random.default_rng(0)
    point = random.uniform(0.3, 0.7, len(sample.space.free))
    point *= [0.1 if "time" in parameter else 1 for parameter in sample.space.free]
    weights = 1.0 + sample.situations.person % 3
    here = likelihood(point, weights)
    for step in 1e-6 * random.normal(size=(3, len(point))):
        low, high = likelihood(point - step, weights), likelihood(point + step, weights)
        assert here.gradient @ step == pytest.approx((high.loglike - low.loglike) / 2, rel=1e-5)
        assert here.hessian @ step == pytest.approx((high.gradient - low.gradient) / 2, rel=1e-4, abs=1e-9)
    assert here.scores().sum(axis=1) == pytest.approx(here.gradient)


def test_the_likelihood_predictions_and_conditional_means_match_quadrature():
    frame = pd.DataFrame({"id": [1, 1, 1, 2, 2], "x": [1, -2, 0.5, 2, 1], "choice": list("abaab")})
    mixing = Mixing({"b": "normal"}, 1024, within=["b"], within_draws=64)
    model = ChoiceModel({"a": "b * x", "b": "0"}, ["b"], segments=LatentClasses(2), random=mixing)
    classes = [(0.7, 1.0, 0.8, 1.5), (0.3, -0.5, 0.4, 0.6)]  # share, mean, and the spreads between and within
    values = {"class1_constant": np.log(0.7 / 0.3)}
    nodes, masses = special.roots_hermitenorm(40)
    masses /= masses.sum()
    by_person, moment, of_a = np.zeros(2), np.zeros(2), np.zeros(len(frame))
    for number, (share, mean, between, within) in enumerate(classes, start=1):
        values |= {f"b_class{number}": mean, f"sd_b_class{number}": between, f"sd_within_b_class{number}": within}
        b = mean + between * nodes[:, None] + within * nodes
        given_z = special.expit(frame["x"].to_numpy()[:, None, None] * b) @ masses
        of_chosen = np.where(frame["choice"].eq("a").to_numpy()[:, None], given_z, 1 - given_z)
        by_person += share * np.multiply.reduceat(of_chosen, [0, 3]) @ masses
        moment += share * np.multiply.reduceat(of_chosen, [0, 3]) @ (masses * (mean + between * nodes))
        of_a += share * given_z @ masses
    sample, likelihood = likelihood_of(model, survey_of(frame))
    simulated = likelihood(sample.space.vector(values), np.ones(len(frame))).loglike
    assert simulated == pytest.approx(np.log(by_person).sum(), abs=0.01)
    assert model.with_values(values).predict(frame)["a"].to_numpy() == pytest.approx(of_a, abs=2e-3)
    held = {name: Parameter(fixed=value) for name, value in values.items()}
    fit = replace(model, parameters={"b": Parameter()} | held, segments=LatentClasses(2, starts=1)).fit(
        survey_of(frame)
    )
    assert fit.conditional_coefficients()["b"].to_numpy() == pytest.approx(moment / by_person, abs=0.02)


@every_model
def test_a_saved_model_reloads_to_identical_predictions(name, tmp_path):
    fit, new = fitted(name), scenarios(5, seed=9)
    again = demand.load(fit.save(tmp_path / "model.json"))
    pd.testing.assert_frame_equal(again.predict(new), fit.predict(new), check_exact=True)
    assert again.summary() == fit.summary()


@pytest.mark.parametrize(("name", "trim_share"), [*((name, 0) for name in MODELS), ("latent", 0.1)])
def test_surplus_is_the_area_under_the_demand_curve(name, trim_share):
    market, fares = scenarios(2, 2, seed=3), np.linspace(1, 2, 21)
    curve = truth(name).transit_demand(["bus"], "b_cost", trim_share=trim_share)
    answers = [curve.respond(read_table(market.assign(cost_bus=fare)), np.zeros(4)) for fare in fares]
    area = integrate.simpson(np.array([answer.riders for answer in answers]), x=fares, axis=0)
    assert answers[0].surplus - answers[-1].surplus == pytest.approx(area, rel=1e-5)
    assert answers[0].riders + sum(answers[0].others.values()) == pytest.approx(1)


@pytest.mark.parametrize("name", ["uniform", "within"])
def test_coefficients_are_described_as_they_are_drawn(name):
    fit = fitted(name)
    mixing = fit.model.random
    drawn = mixing.values_at(fit.values, next(mixing.standard_draws([2**15])))["b_time"]
    described = fit.random_coefficients.loc["b_time", ["mean", "sd", "share_positive"]].tolist()
    assert described == pytest.approx([drawn.mean(), drawn.std(), (drawn > 0).mean()], abs=2e-3)
    if name == "uniform":
        assert stats.kurtosis(drawn) == pytest.approx(-1.2, abs=0.01)


def test_each_class_has_its_own_distribution_ratio_and_posterior():
    fit = fitted("latent")
    medians = -np.exp(fit.params[["b_cost_class1", "b_cost_class2"]].to_numpy())
    assert fit.random_coefficients["median"].to_numpy() == pytest.approx(medians)
    assert fit.ratio("b_time / b_cost")["estimate"].to_numpy() == pytest.approx(fit.params["b_time"] / medians)
    assert fit.segments["b_cost"].to_numpy() == pytest.approx(medians)
    assert fit.posterior().mean().to_numpy() == pytest.approx(fit.segments["share"].to_numpy(), abs=1e-4)


def test_what_is_said_of_a_spread_applies_to_every_class():
    model = logit({"sd_b_cost": Parameter(fixed=0.4)}, segments=LatentClasses(3), random=_COST)
    model.check_all_used()
    assert model.with_class_count(2).all_parameters["sd_b_cost"].fixed == 0.4
    bounded = logit({"sd_b_cost": Parameter(upper=2)}, segments=LatentClasses(3), random=_COST)
    bounded.check_all_used()
    assert bounded.with_class_count(2).all_parameters["sd_b_cost_class2"].bounds == (0, 2)


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"random": replace(_WITHIN, within=["b_cost"])}, "`within` lists 'b_cost'"),
        ({"random": replace(_WITHIN, distributions={"b_time": "uniform"})}, "normal or lognormal"),
        ({"random": replace(_WITHIN, draws=50_000)}, "their product"),
        ({"random": _COST, "segments": demand.ObservedSegments("old")}, "not both"),
    ],
)
def test_settings_that_have_no_model_are_refused(options, says):
    with pytest.raises(ModelError, match=says):
        logit(**options)


def test_variation_within_a_respondent_is_refused_for_biogeme_and_for_rankings(tmp_path):
    with pytest.raises(ModelError, match="`within` cannot be written for Biogeme"):
        fitted("within").export_biogeme(tmp_path)
    frame = scenarios(10).assign(has_car=True, first="bus", second="car")
    with pytest.raises(ModelError, match="cannot be fitted with `within`"):
        logit(random=_WITHIN).fit(Survey(frame, best="first", worst="second", respondent="id"))


def test_a_saved_error_component_with_a_mean_predicts_as_it_did(tmp_path):
    model = ChoiceModel({"a": "ec", "b": "0"}, ["ec"], random={"ec": "error-component"})
    path = model.with_values({"sd_ec": 0}).save(tmp_path / "model.json")
    stored = json.loads(path.read_text("utf-8"))
    path.write_text(json.dumps(stored | {"format_version": 1, "values": {"ec": 1.0, "sd_ec": 0.0}}), "utf-8")
    assert demand.load(path).predict(pd.DataFrame({"x": [0]}))["a"][0] == pytest.approx(special.expit(1))


@pytest.mark.skipif(not importlib.util.find_spec("biogeme"), reason='needs the extra: pip install ".[biogeme]"')
def test_biogeme_agrees_on_classes_with_a_random_coefficient():
    classes = LatentClasses(2, starts=2, separate=["asc"])
    mixing = Mixing({"b": "uniform"}, 16)
    model = ChoiceModel({"a": "asc + b * (cost_bus - 3)", "b": "0"}, ["asc", "b"], segments=classes, random=mixing)
    values = {"asc_class1": 1.5, "asc_class2": -1.5, "b": -0.8, "sd_b": 0.6, "class1_constant": 0.5}
    both = model.fit(survey_of(answered(model.with_values(values), people=400, tasks=4))).cross_check()
    ours, theirs = both.statistics.loc["loglike"]
    assert theirs == pytest.approx(ours, abs=1e-3)


def swissmetro(**layout):
    frame = pd.read_csv(real("choice/swissmetro.dat"), sep="\t").query("PURPOSE in (1, 3) and CHOICE != 0")
    return Survey(frame, choice="CHOICE", **layout)


def swissmetro_model(parameters, sm_constant="0", **options):
    alternatives = {
        "train": Alternative("asc_train + (b_time * TRAIN_TT + b_cost * TRAIN_CO * (GA == 0)) / 100", "TRAIN_AV", 1),
        "sm": Alternative(sm_constant + " + (b_time * SM_TT + b_cost * SM_CO * (GA == 0)) / 100", "SM_AV", 2),
        "car": Alternative("asc_car + (b_time * CAR_TT + b_cost * CAR_CO) / 100", "CAR_AV", 3),
    }
    tastes = dict.fromkeys(["asc_train", "asc_car", "b_time", "b_cost"], Parameter())
    return ChoiceModel(alternatives, tastes | parameters, **options)


def test_uniform_mixing_matches_biogemes_quadrature_on_swissmetro():
    fit = swissmetro_model({}, random=Mixing({"b_time": "uniform"}, 128)).fit(swissmetro())
    assert fit.loglike == pytest.approx(-5215.061, abs=0.5)


def test_biogemes_classes_with_random_coefficients_have_their_published_likelihood():
    """Its example 15panelDiscrete, as reported by version 3.2.7 with 100,000 draws."""
    names = ["asc_train", "asc_car", "b_time", "b_cost", "sd_asc_train", "sd_asc_car", "sd_ec_sm", "sd_b_time"]
    published = {
        "class1": [-0.202, 1.09, -7.1, -4.83, 1.53, 2.8, 1.85, 3.41],
        "class2": [-1.15, -4.69, 0, -1.25, 3.07, 5.7, 0.542, 0],
    }
    values = {
        f"{name}_{label}": value for label, row in published.items() for name, value in zip(names, row, strict=True)
    }
    values["class1_constant"] = np.log(0.846 / 0.154)
    random = dict.fromkeys(["asc_train", "asc_car", "b_time"], "normal") | {"ec_sm": "error-component"}
    model = swissmetro_model({}, "ec_sm", segments=LatentClasses(2), random=Mixing(random, 1024))
    sample, likelihood = likelihood_of(model, swissmetro(respondent="ID"))
    assert likelihood(sample.space.vector(values), sample.choices.weights).loglike == pytest.approx(-3526.725, abs=4)
