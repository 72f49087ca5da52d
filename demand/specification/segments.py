"""Segmented logit: by an observed trait, by latent class, or by captivity to a mode.

Segment c has its own values b_c of the parameters. Person n, who makes the choices t, has the likelihood

    L_n = sum_c pi_nc prod_t P(choice_nt | b_c).

With observed segments, pi_nc is 0 or 1. With latent classes (Kamakura and Russell, 1989; Greene and Hensher, 2003) it
is a logit on the person's traits. So it is with captive segments (Chavis and Gayah, 2016), where a captive has P = 1
for one mode whenever it is available.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from demand.errors import IdentificationError, ModelError
from demand.numerics import draw_category
from demand.specification.membership import Membership
from demand.specification.panel import Panel
from demand.specification.parameters import Parameter, SegmentNames
from demand.specification.segmentation import MultiStart, Segmentation
from demand.specification.subdivision import name_clash
from survey_data import ExpressionError, Table
from survey_data.arrays import Bools, Floats, Ints
from survey_data.cells import label_key
from survey_data.errors import LISTS, expect, listing, suggestion
from survey_data.expressions import Expression
from survey_data.situations import Situations

MAX_SEGMENTS = 50
MAX_STARTS = 1000

_CAPTIVE = "captive"
_TRADERS = "traders"


@dataclass(frozen=True, kw_only=True)
class _SeparateTastes(Segmentation):
    """Each segment has its own value of every free parameter, unless `shared` or `separate` says otherwise."""

    shared: Sequence[str] | None = None
    separate: Sequence[str] | None = None

    def check(self, alternatives: Collection[str], base: Mapping[str, Parameter]) -> None:
        if self.shared is not None and self.separate is not None:
            raise ModelError("Segments take `shared` or `separate`, not both: each implies the other.")
        expect(self.shared, LISTS | None, "shared", '["b_time"]')
        expect(self.separate, LISTS | None, "separate", '["b_time"]')
        for name in self.shared or self.separate or ():
            if name not in base:
                raise ModelError(f"The segments name {name!r}, which is no parameter. {suggestion(name, base)}")
        separate = self._separate_names(base)
        if not separate:
            raise ModelError("No free parameter differs between the segments. Shorten `shared`, or add to `separate`.")
        copies: dict[str, str] = {}
        for name in separate:
            for label in self.labels():
                copy, meaning = f"{name}_{label}", f"{name!r} in segment {label!r}"
                if copies.setdefault(copy, meaning) != meaning:
                    raise name_clash(copy, copies[copy], meaning, "Rename one of the parameters")
        if clashes := [name for name in copies if name in base]:
            raise ModelError(f"{clashes[0]!r} names both a parameter and a segment's copy of another. Rename it.")

    def segment_names(self, base: Mapping[str, Parameter]) -> dict[str, SegmentNames]:
        separate = self._separate_names(base)
        return {label: SegmentNames({name: f"{name}_{label}" for name in separate}) for label in self.labels()}

    def _separate_names(self, base: Mapping[str, Parameter]) -> Collection[str]:
        if self.separate is not None:
            return self.separate
        shared = self.shared or ()
        return [name for name, parameter in base.items() if parameter.fixed is None and name not in shared]


class _Unobserved(Segmentation, ABC):
    """People belong to each segment with a probability, which a membership model gives."""

    @property
    @abstractmethod
    def membership(self) -> Membership: ...

    def columns(self) -> list[str]:
        return [name for trait in self.membership.traits.values() for name in trait.names]

    def expand(self, base: Mapping[str, Parameter]) -> dict[str, Parameter]:
        tastes = super().expand(base)
        if clashes := [name for name in self.membership.parameters if name in tastes]:
            raise ModelError(f"{clashes[0]!r} names both a taste and a term of the segments' membership. Rename it.")
        return tastes | dict.fromkeys(self.membership.parameters, Parameter(sign="any"))

    def shares(self, values: Mapping[str, float], situations: Situations) -> Floats:
        membership = self.membership
        return np.exp(membership.log_shares(values, membership.design(situations)))

    def simulated_shares(
        self, values: Mapping[str, float], situations: Situations, random: np.random.Generator
    ) -> Floats:
        uniform_by_person = random.random(situations.person.max() + 1)
        segment = draw_category(self.shares(values, situations), uniform_by_person[situations.person])
        return self._indicators(segment)


@dataclass(frozen=True)
class ObservedSegments(_SeparateTastes):
    """Segments that a column or expression tells apart. A parameter ``b`` becomes ``b_LEVEL`` in each.

    Attributes:
        by: A column, or an expression such as ``"income > 50"``, with 2 to 50 distinct values.
        levels: The values of `by` that name the segments. A fit finds them from the survey, so give them only for a
            model that is typed in.
        shared: The parameters that have one value in all segments. By default every free parameter differs.
        separate: The only parameters that differ between segments. Give this or `shared`, not both.
        kind: The tag under which these segments are saved. Leave it out.
    """

    by: str
    levels: Sequence[str] = ()
    kind: Literal["observed"] = field(default="observed", kw_only=True)

    def title(self, kernel_title: str) -> str:
        return f"{kernel_title} segmented by {self.by}"

    def labels(self) -> list[str]:
        return [str(level) for level in self.levels]

    def columns(self) -> list[str]:
        try:
            return list(Expression(self.by).names)
        except ExpressionError:  # a column's name that is no expression, such as "trip purpose"
            return [self.by]

    def with_labels_from(self, table: Table) -> Self:
        if self.levels:
            return self
        table = self._with_column(table)
        table.groups(self.by)  # refuses blanks, and warns of spellings that are taken as one
        codes, words = table.labelled_categories(self.by)
        # Spellings that differ only in case are one level. Going backwards keeps the first of them.
        spellings = {label_key(words[code]): words[code] for code in np.unique(codes)[::-1]}
        levels = sorted(spellings.values())
        if not 2 <= len(levels) <= MAX_SEGMENTS:
            raise ModelError(
                f"Segments by {self.by!r} number {len(levels):,} ({listing(levels, 4)}), where 2 to {MAX_SEGMENTS} are "
                "needed. Use a category, or a test such as 'income > 50'."
            )
        return replace(self, levels=tuple(levels))

    def segment_of(self, situations: Situations) -> Ints:
        by_row = self._with_column(situations.table).lookup(self.by, self.levels, "one of the model's segments")
        return situations.per_situation(by_row, "the segment")

    def _with_column(self, table: Table) -> Table:
        """The table with a column named `by`, worked out if that is an expression."""
        if table.has(self.by):
            return table
        return table.with_columns({self.by: Expression(self.by, "the segments' `by`").evaluate(table)})


@dataclass(frozen=True)
class LatentClasses(_Unobserved, _SeparateTastes):
    """Classes that are inferred from each respondent's choices. A parameter ``b`` becomes ``b_class1`` and so on.

    Membership is a logit, with the parameters ``class1_constant`` and ``class1_TRAIT`` for every class but the last.
    A fit numbers the classes from the largest, unless the model starts, bounds or fixes some class's parameter.

    Attributes:
        classes: How many there are, from 2 to 50.
        traits: What membership depends on: a list of columns, or expressions by name. Each must be the same in all
            of a respondent's choices.
        starts: From how many random points the likelihood is maximised, from 1 to 1,000. It has local maxima.
        seed: The seed of those points.
        shared: The parameters that have one value in all classes. By default every free parameter differs.
        separate: The only parameters that differ between classes. Give this or `shared`, not both.
        kind: The tag under which these segments are saved. Leave it out.
    """

    classes: int = 2
    traits: Mapping[str, str] | Sequence[str] = ()
    starts: int = 20
    seed: int = 0
    kind: Literal["latent"] = field(default="latent", kw_only=True)

    def __post_init__(self) -> None:
        if not 2 <= self.classes <= MAX_SEGMENTS:
            raise ModelError(f"`classes` is {self.classes}. Give 2 to {MAX_SEGMENTS:,}.")
        if not 1 <= self.starts <= MAX_STARTS:
            raise ModelError(f"`starts` is {self.starts}. Give 1 to {MAX_STARTS:,}.")

    def title(self, kernel_title: str) -> str:
        return f"{kernel_title} with {self.classes} latent classes"

    def labels(self) -> list[str]:
        return [f"class{number}" for number in range(1, self.classes + 1)]

    def with_count(self, count: int) -> Self | None:
        return None if count == 1 else replace(self, classes=count)

    @property
    def membership(self) -> Membership:
        return Membership.of(self.labels(), self.traits)

    @property
    def multi_start(self) -> MultiStart:
        return MultiStart(self.starts, self.seed)


@dataclass(frozen=True)
class CaptiveSegments(_Unobserved):
    """Non-traders, who take `mode` whenever it is available, mixed with traders, who follow the logit.

    The odds of being a non-trader are ``exp(captive_constant + captive_TRAIT * TRAIT + ...)``. The survey must name
    its `respondent`.

    Attributes:
        mode: The alternative that non-traders take.
        traits: What being a non-trader depends on: a list of columns, or expressions by name.
        method: "two-step", the method of Chavis and Gayah (2016), counts everyone who always chose the mode as a
            non-trader, which overstates their share. "joint" allows that a trader may have done so by chance.
        kind: The tag under which these segments are saved. Leave it out.
    """

    mode: str
    traits: Mapping[str, str] | Sequence[str] = ()
    method: Literal["joint", "two-step"] = "joint"
    kind: Literal["captive"] = field(default="captive", kw_only=True)

    def title(self, kernel_title: str) -> str:
        return f"{kernel_title} with non-traders captive to {self.mode}"

    def labels(self) -> list[str]:
        return [_CAPTIVE, _TRADERS]

    def check(self, alternatives: Collection[str], base: Mapping[str, Parameter]) -> None:
        if self.mode not in alternatives:
            advice = suggestion(self.mode, alternatives)
            raise ModelError(f"The captive `mode` {self.mode!r} is not an alternative. {advice}")
        if self.method not in ("joint", "two-step"):
            raise ModelError(f"The captive `method` is {self.method!r}. Use 'joint' or 'two-step'.")

    def segment_names(self, base: Mapping[str, Parameter]) -> dict[str, SegmentNames]:
        return {_TRADERS: SegmentNames()}

    def captive_alternatives(self) -> dict[str, str]:
        return {_CAPTIVE: self.mode}

    @property
    def membership(self) -> Membership:
        return Membership.of(self.labels(), self.traits)

    def check_survey(self, situations: Situations) -> None:
        if situations.respondent is None:
            raise ModelError("Non-traders are known by their repeated choices. Set the survey's `respondent`.")

    def possible_segments(self, panel: Panel, chosen: Ints, available: Bools, alternatives: list[str]) -> Bools:
        mode = alternatives.index(self.mode)
        never_declined = panel.sum_by_person((available[mode] & (chosen != mode)).astype(float)) == 0
        ever_took = panel.sum_by_person((chosen == mode).astype(float)) > 0
        always_took = never_declined & ever_took
        if not always_took.any():
            raise IdentificationError(
                f"No respondent always chose {self.mode!r}, so nobody is captive to it. Name another `mode`, or "
                "remove the segments."
            )
        may_trade = ~always_took if self.method == "two-step" else np.ones(len(panel), dtype=bool)
        return np.array([never_declined, may_trade])

    def membership_start(self, possible: Bools) -> dict[str, float]:
        may_be_captive = possible[self.labels().index(_CAPTIVE)]
        return dict.fromkeys(self.membership.constants, float(np.log(may_be_captive.mean())))


Segments = ObservedSegments | LatentClasses | CaptiveSegments
