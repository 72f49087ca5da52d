"""The fares that may be chosen, and those among them that are multiples of a step.

The regions' fares are f = held + B x. The vector x has an entry for each fare that is free, or one entry if the fare
is flat, and B is a matrix of ones and zeros. A trip from region i to region j pays f_i + f_j.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from supply.arrays import Bools, Floats
from supply.protocol import FareRules
from supply.regions.area import ServiceArea
from supply.regions.region import ROUNDING

FARE_DECIMALS = 12  # fares are rounded to these, so that three steps of 0.1 come to 0.3
SUBSIDY_TOLERANCE = 1e-7  # money an hour by which a search may pass the cap, for rounding
_MOST_ENTRIES = 1_000_000  # points times markets, in a box of stepped fares that is enumerated


@dataclass(frozen=True, eq=False)
class FareSpace:
    """The fares of an area. A "point" is a value of x."""

    area: ServiceArea
    rules: FareRules
    flat: bool

    @cached_property
    def _held_or_nan(self) -> Floats:
        fares = [self.rules.fare if region.fare is None else region.fare for region in self.area.regions]
        return np.array(fares, dtype=float)

    @cached_property
    def is_free(self) -> Bools:
        """By region, whether its fare is to be chosen."""
        return np.isnan(self._held_or_nan)

    @cached_property
    def held(self) -> Floats:
        """By region, the fare that is held; 0 where it is free."""
        return np.nan_to_num(self._held_or_nan)

    @cached_property
    def basis(self) -> Floats:
        """B: regions by free fares."""
        columns = np.eye(self.area.count)[:, self.is_free]
        if self.flat and columns.size:
            return columns.sum(axis=1, keepdims=True)
        return columns

    @property
    def dimension(self) -> int:
        """The number of fares to choose."""
        return self.basis.shape[1]

    @property
    def highest(self) -> float:
        """The highest that a free fare may be, on a step if there are steps."""
        if self.rules.step is None:
            return self.rules.highest
        return math.floor(self.rules.highest / self.rules.step + ROUNDING) * self.rules.step

    @cached_property
    def payments(self) -> Floats:
        """M, for which f' M f is the sum over all trips of the square of what each pays."""
        between = self.area.trips[:-1, :-1]
        return np.diag(self.area.trip_ends) + between + between.T

    @cached_property
    def free_payments(self) -> Floats:
        """B' M B, which is to x what M is to f."""
        return self.basis.T @ self.payments @ self.basis

    @cached_property
    def inverse_payments(self) -> Floats:
        """The pseudo-inverse of B' M B, which is singular if some regions' fares are only ever paid together."""
        return np.linalg.pinv(self.free_payments)

    def fares(self, points: Floats) -> Floats:
        """The regions' fares at a point, or at each row of points."""
        return self.held + points @ self.basis.T

    def point(self, fares: Floats) -> Floats:
        return fares @ self.basis / self.basis.sum(axis=0)

    def is_on_steps(self, point: Floats) -> bool:
        """Whether every free fare is a multiple of the step; true if there is no step."""
        if self.rules.step is None:
            return True
        steps = point / self.rules.step
        return np.allclose(steps, np.round(steps), rtol=0, atol=ROUNDING)

    def rounded_up(self, point: Floats, step: float) -> Floats:
        """The nearest point on the steps with no lower fare, as far as the highest fare allows."""
        return np.minimum(np.ceil(point / step - ROUNDING) * step, self.highest)

    def steps_beside(self, point: Floats, step: float) -> Floats:
        """The point itself, and those that move one fare by a step or two fares in opposite ways."""
        single = np.eye(self.dimension)
        moves = step * np.vstack([single, -single, *(raised - single for raised in single)])
        return (point + moves).clip(0, self.highest)

    def steps_in_ellipsoid(self, centre: Floats, step: float, radius_squared: float) -> Floats | None:
        """The stepped points in the box that holds an ellipsoid; None if they are too many.

        The ellipsoid is (x - centre)' B' M B (x - centre) <= radius_squared.
        """
        half_widths = np.sqrt(radius_squared * np.diag(self.inverse_payments))
        first = np.ceil(np.maximum(centre - half_widths, 0) / step)
        last = np.floor((centre + half_widths) / step)
        if math.prod((last - first + 1).tolist()) * (self.area.count + 1) ** 2 > _MOST_ENTRIES:
            return None
        axes = [np.arange(low, high + 1) * step for low, high in zip(first, last, strict=True)]
        points = np.array(list(product(*axes))).reshape(-1, self.dimension)
        return points[points.max(axis=1) <= self.rules.highest + ROUNDING]
