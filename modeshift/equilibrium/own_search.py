"""The loop for a service that searches for its own design, such as a whole network.

One search takes as long as a whole loop does for other services. So `Iterate` searches once from today's riders, and
then only improves that design for the riders who come. `Anticipate` gives the search a tangent to the demand model at
each design that it asks about, and judges those designs in full.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from modeshift.equilibrium.anticipation import Anticipated, Found, check_best
from modeshift.equilibrium.candidates import Judge
from modeshift.equilibrium.coupling import Coupling, gains_by_row
from modeshift.equilibrium.fixed_point import State, settled_state
from modeshift.equilibrium.iteration import TODAY, Path, Progress
from modeshift.equilibrium.methods import Anticipate, Iterate, Objective
from supply import Optimum
from supply.goals import Goal, Response, Worth
from supply.protocol import searches_itself
from supply.results import improvement
from survey_data.arrays import Floats

_STEP_MIN = 0.01  # of generalised cost, for finite differences
_MAX_ROUNDS = 8
_SETTLED_SHARE = 1e-3  # of the objective: the operator keeps a design that a further search improves by less
_UNITS = {"welfare": "welfare_per_h", "riders": "riders_per_h", "profit": "profit_per_h"}


def _todays_state(coupling: Coupling, tolerance: float) -> State:
    everyone = coupling.rows.by_market(coupling.travellers) * coupling.served
    today = coupling.problem.today
    riders = coupling.ridership(coupling.level_of_service(coupling.problem_for(everyone), today)).by_market
    return settled_state(coupling, today, riders, tolerance)


def iterate_searches(coupling: Coupling, method: Iterate, progress: Progress, *, quick: bool) -> Path:
    """Search for the riders that the last design drew, until that gains next to nothing."""
    path, state = Path(TODAY), _todays_state(coupling, method.tolerance)
    warnings: dict[str, None] = {}
    for round_number in range(min(int(method.max_iterations), _MAX_ROUNDS)):
        problem: Any = state.problem
        found = problem.search(start=state.design, progress=progress, quick=True) if round_number else None
        if found is None or _is_kept(state, found):
            # The last search is a full one too, whose tables are then those of the design that is reported.
            found = problem.search(start=state.design, progress=progress, quick=quick)
        warnings |= dict.fromkeys(found.warnings)
        is_kept = _is_kept(state, found)
        state = path.state = settled_state(coupling, found.design, state.riders, method.tolerance)
        path.optimum = replace(found, evaluation=state.evaluation, bound=None, warnings=tuple(warnings))
        path.record(state.gap, state)
        if is_kept and state.gap <= method.tolerance and not state.evaluation.violations:
            path.status = "converged"
            break
    return path


def _is_kept(state: State, found: Optimum[Any]) -> bool:
    gain = improvement(state.evaluation.objective, found.objective, found.maximises)
    return gain <= _SETTLED_SHARE * abs(state.evaluation.objective) and not state.evaluation.violations


def anticipate_by_search(
    coupling: Coupling, method: Anticipate, progress: Progress, *, quick: bool
) -> tuple[Found, Optimum[Any]]:
    """The best design at its fixed point, and the same with the search's tables. The cap is a number or None."""
    assert not isinstance(method.max_subsidy_per_h, str)
    cap = math.inf if method.max_subsidy_per_h is None else method.max_subsidy_per_h
    coupling = coupling.with_problem(coupling.problem.without_subsidy_cap())
    today = _todays_state(coupling, method.tolerance)
    judge = Judge(coupling, method, cap, today)

    def goal_at(design: object) -> Goal:
        candidate = judge.price(design) if judge.chooses_fare else judge.judge(judge.at_own_fare(design))
        priced = judge.coupling_at(candidate.choice.fare)
        state = settled_state(priced, design, candidate.riders, method.tolerance)
        response, worth = _tangent(priced, state, method.objective)
        response = Response._make(column[priced.served] for column in response)
        figures = candidate.objective, candidate.subsidy, cap, candidate.feasible
        return Goal(priced.served_markets, response, worth, *figures, _UNITS[method.objective])

    assert searches_itself(today.problem)
    found = today.problem.search(goal_at, progress=progress, quick=quick)
    check_best(judge, enumerated=False)
    kept_cap = None if math.isinf(cap) else cap
    anticipated = Anticipated(method.objective, math.nan, False, False, judge.count, kept_cap, iterate_was_run=False)
    best = Found(judge.coupling_at(judge.best_fare), judge.best_state, judge.best_fare, anticipated)
    return best, replace(found, evaluation=best.state.evaluation, bound=None)


def _tangent(coupling: Coupling, state: State, objective: Objective) -> tuple[Response, Worth]:
    """By finite differences, as every market's ride and wait grow in the proportions of a minute of cost."""
    before, rows = state.ridership, coupling.rows
    weights = next(iter(coupling.problem.weighted_columns.values()))
    step_min = _STEP_MIN / (weights["ride_min"] + weights["wait_min"])
    longer = {name: before.service[name] + step_min for name in ("ride_min", "wait_min")}
    longer["headway_min"] = before.service["headway_min"] + 2 * step_min
    after = coupling.ridership(coupling.changed(before.service, longer))

    riders = before.by_market
    mean_riders = (riders + after.by_market) / 2
    share = _ratio(riders, rows.by_market(coupling.travellers)) * bool(before.response.others)
    sensitivity = _ratio(riders - after.by_market, _STEP_MIN * mean_riders * (1 - share))
    lost = -rows.by_market(gains_by_row(coupling, before, coupling, after).from_transit)
    paid = _ratio(rows.by_market(before.by_row * before.paid), riders)
    response = Response(riders, share, sensitivity, _ratio(lost, _STEP_MIN * mean_riders), paid)
    if objective == "riders":
        return response, Worth(rider=1.0)

    evaluation, welfare = state.evaluation, state.welfare
    vehicle_cost = evaluation.operator_cost_per_h / evaluation.vehicles
    if objective == "profit":
        return response, Worth(revenue=1.0, vehicle=-vehicle_cost)
    one_more = {
        "vehicle": {"vehicles": evaluation.vehicles + 1, "operator_cost_per_h": welfare.operator_cost + vehicle_cost},
        "bus_km": {"bus_km_per_h": (evaluation.bus_km_per_h or 0.0) + 1},
    }
    supplied = {
        name: coupling.welfare(before, replace(evaluation, **more)).total - welfare.total  # type: ignore[arg-type]
        for name, more in one_more.items()
    }
    # Whatever else moves with riders, such as cars' costs and tolls, is put down to each rider alike.
    change, funds = coupling.welfare(after, evaluation).less(welfare), 1 + coupling.valuation.cost_of_public_funds
    rest = change.total - change.consumer_surplus - funds * change.revenue
    return response, Worth(1.0, rest / (after.total - before.total or math.inf), funds, **supplied)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)
