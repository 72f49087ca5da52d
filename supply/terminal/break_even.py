"""The demand at which coordination stops paying.

With more riders, headways shorten and untimed transfers become quick, while the slack that lateness calls for stays.
Demand is scaled by powers of 2, and the first crossing is then found by bisection on a logarithmic scale.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from supply.errors import InfeasibleError
from supply.terminal.model import Operation, SearchOptions, Terminal
from supply.terminal.optimize import optimize

_FACTORS = [2.0**power for power in range(-4, 7)]
_BISECTION_STEPS = 6  # which find the factor to about 1%
_LEAST_SAVING = 1e-9  # as a share of the cost


class _Costs(NamedTuple):
    """The least cost of each operation at one demand. The fields are columns of the table."""

    uncoordinated_cost_per_h: float
    timed_cost_per_h: float

    @property
    def timing_pays(self) -> bool:
        return self.timed_cost_per_h < self.uncoordinated_cost_per_h * (1 - _LEAST_SAVING)


def break_even_demand(terminal: Terminal, options: SearchOptions) -> pd.DataFrame:
    """The table of `TimedTransfer.break_even_demand`."""
    costs = {factor: found for factor in _FACTORS if (found := _costs_at(terminal, options, factor))}
    crossing = math.nan
    for low, high in pairwise(_FACTORS):
        if low in costs and high in costs and costs[low].timing_pays and not costs[high].timing_pays:
            crossing, at_crossing = _bisect(terminal, options, low, high, costs[high])
            if at_crossing:
                costs[crossing] = at_crossing
            break

    factors = sorted(costs)
    index = pd.Index(factors, name="demand_factor")
    table = pd.DataFrame([costs[factor] for factor in factors], index, list(_Costs._fields))
    saving_share = 1 - table["timed_cost_per_h"] / table["uncoordinated_cost_per_h"]
    return table.assign(saving_share=saving_share, break_even=np.array(factors) == crossing)


def _bisect(
    terminal: Terminal, options: SearchOptions, low: float, high: float, at_high: _Costs | None
) -> tuple[float, _Costs | None]:
    """The least factor found at which timing does not pay, and the costs there. It pays at `low` and not at `high`."""
    for _ in range(_BISECTION_STEPS):
        middle = math.sqrt(low * high)
        at_middle = _costs_at(terminal, options, middle)
        if at_middle and at_middle.timing_pays:
            low = middle
        else:
            high, at_high = middle, at_middle
    return high, at_high


def _costs_at(terminal: Terminal, options: SearchOptions, factor: float) -> _Costs | None:
    """The costs with every flow of riders multiplied; None if either operation cannot keep the limits."""
    scaled = terminal.with_scaled_riders(factor)

    def least_cost(operation: Operation) -> float:
        return optimize(scaled, replace(options, operation=operation, method="search"), quick=True).objective

    timed_operation: Operation = "common" if options.operation == "common" else "integer-ratio"
    try:
        return _Costs(least_cost("uncoordinated"), least_cost(timed_operation))
    except InfeasibleError:
        return None
