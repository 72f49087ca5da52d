"""What a name stands for in an expression about a fit, such as a ratio or a restriction.

A coefficient's name always stands for the coefficient, as it does in a utility. Where one number is needed, a random
coefficient is taken at its median. Prefixes name its other measures:

    median_b, mean_b     for any random coefficient b
    log_mean_b           for a lognormal one, the mean of log |b|, which is what the table of estimates reports as b
"""

import warnings
from collections.abc import Collection

from demand.errors import ModelError, ModelWarning
from demand.specification.mixture import MEDIAN
from demand.specification.model import Specification
from demand.specification.parameters import SegmentNames
from demand.specification.random_coefficients import Mixing
from demand.specification.segmentation import EVERYONE
from survey_data.errors import suggestion
from survey_data.expressions import Expression
from survey_data.expressions.calculus import add, times
from survey_data.expressions.tree import Call, Name, Node, Number, names, substitute
from survey_data.expressions.writing import write

LOG_MEAN = "log_mean_"

_USERS_FRAME = 5  # of a warning: it passes through this module twice, an analysis and the fit's method


def meanings(model: Specification) -> dict[str, dict[str, Node]]:
    """By segment, each name that an expression may use, in terms of the reported parameters."""
    mixing = model.mixture.random
    shared: dict[str, Node] = {name: Name(name) for name in model.all_parameters}
    by_segment: dict[str, dict[str, Node]] = {}
    for label, reported in model.segment_names.items():
        renamed = _renamed(model, reported)
        by_segment[label] = dict(renamed)
        for name in mixing.distributions:
            for prefix, node in _measures(mixing, name).items():
                if prefix and prefix + name in model.all_parameters:  # the user's own parameter keeps its name
                    continue
                by_segment[label][prefix + name] = shared[prefix + reported[name]] = substitute(node, renamed)
    return {label: shared | known for label, known in by_segment.items()}


def _renamed(model: Specification, reported: SegmentNames) -> dict[str, Node]:
    return {name: Name(reported[name]) for name in (*model.base_parameters, *model.mixture.random.spread_names)}


def _measures(mixing: Mixing, name: str) -> dict[str, Node]:
    """By prefix, the measures of one random coefficient. Those that are not lognormal are symmetric."""
    median = mixing.medians()[name]
    measures = {"": median, "median_": median, "mean_": median}
    if name in mixing.log_scaled:
        half_variances = [times(Number(0.5), times(Name(spread), Name(spread))) for spread in _spreads(mixing, name)]
        measures["mean_"] = mixing.distribution_of(name).coefficient(add(Name(name), *half_variances))
        measures[LOG_MEAN] = Name(name)
    return measures


def _spreads(mixing: Mixing, coefficient: str) -> list[str]:
    return [name for name in names(mixing.coefficients[coefficient]) if name in mixing.spread_names]


def known_names(model: Specification) -> list[str]:
    """Every name in an expression that is not a column's."""
    return list(dict.fromkeys(name for known in meanings(model).values() for name in known))


def single_valued_names(model: Specification) -> set[str]:
    """The known names that can stand for one number. An attitude cannot, as its median depends on a person's traits."""
    return set(known_names(model)) - set(model.attitudes)


def check_names(model: Specification, expression: Expression, advice_for_columns: str = "") -> None:
    """Raise `ModelError` for the first name that stands for nothing."""
    known = known_names(model)
    for name in expression.names:
        if name not in known:
            advice = f"{suggestion(name, known)} {advice_for_columns}".strip()
            raise ModelError(f"In {expression.role}, {name!r} is not a parameter. {advice}")


def in_reported_parameters(model: Specification, expression: Expression, tree: Node) -> dict[str, Node]:
    """An expression's `tree`, in terms of the reported parameters: by segment, or once if it is the same in all."""
    if attitudes := [name for name in names(tree) if name in model.attitudes]:
        raise ModelError(
            f"In {expression.role}, {attitudes[0]!r} is an attitude, which differs between people. Write a number in "
            "its place, or ask for the ratio's distribution."
        )
    mixing = model.mixture.random
    tree = _with_log_means_spelt_out(model, expression, tree)
    by_segment = {label: substitute(tree, known) for label, known in meanings(model).items()}
    first, *others = by_segment.values()
    if any(node != first for node in others):
        return by_segment
    is_at_medians = any(  # beside its spread, a symmetric coefficient's centre describes everyone
        name in mixing.log_scaled or set(_spreads(mixing, name)).isdisjoint(names(tree))
        for name in names(tree)
        if name in mixing.distributions
    )
    return {MEDIAN if is_at_medians else EVERYONE: first}


def for_each_person(model: Specification, expression: Expression) -> Expression:
    """An expression that is to be taken at people's own coefficients, with any log means spelt out.

    A lognormal coefficient under exp() is refused, unless it is beside its spread or a utility has it so too.
    """
    in_utilities = {name for utility in model.utilities.values() for name in _names_under_exp(utility.tree)}
    for name, spreads in _exponentiated(model, expression.tree).items():
        if spreads.isdisjoint(expression.names) and name not in in_utilities:
            raise ModelError(
                f"In {expression.role}, {name!r} under exp() is the coefficient, and not its log. Write {name} without "
                f"exp() or its sign for each person's own value, median_{name} for the median, or mean_{name} for the "
                "mean."
            )
    tree = _with_log_means_spelt_out(model, expression, expression.tree)
    return expression if tree == expression.tree else Expression(write(tree), expression.role)


def _exponentiated(model: Specification, tree: Node) -> dict[str, set[str]]:
    """The lognormal coefficients, and segments' copies of them, that are under exp(); each with its spreads' names."""
    mixing = model.mixture.random
    under_exp = _names_under_exp(tree)
    found: dict[str, set[str]] = {}
    for reported in model.segment_names.values():
        for name in mixing.log_scaled:
            spreads = _spreads(mixing, name)
            for written in (name, reported[name]):
                if written in under_exp:
                    found.setdefault(written, set()).update(spreads, (reported[spread] for spread in spreads))
    return found


def _with_log_means_spelt_out(model: Specification, expression: Expression, tree: Node) -> Node:
    """Warn of a lognormal coefficient under exp(), which all but surely takes its name for that of its log.

    Beside the coefficient's spread, as in ``exp(b + sd_b ** 2 / 2)``, it can mean nothing else. Stored studies have
    that formula, so it is read as it was meant.
    """
    exponentiated = _exponentiated(model, tree)
    rewritten = [name for name, spreads in exponentiated.items() if not spreads.isdisjoint(expression.names)]
    for name in exponentiated:
        reading = f"was read as {LOG_MEAN + name!r}" if name in rewritten else "is the coefficient, and not its log"
        message = (
            f"In {expression.role}, {name!r} under exp() {reading}. Write {name} for the coefficient's median, "
            f"mean_{name} for its mean, and {LOG_MEAN}{name} for the mean of its log."
        )
        warnings.warn(message, ModelWarning, stacklevel=_USERS_FRAME)
    return substitute(tree, {name: Name(LOG_MEAN + name) for name in rewritten})


def _names_under_exp(node: Node) -> Collection[str]:
    if not isinstance(node, Call):
        return ()
    if node.function == "exp":
        return node.names
    return [name for argument in node.arguments for name in _names_under_exp(argument)]
