"""Ranked and best-worst answers, against sums over permutations and simulated people."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import demand
from demand import Alternative, CaptiveSegments, ChoiceModel, LatentClasses, Mixing, ModelError, Parameter
from survey_data import DataError, Survey

MODES = ["bus", "car", "rail", "walk"]
UTILITIES = {mode: f"b * x_{mode}" for mode in MODES} | {"bus": "asc + b * x_bus"}
MODEL = ChoiceModel(UTILITIES, ["asc", "b"])
PLACES = ["first", "second", "third", "fourth"]
TRUTH = {"asc": 0.5, "b": -1.0}


def systematic(table, asc, b):
    return np.reshape(b, (-1, 1)) * table[[f"x_{mode}" for mode in MODES]].to_numpy() + [asc, 0, 0, 0]


def rankings(rows, slopes=-1.0):
    """People who sort their utilities, errors and all."""
    random = np.random.default_rng(1)
    table = pd.DataFrame(random.normal(size=(rows, 4)), columns=[f"x_{mode}" for mode in MODES])
    order = np.argsort(-systematic(table, 0.5, slopes) - random.gumbel(size=(rows, 4)))
    table[MODES] = np.argsort(order) + 1
    table[PLACES] = np.array(MODES)[order]
    return table


SMALL = rankings(60)


def probability_of(order, utilities):
    odds = np.exp(utilities[list(order)])
    return math.prod(odds[place] / odds[place:].sum() for place in range(len(order)))


def top_logs(table, depth, asc, b):
    """For each row, the log of the total probability of every full ranking that begins as its own does."""
    tops = np.argsort(table[MODES].to_numpy())[:, :depth].tolist()
    orders = list(itertools.permutations(range(4)))
    return np.log(
        [
            sum(probability_of(order, utilities) for order in orders if list(order[:depth]) == top)
            for top, utilities in zip(tops, systematic(table, asc, b), strict=True)
        ]
    )


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_likelihood_and_robust_errors_match_sums_over_permutations(depth):
    fit = MODEL.fit(Survey(SMALL.assign(**SMALL[MODES].where(SMALL[MODES] <= depth)), ranks=MODES))
    point = fit.params.to_numpy()
    assert fit.loglike == pytest.approx(top_logs(SMALL, depth, *point).sum())
    assert fit.estimation.null_loglike == pytest.approx(-60 * math.log(math.perm(4, depth)))
    assert fit.estimation.observations == 60
    assert fit.estimation.observed_shares["bus"] == pytest.approx((SMALL["bus"] == 1).mean())
    steps = 1e-5 * np.eye(2)
    scores = np.array([top_logs(SMALL, depth, *point + h) - top_logs(SMALL, depth, *point - h) for h in steps]) / 2e-5
    classical = fit.covariance_matrix(robust=False)
    np.testing.assert_allclose(fit.covariance_matrix(), classical @ scores @ scores.T @ classical, rtol=1e-5)


def test_rankings_recover_the_truth_and_reload(tmp_path):
    table = rankings(3000)
    fit = MODEL.fit(Survey(table, best=PLACES))
    assert ((fit.params - pd.Series(TRUTH)).abs() < 3 * fit.standard_errors()).all()
    pd.testing.assert_frame_equal(demand.load(fit.save(tmp_path / "m.json")).predict(table), fit.predict(table))


def test_best_and_worst_recover_the_truth_and_match_the_formula():
    random = np.random.default_rng(2)
    table = rankings(3000)
    utilities = systematic(table, **TRUTH)
    is_best = table[MODES].to_numpy() == 1
    worst = np.where(is_best, -np.inf, random.gumbel(size=is_best.shape) - utilities).argmax(axis=1)
    fit = MODEL.fit(Survey(table.assign(last=np.array(MODES)[worst]), best="first", worst="last"))
    assert ((fit.params - pd.Series(TRUTH)).abs() < 3 * fit.standard_errors()).all()
    odds = np.exp(systematic(table, **fit.values))
    of_worst = 1 / odds[range(3000), worst] / (~is_best / odds).sum(axis=1)
    assert fit.loglike == pytest.approx(np.log(odds[is_best] / odds.sum(axis=1) * of_worst).sum())


def long_table():
    rows = pd.concat(SMALL.assign(case=SMALL.index, mode=mode, rank=SMALL[mode]) for mode in MODES)
    return rows.assign(top=rows["rank"] == 1, bottom=1 * (rows["rank"] == 4)).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("wide", "long"),
    [
        ({"ranks": {mode: mode for mode in MODES}}, {"ranks": "rank"}),
        ({"ranks": MODES}, {"best": PLACES[:3]}),
        ({"best": "first", "worst": "fourth"}, {"best": "top", "worst": "bottom"}),
        ({"best": PLACES[:2], "worst": PLACES[:1:-1]}, {"best": ["top", "second"], "worst": "fourth"}),
    ],
)
def test_long_tables_agree_with_wide_ones(wide, long):
    fit = MODEL.fit(Survey(long_table(), situation="case", alternative="mode", **long))
    pd.testing.assert_frame_equal(fit.coefficients, MODEL.fit(Survey(SMALL, **wide)).coefficients, rtol=1e-6)


def test_a_frequency_repeats_a_ranking():
    fit = MODEL.fit(Survey(SMALL.assign(n=2), ranks=MODES, frequency="n"))
    twice = MODEL.fit(Survey(pd.concat([SMALL, SMALL]), ranks=MODES))
    pd.testing.assert_frame_equal(fit.coefficients, twice.coefficients, rtol=1e-6)
    assert fit.estimation.observations == 120


def test_one_draw_of_tastes_serves_a_whole_ranking():
    fixed = {"asc": Parameter(fixed=0.5), "b": Parameter(fixed=-1.0), "sd_b": Parameter(fixed=1.0)}
    table = SMALL.head(30)
    fit = ChoiceModel(UTILITIES, fixed, random=Mixing({"b": "normal"}, 2048)).fit(Survey(table, ranks=MODES))
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    orders = np.argsort(table[MODES].to_numpy())
    by_node = [list(map(probability_of, orders, systematic(table, 0.5, z - 1))) for z in nodes]
    assert fit.loglike == pytest.approx(np.log(weights @ by_node / weights.sum()).sum(), abs=0.02)


def test_latent_classes_are_recovered_from_one_ranking_each():
    table = rankings(1000, np.repeat([-2.0, 1.0], [700, 300]))
    model = ChoiceModel(UTILITIES, ["asc", "b"], segments=LatentClasses(2, separate=["b"], starts=3))
    fit = model.fit(Survey(table, ranks=MODES))
    assert fit.params[["b_class1", "b_class2"]].tolist() == pytest.approx([-2, 1], abs=0.3)
    assert len(fit.posterior()) == 1000


def test_validation_scores_first_choices():
    validation = MODEL.fit(Survey(SMALL, best="first", worst="fourth")).validate(folds=2, yardstick=False)
    assert validation.confusion.to_numpy().sum() == 60
    assert validation.scores.loc["equal shares", "log_loss"] == pytest.approx(math.log(4))


@pytest.mark.parametrize(
    ("changes", "answers", "message"),
    [
        ({"bus": 1, "car": 1}, {"ranks": MODES}, "no tie or gap"),
        ({"bus": 7}, {"ranks": MODES}, "no tie or gap"),
        ({"bus": -9}, {"ranks": MODES}, "holds -9"),
        (dict.fromkeys(MODES, 0), {"ranks": MODES}, "nothing is ranked"),
        ({}, {"ranks": MODES[:3]}, "no column for 'walk'"),
        ({}, {"best": "first", "worst": "first"}, "two places"),
        ({"second": ""}, {"best": PLACES}, "'second' has none"),
        ({}, {"choice": "first", "worst": "fourth"}, "goes with `best`"),
    ],
)
def test_bad_answers_are_refused(changes, answers, message):
    with pytest.raises(DataError, match=message):
        MODEL.fit(Survey(SMALL.assign(**changes), **answers))


def test_an_unavailable_alternative_has_no_place():
    model = ChoiceModel(UTILITIES | {"walk": Alternative("b * x_walk", "walk < 3")}, ["asc", "b"])
    with pytest.raises(DataError, match="'walk' is given a place but is not available"):
        model.fit(Survey(SMALL, ranks=MODES))
    offered = np.where(SMALL["walk"] < 3, 4, 3)
    fit = model.fit(Survey(SMALL, best=PLACES[:2]))
    assert fit.estimation.null_loglike == pytest.approx(-np.log(offered * (offered - 1)).sum())


def test_alternatives_without_names_can_be_ranked():
    table = long_table().assign(
        x=lambda rows: np.choose(rows["mode"].map(MODES.index), rows.filter(like="x_").T.values)
    )
    fit = ChoiceModel(utility="b * x", prefix="b").fit(Survey(table, situation="case", best="top", worst="bottom"))
    named = ChoiceModel({mode: f"b * x_{mode}" for mode in MODES}, ["b"])
    assert fit.loglike == pytest.approx(named.fit(Survey(SMALL, best="first", worst="fourth")).loglike)


def test_constants_alone_have_the_constants_only_likelihood():
    survey = Survey(SMALL, best="first", worst="fourth")
    constants = ChoiceModel(MODES, constants=True).fit(survey)
    assert MODEL.fit(survey).constants_loglike == pytest.approx(constants.loglike)


def test_sampled_sets_are_refused():
    with pytest.raises(DataError, match="holds for single choices"):
        MODEL.fit(Survey(SMALL, ranks=MODES, sampling_probability="0.5"))


@pytest.mark.parametrize("parts", [{"nests": {"transit": ["bus", "rail"]}}, {"segments": CaptiveSegments("car")}])
def test_models_that_do_not_explode_are_refused(parts):
    with pytest.raises(ModelError, match="cannot be fitted with"):
        ChoiceModel(UTILITIES, ["asc", "b"], **parts).fit(Survey(SMALL, ranks=MODES))


def test_segment_shares_count_answers_and_not_picks():
    table = SMALL.assign(group=np.tile(["brief", "full"], 30))
    table[MODES] = table[MODES].mask((table[MODES] > 1).mul(table["group"] == "brief", axis=0), 0)
    model = ChoiceModel(UTILITIES, ["asc", "b"], segments=demand.ObservedSegments("group"))
    assert model.fit(Survey(table, ranks={mode: mode for mode in MODES})).segments["share"].tolist() == [0.5, 0.5]
