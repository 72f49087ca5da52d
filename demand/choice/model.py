"""The statement of a choice model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from demand.choice.nests import LEAST_LAMBDA, Members, NestTree
from demand.choice.parameters import Parameter
from demand.choice.utilities import availability
from demand.errors import ModelError
from demand.families.base import Family
from demand.families.mixed import Mixing
from demand.families.segments import Segments
from survey_data import Survey
from survey_data.cells import label_key
from survey_data.errors import expect, listing, suggestion
from survey_data.expressions import Expression
from survey_data.screening import Attribute, Description, describe
from survey_data.situations import Layout

if TYPE_CHECKING:
    from demand.choice.fit import ChoiceFit
    from demand.choice.predictor import Predictor

Engine = Literal["modeshift", "biogeme"]

MAX_ALTERNATIVES = 1000
MAX_PARAMETERS = 1000


@dataclass(frozen=True)
class Alternative:
    """`utility` and `available` are expressions. `code` is what the data call it, if not by its name."""

    utility: str
    available: str | None = None
    code: int | float | str | None = None


@dataclass(frozen=True, init=False)
class ChoiceModel:
    """A multinomial, nested or cross-nested logit, optionally segmented or with random coefficients.

    Args:
        alternatives: For each name, its utility or an `Alternative`.
        parameters: Their names, or for each name a `Parameter`. Those that the model adds itself (``lambda_NEST``,
            ``sd_NAME``, ``NAME_class1``) need be listed only to start, bound or fix them.
        nests: For each nest, its alternatives and inner nests; or, to cross-nest, each member's allocation.
        segments: `ObservedSegments`, `CaptiveSegments` or `LatentClasses`.
        random: For each random coefficient its distribution, or a `Mixing`.
    """

    alternatives: dict[str, Alternative]
    parameters: dict[str, Parameter]
    nests: dict[str, Members]
    segments: Segments | None
    random: Mixing | None

    def __init__(
        self,
        alternatives: Mapping[str, str | Alternative],
        parameters: Sequence[str] | Mapping[str, Parameter],
        nests: Mapping[str, Members] | None = None,
        segments: Segments | None = None,
        random: Mixing | Mapping[str, str] | None = None,
    ) -> None:
        expect(alternatives, Mapping, "alternatives", '{"bus": "b_time * time_bus", "car": "0"}')
        expect(nests, Mapping | None, "nests", '{"transit": ["bus", "rail"]}')
        expect(segments, Segments | None, "segments", 'ObservedSegments("purpose") or LatentClasses(2)')
        expect(random, Mixing | Mapping | None, "random", '{"b_time": "normal"}')
        if not isinstance(parameters, Mapping):
            if isinstance(parameters, str) or len(set(parameters)) < len(parameters):
                raise ModelError("`parameters` must list each name once, as in ['asc_bus', 'b_time'].")
            parameters = dict.fromkeys(parameters, Parameter())
        self.__dict__.update(
            alternatives={str(k): a if isinstance(a, Alternative) else Alternative(a) for k, a in alternatives.items()},
            parameters=dict(parameters),
            nests=dict(nests or {}),
            segments=segments,
            random=random if isinstance(random, Mixing) else Mixing(dict(random)) if random else None,  # type: ignore[arg-type]
        )
        self._check()

    def fit(self, survey: Survey, *, engine: Engine = "modeshift") -> "ChoiceFit":
        """Estimate by maximum likelihood.

        Raises `IdentificationError` where the data cannot settle a parameter. A fit that did not converge is
        returned, with ``converged`` false and a warning.
        """
        from demand.estimation.estimate import estimate

        return estimate(self, survey, engine)

    def describe(
        self, survey: Survey, *, attributes: Mapping[str, Attribute] | None = None, traits: Sequence[str] | None = None
    ) -> Description:
        """The survey's make-up, its shares, and who may not have weighed the options. No utility is read.

        Args:
            attributes: Things of which less is better, such as ``{"cost": "cost_{alt}"}``: an expression in which
                ``{alt}`` stands for the alternative's name, or one for each alternative.
            traits: The columns to tabulate. By default, those of few values that never change within a respondent.
        """
        choices = survey.arrange(self.codes)
        return describe(survey, choices, availability(self, choices.situations), attributes or {}, traits)

    def with_values(
        self, values: Mapping[str, float] | None = None, *, situation: str | None = None, alternative: str | None = None
    ) -> "Predictor":
        """The model with its coefficients typed in. Fixed parameters may be left out of `values`.

        `situation` and `alternative` name the columns of the long tables that it will be applied to, if any.
        """
        from demand.choice.predictor import Predictor

        fixed = {name: p.fixed for name, p in self.all_parameters.items() if p.fixed is not None}
        return Predictor(self, {**fixed, **dict(values if values is not None else {})}, Layout(situation, alternative))

    @property
    def family(self) -> Family:
        return self.segments or self.random or Family()

    @property
    def name(self) -> str:
        kernel = "cross-nested" if self.tree.crossed else "multinomial" if self.tree.flat else "nested"
        return self.family.title(f"{kernel} logit")

    @property
    def codes(self) -> dict[str, object]:
        return {name: name if a.code is None else a.code for name, a in self.alternatives.items()}

    @cached_property
    def tree(self) -> NestTree:
        return NestTree.build(list(self.alternatives), self.nests)

    @cached_property
    def utilities(self) -> dict[str, Expression]:
        return {name: Expression(str(a.utility), f"the utility of {name!r}") for name, a in self.alternatives.items()}

    @cached_property
    def availability(self) -> dict[str, Expression | None]:
        return {
            name: None if a.available is None else Expression(str(a.available), f"the availability of {name!r}")
            for name, a in self.alternatives.items()
        }

    @cached_property
    def taste_names(self) -> tuple[str, ...]:
        """The parameters that utilities and allocations mention."""
        expressions = [*self.utilities.values(), *filter(None, (leaf.allocation for leaf in self.tree.leaves))]
        used = {name for expression in expressions for name in expression.names}
        return tuple(name for name in {**self.parameters, **self.family.implied()} if name in used)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names that the model reads from a table."""
        allocations = (leaf.allocation for leaf in self.tree.leaves)
        expressions = filter(None, [*self.utilities.values(), *self.availability.values(), *allocations])
        used = [name for expression in expressions for name in expression.names if name not in self.taste_names]
        return tuple(dict.fromkeys([*used, *self.family.columns()]))

    @cached_property
    def base_parameters(self) -> dict[str, Parameter]:
        """The parameters of one person's logit: tastes, then the nests' lambdas."""
        declared = {**self.family.implied(), **self.parameters}
        base = {name: declared[name] for name in self.taste_names}
        for name in self.tree.lambdas:
            base[name] = declared.get(name, Parameter()).within(Parameter(lower=LEAST_LAMBDA, upper=1.0))
        return base

    @cached_property
    def all_parameters(self) -> dict[str, Parameter]:
        """Every parameter that is estimated or fixed, by the name under which it is reported."""
        expanded = self.family.expand(self.base_parameters)
        return {name: self.parameters.get(name, p).within(p) for name, p in expanded.items()}

    def with_family(self, family: Family | None) -> "ChoiceModel":
        if isinstance(family, Mixing):
            return replace(self, random=family)
        return replace(self, segments=family) if isinstance(family, Segments) else self

    def check_all_used(self) -> None:
        """Called once the data have been read, so that a misspelt name in a utility is reported as that."""
        if unused := [name for name in self.parameters if name not in {**self.base_parameters, **self.all_parameters}]:
            added = [name for name in self.all_parameters if name not in self.parameters]
            raise ModelError(
                f"The parameter {unused[0]!r} is declared, but no utility uses it. Use it or remove it. "
                f"{suggestion(unused[0], added) if added else ''}".strip()
            )

    def _check(self) -> None:
        if not 2 <= len(self.alternatives) <= MAX_ALTERNATIVES:
            raise ModelError(f"A choice has 2 to {MAX_ALTERNATIVES:,} alternatives, not {len(self.alternatives):,}.")
        keys = [label_key(code) for code in self.codes.values()]
        if alike := [name for name, key in zip(self.codes, keys, strict=True) if keys.count(key) > 1]:
            raise ModelError(f"The alternatives {listing(alike)} cannot be told apart. Give each its own `code`.")
        if self.segments and self.random:
            raise ModelError("A model has `segments` or `random` coefficients, not both. Remove one.")
        for name, parameter in self.parameters.items():
            if not isinstance(parameter, Parameter):
                raise ModelError(f"Parameter {name!r} is {parameter!r}. Write Parameter(start=...) or (fixed=...).")
            parameter.check(name)
            if name in self.tree.lambdas and max(parameter.first(), parameter.bounds[0] + 1e-12) > 1:
                raise ModelError(f"{name!r} lies in (0, 1]. For Biogeme's mu, give lambda = 1 / mu.")
        if clash := [name for name in self.tree.lambdas if name in self.taste_names]:
            raise ModelError(f"{clash[0]!r} is a nest's parameter, so no utility can use it. Choose another name.")
        for test in filter(None, self.availability.values()):
            if used := [name for name in test.names if name in self.taste_names]:
                raise ModelError(f"In {test.role}, {used[0]!r} is a parameter. Availability depends on the data only.")
        self.family.check(self)
        if len(self.all_parameters) > MAX_PARAMETERS:
            raise ModelError(f"There are {len(self.all_parameters):,} parameters; the limit is {MAX_PARAMETERS:,}.")
        for name, parameter in self.all_parameters.items():
            parameter.check(name)
