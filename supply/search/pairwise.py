"""Minimising a pairwise cost: one term for each route, plus one table for each pair of routes.

    min over x of   C(x) = sum_i u_i(x_i) + sum_{i<j} p_ij(x_i, x_j),      each x_i one of finitely many states

This is MAP inference in a pairwise Markov random field, which is NP-hard.

**Lower bound.** A message m_ij(x_i) moves cost from the table of the pair (i, j) to the term of route i:

    u'_i(x_i) = u_i(x_i) + sum_j m_ij(x_i)          p'_ij(x_i, x_j) = p_ij(x_i, x_j) - m_ij(x_i) - m_ji(x_j)

This reparametrisation leaves C(x) as it was for every x. So, whatever the messages,

    min C >= sum_i min u'_i + sum_{i<j} min p'_ij

which is the Lagrangian dual of the linear programming relaxation, with the messages as its multipliers. Sequential
tree-reweighted message passing (TRW-S; Kolmogorov 2006) raises it. Stopping early loosens the bound, but leaves it
valid.

**Solutions** come from iterated conditional modes (Besag 1986), or from depth-first branch and bound on the
reparametrised costs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from supply.arrays import Floats, Ints

_SWEEPS = 12  # of message passing; later ones seldom raise the bound
_STALLED_RISE = 1e-7  # message passing stops once a pair of sweeps raises the bound by less than this share
_MOST_DESCENT_ROUNDS = 100  # a safeguard, as a descent ends in a few
_LEAST_GAIN = 1e-12  # a move must gain this share of its cost, so that rounding cannot make a descent cycle
_BATCH_ENTRIES = 2**20  # caps the memory that one batch of the enumeration takes
_TINY = 1e-300  # stands in for a divisor of 0


class _Nodes(NamedTuple):
    """A batch of nodes at one depth of the enumeration, with a row for each."""

    states: Ints  # of the routes that are fixed, which are the first ones
    fixed_cost: Floats  # of those routes, and of the pairs among them
    open_costs: Floats  # by open route and state: its term, plus its tables with the fixed routes


@dataclass(frozen=True, eq=False)
class Pairwise:
    """A pairwise cost, in which each of n routes takes one of s states.

    Attributes:
        unary: The terms u, n by s; infinite where a state is not allowed.
        pairwise: The tables p, n by n by s by s, finite. Each pair's whole table stands twice, as [i, j] and
            transposed as [j, i]. The diagonal is zero.
    """

    unary: Floats
    pairwise: Floats

    @classmethod
    def from_directed(cls, unary: Floats, directed: Floats) -> "Pairwise":
        """Make one from a table for each ordered pair, with a zero diagonal, by adding the two directions."""
        return cls(unary, directed + directed.transpose(1, 0, 3, 2))

    def cost(self, states: Ints) -> float:
        """C(x), for a state of each route."""
        routes = np.arange(len(states))
        pair_costs = self.pairwise[routes[:, None], routes, states[:, None], states]
        return float(self.unary[routes, states].sum() + pair_costs.sum() / 2)

    def descend(self, start: Ints) -> Ints:
        """Iterated conditional modes: move one route at a time to its best state, until none gains."""
        states = start.copy()
        routes = np.arange(len(start))
        for _ in range(_MOST_DESCENT_ROUNDS):
            moved = False
            for route in routes:
                costs = self.unary[route] + self.pairwise[route, routes, :, states].sum(axis=0)
                best = costs.argmin()
                if costs[best] < costs[states[route]] - _LEAST_GAIN * abs(costs[best]):
                    states[route] = best
                    moved = True
            if not moved:
                break
        return states

    def state_bounds(self, cutoff: float = np.inf, sweeps: int = _SWEEPS) -> Floats:
        """Lower bounds on the min-marginals: the least total cost when one route is held in one state.

        Args:
            cutoff: Message passing stops once every solution is known to cost at least this.
            sweeps: The most sweeps of message passing.

        Returns:
            The bounds, n by s; infinite where a state is not allowed. `overall_bound` makes one bound of them.
        """
        allowed = np.isfinite(self.unary)
        if not allowed.any(axis=1).all():
            return np.full(self.unary.shape, np.inf)
        unary, messages = self._pass_messages(cutoff, sweeps)
        return np.where(allowed, self._state_bounds(unary, messages), np.inf)

    def solutions_below(self, cutoff: Callable[[], float]) -> Iterator[tuple[Ints, Floats]]:
        """Enumerate every solution that costs less than a cutoff, by depth-first branch and bound.

        Args:
            cutoff: Gives the present cutoff, which may fall as the caller sees solutions.

        Yields:
            A batch of solutions, a row of states each, and their costs. An empty batch marks work that found none,
            so that the caller can give up.
        """
        route_count, state_count = self.unary.shape
        _, messages = self._pass_messages(np.inf, _SWEEPS)
        residual = self.pairwise - messages[:, :, :, None] - messages.transpose(1, 0, 2)[:, :, None, :]
        table_minima = residual.min(axis=(2, 3), keepdims=True)
        residual -= table_minima  # so that no pair still to be chosen can lower the total
        batch_size = max(1, _BATCH_ENTRIES // self.unary.size // state_count)

        root = _Nodes(
            states=np.zeros((1, 0), dtype=np.intp),
            fixed_cost=np.array([table_minima.sum() / 2]),
            open_costs=(self.unary + messages.sum(axis=1))[None],
        )
        stack = [root]
        while stack:
            nodes = stack.pop()
            route = nodes.states.shape[1]  # the first open route, on which to branch
            child_costs = nodes.fixed_cost[:, None] + nodes.open_costs[:, 0]
            least_to_come = nodes.open_costs[:, 1:].min(axis=2).sum(axis=1)
            parents, new_states = np.nonzero(child_costs + least_to_come[:, None] < cutoff())
            cheapest_first = np.argsort(child_costs[parents, new_states])
            parents, new_states = parents[cheapest_first], new_states[cheapest_first]
            states = np.column_stack([nodes.states[parents], new_states])
            fixed_cost = child_costs[parents, new_states]
            if route == route_count - 1:
                yield states, fixed_cost
                continue
            yield states[:0], fixed_cost[:0]

            later_routes = np.arange(route + 1, route_count)
            open_costs = nodes.open_costs[parents, 1:] + residual[route, later_routes[None], new_states[:, None]]
            for first in reversed(range(0, len(parents), batch_size)):
                batch = slice(first, first + batch_size)
                stack.append(_Nodes(states[batch], fixed_cost[batch], open_costs[batch]))

    def _pass_messages(self, cutoff: float, sweeps: int) -> tuple[Floats, Floats]:
        """Run TRW-S. Returns the unary terms made finite, and the messages m, by i, j and state of i."""
        route_count, state_count = self.unary.shape
        allowed = np.isfinite(self.unary)
        coupling = np.ptp(self.pairwise.reshape(route_count, route_count, -1), axis=2)
        prohibitive = self.unary[allowed].max() + 10 * coupling.sum() + 1  # more than all the tables could give back
        unary = np.where(allowed, self.unary, prohibitive)

        # A route shares its belief among the routes that the sweep has yet to visit, in proportion to their coupling.
        to_later = np.triu(coupling, 1)
        total = np.maximum(np.maximum(to_later.sum(axis=1), to_later.sum(axis=0)), _TINY)[:, None]
        forward_shares, backward_shares = to_later / total, to_later.T / total

        messages = np.zeros((route_count, route_count, state_count))
        bound = -np.inf
        for sweep in range(sweeps):
            backward = sweep % 2 == 1
            shares = backward_shares if backward else forward_shares
            for route in reversed(range(route_count)) if backward else range(route_count):
                incoming = (self.pairwise[route] - messages[:, route, None, :]).min(axis=2)
                incoming[route] = 0.0
                belief = unary[route] + incoming.sum(axis=0)
                messages[route] = incoming - shares[route][:, None] * belief
            if backward or sweep == sweeps - 1:
                new_bound = overall_bound(self._state_bounds(unary, messages))
                if new_bound >= cutoff or new_bound - bound < _STALLED_RISE * abs(new_bound):
                    break
                bound = new_bound
        return unary, messages

    def _state_bounds(self, unary: Floats, messages: Floats) -> Floats:
        """The dual bound with each route held in each state: its term and its tables there, and the rest at least."""
        incoming = np.array(
            [(tables - messages[:, route, None, :]).min(axis=2) for route, tables in enumerate(self.pairwise)]
        )
        table_minima = (incoming - messages).min(axis=2)  # min p'
        term_minima = (unary + messages.sum(axis=1)).min(axis=1)  # min u'
        rest = term_minima.sum() - term_minima + table_minima.sum() / 2 - table_minima.sum(axis=1)
        return unary + incoming.sum(axis=1) + rest[:, None]


def overall_bound(state_bounds: Floats) -> float:
    """A lower bound on every solution. Each route takes some state, so the least of any route's bounds is one."""
    return float(state_bounds.min(axis=1).max())
