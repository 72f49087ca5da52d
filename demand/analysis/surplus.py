"""Expected consumer surplus, by the logsum formula (Williams, 1977; Small and Rosen, 1981).

A person whose utility changes by m < 0 for each unit of money paid has, from a set of alternatives A,

    E[CS(A)] = logsum(A) / -m  +  a constant that cannot be known.

The constant cancels in a difference. So having the alternatives T is worth (logsum(A) - logsum(A without T)) / -m.
Both m and the logsum depend on tastes, so the ratio is taken within each segment and draw, and then averaged.

The formula holds if utility is linear in money, with one m for all alternatives: there is no income effect.

A captive's logsum is the utility of their one alternative, at the traders' values. If that alternative is taken away,
they choose among the rest as traders do.

Where m is random, the draws nearest 0 can supply most of the surplus. Trimming leaves them out of the population, for
its choices as well as for its surplus, so that a unit of money paid still costs one unit of surplus (Roy's identity).
"""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from demand.errors import ModelError, ModelWarning
from demand.specification.binding import read_availability, utility_table
from demand.specification.mixture import Component
from demand.specification.model import Specification
from demand.specification.parameterised import NOT_FINITE, ParameterisedModel
from demand.specification.probabilities import Probabilities
from demand.specification.segmentation import EVERYONE
from demand.specification.utilities import Utilities
from survey_data.arrays import Floats
from survey_data.errors import listing
from survey_data.expressions import Expression
from survey_data.expressions.calculus import derivative
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Node, names
from survey_data.situations import Situations

_PROBE_RANGE = (0.5, 1.5)  # trial values of parameters: positive, and safe in a log, a power or a divisor
_PROPORTIONAL_TOLERANCE = 1e-9  # ratios that differ by this share are equal but for rounding


class ComponentSurplus(NamedTuple):
    """One component's choices and surplus, in money. The arrays have any axis of draws, and then the situations."""

    component: Component
    probabilities: Probabilities
    of_valued: Floats  # what having the valued alternatives is worth
    of_others: Floats  # what the others are worth alone, up to a constant


def surplus_by_component(
    applied: ParameterisedModel,
    situations: Situations,
    money: Expression,
    valued: Collection[str],
    description: str,
    shift: Floats | None = None,
    trim_share: float = 0.0,
) -> Iterator[ComponentSurplus]:
    """The surplus from some alternatives, and that from the others, in each part of the population.

    Args:
        applied: The model.
        situations: The choice situations.
        money: The utility of one unit of money paid.
        valued: The alternatives to be valued apart from the others.
        description: What messages call those alternatives.
        shift: For each situation, an amount added to their utilities. Minus infinity makes them unavailable.
        trim_share: The share of each segment's draws to leave out: those that mind paying least.

    Yields:
        Each component's surplus, to be averaged with its `contribution`.
    """
    model = applied.model
    is_valued = np.array([name in valued for name in situations.codes])
    if shift is None:
        shift = np.zeros(len(situations))
    is_offered = np.isfinite(shift)
    utility_shift = is_valued[:, None] * np.where(is_offered, shift, 0.0)
    bound_money = money.bind(situations.shared, model.base_parameters)

    components = applied.components(situations)
    if trim_share:
        by_segment = [list(batches) for _, batches in groupby(components, key=lambda pair: pair[0].label)]
        components = (kept for batches in by_segment for kept in _trimmed(batches, bound_money, trim_share))
    for component, utilities in components:
        others = utilities.available & ~is_valued[:, None]
        has_no_other = ~others.any(axis=0)
        if has_no_other.any():
            cause = f"only {description} is available, so its surplus would be infinite. Make another mode available"
            raise situations.error(has_no_other, cause)
        offered = utilities.limited_to(others | (utilities.available & is_offered))
        probabilities = component.probabilities(offered, utility_shift)
        # Where a captive's alternative is unavailable, they choose among the rest.
        logsum_of_others = (
            component.probabilities(utilities.limited_to(others)).logsum if valued else probabilities.logsum
        )
        marginal_utility = _marginal_utility_of_income(money, bound_money, component)
        yield ComponentSurplus(
            component,
            probabilities,
            of_valued=(probabilities.logsum - logsum_of_others) / marginal_utility,
            of_others=logsum_of_others / marginal_utility,
        )


