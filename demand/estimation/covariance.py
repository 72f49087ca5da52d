"""Covariance of maximum-likelihood estimates."""

from dataclasses import dataclass

import numpy as np

from demand.estimation.newton import null_space
from survey_data.arrays import Bools, Floats, Ints

_FLAT = 1e-11  # curvature, with each parameter's own scaled to 1, below which it is lost in rounding


@dataclass(frozen=True, eq=False)
class Inverse:
    """The inverse of minus the Hessian along the limits that bind; all NaN if any parameter is `flat`."""

    matrix: Floats
    flat: Bools

    @classmethod
    def of(cls, hessian: Floats, binding: Floats) -> "Inverse":
        size = len(hessian)
        if not np.isfinite(hessian).all():
            return cls(np.full((size, size), np.nan), np.ones(size, dtype=bool))
        scale = np.sqrt(np.abs(np.diag(hessian)))
        scale[scale < 1e-150] = 1.0
        basis = null_space(binding / scale)
        curvatures, axes = np.linalg.eigh(basis.T @ (-hessian / np.outer(scale, scale)) @ basis)
        axes = basis @ axes
        flat = (np.abs(axes[:, curvatures < _FLAT]) > 0.01).any(axis=1)
        if flat.any():
            return cls(np.full((size, size), np.nan), flat)
        return cls((axes / curvatures) @ axes.T / np.outer(scale, scale), flat)

    def sandwich(self, scores: Floats, clusters: Ints | None) -> Floats:
        """The robust covariance, with no small-sample factor. Scores are summed within clusters first."""
        if clusters is not None and len(scores):
            scores = np.array([np.bincount(clusters, row) for row in scores])
        return self.matrix @ (scores @ scores.T) @ self.matrix
