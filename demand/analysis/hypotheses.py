"""Hypothesis tests on a fit. Each statistic is chi-squared under its hypothesis.

**Wald.** For restrictions r(b) = 0, with Jacobian R and robust covariance V:  r' (R V R')^-1 r.

**Likelihood ratio.** 2 (L - L_restricted).

**Independence of irrelevant alternatives (IIA)** (Hausman and McFadden, 1984), in the score form of McFadden (1987).
Under IIA, the choices that fell within a subset of the alternatives follow the same logit on that subset. So that
logit's score s, at the full estimates, has mean 0 and variance I - I V I, where I is its expected information and V the
classical covariance. The statistic is s' (I - I V I)^+ s. This form needs no second fit and, unlike the difference of
two fits' covariances, its variance is never negative.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from demand.analysis.intervals import gradient
from demand.analysis.meanings import check_names, in_reported_parameters
from demand.errors import ModelError
from demand.estimation.fitted import FittedModel
from demand.estimation.log_probability import log_probability
from demand.normal import two_sided_p
from survey_data.errors import listing
from survey_data.expressions import Expression
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Call, Node, call

SEGMENTS_ALIKE = "all segments are alike"

_SINGULAR_CORRELATION = 1e-10  # restrictions whose correlation matrix has an eigenvalue this small are redundant
_LOGLIKE_ROUNDING = 1e-6  # by which a special case may seem to fit better than its general model
_NO_VARIANCE = 1e-8  # directions of the IIA score with less, in units of standard errors, carry no evidence


@dataclass(frozen=True)
class HypothesisTest:
    """The result of a chi-squared test.

    Attributes:
        hypothesis: The null hypothesis, in words.
        statistic: The test statistic.
        df: Its degrees of freedom.
        p: The probability of so large a statistic if the hypothesis holds. A small one speaks against it.
        note: Why to take the result with care; empty if there is no such reason.
    """

    hypothesis: str
    statistic: float
    df: int
    p: float
    note: str = ""


def _chi_squared(hypothesis: str, statistic: float, df: int, note: str = "") -> HypothesisTest:
    from scipy.special import chdtrc

    return HypothesisTest(hypothesis, float(statistic), df, float(chdtrc(df, max(statistic, 0.0))), note)


def lambda_tests(fit: FittedModel) -> pd.DataFrame:
    """Each nest's lambda, its reciprocal mu with a delta-method error, and the t-test of lambda against 1."""
    names = fit.model.lambda_names
    value = fit.params[names]
    error = fit.standard_errors()[names]
    against_one = (value - 1) / error
    return pd.DataFrame(
        {
            "lambda": value,
            "robust_se": error,
            "mu": 1 / value,
            "mu_robust_se": error / value**2,
            "t_against_1": against_one,
            "p": against_one.map(two_sided_p),
        }
    )


def wald(fit: FittedModel, restrictions: Sequence[str]) -> HypothesisTest:
    """The joint test of some equations in the parameters. One whose coefficients differ by segment holds in each."""
    differences: list[Node] = []
    for text in restrictions:
        expression = Expression(text, f"the restriction {text!r}")
        by_segment = in_reported_parameters(fit.model, expression, _left_minus_right(expression, fit))
        differences += dict.fromkeys(by_segment.values())
    if not differences:
        raise ModelError("A Wald test needs a restriction, such as 'b_wait == 2 * b_ride'.")
    jacobian = np.array([gradient(node, fit.values, fit.estimation.free) for node in differences])
    covariance = jacobian @ fit.covariance_matrix() @ jacobian.T
    errors = np.sqrt(np.abs(np.diag(covariance)))
    if not (errors > 0).all() or np.linalg.eigvalsh(covariance / np.outer(errors, errors))[0] < _SINGULAR_CORRELATION:
        raise ModelError(
            f"{listing(restrictions)} cannot be tested: one follows from the others, or its parameters have no "
            "standard error. Remove it."
        )
    values = np.array([compute(node, fit.values) for node in differences], dtype=float)
    return _chi_squared(" and ".join(restrictions), values @ np.linalg.solve(covariance, values), len(values))


def _left_minus_right(expression: Expression, fit: FittedModel) -> Node:
    if not (isinstance(expression.tree, Call) and expression.tree.function == "=="):
        raise ModelError(
            f"The restriction {expression.text!r} is not an equation. Write it like 'b_wait == 2 * b_ride'."
        )
    check_names(fit.model, expression)
    left, right = expression.tree.arguments
    return call("+", left, call("neg", right))


def segments_alike(fit: FittedModel) -> HypothesisTest:
    """The Wald test, robust to weights and repeated choices, that observed segments share all their parameters."""
    first, *others = fit.model.segment_names.values()
    has_error = fit.standard_errors().notna()
    restrictions = [
        f"`{first[name]}` == `{other[name]}`"
        for other in others
        for name in first.separate
        if has_error[first[name]] or has_error[other[name]]
    ]
    return replace(wald(fit, restrictions), hypothesis=SEGMENTS_ALIKE)


