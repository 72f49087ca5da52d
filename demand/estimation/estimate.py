"""From a model and a survey to a fit."""

import hashlib
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from demand.choice.fit import ChoiceFit
from demand.errors import ModelError, ModelWarning
from demand.estimation.covariance import Inverse
from demand.estimation.record import Estimation
from demand.estimation.sample import Sample, Solution
from demand.estimation.signs import wrong_signs
from demand.estimation.suspects import missing_codes
from survey_data import Survey
from survey_data.arrays import Floats
from survey_data.derivation import needed
from survey_data.errors import listing

if TYPE_CHECKING:
    from demand.choice.model import ChoiceModel, Engine

_FEW_CLUSTERS = 30


def prepare(model: "ChoiceModel", survey: Survey) -> Sample:
    """Read and check everything that a fit needs."""
    if not isinstance(survey, Survey):
        raise ModelError("A model is fitted to a Survey. Wrap the table: Survey(table, choice='COLUMN').")
    if model.segments:
        model = model.with_family(model.segments.settled_on(survey.table))
    return Sample(model, survey.arrange(model.codes))


def estimate(model: "ChoiceModel", survey: Survey, engine: "Engine") -> ChoiceFit:
    if engine not in ("modeshift", "biogeme"):
        raise ModelError(f"`engine` is {engine!r}. Use 'modeshift' or 'biogeme'.")
    sample = prepare(model, survey)
    if engine == "biogeme":
        from demand.biogeme.engine import solve_with_biogeme

        solution = solve_with_biogeme(sample)
    else:
        solution = sample.model.family.solve(sample)
    if not solution.summit.evaluation.finite:
        raise ModelError(f"The model cannot be fitted: {solution.summit.failure}.")
    record = _record(sample, solution, engine)
    for message in record.warnings:
        warnings.warn(message, ModelWarning, stacklevel=3)
    steps = needed(survey.table.derivation, sample.model.columns)[0]
    return ChoiceFit(sample.model, solution.values, survey.layout, record, (survey, sample, solution), derivation=steps)


def _record(sample: Sample, solution: Solution, engine: str) -> Estimation:
    choices, summit, model = sample.choices, solution.summit, sample.model
    situations, weights = choices.situations, choices.weights
    inverse = Inverse.of(summit.evaluation.hessian, solution.space.normals[summit.binding])
    robust = inverse.sandwich(summit.evaluation.scores(), None if solution.by_person else situations.respondent)
    offered = sample.utilities.available.sum(axis=0)
    observed = np.bincount(choices.chosen, weights, len(model.alternatives)) / weights.sum()
    null = -float(weights @ np.log(offered))
    digest = f"{len(situations)} {null:.9g} {[f'{share:.9g}' for share in np.sort(observed)]}"
    unsettled = _unsettled(sample, solution, inverse)

    shares = {}
    if model.segments:
        each = weights  # a share of people where segments belong to people, and otherwise of choices
        if solution.by_person and situations.respondent is not None:
            each = weights / np.bincount(situations.respondent)[situations.respondent]
        parts = model.family.components(model, solution.values, situations)
        shares = {part.label: float(np.average(part.weight, weights=each)) for part in parts}
    pooled = solution.pooled
    return Estimation(
        loglike=summit.loglike,
        null_loglike=null,
        observations=len(situations),
        respondents=None if situations.respondent_ids is None else len(situations.respondent_ids),
        converged=summit.failure is None and not unsettled,
        iterations=summit.iterations,
        free=solution.space.free,
        covariance=_stored(inverse.matrix),
        robust_covariance=_stored(robust),
        sample_digest=hashlib.sha256(digest.encode()).hexdigest()[:16],
        weighted=bool((weights != 1).any()),
        engine=engine,
        warnings=tuple(dict.fromkeys(_cautions(sample, solution, unsettled))),
        observed_shares=dict(zip(model.alternatives, observed.tolist(), strict=True)),
        segment_shares=shares,
        optima=solution.optima,
        pooled_loglike=pooled.summit.loglike if pooled else None,
        pooled_parameters=len(pooled.space.free) if pooled else None,
    )


def _stored(matrix: Floats) -> tuple[tuple[float | None, ...], ...]:
    return tuple(tuple(value if np.isfinite(value) else None for value in row) for row in matrix.tolist())


def _unsettled(sample: Sample, solution: Solution, inverse: Inverse) -> list[str]:
    """Parameters on which a mixture's likelihood has gone flat, as when a class never picks some alternative."""
    model, free, weights = sample.model, solution.space.free, sample.choices.weights
    loose = inverse.flat
    if solution.by_person and solution.pooled and not model.random and not loose.any():
        variants = model.family.variants(model.base_parameters).values()
        reach = {variant[name]: size for variant in variants for name, size in solution.pooled.reach(weights).items()}
        reach |= {name: 1.0 for name in free if name.endswith("_constant")}
        # An ordinary error is a few reaches over the root of the sample's size.
        loose = (
            np.diag(inverse.matrix) * weights.sum() > 1e8 * np.array([reach.get(name, np.inf) for name in free]) ** 2
        )
    if model.random:  # the log of a coefficient that has shrunk to nothing
        logged = [name for name, kind in model.random.distributions.items() if "lognormal" in kind]
        loose = loose | (np.isin(free, logged) & (np.diag(inverse.matrix) * weights.mean() > 1e4))
    return [name for name, marked in zip(free, loose, strict=True) if marked]


def _cautions(sample: Sample, solution: Solution, unsettled: list[str]) -> Iterator[str]:
    summit, weights = solution.summit, sample.choices.weights
    if summit.failure:
        yield f"The fit did not converge: {summit.failure}. Do not use it; try other starts, bounds or a simpler model."
    elif unsettled and sample.model.random:
        yield f"The fit did not settle: the likelihood is flat in {listing(unsettled)}. Use another distribution."
    elif unsettled:
        yield (
            f"The fit did not settle: the likelihood is flat in {listing(unsettled)}, as when a segment is empty or "
            "never chooses some alternative. Share, fix or bound these parameters, or use fewer segments."
        )
    for limit in np.flatnonzero(solution.space.normals @ summit.point - solution.space.floors < 1e-9):
        words = solution.space.limits[limit]
        meaning = ", so the nest adds nothing" if words.startswith("'lambda_") and "lower" not in words else ""
        yield f"{words}{meaning}. Standard errors take that as given."
    yield from solution.warnings
    yield from missing_codes(sample)
    yield from wrong_signs(sample, solution.values)
    if not 0.5 <= weights.mean() <= 2:
        yield (
            f"The weights average {weights.mean():.4g}, and the log-likelihood, classical errors, AIC and BIC scale "
            "with them. Robust errors do not. Divide the weights by their mean to make all of them comparable."
        )
    ids = sample.choices.situations.respondent_ids
    if ids is not None and len(ids) < _FEW_CLUSTERS:
        yield f"There are only {len(ids)} respondents, so errors clustered by respondent are likely to be too small."
