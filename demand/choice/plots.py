"""The `plot_` methods of `Predictor` and `ChoiceFit`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd

from demand.analysis import drawing
from demand.analysis.meanings import LOG_MEAN, single_valued_names
from demand.analysis.points import ColumnValues
from demand.analysis.validation import Validation
from demand.choice.inference import InferenceMethods, value_of_time_expression
from demand.choice.prediction import PredictionMethods
from demand.specification.parameterised import Data
from survey_data.expressions import Expression

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PredictionPlots(PredictionMethods):
    """Plots that need no standard errors."""

    def plot_shares(
        self,
        data: Data,
        column: str,
        values: Iterable[float] | None = None,
        *,
        weight: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot each alternative's market share as one column is set, in every row, to each of some values.

        Args:
            data: A file, data frame or `Survey` with the columns that the model reads.
            column: The column to set. In a long table, ``"bus.fare"`` is the bus's rows only.
            values: Its values, in the file's units. By default they span those in the data.
            weight: A column or expression of weights, by default as in `shares`.
            ax: The matplotlib axes to draw on; by default, those of a new figure.

        Returns:
            The axes, with a line for each alternative.

        Raises:
            ModelError: The model does not use the column, or `values` are not numbers.
            InputError: The table cannot be read as for `predict`.
        """
        return drawing.shares(self._enumeration(data, weight).share_curve(column, values), column, ax)


class FitPlots(InferenceMethods):
    """Plots of estimates, with 95% intervals from the robust covariance."""

    def plot_coefficients(self, *, separate_scales: bool = True, ax: "Axes | None" = None) -> "Axes":
        """Plot each estimate of `coefficients` with its 95% interval, in grey if that holds 0.

        Args:
            separate_scales: Whether each is scaled to the plot's width, as their units differ. They then share only 0.
            ax: The matplotlib axes to draw on; by default, those of a new figure.

        Returns:
            The axes, with a row for each parameter that is not fixed. A lognormal ``b`` is named ``log_mean_b``.
        """
        unit = "Estimate and 95% interval" + (", each on its own scale" if separate_scales else "")
        segments = self.model.segment_names.values()
        logs = {names[name] for names in segments for name in self.model.mixture.random.log_scaled}
        table = self.coefficients.loc[list(self.estimation.free)].rename({name: LOG_MEAN + name for name in logs})
        return drawing.intervals(table, unit, ax, separate_scales)

    def plot_calibration(self, validation: Validation | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot observed shares against predicted probabilities, out of sample. A good model keeps to the diagonal.

        Args:
            validation: What `validate` gave. By default it is run, which costs five fits.
            ax: The matplotlib axes to draw on; by default, those of a new figure.

        Returns:
            The axes, with a line for each alternative.

        Raises:
            ModelError: No validation is given, and the model was loaded and so has no survey.
        """
        return drawing.calibration((validation or self.validate(yardstick=False)).calibration, ax)

    def plot_value_of_time(
        self,
        time: str,
        cost: str,
        *,
        minutes_per_unit: float = 1.0,
        at: ColumnValues | None = None,
        data: Data | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot the money that an hour is worth.

        With several numbers in `at`, it is a curve against the first such column, within its 95% interval. Without
        `at`, a value that depends on columns or random coefficients is a histogram over the sample. Otherwise it is
        each segment's estimate and interval.

        Args:
            time: The utility of one unit of time, as in `value_of_time`.
            cost: The utility of one unit of money, such as ``"b_cost / income"``.
            minutes_per_unit: The minutes in that unit of time.
            at: Values of the columns that `time` and `cost` read, such as ``{"income": range(20, 101, 5)}``.
            data: For a histogram, the table to take it over; by default the survey.
            ax: The matplotlib axes to draw on; by default, those of a new figure.

        Returns:
            The axes.

        Raises:
            ModelError: A name is neither a parameter nor a column, the value is not finite, or a loaded model needs
                `data`.
        """
        text = value_of_time_expression(time, cost, minutes_per_unit)
        unit = "Value of time (money an hour)"
        same_for_all = single_valued_names(self.model) - set(self.model.mixture.random.distributions)
        if not at and not same_for_all.issuperset(Expression(text, "the value of time").names):
            return drawing.histogram(self._distribution(text, data, None), unit, ax)
        table = self.ratio(text, at=at)
        for column in at or {}:
            values = table.index.unique(column)
            if len(values) > 1 and pd.api.types.is_numeric_dtype(values):
                return drawing.bands(table, column, unit, ax)
        return drawing.intervals(table, f"{unit}, with its 95% interval", ax)
