"""How an outcome of the equilibrium changes with each line's vehicles: implicit differentiation, in adjoint form.

On the paths in use, the equilibrium is a system F(z, n) = 0 in the vehicles n and these unknowns z:

    unknown                                equation
    h, flow by used path                   road times(x) + connector costs + sum of c over its line sets - u = 0
    u, least cost by pair and mode         sum of h - trips * share(u) = 0
    c, cost by line set                    (unit wait + sum of f * ride(x, w, f)) / sum of f - c = 0
    x, flow by road link                   cars(h) + cars_per_bus * buses(f) - x = 0
    w, passenger service time by call      boarding and alighting minutes(h, f) - w = 0
    f, frequency by line                   f * cycle time with no riders(x) + sum of w - 60 n = 0

For an outcome J(z), solve (dF/dz)' y = dJ/dz. Then dJ/dn = -y' dF/dn, which is 60 y on the last block of rows. One
factorisation serves every outcome and every line. Where a path is about to enter or leave use, the derivative holds on
one side only.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from supply.arrays import Floats, Ints
from supply.network.equilibrium import Equilibrium, group_of_path
from supply.network.flows import Flows, Sparse, expand_ranges, sparse_matrix
from supply.network.mode_choice import shares_and_logsums
from supply.network.modes import MODE_COUNT

_RIDGE = 1e-9  # path flows are not unique; this picks the smallest change among those that give the same arc flows
_USED_SHARE = 1e-9  # a path is in use if it has more than this share of its pair and mode
_COST_STEP_MIN = 1e-4  # for central differences of the mode shares


@dataclass(frozen=True, eq=False)
class Outcome:
    """A weighted sum of an equilibrium's figures, given by its weights."""

    per_boarding: Floats  # by line
    per_arc_flow: Floats  # by road link, and then by connector
    per_traveller: Floats  # by mode
    per_logsum_min: float  # on the sum over pairs of trips times logsum


def _diagonal(values: Floats) -> Sparse:
    return sparse.diags_array(values)


def _identity(size: int) -> Sparse:
    return sparse.eye_array(size)


