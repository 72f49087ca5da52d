"""How a parameter is to be estimated."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from demand.errors import ModelError


@dataclass(frozen=True)
class Parameter:
    """A start, bounds, or a fixed value.

    `sign` is the sign to expect; an estimate of the other draws a warning. Left unset, coefficients named like a
    time or a cost are expected to lower utility. "any" turns the check off.
    """

    start: float | None = None
    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    fixed: float | None = None
    sign: Literal["negative", "positive", "any"] | None = None

    def check(self, name: str) -> None:
        for key in ("start", "lower", "upper", "fixed"):
            value = getattr(self, key)
            if value is not None and (isinstance(value, bool | str) or not math.isfinite(value)):
                raise ModelError(f"Parameter {name!r}: `{key}` is {value!r}. Give a finite number, or leave it out.")
        low, high = self.bounds
        if low >= high:
            raise ModelError(f"Parameter {name!r}: `lower` ({low:g}) must be below `upper` ({high:g}). Or use `fixed`.")
        for key, value in (("start", self.start), ("fixed", self.fixed)):
            if value is not None and not low <= value <= high:
                raise ModelError(f"Parameter {name!r}: `{key}` is {value:g}, outside [{low:g}, {high:g}]. Move it in.")

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper

    def first(self, default: float = 0.0) -> float:
        """The value to begin from: the fixed one, the user's start, or the default brought within bounds."""
        given = self.start if self.fixed is None else self.fixed
        low, high = self.bounds
        return float(min(max(default, low), high) if given is None else given)

    def within(self, defaults: "Parameter") -> "Parameter":
        """These settings, with the gaps filled from `defaults` and no wider than its bounds."""
        low, high = max(self.bounds[0], defaults.bounds[0]), min(self.bounds[1], defaults.bounds[1])
        return Parameter(
            defaults.start if self.start is None else self.start,
            low if math.isfinite(low) else None,
            high if math.isfinite(high) else None,
            fixed=defaults.fixed if self.fixed is None else self.fixed,
            sign=self.sign or defaults.sign,
        )
