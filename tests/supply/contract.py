"""The cases of the contract test. Each kind of service lists its own in `contract_cases`."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Case:
    """A small problem, which should optimise in well under a second.

    `riders_per_h` gives the markets of a responsive problem, with transfers among them where it has any.
    `hours` is the length of the period that the objective covers.
    `is_held` marks a problem with one design, whose riders choose their journeys by the values of time.
    """

    name: str
    problem: object
    riders_per_h: dict = field(default_factory=dict)
    hours: float = 1.0
    is_held: bool = False
