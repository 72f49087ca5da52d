"""The keys of [equilibrium]."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal

from pydantic import field_validator

from modeshift.equilibrium.methods import Anticipate, Iterate
from modeshift.errors import StudyError, located, warn
from modeshift.study.declared import DeclaredKeys, meaning_of, with_parameters_of
from modeshift.study.keys import key
from modeshift.study.loading import Study
from supply.parameters import declarations


@with_parameters_of(Anticipate)
class EquilibriumKeys(DeclaredKeys):
    """How demand and service are brought to agree."""

    method: Literal["iterate", "anticipate"] = key(
        "iterate", "Whether the operator designs for the riders that it has, or for those who will come."
    )
    max_subsidy_per_h: float | Literal["today"] | None = key(None, meaning_of(Anticipate, "max_subsidy_per_h"))

    @field_validator("max_subsidy_per_h", mode="before")
    @classmethod
    def _refuse_flags(cls, cap: object) -> object:
        if isinstance(cap, bool):  # pydantic would read it as 0 or 1
            raise StudyError(f'`max_subsidy_per_h` is {str(cap).lower()}. Give a number, or "today".')
        return cap

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        """A number may be written as text, as for any other key, though this one also takes a word."""
        if isinstance(given, Mapping) and isinstance(cap := given.get("max_subsidy_per_h"), str):
            with suppress(ValueError):
                return {**given, "max_subsidy_per_h": float(cap)}
        return given


def read_method(study: Study) -> Iterate:
    keys = study.section("equilibrium", EquilibriumKeys)
    with located(study.place("equilibrium")):
        anticipate = Anticipate(**keys.settings(), max_subsidy_per_h=keys.max_subsidy_per_h)
    if keys.method == "anticipate":
        return anticipate
    if anticipate.optimize_fares or anticipate.max_subsidy_per_h is not None or anticipate.objective != "welfare":
        warn(
            f"{study.place('equilibrium')}: `objective`, `optimize_fares` and `max_subsidy_per_h` are ignored, as "
            "the method is not `anticipate`."
        )
    return Iterate(**keys.given(*declarations(Iterate)))