def likelihood_ratio(fit: FittedModel, restricted: FittedModel | None) -> HypothesisTest:
    """The test against a special case, or by default against the pooled model that a segmented fit began from."""
    record = fit.estimation
    if restricted is not None:
        if restricted.estimation.sample_digest != record.sample_digest:
            raise ModelError(
                "The two models were fitted to different choices, so their likelihoods cannot be compared."
            )
        hypothesis = "the simpler model is enough"
        restricted_loglike = restricted.estimation.loglike
        restricted_size = len(restricted.estimation.free)
    elif fit.model.mixture.can_test_pooling and record.pooled_loglike is not None:
        hypothesis = SEGMENTS_ALIKE
        restricted_loglike = record.pooled_loglike
        restricted_size = record.pooled_parameters or 0
    else:
        raise ModelError("Name the restricted fit to test against. Only observed segments have one built in.")

    df = len(record.free) - restricted_size
    if not record.converged or (restricted and not restricted.estimation.converged):
        raise ModelError("A likelihood-ratio test needs both fits to have converged.")
    if df < 0:
        raise ModelError(
            "The fit to test has fewer parameters than the other. Write full.likelihood_ratio(restricted)."
        )
    if df == 0 or restricted_loglike > record.loglike + _LOGLIKE_ROUNDING:
        raise ModelError("The restricted model must be a special case: fewer parameters, and no higher a likelihood.")
    statistic = 2 * (record.loglike - restricted_loglike)
    return _chi_squared(hypothesis, statistic, df, _likelihood_ratio_note(fit, restricted))


def _likelihood_ratio_note(fit: FittedModel, restricted: FittedModel | None) -> str:
    record = fit.estimation
    mixture = fit.model.mixture
    if mixture.has_unobserved_tastes and restricted and restricted.model.mixture != mixture:
        return "A share or a spread of 0 is on the edge of what is possible, so p is only a guide. Prefer BIC."
    has_repeated_choices = record.respondents is not None and record.respondents < record.observations
    if record.weighted or (has_repeated_choices and not mixture.has_unobserved_tastes):
        return "It takes choices to be independent and unweighted, which these are not. Prefer a Wald test."
    return ""


def hausman_mcfadden(fit: FittedModel, without: Sequence[str]) -> HypothesisTest:
    """The test of IIA, on the subset that leaves out the named alternatives."""
    sample = fit.require_run("The Hausman-McFadden test").sample
    model = fit.model
    if sample.unexploded is not None:
        raise ModelError("The Hausman-McFadden test needs single choices. Fit the first choices alone, and test that.")
    if sample.choices.are_shares:
        raise ModelError("The Hausman-McFadden test needs numbers of answers. Give `counts`, or a `frequency`.")
    if not (model.kernel.has_iia and model.mixture.is_homogeneous) or fit.estimation.weighted:
        raise ModelError("The Hausman-McFadden test applies only to an unweighted multinomial logit.")
    for name in without:
        model.check_alternative(name)
    if not 0 < len(set(without)) <= len(model.alternatives) - 2:
        raise ModelError("The Hausman-McFadden test leaves out at least one alternative and keeps at least two.")

    chosen = sample.choices.chosen
    subset = np.array([name not in without for name in model.alternatives])[:, None] & sample.utilities.available
    rows = np.flatnonzero(subset.any(axis=0))
    chose_in_subset = subset[chosen, np.arange(len(chosen))]
    # Every situation adds to the expected information, which is the same whichever alternative stands as chosen.
    stand_in_choices = np.where(chose_in_subset, chosen, subset.argmax(axis=0))[rows]
    errors = fit.standard_errors(robust=False).dropna()
    free = errors.index.tolist()
    fixed = {name: value for name, value in fit.values.items() if name not in free}
    terms = log_probability(sample.utilities.limited_to(subset).take(rows), stand_in_choices, free, fixed)(fit.values)

    # Each parameter is measured in its standard errors, so that the rank does not depend on the units of the data.
    scale = errors.to_numpy()
    counts = sample.choices.counts[rows]
    subset_probability = (fit.probabilities(sample.situations) * subset).sum(axis=0)[rows]
    information = -terms.hessian(counts * subset_probability) * np.outer(scale, scale)
    positions = [fit.estimation.free.index(name) for name in free]
    covariance = fit.covariance_matrix(robust=False)[np.ix_(positions, positions)] / np.outer(scale, scale)
    score = scale * (terms.scores @ (counts * chose_in_subset[rows]))

    variances, axes = np.linalg.eigh(information - information @ covariance @ information)
    informative = variances > _NO_VARIANCE
    if not informative.any():
        raise ModelError(f"Without {listing(without)} there is nothing left to compare. Leave out another alternative.")
    statistic = ((axes.T @ score)[informative] ** 2 / variances[informative]).sum()
    hypothesis = f"odds between the others do not depend on {listing(without)}"
    note = (
        "It takes choices to be independent, which one respondent's may not be." if fit.estimation.respondents else ""
    )
    return _chi_squared(hypothesis, statistic, int(informative.sum()), note)
