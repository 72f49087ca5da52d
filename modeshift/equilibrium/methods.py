"""The two ways in which demand and service are brought to agree."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Literal

from modeshift.errors import StudyError, located
from supply.parameters import Parameter, check_parameters, documented

Objective = Literal["welfare", "riders", "profit"]


@documented
@dataclass(frozen=True, kw_only=True)
class Iterate:
    """Find where an operator who designs for the riders that it has, and riders who respond to its service, settle.

    Each round designs the service for riders q and predicts riders D(q). The gap is sum |D(q) - q| / sum q. The
    operator takes its riders as given, so the fixed point is not in general the design with the most welfare.

    Raises:
        StudyError: A setting is outside its range.
    """

    tolerance: Annotated[
        float,
        Parameter(
            "The relative gap between assumed and predicted riders at which the loop has converged.",
            at_least=1e-9,
            at_most=0.1,
        ),
    ] = 1e-6
    max_iterations: Annotated[int, Parameter("The most rounds from each start.", at_least=1, at_most=10_000)] = 200

    def __post_init__(self) -> None:
        with located(type(self).__name__):
            check_parameters(self)


@documented
@dataclass(frozen=True, kw_only=True)
class Anticipate(Iterate):
    """Find the design, and perhaps the fare, that does best once riders have responded to it.

    It tries today's design and the result of `Iterate`, so it does no worse than either if that keeps the limits. Up
    to some thousands of designs are all tried, which proves the best. Among more, it is a local search with no bound.

    Raises:
        StudyError: A setting is outside its range.
    """

    objective: Annotated[Objective, Parameter("What `anticipate` maximises.")] = "welfare"
    max_subsidy_per_h: Annotated[
        float | Literal["today"] | None,
        Parameter(
            'The cap that `anticipate` keeps on operator cost less revenue; negative for a profit. "today" is the '
            "subsidy of today's service in the base or, for a policy where none is given, that of the base.",
            "money an hour",
        ),
    ] = None
    optimize_fares: Annotated[bool, Parameter("Whether `anticipate` chooses the service's `fare` too.")] = False
    min_fare: Annotated[float, Parameter("The lowest fare that `anticipate` may choose.", "money", at_least=0)] = 0.0
    max_fare: Annotated[
        float | None,
        Parameter("The highest fare that `anticipate` may choose; by default one at which few ride.", "money", above=0),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        cap = self.max_subsidy_per_h
        if cap not in (None, "today") and not (isinstance(cap, Real) and math.isfinite(cap)):
            raise StudyError(f'`max_subsidy_per_h` is {cap!r}. Give a number that is finite, or "today".')
        if self.max_fare is not None and self.min_fare >= self.max_fare:
            raise StudyError("`min_fare` must be below `max_fare`.")
