"""Functions f(b, x) of people's own coefficients b and columns x, such as a value of time.

**Over the sample.** f takes a value in each situation, segment and draw, with the weight of that part of the sample.

**For one respondent** (Revelt and Train, 2000). By Bayes' rule, given their choices y,

    E[f | y] = sum_r pi_r P(y | b_r) f(b_r) / sum_r pi_r P(y | b_r),

where r runs over classes and draws, with prior probabilities pi. Where tastes also vary within a respondent, f and each
choice's probability are first averaged over that variation.
"""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from demand.analysis.meanings import for_each_person, known_names, meanings
from demand.errors import ModelError, ModelWarning
from demand.estimation.fitted import FittedModel
from demand.numerics import TINY
from demand.specification.mixture import Component
from demand.specification.panel import Panel
from demand.specification.parameterised import ParameterisedModel
from survey_data.arrays import Floats
from survey_data.expressions import Expression
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Call, walk
from survey_data.situations import Situations

_PERCENTILES = {"p5": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95}
_MAX_CELLS = 2**21  # draws times situations that are kept; beyond this, each situation keeps only some of the draws
_LEAST_DRAWS = 1024  # a prediction averages over at least as many
_CONDITIONAL_DRAWS = 8192  # one person's choices may point to a tail of the distribution, where few draws lie


class _TasteFunction:
    """An expression on some situations, to be taken at one component's coefficients after another."""

    def __init__(self, applied: ParameterisedModel, expression: Expression, situations: Situations) -> None:
        model = applied.model
        known = known_names(model)
        expression.check_names(situations.table, known)
        expression = for_each_person(model, expression)
        for column in expression.names:
            if column not in known and situations.long:
                situations.per_situation(
                    situations.table.group_labels(column), f"column {column!r} of {expression.role}"
                )
        self._expression = expression
        self._situations = situations
        self._bound = expression.bind(situations.shared, known)
        self._constants = {
            label: {name: compute(node, applied.values) for name, node in nodes.items()}
            for label, nodes in meanings(model).items()
        }
        self._divisors = [
            part.arguments[1] for part in walk(self._bound) if isinstance(part, Call) and part.function == "/"
        ]
        self._divisor_signs: dict[tuple[str, int], Floats] = {}  # by segment and divisor, at its first draw
        self.has_mean = True  # it has none if a divisor passes through 0 from one draw to another

    def at(self, component: Component) -> Floats:
        """Draws by situations. An axis along which nothing varies has length 1."""
        values = {**self._constants[component.label], **component.values}
        result = np.atleast_2d(compute(self._bound, values))
        if (not_finite := ~np.isfinite(result).all(axis=0) & (component.weight > 0)).any():
            cause = f"{self._expression.role} has no finite value. Check what it divides by"
            raise self._situations.error(not_finite, cause)
        for position, divisor in enumerate(self._divisors):
            signs = np.sign(np.atleast_2d(compute(divisor, values)))
            if (signs != self._divisor_signs.setdefault((component.label, position), signs[0])).any():
                self.has_mean = False
        return np.where(np.isfinite(result), result, 0.0)

    def warn_of_no_mean(self) -> None:
        message = (
            f"In {self._expression.role}, a divisor is random and can be 0, so there is no mean or standard deviation. "
            "Use the median and the percentiles, or make that coefficient lognormal."
        )
        warnings.warn(message, ModelWarning, stacklevel=4)


class WeightedValues(NamedTuple):
    """A distribution: its values in rising order, and their probabilities."""

    values: Floats
    probabilities: Floats
    has_mean: bool

    def quantiles(self, shares: list[float]) -> Floats:
        """The least values at or below which these shares of the distribution lie."""
        positions = np.searchsorted(self.probabilities.cumsum(), shares)
        return self.values[positions.clip(max=len(self.values) - 1)]

    def summary(self) -> "pd.Series[float]":
        mean = self.probabilities @ self.values if self.has_mean else np.nan
        figures = {"mean": mean, "sd": np.sqrt(self.probabilities @ (self.values - mean) ** 2)}
        figures |= dict(zip(_PERCENTILES, self.quantiles(list(_PERCENTILES.values())), strict=True))
        figures["share_positive"] = min(self.probabilities[self.values > 0].sum(), 1.0)
        return pd.Series(figures, dtype=float)


