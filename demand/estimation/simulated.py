"""Maximum simulated likelihood for panel mixed logit (Revelt and Train, 1998).

    L = sum_n w_n log (1 / R) sum_r prod_t P(choice_nt | b(z_nr))

Each person has R draws z of their own. This is a finite mixture of R equally likely segments, so its derivatives are
those of `finite_mixture`. People are taken in batches, so that memory does not grow with the sample or with R.

Where coefficients also vary within a respondent, each choice has K draws u of its own, and P above stands for
(1 / K) sum_k P(choice_nt | b(z_nr, u_ntk)) (Hess and Train, 2011).
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import pairwise, repeat
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from demand.errors import ModelError
from demand.estimation.derivatives import Derivatives
from demand.estimation.finite_mixture import mixture_derivatives, summed_by_person
from demand.estimation.independent import solve_pooled
from demand.estimation.log_probability import LinearLogit, LogTerms, TreeLogit
from demand.estimation.newton import Evaluation, best_of
from demand.estimation.rank_condition import check_rank_condition
from demand.estimation.sample import Sample, Solution
from demand.numerics import outer_sum, softmax
from demand.specification.parameters import Parameter, ParameterValues
from demand.specification.random_coefficients import BATCH_CELLS, Draws, Mixing, draw_name, within_draw_name
from demand.specification.utilities import Utilities
from survey_data.arrays import Floats, Ints
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Name

# The log probability of each person's whole run of choices, given the parameters and the draws. The draws, the logs
# and the Hessian's weights are all draws by people; but a draw that is new in each choice is draws by situations.
Batch = Callable[[Mapping[str, float], Draws], LogTerms]

_KEPT_DRAWS = 2**22  # up to this many are kept between iterations; more are made afresh, so memory stays level
_FEW_DRAWS = 100  # with fewer, the bias of the log of a simulated mean shows in the estimates
_FEW_WITHIN_DRAWS = 16  # they enter the likelihood without a log of their own, so fewer will do
_LOG_SPREAD_START = 0.5  # where the spread of a lognormal coefficient's log starts
DRIFTING_LOG_VARIANCE = 1e4  # a log with this variance belongs to a coefficient that has shrunk to nothing


@cache
def thread_pools() -> ThreadpoolController:
    """Finding the libraries' pools is slow, so it is done once in each process."""
    return ThreadpoolController()


class PeopleBatch(NamedTuple):
    """Some consecutive people of the panel."""

    people: slice
    rows: Ints  # their situations
    edges: Ints  # where each person's begin in `rows`, and then the number of rows


