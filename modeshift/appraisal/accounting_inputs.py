"""Uncertain inputs that are set on the valuation or on a policy's costs, and that change no design.

They are named as in a study, such as "policies.lane.capital_cost". A draw of these alone solves nothing again.
"""

from collections.abc import Mapping
from dataclasses import replace

from modeshift.appraisal.programme import Programme
from modeshift.equilibrium.valuation import YEARLY_RATES
from modeshift.errors import StudyError

_RATES = ("hours_per_year", "discount_rate", "discount_rate_after_30_years", *YEARLY_RATES)
_COSTS = ("capital_cost", "cost_per_year", "residual_value")


def accounting_names(programme: Programme) -> set[str]:
    """Every input that `with_inputs` can set."""
    names = {f"appraisal.{rate}" for rate in _RATES}
    for name, policy in programme.policies.items():
        costs = [*_COSTS, *(f"renewals.{year}" for year in policy.renewals)]
        names |= {f"policies.{name}.{cost}" for cost in costs}
    return names


def needs_solving(programme: Programme, inputs: Mapping[str, float]) -> bool:
    """Whether the hourly flows that the central figures gave will not do for these inputs."""
    solved_with = {"appraisal.demand_growth"}
    if not programme.valuation.value_of_time_growth:  # the gain in time has not been told apart
        solved_with.add("appraisal.value_of_time_growth")
    return not inputs.keys() <= accounting_names(programme) - solved_with


def with_inputs(programme: Programme, inputs: Mapping[str, float]) -> Programme:
    """The programme with those of the inputs that are among its `accounting_names`."""

    def among(prefix: str, names: tuple[str, ...]) -> dict[str, float]:
        return {name: inputs[f"{prefix}.{name}"] for name in names if f"{prefix}.{name}" in inputs}

    if programme.has_periods and "appraisal.hours_per_year" in inputs:
        raise StudyError("Each period has its own `hours_per_year`. Remove the appraisal's from the `inputs`.")
    policies = {}
    for name, policy in programme.policies.items():
        renewals = {
            year: inputs.get(f"policies.{name}.renewals.{year}", cost) for year, cost in policy.renewals.items()
        }
        policies[name] = replace(policy, renewals=renewals, **among(f"policies.{name}", _COSTS))  # type: ignore[arg-type]
    valuation = replace(programme.valuation, **among("appraisal", _RATES))  # type: ignore[arg-type]
    return replace(programme, policies=policies, valuation=valuation)
