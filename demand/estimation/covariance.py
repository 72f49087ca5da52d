"""The covariance of maximum-likelihood estimates.

With H the Hessian, and Z a basis of the directions that the binding constraints leave free,

    classical:  V = Z (-Z'HZ)^-1 Z'            robust:  V (sum_g s_g s_g') V,

where s_g is the score of cluster g. The second is the sandwich estimator (White, 1982), with no small-sample factor.
"""

from dataclasses import dataclass

import numpy as np

from demand.estimation.newton import LEAST_SCALE, LinearConstraints, Maximum
from demand.numerics import null_space
from survey_data.arrays import Bools, Floats, Ints

_FLAT_CURVATURE = 1e-11  # with each parameter's own curvature scaled to 1, less than this is lost in rounding
_FLAT_LOADING = 0.01  # a parameter is named as flat if it has this much of a flat direction of unit length


@dataclass(frozen=True, eq=False)
class Covariance:
    """The classical covariance, which is all NaN if the likelihood is `flat` in any parameter."""

    classical: Floats
    flat: Bools

    @classmethod
    def at(cls, maximum: Maximum, constraints: LinearConstraints) -> "Covariance":
        hessian = maximum.evaluation.hessian
        if not np.isfinite(hessian).all():
            return cls(np.full(hessian.shape, np.nan), np.ones(len(hessian), dtype=bool))
        scale = np.sqrt(np.abs(np.diag(hessian)))
        scale[scale < LEAST_SCALE] = 1.0
        basis = null_space(constraints.matrix[maximum.binding] / scale)
        curvatures, axes = np.linalg.eigh(basis.T @ (-hessian / np.outer(scale, scale)) @ basis)
        axes = basis @ axes
        flat = (np.abs(axes[:, curvatures < _FLAT_CURVATURE]) > _FLAT_LOADING).any(axis=1)
        if flat.any():
            return cls(np.full(hessian.shape, np.nan), flat)
        return cls((axes / curvatures) @ axes.T / np.outer(scale, scale), flat)

    @property
    def variances(self) -> Floats:
        return np.diag(self.classical)

    def robust(self, scores: Floats, clusters: Ints | None) -> Floats:
        """The sandwich, from scores of parameters by units and, if units are not independent, each one's cluster."""
        if clusters is not None and len(scores):
            scores = np.array([np.bincount(clusters, row) for row in scores])
        return self.classical @ (scores @ scores.T) @ self.classical
