"""Minimising one term for each route plus one table for each pair of routes.

The bound is the dual of the linear relaxation, raised by sequential message passing (Kolmogorov 2006).
"""

from dataclasses import dataclass

import numpy as np

from supply.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Pairwise:
    """Each of n routes takes one of s states.

    Attributes:
        own: n by s; infinite where a state is not allowed.
        pairs: n by n by s by s, finite. Each pair's whole table stands twice, as [i, j] and transposed as [j, i].
            The diagonal is zero.
    """

    own: Floats
    pairs: Floats

    @classmethod
    def from_directed(cls, own: Floats, directed: Floats) -> "Pairwise":
        """From a table for each ordered pair, with a zero diagonal."""
        return cls(own, directed + directed.transpose(1, 0, 3, 2))

    def cost(self, states: Ints) -> float:
        routes = np.arange(len(states))
        between = self.pairs[routes[:, None], routes, states[:, None], states]
        return float(self.own[routes, states].sum() + between.sum() / 2)

    def descend(self, start: Ints) -> Ints:
        """Move one route at a time to its best state, until none gains."""
        states, routes = start.copy(), np.arange(len(start))
        for _ in range(100):
            settled = True
            for route in routes:
                costs = self.own[route] + self.pairs[route, routes, :, states].sum(axis=0)
                best = costs.argmin()
                if costs[best] < costs[states[route]] - 1e-12 * abs(costs[best]):
                    states[route], settled = best, False
            if settled:
                break
        return states

    def floors(self, cutoff: float = np.inf, sweeps: int = 12) -> Floats:
        """For each route and state, a bound on the total when that route takes that state.

        It stops early once the total is known to pass `cutoff`, or the bound has stopped rising.
        """
        count, allowed = len(self.own), np.isfinite(self.own)
        if not allowed.any(axis=1).all():
            return np.full(self.own.shape, np.inf)
        if count == 1:
            return self.own
        strength = np.ptp(self.pairs.reshape(count, count, -1), axis=2)
        own = np.where(allowed, self.own, self.own[allowed].max() + 10 * strength.sum() + 1)
        later = np.triu(strength, 1)
        load = np.maximum(np.maximum(later.sum(axis=1), later.sum(axis=0)), 1e-300)[:, None]
        passes = [(range(count), later / load), (range(count - 1, -1, -1), later.T / load)]
        sent = np.zeros((count, count, own.shape[1]))  # [i, j]: what the pair's table has handed to route i
        bound = -np.inf
        for sweep in range(sweeps):
            order, shares = passes[sweep % 2]
            for route in order:
                best = (self.pairs[route] - sent[:, route, None, :]).min(axis=2)
                best[route] = 0.0
                sent[route] = best - shares[route][:, None] * (own[route] + best.sum(axis=0))
            if sweep % 2 or sweep == sweeps - 1:
                floors = self._floors(own, sent)
                risen = floors.min(axis=1).max()
                if risen >= cutoff or risen - bound < 1e-7 * abs(risen):
                    break
                bound = risen
        return np.where(allowed, floors, np.inf)

    def _floors(self, own: Floats, sent: Floats) -> Floats:
        best = np.array([(table - sent[:, i, None, :]).min(axis=2) for i, table in enumerate(self.pairs)])
        left = (best - sent).min(axis=2)  # the least that remains in each table
        beliefs = (own + sent.sum(axis=1)).min(axis=1)
        elsewhere = beliefs.sum() - beliefs + left.sum() / 2 - left.sum(axis=1)
        return own + best.sum(axis=1) + elsewhere[:, None]
