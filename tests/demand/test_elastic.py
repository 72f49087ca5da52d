import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import demand
from demand import DemandFunction, IdentificationError, ModelError, ModelWarning, RidershipModel
from survey_data import DataError, read_table
from tests.demand.samples import scenarios, truth

VARIABLES = {"fare": "fare", "service": "service"}


def towns(count=60, years=40, seed=0):
    """Simulated, with a fare elasticity of -0.35 and a service elasticity of 0.6."""
    random = np.random.default_rng(seed)
    frame = pd.MultiIndex.from_product([range(count), range(years)], names=["town", "year"]).to_frame(index=False)
    frame = frame.assign(**{name: np.exp(random.normal(0, 0.3, len(frame))) for name in ("fare", "service", "fuel")})
    frame["shock"] = random.normal(0, 0.4, len(frame))
    frame["mean"] = np.exp(3) * frame["fare"] ** -0.35 * frame["service"] ** 0.6
    return frame.assign(trips=frame["mean"] * np.exp(frame["shock"] - 0.08))


def covers(table, name, value):
    return abs(table["estimate"][name] - value) < 3 * table["robust_se"][name]


@pytest.mark.parametrize("form", ["log-log", "poisson", "semi-log", "linear"])
def test_every_form_finds_the_elasticities_and_forecasts_the_mean(form, tmp_path):
    frame = towns()
    fit = RidershipModel("trips", VARIABLES, form, fixed_effects=["town"], weight="1 + year / 40").fit(frame)
    assert fit.elasticities["estimate"].tolist() == pytest.approx([-0.35, 0.6], abs=0.07)
    assert fit.predict(frame).mean() == pytest.approx(frame["trips"].mean(), rel=0.015)  # without smearing it is 8% low
    again = demand.load(fit.save(tmp_path / "fit.json"))
    assert again.predict(frame).equals(fit.predict(frame))
    assert again.summary() == fit.summary()
    with pytest.raises(DataError, match="not among the fixed effects"):
        fit.predict(frame.assign(town=999))


def test_weighted_poisson_errors_are_the_sandwich():
    frame = towns()
    fit = RidershipModel("trips", VARIABLES, "poisson", weight="1 + town", cluster="year").fit(frame)
    x, weights = np.column_stack([np.ones(len(frame)), np.log(frame[["fare", "service"]])]), 1 + frame["town"]
    mean = fit.predict(frame)
    scores = pd.DataFrame(x).mul(weights * (frame["trips"] - mean), axis=0).groupby(frame["year"]).sum().to_numpy()
    bread = np.linalg.inv((x.T * (weights * mean).to_numpy()) @ x)
    assert scores.sum(axis=0) == pytest.approx(0, abs=1e-4)
    assert fit.covariance().to_numpy() == pytest.approx(bread @ scores.T @ scores @ bread)


def test_partial_adjustment_separates_the_short_run_from_the_long():
    frame = towns()
    wide = (0.4 * np.log(frame["mean"]) + frame["shock"] / 8).to_numpy().reshape(60, 40).copy()
    for year in range(1, 40):
        wide[:, year] += 0.6 * wide[:, year - 1]
    frame = frame.assign(trips=np.exp(wide.ravel())).query("year != 20").sample(frac=1, random_state=0)
    with pytest.warns(ModelWarning, match="120 rows have no period just before"):
        fit = RidershipModel("trips", VARIABLES, time="year", panel="town", partial_adjustment=True).fit(frame)
    assert covers(fit.elasticities, "fare", -0.14)
    assert covers(fit.long_run_elasticities, "fare", -0.35)
    draws = np.random.default_rng(0).multivariate_normal(fit.params, fit.covariance(), 50_000)
    assert fit.long_run_elasticities["robust_se"]["fare"] == pytest.approx(
        (draws[:, 1] / (1 - draws[:, 3])).std(), rel=0.02
    )
    assert fit.function.coefficients["fare"] == pytest.approx(fit.long_run_elasticities["estimate"]["fare"])


def test_instruments_undo_fares_that_answer_demand():
    frame = towns().assign(fare=lambda f: f["fuel"] * np.exp(f["shock"] / 2))
    frame["trips"] = 20 * frame["fare"] ** -0.35 * np.exp(frame["shock"])
    with pytest.warns(ModelWarning, match="dearer fares would attract"):
        RidershipModel("trips", {"fare": "fare"}).fit(frame)
    fit = RidershipModel("trips", {"fare": "fare"}, instruments={"fare": ["fuel"]}).fit(frame)
    z, x = (np.column_stack([np.ones(len(frame)), np.log(frame[name])]) for name in ("fuel", "fare"))
    bread = np.linalg.inv(z.T @ x)
    slopes = bread @ z.T @ np.log(frame["trips"])
    moments = z * (np.log(frame["trips"]) - x @ slopes).to_numpy()[:, None]
    assert fit.params.to_numpy() == pytest.approx(slopes)
    assert fit.covariance().to_numpy() == pytest.approx(bread @ moments.T @ moments @ bread.T)
    assert covers(fit.elasticities, "fare", -0.35)
    with pytest.warns(ModelWarning) as caught:
        RidershipModel("trips", {"fare": "fare"}, instruments={"fare": ["service"]}).fit(frame)
    assert any("are weak" in str(each.message) for each in caught)


