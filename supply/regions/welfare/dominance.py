"""Dropping the options that no best design needs."""

from collections.abc import Sequence

import numpy as np

from supply.arrays import Bools, Floats, Ints


def undominated(groups: Sequence[Floats | Bools], first: Floats, second: Floats) -> Ints:
    """The Pareto front of two costs, within each group of options.

    Args:
        groups: Arrays with an entry for each option. Options that agree in all of them are one group.
        first: One cost of each option.
        second: Another cost of each option.

    Returns:
        The positions of the options that no other in their group matches or beats on both costs, group by group.
    """
    order = np.lexsort((second, first, *reversed(groups)))
    starts_group = np.any([np.diff(key[order].astype(float), prepend=-1) != 0 for key in groups], axis=0)
    # Each group is shifted below the one before it, so that one running minimum serves them all.
    shifted = second[order] - np.cumsum(starts_group) * (np.ptp(second) + 1)
    least_so_far = np.minimum.accumulate(np.append(np.inf, shifted[:-1]))
    return order[shifted < least_so_far]