class Sensitivity:
    """The derivatives of one equilibrium. A matrix named `a_by_b` is that of a by b, with a row for each a."""

    def __init__(self, equilibrium: Equilibrium, flows: Flows) -> None:
        self._equilibrium = equilibrium
        self._flows = flows
        self._line_count = len(flows.boardings)
        self._call_count = len(equilibrium.state.run_min)
        self._set_count = flows.line_sets_by_path.shape[0]
        self._line_of_call = np.repeat(np.arange(self._line_count), np.diff(equilibrium.network.lines.first_call))
        self._group_of_path = group_of_path(equilibrium.paths)
        group_flow = equilibrium.travellers.ravel()[self._group_of_path]
        self._used_paths = np.flatnonzero(equilibrium.paths.flow > _USED_SHARE * group_flow)

        # A ride's riders are its share of its line set's, and the share is its frequency over the set's.
        rides = np.arange(len(flows.line))
        shares = sparse_matrix(rides, flows.line_set, flows.share, (len(rides), self._set_count))
        line_of_ride = sparse_matrix(rides, flows.line, 1, (len(rides), self._line_count))
        lines_of_set = sparse_matrix(flows.line_set, flows.line, 1, (self._set_count, self._line_count))
        riders_per_vehicle = _diagonal(flows.line_set_flow / flows.joint_frequency)
        self._riders_by_path = shares @ flows.line_sets_by_path
        self._riders_by_frequency = riders_per_vehicle @ (line_of_ride - shares @ lines_of_set)

    def gradient(self, outcome: Outcome) -> Floats:
        """The derivative of an outcome by each line's vehicles."""
        per_rider = outcome.per_boarding[self._flows.line]
        by_path = (
            per_rider @ self._riders_by_path
            + outcome.per_arc_flow @ self._flows.arcs_by_path
            + outcome.per_traveller[self._group_of_path % MODE_COUNT]
        )
        # The derivative of a logsum by a mode's cost is that mode's share.
        by_least_cost = outcome.per_logsum_min * self._equilibrium.travellers.ravel()
        by_unknown = np.zeros(self._adjoint_factors.shape[0])
        by_unknown[: len(self._used_paths) + len(by_least_cost)] = np.append(by_path[self._used_paths], by_least_cost)
        by_unknown[-self._line_count :] = per_rider @ self._riders_by_frequency
        return 60 * self._adjoint_factors.solve(by_unknown)[-self._line_count :]

    @cached_property
    def _adjoint_factors(self) -> Any:
        """The LU factors of the Jacobian's transpose. This ordering leaves a third of the fill of the default."""
        return splu(self._jacobian().T.tocsc(), permc_spec="MMD_AT_PLUS_A")

    def _jacobian(self) -> Sparse:
        """dF/dz. Its blocks of rows and of columns are in the order of the table that opens this module."""
        network, state = self._equilibrium.network, self._equilibrium.state
        lines, flows, used = network.lines, self._flows, self._used_paths
        link_count, call_count = len(flows.cars), self._call_count
        calls = np.arange(call_count)

        # Incidence matrices.
        group_count = self._equilibrium.least_costs.size
        paths_of_group = sparse_matrix(self._group_of_path[used], np.arange(len(used)), 1, (group_count, len(used)))
        paths_of_set = flows.line_sets_by_path[:, used]
        paths_of_link = flows.arcs_by_path[:link_count][:, used]
        calls_of_line = sparse_matrix(self._line_of_call, calls, 1, (self._line_count, call_count))
        links_of_call = sparse_matrix(
            np.repeat(calls, np.diff(lines.first_road)), lines.roads, 1, (call_count, link_count)
        )

        time_by_road_flow = _diagonal(state.road_derivative)
        path_cost_by_road_flow = paths_of_link.T @ time_by_road_flow
        run_by_road_flow = links_of_call @ time_by_road_flow
        has_no_path = (paths_of_group.sum(axis=1) == 0).astype(float)
        demand_by_least_cost = self._demand_by_least_cost() - _diagonal(has_no_path)  # so that such a cost stays put

        # A rider is aboard for the run from each call before alighting, and for the dwells strictly between the ends.
        runs_ridden = self._share_aboard(flows.boarding_call)
        dwells_ridden = self._share_aboard(flows.boarding_call + 1)
        headway_h = 1 / state.frequency[self._line_of_call]
        set_cost_by_road_flow = runs_ridden @ run_by_road_flow
        set_cost_by_service = dwells_ridden @ _diagonal(headway_h)
        set_cost_by_frequency = (
            self._set_cost_by_frequency_at_fixed_dwells()
            - dwells_ridden @ _diagonal(state.service_min * headway_h**2) @ calls_of_line.T
        )

        road_flow_by_frequency = network.cars_per_bus * (calls_of_line @ links_of_call).T
        service_by_riders = self._service_by_riders()
        service_by_path = service_by_riders @ self._riders_by_path[:, used]
        service_by_frequency = service_by_riders @ self._riders_by_frequency
        fleet_by_road_flow = _diagonal(state.frequency) @ calls_of_line @ run_by_road_flow
        empty_cycle_min = lines.fixed_min + calls_of_line @ (state.run_min + lines.dwell_min[self._line_of_call])

        blocks = [
            [_RIDGE * _identity(len(used)), -paths_of_group.T, paths_of_set.T, path_cost_by_road_flow, None, None],
            [paths_of_group, -demand_by_least_cost, None, None, None, None],
            [
                None,
                None,
                -_identity(self._set_count),
                set_cost_by_road_flow,
                set_cost_by_service,
                set_cost_by_frequency,
            ],
            [paths_of_link, None, None, -_identity(link_count), None, road_flow_by_frequency],
            [service_by_path, None, None, None, -_identity(call_count), service_by_frequency],
            [None, None, None, fleet_by_road_flow, calls_of_line, _diagonal(empty_cycle_min)],
        ]
        return sparse.block_array(blocks, format="csc")

    def _demand_by_least_cost(self) -> Sparse:
        """Block diagonal, with a block of modes by modes for each pair."""
        network, least_costs = self._equilibrium.network, self._equilibrium.least_costs
        by_mode = []
        for step in _COST_STEP_MIN * np.eye(MODE_COUNT):
            dearer, _ = shares_and_logsums(network.logit, least_costs + step)
            cheaper, _ = shares_and_logsums(network.logit, least_costs - step)
            by_mode.append((dearer - cheaper) / (2 * _COST_STEP_MIN) * network.demand.trips[:, None])
        pair_count = len(least_costs)
        return sparse.bsr_array((np.stack(by_mode, axis=2), np.arange(pair_count), np.arange(pair_count + 1)))

    def _share_aboard(self, first_calls: Ints) -> Sparse:
        """By line set and call: the share of the set's riders on each ride, from `first_calls` until they alight."""
        flows = self._flows
        ride, call = expand_ranges(first_calls, flows.alighting_call)
        return sparse_matrix(flows.line_set[ride], call, flows.share[ride], (self._set_count, self._call_count))

    def _set_cost_by_frequency_at_fixed_dwells(self) -> Sparse:
        """A more frequent line shortens its sets' waits, and gives its own ride more weight in their mean."""
        network, state, flows = self._equilibrium.network, self._equilibrium.state, self._flows
        aboard_min = state.arrival_min[flows.alighting_call] - state.departure_min[flows.boarding_call]
        ride_min = aboard_min + network.lines.fare_min[flows.line]
        mean_ride_min = np.bincount(flows.line_set, flows.share * ride_min)[flows.line_set]
        set_cost_min = network.unit_wait_min / flows.joint_frequency + mean_ride_min
        derivatives = (ride_min - set_cost_min) / flows.joint_frequency
        return sparse_matrix(flows.line_set, flows.line, derivatives, (self._set_count, self._line_count))

    def _service_by_riders(self) -> Sparse:
        """By call and ride: the minutes that one rider adds."""
        lines, flows = self._equilibrium.network.lines, self._flows
        rides = np.arange(len(flows.line))
        shape = (self._call_count, len(rides))
        boarding = sparse_matrix(flows.boarding_call, rides, lines.boarding_min[flows.line], shape)
        alighting = sparse_matrix(flows.alighting_call, rides, lines.alighting_min[flows.line], shape)
        return boarding + alighting
