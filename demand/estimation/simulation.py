"""The simulated likelihood of mixed logit, worked out a batch of people at a time."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from threadpoolctl import ThreadpoolController

from demand.choice.probabilities import softmax
from demand.choice.utilities import ParameterValues
from demand.estimation.independent import solve_pooled
from demand.estimation.kernels import LinearKernel, Slopes, TreeKernel
from demand.estimation.mixture import mix
from demand.estimation.newton import Evaluation, best_of
from demand.estimation.sample import People, Sample, Solution
from demand.families.mixed import BATCH, Mixing
from survey_data.arrays import Floats, Ints
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Name

_KEPT_DRAWS = 2**22  # up to this many are kept between iterations; more are made afresh, so memory stays level


@dataclass(frozen=True, eq=False)
class Panel:
    """For one batch, draws by people: the log chance of a person's whole run of choices, and its derivatives."""

    logs: Floats
    gradients: Floats  # with parameters first
    hessian: Callable[[Floats], Floats]  # under weights for draws by people


Batch = Callable[[Mapping[str, float], Mapping[str, Floats]], Panel]  # of the parameters and the draws


class SimulatedLikelihood:
    def __init__(self, mixing: Mixing, sample: Sample, compiled: bool = True) -> None:
        self.mixing, self.space, self.people = mixing, sample.space, people_in_draw_order(mixing, sample)
        firsts = np.append(self.people.firsts, len(self.people.order))
        step = max(1, 4 * BATCH * len(self.people) // (mixing.draws * int(firsts[-1])))
        self.edges = [*range(0, len(self.people), step), len(self.people)]
        self.batches = [
            _batch(mixing, sample, self.people.order[firsts[a] : firsts[b]], firsts[a : b + 1] - firsts[a], compiled)
            for a, b in pairwise(self.edges)
        ]
        few = len(self.people) * mixing.draws * len(mixing.distributions) <= _KEPT_DRAWS
        self.threads = ThreadpoolController()
        self.kept = list(self._make_draws()) if few else None

    def _make_draws(self) -> Iterator[dict[str, Floats]]:
        for draws in self.mixing.standard_draws((np.diff(self.edges) * self.mixing.draws).tolist()):
            yield {name: z.reshape(-1, self.mixing.draws).T for name, z in draws.items()}

    def draws(self) -> Iterable[dict[str, Floats]]:
        """For each batch, draws by people."""
        return self.kept or self._make_draws()

    def __call__(self, point: Floats, weights: Floats) -> Evaluation:
        with self.threads.limit(limits=1, user_api="blas"):  # idle BLAS threads would spin against the compiled loop's
            return self._evaluate(point, weights)

    def _evaluate(self, point: Floats, weights: Floats) -> Evaluation:
        values, weights = self.space.values(point), self.people.pick(weights)
        loglike, hessian, scores = 0.0, np.zeros((len(point), len(point))), np.empty((len(point), len(weights)))
        for batch, draws, (first, last) in zip(self.batches, self.draws(), pairwise(self.edges), strict=True):
            panel, own = batch(values, draws), weights[first:last]
            logs, posterior = softmax(panel.logs)
            scores[:, first:last], spread = mix(posterior, panel.gradients, own)
            loglike += float((logs - math.log(self.mixing.draws)) @ own)
            hessian += panel.hessian(posterior * own) + spread
        return Evaluation(loglike, scores @ weights, hessian, lambda: scores * weights)


def people_in_draw_order(mixing: Mixing, sample: Sample) -> People:
    """Sobol runs go to people in order of id, so that the order of rows does not matter; Halton runs in file order."""
    ids = sample.choices.situations.respondent_ids
    return sample.people(None if ids is None or mixing.sequence == "halton" else np.argsort(np.argsort(ids)))


def _batch(mixing: Mixing, sample: Sample, rows: Ints, edges: Ints, compiled: bool) -> Batch:
    utilities, chosen, space = sample.utilities.take(rows), sample.choices.chosen[rows], sample.space
    varying = [
        *mixing.distributions,
        *(n for n in sample.everyone if n in space.free and n not in mixing.distributions),
    ]
    linear = sample.kernel_for(utilities, chosen, varying)
    if compiled and isinstance(linear, LinearKernel):
        return _linear_batch(mixing, linear, edges, space.free)

    utilities = utilities.substituted(mixing.coefficients)
    kernel = TreeKernel(utilities, chosen, space.free, Slopes(utilities.expressions, space.free), space.fixed)
    person = np.repeat(np.arange(len(edges) - 1), np.diff(edges))

    def batch(values: Mapping[str, float], draws: Mapping[str, Floats]) -> Panel:
        terms = kernel({**values, **{name: z[:, person] for name, z in draws.items()}})
        logs = np.add.reduceat(terms.logs.reshape(-1, len(rows)), edges[:-1], axis=-1)
        gradients = np.add.reduceat(terms.scores.reshape(-1, len(logs), len(rows)), edges[:-1], axis=-1)
        return Panel(logs, gradients, lambda weights: terms.hessian(weights[:, person].ravel()))

    return batch


def _linear_batch(mixing: Mixing, kernel: LinearKernel, edges: Ints, free: tuple[str, ...]) -> Batch:
    """Derivatives by the coefficients come from a compiled loop, and the chain rule takes them to the parameters."""
    from demand.estimation.compiled import panel_logit

    coefficients = [mixing.coefficients.get(name, Name(name)) for name in kernel.free]
    slopes, count = Slopes(coefficients, free), len(mixing.distributions)
    differences = np.ascontiguousarray(kernel.differences.transpose(2, 0, 1))
    offsets = np.ascontiguousarray(kernel.offsets.T)

    def batch(values: Mapping[str, float], draws: Mapping[str, Floats]) -> Panel:
        given: ParameterValues = {**values, **{name: z.T for name, z in draws.items()}}  # people by draws
        random = np.array([compute(node, given) for node in coefficients[:count]])
        common = np.array([values[name] for name in kernel.free[count:]], dtype=float)
        logs, scores, bends = panel_logit(differences, offsets, edges, random, common)
        links = [(row, k, compute(slope, given)) for row, k, slope in slopes.first]  # each parameter has just one
        gradients = np.empty((len(free), *logs.T.shape))
        for row, k, link in links:
            gradients[k] = (scores[row] * link).T

        def hessian(weights: Floats) -> Floats:
            weights = np.ascontiguousarray(weights.T)
            result = np.zeros((len(free), len(free)))
            for index, (row, k, link) in enumerate(links):
                weighted = weights * link
                for other_row, j, other in links[: index + 1]:
                    bend = bends[row * (row + 1) // 2 + other_row]
                    result[k, j] = result[j, k] = np.vdot(weighted, bend if other.ndim == 0 else bend * other)
            return result + (slopes.curvature(given, list(scores * weights)) if slopes.second else 0)

        return Panel(logs.T, gradients, hessian)

    return batch


def solve_mixed(mixing: Mixing, sample: Sample) -> Solution:
    pooled, space = solve_pooled(sample), sample.space
    reach = pooled.reach(sample.choices.weights)
    defaults, own_spreads, warnings = pooled.values, [], []
    for name, distribution in mixing.distributions.items():
        size = max(abs(defaults[name]) / 2, reach.get(name, 0.0)) or 1.0
        if "lognormal" in distribution:
            if (defaults[name] > 0) != (distribution == "lognormal"):
                other = "lognormal" if defaults[name] > 0 else "negative-lognormal"
                warnings.append(
                    f"{name!r} is {defaults[name]:.3g} when everyone is taken to be alike, but a {distribution} "
                    f"coefficient always has the other sign. Did you mean {other!r}?"
                )
            defaults[name], size = math.log(2 * size), 0.5
        own_spreads.append(list(mixing.spreads[name])[-1])
        defaults[own_spreads[-1]] = size

    likelihood = SimulatedLikelihood(mixing, sample)
    summit = sample.climb(likelihood, space, space.start(defaults))
    values = space.values(summit.point)
    if collapsed := {name: defaults[name] for name in own_spreads if name in space.free and values[name] == 0}:
        # The slope vanishes at a spread of 0, so a step that lands there stays there. Try once more from outside.
        summit = best_of([summit, sample.climb(likelihood, space, space.vector(values | collapsed))])
    if mixing.draws < 100:
        warnings.append(f"Only {mixing.draws} draws were used, which biases the estimates. Check with 500 or more.")
    return Solution(space, likelihood, summit, True, pooled=pooled, warnings=tuple(warnings))
