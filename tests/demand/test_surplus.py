"""Consumer surplus, against formulas written out and against people whose every random term is drawn."""

import numpy as np
import pandas as pd
import pytest

from demand import Alternative, CaptiveSegments, ChoiceModel, LatentClasses, ModelError, ModelWarning
from survey_data import DataError, read_table
from tests.demand.samples import FAMILIES, TASTES, logit, scenarios, truth

MODES = ["bus", "rail", "car"]
UTILITIES = {"bus": "b * fare_bus", "rail": "0.5 + b * fare_rail", "car": "1 + b * fare_car"}
CONSTANTS = np.array([0, 0.5, 1])
FARES = np.array([2.0, 3.0, 5.0])
TRIP = pd.DataFrame([FARES], columns=[f"fare_{mode}" for mode in MODES])
PEOPLE = 400_000

MODELS = {
    "plain": ChoiceModel(UTILITIES, ["b"]).with_values({"b": -0.4}),
    "nested": ChoiceModel(UTILITIES, ["b"], {"transit": ["bus", "rail"]}).with_values(
        {"b": -0.4, "lambda_transit": 0.5}
    ),
    "latent": ChoiceModel(UTILITIES, ["b"], segments=LatentClasses(2)).with_values(
        {"b_class1": -0.2, "b_class2": -0.9, "class1_constant": np.log(0.3 / 0.7)}
    ),
    "mixed": ChoiceModel(UTILITIES, ["b"], random={"b": "negative-lognormal"}).with_values({"b": -1, "sd_b": 0.4}),
}


def logit_surplus(b):
    return np.log(np.exp(CONSTANTS + b * FARES).sum()) / -b


def test_surplus_matches_the_formulas_written_out():
    nest = 0.5 * np.log(np.exp(-0.8 / 0.5) + np.exp(-0.7 / 0.5))
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    by_node = [logit_surplus(-np.exp(-1 + 0.4 * z)) for z in nodes]
    found = {name: model.consumer_surplus(TRIP, money="b")[0] for name, model in MODELS.items()}
    assert found["plain"] == pytest.approx(np.log(np.exp(-0.8) + np.exp(-0.7) + np.exp(-1)) / 0.4)
    assert found["nested"] == pytest.approx(np.log(np.exp(nest) + np.exp(-1)) / 0.4)
    assert found["latent"] == pytest.approx(0.3 * logit_surplus(-0.2) + 0.7 * logit_surplus(-0.9))
    assert found["mixed"] == pytest.approx(np.average(by_node, weights=weights), abs=2e-3)


@pytest.mark.parametrize("name", MODELS)
def test_surplus_is_the_mean_of_simulated_peoples_best_utility_in_money(name):
    random = np.random.default_rng(0)
    errors = random.gumbel(size=(PEOPLE, 3))
    b = np.full(PEOPLE, -0.4)
    if name == "nested":
        # Errors in a nest are lambda (Gumbel + log S), with S positive stable. At 1/2, S is 1 / (2 normal^2).
        shared = -np.log(2 * random.normal(size=(PEOPLE, 1)) ** 2)
        errors[:, :2] = 0.5 * (errors[:, :2] + shared)
    elif name == "latent":
        b = np.where(random.random(PEOPLE) < 0.3, -0.2, -0.9)
    elif name == "mixed":
        b = -np.exp(random.normal(-1, 0.4, PEOPLE))
    in_money = (CONSTANTS + b[:, None] * FARES + errors - np.euler_gamma) / -b[:, None]
    best = in_money.max(axis=1)
    for without, simulated in (
        ([], best),
        (["bus"], best - in_money[:, 1:].max(axis=1)),
        (["bus", "rail"], best - in_money[:, 2]),
    ):
        found = MODELS[name].consumer_surplus(TRIP, money="b", without=without)[0]
        assert found == pytest.approx(simulated.mean(), abs=4 * simulated.std() / PEOPLE**0.5)


