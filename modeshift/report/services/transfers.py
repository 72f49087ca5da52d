"""What the views of the terminal and the rail line share: the pulse, the transfers, cost curves and the simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from modeshift.report import charts
from modeshift.report.section import Chart, Draft
from modeshift.report.services.base import Context, ServiceView
from modeshift.report.wording import hourly
from supply import Evaluation, Optimum, RailFeeder, TimedTransfer

_MOST_PAIRS_IN_SUMMARY = 12  # a longer table of simulated transfers is left to the details


@dataclass(frozen=True)
class Simulation:
    """The arguments of a problem's `simulate`."""

    vehicles: int
    hold_min: float


@dataclass(frozen=True)
class TransferView(ServiceView):
    """Shows a design that has timed transfers and, if `simulation` is given, simulates it."""

    simulation: Simulation | None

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


def show_transfers(draft: Draft, evaluation: Evaluation[Any], today: Evaluation[Any] | None = None) -> None:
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
