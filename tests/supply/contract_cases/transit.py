"""A whole network."""

import tempfile
from pathlib import Path

from supply import TransitNetwork
from tests.feeds import TOWN_ZONES, read_quietly, town
from tests.supply.contract import Case

RIDERS = {("west", "north"): 30.0, ("north", "east"): 12.0, ("centre", "west"): 20.0}

with tempfile.TemporaryDirectory() as folder:
    TIMETABLE = read_quietly(town(Path(folder)))

CASES = [Case("transit", TransitNetwork(TIMETABLE, TOWN_ZONES, RIDERS, vehicle_cost_per_h=90), RIDERS, is_held=True)]
