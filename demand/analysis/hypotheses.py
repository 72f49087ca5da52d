"""Likelihood-ratio, Wald and Hausman-McFadden tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demand.analysis.intervals import gradient
from demand.choice.fit import ChoiceFit
from demand.errors import ModelError
from demand.estimation.kernels import make_kernel
from demand.families.segments import ObservedSegments
from survey_data.errors import listing, suggestion
from survey_data.expressions import Expression
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Call, call


@dataclass(frozen=True)
class HypothesisTest:
    """A chi-squared test. A small `p` speaks against the `hypothesis`. `note` says when to take it with care."""

    hypothesis: str
    statistic: float
    df: int
    p: float
    note: str = ""


def chi_squared(hypothesis: str, statistic: float, df: int, note: str = "") -> HypothesisTest:
    from scipy.special import chdtrc

    return HypothesisTest(hypothesis, float(statistic), df, float(chdtrc(df, max(statistic, 0.0))), note)


def wald(fit: ChoiceFit, restrictions: Sequence[str]) -> HypothesisTest:
    gaps = []
    for text in restrictions:
        expression = Expression(text, f"the restriction {text!r}")
        if not (isinstance(expression.tree, Call) and expression.tree.function == "=="):
            raise ModelError(f"The restriction {text!r} is not an equation. Write it like 'b_wait == 2 * b_ride'.")
        for name in expression.names:
            if name not in fit.values:
                raise ModelError(f"In {expression.role}, {name!r} is not a parameter. {suggestion(name, fit.values)}")
        left, right = expression.tree.arguments
        gaps.append(call("+", left, call("neg", right)))
    if not gaps:
        raise ModelError("A Wald test needs a restriction, such as 'b_wait == 2 * b_ride'.")
    slopes = np.array([gradient(gap, fit.values, fit.estimation.free) for gap in gaps])
    covariance = slopes @ fit.covariance().to_numpy() @ slopes.T
    scale = np.sqrt(np.abs(np.diag(covariance)))
    if not (scale > 0).all() or np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] < 1e-10:
        raise ModelError(
            f"{listing(restrictions)} cannot be tested: one follows from the others, or its parameters have no "
            "standard error. Remove it."
        )
    values = np.array([compute(gap, fit.values) for gap in gaps], dtype=float)
    return chi_squared(" and ".join(restrictions), values @ np.linalg.solve(covariance, values), len(gaps))


def likelihood_ratio(fit: ChoiceFit, restricted: ChoiceFit | None) -> HypothesisTest:
    record = fit.estimation
    if restricted is not None:
        if restricted.estimation.sample_digest != record.sample_digest:
            raise ModelError(
                "The two models were fitted to different choices, so their likelihoods cannot be compared."
            )
        loglike, size, hypothesis = restricted.loglike, len(restricted.estimation.free), "the simpler model is enough"
    elif isinstance(fit.model.segments, ObservedSegments) and record.pooled_loglike is not None:
        loglike, size, hypothesis = record.pooled_loglike, record.pooled_parameters or 0, "all segments are alike"
    else:
        raise ModelError("Name the restricted fit to test against. Only observed segments have one built in.")
    if not fit.converged or (restricted and not restricted.converged):
        raise ModelError("A likelihood-ratio test needs both fits to have converged.")
    if size > len(record.free):
        raise ModelError(
            "The fit to test has fewer parameters than the other. Write full.likelihood_ratio(restricted)."
        )
    if size == len(record.free) or loglike > fit.loglike + 1e-6:
        raise ModelError("The restricted model must be a special case: fewer parameters, and no higher a likelihood.")

    note = ""
    mixture = not isinstance(fit.model.segments, ObservedSegments) and (fit.model.segments or fit.model.random)
    if mixture and restricted and restricted.model.family != fit.model.family:
        note = "A share or a spread of 0 is on the edge of what is possible, so p is only a guide. Prefer BIC."
    elif record.weighted or (not mixture and (record.respondents or record.observations) < record.observations):
        note = "It takes choices to be independent and unweighted, which these are not. Prefer a Wald test."
    return chi_squared(hypothesis, 2 * (fit.loglike - loglike), len(record.free) - size, note)


def segments_alike(fit: ChoiceFit) -> HypothesisTest:
    """The Wald test, robust to weights and repeated choices, that observed segments share all their parameters."""
    first, *others = fit.model.family.variants(fit.model.base_parameters).values()
    tested = fit.robust_std_errors.notna()
    pairs = [(first[base], other[base]) for other in others for base in first.names]
    restrictions = [f"`{a}` == `{b}`" for a, b in pairs if tested[a] or tested[b]]
    return replace(wald(fit, restrictions), hypothesis="all segments are alike")


def hausman_mcfadden(fit: ChoiceFit, without: Sequence[str]) -> HypothesisTest:
    _, sample, _ = fit.needs_survey("The Hausman-McFadden test")
    model, names = fit.model, list(fit.model.alternatives)
    if not model.tree.flat or model.segments or model.random or fit.estimation.weighted:
        raise ModelError("The Hausman-McFadden test applies only to an unweighted multinomial logit.")
    for name in without:
        if name not in names:
            raise ModelError(f"{name!r} is not an alternative. {suggestion(name, names)}")
    if not 0 < len(set(without)) <= len(names) - 2:
        raise ModelError("The Hausman-McFadden test leaves out at least one alternative and keeps at least two.")

    # The score form (McFadden 1987): among those who stayed, the smaller model's slope at the full estimates is 0.
    # It needs no second fit, and unlike the difference of two fits' covariances, its variance is never negative.
    kept = np.array([name not in without for name in names])[:, None] & sample.utilities.available
    chosen, free = sample.choices.chosen, fit.std_errors.dropna().index.tolist()
    rows, stayed = np.flatnonzero(kept.any(axis=0)), kept[chosen, np.arange(len(chosen))]
    others = {name: value for name, value in fit.values.items() if name not in free}
    stand_in = np.where(stayed, chosen, kept.argmax(axis=0))[rows]
    terms = make_kernel(sample.utilities.limited_to(kept).take(rows), stand_in, free, others)(fit.values)
    scale = fit.std_errors[free].to_numpy()
    chance_of_staying = (fit.probabilities(sample.choices.situations) * kept).sum(axis=0)[rows]
    information = -terms.hessian(chance_of_staying) * np.outer(scale, scale)
    covariance = fit.covariance(robust=False).loc[free, free].to_numpy() / np.outer(scale, scale)
    sizes, axes = np.linalg.eigh(information - information @ covariance @ information)
    slopes = (axes.T @ (scale * (terms.scores @ stayed[rows])))[sizes > 1e-8]
    if not len(slopes):
        raise ModelError(f"Without {listing(without)} there is nothing left to compare. Leave out another alternative.")
    hypothesis = f"odds between the others do not depend on {listing(without)}"
    note = "It takes choices to be independent, which one respondent's may not be." * bool(fit.estimation.respondents)
    return chi_squared(hypothesis, float((slopes**2 / sizes[sizes > 1e-8]).sum()), len(slopes), note)
