"""The [service] section. Each kind has its keys, builds its problem from them, and shows its result."""

import importlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

from modeshift.errors import StudyError, located
from modeshift.study.keys import match_keyword
from modeshift.study.loading import Study
from modeshift.study.services.base import ServiceKeys

if TYPE_CHECKING:
    from modeshift.study.services.transit import TransitKeys

# By kind, the module and class of its keys. Only the one in use is imported.
KINDS = {
    "timed-transfer": ("terminal", "TimedTransferKeys"),
    "rail-feeder": ("rail", "RailKeys"),
    "service-type": ("service_type", "ServiceTypeKeys"),
    "welfare-design": ("welfare_design", "WelfareKeys"),
    "intercity": ("intercity", "IntercityKeys"),
    "fleet-allocation": ("fleet", "FleetKeys"),
    "transit-network": ("transit", "TransitKeys"),
    "assignment": ("assignment", "AssignmentKeys"),
}


def schema_of(kind: str) -> type[ServiceKeys]:
    module, name = KINDS[kind]
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)


def service_keys(study: Study) -> ServiceKeys:
    content = study.content["service"]
    with located(study.place("service")):
        if not isinstance(content, Mapping) or "kind" not in content:
            raise StudyError(f"`kind` is missing. Give one of {', '.join(map(repr, KINDS))}.")
        kind = match_keyword("kind", str(content["kind"]), list(KINDS))
    return study.section("service", schema_of(kind))


def network_keys_of(study: Study) -> "TransitKeys | None":
    """The keys of the study's service if that is a whole network, which has zones for other sections to use."""
    if not study.has("service") or (keys := service_keys(study)).kind != "transit-network":
        return None
    return cast("TransitKeys", keys)
