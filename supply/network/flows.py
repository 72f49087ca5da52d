"""The flows on roads, connectors and lines that path flows add up to, and the incidence matrices that give them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from supply.arrays import Ints
from supply.network.equilibrium import Equilibrium
from supply.network.loading import ARC, LINE_SET
from supply.network.transit import ALIGHTING_CALL, BOARDING_CALL, LINE

Sparse = Any  # a scipy sparse array, whose type hints do not cover its arithmetic


def sparse_matrix(rows: Ints, columns: Ints, values: ArrayLike, shape: tuple[int, int]) -> Sparse:
    """A matrix with these entries, which may share one value. Entries in the same cell add up."""
    return sparse.csr_array((np.broadcast_to(values, len(rows)).astype(float), (rows, columns)), shape)


def expand_ranges(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """List the members of all the ranges `starts[i]` up to `ends[i]`. Gives each member's i, and the members."""
    range_of_member = np.repeat(np.arange(len(starts)), ends - starts)
    first_member = np.append(0, np.cumsum(ends - starts))
    position_in_range = np.arange(len(range_of_member)) - first_member[range_of_member]
    return range_of_member, starts[range_of_member] + position_in_range


class Flows:
    """The flows of an equilibrium, in travellers an hour.

    A *line set* is a section together with the lines that some path's riders board there. A *ride* is one line of one
    line set.

    Args:
        equilibrium: The loaded network.

    Attributes:
        arcs_by_path: How often each path takes each road, and then each connector.
        line_sets_by_path: How often each path takes each line set.
        line_set: By ride, its line set.
        line: By ride, its line.
        boarding_call: By ride, the call at which riders board.
        alighting_call: By ride, the call at which riders alight.
        joint_frequency: By ride, the frequency of all the lines of its set together.
        share: By ride, its share of its line set's riders.
        line_set_flow: By ride, the riders of its whole line set.
        cars: By road link, buses left out.
        connector_flow: By connector.
        boardings: By line.
    """

    def __init__(self, equilibrium: Equilibrium) -> None:
        network, paths, frequency = equilibrium.network, equilibrium.paths, equilibrium.state.frequency
        first_connector = len(network.roads.tail)
        first_section = first_connector + len(network.connectors.cost_min)
        path_count = len(paths.flow)
        path_of_step = np.repeat(np.arange(path_count), np.diff(paths.first_step))
        arcs = paths.steps[:, ARC]
        on_section = arcs >= first_section

        # Number the distinct pairs of a section and its bits, by way of one integer key for each.
        distinct_bits, bits_of_step = np.unique(paths.steps[on_section, LINE_SET], return_inverse=True)
        step_keys = (arcs[on_section] - first_section) * len(distinct_bits) + bits_of_step
        set_keys, set_of_step = np.unique(step_keys, return_inverse=True)
        section_of_set, bits_of_set = np.divmod(set_keys, max(len(distinct_bits), 1))
        self.arcs_by_path = sparse_matrix(arcs[~on_section], path_of_step[~on_section], 1, (first_section, path_count))
        self.line_sets_by_path = sparse_matrix(set_of_step, path_of_step[on_section], 1, (len(set_keys), path_count))

        # The rides are those options of each set's section whose bit is set.
        first_option = network.sections.first_option
        line_set, option = expand_ranges(first_option[section_of_set], first_option[section_of_set + 1])
        bit = option - first_option[section_of_set[line_set]]
        is_boarded = (distinct_bits[bits_of_set[line_set]] >> bit) & 1 == 1
        rides = network.sections.options[option[is_boarded]]
        self.line_set = line_set[is_boarded]
        self.line = rides[:, LINE]
        self.boarding_call = rides[:, BOARDING_CALL]
        self.alighting_call = rides[:, ALIGHTING_CALL]

        self.joint_frequency = np.bincount(self.line_set, frequency[self.line])[self.line_set]
        self.share = frequency[self.line] / self.joint_frequency
        self.line_set_flow = (self.line_sets_by_path @ paths.flow)[self.line_set]
        self.cars, self.connector_flow = np.split(self.arcs_by_path @ paths.flow, [first_connector])
        self.boardings = np.bincount(self.line, self.share * self.line_set_flow, len(frequency)).astype(float)
