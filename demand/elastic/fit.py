"""A fitted demand function."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from demand.choice.fit import normal_quantile, two_sided_p
from demand.elastic.design_matrix import terms_of
from demand.elastic.function import LOG_FORMS, DemandFunction
from demand.elastic.model import CONSTANT, LAGGED, RidershipModel
from demand.errors import ModelError
from demand.summaries import Summarised
from survey_data import read_table
from survey_data.arrays import Floats
from survey_data.readers import TableSource


@dataclass(frozen=True)
class Regression:
    """What a fit found. This is saved with the model."""

    estimates: dict[str, float]
    errors: tuple[float | None, ...]  # classical; Poisson pseudo-likelihood has none
    covariance: tuple[tuple[float, ...], ...]  # robust, clustered or HAC
    effects: dict[str, dict[str, float]]
    mean_effect: float
    smearing: float  # Duan's factor: the mean of the exponential of the residuals
    means: dict[str, float]
    mean_trips: float
    observations: int
    converged: bool
    r_squared: float
    loglike: float | None
    first_stage_f: dict[str, float]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class RidershipFit(Summarised):
    """Made by `RidershipModel.fit`. `residuals`, on the scale of the regression, are not saved."""

    model: RidershipModel
    regression: Regression
    residuals: pd.DataFrame | None = field(default=None)

    @property
    def title(self) -> str:
        return f"{self.model.form} demand function"

    @property
    def converged(self) -> bool:
        return self.regression.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.regression.warnings

    @property
    def statistics(self) -> dict[str, object]:
        return {key: getattr(self.regression, key) for key in ("observations", "converged", "r_squared", "loglike")}

    @property
    def params(self) -> "pd.Series[float]":
        return pd.Series(self.regression.estimates, name="estimate").rename_axis("term")

    def covariance(self) -> pd.DataFrame:
        return pd.DataFrame(np.array(self.regression.covariance), self.params.index, self.params.index)

    @property
    def coefficients(self) -> pd.DataFrame:
        table = _with_intervals(self.params, np.sqrt(np.diag(self.covariance())))
        table.insert(1, "se", np.array(self.regression.errors, dtype=float))
        table.insert(3, "t", table["estimate"] / table["robust_se"])
        table.insert(4, "p", table["t"].map(two_sided_p))
        return table

    @property
    def elasticities(self) -> pd.DataFrame:
        """With 95% intervals, at the sample's means where they vary. With partial adjustment, of the short run."""
        return self._elasticities(long_run=False)

    @property
    def long_run_elasticities(self) -> pd.DataFrame:
        """Once trips have settled; NaN if they never do. Intervals are by the delta method."""
        return self._elasticities(long_run=True)

    def _elasticities(self, long_run: bool) -> pd.DataFrame:
        model, record, names = self.model, self.regression, list(self.model.variables)
        factors = np.array([1.0 if name in model.in_logs else record.means[name] for name in names])
        factors /= 1.0 if model.form in LOG_FORMS else record.mean_trips
        settled = self._settling if long_run else 1.0
        values = self.params[names] * factors * settled
        slopes = pd.DataFrame(np.diag(factors * settled), names, names).reindex(
            columns=self.params.index, fill_value=0.0
        )
        if long_run and model.partial_adjustment:
            slopes[LAGGED] = values * settled
        errors = np.sqrt(np.diag(slopes.to_numpy() @ self.covariance().to_numpy() @ slopes.to_numpy().T))
        return _with_intervals(values.rename_axis("variable"), errors)

    @property
    def _settling(self) -> float:
        """The long-run effect of a change, over its first effect."""
        carried = self.regression.estimates.get(LAGGED, 0.0)
        return 1 / (1 - carried) if abs(carried) < 1 else math.nan

    @property
    def function(self) -> DemandFunction:
        """The long-run function of the variables and controls, at the mean of any fixed effects."""
        record, settled = self.regression, self._settling
        if math.isnan(settled):
            raise ModelError(
                "Trips never settle in this fit, so it has no long-run function. Drop `partial_adjustment`."
            )
        slopes = {name: settled * record.estimates[name] for name in (*self.model.variables, *self.model.controls)}
        smearing = math.log(record.smearing) / (1 - record.estimates.get(LAGGED, 0.0) ** 2)
        constant = settled * (record.estimates[CONSTANT] + record.mean_effect) + smearing
        return DemandFunction(self.model.form, slopes, constant, self.model.in_logs)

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
        """Mean trips, once settled, for rows like those of the fit.

        A fit in logs is scaled by Duan's smearing factor, as the exponential of a mean log is too low. A fixed effect
        that the fit has not seen is an error: for a future year, name the last one.
        """
        table, function, record = read_table(data), self.function, self.regression
        index = np.full(len(table), (function.constant or 0.0) - self._settling * record.mean_effect)
        for name, values in terms_of(self.model, table).items():
            index += function.coefficients[name] * values
        for column, effects in record.effects.items():
            seen = table.lookup(column, list(effects), "among the fixed effects that were fitted")
            index += self._settling * np.array(list(effects.values()))[seen]
        return pd.Series(function.trips(index), table.index, name="trips")

    def save(self, path: str | os.PathLike[str]) -> Path:
        from demand.storage import save

        return save(self, path)


def _with_intervals(values: "pd.Series[float]", errors: Floats) -> pd.DataFrame:
    reach = normal_quantile(0.95) * errors
    return pd.DataFrame({"estimate": values, "robust_se": errors, "lower": values - reach, "upper": values + reach})
