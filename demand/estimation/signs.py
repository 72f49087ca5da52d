"""Estimates whose sign would make a planner doubt the model."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from demand.estimation.sample import Sample
from survey_data.expressions.calculus import ZERO, derivative
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import names

_BURDENS = frozenset(
    {"cost", "co", "price", "fare", "toll", "fee", "gc", "time", "tt", "ivt", "ivtt", "ovt", "ovtt", "ttme", "invt"}
    | {"invc", "wait", "walk", "ride", "access", "egress", "headway", "he", "delay", "transfers", "change", "changes"}
)


def _sounds_burdensome(name: str) -> bool:
    return not _BURDENS.isdisjoint(word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name))


def wrong_signs(sample: Sample, values: Mapping[str, float]) -> Iterator[str]:
    model = sample.model
    burdens = _burdens(sample)
    for variant in model.family.variants(model.base_parameters).values():
        for base in model.taste_names:
            name = variant[base]
            parameter = model.all_parameters[name]
            expected = {"negative": -1, "positive": 1, "any": 0, None: burdens.get(base, 0)}[parameter.sign]
            if parameter.fixed is None and values[name] * expected < 0:
                cause = (
                    "you expected" if parameter.sign else "is expected of a time or cost: more of it attracts people"
                )
                yield (
                    f"{name!r} is {values[name]:.4g}, the opposite sign to what {cause}. Check the data and the "
                    'utilities; if it is right, set its sign = "any".'
                )


def _burdens(sample: Sample) -> dict[str, float]:
    """The sign to expect of each linear coefficient of a time or a cost. A second term in it may have either."""
    model, tastes = sample.model, sample.model.taste_names
    columns: dict[str, set[str]] = {}
    for name in tastes:
        used = {other for utility in model.utilities.values() for other in names(derivative(utility.tree, name))}
        if any(map(_sounds_burdensome, used - set(tastes))) or (used and _sounds_burdensome(name)):
            columns[name] = used
    glance = sample.utilities.take(slice(None, None, 1 + len(sample.utilities) // 500))
    result = {}
    for name, used in columns.items():
        own = {column for column in used if _sounds_burdensome(column)} or used
        earlier = list(columns)[: list(columns).index(name)]
        adjusts = any(
            not own.isdisjoint(columns[other]) and any({name, other} <= set(u.names) for u in model.utilities.values())
            for other in earlier
        )
        slopes = [slope for node in glance.expressions if (slope := derivative(node, name)) != ZERO]
        if not adjusts and not any(map(names, slopes)):
            signs = np.concatenate([np.sign(compute(slope, {})).ravel() for slope in slopes] or [np.zeros(1)])
            result[name] = 0.0 if signs.min() * signs.max() < 0 else -float(np.sign(signs.sum()))
    return result
