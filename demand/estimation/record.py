"""What is known about a fit besides its estimates. This is saved with the model."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

StoredMatrix = tuple[tuple[float | None, ...], ...]  # None stands for NaN, which JSON lacks

_SAME_OPTIMUM = 0.01  # log-likelihoods this close count as one


@dataclass(frozen=True)
class Estimation:
    """The record of a fit. Its fields are part of the format of a saved model."""

    loglike: float
    null_loglike: float  # with equal shares among the available alternatives
    observations: int
    respondents: int | None
    converged: bool
    iterations: int
    free: tuple[str, ...]  # the parameters that were estimated, in the order of the covariances
    covariance: StoredMatrix
    robust_covariance: StoredMatrix
    sample_digest: str  # equal for fits on the same choices
    weighted: bool = False
    engine: str = "modeshift"
    warnings: tuple[str, ...] = ()
    observed_shares: dict[str, float] = field(default_factory=dict)
    segment_shares: dict[str, float] = field(default_factory=dict)  # empty for a model without segments
    optima: tuple[float, ...] = ()  # the log-likelihood reached from each of several starts
    pooled_loglike: float | None = None  # with everyone alike
    pooled_parameters: int | None = None
    constants_loglike: float | None = None  # of the logit with a constant for each alternative and nothing else
    engine_notes: tuple[str, ...] = ()  # what another engine took from this package, and what it did alone

    @property
    def rho_squared(self) -> float:
        return 1 - self.loglike / self.null_loglike if self.null_loglike else math.nan

    @property
    def adjusted_rho_squared(self) -> float:
        return 1 - (self.loglike - len(self.free)) / self.null_loglike if self.null_loglike else math.nan

    @property
    def constants_rho_squared(self) -> float | None:
        return 1 - self.loglike / self.constants_loglike if self.constants_loglike else None

    @property
    def aic(self) -> float:
        return 2 * len(self.free) - 2 * self.loglike

    @property
    def bic(self) -> float:
        return len(self.free) * math.log(self.observations) - 2 * self.loglike

    @property
    def statistics(self) -> dict[str, object]:
        """The counts and the measures of fit, by name."""
        return {
            "observations": self.observations,
            "respondents": self.respondents,
            "estimated_parameters": len(self.free),
            "converged": self.converged,
            "loglike": self.loglike,
            "null_loglike": self.null_loglike,
            "rho_squared": self.rho_squared,
            "adjusted_rho_squared": self.adjusted_rho_squared,
            "constants_loglike": self.constants_loglike,
            "constants_rho_squared": self.constants_rho_squared,
            "aic": self.aic,
            "bic": self.bic,
        }

    @property
    def starts_agreeing(self) -> int:
        """How many of several starts reached the best log-likelihood."""
        return count_agreeing(self.optima, max(self.optima))


def count_agreeing(optima: Iterable[float], best: float) -> int:
    """How many log-likelihoods are as high as `best`, but for the tolerance of the search."""
    return sum(optimum > best - _SAME_OPTIMUM for optimum in optima)
