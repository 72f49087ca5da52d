"""Full-information maximum likelihood for a hybrid choice model, by adaptive Gauss-Hermite quadrature.

    L = sum_n w_n log integral phi(z) prod_t P(choice_nt | a_n(z)) prod_i P(answer_ni | a_n(z)) dz

Each person's nodes are centred and scaled to the posterior of their z (Rabe-Hesketh, Skrondal and Pickles, 2005). The
nodes stay put during a search, so the likelihood is a finite mixture with the exact derivatives of `finite_mixture`.
They are then moved, and the search repeated, until the maximum settles.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from demand.errors import IdentificationError, ModelError
from demand.estimation.derivatives import Derivatives
from demand.estimation.finite_mixture import mixture_derivatives
from demand.estimation.independent import solve_pooled
from demand.estimation.indicators import LINKS, Answers, OrderedAnswers
from demand.estimation.log_probability import TreeLogit
from demand.estimation.newton import Evaluation
from demand.estimation.sample import Sample, Solution
from demand.numerics import softmax, zero_or_dependent
from demand.specification.attitudes import AttitudeMixture, spread_name
from demand.specification.parameters import ParameterValues
from survey_data.arrays import Floats, Ints
from survey_data.errors import listing
from survey_data.expressions.calculus import add, times
from survey_data.expressions.tree import Name, Node, Values, names

_DEFAULT_POINTS = {1: 15, 2: 9, 3: 7, 4: 5}  # for each attitude, by their number
_MAX_NODES = 20_000
_BATCH_CELLS = 2**15  # nodes times situations that are held at once
_ADAPTATIONS = 3  # of the nodes, before each search
_MAX_SHRINKAGE = 0.5  # of the nodes' scale in one adaptation, as a posterior that falls between nodes looks too narrow
_MAX_SEARCHES = 6
_SETTLED = 1e-6  # change in the log-likelihood per unit of weight, when the nodes move, at which they have settled
_CHECK_POINTS = 4  # more for each attitude, to check the quadrature
_QUADRATURE_ERROR = 1e-4  # in the log-likelihood per unit of weight, above which the user is told
_MAX_START_CORRELATION = 0.8  # an indicator's correlation with a score that includes it overstates its loading
_ERROR_FREE_RATIO = 10  # of an attitude's part in an answer to the answer's own error: a reliability of 99%
_DRIFTING_VARIANCE = 1e6  # per person, of a loading in standard units; that of a sound estimate is nearer 10


@dataclass(frozen=True, eq=False)
class People:
    """What a sample says of each person, in the order of its panel.

    Attributes:
        mixture: The model's attitudes.
        person: For each situation, its person.
        weights: Each person's weight.
        traits: For each attitude, what each coefficient of its structural equation multiplies.
        answers: To each indicator.
    """

    mixture: AttitudeMixture
    person: Ints
    weights: Floats
    traits: dict[str, dict[str, Floats]]
    answers: list[Answers]

    @classmethod
    def read(cls, sample: Sample) -> "People":
        """Raises `InputError` if a trait varies within a person, or not between people."""
        mixture = cast(AttitudeMixture, sample.model.mixture)
        panel = sample.panel
        person = np.empty(len(sample), dtype=np.intp)
        person[panel.order] = panel.person
        weights = panel.first_by_person(sample.choices.weights)
        traits: dict[str, dict[str, Floats]] = {}
        for name in mixture.attitudes:
            traits[name] = {}
            for coefficient, values in mixture.trait_values(name, sample.situations).items():
                panel.check_constant(values, mixture.traits[name][coefficient].role, sample.situations)
                traits[name][coefficient] = panel.first_by_person(values)
            free = [coefficient for coefficient in traits[name] if coefficient in sample.space.free]
            design = np.array([np.ones(len(panel)), *(traits[name][coefficient] for coefficient in free)])
            if dependent := [free[index - 1] for index in zero_or_dependent(design * weights @ design.T) if index]:
                raise IdentificationError(
                    f"{listing(dependent)} cannot be estimated: the traits of {name!r} do not vary, or are collinear, "
                    "among the respondents. Remove one.",
                    dependent,
                )
        answers = [Answers.read(indicator, sample.situations, person, weights) for indicator in mixture.indicators]
        return cls(mixture, person, weights, traits, answers)

    def attitudes(self, people: Ints) -> dict[str, Node]:
        """The structural equations of some people, as expressions in the parameters and the disturbances."""
        return {
            name: add(
                Name(name),
                *(times(Name(coefficient), Values(trait[people])) for coefficient, trait in traits.items()),
                times(Name(spread_name(name)), Name(_disturbance(name))),
            )
            for name, traits in self.traits.items()
        }

    def score(self, attitude: str) -> Floats:
        """A rough measure: the first principal component of its indicators, standardised, and rising with the first."""
        by_column = {answers.indicator.column: answers.standardised for answers in self.answers}
        items = np.array([by_column[column] for column in self.mixture.attitudes[attitude].indicators])
        axis = np.linalg.eigh(items @ items.T)[1][:, -1]
        score = math.copysign(1, axis[0]) * axis @ items
        return score / score.std()


def _disturbance(attitude: str) -> str:
    """Stands for an attitude's z in expressions; no parameter can be called this."""
    return f"`disturbance of {attitude}"


