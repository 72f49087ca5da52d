"""Today's service beside a base that is a redesign of it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from modeshift.appraisal.comparison import Comparison, Outcome, Standalone
from modeshift.equilibrium.coupling import gains_by_row
from modeshift.equilibrium.solution import Equilibrium
from modeshift.equilibrium.today import is_same_service, redesign_caution
from supply import Evaluation, Optimum
from supply.welfare import Welfare


@dataclass(frozen=True, eq=False)
class Redesign:
    """A base that is not the service that runs today, although that is known.

    Attributes:
        table: For "today" and "base": riders, vehicles, money and welfare an hour, and the gain over today. Welfare is
            NaN where only its changes have a meaning.
        caution: Says so, and how to make today the base.
    """

    table: pd.DataFrame
    caution: str

    @classmethod
    def of(cls, base: Outcome) -> "Redesign | None":
        """None if the base is today's service, or if that is not known."""
        return _of_equilibrium(base) if isinstance(base, Equilibrium) else _of_standalone(base)

    @property
    def gain(self) -> float:
        """The base's welfare less today's, in money an hour."""
        return float(self.table["gain_over_today_per_h"]["base"])

    def gains_over_today(self, comparison: Comparison) -> "pd.Series[float]":
        """By policy, in money an hour: the gain of the base over today, and its own over the base."""
        return comparison.gains + self.gain


def _of_equilibrium(base: Equilibrium) -> Redesign | None:
    if (today := base.today) is None:
        return None
    coupling = base.calibration.coupling
    gains = gains_by_row(coupling, today.ridership, base.coupling, base.state.ridership)
    change = replace(base.account.less(today.welfare), consumer_surplus=float(np.sum(gains)))
    rows = [
        _row(today.ridership.total, today.evaluation, today.welfare, coupling.has_surplus_level),
        _row(base.riders_per_h, base.optimum.evaluation, base.account, coupling.has_surplus_level),
    ]
    return Redesign(_table(rows, change.total), redesign_caution(coupling.problem, base.fare is not None))


def _of_standalone(base: Standalone) -> Redesign | None:
    problem = base.problem
    if problem.today is None:
        return None
    evaluation = problem.evaluate(problem.today)
    if is_same_service(evaluation, base.optimum.evaluation):
        return None
    today = replace(base, optimum=Optimum(evaluation, None, maximises=problem.maximises))
    rows = [_row(case.riders_per_h, case.optimum.evaluation, case.account, False) for case in (today, base)]
    return Redesign(_table(rows, base.account.total - today.account.total), redesign_caution(problem, False))


def _row(riders: float, evaluation: Evaluation[object], account: Welfare[float], has_level: bool) -> dict[str, float]:
    return {
        "riders_per_h": riders,
        "vehicles": evaluation.vehicles,
        "revenue_per_h": account.revenue,
        "operator_cost_per_h": account.operator_cost,
        "subsidy_per_h": account.subsidy,
        "welfare_per_h": account.total if has_level else np.nan,
    }


def _table(rows: list[dict[str, float]], gain: float) -> pd.DataFrame:
    return pd.DataFrame(rows, pd.Index(["today", "base"], name="service")).assign(gain_over_today_per_h=[0.0, gain])
