"""What the terminal and the rail line share: lateness, simulation, and the pictures of a pulse."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from modeshift.errors import StudyError, located, warn
from modeshift.formats.columns import Columns
from modeshift.report import charts
from modeshift.report.section import Chart, Draft
from modeshift.report.wording import hourly
from modeshift.study.keys import FileKeys, Keys, Text, key
from modeshift.study.loading import Study
from modeshift.study.services.base import ServiceKeys
from supply import Evaluation, NormalLateness, Optimum, SkewedLateness
from supply.protocol import Accounting
from supply.transfers.lateness import Lateness
from survey_data.expressions import Expression
from survey_data.survey import kept_rows

_IMPLAUSIBLE_SD_MIN = 30


class DelayKeys(FileKeys):
    """Observed lateness, with a row for each arrival."""

    delay: Text | None = key(None, "A column or expression in minutes; by default the column `delay_min` or `delay_s`.")
    route: str | None = key(None, "The column of routes; by default `route`. With none, all routes share the delays.")
    keep: Text | None = key(None, "An expression; only rows where it is true are used.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return FileKeys.shorthand(given)


class SimulationKeys(Keys):
    """An event simulation of the design. `simulation = true` takes the defaults."""

    vehicles: int = key(20_000, "How many run on the least frequent route.")
    hold_min: float = key(0.0, "The longest that a vehicle waits for a late feeder.", ge=0)

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return {} if given is True else given


class TransferKeys(ServiceKeys):
    """Keys of both kinds of timed transfer."""

    routes: FileKeys = key(..., "The table of routes.")
    transfers: FileKeys | None = key(None, "`origin`, `destination`, `riders_per_h` between routes.")
    delays: DelayKeys | None = key(None, "Observed lateness, which replaces that of the routes it covers.")
    accounting: Accounting = key("physical", "`published` gives the paper's numbers.")
    wait_value_per_h: float | None = key(None, "Money for an hour of waiting.", gt=0)
    ride_value_per_h: float | None = key(None, "Money for an hour aboard.", ge=0)
    transfer_value_per_h: float | None = key(None, "Money for an hour of a transfer; by default that of waiting.", ge=0)
    fare: float = key(0.0, "For a trip, transfers included.", ge=0)
    fare_per_km: float = key(0.0, "Added for the distance ridden.", ge=0)
    simulation: SimulationKeys | None = key(None, "Simulate the design as well.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        given = super().shorthand(given)
        return {name: value for name, value in given.items() if not (name == "simulation" and value is False)}

    def lateness(self, study: Study, routes: Columns, names: list[str]) -> list[Lateness]:
        spreads = routes.numbers("arrival_sd_min", blank=0.0 if routes.find("arrival_sd_min") is None else None)
        means = routes.numbers("arrival_mean_min", signed=True, blank=0.0)
        shapes = routes.keywords("lateness", ["normal", "lognormal", "gamma"], "normal")
        earliest, observed = routes.optional("arrival_earliest_min", signed=True), self._observed(study, names)
        result: list[Lateness] = []
        for row, (name, shape, mean, sd) in enumerate(
            zip(names, shapes, means.tolist(), spreads.tolist(), strict=True)
        ):
            with located(routes.table.place(row)):
                if name in observed or shape == "normal":
                    result.append(observed.get(name) or NormalLateness(sd, mean))
                elif (start := earliest[row]) is None:
                    raise StudyError(f"{shape} lateness needs `arrival_earliest_min`, where it begins. Add the column.")
                else:
                    result.append(getattr(SkewedLateness, shape)(mean, sd, start))
        if (widest := max(each.sd_min for each in result)) > _IMPLAUSIBLE_SD_MIN:
            warn(f"Arrivals spread by as much as {widest:.0f} minutes. Check that they are not given in seconds.")
        return result

    def _observed(self, study: Study, names: list[str]) -> dict[str, Lateness]:
        keys = self.delays
        if keys is None:
            return {}
        table = kept_rows(study.table(keys, "delays", self), keys.keep)
        if keys.delay is None:
            delays = Columns(table, study.day_h).numbers("delay_min", signed=True)
        else:
            delays = Expression.or_column(keys.delay, "`delay`", table).evaluate(table)
        if keys.route is None and not table.has("route"):
            with located(table.source):
                return dict.fromkeys(names, SkewedLateness.observed(delays))
        owner, result = table.lookup(keys.route or "route", names, "a route (`keep` can leave such rows out)"), {}
        for index in np.unique(owner):
            with located(f"{table.source}, route {names[index]!r}"):
                result[names[index]] = SkewedLateness.observed(delays[owner == index])
        return dict(result)

    def picture(self, optimum: Optimum[Any], title: str) -> Chart | None:
        routes = optimum.evaluation.tables["routes"]
        return charts.pulse(f"{title}: its pulse", routes[routes["timed"]]) if routes["timed"].any() else None

    def show_transfers(
        self, draft: Draft, evaluation: Evaluation[Any], curves: dict[str, pd.DataFrame],
        simulate: Callable[..., pd.DataFrame], study: Study,
    ) -> None:  # fmt: skip
        routes, transfers = evaluation.tables["routes"], evaluation.tables["transfers"]
        unit = hourly(study.top.currency)
        note = "The missed share is of the connections that the timetable plans; untimed transfers have none."
        draft.show("transfers", "Transfers", transfers, note, detail=True)
        if transfers["missed_share"].gt(0).any():
            order = list(
                dict.fromkeys(
                    [*routes.index, *transfers.index.get_level_values(1), *transfers.index.get_level_values(0)]
                )
            )
            missed = transfers["missed_share"].unstack().reindex(index=order, columns=order)
            draft.charts.append(charts.matrix("Missed connections", missed, "to", "from"))
        for name, curve in curves.items():
            what = name.removeprefix("cost_by_")
            draft.show(
                name, f"Cost as every {what} is scaled", curve, "Limits are not enforced along the curve.", detail=True
            )
            chart = charts.lines(
                f"Cost against {what}", {name: curve["cost_per_h"]}, f"times the design's {what}s", unit, guide=("x", 1)
            )
            draft.charts.append(chart)
        if self.simulation and len(transfers):
            simulated = simulate(evaluation.design, seed=study.top.seed, **self.simulation.model_dump())
            simulated.insert(0, "formula_min", transfers["transfer_min"])
            draft.show(
                "simulation",
                "Simulated transfers",
                simulated,
                "The formula assumes that no vehicle is held.",
                detail=len(simulated) > 12,
            )
            mean, formula = (
                np.average(simulated[name], weights=transfers["riders_per_h"]) for name in ("mean_min", "formula_min")
            )
            holding = f"holding up to {self.simulation.hold_min:g} min" if self.simulation.hold_min else "no holding"
            draft.findings.append(
                f"In a simulation with {holding}, a transfer takes {mean:.2f} min on average (the formula gives "
                f"{formula:.2f}); on the worst pair, 1 in 20 takes over {simulated['p95_min'].max():.1f} min."
            )
