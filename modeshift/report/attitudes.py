"""What the report says of a hybrid choice model's attitudes, and of ranked answers."""

import pandas as pd

from demand import ChoiceFit
from modeshift.report.section import Draft
from survey_data.errors import listing


def show_attitudes(draft: Draft, fit: ChoiceFit) -> None:
    """Add each indicator's loading, and say what the likelihood covers."""
    attitudes = fit.model.attitudes
    if not attitudes:
        return
    pairs = [(name, column) for name, attitude in attitudes.items() for column in attitude.indicators]
    loadings = fit.coefficients.loc[[f"{name}_{column}" for name, column in pairs], ["estimate", "robust_se", "p"]]
    loadings.index = pd.MultiIndex.from_tuples(pairs, names=["attitude", "indicator"])
    note = "A positive loading means that people with more of the attitude answer higher on the scale."
    draft.show("attitudes", "Attitudes and their indicators", loadings.rename(columns={"estimate": "loading"}), note)
    draft.findings.append(
        f"The likelihood covers the indicators of {listing(attitudes)} as well as the choices, so it and rho-squared "
        "cannot be compared with those of a model without them. Predictions use people's traits, and not their answers."
    )


def show_ranking(draft: Draft, fit: ChoiceFit) -> None:
    """Say how ranked answers were read."""
    if fit.run is None or fit.run.sample.unexploded is None:
        return
    draft.facts["picks"] = picks = len(fit.run.sample)
    draft.findings.append(
        f"Each of those choices puts several alternatives in order, and was read as a run of picks: {picks:,} in all. "
        "Shares and predictions are those of the first choice."
    )
