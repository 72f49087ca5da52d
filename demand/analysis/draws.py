"""Whether a simulated likelihood had enough draws, judged by fitting again on twice as many."""

import warnings
from dataclasses import dataclass, replace

import pandas as pd

from demand.errors import ModelError, ModelWarning
from demand.estimation.estimate import estimate
from demand.estimation.fitted import FittedModel
from demand.specification.random_coefficients import MAX_DRAWS

STABLE_SHIFT = 0.5  # in standard errors; noise of this size would widen an interval by about a tenth


@dataclass(frozen=True, eq=False, repr=False)
class DrawsCheck:
    """The result of `ChoiceFit.check_draws`.

    Attributes:
        draws: The draws for each respondent in the fit, and in the refit.
        loglikes: The log-likelihoods of the fit and of the refit.
        estimates: For each estimated parameter: its `estimate`, its `refitted` value, its `robust_se`, and the `shift`
            from the first to the second in those standard errors.
        converged: Whether both fits converged.
    """

    draws: tuple[int, int]
    loglikes: tuple[float, float]
    estimates: pd.DataFrame
    converged: bool

    @property
    def stable(self) -> bool:
        """Whether both fits converged, and no estimate moved by more than half of its standard error."""
        return self.converged and not (self.estimates["shift"].abs() > STABLE_SHIFT).any()

    @property
    def verdict(self) -> str:
        """The outcome, in sentences."""
        start = f"With {self.draws[1]:,} draws in place of {self.draws[0]:,},"
        if not self.converged:
            return f"{start} the check failed, as one of the two fits did not converge. Simplify the model."
        shifts = self.estimates["shift"].abs().fillna(0.0)
        return (
            f"{start} the log-likelihood changes by {self.loglikes[1] - self.loglikes[0]:+.2f}, and "
            f"{shifts.idxmax()!r} moves most, by {shifts.max():.2f} standard errors. "
            + ("The estimates are stable." if self.stable else "Use more draws.")
        )

    def __repr__(self) -> str:
        return f"{self.verdict}\n{self.estimates.to_string(float_format='{:.4g}'.format)}"


def check_draws(fit: FittedModel) -> DrawsCheck:
    """See `ChoiceFit.check_draws`."""
    mixing = fit.model.mixture.random
    if fit.model.mixture.has_indicators:
        raise ModelError("Only the draws of `random` coefficients can be checked, and not a model with `attitudes`.")
    if not mixing.distributions:
        raise ModelError("The model has no random coefficients, so it has no draws to check.")
    doubled = replace(mixing, draws=2 * mixing.draws, within_draws=2 * mixing.within_draws)
    if doubled.draws_per_choice > MAX_DRAWS:
        within = f" by twice {mixing.within_draws:,} within" if mixing.within else ""
        raise ModelError(f"Twice {mixing.draws:,} draws{within} is past the limit of {MAX_DRAWS:,}. Check with fewer.")
    survey = fit.require_run("A check of the draws").sample.survey
    refit = estimate(replace(fit.model, random=doubled), survey)
    errors = fit.standard_errors().fillna(refit.standard_errors())  # a spread may leave its bound of 0
    table = pd.DataFrame({"estimate": fit.params, "refitted": refit.params, "robust_se": errors})
    table["shift"] = (table["refitted"] - table["estimate"]) / errors
    check = DrawsCheck(
        (mixing.draws, 2 * mixing.draws),
        (fit.estimation.loglike, refit.estimation.loglike),
        table.loc[list(fit.estimation.free)],
        fit.estimation.converged and refit.estimation.converged,
    )
    if not check.stable:
        warnings.warn(check.verdict, ModelWarning, stacklevel=3)
    return check
