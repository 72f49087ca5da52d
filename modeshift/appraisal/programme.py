"""All that an appraisal solves: the base and the policies, in each period of the week and each modelled year."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

import pandas as pd

from modeshift.appraisal.comparison import Comparison, Outcome
from modeshift.appraisal.flows import hourly_flows
from modeshift.appraisal.life import Life
from modeshift.appraisal.options import Base, Options
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.markets import Markets
from modeshift.equilibrium.policy import Policy
from modeshift.equilibrium.system import BASE, System
from modeshift.equilibrium.valuation import HOURS_IN_A_LEAP_YEAR, YEARLY_RATES, Valuation
from modeshift.errors import StudyError, located
from supply import InfeasibleError
from supply.parameters import Parameter, check_parameters, documented
from supply.protocol import Problem
from survey_data.errors import expect, listing, suggestion

WHOLE_YEAR = ""  # the name of the one period of an appraisal that has no others

Moment = tuple[int, str]  # a modelled year and a period


@documented
@dataclass(frozen=True, eq=False)
class Period:
    """A part of the week with its own service and travellers, such as the peak. `appraise` sums several.

    Raises:
        InputError: An argument has the wrong type, or the hours are outside their range.
    """

    base: Annotated[Any, Parameter("The period's `System`, or a problem of `supply` with its own riders.")]
    hours_per_year: Annotated[
        float, Parameter("How many hours of a year are like this one.", "hours", above=0, at_most=HOURS_IN_A_LEAP_YEAR)
    ]
    _: KW_ONLY
    policies: Annotated[
        Mapping[str, Policy],
        Parameter(
            "By name, the form that a policy takes in this period. Its costs stay on the one `appraise` is given."
        ),
    ] = field(default_factory=dict)

    def __post_init__(self) -> None:
        with located("Period"):
            check_parameters(self)
        expect(self.base, System | Problem, "base", "System(model, service, markets)")


def no_change(base: Base) -> Policy:
    """The policy that leaves a base as it is."""
    return Policy() if isinstance(base, System) else Policy(base)


def policies_in(period: Period, policies: Mapping[str, Policy], periods: Sequence[Period]) -> dict[str, Policy]:
    """The form that each policy takes in one of the `periods`, without its costs."""
    for name, policy in [*policies.items(), *period.policies.items()]:
        expect(policy, Policy, f"policy {name!r}", "Policy(dataclasses.replace(service, fare=0))")
    for name, policy in period.policies.items():
        if name not in policies:
            raise StudyError(f"{name!r} is not among the appraisal's policies. {suggestion(name, policies)}")
        if policy.costs:
            raise StudyError(f"The costs of {name!r} are for the whole year. Move them to the appraisal's policy.")
    forms = {}
    for name, policy in policies.items():
        form = period.policies.get(name, policy.without_costs)
        sharing = [other.base for other in periods if name not in other.policies]
        for part in () if name in period.policies else ("service", "markets"):
            # A problem with its own riders is itself the service.
            if getattr(form, part) is not None and len({id(getattr(base, part, base)) for base in sharing}) > 1:
                raise StudyError(
                    f"Policy {name!r} would give one `{part}` to periods that each have their own. Give each its form "
                    "of the policy, in `Period(policies=...)`."
                )
        forms[name] = form if form.service is not None else replace(form, service=no_change(period.base).service)
    return forms


@dataclass(frozen=True, eq=False)
class Programme:
    """The options in each period. The policies' costs, and the valuation's hours, are those of the whole year."""

    periods: Mapping[str, Options]
    shares: Mapping[str, float]  # of the year's hours, by period
    policies: Mapping[str, Policy]
    valuation: Valuation
    source: str

    @classmethod
    def of(cls, options: Options) -> "Programme":
        return cls({WHOLE_YEAR: options}, {WHOLE_YEAR: 1.0}, options.policies, options.valuation, options.source)

    @classmethod
    def of_periods(
        cls, periods: Mapping[str, Options], hours: Mapping[str, float], policies: Mapping[str, Policy], source: str
    ) -> "Programme":
        """Each period's options have every policy, without its costs."""
        valuation = next(iter(periods.values())).valuation
        with located(source):
            if any(options.valuation != valuation for options in periods.values()):
                raise StudyError("The periods' valuations differ. Give every `System` the same one.")
            valuation = over_periods(valuation, hours)
        return cls(periods, {name: hours[name] / sum(hours.values()) for name in periods}, policies, valuation, source)

    @property
    def has_periods(self) -> bool:
        return WHOLE_YEAR not in self.shares

    def check(self) -> None:
        """Refuse costs and rates of growth that could not be counted."""
        for name, policy in self.policies.items():
            with located(f"{self.source}, policy {name!r}"):
                check_costs(policy, self.valuation)
        with located(self.source):
            for options in self.periods.values():
                check_rates(self.valuation, options.base)

    @property
    def modelled_years(self) -> list[int]:
        """Year 0, and with growth in demand the last year of that growth and evenly spaced ones between."""
        rates = self.valuation
        if not (rates.demand_growth and rates.hours_per_year and self.policies):
            return [0]
        last = rates.years + max(policy.construction_years for policy in self.policies.values())
        last = min(last, rates.growth_years or last)
        steps = math.ceil(last / rates.modelled_every_years)
        return [round(last * step / steps) for step in range(steps + 1)]

    def solve(self, progress: Progress) -> "Solution":
        def solve(moment: Moment, options: Options) -> Comparison:
            return options.solve(lambda step: progress(f"{in_words(moment)}{step}"))

        return self.solve_by(solve)

    def solve_by(self, solve: Callable[[Moment, Options], Comparison]) -> "Solution":
        comparisons = {}
        for year in self.modelled_years:
            factor = float(self.valuation.growth_factors(self.valuation.demand_growth, year))
            for period, options in self.periods.items():
                try:
                    comparisons[year, period] = solve((year, period), _grown(options, factor) if year else options)
                except InfeasibleError as error:
                    if not (year or period):
                        raise
                    raise InfeasibleError(f"{in_words((year, period))}{error}") from None
        return Solution(self, comparisons)

    def with_model(self, change: Callable[[System], Any]) -> "Programme":
        """With each `System` given the demand model that `change` returns for it."""
        periods = {
            name: replace(options, base=replace(options.base, model=change(options.base)))
            if isinstance(options.base, System)
            else options
            for name, options in self.periods.items()
        }
        return replace(self, periods=periods)


