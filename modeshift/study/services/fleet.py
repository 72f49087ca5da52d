"""kind = "fleet-allocation": vehicles among lines, at the equilibrium of roads, modes and frequencies."""

import math
from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
import pandas as pd

from demand import Predictor
from modeshift.formats.columns import Columns
from modeshift.report.services.fleet import FleetView
from modeshift.study.declared import with_parameters_of
from modeshift.study.keys import FileKeys, key
from modeshift.study.loading import Study
from modeshift.study.services.roads import RoadKeys
from modeshift.study.services.rows import NamedTableKeys, Rows, new_rows_key, say_removed
from supply import Connector, FleetAllocation, Line
from supply.network.parts import ConnectorKind, Vehicle
from supply.parameters import declarations
from survey_data import read_table
from survey_data.cells import Spellings
from survey_data.expressions import Expression

Estimates = Mapping[Any, float]  # of a choice model's parameters, by name

_DECLARED = declarations(FleetAllocation)
_PLACEHOLDER = 1.0  # for a value of time or a scale, until the choice model that gives it is fitted


@with_parameters_of(FleetAllocation, leave_out=["gap", "seed"])
class FleetKeys(RoadKeys):
    """Vehicles among lines.

    With [choice], `time_value_per_h`, `scales_per_min` and `constants_min` may be expressions in its parameters.
    """

    lines: NamedTableKeys = key(..., "The table of lines.")
    new_lines: Rows = new_rows_key("lines")
    connectors: FileKeys = key(..., "The table of walks and car parks.")
    time_value_per_h: float | str = key(..., _DECLARED["time_value_per_h"].parameter.description)
    scales_per_min: dict[str, float | str] = key(..., _DECLARED["scales_per_min"].parameter.description)
    constants_min: dict[str, float | str] = key({}, _DECLARED["constants_min"].parameter.description)
    fare_factor: float = key(1.0, "Multiplies every line's fare.", ge=0)
    parking_factor: float = key(1.0, "Multiplies every parking fee.", ge=0)

    def problem(self, study: Study) -> FleetAllocation:
        return self._problem(study, estimates=None)

    def with_model(self, problem: Any, model: object, study: Study) -> Any:
        if isinstance(model, Predictor):
            return self._problem(study, model.params.to_dict())
        return problem

    def view(self, study: Study) -> FleetView:
        return FleetView(self.node_positions(study))

    def _problem(self, study: Study, estimates: Estimates | None) -> FleetAllocation:
        tastes = self._tastes(study, estimates)
        spellings = Spellings()
        roads = self.read_roads(study, tastes["time_value_per_h"], spellings)
        connectors = self._connectors(study, spellings)
        table = self.with_removed_rows(study, "lines")
        lines, connectors = _without_removed_lines(study, table, self._lines(table, spellings), connectors)
        trips = self.read_trips(study, list(roads.nodes([connector.node for connector in connectors])))
        return FleetAllocation(
            roads, lines, connectors, trips, gap=self.gap, seed=study.top.seed, **tastes, **self.settings()
        )

    def _tastes(self, study: Study, estimates: Estimates | None) -> dict[str, Any]:
        """The problem's arguments that may be expressions, as numbers.

        Until the choice model is fitted, placeholders stand in for those that need it, so that the tables can be
        checked first.
        """

        def value(given: float | str, key_name: str) -> float:
            if not isinstance(given, str):
                return given
            expression = Expression(given, f"`{key_name}`")
            if estimates is None and expression.names and study.has("choice"):
                return math.nan
            return _evaluate(expression, estimates or {})

        time_value = value(self.time_value_per_h, "time_value_per_h")
        scales = {nest: value(given, "scales_per_min") for nest, given in self.scales_per_min.items()}
        constants = {mode: value(given, "constants_min") for mode, given in self.constants_min.items()}
        if any(map(math.isnan, scales.values())):
            scales = dict.fromkeys(scales, _PLACEHOLDER)  # all of them, or they might break the nesting
        return {
            "time_value_per_h": _PLACEHOLDER if math.isnan(time_value) else time_value,
            "scales_per_min": scales,
            "constants_min": {mode: float(np.nan_to_num(constant)) for mode, constant in constants.items()},
        }

    def _lines(self, table: Columns, spellings: Spellings) -> list[Line]:
        return table.build(
            Line,
            name=table.names("line"),
            mode=table.among("mode", get_args(Vehicle), "a mode"),
            stops=table.place_lists("stops", table.texts("stops"), spellings),
            vehicles=table.numbers("vehicles", positive=True).tolist(),
            max_vehicles=table.optional("max_vehicles"),
            fixed_min=table.numbers("fixed_min", blank=Line.fixed_min).tolist(),
            fare=(self.fare_factor * table.numbers("fare", blank=Line.fare)).tolist(),
            dwell_min=table.numbers("dwell_min", blank=Line.dwell_min).tolist(),
            boarding_min=table.numbers("boarding_min", blank=Line.boarding_min).tolist(),
            alighting_min=table.numbers("alighting_min", blank=Line.alighting_min).tolist(),
            vehicle_cost_per_h=table.numbers("vehicle_cost_per_h", blank=Line.vehicle_cost_per_h).tolist(),
            min_vehicles=table.numbers("min_vehicles", blank=float(Line.min_vehicles)).tolist(),
            nodes=table.place_lists("nodes", table.labels("nodes"), spellings),
            run_min=table.series("run_min"),
        )

    def _connectors(self, study: Study, spellings: Spellings) -> list[Connector]:
        table = self.columns(study, "connectors")
        kinds = table.among("kind", get_args(ConnectorKind), "a kind of connector")
        fees = table.numbers("fee", blank=Connector.fee) * np.where(np.array(kinds) == "park", self.parking_factor, 1.0)
        return table.build(
            Connector,
            kind=kinds,
            mode=table.among("mode", get_args(Vehicle), "a mode"),
            origin=table.places("origin", spellings),
            destination=table.places("destination", spellings),
            time_min=table.numbers("time_min").tolist(),
            fee=fees.tolist(),
        )


def _without_removed_lines(
    study: Study, table: Columns, lines: list[Line], connectors: list[Connector]
) -> tuple[list[Line], list[Connector]]:
    """The lines that stay, and the connectors less those of stops at which only removed lines call."""

    def stops_of(some: list[Line]) -> set[tuple[str, str]]:
        return {(line.mode, stop) for line in some for stop in line.stops}

    running = [line for line in lines if line.name not in table.removed]
    closed_stops = stops_of(lines) - stops_of(running)
    kept = [connector for connector in connectors if (connector.mode, connector.stop) not in closed_stops]
    if len(kept) < len(connectors):
        say_removed(study, table, f"{len(connectors) - len(kept):,} of the connectors, whose stops have no other line")
    return running, kept


def _evaluate(expression: Expression, estimates: Estimates) -> float:
    """The value of an expression in a choice model's parameters."""
    row = pd.DataFrame({"_": 0, **estimates}, index=[0])  # a table needs a column even if there are no parameters
    return float(expression.evaluate(read_table(row, name="the parameters of [choice]"))[0])
