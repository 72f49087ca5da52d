"""Hybrid choice models, against simulated people, direct integration, finite differences and Biogeme."""

import importlib.util
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import demand
from demand import Alternative, Attitude, ChoiceModel, IdentificationError, ModelError, Parameter
from demand.estimation.hybrid import HybridLikelihood, People
from demand.estimation.sample import Sample
from survey_data import DataError, Survey, read_table
from tests.real_data import FOLDER

UTILITIES = {"bus": "asc + b_cost * fare + b_green * green", "car": "0"}
NAMES = ["asc", "b_cost", "b_green"]
LOADINGS = {"q1": 1.2, "q2": -0.8, "q3": 1.0}
CUTS = [-0.6, 0.7]
GREEN = Attitude(list(LOADINGS), ["young"], levels=[1, 2, 3], no_answer=[9])
TRUTH = {"asc": 0.5, "b_cost": -0.6, "b_green": 1.0, "green_young": 0.8}
TRUTH |= {f"green_{name}": loading for name, loading in LOADINGS.items()}
TRUTH |= {f"{name}_cut{k}": cut for name in LOADINGS for k, cut in enumerate(CUTS, start=1)}


def people(count):
    """Each makes two choices, and skips a tenth of the questions."""
    random = np.random.default_rng(4)
    table = pd.DataFrame({"id": range(count), "young": random.integers(0, 2, count)})
    table["truth"] = 0.8 * table["young"] + random.normal(size=count)
    for name, loading in LOADINGS.items():
        answers = 1 + np.searchsorted(CUTS, loading * table["truth"] + random.normal(size=count))
        table[name] = np.where(random.random(count) < 0.1, 9, answers)
    table = pd.concat([table, table], ignore_index=True).assign(fare=random.uniform(0, 4, 2 * count))
    rides = 0.5 - 0.6 * table["fare"] + table["truth"] + random.logistic(size=2 * count) > 0
    return table.assign(mode=np.where(rides, "bus", "car"))


def hybrid(green=GREEN, **settings):
    return ChoiceModel(UTILITIES, dict.fromkeys(NAMES, Parameter()) | settings, attitudes={"green": green})


def survey(table):
    return Survey(table, choice="mode", respondent="id")


SMALL = people(200)


@pytest.fixture(scope="module")
def fit():
    return hybrid().fit(survey(SMALL))


def test_the_truth_is_recovered():
    found = hybrid().fit(survey(people(2000)))
    assert found.converged
    assert set(found.estimation.free) == set(TRUTH)
    assert ((found.params - pd.Series(TRUTH)) / found.standard_errors()).abs().max() < 3


@pytest.mark.parametrize(("link", "error"), [("probit", stats.norm), ("logit", stats.logistic)])
def test_the_likelihood_is_the_integral(link, error):
    found = hybrid(replace(GREEN, link=link, points=25)).fit(survey(SMALL))
    b = found.values
    z = np.linspace(-8, 8, 161)[:, None]
    green = b["green_young"] * SMALL["young"].to_numpy() + z
    bus = expit(b["asc"] + b["b_cost"] * SMALL["fare"].to_numpy() + b["b_green"] * green)
    joint = np.where(SMALL["mode"] == "bus", bus, 1 - bus).reshape(-1, 2, 200).prod(axis=1)
    for name in LOADINGS:
        cuts = np.array([-np.inf, b[f"{name}_cut1"], b[f"{name}_cut2"], np.inf])
        answer, index = SMALL[name].to_numpy()[:200], b[f"green_{name}"] * green[:, :200]
        level = answer.clip(max=3)
        joint *= np.where(answer == 9, 1, error.cdf(cuts[level] - index) - error.cdf(cuts[level - 1] - index))
    assert found.loglike == pytest.approx(np.log((joint * stats.norm.pdf(z)).sum(axis=0) * 0.1).sum(), abs=1e-3)
    answers = (SMALL[list(LOADINGS)][:200] != 9).to_numpy().sum()
    assert found.estimation.null_loglike == pytest.approx(-400 * np.log(2) - answers * np.log(3))


