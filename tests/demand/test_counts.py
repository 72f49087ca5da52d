"""Frequencies, counts and shares, against tables that have a row for each answer."""

import numpy as np
import pandas as pd
import pytest

from demand import ChoiceModel, LatentClasses, Mixing, ModelError, ObservedSegments, compare
from survey_data import DataError, Survey, rake

MODES = ["bus", "car", "walk"]
UTILITIES = {"bus": "asc + b * fare", "car": "b * toll", "walk": "0"}
MODEL = ChoiceModel(UTILITIES, ["asc", "b"])


def tables():
    """One survey as counts by alternative, as answers with a frequency, and as single answers."""
    random = np.random.default_rng(3)
    rows = 40
    wide = pd.DataFrame({"id": range(rows), "fare": random.uniform(0, 3, rows), "toll": random.uniform(-1, 2, rows)})
    wide = wide.assign(w=random.uniform(0.5, 1.5, rows), sex=random.choice(["f", "m"], rows))
    slope = random.choice([-0.2, -2.0], rows)
    odds = np.exp([1 + slope * wide["fare"], slope * wide["toll"], np.zeros(rows)]).T
    sizes = np.append(0, random.integers(1, 20, rows - 1))
    wide[MODES] = random.multinomial(sizes, odds / odds.sum(axis=1, keepdims=True))
    stacked = wide.melt(["id", "fare", "toll", "w", "sex"], MODES, "mode", "n").sort_values("id", kind="stable")
    stacked = stacked.reset_index(drop=True)
    return wide, stacked, stacked.loc[stacked.index.repeat(stacked["n"])].reset_index(drop=True)


WIDE, STACKED, SINGLE = tables()
ANSWERED = WIDE.assign(n=WIDE[MODES].sum(axis=1)).query("n > 0")
SHARES = {mode: f"{mode} / n" for mode in MODES}


def long_choices():
    rows = STACKED.assign(case=STACKED.index).merge(pd.DataFrame({"alt": MODES}), how="cross")
    return rows.assign(chosen=(rows["alt"] == rows["mode"]).astype(int)).sample(frac=1, random_state=0)


FORMS = {
    "frequency": lambda **keys: Survey(STACKED, choice="mode", frequency="n", **keys),
    "counts": lambda **keys: Survey(WIDE, counts=MODES, **keys),
    "percent": lambda **keys: Survey(ANSWERED, shares={m: f"100 * {m} / n" for m in MODES}, frequency="n", **keys),
    "long counts": lambda **keys: Survey(STACKED, counts="n", situation="id", alternative="mode", **keys),
    "long frequency": lambda **keys: Survey(
        long_choices(), choice="chosen", frequency="n", situation="case", alternative="alt", **keys
    ),
}


def assert_same(fit, expected):
    pd.testing.assert_frame_equal(fit.coefficients, expected.coefficients, rtol=1e-5)
    assert fit.statistics == pytest.approx(expected.statistics)
    assert compare({"grouped": fit, "single": expected}).same_choices


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("keys", [{}, {"weight": "w"}, {"respondent": "id", "weight": "w"}])
def test_a_fit_is_that_of_the_expanded_rows(form, keys):
    survey, single = FORMS[form](**keys), Survey(SINGLE, choice="mode", **keys)
    fit, expected = MODEL.fit(survey), MODEL.fit(single)
    assert_same(fit, expected)
    pd.testing.assert_series_equal(fit.shares(survey), expected.shares(single))
    pd.testing.assert_frame_equal(MODEL.describe(survey).shares, MODEL.describe(single).shares)


@pytest.mark.parametrize("form", ["counts", "long counts"])
@pytest.mark.parametrize(
    "options",
    [
        {"segments": ObservedSegments("sex")},
        {"segments": LatentClasses(2, starts=2, separate=["b"])},
        {"random": Mixing({"b": "normal"}, 20)},
    ],
)
@pytest.mark.filterwarnings("ignore::demand.ModelWarning")
def test_tastes_that_differ(form, options):
    model = ChoiceModel(UTILITIES, ["asc", "b"], **options)
    assert_same(model.fit(FORMS[form](respondent="id")), model.fit(Survey(SINGLE, choice="mode", respondent="id")))


@pytest.mark.parametrize("form", ["frequency", "counts", "long counts"])
def test_tests_and_validation_are_those_of_the_expanded_rows(form):
    fit, expected = MODEL.fit(FORMS[form]()), MODEL.fit(Survey(SINGLE, choice="mode"))
    assert fit.hausman_mcfadden("walk").statistic == pytest.approx(expected.hausman_mcfadden("walk").statistic)
    ours, theirs = (each.validate(folds=2, yardstick=False) for each in (fit, expected))
    pd.testing.assert_frame_equal(ours.scores, theirs.scores)


