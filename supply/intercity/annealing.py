"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983) over which group each route is in. Compiled.

It maximises the sum of the groups' savings. At temperature T, a move that changes that sum by d is accepted with
probability min(1, exp(d / T)). The random number is drawn first, and so gives the saving that the move must reach.
That serves as a cutoff, which makes most rejections quick.
"""

import numpy as np

from supply.arrays import Floats, Ints
from supply.compiling import compiled
from supply.intercity.corridor import Corridor
from supply.intercity.networks import network_saving

DRAWS_PER_MOVE = 4
_ROUTE, _PARTNER, _KIND, _ACCEPTANCE = range(DRAWS_PER_MOVE)  # what each of a move's uniform draws decides
# A route moves to its partner's group. But for the lowest draws of the kind it takes a label at random, which is mostly
# unused and so sets it apart; and for the highest, the partner moves to its group in exchange.
_RANDOM_LABEL_BELOW = 0.1
_SWAP_ABOVE = 0.6


@compiled
def anneal(
    corridor: Corridor, routes: Ints, direct_costs: Floats, labels: Ints, temperature: float, draws: Floats
) -> None:
    """Try a move for each row of `draws`, and change the `labels`, which give each of the routes its group."""
    count = len(routes)
    savings = np.zeros(count)  # by label
    for label in range(count):
        savings[label] = network_saving(corridor, routes[labels == label], direct_costs, 0.0)
    for draw in draws:
        mover, partner = int(draw[_ROUTE] * count), int(draw[_PARTNER] * count)
        source, partner_label = labels[mover], labels[partner]
        target = partner if draw[_KIND] < _RANDOM_LABEL_BELOW else partner_label
        if source == target:
            continue
        if draw[_KIND] > _SWAP_ABOVE:
            labels[partner] = source
        labels[mover] = target

        needed = savings[source] + savings[target] + temperature * np.log(1 - draw[_ACCEPTANCE])
        source_saving = network_saving(corridor, routes[labels == source], direct_costs, 0.0)
        target_saving = network_saving(corridor, routes[labels == target], direct_costs, needed - source_saving)
        # A route may not join a group that would then save nothing.
        if source_saving + target_saving > needed and (target_saving > 0 or (labels == target).sum() == 1):
            savings[source] = source_saving
            savings[target] = target_saving
        else:
            labels[partner] = partner_label
            labels[mover] = source
