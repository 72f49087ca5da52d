"""kind = "service-type": conventional or flexible buses, region by region."""

from dataclasses import replace

from modeshift.errors import StudyError, located, warn
from modeshift.formats import units
from modeshift.report.services.service_type import ServiceDayView, ServiceTypeView, Threshold
from modeshift.study.declared import DeclaredKeys, with_parameters_of
from modeshift.study.keys import FileKeys, Keys, Text, key
from modeshift.study.loading import Study
from modeshift.study.services.regions import A_PLACE, RegionKeys
from supply import Period, ServiceDay, ServiceType
from supply.markets import TERMINAL, Market
from supply.protocol import TimeValues
from supply.regions.service_type.threshold import MAX_STEPS
from survey_data.errors import suggestion

_FROM_DEMAND_MODEL = ("wait_value_per_h", "ride_value_per_h", "access_value_per_h", "flexible_penalty")


@with_parameters_of(Period)
class PeriodKeys(DeclaredKeys):
    """A period of the day."""

    trips: FileKeys | None = key(None, "The table of the period's trips; by default that of [service].")


class ThresholdKeys(Keys):
    """A search for the value at which the better kind of service flips. Its name is the input that varies."""

    low: float = key(..., "The first value, in the unit of the name. `demand` is a factor of all trips.", ge=0)
    high: float = key(..., "The last value, in the unit of the name.", gt=0)
    region: Text | None = key(None, "The one region whose kind of service flips. By default, all have the same kind.")
    steps: int = key(16, "The number of equal steps. Two flips within one step are missed.", ge=1, le=MAX_STEPS)


@with_parameters_of(ServiceType, optional=_FROM_DEMAND_MODEL)
class ServiceTypeKeys(RegionKeys):
    """Conventional or flexible buses. Without [markets], the values of waiting, riding and walking are needed."""

    extra_columns = ("seats", "fleet_per_zone")

    periods: dict[str, PeriodKeys] = key({}, "Periods of the day, by name. Each region keeps one size of bus all day.")
    thresholds: dict[str, ThresholdKeys] = key(
        {}, "Searches for a flip in the better service, by input: `demand`, a region's dimension or a numeric key."
    )

    @property
    def stated_values(self) -> TimeValues:
        penalty = self.settings().get("flexible_penalty")
        return replace(super().stated_values, penalties={} if penalty is None else {"flexible": penalty})

    def problem(self, study: Study) -> ServiceType | ServiceDay:
        regions = self.read_regions(study)
        names = [region.name for region in regions]
        trips = self._shared_trips(study, names)
        problem = ServiceType(regions, trips, **self.settings() | self.time_values(study, "wait", "ride", "access"))
        self._check_thresholds(names)
        if not self.periods:
            return problem

        periods = {}
        for name, keys in self.periods.items():
            period_trips = self._read_trips(study, keys.trips, f"periods.{name}.trips", names) if keys.trips else None
            periods[name] = Period(**keys.given("hours", "demand_factor"), trips=period_trips)
        return ServiceDay(problem, periods)

    def _shared_trips(self, study: Study, region_names: list[str]) -> dict[Market, float]:
        """The table `trips`. It is empty if [markets], or each of the periods, give the riders instead."""
        if study.has("markets"):
            if self.periods:
                raise StudyError(
                    "`periods` cannot be joined to [markets], whose travellers are those of one hour. Run each period "
                    "as its own study."
                )
            if self.trips:
                warn("`trips` is ignored, because the riders come from [markets].")
            return {}
        if self.trips:
            return self._read_trips(study, self.trips, "trips", region_names)
        if self.periods and all(period.trips for period in self.periods.values()):
            return {}
        raise StudyError("`trips` is missing. Name its table.")

    def _read_trips(self, study: Study, keys: FileKeys, name: str, region_names: list[str]) -> dict[Market, float]:
        table = self.among_open_regions(study, self.table(study, keys, name))
        return table.flows("riders_per_h", [*region_names, TERMINAL], A_PLACE, within=True)

    def _check_thresholds(self, region_names: list[str]) -> None:
        inputs = ServiceType.threshold_inputs()
        for name, keys in self.thresholds.items():
            if units.sibling_among(name, inputs) is None:
                raise StudyError(f"`thresholds` cannot vary {name!r}. {suggestion(name, inputs)}")
            if keys.low >= keys.high or keys.region not in (None, *region_names) or self.periods:
                raise StudyError(
                    f"`thresholds.{name}` needs `low` below `high`, a known `region` if any, and no `periods`."
                )

    def view(self, study: Study) -> ServiceTypeView:
        if self.periods:
            return ServiceDayView()
        return ServiceTypeView(tuple(_threshold(study, name, keys) for name, keys in self.thresholds.items()))


def _threshold(study: Study, name: str, keys: ThresholdKeys) -> Threshold:
    place = study.place(f"service.thresholds.{name}")
    varied = units.sibling_among(name, ServiceType.threshold_inputs()) or name
    with located(place):
        unit_factor = units.factor(name, varied, study.day_h)
    return Threshold(name, varied, unit_factor, keys.low, keys.high, keys.region, keys.steps, place)
