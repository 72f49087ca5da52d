"""The likelihood maximiser: Newton steps, damped when they fail, within linear limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from survey_data.arrays import Bools, Floats

MAX_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Evaluation:
    loglike: float
    gradient: Floats
    hessian: Floats
    scores: Callable[[], Floats]  # parameters by independent units (choices or people), weighted

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.loglike) and np.isfinite(self.gradient).all() and np.isfinite(self.hessian).all())


@dataclass(frozen=True, eq=False)
class Summit:
    point: Floats
    evaluation: Evaluation
    binding: Bools  # the limits that hold it back
    iterations: int
    failure: str | None  # why it is not a maximum

    @property
    def loglike(self) -> float:
        return self.evaluation.loglike


def maximise(
    function: Callable[[Floats], Evaluation],
    start: Floats,
    normals: Floats,
    floors: Floats,
    size: float,
    held: Bools | None = None,
) -> Summit:
    """Climb from `start`, keeping ``normals @ x >= floors`` and leaving the `held` parameters alone.

    It stops when a full Newton step would gain under 1e-13 times `size`, the sum of the weights. That test and the
    steps are the same in any units of the data.
    """
    point, here = start, _quietly(function, start)
    binding = np.zeros(len(floors), dtype=bool)
    if not here.finite:
        return Summit(point, here, binding, 0, "the likelihood is not finite at the start values; give others")
    frozen = np.eye(len(start))[held] if held is not None else np.empty((0, len(start)))
    scale, damping = np.zeros(len(start)), 0.0
    for iteration in range(MAX_ITERATIONS):
        steepness = np.abs(here.gradient) / np.sqrt(abs(here.loglike) + size)
        scale = np.maximum(scale / 4, np.maximum(np.sqrt(np.abs(np.diag(here.hessian))), steepness))
        local = _Local(here, np.where(scale > 1e-150, scale, 1.0), frozen)
        room = normals @ point - floors
        touching = room <= 1e-12 * (1 + np.abs(floors))
        binding = local.binding(normals, touching)
        promise = float(here.gradient @ local.step(normals[binding], 0.0))
        if promise < 1e-13 * size:
            return Summit(point, here, binding, iteration, None)

        for _ in range(60):
            step = local.allowed_step(normals, touching, binding, damping)
            approach = normals @ step
            blocked = (approach < 0) & ~touching
            step *= min(1.0, (room[blocked] / -approach[blocked]).min(initial=1.0))
            trial = _onto_bounds(point + step, normals, floors)
            there = _quietly(function, trial)
            expected = float(here.gradient @ step)
            noise = 1e-14 * abs(here.loglike)
            if expected > 0 and there.finite and there.loglike - here.loglike >= 0.02 * expected - noise:
                damping = damping / 8 if damping > 1e-6 else 0.0
                break
            damping = max(6 * damping, 0.03)
        else:
            stuck = promise > 1e-8 * size
            return Summit(point, here, binding, iteration, "no step raises the likelihood" if stuck else None)
        point, here = trial, there
    return Summit(point, here, binding, MAX_ITERATIONS, f"it was still climbing after {MAX_ITERATIONS} iterations")


def _quietly(function: Callable[[Floats], Evaluation], point: Floats) -> Evaluation:
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then turned down
        return function(point)


def _onto_bounds(point: Floats, normals: Floats, floors: Floats) -> Floats:
    """Remove the rounding error of a step that ends on a limit."""
    for row in np.flatnonzero(normals @ point - floors < 1e-12 * (1 + np.abs(floors))):
        moved = int(np.argmin(normals[row])) if normals[row].min() < 0 else int(np.argmax(normals[row]))
        point[moved] = 0.0
        point[moved] = (floors[row] - normals[row] @ point) / normals[row, moved] + 0.0
    return point


class _Local:
    """The quadratic model at one point, in units where each parameter has about the same curvature."""

    def __init__(self, here: Evaluation, scale: Floats, frozen: Floats) -> None:
        self.scale, self.frozen = scale, frozen
        self.gradient = here.gradient / scale * ~frozen.any(axis=0)
        self.information = -here.hessian / np.outer(scale, scale)

    def binding(self, normals: Floats, touching: Bools) -> Bools:
        """The touched limits that the gradient presses against."""
        result = touching.copy()
        if touching.any():
            rows = normals[touching] / self.scale * ~self.frozen.any(axis=0)
            if (np.count_nonzero(rows, axis=1) <= 1).all():
                result[touching] = rows @ self.gradient < 0
            else:
                from scipy.optimize import nnls

                result[touching] = nnls(rows.T, -self.gradient)[0] > 0
        return result

    def step(self, limits: Floats, damping: float) -> Floats:
        """Newton's step along the limits. Curvature of the wrong sign is reversed, so that it always leads uphill."""
        basis = null_space(np.vstack([limits, self.frozen]) / self.scale)
        curvatures, axes = np.linalg.eigh(basis.T @ self.information @ basis)
        axes = basis @ axes
        return axes @ (axes.T @ self.gradient / (np.maximum(np.abs(curvatures), 1e-13) + damping)) / self.scale

    def allowed_step(self, normals: Floats, touching: Bools, binding: Bools, damping: float) -> Floats:
        along = binding.copy()
        while True:
            step = self.step(normals[along], damping)
            crossing = touching & ~along & (normals @ step < 0)
            if not crossing.any():
                return step
            along |= crossing


def null_space(rows: Floats) -> Floats:
    """An orthonormal basis, in columns, of the directions at right angles to every row."""
    size = rows.shape[1]
    involved = rows.any(axis=0)
    if not involved.any():
        return np.eye(size)
    part = rows[:, involved]
    _, lengths, axes = np.linalg.svd(part / np.linalg.norm(part, axis=1, keepdims=True))
    inner = np.zeros((size, len(axes) - int((lengths > 1e-10).sum())))
    inner[involved] = axes[len(axes) - inner.shape[1] :].T
    inner[np.abs(inner) < 1e-14] = 0.0
    return np.hstack([np.eye(size)[:, ~involved], inner])


def best_of(summits: Sequence[Summit]) -> Summit:
    """The highest, or one that converged if it is as high to within rounding."""
    return max(summits, key=lambda s: (s.loglike + 1e-6 * (s.failure is None)) if s.evaluation.finite else -np.inf)