def test_derivatives_match_finite_differences():
    """With two attitudes, both links, both normalisations and a nest."""
    random = np.random.default_rng(0)
    table = SMALL.query("id < 60").assign(p1=lambda rows: rows["id"] % 2, p2=lambda rows: rows["id"] // 2 % 2)
    table = table.assign(mode=random.choice(["bus", "car", "rail"], 120))
    scales = {"p1": [0, 1], "p2": [0, 1]}
    attitudes = {
        "green": Attitude(["q1", "q2", "q3"], ["young"], [1, 2, 3], [9], "logit", points=3),
        "calm": Attitude(scales, points=3),
    }
    parameters = dict.fromkeys(NAMES, Parameter()) | {"green_q1": Parameter(fixed=1.0)}
    utilities = UTILITIES | {"rail": "b_cost * fare * exp(calm / 3)"}
    model = ChoiceModel(utilities, parameters, {"transit": ["bus", "rail"]}, attitudes=attitudes)
    sample = Sample.read(model, survey(table))
    likelihood = HybridLikelihood(sample, People.read(sample), [3, 3])
    point = np.array([1.5 if "cut2" in name else random.uniform(0.3, 0.8) for name in sample.space.free])
    likelihood.adapt(point)
    here = likelihood(point, sample.choices.weights)
    for position, step in enumerate(1e-6 * np.eye(len(point))):
        up, down = (likelihood(point + sign * step, sample.choices.weights) for sign in (1, -1))
        assert (up.loglike - down.loglike) / 2e-6 == pytest.approx(here.gradient[position], abs=1e-5)
        np.testing.assert_allclose((up.gradient - down.gradient) / 2e-6, here.hessian[position], atol=1e-5)


def test_a_fixed_loading_gives_the_same_model(fit):
    other = hybrid(green_q2=Parameter(fixed=1.0)).fit(survey(SMALL))
    assert other.loglike == pytest.approx(fit.loglike, abs=1e-3)
    assert other.params["sd_green"] == pytest.approx(-fit.params["green_q2"], rel=1e-3)
    pd.testing.assert_frame_equal(other.predict(SMALL), fit.predict(SMALL), atol=1e-4)


def test_labels_blanks_and_long_tables_give_the_same_fit(fit):
    words = {1: "disagree", 2: "neutral", 3: "agree", 9: None}
    table = SMALL.assign(case=range(400), **{name: SMALL[name].map(words) for name in LOADINGS})
    table = pd.concat([table.assign(alt="bus"), table.assign(alt="car", q1=None)]).sample(frac=1, random_state=0)
    model = hybrid(replace(GREEN, levels=["disagree", "neutral", "agree"], no_answer=[]))
    other = model.fit(Survey(table, choice="mode", respondent="id", situation="case", alternative="alt"))
    pd.testing.assert_frame_equal(other.coefficients, fit.coefficients, rtol=1e-5)


def test_predictions_and_surplus_need_only_the_traits_and_survive_saving(fit, tmp_path):
    loaded = demand.load(fit.save(tmp_path / "model.json"))
    table = pd.DataFrame({"fare": [1.0, 3.0], "young": [0, 1]})
    pd.testing.assert_frame_equal(loaded.predict(table), fit.predict(table))
    b = fit.values
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    green = b["green_young"] * table["young"].to_numpy() + z[:, None]
    utility = b["asc"] + b["b_cost"] * table["fare"].to_numpy() + b["b_green"] * green
    response = loaded.transit_demand(["bus"], "b_cost", scale=2).respond(read_table(table), np.zeros(2))
    np.testing.assert_allclose(loaded.predict(table)["bus"], weights @ expit(utility) / weights.sum(), atol=2e-4)
    surplus = weights @ np.logaddexp(0, 2 * utility) / weights.sum() / (-2 * b["b_cost"])
    np.testing.assert_allclose(response.surplus, surplus, rtol=2e-3)
    assert loaded.what_if(table, {"young": 1}).loc["bus", "change"] > 0


def test_constants_alone_give_choices_and_answers_their_shares(fit):
    columns = [SMALL["mode"], *(SMALL[name][:200][lambda answers: answers != 9] for name in LOADINGS)]
    expected = sum(column.value_counts() @ np.log(column.value_counts(normalize=True)) for column in columns)
    assert fit.constants_loglike == pytest.approx(expected)


def test_too_few_nodes_draw_a_warning():
    with pytest.warns(demand.ModelWarning, match="finer quadrature"):
        hybrid(replace(GREEN, points=3)).fit(survey(SMALL))


def test_an_indicator_without_error_is_not_converged():
    with pytest.warns(demand.ModelWarning) as caught:
        assert not hybrid().fit(survey(SMALL.query("id < 80").assign(q3=lambda rows: rows["q1"]))).converged
    assert any("Heywood" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hybrid(sd_green=Parameter()), "nothing sets the unit"),
        (lambda: hybrid(Attitude(["q1"])), "two or more `indicators`"),
        (lambda: hybrid(replace(GREEN, no_answer=[3])), "none in `no_answer`"),
        (lambda: hybrid(replace(GREEN, traits=["q1"])), "two parameters"),
        (lambda: ChoiceModel(UTILITIES, [*NAMES, "green"], attitudes={"green": GREEN}), "constant cannot be told"),
        (lambda: ChoiceModel(UTILITIES, NAMES, attitudes={"keen": GREEN}), "No utility uses"),
        (lambda: replace(hybrid(), random={"b_cost": "normal"}), "cannot also have"),
        (lambda: replace(hybrid(), attitudes={"green": GREEN, "fare": GREEN}), "rotated"),
    ],
)
def test_a_model_that_is_not_normalised_or_not_built_is_refused(make, message):
    with pytest.raises(ModelError, match=message):
        make()


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"q1": SMALL["q1"].replace(9, -1)}, DataError, "no_answer"),
        ({"q1": SMALL["q1"].replace(2, 3)}, IdentificationError, "Nobody answered 2 to 'q1'"),
        ({"q1": np.arange(400) % 3 + 1}, DataError, "differs"),
        ({"young": 1}, IdentificationError, "do not vary"),
        ({"young": range(400)}, DataError, "differs between one respondent's"),
    ],
)
def test_bad_answers_are_refused(changes, error, message):
    with pytest.raises(error, match=message):
        hybrid().check_survey(survey(SMALL.assign(**changes)))


