"""Welfare design when an outside demand model gives the riders."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from supply.arrays import Floats
from supply.protocol import TERMINAL, Market, ResponsiveProblem, TimeValues, market_ends, service_table
from supply.regions.region import SERVICES
from supply.regions.welfare.market import Running, both_ends, transfer_losses
from supply.regions.welfare.problem import FarePlan, WelfareDesign, over_cap
from supply.results import Deferred, Evaluation, Optimum, components

_RIGID = 1e-5  # a fare sensitivity, over the value of an hour's wait, at which riders are as good as given


@dataclass(frozen=True)
class DrivenDesign(ResponsiveProblem[FarePlan]):
    """For given riders: the least cost to operator and riders, with the least fares that keep the cap.

    The trips and sensitivities of `rules` are not used. Tours always follow the actual riders.
    """

    rules: WelfareDesign
    riders: Mapping[Market, float]
    values: TimeValues

    @property
    def places(self) -> list[str]:
        return self.rules.places

    @property
    def cap(self) -> float:
        return self.rules.cap

    @property
    def variants(self) -> list[Self]:
        return (
            [] if self.rules.service else [replace(self, rules=replace(self.rules, service=kind)) for kind in SERVICES]
        )

    def _linear(self, trips: Mapping[Market, float], slope: float, **changes: Any) -> WelfareDesign:
        uses = {"wait": self.values.wait_per_h, "access": self.values.walk_per_h, "ride": self.values.ride_per_h}
        changes |= {f"{use}_sensitivity_per_h": slope * (value or 0.0) for use, value in uses.items()}
        some = trips if any(trips.values()) else {(self.places[0], TERMINAL): 1e-9}
        return replace(self.rules, trips=some, fare_sensitivity=slope, **changes)

    @cached_property
    def _rigid(self) -> WelfareDesign:
        return self._linear(self.riders, _RIGID / (self.values.wait_per_h or 1.0), accounting="published")

    def _priced(self, design: FarePlan) -> FarePlan:
        """With any fare that the rules hold."""
        held: dict[str, Any] = {r.name: self.rules.fare if r.fare is None else r.fare for r in self.rules.regions}
        offers = {
            name: own if held[name] is None else replace(own, fare=held[name]) for name, own in design.regions.items()
        }
        return replace(design, regions=offers)

    def evaluate(self, design: FarePlan) -> Evaluation[FarePlan]:
        result = replace(self._rigid, max_subsidy_per_h=None).evaluate(self._priced(design))
        service = self.level_of_service(design, list(self._rigid.trips))
        riders = np.array(list(self._rigid.trips.values()))
        minutes = {use: riders @ own for use, own in self._time_costs(service).items()}
        costs = components({"operator": result.operator_cost_per_h, **minutes})
        subsidy = result.operator_cost_per_h - riders @ service["fare"]
        violations = list(result.violations)
        if subsidy > self.cap + 1e-4 * result.operator_cost_per_h:
            violations.append(over_cap(subsidy))
        return replace(
            result,
            costs=costs,
            tables=Deferred(lambda: {"regions": result.tables["regions"]}),
            violations=tuple(violations),
        )

    def _time_costs(self, service: pd.DataFrame) -> dict[str, Floats]:
        rates = {use: getattr(self.values, f"{use}_per_h") or 0.0 for use in ("walk", "wait", "ride")}
        rates["transfer"] = rates["wait"]
        return {use: service[f"{use}_min"].to_numpy() * rate / 60 for use, rate in rates.items()}

    def optimize(self, *, quick: bool = False) -> Optimum[FarePlan]:
        """A local search, with no bound."""
        return Optimum(self.evaluate(self._rigid.optimize(quick=True).design), None)

    def retune(self, design: FarePlan) -> FarePlan:
        """The same service, at the fares that the cap now needs."""
        from supply.regions.welfare.fares import FareSetter

        choices = self._rigid.arrays(design)[0]
        fares = (
            FareSetter(self._rigid).best(choices, transfer_losses(self._rigid, design.timed, choices)).fares.tolist()
        )
        return replace(
            design,
            regions={n: replace(design.regions[n], fare=fare) for n, fare in zip(self.rules.names, fares, strict=True)},
        )

    def propose(self, design: FarePlan, riders_lost_to_a_unit_of_fare: float, cap: float) -> FarePlan:
        markets = [market for market, count in self.riders.items() if count]
        riders, service = np.array([self.riders[market] for market in markets]), self.level_of_service(design, markets)
        costs: Floats = sum(self._time_costs(service).values(), service["fare"].to_numpy())

        def excess(choke: float) -> float:
            return float((riders / (choke - costs)).sum()) - riders_lost_to_a_unit_of_fare

        choke = brentq(
            excess, costs.max() * (1 + 1e-12), costs.max() + 2 * riders.sum() / riders_lost_to_a_unit_of_fare
        )
        potential = dict(zip(markets, (riders / (1 - costs / choke)).tolist(), strict=True))
        limit = cap if math.isfinite(cap) else None
        linear = self._linear(potential, 1 / choke, accounting="physical", max_subsidy_per_h=limit)
        return linear.optimize(quick=True).design

    def with_riders(self, riders_per_h: Mapping[Market, float]) -> Self:
        market_ends(self.places, list(riders_per_h), "region")
        return replace(self, riders=riders_per_h)

    def with_time_values(self, values: TimeValues) -> Self:
        return replace(self, values=self.values.updated(values))

    def uncapped(self) -> Self:
        return replace(self, rules=replace(self.rules, max_subsidy_per_h=None))

    def with_fare(self, fare: float) -> Self:
        """Held fares cannot answer a cap, so it goes."""
        return replace(self, rules=replace(self.rules, max_subsidy_per_h=None, fare=fare))

    def level_of_service(self, design: FarePlan, markets: Sequence[Market]) -> pd.DataFrame:
        # With a sensitivity of 60 an hour, a loss is a number of minutes.
        clock = replace(
            self._rigid, wait_sensitivity_per_h=60.0, ride_sensitivity_per_h=60.0, access_sensitivity_per_h=0.0
        )
        (choices, fares), count = clock.arrays(self._priced(design)), len(clock.regions)
        running, ends = Running.of(clock, choices, clock.trip_ends), market_ends(self.places, markets, "region")
        first, changes = np.where(ends[0] < count, *ends), (ends[0] < count) & (ends[1] < count)
        at_terminal = transfer_losses(clock, design.timed, choices)[0][ends]
        walk = clock.geometry.walk(clock.shapes, choices.flexible, choices.zones)
        return service_table(
            markets,
            headway=choices.headway[0, first],
            transfer=at_terminal * changes,
            ride=both_ends(running.arriving, running.arriving)[0][ends],
            changes=1.0 * changes,
            fare=both_ends(fares, fares)[0][ends],
            wait_min=np.where(ends[0] < count, (running.leaving - running.arriving)[0, first], at_terminal),
            walk_min=both_ends(walk, walk)[0][ends],
            service=[SERVICES[int(flexible)] for flexible in choices.flexible[0, first]],
        )
