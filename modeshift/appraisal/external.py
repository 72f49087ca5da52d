"""The external effects of policies, in kilometres and tonnes as well as in money."""

import pandas as pd

from modeshift.appraisal.comparison import Comparison, by_policy

_ROUNDING = 1e-9  # relative


def external_effects(comparison: Comparison) -> pd.DataFrame | None:
    """Policy less base: the kilometres of cars and buses, tonnes of CO2, and each external cost in money, an hour.

    A cost below 0 is a saving. `other_cost_per_h` is that of the rates by rider and by vehicle-hour. It is None if the
    valuation counts no distance.
    """
    changes = {name: comparison.welfare_change(name) for name in comparison.solved}
    if not any(change.quantities for change in changes.values()):
        return None
    quantities = by_policy({name: change.quantities for name, change in changes.items()})
    costs = pd.DataFrame([change.external_parts for change in changes.values()], list(changes)).fillna(0.0)
    total = pd.Series({name: change.external_cost for name, change in changes.items()})
    rest = total - costs.sum(axis=1)
    if (rest.abs() > _ROUNDING * costs.abs().sum(axis=1)).any():
        costs["other"] = costs.get("other", 0.0) + rest
    table = pd.concat([quantities, costs.add_suffix("_cost_per_h")], axis=1)
    return table.assign(total_cost_per_h=total).rename_axis("policy")
