"""Network loading: the times and frequencies that given path flows bring about. Compiled.

With f a line's frequency and n its vehicles (Perić and Boilé 2013):

    road flow    x = cars + cars_per_bus * (sum of f over the buses that pass)
    dwell        d = dwell_min + w / f,  where w is the minutes an hour that riders take to board and alight at a call
    cycle time   T = fixed_min + run times + sum of d
    frequency    f T = 60 n

On a section, riders board the first vehicle of a set A of common lines (Chriqui and Robillard 1975). With r a line's
ride and fare in minutes, each line takes the share f / sum_A f, and the section costs

    (unit wait + sum_A f r) / sum_A f

Boarding slows a line, so equilibrium may need a section's riders split between two sets. A path therefore records the
set that it uses on each section.
"""

from typing import NamedTuple

from supply.arrays import Floats, Ints
from supply.compiling import compiled, inlined
from supply.network.bpr import link_time
from supply.network.transit import ALIGHTING_CALL, BOARDING_CALL, LINE, Lines, Network, Sections

ARC, LINE_SET = range(2)  # the columns of `Paths.steps`


class Paths(NamedTuple):
    """Paths and their flows. Those of one pair and mode form a *group*, numbered `pair * MODE_COUNT + mode`.

    A path is a run of steps, the last first. A step's ARC counts through the roads, then the connectors, then the
    sections. On a section, bit i of its LINE_SET says whether riders board the section's option i.
    """

    first_path: Ints  # by group
    first_step: Ints  # by path
    steps: Ints  # by step: ARC and LINE_SET
    flow: Floats  # by path: travellers an hour


class State(NamedTuple):
    """The flows and times of a loaded network. The functions here change its arrays in place."""

    vehicles: Floats  # by line, as are the next three
    frequency: Floats  # vehicles an hour
    loaded_frequency: Floats  # that by which riders were last shared among common lines
    service_derivative: Floats  # of the line's `service_min` by its frequency, as it draws riders from common lines
    road_flow: Floats  # by link, buses included
    road_min: Floats
    road_derivative: Floats  # of the time, by the flow
    service_min: Floats  # by call: passenger service time, the minutes an hour of boarding and alighting
    run_min: Floats  # by call: the time to the next
    arrival_min: Floats  # by call: since the line's start
    departure_min: Floats


@inlined
def _time_calls(lines: Lines, state: State, line: int) -> float:
    """Set a line's arrivals and departures at its present frequency. Gives its cycle time."""
    clock = 0.0
    for call in range(lines.first_call[line], lines.first_call[line + 1]):
        state.arrival_min[call] = clock
        state.departure_min[call] = clock + lines.dwell_min[line] + state.service_min[call] / state.frequency[line]
        clock = state.departure_min[call] + state.run_min[call]
    return clock + lines.fixed_min[line]


@inlined
def _update_frequency(lines: Lines, state: State, line: int) -> None:
    """Take a Newton step on f * (cycle time with no riders) + service minutes(f) = 60 n, and time the line again.

    The frequency may at most halve, which keeps it positive while a line is overloaded.
    """
    service_min = 0.0
    empty_cycle_min = lines.fixed_min[line]
    for call in range(lines.first_call[line], lines.first_call[line + 1]):
        service_min += state.service_min[call]
        empty_cycle_min = empty_cycle_min + lines.dwell_min[line] + state.run_min[call]
    loaded = state.loaded_frequency[line]
    derivative = state.service_derivative[line]
    frequency = (60 * state.vehicles[line] - service_min + derivative * loaded) / (empty_cycle_min + derivative)
    state.frequency[line] = max(frequency, loaded / 2)
    _time_calls(lines, state, line)


@inlined
def ride_cost(lines: Lines, sections: Sections, state: State, option: int) -> float:
    """The time aboard and the fare, in minutes, on one option of a section."""
    return (
        state.arrival_min[sections.options[option, ALIGHTING_CALL]]
        - state.departure_min[sections.options[option, BOARDING_CALL]]
        + lines.fare_min[sections.options[option, LINE]]
    )


