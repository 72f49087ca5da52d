"""Policies: named overrides of the base study, each reported as a change from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modeshift.equilibrium.state import Equilibrium
from modeshift.errors import StudyError
from modeshift.study.loading import Study, flattened
from supply.protocol import TimeValues
from survey_data.errors import suggestion

BASE = "base"
_CHANGEABLE = ("service", "markets", "equilibrium")
_FIXED_KEYS = {
    ("service", "kind"),
    *(("markets", name) for name in ("money", "transit", "calibrate", "calibrate_by", "fare_elasticity")),
}


@dataclass(frozen=True)
class Policy:
    study: Study
    description: str
    capital_cost: float


def read_policies(study: Study) -> dict[str, Policy]:
    policies = {}
    for name, content in study.top.policies.items():
        place = study.place(f"policies.{name}")
        overrides: Mapping[str, Any] = {
            key: value for key, value in content.items() if key not in ("description", "capital_cost")
        }
        capital = content.get("capital_cost", 0.0)
        if not isinstance(capital, int | float) or not 0 <= capital < np.inf:
            raise StudyError(f"{place}: `capital_cost` is {capital!r}. Give a number of 0 or more.")
        if name == BASE or not overrides or not study.has("service"):
            raise StudyError(
                f'{place}: a policy changes a [service], as in service.fare = 0, and is not named "{BASE}".'
            )
        allowed = _CHANGEABLE if study.has("markets") else _CHANGEABLE[:1]
        for path, _ in flattened(overrides):
            if path[0] not in allowed or len(path) < 2:
                hint = f"Write service.{path[0]}." if len(path) == 1 else suggestion(path[0], allowed)
                raise StudyError(f"{place}: a policy sets keys of {', '.join(allowed)}, not `{'.'.join(path)}`. {hint}")
            if path[:2] in _FIXED_KEYS:
                raise StudyError(
                    f"{place}: with another `{'.'.join(path[:2])}`, it could not be set against the base. Remove it."
                )
        policies[name] = Policy(
            study.overridden(overrides, f"{study.source}, policy {name!r}"),
            str(content.get("description", "")),
            capital,
        )
    return policies


def account(equilibrium: Equilibrium) -> dict[str, float]:
    state = equilibrium.state
    money = {name: getattr(state.welfare, name) for name in (*vars(state.welfare), "subsidy", "total")}
    return {"riders_per_h": float(state.outcome.riders.sum()), "vehicles": state.evaluation.vehicles} | {
        f"{name}_per_h": value for name, value in money.items()
    }


def changes(base: Equilibrium, policy: Equilibrium) -> dict[str, float]:
    """Policy less base. What a policy does to the other modes, such as a dearer car, is counted too."""
    before, after = account(base), account(policy)
    change = {name: after[name] - before[name] for name in before}
    others = policy.state.outcome.response.other_surplus - base.state.outcome.response.other_surplus
    change["other_modes_per_h"] = float(policy.system.travellers @ others)
    change["total_per_h"] = change.pop("total_per_h") + change["other_modes_per_h"]
    return change


def rule_of_half(base: Equilibrium, policy: Equilibrium, values: TimeValues) -> dict[str, float]:
    """The mean of riders before and after, times the fall in each cost. NaN if a market gains or loses its service."""
    before, after = base.state.outcome, policy.state.outcome
    riders = (before.riders + after.riders) / 2
    prices = {
        f"{use}_min": (getattr(values, f"{use}_per_h") or 0.0) / 60 for use in ("walk", "wait", "transfer", "ride")
    }
    used = riders > 0
    old, new = (pd.DataFrame(outcome.service)[[*prices, "fare"]][used] for outcome in (before, after))
    if not (np.isfinite(old.to_numpy()).all() and np.isfinite(new.to_numpy()).all()):
        old = old * np.nan
    gains: pd.Series[float] = (old - new).mul(riders[used], axis=0).sum(skipna=False) * pd.Series(
        {**prices, "fare": 1.0}
    )
    return {f"{str(name).removesuffix('_min')}_per_h": float(gain) + 0.0 for name, gain in gains.items()} | {
        "rule_of_half_per_h": float(gains.sum(skipna=False))
    }
