"""What the views of the terminal and the rail line share: the pulse, the transfers, cost curves and the simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from modeshift.appraisal.front import Appraisal
from modeshift.clock import clock
from modeshift.equilibrium.system import BASE
from modeshift.report import charts
from modeshift.report.section import Chart, Draft
from modeshift.report.services.base import Context, ServiceView, problem_of
from modeshift.report.wording import hourly
from supply import Evaluation, Optimum, RailFeeder, TimedTransfer

_LEAST_SHARE_NAMED = 0.001  # of transfers; findings give shares to this
_MOST_PAIRS_IN_SUMMARY = 12  # a longer table of simulated transfers is left to the details


@dataclass(frozen=True)
class Simulation:
    """The arguments of a problem's `simulate`."""

    vehicles: int
    hold_min: float


@dataclass(frozen=True)
class TransferView(ServiceView):
    """Shows a design that has timed transfers and, if `simulation` is given, simulates it.

    Attributes:
        simulation: The arguments of the simulation.
        departures_from_min: The time of a pulse and the start of the table of departures, in minutes after midnight.
        departures_to_min: The end of that table, in minutes after midnight.
    """

    simulation: Simulation | None
    departures_from_min: float
    departures_to_min: float
    departures_note: ClassVar[str]

    def as_printed(self, problem: Any, design: Any) -> Any:
        """The design with the slacks of its table of departures, which are whole minutes."""
        raise NotImplementedError

    def peak_vehicles(self, problem: Any, design: Any) -> int:
        return problem.peak_vehicles(design, self.departures_from_min, self.departures_to_min)

    def fleet_in_words(self, problem: Any, design: Any) -> str:
        count = self.peak_vehicles(problem, design)
        return f"{count:,} vehicle{'' if count == 1 else 's'}"

    def departures(self, problem: Any, design: Any) -> pd.DataFrame:
        table = problem.departures(design, self.departures_from_min, self.departures_to_min)
        table = table.rename(columns={"arrives_min": "arrives", "departs_min": "departs"})
        return table.assign(arrives=table["arrives"].map(clock), departs=table["departs"].map(clock))

    def _missed_as_printed(self, problem: Any, design: Any) -> float | None:
        return missed_share(problem.evaluate(self.as_printed(problem, design)))

    def show_transfers(
        self, draft: Draft, problem: Any, evaluation: Evaluation[Any], today: Evaluation[Any] | None
    ) -> None:
        _show_transfers(draft, evaluation, today)
        missed, printed = missed_share(evaluation), self._missed_as_printed(problem, evaluation.design)
        if missed is not None and printed is not None and abs(printed - missed) >= _LEAST_SHARE_NAMED:
            draft.findings[-1] += f" With its slacks on whole minutes, {printed:.1%} are."

    def show_policies(self, draft: Draft, appraisal: Appraisal) -> None:
        designs = {name: (problem_of(case), case.optimum.design) for name, case in appraisal.comparison.cases.items()}
        for name, (problem, design) in designs.items():
            if name != BASE:
                missed = self._missed_as_printed(problem, design)
                transfers = "" if missed is None else f", and {missed:.1%} of its timed transfers are missed"
                draft.findings.append(
                    f"The timetable of policy {name!r} takes {self.fleet_in_words(problem, design)}, against the "
                    f"base's {self.fleet_in_words(*designs[BASE])}{transfers}."
                )
        table = pd.concat({name: self.departures(*case) for name, case in designs.items()}, names=["policy"])
        draft.show("departures", "Departures under each policy", table.droplevel(-1), self.departures_note, detail=True)

    def settings(self, problem: TimedTransfer | RailFeeder) -> dict[str, str]:
        return {"accounting": problem.accounting, "method": problem.method}

    def picture(self, optimum: Optimum[Any], title: str) -> Chart | None:
        routes = optimum.evaluation.tables["routes"]
        return charts.pulse(f"{title}: its pulse", routes[routes["timed"]]) if routes["timed"].any() else None

    def show_simulation(
        self, draft: Draft, problem: TimedTransfer | RailFeeder, evaluation: Evaluation[Any], context: Context
    ) -> None:
        """Add the simulated transfers beside those of the formula, if they are asked for and there are any."""
        transfers = evaluation.tables["transfers"]
        if self.simulation is None or len(transfers) == 0:
            return
        hold_min = self.simulation.hold_min
        table = problem.simulate(
            evaluation.design, vehicles=self.simulation.vehicles, hold_min=hold_min, seed=context.seed
        )
        table.insert(0, "formula_min", transfers["transfer_min"])
        note = "The formula assumes that no vehicle is held."
        draft.show("simulation", "Simulated transfers", table, note, detail=len(table) > _MOST_PAIRS_IN_SUMMARY)

        simulated_min = np.average(table["mean_min"], weights=transfers["riders_per_h"])
        formula_min = np.average(table["formula_min"], weights=transfers["riders_per_h"])
        holding = f"holding up to {hold_min:g} min" if hold_min else "no holding"
        draft.findings.append(
            f"In a simulation with {holding}, a transfer takes {simulated_min:.2f} min on average (the formula gives "
            f"{formula_min:.2f}); on the worst pair, 1 in 20 takes over {table['p95_min'].max():.1f} min."
        )


def missed_share(evaluation: Evaluation[Any]) -> float | None:
    """The share of the riders with a planned connection who miss it; None if no rider has one."""
    planned = evaluation.tables["transfers"].dropna(subset="missed_share")
    if not planned["riders_per_h"].any():
        return None
    return float(np.average(planned["missed_share"], weights=planned["riders_per_h"]))


def _show_transfers(draft: Draft, evaluation: Evaluation[Any], today: Evaluation[Any] | None = None) -> None:
    """Add the table of transfers, the share that are missed beside today's and, if any are, a chart of them."""
    transfers = evaluation.tables["transfers"]
    draft.facts["missed_share"] = missed = missed_share(evaluation)
    if missed is not None:
        missed_today = missed_share(today) if today else None
        against_today = "" if missed_today is None else f", against {missed_today:.1%} today"
        draft.findings.append(f"Of the transfers that are timed, {missed:.1%} are missed{against_today}.")
    note = "The missed share is of the connections that the timetable plans; untimed transfers have none."
    draft.show("transfers", "Transfers", transfers, note, detail=True)
    if transfers["missed_share"].gt(0).any():
        origins = transfers.index.get_level_values("origin")
        destinations = transfers.index.get_level_values("destination")
        order = list(dict.fromkeys([*evaluation.tables["routes"].index, *destinations, *origins]))  # trains come last
        by_pair = transfers["missed_share"].unstack().reindex(index=order, columns=order)
        draft.charts.append(charts.matrix("Missed connections", by_pair, "to", "from"))


def show_cost_curves(draft: Draft, curves: Mapping[str, pd.DataFrame], context: Context) -> None:
    """Add a table and a chart for each curve of `supply.transfers.curves`."""
    for scaled, curve in curves.items():
        name = f"cost_by_{scaled}"
        note = "Limits are not enforced along the curve."
        draft.show(name, f"Cost as every {scaled} is scaled", curve, note, detail=True)
        series = {name: curve["cost_per_h"]}
        x_label = f"times the design's {scaled}s"
        draft.charts.append(
            charts.lines(f"Cost against {scaled}", series, x_label, hourly(context.currency), guide=("x", 1))
        )