def over_periods(valuation: Valuation, hours: Mapping[str, float]) -> Valuation:
    """The valuation with the hours of all the periods."""
    if valuation.hours_per_year:
        raise StudyError("Each period has its own `hours_per_year`. Remove the appraisal's.")
    if (total := sum(hours.values())) > HOURS_IN_A_LEAP_YEAR:
        raise StudyError(f"The periods' `hours_per_year` add up to {total:,g}, more than a year has. Lower them.")
    return replace(valuation, hours_per_year=total)


def check_costs(policy: Policy, valuation: Valuation) -> None:
    if policy.costs and not valuation.hours_per_year:
        raise StudyError(f"a `{next(iter(policy.costs))}` needs the appraisal's `hours_per_year`. Add it.")
    if late := [year for year in policy.renewals if year > valuation.years]:
        raise StudyError(
            f"`renewals` has year {late[0]}, but the appraisal has {valuation.years} `years`. Remove it, or raise them."
        )


def check_rates(valuation: Valuation, base: Base | None) -> None:
    """`base` is None for a `System` that is yet to be made."""
    if (used := [name for name in YEARLY_RATES if getattr(valuation, name)]) and not valuation.hours_per_year:
        raise StudyError(f"`{used[0]}` needs the appraisal's `hours_per_year`. Add it.")
    if base is None or isinstance(base, System):
        return
    if valuation.demand_growth:
        raise StudyError("`demand_growth` adds to the markets' travellers, and there are none. Add them, or remove it.")
    if valuation.value_of_time_growth and base.maximises:
        raise StudyError(
            "`value_of_time_growth` needs gains in time apart from those in money, which this service's own demand "
            "does not give. Add markets, or remove it."
        )


