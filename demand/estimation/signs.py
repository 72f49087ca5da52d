"""Warnings of estimates whose sign is not the one expected."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from demand.estimation.sample import Sample
from demand.specification.model import Specification
from demand.specification.utilities import Utilities
from survey_data.expressions.calculus import ZERO, derivative
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import names

# Words that mark a time or a cost in a name, with the abbreviations of well-known surveys.
_DISUTILITY_WORDS = frozenset(
    {"cost", "co", "price", "fare", "toll", "fee", "gc", "time", "tt", "ivt", "ivtt", "ovt", "ovtt", "ttme", "invt"}
    | {"invc", "wait", "walk", "ride", "access", "egress", "headway", "he", "delay", "transfers", "change", "changes"}
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")  # in snake_case, camelCase or CAPITALS
_SIGNS = {"negative": -1, "positive": 1, "any": 0}
_SUBSAMPLE = 500  # situations that are enough to tell a variable's sign


def wrong_signs(sample: Sample, values: Mapping[str, float]) -> Iterator[str]:
    """A warning for each estimate of the opposite sign to the one declared, or to that of a time or a cost."""
    model = sample.model
    usual_signs = _disutility_signs(sample)
    for segment in model.segment_names.values():
        for base_name in model.taste_names:
            name = segment[base_name]
            parameter = model.all_parameters[name]
            if parameter.sign is None:
                expected = usual_signs.get(base_name, 0)
                reason = "is expected of a time or cost: more of it attracts people"
            else:
                expected = _SIGNS[parameter.sign]
                reason = "you expected"
            if parameter.fixed is None and values[name] * expected < 0:
                yield (
                    f"{name!r} is {values[name]:.4g}, the opposite sign to what {reason}. Check the data and the "
                    'utilities; if it is right, set its sign = "any".'
                )


def _names_a_disutility(name: str) -> bool:
    return any(word.lower() in _DISUTILITY_WORDS for word in _WORD.findall(name))


def _disutility_signs(sample: Sample) -> dict[str, float]:
    """The sign to expect of each coefficient of a time or a cost.

    A second term in the same variable, such as an interaction or a square, adjusts the first and may have either sign.
    """
    model = sample.model
    subsample = sample.utilities.take(slice(None, None, 1 + len(sample) // _SUBSAMPLE))
    earlier: dict[str, set[str]] = {}  # the coefficients so far, and what each multiplies
    signs = {}
    for name in model.taste_names:
        multiplied = model.multiplied_by(name)
        has_disutility_column = any(map(_names_a_disutility, multiplied - set(model.taste_names)))
        if not (has_disutility_column or (multiplied and _names_a_disutility(name))):
            continue
        variables = set(filter(_names_a_disutility, multiplied)) or multiplied
        is_adjustment = any(
            not variables.isdisjoint(other_variables) and _share_a_utility(model, name, other)
            for other, other_variables in earlier.items()
        )
        earlier[name] = multiplied
        if not is_adjustment:
            signs[name] = -_sign_of_variable(subsample, name)
    return signs


def _share_a_utility(model: Specification, one: str, other: str) -> bool:
    return any(one in utility.names and other in utility.names for utility in model.utilities.values())


def _sign_of_variable(utilities: Utilities, coefficient: str) -> float:
    """The sign of what a coefficient multiplies; 0 if that has both signs, or involves a parameter."""
    slopes = [derivative(expression, coefficient) for expression in utilities.expressions]
    slopes = [slope for slope in slopes if slope != ZERO]
    if not slopes or any(map(names, slopes)):
        return 0.0
    signs = np.concatenate([np.sign(compute(slope, {})).ravel() for slope in slopes])
    return 0.0 if signs.min() * signs.max() < 0 else float(np.sign(signs.sum()))