def _trimmed(
    batches: Sequence[tuple[Component, Utilities]], bound_money: Node, share: float
) -> Iterator[tuple[Component, Utilities]]:
    """One segment's batches of draws, less this share of all the draws, with the same total weight."""
    utility_of_paying = [compute(bound_money, component.values).mean(axis=1) for component, _ in batches]
    of_all = np.sort(np.concatenate(utility_of_paying))
    highest_kept = of_all[len(of_all) - 1 - round(share * len(of_all))]
    kept_share = (of_all <= highest_kept).mean()
    for (component, utilities), of_batch in zip(batches, utility_of_paying, strict=True):
        if (kept := of_batch <= highest_kept).any():
            values = {
                name: np.asarray(value)[kept] if np.ndim(value) == 2 else value
                for name, value in component.values.items()
            }
            yield replace(component, values=values, weight=component.weight * kept.mean() / kept_share), utilities


def _marginal_utility_of_income(money: Expression, bound_money: Node, component: Component) -> Floats:
    """The -m of one component. Raises `ModelError` unless it is positive wherever the component has weight."""
    utility_of_paying = compute(bound_money, component.values)
    is_wrong = ~(utility_of_paying < 0)
    if (is_wrong & (component.weight > 0)).any():
        whom = ""
        if utility_of_paying.ndim == 2:
            whom = f" for about {is_wrong.mean():.0%} of the draws"
        elif component.label != EVERYONE:
            whom = f" for segment {component.label!r}"
        raise ModelError(
            f"`money` ({money.text}) is not negative{whom}, so those travellers have no surplus in money. "
            'Keep the cost coefficient negative, or state the utility of a unit of money, as in money = "-0.05".'
        )
    return np.where(is_wrong, 1.0, -utility_of_paying)


def consumer_surplus(
    applied: ParameterisedModel, situations: Situations, money: Expression, without: Sequence[str]
) -> Floats:
    """See `Predictor.consumer_surplus`."""
    model = applied.model
    for name in without:
        model.check_alternative(name)
    if set(without) == set(model.alternatives):
        raise ModelError("`without` lists every alternative, so their worth would be infinite. Leave at least one.")
    money.check_names(situations.table, model.base_parameters)
    for column in money.names:
        if column not in model.base_parameters:  # one person has one utility of money, whichever the alternative
            situations.per_situation(situations.table.group_labels(column), f"column {column!r} of `money`")

    total = np.zeros(len(situations))
    for part in surplus_by_component(applied, situations, money, without, " or ".join(map(repr, without))):
        total += part.component.contribution(part.of_valued if without else part.of_others)
    if not np.isfinite(total).all():
        raise situations.error(~np.isfinite(total), NOT_FINITE)
    _warn_unless_marginal_utility(model, situations, money)
    return total


def _warn_unless_marginal_utility(model: Specification, situations: Situations, money: Expression) -> None:
    """Warn if `money` names parameters, yet is not the slope of any utility in any column.

    The model does not say which column is a cost, or its unit. So it is enough that one utility is linear in one
    column, with a slope that is a constant positive multiple of `money`: the same in every situation, and at any
    values of the free parameters.
    """
    coefficients = [name for name in money.names if name in model.base_parameters]
    if not coefficients:
        return
    random = np.random.default_rng(0)
    probes = {
        name: random.uniform(*_PROBE_RANGE, size=(2, 1)) if parameter.fixed is None else np.asarray(parameter.fixed)
        for name, parameter in model.base_parameters.items()
    }
    utility_of_paying = compute(money.bind(situations.shared, model.base_parameters), probes)
    for slope in _linear_slopes(model, situations, coefficients, probes):
        with np.errstate(all="ignore"):
            ratios = slope / utility_of_paying
        ratios = ratios[np.isfinite(ratios) & (ratios != 0)]  # the slope is 0 for those who do not pay
        if len(ratios) and ratios.min() > 0 and np.ptp(ratios) <= _PROPORTIONAL_TOLERANCE * ratios.max():
            return
    message = (
        f"`money` ({money.text}) is not the marginal utility of any column, so this may not be surplus in money. The "
        f"formula needs a utility that is linear in cost. Check what {listing(coefficients)} multiplies, and include "
        "any interaction or scale in `money`."
    )
    warnings.warn(message, ModelWarning, stacklevel=4)


def _linear_slopes(
    model: Specification, situations: Situations, coefficients: Collection[str], values: Mapping[str, Floats]
) -> Iterator[Floats]:
    """Each utility's slope in each column in which it is linear, if that slope involves one of the `coefficients`.

    A slope is NaN in the situations where its alternative is unavailable.
    """
    available = read_availability(model, situations)
    for index, utility in enumerate(model.utilities.values()):
        if not available[index].any():
            continue
        table = utility_table(model, situations, index, available[index])
        for column in utility.names:
            in_slope = set(names(derivative(utility.tree, column)))
            if column in model.taste_names or column in in_slope or in_slope.isdisjoint(coefficients):
                continue
            with_column_unread = utility.bind(table, (*model.taste_names, column))
            yield np.where(available[index], compute(derivative(with_column_unread, column), values), np.nan)
