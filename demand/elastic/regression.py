"""The record of a fitted regression."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Regression:
    """What a fit found. It is saved with the model, so its fields' names and order are part of the stored format.

    Means are over the rows that were fitted, under their weights.
    """

    estimates: dict[str, float]  # by term: the constant, the variables, the controls, and any lagged trips
    errors: tuple[float | None, ...]  # classical standard errors; Poisson pseudo-likelihood has none
    covariance: tuple[tuple[float, ...], ...]  # of the estimates: robust, clustered or HAC
    effects: dict[str, dict[str, float]]  # by column and value, each fixed effect; a column's first is 0
    mean_effect: float  # the mean of the sum of a row's fixed effects
    smearing: float  # Duan's factor, the mean of the exponential of the residuals; 1 unless they are in logs
    means: dict[str, float]  # of each variable, before any log
    mean_trips: float
    observations: int
    converged: bool
    r_squared: float  # on the scale of the regression
    loglike: float | None  # of least squares with normal errors; None for Poisson and for two stages
    first_stage_f: dict[str, float]  # by instrumented variable
    warnings: tuple[str, ...] = ()
