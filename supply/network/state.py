"""Times and frequencies under given flows, and the choice of mode. Compiled.

A path is a run of steps. A step is an arc (a road, then connectors, then sections) and, on a section, the bits of the
lines that its riders will board. Each pair of zones has five groups of paths, one for each mode.
"""

from typing import NamedTuple

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled, inlined
from supply.network.roads import Delays, Graph
from supply.network.shortest import link_time
from supply.network.transit import Connectors, Lines, Sections


class Network(NamedTuple):
    graph: Graph
    delays: Delays
    lines: Lines
    sections: Sections
    connectors: Connectors
    ends: Ints
    trips: Floats
    scales: Floats
    constants: Floats
    wait: float  # minutes at one vehicle an hour
    cars_per_bus: float


class Paths(NamedTuple):
    first_path: Ints  # by group
    first_step: Ints  # by path
    steps: Ints  # by 2
    flow: Floats


class State(NamedTuple):
    vehicles: Floats
    frequency: Floats
    loaded_at: Floats  # the frequencies by which riders were last shared among common lines
    pull: Floats  # by line: the work that one more trip an hour would draw from its common lines
    road_flow: Floats  # with the buses
    road_time: Floats
    road_slope: Floats
    work: Floats  # by call: minutes an hour of boarding and alighting
    run: Floats  # by call: to the next
    arrives: Floats  # by call: minutes since the line's start
    departs: Floats


@inlined
def time_line(lines: Lines, state: State, line: int) -> float:
    """At its present frequency. Gives the cycle time."""
    clock = 0.0
    for call in range(lines.calls[line], lines.calls[line + 1]):
        state.arrives[call] = clock
        state.departs[call] = clock + lines.dwell[line] + state.work[call] / state.frequency[line]
        clock = state.departs[call] + state.run[call]
    return clock + lines.fixed[line]


@inlined
def settle_line(lines: Lines, state: State, line: int) -> None:
    """Its vehicles' minutes go first to riders' boarding and alighting, and the rest to making trips."""
    work, bare = 0.0, lines.fixed[line]
    for call in range(lines.calls[line], lines.calls[line + 1]):
        work, bare = work + state.work[call], bare + lines.dwell[line] + state.run[call]
    loaded, pull = state.loaded_at[line], state.pull[line]
    state.frequency[line] = max((60 * state.vehicles[line] - work + pull * loaded) / (bare + pull), loaded / 2)
    time_line(lines, state, line)


@inlined
def ride(lines: Lines, sections: Sections, state: State, option: int) -> float:
    return (
        state.arrives[sections.options[option, 2]]
        - state.departs[sections.options[option, 1]]
        + lines.fare[sections.options[option, 0]]
    )


@compiled
def path_cost(net: Network, state: State, paths: Paths, path: int) -> tuple[float, float]:
    """And roughly its slope in its own flow."""
    cost, slope, roads, others = 0.0, 0.0, len(state.road_time), len(state.road_time) + len(net.connectors.cost)
    lines, sections, money, walks = net.lines, net.sections, net.delays.money, net.connectors.cost
    for step in range(paths.first_step[path], paths.first_step[path + 1]):
        arc, bits = paths.steps[step, 0], paths.steps[step, 1]
        if arc < roads:
            cost, slope = cost + state.road_time[arc] + money[arc], slope + state.road_slope[arc]
        elif arc < others:
            cost += walks[arc - roads]
        else:
            total, frequency, slowing, option = net.wait, 0.0, 0.0, sections.first_option[arc - others]
            while bits:
                if bits & 1:
                    line = sections.options[option, 0]
                    own = state.frequency[line]
                    total, frequency = total + own * ride(lines, sections, state, option), frequency + own
                    slowing += (
                        own
                        * (lines.boarding[line] + lines.alighting[line])
                        / (state.departs[lines.calls[line + 1] - 1] + lines.fixed[line])
                    )
                bits, option = bits >> 1, option + 1
            cost, slope = cost + total / frequency, slope + net.wait * slowing / frequency**3
    return cost, slope


