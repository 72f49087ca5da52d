"""The one comparison of policies with a base, for every kind of service.

    gain = change in welfare + change in the surplus from other modes

It is of one hour. `life` adds the years and the capital.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from modeshift.equilibrium.coupling import gains_by_row
from modeshift.equilibrium.solution import Equilibrium
from modeshift.equilibrium.surplus import Gains
from modeshift.equilibrium.system import BASE, Policy
from modeshift.equilibrium.valuation import Valuation
from supply import InfeasibleError, Optimum
from supply.parameters import demand_of
from supply.protocol import Problem
from supply.welfare import Welfare


@dataclass(frozen=True, eq=False)
class Standalone:
    """A problem solved with its own demand, whether that is fixed or built in. It stands where an `Equilibrium` can."""

    problem: Problem[Any]
    optimum: Optimum[Any]
    valuation: Valuation

    @property
    def riders_per_h(self) -> float:
        return self.optimum.evaluation.riders_per_h

    @property
    def account(self) -> Welfare[float]:
        evaluation = self.optimum.evaluation
        return self.valuation.complete(evaluation.welfare, evaluation, evaluation.riders_per_h)

    @property
    def converged(self) -> bool:
        return self.optimum.evaluation.converged

    @property
    def failure(self) -> str | None:
        return None if self.converged else " ".join(self.optimum.evaluation.violations)


Outcome = Equilibrium | Standalone


@dataclass(frozen=True, eq=False)
class Comparison:
    """The outcome of the base and of each policy. A policy with no feasible design has its error instead."""

    base: Outcome
    outcomes: Mapping[str, Outcome | InfeasibleError]
    policies: Mapping[str, Policy]
    valuation: Valuation
    over_life: pd.DataFrame | None = None  # by policy, "net_gain_per_h" and "capital_per_h"

    @cached_property
    def solved(self) -> dict[str, Outcome]:
        """The policies that have a design."""
        return {name: outcome for name, outcome in self.outcomes.items() if not isinstance(outcome, InfeasibleError)}

    @property
    def cases(self) -> dict[str, Outcome]:
        """The base, and then the policies that have a design."""
        return {BASE: self.base, **self.solved}

    @property
    def failures(self) -> dict[str, str]:
        """By policy, why it has no design or did not converge."""
        reasons = {
            name: str(outcome) if isinstance(outcome, InfeasibleError) else outcome.failure
            for name, outcome in self.outcomes.items()
        }
        return {name: reason for name, reason in reasons.items() if reason}

    @cached_property
    def incomparable(self) -> dict[str, str]:
        """By policy, why its change in surplus has no meaning."""
        return {
            name: f"Policy {name!r} changes {difference}, so its change in welfare has no meaning and is left blank. "
            "Make that change in the base too; or, if it opens or closes a route, add [markets] so that riders respond."
            for name, outcome in self.solved.items()
            if (difference := _what_differs(self.base, outcome))
        }

    @cached_property
    def traveller_gains(self) -> dict[str, Gains]:
        """By policy, what each row of the markets gains. A standalone problem has no rows."""
        base = self.base
        return {
            name: gains_by_row(base.coupling, base.state.ridership, policy.coupling, policy.state.ridership)
            for name, policy in self.solved.items()
            if isinstance(base, Equilibrium) and isinstance(policy, Equilibrium)
        }

    def welfare_change(self, name: str) -> Welfare[float]:
        """Policy less base, part by part."""
        change = self.solved[name].account.less(self.base.account)
        if name in self.traveller_gains:  # where money is not linear, this is no difference of two levels
            return replace(change, consumer_surplus=float(self.traveller_gains[name].from_transit.sum()))
        return replace(change, consumer_surplus=math.nan) if name in self.incomparable else change

    @cached_property
    def changes(self) -> pd.DataFrame:
        table = by_policy({name: self._change(name) for name in self.solved})
        charges = dict.fromkeys(
            f"{charge}_per_h" for name in self.solved for charge in self.welfare_change(name).charges
        )
        return table.fillna(dict.fromkeys(charges, 0.0))  # a charge that only another policy has

    def _change(self, name: str) -> dict[str, float]:
        policy, base = self.solved[name], self.base
        parts = self.welfare_change(name).labelled
        total = parts.pop("total_per_h")
        # What a policy does to the other modes, such as a dearer car. A standalone account has that inside it.
        other_modes = float(self.traveller_gains[name].from_other_modes.sum()) if name in self.traveller_gains else 0.0
        return {
            "riders_per_h": policy.riders_per_h - base.riders_per_h,
            "vehicles": policy.optimum.evaluation.vehicles - base.optimum.evaluation.vehicles,
            **parts,
            "other_modes_per_h": other_modes,
            "total_per_h": total + other_modes,
        }

    @property
    def gains(self) -> "pd.Series[float]":
        return self.changes["total_per_h"] if self.solved else pd.Series(dtype=float)

    @property
    def summary(self) -> pd.DataFrame:
        table = by_policy({name: _levels(outcome) for name, outcome in self.cases.items()})
        table.insert(2, "mean_fare", table["revenue_per_h"] / table["riders_per_h"])
        table["welfare_change_per_h"] = self.gains
        table["converged"] = [outcome.converged for outcome in self.cases.values()]
        anticipated = {
            name: outcome.anticipated.gain
            for name, outcome in self.cases.items()
            if isinstance(outcome, Equilibrium) and outcome.anticipated and outcome.anticipated.iterate_was_run
        }
        if anticipated:
            table["gain_over_iterate"] = pd.Series(anticipated)
        return table

    def capital_per_h(self, name: str) -> float:
        return 0.0 if self.over_life is None else float(self.over_life["capital_per_h"][name])

    @property
    def net_gains(self) -> "pd.Series[float]":
        """Each policy's gain an hour over its life, less its capital. Policies are ranked by it."""
        return self.gains.rename("net_gain_per_h") if self.over_life is None else self.over_life["net_gain_per_h"]


def by_policy(rows: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """A table with a row for each policy."""
    return pd.DataFrame.from_dict(dict(rows), orient="index").rename_axis("policy")


def _levels(outcome: Outcome) -> dict[str, float]:
    return {
        "riders_per_h": outcome.riders_per_h,
        "vehicles": outcome.optimum.evaluation.vehicles,
        "revenue_per_h": outcome.account.revenue,
        "operator_cost_per_h": outcome.account.operator_cost,
        "subsidy_per_h": outcome.account.subsidy,
    }


def _what_differs(base: Outcome, policy: Outcome) -> str | None:
    """What keeps a policy's surplus from being set against the base's, if anything does.

    A standalone surplus has no natural zero, so more travellers, or dearer time, would show as a loss.
    """
    if not (isinstance(base, Standalone) and isinstance(policy, Standalone)):
        return None
    before, after = demand_of(base.problem), demand_of(policy.problem)
    changed = [key[-1] for key in before | after if before.get(key) != after.get(key)]
    if changed:
        return f"the travellers or their tastes (`{changed[0]}`)"
    has_given_riders = base.optimum.costs.name == "cost_per_h"
    if has_given_riders and not math.isclose(base.riders_per_h, policy.riders_per_h, rel_tol=1e-9):
        return "which of the given riders have a journey"
    return None
