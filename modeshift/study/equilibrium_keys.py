"""The keys of [equilibrium]."""

from typing import Literal

from modeshift.equilibrium.methods import Anticipate, Iterate
from modeshift.errors import located, warn
from modeshift.study.declared import DeclaredKeys, with_parameters_of
from modeshift.study.keys import key
from modeshift.study.loading import Study
from supply.parameters import declarations


@with_parameters_of(Anticipate)
class EquilibriumKeys(DeclaredKeys):
    """How demand and service are brought to agree."""

    method: Literal["iterate", "anticipate"] = key(
        "iterate", "Whether the operator designs for the riders that it has, or for those who will come."
    )


def read_method(study: Study) -> Iterate:
    keys = study.section("equilibrium", EquilibriumKeys)
    with located(study.place("equilibrium")):
        anticipate = Anticipate(**keys.settings())
    if keys.method == "anticipate":
        return anticipate
    if anticipate.optimize_fares or anticipate.max_subsidy_per_h is not None or anticipate.objective != "welfare":
        warn(
            f"{study.place('equilibrium')}: `objective`, `optimize_fares` and `max_subsidy_per_h` are ignored, as "
            "the method is not `anticipate`."
        )
    return Iterate(**keys.given(*declarations(Iterate)))
