"""How tastes are spread among people: by segment, and for each respondent."""

import pandas as pd

from demand.errors import ModelError
from demand.estimation.fitted import FittedModel
from survey_data.expressions.evaluation import compute


def describe_segments(fit: FittedModel) -> pd.DataFrame:
    """Each segment's share and base parameters, largest first. A random coefficient is at its median."""
    model = fit.model
    shares = fit.estimation.segment_shares
    rows = {}
    for label in sorted(shares, key=lambda label: -shares[label]):
        rows[label] = {"share": shares[label]}
        if label in model.segment_names:  # a captive segment has no tastes
            values = model.segment_names[label].values_of(model.segment_parameters, fit.values)
            medians = {name: float(compute(node, values)) for name, node in model.mixture.random.medians().items()}
            rows[label] |= {name: medians.get(name, values[name]) for name in model.base_parameters}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("segment")


def posterior(fit: FittedModel) -> pd.DataFrame:
    """Respondents by segments: the probability of each, given the respondent's choices, by Bayes' rule."""
    from demand.estimation.mixed_segments import segments_likelihood  # which imports threadpoolctl

    membership = fit.model.mixture.segmentation.membership
    if membership is None:
        raise ModelError("Only latent and captive segments have a posterior: in other models nothing is hidden.")
    sample = fit.require_run("The posterior").sample
    probabilities = segments_likelihood(sample, membership).posterior(fit.values)
    return pd.DataFrame(probabilities.T, sample.situations.people, list(membership.labels))
