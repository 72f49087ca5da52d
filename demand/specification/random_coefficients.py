"""The continuous half of a mixture: the random coefficients of a mixed logit (Revelt and Train, 1998).

Coefficient k of person n is

    b_nk = f_k(m_k + sum_j L_kj z_nj),

where the z are independent standard draws and f_k depends on the distribution. L is lower triangular. It has only its
diagonal, the parameters ``sd_NAME``, except among coefficients that are correlated. Expectations over z are means over
quasi-random draws (Train, 2009, chapter 9).

A coefficient that also varies within a respondent (Bhat and Castelar, 2002; Hess and Train, 2011) has a further term
s_k u_ntk inside f_k. The draw u is new in each choice t, and s_k is the parameter ``sd_within_NAME``.
"""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from demand.errors import ModelError
from demand.specification.distributions import DISTRIBUTIONS, Distribution, DistributionName
from demand.specification.parameters import Parameter
from survey_data.arrays import Floats, Ints
from survey_data.errors import LISTS, expect, suggestion
from survey_data.expressions.calculus import ZERO, add, times
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Name, Node, substitute
from survey_data.situations import Situations

Draws = dict[str, Floats]  # standard draws z, by `draw_name`

MAX_DRAWS = 100_000
BATCH_CELLS = 2**18  # draws times situations that are held at once, which bounds the memory used
_LEAST_PREDICTION_DRAWS = 1024  # predictions are made once, so they can afford more draws than a fit
_HALTON_SKIP = 100  # the first points are correlated between dimensions; xlogit and mlogit drop as many
_SOBOL_BITS = 52  # as many as a float holds
_UNIFORM_MARGIN = 1e-15  # a uniform number of 0 or 1 would give an infinite draw


def draw_name(coefficient: str) -> str:
    """Stands for a coefficient's standard draw in expressions; no parameter can be called this."""
    return f"`draw of {coefficient}"


def within_draw_name(coefficient: str) -> str:
    """Like `draw_name`, for the draw that is new in each choice."""
    return f"`draw within a respondent of {coefficient}"


class DrawBatch(NamedTuple):
    """Some of the draws over which a prediction is averaged."""

    share: float  # of all the draws
    draws: Draws  # each is a column, with a row for each draw


