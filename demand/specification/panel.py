"""Choice situations grouped by person, for models in which a person keeps one set of tastes throughout."""

from dataclasses import dataclass

import numpy as np

from survey_data.arrays import Floats, Ints
from survey_data.situations import Situations


@dataclass(frozen=True, eq=False)
class Panel:
    """Situations sorted so that each person's are together. Its length is the number of people.

    Attributes:
        order: The situations, sorted by person.
        starts: For each person, the position in `order` of their first situation.
        person: For each position in `order`, its person.
    """

    order: Ints
    starts: Ints
    person: Ints

    @classmethod
    def of(cls, person: Ints) -> "Panel":
        """From each situation's person, numbered from 0 without gaps."""
        order = np.argsort(person, kind="stable")
        starts = np.flatnonzero(np.diff(person[order], prepend=-1))
        return cls(order, starts, person[order])

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def counts(self) -> Ints:
        """How many situations each person has."""
        return np.diff(self.starts, append=len(self.order))

    def sum_by_person(self, sorted_values: Floats) -> Floats:
        """Sum the last axis, which holds the situations in `order`."""
        return np.add.reduceat(sorted_values, self.starts, axis=-1)

    def first_by_person(self, values: Floats) -> Floats:
        """Each person's first value on the last axis, which holds the situations in their original order."""
        return values[..., self.order[self.starts]]

    def check_constant(self, values: Floats, what: str, situations: Situations) -> None:
        """Raise `DataError` if a value differs between one person's situations. `what` names it."""
        differs = np.zeros(len(values), dtype=bool)
        differs[self.order] = values[self.order] != self.first_by_person(values)[self.person]
        if differs.any():
            cause = f"{what} differs between one respondent's choices, but this model needs one for each person"
            raise situations.error(differs, f"{cause}. Make them agree, or remove `respondent`")