def test_hac_errors_match_newey_and_west_within_each_series():
    frame = towns(3, 80)
    fit = RidershipModel("trips", VARIABLES, time="year", panel="town", hac_lags=2).fit(
        frame.sample(frac=1, random_state=0)
    )
    x = np.column_stack([np.ones(240), np.log(frame[["fare", "service"]])])
    moments = x * (np.log(frame["trips"]) - x @ fit.params).to_numpy()[:, None]
    apart = np.abs(frame["year"].to_numpy()[:, None] - frame["year"].to_numpy())
    kernel = (1 - apart / 3).clip(0) * (frame["town"].to_numpy()[:, None] == frame["town"].to_numpy())
    bread = np.linalg.inv(x.T @ x)
    assert fit.covariance().to_numpy() == pytest.approx(bread @ moments.T @ kernel @ moments @ bread)


@pytest.mark.filterwarnings("ignore::demand.ModelWarning")
def test_a_bounded_line_is_recovered_where_a_straight_one_is_bent_by_the_bounds():
    frame = towns().assign(share=lambda f: (1.9 - 1.3 * f["fare"] + f["shock"] / 20).clip(0, 1))
    bounded, straight = (
        RidershipModel("share", {"fare": "fare"}, form).fit(frame) for form in ("bounded-linear", "linear")
    )
    assert bounded.params.tolist() == pytest.approx([1.9, -1.3], abs=0.01)
    assert straight.params["fare"] > -1.1


def test_the_tangent_has_the_choice_models_share_and_slope():
    base = scenarios(1, 1).iloc[0].astype(float).to_dict()
    share = truth("multinomial").predict(pd.DataFrame([base]))["bus"][0]
    line = DemandFunction.tangent_to(
        truth("multinomial").transit_demand(["bus"], "b_cost"), base, ["cost_bus", "time_bus"]
    )
    assert line.predict(pd.DataFrame([base]))[0] == pytest.approx(share)
    assert line.coefficients["cost_bus"] == pytest.approx(-0.35 * share * (1 - share))


@pytest.mark.parametrize(
    "function",
    [
        DemandFunction("bounded-linear", {"fare": -0.5, "wait": -0.01}, 1.5),
        *(
            DemandFunction.from_elasticities({"fare": -0.4, "wait": -0.3}, form, {"fare": 1, "wait": 10})
            for form in ("linear", "semi-log", "log-log")
        ),
        DemandFunction.from_elasticities({"fare": -1, "wait": -0.3}),
    ],
)
def test_surplus_is_the_area_under_the_curve_and_rises_with_service(function, tmp_path):
    fares = np.linspace(0.5, 5, 4001)
    table = read_table(pd.DataFrame({"fare": fares, "wait": 10.0}))
    curve = function.transit_demand().about(table.with_columns({"fare": np.full(4001, 2.0)}))
    answer, better = (
        curve.respond(t, np.full(4001, 0.3)) for t in (table, table.with_columns({"wait": np.full(4001, 8.0)}))
    )
    assert answer.surplus[0] - answer.surplus[-1] == pytest.approx(integrate.trapezoid(answer.riders, fares), rel=1e-5)
    assert (better.surplus > answer.surplus)[fares < 2.5].all()
    assert demand.load(function.save(tmp_path / "f.json")).index(table).tolist() == function.index(table).tolist()


def test_draws_of_the_coefficients_have_the_fitted_covariance_and_give_functions():
    fit = RidershipModel("trips", VARIABLES).fit(towns(4, 40))
    draws = fit.parameter_draws(20_000, 0)
    assert draws.mean().to_numpy() == pytest.approx(fit.params.to_numpy(), abs=0.005)
    assert draws.cov().to_numpy() == pytest.approx(fit.covariance().to_numpy(), abs=5e-4)
    assert fit.with_params({"fare": -0.5}).coefficients == {"fare": -0.5, "service": fit.params["service"]}
    with pytest.raises(ModelError, match="Only a choice model"):
        fit.parameter_draws(10, 0, bootstrap=True)


def test_a_constant_may_be_a_whole_number():
    function = DemandFunction("linear", {"fare": -200}, constant=1000)
    assert function.predict(pd.DataFrame({"fare": [1.25, 6]})).tolist() == [750, 0]


def test_faults_are_named():
    frame = towns(4, 10)
    with pytest.raises(DataError, match="index 0: 'fare' is 0, which has no log"):
        RidershipModel("trips", {"fare": "fare * (year > 0)"}).fit(frame)
    with pytest.raises(IdentificationError, match=r"'size' cannot be estimated.*within the fixed effects"):
        RidershipModel("trips", {"size": "town + 1"}, fixed_effects=["town"]).fit(frame)
    with pytest.raises(IdentificationError, match="'fare' and 'cents' are collinear"):
        RidershipModel("trips", {"fare": "fare", "cents": "100 * fare"}).fit(frame)
    with pytest.raises(DataError, match="Set `panel`"):
        RidershipModel("trips", VARIABLES, time="year", hac_lags=1).fit(frame)
    with pytest.raises(ModelError, match="need `time`"):
        RidershipModel("trips", VARIABLES, partial_adjustment=True)
