"""The choice of mode by nested logit, in terms of costs in minutes. Compiled.

The tree is top {auto, transit}, transit {bus, rail}, bus {walk_bus, drive_bus} and rail {walk_rail, drive_rail}. A mode
costs V = its least path cost + its constant. A nest with scale s costs its logsum, and shares its travellers by logit:

    V_nest = -ln(sum over members of exp(-s V)) / s,        share of a member = exp(-s (V - V_nest))

A mode with no path has an infinite cost and no share.
"""

import numpy as np

from supply.arrays import Floats
from supply.compiling import compiled, inlined
from supply.network.modes import AUTO, DRIVE_BUS, DRIVE_RAIL, WALK_BUS, WALK_RAIL, NestedLogit


@inlined
def _binary_logit(scale: float, first_cost: float, second_cost: float) -> tuple[float, float, float]:
    """The logsum of a nest of two members, the share of the first, and the share of the second."""
    least = min(first_cost, second_cost)
    if least == np.inf:
        return least, 0.0, 0.0
    odds = np.exp(-scale * (max(first_cost, second_cost) - least))  # of the dearer member
    logsum = least - np.log1p(odds) / scale
    cheaper_share, dearer_share = 1 / (1 + odds), odds / (1 + odds)
    if first_cost <= second_cost:
        return logsum, cheaper_share, dearer_share
    return logsum, dearer_share, cheaper_share


@compiled
def fill_shares(logit: NestedLogit, costs: Floats, shares: Floats) -> float:
    """Fill in one pair's `shares` from its `costs`, both by mode. Gives the pair's logsum in minutes."""
    scales, constants = logit
    bus_cost, walk_to_bus, drive_to_bus = _binary_logit(
        scales.bus, costs[WALK_BUS] + constants[WALK_BUS], costs[DRIVE_BUS] + constants[DRIVE_BUS]
    )
    rail_cost, walk_to_rail, drive_to_rail = _binary_logit(
        scales.rail, costs[WALK_RAIL] + constants[WALK_RAIL], costs[DRIVE_RAIL] + constants[DRIVE_RAIL]
    )
    transit_cost, by_bus, by_rail = _binary_logit(scales.transit, bus_cost, rail_cost)
    logsum, by_auto, by_transit = _binary_logit(scales.top, costs[AUTO] + constants[AUTO], transit_cost)
    shares[AUTO] = by_auto
    shares[WALK_BUS] = by_transit * by_bus * walk_to_bus
    shares[DRIVE_BUS] = by_transit * by_bus * drive_to_bus
    shares[WALK_RAIL] = by_transit * by_rail * walk_to_rail
    shares[DRIVE_RAIL] = by_transit * by_rail * drive_to_rail
    return logsum


@compiled
def shares_and_logsums(logit: NestedLogit, costs: Floats) -> tuple[Floats, Floats]:
    """From costs by pair and mode: the shares by pair and mode, and the logsums by pair."""
    shares = np.empty_like(costs)
    logsums = np.empty(len(costs))
    for pair in range(len(costs)):
        logsums[pair] = fill_shares(logit, costs[pair], shares[pair])
    return shares, logsums
