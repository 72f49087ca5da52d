"""Columns that other programs' tables have and ours do not, and which a user would expect to count."""

# By the stem of one of our optional columns, what else it is commonly called.
SYNONYMS = {
    "riders": ("ridership", "boardings", "passengers", "pax", "observed", "transit_trips"),
    "capacity": ("cap", "seats", "max_load", "places"),
    "seats": ("capacity", "bus_size", "vehicle_size"),
    "headway": ("frequency", "interval"),
    "layover": ("recovery", "turnaround"),
    "arrival_sd": ("sd", "std", "stdev", "sigma"),
    "fare": ("price",),
    "fee": ("toll", "price", "charge"),
    "bpr_alpha": ("b",),
    "bpr_power": ("beta",),
}

_SWITCHES = {
    "active enabled disabled include exclude closed in_service": "Every row counts. Delete those that should not.",
    "unit units": "A column's unit is the ending of its name, such as `_min` or `_km`.",
}
_DIRECTIONS = "direction dir oneway one_way twoway two_way bidirectional both_ways directed reverse"
_FLOWS = {
    _DIRECTIONS: "Each row runs from `origin` to `destination` only. Give the way back a row of its own.",
    "weight expansion expansion_factor factor scale growth": "Multiply the trips by it in the table.",
    "period time_period scenario year mode vehicle_type": "All the rows are read together, as one hour's trips.",
}
# By the role of a table, and then by column names with spaces between, what the table means without them.
_MEANINGS = {
    "roads": {
        _DIRECTIONS: "Each row is one way, from `origin` to `destination`. Give a two-way road a row each way.",
        "lanes num_lanes n_lanes lane_count ab_lanes ba_lanes lanes_ab lanes_ba": (
            "`capacity_per_h` is that of the whole link. If it is for one lane, multiply it by the lanes."
        ),
        "modes allowed_uses bus_only bus_lane hov": "Every road is open to all traffic.",
    },
    "trips": _FLOWS,
    "transfers": _FLOWS,
    "routes": {
        "direction dir oneway one_way loop circular": "Each row is a whole route, run out and back.",
        "vehicles buses fleet frequency": "The vehicles follow from the headway, which the design chooses.",
    },
    "lines": {
        f"{_DIRECTIONS} loop circular": "A line's course is given by its `stops` alone.",
        "headway headway_min frequency frequency_per_h": "A line's frequency follows from its `vehicles`.",
        "capacity seats": "Vehicles have no limit on their load.",
    },
    "connectors": {
        _DIRECTIONS: "A connector's direction is given by its `kind`, `origin` and `destination` alone.",
        "capacity spaces": "Car parks have no limit.",
    },
    "regions": {"area area_km2 density population demand": "Sizes come from the lengths, and demand from the trips."},
    "stations": {"order sequence skip express": "Every train calls at every station, by `position_km`."},
    "terminals": {"order sequence hub": "Terminals are placed by `position_km`, and hubs by `hubs_km`."},
    "delays": {"count frequency weight": "Each row counts as one arrival. Repeat the rows that stand for more."},
}


def meaning_lost(role: str, name: str) -> str | None:
    """What a table of this role means without a column, if the column would change that. `name` is a `name_key`."""
    if role not in _MEANINGS:  # markets, for one, may hold any column for the demand model to read
        return None
    meanings = _MEANINGS[role] if role == "delays" else _MEANINGS[role] | _SWITCHES  # `keep` may read the delays' own
    name = name.replace("-", "_").removeprefix("is_")
    return next((advice for names, advice in meanings.items() if name in names.split()), None)
