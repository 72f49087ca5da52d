"""The arithmetic of each operator and function."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from survey_data.arrays import Floats

# What users may call, with the least and the most arguments of each.
SIGNATURES = {
    "abs": (1, 1),
    "boxcox": (2, 2),
    "ceil": (1, 1),
    "exp": (1, 1),
    "floor": (1, 1),
    "log": (1, 1),
    "max": (2, 100),
    "min": (2, 100),
    "missing": (1, 1),
    "sqrt": (1, 1),
    "where": (3, 3),
}


def boxcox(x: Floats, power: Floats, order: float = 0) -> Floats:
    """(x^power - 1) / power, or its `order`-th derivative by the power; smooth through a power of 0.

    That derivative is log(x)^(order+1) times the integral over [0, 1] of t^order exp(t power log x).
    """
    k = int(order)
    log = np.log(x)
    z = np.asarray(power * log)
    series = np.polynomial.polynomial.polyval(z, [1 / (math.factorial(i) * (i + k + 1)) for i in range(12)])
    integral = np.expm1(z) / z
    for step in range(1, k + 1):
        integral = (np.exp(z) - step * integral) / z
    value = log ** (k + 1) * np.where(np.abs(z) < 0.2, series, integral)
    at_zero = (-1) ** (k + 1) * math.factorial(k) / np.asarray(power, dtype=float) ** (k + 1)
    return np.where((x == 0) & (power > 0), at_zero, value)


def _power_log(base: Floats, power: Floats, order: float) -> Floats:
    """base^power log(base)^order, which tends to 0 with the base."""
    return np.where((base == 0) & (power > 0), 0.0, np.power(base, power) * np.log(base) ** order)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """A test gives 1 or 0, but NaN if an argument is NaN, so that log(-1) > 0 is not quietly false."""
    return lambda *values: np.where(reduce(np.logical_or, map(np.isnan, values)), np.nan, test(*values))


ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: reduce(np.add, terms),
    "neg": np.negative,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "**": np.power,
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "in": _truth(lambda value, *options: reduce(np.logical_or, [value == option for option in options])),
    "not": _truth(np.logical_not),
    "and": _truth(lambda *values: reduce(np.logical_and, values)),
    "or": _truth(lambda *values: reduce(np.logical_or, values)),
    "where": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no)),
    "abs": np.abs,
    "boxcox": boxcox,
    "ceil": np.ceil,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "max": lambda *values: reduce(np.maximum, values),
    "min": lambda *values: reduce(np.minimum, values),
    "sqrt": np.sqrt,
    # These two arise only in derivatives.
    "sign": np.sign,
    "power_log": _power_log,
}
