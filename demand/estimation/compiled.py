"""The inner loop of mixed logit, compiled by numba: `LinearLogit`, summed over each person's choices at each draw.

For one choice, with x_j and o_j as in `log_probability`, and m = sum_j P_j x_j:

    log P = -log(1 + sum_j exp(o_j + b . x_j)),        gradient -m,        Hessian  m m' - sum_j P_j x_j x_j'.

Draws are the innermost axis of every array, so that the compiler can vectorise over them. A symmetric matrix is packed:
entry (k, l), with l <= k, is at k (k + 1) / 2 + l.
"""

import math
from itertools import pairwise

import numpy as np
from numba import njit

from demand.estimation.threads import thread_count, threaded_map
from survey_data.arrays import Floats, Ints

_SAFE_EXPONENT = 30.0  # differences in utility up to this are not shifted, which saves an exponential
_CHOICES_PER_LOG = 16  # denominators that are multiplied before one log is taken; exp(30) ** 16 is far from overflow
_CELLS_PER_THREAD = 2**14  # draws times situations; with fewer, starting a thread costs more than it saves


def _can_cache() -> bool:
    """Numba refuses to if it can write neither beside the source nor in the user's folder."""
    try:
        njit(cache=True)(_can_cache)
    except RuntimeError:
        return False
    return True


_CACHE = _can_cache()


def panel_logit(
    differences: Floats, offsets: Floats, edges: Ints, random: Floats, common: Floats
) -> tuple[Floats, Floats, Floats]:
    """The log probability of each person's choices at each draw, with its derivatives by the coefficients.

    Args:
        differences: The x_j: situations by unchosen alternatives by coefficients.
        offsets: The o_j: situations by unchosen alternatives, and minus infinity where unavailable.
        edges: Each person's first situation, and then the number of situations.
        random: The values of the leading coefficients: coefficients by people by draws.
        common: The values of the other coefficients.

    Returns:
        The logs, people by draws; the gradients, with coefficients before those axes; and the packed Hessians.
    """
    _, people, draws = random.shape
    size = differences.shape[2]
    logs = np.empty((people, draws))
    gradients = np.empty((size, people, draws))
    hessians = np.empty((size * (size + 1) // 2, people, draws))

    def fill(span: tuple[int, int]) -> None:
        _some_people(differences, offsets, edges, span[0], span[1], random, common, logs, gradients, hessians)

    # Each thread has a run of people with about as many situations. Nothing is summed across people, so the split
    # cannot change the result.
    situations = int(edges[-1])
    threads = max(1, min(thread_count(), situations * draws // _CELLS_PER_THREAD))
    splits = np.searchsorted(edges, np.arange(1, threads) * situations / threads).tolist()
    threaded_map(fill, list(pairwise([0, *splits, people])))
    return logs, gradients, hessians


@njit(cache=_CACHE, nogil=True, error_model="numpy", fastmath={"contract"})
def _some_people(
    differences: Floats,
    offsets: Floats,
    edges: Ints,
    first: int,
    last: int,
    random: Floats,
    common: Floats,
    logs: Floats,
    gradients: Floats,
    hessians: Floats,
) -> None:
    """Fill in the last three arrays for the people from `first` up to `last`."""
    for person in range(first, last):
        _one_person(differences, offsets, edges, person, random, common, logs, gradients, hessians)


@njit(cache=_CACHE, error_model="numpy", fastmath={"contract"})
def _one_person(
    differences: Floats,
    offsets: Floats,
    edges: Ints,
    person: int,
    random: Floats,
    common: Floats,
    logs: Floats,
    gradients: Floats,
    hessians: Floats,
) -> None:
    """Fill in one person's entries of the last three arrays."""
    random_count, _, draws = random.shape
    _, unchosen, size = differences.shape
    first, last = edges[person], edges[person + 1]
    shares = np.empty((unchosen, draws))  # differences in utility, then their exponentials, then the P_j
    means = np.empty((size, draws))  # the m
    shift = np.empty(draws)  # taken from the utilities, so that no exponential overflows
    total = np.empty(draws)  # the denominator, and then its reciprocal
    product = np.ones(draws)  # of the denominators whose log is not yet taken
    log = logs[person]
    log[:] = 0.0
    gradients[:, person] = 0.0
    hessians[:, person] = 0.0
    for situation in range(first, last):
        data = differences[situation]

        # Differences in utility. Here j is an unchosen alternative, k a coefficient and r a draw.
        shift[:] = 0.0
        for j in range(unchosen):
            share = shares[j]
            common_part = offsets[situation, j]
            for k in range(random_count, size):
                common_part += data[j, k] * common[k - random_count]
            share[:] = common_part
            for k in range(random_count):
                _add_multiple(share, data[j, k], random[k, person])
            for r in range(draws):
                shift[r] = max(shift[r], share[r])

        # The denominator, and the log probability
        for r in range(draws):
            shift[r] = shift[r] if shift[r] > _SAFE_EXPONENT else 0.0
            total[r] = math.exp(-shift[r]) if shift[r] > 0.0 else 1.0
        for j in range(unchosen):
            if offsets[situation, j] > -np.inf:
                share = shares[j]
                for r in range(draws):
                    share[r] = math.exp(share[r] - shift[r])
                    total[r] += share[r]
        for r in range(draws):
            log[r] -= shift[r]
            product[r] *= total[r]
            total[r] = 1.0 / total[r]
        if (situation - first + 1) % _CHOICES_PER_LOG == 0 or situation == last - 1:
            for r in range(draws):
                log[r] -= math.log(product[r])
                product[r] = 1.0

        # The P_j, their mean m, and the Hessian's sum over j
        means[:] = 0.0
        for j in range(unchosen):
            if offsets[situation, j] > -np.inf:
                share = shares[j]
                for r in range(draws):
                    share[r] *= total[r]
                for k in range(size):
                    _add_multiple(means[k], data[j, k], share)
                    for other in range(k + 1):
                        _add_multiple(hessians[k * (k + 1) // 2 + other, person], -data[j, k] * data[j, other], share)

        # The gradient, and the Hessian's m m'
        for k in range(size):
            mean = means[k]
            _add_multiple(gradients[k, person], -1.0, mean)
            for other in range(k + 1):
                entry = hessians[k * (k + 1) // 2 + other, person]
                other_mean = means[other]
                for r in range(draws):
                    entry[r] += mean[r] * other_mean[r]


@njit(cache=_CACHE, inline="always")
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    if factor != 0.0:
        for r in range(len(target)):
            target[r] += factor * source[r]
