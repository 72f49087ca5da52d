"""The log-likelihood of the logit that has a constant for each alternative, and nothing else.

If every alternative is always available it is sum_j W_j log(W_j / W), with W_j the weight of those who chose j.
Otherwise there is no closed form, and the constants are fitted. Situations that offer the same set are pooled.
"""

import numpy as np
import pandas as pd

from demand.estimation.newton import Evaluation, LinearConstraints, maximise
from demand.estimation.sample import Sample
from demand.numerics import softmax
from demand.specification.explosion import Stages
from survey_data.arrays import Bools, Floats, Ints

_CERTAIN = 1e-9  # per unit of weight; nearer to 0 than this, the constants explain every choice


def constants_loglike(sample: Sample) -> float | None:
    """The highest log-likelihood of the choices that constants alone reach or approach.

    It is None where they mean nothing: if alternatives are only places in a list, or were sampled around the choice.
    """
    if sample.model.unlabelled or sample.situations.layout.sampling_probability:
        return None
    choices = sample.choices
    signs = choices.signs if isinstance(choices, Stages) else np.ones(len(sample))
    return _highest(choices.chosen, choices.weights, sample.utilities.available, signs)


def _highest(chosen: Ints, weights: Floats, available: Bools, signs: Floats) -> float:
    """`available` is alternatives by situations. Each situation multiplies the constants by its sign."""
    group = (signs < 0).astype(np.int64)
    for byte in np.packbits(available[~available.all(axis=1)], axis=0):
        group = pd.factorize(group * 256 + byte)[0]
    group = pd.factorize(group)[0]
    member = np.empty(group.max() + 1, dtype=np.intp)  # one situation of each group
    member[group] = np.arange(len(group))
    offered, sign, group_weights = available[:, member], signs[member], np.bincount(group, weights)
    totals = np.bincount(chosen, weights * signs, len(available)).astype(float)
    total_weight = float(weights.sum())

    picked = np.bincount(chosen, weights, len(available))
    if offered.all() and (sign > 0).all():
        return float(picked[picked > 0] @ np.log(picked[picked > 0] / total_weight))

    def evaluate(constants: Floats) -> Evaluation:
        log_totals, shares = softmax(np.where(offered, constants[:, None] * sign, -np.inf))
        weighted = shares * group_weights
        hessian = weighted @ shares.T - np.diag(weighted.sum(axis=1))
        loglike = float(totals @ constants - group_weights @ log_totals)
        return Evaluation(loglike, totals - weighted @ sign, hessian, lambda: np.empty(0))

    unconstrained = LinearConstraints(np.empty((0, len(available))), np.empty(0))
    base = np.arange(len(available)) == np.argmax(picked)
    loglike = maximise(evaluate, np.zeros(len(available)), unconstrained, total_weight, base).loglike
    return loglike if loglike < -_CERTAIN * total_weight else 0.0