def test_the_bootstrap_draws_answers_or_rows_of_shares():
    for survey in (FORMS["counts"](), Survey(ANSWERED, shares=SHARES, weight="n / 10")):
        fit = MODEL.fit(survey)
        error = fit.ratio("b", method="bootstrap", draws=150)["robust_se"].item()
        assert error == pytest.approx(fit.robust_std_errors["b"], rel=0.2)


@pytest.mark.parametrize("form", ["frequency", "counts", "long counts"])
def test_raking_counts_people(form):
    margins = {"sex": {"f": 0.7, "m": 0.3}}
    raked, expected = rake(FORMS[form](weight="w"), margins), rake(Survey(SINGLE, choice="mode", weight="w"), margins)
    assert raked.effective_respondents == pytest.approx(expected.effective_respondents)
    pd.testing.assert_frame_equal(raked.margins, expected.margins)
    assert_same(MODEL.fit(raked.survey), MODEL.fit(expected.survey))


def test_screening_removes_single_answers():
    attributes = {name: {"bus": "fare", "car": "toll", "walk": "1"} for name in ("cost", "time")}
    grouped, single = (
        MODEL.describe(survey, attributes=attributes).screened(["chose_dominated"])
        for survey in (FORMS["counts"](), Survey(SINGLE, choice="mode"))
    )
    pd.testing.assert_frame_equal(grouped[1], single[1])
    assert len(grouped[0].table) == len(single[0].table) < len(SINGLE)


def test_a_row_of_shares_is_one_observation_however_it_was_expanded():
    fit = MODEL.fit(Survey(ANSWERED, shares=SHARES, weight="n / 10"))
    clustered = MODEL.fit(Survey(SINGLE, choice="mode", respondent="id"))
    assert fit.statistics["observations"] == len(ANSWERED)
    pd.testing.assert_series_equal(fit.params, clustered.params)
    pd.testing.assert_series_equal(fit.robust_std_errors, clustered.robust_std_errors)
    ours, theirs = (each.validate(folds=3, yardstick=False) for each in (fit, clustered))
    pd.testing.assert_frame_equal(ours.scores, theirs.scores)
    assert ours.calibration["observed"].between(0, 1).all()


def test_huge_counts_are_not_expanded():
    fit = MODEL.fit(Survey(WIDE, counts=MODES, frequency="1000000"))
    assert fit.statistics["observations"] == 10**6 * len(SINGLE)
    assert (1000 * fit.robust_std_errors).tolist() == pytest.approx(
        MODEL.fit(FORMS["counts"]()).robust_std_errors.tolist(), rel=1e-4
    )
    with pytest.raises(DataError, match="the limit is 5,000,000"):
        fit.validate()


def test_biogeme_is_given_counts_as_weights(tmp_path):
    MODEL.fit(FORMS["counts"](weight="w")).export_biogeme(tmp_path)
    exported = pd.read_csv(tmp_path / "biogeme_data.csv").groupby("choice_0")["weight"].sum()
    assert exported.tolist() == pytest.approx(SINGLE.groupby("mode")["w"].sum().tolist())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one"),
        ({"choice": "sex", "counts": MODES}, "exactly one"),
        ({"counts": "bus"}, "does not suit a wide table"),
        ({"counts": ["bus", "car"]}, "no column for 'walk'"),
        ({"counts": {"buss": "bus"}}, "'buss', which is not an alternative"),
        ({"counts": SHARES}, "not a whole number.*`shares`"),
        ({"counts": MODES, "frequency": "w"}, "not a whole number.*`weight`"),
        ({"counts": MODES, "frequency": "-1"}, "0 or more"),
        ({"counts": MODES, "frequency": "0"}, "has no answers"),
        ({"shares": MODES}, "add up to"),
    ],
)
def test_bad_counts_are_refused(keys, message):
    with pytest.raises(DataError, match=message):
        MODEL.fit(Survey(ANSWERED, **keys))


def test_what_needs_people_refuses_shares():
    survey = Survey(ANSWERED, shares=SHARES)
    with pytest.raises(DataError, match="needs each person's answer"):
        ChoiceModel(UTILITIES, ["asc", "b"], random={"b": "normal"}).fit(survey)
    with pytest.raises(DataError, match="needs each person's answer"):
        MODEL.describe(survey)
    with pytest.raises(ModelError, match="needs numbers of answers"):
        MODEL.fit(survey).hausman_mcfadden("walk")
    with pytest.raises(DataError, match="give whole `counts`"):
        MODEL.fit(Survey(ANSWERED, shares=SHARES, frequency="101")).validate()
