"""Simulated surveys, and one model of each family with known parameters."""

from functools import cache

import numpy as np
import pandas as pd

from demand import Alternative, CaptiveSegments, ChoiceModel, LatentClasses, Mixing, ObservedSegments, Parameter
from survey_data import Survey

MODES = ("bus", "rail", "car", "bike")
TASTES = {"asc_bus": 0.3, "asc_rail": 0.5, "asc_bike": -0.2, "b_time": -0.06, "b_cost": -0.35}


def scenarios(people=400, tasks=6, seed=0):
    random, rows = np.random.default_rng(seed), people * tasks
    frame = pd.DataFrame({"id": np.repeat(np.arange(people), tasks), "has_car": random.random(rows) < 0.8})
    frame["old"] = np.repeat(random.integers(0, 2, people), tasks)
    for mode in MODES:
        frame[f"time_{mode}"], frame[f"cost_{mode}"] = random.uniform(10, 50, rows), random.uniform(0.5, 6, rows)
    return frame


def logit(extra=None, term="b_time * time_{m} + b_cost * cost_{m}", **options):
    alternatives = {
        m: Alternative(term.format(m=m), "has_car") if m == "car" else Alternative(f"{term.format(m=m)} + asc_{m}")
        for m in MODES
    }
    return ChoiceModel(alternatives, dict.fromkeys(TASTES, Parameter()) | (extra or {}), **options)


def _split(**separate):
    return {
        name: value for name, value in TASTES.items() if not any(key.startswith(name) for key in separate)
    } | separate


_TRANSIT = {"transit": ["bus", "rail"]}
_FEW = {"draws": 128}
FAMILIES = {
    "multinomial": (logit(), TASTES),
    "nested": (logit(nests=_TRANSIT), TASTES | {"lambda_transit": 0.5}),
    "deep": (
        logit(nests=_TRANSIT | {"motor": ["transit", "car"]}),
        TASTES | {"lambda_transit": 0.4, "lambda_motor": 0.7},
    ),
    "cross-nested": (
        logit(
            {"alpha": Parameter(0.5, 0, 1)},
            nests={"road": {"bus": "alpha", "car": 1}, "public": {"bus": "1 - alpha", "rail": 1}},
        ),
        TASTES | {"alpha": 0.4, "lambda_road": 0.4, "lambda_public": 0.5},
    ),
    "box-cox": (
        logit({"power": Parameter(1)}, "b_time * time_{m} + b_cost * boxcox(cost_{m}, power)"),
        TASTES | {"power": 0.8},
    ),
    "willingness to pay": (logit(term="b_cost * (cost_{m} + b_time * time_{m})"), TASTES | {"b_time": 0.2}),
    "scaled": (
        logit({"scale": Parameter(1, 0.01)}, "(1 + (scale - 1) * old) * (b_time * time_{m} + b_cost * cost_{m})"),
        TASTES | {"scale": 1.6},
    ),
    "observed": (
        logit(nests=_TRANSIT, segments=ObservedSegments("old", ["0", "1"], separate=["b_cost", "lambda_transit"])),
        _split(b_cost_0=-0.6, b_cost_1=-0.2, lambda_transit_0=0.4, lambda_transit_1=0.7),
    ),
    "latent": (
        logit(nests=_TRANSIT, segments=LatentClasses(2, ["old"], starts=3, separate=["b_time", "b_cost"])),
        _split(b_time_class1=-0.12, b_time_class2=-0.02, b_cost_class1=-0.1, b_cost_class2=-0.9, lambda_transit=0.6)
        | {"class1_constant": 0.3, "class1_old": 0.8},
    ),
    "captive": (
        logit(segments=CaptiveSegments("car", ["old"])),
        TASTES | {"captive_constant": -1.8, "captive_old": 0.9},
    ),
    "mixed": (
        logit(random=Mixing({"b_time": "triangular", "b_cost": "negative-lognormal"}, **_FEW)),
        TASTES | {"b_cost": -1.0, "sd_b_time": 0.04, "sd_b_cost": 0.6},
    ),
    "correlated": (
        logit(random=Mixing({"b_time": "normal", "asc_bike": "normal"}, correlated=["b_time", "asc_bike"], **_FEW)),
        TASTES | {"chol_b_time_b_time": 0.05, "chol_asc_bike_b_time": 0.8, "chol_asc_bike_asc_bike": 1.0},
    ),
    "mixed nested": (
        logit(
            term="b_time * time_{m} + b_cost * cost_{m} + ec * (time_{m} == time_bike)",
            nests=_TRANSIT,
            random=Mixing({"ec": "error-component"}, 100),
        ),
        TASTES | {"lambda_transit": 0.6, "sd_ec": 1.3},
    ),
}


def truth(family):
    model, values = FAMILIES[family]
    return model.with_values(values)


def answered(predictor, seed=0, **size):
    frame = scenarios(seed=seed, **size)
    return frame.assign(choice=predictor.simulate(frame, seed=seed + 1, respondent="id"))


def survey_of(frame, **options):
    return Survey(frame, choice="choice", **{"respondent": "id"} | options)


@cache
def fitted(family):
    return FAMILIES[family][0].fit(survey_of(answered(truth(family))))
