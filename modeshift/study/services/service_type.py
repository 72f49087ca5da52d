"""kind = "service-type": conventional or flexible buses, region by region."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from modeshift.errors import StudyError, located, warn
from modeshift.formats import units
from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.wording import heading, hourly, number
from modeshift.study.keys import FileKeys, Keys, Text, key
from modeshift.study.loading import Study
from modeshift.study.services.findings import joint_cost, proof, show_costs, subject
from modeshift.study.services.regions import RegionKeys, plan_in_words
from supply import Optimum, Period, ServiceDay, ServiceType
from supply.protocol import TERMINAL, Market, TimeValues
from supply.regions.region import SERVICES
from supply.regions.service_type.threshold import inputs
from survey_data.errors import suggestion


class PeriodKeys(Keys):
    """A period of the day."""

    hours: float = key(..., "How long it lasts.", gt=0)
    demand_factor: float = key(1.0, "Multiplies the trips.", ge=0)
    trips: FileKeys | None = key(None, "Its own table of trips.")


class ThresholdKeys(Keys):
    """A search for the value at which the better kind of service flips. Its name is the input that varies."""

    low: float = key(..., "In the unit of the name; `demand` is a factor of all trips.", ge=0)
    high: float = key(..., "Likewise.", gt=0)
    region: Text | None = key(None, "Flip this region alone. Otherwise all have the same kind.")
    steps: int = key(16, "Flips closer together than one step can be missed.", ge=1, le=200)


class ServiceTypeKeys(RegionKeys):
    """Conventional or flexible buses."""

    holdable = ("seats", "fleet_per_zone")

    seat_cost_per_h: float = key(ServiceType.seat_cost_per_h, "For each seat of a bus.", ge=0)
    wait_value_per_h: float | None = key(None, "Needed unless [markets] give it.", gt=0)
    ride_value_per_h: float | None = key(None, "Likewise.", ge=0)
    access_value_per_h: float | None = key(None, "Likewise, of walking.", ge=0)
    transfer_value_per_h: float | None = key(None, "By default, that of waiting.", ge=0)
    conventional_speed_kmh: float = key(..., "Among stops.", gt=0)
    flexible_speed_kmh: float = key(..., "On a tour.", gt=0)
    conventional_nonstop_ratio: float = key(ServiceType.conventional_nonstop_ratio, "Non-stop speed over that.", gt=0)
    flexible_nonstop_ratio: float = key(ServiceType.flexible_nonstop_ratio, "Likewise.", gt=0)
    stop_spacing_km: float = key(ServiceType.stop_spacing_km, "On a fixed route.", ge=0)
    passengers_per_stop: float = key(ServiceType.passengers_per_stop, "On a tour.", gt=0)
    flexible_penalty: float | None = key(
        None, "For a trip whose first bus is flexible; by default 0, or what [markets] imply."
    )
    load_factor: float = key(ServiceType.load_factor, "The most riders for each seat.", gt=0)
    seat_options: list[float] = key(list(ServiceType.seat_options), "The sizes of bus.")
    base_cycles_min: list[float] = key(list(ServiceType.base_cycles_min), "Timed headways are multiples of one.")
    max_zones: int = key(ServiceType.max_zones, "In one region.", ge=1)
    max_fleet_per_zone: int = key(ServiceType.max_fleet_per_zone, "A limit of the search.", ge=1)
    max_timed_headway_min: float = key(ServiceType.max_timed_headway_min, "Likewise.", gt=0)
    max_headway_min: float | None = key(None, "For regions that give none of their own.", gt=0)
    fare: float = key(0.0, "For one trip. Only [markets] use it.", ge=0)
    periods: dict[str, PeriodKeys] = key({}, "By name. Each region keeps one size of bus all day.")
    thresholds: dict[str, ThresholdKeys] = key({}, "By input: `demand`, a region's dimension or a number above.")

    @property
    def stated_values(self) -> TimeValues:
        penalties = {} if self.flexible_penalty is None else {"flexible": self.flexible_penalty}
        return replace(super().stated_values, penalties=penalties)

    def problem(self, study: Study) -> Any:
        regions = self.read_regions(study)
        places = [*(region.name for region in regions), TERMINAL]

        def read(keys: FileKeys, name: str) -> dict[Market, float]:
            return self.table(study, keys, name).flows("riders_per_h", places, "a region or the terminal", within=True)

        if study.has("markets") and self.periods:
            raise StudyError(
                "`periods` cannot be joined to [markets], whose travellers are those of one hour. Run each period as "
                "its own study."
            )
        if study.has("markets") and self.trips:
            warn("`trips` is ignored, because the riders come from [markets].")
        if not (self.trips or study.has("markets") or (self.periods and all(p.trips for p in self.periods.values()))):
            raise StudyError("`trips` is missing. Name its table.")
        trips = read(self.trips, "trips") if self.trips and not study.has("markets") else {}
        problem = ServiceType(
            regions, trips, **self.settings(ServiceType) | self.time_values(study, "wait", "ride", "access")
        )
        for name, keys in self.thresholds.items():
            if units.sibling_among(name, inputs(problem)) is None:
                raise StudyError(f"`thresholds` cannot vary {name!r}. {suggestion(name, inputs(problem))}")
            if keys.low >= keys.high or keys.region not in (None, *places[:-1]) or self.periods:
                raise StudyError(
                    f"`thresholds.{name}` needs `low` below `high`, a known `region` if any, and no `periods`."
                )
        if not self.periods:
            return problem
        return ServiceDay(problem, {
            name: Period(own.hours, own.demand_factor, read(own.trips, f"periods.{name}.trips") if own.trips else None)
            for name, own in self.periods.items()
        })  # fmt: skip

    def in_words(self, optimum: Optimum[Any]) -> str:
        if not self.periods:
            return super().in_words(optimum)
        regions = optimum.evaluation.tables["regions"]
        return "; ".join(
            f"{plan_in_words(regions.loc[[name]], plan.timed)}, in {name!r}" for name, plan in optimum.design.items()
        )

    def show(self, draft: Draft, problem: Any, optimum: Optimum[Any], study: Study) -> None:
        tables, currency = optimum.evaluation.tables, study.top.currency
        timed = all(plan.timed for plan in optimum.design.values()) if self.periods else optimum.design.timed
        draft.facts |= {"operation": "timed" if timed else "uncoordinated"}
        draft.show(
            "regions", "Regions", tables["regions"], "Slack is the time that whole buses have to spare at the terminal."
        )
        operations, saving = optimum.tables.get("operations", pd.DataFrame()), ""
        if len(operations) > 1:
            other = operations.sort_values("cost_per_h").iloc[-1]
            saving = f", {other['above_best_per_h'] / other['cost_per_h']:.1%} less than the best {other.name} service"
        mean = ", on average over the periods" * bool(self.periods)
        draft.findings += [
            f"{subject(study)} {self.in_words(optimum)}. It {joint_cost(optimum, study)}{mean}{saving}.",
            proof(optimum, study),
        ]
        show_costs(draft, optimum, None, hourly(currency))
        draft.show("cost_by_region", "Cost by region", tables["cost_by_region"], detail=True)
        for name, keys in self.thresholds.items():
            with located(study.place(f"service.thresholds.{name}")):
                _show_threshold(draft, problem, name, keys, study)


def _show_threshold(draft: Draft, problem: ServiceType, name: str, keys: ThresholdKeys, study: Study) -> None:
    own = units.sibling_among(name, inputs(problem)) or name
    factor = units.factor(name, own, study.day_h)
    table = problem.threshold(own, keys.low * factor, keys.high * factor, region=keys.region, steps=keys.steps)
    table = table.set_axis((table.index / factor).rename(name))
    label = "Demand factor" if name == "demand" else heading(name)
    words = label.lower()
    where = f"In region {keys.region!r}" if keys.region else "With one kind for all regions"
    flips = table[table["flips"]]
    draft.show(
        f"threshold_{name}",
        f"Threshold: {label}",
        table,
        "A row that flips is the first at which the other kind is better.",
        detail=True,
    )
    if flips.empty:
        draft.findings.append(
            f"{where}, {table['better'].iloc[0]} service is better at every {words} tried from {keys.low:g} to "
            f"{keys.high:g}."
        )
    else:
        first, last = (number(value, 3) for value in flips.index[[0, -1]])
        span = first if len(flips) == 1 else f"{first}. Whole buses make it flip {len(flips)} times, last at {last}"
        draft.findings.append(
            f"{where}, {flips['better'].iloc[0]} service becomes the better as the {words} rises past {span}."
        )
    costs = table[[f"{kind}_cost_per_h" for kind in SERVICES]].replace(np.inf, np.nan)
    draft.charts.append(
        charts.lines(
            "What flexible service saves on conventional", {"saving": costs.iloc[:, 0] - costs.iloc[:, 1]}, label,
            hourly(study.top.currency), guide=("y", 0.0),
        )
    )  # fmt: skip