class _Batch:
    """The choices and the answers of the people in `span`. Arrays are nodes by people."""

    def __init__(self, sample: Sample, people: People, span: slice) -> None:
        self.span = span
        space = sample.space
        panel = sample.panel
        edges = np.append(panel.starts, len(sample))
        rows = panel.order[edges[span.start] : edges[span.stop]]
        self._starts = edges[span] - edges[span.start]
        self._person = people.person[rows] - span.start
        utilities = sample.utilities.take(rows).substituted(people.attitudes(people.person[rows]))
        used = {name for node in utilities.expressions for name in names(node)} | set(sample.model.base_parameters)
        free = [name for name in space.free if name in used]
        derivatives = Derivatives(utilities.expressions, free)
        self._logit = TreeLogit(utilities, sample.choices.chosen[rows], free, derivatives, space.fixed)

        attitudes = people.attitudes(np.arange(span.start, span.stop))
        self._indicators = [
            OrderedAnswers(answers.indicator, answers.levels[span], attitudes, space.free) for answers in people.answers
        ]
        self._positions = [space.positions(each) for each in (free, *(each.parameters for each in self._indicators))]
        self._size = len(space.free)

    def logs(self, values: Mapping[str, float], nodes: Mapping[str, Floats]) -> Floats:
        """The log probability of all that each person chose and answered."""
        choices = self._by_person(self._logit(self._by_situation(values, nodes)).logs)
        return sum((indicator.logs({**values, **nodes}) for indicator in self._indicators), choices)

    def derivatives(
        self, values: Mapping[str, float], nodes: Mapping[str, Floats], log_weights: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Each person's log-likelihood and score, and the Hessian of their weighted sum."""
        choices = self._logit(self._by_situation(values, nodes))
        answers = [indicator({**values, **nodes}) for indicator in self._indicators]
        logs, posterior = softmax(sum((each.logs for each in answers), self._by_person(choices.logs) + log_weights))
        node_weights = posterior * weights
        terms = [(self._by_person(choices.scores), choices.hessian(node_weights[:, self._person].ravel()))]
        terms += [(each.scores, each.hessian(node_weights)) for each in answers]

        gradients = np.zeros((self._size, *posterior.shape))
        hessian = np.zeros((self._size, self._size))
        for positions, (term_scores, term_hessian) in zip(self._positions, terms, strict=True):
            gradients[positions] += term_scores
            hessian[np.ix_(positions, positions)] += term_hessian
        scores, between_nodes = mixture_derivatives(posterior, gradients, weights)
        return logs, scores, hessian + between_nodes

    def _by_situation(self, values: Mapping[str, float], nodes: Mapping[str, Floats]) -> ParameterValues:
        return {**values, **{name: z[:, self._person] for name, z in nodes.items()}}

    def _by_person(self, terms: Floats) -> Floats:
        """Sum the kernel's terms, whose last axis has all the situations for one node and then for the next."""
        count = len(self._person)
        return np.add.reduceat(terms.reshape(*terms.shape[:-1], terms.shape[-1] // count, count), self._starts, axis=-1)


class HybridLikelihood:
    """The joint log-likelihood of choices and indicators, with people as its independent units.

    Each person's nodes of z have their mean in `centres` and their spread in `scales`. Both are attitudes by people.
    """

    def __init__(self, sample: Sample, people: People, points: Sequence[int]) -> None:
        self._space = sample.space
        self._panel = sample.panel
        self._weights = people.weights
        self._disturbances = [_disturbance(name) for name in people.traits]
        rules = [hermegauss(count) for count in points]
        self._grid = np.array(list(itertools.product(*(nodes for nodes, _ in rules)))).T[:, :, None]
        weights = np.prod(list(itertools.product(*(weights / weights.sum() for _, weights in rules))), axis=1)
        self._log_weights = np.log(weights)[:, None] + (self._grid**2).sum(axis=0) / 2

        count = len(self._panel)
        size = max(1, _BATCH_CELLS * count // (len(weights) * len(sample)))
        self._batches = [_Batch(sample, people, slice(at, min(at + size, count))) for at in range(0, count, size)]
        self.centres = np.zeros((len(points), count))
        self.scales = np.ones((len(points), count))

    def __call__(self, point: Floats, weights: Floats) -> Evaluation:
        weights = self._panel.first_by_person(weights)
        values = self._space.values(point)
        logs = np.empty(len(weights))
        scores = np.empty((len(point), len(weights)))
        hessian = np.zeros((len(point), len(point)))
        for batch in self._batches:
            span = batch.span
            with np.errstate(all="ignore"):  # the search checks the result
                logs[span], scores[:, span], part = batch.derivatives(values, *self._nodes(span), weights[span])
            hessian += part
        return Evaluation(float(logs @ weights), scores @ weights, hessian, lambda: scores * weights)

    def adapt(self, point: Floats) -> float:
        """Move each person's nodes to their posterior. Returns the log-likelihood before the move."""
        values = self._space.values(point)
        loglike = 0.0
        for batch in self._batches:
            span = batch.span
            nodes, log_weights = self._nodes(span)
            with np.errstate(all="ignore"):
                logs, posterior = softmax(batch.logs(values, nodes) + log_weights)
            loglike += float(logs @ self._weights[span])
            if not np.isfinite(posterior).all():
                continue
            z = np.array(list(nodes.values()))
            self.centres[:, span] = centres = (z * posterior).sum(axis=1)
            spreads = np.sqrt(((z - centres[:, None]) ** 2 * posterior).sum(axis=1))
            self.scales[:, span] = np.maximum(spreads, _MAX_SHRINKAGE * self.scales[:, span])
        return loglike

    def _nodes(self, span: slice) -> tuple[dict[str, Floats], Floats]:
        """Each disturbance's nodes, and the logs of their weights under the standard normal density."""
        scales = self.scales[:, None, span]
        z = self.centres[:, None, span] + scales * self._grid
        log_weights = self._log_weights + (np.log(scales) - z * z / 2).sum(axis=0)
        return dict(zip(self._disturbances, z, strict=True)), log_weights


def with_scores(sample: Sample) -> Sample:
    """The sample with a rough score, as data, in place of each attitude. A plain logit can then be checked on it."""
    people = People.read(sample)
    return _with_attitudes(sample, people, {name: people.score(name) for name in people.traits})


def _with_attitudes(sample: Sample, people: People, attitudes: Mapping[str, Floats]) -> Sample:
    columns = {name: Values(values[people.person]) for name, values in attitudes.items()}
    return replace(sample, utilities=sample.utilities.substituted(columns))


def solve_hybrid(sample: Sample) -> Solution:
    """The joint fit, starting from a sequential one."""
    people = People.read(sample)
    space = sample.space
    attitudes = people.mixture.attitudes
    points = [attitude.points or _DEFAULT_POINTS[len(attitudes)] for attitude in attitudes.values()]
    if math.prod(points) > _MAX_NODES:
        raise ModelError(f"The attitudes' `points` multiply to {math.prod(points):,}; the limit is {_MAX_NODES:,}.")
    likelihood = HybridLikelihood(sample, people, points)
    point = space.start(_start_values(sample, people))
    total_weight = people.weights.sum()
    likelihood.adapt(point)
    iterations = 0
    for search in range(1, _MAX_SEARCHES + 1):
        for _ in range(_ADAPTATIONS - 1):
            likelihood.adapt(point)
        maximum = sample.maximise(likelihood, space, point)
        point = maximum.point
        iterations += maximum.iterations
        if maximum.failure or search == _MAX_SEARCHES:
            break
        nodes = likelihood.centres.copy(), likelihood.scales.copy()
        likelihood.adapt(point)
        if abs(likelihood.adapt(point) - maximum.loglike) < _SETTLED * total_weight:
            likelihood.centres, likelihood.scales = nodes  # those of which the point is the maximum
            break

    finer = HybridLikelihood(sample, people, [count + _CHECK_POINTS for count in points])
    finer.centres, finer.scales = likelihood.centres.copy(), likelihood.scales.copy()
    error = abs(finer.adapt(point) - maximum.loglike)
    warnings = list(_heywood_cases(people, space.values(point)))
    if not (warnings or maximum.failure) and error > _QUADRATURE_ERROR * total_weight:
        warnings.append(f"A finer quadrature moves the log-likelihood by {error:.2g}. Raise each attitude's `points`.")
    return Solution(
        space,
        likelihood,
        replace(maximum, iterations=iterations),
        warnings=tuple(warnings),
        variance_limits=dict(_variance_limits(people, space.values(point))),
        flat_advice=". An attitude may be too weakly measured, or two indicators may repeat each other. Change them.",
        indicator_null_loglike=sum(answers.null_loglike for answers in people.answers),
        indicator_constants_loglike=sum(answers.constants_loglike for answers in people.answers),
    )


def _heywood_cases(people: People, values: Mapping[str, float]) -> Iterator[str]:
    for indicator in people.mixture.indicators:
        signals = [abs(values[loading] * values[spread_name(name)]) for name, loading in indicator.loadings.items()]
        if max(signals) > _ERROR_FREE_RATIO * LINKS[indicator.link].sd:
            yield (
                f"{indicator.column!r} seems to measure its attitude without error (a Heywood case), so its loading "
                "cannot be trusted. Add indicators, drop one that repeats it, or bound the loading."
            )


def _variance_limits(people: People, values: Mapping[str, float]) -> Iterator[tuple[str, float]]:
    """A loading drifts without limit if its indicator seems to have no error of its own (a Heywood case)."""
    for indicator in people.mixture.indicators:
        for attitude, loading in indicator.loadings.items():
            if spread := values[spread_name(attitude)]:
                yield loading, _DRIFTING_VARIANCE / (spread**2 * people.weights.sum())


def _start_values(sample: Sample, people: People) -> dict[str, float]:
    """Take each attitude to be its rough score, and fit the three kinds of equation one by one."""
    fixed = sample.space.fixed
    starts: dict[str, float] = {}
    attitudes = {}
    for name, traits in people.traits.items():
        score = people.score(name)
        design = np.array([np.ones(len(score)), *traits.values()]).T
        coefficients = np.linalg.lstsq(design, score)[0]
        residual_sd = max(float((score - design @ coefficients).std()), 1 - _MAX_START_CORRELATION)
        loadings = {
            answers.indicator.loadings[name]: _rough_loading(answers, score)
            for answers in people.answers
            if name in answers.indicator.loadings
        }
        # The attitude's units for one of the score's follow from the normalisation.
        units = [rough / fixed[loading] for loading, rough in loadings.items() if fixed.get(loading) and rough]
        unit = units[0] if units else (fixed.get(spread_name(name)) or 1.0) / residual_sd
        starts |= {loading: rough / unit for loading, rough in loadings.items()}
        starts |= dict(zip(traits, (unit * coefficients[1:]).tolist(), strict=True))
        starts[spread_name(name)] = abs(unit) * residual_sd
        attitudes[name] = fixed[name] + unit * (score - coefficients[0])

    starts |= {
        name: given.initial_value(starts[name]) for name, given in sample.space.parameters.items() if name in starts
    }
    for answers in people.answers:
        indicator = answers.indicator
        link = LINKS[indicator.link]
        index = np.sum([starts[loading] * attitudes[name] for name, loading in indicator.loadings.items()], axis=0)
        quantiles = link.quantile(np.cumsum(answers.totals)[:-1] / answers.totals.sum())
        thresholds = index.mean() + quantiles * math.hypot(1, index.std() / link.sd)
        starts |= dict(zip(indicator.thresholds, thresholds.tolist(), strict=True))
    return solve_pooled(_with_attitudes(sample, people, attitudes)).values | starts


def _rough_loading(answers: Answers, score: Floats) -> float:
    correlation = _MAX_START_CORRELATION * float(np.corrcoef(answers.standardised, score)[0, 1])
    return LINKS[answers.indicator.link].sd * correlation / math.sqrt(1 - correlation**2)
