"""Non-linear utilities: the same maximum in any form and from any start, and no false one."""

from functools import cache

import numpy as np
import pytest

from demand import Alternative, ChoiceModel, LatentClasses, Mixing, ObservedSegments, Parameter
from survey_data import Survey
from tests.demand.samples import MODES, TASTES, answered, logit, survey_of, truth
from tests.real_data import real

pytestmark = pytest.mark.filterwarnings("ignore::demand.ModelWarning")

FRAME = answered(truth("multinomial"), people=100)

# Each is b_time * T + b_cost * C in other terms. With it go u and v as functions of those two, and bad starts for them.
FORMS = {
    "divisor": ("u * (T + 60 * C / v)", lambda t, c: (t, 60 * t / c), [(1, -25), (0, 0), (-5, 1e9)]),
    "product": ("u * (C + v * T)", lambda t, c: (c, t / c), [(3, -500), (0, 1e6)]),
    "exponentials": ("-exp(u) * T - exp(v) * C", lambda t, c: (np.log(-t), np.log(-c)), [(5, -40), (-800, 800)]),
    "squares": ("-(u ** 2) * T - v ** 2 * C", lambda t, c: ((-t) ** 0.5, (-c) ** 0.5), [(0, 0), (30, -1e-9)]),
    "log and root": ("log(u) * (T + C / sqrt(v))", lambda t, c: (np.exp(t), (t / c) ** 2), [(-1, -1), (50, 1e-6)]),
}


@cache
def case(name):
    """The survey, and for each alternative its time, its cost, the rest of its utility and its availability."""
    if name == "simulated":
        rest = {m: ("0", "has_car") if m == "car" else (f"k_{m}", None) for m in MODES}
        return survey_of(FRAME), {m: (f"time_{m}", f"cost_{m}", *rest[m]) for m in MODES}
    if name == "train":
        terms = {m: (f"time_{m}", f"price_{m}", f"k_change * change_{m} + k_comfort * comfort_{m}", None) for m in "AB"}
        return Survey(real("choice/train.csv"), choice="choice"), terms
    if name == "travelmode":
        survey = Survey(real("choice/travelmode.csv"), choice="choice", situation="individual", alternative="mode")
        return survey, {m: ("invt", "invc", "k_wait * ttme" + f" + k_{m}" * (m != "4"), None) for m in "1234"}
    survey = Survey(real("choice/swissmetro.dat"), choice="CHOICE", keep="CHOICE != 0 and PURPOSE == 1")
    return survey, {
        "1": ("TRAIN_TT", "(TRAIN_CO * (GA == 0))", "k_train", "TRAIN_AV"),
        "2": ("SM_TT", "(SM_CO * (GA == 0))", "0", "SM_AV"),
        "3": ("CAR_TT", "CAR_CO", "k_car", "CAR_AV"),
    }


def fit_form(name, form, starts=(None, None)):
    survey, terms = case(name)
    alternatives = {
        mode: Alternative(f"{form.translate({ord('T'): time, ord('C'): cost})} + {rest}", available)
        for mode, (time, cost, rest, available) in terms.items()
    }
    others = {word: Parameter() for *_, rest, _ in terms.values() for word in rest.split() if word.startswith("k_")}
    return ChoiceModel(alternatives, others | dict(zip("uv", map(Parameter, starts), strict=True))).fit(survey)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["simulated", "train", "travelmode", "swissmetro"])
def test_a_linear_model_in_another_form_has_the_same_likelihood_from_any_start(name, form):
    linear = fit_form(name, "u * T + v * C")
    text, convert, bad_starts = FORMS[form]
    answer = convert(*linear.params[["u", "v"]])
    for starts in [(None, None), answer, (None, answer[1]), *bad_starts]:
        fit = fit_form(name, text, starts)
        assert fit.converged, starts
        assert fit.loglike == pytest.approx(linear.loglike, abs=1e-6), starts
        assert np.abs(fit.params[["u", "v"]].to_numpy()) == pytest.approx(np.abs(answer), rel=1e-3), starts