@dataclass(frozen=True)
class Mixing:
    """Random coefficients, drawn once for each respondent, and optionally varying between their choices too.

    With z of mean 0 and standard deviation 1, a coefficient ``b`` is ``b + sd_b z`` (normal, triangular, uniform),
    ``exp(b + sd_b z)`` (lognormal), minus that (negative-lognormal), or ``sd_b z`` (error-component).

    Attributes:
        distributions: For each random coefficient: "normal", "lognormal", "negative-lognormal", "triangular",
            "uniform" or "error-component".
        draws: How many are made for each respondent, from 1 to 100,000. Fewer than 100 bias the estimates.
        correlated: Normal or lognormal coefficients whose z are mixed by a Cholesky factor. Its entries
            ``chol_ROW_COLUMN`` take the place of their ``sd_NAME``.
        sequence: Scrambled "sobol" points, or the plain "halton" points that xlogit and mlogit use.
        seed: The seed of the scrambling of Sobol points.
        within: Normal or lognormal coefficients that also vary between one respondent's choices. Each gains a term
            ``sd_within_NAME u`` beside ``sd_NAME z``, with a standard normal u that is new in every choice.
        within_draws: How many u are made for each choice. A fit's work grows with `draws` times this, which may be
            at most 100,000.
    """

    distributions: Mapping[str, DistributionName]
    draws: int = 500
    correlated: Sequence[str] = ()
    sequence: Literal["sobol", "halton"] = "sobol"
    seed: int = 0
    within: Sequence[str] = ()
    within_draws: int = 32

    def title(self, title_without: str) -> str:
        """The name of the model, given its name without random coefficients."""
        if not self.distributions:
            return title_without
        return f"mixed {title_without.removeprefix('multinomial ')}"

    def check(self, taste_names: Collection[str]) -> None:
        """Raise `ModelError` if the settings do not suit a model whose utilities have these parameters."""
        if not 1 <= self.draws <= MAX_DRAWS:
            raise ModelError(f"`draws` is {self.draws:,}. Give 1 to {MAX_DRAWS:,}.")
        if self.sequence not in ("sobol", "halton"):
            raise ModelError(f"`sequence` is {self.sequence!r}. Use 'sobol' or 'halton'.")
        for name, distribution in self.distributions.items():
            if name not in taste_names:
                advice = suggestion(name, taste_names)
                raise ModelError(f"{name!r} is to be random, but is not a parameter of any utility. {advice}")
            if distribution not in list(DISTRIBUTIONS):
                advice = suggestion(distribution, DISTRIBUTIONS)
                raise ModelError(f"{distribution!r}, given for {name!r}, is not a distribution. {advice}")
        expect(self.within, LISTS, "within", '["b_time"]')
        for key, listed in (("correlated", list(self.correlated)), ("within", list(self.within))):
            for name in listed:
                has_normal_draws = name in self.distributions and self.distribution_of(name).can_correlate
                if not has_normal_draws or listed.count(name) > 1:
                    raise ModelError(f"`{key}` lists {name!r}. List normal or lognormal coefficients, each once.")
        if self.within and not 2 <= self.within_draws <= MAX_DRAWS // self.draws:
            raise ModelError(
                f"`within_draws` is {self.within_draws:,} and `draws` is {self.draws:,}. Give `within_draws` of 2 or "
                f"more, and keep their product to {MAX_DRAWS:,}."
            )
        if twice := [name for name in self.spread_names if self.spread_names.count(name) > 1]:
            raise ModelError(f"{twice[0]!r} would name the spreads of two random coefficients. Rename one of them.")
        if clashes := [name for name in self.spread_names if name in taste_names]:
            raise ModelError(f"{clashes[0]!r} is a random coefficient's spread, so no utility can use it. Rename it.")

    def distribution_of(self, coefficient: str) -> Distribution:
        """The distribution of one random coefficient."""
        return DISTRIBUTIONS[self.distributions[coefficient]]

    # Parameters

    def implied_parameters(self) -> dict[str, Parameter]:
        """Those that utilities may use without declaring them. It is asked before `check`."""
        centred = [name for name, distribution in DISTRIBUTIONS.items() if distribution.has_zero_mean]
        return {name: Parameter(fixed=0.0) for name, kind in self.distributions.items() if kind in centred}

    def with_zero_means(self, declared: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """The declared parameters and the implied ones. Listing an error component does not free its mean."""
        implied = self.implied_parameters()
        kept = {name: given for name, given in declared.items() if name not in implied or given.fixed is not None}
        return implied | kept

    @cached_property
    def spreads(self) -> dict[str, dict[str, str]]:
        """Each coefficient's row of L: the entries' names, each with the coefficient whose draw it multiplies."""
        correlated = list(self.correlated)
        rows = {}
        for name in self.distributions:
            if name in correlated:
                rows[name] = {f"chol_{name}_{other}": other for other in correlated[: correlated.index(name) + 1]}
            else:
                rows[name] = {f"sd_{name}": name}
        return rows

    @property
    def within_spreads(self) -> dict[str, str]:
        """For each coefficient that varies within a respondent, the name of its s."""
        return {name: f"sd_within_{name}" for name in self.within}

    def spreads_of(self, coefficient: str) -> list[str]:
        """The names of one coefficient's row of L, and of any s."""
        within = [self.within_spreads[coefficient]] if coefficient in self.within else []
        return [*self.spreads[coefficient], *within]

    @property
    def spread_names(self) -> list[str]:
        """The names of all the entries of L, and of every s."""
        return [spread for name in self.distributions for spread in self.spreads_of(name)]

    @property
    def standard_deviations(self) -> list[str]:
        """The names of the spreads that cannot be negative: the diagonal of L, and every s."""
        return [*map(self.diagonal_spread, self.distributions), *self.within_spreads.values()]

    def diagonal_spread(self, coefficient: str) -> str:
        """The name of the entry of L that multiplies a coefficient's own draw."""
        return list(self.spreads[coefficient])[-1]

    @property
    def log_scaled(self) -> list[str]:
        """The coefficients whose parameter m is the log of their median size."""
        return [name for name in self.distributions if self.distribution_of(name).log_sign]

    def expand(self, base: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """The parameters of one person's logit, followed by the spreads."""
        expanded = dict(base)
        for name in self.log_scaled:
            expanded[name] = replace(base[name], sign="any")
        standard_deviations = self.standard_deviations
        for name in self.spread_names:
            expanded[name] = Parameter(lower=0.0 if name in standard_deviations else None, sign="any")
        return expanded

    def without_spreads(self, base: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """The parameters of the logit in which everyone has the median coefficients.

        What the user gave for a log-scaled coefficient applies to its log. A start or a fixed value is converted, and
        bounds are dropped.
        """
        result = dict(base)
        for name in self.log_scaled:
            given = base[name]
            median = float(compute(self.distribution_of(name).coefficient(Name(name)), {name: given.initial_value()}))
            if given.fixed is not None:
                result[name] = Parameter(start=median, fixed=median)
            elif given.start is not None:
                result[name] = Parameter(start=median)
            else:
                result[name] = Parameter()
        return result

    # Coefficients

    @cached_property
    def coefficients(self) -> dict[str, Node]:
        """Each random coefficient as an expression in the parameters and the draws."""
        result = {}
        for name, row in self.spreads.items():
            terms = [times(Name(spread), Name(draw_name(drawn))) for spread, drawn in row.items()]
            if name in self.within:
                terms.append(times(Name(self.within_spreads[name]), Name(within_draw_name(name))))
            result[name] = self.distribution_of(name).coefficient(add(Name(name), *terms))
        return result

    def medians(self) -> dict[str, Node]:
        """Each random coefficient's median, as an expression in the parameters."""
        at_zero: dict[str, Node] = dict.fromkeys(self._drawn, ZERO)
        return {name: substitute(node, at_zero) for name, node in self.coefficients.items()}

    def values_at(self, values: Mapping[str, float], draws: Mapping[str, Floats]) -> dict[str, float | Floats]:
        """The values, with each random coefficient replaced by its value at the draws."""
        given: dict[str, float | Floats] = {**values, **draws}
        return {**values, **{name: compute(node, given) for name, node in self.coefficients.items()}}

    def cholesky_factor(self, values: Mapping[str, float]) -> Floats:
        """The matrix L, with rows and columns in the order of `distributions`."""
        names = list(self.distributions)
        factor = np.zeros((len(names), len(names)))
        for row, name in enumerate(names):
            for spread, drawn in self.spreads[name].items():
                factor[row, names.index(drawn)] = values[spread]
        return factor

    # Draws

    @property
    def draws_per_choice(self) -> int:
        """At how many values of the coefficients a fit works out each choice's probability."""
        return self.draws * self.within_draws if self.within else self.draws

    @cached_property
    def _drawn(self) -> dict[str, Distribution]:
        """The names of the z and then of the u, each with its distribution."""
        between = {draw_name(name): self.distribution_of(name) for name in self.distributions}
        return between | {within_draw_name(name): self.distribution_of(name) for name in self.within}

    def standard_draws(self, counts: Sequence[int]) -> Iterator[Draws]:
        """Consecutive runs of the quasi-random sequence, of these lengths. They hold every z and every u."""
        from scipy.stats import qmc

        dimensions = len(self._drawn)
        engine: qmc.QMCEngine
        if self.sequence == "halton":
            engine = qmc.Halton(dimensions, scramble=False).fast_forward(_HALTON_SKIP)
        else:
            engine = qmc.Sobol(dimensions, bits=_SOBOL_BITS, rng=self.seed)
        for count in counts:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The balance properties")  # of runs that are not a power of two
                uniform = engine.random(count).T
            yield self._standardised(uniform)

    def draw_order(self, situations: Situations) -> Ints:
        """For each situation, which run of the sequence its person gets.

        Sobol runs go to people in order of their ids, so that the order of rows does not matter. Halton runs go in
        order of appearance, as in other programs.
        """
        ids = situations.respondent_ids
        if not self.distributions or ids is None or self.sequence == "halton":
            return situations.person
        rank_by_id = np.argsort(np.argsort(ids))
        return rank_by_id[situations.person]

    def prediction_batches(self, situation_count: int) -> Iterator[DrawBatch]:
        """The draws that all situations share in a prediction. With no random coefficient, one empty batch."""
        if not self.distributions:
            yield DrawBatch(1.0, {})
            return
        total = max(self.draws, _LEAST_PREDICTION_DRAWS)
        size = max(1, BATCH_CELLS // situation_count)
        for first in range(0, total, size):
            last = min(first + size, total)
            draws = {name: z[first:last, None] for name, z in self._prediction_draws.items()}
            yield DrawBatch((last - first) / total, draws)

    def at_each_within_draw(self, batch: DrawBatch) -> list[DrawBatch]:
        """The batch's z, beside each of `within_draws` values of the u. With no u, the batch alone."""
        if not self.within:
            return [batch]
        count = min(self.within_draws, _LEAST_PREDICTION_DRAWS)
        u = {name: self._prediction_draws[name][:count] for name in map(within_draw_name, self.within)}
        # All choices share these few, so their errors would not cancel. They are given the exact mean and variance.
        u = {name: (draws - draws.mean()) / draws.std() for name, draws in u.items()}
        return [
            DrawBatch(batch.share, batch.draws | {name: draws[index : index + 1] for name, draws in u.items()})
            for index in range(count)
        ]

    def simulated_draws(self, situations: Situations, random: np.random.Generator) -> Draws:
        """One pseudo-random draw for each person, repeated for each of their situations; and a u for each situation."""
        uniform_by_person = random.random((len(self.distributions), situations.person.max() + 1))
        uniform_by_situation = random.random((len(self.within), len(situations)))
        return self._standardised(np.vstack([uniform_by_person[:, situations.person], uniform_by_situation]))

    @cached_property
    def _prediction_draws(self) -> Draws:
        return next(self.standard_draws([max(self.draws, _LEAST_PREDICTION_DRAWS)]))

    def _standardised(self, uniform: Floats) -> Draws:
        """From uniform numbers, with a row for each z and each u."""
        rows = uniform.clip(_UNIFORM_MARGIN, 1 - _UNIFORM_MARGIN)
        return {
            name: distribution.standard_draws(row)
            for (name, distribution), row in zip(self._drawn.items(), rows, strict=True)
        }
