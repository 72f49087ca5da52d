"""The log probability of each observed choice, with exact first and second derivatives.

Every family's likelihood is a sum or a mixture of these. Arrays have parameters first and situations last.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from demand.choice.probabilities import TreeShares, softmax
from demand.choice.utilities import ParameterValues, Utilities
from survey_data.arrays import Floats, Ints
from survey_data.expressions.calculus import ZERO, derivative
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Node, Number, names


@dataclass(frozen=True, eq=False)
class Terms:
    logs: Floats
    scores: Floats
    hessian: Callable[[Floats], Floats]  # of the sum of the logs under these weights


Kernel = Callable[[ParameterValues], Terms]


class Slopes:
    """The first and second derivatives of some expressions by the named parameters, where they are not zero."""

    def __init__(self, expressions: Sequence[Node], parameters: Sequence[str]) -> None:
        position = {name: index for index, name in enumerate(parameters)}

        def slopes_of(node: Node) -> list[tuple[int, Node]]:
            found = [(position[name], derivative(node, name)) for name in names(node) if name in position]
            return [(index, slope) for index, slope in found if slope != ZERO]

        self.shape = len(expressions), len(parameters)
        self.first = [(row, k, slope) for row, node in enumerate(expressions) for k, slope in slopes_of(node)]
        self.second = [(row, k, j, bend) for row, k, slope in self.first for j, bend in slopes_of(slope) if j <= k]
        # A parameter inside a test or a rounding has no slope, yet the expression is not linear in it.
        sloped = {(row, parameters[k]) for row, k, _ in self.first}
        stepped = any((row, n) not in sloped for row, e in enumerate(expressions) for n in names(e) if n in position)
        self.linear = not stepped and not any(names(slope) for _, _, slope in self.first)

    def jacobian(self, values: ParameterValues, shape: tuple[int, ...]) -> Floats:
        result = np.zeros((*self.shape, *shape))
        for row, k, slope in self.first:
            result[row, k] = compute(slope, values)
        return result

    def curvature(self, values: ParameterValues, weights: Sequence[Floats]) -> Floats:
        """The sum of each expression's Hessian under its own weights."""
        result = np.zeros((self.shape[1], self.shape[1]))
        for row, k, j, bend in self.second:
            result[k, j] += (weights[row] * compute(bend, values)).sum()
        return result + np.tril(result, -1).T


def make_kernel(utilities: Utilities, chosen: Ints, free: Sequence[str], fixed: Mapping[str, float]) -> Kernel:
    """The quickest kernel that suits. It takes values of the `free` parameters, and differentiates by them."""
    utilities = utilities.substituted({name: Number(value) for name, value in fixed.items()})
    slopes = Slopes(utilities.expressions, free)
    if utilities.tree.flat and slopes.linear:
        return LinearKernel(utilities, chosen, free, slopes)
    return TreeKernel(utilities, chosen, free, slopes, fixed)


class LinearKernel:
    """Multinomial logit with linear utilities, held as each rival's difference from the chosen alternative."""

    def __init__(self, utilities: Utilities, chosen: Ints, free: Sequence[str], slopes: Slopes) -> None:
        self.free = free
        zeros = dict.fromkeys(free, 0.0)
        offsets, data = utilities.at(zeros), slopes.jacobian(zeros, (len(utilities),))
        # The last alternative takes the chosen one's place among the rivals.
        is_chosen = chosen == np.arange(len(offsets) - 1)[:, None]
        own_offset = np.take_along_axis(offsets, chosen[None], 0)
        own_data = np.take_along_axis(data, chosen[None, None], 0)
        self.offsets = np.where(is_chosen, offsets[-1], offsets[:-1]) - own_offset
        self.differences = np.where(is_chosen[:, None], data[-1], data[:-1])
        self.differences -= own_data

    def __call__(self, values: ParameterValues) -> Terms:
        shares = np.array([values[name] for name in self.free]) @ self.differences
        shares += self.offsets
        top = shares.max(axis=0, initial=0.0)
        shares -= top
        np.exp(shares, out=shares)
        total = shares.sum(axis=0) + np.exp(-top)
        shares /= total
        scores = -np.einsum("jn,jkn->kn", shares, self.differences)

        def hessian(weights: Floats) -> Floats:
            result = outer_sum(scores, weights)
            for share, difference in zip(shares, self.differences, strict=True):
                result -= outer_sum(difference, share * weights)
            return result

        return Terms(-top - np.log(total), scores, hessian)


