"""Array routines that belong to no one model."""

import numpy as np

from survey_data.arrays import Bools, Floats, Ints

TINY = 1e-300  # stands in for 0 under a logarithm or a division

# Tolerances for matrices that are scaled to a unit diagonal or to unit rows, so they hold in any units.
_SINGULAR_EIGENVALUE = 1e-12  # a correlation matrix with none this small has full rank
_SINGULAR_RESIDUAL = 1e-11  # 1 - R^2 below which a column is a combination of earlier ones
_NEGLIGIBLE_COEFFICIENT = 1e-5  # an earlier column with less weight than this is no part of that combination
_SINGULAR_VALUE = 1e-10  # singular values below this do not count towards a rank
_ROUNDING = 1e-14  # smaller entries of an orthonormal basis are zeros with rounding error


def softmax(logs: Floats) -> tuple[Floats, Floats]:
    """Over the first axis: the log of the sum of exponentials, and each exponential's share of that sum.

    Where every entry is minus infinity, so is the log-sum, and every share is 0.
    """
    largest = logs.max(axis=0)
    empty = np.isneginf(largest)
    shares = np.exp(logs - np.where(empty, 0.0, largest))
    total = shares.sum(axis=0) + empty
    shares /= total
    return largest + np.log(total), shares


def outer_sum(vectors: Floats, weights: Floats) -> Floats:
    """The weighted sum of each column's outer product with itself."""
    return (vectors * weights) @ vectors.T


def null_space(rows: Floats) -> Floats:
    """An orthonormal basis, in columns, of the directions at right angles to every row.

    A coordinate that no row involves keeps its own axis, so that it is not mixed with the others.
    """
    size = rows.shape[1]
    involved = rows.any(axis=0)
    if not involved.any():
        return np.eye(size)
    block = rows[:, involved]
    _, singular_values, axes = np.linalg.svd(block / np.linalg.norm(block, axis=1, keepdims=True))
    rank = int((singular_values > _SINGULAR_VALUE).sum())
    basis = np.zeros((size, len(axes) - rank))
    basis[involved] = axes[rank:].T
    basis[np.abs(basis) < _ROUNDING] = 0.0
    return np.hstack([np.eye(size)[:, ~involved], basis])


def first_dependence(gram: Floats, among: Bools) -> list[int]:
    """Find the first exact collinearity among some columns of a matrix X.

    Args:
        gram: The matrix X'X.
        among: Marks the columns to consider. None of them may be all zeros.

    Returns:
        The positions of the collinear columns. The last is the first column that is a linear combination of earlier
        ones, and the others are those in the combination. Empty if the columns are independent.
    """
    columns = np.flatnonzero(among)
    scale = np.sqrt(np.diag(gram)[columns])
    correlation = gram[np.ix_(columns, columns)] / np.outer(scale, scale)
    if not len(columns) or np.linalg.eigvalsh(correlation)[0] > _SINGULAR_EIGENVALUE:
        return []
    for last in range(1, len(columns)):
        coefficients = np.linalg.solve(correlation[:last, :last], correlation[:last, last])
        if 1 - correlation[last, :last] @ coefficients < _SINGULAR_RESIDUAL:
            involved = columns[:last][np.abs(coefficients) > _NEGLIGIBLE_COEFFICIENT]
            return [*involved.tolist(), int(columns[last])]
    return []


def zero_or_dependent(gram: Floats, least: float = 0.0) -> list[int]:
    """The columns of X whose sum of squares is not above `least`; if there are none, `first_dependence`."""
    varied = np.diag(gram) > least
    if not varied.all():
        return np.flatnonzero(~varied).tolist()
    return first_dependence(gram, varied)


def draw_category(probabilities: Floats, uniform: Floats) -> Ints:
    """For each column of probabilities, the row in which that column's uniform number falls (inverse transform)."""
    cumulative = probabilities.cumsum(axis=0)
    return (cumulative <= uniform * cumulative[-1]).sum(axis=0)
