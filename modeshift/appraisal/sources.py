"""What travellers' gain from a policy comes from.

The base is turned into the policy one source at a time, and each step is valued as the whole gain is: by the logsum or,
where money is not linear, by the line integral. A step's worth depends on those before it, so it is the mean over one
order and its reverse (a two-order Shapley decomposition). For small changes that is the rule of a half. Unlike that
rule, the parts add up to the gain, whatever the size of the change.

A market that opens or closes has no times to compare. It is held unserved through the steps, and the rest of its gain
is a source of its own.
"""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from demand.markets import Demand
from modeshift.equilibrium.coupling import Coupling
from modeshift.equilibrium.links import LevelOfService
from modeshift.equilibrium.markets import Markets
from modeshift.equilibrium.payments import Payments
from modeshift.equilibrium.solution import Equilibrium
from modeshift.equilibrium.surplus import End, integrated_gains
from survey_data import Table
from survey_data.arrays import Bools, Floats

# Any other column of a level of service, such as crowding, counts as "other".
_SERVICE_COLUMNS = {
    "walk": ("walk_min",),
    "wait": ("wait_min", "headway_min"),
    "transfer": ("transfer_min", "transfers"),
    "ride": ("ride_min",),
    "service_type": ("service",),
    "fare": ("fare",),
}
SOURCES = (*_SERVICE_COLUMNS, "opened_or_closed", "other_modes", "growth", "other")

_POINTS = 8  # of a step's line integral; what they miss is counted as "other"
_ROUNDING = 1e-9  # relative


def sources_by_row(base: Equilibrium, policy: Equilibrium, gains: Floats) -> pd.DataFrame:
    """Split each row's gain, in money an hour, among `SOURCES`. `gains` is its total, from transit and other modes."""
    old, new = base.state.ridership, policy.state.ridership
    before, after = base.coupling.travellers, policy.coupling.travellers
    is_switched = np.isinf(old.service["wait_min"]) != np.isinf(new.service["wait_min"])
    start = _unserved_in(is_switched, old.service, new.service)
    end = _unserved_in(is_switched, new.service, old.service)

    parts = {source: np.zeros(len(gains)) for source in SOURCES}
    for sign, steps in (
        (1, _steps(base.coupling, start, policy.coupling, end)),
        (-1, _steps(policy.coupling, end, base.coupling, start)),
    ):
        for source, gain in steps:
            parts[source] += sign / 2 * gain * (before + after) / 2
    if policy.coupling.payments.prices.is_linear:  # otherwise there is no level for added travellers to bring
        parts["growth"] = (after - before) * (old.response.surplus + new.response.surplus) / 2

    rest, switched_rows = gains - sum(parts.values()), is_switched[base.coupling.rows.market_of_row]
    parts["opened_or_closed"] = np.where(switched_rows, rest, 0.0)
    parts["other"] += np.where(switched_rows, 0.0, rest)
    return pd.DataFrame(parts)


def _unserved_in(markets: Bools, service: LevelOfService, other: LevelOfService) -> dict[str, Any]:
    """A level of service in which these markets are as at the end that does not serve them."""
    taken = markets & np.isinf(other["wait_min"])
    return {name: np.where(taken, other.get(name, values), values) for name, values in service.items()}


def _steps(first: Coupling, start: LevelOfService, last: Coupling, end: LevelOfService) -> Iterator[tuple[str, Floats]]:
    """Each source that changes, with what its step is worth to one traveller of each row."""
    named = {name for columns in _SERVICE_COLUMNS.values() for name in columns}
    others = tuple(name for name in start if name in end and name not in named)
    service = {**end, **start}
    for source, columns in {**_SERVICE_COLUMNS, "other": others}.items():
        if not all(np.array_equal(service[name], end[name]) for name in columns):
            changed = first.changed(service, {name: end[name] for name in columns})
            yield source, _gain(End(first, service), End(first, changed))
            service = changed
    if first.markets is not last.markets:
        yield from _market_steps(first, last, service)


