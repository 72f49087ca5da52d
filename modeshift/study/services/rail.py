"""kind = "rail-feeder": a rail line with feeder buses."""

from dataclasses import fields, replace

from modeshift.errors import warn
from modeshift.formats.columns import Columns
from modeshift.report.section import Draft
from modeshift.report.wording import hourly
from modeshift.study.keys import FileKeys, key
from modeshift.study.loading import Study
from modeshift.study.services.findings import against, joint_cost, proof, show_costs, subject
from modeshift.study.services.transfers import TransferKeys
from supply import Feeder, Optimum, RailFeeder, RailPlan, Station, Timetable
from supply.protocol import Operation
from supply.rail.markets import station_trips
from supply.rail.problem import Method
from supply.transfers.curves import cost_curves


class RailKeys(TransferKeys):
    """A rail line with feeder buses."""

    stations: FileKeys = key(..., "The table of stations.")
    operation: Operation = key("best", "`best` times the routes for which that pays, and `timed` all.")
    method: Method = key("search", "`paper` is the paper's two-stage procedure.")
    bus_cost_per_h: float = key(..., "For one bus.", gt=0)
    train_cost_per_h: float = key(..., "For one train.", gt=0)
    bus_speed_kmh: float = key(..., "While running.", gt=0)
    train_speed_kmh: float = key(..., "While running.", gt=0)
    bus_boardings_per_h: float = key(RailFeeder.bus_boardings_per_h, "The rate at which riders get on or off.", gt=0)
    train_boardings_per_h: float = key(RailFeeder.train_boardings_per_h, "Likewise.", gt=0)
    bus_capacity: float | None = key(None, "Riders on one bus.", gt=0)
    train_capacity: float | None = key(None, "Riders on one train.", gt=0)
    min_headway_min: float = key(RailFeeder.min_headway_min, "Of the train.")
    max_headway_min: float = key(RailFeeder.max_headway_min, "Of the train.")

    def problem(self, study: Study) -> RailFeeder:
        table = self.columns(study, "stations")
        names, positions = table.names("station"), table.numbers("position_km", signed=True).tolist()
        stations = table.build(Station, names, positions, **_flows(study, table, ("on", "off")))
        table = self.columns(study, "routes")
        own_names, homes = table.names("route"), table.among("station", names, "a station")
        lengths, lateness = table.numbers("length_km", positive=True).tolist(), self.lateness(study, table, own_names)
        flows = _flows(study, table, ("to_train", "from_train"))
        routes = table.build(Feeder, own_names, homes, length_km=lengths, lateness=lateness, **flows)
        shared = {field.name for field in fields(RailFeeder)} - {"stations", "routes", "transfers"}
        transfers = self.flows(study, "transfers", own_names, "a route")
        line = RailFeeder(stations, routes, transfers, **self.given(*shared) | self.time_values(study))
        for direction, (on, off) in enumerate(
            zip(line.boardings.sum(axis=1), line.alightings.sum(axis=1), strict=True), 1
        ):
            if abs(on - off) > 0.02 * on:
                warn(
                    f"In direction {direction}, {on:g} riders an hour board the train but {off:g} leave it. Check the "
                    "counts."
                )
        if line.run_min[-1] > 1440:
            warn(
                f"A train takes {line.run_min[-1] / 60:,.0f} hours one way. Check the unit of the stations' positions."
            )
        return line

    def in_words(self, optimum: Optimum[RailPlan]) -> str:
        routes = optimum.design.routes.values()
        timed = f"{sum(own.timed for own in routes)} of {len(routes)} feeders"
        return f"runs trains every {optimum.design.train_headway_min:.1f} min and times {timed} to them"

    def show(self, draft: Draft, problem: RailFeeder, optimum: Optimum[RailPlan], study: Study) -> None:
        design, tables, currency = optimum.design, optimum.evaluation.tables, study.top.currency
        timed = int(tables["routes"]["timed"].sum())
        draft.facts |= {
            "operation": "timed" if timed else "uncoordinated",
            "train_headway_min": design.train_headway_min,
            "timed_routes": timed,
        }
        draft.show("train", "Train", tables["train"])
        draft.show("routes", "Routes", tables["routes"], "Direction 1 runs from the lowest position to the highest.")
        base = ("uncoordinated", replace(problem, operation="uncoordinated").optimize().evaluation) if timed else None
        show_costs(draft, optimum, base, hourly(currency))
        draft.show("cost_by_part", "Cost by station", tables["cost_by_part"], detail=True)
        note = "Fitted to the boardings and alightings; a start for the table of [markets]."
        draft.show("station_trips", "Trips between stations", station_trips(problem), note, detail=True)
        if "iterations" in optimum.tables:
            draft.show("iterations", "The paper's iterations", optimum.tables["iterations"])
        draft.findings += [
            f"{subject(study)} {self.in_words(optimum)}. It {joint_cost(optimum, study)}"
            f"{against(base, optimum, study)}.",
            proof(optimum, study),
        ]

        def cost(timetable: Timetable) -> float:
            return problem.evaluate(RailPlan(timetable.cycle_min or 0.0, timetable.routes, design.directions)).objective

        curves = cost_curves(Timetable(design.routes, design.train_headway_min), cost)
        self.show_transfers(draft, optimum.evaluation, curves, problem.simulate, study)


def _flows(study: Study, table: Columns, ways: tuple[str, str]) -> dict[str, list[float]]:
    """Riders by way and direction, unless they come from [markets]."""
    names = [f"{way}_{direction}_per_h" for way in ways for direction in (1, 2)]
    return table.riders(names, "[markets]" if study.has("markets") else None)
