"""The models printed by Chavis and Gayah (2016), for work trips by fixed-route, flexible or individual transit."""

from typing import cast

from demand.choice.model import ChoiceModel
from demand.choice.parameters import Parameter
from demand.choice.predictor import Predictor
from demand.errors import ModelError
from demand.families.segments import CaptiveSegments
from survey_data.errors import suggestion

_MODES = ("fixed", "flexible", "individual")
_ATTRIBUTES = ("cost", "ride", "wait", "walk")
_COLUMNS = ("1a", "1b", "1c", "2", "3-2a", "3-2b")
_PRINTED: dict[str, tuple[float | None, ...]] = {
    "asc_flexible": (-0.937, -0.928, -0.948, -0.625, -0.773, -0.782),
    "asc_individual": (-1.46, -1.49, -2.47, -2.51, -1.28, -1.34),
    "b_cost": (-0.0630, -0.0633, -0.0641, -0.0560, -0.0651, -0.0653),
    "b_ride": (-0.0205, -0.0218, -0.0220, -0.0163, -0.0210, -0.0219),
    "b_wait": (-0.0109, -0.0112, -0.0113, -0.00799, -0.0105, -0.0108),
    "b_walk": (-0.0472, -0.0481, -0.0477, -0.0360, -0.0457, -0.0470),
    "young_flexible": (None, -0.296, -0.296, -0.206, None, -0.251),
    "young_individual": (None, -0.369, -0.489, -0.469, None, -0.349),
    "drives_individual": (None, 0.277, 0.239, 0.255, None, 0.329),
    "college_flexible": (None, -0.233, -0.217, -0.154, None, -0.210),
    "disabled_flexible": (None, 0.832, 0.868, 0.612, None, 0.695),
    "female_flexible": (None, 0.350, 0.389, 0.263, None, 0.335),
    "low_income_individual": (None, None, 0.324, 0.328, None, None),
    "feels_safe_individual": (None, None, 0.288, 0.279, None, None),
    "knows_uber_individual": (None, None, 0.300, 0.302, None, None),
    "lambda_shared": (None, None, None, 1 / 1.46, None, None),  # printed as Biogeme's mu, though labelled lambda
}
_NON_TRADER = {"constant": 0.863, "drives": 0.727, "buses_on_time": -0.610, "feels_safe": -0.611}
_MIXTURES = {"3a": "3-2a", "3b": "3-2b"}

NAMES = (*_COLUMNS, "3-1", *_MIXTURES)


def chavis_gayah(name: str = "1a", *, captive_mode: str | None = None) -> Predictor:
    """A printed model, ready to apply; its ``.model`` can be fitted afresh.

    Columns are ``cost_MODE`` in US dollars and ``ride_MODE``, ``wait_MODE`` and ``walk_MODE`` in minutes. Traits are
    0 or 1: young (25 or under), drives, college, disabled, female, low_income (under $30,000) and knows_uber. The
    paper does not give the coding of feels_safe and buses_on_time; scores of 1 to 5 reproduce its figures.

    Args:
        name: "1a", "1b", "1c", "2" (nested), "3-1" (who is a non-trader), "3-2a" or "3-2b" (traders only); or
            "3a" or "3b", which mix 3-1 with 3-2a or 3-2b.
        captive_mode: For "3a" and "3b", the mode that non-traders take. The paper says "individual", but its
            estimates fit "fixed".
    """
    if name not in NAMES:
        raise ModelError(f"Chavis and Gayah have no model {name!r}. {suggestion(name, NAMES)}")
    if (name in _MIXTURES) != (captive_mode is not None):
        raise ModelError("Models '3a' and '3b' need `captive_mode`, such as 'fixed', and no other model takes it.")
    membership = {f"captive_{term}": value for term, value in _NON_TRADER.items()}
    traits = list(_NON_TRADER)[1:]
    if name == "3-1":
        utility = " + ".join(["captive_constant", *(f"captive_{trait} * {trait}" for trait in traits)])
        return ChoiceModel({"non_trader": utility, "trader": "0"}, list(membership)).with_values(membership)

    column = _COLUMNS.index(_MIXTURES.get(name, name))
    values = {term: cast(float, row[column]) for term, row in _PRINTED.items() if row[column] is not None}
    model = ChoiceModel(
        {mode: " + ".join(_terms(mode, values)) for mode in _MODES},
        dict.fromkeys(values, Parameter()),
        nests={"shared": ["fixed", "flexible"]} if "lambda_shared" in values else None,
        segments=None if captive_mode is None else CaptiveSegments(captive_mode, traits, method="two-step"),
    )
    return model.with_values(values | (membership if captive_mode else {}))


def _terms(mode: str, values: dict[str, float]) -> list[str]:
    own = {term: term.removesuffix(f"_{mode}") for term in values if term.endswith(f"_{mode}")}
    personal = [term if trait == "asc" else f"{term} * {trait}" for term, trait in own.items()]
    return [*personal, *(f"b_{attribute} * {attribute}_{mode}" for attribute in _ATTRIBUTES)]
