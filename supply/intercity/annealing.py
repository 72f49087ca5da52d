"""Simulated annealing over which group each route is in. Compiled."""

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled
from supply.intercity.networks import Corridor, best_network


@compiled
def _saving(c: Corridor, members: Ints, direct: Floats, least: float) -> float:
    """Or 0 if it is below `least`, which is quicker to find out."""
    alone = direct[members].sum()
    return max(alone - best_network(c, members, alone - max(least, 0.0))[0], 0.0) if len(members) > 1 else 0.0


@compiled
def anneal(c: Corridor, routes: Ints, direct: Floats, labels: Ints, heat: float, chances: Floats) -> None:
    """Change the routes' `labels`: each row of 4 uniform `chances` moves one route, or swaps two."""
    count = len(routes)
    savings = np.array([_saving(c, routes[labels == label], direct, 0.0) for label in range(count)])
    for chance in chances:
        one, other = int(chance[0] * count), int(chance[1] * count)
        home, target = labels[one], other if chance[2] < 0.1 else labels[other]
        if home == target:
            continue
        before, needed = labels[other], savings[home] + savings[target] + heat * np.log(1 - chance[3])
        if chance[2] > 0.6:
            labels[other] = home
        labels[one] = target
        left = _saving(c, routes[labels == home], direct, 0.0)
        joined = _saving(c, routes[labels == target], direct, needed - left)
        if left + joined > needed and (joined > 0 or (labels == target).sum() == 1):
            savings[home], savings[target] = left, joined
        else:
            labels[other], labels[one] = before, home
