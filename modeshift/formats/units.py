"""Units are the end of a key's or a column's name, and any sibling unit is accepted."""

from collections.abc import Iterable
from typing import NamedTuple

from modeshift.errors import StudyError

_KM_PER_MILE = 1.609344


class _Unit(NamedTuple):
    dimension: str  # units of one dimension are siblings
    size: float | None  # as a multiple of the sibling whose size is 1; None if it depends on the length of a day


# Rates come first, as "_per_min" also ends in "_min".
_UNITS = {
    "_per_min": _Unit("rate", 60.0),
    "_per_day": _Unit("rate", None),
    "_per_km": _Unit("by length", 1.0),
    "_per_mi": _Unit("by length", 1 / _KM_PER_MILE),
    "_per_h": _Unit("rate", 1.0),
    "_per_s": _Unit("rate", 3600.0),
    "_kmh": _Unit("speed", 1.0),
    "_mph": _Unit("speed", _KM_PER_MILE),
    "_min": _Unit("time", 1.0),
    "_km": _Unit("length", 1.0),
    "_mi": _Unit("length", _KM_PER_MILE),
    "_h": _Unit("time", 60.0),
    "_s": _Unit("time", 1 / 60),
}


def split(name: str) -> tuple[str, str]:
    """A name's stem and its unit, such as ("headway", "_min"). The unit is empty if the name has none."""
    unit = next((unit for unit in _UNITS if name.endswith(unit)), "")
    return name.removesuffix(unit), unit


def siblings(name: str) -> list[str]:
    """The name in every unit of its dimension, itself first."""
    stem, unit = split(name)
    if not unit:
        return [name]
    dimension = _UNITS[unit].dimension
    return [name, *(stem + other for other in _UNITS if other != unit and _UNITS[other].dimension == dimension)]


def sibling_among(name: str, known: Iterable[str]) -> str | None:
    """The known name that is this one, in the same unit or another. None if there is none."""
    known = set(known)
    return next((sibling for sibling in siblings(name) if sibling in known), None)


def factor(given: str, wanted: str, day_h: float | None) -> float:
    """What to multiply by to turn a value named `given` into its sibling `wanted`.

    A name that ends in ``_per_day`` needs `day_h`, the hours of service in a day.
    """
    if given == wanted:
        return 1.0

    def size(name: str) -> float:
        _, unit = split(name)
        if (fixed_size := _UNITS[unit].size) is not None:
            return fixed_size
        if not day_h:
            raise StudyError(f"`{given}` needs the length of a day. Give `service_day_h` in [service].")
        return 1 / day_h

    return size(given) / size(wanted)