@compiled
def carry(net: Network, state: State, paths: Paths, path: int, change: float, settle: bool) -> None:
    """Put more flow on a path. With `settle`, its roads and lines answer at once."""
    roads, others = len(state.road_time), len(state.road_time) + len(net.connectors.cost)
    lines, sections, delays = net.lines, net.sections, net.delays
    for step in range(paths.first_step[path], paths.first_step[path + 1]):
        arc, bits = paths.steps[step, 0], paths.steps[step, 1]
        if arc < roads:
            state.road_flow[arc] += change
            if settle:
                state.road_time[arc], state.road_slope[arc] = link_time(delays, arc, state.road_flow[arc])
        elif arc >= others:
            low, high, frequency = sections.first_option[arc - others], sections.first_option[arc - others + 1], 0.0
            for option in range(low, high):
                frequency += (bits >> (option - low) & 1) * state.frequency[sections.options[option, 0]]
            for option in range(low, high):
                if bits >> (option - low) & 1:
                    line = sections.options[option, 0]
                    riders = change * state.frequency[line] / frequency
                    state.work[sections.options[option, 1]] += riders * lines.boarding[line]
                    state.work[sections.options[option, 2]] += riders * lines.alighting[line]
                    if settle:
                        settle_line(lines, state, line)
                    else:
                        minutes = change * (lines.boarding[line] + lines.alighting[line])
                        state.pull[line] += minutes * (frequency - state.frequency[line]) / frequency**2


@compiled
def load(net: Network, state: State, paths: Paths, settle: bool) -> float:
    """Work out all times afresh, at the present frequencies. Gives how far those are from what the vehicles allow."""
    lines, gap = net.lines, 0.0
    state.road_flow[:], state.work[:], state.pull[:], state.loaded_at[:] = 0.0, 0.0, 0.0, state.frequency
    for path in range(len(paths.flow)):
        carry(net, state, paths, path, paths.flow[path], False)
    for line in range(len(state.frequency)):
        for link in lines.roads[lines.first_road[lines.calls[line]] : lines.first_road[lines.calls[line + 1]]]:
            state.road_flow[link] += net.cars_per_bus * state.frequency[line]
    for link in range(len(state.road_flow)):
        state.road_time[link], state.road_slope[link] = link_time(net.delays, link, state.road_flow[link])
    state.run[:] = lines.run
    for call in range(len(state.run)):
        for place in range(lines.first_road[call], lines.first_road[call + 1]):
            state.run[call] += state.road_time[lines.roads[place]]
    for line in range(len(state.frequency)):
        gap = max(gap, abs(state.frequency[line] * time_line(lines, state, line) / (60 * state.vehicles[line]) - 1))
        if settle:
            settle_line(lines, state, line)
    return gap


@inlined
def _nest(scale: float, one: float, other: float) -> tuple[float, float, float]:
    """Its cost, and the shares of its two members."""
    least = min(one, other)
    if least == np.inf:
        return least, 0.0, 0.0
    odds = np.exp(-scale * (max(one, other) - least))
    better, worse = 1 / (1 + odds), odds / (1 + odds)
    return least - np.log1p(odds) / scale, better if one <= other else worse, worse if one <= other else better


@compiled
def split(scales: Floats, constants: Floats, costs: Floats, shares: Floats) -> float:
    """Fill in one pair's `shares` by mode, and give its logsum in minutes."""
    bus, walk_bus, drive_bus = _nest(scales[2], costs[1] + constants[1], costs[2] + constants[2])
    rail, walk_rail, drive_rail = _nest(scales[3], costs[3] + constants[3], costs[4] + constants[4])
    transit, by_bus, by_rail = _nest(scales[1], bus, rail)
    logsum, shares[0], riding = _nest(scales[0], costs[0] + constants[0], transit)
    shares[1], shares[2] = riding * by_bus * walk_bus, riding * by_bus * drive_bus
    shares[3], shares[4] = riding * by_rail * walk_rail, riding * by_rail * drive_rail
    return logsum


@compiled
def split_all(scales: Floats, constants: Floats, costs: Floats) -> tuple[Floats, Floats]:
    shares, logsums = np.empty_like(costs), np.empty(len(costs))
    for pair in range(len(costs)):
        logsums[pair] = split(scales, constants, costs[pair], shares[pair])
    return shares, logsums
