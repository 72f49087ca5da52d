"""Estimates from Biogeme, xlogit and statsmodels on real data."""

import json
import re
from functools import cache

import numpy as np
import pytest

from demand import Alternative, ChoiceModel, LatentClasses, Mixing, Parameter, RidershipModel
from survey_data import Survey
from tests.real_data import real

pytestmark = pytest.mark.filterwarnings("ignore::demand.ModelWarning")

_CROSS = {"nests": {"existing": {"1": "alpha", "3": 1}, "public": {"1": "1 - alpha", "2": 1}}}
_TASTES = dict.fromkeys(["pf", "cl", "loc", "wk", "tod", "seas"], "normal")
MODELS = {
    "electricity_mnl": {},
    "electricity_mixed_panel_100": {"random": Mixing(_TASTES, 100, sequence="halton")},
    "electricity_mixed_panel_600": {"random": Mixing(_TASTES, 600, sequence="halton")},
    "swissmetro_boxcox_mnl": {},
    "swissmetro_cross_nested": _CROSS,
    "swissmetro_cross_nested_13": _CROSS,
    "swissmetro_latent_class_panel": {"segments": LatentClasses(2)},
    "swissmetro_mixed_panel_500": {"random": Mixing({"b_time": "normal"}, 500, sequence="halton")},
    "swissmetro_mixed_panel_exact": {"random": Mixing({"b_time": "normal"}, 8192)},
    "swissmetro_mnl": {},
    "swissmetro_nested": {"nests": {"existing": ["1", "3"]}},
    "swissmetro_weighted_mnl": {},
    "train_mnl": {},
    "travelmode_mnl": {},
    "travelmode_nested": {"nests": {"ground": ["2", "3", "4"]}},
}
_EFFECTS = {"fixed_effects": ["uace", "year"]}
REGRESSIONS = {
    "ntd_loglog_2019": {},
    "ntd_loglog_fixed_effects": _EFFECTS,
    "ntd_poisson_fixed_effects": {"form": "poisson", **_EFFECTS},
    "ntd_semilog_fixed_effects": {"form": "semi-log", "logged": ["service"], **_EFFECTS},
}


def reference():
    return json.loads(real("choice/reference.json").read_text("utf-8"))["models"]


@cache
def fit_of(name, **layout):
    entry, options = reference()[name], MODELS[name]
    spec = entry["specification"]
    utilities, available = spec["utility"], spec["availability"]
    if "boxcox" in name:
        utilities = {key: re.sub(r"\((\w+_TT / 100)\)", r"boxcox(\1, boxcox)", text) for key, text in utilities.items()}
    declared = {re.sub(r"_class\d", "", p) for p in entry["parameters"] if not p.startswith(("mu_", "sd_", "class1"))}
    starts = {"alpha": Parameter(0.5, 0, 1), "boxcox": Parameter(1)}
    if name == "electricity_mixed_panel_100":  # with so few draws there are local optima, and ours is a higher one
        starts = {p: Parameter(round(row["estimate"], 1)) for p, row in entry["parameters"].items()}
        declared |= set(starts)
    model = ChoiceModel(
        {
            key: Alternative(text, available[key] if isinstance(available, dict) else None)
            for key, text in utilities.items()
        },
        {p: starts.get(p, Parameter()) for p in sorted(declared)},
        **options,
    )
    layout |= {"respondent": "id"} if "panel" in name else {}
    layout |= {"situation": "individual", "alternative": "mode"} if "travelmode" in name else {}
    layout |= {"weight": spec["weight"].split(",")[0]} if "weight" in spec else {}
    keep = None if spec["rows_kept"] == "all" else spec["rows_kept"]
    return model.fit(Survey(real(f"choice/{spec['data']}"), choice="choice", keep=keep, **layout))


def test_no_entry_is_left_out():
    assert set(reference()) == set(MODELS) | set(REGRESSIONS)


@pytest.mark.parametrize("name", MODELS)
def test_choice_models(name):
    entry, fit = reference()[name], fit_of(name)
    slack = 100 if name.endswith("exact") else 1  # simulation against quadrature
    assert fit.converged
    assert fit.loglike == pytest.approx(entry["loglike"], abs=1e-3 * slack * (5 if slack > 1 else 1))
    assert fit.null_loglike == pytest.approx(entry["null_loglike"], abs=1e-5)
    expected = {p: row for p, row in entry["parameters"].items() if not p.startswith("mu_")} | entry.get(
        "lambda_convention", {}
    )
    assert set(expected) == set(fit.params.index)
    for parameter, row in expected.items():
        robust = entry.get("robust_se_variants", {}).get("sampling_weights", {}).get(parameter, row["robust_se"])
        ours = fit.coefficients.loc[parameter]
        assert ours["estimate"] == pytest.approx(row["estimate"], abs=2e-3 * slack * row["se"])
        assert [ours["se"], ours["robust_se"]] == pytest.approx([row["se"], robust], rel=1e-3 * slack)


def test_swissmetro_after_the_fit():
    entry, fit = reference()["swissmetro_mnl"], fit_of("swissmetro_mnl")
    survey = fit.survey
    assert fit.value_of_time("b_time", "b_cost").iloc[0, :2].tolist() == pytest.approx([70.743935, 6.10399], rel=1e-5)
    assert fit.shares(survey).tolist() == pytest.approx(list(entry["market_shares"]["predicted"].values()), abs=1e-6)
    clustered = fit_of("swissmetro_mnl", respondent="ID").robust_std_errors
    assert clustered.tolist() == pytest.approx(
        [entry["se_clustered_by_ID"][name] for name in clustered.index], rel=1e-5
    )
    for variable, expected in entry["aggregate_point_elasticities"]["values"].items():
        column = variable.replace("swissmetro", "SM").replace("time", "TT").replace("cost", "CO")
        assert fit.elasticities(survey, [column]).iloc[0].tolist() == pytest.approx(list(expected.values()), abs=1e-5)
        after = fit.what_if(survey, {column: f"1.1 * {column}"})["after"]
        assert after.tolist() == pytest.approx(
            list(entry["shares_after_10_percent_increase"][variable].values()), abs=1e-6
        )


@pytest.mark.parametrize("name", REGRESSIONS)
def test_demand_functions(name):
    entry = reference()[name]
    variables = {"fare": "fare_revenue / price_index / trips", "service": "vehicle_revenue_miles / population"}
    expected = list(entry["parameters"].values())[-2:]
    for cluster, error in ((None, "robust_se"), ("uace", "clustered_se"))[: 1 + ("clustered_se" in expected[0])]:
        model = RidershipModel("trips / population", variables, cluster=cluster, **REGRESSIONS[name])
        fit = model.fit(real("choice/ntd_urban_areas.csv"), keep=entry["specification"]["rows_kept"])
        theirs = [[row["estimate"], row.get("se", np.nan), row[error]] for row in expected]
        assert fit.coefficients.loc[list(variables), ["estimate", "se", "robust_se"]].to_numpy() == pytest.approx(
            np.array(theirs), rel=2e-5, nan_ok=True
        )
    assert fit.regression.observations == entry["n_rows"]
    if "loglike" in entry:
        assert [fit.regression.loglike, fit.regression.r_squared] == pytest.approx(
            [entry["loglike"], entry["r_squared"]]
        )
