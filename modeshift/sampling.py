"""Latin hypercube sampling (McKay, Beckman and Conover, 1979).

For n points, the range [low, high] of each input is cut into n equal strata. Point i takes

    x_i = low + (high - low) (p(i) + u_i) / n,

where p is a random permutation of 0, ..., n - 1, drawn afresh for each input, and u_i is uniform on (0, 1). So every
stratum of every input holds exactly one point.
"""

from collections.abc import Mapping, Sequence

from modeshift.errors import StudyError


def latin_hypercube(ranges: Mapping[str, Sequence[float]], count: int, seed: int) -> list[dict[str, float]]:
    """Sample independent, uniformly distributed inputs.

    Args:
        ranges: The low and the high end of each input, by its name.
        count: The number of points.
        seed: Seeds the permutations and the places within the strata.

    Returns:
        For each point, the value of each input. With no inputs, `count` empty points.

    Raises:
        StudyError: A range is not a low number and a higher one.
    """
    from scipy.stats import qmc

    for name, ends in ranges.items():
        two_numbers = len(ends) == 2 and all(isinstance(end, int | float) for end in ends)
        if not (two_numbers and ends[0] < ends[1]):
            raise StudyError(f"{name!r} is to be sampled from {list(ends)}. Give a low number and a higher one.")
    if not ranges:
        return [{} for _ in range(count)]
    unit_points = qmc.LatinHypercube(len(ranges), rng=seed).random(count).tolist()
    return [
        {name: low + share * (high - low) for (name, (low, high)), share in zip(ranges.items(), point, strict=True)}
        for point in unit_points
    ]
