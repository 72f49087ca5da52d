"""The lines that a set of routes needs, in each form of network (Lan and Chiou 1999). Compiled.

Feeder: a trunk joins the set's outermost terminals. It stops at the interchange of each other terminal of the set, to
which a branch runs. Each such stop must lie strictly inside some route's span. One route alone is a trunk, and direct.

Transfer: each route must cross a chosen hub. A trip rides a spoke to the first hub that it crosses, a trunk to the
second if it crosses two, and a spoke from there. With two hubs, some route must cross both.

Every line that a network might have has a *slot*: 0 for the trunk, 1 + t for the branch of terminal t or its spoke to
the low hub, and 1 + t + (number of terminals) for its spoke to the high hub.
"""

from typing import NamedTuple

import numpy as np

from supply.arrays import Bools, Floats, Ints
from supply.compiling import compiled, inlined
from supply.intercity.corridor import ARRIVING, DOWN, HIGH, LEAVING, LOW, NO_HUB, UP, Corridor

TRUNK_SLOT = 0
FIRST_SPOKE_SLOT = 1
NO_LINE = -1
MOST_LEGS = 3  # of one trip: to the trunk, on it, and from it


class Layout(NamedTuple):
    """A network, whose lines are in the order of their slots. It has none if it is not allowed."""

    slots: Ints  # by line, as are the next three
    freeway_km: Floats
    local_km: Floats
    peak_riders: Floats  # a day, in the heavier direction of the busiest section
    legs: Ints  # by route of the set: the lines of its UP trip in order, filled out with NO_LINE
    stops: Ints  # by route of the set: the stops that its riders sit through


@compiled
def lay_out(corridor: Corridor, routes: Ints, low_hub: int, high_hub: int) -> Layout:
    """The network of these routes: a feeder if the hubs are `NO_HUB`, and a single-hub one if they are the same."""
    position_km, hubs_km = corridor.position_km, corridor.hubs_km
    terminal_count = len(position_km)
    slot_count = FIRST_SPOKE_SLOT + 2 * terminal_count
    is_feeder = low_hub == NO_HUB
    first, last = terminal_count, 0
    for route in routes:
        first = min(first, corridor.ends[route, LOW])
        last = max(last, corridor.ends[route, HIGH])

    # Put each route's riders on the slots that it needs.
    legs = np.full((len(routes), MOST_LEGS), NO_LINE)
    is_used = np.zeros(slot_count, np.bool_)
    spoke_riders = np.zeros((slot_count, 2))  # LEAVING the terminal and ARRIVING there
    trunk_riders = np.zeros((terminal_count, 2))  # UP and DOWN each section; between hubs there is only one
    is_spanned = np.zeros(terminal_count, np.bool_)
    allowed = True
    for row, route in enumerate(routes):
        low, high = corridor.ends[route, LOW], corridor.ends[route, HIGH]
        up, down = corridor.riders[route, UP], corridor.riders[route, DOWN]
        if is_feeder:
            low_slot = FIRST_SPOKE_SLOT + low if low > first else NO_LINE
            high_slot = FIRST_SPOKE_SLOT + high if high < last else NO_LINE
            trunk_slot = TRUNK_SLOT
            is_spanned[low + 1 : high] = True
            trunk_riders[low:high, UP] += up
            trunk_riders[low:high, DOWN] += down
        else:
            crosses_low = position_km[low] < hubs_km[low_hub] < position_km[high]
            crosses_high = high_hub != low_hub and position_km[low] < hubs_km[high_hub] < position_km[high]
            allowed &= crosses_low or crosses_high
            low_slot = FIRST_SPOKE_SLOT + low + (0 if crosses_low else terminal_count)
            high_slot = FIRST_SPOKE_SLOT + high + (terminal_count if crosses_high else 0)
            trunk_slot = NO_LINE
            if crosses_low and crosses_high:
                trunk_slot = TRUNK_SLOT
                trunk_riders[0, UP] += up
                trunk_riders[0, DOWN] += down
        leg_count = 0
        for slot, leaving, arriving in ((low_slot, up, down), (trunk_slot, 0.0, 0.0), (high_slot, down, up)):
            if slot != NO_LINE:
                legs[row, leg_count] = slot
                leg_count += 1
                is_used[slot] = True
                spoke_riders[slot, LEAVING] += leaving
                spoke_riders[slot, ARRIVING] += arriving
        allowed &= leg_count - 1 <= corridor.max_transfers
    if is_feeder:
        allowed &= _stops_are_spanned(is_used, is_spanned)
    elif low_hub != high_hub:
        allowed &= is_used[TRUNK_SLOT]

    # Make a line of each slot in use.
    slots = np.flatnonzero(is_used) if allowed else np.empty(0, np.intp)
    freeway_km, local_km, peak_riders = np.zeros(len(slots)), np.zeros(len(slots)), np.zeros(len(slots))
    for line, slot in enumerate(slots):
        if slot == TRUNK_SLOT:
            peak_riders[line] = trunk_riders.max()
            if is_feeder:
                freeway_km[line] = position_km[last] - position_km[first]
                local_km[line] = corridor.local_km[first] + corridor.local_km[last]
            else:
                freeway_km[line] = hubs_km[high_hub] - hubs_km[low_hub]
        else:
            to_high_hub, terminal = divmod(slot - FIRST_SPOKE_SLOT, terminal_count)
            peak_riders[line] = max(spoke_riders[slot, LEAVING], spoke_riders[slot, ARRIVING])
            local_km[line] = corridor.local_km[terminal]
            if not is_feeder:
                freeway_km[line] = abs(position_km[terminal] - hubs_km[high_hub if to_high_hub else low_hub])

    stops = np.zeros(len(routes), np.intp)
    has_branch = is_used[FIRST_SPOKE_SLOT:]
    for row, route in enumerate(routes):
        for leg in range(MOST_LEGS):
            if legs[row, leg] != NO_LINE:
                legs[row, leg] = np.searchsorted(slots, legs[row, leg])  # from its slot to its line
        if is_feeder:
            stops[row] = has_branch[corridor.ends[route, LOW] + 1 : corridor.ends[route, HIGH]].sum()
    return Layout(slots, freeway_km, local_km, peak_riders, legs, stops)


@inlined
def _stops_are_spanned(is_used: Bools, is_spanned: Bools) -> bool:
    """Whether every terminal that has a branch lies strictly inside some route's span."""
    spanned = True
    for terminal in range(len(is_spanned)):
        spanned &= is_spanned[terminal] or not is_used[FIRST_SPOKE_SLOT + terminal]
    return spanned
