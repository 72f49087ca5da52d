"""Exact first and second derivatives of a list of expressions by some parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from demand.specification.parameters import ParameterValues
from survey_data.arrays import Floats
from survey_data.expressions.calculus import ZERO, derivative
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Node, names


class FirstDerivative(NamedTuple):
    expression: int
    parameter: int
    node: Node


class SecondDerivative(NamedTuple):
    expression: int
    parameter: int
    other_parameter: int  # never after `parameter`
    node: Node


class Derivatives:
    """The derivatives that are not zero, as expressions. Expressions and parameters are known by their positions.

    `first` lists the first derivatives, and `second` the lower triangles of the second ones. `is_linear` says whether
    every expression is a constant plus a multiple of each parameter.
    """

    def __init__(self, expressions: Sequence[Node], parameters: Sequence[str]) -> None:
        self._expression_count = len(expressions)
        self._parameter_count = len(parameters)
        position = {name: index for index, name in enumerate(parameters)}
        self.first: list[FirstDerivative] = []
        self.second: list[SecondDerivative] = []
        self.is_linear = True
        for row, expression in enumerate(expressions):
            for name in filter(position.__contains__, names(expression)):
                first = derivative(expression, name)
                if first == ZERO:  # the parameter is inside a test or a rounding, which makes a step
                    self.is_linear = False
                    continue
                self.first.append(FirstDerivative(row, position[name], first))
                if names(first):
                    self.is_linear = False
                for other in names(first):
                    if other in position and position[other] <= position[name]:
                        second = derivative(first, other)
                        if second != ZERO:
                            self.second.append(SecondDerivative(row, position[name], position[other], second))

    def jacobian(self, values: ParameterValues, shape: tuple[int, ...]) -> Floats:
        """Expressions by parameters by `shape`, which is that of one expression's value."""
        result = np.zeros((self._expression_count, self._parameter_count, *shape))
        for entry in self.first:
            result[entry.expression, entry.parameter] = compute(entry.node, values)
        return result

    def weighted_hessian(self, values: ParameterValues, weights: Sequence[Floats]) -> Floats:
        """The Hessian of the sum of each expression's values times its own array of weights."""
        lower = np.zeros((self._parameter_count, self._parameter_count))
        for entry in self.second:
            weighted = weights[entry.expression] * compute(entry.node, values)
            lower[entry.parameter, entry.other_parameter] += weighted.sum()
        return lower + np.tril(lower, -1).T
