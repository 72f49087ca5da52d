"""Minimising one term for each route plus one table for each pair of routes.

The bound is the dual of the linear relaxation, raised by sequential message passing (Kolmogorov 2006).
"""

from collections.abc import Callable, Iterator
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
        allowed = np.isfinite(self.own)
        if not allowed.any(axis=1).all():
            return np.full(self.own.shape, np.inf)
        return np.where(allowed, self._floors(*self._messages(cutoff, sweeps)), np.inf)

    def below(self, cutoff: Callable[[], float]) -> Iterator[tuple[Ints, Floats]]:
        """Every assignment that costs less than the cutoff, which may fall meanwhile, in batches with their costs.

        An empty batch marks work that found none, so that the caller can give up.
        """
        count, routes = len(self.own), np.arange(len(self.own))
        _, sent = self._messages(np.inf, 12)
        left = self.pairs - sent[:, :, :, None] - sent.transpose(1, 0, 2)[:, :, None, :]
        least = left.min(axis=(2, 3), keepdims=True)
        left -= least  # so that no pair still to be chosen can lower the total
        size = max(1, 2**20 // self.own.size // self.own.shape[1])
        stack = [(np.zeros((1, 0), dtype=np.intp), np.array([least.sum() / 2]), (self.own + sent.sum(axis=1))[None])]
        while stack:
            chosen, spent, prospects = stack.pop()
            depth = chosen.shape[1]
            totals = spent[:, None] + prospects[:, 0]
            rows, states = np.nonzero(totals + prospects[:, 1:].min(axis=2).sum(axis=1)[:, None] < cutoff())
            order = np.argsort(totals[rows, states])
            rows, states = rows[order], states[order]
            chosen, spent = np.column_stack([chosen[rows], states]), totals[rows, states]
            if depth == count - 1:
                yield chosen, spent
                continue
            yield chosen[:0], spent[:0]
            prospects = prospects[rows, 1:] + left[depth, routes[None, depth + 1 :], states[:, None]]
            parts = [slice(first, first + size) for first in range(0, len(rows), size)]
            stack += [(chosen[part], spent[part], prospects[part]) for part in reversed(parts)]

    def _messages(self, cutoff: float, sweeps: int) -> tuple[Floats, Floats]:
        """Own costs made finite, and what each pair's table has handed to each of its routes."""
        count, allowed = len(self.own), np.isfinite(self.own)
        strength = np.ptp(self.pairs.reshape(count, count, -1), axis=2)
        own = np.where(allowed, self.own, self.own[allowed].max() + 10 * strength.sum() + 1)
        later = np.triu(strength, 1)
        load = np.maximum(np.maximum(later.sum(axis=1), later.sum(axis=0)), 1e-300)[:, None]
        passes = [(range(count), later / load), (range(count - 1, -1, -1), later.T / load)]
        sent = np.zeros((count, count, own.shape[1]))
        bound = -np.inf
        for sweep in range(sweeps):
            order, shares = passes[sweep % 2]
            for route in order:
                best = (self.pairs[route] - sent[:, route, None, :]).min(axis=2)
                best[route] = 0.0
                sent[route] = best - shares[route][:, None] * (own[route] + best.sum(axis=0))
            if sweep % 2 or sweep == sweeps - 1:
                risen = self._floors(own, sent).min(axis=1).max()
                if risen >= cutoff or risen - bound < 1e-7 * abs(risen):
                    break
                bound = risen
        return own, sent

    def _floors(self, own: Floats, sent: Floats) -> Floats:
        best = np.array([(table - sent[:, i, None, :]).min(axis=2) for i, table in enumerate(self.pairs)])
        left = (best - sent).min(axis=2)  # the least that remains in each table
        beliefs = (own + sent.sum(axis=1)).min(axis=1)
        elsewhere = beliefs.sum() - beliefs + left.sum() / 2 - left.sum(axis=1)
        return own + best.sum(axis=1) + elsewhere[:, None]
