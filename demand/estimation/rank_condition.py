"""The rank condition for error components and random coefficients (Walker, Ben-Akiva and Bolduc, 2007).

Choices reveal only the covariance of differences in utility, and that only up to scale. For one person's choices t and
s, with X_t the data that the random coefficients multiply, less their mean over the available alternatives, it is

    Omega_ts = X_t L L' X_s'  +  [t = s] (X_t S S' X_t' + g C_t).

L holds the spreads between respondents, and the diagonal S those within one. C_t is the matrix that subtracts the mean,
and g the variance of the logit's own errors. The free spreads are identified if the Jacobian of Omega by them and by g
has full column rank. The blocks with t != s have no g, which is why a panel identifies more than a cross-section.

A spread that fails is settled only by the shape of the distributions or by the noise of the draws. The simulated
likelihood is then not quite flat, so the fit would converge with standard errors that mean nothing.

Each column of the Jacobian is X (a b' + b a') X' for two vectors a and b, so inner products of columns need only X'X.
Lognormal coefficients, and those in which utility is not linear, are left out: more than a covariance reveals them.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from demand.errors import IdentificationError
from demand.estimation.derivatives import Derivatives
from demand.estimation.sample import Sample
from demand.numerics import zero_or_dependent
from demand.specification.parameters import SegmentNames
from survey_data.arrays import Floats, Ints
from survey_data.errors import listing

_BATCH_PEOPLE = 64  # whose choices are read at a time; the first batch usually shows full rank
_GENERIC_RANGE = (0.5, 1.5)  # the rank is taken at arbitrary values, at which no terms cancel by chance
_GENERIC_TASTE = 0.02  # times such a value: small, so that no utility overflows
_EQUAL_TOLERANCE = 1e-13  # data that differ from their mean by this share are equal but for rounding
_SCALABLE_RESIDUAL = 1e-8  # the share of the utilities that no free taste reaches, if they can be rescaled


class _Column(NamedTuple):
    """The derivative of Omega by one spread."""

    name: str  # as reported
    value: float
    a: Floats
    b: Floats
    is_within: bool


def check_rank_condition(sample: Sample) -> None:
    """Raise `IdentificationError` if the covariance of differences in utility cannot settle every free spread."""
    _check_repeated_choices(sample)
    model = sample.model
    mixing = model.mixture.random
    coefficients = [
        name for name in mixing.distributions if name not in mixing.log_scaled and name not in model.multiplied_by(name)
    ]
    in_utilities = {name for utility in model.utilities.values() for name in utility.names}
    coefficients = [name for name in coefficients if name in in_utilities]  # and not only in allocations
    reported = (
        names[spread]
        for names in model.segment_names.values()
        for name in coefficients
        for spread in mixing.spreads_of(name)
    )
    free = [name for name in dict.fromkeys(reported) if name in sample.space.free]
    if not free:
        return

    tastes = _generic_tastes(sample)
    panel = sample.panel
    edges = np.append(panel.starts, len(sample))
    gram = np.zeros((len(free) + 1, len(free) + 1))  # the last row and column are the scale's
    by_segment: list[list[_Column]] = []
    for first in range(0, len(panel), _BATCH_PEOPLE):
        batch_edges = edges[first : first + _BATCH_PEOPLE + 1]
        rows = panel.order[batch_edges[0] : batch_edges[-1]]
        data = _centred(sample, rows, _slopes(sample, rows, coefficients, tastes))
        if not np.isfinite(data).all():
            return
        moments = np.einsum("jkt,jlt->tkl", data, data)
        by_segment = by_segment or _columns(sample, coefficients, moments)
        contrasts = (sample.utilities.available[:, rows].sum(axis=0) - 1) @ (sample.choices.weights[rows] > 0)
        for columns in by_segment:
            to_free = _to_free_and_scale(columns, free)
            gram += to_free.T @ _gram(columns, moments, batch_edges[:-1] - batch_edges[0], contrasts) @ to_free
        if not zero_or_dependent(gram):
            return

    if involved := zero_or_dependent(gram[:-1, :-1]):
        raise _error([free[index] for index in involved], sample, with_scale=False)
    if _can_be_rescaled(sample, tastes):
        raise _error([free[index] for index in zero_or_dependent(gram)[:-1]], sample, with_scale=True)


def _check_repeated_choices(sample: Sample) -> None:
    """With one choice each, a coefficient of any distribution reveals only the sum of its two variances."""
    mixing = sample.model.mixture.random
    if not mixing.within or len(sample.panel) < len(sample):
        return
    for names in sample.model.segment_names.values():
        for coefficient, within in mixing.within_spreads.items():
            pair = [names[mixing.diagonal_spread(coefficient)], names[within]]
            if set(pair) <= set(sample.space.free):
                raise IdentificationError(
                    f"{listing(pair)} cannot be told apart, as no respondent makes two choices. Set the survey's "
                    "`respondent`, or remove `within`.",
                    pair,
                )


def _generic_tastes(sample: Sample) -> dict[str, float]:
    """Values of the base parameters that are 0 only for one that is 0 for everyone."""
    random = np.random.default_rng(0)
    tastes = {}
    for name, parameter in sample.model.pooled_parameters.items():
        generic = _GENERIC_TASTE * random.uniform(*_GENERIC_RANGE)
        is_constant = parameter.fixed is not None and name not in sample.model.mixture.random.distributions
        tastes[name] = parameter.initial_value(generic) or (0.0 if is_constant else generic)
    return tastes


def _slopes(sample: Sample, rows: Ints, by: Sequence[str], tastes: Mapping[str, float]) -> Floats:
    """The utilities' derivatives: alternatives by parameters by situations."""
    return Derivatives(sample.utilities.take(rows).one_per_alternative, by).jacobian(tastes, (len(rows),))


