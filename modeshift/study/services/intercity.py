"""kind = "intercity": routes along a freeway, run direct, as feeders or through hubs."""

from modeshift.errors import StudyError
from modeshift.report.services.intercity import IntercityView
from modeshift.study.declared import with_parameters_of
from modeshift.study.keys import FileKeys, key
from modeshift.study.loading import Study
from modeshift.study.services.base import ServiceKeys
from supply import Intercity, IntercityRoute, Town
from supply.parameters import declarations

_MOST_HUBS = 20  # every pair of them is tried for every set of routes


@with_parameters_of(Intercity, optional=["wait_value_per_h"], leave_out=["service_day_h", "seed"])
class IntercityKeys(ServiceKeys):
    """An intercity corridor, whose costs are by the day.

    It needs `service_day_h`, and `wait_value_per_h` unless [markets] give it.
    """

    terminals: FileKeys = key(..., "The table of terminals.")
    routes: FileKeys | None = key(None, "The table of routes, with their riders each way.")
    trips: FileKeys | None = key(
        None, "The table of `origin`, `destination` and `riders_per_day`, in place of the routes' riders."
    )
    hubs_km: list[float] = key([], declarations(Intercity)["hubs_km"].parameter.description, max_length=_MOST_HUBS)

    def problem(self, study: Study) -> Intercity:
        if self.service_day_h is None:
            raise StudyError("`service_day_h` is missing. Give the hours for which the buses run.")
        if not (self.routes or self.trips or study.has("markets")):
            raise StudyError("The riders are missing. Name a table of `routes` or of `trips`.")
        towns = self._towns(study)
        names = [town.name for town in towns]
        settings = self.settings() | self.time_values(study, "wait")
        routes = self._routes(study, names) if self.routes else []
        problem = Intercity(
            towns, routes, service_day_h=self.service_day_h, hubs_km=self.hubs_km, seed=study.top.seed, **settings
        )
        riders_per_h = self.flows(study, "trips", names, "a terminal")
        return problem.with_riders(riders_per_h) if riders_per_h else problem

    def view(self, study: Study) -> IntercityView:
        return IntercityView()

    def _towns(self, study: Study) -> list[Town]:
        table = self.columns(study, "terminals")
        return table.build(
            Town,
            name=table.names("terminal"),
            position_km=table.numbers("position_km", signed=True).tolist(),
            local_km=table.numbers("local_km", blank=0.0).tolist(),
        )

    def _routes(self, study: Study, terminals: list[str]) -> list[IntercityRoute]:
        table = self.columns(study, "routes")
        return table.build(
            IntercityRoute,
            name=table.names("route"),
            origin=table.among("origin", terminals, "a terminal"),
            destination=table.among("destination", terminals, "a terminal"),
            direct=[bool(flag) for flag in table.flags("direct")],
            group=table.groups("group"),
            **table.riders(("forward_per_day", "backward_per_day"), self._other_source_of_riders(study)),
        )

    def _other_source_of_riders(self, study: Study) -> str | None:
        """What gives the riders in place of the table of routes, if anything does."""
        if study.has("markets"):
            return "[markets]"
        return "`trips`" if self.trips else None
