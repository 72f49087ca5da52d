"""How late vehicles reach a transfer point, in minutes.

Lateness t is the actual less the scheduled time of arrival, and is independent from one vehicle to the next. A
distribution is used through its survival function and its first-order loss function,

    S(x) = Pr(t > x)            e(x) = E[max(t - x, 0)]

A vehicle with slack w never leaves early, so its departure is delayed by max(t - w, 0), whose mean is e(w).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from supply.arrays import Floats
from supply.errors import ServiceError
from supply.parameters import Parameter, check_parameters, documented

LEAST_OBSERVATIONS = 30
TIE_MIN = 1e-9  # times this close are equal, and a tie is a made connection
DELAY_POINTS = 49  # of a discretised departure delay

_NORMAL_SPAN_SDS = 6.5  # beyond this a normal's tail, of 4e-11, is ignored
_LARGEST_SCORE = 9  # keeps a normal's quantiles at 0 and 1 finite
_UNCOVERED_SHARE = 1e-4  # of vehicles, which are later than the most slack that is tried
# Shares of the chance of a delay that lie beyond the edges of its slices, which are finer towards the long delays.
_TAIL_SHARES = (1 - np.linspace(0, 1, DELAY_POINTS)) ** 3
_SMALLEST_TAIL = 1e-15  # the least chance that can be subtracted from 1
_TINY = 1e-300  # stands in for a divisor of 0

_KNOT_SCORES = np.linspace(-4.8, 4.8, 481)  # normal scores of a stated distribution's knots; the tails hold 1e-6
_SAMPLE_KNOTS = 41  # few enough to smooth a sample's noise
_KNOT_RISE_MIN = 1e-9  # from each knot to the next, so that they rise strictly
_SAMPLE_RISE_MIN = 1e-3  # over all a sample's knots, so that tied delays still rise
_LARGEST_VARIATION = 3  # the spread over the mean's distance from the earliest; the knots miss a longer tail


class DiscreteDelay(NamedTuple):
    """A departure delay as `DELAY_POINTS` values along the last axis, with their probabilities."""

    minutes: Floats
    probabilities: Floats


class Lateness(ABC):
    """A distribution of lateness, with its mean `mean_min` and its standard deviation `sd_min`."""

    mean_min: float
    sd_min: float

    @abstractmethod
    def survival(self, minutes: Floats) -> Floats:
        """S(x): the probability of being later than each of these minutes."""

    @abstractmethod
    def excess(self, minutes: Floats) -> Floats:
        """e(x): the mean of the lateness beyond each of these minutes, counting 0 where there is none."""

    @abstractmethod
    def quantile(self, shares: Floats) -> Floats:
        """The minutes of lateness that each of these shares of vehicles does not exceed."""

    @property
    @abstractmethod
    def span(self) -> tuple[float, float]:
        """The earliest and the latest arrival that need be considered, in minutes."""

    @cached_property
    def useful_slack(self) -> float:
        """The most slack that is tried, in minutes: enough for all but 1 vehicle in 10,000."""
        return max(0.0, float(self.quantile(np.array(1 - _UNCOVERED_SHARE))))

    def departure_delay(self, slack: Floats) -> DiscreteDelay:
        """Discretise max(t - w, 0) for each slack w: a point at 0, then the conditional mean of each slice beyond."""
        chance_late = self.survival(slack)[..., None]
        slack = slack[..., None]
        chance_beyond_edge = chance_late * _TAIL_SHARES
        edges = np.maximum(self.quantile(1 - np.maximum(chance_beyond_edge, _SMALLEST_TAIL)), slack)
        delay_beyond_edge = self.excess(edges) + (edges - slack) * chance_late * _TAIL_SHARES  # E[t - w; t > edge]
        probabilities = -np.diff(chance_beyond_edge)
        means = -np.diff(delay_beyond_edge) / np.maximum(probabilities, _TINY)
        means = np.clip(means, 0, (edges - slack)[..., 1:])
        return DiscreteDelay(
            np.concatenate([np.zeros_like(chance_late), means], axis=-1),
            np.concatenate([1 - chance_late, probabilities], axis=-1),
        )

    def departure_variance(self, slack: Floats) -> Floats:
        """The variance of the departure delay for each slack, in square minutes."""
        delay = self.departure_delay(slack)
        return np.maximum((delay.probabilities * delay.minutes**2).sum(axis=-1) - self.excess(slack) ** 2, 0.0)


@documented
@dataclass(frozen=True)
class NormalLateness(Lateness):
    """Normally distributed lateness, as the papers assume. A spread of 0 is a punctual vehicle.

    Real delays have a longer late tail than a normal, which therefore understates missed connections at long slacks.
    `SkewedLateness` has such a tail.

    Raises:
        ServiceError: The spread is negative, or a value is not finite.

    Example:
        >>> round(NormalLateness(sd_min=2, mean_min=1).useful_slack, 1)
        8.4
    """

    sd_min: Annotated[float, Parameter("Standard deviation of the time of arrival.", "minutes", at_least=0)] = 0.0
    mean_min: Annotated[float, Parameter("Mean lateness; negative for early running.", "minutes")] = 0.0

    def __post_init__(self) -> None:
        check_parameters(self, "Lateness: ")

    def survival(self, minutes: Floats) -> Floats:
        if self.sd_min == 0:
            return (np.asarray(minutes) < self.mean_min - TIE_MIN).astype(float)
        return ndtr((self.mean_min - minutes) / self.sd_min)

    def excess(self, minutes: Floats) -> Floats:
        return normal_excess(np.asarray(minutes) - self.mean_min, np.asarray(self.sd_min))

    def quantile(self, shares: Floats) -> Floats:
        return self.mean_min + self.sd_min * np.clip(ndtri(shares), -_LARGEST_SCORE, _LARGEST_SCORE)

    @property
    def span(self) -> tuple[float, float]:
        return self.mean_min - _NORMAL_SPAN_SDS * self.sd_min, self.mean_min + _NORMAL_SPAN_SDS * self.sd_min

    def departure_variance(self, slack: Floats) -> Floats:
        mean_delay = self.excess(slack)
        second_moment = self.sd_min**2 * self.survival(slack) - (slack - self.mean_min) * mean_delay
        return np.maximum(second_moment - mean_delay**2, 0.0)


@documented
@dataclass(frozen=True, eq=False, repr=False)
class SkewedLateness(Lateness):
    """Lateness of any distribution, held as quantiles joined by straight lines. Make one with a class method.

    It needs the "physical" accounting.

    Example:
        >>> SkewedLateness.lognormal(mean_min=2, sd_min=1.5, earliest_min=-1)
        <SkewedLateness: mean 2 min, sd 1.5 min>
    """

    shares: Annotated[Floats, Parameter("Cumulative probability at each knot, rising from 0 to 1.")]
    minutes: Annotated[Floats, Parameter("Lateness at each knot, rising strictly.", "minutes")]

    def __post_init__(self) -> None:
        # Between two knots the distribution is uniform.
        probabilities = np.diff(self.shares)
        low, high = self.minutes[:-1], self.minutes[1:]
        mean = float(probabilities @ (low + high) / 2)
        variance = float(probabilities @ (((low + high) / 2 - mean) ** 2 + (high - low) ** 2 / 12))
        object.__setattr__(self, "mean_min", mean)
        object.__setattr__(self, "sd_min", math.sqrt(variance))

    def __repr__(self) -> str:
        return f"<SkewedLateness: mean {self.mean_min:.3g} min, sd {self.sd_min:.3g} min>"

    @classmethod
    def lognormal(cls, mean_min: float, sd_min: float, earliest_min: float) -> "SkewedLateness":
        """Make a shifted lognormal distribution.

        Args:
            mean_min: The mean lateness, in minutes.
            sd_min: Its standard deviation, in minutes.
            earliest_min: Where the distribution starts, in minutes; negative if vehicles can be early.

        Returns:
            The distribution.

        Raises:
            ServiceError: The spread is not above 0, or the earliest is less than a third of it below the mean.
        """
        shifted_mean = _mean_above_earliest(mean_min, sd_min, earliest_min)
        log_sd = math.sqrt(math.log1p((sd_min / shifted_mean) ** 2))
        return cls._from_knots(earliest_min + shifted_mean * np.exp(log_sd * _KNOT_SCORES - log_sd**2 / 2))

    @classmethod
    def gamma(cls, mean_min: float, sd_min: float, earliest_min: float) -> "SkewedLateness":
        """Make a shifted gamma distribution, whose tail is shorter than a lognormal's.

        Args:
            mean_min: The mean lateness, in minutes.
            sd_min: Its standard deviation, in minutes.
            earliest_min: Where the distribution starts, in minutes; negative if vehicles can be early.

        Returns:
            The distribution.

        Raises:
            ServiceError: The spread is not above 0, or the earliest is less than a third of it below the mean.
        """
        shifted_mean = _mean_above_earliest(mean_min, sd_min, earliest_min)
        shape = (shifted_mean / sd_min) ** 2
        return cls._from_knots(earliest_min + shifted_mean / shape * gammaincinv(shape, ndtr(_KNOT_SCORES)))

    @classmethod
    def observed(cls, delays_min: Sequence[float] | Floats) -> "SkewedLateness":
        """Make the distribution of a sample. It keeps the sample's mean and tail, and smooths the rest a little.

        Args:
            delays_min: The lateness of each arrival, in minutes; negative for an early one.

        Returns:
            The distribution.

        Raises:
            ServiceError: There are fewer than 30 delays, one is not finite, or all are the same.
        """
        delays = np.sort(np.asarray(delays_min, dtype=float))
        if len(delays) < LEAST_OBSERVATIONS or not np.isfinite(delays).all() or delays[0] == delays[-1]:
            raise ServiceError(
                f"Observed lateness needs at least {LEAST_OBSERVATIONS} finite delays that are not all the same, and "
                f"there are {len(delays)}. Give more, or state a mean and a spread instead."
            )
        scores = np.linspace(-1, 1, _SAMPLE_KNOTS) * -ndtri(1 / len(delays))
        shares = np.array([0.0, *ndtr(scores), 1.0])
        minutes = np.quantile(delays, shares, method="hazen") + _SAMPLE_RISE_MIN * shares
        smoothed_mean = cls(shares, minutes).mean_min
        return cls(shares, minutes + delays.mean() - smoothed_mean)

    @classmethod
    def _from_knots(cls, minutes: Floats) -> "SkewedLateness":
        """From the quantiles at `_KNOT_SCORES`, of which the first and the last become the ends."""
        shares = np.array([0.0, *ndtr(_KNOT_SCORES[1:-1]), 1.0])
        return cls(shares, minutes + _KNOT_RISE_MIN * np.arange(len(minutes)))

    def survival(self, minutes: Floats) -> Floats:
        return np.asarray(np.interp(minutes, self.minutes, 1 - self.shares))

    def excess(self, minutes: Floats) -> Floats:
        # e(x) is the area under S to the right of x.
        inside = np.clip(minutes, *self.span)
        knot = np.minimum(np.searchsorted(self.minutes, inside), len(self.minutes) - 1)
        up_to_knot = (self.minutes[knot] - inside) * (self.survival(inside) + 1 - self.shares[knot]) / 2
        before_earliest = np.maximum(self.span[0] - minutes, 0.0)
        return self._excess_at_knots[knot] + up_to_knot + before_earliest

    @cached_property
    def _excess_at_knots(self) -> Floats:
        trapezia = np.diff(self.minutes) * (1 - (self.shares[:-1] + self.shares[1:]) / 2)
        return np.append(trapezia[::-1].cumsum()[::-1], 0.0)

    def quantile(self, shares: Floats) -> Floats:
        return np.asarray(np.interp(shares, self.shares, self.minutes))

    @property
    def span(self) -> tuple[float, float]:
        return float(self.minutes[0]), float(self.minutes[-1])


def density(z: Floats) -> Floats:
    """The standard normal density."""
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def normal_excess(minutes: Floats, sd: Floats) -> Floats:
    """e(x) for normal lateness with a mean of 0, and a standard deviation that may be 0."""
    z = minutes / np.where(sd > 0, sd, 1.0)
    return np.where(sd > 0, sd * density(z) - minutes * ndtr(-z), np.maximum(-minutes, 0.0))


def check_accounting_allows(lateness: Lateness, accounting: str, route: str) -> None:
    """Refuse a route's lateness if the published formulas are asked for and do not cover it."""
    if accounting == "published" and not (isinstance(lateness, NormalLateness) and lateness.mean_min == 0):
        raise ServiceError(
            f'Route {route!r}: the published accounting needs normal lateness with a mean of 0. Use "physical".'
        )


def _mean_above_earliest(mean_min: float, sd_min: float, earliest_min: float) -> float:
    if not (0 < sd_min < math.inf and sd_min / _LARGEST_VARIATION <= mean_min - earliest_min < math.inf):
        raise ServiceError(
            f"Skewed lateness has a mean of {mean_min:g}, a spread of {sd_min:g} and an earliest arrival of "
            f"{earliest_min:g} minutes. Give a spread above 0, and an earliest at least a third of it below the mean."
        )
    return mean_min - earliest_min
