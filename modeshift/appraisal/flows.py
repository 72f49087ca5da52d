"""What each policy changes in one hour, in the parts that grow and ramp up differently over the years."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from modeshift.appraisal.comparison import Comparison, by_policy
from modeshift.appraisal.distribution import Distribution
from modeshift.equilibrium.solution import Equilibrium
from modeshift.equilibrium.valuation import KG_IN_A_TONNE

# Each is by the hour. "equity" is what the equity weights add to travellers' gain; "time" is the part of that gain, and
# "equity_time" of that addition, which comes from the level of service; "bus" marks what running the buses causes.
FLOWS = (
    "riders",
    "travellers",
    "time",
    "equity",
    "equity_time",
    "revenue",
    "charges",
    "operator_cost",
    "external_cost",
    "bus_external_cost",
    "co2_tonnes",
    "bus_co2_tonnes",
)


def hourly_flows(comparison: Comparison, *, splits_time: bool) -> pd.DataFrame:
    """`FLOWS` by policy. Finding the gain in time takes more work, so it is 0 unless `splits_time`."""
    rows = {name: _flows(comparison, name) for name in comparison.solved}
    table = by_policy(rows).reindex(columns=list(FLOWS), fill_value=0.0)
    if rows:
        table["equity"] = _equity(comparison)
    for name in rows if splits_time else ():
        table.loc[name, ["time", "equity_time"]] = _gain_in_time(comparison, name)
    return table


def _flows(comparison: Comparison, name: str) -> dict[str, float]:
    change, totals, rates = (
        comparison.welfare_change(name),
        comparison.changes.loc[name].to_dict(),
        comparison.valuation,
    )
    bus_km = change.quantities.get("bus_km_per_h", 0.0)
    bus_tonnes = bus_km * rates.bus_co2_kg_per_km / KG_IN_A_TONNE
    return {
        "riders": totals["riders_per_h"],
        "travellers": _travellers_gain(comparison, name),
        "revenue": change.revenue,
        "charges": sum(change.charges.values()),
        "operator_cost": change.operator_cost,
        "external_cost": change.external_cost,
        "bus_external_cost": rates.external_cost_per_vehicle_hour * totals["vehicles"]
        + sum(rates.bus_costs_per_km.values()) * bus_km
        + rates.co2_cost_per_tonne * bus_tonnes,
        "co2_tonnes": change.quantities.get("co2_tonnes_per_h", 0.0),
        "bus_co2_tonnes": bus_tonnes,
    }


def _travellers_gain(comparison: Comparison, name: str) -> float:
    changes = comparison.changes
    return float(changes["consumer_surplus_per_h"][name] + changes["other_modes_per_h"][name])


def _equity(comparison: Comparison) -> "pd.Series[float]":
    """By policy, what the equity weights add to its gain."""
    if not comparison.valuation.weights:
        return 0.0 * comparison.gains
    return Distribution.of(comparison).winners["weighted_welfare_per_h"] - comparison.gains


def _gain_in_time(comparison: Comparison, name: str) -> list[float]:
    """Travellers' gain from the level of service apart from the fare, and what the equity weights add to that.

    Times and fares interact, so it is the mean of the gain at the base's prices and that at the policy's (the Shapley
    value). A change of prices alone then has none, and a change of times alone has it all.
    """
    base, policy = comparison.base, comparison.solved[name]
    if not (isinstance(base, Equilibrium) and isinstance(policy, Equilibrium)):
        return [_travellers_gain(comparison, name), 0.0]  # fares play no part where riders are given
    steps = [
        replace(comparison, base=base, outcomes={name: _with_times_of(base, policy)}),
        replace(comparison, base=_with_times_of(policy, base), outcomes={name: policy}),
    ]
    return list(np.mean([[_travellers_gain(step, name), _equity(step)[name]] for step in steps], axis=0))


def _with_times_of(case: Equilibrium, other: Equilibrium) -> Equilibrium:
    """A case's travellers and prices, with the other's level of service. Only its surplus has a meaning."""
    coupling, own = case.coupling, case.state.ridership.service
    theirs = pd.DataFrame(dict(other.state.ridership.service), other.coupling.rows.index).reindex(coupling.rows.index)
    is_served = np.isfinite(theirs["wait_min"].to_numpy(dtype=float))
    service: dict[str, Any] = {
        column: np.where(is_served, theirs[column].to_numpy(), values) if column in theirs else values
        for column, values in own.items()
    }
    service["wait_min"] = np.where(is_served, service["wait_min"], np.inf)
    service["fare"] = np.where(np.isfinite(own["wait_min"]), own["fare"], service["fare"])
    ridership = coupling.ridership(service)
    state = replace(case.state, ridership=ridership, welfare=coupling.welfare(ridership, case.optimum.evaluation))
    return replace(case, path=replace(case.path, state=state))
