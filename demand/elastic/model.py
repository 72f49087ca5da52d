"""A demand function to be fitted to observed trips."""

import warnings
from dataclasses import dataclass, replace

from demand.elastic.design_matrix import Observations
from demand.elastic.diagnostics import fit_warnings
from demand.elastic.fit import RidershipFit
from demand.elastic.specification import RidershipSpecification
from demand.errors import ModelWarning
from survey_data import read_table
from survey_data.readers import TableSource
from survey_data.survey import kept_rows


@dataclass(frozen=True)
class RidershipModel(RidershipSpecification):
    """A regression of trips on fare, service and whatever else.

    With z_k a variable or its log, the index is

        v = constant + sum_k b_k z_k + controls + fixed effects + carry-over * (last period's trips, or their log).

    "log-log" and "semi-log" regress the log of trips on it, and "linear" the trips. "poisson" fits a mean of exp(v),
    so rows may have no trips. "bounded-linear" fits a share of v, kept from 0 to 1.

    Agencies set fares and service in answer to demand, so without `instruments` the coefficients are associations,
    and may misstate what a change would do.

    Attributes:
        trips: A column or expression, such as ``"trips / population"``. For "bounded-linear", a share from 0 to 1.
        variables: A column or expression for each name, in any unit. One called "fare" is checked against usual
            elasticities.
        form: "log-log", "semi-log", "linear", "poisson" or "bounded-linear".
        logged: The variables that enter by their logs: by default all for "log-log" and "poisson", and else none.
        controls: Further terms that enter as they are and get no elasticity, such as a trend or a dummy.
        fixed_effects: Columns whose every value gets a constant.
        weight: A column or expression of weights above 0. Only their ratios matter.
        cluster: A column within whose values errors may be correlated. Without it, errors are robust (HC0).
        time: A column of dates, or a column or expression that counts periods in whole numbers, for `hac_lags` and
            `partial_adjustment`.
        panel: The column that tells series apart, if there are several.
        hac_lags: The number of periods over which errors may be correlated. It gives Newey-West errors.
        partial_adjustment: Whether to add last period's trips, which separates the short run from the long.
        instruments: For each variable that answers to demand, expressions that move it but not demand. The fit is
            then by two-stage least squares. The instruments of a logged variable are logged too.

    Raises:
        InputError: An argument is of the wrong type.
        ModelError: A form or a variable is unknown, a name is used twice, or two options do not go together.

    Example:
        >>> import pandas as pd
        >>> towns = pd.DataFrame({"price": [1.0, 1.5, 2.0, 3.0], "boardings": [1010, 840, 765, 640]})
        >>> fit = RidershipModel("boardings", {"fare": "price"}).fit(towns)
        >>> fit.elasticities["estimate"].round(2).to_dict()
        {'fare': -0.41}
    """

    def fit(self, data: TableSource, *, keep: str | None = None) -> RidershipFit:
        """Fit the model to observed trips.

        A `ModelWarning` tells of an implausible fare elasticity, weak instruments, few clusters, a short panel or a
        failure to converge. The result keeps these in its `warnings`.

        Args:
            data: A file, a data frame or a table, with a row for each place or period, in any order.
            keep: An expression; only rows where it is true are used.

        Returns:
            The fit, with its coefficients, elasticities and forecasts.

        Raises:
            DataError: A cell that is used is not a number, a value to be logged is not positive, trips or a weight
                are out of range, or a period stands twice in one series.
            ExpressionError: An expression is malformed, or names something that is not a column.
            IdentificationError: A term does not vary, or is collinear with others.
            ModelError: There are too few rows, clusters or periods for the model, or too many fixed effects.
        """
        from demand.elastic.estimation import run_regression  # statsmodels is slow to import

        observations = Observations.read(self, kept_rows(read_table(data), keep))
        regression, residuals = run_regression(self, observations)
        messages = tuple(fit_warnings(RidershipFit(self, regression), observations))
        for message in messages:
            warnings.warn(message, ModelWarning, stacklevel=2)
        return RidershipFit(self, replace(regression, warnings=messages), residuals)

    def check(self, data: TableSource, *, keep: str | None = None) -> None:
        """Read and check the rows as `fit` does, without fitting."""
        Observations.read(self, kept_rows(read_table(data), keep))
