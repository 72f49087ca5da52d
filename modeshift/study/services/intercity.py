"""kind = "intercity": routes along a freeway, run direct, as feeders or through hubs."""

from modeshift.errors import StudyError, warn
from modeshift.formats.columns import Columns
from modeshift.report.services.intercity import IntercityView
from modeshift.study.declared import with_parameters_of
from modeshift.study.keys import FileKeys, Text, key
from modeshift.study.loading import Study
from modeshift.study.services.base import ServiceKeys
from modeshift.study.services.rows import NamedTableKeys, Rows, new_rows_key, say_removed, without_removed
from supply import Intercity, IntercityRoute, Town
from supply.markets import Market
from supply.parameters import declarations

_MOST_HUBS = 20  # every pair of them is tried for every set of routes


@with_parameters_of(Intercity, optional=["wait_value_per_h"], leave_out=["service_day_h", "seed"])
class IntercityKeys(ServiceKeys):
    """An intercity corridor, whose costs are by the day.

    It needs `service_day_h`, and `wait_value_per_h` unless [markets] give it.
    """

    terminals: NamedTableKeys = key(..., "The table of terminals.")
    new_terminals: Rows = new_rows_key("terminals")
    routes: NamedTableKeys | None = key(None, "The table of routes, with their riders each way.")
    new_routes: Rows = new_rows_key("routes")
    closed_pairs: list[tuple[Text, Text]] = key([], declarations(Intercity)["closed_pairs"].parameter.description)
    trips: FileKeys | None = key(
        None, "The table of `origin`, `destination` and `riders_per_day`, in place of the routes' riders."
    )
    hubs_km: list[float] = key([], declarations(Intercity)["hubs_km"].parameter.description, max_length=_MOST_HUBS)

    def problem(self, study: Study) -> Intercity:
        if self.service_day_h is None:
            raise StudyError("`service_day_h` is missing. Give the hours for which the buses run.")
        if not (self.routes or self.trips or study.has("markets")):
            raise StudyError("The riders are missing. Name a table of `routes` or of `trips`.")
        terminals = self.columns(study, "terminals")
        towns = self._towns(terminals)
        settings = self.settings() | self.time_values(study, "wait")
        routes, closed = self._routes(study, terminals) if self.routes or self.new_routes else ([], [])
        closed += [pair for pair in self.closed_pairs if set(pair).isdisjoint(terminals.removed)]
        settings |= {"hubs_km": self._hubs(study, terminals, towns), "closed_pairs": closed}
        problem = Intercity(towns, routes, service_day_h=self.service_day_h, seed=study.top.seed, **settings)

        trips = self.flows(study, "trips", terminals, "a terminal")
        served = {market: riders for market, riders in trips.items() if problem.serves(market)}
        if len(served) < len(trips):
            warn(f"{study.source}: {len(trips) - len(served):,} of the rows of `trips` go, as their routes are closed.")
        return problem.with_riders(served) if trips else problem

    def view(self, study: Study) -> IntercityView:
        return IntercityView()

    def _towns(self, table: Columns) -> list[Town]:
        return table.build(
            Town,
            name=table.names("terminal"),
            position_km=table.numbers("position_km", signed=True).tolist(),
            local_km=table.numbers("local_km", blank=0.0).tolist(),
        )

    def _hubs(self, study: Study, terminals: Columns, towns: list[Town]) -> list[float]:
        """The hubs, less any that the removal of an end of the corridor leaves beyond it."""
        if not terminals.removed or not towns:
            return self.hubs_km
        positions = [town.position_km for town in towns]
        hubs = [hub for hub in self.hubs_km if min(positions) < hub < max(positions)]
        if len(hubs) < len(self.hubs_km):
            say_removed(study, terminals, f"{len(self.hubs_km) - len(hubs)} of the hubs, now off the corridor")
        return hubs

    def _routes(self, study: Study, terminal_table: Columns) -> tuple[list[IntercityRoute], list[Market]]:
        """The routes that run, and the pairs of terminals that removed routes leave with none."""
        table = self.with_removed_rows(study, "routes")
        table = without_removed(study, table, terminal_table, "origin", "destination")
        terminals = terminal_table.texts("terminal")
        routes = table.build(
            IntercityRoute,
            name=table.names("route"),
            origin=table.among("origin", terminals, "a terminal"),
            destination=table.among("destination", terminals, "a terminal"),
            direct=[bool(flag) for flag in table.flags("direct")],
            group=table.groups("group"),
            **table.riders(("forward_per_day", "backward_per_day"), self._other_source_of_riders(study)),
        )
        running = [route for route in routes if route.name not in table.removed]
        joined = [{route.origin, route.destination} for route in running]
        pairs = [(route.origin, route.destination) for route in routes]
        return running, [pair for pair in pairs if set(pair) not in joined]

    def _other_source_of_riders(self, study: Study) -> str | None:
        """What gives the riders in place of the table of routes, if anything does."""
        if study.has("markets"):
            return "[markets]"
        return "`trips`" if self.trips else None
