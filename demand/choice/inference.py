"""The methods of `ChoiceFit` that report and test its estimates."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from demand.analysis import heterogeneity, hypotheses, intervals, tastes, validation
from demand.analysis.draws import DrawsCheck, check_draws
from demand.analysis.hypotheses import HypothesisTest
from demand.analysis.intervals import IntervalMethod
from demand.analysis.points import ColumnValues
from demand.analysis.random_coefficients import describe_random
from demand.analysis.validation import Validation
from demand.biogeme.engine import export
from demand.estimation.fitted import FittedModel
from demand.normal import normal_quantile, two_sided_p
from demand.specification.parameterised import Data
from demand.summaries import Summarised
from survey_data import Survey, Table
from survey_data.derivation import as_given

_MINUTES_PER_HOUR = 60


def value_of_time_expression(time: str, cost: str, minutes_per_unit: float) -> str:
    """The money that an hour is worth, given the utilities of a unit of time and of money."""
    return f"{_MINUTES_PER_HOUR / minutes_per_unit!r} * ({time}) / ({cost})"


class InferenceMethods(Summarised, FittedModel):
    """Measures of fit, standard errors, intervals and tests."""

    @property
    def title(self) -> str:
        """The usual name of the model, as in "mixed nested logit"."""
        return self.model.name

    @property
    def converged(self) -> bool:
        """Whether the search reached a maximum at which the data settle every parameter."""
        return self.estimation.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the warnings that the fit gave."""
        return self.estimation.warnings

    @property
    def loglike(self) -> float:
        """The weighted log-likelihood at the estimates, in natural logarithms."""
        return self.estimation.loglike

    @property
    def null_loglike(self) -> float:
        """The log-likelihood with equal shares among the available alternatives."""
        return self.estimation.null_loglike

    @property
    def rho_squared(self) -> float:
        """McFadden's rho-squared, ``1 - loglike / null_loglike``: 0 for equal shares, and 1 for certainty."""
        return self.estimation.rho_squared

    @property
    def adjusted_rho_squared(self) -> float:
        """Rho-squared with a penalty for K estimated parameters: ``1 - (loglike - K) / null_loglike``."""
        return self.estimation.adjusted_rho_squared

    @property
    def constants_loglike(self) -> float | None:
        """The log-likelihood of a logit with only a constant for each alternative; None if there is none.

        Unlabelled alternatives and sampled choice sets have none, nor has a fit that was saved without it.
        """
        return self.estimation.constants_loglike

    @property
    def constants_rho_squared(self) -> float | None:
        """Rho-squared against constants alone, ``1 - loglike / constants_loglike``; None if that is 0 or unknown."""
        return self.estimation.constants_rho_squared

    @property
    def aic(self) -> float:
        """Akaike's information criterion for K estimated parameters, ``2 K - 2 loglike``. Lower is better."""
        return self.estimation.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, ``K log(N) - 2 loglike``, where N counts choices. Lower is better."""
        return self.estimation.bic

    @property
    def statistics(self) -> dict[str, object]:
        """By name: the counts of choices, respondents and estimated parameters, convergence and the measures of fit."""
        return self.estimation.statistics

    @property
    def coefficients(self) -> pd.DataFrame:
        """For each parameter: its estimate, both kinds of standard error, and the robust t, p and 95% interval."""
        table = pd.concat([self.params, self.std_errors, self.robust_std_errors], axis=1)
        table["t"] = table["estimate"] / table["robust_se"]
        table["p"] = table["t"].map(two_sided_p)
        return table.join(self.conf_int())

    @property
    def std_errors(self) -> "pd.Series[float]":
        """Standard errors from the inverse Hessian, in each parameter's units; NaN if it is fixed or on a bound."""
        return self.standard_errors(robust=False)

    @property
    def robust_std_errors(self) -> "pd.Series[float]":
        """Sandwich standard errors, clustered by any respondent, in each parameter's units; NaN if fixed or bound."""
        return self.standard_errors(robust=True)

    @property
    def nests(self) -> pd.DataFrame:
        """Each nest's lambda, Biogeme's mu = 1 / lambda, and the test of lambda against 1. Empty without nests."""
        return hypotheses.lambda_tests(self)

    @property
    def segments(self) -> pd.DataFrame:
        """Each segment's share, from 0 to 1, and its coefficients, largest first. Empty without segments."""
        return heterogeneity.describe_segments(self)

    @property
    def random_coefficients(self) -> pd.DataFrame:
        """Each random coefficient's mean, median, standard deviation, share above 0 and correlations, if it has any."""
        return describe_random(self)

    def covariance(self, *, robust: bool = True) -> pd.DataFrame:
        """The covariance matrix of the estimates.

        Args:
            robust: Whether to give the sandwich estimate, which is clustered by respondent if the survey names one.
                Otherwise it is the classical one, the inverse of minus the Hessian.

        Returns:
            A row and a column for each parameter that is not fixed. It is all NaN if the likelihood is flat.
        """
        names = list(self.estimation.free)
        return pd.DataFrame(self.covariance_matrix(robust=robust), names, names)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Normal confidence intervals, from the robust standard errors.

        Args:
            level: The confidence level, between 0 and 1.

        Returns:
            Each parameter's `lower` and `upper` limit; NaN if it has no standard error.

        Raises:
            ModelError: `level` is not between 0 and 1.
        """
        half_width = normal_quantile(level) * self.robust_std_errors
        return pd.DataFrame({"lower": self.params - half_width, "upper": self.params + half_width})

    def ratio(
        self,
        expression: str,
        *,
        at: ColumnValues | None = None,
        method: IntervalMethod = "delta",
        level: float = 0.95,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Any function of the parameters, such as a willingness to pay, with its standard error and interval.

        The delta method is poor when a denominator is weakly estimated. If one could well be 0, it warns.

        Args:
            expression: The function, such as ``"60 * b_time / b_cost"``. A parameter that differs by segment stands
                for each segment's value in turn. A random coefficient ``b`` stands for its median, and ``mean_b`` for
                its mean. If it is lognormal, ``log_mean_b`` is the mean of its log, which `params` reports as ``b``.
            at: A value, or several, for each column that the function reads, such as ``{"income": [20, 50]}``. They
                are in the file's units, and columns that the survey defined from them follow.
            method: "delta" linearises the function. "krinsky-robb" draws the parameters from their robust covariance.
                "bootstrap" refits on respondents drawn with replacement.
            level: The confidence level, between 0 and 1.
            draws: How many draws or refits, from 2 to 1,000,000; by default 10,000 draws or 200 refits.
            seed: The seed of the draws or of the resampling.

        Returns:
            The `estimate`, `robust_se`, `lower` and `upper`, in the expression's units. There is a row for each
            segment, or else one row, named "median" or "all"; and that for each combination of the values in `at`.

        Raises:
            ModelError: A name is not a parameter, the value is not finite, or an argument is out of range; or the
                bootstrap is asked of a loaded model, or under half of its refits converge.
        """
        return intervals.ratio(self, expression, {} if at is None else at, method, level, draws, seed)

    def ratio_distribution(
        self, expression: str, data: Data | None = None, *, weight: str | None = None
    ) -> "pd.Series[float]":
        """How a function of coefficients and columns, such as a value of time, is spread over a sample.

        It is taken in every choice situation, segment and draw, at the estimates. So it shows how people differ, and
        not the estimates' uncertainty. Captives are left out. If a random divisor can be 0, it warns.

        Args:
            expression: The function, such as ``"60 * b_time / (b_cost / income)"``. A coefficient's name stands for
                each person's own value.
            data: A file, data frame or `Survey` to take it over; by default the survey of the fit.
            weight: A column or expression of weights, by default as in `shares`.

        Returns:
            Its `mean`, `sd`, `median` and percentiles (`p5`, `p25`, `p75`, `p95`), in the expression's units, and the
            `share_positive`. The first two are NaN if a random divisor can be 0.

        Raises:
            ModelError: There is no `data`, and the model was loaded and so has no survey.
            InputError: A name is neither a parameter nor a column, or the value is not finite in some row.
        """
        return self._distribution(expression, data, weight).summary().rename(expression)

    def _distribution(self, expression: str, data: Data | None, weight: str | None) -> tastes.WeightedValues:
        if data is None:
            data = self.require_run("Without `data`, a ratio's distribution").sample.survey
        return tastes.distribution(self, expression, *self.weighted_situations(data, weight))

    def value_of_time(
        self, time: str, cost: str, *, minutes_per_unit: float = 1.0, at: ColumnValues | None = None
    ) -> pd.DataFrame:
        """The money that an hour is worth, ``60 / minutes_per_unit * time / cost``, with a 95% delta-method interval.

        Args:
            time: The utility of one unit of time: a parameter, or an expression such as ``"b_time / 100"`` where the
                utility rescales its variable.
            cost: The utility of one unit of money: a parameter, or an expression such as ``"b_cost / 100"``.
            minutes_per_unit: The minutes in that unit of time: 60 if times are in hours.
            at: Values of any columns that `time` and `cost` read, as in `ratio`.

        Returns:
            A table like that of `ratio`, in money per hour.

        Raises:
            ModelError: A name is not a parameter, or the cost coefficient is 0.
        """
        return self.ratio(value_of_time_expression(time, cost, minutes_per_unit), at=at)

    def wald(self, *restrictions: str) -> HypothesisTest:
        """Test restrictions on the parameters jointly, by a Wald test with the robust covariance.

        Args:
            *restrictions: Equations, each written like ``"b_wait == 2 * b_ride"``. A name means what it does in
                `ratio`, so a random coefficient stands for its median. One that differs by segment is tested in all.

        Returns:
            The test's `statistic`, `df` and `p`. A small `p` speaks against the restrictions.

        Raises:
            ModelError: A restriction is not an equation in parameters, follows from the others, or has only
                parameters without a standard error.
        """
        return hypotheses.wald(self, restrictions)

    def likelihood_ratio(self, restricted: FittedModel | None = None) -> HypothesisTest:
        """Test a special case of this model against it, by twice the difference in log-likelihood.

        It is for you to make sure that the other model is a special case. The test also misleads with weights, with
        repeated choices in a model that takes them to be independent, and on the edge of the parameters' range, as
        with one class fewer. The result's `note` then says so.

        Args:
            restricted: The `ChoiceFit` of the special case, to the same choices. For observed segments it is by
                default the model in which all segments are alike.

        Returns:
            The test's `statistic`, `df` and `p`. A small `p` speaks against the special case.

        Raises:
            ModelError: The fits are to different choices, one did not converge, or `restricted` is missing, is not the
                smaller model or fits better.
        """
        return hypotheses.likelihood_ratio(self, restricted)

    def hausman_mcfadden(self, *without: str) -> HypothesisTest:
        """Test independence of irrelevant alternatives (IIA), from the choices among all but some alternatives.

        Args:
            *without: The alternatives to leave out. At least two must remain.

        Returns:
            The test's `statistic`, `df` and `p`. A small `p` speaks against IIA, and for nests or random coefficients.

        Raises:
            ModelError: The fit is not of an unweighted multinomial logit, it was loaded and so has no survey, or too
                little remains to compare.
        """
        return hypotheses.hausman_mcfadden(self, without)

    def posterior(self) -> pd.DataFrame:
        """The probability that each respondent is in each latent or captive segment, given their choices.

        Returns:
            A row for each respondent and a column for each segment. Each row adds up to 1.

        Raises:
            ModelError: The model has no such segments, or it was loaded and so has no survey.
        """
        return heterogeneity.posterior(self)

    def conditional_coefficients(self, ratios: Mapping[str, str] | None = None) -> pd.DataFrame:
        """Each respondent's expected coefficients, given their choices (Revelt and Train, 2000).

        With few choices each, these lie close to the population's mean, and so are less spread than tastes are.

        Args:
            ratios: By name, functions of the coefficients to give too, such as ``{"vot": "60 * b_time / b_cost"}``.
                The mean of a ratio is not the ratio of the means. One that reads columns is averaged over the
                respondent's choices.

        Returns:
            A row for each respondent. For each coefficient that is random or differs by class, and for each ratio, a
            column of its conditional mean, and ``sd_NAME`` of its conditional standard deviation.

        Raises:
            ModelError: The model has no random coefficients or latent classes, or it was loaded and so has no survey.
        """
        return tastes.conditional_coefficients(self, ratios or {})

    def check_draws(self) -> DrawsCheck:
        """Fit again on twice as many draws, and warn if an estimate moves by more than half of its standard error.

        Returns:
            Whether the estimates are `stable`, both sets of `estimates`, and both `loglikes`.

        Raises:
            ModelError: The model has no random coefficients, or it was loaded and so has no survey.
        """
        return check_draws(self)

    def validate(self, *, folds: int = 5, by: str | None = None, yardstick: bool = True, seed: int = 0) -> Validation:
        """Cross-validate: predict each fold of respondents from a fit to the others.

        Args:
            folds: How many parts the respondents are split into, from 2 to their number. Each costs one fit.
            by: A column or expression within each of whose values observed and predicted shares are compared.
            yardstick: Whether to score gradient-boosted trees on the same columns too. If they do much better, the
                specification leaves fit unused, or a column gives the choice away.
            seed: The seed of the split and of the trees.

        Returns:
            The out-of-sample `scores`, `confusion` matrix, `calibration` curves and `shares`.

        Raises:
            ModelError: `folds` is out of range, or the model was loaded and so has no survey.
            IdentificationError: Without some fold, the data cannot settle a parameter.
        """
        return validation.validate(self, folds, by, yardstick, seed)

    def export_biogeme(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write a Biogeme script that fits the same model, with the data that it reads. Biogeme need not be installed.

        Args:
            folder: Where to write ``biogeme_model.py``, ``biogeme_data.csv`` and any ``biogeme_draws.npy``. An earlier
                export there is replaced as a set.
            force: Whether to replace files of those names that you made or edited.

        Returns:
            The script's path.

        Raises:
            ModelError: The model was loaded and so has no survey, or it applies to a parameter a function that Biogeme
                lacks.
            InputError: The folder cannot be written, or a file of yours is in the way.
        """
        run = self.require_run("A Biogeme script")
        return export(run.sample, run.solution, folder, force)

    # For the other packages. These are not public.

    def parameter_draws(self, count: int, seed: int, *, bootstrap: bool = False) -> pd.DataFrame:
        """Draws of the estimated parameters, one a row: from their robust covariance, or by the bootstrap.

        Bootstrap refits that do not converge are left out, so there may be fewer than `count` rows.
        """
        draw = intervals.bootstrap if bootstrap else intervals.normal_draws
        return pd.DataFrame(draw(self, count, seed), columns=list(self.estimation.free))

    @property
    def survey(self) -> Survey | None:
        """The survey to which the model was fitted. None for a loaded model."""
        return None if self.run is None else self.run.sample.survey

    @property
    def survey_table(self) -> Table | None:
        """The survey's rows, with columns as in its file. None for a loaded model."""
        return None if self.survey is None else as_given(self.survey.table)
