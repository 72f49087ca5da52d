"""How late vehicles reach the transfer point, in minutes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from supply.arrays import Floats
from supply.errors import ServiceError, check_numbers

LEAST_OBSERVATIONS = 30
_REACH = 6.5  # standard deviations, beyond which a normal's tail is ignored
_SLICES = (1 - np.linspace(0, 1, 49)) ** 3  # of the chance of leaving late; finer towards the long delays


def density(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Sag:
    """How far the survival curve can stray from its chords over steps of one length.

    Each pair (area, peak) bounds the sum of the strays at points any distance G apart by area / G + peak.
    """

    below: tuple[float, float] = (0.0, 0.0)  # anywhere
    above: tuple[float, float] = (0.0, 0.0)  # at lateness of 0 or more


class Lateness(ABC):
    """A distribution of actual less scheduled arrival time. Vehicles' delays are independent."""

    mean_min: float
    sd_min: float

    @abstractmethod
    def survival(self, minutes: Floats) -> Floats:
        """The chance of being later than this."""

    @abstractmethod
    def excess(self, minutes: Floats) -> Floats:
        """The mean of the lateness beyond this, counting 0 where there is none."""

    @abstractmethod
    def quantile(self, shares: Floats) -> Floats: ...

    @property
    @abstractmethod
    def span(self) -> tuple[float, float]:
        """The earliest and the latest that need be considered."""

    @cached_property
    def useful_slack(self) -> float:
        """The most slack that is tried: enough for all but 1 vehicle in 10,000."""
        return max(0.0, float(self.quantile(np.array(1 - 1e-4))))

    def overruns(self, slack: Floats) -> tuple[Floats, Floats]:
        """How late a vehicle with this slack leaves, as points and their chances along a new last axis."""
        late = self.survival(slack)[..., None]
        edges = np.maximum(self.quantile(1 - np.maximum(late * _SLICES, 1e-15)), slack[..., None])
        beyond = self.excess(edges) + (edges - slack[..., None]) * late * _SLICES
        chances = -np.diff(late * _SLICES)
        points = np.clip(-np.diff(beyond) / np.maximum(chances, 1e-300), 0, (edges - slack[..., None])[..., 1:])
        return np.concatenate([0 * late, points], axis=-1), np.concatenate([1 - late, chances], axis=-1)

    def departure_variance(self, slack: Floats) -> Floats:
        points, chances = self.overruns(slack)
        return np.maximum((chances * points**2).sum(axis=-1) - self.excess(slack) ** 2, 0.0)

    def sag(self, step: float) -> Sag:
        if step <= 0 or self.sd_min == 0:
            return Sag()
        return _measure_sag(self, 2 ** (math.ceil(4 * math.log2(max(step, self.sd_min / 200))) / 4))


@lru_cache(maxsize=4096)
def _measure_sag(lateness: Lateness, step: float) -> Sag:
    """On a grid eight times finer than the step, with a tenth added for what lies between its points."""
    parts = 8
    points = np.arange(lateness.span[0] - 2 * step, lateness.span[1] + 2 * step, step / parts)
    curve = lateness.survival(points)
    strays = np.zeros((parts, len(points)))
    for k in range(1, parts):
        chord = (curve[:-parts] * (parts - k) + curve[parts:] * k) / parts
        strays[k, k : k - parts] = chord - curve[k : k - parts]

    def size(stray: Floats) -> tuple[float, float]:
        return 1.1 * float(stray.sum()) * step / parts, 1.1 * float(np.abs(np.diff(stray)).sum()) / 2

    return Sag(size(strays.max(axis=0)), size(-strays.min(axis=0) * (points >= 0)))


@dataclass(frozen=True)
class NormalLateness(Lateness):
    """The papers' assumption. A spread of 0 is a punctual vehicle."""

    sd_min: float = 0.0
    mean_min: float = 0.0

    def __post_init__(self) -> None:
        check_numbers(self, "Lateness: ", non_negative=["sd_min"])
        if not math.isfinite(self.mean_min):
            raise ServiceError(f"Lateness: `mean_min` is {self.mean_min}. Give a finite number.")

    def survival(self, minutes: Floats) -> Floats:
        if self.sd_min == 0:
            return (np.asarray(minutes) < self.mean_min - 1e-9) * 1.0  # a tie is a made connection
        return ndtr((self.mean_min - minutes) / self.sd_min)

    def excess(self, minutes: Floats) -> Floats:
        return normal_excess(np.asarray(minutes) - self.mean_min, np.asarray(self.sd_min))

    def quantile(self, shares: Floats) -> Floats:
        return self.mean_min + self.sd_min * np.clip(ndtri(shares), -9, 9)

    @property
    def span(self) -> tuple[float, float]:
        return self.mean_min - _REACH * self.sd_min, self.mean_min + _REACH * self.sd_min

    def departure_variance(self, slack: Floats) -> Floats:
        late = self.excess(slack)
        return np.maximum(self.sd_min**2 * self.survival(slack) - (slack - self.mean_min) * late - late**2, 0.0)


