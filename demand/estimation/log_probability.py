"""The log probability of each observed choice under the kernel, with exact first and second derivatives.

Every model's likelihood is a sum or a mixture of these terms. Arrays have parameters first and situations last.

**Multinomial logit with linear utilities** (McFadden, 1974). Let x_j be the data of an unchosen alternative j less
those of the chosen one, and o_j the same difference in the rest of the utility. Then

    log P = -log(1 + sum_j exp(o_j + b . x_j)),    gradient s = -sum_j P_j x_j,    Hessian s s' - sum_j P_j x_j x_j'.

**Any tree and any utilities.** In the notation of `demand.specification.probabilities`, a nest with inclusive value W
and parameter lambda gives its child c the log share q_c = (W_c - W) / lambda. With D for a gradient and D2 for a
Hessian,

    D W  = sum_c P_c (D W_c - q_c D lambda),
    D q_c = (D W_c - D W - q_c D lambda) / lambda,
    D2 W = sum_c P_c (D2 W_c + lambda D q_c D q_c'),
    D2 q_c = (D2 W_c - D2 W - D q_c D lambda' - D lambda D q_c') / lambda.

A leaf's log probability is the sum of q along its path. Gradients are passed up the tree. The Hessian is summed on the
way down, as in reverse-mode differentiation: each node passes on the weight with which its D2 W counts.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from demand.estimation.derivatives import Derivatives
from demand.numerics import outer_sum, softmax
from demand.specification.parameters import ParameterValues
from demand.specification.probabilities import Probabilities
from demand.specification.utilities import Utilities
from survey_data.arrays import Floats, Ints
from survey_data.expressions.tree import Number, names


class LogTerms(NamedTuple):
    """The terms of a log-likelihood, at one set of values."""

    logs: Floats
    scores: Floats  # the gradient of each log: parameters by the axes of `logs`
    hessian: Callable[[Floats], Floats]  # of the sum of the logs times these weights


LogProbability = Callable[[ParameterValues], LogTerms]


def log_probability(
    utilities: Utilities, chosen: Ints, free: Sequence[str], fixed: Mapping[str, float]
) -> LogProbability:
    """The quickest form that suits. It takes values of the `free` parameters, and differentiates by them."""
    utilities = utilities.substituted({name: Number(value) for name, value in fixed.items()})
    derivatives = Derivatives(utilities.expressions, free)
    if utilities.kernel.has_iia and derivatives.is_linear:
        return LinearLogit(utilities, chosen, free, derivatives)
    return TreeLogit(utilities, chosen, free, derivatives, fixed)


class LinearLogit:
    """Multinomial logit with linear utilities.

    `differences` holds the x_j: unchosen alternatives by `free` coefficients by situations. `offsets` holds the o_j:
    unchosen alternatives by situations, and minus infinity where unavailable.
    """

    def __init__(self, utilities: Utilities, chosen: Ints, free: Sequence[str], derivatives: Derivatives) -> None:
        self.free = free
        zeros = dict.fromkeys(free, 0.0)
        offsets = utilities.at(zeros)
        data = derivatives.jacobian(zeros, (len(utilities),))
        chosen_offset = np.take_along_axis(offsets, chosen[None], 0)
        chosen_data = np.take_along_axis(data, chosen[None, None], 0)
        # To list the unchosen alternatives, the last one takes the place of the chosen one.
        is_chosen = chosen == np.arange(len(offsets) - 1)[:, None]
        self.offsets = np.where(is_chosen, offsets[-1], offsets[:-1]) - chosen_offset
        self.differences = np.where(is_chosen[:, None], data[-1], data[:-1])
        self.differences -= chosen_data

    def __call__(self, values: ParameterValues) -> LogTerms:
        # One array is reused for speed: it holds the differences in utility, then their exponentials, then the P_j.
        shares = np.array([values[name] for name in self.free]) @ self.differences
        shares += self.offsets
        largest = shares.max(axis=0, initial=0.0)  # subtracted so that nothing overflows
        shares -= largest
        np.exp(shares, out=shares)
        total = shares.sum(axis=0) + np.exp(-largest)
        shares /= total
        scores = -np.einsum("jn,jkn->kn", shares, self.differences)

        def hessian(weights: Floats) -> Floats:
            result = outer_sum(scores, weights)
            for share, difference in zip(shares, self.differences, strict=True):
                result -= outer_sum(difference, share * weights)
            return result

        return LogTerms(-largest - np.log(total), scores, hessian)


class _UpwardPass(NamedTuple):
    """What the Hessian needs from the pass up the tree. Lists and first axes are by node."""

    probabilities: Probabilities
    on_path: list[Floats]  # the probability that the choice was made through the node; 0 or 1 unless nests overlap
    log_share_gradients: Floats  # the D q of every node but the root
    scores: Floats


class TreeLogit:
    """Any tree of nests, and utilities of any form.

    Values that vary by draw make the results longer: all the situations for the first draw, then for the second.
    """

    def __init__(
        self,
        utilities: Utilities,
        chosen: Ints,
        free: Sequence[str],
        derivatives: Derivatives,
        fixed: Mapping[str, float],
    ) -> None:
        self._utilities = utilities
        self._kernel = utilities.kernel
        self._free = list(free)
        self._fixed = fixed
        self._derivatives = derivatives
        self._is_chosen = self._kernel.leaf_alternatives[:, None] == chosen
        self._lambda_positions = [
            self._free.index(nest.parameter) if nest.parameter in self._free else None for nest in self._kernel.nests
        ]
        self._linear_form: tuple[Floats, Floats] | None = None  # the utilities at 0, and their constant Jacobian
        if derivatives.is_linear and all(name in free for node in utilities.expressions for name in names(node)):
            self._linear_form = utilities.at(dict.fromkeys(free, 0.0)), derivatives.jacobian({}, (len(utilities),))

    def __call__(self, values: ParameterValues) -> LogTerms:
        leaf_values, jacobian = self._leaves(values)
        leaf_count, *shape = leaf_values.shape  # the shape is any draws, by situations
        probabilities = Probabilities.of(self._kernel, leaf_values.reshape(leaf_count, -1), {**self._fixed, **values})

        draw_count = leaf_values[0].size // shape[-1]
        is_chosen = np.tile(self._is_chosen, draw_count)
        chosen_leaf_logs = np.where(is_chosen, probabilities.log_by_leaf, -np.inf)
        if self._kernel.nests_overlap:
            logs, leaf_on_path = softmax(chosen_leaf_logs)
        else:
            logs, leaf_on_path = chosen_leaf_logs.max(axis=0), is_chosen.astype(float)
        leaf_gradients = jacobian.reshape(leaf_count, len(self._free), len(logs))
        upward = self._pass_up(probabilities, leaf_gradients, leaf_on_path)

        def hessian(weights: Floats) -> Floats:
            through_tree, leaf_weights = self._pass_down(upward, weights)
            leaf_weights = [weight.reshape(shape) for weight in leaf_weights]
            return through_tree + self._derivatives.weighted_hessian(values, leaf_weights)

        return LogTerms(logs, upward.scores, hessian)

    def _leaves(self, values: ParameterValues) -> tuple[Floats, Floats]:
        """The leaves' W, and their gradients."""
        if self._linear_form is None:
            leaf_values = self._utilities.at(values)
            return leaf_values, self._derivatives.jacobian(values, leaf_values.shape[1:])
        offsets, jacobian = self._linear_form
        return offsets + np.array([values[name] for name in self._free]) @ jacobian, jacobian

    def _pass_up(self, probabilities: Probabilities, leaf_gradients: Floats, leaf_on_path: Floats) -> _UpwardPass:
        """Work out each nest's D W from its children's, and from those each child's D q."""
        gradients = list(leaf_gradients)  # D W, by node
        on_path = list(leaf_on_path)
        below_root = len(self._kernel.leaves) + len(self._kernel.nests) - 1
        log_share_gradients = np.empty((below_root, *gradients[0].shape))
        for split, lambda_position in zip(probabilities.splits, self._lambda_positions, strict=True):
            first, *others = split.nest.children
            nest_gradient = split.shares[0] * gradients[first]
            for share, child in zip(split.shares[1:], others, strict=True):
                # The child's row of results is not yet needed, so it serves as scratch space.
                nest_gradient += np.multiply(share, gradients[child], out=log_share_gradients[child])
            if lambda_position is not None:
                nest_gradient[lambda_position] -= np.einsum("cn,cn->n", split.shares, split.log_shares)

            for child, log_share in zip(split.nest.children, split.log_shares, strict=True):
                child_gradient = np.subtract(gradients[child], nest_gradient, out=log_share_gradients[child])
                if lambda_position is not None:
                    child_gradient[lambda_position] -= log_share
                if split.scale != 1:
                    child_gradient *= 1 / split.scale
            gradients.append(nest_gradient)
            on_path.append(sum((on_path[child] for child in others), start=on_path[first]))
        scores = np.einsum("cn,ckn->kn", on_path[:-1], log_share_gradients)
        return _UpwardPass(probabilities, on_path, log_share_gradients, scores)

    def _pass_down(self, upward: _UpwardPass, weights: Floats) -> tuple[Floats, list[Floats]]:
        """The Hessian but for the leaves' own D2 W, and the weight with which each of those counts."""
        leaf_count = len(self._kernel.leaves)
        on_path = upward.on_path
        hessian = np.zeros((len(self._free), len(self._free)))
        node_weights = [np.zeros_like(weights)] * len(on_path)  # of each node's D2 W, in the terms above it
        path_gradients = [np.zeros_like(upward.scores)] * len(on_path)  # the sum of D q from the root to each node
        for index, split in reversed(list(enumerate(upward.probabilities.splits))):
            node = leaf_count + index
            lambda_position = self._lambda_positions[index]
            nest_weight = node_weights[node] - weights * on_path[node] / split.scale  # less its part in each D2 q_c
            for child, share in zip(split.nest.children, split.shares, strict=True):
                child_gradient = upward.log_share_gradients[child]
                direct_weight = weights * on_path[child] / split.scale  # with which the terms of D2 q_c count
                node_weights[child] = direct_weight + nest_weight * share
                hessian += outer_sum(child_gradient, split.scale * nest_weight * share)
                if lambda_position is not None:
                    cross_terms = child_gradient @ direct_weight
                    hessian[lambda_position] -= cross_terms
                    hessian[:, lambda_position] -= cross_terms
                if self._kernel.nests_overlap:
                    path_gradients[child] = path_gradients[node] + child_gradient
        if self._kernel.nests_overlap:  # the log of a sum over paths adds the variance of the paths' gradients
            for leaf in range(leaf_count):
                hessian += outer_sum(path_gradients[leaf] - upward.scores, weights * on_path[leaf])
        return hessian, node_weights[:leaf_count]
