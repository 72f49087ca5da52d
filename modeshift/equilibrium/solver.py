"""Solving the base, and then each policy with the base's calibration."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from modeshift.equilibrium.anticipation import anticipate
from modeshift.equilibrium.calibration import Calibration, has_constants
from modeshift.equilibrium.checks import check_unserved, join_cautions, opening_cautions, policy_cautions
from modeshift.equilibrium.coupling import Coupling, blank_service, serving_everyone
from modeshift.equilibrium.fixed_point import State, settled_state
from modeshift.equilibrium.iteration import TODAY, Path, Progress, Start, Status, iterate
from modeshift.equilibrium.market_rows import MarketRows
from modeshift.equilibrium.markets import DemandModel, Markets
from modeshift.equilibrium.methods import Anticipate, Iterate
from modeshift.equilibrium.own_search import anticipate_by_search, iterate_searches
from modeshift.equilibrium.solution import Equilibrium
from modeshift.equilibrium.valuation import Valuation
from modeshift.errors import StudyError
from supply import InfeasibleError, Optimum, ServiceError
from supply.protocol import ResponsiveProblem, TimeValues, searches_itself
from survey_data.arrays import Floats

_CAP_TOLERANCE = 1e-10  # of the gap of today's service, which must then keep its own subsidy as a cap
_DRAW_TOLERANCE = 1e-5  # of the gap, which is far finer than draws differ


@dataclass(frozen=True, eq=False)
class Scenario:
    """All that can differ between the base and a policy."""

    service: ResponsiveProblem[Any]
    markets: Markets
    rows: MarketRows  # in the base's order
    method: Iterate
    stated_values: TimeValues  # held; the others come from the demand model

    def uncalibrated(self, model: DemandModel, valuation: Valuation) -> Coupling:
        demand = self.markets.demand(model, self.service.service_types)
        problem = serving_everyone(self.service, self.rows)
        return Coupling(problem, self.markets, self.rows, demand, np.zeros(len(self.rows.table)), valuation)

    def calibrated(self, calibration: Calibration) -> Coupling:
        """With the base's demand and constants and, unless it states its own, the base's values of time."""
        base = calibration.coupling
        problem = serving_everyone(self.service, self.rows).with_time_values(self.design_values(calibration))
        coupling = replace(base, problem=problem, markets=self.markets, rows=self.rows)
        if self.markets is base.markets:
            return coupling
        near = blank_service(problem, self.rows, 1.0) | dict(calibration.base.level_of_service)
        return coupling.with_payments(base.payments.prices, near)

    def design_values(self, calibration: Calibration) -> TimeValues:
        return calibration.design_values.updated(self.stated_values)


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A scenario's solution at nearby figures, from which a draw of other figures is solved quickly."""

    design: Any  # None if it must be found afresh
    fare: float | None  # if it was chosen
    riders: Floats  # by market
    max_subsidy_per_h: float | None = None  # the cap that `Anticipate` kept

    @classmethod
    def of(cls, equilibrium: Equilibrium) -> "WarmStart":
        cap = equilibrium.anticipated.max_subsidy_per_h if equilibrium.anticipated else None
        return cls(equilibrium.optimum.design, equilibrium.fare, equilibrium.state.riders, cap)


@dataclass(frozen=True, eq=False)
class Precedent:
    """What `Anticipate` takes from an earlier solution: the base's for a policy, and the central one for a draw."""

    design: Any = None  # to try
    subsidy_per_h: float | None = None  # the cap "today", where the base has no service of today


def solve_base(calibration: Calibration, scenario: Scenario, progress: Progress) -> Equilibrium:
    return _solve(calibration, scenario, _todays_start(calibration), Precedent(), progress)


def solve_policy(base: Equilibrium, scenario: Scenario, progress: Progress) -> Equilibrium:
    """Where riders were observed, the policy starts from the base's. It gets the checks that the base had."""
    today = _todays_start(base.calibration)
    if today:
        riders = base.state.riders if base.state.riders.any() else today.riders
        today = Start(TODAY, _with_opened_markets(riders, base.coupling, scenario))
    policy = _solve(base.calibration, scenario, today, Precedent(base.state.design, base.account.subsidy), progress)
    service = policy.state.ridership.service
    check_unserved(policy.coupling, service)
    if policy.fare is None:  # a search may try any fare, but one that is stated must be within the model's domain
        inputs = policy.state.ridership.inputs
        policy.coupling.demand.about(inputs).respond(inputs, policy.coupling.shifts(service))
    cautions = [text for text in join_cautions(policy.coupling, service) if text not in base.calibration.cautions]
    cautions += policy_cautions(base.coupling, base.state.ridership, policy.coupling, policy.state.ridership)
    cautions += opening_cautions(base.coupling, policy.coupling)
    return replace(policy, join_cautions=cautions)


def _with_opened_markets(riders: Floats, base: Coupling, scenario: Scenario) -> Floats:
    """A market that opens starts at the base's share of riders. With none, a search would give it no service."""
    travellers = base.rows.by_market(base.travellers)
    served = np.array([scenario.service.serves(market) for market in base.rows.markets])
    share = riders.sum() / (travellers @ base.served)
    return np.where(base.served, riders, share * travellers) * served


