"""From a sample to a fit: choosing the likelihood, and recording its maximum."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from demand.errors import ModelError
from demand.estimation.constants_only import constants_loglike
from demand.estimation.covariance import Covariance
from demand.estimation.drift import drifting
from demand.estimation.finite_mixture import solve_finite_mixture
from demand.estimation.fitted import EstimationRun, FittedModel
from demand.estimation.independent import solve_pooled, solve_segmented
from demand.estimation.missing_codes import missing_codes
from demand.estimation.newton import best_of
from demand.estimation.record import Estimation, StoredMatrix
from demand.estimation.sample import Sample, Solution
from demand.estimation.signs import wrong_signs
from demand.estimation.space import BINDING_SLACK
from demand.specification.model import Specification
from demand.specification.weighting import Weighting
from survey_data import Survey
from survey_data.arrays import Bools, Floats
from survey_data.errors import listing

DEFAULT_ENGINE = "modeshift"

_COLLAPSED_VARIANCE = 1e-8  # the robust over the classical; even a badly wrong model is nowhere near it
_FEW_CLUSTERS = 30  # the usual rule of thumb for clustered errors
_USUAL_MEAN_WEIGHT = (0.5, 2)  # outside this range, weights look like expansion factors


def solve(sample: Sample) -> Solution:
    """Maximise the model's likelihood. If the user's starts lead a mixture astray, ours are tried too."""
    solution = _solve(sample)
    model = sample.model
    started = [name for name, given in model.parameters.items() if given.start and name in model.taste_names]
    if not started or solution.pooled is None or not (solution.maximum.failure or _unsettled(sample, solution)):
        return solution
    parameters = model.parameters | {name: replace(model.parameters[name], start=None) for name in started}
    other = _solve(replace(sample, model=replace(model, parameters=parameters)))
    return solution if best_of([solution.maximum, other.maximum]) is solution.maximum else other


def _unsettled(sample: Sample, solution: Solution) -> list[str]:
    """The parameters in which the likelihood is flat where the search ended, or which drift without limit."""
    space, maximum, weights = solution.space, solution.maximum, sample.choices.weights
    covariance = Covariance.at(maximum, space.constraints)
    limits = np.array([solution.variance_limits.get(name, np.inf) for name in space.free])
    adrift = drifting(lambda point: solution.likelihood(point, weights), maximum, space.constraints, weights.sum())
    return space.names(covariance.flat | (covariance.variances > limits) | adrift)


def _solve(sample: Sample) -> Solution:
    """One search.

    The form of the likelihood follows from what is unobserved about a person and must be averaged over. This is the one
    place where it is chosen.
    """
    mixture = sample.model.mixture
    if mixture.has_indicators:
        from demand.estimation.hybrid import solve_hybrid  # which imports scipy

        return solve_hybrid(sample)
    if mixture.random.coefficients and mixture.segmentation.membership:
        from demand.estimation.mixed_segments import solve_mixed_segments  # which imports threadpoolctl

        return solve_mixed_segments(sample, mixture.segmentation.membership)
    if mixture.random.coefficients:
        from demand.estimation.simulated import solve_simulated  # which imports threadpoolctl

        return solve_simulated(sample)
    if mixture.segmentation.membership:
        return solve_finite_mixture(sample, mixture.segmentation.membership)
    if mixture.is_homogeneous:
        return solve_pooled(sample)
    return solve_segmented(sample)


def estimate(model: Specification, survey: Survey) -> FittedModel:
    """Fit a model with the default engine. Its warnings are recorded, and not issued."""
    sample = Sample.read(model, survey)
    return fitted_model(sample, solve(sample), DEFAULT_ENGINE)


def fitted_model(sample: Sample, solution: Solution, engine: str) -> FittedModel:
    """The fit that a solution makes, with its covariances, statistics and warnings."""
    if not solution.maximum.evaluation.finite:
        raise ModelError(f"The model cannot be fitted: {solution.maximum.failure}.")
    return FittedModel(
        sample.model,
        solution.values,
        sample.survey.layout,
        _record(sample, solution, engine),
        EstimationRun(sample, solution),
        derivation=sample.derivation,
        weighting=Weighting.of(sample.survey),
    )


def _record(sample: Sample, solution: Solution, engine: str) -> Estimation:
    model = sample.model
    situations = sample.situations
    maximum = solution.maximum

    covariance = Covariance.at(maximum, solution.space.constraints)
    robust = _robust_covariance(sample, covariance, maximum.evaluation.scores())
    flat = _unsettled(sample, solution)
    # Away from a maximum the curvature says nothing of precision, and a sandwich can make any estimate significant.
    at_turning_point = [] if maximum.failure or flat else solution.space.names(_scoreless(sample, covariance, robust))
    has_no_error = solution.space.mask(solution.space.free if maximum.failure else [*flat, *at_turning_point])
    unknown = has_no_error[:, None] | has_no_error

    observed_shares = model.outcome.observed_shares(sample.first_choices.choices)
    null_loglike = model.outcome.null_loglike(sample.choices, sample.utilities.available)
    null_loglike += solution.indicator_null_loglike
    constants = constants_loglike(sample)
    pooled = solution.pooled
    return Estimation(
        loglike=maximum.loglike,
        null_loglike=null_loglike,
        observations=sample.choices.observations,
        respondents=None if situations.respondent_ids is None else len(situations.respondent_ids),
        converged=maximum.failure is None and not flat,
        iterations=maximum.iterations,
        free=solution.space.free,
        covariance=_stored(np.where(unknown, np.nan, covariance.classical)),
        robust_covariance=_stored(np.where(unknown, np.nan, robust)),
        sample_digest=_digest(sample.choices.observations, null_loglike, observed_shares),
        weighted=sample.choices.are_shares or bool((sample.choices.sampling_weights != 1).any()),
        engine=engine,
        warnings=tuple(dict.fromkeys(_warnings(sample, solution, flat, at_turning_point))),
        observed_shares=dict(zip(model.alternatives, observed_shares.tolist(), strict=True)),
        segment_shares=_segment_shares(sample.first_choices, solution),
        optima=solution.optima,
        constants_loglike=None if constants is None else constants + solution.indicator_constants_loglike,
        engine_notes=solution.engine_notes,
        pooled_loglike=pooled.maximum.loglike if pooled else None,
        pooled_parameters=len(pooled.space.free) if pooled else None,
    )


def _scoreless(sample: Sample, covariance: Covariance, robust: Floats) -> Bools:
    """The estimates that no single answer pulls either way, as for b at 0 in b ** 2. Their sandwich collapses to 0."""
    if sample.choices.are_shares:  # which a model may fit exactly
        return np.zeros(len(robust), dtype=bool)
    mean_weight = np.average(sample.choices.sampling_weights, weights=sample.choices.counts)
    return np.diag(robust) < _COLLAPSED_VARIANCE * mean_weight * covariance.variances


def _robust_covariance(sample: Sample, covariance: Covariance, scores: Floats) -> Floats:
    if sample.model.mixture.has_unobserved_tastes:  # the scores are by person already
        return covariance.robust(scores, None)
    if (clusters := sample.choices.clusters) is not None:
        return covariance.robust(scores, clusters)
    # The score of n identical answers is n s. As they are independent they add n s s', and not its square.
    return covariance.robust(scores / np.sqrt(sample.choices.counts), None)


def _stored(matrix: Floats) -> StoredMatrix:
    return tuple(tuple(value if np.isfinite(value) else None for value in row) for row in matrix.tolist())


def _digest(observations: int, null_loglike: float, observed_shares: Floats) -> str:
    """A fingerprint of the choices that does not depend on the order of rows or on the names of alternatives."""
    shares = [f"{share:.9g}" for share in np.sort(observed_shares)]
    return hashlib.sha256(f"{observations} {null_loglike:.9g} {shares}".encode()).hexdigest()[:16]


def _segment_shares(sample: Sample, solution: Solution) -> dict[str, float]:
    """Shares of people where segments belong to people, and otherwise of choices."""
    mixture = sample.model.mixture
    if not mixture.segmentation.is_stated:
        return {}
    weights = sample.choices.weights
    if mixture.has_unobserved_segments:
        person = sample.situations.person
        weights = weights / np.bincount(person)[person]
    shares = mixture.segmentation.shares(solution.values, sample.situations)
    labels = mixture.segmentation.labels()
    return {label: float(np.average(share, weights=weights)) for label, share in zip(labels, shares, strict=True)}


def _warnings(sample: Sample, solution: Solution, flat: list[str], at_turning_point: list[str]) -> Iterator[str]:
    """All that the user should know of a fit. The likelihood is flat in the parameters named."""
    if failure := solution.maximum.failure:
        yield f"The fit did not converge: {failure}. Do not use it; try other starts, bounds or a simpler model."
    elif flat:
        yield f"The fit did not settle: the likelihood is flat in {listing(flat)}{solution.flat_advice}"
    if at_turning_point:
        yield (
            f"The utilities stop changing with {listing(at_turning_point)} where the fit ended, as b ** 2 does at 0. "
            "That acts as a bound, so there is no standard error. The data may favour the other sign."
        )
    yield from _binding_limits(sample, solution)
    yield from sample.model.lambda_warnings(solution.values)
    yield from solution.warnings
    yield from missing_codes(sample.first_choices)
    yield from wrong_signs(sample.first_choices, solution.values)

    mean_weight = np.average(sample.choices.sampling_weights, weights=sample.choices.counts)
    if not _USUAL_MEAN_WEIGHT[0] <= mean_weight <= _USUAL_MEAN_WEIGHT[1]:
        yield (
            f"The weights average {mean_weight:.4g}, and the log-likelihood, classical errors, AIC and BIC scale with "
            "them. Robust errors do not. Divide the weights by their mean to make all of them comparable."
        )
    ids = sample.situations.respondent_ids
    if ids is not None and len(ids) < _FEW_CLUSTERS:
        yield f"There are only {len(ids)} respondents, so errors clustered by respondent are likely to be too small."


def _binding_limits(sample: Sample, solution: Solution) -> Iterator[str]:
    space = solution.space
    lambdas = set(sample.model.lambda_names)
    for limit, slack in zip(space.limits, space.constraints.slack(solution.maximum.point), strict=True):
        if slack < BINDING_SLACK:
            holds_lambda_down = any(name in lambdas and sign < 0 for name, sign in limit.coefficients.items())
            is_bound_above_one = len(limit.coefficients) == 1 and limit.lower < -1
            meaning = ", so the nest adds nothing" if holds_lambda_down and not is_bound_above_one else ""
            yield f"{limit.description}{meaning}. Standard errors take that as given."