def _centred(sample: Sample, rows: Ints, data: Floats) -> Floats:
    """Less their mean over the available alternatives; 0 for the others, and in choices without weight."""
    available = sample.utilities.available[:, None, rows]
    data = np.where(available, data, 0.0)
    with np.errstate(invalid="ignore"):  # callers check the result
        centred = data - data.sum(axis=0) / available.sum(axis=0)
    centred[np.abs(centred) < _EQUAL_TOLERANCE * np.abs(data)] = 0.0
    return np.where(available & (sample.choices.weights[rows] > 0), centred, 0.0)


def _columns(sample: Sample, coefficients: list[str], moments: Floats) -> list[list[_Column]]:
    """For each segment, a column for every spread. Free ones take arbitrary values in their variable's units."""
    mixing = sample.model.mixture.random
    random = np.random.default_rng(0)
    sizes = np.sqrt(moments.mean(axis=0).diagonal())
    units = np.eye(len(coefficients))
    values = dict(sample.space.fixed)

    def of_segment(names: SegmentNames) -> list[_Column]:
        factor = {drawn: np.zeros(len(coefficients)) for drawn in mixing.distributions}  # the columns of L
        columns = []
        for row, coefficient in enumerate(coefficients):
            for spread in mixing.spreads_of(coefficient):
                name = names[spread]
                value = values.setdefault(name, random.uniform(*_GENERIC_RANGE) / (sizes[row] or 1.0))
                drawn = mixing.spreads[coefficient].get(spread)
                loadings = np.zeros(len(coefficients)) if drawn is None else factor[drawn]
                loadings[row] = value  # the entries in one column of L share this array
                columns.append(_Column(name, value, units[row], loadings, is_within=drawn is None))
        return columns

    return [of_segment(names) for names in sample.model.segment_names.values()]


def _gram(columns: Sequence[_Column], moments: Floats, starts: Ints, contrasts: float) -> Floats:
    """The inner products of the columns, and last of that of g.

    Args:
        columns: One segment's.
        moments: Each situation's X'X.
        starts: Each person's first situation.
        contrasts: The sum of the traces of the C_t.

    Returns:
        A symmetric matrix.
    """
    a = np.array([column.a for column in columns])
    b = np.array([column.b for column in columns])

    def products(blocks: Floats) -> Floats:
        cross = a @ blocks @ b.T
        return 2 * ((a @ blocks @ a.T) * (b @ blocks @ b.T) + cross * cross.transpose(0, 2, 1)).sum(axis=0)

    gram = products(np.add.reduceat(moments, starts))
    is_within = np.array([column.is_within for column in columns])
    if is_within.any():  # such a column has only the blocks with t = s
        gram = np.where(is_within[:, None] | is_within, products(moments), gram)
    with_g = 2 * (a @ moments.sum(axis=0) @ b.T).diagonal()
    return np.block([[gram, with_g[:, None]], [with_g, np.array([contrasts])]])


def _to_free_and_scale(columns: Sequence[_Column], free: list[str]) -> Floats:
    """Takes the columns and g to the free spreads and the scale, which is all of Omega that is not estimated."""
    result = np.zeros((len(columns) + 1, len(free) + 1))
    result[-1, -1] = 1.0
    for index, column in enumerate(columns):
        if column.name in free:
            result[index, free.index(column.name)] = 1.0
        else:
            result[index, -1] = column.value / 2  # by Euler's theorem, as Omega is quadratic in the spreads
    return result


def _can_be_rescaled(sample: Sample, tastes: Mapping[str, float]) -> bool:
    """Whether the free tastes can multiply all utilities by one factor. If not, a fixed term sets the scale."""
    model = sample.model
    rows = np.arange(len(sample))
    free = [name for name in model.taste_names if model.pooled_parameters[name].fixed is None]
    means = {
        name: tastes[name] if name in free else given.initial_value() for name, given in model.pooled_parameters.items()
    }
    utilities = sample.utilities.at(means)[model.kernel.first_leaves]
    both = _centred(sample, rows, np.concatenate([_slopes(sample, rows, free, means), utilities[:, None]], axis=1))
    if not np.isfinite(both).all():
        return False
    matrix = both.transpose(0, 2, 1).reshape(-1, len(free) + 1)
    norms = np.linalg.norm(matrix, axis=0)
    matrix /= np.where(norms > 0, norms, 1.0)
    slopes, target = matrix[:, :-1], matrix[:, -1]
    residual = target - slopes @ np.linalg.lstsq(slopes, target, rcond=None)[0]
    return bool(np.linalg.norm(residual) < _SCALABLE_RESIDUAL)


def _error(names: list[str], sample: Sample, with_scale: bool) -> IdentificationError:
    if with_scale:
        cause = "the variance added to differences in utility cannot be told from that of the logit's own errors"
    else:
        cause = "choices reveal only the covariance of differences in utility, and other values give the same one"
    remedy = "Remove it." if len(names) == 1 else "Remove one or fix it at 0, preferably the one that varies least."
    if with_scale and len(sample.panel) == len(sample):
        remedy += " Repeated choices identify more: if people made several, set the survey's `respondent`."
    subject = f"{listing(names)} cannot {'be' if len(names) == 1 else 'all be'} estimated"
    return IdentificationError(f"{subject}: {cause} (the rank condition fails). {remedy}", names)
