"""Maximum simulated likelihood for panel mixed logit (Revelt and Train, 1998).

    L = sum_n w_n log (1 / R) sum_r prod_t P(choice_nt | b(z_nr))

Each person has R draws z of their own. This is a finite mixture of R equally likely segments, so its derivatives are
those of `finite_mixture`. People are taken in batches, so that memory does not grow with the sample or with R.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise

import numpy as np
from threadpoolctl import ThreadpoolController

from demand.estimation.derivatives import Derivatives
from demand.estimation.finite_mixture import mixture_derivatives
from demand.estimation.independent import solve_pooled
from demand.estimation.log_probability import LinearLogit, LogTerms, TreeLogit
from demand.estimation.newton import Evaluation, best_of
from demand.estimation.sample import Sample, Solution
from demand.numerics import softmax
from demand.specification.parameters import ParameterValues
from demand.specification.random_coefficients import BATCH_CELLS, Draws, Mixing
from survey_data.arrays import Floats, Ints
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Name

# The log probability of each person's whole run of choices, given the parameters and the draws. The draws, the logs
# and the Hessian's weights are all draws by people.
Batch = Callable[[Mapping[str, float], Draws], LogTerms]

_KEPT_DRAWS = 2**22  # up to this many are kept between iterations; more are made afresh, so memory stays level
_FEW_DRAWS = 100  # with fewer, the bias of the log of a simulated mean shows in the estimates
_LOG_SPREAD_START = 0.5  # where the spread of a lognormal coefficient's log starts
_DRIFTING_LOG_VARIANCE = 1e4  # a log with this variance belongs to a coefficient that has shrunk to nothing


class SimulatedLikelihood:
    """The simulated log-likelihood, with people as its independent units.

    A multinomial kernel with linear utilities uses the compiled loop, unless `compiled` is false.
    """

    def __init__(self, sample: Sample, compiled: bool = True) -> None:
        self._mixing = sample.model.mixture.random
        self._space = sample.space
        self._panel = panel = sample.panel
        people = len(panel)
        people_per_batch = max(1, BATCH_CELLS * people // (self._mixing.draws * len(sample)))
        self._batch_edges = [*range(0, people, people_per_batch), people]

        person_edges = np.append(panel.starts, len(sample))
        self._batches = []
        for first, last in pairwise(self._batch_edges):
            rows = panel.order[person_edges[first] : person_edges[last]]
            edges = person_edges[first : last + 1] - person_edges[first]
            self._batches.append(_make_batch(sample, rows, edges, compiled))

        self._threads = ThreadpoolController()
        draw_count = people * self._mixing.draws * len(self._mixing.distributions)
        self._kept_draws = list(self._make_draws()) if draw_count <= _KEPT_DRAWS else None

    def __call__(self, point: Floats, weights: Floats) -> Evaluation:
        with self._threads.limit(limits=1, user_api="blas"):  # idle BLAS threads would spin against the compiled loop's
            return self._evaluate(point, self._panel.first_by_person(weights))

    def _evaluate(self, point: Floats, weights: Floats) -> Evaluation:
        values = self._space.values(point)
        loglike = 0.0
        scores = np.empty((len(point), len(weights)))
        hessian = np.zeros((len(point), len(point)))
        all_draws: Iterable[Draws] = self._kept_draws or self._make_draws()
        for batch, draws, (first, last) in zip(self._batches, all_draws, pairwise(self._batch_edges), strict=True):
            terms = batch(values, draws)
            batch_weights = weights[first:last]
            log_totals, posterior = softmax(terms.logs)
            scores[:, first:last], between_draws = mixture_derivatives(posterior, terms.scores, batch_weights)
            loglike += float((log_totals - math.log(self._mixing.draws)) @ batch_weights)
            hessian += terms.hessian(posterior * batch_weights) + between_draws
        return Evaluation(loglike, scores @ weights, hessian, lambda: scores * weights)

    def _make_draws(self) -> Iterator[Draws]:
        """For each batch, draws by people."""
        per_person = self._mixing.draws
        for draws in self._mixing.standard_draws((np.diff(self._batch_edges) * per_person).tolist()):
            yield {name: z.reshape(-1, per_person).T for name, z in draws.items()}


def _make_batch(sample: Sample, rows: Ints, edges: Ints, compiled: bool) -> Batch:
    """For the situations `rows`, in which each person's begin at one of the `edges`."""
    mixing = sample.model.mixture.random
    space = sample.space
    utilities = sample.utilities.take(rows)
    chosen = sample.choices.chosen[rows]
    common = [name for name in sample.model.base_parameters if name in space.free and name not in mixing.distributions]
    by_coefficient = sample.log_probability(utilities, chosen, [*mixing.distributions, *common])
    if compiled and isinstance(by_coefficient, LinearLogit):
        return _compiled_batch(by_coefficient, edges, mixing, space.free)

    utilities = utilities.substituted(mixing.coefficients)
    logit = TreeLogit(utilities, chosen, space.free, Derivatives(utilities.expressions, space.free), space.fixed)
    return _general_batch(logit, edges)