@compiled
def path_cost(network: Network, state: State, paths: Paths, path: int) -> tuple[float, float]:
    """A path's cost in minutes, and an estimate of that cost's derivative by the path's flow.

    On a section the estimate counts only the longer wait, as each rider's boarding and alighting lower the frequency.
    """
    lines, sections = network.lines, network.sections
    money_min, connector_min = network.link_functions.money_min, network.connectors.cost_min
    first_connector = len(state.road_min)
    first_section = first_connector + len(connector_min)
    cost = derivative = 0.0
    for step in range(paths.first_step[path], paths.first_step[path + 1]):
        arc = paths.steps[step, ARC]
        if arc < first_connector:
            cost = cost + state.road_min[arc] + money_min[arc]
            derivative += state.road_derivative[arc]
        elif arc < first_section:
            cost += connector_min[arc - first_connector]
        else:
            weighted_cost = network.unit_wait_min
            joint_frequency = frequency_loss = 0.0
            option = sections.first_option[arc - first_section]
            line_set = paths.steps[step, LINE_SET]
            while line_set:
                if line_set & 1:
                    line = sections.options[option, LINE]
                    frequency = state.frequency[line]
                    weighted_cost += frequency * ride_cost(lines, sections, state, option)
                    joint_frequency += frequency
                    cycle_min = state.departure_min[lines.first_call[line + 1] - 1] + lines.fixed_min[line]
                    frequency_loss += frequency * (lines.boarding_min[line] + lines.alighting_min[line]) / cycle_min
                line_set >>= 1
                option += 1
            cost += weighted_cost / joint_frequency
            derivative += network.unit_wait_min * frequency_loss / joint_frequency**3
    return cost, derivative


@compiled
def load_path(network: Network, state: State, paths: Paths, path: int, flow: float, update_times: bool) -> None:
    """Add flow, which may be negative, to the roads and calls of a path. `paths.flow` is left to the caller.

    With `update_times`, those roads' times and those lines' frequencies respond at once. Without it, as in a full
    reload, the lines' `service_derivative` is built up instead.
    """
    lines, sections, link_functions = network.lines, network.sections, network.link_functions
    first_connector = len(state.road_min)
    first_section = first_connector + len(network.connectors.cost_min)
    for step in range(paths.first_step[path], paths.first_step[path + 1]):
        arc = paths.steps[step, ARC]
        if arc < first_connector:
            state.road_flow[arc] += flow
            if update_times:
                state.road_min[arc], state.road_derivative[arc] = link_time(link_functions, arc, state.road_flow[arc])
        elif arc >= first_section:
            line_set = paths.steps[step, LINE_SET]
            first_option = sections.first_option[arc - first_section]
            end_option = sections.first_option[arc - first_section + 1]
            joint_frequency = 0.0
            for option in range(first_option, end_option):
                if line_set >> (option - first_option) & 1:
                    joint_frequency += state.frequency[sections.options[option, LINE]]
            for option in range(first_option, end_option):
                if line_set >> (option - first_option) & 1:
                    line = sections.options[option, LINE]
                    riders = flow * state.frequency[line] / joint_frequency
                    state.service_min[sections.options[option, BOARDING_CALL]] += riders * lines.boarding_min[line]
                    state.service_min[sections.options[option, ALIGHTING_CALL]] += riders * lines.alighting_min[line]
                    if update_times:
                        _update_frequency(lines, state, line)
                    else:
                        service_min = flow * (lines.boarding_min[line] + lines.alighting_min[line])
                        other_frequency = joint_frequency - state.frequency[line]
                        state.service_derivative[line] += service_min * other_frequency / joint_frequency**2


@compiled
def reload(network: Network, state: State, paths: Paths, update_frequencies: bool) -> float:
    """Work out all flows and times afresh at the present frequencies, and then update those if asked to.

    Gives the service gap before that update: the largest |f T / (60 n) - 1| of any line.
    """
    lines = network.lines
    state.road_flow[:] = 0.0
    state.service_min[:] = 0.0
    state.service_derivative[:] = 0.0
    state.loaded_frequency[:] = state.frequency
    for path in range(len(paths.flow)):
        load_path(network, state, paths, path, paths.flow[path], False)
    for line in range(len(state.frequency)):
        first_call, end_call = lines.first_call[line], lines.first_call[line + 1]
        for link in lines.roads[lines.first_road[first_call] : lines.first_road[end_call]]:
            state.road_flow[link] += network.cars_per_bus * state.frequency[line]

    for link in range(len(state.road_flow)):
        flow = state.road_flow[link]
        state.road_min[link], state.road_derivative[link] = link_time(network.link_functions, link, flow)
    state.run_min[:] = lines.off_road_min
    for call in range(len(state.run_min)):
        for position in range(lines.first_road[call], lines.first_road[call + 1]):
            state.run_min[call] += state.road_min[lines.roads[position]]

    gap = 0.0
    for line in range(len(state.frequency)):
        cycle_min = _time_calls(lines, state, line)
        gap = max(gap, abs(state.frequency[line] * cycle_min / (60 * state.vehicles[line]) - 1))
        if update_frequencies:
            _update_frequency(lines, state, line)
    return gap
