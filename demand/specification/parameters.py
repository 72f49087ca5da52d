"""How a parameter is to be estimated, and what it is called in each segment."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from demand.errors import ModelError
from survey_data.arrays import Floats

ParameterValues = Mapping[str, float | Floats]  # a value that varies by draw or by situation is an array


@dataclass(frozen=True)
class Parameter:
    """A parameter's start and bounds, or its fixed value. All are in the parameter's own units.

    Attributes:
        start: Where the search for the maximum begins. By default the fit chooses.
        lower: The least value allowed. An estimate on a bound has no standard error.
        upper: The greatest value allowed.
        fixed: The parameter's value, if it is not to be estimated.
        sign: The sign to expect, "negative" or "positive"; an estimate of the other sign draws a warning. Left unset,
            coefficients named like a time or a cost are expected to lower utility. "any" turns the check off.
    """

    start: float | None = None
    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    fixed: float | None = None
    sign: Literal["negative", "positive", "any"] | None = None

    def check(self, name: str) -> None:
        """Raise `ModelError` unless the settings are finite and agree with one another."""
        settings = {"start": self.start, "lower": self.lower, "upper": self.upper, "fixed": self.fixed}
        for key, value in settings.items():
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
        """The lower and the upper bound, infinite where there is none."""
        low = -math.inf if self.lower is None else self.lower
        high = math.inf if self.upper is None else self.upper
        return low, high

    def clip(self, value: float) -> float:
        """The nearest value within the bounds."""
        low, high = self.bounds
        return float(min(max(value, low), high))

    def initial_value(self, default: float = 0.0) -> float:
        """The value to begin from: the fixed one, the user's start, or the default brought within bounds."""
        if self.fixed is not None:
            return float(self.fixed)
        if self.start is not None:
            return float(self.start)
        return self.clip(default)

    def within(self, defaults: "Parameter") -> "Parameter":
        """These settings, with the gaps filled from `defaults` and no wider than its bounds."""
        low = max(self.bounds[0], defaults.bounds[0])
        high = min(self.bounds[1], defaults.bounds[1])
        return Parameter(
            start=defaults.start if self.start is None else self.start,
            lower=low if math.isfinite(low) else None,
            upper=high if math.isfinite(high) else None,
            fixed=defaults.fixed if self.fixed is None else self.fixed,
            sign=self.sign or defaults.sign,
        )


@dataclass(frozen=True)
class SegmentNames:
    """The names under which one segment's parameters are estimated and reported.

    Utilities mention base parameters, such as ``b_time``. ``names["b_time"]`` is ``b_time_class1`` if the segment has
    a value to itself, and ``b_time`` if all segments share one.
    """

    separate: dict[str, str] = field(default_factory=dict)

    def __getitem__(self, base_name: str) -> str:
        return self.separate.get(base_name, base_name)

    def values_of(self, base_names: Iterable[str], values: Mapping[str, float]) -> dict[str, float]:
        """The segment's value of each base parameter, given the values of the reported ones."""
        return {name: values[self[name]] for name in base_names}
