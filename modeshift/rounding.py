"""Numbers rounded for people to read, in messages and in reports."""

import math

SMALLEST_PLAIN = 1e-4  # below this, a number takes an exponent


def number(value: float, digits: int = 4) -> str:
    """A number to about this many significant figures. NaN is blank, and infinity is "none"."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "none"
    if value == 0:
        return "0"
    if abs(value) < SMALLEST_PLAIN:
        return f"{value:.1e}"
    places = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{places}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
