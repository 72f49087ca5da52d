"""Keys, units and tables, as a study states them."""

import numpy as np
import pandas as pd
import pytest

import modeshift
from modeshift.study.overrides import parse_override
from survey_data import InputError
from tests.demand.samples import FAMILIES, TASTES, answered, fitted, truth
from tests.demand.test_elastic import VARIABLES, towns
from tests.modeshift.studies import one_route, run, warned

ROUTES = pd.DataFrame(
    {
        "route": ["A", "B"],
        "riders_per_h": [120, 60],
        "length_km": [16.09344, 8],
        "speed_kmh": 32.18688,
        "arrival_sd_min": [2, 3],
    }
)


def terminal(routes=ROUTES, **keys):
    service = {"kind": "timed-transfer", "routes": routes, "operation": "uncoordinated", "vehicle_cost_per_h": 40}
    service["transfers"] = pd.DataFrame({"origin": ["A", "b "], "destination": ["B", "A"], "riders_per_h": [40, 20]})
    return {"service": service | {"wait_value_per_h": 12, "ride_value_per_h": 6} | keys}


def test_sibling_units_give_the_same_answer():
    other = pd.DataFrame(
        {
            "Route": ["A", "B"],
            "riders_per_day": [2160, 1080],
            "Length Mi": [10, 8 / 1.609344],
            "speed_mph": 20,
            "arrival_sd_s": [120, 180],
        }
    )
    converted = run(
        terminal(other),
        service__service_day_min=1080,
        service__wait_value_per_min=0.2,
        service__vehicle_cost_per_day=720,
    )
    assert converted.service.objective == pytest.approx(run(terminal()).service.objective, rel=1e-12)
    assert run(terminal(headways_h=[0.25])).tables["service.routes"]["headway_min"].tolist() == [15, 15]


@pytest.mark.parametrize(
    ("study", "says"),
    [
        ({}, "nothing to run"),
        ({"servise": {}}, "Did you mean 'service'"),
        (terminal() | {"format_version": 2}, "Upgrade modeshift"),
        (terminal() | {"equilibrium": {"tolerance": 1e-3}}, r"\[equilibrium\] needs \[markets\]"),
        (terminal(kind="timed-transfr"), "Did you mean 'timed-transfer'"),
        (terminal(operaton="best"), r"\[service\]: `operaton` is not a key here. Did you mean 'operation'"),
        (terminal(bus_capacity=50), "It is for the kind .* This kind has 'capacity'"),
        (terminal(discount_rate=0.04), r"It belongs in \[appraisal\]"),
        (terminal(currency="EUR"), "above the first section"),
        (terminal(accounting="real"), "Use one of 'physical' and 'published'"),
        (terminal(wait_value_per_min=0.2), "say the same thing"),
        (terminal(fare="two"), "`fare` is 'two'. It should be a valid number"),
        (terminal(fare=True), "`fare` is true"),
        (terminal(fare=-1), "`fare` is '-1'. It should be greater than or equal to 0"),
        (terminal(fare=float("nan")), "finite"),
        (terminal(wait_value_per_h=None), "`wait_value_per_h` is missing"),
        (terminal(routes=5), "not a file's name"),
        (terminal(routes="nowhere.csv"), "nowhere.csv does not exist"),
        (terminal(ROUTES.rename(columns={"riders_per_h": "riders_per_day"})), "Give `service_day_h`"),
        (terminal(ROUTES.rename(columns={"arrival_sd_min": "arrival_sd"})), "'arrival_sd' has no unit"),
        (terminal(ROUTES.rename(columns={"speed_kmh": "speed"})), "If 'speed' is meant, rename it"),
        (terminal(ROUTES.assign(length_mi=3)), "say the same thing"),
        (terminal(ROUTES.assign(speed_kmh=[30, 0])), "index 1: column 'speed_kmh' holds 0"),
        (terminal(ROUTES.assign(route="A")), "route 'A' stands twice"),
        (terminal(ROUTES.assign(route=["A", "C"])), "'B', which is not a route|'b', which is not a route"),
        (terminal(ROUTES.assign(held="yes")), "index 0: Route 'A': it is `held`"),
        (terminal(ROUTES.assign(lateness="gamma")), "needs `arrival_earliest_min`"),
        (
            {"choice": one_route()["choice"] | {"parameters": {"asc": -0.3}}},
            r"\[choice.parameters.asc\]: a bare number",
        ),
        (
            {"choice": one_route()["choice"] | {"parameters": ["asc", "b_cost", "b_wait"]}},
            "There is no value for 'asc'",
        ),
        ({"choice": one_route()["choice"] | {"segments": {"kind": "latent", "mode": "bus"}}}, "take no `mode`"),
        ({"choice": one_route()["choice"] | {"ratios": {"x": "asc"}}}, "`ratios` needs a fit"),
        ({"ridership": {"elasticities": {"fare": -0.3}, "cluster": "x"}}, "`cluster` does not go with `elasticities`"),
    ],
)
@pytest.mark.parametrize("action", [modeshift.run, modeshift.check])
def test_bad_studies(study, says, action):
    with pytest.raises(InputError, match=says):
        action(study)


