"""An equilibrium of demand and service, and its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from modeshift.equilibrium.anticipation import Anticipated
from modeshift.equilibrium.calibration import Calibration
from modeshift.equilibrium.coupling import Coupling
from modeshift.equilibrium.fixed_point import State, relative_gap
from modeshift.equilibrium.implied import TAIL_SHARE, leading_use, tail_share_of_value
from modeshift.equilibrium.iteration import TODAY, Path
from modeshift.equilibrium.today import redesign_caution, redesigned_today
from modeshift.rounding import number
from supply import Optimum
from supply.welfare import Welfare
from survey_data import Table

# Another fixed point is worth a warning if it has some riders, and they differ: a little if welfare does too, or a lot.
_LEAST_RIDERS_SHARE = 0.05
_DIFFERENT_WELFARE_SHARE = 0.01  # of the operator's cost
_DIFFERENT_RIDERS_GAPS = (0.01, 0.05)
_ROUNDING = 1e-9
_HEAVY_TAIL = 0.25  # of the value of time; a lognormal cost coefficient reaches it at a log-scale SD of about 1


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """A design with the riders whom it draws, and its welfare. `System.solve` and `System.apply` make it.

    Attributes:
        calibration: The constants, values of time and elasticities of the base.
        fare: The fare that `Anticipate` chose, in money; None if it chose none.
    """

    calibration: Calibration
    coupling: Coupling
    path: Path  # the one that is reported
    paths: Sequence[Path]
    anticipated: Anticipated | None = None
    fare: float | None = None
    join_cautions: Sequence[str] | None = None  # of a policy; None for the base, whose are its calibration's

    @property
    def state(self) -> State:
        assert self.path.state is not None
        return self.path.state

    @property
    def optimum(self) -> Optimum[Any]:
        """The service's design for these riders, with its costs, its tables and any bound."""
        assert self.path.optimum is not None
        return self.path.optimum

    @property
    def status(self) -> str:
        """One of "converged", "not converged", "cycle" (designs take turns) and "unravels" (no riders are left)."""
        return self.path.status

    @property
    def converged(self) -> bool:
        """Whether the gap is within the tolerance, with the design that the operator would keep."""
        return self.status == "converged"

    @property
    def gap(self) -> float | None:
        """sum |predicted riders - assumed riders| / sum assumed riders; None if the service unravels."""
        return None if self.status == "unravels" else self.path.gaps[-1]

    @property
    def riders_per_h(self) -> float:
        """Transit trips an hour, in all markets."""
        return self.state.ridership.total

    @property
    def account(self) -> Welfare[float]:
        return self.state.welfare

    @property
    def welfare(self) -> "pd.Series[float]":
        """The welfare account, in money an hour. Surplus and total are NaN where only their changes have a meaning."""
        parts = pd.Series(self.account.labelled, name="welfare")
        if not self.coupling.has_surplus_level:
            parts[["consumer_surplus_per_h", "total_per_h"]] = np.nan
        return parts

    @property
    def markets(self) -> pd.DataFrame:
        """By market: travellers, riders, surplus and revenue an hour, transit's share, and the level of service."""
        rows, ridership = self.coupling.rows, self.state.ridership
        travellers = rows.by_market(self.coupling.travellers)
        table = pd.DataFrame({"travellers_per_h": travellers}, rows.index)
        if rows.observed_riders is not None:
            table["observed_riders_per_h"] = rows.by_market(rows.observed_riders)
        table["riders_per_h"] = ridership.by_market
        table["share"] = ridership.by_market / np.where(travellers > 0, travellers, np.nan)
        surplus = rows.by_market(self.coupling.travellers * ridership.response.surplus)
        table["surplus_per_h"] = surplus if self.coupling.payments.prices.is_linear else np.nan
        table["revenue_per_h"] = rows.by_market(ridership.by_row * ridership.paid)
        return table.assign(**ridership.service)

    @property
    def starts(self) -> pd.DataFrame:
        """By start: its status and rounds, its riders and welfare an hour, and whether it is the one reported."""
        table = pd.DataFrame.from_dict({path.start: self._start_row(path) for path in self.paths}, orient="index")
        return table.rename_axis("start")

    def _start_row(self, path: Path) -> dict[str, Any]:
        has_own_end = path.status != "joins an earlier start"
        has_welfare = has_own_end and path.status != "infeasible" and self.coupling.has_surplus_level
        return {
            "status": path.status,
            "rounds": len(path.gaps),
            "riders_per_h": path.total_riders[-1] if path.total_riders and has_own_end else np.nan,
            "welfare_per_h": path.state.welfare.total if path.state and has_welfare else np.nan,
            "reported": path is self.path,
        }

    @property
    def history(self) -> pd.DataFrame:
        """The gap and the riders an hour in each round, from each start."""
        rounds = [
            (path.start, count, gap, riders)
            for path in self.paths
            for count, (gap, riders) in enumerate(zip(path.gaps, path.total_riders, strict=True), start=1)
        ]
        return pd.DataFrame(rounds, columns=["start", "round", "gap", "riders_per_h"])

    @property
    def failure(self) -> str | None:
        """Why this is no equilibrium, and what to try; None if it converged."""
        if self.status == "unravels":
            return (
                "The service unravels: fewer riders bring less service, which brings fewer riders, until none are "
                "left. A lower fare or a longest headway may hold it."
            )
        if self.status == "cycle":
            return (
                f"The loop cycles among {len(self.path.cycle)} designs: each draws riders for whom another is cheaper. "
                "The one with the most welfare is shown, with the riders that it would draw if it were kept."
            )
        if self.status == "not converged":
            return (
                f"The loop had not settled after {len(self.path.gaps)} rounds; its gap is {self.gap:.1e}. Raise "
                "`max_iterations` or `tolerance`."
            )
        return None

    @cached_property
    def today(self) -> State | None:
        """For a base that is a redesign, today's service with the riders whom it draws."""
        return redesigned_today(self.calibration, self.state, self.fare) if self.join_cautions is None else None

    @cached_property
    def tail_share(self) -> float | None:
        """The share of the base's value of time that rests on the tail of a random cost coefficient, if it has one."""
        calibration, use = self.calibration, leading_use(self.calibration.implied_values)
        return tail_share_of_value(calibration.coupling, calibration.base.level_of_service, use) if use else None

    def _base_cautions(self) -> list[str]:
        cautions = []
        if self.today:
            cautions.append(redesign_caution(self.calibration.coupling.problem, self.fare is not None))
        if self.tail_share and self.tail_share > _HEAVY_TAIL:
            values = self.calibration.implied_values
            cautions.append(
                f"Welfare values time at {number(values.by_use[leading_use(values) or 'wait'] or 0.0, 3)} an hour, and "
                f"{self.tail_share:.0%} of that comes from the {TAIL_SHARE:.0%} of draws whose cost coefficient is "
                "nearest 0, of which a survey says little. Leave such draws out with the markets' `trim_share`, or "
                "see the gains at a stated `appraisal_value_per_h`."
            )
        return cautions

    @property
    def cautions(self) -> list[str]:
        """What is doubtful in the base or in a policy's links, and what the other starts found."""
        cautions = self._base_cautions() if self.join_cautions is None else list(self.join_cautions)
        if self.anticipated:
            return cautions
        for path in self.paths:
            if path is self.path:
                continue
            if path.start == TODAY and self.converged:
                cautions.append(
                    "From today's riders the loop does not reach the reported equilibrium: its status is "
                    f"{path.status!r}."
                )
            if path.state and path.status == "converged" and self._differs_from(path.state):
                cautions.append(self._other_equilibrium(path.start, path.state))
        return cautions

    def _other_equilibrium(self, start: str, other: State) -> str:
        opening = (
            f"There is another equilibrium, from the {start} start, with {number(other.ridership.total)} riders an hour"
        )
        if not self.coupling.has_surplus_level:
            difference = other.welfare.total - self.account.total
            return (
                f"{opening}, against {number(self.riders_per_h)}, and {number(abs(difference))} "
                f"{'more' if difference > 0 else 'less'} welfare."
            )
        return (
            f"{opening} and welfare of {number(other.welfare.total)}, against {number(self.riders_per_h)} and "
            f"{number(self.account.total)}."
        )

    def _differs_from(self, other: State) -> bool:
        if other.ridership.total <= _LEAST_RIDERS_SHARE * self.riders_per_h:
            return False
        welfare_apart = abs(other.welfare.total - self.account.total)
        a_little, a_lot = _DIFFERENT_RIDERS_GAPS
        least_gap = a_little if welfare_apart > _DIFFERENT_WELFARE_SHARE * self.account.operator_cost else a_lot
        return relative_gap(other.riders, self.state.riders) > least_gap

    def __repr__(self) -> str:
        heading = f"Equilibrium ({self.status}) with {self.riders_per_h:,.1f} riders an hour"
        return f"{heading}\n{self.welfare.to_string(float_format='{:,.2f}'.format)}"


def extrapolation_cautions(survey: Table, cases: Mapping[str, Equilibrium]) -> list[str]:
    """Where linked variables leave the range that the survey covered. Each is named once, for the first such case."""
    cautions = []
    named: set[str] = set()
    for case, equilibrium in cases.items():
        ridership = equilibrium.state.ridership
        inputs = ridership.inputs
        outside = []
        for name in equilibrium.coupling.markets.link:
            if name in named or not survey.has(name):
                continue
            surveyed = pd.Series(survey.numbers_or_nan(name))
            applied = inputs.numbers_or_nan(name)[ridership.by_row > 0]
            excess = np.nan_to_num(np.maximum(surveyed.min() - applied, applied - surveyed.max()))
            if (excess > _ROUNDING).any():
                named.add(name)
                covered = f"{number(surveyed.min(), 3)} to {number(surveyed.max(), 3)}"
                outside.append(f"{name} reaches {number(applied[excess.argmax()], 3)} ({covered})")
        if outside:
            cautions.append(
                f"Under {case!r} the model is applied outside the range of the survey, given in brackets: "
                f"{', '.join(outside)}."
            )
    return cautions
