"""Names for the array types in use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Texts = NDArray[Any]  # of dtype object, holding Python strings


def first_occurrences(codes: Ints) -> Ints:
    """For each distinct code, in rising order, the position at which it first stands."""
    return np.unique(codes, return_index=True)[1]
