"""Segmented logit: by an observed trait, by captivity to a mode, or by latent class."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from demand.choice.parameters import Parameter
from demand.errors import ModelError
from demand.families.base import Component, Family, Variant
from demand.families.membership import Membership
from survey_data import ExpressionError, Table
from survey_data.arrays import Ints
from survey_data.cells import label_key
from survey_data.errors import LISTS, expect, listing, suggestion
from survey_data.expressions import Expression
from survey_data.situations import Situations

if TYPE_CHECKING:
    from demand.choice.model import ChoiceModel
    from demand.estimation.sample import Sample, Solution

MAX_SEGMENTS = 50
MAX_STARTS = 1000


@dataclass(frozen=True, kw_only=True)
class _Separating(Family):
    """Each segment has its own value of every free parameter, unless `shared` or `separate` says otherwise."""

    shared: Sequence[str] | None = None
    separate: Sequence[str] | None = None

    def labels(self) -> list[str]:
        raise NotImplementedError

    def check(self, model: "ChoiceModel") -> None:
        if self.shared is not None and self.separate is not None:
            raise ModelError("Segments take `shared` or `separate`, not both: each implies the other.")
        base = model.base_parameters
        for key in ("shared", "separate"):
            expect(getattr(self, key), LISTS | None, key, '["b_time"]')
        for name in self.shared or self.separate or ():
            if name not in base:
                raise ModelError(f"The segments name {name!r}, which is no parameter. {suggestion(name, base)}")
        own = self._own(base)
        if not own:
            raise ModelError("No free parameter differs between the segments. Shorten `shared`, or add to `separate`.")
        if clash := [f"{name}_{label}" for name in own for label in self.labels() if f"{name}_{label}" in base]:
            raise ModelError(f"{clash[0]!r} names both a parameter and a segment's copy of another. Rename it.")

    def _own(self, base: Mapping[str, Parameter]) -> Collection[str]:
        free = [name for name, parameter in base.items() if parameter.fixed is None]
        return [name for name in free if name not in (self.shared or ())] if self.separate is None else self.separate

    def variants(self, base: Mapping[str, Parameter]) -> dict[str, Variant]:
        own = self._own(base)
        return {label: Variant({name: f"{name}_{label}" for name in own}) for label in self.labels()}


@dataclass(frozen=True)
class ObservedSegments(_Separating):
    """Segments that a column or expression tells apart. A parameter ``b`` becomes ``b_LEVEL`` in each.

    `levels` are found from the survey; give them only for a model that is typed in.
    """

    by: str
    levels: Sequence[str] = ()
    kind: Literal["observed"] = field(default="observed", kw_only=True)

    def title(self, kernel: str) -> str:
        return f"{kernel} segmented by {self.by}"

    def labels(self) -> list[str]:
        return [str(level) for level in self.levels]

    def columns(self) -> list[str]:
        try:
            return list(Expression(self.by).names)
        except ExpressionError:  # a column's name that is no expression, such as "trip purpose"
            return [self.by]

    def settled_on(self, table: Table) -> Self:
        if self.levels:
            return self
        table, column = self._column(table)
        table.labels(column)
        codes, words = table.worded(column)
        levels = sorted({label_key(words[code]): words[code] for code in np.unique(codes)[::-1]}.values())
        if not 2 <= len(levels) <= MAX_SEGMENTS:
            raise ModelError(
                f"Segments by {self.by!r} number {len(levels):,} ({listing(levels, 4)}), where 2 to {MAX_SEGMENTS} are "
                "needed. Use a category, or a test such as 'income > 50'."
            )
        return replace(self, levels=tuple(levels))

    def segment_of(self, situations: Situations) -> Ints:
        table, column = self._column(situations.table)
        return situations.per_situation(table.lookup(column, self.levels, "one of the model's segments"), "the segment")

    def _column(self, table: Table) -> tuple[Table, str]:
        if table.has(self.by):
            return table, self.by
        return table.with_columns({self.by: Expression(self.by, "the segments' `by`").evaluate(table)}), self.by

    def components(
        self, model: "ChoiceModel", values: Mapping[str, float], situations: Situations
    ) -> Iterator[Component]:
        segment = self.segment_of(situations)
        for index, (label, variant) in enumerate(self.variants(model.base_parameters).items()):
            own = {name: values[variant[name]] for name in model.base_parameters}
            yield Component(label, (segment == index).astype(float), own)

    def solve(self, sample: "Sample") -> "Solution":
        from demand.estimation.independent import solve_segmented

        return solve_segmented(sample, self.segment_of(sample.choices.situations))


class _Unobserved(Family):
    """People belong to a segment with a probability: a logit on their `traits`, with the last segment as its base."""

    traits: Mapping[str, str] | Sequence[str]

    def labels(self) -> list[str]:
        raise NotImplementedError

    def captivity(self, model: "ChoiceModel") -> dict[str, int]:
        """For segments that consider one alternative only, that alternative."""
        return {}

    @property
    def membership(self) -> Membership:
        return Membership.of(self.labels(), self.traits)

    def columns(self) -> list[str]:
        return [name for trait in self.membership.traits.values() for name in trait.names]

    def expand(self, base: Mapping[str, Parameter]) -> dict[str, Parameter]:
        tastes = super().expand(base)
        if clash := [name for name in self.membership.names if name in tastes]:
            raise ModelError(f"{clash[0]!r} names both a taste and a term of the segments' membership. Rename it.")
        return tastes | dict.fromkeys(self.membership.names, Parameter(sign="any"))

    def components(
        self, model: "ChoiceModel", values: Mapping[str, float], situations: Situations
    ) -> Iterator[Component]:
        shares = np.exp(self.membership.log_shares(values, self.membership.design(situations)))
        variants, captivity = self.variants(model.base_parameters), self.captivity(model)
        for label, share in zip(self.labels(), shares, strict=True):
            variant = variants.get(label, Variant())
            own = {name: values[variant[name]] for name in model.base_parameters}
            yield Component(label, share, own, captivity.get(label))


@dataclass(frozen=True)
class LatentClasses(_Unobserved, _Separating):
    """Classes that are inferred from each respondent's choices. A parameter ``b`` becomes ``b_class1`` and so on.

    The likelihood has local optima, so it is climbed from `starts` seeded points.
    """

    classes: int = 2
    traits: Mapping[str, str] | Sequence[str] = ()
    starts: int = 20
    seed: int = 0
    kind: Literal["latent"] = field(default="latent", kw_only=True)

    def __post_init__(self) -> None:
        for key, least, most in (("classes", 2, MAX_SEGMENTS), ("starts", 1, MAX_STARTS)):
            if not least <= getattr(self, key) <= most:
                raise ModelError(f"`{key}` is {getattr(self, key)}. Give {least} to {most:,}.")

    def title(self, kernel: str) -> str:
        return f"{kernel} with {self.classes} latent classes"

    def labels(self) -> list[str]:
        return [f"class{number}" for number in range(1, self.classes + 1)]

    def solve(self, sample: "Sample") -> "Solution":
        from demand.estimation.mixture import solve_latent

        return solve_latent(self, sample)


@dataclass(frozen=True)
class CaptiveSegments(_Unobserved):
    """Non-traders, who take `mode` whenever it is available, mixed with traders, who follow the logit.

    The "two-step" `method` of Chavis and Gayah (2016) counts everyone who always chose the mode as a non-trader.
    "joint" allows that a trader may have done so by chance.
    """

    mode: str
    traits: Mapping[str, str] | Sequence[str] = ()
    method: Literal["joint", "two-step"] = "joint"
    kind: Literal["captive"] = field(default="captive", kw_only=True)

    def title(self, kernel: str) -> str:
        return f"{kernel} with non-traders captive to {self.mode}"

    def labels(self) -> list[str]:
        return ["captive", "traders"]

    def check(self, model: "ChoiceModel") -> None:
        if self.mode not in model.alternatives:
            advice = suggestion(self.mode, model.alternatives)
            raise ModelError(f"The captive `mode` {self.mode!r} is not an alternative. {advice}")
        if self.method not in ("joint", "two-step"):
            raise ModelError(f"The captive `method` is {self.method!r}. Use 'joint' or 'two-step'.")

    def captivity(self, model: "ChoiceModel") -> dict[str, int]:
        return {"captive": list(model.alternatives).index(self.mode)}

    def variants(self, base: Mapping[str, Parameter]) -> dict[str, Variant]:
        return {"traders": Variant()}

    def solve(self, sample: "Sample") -> "Solution":
        from demand.estimation.mixture import solve_captive

        return solve_captive(self, sample)


Segments = ObservedSegments | LatentClasses | CaptiveSegments