def distribution(applied: ParameterisedModel, text: str, situations: Situations, weights: Floats) -> WeightedValues:
    """That of an expression over weighted situations and over tastes. Captives have no tastes, and are left out."""
    model = applied.model
    function = _TasteFunction(applied, Expression(text, f"the ratio {text!r}"), situations)
    stride = 1 + max(model.mixture.random.draws, _LEAST_DRAWS) * len(situations) // _MAX_CELLS
    random = np.random.default_rng(0)
    all_values, all_masses = [], []
    for component in model.mixture.components(model.base_parameters, applied.values, situations):
        if component.captive_to is not None:
            continue
        values = function.at(component)
        mass = weights * component.weight
        if values.shape[1] == 1:
            mass = mass.sum(keepdims=True)
        elif len(values) > 1 and stride > 1:
            kept = random.integers(len(values), size=(max(1, len(values) // stride), len(situations)))
            values = np.take_along_axis(values, kept, axis=0)
        all_values.append(values.ravel())
        all_masses.append(np.broadcast_to(mass / len(values), values.shape).ravel())
    if not function.has_mean:
        function.warn_of_no_mean()
    values, masses = np.concatenate(all_values), np.concatenate(all_masses)
    order = np.argsort(values)
    order = order[masses[order] > 0]
    return WeightedValues(values[order], masses[order] / masses.sum(), function.has_mean)


def _mean(arrays: Iterable[Floats]) -> Floats:
    """Of one or more arrays, of which only one is held at a time."""
    total, count = np.zeros(()), 0
    for array in arrays:
        total, count = total + array, count + 1
    return total / count


def conditional_coefficients(fit: FittedModel, ratios: Mapping[str, str]) -> pd.DataFrame:
    """See `ChoiceFit.conditional_coefficients`."""
    model = fit.model
    mixture = model.mixture
    if mixture.has_indicators:
        raise ModelError("A model with `attitudes` has no conditional coefficients. Ask for a ratio's distribution.")
    varying = [
        name
        for name in model.base_parameters
        if name in mixture.random.distributions or len({names[name] for names in model.segment_names.values()}) > 1
    ]
    if not (varying and mixture.has_unobserved_tastes):
        raise ModelError(
            "Only a model with random coefficients or latent classes has conditional coefficients: in others, a "
            "respondent's choices say nothing more of their tastes."
        )
    if clashes := [name for name in ratios if name in varying]:
        raise ModelError(f"The ratio {clashes[0]!r} has the name of a coefficient. Rename it.")
    sample = fit.require_run("A table of conditional coefficients").sample
    situations = sample.situations
    expressions = {name: Expression(f"`{name}`") for name in varying}
    expressions |= {name: Expression(text, f"the ratio {text!r}") for name, text in ratios.items()}
    functions = {name: _TasteFunction(fit, expression, situations) for name, expression in expressions.items()}

    panel = Panel.of(situations.person)
    chosen = sample.choices.chosen[None, None]
    # Sums over classes and draws, each relative to the person's largest term so far, so that none underflows.
    largest = np.full(len(panel), np.finfo(float).min)
    total = np.zeros(len(panel))
    moments = np.zeros((len(functions), 2, len(panel)))
    if mixture.random.draws < _CONDITIONAL_DRAWS and not mixture.random.within:
        mixture = replace(mixture, random=replace(mixture.random, draws=_CONDITIONAL_DRAWS))
    for components in mixture.components_by_respondent(model.base_parameters, fit.values, situations):
        by_alternative = _mean(each.probabilities(sample.utilities).by_alternative for each in components)
        by_draw = by_alternative.reshape(len(by_alternative), -1, len(situations))
        log_chosen = np.log(np.maximum(np.take_along_axis(by_draw, chosen, axis=0)[0], TINY))
        prior = panel.first_by_person(components[0].weight) / len(log_chosen)
        log_joint = panel.sum_by_person(log_chosen[:, panel.order]) + np.log(np.maximum(prior, TINY))
        previous, largest = largest, np.maximum(largest, log_joint.max(axis=0))
        rescaling, joint = np.exp(previous - largest), np.exp(log_joint - largest)
        total = total * rescaling + joint.sum(axis=0)
        moments *= rescaling
        for sums, function in zip(moments, functions.values(), strict=True):
            values = _mean(map(function.at, components))
            if values.shape[1] > 1:  # it reads columns, so it is averaged over the person's choices
                values = panel.sum_by_person(values[:, panel.order]) / panel.counts
            sums += [(joint * values).sum(axis=0), (joint * values**2).sum(axis=0)]

    columns: dict[str, Floats] = {}
    for (name, function), (mean, mean_square) in zip(functions.items(), moments / total, strict=True):
        if not function.has_mean:
            function.warn_of_no_mean()
            mean = np.full(len(panel), np.nan)
        columns |= {name: mean, f"sd_{name}": np.sqrt(np.maximum(mean_square - mean**2, 0.0))}
    return pd.DataFrame(columns, situations.people)
