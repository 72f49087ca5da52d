"""A specification with its estimates and their covariance: what the analyses of a fit work from."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from demand.errors import ModelError
from demand.estimation.record import Estimation
from demand.estimation.sample import Sample, Solution
from demand.specification.parameterised import ParameterisedModel
from survey_data.arrays import Floats


class EstimationRun(NamedTuple):
    """The data and the likelihood behind a fit. They are not saved."""

    sample: Sample
    solution: Solution


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel(ParameterisedModel):
    """A model whose values are estimates. `ChoiceFit` is its public front.

    Attributes:
        estimation: The covariances and the statistics.
        run: The sample and its likelihood; None for a model that was loaded.
    """

    estimation: Estimation
    run: EstimationRun | None = field(default=None, compare=False)

    def covariance_matrix(self, *, robust: bool = True) -> Floats:
        """That of the estimated parameters, in the order of ``estimation.free``."""
        stored = self.estimation.robust_covariance if robust else self.estimation.covariance
        size = len(self.estimation.free)
        return np.array(stored, dtype=float).reshape(size, size)

    def standard_errors(self, *, robust: bool = True) -> "pd.Series[float]":
        """For every parameter; NaN for one that is fixed or held by a bound."""
        variances = pd.Series(np.diag(self.covariance_matrix(robust=robust)), list(self.estimation.free), dtype=float)
        errors = variances.where(variances > 0).pow(0.5)
        return errors.reindex(self.params.index).rename("robust_se" if robust else "se")

    def require_run(self, purpose: str) -> EstimationRun:
        """The run, or a `ModelError` that says that `purpose` needs it."""
        if self.run is None:
            raise ModelError(f"{purpose} needs the survey, which a saved model does not hold. Fit the model again.")
        return self.run