def solve_quickly(calibration: Calibration, scenario: Scenario, warm: WarmStart, *, is_base: bool) -> Equilibrium:
    """Design afresh by quick searches, from one start. A service whose search is slow keeps its design."""
    if searches_itself(scenario.service) and warm.design is not None:
        return solve_with_design_held(calibration, scenario, warm)
    today = _todays_start(calibration) if is_base else None
    if today is None or today.optimum is None:
        scenario = _with_draw_tolerance(scenario)
        problem = scenario.calibrated(calibration).problem_for(warm.riders)
        if warm.design is None:
            today = Start(TODAY, warm.riders)
        else:
            today = Start(TODAY, warm.riders, Optimum(problem.evaluate(problem.retune(warm.design)), None))
    return _solve(
        calibration, scenario, today, Precedent(warm.design, warm.max_subsidy_per_h), lambda _: None, quick=True
    )


def solve_with_design_held(calibration: Calibration, scenario: Scenario, warm: WarmStart) -> Equilibrium:
    """Keep the design and any chosen fare, whatever limit they now break, and let only the riders respond."""
    coupling = scenario.calibrated(calibration)
    if warm.fare is not None:
        coupling = coupling.with_problem(coupling.problem.with_fare(warm.fare))
    tolerance = _with_draw_tolerance(scenario).method.tolerance
    state = settled_state(coupling, warm.design, warm.riders, tolerance)
    path = Path.ending_at(TODAY, "converged" if state.gap <= tolerance else "not converged", state)
    return Equilibrium(calibration, coupling, path, [path])


def _with_draw_tolerance(scenario: Scenario) -> Scenario:
    tolerance = max(scenario.method.tolerance, _DRAW_TOLERANCE)
    return replace(scenario, method=replace(scenario.method, tolerance=tolerance))


def _todays_start(calibration: Calibration) -> Start | None:
    """The observed riders, with their optimum if calibration had to find it."""
    rows = calibration.coupling.rows
    if rows.observed_riders is None:
        return None
    optimum = calibration.base.optimum if has_constants(calibration.coupling) else None
    return Start(TODAY, rows.by_market(rows.observed_riders) * calibration.coupling.served, optimum)


def _todays_state(calibration: Calibration, tolerance: float) -> State | None:
    """Today's service in the base, with the riders whom it draws; None if it is not given."""
    coupling = calibration.coupling
    riders = coupling.ridership(calibration.base.level_of_service).by_market
    design = coupling.problem_for(riders).today
    return None if design is None else settled_state(coupling, design, riders, tolerance)


def _with_cap_as_number(method: Anticipate, calibration: Calibration, precedent: Precedent) -> Anticipate:
    if method.max_subsidy_per_h != "today":
        return method
    if today := _todays_state(calibration, min(method.tolerance, _CAP_TOLERANCE)):
        return replace(method, max_subsidy_per_h=today.welfare.subsidy)
    if precedent.subsidy_per_h is None:
        raise StudyError(
            '`max_subsidy_per_h` is "today", but the base has no service of today. Give each route its present '
            "service, or give the cap as a number."
        )
    return replace(method, max_subsidy_per_h=precedent.subsidy_per_h)


def _solve_by_own_search(
    calibration: Calibration, coupling: Coupling, method: Iterate, precedent: Precedent, progress: Progress, quick: bool
) -> Equilibrium:
    """The service's own cap holds for the riders who come, as the method's does."""
    service = coupling.problem
    assert searches_itself(service)
    if not isinstance(method, Anticipate):
        if service.subsidy_cap is not None:
            raise StudyError(
                "With markets, a search keeps `max_subsidy_per_h` only by anticipating riders. Set the "
                'equilibrium\'s `method` to "anticipate".'
            )
        path = iterate_searches(coupling, method, progress, quick=quick)
        return Equilibrium(calibration, coupling, path, [path])
    capped = (replace(method, max_subsidy_per_h=cap) for cap in (method.max_subsidy_per_h, service.subsidy_cap))
    caps = [_with_cap_as_number(each, calibration, precedent).max_subsidy_per_h for each in capped]
    method = replace(method, max_subsidy_per_h=min((float(cap) for cap in caps if cap is not None), default=None))
    best, optimum = anticipate_by_search(coupling, method, progress, quick=quick)
    path = replace(Path.ending_at("anticipate", "converged", best.state), optimum=optimum)
    return Equilibrium(calibration, best.coupling, path, [path], best.anticipated, best.fare)


def _solve(
    calibration: Calibration,
    scenario: Scenario,
    today: Start | None,
    precedent: Precedent,
    progress: Progress,
    *,
    quick: bool = False,
) -> Equilibrium:
    coupling, method = scenario.calibrated(calibration), scenario.method
    if searches_itself(coupling.problem):
        return _solve_by_own_search(calibration, coupling, method, precedent, progress, quick)
    if not isinstance(method, Anticipate):
        return Equilibrium(calibration, coupling, *iterate(coupling, method, today, progress, quick=quick))

    method = _with_cap_as_number(method, calibration, precedent)
    iterated: State | None = None
    paths: list[Path] = []
    with suppress(InfeasibleError):  # another fare, or a design that draws fewer riders, may yet keep the limits
        path, paths = iterate(coupling, method, today, progress, quick=quick)
        iterated = path.state
    known = [calibration.base.design, precedent.design]
    with suppress(ServiceError):  # under a policy, today's groups of routes may form no network that carries them
        known.insert(0, (coupling.problem_for(today.riders) if today else coupling.problem).today)
    known = [design for design in known if design is not None]

    best = anticipate(coupling, iterated, known, method, scenario.design_values(calibration), progress, quick=quick)
    status: Status = "converged" if best.state.riders.any() else "unravels"
    path = Path.ending_at("anticipate", status, best.state)
    return Equilibrium(calibration, best.coupling, path, [*paths, path], best.anticipated, best.fare)
