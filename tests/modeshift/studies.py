"""Small studies, as dictionaries."""

import warnings

import pandas as pd

import modeshift


def run(study, **overrides):
    """Run without passing the warnings on; they are in the result. Double underscores in a key stand for dots."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", modeshift.StudyWarning)
        return modeshift.run(study, {key.replace("__", "."): value for key, value in overrides.items()})


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def one_route(travellers=600, **columns):
    """40 a departure, against an outside option; the operator's headway for Q riders is sqrt(80 / 12 Q) hours."""
    fixed = {"asc": -0.3, "b_cost": -0.4, "b_wait": -0.08}
    return {
        "choice": {
            "parameters": {name: {"fixed": value} for name, value in fixed.items()},
            "alternatives": {"bus": "asc + b_cost * price + b_wait * wait", "other": "0"},
        },
        "service": {
            "kind": "timed-transfer",
            "operation": "uncoordinated",
            "routes": pd.DataFrame({"route": ["A"], "length_mi": 10, "speed_mph": 20, "vehicle_cost_per_h": 40}),
            "fare": 2,
        },
        "markets": {
            "file": pd.DataFrame(
                {"origin": ["A"], "destination": "terminal", "travellers_per_h": travellers, **columns}
            ),
            "transit": ["bus"],
            "money": "b_cost",
            "link": {"price": "fare", "wait": "wait_min + transfer_min"},
        },
    }


def three_routes(**columns):
    study, places = one_route(), ["A", "B", "C", "terminal"]
    routes = {
        "route": places[:3],
        "round_trip_min": [40, 55, 70],
        "arrival_sd_min": [1, 1.5, 2],
        "vehicle_cost_per_h": 40,
    }
    study["service"] |= {"routes": pd.DataFrame(routes), "operation": "best", "max_multiple": 2, "min_cycle_min": 8}
    pairs = [(a, b) for a in places for b in places if a != b]
    travellers = [300, 120, 200, 250, 60, 90, 100, 50, 40, 150, 80, 30]
    study["markets"]["file"] = pd.DataFrame(pairs, columns=["origin", "destination"]).assign(
        travellers_per_h=travellers, **columns
    )
    return study
