"""The design and fare that do best once riders have responded: a bilevel, or Stackelberg, problem.

    maximise objective(x, fare, q)  subject to  q = D(level of service(x, fare, q)),  subsidy <= cap,  x's limits

Each design is judged at its own fixed point. Where the designs are few, all are, which proves the best. Otherwise a
search over a weight on riders' time finds good ones, and a local search improves on those.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from modeshift.equilibrium.candidates import Candidate, Choice, Judge
from modeshift.equilibrium.coupling import Coupling
from modeshift.equilibrium.fares import objective_value
from modeshift.equilibrium.fixed_point import State, settled_state
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.local_search import QUICK, THOROUGH, search_locally
from modeshift.equilibrium.long_moves import search_part_by_part
from modeshift.equilibrium.methods import Anticipate, Objective
from modeshift.equilibrium.neighbourhood import with_tuned_fare
from modeshift.equilibrium.weight_search import search_weights
from modeshift.errors import warn
from supply import InfeasibleError
from supply.protocol import TimeValues
from survey_data.arrays import Floats

MAX_DESIGNS = 5000  # to enumerate, at a few milliseconds each
_LAST_RESORT = 4  # times as many are enumerated before the limits are called too tight
_WORK_OF_A_FARE = 2.5  # the limit is divided by this where each design needs a search for its fare
_ROWS_AT_FULL_SPEED = 1000  # with more rows of markets, their number sets the time, and the limit falls in proportion
_DESIGNS_PER_REPORT = 100
_RESTART_SHARES = (1 / 5, 1e-3)  # of all travellers, who are designed for if `iterate` left no riders
_ROUNDING = 1e-6
_FEW_SHARE = 1e-6  # of all travellers: so few that no design is left out for lack of room


@dataclass(frozen=True)
class Anticipated:
    """What anticipating did, against designing for the riders that one has.

    Attributes:
        objective: What was maximised.
        gain: In the objective, over the result of `iterate`; NaN if that found no design.
        iterate_was_feasible: Whether the result of `iterate` keeps the limits.
        proven: Whether every design was judged, so that the best objective is its own bound.
        choices_judged: How many designs were judged, each counted once for each fare.
        max_subsidy_per_h: The cap that was kept, in money an hour; None if there was none.
        iterate_was_run: False for a network's search, which is too slow to be run twice; `gain` is then NaN.
    """

    objective: Objective
    gain: float
    iterate_was_feasible: bool
    proven: bool = False
    choices_judged: int = 0
    max_subsidy_per_h: float | None = None
    iterate_was_run: bool = True


@dataclass(frozen=True, eq=False)
class Found:
    """The best design at its fixed point."""

    coupling: Coupling  # with its fare
    state: State
    fare: float | None  # if it was chosen
    anticipated: Anticipated


def anticipate(
    coupling: Coupling,
    iterated: State | None,
    known: Sequence[object],
    method: Anticipate,
    values: TimeValues,
    progress: Progress,
    *,
    quick: bool = False,
) -> Found:
    """Search for the best design and fare.

    Args:
        coupling: The two sides, calibrated.
        iterated: The result of `iterate`; None if it found no design.
        known: Designs to try, such as today's. Those that the problem does not admit are passed over.
        method: The objective and the limits. Its cap is a number, or None.
        values: The values of time that the weight multiplies.
        progress: Called with a few words from time to time.
        quick: Do not enumerate, and keep the local search short.

    Returns:
        The best that was found.

    Raises:
        InfeasibleError: No design was found that keeps the limits once riders have responded.
    """
    assert not isinstance(method.max_subsidy_per_h, str)
    # A problem's own cap holds for assumed riders. It must hold for those who come, so the search takes it over.
    stated_cap = math.inf if method.max_subsidy_per_h is None else method.max_subsidy_per_h
    cap = min(stated_cap, coupling.problem.fare_rules.max_subsidy_per_h)
    coupling = coupling.with_problem(coupling.problem.without_subsidy_cap())
    judge = Judge(coupling, method, cap, _first_state(coupling, iterated, method))

    start = judge.judge(judge.at_own_fare(iterated.design)) if iterated else None
    admitted = [coupling.problem_for(_FEW_SHARE * _everyone(coupling)).admitted(design) for design in known]
    starts = [judge.judge(judge.at_own_fare(design)) for design in admitted if design is not None]
    starts.append(start or judge.best)
    if judge.chooses_fare or judge.fares_in_design:
        starts += [judge.price(candidate.choice.design, candidate) for candidate in starts]

    enumerated = not quick and _enumerate(judge, MAX_DESIGNS, progress)
    if not enumerated:
        starts += search_weights(judge, values, progress)
        search_locally(judge, starts, QUICK if quick else THOROUGH, progress)
        if not quick:
            _search_further(judge, starts, progress)
    if not (enumerated or quick or judge.best.feasible):
        enumerated = _enumerate(judge, _LAST_RESORT * MAX_DESIGNS, progress)
    check_best(judge, enumerated)

    gain = math.nan
    if iterated:
        gain = judge.best.objective - objective_value(method.objective, iterated.welfare, iterated.ridership)
    proven, kept_cap = enumerated and judge.all_settled, None if math.isinf(cap) else cap
    anticipated = Anticipated(method.objective, gain, bool(start and start.feasible), proven, judge.count, kept_cap)
    return Found(judge.coupling_at(judge.best_fare), judge.best_state, judge.best_fare, anticipated)


def _everyone(coupling: Coupling) -> Floats:
    return coupling.rows.by_market(coupling.travellers) * coupling.served


def _first_state(coupling: Coupling, iterated: State | None, method: Anticipate) -> State:
    """A state with riders, if one can be had, from which to take the scale of things."""
    if iterated and iterated.riders.any():
        return settled_state(coupling, iterated.design, iterated.riders, method.tolerance)
    many, few = (share * _everyone(coupling) for share in _RESTART_SHARES)
    with suppress(InfeasibleError):
        return settled_state(coupling, coupling.problem_for(many).optimize(quick=True).design, many, method.tolerance)
    return settled_state(coupling, coupling.problem_for(few).optimize(quick=True).design, few, method.tolerance)


def _search_further(judge: Judge, starts: Sequence[Candidate], progress: Progress) -> None:
    """By long moves: from the best, and from each start in turn for as long as no design is feasible."""
    for start in dict.fromkeys([judge.best, *starts]):
        progress("anticipating, part by part")
        best = judge.best
        search_part_by_part(judge, start)
        if judge.best is not best:
            search_locally(judge, [judge.best], QUICK, progress)
        if judge.best.feasible:
            return


def _enumerate(judge: Judge, most: int, progress: Progress) -> bool:
    """Judge every design at its best fare, if they are few enough. Returns whether they were."""
    coupling = judge.coupling
    work = max(len(coupling.travellers) / _ROWS_AT_FULL_SPEED, 1.0) * (_WORK_OF_A_FARE if judge.chooses_fare else 1.0)
    designs = coupling.problem_for(_FEW_SHARE * _everyone(coupling)).all_designs(int(most / work))
    if designs is None:
        return False
    last: Candidate | None = None  # designs that are listed together are alike, and so are their riders
    for count, design in enumerate(designs):
        if count % _DESIGNS_PER_REPORT == 0:
            progress(f"anticipating, design {count + 1} of {len(designs)}")
        last = judge.price(design, last) if judge.chooses_fare else judge.judge(Choice(design), last)
    if judge.chooses_fare:
        for candidate in sorted(judge.inexact_fares, key=lambda each: each.rank, reverse=True):
            if judge.contends(candidate.objective, candidate.subsidy):
                with_tuned_fare(judge, candidate)
    return True


def check_best(judge: Judge, enumerated: bool) -> None:
    """Refuse a best design that is infeasible, and warn of a fare that only the search's range holds down."""
    if not judge.best.feasible:
        nearest = f"The nearest needs a subsidy of {judge.best.subsidy:,.2f} an hour."
        extent = ", and all were tried" if enumerated else ", though there were too many to try all"
        raise InfeasibleError(
            f"No design was found within the limits once riders have answered{extent}. "
            f"{' '.join(judge.best_state.evaluation.violations) or nearest} Ease the limits, or set `optimize_fares`."
        )
    fare, highest, rules = judge.best_fare, judge.fares.highest, judge.coupling.problem.fare_rules
    if _is_at_the_services_limit(judge):
        warn(f"The fare is held down by the service's `max_fare`, {rules.highest:g}. Raise it if that is not meant.")
    elif fare is not None and math.isclose(fare, highest, rel_tol=1e-6):
        warn(f"The fare is on the limit of the search, {highest:.4g}. Set `max_fare` to what is tolerable.")


def _is_at_the_services_limit(judge: Judge) -> bool:
    """Whether some market pays the most that the service's own `max_fare` and `fare_step` allow."""
    rules, state = judge.coupling.problem.fare_rules, judge.best_state
    if math.isinf(rules.highest) or not (judge.chooses_fare or judge.fares_in_design):
        return False
    most = rules.step * math.floor(rules.highest / rules.step + _ROUNDING) if rules.step else rules.highest
    dearest = judge.coupling.level_of_service(state.problem.with_fare(most), state.design)["fare"]
    return bool((state.ridership.service["fare"] >= dearest * (1 - _ROUNDING))[state.riders > 0].any())
