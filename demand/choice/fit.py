"""A fitted choice model: estimates, their uncertainty, and measures of fit."""

import math
import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from demand.choice.predictor import Predictor
from demand.errors import ModelError, ModelWarning
from demand.estimation.record import Estimation
from demand.normal import normal_quantile as normal_quantile
from demand.normal import two_sided_p as two_sided_p
from demand.summaries import Summarised
from survey_data import Survey, Table
from survey_data.derivation import as_given

if TYPE_CHECKING:
    from demand.analysis.comparison import Comparison
    from demand.analysis.hypotheses import HypothesisTest
    from demand.analysis.validation import Validation
    from demand.estimation.sample import Sample, Solution

IntervalMethod = Literal["delta", "krinsky-robb", "bootstrap"]


@dataclass(frozen=True, eq=False, repr=False)
class ChoiceFit(Summarised, Predictor):
    """Made by `ChoiceModel.fit`.

    Intervals and tests use the robust covariance, which is clustered by respondent when the survey names one.
    A parameter that is fixed, or held by a bound, has no standard error.
    """

    estimation: Estimation
    workings: "tuple[Survey, Sample, Solution] | None" = field(default=None, compare=False)  # not saved

    @property
    def loglike(self) -> float:
        return self.estimation.loglike

    @property
    def null_loglike(self) -> float:
        """With equal shares among the available alternatives."""
        return self.estimation.null_loglike

    @property
    def converged(self) -> bool:
        return self.estimation.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.estimation.warnings

    @property
    def rho_squared(self) -> float:
        return 1 - self.loglike / self.null_loglike if self.null_loglike else math.nan

    @property
    def adjusted_rho_squared(self) -> float:
        return 1 - (self.loglike - len(self.estimation.free)) / self.null_loglike if self.null_loglike else math.nan

    @property
    def aic(self) -> float:
        return 2 * len(self.estimation.free) - 2 * self.loglike

    @property
    def bic(self) -> float:
        """With the number of choices as the sample size in every family, so that they can be compared."""
        return len(self.estimation.free) * math.log(self.estimation.observations) - 2 * self.loglike

    def covariance(self, *, robust: bool = True) -> pd.DataFrame:
        """Of the estimated parameters. The classical one is the inverse of minus the Hessian."""
        stored = self.estimation.robust_covariance if robust else self.estimation.covariance
        names = list(self.estimation.free)
        return pd.DataFrame(np.array(stored, dtype=float).reshape(len(names), len(names)), names, names)

    @property
    def std_errors(self) -> "pd.Series[float]":
        return self._errors(robust=False).rename("se")

    @property
    def robust_std_errors(self) -> "pd.Series[float]":
        return self._errors(robust=True).rename("robust_se")

    def _errors(self, robust: bool) -> "pd.Series[float]":
        variances = pd.Series(np.diag(self.covariance(robust=robust)), list(self.estimation.free), dtype=float)
        return variances.where(variances > 0).pow(0.5).reindex(self.params.index)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        reach = normal_quantile(level) * self.robust_std_errors
        return pd.DataFrame({"lower": self.params - reach, "upper": self.params + reach})

    @property
    def title(self) -> str:
        return self.model.name

    @property
    def coefficients(self) -> pd.DataFrame:
        """Estimates, both kinds of error, and the robust t, p and 95% interval."""
        table = pd.concat([self.params, self.std_errors, self.robust_std_errors], axis=1)
        table["t"] = table["estimate"] / table["robust_se"]
        table["p"] = table["t"].map(two_sided_p)
        return table.join(self.conf_int())

    @property
    def statistics(self) -> dict[str, object]:
        record = self.estimation
        counts = {"observations": record.observations, "respondents": record.respondents}
        measures = ("converged", "loglike", "null_loglike", "rho_squared", "adjusted_rho_squared", "aic", "bic")
        return counts | {"estimated_parameters": len(record.free)} | {name: getattr(self, name) for name in measures}

    @property
    def nests(self) -> pd.DataFrame:
        """Each nest's lambda, Biogeme's mu = 1 / lambda, and the test of lambda against 1."""
        variants = self.model.family.variants(self.model.base_parameters).values()
        names = list(dict.fromkeys(variant[name] for variant in variants for name in self.model.tree.lambdas))
        value, error = self.params[names], self.robust_std_errors[names]
        against_one = (value - 1) / error
        columns = {"lambda": value, "robust_se": error, "mu": 1 / value, "mu_robust_se": error / value**2}
        return pd.DataFrame(columns | {"t_against_1": against_one, "p": against_one.map(two_sided_p)})

    @property
    def segments(self) -> pd.DataFrame:
        """Each segment's share and coefficients, largest first. Empty for a model without segments."""
        variants = self.model.family.variants(self.model.base_parameters)
        rows = {
            label: {"share": share}
            | {name: self.values[variants[label][name]] for name in self.model.base_parameters if label in variants}
            for label, share in sorted(self.estimation.segment_shares.items(), key=lambda item: -item[1])
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("segment")

    @property
    def random_coefficients(self) -> pd.DataFrame:
        """For each random coefficient: its mean, median, standard deviation, share above 0, and correlations."""
        from demand.analysis.distributions import describe_random

        return describe_random(self)

    def ratio(
        self, expression: str, *, method: IntervalMethod = "delta", level: float = 0.95, draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:  # fmt: skip
        """Any function of the parameters, such as ``"60 * b_time / b_cost"``, with an interval; a row by segment.

        "krinsky-robb" draws parameters from their covariance (10,000 times by default). "bootstrap" refits on
        respondents drawn with replacement (200 times). A random coefficient is taken at its median, unless
        the expression names its spread too.
        """
        from demand.analysis.intervals import ratio

        return ratio(self, expression, method, level, draws, seed)

    def value_of_time(self, time: str, cost: str, *, minutes_per_unit: float = 1.0) -> pd.DataFrame:
        """Money for an hour: 60 times the `time` coefficient over the `cost` one, with a delta-method interval.

        Either may be an expression, as in ``"b_cost / 100"``, where the utility rescales its variable.
        """
        return self.ratio(f"{60 / minutes_per_unit!r} * ({time}) / ({cost})")

    def wald(self, *restrictions: str) -> "HypothesisTest":
        """Test restrictions together, each written like ``"b_wait == 2 * b_ride"``."""
        from demand.analysis.hypotheses import wald

        return wald(self, restrictions)

    def likelihood_ratio(self, restricted: "ChoiceFit | None" = None) -> "HypothesisTest":
        """Test against a special case of this model; for observed segments, by default against the pooled model."""
        from demand.analysis.hypotheses import likelihood_ratio

        return likelihood_ratio(self, restricted)

    def hausman_mcfadden(self, *without: str) -> "HypothesisTest":
        """Test independence of irrelevant alternatives, from the choices among all but the named ones."""
        from demand.analysis.hypotheses import hausman_mcfadden

        return hausman_mcfadden(self, without)

    def posterior(self) -> pd.DataFrame:
        """The chance that each respondent is in each latent or captive segment, given their choices."""
        from demand.analysis.distributions import posterior

        return posterior(self)

    def validate(self, *, folds: int = 5, by: str | None = None, yardstick: bool = True, seed: int = 0) -> "Validation":
        """Predict each fold of respondents from a fit on the others. `by` is a column to compare shares within."""
        from demand.analysis.validation import validate

        return validate(self, folds, by, yardstick, seed)

    def export_biogeme(self, folder: str | os.PathLike[str]) -> Path:
        """Write a Biogeme script that fits the same model, with the data that it reads. Returns the script's path."""
        from demand.biogeme.engine import export

        return export(*self.needs_survey("A Biogeme script")[1:], folder)

    def cross_check(self) -> "Comparison":
        """This fit beside that of the other engine. It needs Biogeme."""
        from demand.analysis.comparison import compare

        survey, _, _ = self.needs_survey("A cross-check")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)  # they would repeat this fit's
            other = self.model.fit(survey, engine="biogeme" if self.estimation.engine == "modeshift" else "modeshift")
        return compare({fit.estimation.engine: fit for fit in (self, other)})

    def parameter_draws(self, count: int, seed: int, *, bootstrap: bool = False) -> pd.DataFrame:
        """Draws of the estimated parameters, one a row: from their robust covariance, or by the bootstrap."""
        from demand.analysis import intervals

        draw = intervals.bootstrap if bootstrap else intervals.normal_draws
        return pd.DataFrame(draw(self, count, seed), columns=list(self.estimation.free))

    @property
    def survey_table(self) -> Table | None:
        """The survey's rows, with columns as in its file. None for a loaded model."""
        return None if self.workings is None else as_given(self.workings[0].table)

    def needs_survey(self, purpose: str) -> "tuple[Survey, Sample, Solution]":
        if self.workings is None:
            raise ModelError(f"{purpose} needs the survey, which a saved model does not hold. Fit the model again.")
        return self.workings
