"""Start values for utilities that are not linear in their parameters.

A *shape* is a parameter such as a power, a divisor or a value of time. With the shapes held, the utilities are linear
in all the rest. The usual start of 0 may leave a shape outside its function's domain, so another is looked for.
"""

from collections.abc import Collection, Mapping

import numpy as np

from demand.specification.binding import read_utilities
from demand.specification.model import Specification
from demand.specification.parameters import Parameter
from demand.specification.utilities import Utilities
from survey_data.errors import InputError
from survey_data.expressions.calculus import ZERO, derivative
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Call, Name, Node, names, walk
from survey_data.situations import Situations

# The values that are tried for a shape, likeliest first. They span any units that data are commonly in.
_SIZES = (1.0, 0.5, 2.0, 0.1, 5.0, 10.0, 30.0, 0.03, 0.01, 100.0, 300.0, 1e-3, 1e3, 1e-4, 1e4, 1e6)
TRIAL_VALUES = tuple(sign * size for size in _SIZES for sign in (1, -1))

_ORDINARY_VALUE = 0.37  # for other parameters, while asking whether a slope vanishes with one of them


def read_for_fit(model: Specification, situations: Situations) -> Utilities:
    """The utilities. One that is not finite is an error only if no other start would make it so."""
    parameters = model.pooled_parameters
    try:
        return read_utilities(model, situations, {name: given.initial_value() for name, given in parameters.items()})
    except InputError:
        unchecked = read_utilities(model, situations, None)  # which raises any fault that is not of the start
    return read_utilities(model, situations, default_values(unchecked, parameters))


def moved_into_domain(model: Specification, utilities: Utilities, default: float) -> dict[str, float]:
    """By reported name, other values for the shapes whose start, or else `default`, is outside the domain."""
    values = {name: given.initial_value(default) for name, given in model.pooled_parameters.items()}
    return {
        segment[name]: value
        for name, value in within_domain(utilities, model.pooled_parameters, values).items()
        for segment in model.segment_names.values()
        if value != values[name]
    }


def shape_names(utilities: Utilities, free: Collection[str]) -> list[str]:
    """The shapes among the `free` parameters. Of the two in ``b * (cost + v * time)`` it is v, which b multiplies."""
    in_allocations = {name for allocation in utilities.kernel.allocations for name in allocation.names}
    slopes: dict[str, list[Node]] = {name: [] for name in free if name not in in_allocations}
    for node in utilities.one_per_alternative:
        for name in filter(slopes.__contains__, names(node)):
            slopes[name].append(derivative(node, name))
    partners = {name: {other for slope in slopes[name] for other in names(slope) if other in slopes} for name in slopes}

    def is_multiplied(name: str) -> bool:
        values = {other: _ORDINARY_VALUE for slope in slopes[name] for other in names(slope)}
        return not any(np.any(compute(slope, values | dict.fromkeys(partners[name], 0.0))) for slope in slopes[name])

    linear: set[str] = set()
    for name in sorted((name for name in slopes if partners[name]), key=is_multiplied):
        if partners[name].isdisjoint({name, *linear}):
            linear.add(name)
    return [name for name in slopes if partners[name] and name not in linear]


def default_values(utilities: Utilities, parameters: Mapping[str, Parameter]) -> dict[str, float]:
    """Every parameter's start: the user's, or 1 for a power or its base, or 0; but moved into the domain."""
    powers = {
        argument.name
        for expression in utilities.expressions
        for node in walk(expression)
        if isinstance(node, Call) and node.function in ("**", "boxcox")
        for argument in node.arguments
        if isinstance(argument, Name)
    }
    values = {name: given.initial_value(float(name in powers)) for name, given in parameters.items()}
    return within_domain(utilities, parameters, values)


def within_domain(
    utilities: Utilities, parameters: Mapping[str, Parameter], values: Mapping[str, float]
) -> dict[str, float]:
    """The values, with shapes moved until the utilities and their slopes are finite, or as nearly as can be."""
    shapes = shape_names(utilities, [name for name, given in parameters.items() if given.fixed is None])
    nodes = [node for node in utilities.one_per_alternative if not set(shapes).isdisjoint(names(node))]
    nodes += [slope for node in nodes for name in shapes if (slope := derivative(node, name)) != ZERO]

    def faults(trial: Mapping[str, float]) -> int:
        return sum(int(np.count_nonzero(~np.isfinite(compute(node, trial)))) for node in nodes)

    best = dict(values)
    fewest = faults(best)
    # One at a time leaves sound values alone. But where two spoil the same utility, only moving both shows a gain.
    unstarted = [name for name in shapes if parameters[name].start is None]
    singles = [[name] for name in shapes]
    for group in (*([name] for name in unstarted), unstarted, *singles, shapes, *singles):
        for value in TRIAL_VALUES:
            if not fewest:
                return best
            trial = best | {name: parameters[name].clip(value) for name in group}
            if (count := faults(trial)) < fewest:
                best, fewest = trial, count
    return best