def test_a_misspelt_optional_column_is_not_ignored_quietly():
    assert warned(run(terminal(ROUTES.assign(capasity=40))), "Did you mean 'capacity'")
    assert warned(run(terminal(ROUTES.assign(dwell_min=2))), "'dwell_min' is ignored")
    assert not run(terminal(ROUTES.assign(colour="red"))).warnings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_notepads_files_and_windows_paths(tmp_path, encoding):
    (tmp_path / "in put").mkdir()
    ROUTES.to_csv(tmp_path / "in put" / "routes.csv", sep=";", decimal=",", index=False)
    text = "title = 'Zürich'\n[service]\nkind = 'Timed Transfer'\nroutes = 'in put\\routes.csv'\n"
    text += "wait_value_per_h = 12\nride_value_per_h = 6\nvehicle_cost_per_h = 40\noperation = 'uncoordinated'"
    (tmp_path / "study.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    result = run(tmp_path)
    assert (result.title, result.service.objective) == ("Zürich", run(terminal(transfers=None)).service.objective)


def test_overrides_are_toml_or_text():
    texts = ["a.b=2", "a = [1, 2]", "a=x == 1", "a=true"]
    assert [parse_override(text)[1] for text in texts] == [2, [1, 2], "x == 1", True]


def test_lateness_today_simulation_and_break_even_reach_the_report():
    delays = pd.DataFrame({"line": "A", "late_s": np.random.default_rng(0).gamma(2, 60, 300)})
    routes = ROUTES.assign(
        lateness=["", "lognormal"], arrival_mean_min=1, arrival_earliest_min=-3, headway_min=[15, 30], offset_min=[0, 5]
    )
    keys = {
        "operation": "best",
        "headways_min": [15, 30],
        "simulation": True,
        "break_even": True,
        "departures_to": "08:00",
    }
    result = run(terminal(routes, delays={"file": delays, "delay": "late_s / 60", "route": "line"}, **keys))
    simulated, departures = result.tables["service.simulation"], result.tables["service.departures"]
    assert simulated["formula_min"].to_numpy() == pytest.approx(simulated["mean_min"].to_numpy(), rel=0.03)
    assert result.tables["service.operations"].index[0] == "today"
    assert len(departures) == sum(60 / result.tables["service.routes"]["headway_min"])
    assert departures["departs"].iloc[0] == "07:00:00" and departures["arrives"].iloc[0] < "07:00:00"
    html = result.to_html()
    assert all(
        f'alt="{title}' in html
        for title in (
            "The design: its pulse",
            "Missed",
            "Cost by",
            "Cost against headway",
            "Cost against slack",
            "What coordination",
        )
    )


def choice_study(family, **keys):
    model = FAMILIES[family][0]
    choice = {
        "parameters": {
            name: {k: v for k, v in vars(p).items() if v is not None} for name, p in model.parameters.items()
        },
        "alternatives": {
            name: {"utility": a.utility, "available": a.available} for name, a in model.alternatives.items()
        },
        "nests": model.nests,
    }
    return {"survey": {"file": answered(truth(family)), "respondent": "id", "simulated": True}, "choice": choice | keys}


@pytest.mark.parametrize(
    ("family", "keys", "table"),
    [
        ("cross-nested", {}, "nests"),
        ("box-cox", {}, "parameters"),
        (
            "observed",
            {"segments": {"kind": "observed", "by": "old", "separate": ["b_cost", "lambda_transit"]}},
            "tests",
        ),
        ("captive", {"segments": {"kind": "captive", "mode": "car", "traits": ["old"]}}, "posterior"),
        (
            "latent",
            {
                "segments": {
                    "kind": "latent",
                    "classes": [1, 2],
                    "starts": 3,
                    "traits": ["old"],
                    "separate": ["b_time", "b_cost"],
                }
            },
            "class_counts",
        ),
        ("mixed", {"random": {"b_time": "triangular", "b_cost": "negative-lognormal"}, "draws": 128}, "random"),
    ],
)
def test_a_study_fits_what_python_fits(family, keys, table):
    result = run(choice_study(family, ratios={"value_per_h": "60 * b_time / b_cost"}, **keys))
    found = result.to_dict()["choice"]
    assert found["loglike"] == pytest.approx(fitted(family).loglike, abs=1e-6)
    assert found[table] and result.tables["choice.ratios"]["estimate"].tolist() == pytest.approx(
        fitted(family).ratio("60 * b_time / b_cost")["estimate"].tolist(), rel=1e-4
    )
    shares = [segment["share"] for segment in found.get("segments", [])]
    assert shares == sorted(shares, reverse=True)
    assert "simulated choices" in result.to_html()


def test_everything_after_a_fit_is_reached_from_a_study():
    asked = {
        "elasticities": "cost_bus",
        "marginal_effects": ["time_bus"],
        "what_if": {"free": {"cost_bus": 0}},
        "wald": "asc_bus == asc_rail",
    }
    study = choice_study("multinomial", hausman_mcfadden="bike", validation={"folds": 2, "by": "old"}, **asked)
    study["compare"] = {
        "constants": {"parameters": ["a"], "alternatives": dict.fromkeys(["rail", "car", "bike"], "0") | {"bus": "a"}}
    }
    with pytest.warns(modeshift.StudyWarning, match="differ from those"):  # the rival lets everyone drive
        result = modeshift.run(study)
    fit, tables = fitted("multinomial"), result.tables
    assert tables["choice.elasticities"].equals(fit.elasticities(fit.survey, ["cost_bus"]))
    assert tables["choice.tests"]["p"].tolist() == [fit.wald("asc_bus == asc_rail").p, fit.hausman_mcfadden("bike").p]
    assert (
        tables["choice.what_if"]["change_share"]["free", "bus"] > 0 > tables["choice.marginal_effects"]["bus"].iloc[0]
    )
    assert tables["comparison.estimates"].index.tolist() == [*TASTES, "a"]
    assert 'alt="Calibration out of sample"' in result.to_html()


def test_screening_and_raking_are_applied_and_counted():
    study = choice_study("captive")
    frame = study["survey"]["file"]
    result = run(study, survey__drop=["non_trader"], survey__margins={"old": {"0": 0.6, "1": 0.4}})
    loyal = frame.groupby("id")["choice"].nunique().eq(1).sum()
    assert result.tables["survey.screening"]["removed"].tolist() == [loyal]
    assert result.to_dict()["choice"]["respondents"] == 400 - loyal
    assert result.tables["survey.margins"]["weighted_share"].tolist() == pytest.approx([0.6, 0.4])
    assert result.model.estimation.weighted


def test_a_demand_function_with_a_forecast():
    keys = {"file": towns(), "variables": VARIABLES, "instruments": {"fare": "fare * fuel"}, "forecast": towns(1, 3)}
    result = run({"ridership": keys | {"time": "year", "panel": "town", "partial_adjustment": True}})
    assert result.tables["ridership.forecast"]["forecast_trips"].tolist() == pytest.approx(
        towns(1, 3)["mean"].tolist(), rel=0.06
    )
    assert result.to_dict()["ridership"]["first_stage"]["fare"]["F"] > 100
    assert "Residuals against fitted values" in result.to_html() and "long run" in result.findings[0]
