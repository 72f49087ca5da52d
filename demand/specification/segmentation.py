"""The discrete half of a mixture: the questions that any division of people into segments answers."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from demand.errors import ModelError
from demand.specification.membership import Membership
from demand.specification.panel import Panel
from demand.specification.parameters import Parameter, SegmentNames
from survey_data import Table
from survey_data.arrays import Bools, Floats, Ints
from survey_data.situations import Situations

EVERYONE = "all"  # the label of the only segment of a model that has none


class MultiStart(NamedTuple):
    """How a likelihood with local maxima is searched."""

    starts: int
    seed: int


class Segmentation:
    """A division of people into segments, each of which follows the kernel with values of its own.

    The default answers are those of a single segment that holds everyone. `base` is always the parameters of one
    person's logit, by the names that the utilities use.
    """

    def title(self, kernel_title: str) -> str:
        """The name of the model, given that of its kernel."""
        return kernel_title

    def labels(self) -> list[str]:
        """The segments' names."""
        return [EVERYONE]

    @property
    def is_stated(self) -> bool:
        """Whether the user asked for segments, so that they are worth reporting."""
        return True

    def check(self, alternatives: Collection[str], base: Mapping[str, Parameter]) -> None:
        """Raise `ModelError` if the settings do not suit the model."""

    def columns(self) -> list[str]:
        """The columns that decide a person's segment."""
        return []

    def with_labels_from(self, table: Table) -> Self:
        """With its segments listed, if the survey decides what they are."""
        return self

    def with_count(self, count: int) -> Self | None:
        """With another number of segments, where that is the user's to choose; None for just one."""
        raise ModelError("Class counts are compared for a model whose `segments` are LatentClasses.")

    # Parameters

    def segment_names(self, base: Mapping[str, Parameter]) -> dict[str, SegmentNames]:
        """For each segment that weighs the alternatives, the names of its parameters."""
        return {label: SegmentNames() for label in self.labels()}

    def expand(self, base: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """Every segment's parameters, and any that decide membership."""
        segments = self.segment_names(base).values()
        return {names[name]: parameter for name, parameter in base.items() for names in segments}

    def captive_alternatives(self) -> dict[str, str]:
        """For each segment that considers one alternative only, that alternative."""
        return {}

    # Who is in which segment

    @property
    def membership(self) -> Membership | None:
        """The model of who is in which segment, or None if `segment_of` can tell from the data."""
        return None

    def segment_of(self, situations: Situations) -> Ints:
        """Each situation's segment, where there is no `membership` model."""
        return np.zeros(len(situations), dtype=np.intp)

    def shares(self, values: Mapping[str, float], situations: Situations) -> Floats:
        """The probability of being in each segment: segments by situations."""
        return self._indicators(self.segment_of(situations))

    def simulated_shares(
        self, values: Mapping[str, float], situations: Situations, random: np.random.Generator
    ) -> Floats:
        """Like `shares`, but with each person put wholly in one segment."""
        return self.shares(values, situations)

    def _indicators(self, segment: Ints) -> Floats:
        return (segment == np.arange(len(self.labels()))[:, None]).astype(float)

    # Estimating a membership model

    def check_survey(self, situations: Situations) -> None:
        """Raise `ModelError` if a survey of this layout cannot reveal the segments."""

    def possible_segments(self, panel: Panel, chosen: Ints, available: Bools, alternatives: list[str]) -> Bools:
        """Segments by people: whether a person's choices allow it. The arrays are in the panel's order."""
        return np.ones((len(self.labels()), len(panel)), dtype=bool)

    def membership_start(self, possible: Bools) -> dict[str, float]:
        """Start values of any membership parameters, given `possible_segments`. The others start at 0."""
        return {}

    @property
    def multi_start(self) -> MultiStart | None:
        """How to search, if only their estimates tell the segments apart. The likelihood then has many maxima."""
        return None


@dataclass(frozen=True)
class OneSegment(Segmentation):
    """No segments: everyone is in the same one."""

    @property
    def is_stated(self) -> bool:
        return False
