"""How tastes are spread among people: by segment, by random coefficient, and for each respondent."""

import numpy as np
import pandas as pd

from demand.errors import ModelError
from demand.estimation.finite_mixture import FiniteMixtureLikelihood
from demand.estimation.fitted import FittedModel


def describe_segments(fit: FittedModel) -> pd.DataFrame:
    """Each segment's share and base parameters, largest first."""
    model = fit.model
    shares = fit.estimation.segment_shares
    rows = {}
    for label in sorted(shares, key=lambda label: -shares[label]):
        rows[label] = {"share": shares[label]}
        if label in model.segment_names:  # a captive segment has no tastes
            rows[label] |= model.segment_names[label].values_of(model.base_parameters, fit.values)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("segment")


def describe_random(fit: FittedModel) -> pd.DataFrame:
    """Each random coefficient's distribution and moments, and the correlations of the underlying normals."""
    mixing = fit.model.mixture.random
    names = list(mixing.distributions)
    if not names:
        return pd.DataFrame()
    factor = mixing.cholesky_factor(fit.values)
    spreads = np.linalg.norm(factor, axis=1)
    rows = []
    for name, spread in zip(names, spreads.tolist(), strict=True):
        moments = mixing.distribution_of(name).moments(fit.values[name], spread)
        rows.append({"distribution": mixing.distributions[name], **moments._asdict()})
    table = pd.DataFrame(rows, pd.Index(names, name="coefficient"))
    for name in mixing.correlated:
        column = names.index(name)
        scale = spreads * spreads[column]
        table[f"correlation_{name}"] = factor @ factor[column] / np.where(scale > 0, scale, np.nan)
    return table


def posterior(fit: FittedModel) -> pd.DataFrame:
    """Respondents by segments: the probability of each, given the respondent's choices, by Bayes' rule."""
    membership = fit.model.mixture.segmentation.membership
    if membership is None:
        raise ModelError("Only latent and captive segments have a posterior: in other models nothing is hidden.")
    sample = fit.require_run("The posterior").sample
    probabilities = FiniteMixtureLikelihood(sample, membership).posterior(fit.values)
    return pd.DataFrame(probabilities.T, sample.situations.people, list(membership.labels))
