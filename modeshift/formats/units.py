"""Units are the end of a key's or a column's name, and any sibling unit is accepted."""

from collections.abc import Iterable

from modeshift.errors import StudyError

_MILE_KM = 1.609344
# Longer endings come first, as "_per_min" also ends in "_min". A day's length is the study's to give.
_UNITS: dict[str, tuple[str, float | None]] = {
    "_per_min": ("rate", 60.0),
    "_per_day": ("rate", None),
    "_per_km": ("by length", 1.0),
    "_per_mi": ("by length", 1 / _MILE_KM),
    "_per_h": ("rate", 1.0),
    "_per_s": ("rate", 3600.0),
    "_kmh": ("speed", 1.0),
    "_mph": ("speed", _MILE_KM),
    "_min": ("time", 1.0),
    "_km": ("length", 1.0),
    "_mi": ("length", _MILE_KM),
    "_h": ("time", 60.0),
    "_s": ("time", 1 / 60),
}


def split(name: str) -> tuple[str, str]:
    """A name's stem and its unit, which is empty if it has none."""
    unit = next((unit for unit in _UNITS if name.endswith(unit)), "")
    return name.removesuffix(unit), unit


def siblings(name: str) -> list[str]:
    """The name in every unit of its kind, itself first."""
    stem, unit = split(name)
    return [
        name,
        *(stem + other for other, (kind, _) in _UNITS.items() if unit and other != unit and kind == _UNITS[unit][0]),
    ]


def sibling_among(name: str, known: Iterable[str]) -> str | None:
    known = set(known)
    return next((other for other in siblings(name) if other in known), None)


def factor(given: str, wanted: str, day_h: float | None) -> float:
    """What to multiply by to turn a value named `given` into its sibling `wanted`."""

    def size(name: str) -> float:
        value = _UNITS[split(name)[1]][1]
        if value is None and not day_h:
            raise StudyError(f"`{given}` needs the length of a day. Give `service_day_h` in [service].")
        return value or 1 / (day_h or 1)

    return 1.0 if given == wanted else size(given) / size(wanted)
