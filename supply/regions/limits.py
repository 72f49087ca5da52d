"""The limits of a search, as both models of regions read them and warn of them."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from supply.protocol import Operation
from supply.regions.region import ROUNDING


def operations_to_search(operation: Operation) -> tuple[Operation, ...]:
    """The ways to operate that a problem's `operation` asks for."""
    return ("uncoordinated", "timed") if operation == "best" else (operation,)


def either_side(value: float, allowed: Iterable[float]) -> list[float]:
    """The nearest allowed value below this one, and the nearest above, where there are such."""
    ordered = sorted(allowed)
    below = [other for other in ordered if other < value - ROUNDING]
    above = [other for other in ordered if other > value + ROUNDING]
    return below[-1:] + above[:1]


def warn_on_limit(decisions: "pd.Series[float]", key: str, limit: float, exempt: Sequence[bool]) -> Iterator[str]:
    """The warning for regions whose decision sits on a limit of the search, if there are any.

    Args:
        decisions: What was chosen, indexed by the regions' names.
        key: The parameter that sets the limit.
        limit: The value of that parameter.
        exempt: By region, whether it holds the decision or sets a limit for itself.

    Yields:
        At most one warning.
    """
    on_limit = np.isclose(decisions, limit) & ~np.array(exempt)
    if on_limit.any():
        listed = ", ".join(map(repr, decisions.index[on_limit].tolist()))
        yield f"In {listed}, the design is on the limit `{key}` = {limit:g}. A better one may lie beyond it."