class PanelDraws:
    """A sample's people in `batches`, with their draws."""

    def __init__(self, sample: Sample, mixing: Mixing) -> None:
        self._mixing = mixing
        panel = sample.panel
        people = len(panel)
        people_per_batch = max(1, BATCH_CELLS * people // (mixing.draws_per_choice * len(sample)))
        person_edges = np.append(panel.starts, len(sample))
        self.batches = []
        for first, last in pairwise([*range(0, people, people_per_batch), people]):
            rows = panel.order[person_edges[first] : person_edges[last]]
            edges = person_edges[first : last + 1] - person_edges[first]
            self.batches.append(PeopleBatch(slice(first, last), rows, edges))

        draw_count = people * mixing.draws * len(mixing.distributions)
        draw_count += len(sample) * mixing.within_draws * len(mixing.within)
        self._kept = list(self._make()) if draw_count <= _KEPT_DRAWS else None

    def draws(self) -> Iterable[Draws]:
        """For each batch, what a `Batch` takes."""
        return self._kept or self._make()

    def _make(self) -> Iterator[Draws]:
        mixing = self._mixing
        by_person = mixing.standard_draws([(len(batch.edges) - 1) * mixing.draws for batch in self.batches])
        by_choice: Iterable[Draws] = repeat({})
        if mixing.within:
            by_choice = mixing.standard_draws([len(batch.rows) * mixing.within_draws for batch in self.batches])
        for z, u in zip(by_person, by_choice, strict=False):
            draws = {name: z[name].reshape(-1, mixing.draws).T for name in map(draw_name, mixing.distributions)}
            for name in map(within_draw_name, mixing.within):
                draws[name] = u[name].reshape(-1, mixing.within_draws).T
            yield draws


class SimulatedLikelihood:
    """The simulated log-likelihood, with people as its independent units.

    A multinomial kernel with linear utilities uses the compiled loop, unless `compiled` is false.
    """

    def __init__(self, sample: Sample, compiled: bool = True) -> None:
        self._mixing = sample.model.mixture.random
        self._space = space = sample.space
        self._panel = sample.panel
        self._draws = PanelDraws(sample, self._mixing)
        self._batches = [
            make_batch(sample, sample.utilities, sample.choices.chosen, people, space.free, space.fixed, compiled)
            for people in self._draws.batches
        ]

    def __call__(self, point: Floats, weights: Floats) -> Evaluation:
        with thread_pools().limit(limits=1, user_api="blas"):  # idle BLAS threads would spin against the compiled loop
            return self._evaluate(point, self._panel.first_by_person(weights))

    def _evaluate(self, point: Floats, weights: Floats) -> Evaluation:
        values = self._space.values(point)
        loglike = 0.0
        scores = np.empty((len(point), len(weights)))
        hessian = np.zeros((len(point), len(point)))
        for batch, draws, (people, _, _) in zip(self._batches, self._draws.draws(), self._draws.batches, strict=True):
            terms = batch(values, draws)
            batch_weights = weights[people]
            log_totals, posterior = softmax(terms.logs)
            scores[:, people], between_draws = mixture_derivatives(posterior, terms.scores, batch_weights)
            loglike += float((log_totals - math.log(self._mixing.draws)) @ batch_weights)
            hessian += terms.hessian(posterior * batch_weights) + between_draws
        return Evaluation(loglike, scores @ weights, hessian, lambda: scores * weights)


def mean_over_draws(terms: LogTerms) -> LogTerms:
    """The log of the mean probability over the first axis of the logs, with the derivatives of any mixture."""
    log_totals, posterior = softmax(terms.logs)
    scores = np.einsum("kr...,r...->k...", terms.scores, posterior)

    def hessian(weights: Floats) -> Floats:
        by_draw = posterior * weights
        second_moments = outer_sum(terms.scores.reshape(len(scores), by_draw.size), by_draw.ravel())
        squared_means = outer_sum(scores.reshape(len(scores), weights.size), weights.ravel())
        return terms.hessian(by_draw) + second_moments - squared_means

    return LogTerms(log_totals - math.log(len(posterior)), scores, hessian)


def make_batch(
    sample: Sample,
    utilities: Utilities,
    chosen: Ints,
    people: PeopleBatch,
    free: Sequence[str],
    fixed: Mapping[str, float],
    compiled: bool = True,
) -> Batch:
    """For some people's part of the sample's `utilities` and `chosen`. It differentiates by the `free` parameters."""
    mixing = sample.model.mixture.random
    utilities = utilities.take(people.rows)
    chosen = chosen[people.rows]
    edges = np.arange(len(chosen) + 1) if mixing.within else people.edges  # of the runs that share all their draws
    common = [name for name in sample.model.base_parameters if name in free and name not in mixing.distributions]
    by_coefficient = sample.log_probability(utilities, chosen, [*mixing.distributions, *common])
    if compiled and isinstance(by_coefficient, LinearLogit):
        batch = _compiled_batch(by_coefficient, edges, mixing, free)
    else:
        utilities = utilities.substituted(mixing.coefficients)
        logit = TreeLogit(utilities, chosen, free, Derivatives(utilities.expressions, free), fixed)
        batch = _general_batch(logit, edges)
    return _two_level_batch(batch, people.edges, mixing) if mixing.within else batch


def _two_level_batch(by_choice: Batch, edges: Ints, mixing: Mixing) -> Batch:
    """Averages each choice over its own draws u, at each of its person's draws z. `by_choice` has runs of one."""
    person = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    between_names = [draw_name(name) for name in mixing.distributions]
    within_names = [within_draw_name(name) for name in mixing.within]

    def batch(values: Mapping[str, float], draws: Draws) -> LogTerms:
        shape = (len(draws[within_names[0]]), len(draws[between_names[0]]), len(person))  # u by z by situations
        pairs = {name: np.tile(draws[name].T[person], shape[0]).T for name in between_names}
        pairs |= {name: np.repeat(draws[name].T, shape[1], axis=1).T for name in within_names}
        terms = by_choice(values, pairs)
        by_pair = LogTerms(
            terms.logs.reshape(shape),
            terms.scores.reshape(len(terms.scores), *shape),
            lambda weights: terms.hessian(weights.reshape(-1, len(person))),
        )
        return summed_by_person(mean_over_draws(by_pair), edges[:-1], person)

    return batch


def _general_batch(logit: TreeLogit, edges: Ints) -> Batch:
    """For any kernel and any utilities, in which the random coefficients have been written out."""
    person = np.repeat(np.arange(len(edges) - 1), np.diff(edges))

    def batch(values: Mapping[str, float], draws: Draws) -> LogTerms:
        terms = logit({**values, **{name: z[:, person] for name, z in draws.items()}})
        logs = np.add.reduceat(terms.logs.reshape(-1, len(person)), edges[:-1], axis=-1)
        scores = np.add.reduceat(terms.scores.reshape(-1, len(logs), len(person)), edges[:-1], axis=-1)
        return LogTerms(logs, scores, lambda weights: terms.hessian(weights[:, person].ravel()))

    return batch


def _compiled_batch(logit: LinearLogit, edges: Ints, mixing: Mixing, free: Sequence[str]) -> Batch:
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
    pooled = checked_pooled_fit(sample)
    defaults = start_values(mixing, pooled.values, pooled.parameter_scales(weights.sum()))
    likelihood = SimulatedLikelihood(sample)
    maximum = sample.maximise(likelihood, space, space.start(defaults))

    values = space.values(maximum.point)
    spreads = mixing.standard_deviations
    if collapsed := {name: defaults[name] for name in spreads if name in space.free and values[name] == 0}:
        # The gradient vanishes at a spread of 0, so a step that lands there stays there. Try once more from outside.
        maximum = best_of([maximum, sample.maximise(likelihood, space, space.vector(values | collapsed))])
    return Solution(
        space,
        likelihood,
        maximum,
        pooled=pooled,
        warnings=tuple(mixing_warnings(sample, pooled.values)),
        variance_limits=dict.fromkeys(mixing.log_scaled, DRIFTING_LOG_VARIANCE / weights.mean()),
        flat_advice=". Use another distribution.",
    )


def checked_pooled_fit(sample: Sample) -> Solution:
    """The pooled fit, which checks that the means can be estimated. Then the spreads are checked."""
    mixing = sample.model.mixture.random
    for name in mixing.implied_parameters():
        if mean := sample.model.base_parameters[name].fixed:
            raise ModelError(
                f"{name!r} is an error component, whose mean is 0, but it is fixed at {mean:g}. Fix its spread "
                f"{mixing.diagonal_spread(name)!r} instead, or make it 'normal'."
            )
    pooled = solve_pooled(sample)
    check_rank_condition(sample)
    return pooled


def start_values(mixing: Mixing, pooled: Mapping[str, float], scales: Mapping[str, float]) -> dict[str, float]:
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
        if name in mixing.within:
            starts[mixing.within_spreads[name]] = spread
    return starts


def mixing_warnings(sample: Sample, pooled: Mapping[str, float]) -> Iterator[str]:
    """What is doubtful in the settings of the random coefficients, given the pooled estimates."""
    mixing = sample.model.mixture.random
    for name in mixing.implied_parameters():
        given = sample.model.parameters.get(name, Parameter())
        if given.fixed is None and (given.start or given.lower is not None or given.upper is not None):
            yield (
                f"{name!r} is an error component, whose mean is 0, so its start and bounds are not used. Give them to "
                f"its spread, {mixing.diagonal_spread(name)!r}."
            )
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
    if mixing.within and mixing.within_draws < _FEW_WITHIN_DRAWS:
        yield f"`within_draws` is only {mixing.within_draws}, which biases the estimates. Check with 32 or more."
