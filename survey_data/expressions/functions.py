"""The arithmetic of each operator and function."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from survey_data.arrays import Floats

# Where |z| is below the limit, the Box-Cox integral's closed form loses digits, and this many terms of its power
# series are exact to rounding.
_SERIES_LIMIT = 0.2
_SERIES_TERMS = 12


class Arity(NamedTuple):
    """How many arguments a function takes."""

    least: int
    most: int


# The functions that users may call.
ARITIES = {
    "abs": Arity(1, 1),
    "boxcox": Arity(2, 2),
    "ceil": Arity(1, 1),
    "exp": Arity(1, 1),
    "floor": Arity(1, 1),
    "is_level": Arity(2, 2),
    "log": Arity(1, 1),
    "max": Arity(2, 100),
    "min": Arity(2, 100),
    "missing": Arity(1, 1),
    "piecewise": Arity(3, 100),  # a choice model writes it out, so it has no arithmetic
    "sqrt": Arity(1, 1),
    "where": Arity(3, 3),
}


def boxcox(x: Floats, power: Floats, order: float = 0) -> Floats:
    """The transform (x^p - 1) / p of Box and Cox (1964), or its `order`-th derivative by p; smooth through p = 0.

    With z = p log x, the k-th derivative is

        log(x)^(k+1) I_k(z),    where I_k(z) is the integral over [0, 1] of t^k exp(t z) dt.

    By parts, I_0 = (exp(z) - 1) / z and I_k = (exp(z) - k I_(k-1)) / z. Near z = 0 it is taken from the series
    I_k = sum over i of z^i / (i! (i + k + 1)).
    """
    k = int(order)
    log_x = np.log(x)
    z = np.asarray(power * log_x)
    series_coefficients = [1 / (math.factorial(i) * (i + k + 1)) for i in range(_SERIES_TERMS)]
    series = np.polynomial.polynomial.polyval(z, series_coefficients)
    closed_form = np.expm1(z) / z
    for step in range(1, k + 1):
        closed_form = (np.exp(z) - step * closed_form) / z
    value = log_x ** (k + 1) * np.where(np.abs(z) < _SERIES_LIMIT, series, closed_form)
    # At x = 0 the transform is -1 / p for a positive p, though the log is infinite.
    at_zero = (-1) ** (k + 1) * math.factorial(k) / np.asarray(power, dtype=float) ** (k + 1)
    return np.where((x == 0) & (power > 0), at_zero, value)


def _power_log(base: Floats, power: Floats, order: float) -> Floats:
    """base^power log(base)^order, which tends to 0 with the base."""
    return np.where((base == 0) & (power > 0), 0.0, np.power(base, power) * np.log(base) ** order)


def _indicator(test: Callable[..., Any]) -> Callable[..., Any]:
    """Make a test give 1 or 0, but NaN if an argument is NaN, so that log(-1) > 0 is not quietly false."""
    return lambda *values: np.where(reduce(np.logical_or, map(np.isnan, values)), np.nan, test(*values))


ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: reduce(np.add, terms),
    "neg": np.negative,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "**": np.power,
    "==": _indicator(np.equal),
    "!=": _indicator(np.not_equal),
    "<": _indicator(np.less),
    "<=": _indicator(np.less_equal),
    ">": _indicator(np.greater),
    ">=": _indicator(np.greater_equal),
    "in": _indicator(lambda value, *options: reduce(np.logical_or, [value == option for option in options])),
    "not": _indicator(np.logical_not),
    "and": _indicator(lambda *values: reduce(np.logical_and, values)),
    "or": _indicator(lambda *values: reduce(np.logical_or, values)),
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