def optima_file():
    installed = importlib.util.find_spec("biogeme")
    places = [FOLDER / "choice", *([Path(installed.origin).parent / "data" / "data"] if installed else [])]
    for place in places:
        if (place / "optima.dat").exists():
            return place / "optima.dat"
    return pytest.skip("needs optima.dat, which comes with Biogeme")


def test_optima_matches_biogeme():
    """The figures are those of Biogeme's own fit of this model, with 40 Gauss-Hermite nodes."""
    alternatives = {
        "pt": Alternative("asc_pt + b_pt * TimePT / 60 + b_cost * MarginalCostPT / 10", code=0),
        "car": Alternative(
            "asc_car + b_car * TimeCar / 60 + b_cost * CostCarCHF / 10 + b_lover * lover", "CarAvail != 3", 1
        ),
        "slow": Alternative("b_km * distance_km", code=2),
    }
    traits = {"cars": "NbCar > 1", "pass": "GenAbST == 1", "educated": "Education >= 6"}
    lover = Attitude(["Mobil11", "Envir01", "Mobil16", "Mobil17"], traits, no_answer=[6, -1, -2])
    names = ["asc_pt", "asc_car", "b_pt", "b_car", "b_cost", "b_lover", "b_km"]
    keep = "Choice != -1 and not (Choice == 1 and CarAvail == 3)"
    found = ChoiceModel(alternatives, names, attitudes={"lover": lover}).fit(
        Survey(optima_file(), choice="Choice", keep=keep)
    )
    assert found.loglike == pytest.approx(-10881.15877, abs=1e-3)
    estimates_and_robust_errors = {
        "b_cost": (-0.525757, 0.097576),
        "b_lover": (0.887332, 0.098781),
        "lover_pass": (-0.771950, 0.111120),
        "lover_Envir01": (-0.657736, 0.048060),
        "Mobil17_cut4": (1.292272, 0.061107),
    }
    for name, expected in estimates_and_robust_errors.items():
        assert (found.params[name], found.standard_errors()[name]) == pytest.approx(expected, rel=2e-4)
