"""Plain and nested logit: layouts, scaling, limits, errors, and what is refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize

from demand import Alternative, ChoiceModel, IdentificationError, ModelError, ModelWarning, Parameter
from survey_data import DataError, InputError, Survey
from tests.demand.samples import FAMILIES, MODES, TASTES, answered, fitted, logit, survey_of, truth

FRAME = answered(truth("multinomial"))


def test_binary_logit_matches_statsmodels_in_every_kind_of_error():
    frame = FRAME[FRAME["choice"].isin(["bus", "rail"])]
    model = ChoiceModel({"bus": "a + b * (time_bus - time_rail)", "rail": "0"}, ["a", "b"])
    other = sm.Logit(frame["choice"].eq("bus") * 1.0, sm.add_constant(frame["time_bus"] - frame["time_rail"]))
    plain, clustered, theirs = model.fit(Survey(frame, choice="choice")), model.fit(survey_of(frame)), other.fit(disp=0)
    assert plain.params.to_numpy() == pytest.approx(theirs.params.to_numpy(), rel=1e-5)
    assert [plain.loglike, plain.aic, plain.bic] == pytest.approx([theirs.llf, theirs.aic, theirs.bic])
    assert plain.null_loglike == pytest.approx(-len(frame) * np.log(2))
    by_person = {"cov_type": "cluster", "cov_kwds": {"groups": frame["id"], "use_correction": False}}
    for ours, options in (
        (plain.std_errors, {}),
        (plain.robust_std_errors, {"cov_type": "HC0"}),
        (clustered.robust_std_errors, by_person),
    ):
        assert ours.to_numpy() == pytest.approx(other.fit(disp=0, **options).bse.to_numpy(), rel=1e-5)


def test_long_and_wide_agree_and_unavailable_cells_may_hold_anything():
    long = (
        pd.concat(
            FRAME[(mode != "car") | FRAME["has_car"]].assign(
                alt=mode, time=FRAME[f"time_{mode}"], cost=FRAME[f"cost_{mode}"]
            )
            for mode in MODES
        )
        .rename_axis("trip")
        .reset_index()
    )
    long = long.assign(trip="T" + long["trip"].astype(str), choice=long["choice"] == long["alt"]).sample(
        frac=1, random_state=1
    )
    by_rows = logit(term="b_time * time + b_cost * cost").fit(survey_of(long, situation="trip", alternative="alt"))
    by_columns = logit().fit(survey_of(FRAME.assign(time_car=FRAME["time_car"].where(FRAME["has_car"], "no car"))))
    pd.testing.assert_frame_equal(by_rows.coefficients, by_columns.coefficients, rtol=1e-6, atol=1e-12)
    widened = FRAME.rename(columns={f"{name}_{m}": f"{m}.{name}" for m in MODES for name in ("time", "cost")})
    assert by_rows.predict(widened).to_numpy() == pytest.approx(by_columns.predict(FRAME).to_numpy())
    assert by_rows.elasticities(long, ["bus.cost"]).to_numpy() == pytest.approx(
        by_columns.elasticities(FRAME, ["cost_bus"]).to_numpy(), rel=1e-5
    )


@pytest.mark.parametrize("family", ["multinomial", "deep"])
def test_units_and_wild_starts_do_not_matter(family):
    frame, fit = answered(truth(family)), fitted(family)
    scaled = logit(
        {"b_time": Parameter(5.0)}, "b_time * time_{m} * 6e4 + b_cost * cost_{m} / 1e6", nests=fit.model.nests
    ).fit(survey_of(frame))
    assert scaled.converged
    assert scaled.loglike == pytest.approx(fit.loglike, abs=1e-6)
    assert scaled.robust_std_errors["b_cost"] == pytest.approx(1e6 * fit.robust_std_errors["b_cost"], rel=1e-4)


def test_whole_weights_are_repeated_rows_and_their_scale_is_flagged():
    weighted = logit().fit(survey_of(FRAME, weight="1 + old"))
    repeated = logit().fit(survey_of(FRAME.loc[FRAME.index.repeat(1 + FRAME["old"])]))
    pd.testing.assert_frame_equal(weighted.coefficients, repeated.coefficients, rtol=1e-6, atol=1e-12)
    with pytest.warns(ModelWarning, match="weights average"):
        expanded = logit().fit(survey_of(FRAME, weight="1000 * (1 + old)"))
    pd.testing.assert_series_equal(expanded.robust_std_errors, weighted.robust_std_errors, rtol=1e-6)


def test_a_bound_that_binds_is_the_fit_with_that_value_fixed():
    with pytest.warns(ModelWarning, match="'b_cost' is on its lower bound, -0.2"):
        bounded = logit({"b_cost": Parameter(lower=-0.2)}).fit(survey_of(FRAME))
    fixed = logit({"b_cost": Parameter(fixed=-0.2)}).fit(survey_of(FRAME))
    pd.testing.assert_frame_equal(bounded.coefficients, fixed.coefficients, rtol=1e-4, atol=1e-12)
    assert np.isnan(bounded.std_errors["b_cost"])


@pytest.mark.filterwarnings("ignore::demand.ModelWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_lambda_never_passes_its_parents_and_the_limited_optimum_is_found(seed):
    source = logit(nests={"x": ["bus", "car"]}).with_values(TASTES | {"lambda_x": 0.4})
    fit = FAMILIES["deep"][0].fit(survey_of(answered(source, seed, people=150)))
    sample, solution = fit.run.sample, fit.run.solution
    assert fit.converged
    assert fit.params["lambda_transit"] <= fit.params["lambda_motor"] <= 1
    assert any("held down to its parent" in warning for warning in fit.warnings)
    limits = {"type": "ineq", "fun": solution.space.constraints.slack}
    start = solution.space.start(TASTES | {"lambda_motor": 0.9, "lambda_transit": 0.6})
    other = minimize(
        lambda x: -solution.likelihood(x, sample.choices.weights).loglike / 900, start, constraints=limits, tol=1e-12
    )
    assert fit.loglike == pytest.approx(-900 * other.fun, abs=1e-4)


def test_a_model_with_nothing_free_is_scored():
    fit = logit({name: Parameter(fixed=value) for name, value in TASTES.items()}).fit(survey_of(FRAME))
    chosen = truth("multinomial").predict(FRAME).to_numpy()[np.arange(len(FRAME)), FRAME["choice"].map(MODES.index)]
    assert fit.loglike == pytest.approx(np.log(chosen).sum())


def test_stopping_early_is_reported(monkeypatch):
    monkeypatch.setattr("demand.estimation.newton.MAX_ITERATIONS", 1)
    with pytest.warns(ModelWarning, match="did not converge"):
        assert not logit().fit(survey_of(FRAME)).converged


def test_signs():
    with pytest.warns(ModelWarning, match="'b_cost' is 0.* opposite sign"):
        logit().fit(survey_of(answered(logit().with_values(TASTES | {"b_cost": 0.3}))))
    with pytest.warns(ModelWarning, match="'asc_rail'.* you expected"):
        logit({"asc_rail": Parameter(sign="negative")}).fit(survey_of(FRAME))
    assert not logit(term="b_time * time_{m} - b_cost * cost_{m}").fit(survey_of(FRAME)).warnings
    interacted = logit({"b_cost_old": Parameter()}, "b_time * time_{m} + (b_cost + b_cost_old * old) * cost_{m}")
    assert interacted.fit(survey_of(answered(truth("observed")))).params["b_cost_old"] > 0


BOTH = "b_time * time_{m} + b_cost * cost_{m}"
EXTRA = {"extra": Parameter()}


@pytest.mark.parametrize(
    ("model", "says", "names"),
    [
        (logit(EXTRA, BOTH + " + extra * old"), "is the same for every available", ["extra"]),
        (logit(EXTRA, BOTH + " + extra * (cost_{m} + time_{m} / 7)"), "collinear with", ["b_time", "b_cost", "extra"]),
        (logit(EXTRA, "extra * (" + BOTH + ")"), "collinear with", ["b_time", "b_cost", "extra"]),
        (
            ChoiceModel({m: f"a_{m}" for m in MODES}, [f"a_{m}" for m in MODES]),
            "a full set of constants",
            [f"a_{m}" for m in MODES],
        ),
        (logit(nests={"one": ["bus"]}), "no choice offers two", ["lambda_one"]),
        (logit(nests={"all": list(MODES)}), "only rescales", ["lambda_all"]),
        (logit(EXTRA, BOTH + " + extra * (choice == '{m}')"), "Perfect prediction", ["extra"]),
        (logit(EXTRA, BOTH + " + extra * (choice == '{m}') * (id == 7)"), "Perfect prediction", ["extra"]),
    ],
)
def test_what_the_data_cannot_settle_is_named(model, says, names):
    with pytest.raises(IdentificationError, match=says) as caught:
        model.fit(survey_of(FRAME))
    assert list(caught.value.parameters) == names


def test_a_mode_that_nobody_chose_has_no_constant():
    with pytest.raises(IdentificationError, match="Perfect prediction: 'asc_bike'"):
        logit().fit(survey_of(FRAME, keep="choice != 'bike'"))


@pytest.mark.parametrize(
    ("frame", "says"),
    [
        (FRAME.assign(has_car=False), "'car' is chosen but is not available"),
        (FRAME.assign(time_bus=FRAME["time_bus"].where(FRAME.index != 5)), "index 5: column 'time_bus' is blank"),
        (FRAME.replace({"choice": {"bike": "bikes"}}), "Did you mean 'bike'"),
    ],
)
def test_bad_rows_are_named(frame, says):
    with pytest.raises(DataError, match=says):
        logit().fit(survey_of(frame))


@pytest.mark.parametrize(
    ("build", "says"),
    [
        (lambda: logit(term="b_tme * time_{m} + b_cost"), "Did you mean 'b_time'"),
        (lambda: logit(EXTRA), "'extra' is declared, but no utility uses it"),
        (lambda: logit({"old": Parameter()}, BOTH + " * old"), "both a parameter and a column"),
        (lambda: logit({"b_time": Parameter(2, upper=1)}), "outside"),
        (lambda: logit({"lambda_n": Parameter(fixed=1.5)}, nests={"n": ["bus", "rail"]}), "lies in"),
        (lambda: logit(nests={"n": ["bus", "rale"]}), "Did you mean 'rail'"),
        (lambda: logit(nests={"n": ["bus", "rail"], "m": ["bus", "car"]}), "to cross-nest"),
        (lambda: logit(nests={"n": ["bus", "m"], "m": ["n"]}), "in a circle"),
        (lambda: logit(random={"b_time": "normol"}), "Did you mean 'normal'"),
        (lambda: logit(term=BOTH + " / old"), "has no finite value"),
        (
            lambda: ChoiceModel({"a": Alternative("0", code=1), "b": Alternative("0", code="1.0")}, []),
            "cannot be told apart",
        ),
    ],
)
def test_bad_models_are_named(build, says):
    with pytest.raises(InputError, match=says):
        build().fit(survey_of(FRAME))


def test_typed_in_values_are_checked():
    with pytest.raises(ModelError, match="no value for 'b_cost'"):
        logit().with_values({name: value for name, value in TASTES.items() if name != "b_cost"})
    with pytest.raises(ModelError, match="exceeds 'lambda_motor'"):
        FAMILIES["deep"][0].with_values(TASTES | {"lambda_transit": 0.9, "lambda_motor": 0.5})


@pytest.mark.parametrize("nests", [None, {"pair": ["b", "c"]}])
def test_a_large_sample_gives_the_same_fit_in_threads_and_from_a_part(nests, monkeypatch):
    from demand.estimation import independent

    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(6000, 3)), columns=["x_a", "x_b", "x_c"]).assign(
        rare=np.arange(6000) % 600 == 1
    )
    model = ChoiceModel({"a": "b * x_a + r * rare", "b": "b * x_b", "c": "b * x_c"}, ["b", "r"], nests)
    truth = model.with_values({"b": -0.8, "r": 0.3} | ({"lambda_pair": 0.5} if nests else {}))
    survey = Survey(
        data.assign(choice=(truth.predict(data).cumsum(axis=1).gt(random.random(6000), axis=0)).idxmax(axis=1)),
        choice="choice",
    )
    for name in ("rare", "common"):  # the part has none of the rare rows, and then some
        whole = model.fit(survey)
        with monkeypatch.context() as patch:
            patch.setattr(independent, "_SUBSAMPLE_SITUATIONS", 600 if name == "rare" else 850)
            patch.setattr(independent, "_BLOCK_CELLS", 1)
            again = model.fit(survey)
        assert again.loglike == pytest.approx(whole.loglike, abs=1e-8)
        assert ((again.params - whole.params).abs() < 1e-4 * whole.std_errors).all()
        assert again.robust_std_errors.tolist() == pytest.approx(whole.robust_std_errors.tolist(), rel=1e-5)
