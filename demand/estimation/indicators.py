"""The measurement equations of a hybrid choice model: ordered answers, with exact derivatives.

An answer whose level lies between the thresholds u and v has the probability P = F(v - c) - F(u - c), where c is the
loadings times the attitudes. With f the density, and "upper" and "lower" for v - c and u - c,

    d log P / d upper = f(upper) / P,        d log P / d lower = -f(lower) / P.

Each second derivative is minus the product of two of these; on the diagonal, plus the first times f' / f.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit, log_ndtr, logit, ndtri

from demand.errors import IdentificationError
from demand.estimation.derivatives import Derivatives
from demand.estimation.log_probability import LogTerms
from demand.numerics import outer_sum
from demand.specification.attitudes import Indicator
from demand.specification.parameters import ParameterValues
from survey_data.arrays import Floats, Ints
from survey_data.expressions.calculus import add, times
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Name, Node, Values, call, names
from survey_data.situations import Situations

NO_ANSWER = -1


class _Probit:
    sd = 1.0

    def log_cdf(self, x: Floats) -> Floats:
        return log_ndtr(x)

    def quantile(self, shares: Floats) -> Floats:
        return ndtri(shares)

    def log_density(self, x: Floats) -> Floats:
        return -(x * x + math.log(2 * math.pi)) / 2

    def log_density_slope(self, x: Floats) -> Floats:
        return -x


class _Logit:
    sd = math.pi / math.sqrt(3)

    def log_cdf(self, x: Floats) -> Floats:
        return log_expit(x)

    def quantile(self, shares: Floats) -> Floats:
        return logit(shares)

    def log_density(self, x: Floats) -> Floats:
        return log_expit(x) + log_expit(-x)

    def log_density_slope(self, x: Floats) -> Floats:
        return -np.tanh(x / 2)


LINKS: dict[str, _Probit | _Logit] = {"probit": _Probit(), "logit": _Logit()}


@dataclass(frozen=True, eq=False)
class Answers:
    """Each person's answer to one indicator.

    Attributes:
        indicator: The indicator.
        levels: For each person, the position of their answer among its levels, or `NO_ANSWER`.
        totals: For each level, the weight of the people who gave it.
    """

    indicator: Indicator
    levels: Ints
    totals: Floats

    @classmethod
    def read(cls, indicator: Indicator, situations: Situations, person: Ints, weights: Floats) -> "Answers":
        """`person` is by situation, and `weights` by person. An answer may be on any or all of a person's rows."""
        table, column = situations.table, indicator.column
        is_filled = ~table.missing(column)
        by_row = np.full(len(table), NO_ANSWER)
        if is_filled.any():
            known = [*indicator.levels, *indicator.no_answer]
            found = table.take(is_filled).lookup(column, known, "one of the attitude's `levels` or `no_answer` codes")
            by_row[is_filled] = np.where(found < len(indicator.levels), found, NO_ANSWER)
        person_of_row = person[situations.situation_of]
        levels = np.full(len(weights), NO_ANSWER)
        np.maximum.at(levels, person_of_row, by_row)
        if (differs := (by_row != NO_ANSWER) & (by_row != levels[person_of_row])).any():
            raise table.error(differs, f"column {column!r} differs between one respondent's rows. Make them agree")

        answered = levels != NO_ANSWER
        totals = np.bincount(levels[answered], weights[answered], len(indicator.levels)).astype(float)
        if not totals.all():
            raise IdentificationError(
                f"Nobody answered {indicator.levels[totals.argmin()]!r} to {column!r}, so its thresholds cannot all be "
                "estimated. Give that indicator its own levels, without this one.",
                indicator.thresholds,
            )
        return cls(indicator, levels, totals)

    @property
    def null_loglike(self) -> float:
        """With every level equally likely."""
        return -float(self.totals.sum() * math.log(len(self.totals)))

    @property
    def constants_loglike(self) -> float:
        """With thresholds alone, which give each level its observed share."""
        return float(self.totals @ np.log(self.totals / self.totals.sum()))

    @property
    def standardised(self) -> Floats:
        """Each person's level, with mean 0 and variance 1 among those who answered, and 0 for the others."""
        answered = self.levels != NO_ANSWER
        return np.where(answered, (self.levels - self.levels[answered].mean()) / self.levels[answered].std(), 0.0)


class OrderedAnswers:
    """The log probability of some people's answers, as nodes by people. Derivatives are by `parameters`."""

    def __init__(self, indicator: Indicator, levels: Ints, attitudes: Mapping[str, Node], free: Sequence[str]) -> None:
        self._link = LINKS[indicator.link]
        index = add(*(times(Name(loading), attitudes[name]) for name, loading in indicator.loadings.items()))

        def limit(position: Ints) -> Node:
            thresholds = enumerate(indicator.thresholds)
            return add(
                *(times(Name(name), Values(1.0 * (position == k))) for k, name in thresholds), call("neg", index)
            )

        self._limits = [limit(levels), limit(levels - 1)]
        # No answer spans the whole line, and so has probability 1.
        self._has_upper = (levels != NO_ANSWER) & (levels < len(indicator.thresholds))
        self._has_lower = levels > 0
        self.parameters = [name for name in free if name in names(self._limits[0])]
        self._derivatives = Derivatives(self._limits, self.parameters)

    def logs(self, values: ParameterValues) -> Floats:
        """NaN where thresholds are out of order, from which a search steps back."""
        return self._logs(*(compute(node, values) for node in self._limits))

    def __call__(self, values: ParameterValues) -> LogTerms:
        link = self._link
        upper, lower = (compute(node, values) for node in self._limits)
        logs = self._logs(upper, lower)
        by_upper = np.exp(np.where(self._has_upper, link.log_density(upper) - logs, -np.inf))
        by_lower = -np.exp(np.where(self._has_lower, link.log_density(lower) - logs, -np.inf))
        upper_gradient, lower_gradient = self._derivatives.jacobian(values, logs.shape)
        scores = by_upper * upper_gradient + by_lower * lower_gradient

        def hessian(weights: Floats) -> Floats:
            result = self._derivatives.weighted_hessian(values, [weights * by_upper, weights * by_lower])
            for vectors, factor in (
                (upper_gradient, by_upper * link.log_density_slope(upper)),
                (lower_gradient, by_lower * link.log_density_slope(lower)),
                (scores, -1.0),
            ):
                result += outer_sum(vectors.reshape(len(vectors), logs.size), (weights * factor).ravel())
            return result

        return LogTerms(logs, scores, hessian)

    def _logs(self, upper: Floats, lower: Floats) -> Floats:
        upper = np.where(self._has_upper, upper, np.inf)
        lower = np.where(self._has_lower, lower, -np.inf)
        mirrored = lower > 0  # F is symmetric, and its lower tail keeps its precision
        high = self._link.log_cdf(np.where(mirrored, -lower, upper))
        low = self._link.log_cdf(np.where(mirrored, -upper, lower))
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            return high + np.log(-np.expm1(low - high))