def _market_steps(first: Coupling, last: Coupling, service: LevelOfService) -> Iterator[tuple[str, Floats]]:
    """The steps of a policy's own links and columns: the other modes, then the rest of transit, then its price."""
    held = _transit_variables(first, last, service)
    fares = {"fare", *first.markets.links.reading("fare"), *last.markets.links.reading("fare")}
    held_fares = {name: values for name, values in held.items() if name in fares}
    fare_offset = first.row_fares(service) - last.row_fares(service)
    between = [End(_Held.of(last, values, fare_offset), service) for values in (held, held_fares)]
    ends = [End(first, service), *between, End(last, service)]
    gain = _gain(ends[0], ends[1])
    # A label cannot be held, so a changed one is in this step, even if only transit reads it.
    is_other_mode = _differ(_other_surplus(ends[0]), _other_surplus(ends[1]))
    yield "other_modes", np.where(is_other_mode, gain, 0.0)
    yield "other", np.where(is_other_mode, 0.0, gain)
    if len(held_fares) < len(held):
        yield "other", _gain(ends[1], ends[2])
    if held_fares or fare_offset.any():
        yield "fare", _gain(ends[2], ends[3])


def _transit_variables(first: Coupling, last: Coupling, service: LevelOfService) -> dict[str, Floats]:
    """The first side's values of the model's variables that the last side changes, and that no other mode reads."""
    before, after = first.model_inputs(service), last.model_inputs(service)
    other_surplus, found = _other_surplus(End(last, service)), {}
    for name in dict.fromkeys(last.demand.variables):
        if not (before.has(name) and after.has(name)):
            continue
        old, new = before.numbers_or_nan(name), after.numbers_or_nan(name)
        if not np.isfinite(old).all() or np.array_equal(old, new):
            continue
        if not _differ(other_surplus, _other_surplus(End(_Held.of(last, {name: old}), service))).any():
            found[name] = old
    return found


def _differ(one: Floats, other: Floats) -> Bools:
    return ~np.isclose(one, other, rtol=_ROUNDING, atol=0)


def _other_surplus(end: End) -> Floats:
    side, service = end
    return side.demand.respond(side.model_inputs(service), side.shifts(service)).other_surplus


def _gain(start: End, end: End) -> Floats:
    """By row, what one traveller gains from transit and the other modes together."""
    if not end.side.payments.prices.is_linear:
        return np.sum(integrated_gains(start, end, _POINTS), axis=0)
    old, new = (side.demand.respond(side.model_inputs(service), side.shifts(service)) for side, service in (start, end))
    return new.surplus - old.surplus + new.other_surplus - old.other_surplus


@dataclass(frozen=True, eq=False)
class _Held:
    """A side of a path, with some of the model's variables held at other values, and its rows' fares offset."""

    coupling: Coupling
    values: Mapping[str, Floats]
    fare_offset: float | Floats
    markets: Markets
    demand: Demand
    payments: Payments

    @classmethod
    def of(cls, coupling: Coupling, values: Mapping[str, Floats], fare_offset: float | Floats = 0.0) -> "_Held":
        # The markets are a copy, as a path between two ends with the same markets takes their variables to agree.
        return cls(coupling, values, fare_offset, copy(coupling.markets), coupling.demand, coupling.payments)

    def row_fares(self, service: LevelOfService) -> Floats:
        return self.coupling.row_fares(service) + self.fare_offset

    def model_inputs(self, service: LevelOfService, surcharge: float | Floats = 0.0) -> Table:
        plain = self.coupling.model_inputs(service, self.fare_offset)
        if not np.any(surcharge):
            return plain.with_columns(self.values)
        inputs = self.coupling.model_inputs(service, self.fare_offset + surcharge)
        rises = {name: inputs.numbers_or_nan(name) - plain.numbers_or_nan(name) for name in self.values}
        return inputs.with_columns({name: values + rises[name] for name, values in self.values.items()})

    def shifts(self, service: LevelOfService) -> Floats:
        return self.coupling.shifts(service)
