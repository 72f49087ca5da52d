"""kind = "welfare-design": service and fares for the most welfare within a subsidy."""

from typing import Any

import numpy as np

from modeshift.errors import StudyError
from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.wording import hourly, money, number
from modeshift.study.keys import key
from modeshift.study.loading import Study
from modeshift.study.services.findings import proof, show_costs, subject
from modeshift.study.services.regions import RegionKeys
from supply import FarePlan, Optimum, WelfareDesign
from supply.protocol import TERMINAL, TimeValues
from supply.regions.welfare.driven import DrivenDesign

_SENSITIVITIES = ("wait_sensitivity_per_h", "access_sensitivity_per_h", "ride_sensitivity_per_h", "fare_sensitivity")


class WelfareKeys(RegionKeys):
    """Service and fares for the most welfare."""

    holdable = ("fare",)

    max_subsidy_per_h: float | None = key(None, "The cap on cost less revenue; negative for a profit.")
    local_speed_kmh: float = key(..., "Among stops.", gt=0)
    nonstop_ratio: float = key(WelfareDesign.nonstop_ratio, "Non-stop speed in a region, over that.", gt=0)
    express_ratio: float = key(WelfareDesign.express_ratio, "Speed on the line haul, over that.", gt=0)
    stop_spacing_km: float = key(WelfareDesign.stop_spacing_km, "On a fixed route.", ge=0)
    passengers_per_stop: float = key(WelfareDesign.passengers_per_stop, "On a tour.", gt=0)
    terminal_wait_ratio: float = key(
        WelfareDesign.terminal_wait_ratio, "The wait of those who start there, over the headway.", ge=0
    )
    wait_sensitivity_per_h: float | None = key(
        None,
        "The share of potential trips lost to an hour's wait. Needed without [markets], as are the next three.",
        ge=0,
    )
    access_sensitivity_per_h: float | None = key(None, "To an hour's walk.", ge=0)
    ride_sensitivity_per_h: float | None = key(None, "To an hour's ride.", ge=0)
    fare_sensitivity: float | None = key(None, "To one unit of fare.", gt=0)
    fare: float | None = key(None, "Holds the fare of regions that hold none themselves.", ge=0)
    flat_fare: bool = key(False, "Whether the chosen fares must be equal.")
    fare_step: float | None = key(None, "Chosen fares are multiples of this.", gt=0)
    max_fare: float = key(WelfareDesign.max_fare, "In one region.", ge=0)
    min_headway_min: float = key(WelfareDesign.min_headway_min, "Headways are whole minutes.", gt=0)
    max_headway_min: float = key(WelfareDesign.max_headway_min, "At most 240.", gt=0)
    max_zones: int = key(WelfareDesign.max_zones, "In one region.", ge=1)
    bus_capacity: float | None = key(None, "The most boardings on one round trip.", gt=0)
    whole_vehicles: bool = key(False, "Whether each region's fleet is rounded up.")
    frontier_per_h: list[float] = key([], "Caps on the subsidy at which to find the most welfare too.", max_length=50)

    def problem(self, study: Study) -> Any:
        regions, settings = self.read_regions(study), self.settings(WelfareDesign)
        places = [*(region.name for region in regions), TERMINAL]
        if study.has("markets"):
            if given := list(self.given("trips", *_SENSITIVITIES)) + ["frontier_per_h"] * bool(self.frontier_per_h):
                raise StudyError(
                    f"`{given[0]}` belongs to the built-in linear demand, which [markets] replace. Remove it."
                )
            settings |= dict.fromkeys(_SENSITIVITIES, 1.0)
            rules = WelfareDesign(regions, {(places[0], TERMINAL): 1.0}, **settings)
            return DrivenDesign(rules, {}, TimeValues(12.0, 6.0))
        if lacking := [name for name in _SENSITIVITIES if name not in settings]:
            raise StudyError(f"`{lacking[0]}` is missing. Give it, or add [markets] so that a demand model does.")
        trips = self.columns(study, "trips").flows("travellers_per_h", places, "a region or the terminal")
        return WelfareDesign(regions, trips, **settings)

    def show(self, draft: Draft, problem: Any, optimum: Optimum[FarePlan], study: Study) -> None:
        tables, parts, currency = optimum.evaluation.tables, optimum.costs, study.top.currency
        if isinstance(problem, DrivenDesign):
            draft.show("regions", "Regions", tables["regions"])
            show_costs(draft, optimum, None, hourly(currency))
            draft.findings += [f"{subject(study)} {self.in_words(optimum)}.", proof(optimum, study)]
            return
        riders, travellers = (float(tables["trips"][name].sum()) for name in ("riders_per_h", "travellers_per_h"))
        subsidy, worth = -float(parts["revenue"] + parts["operator"]), problem.subsidy_value(optimum.design)
        draft.facts |= {
            "operation": "timed" if optimum.design.timed else "uncoordinated",
            "riders_per_h": riders,
            "revenue_per_h": parts["revenue"],
            "consumer_surplus_per_h": parts["consumer_surplus"],
            "producer_surplus_per_h": -subsidy,
            "subsidy_per_h": subsidy,
            "subsidy_value": worth,
        }
        note = "A rider who changes pays both regions' fares, and is a trip end in each."
        draft.show("regions", "Regions", tables["regions"], note)
        draft.show("welfare", "Welfare", parts.to_frame(), "These add up to the objective.", keyed=True)
        draft.show("operations", "Ways to operate", optimum.tables["operations"], keyed=True)
        draft.show("trips", "Trips", tables["trips"], detail=True)
        fares = " to ".join(dict.fromkeys(f"{fare:.2f}" for fare in np.sort(tables["regions"]["fare"])[[0, -1]]))
        balance = f"{'needs a subsidy' if subsidy > 0 else 'makes a profit'} of {money(abs(subsidy), currency)} an hour"
        draft.findings += [
            f"{subject(study)} {self.in_words(optimum)}, at a fare of {f'{fares} {currency}'.strip()} a region. It "
            f"carries {number(riders, 3)} of {number(travellers, 3)} travellers an hour, {balance}, and yields "
            f"{money(optimum.objective, currency)} "
            "an hour of welfare.",
            proof(optimum, study),
        ]
        if worth > 0:
            draft.findings.append(
                "One more unit of subsidy, spent on lower fares, would return itself to riders and "
                f"{number(worth, 2)} more."
            )
        if self.frontier_per_h:
            frontier = problem.frontier(sorted(set(self.frontier_per_h)))
            note = "From a quick search, with no proof. A blank row is a cap that no design was found to meet."
            draft.show("frontier", "Welfare by cap on the subsidy", frontier, note)
            series, unit = {"welfare": frontier["welfare_per_h"]}, hourly(currency)
            draft.charts.append(
                charts.lines("Welfare against subsidy", series, f"cap on the subsidy ({unit})", f"welfare ({unit})")
            )
