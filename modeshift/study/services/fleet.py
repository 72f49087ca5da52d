"""kind = "fleet-allocation": vehicles among lines, at the equilibrium of roads, modes and frequencies."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from demand import Predictor
from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.wording import joined, money, number
from modeshift.study.keys import FileKeys, key
from modeshift.study.loading import Study
from modeshift.study.services.roads import RoadKeys
from supply import Connector, FleetAllocation, Line, Optimum
from supply.network.parts import ConnectorKind, Vehicle
from supply.network.problem import Aim, Allocation
from survey_data import read_table
from survey_data.expressions import Expression

_AIMS = {"revenue": "bus revenue", "riders": "transit riders", "welfare": "welfare"}


class FleetKeys(RoadKeys):
    """Vehicles among lines. With [choice], the three keys of taste may be expressions in its parameters."""

    lines: FileKeys = key(..., "The table of lines.")
    connectors: FileKeys = key(..., "The table of walks and car parks.")
    objective: Aim = key("welfare", "What to maximise; `revenue` is that of the buses.")
    bus_fleet: int | None = key(None, "The most buses. Without it, the bus lines keep their vehicles.", ge=1)
    rail_fleet: int | None = key(None, "Likewise.", ge=1)
    time_value_per_h: float | str = key(..., "Turns money into minutes.")
    scales_per_min: dict[str, float | str] = key(
        ..., "Of the nests `top`, `transit`, `bus` and `rail`; by default the parent's."
    )
    constants_min: dict[str, float | str] = key(
        {}, "Added to the cost of `auto`, `walk_bus`, `drive_bus`, `walk_rail` or `drive_rail`."
    )
    wait_factor: float = key(
        FleetAllocation.wait_factor, "The wait over the headway: 1 if vehicles come at random.", gt=0
    )
    cars_per_bus: float = key(FleetAllocation.cars_per_bus, "In congestion.", ge=0)
    fare_factor: float = key(1.0, "Multiplies every fare.", ge=0)
    parking_factor: float = key(1.0, "Multiplies every parking fee.", ge=0)

    def problem(self, study: Study) -> Any:
        return self._problem(study, None)

    def with_model(self, problem: Any, model: object, study: Study) -> Any:
        return self._problem(study, model.params.to_dict()) if isinstance(model, Predictor) else problem

    def _tastes(self, study: Study, fitted: Mapping[Any, float] | None) -> dict[str, Any]:
        def value(given: float | str, name: str) -> float:
            if not isinstance(given, str):
                return given
            expression = Expression(given, f"`{name}`")
            if fitted is None and expression.names and study.has("choice"):
                return np.nan
            return float(
                expression.evaluate(
                    read_table(pd.DataFrame({"_": 0} | dict(fitted or {}), [0]), name="the parameters of [choice]")
                )[0]
            )

        worth = value(self.time_value_per_h, "time_value_per_h")
        scales, constants = (
            {k: value(v, name) for k, v in getattr(self, name).items()} for name in ("scales_per_min", "constants_min")
        )
        # Until the model is fitted, harmless figures stand in for those that wait on it.
        return {
            "time_value_per_h": 1.0 if np.isnan(worth) else worth,
            "scales_per_min": dict.fromkeys(scales, 1.0) if np.isnan(list(scales.values())).any() else scales,
            "constants_min": {name: float(np.nan_to_num(own)) for name, own in constants.items()},
        }

    def _problem(self, study: Study, fitted: Mapping[Any, float] | None) -> FleetAllocation:
        tastes, connectors = self._tastes(study, fitted), self._connectors(study)
        roads = self.read_roads(study, tastes["time_value_per_h"])
        trips = self.read_trips(study, list(roads.nodes([own.node_and_stop[0] for own in connectors])))
        options = self.given(
            "objective",
            "bus_fleet",
            "rail_fleet",
            "wait_factor",
            "cars_per_bus",
            "gap",
            "max_iterations",
            "time_limit_s",
        )
        return FleetAllocation(roads, self._lines(study), connectors, trips, **tastes, **options, seed=study.top.seed)

    def _lines(self, study: Study) -> list[Line]:
        table = self.columns(study, "lines")
        names = table.names("line")
        modes = table.among("mode", get_args(Vehicle), "a mode")
        stops = table.texts("stops")
        columns: dict[str, Any] = {
            "vehicles": table.numbers("vehicles", positive=True).tolist(),
            "max_vehicles": table.optional("max_vehicles"),
        }
        for name in (
            "fixed_min",
            "fare",
            "dwell_min",
            "boarding_min",
            "alighting_min",
            "vehicle_cost_per_h",
            "min_vehicles",
        ):
            factor = self.fare_factor if name == "fare" else 1.0
            columns[name] = (factor * table.numbers(name, blank=float(name == "min_vehicles"))).tolist()
        columns |= {
            "nodes": [(text or "").split() for text in table.labels("nodes")],
            "run_min": table.series("run_min"),
        }
        return table.build(Line, names, modes, [text.split() for text in stops], **columns)

    def _connectors(self, study: Study) -> list[Connector]:
        table = self.columns(study, "connectors")
        kinds = table.among("kind", get_args(ConnectorKind), "a kind of connector")
        fees = table.numbers("fee", blank=0.0) * np.where(np.array(kinds) == "park", self.parking_factor, 1.0)
        columns: list[Any] = [
            kinds,
            table.among("mode", get_args(Vehicle), "a mode"),
            table.texts("origin"),
            table.texts("destination"),
        ]
        columns += [table.numbers("time_min").tolist(), fees.tolist()]
        return table.build(Connector, *columns)

    def in_words(self, optimum: Optimum[Allocation]) -> str:
        counts = [f"{count:g} to {name}" for name, count in optimum.design.items()]
        return (
            f"gives vehicles as follows: {joined(counts)}"
            if len(counts) <= 12
            else f"spreads {optimum.evaluation.vehicles:g} vehicles over {len(counts)} lines"
        )

    def show(self, draft: Draft, problem: FleetAllocation, optimum: Optimum[Allocation], study: Study) -> None:
        after, before, currency = optimum.evaluation, problem.evaluate(problem.today), study.top.currency
        summary = after.tables["summary"].iloc[0]
        draft.facts |= {"aim": self.objective, "equilibrium_gap": summary["gap"], **summary.drop("gap").to_dict()}  # type: ignore[dict-item]

        def beside(name: str, *columns: str) -> pd.DataFrame:
            return after.tables[name].assign(
                **{f"today_{column}": before.tables[name][column].to_numpy() for column in columns}
            )

        draft.show("lines", "Lines", beside("lines", "vehicles", "frequency_per_h", "boardings_per_h"))
        both = pd.concat(
            {"today": before.tables["summary"], "this design": after.tables["summary"]}, names=["plan"]
        ).droplevel(1)
        both = both.assign(welfare_per_h=both["welfare_per_h"] - both["welfare_per_h"].iloc[0]).drop(columns="gap")
        draft.show(
            "aims",
            "The three aims",
            both.rename(columns={"welfare_per_h": "welfare_change_per_h"}),
            "Revenue is that of the buses.",
            keyed=True,
        )
        draft.show("modes", "Modes", beside("modes", "travellers_per_h"), keyed=True)
        draft.show(
            "marginal",
            "The value of one more vehicle",
            after.tables["marginal"],
            "Rates at this design; a whole vehicle may give another figure.",
        )
        note = "Travellers' surplus has no natural zero, so only its change has a meaning."
        draft.show("welfare", "Welfare", beside("welfare", "welfare_per_h"), note, keyed=True, detail=True)
        vehicles = beside("lines", "vehicles")[["today_vehicles", "vehicles"]].set_axis(
            ["today", "this design"], axis=1
        )
        draft.charts.append(charts.bars("Vehicles by line", vehicles, "vehicles"))
        tables = {
            "roads": beside("roads", "flow_per_h", "time_min"),
            "pairs": beside("pairs", "travellers_per_h", "cost_min"),
        }
        self.show_roads(
            draft, problem, replace(after, tables={**after.tables, **tables}), before.tables["history"][:0], study
        )
        change = both.iloc[1] - both.iloc[0]
        draft.findings += [
            f"For the most {_AIMS[self.objective]}, the design {self.in_words(optimum)}."
            if problem.fleets
            else "No fleet is given, so every line keeps its vehicles.",
            f"Against today, each hour, bus revenue changes by {money(change['revenue_per_h'], currency)}, transit "
            f"riders by {number(change['riders_per_h'], 3)} and welfare by {money(change['welfare_per_h'], currency)}.",
            "Every allocation was tried, so it is proven the best."
            if optimum.proven
            else "It is the best of several local searches, and is not proven.",
        ][: 3 if problem.fleets else 1]

    def compared(
        self, problem: FleetAllocation, base: Optimum[Allocation], policy: Optimum[Allocation]
    ) -> dict[str, float]:
        before, after = base.evaluation.tables, policy.evaluation.tables
        change = {
            f"{name}_per_h": value for name, value in (after["welfare"] - before["welfare"])["welfare_per_h"].items()
        }
        cars = before["pairs"].join(after["pairs"], how="inner", rsuffix="_after").query("mode == 'auto'")
        half = (
            (cars["travellers_per_h"] + cars["travellers_per_h_after"])
            / 2
            @ (cars["cost_min"] - cars["cost_min_after"])
        )
        totals = {
            name: (after["summary"] - before["summary"])[name].item() for name in ("welfare_per_h", "riders_per_h")
        }
        return change | totals | {"car_users_gain_per_h": half * problem.time_value_per_h / 60}
