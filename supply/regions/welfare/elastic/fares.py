"""The best fares for given service: Ramsey pricing under linear demand.

Let v be the regions' trip ends at no fare, W0 the welfare at no fare, C the operator's cost, e the sensitivity to fare,
and M the matrix of `FareSpace.payments`. While no market is priced out, and riders do not change the service,

    max W(f) = W0 - (e/2) f' M f    subject to    revenue R(f) = v' f - e f' M f  >=  C - cap

The answer is a multiple theta of r = M^-1 v / e, which is twice the monopolist's fares. It earns K theta (1 - theta),
where K = v' r, so the least multiple that keeps the cap is

    theta = (1 - sqrt(1 - 4 (C - cap) / K)) / 2

Held fares shift this, and restrict it to the free ones. Where the closed form does not hold, sequential quadratic
programming (SLSQP) finds a local optimum. Stepped fares are found by rounding, and proven by enumerating a box.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.optimize import minimize

from supply.arrays import Bools, Floats
from supply.regions.region import ROUNDING
from supply.regions.welfare.elastic.model import ElasticModel, both_ends
from supply.regions.welfare.fare_space import FARE_DECIMALS
from supply.regions.welfare.local_search import OVERRIDING_MULTIPLIER, Pricing
from supply.regions.welfare.system import Choices

_FARE_DIFFERENCE = 1e-5  # money; the step of central differences in the fares
_CAP_DIFFERENCE = 1e-4  # of the operator's cost; the step of the forward difference in the cap
_SOLVER_OPTIONS = {"ftol": 1e-9, "maxiter": 40}


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """The closed form for each of some designs."""

    points: Floats  # the free fares, kept within their limits
    welfare: Floats  # minus infinity if no fares keep the cap
    holds: Bools  # whether the form's assumptions are true of its answer


def closed_form(model: ElasticModel, designs: Choices, terminal_losses: Floats) -> ClosedForm:
    """The best continuous fares of many designs at once, where the formula holds."""
    system, space, slope = model.system, model.system.fare_space, model.sensitivities.fare
    at_no_fare = model.respond(designs, terminal_losses, np.zeros(system.area.count))
    trip_ends = at_no_fare.trip_ends  # v
    direction = trip_ends @ space.basis @ space.inverse_payments / slope  # r
    revenue_scale = ((direction @ space.basis.T) * trip_ends).sum(axis=1)  # K

    # With no cap and no floor, the free fares would be -offset, to undo what they can of the held ones.
    # The multiple of r is added to those base fares.
    offset = space.inverse_payments @ space.basis.T @ space.payments @ space.held
    base_fares = space.held - space.basis @ offset
    base_revenue = trip_ends @ base_fares - slope * base_fares @ space.payments @ base_fares
    shortfall = at_no_fare.welfare.operator_cost - system.cap - base_revenue
    with np.errstate(divide="ignore", invalid="ignore"):
        discriminant = np.maximum(1 - 4 * shortfall / revenue_scale, 0)
        theta = np.where(shortfall > 0, (1 - np.sqrt(discriminant)) / 2, 0.0)
    points = theta[:, None] * direction - offset
    fares = space.fares(points)
    welfare = at_no_fare.welfare.total - slope / 2 * ((fares @ space.payments) * fares).sum(axis=1)
    can_keep_cap = 4 * shortfall <= revenue_scale + ROUNDING

    within_limits = ((points >= -ROUNDING) & (points <= space.rules.highest + ROUNDING)).all(axis=1)
    shares = (at_no_fare.shares - slope * both_ends(fares, fares))[:, system.area.trips > 0]
    none_priced_out = (shares >= 0).all(axis=1)
    service_is_fixed = not (model.tours_follow_riders and designs.flexible.any())
    holds = within_limits & none_priced_out & service_is_fixed & ~at_no_fare.crowded
    return ClosedForm(points.clip(0, space.rules.highest), np.where(can_keep_cap, welfare, -np.inf), holds)


class FareSetter:
    """Finds the best fares of one design."""

    def __init__(self, model: ElasticModel, timed: bool, design: Choices) -> None:
        self.model = model
        self.design = design
        self.space = model.system.fare_space
        self.terminal_losses = model.terminal_losses(timed, design)

    def continuous(self) -> Pricing:
        """The best fares if they need not be multiples of the step."""
        point, _ = self._continuous_point()
        return self._best_of(point[None])

    def stepped(self, to_beat: float = -math.inf) -> tuple[Pricing, float]:
        """The best fares found that are multiples of the step, and an upper bound on the welfare of any such fares.

        Steps that cannot give more welfare than `to_beat` are not tried.
        """
        point, is_closed_form = self._continuous_point()
        continuous = self._best_of(point[None])
        bound = _feasible_welfare(continuous)
        step = self.space.rules.step
        if step is None or self.space.is_on_steps(point):
            return continuous, bound

        found = self._rounded(point, step)
        known = max(to_beat, _feasible_welfare(found))
        if is_closed_form and bound > known > -math.inf:
            # Welfare falls at least as fast as (e/2) d' B' M B d, on a feasible move d from the continuous optimum.
            radius_squared = 2 * (bound - known) / self.model.sensitivities.fare
            points = self.space.steps_in_ellipsoid(point, step, radius_squared)
            if points is not None:
                found = self._best_of(np.vstack([points, self.space.point(found.fares)]))
                bound = known
        return found, max(bound, _feasible_welfare(found))

    def _continuous_point(self) -> tuple[Floats, bool]:
        """The best free fares, and whether they are those of the closed form."""
        form = closed_form(self.model, self.design, self.terminal_losses)
        if form.holds[0] or not self.space.dimension:
            return form.points[0], bool(form.holds[0])
        programme = _FareProgramme(self.model, self.design, self.terminal_losses)
        point = programme.solve("welfare", form.points[0])
        if not self._best_of(point[None]).feasible:
            point = programme.solve("subsidy", form.points[0])
        return point, False

    def _rounded(self, point: Floats, step: float) -> Pricing:
        """Round a point up to the steps, and then move to the best step beside it while that helps."""
        current = self._best_of(self.space.rounded_up(point, step)[None])
        while True:
            moved = self._best_of(self.space.steps_beside(self.space.point(current.fares), step))
            if not moved.beats(current):
                return current
            current = moved

    def _best_of(self, points: Floats) -> Pricing:
        """Of some rows of free fares, the one that ranks highest."""
        fares = self.space.fares(points)
        response = self.model.respond(self.design, self.terminal_losses, fares)
        welfare, subsidy = response.welfare.total, response.welfare.subsidy
        if response.feasible.any():
            row = np.argmax(np.where(response.feasible, welfare, -np.inf))
        else:
            row = np.lexsort((subsidy, response.crowded))[0]
        return Pricing(
            fares[row].round(FARE_DECIMALS),
            float(welfare[row]),
            float(subsidy[row]),
            bool(response.crowded[row]),
            bool(response.feasible[row]),
        )


def _feasible_welfare(pricing: Pricing) -> float:
    return pricing.welfare if pricing.feasible else -math.inf


class _FareProgramme:
    """The choice of one design's free fares as a nonlinear programme.

    Its variables are the fares times `scale`, which gives welfare a second derivative near -1 in each. Its functions
    are the rows of one array, since one call of the model gives them all: minus welfare; the subsidy; the room under
    the cap, if there is one; and the room on each region's buses, if that is limited.
    """

    _MINUS_WELFARE, _SUBSIDY, _FIRST_LIMIT = range(3)

    def __init__(self, model: ElasticModel, design: Choices, terminal_losses: Floats) -> None:
        self.system = model.system
        self.respond = partial(model.respond, design, terminal_losses)
        self.space = model.system.fare_space
        self.scale = np.sqrt(np.maximum(np.diag(self.space.free_payments), ROUNDING) * model.sensitivities.fare)
        unit = np.eye(self.space.dimension)
        self._stencil = _FARE_DIFFERENCE * np.vstack([np.zeros(self.space.dimension), unit, -unit])
        self._known: dict[bytes, tuple[Floats, Floats]] = {}

    def solve(self, goal: Literal["welfare", "subsidy"], start: Floats) -> Floats:
        """The free fares with the most welfare within all limits, or with the least subsidy within the capacity."""
        objective = self._MINUS_WELFARE if goal == "welfare" else self._SUBSIDY
        skips_cap = goal == "subsidy" and math.isfinite(self.system.cap)
        limits = slice(self._FIRST_LIMIT + 1 if skips_cap else self._FIRST_LIMIT, None)
        constraints: Any = ()
        if self._values(limits, start * self.scale).size:
            constraints = {"type": "ineq", "fun": partial(self._values, limits), "jac": partial(self._jacobian, limits)}
        highest = self.space.rules.highest
        solution = minimize(  # type: ignore[call-overload]
            partial(self._values, objective),
            start * self.scale,
            jac=partial(self._jacobian, objective),
            method="SLSQP",
            bounds=[(0, highest * scale) for scale in self.scale],
            constraints=constraints,
            options=_SOLVER_OPTIONS,
        )
        return (solution.x / self.scale).clip(0, highest)

    def _values(self, rows: int | slice, variables: Floats) -> Floats:
        return self._values_and_jacobian(variables)[0][rows]

    def _jacobian(self, rows: int | slice, variables: Floats) -> Floats:
        return self._values_and_jacobian(variables)[1][rows]

    def _values_and_jacobian(self, variables: Floats) -> tuple[Floats, Floats]:
        key = variables.tobytes()
        if key not in self._known:
            response = self.respond(self.space.fares(variables / self.scale + self._stencil))
            functions = [-response.welfare.total, response.welfare.subsidy]
            if math.isfinite(self.system.cap):
                functions.append(self.system.cap - response.welfare.subsidy)
            if math.isfinite(self.system.bus_capacity):
                functions.extend((self.system.bus_capacity - response.boardings).T)
            centre, above, below = np.hsplit(np.array(functions), [1, 1 + self.space.dimension])
            self._known[key] = centre[:, 0], (above - below) / (2 * _FARE_DIFFERENCE * self.scale)
        return self._known[key]


def cap_multiplier(model: ElasticModel, timed: bool, design: Choices) -> float:
    """The Lagrange multiplier of the cap: the welfare from one more unit of subsidy, spent on lower fares."""
    system = model.system
    if math.isinf(system.cap):
        return 0.0
    setter = FareSetter(model, timed, design)
    now = setter.continuous()
    if not now.feasible:
        return OVERRIDING_MULTIPLIER
    at_no_fare = model.respond(design, setter.terminal_losses, np.zeros(system.area.count))
    extra = _CAP_DIFFERENCE * float(at_no_fare.welfare.operator_cost[0])
    eased = FareSetter(replace(model, system=system.with_cap(system.cap + extra)), timed, design).continuous()
    return max((eased.welfare - now.welfare) / extra, 0.0)
