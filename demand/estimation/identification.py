"""Why the data cannot settle a parameter: no variation, collinearity, or perfect prediction.

A *contrast* belongs to one choice and one available alternative j that was not chosen. It is the gradient, by the
parameters, of V_chosen - V_j. With the contrasts as the rows of a matrix C, a linear logit has one finite estimate
exactly when

- C has full column rank, and
- no direction d has C d >= 0 with some entry above 0. Such a d *separates* the data: along it the likelihood rises for
  ever (Albert and Anderson, 1984).

Rank is checked before the fit. Separation needs a linear programme (Konis, 2007), so it is looked for only after a fit
that ends suspiciously flat.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from demand.errors import IdentificationError
from demand.estimation.covariance import Covariance
from demand.estimation.derivatives import Derivatives
from demand.estimation.newton import Maximum
from demand.estimation.sample import Sample, SegmentRows
from demand.estimation.space import ParameterSpace
from demand.numerics import first_dependence
from survey_data.arrays import Bools, Floats, Ints
from survey_data.errors import listing
from survey_data.expressions.calculus import ONE, derivative

_SUBSAMPLE = 1024  # situations of each segment that are read first; all are read only if these lack full rank
_BLOCK = 8192  # situations whose contrasts are held at once
_NUDGE_RANGE = (0.011, 0.019)  # parameters at 0 move by different small amounts, so that no two cancel
_EQUAL_TOLERANCE = 1e-13  # two alternatives' data that differ by this share are equal but for rounding
_SUSPECT_VARIANCE = 1e5  # per choice and per unit of contrast; that of a sound estimate is nearer 10

# For the linear programme, in which each parameter's contrasts are scaled to at most 1.
_CUTS_PER_ROUND = 2000  # constraints that are added at a time
_VIOLATION = 1e-9  # a larger loss in some contrast rules a direction out
_LEAST_GAIN = 1e-5  # a direction must gain this much in some contrast


class IdentificationCheck:
    """The checks before and after a fit in which each situation's segment is known."""

    def __init__(self, sample: Sample, space: ParameterSpace, segments: Sequence[SegmentRows]) -> None:
        self._sample = sample
        self._space = space
        has_weight = sample.choices.weights > 0
        self._segments = [SegmentRows(segment.rows[has_weight[segment.rows]], segment.names) for segment in segments]
        in_utilities = {name for utility in sample.model.utilities.values() for name in utility.names}
        self._tastes = [name for name in sample.model.taste_names if name in in_utilities]
        self._has_contrasts = space.mask(self._reported(self._tastes))  # lambdas and allocations have none
        self._contrast_size = np.ones(len(space.free))  # each parameter's root mean square, from `check_rank`

    def check_rank(self, points: Iterable[Floats]) -> None:
        """Raise `IdentificationError` for a nest, a variable without variation, or variables that are collinear.

        Non-linear utilities can lose rank at one point by accident, so full rank at any of the `points` is enough.
        """
        self._check_nests()
        errors = []
        for point in points:
            # At 0, a product of parameters would have no slope.
            nudged = np.where(point == 0, np.linspace(*_NUDGE_RANGE, len(point)), point)
            try:
                with np.errstate(all="ignore"):
                    if self._has_full_rank(nudged):
                        return
            except IdentificationError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def _has_full_rank(self, point: Floats) -> bool:
        """False if the contrasts are not finite there, so that nothing can be said. A lack of rank is raised."""
        for subsample in (True, False):
            gram = np.zeros((len(point), len(point)))
            count = 0
            for block in self._contrasts(point, subsample):
                gram += block @ block.T
                count += block.shape[1]
            if not np.isfinite(gram).all():
                return False
            self._contrast_size = np.sqrt(np.diag(gram) / max(count, 1))
            constant = self._has_contrasts & (self._contrast_size == 0)
            collinear = first_dependence(gram, self._has_contrasts & ~constant)
            if not constant.any() and not collinear:
                return True
        if constant.any():
            names = self._space.names(constant)
            raise IdentificationError(
                f"{listing(names)} cannot be estimated: what it multiplies is the same for every available alternative "
                f"in all {len(self._sample):,} choices, so it cannot affect them. Leave it out of one alternative's "
                "utility, interact it with something that differs, or fix it.",
                names,
            )
        raise self._collinearity_error([self._space.free[index] for index in collinear])

    def check_maximum(self, maximum: Maximum, non_linear: Collection[str]) -> None:
        """Raise `IdentificationError` if the likelihood is flat where the search ended: it has no maximum, or many.

        Flatness in a `non_linear` parameter is left for the fit to report. Its rank was full, so it has run off.
        """
        if not maximum.evaluation.finite:
            return
        covariance = Covariance.at(maximum, self._space.constraints)
        relative_variances = covariance.variances * self._contrast_size**2 * self._sample.choices.weights.sum()
        are_precise = (relative_variances[self._has_contrasts] < _SUSPECT_VARIANCE).all()
        if maximum.failure is None and are_precise and not covariance.flat.any():
            return
        if names := self._separating_parameters(maximum.point):
            raise IdentificationError(
                f"Perfect prediction: {listing(names)} can grow without limit and only improve the fit, so there is no "
                "estimate. An alternative may never, or always, be chosen where a variable applies, or a variable may "
                "give the choice away. Remove, merge, fix or bound these terms.",
                names,
            )
        has_run_off = covariance.flat[self._space.mask(non_linear)].any()
        if maximum.failure is None and covariance.flat.any() and not has_run_off:
            names = self._space.names(covariance.flat)
            raise IdentificationError(
                f"{listing(names)} cannot be estimated: the likelihood is flat along them at its top, so other values "
                "fit equally well. Fix one of them, or simplify the model.",
                names,
            )

    def _reported(self, base_names: Sequence[str]) -> set[str]:
        """What some base parameters are called in any segment."""
        return {segment.names[name] for name in base_names for segment in self._segments}

    def _contrasts(self, point: Floats, subsample: bool) -> Iterator[Floats]:
        """Blocks of C', which is free parameters by contrasts."""
        values = self._space.values(point)
        for segment in self._segments:
            stride = 1 + len(segment.rows) // _SUBSAMPLE if subsample else 1
            rows = segment.rows[::stride]
            base_values = segment.names.values_of(self._sample.model.base_parameters, values)
            positions = self._space.positions([segment.names[name] for name in self._tastes])
            for first in range(0, len(rows), _BLOCK):
                contrasts = self._taste_contrasts(rows[first : first + _BLOCK], base_values)
                block = np.zeros((len(point) + 1, contrasts.shape[1]))
                block[positions] = contrasts
                yield block[:-1]

    def _taste_contrasts(self, rows: Ints, base_values: dict[str, float]) -> Floats:
        """For some situations: base tastes by contrasts."""
        utilities = self._sample.utilities.take(rows)
        chosen = self._sample.choices.chosen[rows]
        gradients = Derivatives(utilities.one_per_alternative, self._tastes).jacobian(base_values, (len(rows),))
        contrasts = np.take_along_axis(gradients, chosen[None, None], 0) - gradients
        contrasts[np.abs(contrasts) <= _EQUAL_TOLERANCE * np.abs(gradients)] = 0.0
        unchosen = utilities.available & (np.arange(len(gradients))[:, None] != chosen)
        return contrasts.transpose(1, 0, 2)[:, unchosen]

    def _collinearity_error(self, names: list[str]) -> IdentificationError:
        utilities = self._sample.model.utilities.values()
        constants = [
            name for name in self._tastes if any(derivative(utility.tree, name) == ONE for utility in utilities)
        ]
        if set(names) <= self._reported(constants):
            return IdentificationError(
                f"{listing(names)} are a full set of constants. Only differences in utility matter, so one of them "
                "cannot be estimated. Remove one, or fix it at 0.",
                names,
            )
        *earlier, last = names
        verb = "multiplies" if len(earlier) == 1 else "multiply"
        return IdentificationError(
            f"{last!r} cannot be estimated: across the alternatives of every choice, what it multiplies is collinear "
            f"with what {listing(earlier)} {verb}. Remove or fix one.",
            names,
        )

    def _check_nests(self) -> None:
        kernel = self._sample.model.kernel
        available = self._sample.utilities.available
        scale_is_fixed = any(self._space.fixed.get(name) for name in self._tastes)  # by a taste other than 0
        offered = dict(zip(kernel.nests, kernel.members_available(available), strict=True))
        for nest in kernel.nests:
            if nest.parameter is None:
                continue
            sharing = [other for other in kernel.nests if other.parameter == nest.parameter]  # any one can settle it
            members_available = np.max([offered[other] for other in sharing], axis=0)
            holds_everything = len(nest.alternatives) == len(available) and not kernel.nests_overlap
            holds_everything &= all(
                other.parameter == nest.parameter for other in kernel.nests if other.parameter and len(sharing) > 1
            )
            for segment in self._segments:
                name = segment.names[nest.parameter]
                if name not in self._space.free:
                    continue
                if not (members_available[segment.rows] > 1).any():
                    raise IdentificationError(
                        f"{name!r} cannot be estimated: no choice offers two members of nest {nest.name!r}. Remove "
                        "the nest, or fix its lambda at 1.",
                        [name],
                    )
                if holds_everything and not scale_is_fixed:
                    raise IdentificationError(
                        f"{name!r} cannot be estimated: nest {nest.name!r} holds every alternative, so it only "
                        "rescales the utilities. Take an alternative out of it, or remove it.",
                        [name],
                    )

    def _separating_parameters(self, point: Floats) -> list[str]:
        """The parameters of a direction that separates the data, among those in which the utilities are linear."""
        model = self._sample.model
        non_linear = [name for name in self._tastes if not model.multiplied_by(name).isdisjoint(self._tastes)]
        movable = self._has_contrasts & ~self._space.mask(self._reported(non_linear))
        if not movable.any():
            return []
        names = self._space.names(movable)
        contrasts = np.hstack(list(self._contrasts(point, subsample=False)))[movable].T
        contrasts /= np.abs(contrasts).max(axis=0)
        can_fall = np.array([self._space.parameters[name].lower is None for name in names])
        can_rise = np.array([self._space.parameters[name].upper is None for name in names])

        separating = (can_rise & (contrasts.min(axis=0) >= 0)) | (can_fall & (contrasts.max(axis=0) <= 0))
        if not separating.any():  # none separates the data alone, but a combination may
            separating = _separating_direction(contrasts, can_fall, can_rise) != 0
        return [name for name, marked in zip(names, separating, strict=True) if marked]


