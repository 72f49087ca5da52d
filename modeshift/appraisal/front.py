"""`appraise`, and the tables that it gives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from modeshift.appraisal import period_sums
from modeshift.appraisal.accounting_inputs import accounting_names
from modeshift.appraisal.comparison import Comparison
from modeshift.appraisal.distribution import Distribution
from modeshift.appraisal.external import external_effects
from modeshift.appraisal.options import Base, Options
from modeshift.appraisal.programme import WHOLE_YEAR, Period, Programme, Solution, policies_in
from modeshift.appraisal.today import Redesign
from modeshift.appraisal.uncertainty import Build, Intervals, Sampling, simulate
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.solution import Equilibrium
from modeshift.equilibrium.system import BASE, Policy, System
from modeshift.equilibrium.valuation import Valuation
from modeshift.errors import StudyError, located, warn
from modeshift.workers import running_on
from supply import Optimum
from supply.protocol import Problem
from survey_data.errors import expect

Bases = Base | Mapping[str, Period]
Rebuild = Callable[..., tuple[Bases, Mapping[str, Policy]]]


def appraise(
    base: Bases, policies: Mapping[str, Policy], *, valuation: Valuation | None = None, progress: Progress | None = None
) -> "Appraisal":
    """Solve a base and each policy, and compare them.

    A policy that has no feasible design, or that does not converge, is warned of and listed in the result's `failures`.

    Args:
        base: A `System`; or a problem of `supply` with its own riders, such as a `FleetAllocation`. Where those riders
            are fixed, they gain only what the problem's objective counts, and fares play no part. Or several
            `Period`s by name, which are summed.
        policies: By name. Each applies to every period that has no form of its own for it.
        valuation: External costs, the cost of public funds and discounting, for a base that is no `System`.
        progress: Called with a few words at each step.

    Returns:
        The comparison, as labelled tables in money an hour.

    Raises:
        InputError: A policy cannot be set against the base.
        InfeasibleError: The base has no feasible design.

    Example:
        >>> from dataclasses import replace
        >>> from supply import Route, TimedTransfer
        >>> route = Route("Main", round_trip_min=60, ride_min=20, vehicle_cost_per_h=40, riders_per_h=100)
        >>> service = TimedTransfer([route], wait_value_per_h=12, ride_value_per_h=6, operation="uncoordinated")
        >>> lane = Policy(replace(service, routes=[replace(route, round_trip_min=48, ride_min=16)]), capital_cost=1e6)
        >>> appraisal = appraise(service, {"bus lane": lane}, valuation=Valuation(hours_per_year=3000))
        >>> appraisal.changes["total_per_h"].round(1).to_dict()
        {'bus lane': 112.7}
    """
    programme = _programme(base, policies, valuation)
    for options in programme.periods.values():
        options.check()
    programme.check()
    appraisal = Appraisal(programme.solve(progress or (lambda _: None)))
    for message in appraisal.warnings:
        warn(message)
    return appraisal


def _programme(base: Bases, policies: Mapping[str, Policy], valuation: Valuation | None) -> Programme:
    if not isinstance(base, Mapping):
        return Programme.of(_options(base, policies, valuation))
    expect(policies, Mapping, "policies", '{"lane": Policy(capital_cost=1e6)}')
    if not base or not all(isinstance(name, str) and name and isinstance(each, Period) for name, each in base.items()):
        raise StudyError('Give each period a name and a `Period`, as in {"peak": Period(system, 1000)}.')
    periods = {}
    for name, period in base.items():
        source = f"The appraisal, period {name!r}"
        with located(source):
            options = _options(period.base, policies_in(period, policies, list(base.values())), valuation)
        periods[name] = replace(options, source=source)
    hours = {name: period.hours_per_year for name, period in base.items()}
    return Programme.of_periods(periods, hours, dict(policies), "The appraisal")


def _options(base: Base, policies: Mapping[str, Policy], valuation: Valuation | None) -> Options:
    expect(base, System | Problem, "base", "System(model, service, markets)")
    expect(policies, Mapping, "policies", '{"free": Policy(dataclasses.replace(service, fare=0))}')
    expect(valuation, Valuation | None, "valuation", "Valuation(hours_per_year=3000)")
    if not isinstance(base, System):
        return Options(base, dict(policies), valuation or Valuation())
    if valuation is not None:
        raise StudyError("A `System` has its own `valuation`, which its designs may depend on. Give it there.")
    return Options(base, dict(policies), base.valuation)


@dataclass(frozen=True, eq=False, repr=False)
class Appraisal:
    """Policies against their base. `appraise` makes it. Figures are by the hour unless a name says otherwise.

    With periods, an hour is the mean over the year's hours, and vehicles are those of the period that needs most.
    Designs, `winners` and the other figures that cannot be summed are then in `periods`.
    """

    solution: Solution

    @cached_property
    def periods(self) -> dict[str, "Appraisal"]:
        """By period, the appraisal of one of its hours, before any growth and capital. Empty without periods."""
        programme = self.solution.programme
        return {name: Appraisal(self.solution.of_period(name)) for name in programme.periods if programme.has_periods}

    @property
    def by_period(self) -> pd.DataFrame | None:
        """By policy and period: hours, and changes in vehicles and in a year's figures. None without periods."""
        return period_sums.by_period(self.solution) if self.periods else None

    @property
    def summary(self) -> pd.DataFrame:
        """The base and each policy at its own solution: riders, vehicles, money, the gain, and whether it converged."""
        return period_sums.summary(self.solution) if self.periods else self.comparison.summary

    @property
    def changes(self) -> pd.DataFrame:
        """Policy less base, for each part of the welfare account. `total_per_h` is the gain in welfare."""
        return period_sums.changes(self.solution) if self.periods else self.comparison.changes.copy()

    @property
    def present_values(self) -> pd.DataFrame | None:
        """By policy: a year's figures, net present value and benefit-cost ratio. None without `hours_per_year`."""
        life = self.solution.life
        return life.present_values if life.has_years else None

    @property
    def by_year(self) -> pd.DataFrame | None:
        """By policy and year: riders, tonnes of CO2, and each cost and benefit. None without `hours_per_year`."""
        life = self.solution.life
        return life.by_year if life.has_years else None

    @property
    def ratios(self) -> pd.DataFrame | None:
        """By policy: benefits, costs and ratio in the UK (TAG) and US DOT forms. None without `hours_per_year`."""
        life = self.solution.life
        return life.ratios if life.has_years else None

    @property
    def incremental_ratios(self) -> pd.DataFrame | None:
        """By form, in order of cost: each option against the best cheaper one. None without `hours_per_year`."""
        life = self.solution.life
        return life.incremental_ratios if life.has_years else None

    @property
    def ranking(self) -> pd.DataFrame:
        """By policy, best first: its gain net of capital and its rank, without and with any equity weights."""
        return self.solution.life.ranking

    @property
    def optima(self) -> dict[str, Optimum[Any]]:
        """The design of the base, as "base", and of each policy that has one."""
        return {name: case.optimum for name, case in self.comparison.cases.items()}

    @property
    def equilibria(self) -> dict[str, Equilibrium]:
        """The equilibrium of the base, as "base", and of each policy that has one. Empty without a `System`."""
        return {name: case for name, case in self.comparison.cases.items() if isinstance(case, Equilibrium)}

    @property
    def failures(self) -> dict[str, str]:
        """By policy, why it has no feasible design or did not converge. Empty if all is well."""
        return self.solution.failures

    @property
    def gains_by_market(self) -> pd.DataFrame:
        """Travellers' gain in each market under each policy. It needs a `System`, as do the six tables below."""
        return self._summed(lambda one: one.distribution.gains_by_market)

    @property
    def gains_by_segment(self) -> pd.DataFrame:
        """Travellers' gain under each policy, for each value of the valuation's column `by`."""
        return self._summed(lambda one: one.distribution.gains_by_segment)

    @property
    def winners(self) -> pd.DataFrame:
        """By policy: the shares of riders who gain and who lose, and welfare under any equity weights."""
        return self.distribution.winners

    @property
    def diversion(self) -> pd.DataFrame:
        """By policy: the change in riders, by the mode that they would otherwise have used."""
        return self._summed(lambda one: one.distribution.diversion)

    @property
    def rule_of_half(self) -> pd.DataFrame:
        """By policy: the gain from each kind of time and from the fare by the rule of a half, beside the surplus."""
        return self._summed(lambda one: one.distribution.rule_of_half)

    @property
    def sources(self) -> pd.DataFrame:
        """By policy: what walking, waiting, the fare, the operator's cost and each other source adds to its gain."""
        return self._summed(lambda one: one.distribution.sources)

    @property
    def at_appraisal_value(self) -> pd.DataFrame | None:
        """By policy: its gain at the model's value of time and at the markets' stated one. None if none is stated."""
        return self.distribution.at_appraisal_value

    @property
    def external_effects(self) -> pd.DataFrame | None:
        """By policy: the change in kilometres, tonnes of CO2 and each external cost. None if no distance is counted."""
        return external_effects(self.comparison)

    @property
    def today(self) -> pd.DataFrame | None:
        """Today's service beside the base, where that is a redesign of it; otherwise None."""
        redesign = Redesign.of(self.comparison.base)
        return redesign.table if redesign else None

    def intervals(
        self,
        draws: int = Sampling.draws,
        *,
        parameters: Literal["covariance", "bootstrap", "none"] = Sampling.parameters,
        redesign: bool = Sampling.redesign,
        inputs: Mapping[str, Sequence[float]] | None = None,
        rebuild: Rebuild | None = None,
        model: Any = None,
        seed: int = Sampling.seed,
        workers: int | None = None,
        progress: Progress | None = None,
    ) -> Intervals:
        """Put a 95% interval on each policy's gain, by solving it again under draws of what is not known.

        Every draw is recalibrated, and all policies meet the same draws. Draws that fail are warned of and left out.
        Use some hundreds for an interval that you will quote.

        Args:
            draws: How many.
            parameters: Where a fitted model's coefficients are drawn from: its robust "covariance", a "bootstrap" of
                its survey, or "none".
            redesign: Design each draw afresh, by a quick search. If false, each policy keeps its design and fare even
                where a draw then breaks a limit, which is the risk of committing to that plan, and is far quicker.
            inputs: By a name of your own, the low and the high end of an uncertain input, which is drawn evenly.
                Costs and yearly rates that are named as in a study, such as "policies.lane.capital_cost" or
                "appraisal.demand_growth", are set for you.
            rebuild: Needed with other `inputs` or with `model`. It is called as `rebuild(model, **inputs)` for each
                draw, and returns the base and the policies, as `appraise` takes them.
            model: The fitted model whose coefficients are drawn. By default, the `System`'s.
            seed: Of the draws.
            workers: Processes on this machine. The result does not depend on them.
            progress: Called as draws finish.

        Returns:
            The intervals, in money an hour and net of any capital, with every draw and a tornado table.

        Raises:
            InputError: Nothing is uncertain, `rebuild` is missing, or most draws fail.
        """
        programme = self.solution.programme
        if rebuild is None and (set(inputs or ()) - accounting_names(programme) or model is not None):
            raise StudyError("`inputs` and `model` need `rebuild`, which makes the base and the policies for a draw.")
        models = [options.base.model for options in programme.periods.values() if isinstance(options.base, System)]
        if model is None and models:
            model = models[0]
            if any(other is not model for other in models) and (rebuild is not None or parameters != "none"):
                raise StudyError(
                    "The periods have different demand models, and only one can be drawn. Give them the same, or "
                    'draw only costs and rates, with `parameters="none"`.'
                )
        sampling = Sampling(draws=draws, parameters=parameters, redesign=redesign, seed=seed)
        keeps_models = any(other is not models[0] for other in models)
        builder = _Rebuilder(programme.with_model(lambda system: system.portable_model), rebuild, keeps_models)
        with running_on(workers, None):
            intervals = simulate(self.solution, model, inputs or {}, builder, sampling, progress or (lambda _: None))
        if intervals.caution:
            if not intervals.is_usable:
                raise StudyError(intervals.caution)
            warn(intervals.caution)
        return intervals

    @property
    def comparison(self) -> Comparison:
        return self.solution.comparison

    @property
    def options(self) -> Options:
        return self.solution.programme.periods[WHOLE_YEAR]

    @property
    def valuation(self) -> Valuation:
        return self.solution.programme.valuation

    def _summed(self, table_of: Callable[["Appraisal"], pd.DataFrame]) -> pd.DataFrame:
        if not self.periods:
            return table_of(self)
        return period_sums.mean_hour(self.solution, {name: table_of(one) for name, one in self.periods.items()})

    @cached_property
    def distribution(self) -> Distribution:
        return Distribution.of(self.comparison)

    @property
    def warnings(self) -> list[str]:
        """All that a reader should know before trusting the tables."""
        if self.periods:
            each = [f"In {name!r}: {message}" for name, one in self.periods.items() for message in one.warnings]
            return [*each, *self.solution.later_failures]
        comparison, messages = self.solution.comparisons[0, WHOLE_YEAR], []
        if not isinstance(comparison.base, Equilibrium) and (redesign := Redesign.of(comparison.base)):
            messages.append(redesign.caution)
        failures = {BASE: comparison.base.failure, **comparison.failures}
        for name, case in {BASE: comparison.base, **comparison.outcomes}.items():
            found = [failures.get(name)]
            if name in comparison.cases:
                found += comparison.cases[name].optimum.warnings
            if isinstance(case, Equilibrium):
                found += case.cautions
            prefix = "The base" if name == BASE else f"Policy {name!r}"
            messages += [f"{prefix}: {message}" for message in found if message]
        return [*messages, *comparison.incomparable.values(), *self.extrapolation, *self.solution.later_failures]

    @property
    def extrapolation(self) -> list[str]:
        """Where a fitted model is applied outside its survey."""
        base = self.options.base
        return base.cautions(self.equilibria) if isinstance(base, System) else []

    def __repr__(self) -> str:
        return self.summary.to_string(float_format="{:,.2f}".format)


@dataclass(frozen=True, eq=False)
class _Rebuilder:
    """Makes the programme of a draw: by the user's function, or else by giving the `System` the drawn model."""

    programme: Programme
    rebuild: Rebuild | None
    keeps_models: bool  # as the periods have different ones, of which none is drawn

    @contextmanager
    def __call__(self) -> Iterator[Build]:
        yield self._build

    def _build(self, model: Any, inputs: Mapping[str, float]) -> Programme:
        if self.rebuild is None:
            return self.programme if self.keeps_models else self.programme.with_model(lambda _: model)
        base, policies = self.rebuild(model, **inputs)
        bases = [period.base for period in base.values()] if isinstance(base, Mapping) else [base]
        systems = [each for each in bases if isinstance(each, System)]
        if not systems:
            return _programme(base, policies, next(iter(self.programme.periods.values())).valuation)
        if any(system.model is not model for system in systems):
            raise StudyError("`rebuild` must give the `System` the drawn model that it is called with.")
        return _programme(base, policies, None)
