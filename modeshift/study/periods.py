"""The [periods] section, and the policies' costs over the years: a study as the `Programme` that an appraisal solves.

Keys are replaced in this order: the base's, the period's, the policy's, and the policy's for that period.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from modeshift.appraisal.programme import (
    WHOLE_YEAR,
    Period,
    Programme,
    check_costs,
    check_rates,
    no_change,
    over_periods,
)
from modeshift.equilibrium.markets import DemandModel
from modeshift.equilibrium.policy import Policy
from modeshift.errors import StudyError, located
from modeshift.study.cases import Cases
from modeshift.study.declared import DeclaredKeys, meaning_of, with_parameters_of
from modeshift.study.keys import key, validate
from modeshift.study.loading import Study
from modeshift.study.overrides import flattened, with_key
from survey_data.errors import suggestion

_PERIOD_NAME = re.compile(r"\w[\w -]*")  # it may start the name of a file


@with_parameters_of(Period)
class WeekPeriodKeys(DeclaredKeys):
    """A part of the week, such as the peak, with the keys that differ in it. The periods are summed."""

    service: dict[str, Any] = key({}, "Keys of [service] to replace in this period.")
    markets: dict[str, Any] = key({}, "Keys of [markets] to replace in this period, such as its `file`.")
    equilibrium: dict[str, Any] = key({}, "Keys of [equilibrium] to replace in this period.")


@with_parameters_of(Policy)
class PolicyCostKeys(DeclaredKeys):
    """Besides its `description` and the keys that it replaces, a policy may have these."""

    renewals: dict[int, float] = key({}, meaning_of(Policy, "renewals"))
    periods: dict[str, dict[str, Any]] = key({}, "By period, keys that the policy replaces in that period only.")


@dataclass(frozen=True, eq=False)
class PeriodCases:
    """The base and the policies of each period, before they are joined to a demand model."""

    study: Study
    periods: dict[str, Cases]  # without any policy that changes nothing in the period
    hours: dict[str, float]  # empty without [periods]
    policies: dict[str, Policy]  # only their costs and descriptions

    @classmethod
    def read(cls, study: Study) -> "PeriodCases":
        bases, hours = period_studies(study)
        own_keys = {name: _own_keys(study, name, hours) for name in study.top.policies}
        policies = {}
        for name, keys in own_keys.items():
            description = str(study.top.policies[name].get("description", ""))
            with located(study.place(f"policies.{name}")):
                policies[name] = Policy(description=description, renewals=keys.renewals, **keys.settings())
        periods = {name: Cases.read(_with_policies(base, name, own_keys)) for name, base in bases.items()}
        cases = cls(study, periods, hours, policies)
        cases._check()
        return cases

    def _check(self) -> None:
        valuation = next(iter(self.periods.values())).valuation
        if self.hours:
            with located(self.study.place("periods")):
                valuation = over_periods(valuation, self.hours)
        for name, policy in self.policies.items():
            with located(f"{self.study.source}, policy {name!r}"):
                check_costs(policy, valuation)
        with located(self.study.place("appraisal")):
            for cases in self.periods.values():
                check_rates(valuation, None if cases.base.markets else cases.base.problem)

    def check_links(self, model: DemandModel) -> None:
        for cases in self.periods.values():
            cases.check_links(model)

    def programme(self, model: Any) -> Programme:
        """`model` is the study's demand model, fitted or typed in; None if it has none."""
        periods = {name: cases.options(model) for name, cases in self.periods.items()}
        if not self.hours:
            options = periods[WHOLE_YEAR]
            costed = {name: replace(policy, **self.policies[name].costs) for name, policy in options.policies.items()}
            return Programme.of(replace(options, policies=costed))
        for period, options in periods.items():
            policies = {name: options.policies.get(name) or no_change(options.base) for name in self.policies}
            periods[period] = replace(options, policies=policies)
        return Programme.of_periods(periods, self.hours, self.policies, self.study.source)


def period_studies(study: Study) -> tuple[dict[str, Study], dict[str, float]]:
    """By period, the study with that period's keys, and its hours. A study without periods is its own only one."""
    studies, hours = {}, {}
    for name, content in study.top.periods.items():
        nested = _nested(study, content)
        keys = validate(WeekPeriodKeys, nested, study.source, ("periods", name), None)
        with located(study.place(f"periods.{name}")):
            if not _PERIOD_NAME.fullmatch(name):
                raise StudyError("a period's name has only letters, digits, spaces, - and _. Give it another.")
            if "kind" in keys.service:
                raise StudyError("the periods share one fleet, so they have one `service.kind`. Remove it.")
            if (keys.markets or keys.equilibrium) and not study.has("markets"):
                raise StudyError("it changes the markets or their equilibrium, but there is no [markets]. Add it.")
        hours[name] = keys.settings()["hours_per_year"]
        overrides = {section: value for section, value in nested.items() if section != "hours_per_year" and value}
        studies[name] = study.overridden(overrides, f"{study.source}, period {name!r}")
    return studies or {WHOLE_YEAR: study}, hours


def first_period(study: Study) -> Study:
    """The study of its first period alone, with no policies."""
    first = next(iter(period_studies(study)[0].values()))
    return replace(first, content={**first.content, "policies": {}})


def _is_own(written: str) -> bool:
    return written.split(".")[0].strip() in PolicyCostKeys.model_fields


def _own_keys(study: Study, name: str, periods: Mapping[str, float]) -> PolicyCostKeys:
    own = _nested(study, {written: value for written, value in study.top.policies[name].items() if _is_own(written)})
    keys = validate(PolicyCostKeys, own, study.source, ("policies", name), None)
    with located(study.place(f"policies.{name}")):
        for period, overrides in keys.periods.items():
            if period not in periods:
                advice = suggestion(period, periods) if periods else f"Add [periods.{period}]."
                raise StudyError(f"there is no period {period!r}. {advice}")
            if costs := [written for written in overrides if _is_own(written)]:
                raise StudyError(f"`{costs[0]}` is for the whole year. Move it out of `periods.{period}`.")
            if "hours_per_year" in overrides:
                raise StudyError("a policy has the base's hours. Make the added hours a period of their own.")
    return keys


def _with_policies(study: Study, period: str, own_keys: Mapping[str, PolicyCostKeys]) -> Study:
    """A period's study, in which each policy has only the keys that it replaces there."""
    policies = {}
    for name, keys in own_keys.items():
        content = {written: value for written, value in study.top.policies[name].items() if not _is_own(written)}
        if keys.periods.get(period):
            content = _nested(study, content, keys.periods[period])
        if content.keys() - {"description"} or not any(keys.periods.values()):
            policies[name] = content
    return replace(study, content={**study.content, "policies": policies})


def _nested(study: Study, *layers: Mapping[str, Any]) -> dict[str, Any]:
    """Keys that may be dotted, as nested tables. Those of a later layer replace an earlier one's."""
    content: dict[str, Any] = {}
    for layer in layers:
        for path, value in flattened(layer):
            content = with_key(content, path, value, study.source)
    return content