@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"box-cox", "scaled"}))
def test_the_loop_has_the_same_surplus_and_a_fare_on_every_mode_costs_just_that(family):
    model, trips = truth(family), scenarios(3, 2)
    response = model.transit_demand(["bus", "rail"], "b_cost").respond(read_table(trips), np.zeros(len(trips)))
    of_transit = model.consumer_surplus(trips, money="b_cost", without=["bus", "rail"])
    total = model.consumer_surplus(trips, money="b_cost")
    assert of_transit.to_numpy() == pytest.approx(response.surplus)
    assert total.to_numpy() == pytest.approx(response.surplus + response.other_surplus)
    dearer = trips.assign(**{name: trips[name] + 1.5 for name in trips if name.startswith("cost_")})
    assert (total - model.consumer_surplus(dearer, money="b_cost")).to_numpy() == pytest.approx(1.5)


def test_a_captive_who_loses_their_mode_chooses_among_the_rest():
    model = ChoiceModel(UTILITIES, ["b"], segments=CaptiveSegments("bus"))
    half_captive = model.with_values({"b": -0.4, "captive_constant": 0})
    with_bus = 0.5 * -0.8 / 0.4 + 0.5 * logit_surplus(-0.4)
    without_bus = np.log(np.exp(-0.7) + np.exp(-1)) / 0.4
    assert half_captive.consumer_surplus(TRIP, money="b", without="bus")[0] == pytest.approx(with_bus - without_bus)


def test_a_long_table_and_a_rescaled_cost_that_depends_on_income():
    utilities = {mode: f"{constant} + b * fare / 100 / income" for mode, constant in zip(MODES, CONSTANTS, strict=True)}
    model = ChoiceModel(utilities, ["b"]).with_values({"b": -40}, situation="trip", alternative="mode")
    long = pd.DataFrame({"trip": [*"aaabbb"], "mode": MODES * 2, "fare": [*FARES, *FARES], "income": [1] * 3 + [2] * 3})
    found = model.consumer_surplus(long, money="b / 100 / income")
    assert found.to_dict() == pytest.approx({"a": logit_surplus(-0.4), "b": logit_surplus(-0.2)})
    with pytest.warns(ModelWarning, match="not the marginal utility"):
        model.consumer_surplus(long, money="b / 100")
    with pytest.raises(DataError, match="differs between the rows"):
        model.consumer_surplus(long, money="b / fare")


@pytest.mark.parametrize(
    ("model", "money"),
    [
        (truth("box-cox"), "b_cost"),
        (truth("scaled"), "b_cost"),
        (logit(term="b_time * time_{m} + b_cost * log(cost_{m})").with_values(TASTES), "b_cost / cost_bus"),
        (truth("multinomial"), "asc_bike"),
    ],
)
def test_money_that_is_no_marginal_utility_is_warned_of(model, money):
    with pytest.warns(ModelWarning, match="not the marginal utility"):
        model.consumer_surplus(scenarios(10, 2), money=money)


def test_money_that_includes_a_scale_or_is_a_number_or_spares_pass_holders_is_accepted():
    trips = scenarios(10, 2)
    truth("scaled").consumer_surplus(trips, money="(1 + (scale - 1) * old) * b_cost")
    truth("box-cox").consumer_surplus(trips, money="-0.3")
    with_passes = logit(term="b_time * time_{m} + b_cost * cost_{m} * (old == 0) / 100").with_values(TASTES)
    with_passes.consumer_surplus(trips, money="b_cost / 100")


def test_what_has_no_surplus_is_refused():
    normal = ChoiceModel(UTILITIES, ["b"], random={"b": "normal"}).with_values({"b": -0.4, "sd_b": 0.4})
    with pytest.raises(ModelError, match="not negative for about 16% of the draws"):
        normal.consumer_surplus(TRIP, money="b")
    with pytest.raises(ModelError, match="is not negative, so"):
        MODELS["plain"].consumer_surplus(TRIP, money="-b")
    with pytest.raises(ModelError, match="Did you mean 'rail'"):
        MODELS["plain"].consumer_surplus(TRIP, money="b", without=["rale"])
    with pytest.raises(ModelError, match="every alternative"):
        MODELS["plain"].consumer_surplus(TRIP, money="b", without=MODES)
    no_car = ChoiceModel(UTILITIES | {"car": Alternative("0", "fare_car < 0")}, ["b"]).with_values({"b": -0.4})
    with pytest.raises(DataError, match="only 'bus' or 'rail' is available"):
        no_car.consumer_surplus(TRIP, money="b", without=["bus", "rail"])
