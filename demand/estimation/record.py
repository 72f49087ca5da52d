"""What is known about a fit besides its estimates. This is saved with the model."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Estimation:
    loglike: float
    null_loglike: float  # with equal shares among the available alternatives
    observations: int
    respondents: int | None
    converged: bool
    iterations: int
    free: tuple[str, ...]  # the parameters that were estimated, in the order of the covariances
    covariance: tuple[tuple[float | None, ...], ...]
    robust_covariance: tuple[tuple[float | None, ...], ...]
    sample_digest: str  # equal for fits on the same choices
    weighted: bool = False
    engine: str = "modeshift"
    warnings: tuple[str, ...] = ()
    observed_shares: dict[str, float] = field(default_factory=dict)
    segment_shares: dict[str, float] = field(default_factory=dict)
    optima: tuple[float, ...] = ()  # the log-likelihood reached from each of several starts
    pooled_loglike: float | None = None  # with everyone alike
    pooled_parameters: int | None = None
