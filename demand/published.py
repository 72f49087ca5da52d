"""The models printed by Chavis and Gayah (2016), for work trips by fixed-route, flexible or individual transit."""

from demand.choice.model import ChoiceModel, Predictor
from demand.errors import ModelError
from demand.specification.segments import CaptiveSegments
from survey_data.errors import suggestion

_MODES = ("fixed", "flexible", "individual")
_ATTRIBUTES = ("cost", "ride", "wait", "walk")
_COLUMNS = ("1a", "1b", "1c", "2", "3-2a", "3-2b")
# A value for each of `_COLUMNS`, or None where that model lacks the term.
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
# Model 3-1: the log odds of being a non-trader.
_NON_TRADER_TRAITS = ["drives", "buses_on_time", "feels_safe"]
_NON_TRADER = {
    "captive_constant": 0.863,
    "captive_drives": 0.727,
    "captive_buses_on_time": -0.610,
    "captive_feels_safe": -0.611,
}
_MIXTURES = {"3a": "3-2a", "3b": "3-2b"}  # each with the model of its traders

NAMES = (*_COLUMNS, "3-1", *_MIXTURES)


def chavis_gayah(name: str = "1a", *, captive_mode: str | None = None) -> Predictor:
    """A model printed by Chavis and Gayah (2016), ready to apply; its ``.model`` can be fitted afresh.

    Columns are ``cost_MODE`` in US dollars and ``ride_MODE``, ``wait_MODE`` and ``walk_MODE`` in minutes. Traits are
    0 or 1: young (25 or under), drives, college, disabled, female, low_income (under $30,000) and knows_uber. The
    paper does not give the coding of feels_safe and buses_on_time; scores of 1 to 5 reproduce its figures.

    Args:
        name: "1a", "1b", "1c", "2" (nested), "3-1" (who is a non-trader), "3-2a" or "3-2b" (traders only); or
            "3a" or "3b", which mix 3-1 with 3-2a or 3-2b.
        captive_mode: For "3a" and "3b", the mode that non-traders take. The paper says "individual", but its
            estimates fit "fixed".

    Returns:
        The model with its printed coefficients, and no standard errors. The alternatives are "fixed", "flexible" and
        "individual"; those of "3-1" are "non_trader" and "trader".

    Raises:
        ModelError: There is no such model, or `captive_mode` is missing or does not apply.

    Example:
        >>> from demand import chavis_gayah
        >>> values = chavis_gayah("1a").params
        >>> round(float(60 * values["b_ride"] / values["b_cost"]), 2)  # US dollars an hour
        19.52
    """
    if name not in NAMES:
        raise ModelError(f"Chavis and Gayah have no model {name!r}. {suggestion(name, NAMES)}")
    if (name in _MIXTURES) != (captive_mode is not None):
        raise ModelError("Models '3a' and '3b' need `captive_mode`, such as 'fixed', and no other model takes it.")
    if name == "3-1":
        utility = " + ".join(["captive_constant", *(f"captive_{trait} * {trait}" for trait in _NON_TRADER_TRAITS)])
        return ChoiceModel({"non_trader": utility, "trader": "0"}, list(_NON_TRADER)).with_values(_NON_TRADER)

    column = _COLUMNS.index(_MIXTURES.get(name, name))
    values = {term: value for term, row in _PRINTED.items() if (value := row[column]) is not None}
    utilities = {mode: _utility(mode, list(values)) for mode in _MODES}
    nests = {"shared": ["fixed", "flexible"]} if "lambda_shared" in values else None
    if captive_mode is None:
        return ChoiceModel(utilities, list(values), nests).with_values(values)
    segments = CaptiveSegments(captive_mode, list(_NON_TRADER_TRAITS), method="two-step")
    return ChoiceModel(utilities, list(values), nests, segments).with_values(values | _NON_TRADER)


def _utility(mode: str, parameters: list[str]) -> str:
    """A mode's constant and its terms in traits, which are named ``TRAIT_MODE``; then the attributes."""
    terms = []
    for parameter in parameters:
        if parameter == f"asc_{mode}":
            terms.append(parameter)
        elif parameter.endswith(f"_{mode}"):
            terms.append(f"{parameter} * {parameter.removesuffix(f'_{mode}')}")
    terms += [f"b_{attribute} * {attribute}_{mode}" for attribute in _ATTRIBUTES]
    return " + ".join(terms)