def check_suits(lateness: Lateness, accounting: str, route: str) -> None:
    if accounting == "published" and not (isinstance(lateness, NormalLateness) and lateness.mean_min == 0):
        raise ServiceError(
            f'Route {route!r}: the published accounting needs normal lateness with a mean of 0. Use "physical".'
        )


def normal_excess(slack: Floats, sd: Floats) -> Floats:
    z = slack / np.where(sd > 0, sd, 1.0)
    return np.where(sd > 0, sd * density(z) - slack * ndtr(-z), np.maximum(-slack, 0.0))


@dataclass(frozen=True, eq=False, repr=False)
class SkewedLateness(Lateness):
    """Any distribution, held as quantiles joined by straight lines. Make one with a class method."""

    shares: Floats
    minutes: Floats
    mean_min: float = field(init=False)
    sd_min: float = field(init=False)

    def __post_init__(self) -> None:
        chances, low, high = np.diff(self.shares), self.minutes[:-1], self.minutes[1:]
        mean = float(chances @ (low + high) / 2)
        variance = float(chances @ (((low + high) / 2 - mean) ** 2 + (high - low) ** 2 / 12))
        self.__dict__.update(mean_min=mean, sd_min=math.sqrt(variance))

    def __repr__(self) -> str:
        return f"<SkewedLateness: mean {self.mean_min:.3g} min, sd {self.sd_min:.3g} min>"

    @classmethod
    def lognormal(cls, mean_min: float, sd_min: float, earliest_min: float) -> "SkewedLateness":
        """A lognormal that starts at `earliest_min`, with this mean and standard deviation."""
        scale = _above_earliest(mean_min, sd_min, earliest_min)
        spread = math.sqrt(math.log1p((sd_min / scale) ** 2))
        return cls._from_normal_scores(earliest_min + scale * np.exp(spread * _SCORES - spread**2 / 2))

    @classmethod
    def gamma(cls, mean_min: float, sd_min: float, earliest_min: float) -> "SkewedLateness":
        """A gamma that starts at `earliest_min`, with this mean and standard deviation."""
        scale = _above_earliest(mean_min, sd_min, earliest_min)
        shape = (scale / sd_min) ** 2
        return cls._from_normal_scores(earliest_min + scale / shape * gammaincinv(shape, ndtr(_SCORES)))

    @classmethod
    def observed(cls, delays_min: Sequence[float] | Floats) -> "SkewedLateness":
        """The distribution of a sample. It keeps the sample's mean and tail, and smooths the rest a little."""
        delays = np.sort(np.asarray(delays_min, dtype=float))
        if len(delays) < LEAST_OBSERVATIONS or not np.isfinite(delays).all() or delays[0] == delays[-1]:
            raise ServiceError(
                f"Observed lateness needs at least {LEAST_OBSERVATIONS} finite delays that are not all the same, and "
                f"there are {len(delays)}. Give more, or state a mean and a spread instead."
            )
        scores = np.linspace(-1, 1, 41) * -ndtri(1 / len(delays))
        shares = np.array([0.0, *ndtr(scores), 1.0])
        minutes = np.quantile(delays, shares, method="hazen") + 1e-3 * shares  # so that tied delays still rise
        return cls(shares, minutes + delays.mean() - cls(shares, minutes).mean_min)

    @classmethod
    def _from_normal_scores(cls, minutes: Floats) -> "SkewedLateness":
        return cls(np.array([0.0, *ndtr(_SCORES[1:-1]), 1.0]), minutes + 1e-9 * np.arange(len(minutes)))

    def survival(self, minutes: Floats) -> Floats:
        return np.asarray(np.interp(minutes, self.minutes, 1 - self.shares))

    def excess(self, minutes: Floats) -> Floats:
        inside = np.clip(minutes, *self.span)
        knot = np.minimum(np.searchsorted(self.minutes, inside), len(self.minutes) - 1)
        partial = (self.minutes[knot] - inside) * (self.survival(inside) + 1 - self.shares[knot]) / 2
        return self._excess_at_knots[knot] + partial + np.maximum(self.span[0] - minutes, 0.0)

    @cached_property
    def _excess_at_knots(self) -> Floats:
        strips = np.diff(self.minutes) * (1 - (self.shares[:-1] + self.shares[1:]) / 2)
        return np.append(strips[::-1].cumsum()[::-1], 0.0)

    def quantile(self, shares: Floats) -> Floats:
        return np.asarray(np.interp(shares, self.shares, self.minutes))

    @property
    def span(self) -> tuple[float, float]:
        return float(self.minutes[0]), float(self.minutes[-1])


_SCORES = np.linspace(-4.8, 4.8, 481)


def _above_earliest(mean_min: float, sd_min: float, earliest_min: float) -> float:
    if not (0 < sd_min < math.inf and sd_min / 3 <= mean_min - earliest_min < math.inf):
        raise ServiceError(
            f"Skewed lateness has a mean of {mean_min:g}, a spread of {sd_min:g} and an earliest arrival of "
            f"{earliest_min:g} minutes. Give a spread above 0, and an earliest at least a third of it below the mean."
        )
    return mean_min - earliest_min
