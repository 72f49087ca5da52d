"""The [policies] section: each policy is a named set of overrides of the base study."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from modeshift.equilibrium.system import BASE, SHARED_MARKET_FIELDS
from modeshift.errors import StudyError, located
from modeshift.study.loading import Study
from modeshift.study.overrides import flattened
from survey_data.errors import suggestion

_OWN_KEYS = ("description", "capital_cost")
_SHARED_WITH_THE_BASE = {("service", "kind"), *(("markets", name) for name in SHARED_MARKET_FIELDS)}


@dataclass(frozen=True)
class StatedPolicy:
    study: Study  # the base's, with the policy's overrides
    description: str
    capital_cost: float


def read_policies(study: Study) -> dict[str, StatedPolicy]:
    policies = {}
    for name, content in study.top.policies.items():
        overrides = {key: value for key, value in content.items() if key not in _OWN_KEYS}
        capital_cost = content.get("capital_cost", 0.0)
        with located(study.place(f"policies.{name}")):
            if not isinstance(capital_cost, int | float) or not 0 <= capital_cost < math.inf:
                raise StudyError(f"`capital_cost` is {capital_cost!r}. Give a number of 0 or more.")
            if name == BASE or not overrides:
                raise StudyError(f'a policy changes a [service], as in service.fare = 0, and is not named "{BASE}".')
            _check_overrides(overrides, has_markets=study.has("markets"))
        changed = study.overridden(overrides, f"{study.source}, policy {name!r}")
        policies[name] = StatedPolicy(changed, str(content.get("description", "")), capital_cost)
    return policies


def _check_overrides(overrides: Mapping[str, Any], has_markets: bool) -> None:
    sections = ["service", "markets", "equilibrium"] if has_markets else ["service"]
    for path, _ in flattened(overrides):
        if path[0] not in sections or len(path) < 2:
            advice = f"Write service.{path[0]}." if len(path) == 1 else suggestion(path[0], sections)
            raise StudyError(f"a policy sets keys of {', '.join(sections)}, not `{'.'.join(path)}`. {advice}")
        if path[:2] in _SHARED_WITH_THE_BASE:
            raise StudyError(f"with another `{'.'.join(path[:2])}`, it could not be set against the base. Remove it.")
