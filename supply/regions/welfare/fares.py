"""The best fares for given service: in closed form where that holds, and numerically where it does not."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import minimize

from supply.arrays import Bools, Floats
from supply.regions.welfare.market import Choices, Takings, both_ends

if TYPE_CHECKING:
    from supply.regions.welfare.problem import WelfareDesign

_MOST_POINTS = 50_000


@dataclass(frozen=True, eq=False)
class Priced:
    """One design's fares. If they break a limit, they are those that come nearest to keeping it."""

    fares: Floats
    welfare: float
    subsidy: float
    feasible: bool
    ceiling: float  # no allowed fares give more welfare; it is above `welfare` if some steps were not tried

    @property
    def rank(self) -> tuple[bool, float]:
        return self.feasible, self.welfare if self.feasible else -self.subsidy


@dataclass(frozen=True, eq=False)
class FareSetter:
    """Fares are ``held + free @ x``, where x has one entry for each fare that is to be chosen."""

    problem: "WelfareDesign"

    @cached_property
    def given(self) -> Floats:
        """NaN where the fare is to be chosen."""
        return np.array([self.problem.fare if r.fare is None else r.fare for r in self.problem.regions], dtype=float)

    @property
    def held(self) -> Floats:
        return np.nan_to_num(self.given)

    @cached_property
    def free(self) -> Floats:
        columns = np.eye(len(self.given))[:, np.isnan(self.given)]
        return columns.sum(axis=1, keepdims=True) if self.problem.flat_fare and columns.size else columns

    @cached_property
    def _paying(self) -> Floats:
        """The sum over trips of the outer product of the regions where they pay."""
        between = self.problem.matrix[:-1, :-1]
        return np.diag(self.problem.trip_ends) + between + between.T

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.pinv(self.free.T @ self._paying @ self.free)

    def closed_form(self, choices: Choices, waits: Floats) -> tuple[Floats, Floats, Bools]:
        """For each design: x, the welfare (minus infinity if the cap cannot be met), and whether the form holds.

        Welfare falls with the square of the fares, so the best ones are the least multiple of the monopolist's that
        meets the cap. That fails if a market is priced out, a fare meets a limit, or riders change the service.
        """
        problem, slope, paying = self.problem, self.problem.fare_sensitivity, self._paying
        free_of_charge = Takings.of(problem, choices, waits, np.zeros(len(self.given)))
        direction = free_of_charge.ends @ self.free @ self._inverse / slope
        offset = self._inverse @ self.free.T @ paying @ self.held
        rest, most = self.held - self.free @ offset, ((direction @ self.free.T) * free_of_charge.ends).sum(axis=1)
        short = free_of_charge.cost - problem.cap - (free_of_charge.ends @ rest - slope * rest @ paying @ rest)
        with np.errstate(divide="ignore", invalid="ignore"):
            theta = np.where(short > 0, (1 - np.sqrt(np.maximum(1 - 4 * short / most, 0))) / 2, 0.0)
        x = theta[:, None] * direction - offset
        fares = self.held + x @ self.free.T
        welfare = free_of_charge.welfare - slope / 2 * ((fares @ paying) * fares).sum(axis=1)
        shares = (free_of_charge.shares - slope * both_ends(fares, fares))[:, problem.matrix > 0]
        inside = (x >= -1e-9).all(axis=1) & (x <= problem.max_fare + 1e-9).all(axis=1) & (shares >= 0).all(axis=1)
        plain = problem.accounting == "published" or not choices.flexible.any()
        holds = inside & plain & free_of_charge.uncrowded(problem)
        return x.clip(0, problem.max_fare), np.where(4 * short <= most + 1e-9, welfare, -np.inf), holds

    def best(self, choices: Choices, waits: Floats, to_beat: float = -math.inf, stepped: bool = True) -> Priced:
        """For one design. Steps are tried only where they could beat `to_beat`."""
        x, _, holds = (values[0] for values in self.closed_form(choices, waits))
        if len(x) and not holds:
            x = self._numerically(choices, waits, x)
        smooth = self._pick(choices, waits, x[None])
        step = self.problem.fare_step
        if not (step and stepped and len(x)) or np.allclose(x / step, np.round(x / step), rtol=0, atol=1e-9):
            return smooth
        found = self._rounded(choices, waits, x, step)
        ceiling = smooth.welfare if smooth.feasible else -math.inf
        known = max(to_beat, found.welfare if found.feasible else -math.inf)
        if holds and ceiling > known > -math.inf:  # any better point lies in this box
            reach = np.sqrt(2 * (ceiling - known) * np.diag(self._inverse) / self.problem.fare_sensitivity)
            axes = [
                np.arange(np.ceil(max(c - r, 0) / step), np.floor((c + r) / step) + 1) * step
                for c, r in zip(x, reach, strict=True)
            ]
            if math.prod(map(len, axes)) * (len(self.given) + 1) ** 2 <= 20 * _MOST_POINTS:
                points = np.array(list(itertools.product(*axes))).reshape(-1, len(x))
                found = self._pick(
                    choices,
                    waits,
                    np.vstack([points[points.max(axis=1) <= self.problem.max_fare + 1e-9], self._x(found)]),
                )
                ceiling = known
        return Priced(found.fares, found.welfare, found.subsidy, found.feasible, max(ceiling, found.ceiling))

    def _x(self, priced: Priced) -> Floats:
        return priced.fares @ self.free / self.free.sum(axis=0)

    def _pick(self, choices: Choices, waits: Floats, points: Floats) -> Priced:
        fares = self.held + points @ self.free.T
        takings = Takings.of(self.problem, choices, waits, fares)
        feasible = takings.feasible(self.problem)
        lack = takings.subsidy + 1e12 * ~takings.uncrowded(self.problem)
        row = int(np.argmax(np.where(feasible, takings.welfare, -np.inf)) if feasible.any() else np.argmin(lack))
        welfare = float(takings.welfare[row])
        return Priced(
            fares[row].round(12),
            welfare,
            float(lack[row]),
            bool(feasible[row]),
            welfare if feasible[row] else -math.inf,
        )

    def _rounded(self, choices: Choices, waits: Floats, x: Floats, step: float) -> Priced:
        """Round up, then move one or two fares by a step while that helps."""
        top = math.floor(self.problem.max_fare / step + 1e-9) * step
        single = np.vstack([np.eye(len(x)), -np.eye(len(x))])
        moves = np.vstack([single, *(np.eye(len(x))[k] - np.eye(len(x)) for k in range(len(x)))]) * step
        found = self._pick(choices, waits, np.minimum(np.ceil(x / step - 1e-9) * step, top)[None])
        while (better := self._pick(choices, waits, (self._x(found) + moves).clip(0, top))).rank > (
            found.rank[0],
            found.rank[1] + 1e-9,
        ):
            found = better
        return found

    def _numerically(self, choices: Choices, waits: Floats, start: Floats) -> Floats:
        """The most welfare within the limits or, if they cannot be kept, the least subsidy."""
        problem, nudge = self.problem, 1e-5
        unit = np.sqrt(np.maximum(np.diag(self.free.T @ self._paying @ self.free), 1e-9) * problem.fare_sensitivity)
        steps, seen = nudge * np.vstack([np.zeros(len(start)), np.eye(len(start)), -np.eye(len(start))]), {}

        def figures(point: Floats) -> tuple[Floats, Floats]:
            """Minus welfare, subsidy, and then what is left under each limit; and their slopes."""
            if point.tobytes() not in seen:
                at = Takings.of(problem, choices, waits, self.held + (point / unit + steps) @ self.free.T)
                left = [
                    *([problem.cap - at.subsidy] * math.isfinite(problem.cap)),
                    *((problem.bus_capacity - at.boardings).T if problem.bus_capacity else ()),
                ]
                values = np.array([-at.welfare, at.subsidy, *left])
                seen[point.tobytes()] = (
                    values[:, 0],
                    (values[:, 1 : len(start) + 1] - values[:, len(start) + 1 :]) / (2 * nudge * unit),
                )
            return seen[point.tobytes()]

        def solve(goal: int, first_limit: int) -> Floats:
            limits: Any = [
                {
                    "type": "ineq",
                    "fun": lambda p: figures(p)[0][first_limit:],
                    "jac": lambda p: figures(p)[1][first_limit:],
                }
            ]
            found = minimize(  # type: ignore[call-overload]
                lambda p: (figures(p)[0][goal], figures(p)[1][goal]), start * unit, jac=True, method="SLSQP",
                bounds=[(0, problem.max_fare * own) for own in unit], options={"ftol": 1e-9, "maxiter": 40},
                constraints=limits if len(figures(start * unit)[0]) > first_limit else (),
            )  # fmt: skip
            return (found.x / unit).clip(0, problem.max_fare)

        x = solve(0, 2)
        return x if self._pick(choices, waits, x[None]).feasible else solve(1, 2 + math.isfinite(problem.cap))
