"""What the equilibrium loop asks of a choice model."""

import numpy as np
import pytest

import demand
from demand import Parameter
from survey_data import ExpressionError, read_table
from tests.demand.samples import TASTES, fitted, logit, scenarios, truth

MARKETS = scenarios(3, 2)


def test_a_scale_multiplies_the_utilities_and_money():
    doubled = logit().with_values({name: 2 * value for name, value in TASTES.items()})
    table, no_shift = read_table(MARKETS), np.zeros(len(MARKETS))
    scaled = truth("multinomial").transit_demand(["bus"], "b_cost", scale=2).respond(table, no_shift)
    expected = doubled.transit_demand(["bus"], "b_cost").respond(table, no_shift)
    assert scaled.riders == pytest.approx(expected.riders)
    assert scaled.surplus == pytest.approx(expected.surplus)


def test_a_condition_narrows_availability():
    markets = MARKETS.assign(has_car=[1, 1, 1, 0, 0, 0], parking=[0, 1, 2, 0, 1, 2])
    curve = truth("multinomial").transit_demand(["bus"], "b_cost", available_if={"car": "parking == 1 or parking == 2"})
    response = curve.respond(read_table(markets), np.zeros(len(markets)))
    assert (response.others["car"] > 0).tolist() == [False, True, True, False, False, False]


def test_markets_that_lack_a_column_are_refused():
    truth("latent").check_markets(read_table(MARKETS))
    with pytest.raises(ExpressionError, match="cost_bus"):
        truth("latent").check_markets(read_table(MARKETS.drop(columns="cost_bus")))


def test_replaced_values_are_clipped_to_their_bounds():
    predictor = logit({"b_cost": Parameter(upper=-0.1)}).with_values(TASTES)
    assert predictor.with_params({"b_cost": 3, "b_time": 1}).values == TASTES | {"b_cost": -0.1, "b_time": 1}
    assert type(fitted("multinomial").with_params({})) is demand.Predictor
    assert predictor.constant_names == ["asc_bus", "asc_rail", "asc_bike"]


def test_parameter_draws_have_the_robust_covariance(tmp_path):
    fit = fitted("multinomial")
    draws = fit.parameter_draws(20_000, seed=1)
    assert draws.columns.tolist() == fit.covariance().index.tolist()
    assert draws.std().to_numpy() == pytest.approx(fit.robust_std_errors.to_numpy(), rel=0.03)
    assert len(fit.survey_table) == fit.estimation.observations
    assert demand.load(fit.save(tmp_path / "model.json")).survey_table is None