def _general_batch(logit: TreeLogit, edges: Ints) -> Batch:
    """For any kernel and any utilities, in which the random coefficients have been written out."""
    person = np.repeat(np.arange(len(edges) - 1), np.diff(edges))

    def batch(values: Mapping[str, float], draws: Draws) -> LogTerms:
        terms = logit({**values, **{name: z[:, person] for name, z in draws.items()}})
        logs = np.add.reduceat(terms.logs.reshape(-1, len(person)), edges[:-1], axis=-1)
        scores = np.add.reduceat(terms.scores.reshape(-1, len(logs), len(person)), edges[:-1], axis=-1)
        return LogTerms(logs, scores, lambda weights: terms.hessian(weights[:, person].ravel()))

    return batch


def _compiled_batch(logit: LinearLogit, edges: Ints, mixing: Mixing, free: tuple[str, ...]) -> Batch:
    """Derivatives by the coefficients b come from the compiled loop. The chain rule takes them to the parameters.

    Each parameter p belongs to one coefficient b(p), so with l the log probability,

        dl/dp = dl/db db/dp,        d2l/dp dq = d2l/db(p) db(q) db/dp db/dq + dl/db d2b/dp dq.
    """
    from demand.estimation.compiled import panel_logit

    random_count = len(mixing.distributions)
    coefficients = [mixing.coefficients.get(name, Name(name)) for name in logit.free]
    chain = Derivatives(coefficients, free)
    differences = np.ascontiguousarray(logit.differences.transpose(2, 0, 1))
    offsets = np.ascontiguousarray(logit.offsets.T)

    def batch(values: Mapping[str, float], draws: Draws) -> LogTerms:
        # The compiled loop has people by draws, so arrays are transposed on the way in and on the way out.
        given: ParameterValues = {**values, **{name: z.T for name, z in draws.items()}}
        random = np.array([compute(node, given) for node in coefficients[:random_count]])
        common = np.array([values[name] for name in logit.free[random_count:]], dtype=float)
        logs, gradients, hessians = panel_logit(differences, offsets, edges, random, common)

        # For each parameter: its coefficient's position, its own position, and db/dp.
        chain_terms = [(entry.expression, entry.parameter, compute(entry.node, given)) for entry in chain.first]
        scores = np.empty((len(free), *logs.T.shape))
        for coefficient, parameter, slope in chain_terms:
            scores[parameter] = (gradients[coefficient] * slope).T

        def hessian(weights: Floats) -> Floats:
            weights = np.ascontiguousarray(weights.T)
            result = np.zeros((len(free), len(free)))
            for index, (coefficient, parameter, slope) in enumerate(chain_terms):
                weighted_slope = weights * slope
                for other_coefficient, other_parameter, other_slope in chain_terms[: index + 1]:
                    entry = hessians[coefficient * (coefficient + 1) // 2 + other_coefficient]
                    if other_slope.ndim:  # a slope that is the same at every draw is 1
                        entry = entry * other_slope
                    result[parameter, other_parameter] = np.vdot(weighted_slope, entry)
                    result[other_parameter, parameter] = result[parameter, other_parameter]
            if chain.second:
                result += chain.weighted_hessian(given, list(gradients * weights))
            return result

        return LogTerms(logs.T, scores, hessian)

    return batch


def solve_simulated(sample: Sample) -> Solution:
    """The fit, starting from the pooled estimates."""
    mixing = sample.model.mixture.random
    space = sample.space
    weights = sample.choices.weights
    pooled = solve_pooled(sample)
    defaults = _start_values(mixing, pooled.values, pooled.parameter_scales(weights.sum()))
    likelihood = SimulatedLikelihood(sample)
    maximum = sample.maximise(likelihood, space, space.start(defaults))

    values = space.values(maximum.point)
    spreads = map(mixing.diagonal_spread, mixing.distributions)
    if collapsed := {name: defaults[name] for name in spreads if name in space.free and values[name] == 0}:
        # The gradient vanishes at a spread of 0, so a step that lands there stays there. Try once more from outside.
        maximum = best_of([maximum, sample.maximise(likelihood, space, space.vector(values | collapsed))])
    return Solution(
        space,
        likelihood,
        maximum,
        pooled=pooled,
        warnings=tuple(_warnings(mixing, pooled.values)),
        variance_limits=dict.fromkeys(mixing.log_scaled, _DRIFTING_LOG_VARIANCE / weights.mean()),
        flat_advice=". Use another distribution.",
    )


def _start_values(mixing: Mixing, pooled: Mapping[str, float], scales: Mapping[str, float]) -> dict[str, float]:
    """Each coefficient is centred on its pooled estimate, with a spread of half that, or else enough to matter."""
    starts = dict(pooled)
    for name in mixing.distributions:
        spread = max(abs(pooled[name]) / 2, scales.get(name, 0.0))
        if spread == 0:  # the coefficient's mean is fixed at 0, as in an error component
            spread = 1.0
        if name in mixing.log_scaled:
            starts[name] = math.log(2 * spread)
            spread = _LOG_SPREAD_START
        starts[mixing.diagonal_spread(name)] = spread
    return starts


def _warnings(mixing: Mixing, pooled: Mapping[str, float]) -> Iterator[str]:
    for name in mixing.log_scaled:
        is_positive = pooled[name] > 0
        if is_positive != (mixing.distribution_of(name).log_sign > 0):
            other = "lognormal" if is_positive else "negative-lognormal"
            yield (
                f"{name!r} is {pooled[name]:.3g} when everyone is taken to be alike, but a "
                f"{mixing.distributions[name]} coefficient always has the other sign. Did you mean {other!r}?"
            )
    if mixing.draws < _FEW_DRAWS:
        yield f"Only {mixing.draws} draws were used, which biases the estimates. Check with 500 or more."
