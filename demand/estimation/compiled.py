"""The inner loop of mixed logit. Draws are innermost, so that the compiler can vectorise over them."""

import math

import numpy as np
from numba import njit, prange

from survey_data.arrays import Floats, Ints


def _can_cache() -> bool:
    """Numba refuses to if it can write neither beside the source nor in the user's folder."""
    try:
        njit(cache=True)(_can_cache)
    except RuntimeError:
        return False
    return True


_CACHE = _can_cache()


@njit(cache=_CACHE, parallel=True, error_model="numpy", fastmath={"contract"})
def panel_logit(
    differences: Floats, offsets: Floats, edges: Ints, random: Floats, common: Floats
) -> tuple[Floats, Floats, Floats]:
    """By person and draw: the log chance of their choices, its gradient by coefficient, and its Hessian's lower half.

    Args:
        differences: Situations by rivals by coefficients, each less the chosen alternative's.
        offsets: Situations by rivals: the rest of the difference in utility, or minus infinity if unavailable.
        edges: Each person's first situation, and the end.
        random: The leading coefficients, by person and draw.
        common: The other coefficients.
    """
    _, people, draws = random.shape
    rivals, size = differences.shape[1], differences.shape[2]
    logs = np.empty((people, draws))
    scores = np.empty((size, people, draws))
    bends = np.empty((size * (size + 1) // 2, people, draws))
    for person in prange(people):
        _one_person(
            differences, offsets, edges[person], edges[person + 1], person, random, common, logs, scores, bends,
            np.empty((rivals, draws)), np.empty((size, draws)), np.empty((3, draws)),
        )  # fmt: skip
    return logs, scores, bends


@njit(cache=_CACHE, error_model="numpy", fastmath={"contract"})
def _one_person(
    differences: Floats, offsets: Floats, first: int, last: int, person: int, random: Floats, common: Floats,
    logs: Floats, scores: Floats, bends: Floats, shares: Floats, means: Floats, work: Floats,
) -> None:  # fmt: skip
    count, _, draws = random.shape
    rivals, size = differences.shape[1], differences.shape[2]
    log, top, total, product = logs[person], work[0], work[1], work[2]
    log[:] = 0.0
    product[:] = 1.0
    scores[:, person] = 0.0
    bends[:, person] = 0.0
    for situation in range(first, last):
        data = differences[situation]
        top[:] = 0.0
        for j in range(rivals):
            share, base = shares[j], offsets[situation, j]
            for k in range(count, size):
                base += data[j, k] * common[k - count]
            share[:] = base
            for k in range(count):
                _add(share, data[j, k], random[k, person])
            for r in range(draws):
                top[r] = max(top[r], share[r])

        for r in range(draws):  # shift only where an exponential could overflow, which saves taking one
            top[r] = top[r] if top[r] > 30.0 else 0.0
            total[r] = math.exp(-top[r]) if top[r] > 0.0 else 1.0
        for j in range(rivals):
            if offsets[situation, j] > -np.inf:
                share = shares[j]
                for r in range(draws):
                    share[r] = math.exp(share[r] - top[r])
                    total[r] += share[r]
        for r in range(draws):
            log[r] -= top[r]
            product[r] *= total[r]
            total[r] = 1.0 / total[r]
        if (situation - first) % 16 == 15 or situation == last - 1:  # one log for many choices, before it overflows
            for r in range(draws):
                log[r] -= math.log(product[r])
                product[r] = 1.0

        means[:] = 0.0
        for j in range(rivals):
            if offsets[situation, j] > -np.inf:
                share = shares[j]
                for r in range(draws):
                    share[r] *= total[r]
                for k in range(size):
                    _add(means[k], data[j, k], share)
                    for other in range(k + 1):
                        _add(bends[k * (k + 1) // 2 + other, person], -data[j, k] * data[j, other], share)
        for k in range(size):
            mean = means[k]
            _add(scores[k, person], -1.0, mean)
            for other in range(k + 1):
                bend, second = bends[k * (k + 1) // 2 + other, person], means[other]
                for r in range(draws):
                    bend[r] += mean[r] * second[r]


@njit(cache=_CACHE, inline="always")
def _add(target: Floats, factor: float, source: Floats) -> None:
    if factor != 0.0:
        for r in range(len(target)):
            target[r] += factor * source[r]
