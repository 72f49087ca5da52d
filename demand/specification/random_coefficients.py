"""The continuous half of a mixture: the random coefficients of a mixed logit (Revelt and Train, 1998).

Coefficient k of person n is

    b_nk = f_k(m_k + sum_j L_kj z_nj),

where the z are independent standard draws and f_k depends on the distribution. L is lower triangular. It has only its
diagonal, the parameters ``sd_NAME``, except among coefficients that are correlated. Expectations over z are means over
quasi-random draws (Train, 2009, chapter 9).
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
from survey_data.errors import suggestion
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


class DrawBatch(NamedTuple):
    """Some of the draws over which a prediction is averaged."""

    share: float  # of all the draws
    draws: Draws  # each is a column, with a row for each draw


@dataclass(frozen=True)
class Mixing:
    """Random coefficients, drawn once for each respondent.

    With z of mean 0 and standard deviation 1, a coefficient ``b`` is ``b + sd_b z`` (normal, triangular),
    ``exp(b + sd_b z)`` (lognormal), minus that (negative-lognormal), or ``sd_b z`` (error-component).

    Attributes:
        distributions: For each random coefficient: "normal", "lognormal", "negative-lognormal", "triangular" or
            "error-component".
        draws: How many are made for each respondent, from 1 to 100,000. Fewer than 100 bias the estimates.
        correlated: Normal or lognormal coefficients whose z are mixed by a Cholesky factor. Its entries
            ``chol_ROW_COLUMN`` take the place of their ``sd_NAME``.
        sequence: Scrambled "sobol" points, or the plain "halton" points that xlogit and mlogit use.
        seed: The seed of the scrambling of Sobol points.
    """

    distributions: Mapping[str, DistributionName]
    draws: int = 500
    correlated: Sequence[str] = ()
    sequence: Literal["sobol", "halton"] = "sobol"
    seed: int = 0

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
        for name in self.correlated:
            can_correlate = name in self.distributions and self.distribution_of(name).can_correlate
            if not can_correlate or list(self.correlated).count(name) > 1:
                raise ModelError(f"`correlated` lists {name!r}. List normal or lognormal coefficients, each once.")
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
    def spread_names(self) -> list[str]:
        """The names of all the entries of L."""
        return [name for row in self.spreads.values() for name in row]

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
        for coefficient, row in self.spreads.items():
            for name, drawn in row.items():
                expanded[name] = Parameter(lower=0.0 if drawn == coefficient else None, sign="any")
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
            result[name] = self.distribution_of(name).coefficient(add(Name(name), *terms))
        return result

    def medians(self) -> dict[str, Node]:
        """Each random coefficient's median, as an expression in the parameters."""
        at_zero: dict[str, Node] = {draw_name(name): ZERO for name in self.distributions}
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

    def standard_draws(self, counts: Sequence[int]) -> Iterator[Draws]:
        """Consecutive runs of the quasi-random sequence, of these lengths."""
        from scipy.stats import qmc

        dimensions = len(self.distributions)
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

    def simulated_draws(self, situations: Situations, random: np.random.Generator) -> Draws:
        """One pseudo-random draw for each person, repeated for each of their situations."""
        uniform_by_person = random.random((len(self.distributions), situations.person.max() + 1))
        return self._standardised(uniform_by_person[:, situations.person])

    @cached_property
    def _prediction_draws(self) -> Draws:
        return next(self.standard_draws([max(self.draws, _LEAST_PREDICTION_DRAWS)]))

    def _standardised(self, uniform: Floats) -> Draws:
        """From uniform numbers, with a row for each coefficient."""
        rows = uniform.clip(_UNIFORM_MARGIN, 1 - _UNIFORM_MARGIN)
        return {
            draw_name(name): self.distribution_of(name).standard_draws(row)
            for name, row in zip(self.distributions, rows, strict=True)
        }
