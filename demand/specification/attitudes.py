"""Attitudes as latent variables: the mixture of a hybrid choice model (Walker and Ben-Akiva, 2002).

Person n, with traits x, has the attitude

    a_n = m + g . x_n + s z_n,        z_n standard normal,                      (structural equation)

which utilities may use like a column. Their answer to indicator i is at most its k-th level with probability

    F(t_ik - sum_a l_ia a_n),         F the normal or logistic distribution.    (measurement equation)

An attitude has no origin, unit or direction of its own. So m is fixed; and either s is 1 and the first loading l is
positive, or a loading is fixed. Predictions average over z, and read no indicator.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from demand.errors import ModelError
from demand.specification.mixture import Component, Mixture
from demand.specification.parameters import Parameter
from demand.specification.random_coefficients import BATCH_CELLS
from demand.specification.segmentation import EVERYONE
from survey_data.arrays import Floats
from survey_data.cells import label_key
from survey_data.errors import expect
from survey_data.expressions import Expression
from survey_data.situations import Situations

Level = int | float | str

MAX_ATTITUDES = 4  # the nodes of the quadrature grow as a power of their number
MAX_POINTS = 100
_LEAST_POINTS = 3  # fewer cannot tell a posterior's spread
_LOG2_PREDICTION_DRAWS = 10


@dataclass(frozen=True)
class Attitude:
    """A latent variable that is measured by answers on ordered scales, such as Likert items.

    An attitude ``green`` adds the parameters ``green_TRAIT`` and ``sd_green``; and, for each indicator,
    ``green_INDICATOR`` (its loading) and ``INDICATOR_cut1`` onward (its thresholds). ``green`` itself is the constant
    of the structural equation, fixed at 0. ``sd_green`` is 1, unless a loading is fixed in its place.

    Attributes:
        indicators: Two or more columns of answers; or for each column its own levels. The first sets the direction:
            a higher level of it means more of the attitude.
        traits: The columns, or named expressions, on which the attitude depends.
        levels: The answers of the scale, in order, as numbers or labels.
        no_answer: The codes, such as 6 or "don't know", that say nothing of the attitude. A blank always does.
        link: Whether the indicators are ordered "probit" or "logit".
        points: The number of nodes of the adaptive quadrature, from 3 to 100. By default it is 15 for one attitude,
            and 9, 7 or 5 for each of two, three or four.
    """

    indicators: Sequence[str] | Mapping[str, Sequence[Level]]
    traits: Sequence[str] | Mapping[str, str] = ()
    levels: Sequence[Level] = (1, 2, 3, 4, 5)
    no_answer: Sequence[Level] = ()
    link: Literal["probit", "logit"] = "probit"
    points: int | None = None

    def __post_init__(self) -> None:
        expect(self.indicators, list | tuple | Mapping, "indicators", '["likes_cars", "hates_waiting"]')
        expect(self.traits, list | tuple | Mapping, "traits", '["age"] or {"old": "age >= 65"}')
        expect(self.no_answer, list | tuple, "no_answer", "[6, -1]")
        expect(self.points, int | None, "points", "15")
        for name in (*self.indicators, *self.traits):
            expect(name, str, "indicators` or `traits", "the name of a column, in quotes")
        if len(set(self.indicators)) < max(2, len(self.indicators)):
            raise ModelError("An attitude needs two or more `indicators`, each listed once: one cannot measure it.")
        for indicator, levels in _scales(self).items():
            expect(levels, list | tuple, "levels", "[1, 2, 3, 4, 5]")
            keys = [label_key(level) for level in (*levels, *self.no_answer)]
            if len(levels) < 2 or len(set(keys)) < len(keys):
                raise ModelError(f"{indicator!r} needs two or more `levels`, all different, and none in `no_answer`.")
        if self.link not in ("probit", "logit"):
            raise ModelError(f"`link` is {self.link!r}. Use 'probit' or 'logit'.")
        if self.points is not None and not _LEAST_POINTS <= self.points <= MAX_POINTS:
            raise ModelError(f"`points` is {self.points:,}. Give {_LEAST_POINTS} to {MAX_POINTS}.")


def _scales(attitude: Attitude) -> dict[str, Sequence[Level]]:
    if isinstance(attitude.indicators, Mapping):
        return dict(attitude.indicators)
    return dict.fromkeys(attitude.indicators, attitude.levels)


@dataclass(frozen=True)
class Indicator:
    """One column of answers. `loadings` gives, for each attitude that it measures, the name of the parameter."""

    column: str
    levels: tuple[Level, ...]
    no_answer: tuple[Level, ...]
    link: str
    loadings: dict[str, str] = field(default_factory=dict, compare=False)

    @property
    def thresholds(self) -> list[str]:
        """The names of the parameters that part its levels."""
        return [f"{self.column}_cut{number}" for number in range(1, len(self.levels))]


def spread_name(attitude: str) -> str:
    """The name of the standard deviation of an attitude's disturbance."""
    return f"sd_{attitude}"


