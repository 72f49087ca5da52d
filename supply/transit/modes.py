"""The modes that GTFS's `route_type` stands for."""

# By mode, GTFS's `route_type`, and the hundreds of the extended types that are the same mode.
_MODES = {
    "tram": (0, [9]),
    "metro": (1, [4, 5, 6]),
    "rail": (2, [1, 3]),
    "bus": (3, [2, 7]),
    "ferry": (4, [10, 12]),
    "cable tram": (5, []),
    "aerial lift": (6, [13]),
    "funicular": (7, [14]),
    "trolleybus": (11, [8]),
    "monorail": (12, []),
}


def mode_of(route_type: int) -> str:
    """The name of a `route_type`, or else its number."""
    names = (name for name, (basic, hundreds) in _MODES.items() if route_type == basic or route_type // 100 in hundreds)
    return next(names, str(route_type))


def is_bus(route_type: int) -> bool:
    """Whether it is a bus or a trolleybus. A basic type that GTFS does not define is taken for a bus, as a blank is."""
    mode = mode_of(route_type)
    return mode in ("bus", "trolleybus") or (mode not in _MODES and route_type // 100 == 0)
