"""Where an operator who designs for its riders, and riders who answer the service, settle.

The loop knows the supply and demand protocols and nothing more. Each round designs for riders q and predicts riders
D(q); the gap is the sum of |D(q) - q| over the sum of q.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

from pydantic import model_validator

from modeshift.equilibrium.state import Equilibrium, Path, State, Stepper, distance, state_of
from modeshift.equilibrium.system import System
from modeshift.errors import StudyError
from modeshift.study.keys import Keys, key
from supply import InfeasibleError, Optimum
from survey_data.arrays import Floats

_DRIFT = 0.25  # riders have moved far enough that the design's discrete choices are searched afresh
_SAME = 1e-3  # two fixed points this close are one
_LOW_START = 1e-3


class EquilibriumKeys(Keys):
    """How demand and service are brought to agree."""

    method: Literal["iterate", "anticipate"] = key(
        "iterate", "The operator designs for the riders that it has, or for those who will come."
    )
    objective: Literal["welfare", "riders", "profit"] = key("welfare", "What `anticipate` maximises.")
    max_subsidy_per_h: float | None = key(None, "A cap for `anticipate`; negative for a profit.")
    optimize_fares: bool = key(False, "Whether `anticipate` chooses the service's `fare` too.")
    min_fare: float = key(0.0, "A limit of that choice.", ge=0)
    max_fare: float | None = key(None, "Likewise; by default, one at which few would ride.", gt=0)
    tolerance: float = key(1e-6, "Of the gap.", ge=1e-9, le=0.1)
    max_iterations: int = key(200, "From each start.", ge=1, le=10_000)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_fare >= (self.max_fare or math.inf):
            raise StudyError("`min_fare` must be below `max_fare`.")
        return self


def iterate(
    system: System, keys: EquilibriumKeys, today: Floats | None = None, first: Optimum[Any] | None = None,
    report: Callable[[str], None] = lambda _: None, quick: bool = False,
) -> Equilibrium:  # fmt: skip
    """Settle from today's riders if they are known, from all travellers, and from very few.

    The fixed point reached from today is reported; failing that, the one with the most welfare.
    `first` is the optimum for today's riders, if it is already known. `quick` takes one start, and proves nothing.
    """
    everyone = system.markets.by_market(system.travellers)
    starts = ({} if today is None else {"today": today}) | {"high": everyone, "low": _LOW_START * everyone}
    paths: list[Path] = []
    for name, riders in list(starts.items())[: 1 if quick else None]:
        paths.append(
            _Settling(system, keys, Path(name), paths, report, quick).run(riders, first if name == "today" else None)
        )
    rank = ["converged", "cycle", "not converged", "unravels"]
    usable = [path for path in paths if path.status in rank and path.state]
    blocked = [path for path in paths if path.status == "infeasible"]
    if blocked and not any(path.status in rank[:2] for path in usable):
        raise InfeasibleError(f"The riders who would come cannot be carried. {blocked[0].reason}")
    # A service that has all but collapsed is at rest, but is no stand-in for the cycle that today's riders lead to.
    floor = max((path.riders[-1] / 2 for path in usable if (path.start, path.status) == ("today", "cycle")), default=0)
    usable = [path for path in usable if path.riders[-1] >= floor]
    best = min(
        usable, key=lambda p: (rank.index(p.status), p.start != "today", -p.state.welfare.total if p.state else 0)
    )
    return Equilibrium(system, best, paths)


class _Settling:
    """Most rounds only retune the design. Its discrete choices are searched when riders drift, and at rest."""

    def __init__(
        self,
        system: System,
        keys: EquilibriumKeys,
        path: Path,
        earlier: Sequence[Path],
        report: Callable[[str], None],
        quick: bool,
    ) -> None:
        self.quick = quick
        self.system, self.keys, self.path, self.report = system, keys, path, report
        self.known = [
            state.outcome.riders
            for p in earlier
            if p.state and p.status in ("converged", "cycle")
            for state in (p.state, *p.cycle)
        ]
        self.rests: list[State] = []  # designs at rest with their riders, which the operator would then leave
        self.stepper = Stepper()

    def run(self, riders: Floats, first: Optimum[Any] | None) -> Path:
        try:
            self._settle(*self._begin(riders, first))
        except InfeasibleError as error:
            self.path.status, self.path.reason = "infeasible", str(error)
        return self.path

    def _begin(self, riders: Floats, first: Optimum[Any] | None) -> tuple[Floats, Optimum[Any], bool]:
        """A start that cannot be carried is halved until it can."""
        if first:
            return riders, first, True
        for _ in range(10):
            try:
                return riders, self.system.for_riders(riders).optimize(quick=True), False
            except InfeasibleError:
                riders = riders / 2
        return riders, self.system.for_riders(riders).optimize(quick=True), False

    def _settle(self, riders: Floats, optimum: Optimum[Any], confirmed: bool) -> None:
        path, design, anchor = self.path, optimum.design, riders
        path.optimum = optimum
        for round_number in range(1, self.keys.max_iterations + 1):
            self.report(f"from the {path.start} start, round {round_number}")
            state = path.state = state_of(self.system, riders, design)
            path.gaps.append(state.gap)
            path.riders.append(float(state.outcome.riders.sum()))
            if not riders.any() and not state.outcome.riders.any():
                path.status, path.optimum = "unravels", replace(path.optimum, evaluation=state.evaluation)
                return
            if any(distance(state.outcome.riders, known) < _SAME for known in self.known):
                path.status = "same"
                return
            if state.gap <= self.keys.tolerance:
                better = self._better_design(state, confirmed and round_number == 1)
                if better is None:
                    path.status = "converged"
                    return
                if self._closes_a_cycle(state):
                    return
                design, anchor, self.stepper = better, riders, Stepper(searching=False)
                continue
            riders = self.stepper.step(riders, state.outcome.riders)
            problem = self.system.for_riders(riders)
            if (self.stepper.searching and distance(riders, anchor) > _DRIFT) or not riders.any():
                path.optimum, anchor = problem.optimize(quick=True), riders
                design = path.optimum.design
            else:
                design = problem.retune(design)
        assert path.state is not None
        path.optimum = Optimum(path.state.evaluation, None)

    def _better_design(self, state: State, confirmed: bool) -> object | None:
        """What the operator would change to, if anything. A side start gets only a quick search."""
        assert self.path.optimum is not None
        optimum = (
            self.path.optimum
            if confirmed
            else state.problem.optimize(quick=self.quick or (bool(self.known) and not self._leads(state)))
        )
        own = state.evaluation
        gains = optimum.objective < own.objective - 1e-7 * abs(own.objective)
        if gains or len(own.violations) > len(optimum.evaluation.violations):
            self.path.optimum = optimum
            return optimum.design
        self.path.optimum = replace(optimum, evaluation=own)
        return None

    def _leads(self, state: State) -> bool:
        """Whether this fixed point might be the one to be reported."""
        return state.outcome.riders.sum() > 0.5 * max(known.sum() for known in self.known)

    def _closes_a_cycle(self, state: State) -> bool:
        """If this rest was met before, report the best design of the cycle, with the gap that leaving it would open."""
        seen = [distance(state.assumed, rest.assumed) < 100 * self.keys.tolerance for rest in self.rests]
        if not any(seen) or seen[-1]:  # the latter is the last design, adjusted a little
            self.rests.append(state)
            return False
        path = self.path
        path.status, path.cycle = "cycle", self.rests[seen.index(True) :]
        path.state = max(path.cycle, key=lambda rest: (not rest.evaluation.violations, rest.welfare.total))
        reply = path.state.problem.optimize(quick=self.quick)
        path.optimum = Optimum(path.state.evaluation, reply.bound if not path.state.evaluation.violations else None)
        path.gaps.append(state_of(self.system, path.state.assumed, reply.design).gap)
        path.riders.append(float(path.state.outcome.riders.sum()))
        return True
