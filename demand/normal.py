"""The standard normal distribution, as intervals and tests use it. It needs no import of scipy."""

import math
from statistics import NormalDist

from demand.errors import ModelError


def normal_quantile(level: float) -> float:
    """The half-width, in standard errors, of a two-sided interval that holds this share: 1.96 for 0.95."""
    if not 0 < level < 1:
        raise ModelError(f"`level` is {level}. Give a share between 0 and 1, such as 0.95.")
    return NormalDist().inv_cdf(0.5 + level / 2)


def two_sided_p(t: float) -> float:
    """The probability that a standard normal variable lies further from 0 than `t`."""
    return math.erfc(abs(t) / math.sqrt(2))
