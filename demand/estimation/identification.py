"""Why the data cannot settle a parameter: no variation, collinearity, or perfect prediction."""

from collections.abc import Iterator, Sequence

import numpy as np

from demand.errors import IdentificationError
from demand.estimation.covariance import Inverse
from demand.estimation.kernels import Slopes
from demand.estimation.newton import Summit
from demand.estimation.sample import Sample
from demand.estimation.space import Space
from demand.families.base import Variant
from demand.numerics import first_dependence as first_dependence
from survey_data.arrays import Bools, Floats, Ints
from survey_data.errors import listing
from survey_data.expressions.calculus import ONE, derivative
from survey_data.expressions.tree import names

_GLANCE = 1024  # situations that are looked at first; all are read only if these leave a doubt
_BLOCK = 8192


class Evidence:
    """The contrasts in a sample: for each rival, how a parameter moves the chosen alternative's lead over it."""

    def __init__(self, sample: Sample, space: Space, parts: Sequence[tuple[Ints, Variant]]) -> None:
        self.sample, self.space = sample, space
        counted = sample.choices.weights > 0
        self.parts = [(rows[counted[rows]], variant) for rows, variant in parts]
        model = sample.model
        mentioned = {name for utility in model.utilities.values() for name in utility.names}
        self.tastes = [name for name in model.taste_names if name in mentioned]
        reported = {variant[name] for name in self.tastes for _, variant in parts}
        self.checked = np.array([name in reported for name in space.free], dtype=bool)
        self.spread = np.ones(len(space.free))  # the typical size of each parameter's contrasts

    def check_identified(self, start: Floats) -> None:
        self._check_nests()
        # Off the start, where a product of parameters would have no slope.
        nudged = start + (start == 0) * np.linspace(0.011, 0.019, len(start))
        for glance in (True, False):
            gram, count = np.zeros((len(start), len(start))), 0
            for block in self._contrasts(nudged, glance):
                gram += block @ block.T
                count += block.shape[1]
            if not np.isfinite(gram).all():
                return
            self.spread = np.sqrt(np.diag(gram) / max(count, 1))
            still = self.checked & (self.spread == 0)
            tied = first_dependence(gram, self.checked & ~still)
            if not still.any() and not tied:
                return
        if still.any():
            raise IdentificationError(
                f"{listing(self._names(still))} cannot be estimated: what it multiplies is the same for every "
                f"available alternative in all {len(self.sample.utilities):,} choices, so it cannot affect them. "
                "Leave it out of one alternative's utility, interact it with something that differs, or fix it.",
                self._names(still),
            )
        collinear = [self.space.free[index] for index in tied]
        raise IdentificationError(self._collinear(collinear), collinear)

    def check_finite_estimates(self, summit: Summit) -> None:
        """After the climb: a likelihood that is flat at the top has no maximum, or not just one."""
        if not summit.evaluation.finite:
            return
        inverse = Inverse.of(summit.evaluation.hessian, self.space.normals[summit.binding])
        looseness = np.diag(inverse.matrix) * self.spread**2 * self.sample.choices.weights.sum()
        if summit.failure is None and (looseness[self.checked] < 1e5).all() and not inverse.flat.any():
            return
        if (runaway := self._runaway(summit.point)) is not None:
            raise IdentificationError(
                f"Perfect prediction: {listing(self._names(runaway))} can grow without limit and only improve the "
                "fit, so there is no estimate. An alternative may never, or always, be chosen where a variable "
                "applies, or a variable may give the choice away. Remove, merge, fix or bound these terms.",
                self._names(runaway),
            )
        if summit.failure is None and inverse.flat.any():
            raise IdentificationError(
                f"{listing(self._names(inverse.flat))} cannot be estimated: the likelihood is flat along them at its "
                "top, so other values fit equally well. Fix one of them, or simplify the model.",
                self._names(inverse.flat),
            )

    def _names(self, mask: Bools) -> list[str]:
        return [name for name, marked in zip(self.space.free, mask, strict=True) if marked]

    def _contrasts(self, point: Floats, glance: bool) -> Iterator[Floats]:
        """Blocks of parameters by contrasts."""
        values, chosen = self.space.values(point), self.sample.choices.chosen
        for situations, variant in self.parts:
            situations = situations[:: 1 + len(situations) // _GLANCE] if glance else situations
            own = {name: values[variant[name]] for name in self.sample.everyone}
            for first in range(0, len(situations), _BLOCK):
                rows = situations[first : first + _BLOCK]
                utilities = self.sample.utilities.take(rows)
                leaves = np.unique(utilities.owners, return_index=True)[1]
                data = Slopes([utilities.expressions[leaf] for leaf in leaves], self.tastes).jacobian(own, (len(rows),))
                leads = np.take_along_axis(data, chosen[rows][None, None], 0) - data
                leads[np.abs(leads) <= 1e-13 * np.abs(data)] = 0.0  # equal but for rounding
                rivals = utilities.available & (np.arange(len(leaves))[:, None] != chosen[rows])
                block = np.zeros((len(point) + 1, int(rivals.sum())))
                block[self.space.slots([variant[name] for name in self.tastes])] = leads.transpose(1, 0, 2)[:, rivals]
                yield block[:-1]

    def _collinear(self, tied: list[str]) -> str:
        utilities = self.sample.model.utilities.values()
        constants = {name for name in self.tastes if any(derivative(u.tree, name) == ONE for u in utilities)}
        if set(tied) <= {variant[name] for name in constants for _, variant in self.parts}:
            return (
                f"{listing(tied)} are a full set of constants. Only differences in utility matter, so one of them "
                "cannot be estimated. Remove one, or fix it at 0."
            )
        return (
            f"{tied[-1]!r} cannot be estimated: across the alternatives of every choice, what it multiplies is "
            f"collinear with what {listing(tied[:-1])} multipl{'ies' if len(tied) == 2 else 'y'}. Remove or fix one."
        )

    def _check_nests(self) -> None:
        tree, available = self.sample.model.tree, self.sample.utilities.available
        present = [available[leaf.alternative] for leaf in tree.leaves]
        for nest in tree.nests:
            offered = np.sum([present[child] for child in nest.children], axis=0)
            present.append(offered > 0)
            for rows, variant in self.parts if nest.parameter else ():
                name = variant[str(nest.parameter)]
                if name in self.space.free and not (offered[rows] > 1).any():
                    raise IdentificationError(
                        f"{name!r} cannot be estimated: no choice offers two members of nest {nest.name!r}. Remove "
                        "the nest, or fix its lambda at 1.",
                        [name],
                    )
                everything = len(nest.alternatives) == len(available) and not tree.crossed
                if name in self.space.free and everything and not any(self.space.fixed.get(t) for t in self.tastes):
                    raise IdentificationError(
                        f"{name!r} cannot be estimated: nest {nest.name!r} holds every alternative, so it only "
                        "rescales the utilities. Take an alternative out of it, or remove it.",
                        [name],
                    )

    def _runaway(self, point: Floats) -> Bools | None:
        """The parameters of a direction that loses no contrast and wins some, found by linear programming."""
        from scipy.optimize import linprog

        utilities = self.sample.model.utilities.values()
        bent = {
            variant[name]
            for name in self.tastes
            for _, variant in self.parts
            if any(other in self.tastes for u in utilities for other in names(derivative(u.tree, name)))
        }
        movable = self.checked & np.array([name not in bent for name in self.space.free], dtype=bool)
        if not movable.any():
            return None
        contrasts = np.hstack(list(self._contrasts(point, glance=False)))[movable].T
        contrasts /= np.abs(contrasts).max(axis=0)
        parameters = [self.space.parameters[name] for name in self._names(movable)]
        bounds = [(-1 if p.lower is None else 0, 1 if p.upper is None else 0) for p in parameters]
        result = np.zeros(len(point), dtype=bool)
        down, up = np.array(bounds).T != 0
        result[movable] = (up & (contrasts.min(axis=0) >= 0)) | (down & (contrasts.max(axis=0) <= 0))
        if result.any():  # each of these runs away on its own
            return result
        enforced = np.zeros(len(contrasts), dtype=bool)
        enforced[:: 1 + len(contrasts) // 2000] = True
        while True:
            rows = contrasts[enforced]
            direction = linprog(-contrasts.sum(axis=0), -rows, np.zeros(len(rows)), bounds=bounds).x
            if direction is None:
                return None
            gains = contrasts @ direction
            broken = np.flatnonzero((gains < -1e-9) & ~enforced)
            if not len(broken):
                break
            enforced[broken[np.argsort(gains[broken])[:2000]]] = True
        if gains.max() < 1e-5:
            return None
        for index in np.argsort(np.abs(direction)):  # name only those that are needed
            without = gains - contrasts[:, index] * direction[index]
            if without.min() > -1e-9 and without.max() >= 1e-5:
                gains, direction[index] = without, 0.0
        result[movable] = direction != 0
        return result
