"""The specification of a choice model: alternatives, parameters, and the three parts that they make up."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from demand.errors import ModelError
from demand.specification.attitudes import Attitude, AttitudeMixture
from demand.specification.categories import (
    Categorical,
    LevelEffect,
    by_column,
    levels_expanded,
    read_as_numbers,
    trait_error,
)
from demand.specification.kernel import Kernel, Members
from demand.specification.mixture import Mixture
from demand.specification.outcome import Outcome, SingleChoice
from demand.specification.parameters import Parameter, SegmentNames
from demand.specification.random_coefficients import Mixing
from demand.specification.segmentation import OneSegment
from demand.specification.segments import Segments
from demand.specification.subdivision import check_name_is_free, inherit, name_clash
from survey_data import Table
from survey_data.cells import label_key, name_key
from survey_data.errors import listing, suggestion
from survey_data.expressions import Expression
from survey_data.expressions.calculus import ONE, derivative
from survey_data.expressions.tree import names
from survey_data.expressions.writing import write
from survey_data.situations import Layout

MAX_ALTERNATIVES = 1000
MAX_UNLABELLED = 20_000  # alternatives in one situation, when they share a utility: the zones of a large region
MAX_PARAMETERS = 1000


@dataclass(frozen=True)
class Alternative:
    """One alternative of a choice model.

    Attributes:
        utility: An expression in parameters and columns, such as ``"asc_bus + b_time * time_bus"``. It is added
            to any `utility` that the model gives all its alternatives.
        available: An expression in columns that is true where the alternative can be chosen. By default it always
            can. Where it cannot, the columns of its utility may hold anything.
        code: What the data call the alternative, if not by its name.
    """

    utility: str = "0"
    available: str | None = None
    code: int | float | str | None = None


def allocations(nests: Mapping[str, Members]) -> list[Expression]:
    """The allocations of a cross-nested model that are expressions. The kernel need not be built yet."""
    return [
        Expression(share, f"an allocation to nest {nest!r}")
        for nest, members in nests.items()
        if isinstance(members, Mapping)
        for share in members.values()
        if isinstance(share, str)
    ]


@dataclass(frozen=True)
class Specification:
    """A checked statement of a choice model. `ChoiceModel` is its public front, and documents the fields.

    The fields are what the user wrote, and what is saved. Other code reads `outcome`, `kernel` and `mixture`.

    Parameters come in three widening sets. The *tastes* are those in utilities and allocations. With the nests' lambdas
    they make the *base* parameters, which describe one person. The mixture expands those to *all* that are reported,
    by adding segments' copies, membership terms and spreads.
    """

    alternatives: dict[str, Alternative]
    parameters: dict[str, Parameter]
    nests: dict[str, Members]
    segments: Segments | None
    random: Mixing | None
    attitudes: dict[str, Attitude]
    lambdas: dict[str, str] = field(default_factory=dict, kw_only=True)
    categories: dict[str, Categorical] = field(default_factory=dict, kw_only=True)
    unlabelled: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self._check_alternatives()
        self._write_out_categories()
        mixture = self.mixture
        self._check_declared_parameters()
        mixture.check(self.alternatives, self.taste_names, self.base_parameters)
        if len(self.all_parameters) > MAX_PARAMETERS:
            raise ModelError(f"There are {len(self.all_parameters):,} parameters; the limit is {MAX_PARAMETERS:,}.")
        for name, parameter in self.all_parameters.items():
            parameter.check(name)

    # The three parts

    @property
    def outcome(self) -> Outcome:
        """What a respondent's answer is."""
        return SingleChoice()

    @cached_property
    def kernel(self) -> Kernel:
        """How one person with known tastes chooses."""
        return Kernel.build(list(self.alternatives), self.nests, self.lambdas, self.parameters)

    @cached_property
    def mixture(self) -> Mixture:
        """How tastes differ between people."""
        segmentation, random = self.segments or OneSegment(), self.random or Mixing({})
        if self.attitudes:
            return AttitudeMixture(segmentation, random, attitudes=self.attitudes, declared=self.parameters)
        return Mixture(segmentation, random, self.parameters)

    @property
    def name(self) -> str:
        """The usual name of such a model, as in "mixed nested logit"."""
        return self.mixture.title(self.kernel.title)

    # Alternatives and columns

    @property
    def codes(self) -> dict[str, object]:
        """For each alternative, what the data call it."""
        return {
            name: name if alternative.code is None else alternative.code
            for name, alternative in self.alternatives.items()
        }

    @cached_property
    def utilities(self) -> dict[str, Expression]:
        """Each alternative's utility."""
        return {
            name: Expression(str(alternative.utility), f"the utility of {name!r}")
            for name, alternative in self.alternatives.items()
        }

    @cached_property
    def availability(self) -> dict[str, Expression]:
        """The condition of each alternative that is not always available."""
        return {
            name: Expression(str(alternative.available), f"the availability of {name!r}")
            for name, alternative in self.alternatives.items()
            if alternative.available is not None
        }

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names that the model reads from a table."""
        expressions = [*self.utilities.values(), *self.availability.values(), *self.kernel.allocations]
        used = [name for expression in expressions for name in expression.names if name not in self.taste_names]
        return tuple(dict.fromkeys([*used, *self.mixture.columns()]))

    def category_of(self, column: str) -> Categorical | None:
        """How a column is coded, if it is categorical."""
        key = self.category_keys.get(name_key(column))
        return None if key is None else self.categories[key]

    @cached_property
    def category_keys(self) -> dict[str, str]:
        """The entry of `categories` that each categorical column has, by the column's `name_key`."""
        return by_column(self.categories, self.codes)

    @property
    def lacks_levels(self) -> list[str]:
        """The entries of `categories` whose levels a survey has yet to give."""
        return [key for key, category in self.categories.items() if category.levels is None]

    def check_alternative(self, name: str) -> None:
        """Raise `ModelError`, with any near match, unless this names an alternative."""
        if name not in self.alternatives:
            raise ModelError(f"{name!r} is not an alternative. {suggestion(name, self.alternatives)}")

    # Parameters

    @cached_property
    def taste_names(self) -> tuple[str, ...]:
        """The parameters that utilities and allocations mention."""
        expressions = [*self.utilities.values(), *self.kernel.allocations]
        used = {name for expression in expressions for name in expression.names}
        known = {**self.parameters, **self.mixture.implied_parameters()}
        return tuple(name for name in known if name in used)

    @cached_property
    def base_parameters(self) -> dict[str, Parameter]:
        """The parameters of one person's logit: tastes, then the nests' lambdas."""
        declared = {**self.mixture.implied_parameters(), **self.mixture.random.with_zero_means(self.parameters)}
        tastes = {name: declared[name] for name in self.taste_names}
        return tastes | self.kernel.parameters(declared)

    @cached_property
    def all_parameters(self) -> dict[str, Parameter]:
        """Every parameter that is estimated or fixed, by the name under which it is reported."""
        expanded = self.mixture.expand(self.base_parameters)
        declared = self.mixture.random.with_zero_means(self.parameters)
        return {name: declared.get(name, default).within(default) for name, default in expanded.items()}

    @cached_property
    def pooled_parameters(self) -> dict[str, Parameter]:
        """The base parameters as they apply when everyone is taken to have the same tastes."""
        return self.mixture.random.without_spreads(self.base_parameters)

    @cached_property
    def segment_parameters(self) -> dict[str, Parameter]:
        """The parameters of one segment: the base ones, and the spreads of any that are random."""
        return self.mixture.segment_parameters(self.base_parameters)

    @cached_property
    def segment_names(self) -> dict[str, SegmentNames]:
        """For each segment that weighs the alternatives, the reported names of its `segment_parameters`."""
        return self.mixture.segment_names(self.base_parameters)

    @property
    def lambda_names(self) -> list[str]:
        """The reported names of the nests' lambdas, in every segment."""
        reported = (names[name] for names in self.segment_names.values() for name in self.kernel.lambdas)
        return list(dict.fromkeys(reported))

    @property
    def lambda_orderings(self) -> list[tuple[str, str]]:
        """In every segment, each inner nest's lambda and its parent's, which it may not exceed. Parents come first."""
        pairs = self.kernel.lambda_orderings
        return [(names[child], names[parent]) for names in self.segment_names.values() for child, parent in pairs]

    def lambda_warnings(self, values: Mapping[str, float]) -> list[str]:
        """A warning for each lambda that lies above 1 or its parent's."""
        return list(self.kernel.inconsistencies(values, self.segment_names.values()))

    @cached_property
    def constants(self) -> dict[str, str]:
        """For each alternative that has one, the parameter that is simply added to its utility and to no other."""
        found: dict[str, str] = {}
        for name in self.taste_names:
            users = [alternative for alternative, utility in self.utilities.items() if name in utility.names]
            if len(users) == 1 and derivative(self.utilities[users[0]].tree, name) == ONE:
                found.setdefault(users[0], name)
        return found

    def multiplied_by(self, parameter: str) -> set[str]:
        """The columns and parameters on which the utilities' derivatives by one parameter depend."""
        return {name for utility in self.utilities.values() for name in names(derivative(utility.tree, parameter))}

    def check_all_used(self) -> None:
        """Refuse a parameter that nothing uses. Ask after reading the data, so a misspelt name is reported as that."""
        for name in self.parameters:
            if name not in self.segment_parameters and name not in self.all_parameters:
                added = [other for other in self.all_parameters if other not in self.parameters]
                advice = suggestion(name, added) if added else ""
                raise ModelError(
                    f"The parameter {name!r} is declared, but no utility uses it. Use it or remove it. {advice}".strip()
                )

    def check_traits(self) -> None:
        """Refuse a trait that reads a categorical column as a number. Loading does not ask, so saved models open."""
        for trait in self.mixture.trait_expressions():
            for column in read_as_numbers(trait.tree):
                if category := self.category_of(column):
                    raise trait_error(trait, column, category)

    # Related models

    def with_labels_from(self, table: Table) -> Self:
        """The model with its segments listed, if the survey decides what they are."""
        if self.segments is None:
            return self
        return replace(self, segments=self.segments.with_labels_from(table))

    def sized_for(self, table: Table, layout: Layout) -> Self:
        """The model with an alternative for each row of the table's largest situation, if it lists none itself."""
        return self.with_size(layout.largest_set(table)) if self.unlabelled else self

    def with_size(self, count: int) -> Self:
        """The model with at least so many alternatives, if it lists none itself."""
        if not self.unlabelled or count <= len(self.alternatives):
            return self
        common = next(iter(self.alternatives.values()))
        return replace(self, alternatives={str(place): common for place in range(1, count + 1)})

    def with_class_count(self, count: int) -> Self:
        """The model with another number of latent classes. Settings of classes that no longer exist are dropped."""
        segments = self.mixture.segmentation.with_count(count)
        base = {name: parameter for name, parameter in self.parameters.items() if name in self.segment_parameters}
        changed = replace(self, parameters=base, segments=segments)  # type: ignore[arg-type]
        kept = {
            name: parameter
            for name, parameter in self.parameters.items()
            if name in base or name in changed.all_parameters or (self.lacks_levels and name not in self.all_parameters)
        }
        return replace(changed, parameters=kept)

    def _write_out_categories(self) -> None:
        """Give each level its parameter, once all the levels are known. Doing so again changes nothing."""
        if not self.categories:
            return
        categories = {key: category.checked(key) for key, category in self.categories.items()}
        object.__setattr__(self, "categories", categories)
        columns = {column: categories[key] for column, key in self.category_keys.items()}
        alternatives = dict(self.alternatives)
        effects: dict[str, LevelEffect] = {}
        expressions = allocations(self.nests)
        used: set[str | None] = set()
        for name, alternative in self.alternatives.items():
            utility = Expression(str(alternative.utility), f"the utility of {name!r}")
            expressions.append(utility)
            used.update(self.category_keys.get(name_key(column)) for column in utility.names)
            tree = levels_expanded(utility, columns, self.parameters, effects)
            if tree != utility.tree:
                alternatives[name] = replace(alternative, utility=write(tree))
        if unused := [key for key in categories if key not in used]:
            self.check_traits()  # which has better advice, if it was listed for a trait's sake
            raise ModelError(f"`categories` names {unused[0]!r}, but no utility uses it. Use it or remove it.")
        parts: dict[str, list[str]] = {}
        for name, effect in effects.items():
            check_name_is_free(name, str(effect), effect.stem, expressions)
            parts.setdefault(effect.stem, []).append(name)
        if not self.lacks_levels:
            texts = [str(alternative.utility) for alternative in alternatives.values()]
            object.__setattr__(self, "alternatives", alternatives)
            object.__setattr__(self, "parameters", inherit(self.parameters, parts, texts))

    def _check_alternatives(self) -> None:
        most = MAX_UNLABELLED if self.unlabelled else MAX_ALTERNATIVES
        if not 2 <= len(self.alternatives) <= most:
            raise ModelError(f"A choice has 2 to {most:,} alternatives, not {len(self.alternatives):,}.")
        keys = [label_key(code) for code in self.codes.values()]
        counts = Counter(keys)
        if alike := [name for name, key in zip(self.codes, keys, strict=True) if counts[key] > 1]:
            raise ModelError(f"The alternatives {listing(alike)} cannot be told apart. Give each its own `code`.")

    def _check_declared_parameters(self) -> None:
        for name, parameter in self.parameters.items():
            if not isinstance(parameter, Parameter):
                raise ModelError(f"Parameter {name!r} is {parameter!r}. Write Parameter(start=...) or (fixed=...).")
            parameter.check(name)
            self.kernel.check_declared(name, parameter)
        if clashes := [name for name in self.kernel.lambdas if name in self.taste_names]:
            raise ModelError(f"{clashes[0]!r} is a nest's parameter, so no utility can use it. Choose another name.")
        if clashes := [name for name in self.kernel.lambdas if name in self.mixture.random.spread_names]:
            raise name_clash(clashes[0], "a nest's parameter", "a random coefficient's spread", "Change `lambdas`")
        for condition in self.availability.values():
            if used := [name for name in condition.names if name in self.taste_names]:
                raise ModelError(
                    f"In {condition.role}, {used[0]!r} is a parameter. Availability depends on the data only."
                )