def first_loading(name: str, attitude: Attitude) -> str:
    """The name of the loading that sets an attitude's direction."""
    return f"{name}_{next(iter(attitude.indicators))}"


@dataclass(frozen=True)
class AttitudeMixture(Mixture):
    """Tastes that differ by attitudes. Each is a base parameter, whose value varies by person and by draw.

    The `declared` parameters decide the normalisation.
    """

    attitudes: Mapping[str, Attitude] = field(kw_only=True)

    def __post_init__(self) -> None:
        if self.segmentation.is_stated or self.random.distributions:
            raise ModelError("A model with `attitudes` cannot also have `segments` or `random`. Remove one.")
        if len(self.attitudes) > MAX_ATTITUDES:
            raise ModelError(f"There are {len(self.attitudes)} attitudes; the limit is {MAX_ATTITUDES}.")
        for name, attitude in self.attitudes.items():
            expect(attitude, Attitude, f"attitudes[{name!r}]", 'Attitude(["likes_cars", "hates_waiting"])')

    def title(self, kernel_title: str) -> str:
        return f"hybrid {kernel_title.removeprefix('multinomial ')}"

    @property
    def is_homogeneous(self) -> bool:
        return False

    @property
    def has_unobserved_tastes(self) -> bool:
        return True

    @property
    def has_indicators(self) -> bool:
        return True

    def implied_parameters(self) -> dict[str, Parameter]:
        return dict.fromkeys(self.attitudes, Parameter(fixed=0.0, sign="any"))

    def columns(self) -> list[str]:
        return [name for trait in self.trait_expressions() for name in trait.names]

    def trait_expressions(self) -> list[Expression]:
        return [trait for terms in self.traits.values() for trait in terms.values()]

    @cached_property
    def traits(self) -> dict[str, dict[str, Expression]]:
        """For each attitude, the terms of its structural equation, by the names of their coefficients."""
        result = {}
        for name, attitude in self.attitudes.items():
            given = attitude.traits
            texts = dict(given) if isinstance(given, Mapping) else {column: f"`{column}`" for column in given}
            result[name] = {
                f"{name}_{term}": Expression(text, f"the trait {term!r} of {name!r}") for term, text in texts.items()
            }
        return result

    @cached_property
    def indicators(self) -> list[Indicator]:
        """Each column of answers once, though it may measure several attitudes."""
        found: dict[str, Indicator] = {}
        for name, attitude in self.attitudes.items():
            for column, levels in _scales(attitude).items():
                indicator = Indicator(column, tuple(levels), tuple(attitude.no_answer), attitude.link)
                if found.setdefault(column, indicator) != indicator:
                    raise ModelError(f"Two attitudes give {column!r} different `levels`, `no_answer` or `link`.")
                found[column].loadings[name] = f"{name}_{column}"
        return list(found.values())

    def check(self, alternatives: Collection[str], taste_names: Collection[str], base: Mapping[str, Parameter]) -> None:
        for name, attitude in self.attitudes.items():
            if name not in taste_names:
                raise ModelError(f"No utility uses the attitude {name!r}. Add a term such as `b_{name} * {name}`.")
            if base[name].fixed is None:
                raise ModelError(
                    f"{name!r} is an attitude, whose constant cannot be told from its indicators' thresholds. Take it "
                    "out of `parameters`."
                )
            first = next(iter(attitude.indicators))
            if any(len(each.loadings) > 1 for each in self.indicators if each.column == first):
                raise ModelError(
                    f"{first!r}, the first indicator of {name!r}, measures another attitude too, so the two could be "
                    "rotated into each other. List first an indicator of this attitude alone."
                )
            spread = self.declared.get(spread_name(name))
            if spread and spread.fixed is None and not self._has_fixed_loading(name):
                raise ModelError(
                    f"{spread_name(name)!r} cannot be estimated, as nothing sets the unit of {name!r}. Fix "
                    f"{first_loading(name, attitude)!r} at 1, or leave the standard deviation at 1."
                )
        seen = set(base)
        for name, _ in self._added_parameters():
            if name in seen:
                raise ModelError(f"{name!r} would name two parameters, one of them an attitude's. Rename one.")
            seen.add(name)

    def expand(self, base: Mapping[str, Parameter]) -> dict[str, Parameter]:
        return {**base, **dict(self._added_parameters())}

    def _has_fixed_loading(self, attitude: str) -> bool:
        loadings = (each.loadings[attitude] for each in self.indicators if attitude in each.loadings)
        return any(self.declared[name].fixed for name in loadings if name in self.declared)

    def _added_parameters(self) -> Iterator[tuple[str, Parameter]]:
        free = Parameter(sign="any")
        positive = replace(free, lower=0.0)
        anchors = set()
        for name, attitude in self.attitudes.items():
            yield from ((coefficient, free) for coefficient in self.traits[name])
            if self._has_fixed_loading(name):
                yield spread_name(name), positive
            else:
                yield spread_name(name), replace(positive, fixed=1.0)
                anchors.add(first_loading(name, attitude))
        for indicator in self.indicators:
            yield from ((name, positive if name in anchors else free) for name in indicator.loadings.values())
            yield from ((name, free) for name in indicator.thresholds)

    # Prediction

    def trait_values(self, attitude: str, situations: Situations) -> dict[str, Floats]:
        """By coefficient, what it multiplies in each situation."""
        return {
            coefficient: situations.per_situation(trait.evaluate(situations.table), trait.role)
            for coefficient, trait in self.traits[attitude].items()
        }

    def components(
        self, base: Mapping[str, Parameter], values: Mapping[str, float], situations: Situations
    ) -> Iterator[Component]:
        draws = self._prediction_draws
        total = draws.shape[1]
        size = max(1, BATCH_CELLS // len(situations))
        means = self._means(values, situations)
        for first in range(0, total, size):
            batch = draws[:, first : first + size, None]
            weight = np.full(len(situations), batch.shape[1] / total)
            yield Component(EVERYONE, weight, self._values_at(base, values, means, batch))

    def simulated_components(
        self,
        base: Mapping[str, Parameter],
        values: Mapping[str, float],
        situations: Situations,
        random: np.random.Generator,
    ) -> Iterator[Component]:
        draws = random.standard_normal((len(self.attitudes), situations.person.max() + 1))[:, situations.person]
        drawn = self._values_at(base, values, self._means(values, situations), draws)
        yield Component(EVERYONE, np.ones(len(situations)), drawn)

    def _means(self, values: Mapping[str, float], situations: Situations) -> dict[str, Floats]:
        means = {}
        for name in self.attitudes:
            terms = (values[coefficient] * trait for coefficient, trait in self.trait_values(name, situations).items())
            means[name] = sum(terms, np.full(len(situations), values[name]))
        return means

    def _values_at(
        self, base: Collection[str], values: Mapping[str, float], means: Mapping[str, Floats], draws: Floats
    ) -> dict[str, float | Floats]:
        drawn = {name: means[name] + values[spread_name(name)] * z for name, z in zip(means, draws, strict=True)}
        return {name: drawn.get(name, values[name]) for name in base}

    @cached_property
    def _prediction_draws(self) -> Floats:
        """Attitudes by draws: Sobol points, moved to the middles of their cells so that each margin is symmetric."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        points = qmc.Sobol(len(self.attitudes), scramble=False).random_base2(_LOG2_PREDICTION_DRAWS)
        draws = ndtri(points.T + 0.5 / len(points))
        return draws / draws.std(axis=1, keepdims=True)
