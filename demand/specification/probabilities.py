"""Choice probabilities and logsums of a nested or cross-nested logit (McFadden, 1978; Wen and Koppelman, 2001).

A leaf has the value W = V + log(alpha): its alternative's utility, and its allocation to the nest. A nest m with
parameter lambda_m and children c has the inclusive value

    W_m = lambda_m log sum_c exp(W_c / lambda_m),        and        P(c | m) = exp((W_c - W_m) / lambda_m).

A leaf's probability is the product of the conditional probabilities on its path from the root, and an alternative's
is the sum over its leaves. The root has lambda = 1, and its W is the logsum: the expected maximum utility, less
Euler's constant. The work is done in logs, so that nothing overflows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demand.numerics import softmax
from demand.specification.kernel import Kernel, Nest
from demand.specification.parameters import ParameterValues
from survey_data.arrays import Floats


class NestSplit(NamedTuple):
    """How a nest divides between its children, which are on the first axis of each array."""

    nest: Nest
    scale: float  # the nest's lambda
    shares: Floats  # P(child | nest); 0 for a child that is unavailable
    log_shares: Floats  # also 0 for a child that is unavailable, so that share times log share is 0 and not NaN


@dataclass(frozen=True, eq=False)
class Probabilities:
    """The probabilities at every level of a kernel's tree. Situations are on the last axis of each array."""

    kernel: Kernel
    splits: tuple[NestSplit, ...]  # in the order of the kernel's nests
    logsum: Floats
    log_by_leaf: Floats

    @classmethod
    def of(cls, kernel: Kernel, leaf_values: Floats, values: ParameterValues) -> "Probabilities":
        """From W for each leaf (minus infinity if it is unavailable), and `values` that hold the lambdas."""
        node_values = list(leaf_values)
        splits = []
        for nest in kernel.nests:  # upwards
            scale = 1.0 if nest.parameter is None else float(values[nest.parameter])
            scaled = np.array([node_values[child] for child in nest.children]) / scale
            # The largest is taken out first, or among huge utilities rounding would swallow the log of the sum.
            largest = np.nan_to_num(scaled.max(axis=0), neginf=0.0)
            scaled -= largest
            log_total, shares = softmax(scaled)
            with np.errstate(invalid="ignore"):
                log_shares = np.where(np.isneginf(scaled), 0.0, scaled - log_total)
            node_values.append(scale * (largest + log_total))
            splits.append(NestSplit(nest, scale, shares, log_shares))

        logsum = node_values[-1]
        log_by_node = [np.zeros_like(logsum)] * len(node_values)
        for node, split in reversed(list(enumerate(splits, start=len(kernel.leaves)))):  # downwards
            for child, log_share in zip(split.nest.children, split.log_shares, strict=True):
                log_by_node[child] = log_by_node[node] + log_share
        log_by_leaf = np.where(np.isneginf(leaf_values), -np.inf, log_by_node[: len(kernel.leaves)])
        return cls(kernel, tuple(splits), logsum, log_by_leaf)

    @property
    def by_alternative(self) -> Floats:
        """The probability of each alternative, on the first axis."""
        by_leaf = np.exp(self.log_by_leaf)
        if not self.kernel.nests_overlap:
            return by_leaf
        return np.add.reduceat(by_leaf, self.kernel.first_leaves)
