"""How a terminal's cost answers its demand, its cycle and its slack."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from supply.errors import InfeasibleError

if TYPE_CHECKING:
    from supply.terminal.problem import TimedTransfer


def scaled(terminal: "TimedTransfer", factor: float) -> "TimedTransfer":
    """With every flow of riders multiplied."""
    flows = ("riders_per_h", "rides_per_h", "peak_load_per_h")
    routes = [
        replace(route, **{name: factor * getattr(route, name) for name in flows if getattr(route, name) is not None})
        for route in terminal.routes
    ]
    return replace(terminal, routes=routes, transfers={pair: factor * q for pair, q in terminal.transfers.items()})


def break_even_demand(terminal: "TimedTransfer") -> pd.DataFrame:
    timed = "common" if terminal.operation == "common" else "integer-ratio"
    costs: dict[float, tuple[float, float]] = {}

    def pays(factor: float) -> bool | None:
        problem = replace(scaled(terminal, factor), method="search")
        try:
            apart, together = (replace(problem, operation=o).optimize(quick=True) for o in ("uncoordinated", timed))  # type: ignore[arg-type]
        except InfeasibleError:
            return None
        costs[factor] = apart.objective, together.objective
        return together.objective < apart.objective * (1 - 1e-9)

    factors = [2.0**power for power in range(-4, 7)]
    verdicts = [pays(factor) for factor in factors]
    crossing = math.nan
    for low, high, before, after in zip(factors, factors[1:], verdicts, verdicts[1:], strict=False):
        if before and after is False:
            for _ in range(6):
                middle = math.sqrt(low * high)
                low, high = (middle, high) if pays(middle) else (low, middle)
            crossing = high
            break
    shown = sorted(factor for factor in costs if factor in factors or factor == crossing)
    table = pd.DataFrame(
        [costs[factor] for factor in shown],
        pd.Index(shown, name="demand_factor"),
        ["uncoordinated_cost_per_h", "timed_cost_per_h"],
    )
    saving = 1 - table["timed_cost_per_h"] / table["uncoordinated_cost_per_h"]
    return table.assign(saving_share=saving, break_even=np.array(shown) == crossing)
