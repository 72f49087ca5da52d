"""Mixed logit: coefficients that vary between people by a distribution."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from demand.choice.parameters import Parameter
from demand.errors import ModelError
from demand.families.base import EVERYONE, Component, Family
from survey_data.arrays import Floats
from survey_data.errors import suggestion
from survey_data.expressions.calculus import ZERO, add, times
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Name, Node, call, substitute
from survey_data.situations import Situations

if TYPE_CHECKING:
    from demand.choice.model import ChoiceModel
    from demand.estimation.sample import Sample, Solution

Distribution = Literal["normal", "lognormal", "negative-lognormal", "triangular", "error-component"]

MAX_DRAWS = 100_000
BATCH = 2**16  # draws times situations that are held at once
_PREDICTION_DRAWS = 1024


def draw_name(coefficient: str) -> str:
    """Stands for a coefficient's standard draw in expressions; no parameter can be called this."""
    return f"`draw of {coefficient}"


@dataclass(frozen=True)
class Mixing(Family):
    """Random coefficients, drawn once for each respondent.

    With z of mean 0 and standard deviation 1, a coefficient ``b`` is ``b + sd_b z`` (normal, triangular),
    ``exp(b + sd_b z)`` (lognormal), minus that (negative-lognormal), or ``sd_b z`` (error-component).

    Attributes:
        correlated: Coefficients whose z are mixed by a Cholesky factor, with entries ``chol_ROW_COLUMN``.
        sequence: Scrambled "sobol" points, or the plain "halton" points that xlogit and mlogit use.
    """

    distributions: Mapping[str, Distribution]
    draws: int = 500
    correlated: Sequence[str] = ()
    sequence: Literal["sobol", "halton"] = "sobol"
    seed: int = 0

    def title(self, kernel: str) -> str:
        return "mixed logit" if kernel == "multinomial logit" else f"mixed {kernel}"

    def check(self, model: "ChoiceModel") -> None:
        if not 1 <= self.draws <= MAX_DRAWS:
            raise ModelError(f"`draws` is {self.draws:,}. Give 1 to {MAX_DRAWS:,}.")
        if self.sequence not in ("sobol", "halton"):
            raise ModelError(f"`sequence` is {self.sequence!r}. Use 'sobol' or 'halton'.")
        for name, distribution in self.distributions.items():
            if name not in model.taste_names:
                advice = suggestion(name, model.taste_names)
                raise ModelError(f"{name!r} is to be random, but is not a parameter of any utility. {advice}")
            if distribution not in get_args(Distribution):
                advice = suggestion(distribution, get_args(Distribution))
                raise ModelError(f"{distribution!r}, given for {name!r}, is not a distribution. {advice}")
        for name in self.correlated:
            if self.distributions.get(name, "triangular") == "triangular" or list(self.correlated).count(name) > 1:
                raise ModelError(f"`correlated` lists {name!r}. List normal or lognormal coefficients, each once.")
        if clash := [spread for row in self.spreads.values() for spread in row if spread in model.taste_names]:
            raise ModelError(f"{clash[0]!r} is a random coefficient's spread, so no utility can use it. Rename it.")

    def implied(self) -> dict[str, Parameter]:
        return {name: Parameter(fixed=0.0) for name, kind in self.distributions.items() if kind == "error-component"}

    @cached_property
    def spreads(self) -> dict[str, dict[str, str]]:
        """For each coefficient: the parameters that scale a draw, and whose draw. Its own comes last."""
        order = list(self.correlated)
        return {
            name: {f"chol_{name}_{other}": other for other in order[: order.index(name) + 1]}
            if name in order
            else {f"sd_{name}": name}
            for name in self.distributions
        }

    @cached_property
    def coefficients(self) -> dict[str, Node]:
        """Each random coefficient as an expression in the parameters and the draws."""
        result = {}
        for name, distribution in self.distributions.items():
            terms = (times(Name(spread), Name(draw_name(other))) for spread, other in self.spreads[name].items())
            node = add(Name(name), *terms)
            node = call("exp", node) if "lognormal" in distribution else node
            result[name] = call("neg", node) if distribution == "negative-lognormal" else node
        return result

    def expand(self, base: Mapping[str, Parameter]) -> dict[str, Parameter]:
        logged = {name: replace(base[name], sign="any") for name, d in self.distributions.items() if "log" in d}
        spreads = {
            spread: Parameter(lower=0.0 if other == name else None, sign="any")
            for name, row in self.spreads.items()
            for spread, other in row.items()
        }
        return {**base, **logged, **spreads}

    def typical(self, base: Mapping[str, Parameter]) -> dict[str, dict[str, Node]]:
        centre: dict[str, Node] = {draw_name(name): ZERO for name in self.distributions}
        medians = {name: substitute(node, centre) for name, node in self.coefficients.items()}
        return {"median": {name: medians.get(name, Name(name)) for name in base}}

    def standard_draws(self, counts: Sequence[int]) -> Iterator[dict[str, Floats]]:
        """Consecutive runs of the quasi-random sequence, as draws of mean 0 and standard deviation 1."""
        from scipy.stats import qmc

        size = len(self.distributions)
        halton = self.sequence == "halton"
        engine = (
            qmc.Halton(size, scramble=False).fast_forward(100) if halton else qmc.Sobol(size, bits=52, rng=self.seed)
        )
        for count in counts:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The balance properties")  # of runs that are not a power of two
                points = engine.random(count).T
            yield self.standardise(points)

    def standardise(self, points: Floats) -> dict[str, Floats]:
        """Uniform numbers, a row for each coefficient, as standard draws of its distribution."""
        from scipy.special import ndtri

        draws = {}
        for (name, distribution), uniform in zip(
            self.distributions.items(), points.clip(1e-15, 1 - 1e-15), strict=True
        ):
            if distribution == "triangular":
                side = np.sign(uniform - 0.5)
                draws[draw_name(name)] = math.sqrt(6) * side * (1 - np.sqrt(1 - side * (2 * uniform - 1)))
            else:
                draws[draw_name(name)] = ndtri(uniform)
        return draws

    def tastes(self, values: Mapping[str, float], draws: Mapping[str, Floats]) -> dict[str, float | Floats]:
        """The values with each random coefficient replaced by its value at the draws."""
        return {**values, **{name: compute(node, {**values, **draws}) for name, node in self.coefficients.items()}}

    @cached_property
    def _prediction_draws(self) -> dict[str, Floats]:
        return next(self.standard_draws([max(self.draws, _PREDICTION_DRAWS)]))

    def components(
        self, model: "ChoiceModel", values: Mapping[str, float], situations: Situations
    ) -> Iterator[Component]:
        total = max(self.draws, _PREDICTION_DRAWS)
        step = max(1, 4 * BATCH // len(situations))
        for first in range(0, total, step):
            draws = {name: z[first : first + step, None] for name, z in self._prediction_draws.items()}
            weight = np.full(len(situations), (min(first + step, total) - first) / total)
            yield Component(EVERYONE, weight, self.tastes(values, draws))

    def solve(self, sample: "Sample") -> "Solution":
        from demand.estimation.simulation import solve_mixed

        return solve_mixed(self, sample)
