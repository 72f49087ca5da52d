"""A fitted demand function: its elasticities, its long run and its forecasts.

A coefficient b of a variable x gives the elasticity

    e = b * (1 if x is logged, else mean x) / (1 if the index is the log of trips, else mean trips).

Under partial adjustment, v_t = a + b x_t + r v_(t-1), so a lasting change in x has in the end 1 / (1 - r) times its
first effect: the long-run multiplier. Standard errors are by the delta method, with the means taken as known.

A regression in logs gives the mean log of trips, whose exponential is below their mean. Forecasts are scaled up by
the smearing factor s = mean exp(residual) of Duan (1983). Past errors carry over too, which raises their variance by
1 / (1 - r^2), so the long-run function uses s to that power. That is exact for normal errors.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from demand.elastic.design_matrix import evaluate_terms
from demand.elastic.forms import EXPONENTIAL_FORMS
from demand.elastic.function import DemandFunction
from demand.elastic.regression import Regression
from demand.elastic.specification import CONSTANT, LAGGED_TRIPS, RidershipSpecification
from demand.errors import ModelError
from demand.model_file import model_json
from demand.normal import normal_quantile, two_sided_p
from demand.summaries import Summarised
from survey_data import read_table
from survey_data.arrays import Floats
from survey_data.files import write_atomically
from survey_data.readers import TableSource

_CONFIDENCE_LEVEL = 0.95


@dataclass(frozen=True, eq=False, repr=False)
class RidershipFit(Summarised):
    """A demand function with estimated coefficients, from `RidershipModel.fit` or `demand.load`.

    Attributes:
        model: The `RidershipModel` that was fitted.
        regression: The estimates, their covariance and the sample's means: all that is saved beside the model.
        residuals: Each row's `fitted` value and `residual`, in trips or in their log, whichever was regressed. None
            for a fit that was loaded.
    """

    model: RidershipSpecification
    regression: Regression
    residuals: pd.DataFrame | None = None

    @property
    def title(self) -> str:
        """The kind of model, in words."""
        return f"{self.model.form} demand function"

    @property
    def converged(self) -> bool:
        """Whether the estimator converged. Only the Poisson and bounded-linear forms can fail to."""
        return self.regression.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons to doubt the estimates that were warned of when the model was fitted."""
        return self.regression.warnings

    @property
    def statistics(self) -> dict[str, object]:
        """`observations`, `converged`, `r_squared` of what was regressed, and `loglike` or None where there is none."""
        return {
            "observations": self.regression.observations,
            "converged": self.regression.converged,
            "r_squared": self.regression.r_squared,
            "loglike": self.regression.loglike,
        }

    @property
    def params(self) -> "pd.Series[float]":
        """The estimates by term, without fixed effects, in trips or log trips for one unit of the term."""
        return pd.Series(self.regression.estimates, name="estimate").rename_axis("term")

    def covariance(self) -> pd.DataFrame:
        """Give the covariance of the estimates: robust, clustered or Newey-West, as the model says.

        Returns:
            A square table with a row and a column for each term of `params`. It has no small-sample factor.
        """
        terms = self.params.index
        return pd.DataFrame(np.array(self.regression.covariance), terms, terms)

    @property
    def coefficients(self) -> pd.DataFrame:
        """By term: `estimate`, classical `se`, and `robust_se` with its `t`, `p` and 95% `lower` and `upper`."""
        table = _with_intervals(self.params, np.sqrt(np.diag(self.covariance())))
        table["se"] = np.array(self.regression.errors, dtype=float)
        table["t"] = table["estimate"] / table["robust_se"]
        table["p"] = table["t"].map(two_sided_p)
        return table[["estimate", "se", "robust_se", "t", "p", "lower", "upper"]]

    @property
    def elasticities(self) -> pd.DataFrame:
        """The short-run % change in trips for 1% in each variable, at the sample's means, with 95% intervals."""
        return self._elasticities(long_run=False)

    @property
    def long_run_elasticities(self) -> pd.DataFrame:
        """The % change in trips for 1% in each variable once trips have settled, with 95% intervals; NaN if never."""
        return self._elasticities(long_run=True)

    def _elasticities(self, long_run: bool) -> pd.DataFrame:
        names = list(self.model.variables)
        conversions = np.array([self._elasticity_per_coefficient(name) for name in names])
        multiplier = self._long_run_multiplier if long_run else 1.0
        elasticities = self.params[names] * conversions * multiplier

        by_coefficient = pd.DataFrame(np.diag(conversions * multiplier), names, names)
        derivatives = by_coefficient.reindex(columns=self.params.index, fill_value=0.0)  # variables by terms
        if long_run and self.model.partial_adjustment:
            derivatives[LAGGED_TRIPS] = elasticities * multiplier
        jacobian = derivatives.to_numpy()
        errors = np.sqrt(np.diag(jacobian @ self.covariance().to_numpy() @ jacobian.T))
        return _with_intervals(elasticities.rename_axis("variable"), errors)

    def _elasticity_per_coefficient(self, name: str) -> float:
        """What a variable's coefficient is multiplied by to give its elasticity at the sample's means."""
        numerator = 1.0 if name in self.model.logged_variables else self.regression.means[name]
        denominator = 1.0 if self.model.form in EXPONENTIAL_FORMS else self.regression.mean_trips
        return float(np.divide(numerator, denominator))

    @property
    def _carry_over(self) -> float:
        """The coefficient of last period's trips; 0 without partial adjustment."""
        return self.regression.estimates.get(LAGGED_TRIPS, 0.0)

    @property
    def _long_run_multiplier(self) -> float:
        """The long-run effect of a change, over its first effect. NaN if trips never settle."""
        return 1 / (1 - self._carry_over) if abs(self._carry_over) < 1 else math.nan

    @property
    def function(self) -> DemandFunction:
        """The long-run function of the variables and controls, at the mean of any fixed effects."""
        multiplier = self._long_run_multiplier
        if math.isnan(multiplier):
            raise ModelError(
                "Trips never settle in this fit, so it has no long-run function. Drop `partial_adjustment`."
            )
        model, regression = self.model, self.regression
        coefficients = {name: multiplier * regression.estimates[name] for name in (*model.variables, *model.controls)}
        log_smearing = math.log(regression.smearing) / (1 - self._carry_over**2)
        constant = multiplier * (regression.estimates[CONSTANT] + regression.mean_effect) + log_smearing
        return DemandFunction(model.form, coefficients, constant, model.logged_variables)

    def with_params(self, values: Mapping[str, float]) -> DemandFunction:
        """The long-run function that the fit would give with these coefficients in place of its estimates."""
        estimates = {**self.regression.estimates, **values}
        return replace(self, regression=replace(self.regression, estimates=estimates)).function

    def parameter_draws(self, count: int, seed: int, *, bootstrap: bool = False) -> pd.DataFrame:
        """Draws from the estimates' asymptotic normal distribution: a row for each draw, a column for each term."""
        if bootstrap:
            raise ModelError('Only a choice model can be bootstrapped. Use parameters = "covariance".')
        covariance = self.covariance()
        draws = np.random.default_rng(seed).multivariate_normal(self.params, covariance, count)
        return pd.DataFrame(draws, columns=covariance.index)

    def predict(self, data: TableSource) -> "pd.Series[float]":
        """Forecast mean trips, once they have settled, for rows like those of the fit.

        A fit in logs is scaled by Duan's smearing factor, as the exponential of a mean log is too low. That assumes
        errors of one spread in all rows. A fixed effect that the fit has not seen is an error: for a future year, name
        the last one.

        Args:
            data: A file, a data frame or a table, with the columns that the variables, controls and fixed effects read.

        Returns:
            A series named `trips`, in the unit of the model's `trips`, with the index of the data.

        Raises:
            DataError: A cell that is used is not a number, has no log, or is a fixed effect that was not fitted.
            ExpressionError: The data lack a column that a variable or a control reads.
            ModelError: Trips never settle in this fit.
        """
        table = read_table(data)
        function = self.function
        multiplier = self._long_run_multiplier
        # The function's constant holds the mean fixed effect, which each row's effects replace.
        index = np.full(len(table), (function.constant or 0.0) - multiplier * self.regression.mean_effect)
        for name, values in evaluate_terms(self.model, table).items():
            index += function.coefficients[name] * values
        for column, effects in self.regression.effects.items():
            levels = table.lookup(column, list(effects), "among the fixed effects that were fitted")
            index += multiplier * np.array(list(effects.values()))[levels]
        return pd.Series(function.trips(index), table.index, name="trips")

    def to_json(self) -> str:
        """The text that `save` writes."""
        return model_json({"kind": "ridership", "model": asdict(self.model), "regression": asdict(self.regression)})

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit as JSON, which `demand.load` reads back with all but its `residuals`.

        Args:
            path: The file. Its folder is made if need be, and a file that is there is replaced.

        Returns:
            The path of the file.

        Raises:
            InputError: The file cannot be written.
        """
        return write_atomically(path, self.to_json())


def _with_intervals(estimates: "pd.Series[float]", errors: Floats) -> pd.DataFrame:
    half_width = normal_quantile(_CONFIDENCE_LEVEL) * errors
    return pd.DataFrame(
        {"estimate": estimates, "robust_se": errors, "lower": estimates - half_width, "upper": estimates + half_width}
    )