@pytest.mark.parametrize("b_cost", [0.3, 0.02, -0.02])
def test_a_divisor_of_either_sign_and_any_size_is_found(b_cost):
    survey = survey_of(answered(logit().with_values(TASTES | {"b_cost": b_cost}), people=100))
    fit = logit(term="b_time * (time_{m} + 6000 * cost_{m} / b_cost)").fit(survey)
    assert fit.converged
    assert fit.loglike == pytest.approx(logit().fit(survey).loglike, abs=1e-6)


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("b_time * time_{m} ** p", 1.0),
        ("b_time * 1000 * time_{m} ** p", -0.5),
        ("b_time * -40 * log(p - time_{m})", 60.0),
        ("b_time * -60 * exp(-time_{m} / p)", 20.0),
        ("b_time * 2 * max(time_{m} - p, 0)", 25.0),
    ],
)
def test_no_start_is_needed_where_zero_is_a_saddle_or_outside_the_domain(term, value):
    model = logit({"p": Parameter()}, term + " + b_cost * cost_{m}")
    survey = survey_of(answered(model.with_values(TASTES | {"p": value}), people=200))
    model.check_survey(survey).stand_in.predict(survey)
    fit = model.fit(survey)
    at_truth = logit({"p": Parameter(fixed=value)}, term + " + b_cost * cost_{m}").fit(survey)
    assert fit.converged or "max" in term  # whose maximum may lie on a kink, where the slope is not 0
    assert 0 <= fit.loglike - at_truth.loglike < 5


FAMILY_OPTIONS = {
    "multinomial": {},
    "nested": {"nests": {"transit": ["bus", "rail"]}},
    "observed": {"segments": ObservedSegments("old", separate=["b_cost"])},
    "latent": {"segments": LatentClasses(2, starts=2, separate=["b_time"])},
    "mixed": {"random": Mixing({"asc_bike": "normal"}, draws=20)},
}


@pytest.mark.parametrize("family", FAMILY_OPTIONS)
@pytest.mark.parametrize("term", ["exp(b_cost) * cost_{m}", "cost_{m} / b_cost ** 2"])
def test_an_estimate_that_drifts_is_neither_converged_nor_significant(family, term):
    fit = logit(term="b_time * time_{m} + " + term, **FAMILY_OPTIONS[family]).fit(survey_of(FRAME))
    assert not fit.converged
    assert fit.coefficients.filter(like="b_cost", axis=0)[["se", "robust_se", "t", "p"]].isna().all(axis=None)
    assert "did not" in fit.warnings[0]


@pytest.mark.parametrize("family", FAMILY_OPTIONS)
def test_every_family_recovers_from_a_start_beyond_the_asymptote(family):
    survey = survey_of(answered(truth("latent" if family == "latent" else "correlated"), people=100))
    options = FAMILY_OPTIONS[family]
    if family == "latent":
        options = {"segments": LatentClasses(2, starts=2, separate=["b_time", "b_cost"])}
    fit = logit({"b_cost": Parameter(50)}, "b_time * time_{m} + cost_{m} / b_cost", **options).fit(survey)
    assert fit.converged
    assert fit.loglike == pytest.approx(logit(**options).fit(survey).loglike, abs=1e-5)


def test_a_square_that_ends_at_zero_is_not_significant():
    utilities = {mode: f"b_time * time_{mode} + b ** 2 * cost_{mode}" for mode in MODES}
    fit = ChoiceModel(utilities, ["b_time", "b"]).fit(survey_of(FRAME))
    errors = fit.coefficients["robust_se"]
    assert abs(fit.params["b"]) < 1e-4 and np.isnan(errors["b"]) and errors["b_time"] > 0
    assert any("stop changing with 'b'" in message for message in fit.warnings)


def test_probabilities_add_up_among_huge_utilities():
    model = ChoiceModel(dict.fromkeys(MODES, "exp(b)"), ["b"]).with_values({"b": 40.0})
    assert model.predict(FRAME.head(2)).to_numpy() == pytest.approx(1 / len(MODES))