def _separating_direction(contrasts: Floats, can_fall: Bools, can_rise: Bools) -> Floats:
    """A direction d that separates the data, with no entry that is not needed; all zeros if there is none.

    It maximises the sum of C d subject to C d >= 0 and -1 <= d <= 1. There can be millions of constraints, so they are
    added only as they are violated (a cutting-plane method).
    """
    from scipy.optimize import linprog

    bounds = [(-1 if falls else 0, 1 if rises else 0) for falls, rises in zip(can_fall, can_rise, strict=True)]
    enforced = np.zeros(len(contrasts), dtype=bool)
    enforced[:: 1 + len(contrasts) // _CUTS_PER_ROUND] = True
    while True:
        rows = contrasts[enforced]
        direction = linprog(-contrasts.sum(axis=0), -rows, np.zeros(len(rows)), bounds=bounds).x
        if direction is None:
            return np.zeros(len(bounds))
        gains = contrasts @ direction
        violated = np.flatnonzero((gains < -_VIOLATION) & ~enforced)
        if not len(violated):
            break
        worst_first = violated[np.argsort(gains[violated])]
        enforced[worst_first[:_CUTS_PER_ROUND]] = True
    if gains.max() < _LEAST_GAIN:
        return np.zeros(len(bounds))
    for index in np.argsort(np.abs(direction)):
        gains_without = gains - contrasts[:, index] * direction[index]
        if gains_without.min() > -_VIOLATION and gains_without.max() >= _LEAST_GAIN:
            gains = gains_without
            direction[index] = 0.0
    return direction
