"""The equilibrium of an operator and its riders, by fixed-point iteration of their best responses.

    x = the design that costs least for riders q,        q = D(level of service(x, q))

Each round designs for riders q and predicts riders D(q). The gap, sum |D(q) - q| / sum q, is always that of the design
which is reported. More riders bring more service and so more riders (Mohring 1972), which allows several fixed points,
or none but zero. So the loop runs from several starts. Discrete designs can also cycle, which is detected.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from modeshift.equilibrium.coupling import Coupling
from modeshift.equilibrium.fixed_point import AdaptiveStep, State, relative_gap, state_of
from modeshift.equilibrium.methods import Iterate
from supply import InfeasibleError, Optimum
from supply.results import improvement
from survey_data.arrays import Floats

Progress = Callable[[str], None]
Status = Literal["converged", "cycle", "not converged", "unravels", "infeasible", "joins an earlier start"]

TODAY = "today"  # the name of the start from the observed riders

_PREFERRED_STATUSES = ("converged", "cycle", "not converged", "unravels")  # of the path to report, best first
_LOW_START_SHARE = 1e-3  # of all travellers
_MAX_HALVINGS = 10  # of a start that cannot be carried
_SEARCH_AGAIN_GAP = 0.25  # riders have moved so far that the design's discrete choices are searched afresh
_SAME_POINT_GAP = 1e-3  # two fixed points this close are one
_SAME_DESIGN_TOLERANCES = 100  # a design's fixed point is met again if it is within this many times the tolerance
_LEAST_IMPROVEMENT = 1e-7  # of the objective, for which the operator would change its design


@dataclass(eq=False)
class Path:
    """The rounds from one start."""

    start: str
    status: Status = "not converged"
    state: State | None = None  # the last, or the best of a cycle
    optimum: Optimum[Any] | None = None  # the search that confirmed that state's design
    gaps: list[float] = field(default_factory=list)
    total_riders: list[float] = field(default_factory=list)
    cycle: Sequence[State] = ()
    reason: str = ""  # why it is infeasible

    @classmethod
    def ending_at(cls, start: str, status: Status, state: State) -> "Path":
        """The path of a state that was found another way, and has no bound."""
        return cls(start, status, state, Optimum(state.evaluation, None), [state.gap], [state.ridership.total])

    def record(self, gap: float, state: State) -> None:
        self.gaps.append(gap)
        self.total_riders.append(state.ridership.total)


@dataclass(frozen=True, eq=False)
class Start:
    """Riders by market from which to iterate, with their optimum if that is known."""

    name: str
    riders: Floats
    optimum: Optimum[Any] | None = None


def iterate(
    coupling: Coupling, method: Iterate, today: Start | None, progress: Progress, *, quick: bool = False
) -> tuple[Path, list[Path]]:
    """Iterate from today's riders if they are known, from all travellers, and from very few.

    Args:
        coupling: The two sides, calibrated.
        method: The tolerance and the most rounds.
        today: The start from the observed riders, if there are any.
        progress: Called with a few words in each round.
        quick: Take the first start only, and use only quick searches, which prove nothing.

    Returns:
        The path to report, and all the paths. It is today's if that converges, and else the one with the most welfare.

    Raises:
        InfeasibleError: No design within the limits carries the riders who would come.
    """
    everyone = coupling.rows.by_market(coupling.travellers) * coupling.served
    starts = [Start("high", everyone), Start("low", _LOW_START_SHARE * everyone)]
    if today:
        starts.insert(0, today)
    paths: list[Path] = []
    for start in starts[:1] if quick else starts:
        paths.append(_Iteration(coupling, method, start, paths, progress, quick).run())
    return _path_to_report(paths), paths


def _path_to_report(paths: Sequence[Path]) -> Path:
    usable = [path for path in paths if path.status in _PREFERRED_STATUSES and path.state]
    infeasible = [path for path in paths if path.status == "infeasible"]
    if infeasible and not any(path.status in ("converged", "cycle") for path in usable):
        raise InfeasibleError(f"The riders who would come cannot be carried. {infeasible[0].reason}")
    if paths[0].start == TODAY and paths[0].status == "cycle":
        # A service that has all but collapsed has converged, but is no stand-in for the cycle that today leads to.
        usable = [path for path in usable if path.total_riders[-1] >= paths[0].total_riders[-1] / 2]

    def preference(path: Path) -> tuple[int, bool, float]:
        assert path.state is not None
        return _PREFERRED_STATUSES.index(path.status), path.start != TODAY, -path.state.welfare.total

    return min(usable, key=preference)


class _Iteration:
    """The rounds from one start.

    A full search for the best design is slow, so most rounds only retune the continuous choices of the last one. Its
    discrete choices are searched again when riders have drifted far, and whenever the riders have settled.
    """

    def __init__(
        self,
        coupling: Coupling,
        method: Iterate,
        start: Start,
        earlier: Sequence[Path],
        progress: Progress,
        quick: bool,
    ) -> None:
        self.coupling = coupling
        self.method = method
        self.start = start
        self.progress = progress
        self.quick = quick
        self.path = Path(start.name)
        self.known_points = [
            state.riders
            for path in earlier
            if path.state and path.status in ("converged", "cycle")
            for state in (path.state, *path.cycle)
        ]
        self.abandoned: list[State] = []  # designs that settled with their riders, and that the operator then left

    def run(self) -> Path:
        try:
            self._iterate(*self._first_design())
        except InfeasibleError as error:
            self.path.status, self.path.reason = "infeasible", str(error)
        return self.path

    def _first_design(self) -> tuple[Floats, Optimum[Any]]:
        """The riders to begin with, halved until they can be carried, and a design for them."""
        riders = self.start.riders
        if self.start.optimum:
            return riders, self.start.optimum
        for _ in range(_MAX_HALVINGS):
            try:
                return riders, self.coupling.problem_for(riders).optimize(quick=True)
            except InfeasibleError:
                riders = riders / 2
        return riders, self.coupling.problem_for(riders).optimize(quick=True)

    def _iterate(self, riders: Floats, optimum: Optimum[Any]) -> None:
        path, design, step = self.path, optimum.design, AdaptiveStep()
        path.optimum = optimum
        searched_for = riders
        for round_number in range(1, int(self.method.max_iterations) + 1):
            self.progress(f"from the {path.start} start, round {round_number}")
            state = path.state = state_of(self.coupling, design, riders)
            path.record(state.gap, state)
            if not riders.any() and not state.riders.any():
                path.status, path.optimum = "unravels", replace(path.optimum, evaluation=state.evaluation)
                return
            if any(relative_gap(state.riders, point) < _SAME_POINT_GAP for point in self.known_points):
                path.status = "joins an earlier start"
                return

            if state.gap <= self.method.tolerance:
                best = self.start.optimum if self.start.optimum and round_number == 1 else self._best_response(state)
                if not _is_better(best, state):
                    path.status, path.optimum = "converged", replace(best, evaluation=state.evaluation)
                    return
                if self._closes_a_cycle(state):
                    return
                self.abandoned.append(state)
                path.optimum, design, step = best, best.design, AdaptiveStep()
                continue

            riders = step.towards(riders, state.riders)
            problem = self.coupling.problem_for(riders)
            # Once the path has turned back, searching at every drift could go on for ever.
            may_search = not (step.has_oscillated or self.abandoned)
            if not riders.any() or (may_search and relative_gap(riders, searched_for) > _SEARCH_AGAIN_GAP):
                path.optimum, searched_for = problem.optimize(quick=True), riders
                design = path.optimum.design
            else:
                design = problem.retune(design)
        path.optimum = Optimum(state.evaluation, None)

    def _best_response(self, state: State) -> Optimum[Any]:
        """The operator's optimum for settled riders. One that is too small to be reported gets only a quick search."""
        most_riders = max((point.sum() for point in self.known_points), default=0.0)
        is_minor = bool(self.known_points) and state.ridership.total <= most_riders / 2
        return state.problem.optimize(quick=self.quick or is_minor)

    def _closes_a_cycle(self, state: State) -> bool:
        """Whether the operator has left this state before. If so, the path ends at the best design of the cycle."""
        closeness = _SAME_DESIGN_TOLERANCES * self.method.tolerance
        met = [relative_gap(state.assumed_riders, earlier.assumed_riders) < closeness for earlier in self.abandoned]
        if not any(met) or met[-1]:  # to meet the last one again is only to have adjusted it a little
            return False
        path = self.path
        path.status, path.cycle = "cycle", self.abandoned[met.index(True) :]
        best = path.state = max(path.cycle, key=lambda each: (not each.evaluation.violations, each.welfare.total))
        response = best.problem.optimize(quick=self.quick)
        path.optimum = Optimum(best.evaluation, None if best.evaluation.violations else response.bound)
        # The gap is the one that the operator would open by leaving this design.
        path.record(state_of(self.coupling, response.design, best.assumed_riders).gap, best)
        return True


def _is_better(optimum: Optimum[Any], state: State) -> bool:
    """Whether the operator would leave the state's design for this optimum."""
    current = state.evaluation
    gain = improvement(current.objective, optimum.objective, optimum.maximises)
    breaks_fewer_limits = len(optimum.evaluation.violations) < len(current.violations)
    return gain > _LEAST_IMPROVEMENT * abs(current.objective) or breaks_fewer_limits
