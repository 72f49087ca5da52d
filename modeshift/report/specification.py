"""What a reader must know of a choice model's specification to read its coefficients."""

import pandas as pd

from demand import Predictor
from modeshift.report.section import Draft


def show_specification(draft: Draft, predictor: Predictor) -> None:
    """Add the levels of any categorical columns, and say if the choice sets were sampled."""
    if categories := predictor.model.categories:
        rows = [
            {"base": category.base, "coding": category.coding, "levels": ", ".join(map(str, category.levels or ()))}
            for category in categories.values()
        ]
        note = "Dummy coding measures each level from the base, and effects coding from the mean of the levels."
        table = pd.DataFrame(rows, pd.Index(list(categories), name="column"))
        draft.show("categories", "Categorical columns", table, note, keyed=True)
    if predictor.layout.sampling_probability:
        draft.findings.append(
            "The alternatives were sampled, and the fit has McFadden's correction for that. Its log-likelihood, and "
            "any shares or elasticities on the survey, are those within the sampled sets."
        )
