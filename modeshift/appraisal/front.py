"""`appraise`, and the tables that it gives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from modeshift.appraisal.comparison import Comparison
from modeshift.appraisal.distribution import Distribution
from modeshift.appraisal.options import Base, Options
from modeshift.appraisal.uncertainty import Build, Intervals, Sampling, simulate
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.solution import Equilibrium
from modeshift.equilibrium.system import BASE, Policy, System
from modeshift.equilibrium.valuation import Valuation
from modeshift.errors import StudyError, warn
from modeshift.workers import running_on
from supply import Optimum
from supply.protocol import Problem
from survey_data.errors import expect

Rebuild = Callable[..., tuple[Base, Mapping[str, Policy]]]


def appraise(
    base: Base, policies: Mapping[str, Policy], *, valuation: Valuation | None = None, progress: Progress | None = None
) -> "Appraisal":
    """Solve a base and each policy, and compare them.

    A policy that has no feasible design, or that does not converge, is warned of and listed in the result's `failures`.

    Args:
        base: A `System`; or a problem of `supply` with its own riders, such as a `FleetAllocation`. Where those riders
            are fixed, they gain only what the problem's objective counts, and fares play no part.
        policies: By name.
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
    options = _options(base, policies, valuation)
    options.check()
    appraisal = Appraisal(options, options.solve(progress or (lambda _: None)))
    for message in appraisal.warnings:
        warn(message)
    return appraisal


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
    """Policies against their base. `appraise` makes it. Figures are by the hour unless a name says otherwise."""

    options: Options
    comparison: Comparison

    @property
    def summary(self) -> pd.DataFrame:
        """The base and each policy at its own solution: riders, vehicles, money, the gain, and whether it converged."""
        return self.comparison.summary

    @property
    def changes(self) -> pd.DataFrame:
        """Policy less base, for each part of the welfare account. `total_per_h` is the gain in welfare."""
        return self.comparison.changes.copy()

    @property
    def present_values(self) -> pd.DataFrame | None:
        """By policy: a year's figures, net present value and benefit-cost ratio. None without `hours_per_year`."""
        return self.comparison.present_values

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
        return self.comparison.failures

    @property
    def gains_by_market(self) -> pd.DataFrame:
        """Travellers' gain in each market under each policy. It needs a `System`, as do the four tables below."""
        return self.distribution.gains_by_market

    @property
    def gains_by_segment(self) -> pd.DataFrame:
        """Travellers' gain under each policy, for each value of the valuation's column `by`."""
        return self.distribution.gains_by_segment

    @property
    def winners(self) -> pd.DataFrame:
        """By policy: the shares of travellers who gain and who lose, and welfare under any equity weights."""
        return self.distribution.winners

    @property
    def diversion(self) -> pd.DataFrame:
        """By policy: the change in riders, by the mode that they would otherwise have used."""
        return self.distribution.diversion

    @property
    def rule_of_half(self) -> pd.DataFrame:
        """By policy: the gain from each kind of time and from the fare by the rule of a half, beside the surplus."""
        return self.distribution.rule_of_half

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
            rebuild: Needed with `inputs` or `model`. It is called as `rebuild(model, **inputs)` for each draw, and
                returns the base and the policies, as `appraise` takes them.
            model: The fitted model whose coefficients are drawn. By default, the `System`'s.
            seed: Of the draws.
            workers: Processes on this machine. The result does not depend on them.
            progress: Called as draws finish.

        Returns:
            The intervals, in money an hour and net of any capital, with every draw and a tornado table.

        Raises:
            InputError: Nothing is uncertain, `rebuild` is missing, or most draws fail.
        """
        if rebuild is None and (inputs or model is not None):
            raise StudyError("`inputs` and `model` need `rebuild`, which makes the base and the policies for a draw.")
        base = self.options.base
        if isinstance(base, System):
            model = base.model if model is None else model
            base = replace(base, model=base.portable_model)
        sampling = Sampling(draws=draws, parameters=parameters, redesign=redesign, seed=seed)
        builder = _Rebuilder(replace(self.options, base=base), rebuild)
        with running_on(workers, None):
            intervals = simulate(self.comparison, model, inputs or {}, builder, sampling, progress or (lambda _: None))
        if intervals.caution:
            if not intervals.is_usable:
                raise StudyError(intervals.caution)
            warn(intervals.caution)
        return intervals

    @cached_property
    def distribution(self) -> Distribution:
        return Distribution.of(self.comparison)

    @property
    def warnings(self) -> list[str]:
        """All that a reader should know before trusting the tables."""
        comparison, messages = self.comparison, []
        failures = {BASE: comparison.base.failure, **comparison.failures}
        for name, case in {BASE: comparison.base, **comparison.outcomes}.items():
            found = [failures.get(name)]
            if name in comparison.cases:
                found += comparison.cases[name].optimum.warnings
            if isinstance(case, Equilibrium):
                found += case.cautions
            prefix = "The base" if name == BASE else f"Policy {name!r}"
            messages += [f"{prefix}: {message}" for message in found if message]
        return [*messages, *comparison.incomparable.values(), *self.extrapolation]

    @property
    def extrapolation(self) -> list[str]:
        """Where a fitted model is applied outside its survey."""
        base = self.options.base
        return base.cautions(self.equilibria) if isinstance(base, System) else []

    def __repr__(self) -> str:
        return self.summary.to_string(float_format="{:,.2f}".format)


@dataclass(frozen=True, eq=False)
class _Rebuilder:
    """Makes the options of a draw: by the user's function, or else by giving the `System` the drawn model."""

    options: Options
    rebuild: Rebuild | None

    @contextmanager
    def __call__(self) -> Iterator[Build]:
        yield self._build

    def _build(self, model: Any, inputs: Mapping[str, float]) -> Options:
        if self.rebuild is None:
            assert isinstance(self.options.base, System)
            return replace(self.options, base=replace(self.options.base, model=model))
        base, policies = self.rebuild(model, **inputs)
        if not isinstance(base, System):
            return _options(base, policies, self.options.valuation)
        if base.model is not model:
            raise StudyError("`rebuild` must give the `System` the drawn model that it is called with.")
        return _options(base, policies, None)
