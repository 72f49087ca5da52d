"""Missing-value codes, signs, and the constants-only log-likelihood."""

import numpy as np
import pytest

import demand
from demand import Alternative, ChoiceModel, LatentClasses, Parameter
from survey_data import Survey
from tests.demand.samples import MODES, TASTES, answered, logit, survey_of, truth

pytestmark = pytest.mark.filterwarnings("ignore::demand.ModelWarning")

FRAME = answered(truth("multinomial"), people=100)
YEARS = list(range(1940, 2001))


def with_term(term, name="b_x", **options):
    alternatives = dict(logit().alternatives)
    alternatives["bus"] = Alternative(f"{alternatives['bus'].utility} + {name} * {term}")
    return ChoiceModel(alternatives, [*TASTES, name], **options)


def codes_found(model, values):
    frame = FRAME.assign(x=np.resize(values, 100)[FRAME["id"]])
    warnings = model.check_survey(survey_of(frame)).warnings
    return sorted(float(warning.split("holds ")[1].split(",")[0]) for warning in warnings)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (YEARS, [-1]),
        (YEARS, [0]),
        (YEARS, [-2, -1, 0, 9999]),
        (range(18, 80), [-1]),
        (range(18, 80), [555]),
        (range(0, 90_000, 1000), [-1]),
        ([1, 2, 3, 4, 5], [-1]),
        ([1, 2, 3, 4, 5], [98, 99]),
        ([0, 1], [9]),
        ([0, 1], []),
        ([-1, 0, 1], []),
        ([-2, -1, 0, 1, 2], []),
        ([0, 7, 9], []),
        ([0, 4.5, 4.75], []),
        (range(-1, 30), []),
        (np.random.default_rng(0).lognormal(size=100), []),
    ],
)
def test_values_far_from_the_rest_are_found_and_no_others(values, codes):
    assert codes_found(with_term("x"), [*codes, *values]) == codes


@pytest.mark.parametrize(("term", "codes"), [("x * (x > 0)", []), ("where(x == -1, 0, x)", []), ("(x > 1980)", [-1])])
def test_a_code_is_handled_only_by_a_test_that_sets_it_apart(term, codes):
    assert codes_found(with_term(term), [-1, *YEARS]) == codes


def test_a_code_in_a_trait_of_membership_is_found():
    assert codes_found(logit(segments=LatentClasses(2, ["x"])), [0, *YEARS]) == [0]


@pytest.mark.parametrize(
    ("name", "term", "warns"),
    [
        ("b_student_walk", "student", False),
        ("b_time_age", "age", False),
        ("b_x", "full_time", False),
        ("b_x", "60 / headway", False),
        ("b_x", "walk", True),
        ("b_x", "log(walk / 5)", True),
    ],
)
def test_a_sign_is_judged_by_what_the_coefficient_multiplies(name, term, warns):
    liking = 1 + 8 * np.random.default_rng(0).random(len(FRAME)) + 3 * (FRAME["choice"] == "bus")
    frame = FRAME.assign(student=1 * (liking > 6), full_time=1 * (liking > 6), age=liking, walk=liking)
    fit = with_term(term, name).fit(survey_of(frame.assign(headway=60 / liking)))
    assert fit.params[name] > 0
    assert any(name in warning for warning in fit.warnings) == warns


def test_a_generic_cost_is_known_by_its_coefficient_if_its_columns_say_nothing():
    frame = answered(logit().with_values(TASTES | {"b_cost": 0.3}), people=100)
    frame = frame.rename(columns=lambda name: name.replace("cost", "x"))
    assert "'b_cost'" in logit(term="b_time * time_{m} + b_cost * x_{m}").fit(survey_of(frame)).warnings[0]


@pytest.mark.parametrize("options", [{}, {"weight": "0.5 + old"}, {"frequency": "1 + old"}, {"keep": "has_car"}])
def test_the_constants_only_likelihood_is_that_of_a_fit_with_only_constants(options, tmp_path):
    survey = Survey(FRAME, choice="choice", **options)
    fit = logit().fit(survey)
    constants = logit({"b_time": Parameter(fixed=0), "b_cost": Parameter(fixed=0)}).fit(survey)
    assert fit.constants_loglike == pytest.approx(constants.loglike, abs=1e-8)
    assert fit.statistics["constants_rho_squared"] == pytest.approx(1 - fit.loglike / constants.loglike)
    assert demand.load(fit.save(tmp_path / "model.json")).constants_loglike == fit.constants_loglike


def test_the_constants_only_likelihood_gives_no_share_to_a_mode_that_nobody_chose():
    frame = FRAME[FRAME["choice"] != "car"]
    model = ChoiceModel({m: Alternative(f"b * time_{m}", "has_car" if m == "car" else None) for m in MODES}, ["b"])
    counts = frame["choice"].value_counts()
    assert model.fit(survey_of(frame)).constants_loglike == pytest.approx((counts * np.log(counts / len(frame))).sum())
