"""The distributions that a random coefficient may have.

Each is a function of m + s z, where m is the coefficient's parameter, s its spread, and z a standard draw: one of mean
0 and standard deviation 1. To add a distribution, add a subclass and list it in `DISTRIBUTIONS`.
"""

import math
from statistics import NormalDist
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from survey_data.arrays import Floats
from survey_data.expressions.tree import Node, call

DistributionName = Literal["normal", "lognormal", "negative-lognormal", "triangular", "uniform", "error-component"]

_TRIANGULAR_HALF_WIDTH = math.sqrt(6)  # of the symmetric triangular distribution with a standard deviation of 1
_UNIFORM_HALF_WIDTH = math.sqrt(3)  # of the uniform distribution with a standard deviation of 1


class Moments(NamedTuple):
    """How a coefficient is spread over the population."""

    mean: float
    median: float
    sd: float
    share_positive: float


class Distribution:
    """The questions that a distribution answers. The default answers are those of the normal distribution."""

    can_correlate: ClassVar[bool] = True  # z is normal, so a weighted sum of such draws is normal too
    has_zero_mean: ClassVar[bool] = False  # m is 0, and is not estimated
    log_sign: ClassVar[int] = 0  # if m is the log of the coefficient's size, the coefficient's sign; otherwise 0

    def standard_draws(self, uniform: Floats) -> Floats:
        """Draws of z, from uniform numbers strictly between 0 and 1."""
        from scipy.special import ndtri

        return ndtri(uniform)

    def coefficient(self, linear: Node) -> Node:
        """The coefficient as an expression, given that of m + s z."""
        return linear

    def moments(self, centre: float, spread: float) -> Moments:
        """At m = `centre` and s = `spread`."""
        share_positive = self._share_positive(centre, spread) if spread else float(centre > 0)
        return Moments(centre, centre, spread, share_positive)

    def _share_positive(self, centre: float, spread: float) -> float:
        return NormalDist().cdf(centre / spread)


class _ErrorComponent(Distribution):
    has_zero_mean = True


class _Triangular(Distribution):
    can_correlate = False

    def standard_draws(self, uniform: Floats) -> Floats:
        side = np.sign(uniform - 0.5)
        return _TRIANGULAR_HALF_WIDTH * side * (1 - np.sqrt(1 - side * (2 * uniform - 1)))

    def _share_positive(self, centre: float, spread: float) -> float:
        beyond_zero = max(0.0, 1 - abs(centre) / (spread * _TRIANGULAR_HALF_WIDTH)) ** 2 / 2
        return 1 - beyond_zero if centre > 0 else beyond_zero


class _Uniform(Distribution):
    can_correlate = False

    def standard_draws(self, uniform: Floats) -> Floats:
        return _UNIFORM_HALF_WIDTH * (2 * uniform - 1)

    def _share_positive(self, centre: float, spread: float) -> float:
        return min(1.0, max(0.0, 0.5 + centre / (2 * spread * _UNIFORM_HALF_WIDTH)))


class _Lognormal(Distribution):
    log_sign = 1

    def coefficient(self, linear: Node) -> Node:
        return call("exp", linear)

    def moments(self, centre: float, spread: float) -> Moments:
        with np.errstate(over="ignore"):
            mean_size = float(np.exp(centre + spread**2 / 2))
            median_size = float(np.exp(centre))
            sd = mean_size * math.sqrt(np.expm1(spread**2))
        return Moments(self.log_sign * mean_size, self.log_sign * median_size, sd, float(self.log_sign > 0))


class _NegativeLognormal(_Lognormal):
    log_sign = -1

    def coefficient(self, linear: Node) -> Node:
        return call("neg", call("exp", linear))


DISTRIBUTIONS: dict[str, Distribution] = {
    "normal": Distribution(),
    "lognormal": _Lognormal(),
    "negative-lognormal": _NegativeLognormal(),
    "triangular": _Triangular(),
    "uniform": _Uniform(),
    "error-component": _ErrorComponent(),
}