class TreeKernel:
    """Any tree of nests, and utilities of any form.

    A nest of worth W and parameter L gives child c the log share (W_c - W) / L, whose gradient is
    s_c = (grad W_c - grad W - log share_c grad L) / L. Then grad W is the share-weighted mean of grad W_c plus the
    entropy times grad L, and the Hessian of W is the share-weighted mean of (Hessian of W_c + L s_c s_c').
    Gradients are passed up the tree, and the weight that each node's Hessian carries is passed down.

    Values that vary by draw make the results longer: all the situations for the first draw, then for the second.
    """

    def __init__(
        self, utilities: Utilities, chosen: Ints, free: Sequence[str], slopes: Slopes, fixed: Mapping[str, float]
    ) -> None:
        self.utilities, self.free, self.slopes, self.fixed = utilities, list(free), slopes, fixed
        self.is_chosen = utilities.owners[:, None] == chosen
        self.slots = [self.free.index(n.parameter) if n.parameter in self.free else None for n in utilities.tree.nests]
        self.linear: tuple[Floats, Floats] | None = None  # the utilities at 0, and their slopes
        if slopes.linear and all(name in free for node in utilities.expressions for name in names(node)):
            self.linear = utilities.at(dict.fromkeys(free, 0.0)), slopes.jacobian({}, (len(utilities),))

    def _leaves(self, values: ParameterValues) -> tuple[Floats, Floats]:
        """Their utilities, and the gradients of those."""
        if self.linear is None:
            worth = self.utilities.at(values)
            return worth, self.slopes.jacobian(values, worth.shape[1:])
        offsets, data = self.linear
        return offsets + np.array([values[name] for name in self.free]) @ data, data

    def __call__(self, values: ParameterValues) -> Terms:
        tree, count, slots = self.utilities.tree, len(self.utilities.expressions), self.slots
        worth, jacobian = self._leaves(values)
        shape = worth.shape[1:]
        shares = TreeShares.of(tree, worth.reshape(count, -1), {**self.fixed, **values})
        is_chosen = np.tile(self.is_chosen, worth[0].size // shape[-1])
        chosen_logs = np.where(is_chosen, shares.log_leaves, -np.inf)
        logs, through_leaves = softmax(chosen_logs) if tree.crossed else (chosen_logs.max(axis=0), 1.0 * is_chosen)

        gradients = list(jacobian.reshape(count, len(self.free), len(logs)))
        through = list(through_leaves)  # the chance that the choice was made through each node
        steps = np.empty((count + len(tree.nests) - 1, *gradients[0].shape))  # of every node but the root
        for split, slot in zip(shares.splits, slots, strict=True):
            children = split.nest.children
            own = split.shares[0] * gradients[children[0]]
            for share, child in zip(split.shares[1:], children[1:], strict=True):
                own += np.multiply(share, gradients[child], out=steps[child])
            if slot is not None:
                own[slot] -= np.einsum("cn,cn->n", split.shares, split.logs)
            for child, log in zip(children, split.logs, strict=True):
                step = np.subtract(gradients[child], own, out=steps[child])
                if slot is not None:
                    step[slot] -= log
                if split.scale != 1:
                    step *= 1 / split.scale
            gradients.append(own)
            through.append(sum((through[child] for child in children[1:]), through[children[0]]))
        scores = np.einsum("cn,ckn->kn", through[:-1], steps)

        def hessian(weights: Floats) -> Floats:
            result = np.zeros((len(self.free), len(self.free)))
            carried = [np.zeros_like(weights)] * len(through)
            paths = [np.zeros_like(scores)] * len(through)
            for node, split, slot in reversed(list(zip(range(count, len(through)), shares.splits, slots, strict=True))):
                load = carried[node] - weights * through[node] / split.scale
                for child, share in zip(split.nest.children, split.shares, strict=True):
                    used = weights * through[child] / split.scale
                    carried[child] = used + load * share
                    result += outer_sum(steps[child], split.scale * load * share)
                    if slot is not None:
                        pull = steps[child] @ used
                        result[slot] -= pull
                        result[:, slot] -= pull
                    if tree.crossed:
                        paths[child] = paths[node] + steps[child]
            if tree.crossed:
                for leaf in range(count):
                    result += outer_sum(paths[leaf] - scores, weights * through[leaf])
            return result + self.slopes.curvature(values, [load.reshape(shape) for load in carried[:count]])

        return Terms(logs, scores, hessian)


def outer_sum(vectors: Floats, weights: Floats) -> Floats:
    """The weighted sum of each column's outer product with itself."""
    return (vectors * weights) @ vectors.T
