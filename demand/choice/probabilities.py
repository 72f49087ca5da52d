"""Probabilities and logsums for a tree of nests, in logs so that nothing overflows."""

from dataclasses import dataclass

import numpy as np

from demand.choice.nests import Nest, NestTree
from demand.choice.utilities import ParameterValues
from survey_data.arrays import Floats


@dataclass(frozen=True, eq=False)
class Split:
    """How a nest divides between its children. Unavailable ones have a share of 0 and, for safety, a log of 0."""

    nest: Nest
    scale: float  # lambda
    shares: Floats
    logs: Floats


@dataclass(frozen=True, eq=False)
class TreeShares:
    tree: NestTree
    splits: tuple[Split, ...]  # in the order of the tree's nests
    logsum: Floats
    log_leaves: Floats  # the log probability of each leaf

    @classmethod
    def of(cls, tree: NestTree, utilities: Floats, values: ParameterValues) -> "TreeShares":
        worth = list(utilities)
        splits = []
        for nest in tree.nests:
            scale = 1.0 if nest.parameter is None else float(values[nest.parameter])
            scaled = np.array([worth[child] for child in nest.children]) / scale
            total, shares = softmax(scaled)
            with np.errstate(invalid="ignore"):
                logs = np.where(np.isneginf(scaled), 0.0, scaled - total)
            worth.append(scale * total)
            splits.append(Split(nest, scale, shares, logs))

        paths = [np.zeros_like(worth[-1])] * len(worth)
        for position, split in reversed(list(enumerate(splits, len(tree.leaves)))):
            for child, log in zip(split.nest.children, split.logs, strict=True):
                paths[child] = paths[position] + log
        log_leaves = np.where(np.isneginf(utilities), -np.inf, paths[: len(tree.leaves)])
        return cls(tree, tuple(splits), worth[-1], log_leaves)

    @property
    def probabilities(self) -> Floats:
        """By alternative, summing the leaves of one that is in several nests."""
        leaves = np.exp(self.log_leaves)
        if not self.tree.crossed:
            return leaves
        owners = [leaf.alternative for leaf in self.tree.leaves]
        return np.add.reduceat(leaves, np.unique(owners, return_index=True)[1])


def softmax(logs: Floats) -> tuple[Floats, Floats]:
    """Over the first axis: the log of the sum of exponentials, and the shares. All minus infinity gives no shares."""
    top = logs.max(axis=0)
    empty = np.isneginf(top)
    shares = np.exp(logs - np.where(empty, 0.0, top))
    total = shares.sum(axis=0) + empty
    shares /= total
    return top + np.log(total), shares