def in_words(moment: Moment) -> str:
    """What starts a message about one year and period, such as "In 'peak' of year 10: "."""
    year, period = moment
    parts = ([repr(period)] if period else []) + ([f"year {year}"] if year else [])
    return f"In {' of '.join(parts)}: " if parts else ""


def _grown(options: Options, factor: float) -> Options:
    """With more travellers in the base and under every policy. Calibration is still to today's."""

    def grown(markets: Markets) -> Markets:
        return replace(markets, growth=markets.growth * factor)

    assert isinstance(options.base, System)
    policies = {
        name: replace(policy, markets=grown(policy.markets)) if policy.markets else policy
        for name, policy in options.policies.items()
    }
    return replace(options, base=replace(options.base, markets=grown(options.base.markets)), policies=policies)


@dataclass(frozen=True, eq=False)
class Solution:
    """The comparison in each modelled year and period."""

    programme: Programme
    comparisons: Mapping[Moment, Comparison]

    @cached_property
    def names(self) -> list[str]:
        """The policies that have a design throughout."""
        found = self.comparisons.values()
        return [name for name in self.programme.policies if all(name in each.solved for each in found)]

    @cached_property
    def life(self) -> Life:
        programme = self.programme
        splits_time = bool(programme.valuation.value_of_time_growth and programme.valuation.hours_per_year)
        flows = {}
        for year in dict.fromkeys(year for year, _ in self.comparisons):
            parts = [
                share * hourly_flows(self.comparisons[year, period], splits_time=splits_time).loc[self.names]
                for period, share in programme.shares.items()
            ]
            fleets = self.fleets(year)
            flows[year] = sum(parts[1:], parts[0]).assign(fleet=fleets[self.names] - fleets[BASE])
        return Life(flows, programme.policies, programme.valuation)

    def fleets(self, year: int) -> "pd.Series[float]":
        """For the base and each policy, the vehicles of the period in which it needs the most."""
        periods = [self.comparisons[year, period].cases for period in self.programme.periods]
        names = [BASE, *self.names]
        return pd.Series({name: max(cases[name].optimum.evaluation.vehicles for cases in periods) for name in names})

    @cached_property
    def comparison(self) -> Comparison:
        """That of year 0, ranked over the whole life. A policy that has no design in a later year has none in it."""
        if self.programme.has_periods:
            raise StudyError(
                f"That is found for each period by itself. Take it from `periods`, which has "
                f"{listing(self.programme.periods)}."
            )
        first = self.comparisons[0, WHOLE_YEAR]
        if not self.programme.valuation.hours_per_year:
            return first
        outcomes: dict[str, Outcome | InfeasibleError] = dict(first.outcomes)
        for name in first.solved.keys() - self.names:
            outcomes[name] = InfeasibleError(self.failures[name])
        if not self.life.has_years:
            return replace(first, outcomes=outcomes)
        over_life = pd.DataFrame({"net_gain_per_h": self.life.net_gains, "capital_per_h": self.life.capital_per_h})
        return replace(first, outcomes=outcomes, over_life=over_life)

    @property
    def failures(self) -> dict[str, str]:
        """By policy, where and why it has no design or did not converge."""
        reasons: dict[str, list[str]] = {}
        for moment, comparison in self.comparisons.items():
            for name, reason in comparison.failures.items():
                reasons.setdefault(name, []).append(f"{in_words(moment)}{reason}")
        return {name: " ".join(found) for name, found in reasons.items()}

    @property
    def later_failures(self) -> list[str]:
        """What went wrong in the years after 0, whose designs are not reported."""
        return [
            f"{in_words(moment)}{'the base' if name == BASE else f'policy {name!r}'}: {reason}"
            for moment, comparison in self.comparisons.items()
            for name, reason in {BASE: comparison.base.failure, **comparison.failures}.items()
            if moment[0] and reason
        ]

    def of_period(self, period: str) -> "Solution":
        """One period of year 0, by the hour."""
        return Solution(Programme.of(self.programme.periods[period]), {(0, WHOLE_YEAR): self.comparisons[0, period]})
