"""Names in expressions, weights in predictions, people's own tastes, the check of draws, and plots."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit
from scipy.stats import norm

import modeshift
from demand import ChoiceModel, Mixing, ModelError, ModelWarning, load
from modeshift.report.wording import cell, heading
from survey_data import InputError, Survey, read_table
from survey_data.derivation import define
from tests.demand.samples import fitted

UTILITIES = {"tolled": "b_cost * toll / income", "free": "b_time * saved"}
PLAIN = ChoiceModel(UTILITIES, ["b_time", "b_cost"])
MIXED = ChoiceModel(UTILITIES, ["b_time", "b_cost"], random=Mixing({"b_time": "negative-lognormal"}, draws=128))
VALUE = "60 * b_time / (b_cost / income)"


@cache
def offers():
    random, person = np.random.default_rng(0), np.arange(1200) // 8
    frame = pd.DataFrame({"id": person, "saved": random.uniform(0, 30, 1200), "toll": random.uniform(0, 6, 1200)})
    frame = frame.assign(income=20 + person % 5 * 20, w=0.2 + person % 5 * 0.4)
    truth = MIXED.with_values({"b_time": -2.3, "sd_b_time": 0.7, "b_cost": -25})
    return frame.assign(choice=truth.simulate(frame, respondent="id"))


def survey(table=None, **options):
    return Survey(offers() if table is None else table, choice="choice", respondent="id", **options)


@cache
def mixed():
    return MIXED.fit(survey())


@cache
def weighted():
    return PLAIN.fit(survey(weight="w"))


def test_a_name_means_in_a_test_what_it_means_in_a_ratio():
    fit = mixed()
    tastes = fit.random_coefficients.loc["b_time"]
    meant = {"b_time": tastes["median"], "mean_b_time": tastes["mean"], "log_mean_b_time": fit.params["b_time"]}
    meant |= {"median_b_time": tastes["median"], "b_time * exp(sd_b_time ** 2 / 2)": tastes["mean"]}
    for text, value in meant.items():
        estimate, error = fit.ratio(text).iloc[0, :2]
        assert estimate == pytest.approx(value)
        assert fit.wald(f"{text} == {estimate + 2 * error}").statistic == pytest.approx(4)
    with pytest.warns(ModelWarning, match="is the coefficient, and not its log"):
        fit.wald("exp(b_time) == 0.1")


def test_a_coefficient_that_differs_by_segment_is_tested_in_each():
    fit = fitted("observed")
    joint, spelt_out = fit.wald("b_cost == -0.4"), fit.wald("b_cost_0 == -0.4", "b_cost_1 == -0.4")
    assert (joint.df, joint.statistic) == (2, pytest.approx(spelt_out.statistic))


def test_a_weighted_fit_weights_any_table_that_has_its_weights(tmp_path):
    fit, frame = weighted(), offers()
    by_hand = np.average(fit.predict(frame), axis=0, weights=frame["w"])
    frame.to_csv(tmp_path / "offers.csv", index=False)
    for model in (fit, load(fit.save(tmp_path / "model.json"))):
        for data in (frame, tmp_path / "offers.csv", survey()):
            assert model.shares(data).tolist() == pytest.approx(by_hand)
    assert fit.shares(frame, weight="1").tolist() == pytest.approx(fit.predict(frame).mean().tolist())
    pd.testing.assert_frame_equal(fit.elasticities(frame, ["toll"]), fit.elasticities(frame, ["toll"], weight="w"))


def test_weights_that_cannot_be_used_draw_a_warning(tmp_path):
    fit, frame = weighted(), offers()
    stored = json.loads(fit.to_json()) | {"format_version": 1}
    del stored["weighting"]
    (tmp_path / "old.json").write_text(json.dumps(stored))
    blank = frame.assign(w=frame["w"].where(frame["id"] > 0))
    for model, data in ((fit, frame.drop(columns="w")), (fit, blank), (load(tmp_path / "old.json"), frame)):
        with pytest.warns(ModelWarning, match="fitted with weights"):
            assert model.shares(data).tolist() == pytest.approx(fit.predict(frame).mean().tolist())


def test_defined_weights_frequencies_and_counts_are_read_from_the_file():
    frame = offers().assign(n=lambda rows: 1 + rows["id"] % 5, m=lambda rows: rows["id"] % 3)
    table = define(read_table(frame), {"w": "w / 2", "own": "w + 0.5"})
    for given in (survey(table, weight="own", frequency="n"), Survey(frame, counts={"tolled": "n", "free": "m"})):
        fit = PLAIN._fit_without_warning(given, "modeshift")
        pd.testing.assert_series_equal(fit.shares(frame), fit.shares(given))


def test_a_ratio_at_given_values_is_the_ratio_with_those_numbers():
    table = mixed().ratio(VALUE, at={"income": [20, 100]})
    assert table.index.tolist() == [(20, "median"), (100, "median")]
    assert table.iloc[1].tolist() == pytest.approx(mixed().ratio(VALUE.replace("income", "100")).iloc[0].tolist())

    model = ChoiceModel({"tolled": "b_cost * toll / tens", "free": "b_time * saved"}, ["b_time", "b_cost"])
    fit = model.fit(survey(define(read_table(offers()), {"tens": "income / 10"})))
    assert fit.ratio("tens * (1 + (trip == 'work'))", at={"income": 50, "trip": "work"}).iloc[0, 0] == 10


@pytest.mark.parametrize(
    ("at", "words"),
    [(None, "give its values in `at`"), ({"incom": 1}, "'income'"), ({"income": []}, "lacks"), ({"income": "x"}, "x")],
)
def test_bad_values_of_columns_are_refused(at, words):
    with pytest.raises(InputError, match=words):
        mixed().ratio(VALUE, at=at)


def test_a_ratios_distribution_matches_its_formula():
    fit, frame = mixed(), offers()
    centre, spread, cost = fit.params[["b_time", "sd_b_time", "b_cost"]]
    found = fit.ratio_distribution("b_time / b_cost")
    assert found[["p5", "median"]].tolist() == pytest.approx(np.exp([centre - 1.645 * spread, centre]) / -cost, 0.01)
    mean = 60 * np.exp(centre + spread**2 / 2) / -cost * frame["income"].mean()
    for table in (frame, pd.concat([frame] * 2)):  # the second is too large to keep every draw
        assert fit.ratio_distribution(VALUE, table)["mean"] == pytest.approx(mean, rel=0.01)
    assert weighted().ratio_distribution("income")["mean"] == pytest.approx(
        np.average(frame["income"], weights=frame["w"])
    )
    with pytest.warns(ModelWarning, match="no mean"):
        assert np.isnan(fit.ratio_distribution("1 / (b_time - median_b_time)")["mean"])


def test_conditional_coefficients_match_quadrature():
    fit = mixed()
    table = fit.conditional_coefficients({"value": VALUE})
    z = np.linspace(-6, 6, 601)[:, None]
    b_time = -np.exp(fit.params["b_time"] + fit.params["sd_b_time"] * z)
    for person in (0, 7, 149):
        rows = {name: column.to_numpy() for name, column in offers().query(f"id == {person}").items()}
        utility = -b_time * rows["saved"] + fit.params["b_cost"] * rows["toll"] / rows["income"]
        density = norm.pdf(z[:, 0]) * expit(np.where(rows["choice"] == "tolled", utility, -utility)).prod(axis=1)
        mean = np.average(b_time[:, 0], weights=density)
        sd = np.average((b_time[:, 0] - mean) ** 2, weights=density) ** 0.5
        value = 60 * mean / fit.params["b_cost"] * rows["income"][0]
        assert table.iloc[person, :3].tolist() == pytest.approx([mean, sd, value], rel=0.03)


def test_conditional_coefficients_of_classes_follow_from_the_posterior():
    fit = fitted("latent")
    expected = fit.posterior() @ fit.segments["b_cost"]
    pd.testing.assert_series_equal(fit.conditional_coefficients()["b_cost"], expected, check_names=False)
    with pytest.raises(ModelError, match="random coefficients or latent classes"):
        weighted().conditional_coefficients()


def test_the_check_of_draws_is_a_fit_on_twice_as_many():
    check = mixed().check_draws()
    doubled = replace(MIXED, random=replace(MIXED.random, draws=256)).fit(survey())
    assert check.stable
    assert check.estimates["refitted"].tolist() == pytest.approx(doubled.params.tolist())
    with pytest.warns(ModelWarning):
        few = replace(MIXED, random=replace(MIXED.random, draws=1)).fit(survey())
    with pytest.warns(ModelWarning, match="Use more draws"):
        assert not few.check_draws().stable


def test_plots_draw_the_fits_own_numbers():
    fit, frame = weighted(), offers()
    axes = iter(Figure().subplots(5))
    shares = fit.plot_shares(frame, "toll", [3, 1], ax=next(axes)).lines[0]
    assert shares.get_ydata()[1] == pytest.approx(fit.shares(frame.assign(toll=3))["tolled"])
    points = fit.plot_coefficients(separate_scales=False, ax=next(axes)).collections[1].get_offsets()
    assert points[:, 0].tolist() == fit.params.tolist()
    curve = fit.plot_value_of_time("b_time", "b_cost / income", at={"income": [20, 40]}, ax=next(axes)).lines[0]
    assert curve.get_ydata()[1] == pytest.approx(2400 * fit.params["b_time"] / fit.params["b_cost"])
    median = mixed().plot_value_of_time("b_time", "b_cost / income", ax=next(axes)).lines[0]
    assert median.get_xdata()[0] == pytest.approx(mixed().ratio_distribution(VALUE)["median"])
    validation = fit.validate(folds=2, yardstick=False)
    observed = fit.plot_calibration(validation, ax=next(axes)).lines[0].get_ydata()
    assert list(observed) == validation.calibration.query("alternative == 'tolled'")["observed"].tolist()


def test_a_plot_takes_dollar_signs_as_text():
    model = ChoiceModel({r"_$\bus$": r"b * `$\fare$`", "walk": "0"}, ["b"]).with_values({"b": -1})
    axes = model.plot_shares(pd.DataFrame({r"$\fare$": [1, 2]}), r"$\fare$", ax=Figure().subplots())
    axes.figure.draw_without_rendering()
    assert axes.get_legend().get_texts()[0].get_text() == r"_$\bus$"


def test_a_study_gives_the_same_and_a_notebook_shows_its_text_as_text():
    choice = {"parameters": ["b_time", "b_cost"], "alternatives": UTILITIES, "draws": 128}
    choice |= {"random": {"b_time": "negative-lognormal"}, "ratios": {"value_per_h": VALUE, "<i>mean": "mean_b_time"}}
    choice |= {"ratios_at": {"income": [20, 60]}, "ratio_distributions": ["value_per_h"]}
    choice |= {"conditional_coefficients": True, "check_draws": True}
    result = modeshift.run({"title": "<b>$5 & $6", "survey": {"file": offers(), "respondent": "id"}, "choice": choice})
    found, fit = result.to_dict()["choice"], mixed()
    at_sixty = found["ratios_at"]["value_per_h"]["income = 60"]["median"]["estimate"]
    assert at_sixty == pytest.approx(fit.ratio(VALUE, at={"income": 60}).iloc[0, 0])
    assert found["ratio_distributions"]["value_per_h"] == pytest.approx(fit.ratio_distribution(VALUE).to_dict())
    assert len(found["conditional_coefficients"]) == 150
    assert found["draws_stable"]
    view = result._repr_html_()
    assert "&lt;b&gt;$5 &amp; $6" in view
    assert "&lt;i&gt;mean" in view
    assert "<i>" not in view


def test_a_limit_in_minutes_is_not_the_unit_of_its_column():
    assert (heading("jobs_within_30_min"), cell(12345.678, "jobs_within_30_min")) == ("Jobs within 30 min", "12,346")
