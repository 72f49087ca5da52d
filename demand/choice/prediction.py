"""The methods of `Predictor` that apply a model to a table."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from demand.analysis.sensitivity import Enumeration, changed
from demand.analysis.surplus import consumer_surplus
from demand.markets import TransitChoice, check_markets
from demand.specification.parameterised import Data, ParameterisedModel
from survey_data import Table
from survey_data.expressions import Expression
from survey_data.situations import Situations


class PredictionMethods(ParameterisedModel):
    """Probabilities, shares, surplus and sensitivities."""

    def predict(self, data: Data) -> pd.DataFrame:
        """The probability of each alternative, averaged over any segments or draws.

        Args:
            data: A file, data frame or `Survey` with the columns that the model reads. It needs no choices.

        Returns:
            A row for each choice situation and a column for each alternative, with 0 where it is unavailable.

        Raises:
            InputError: A column is missing, a cell that is used is not a number, or a utility is not finite.

        Example:
            >>> import pandas as pd
            >>> from demand import ChoiceModel
            >>> model = ChoiceModel({"bus": "b * fare", "walk": "0"}, ["b"]).with_values({"b": -0.5})
            >>> model.predict(pd.DataFrame({"fare": [0, 2]})).round(3)
                 bus   walk
            0  0.500  0.500
            1  0.269  0.731
        """
        return self._probability_table(self.situations(data))

    def shares(self, data: Data, *, weight: str | None = None) -> "pd.Series[float]":
        """Market shares: the weighted mean of the probabilities over the situations (sample enumeration).

        Args:
            data: A file, data frame or `Survey` with the columns that the model reads.
            weight: A column or expression of weights. By default they are a `Survey`'s own, or else the weights,
                frequencies and counts of the fit. If the table lacks the fit's weights, its rows count alike, with a
                warning. "1" makes them count alike.

        Returns:
            Each alternative's share, from 0 to 1.

        Raises:
            InputError: The table cannot be read as for `predict`, or a weight is negative.
        """
        enumeration = self._enumeration(data, weight)
        shares = np.average(self.probabilities(enumeration.situations), axis=1, weights=enumeration.weights)
        return pd.Series(shares, pd.Index(enumeration.situations.codes, name="alternative"), name="share")

    def logsum(self, data: Data) -> "pd.Series[float]":
        """The expected maximum utility, up to a constant. For multinomial logit it is ``log(sum_j exp(V_j))``.

        It is averaged over any segments or draws. If those differ in their cost coefficient, dividing this average by
        a coefficient does not give money: use `consumer_surplus`.

        Args:
            data: A file, data frame or `Survey` with the columns that the model reads.

        Returns:
            The logsum of each choice situation, in units of utility.

        Raises:
            InputError: The table cannot be read as for `predict`.
        """
        situations = self.situations(data)
        return pd.Series(self.logsums(situations), situations.index, name="logsum")

    def consumer_surplus(self, data: Data, *, money: str, without: Sequence[str] = ()) -> "pd.Series[float]":
        """Expected consumer surplus in money: the logsum over minus the utility of a unit of money.

        The ratio ``logsum / -money`` is taken within each segment, class or draw, and then averaged (Small and Rosen,
        1981). It holds an unknown constant, so only differences have a meaning: between two tables for the same
        people, or, with `without`, between having some alternatives and not.

        The formula assumes that there is no income effect: utility is linear in money, with the same slope in every
        alternative. It misleads if cost enters by a log or a power, or if a random cost coefficient can come near 0.
        If `money` names parameters, it warns unless some utility is linear in some column with a slope proportional to
        `money`. It cannot tell which column is a cost, or that column's unit, and it takes a plain number on trust.

        Args:
            data: A file, data frame or `Survey` with the columns that the model and `money` read.
            money: An expression for the change in utility from paying one unit of money, which must be negative. If
                utilities have ``b_cost * cost / 100``, it is ``"b_cost / 100"``. It may read columns, as in
                ``"b_cost / income"``. A random coefficient stands for its value in each draw.
            without: Alternatives to value. The result is then the surplus with them less the surplus without them,
                which is 0 where none of them is available. Someone captive to one of them is valued with the traders'
                coefficients, so their part can be negative.

        Returns:
            The surplus of each choice situation, in the unit of money that `money` refers to.

        Raises:
            ModelError: `money` is not negative for some segment or draw, as with a normal cost coefficient; or
                `without` names something that is not an alternative, or all of them.
            InputError: The table cannot be read as for `predict`, or a situation offers only what is in `without`.

        Example:
            >>> import pandas as pd
            >>> from demand import ChoiceModel
            >>> model = ChoiceModel({"bus": "1 + b * fare", "walk": "0"}, ["b"]).with_values({"b": -0.5})
            >>> trips = pd.DataFrame({"fare": [2, 4]})
            >>> model.consumer_surplus(trips, money="b", without=["bus"]).round(3).tolist()
            [1.386, 0.627]
        """
        situations = self.situations(data)
        valued = [without] if isinstance(without, str) else list(without)
        surplus = consumer_surplus(self, situations, Expression(money, "`money`"), valued)
        return pd.Series(surplus, situations.index, name="consumer_surplus")

    def simulate(self, data: Data, *, seed: int = 0, respondent: str | None = None) -> "pd.Series[str]":
        """Draw an answer for each choice situation from the model's probabilities.

        Args:
            data: A file, data frame or `Survey` with the columns that the model reads.
            seed: The seed of the random numbers.
            respondent: The column that tells people apart. Each keeps one class, or one draw of tastes, throughout.
                By default it is that of the survey, if the table has it; otherwise each situation is a person.

        Returns:
            The name of the alternative chosen in each situation.

        Raises:
            InputError: The table cannot be read as for `predict`.
        """
        return self.simulated_answers(self.situations(data, respondent), np.random.default_rng(seed))

    def what_if(
        self, data: Data, changes: Mapping[str, str | float], *, weight: str | None = None, by: str | None = None
    ) -> pd.DataFrame:
        """Market shares before and after some columns change.

        Args:
            data: A file, data frame or `Survey` with the columns that the model reads.
            changes: For each column, its new value in the file's units: a number, or an expression in the columns as
                they were. In a long table, ``{"bus.fare": "fare + 1"}`` changes the bus's rows only. Columns that the
                survey defined from a changed one follow it. A categorical column takes a level, or a `where` of levels.
            weight: A column or expression of weights, by default as in `shares`.
            by: A column or expression within each of whose values the shares are given.

        Returns:
            A row for each alternative, or for each value of `by` and alternative. The columns are the shares `before`
            and `after`, from 0 to 1, and their `change`.

        Raises:
            ModelError: The model does not use a column to be changed, or the column holds no numbers.
            InputError: The table cannot be read as for `predict`.
        """
        return self._enumeration(data, weight).what_if(changes, by)

    def elasticities(
        self, data: Data, columns: Sequence[str], *, change: float | None = None, weight: str | None = None
    ) -> pd.DataFrame:
        """Own and cross elasticities of the market shares.

        The point elasticity of share S to column x is ``d log S / d log x``, with x scaled in every row at once. So it
        is the response of the whole market, and not the mean of each row's elasticity.

        Args:
            data: A file, data frame or `Survey` with the columns that the model reads.
            columns: The columns to change, one at a time. In a long table, ``"bus.fare"`` is the bus's rows only.
            change: A proportional change, such as 0.1 for a tenth more. It gives arc elasticities instead:
                ``log(S after / S before) / log(1 + change)``.
            weight: A column or expression of weights, by default as in `shares`.

        Returns:
            A row for each column, and a column for each alternative. They have no units. An alternative that is never
            available has NaN.

        Raises:
            ModelError: The model does not use a column; shares jump when it moves a little, so that there is no point
                elasticity; or `change` is 0 or not above -1.
            InputError: The table cannot be read as for `predict`.

        Example:
            >>> import pandas as pd
            >>> from demand import ChoiceModel
            >>> model = ChoiceModel({"bus": "1 + b * fare", "walk": "0"}, ["b"]).with_values({"b": -0.5})
            >>> model.elasticities(pd.DataFrame({"fare": [2]}), ["fare"]).round(3).loc["fare"].to_dict()
            {'bus': -0.5, 'walk': 0.5}
        """
        return self._enumeration(data, weight).elasticities(columns, change)

    def marginal_effects(self, data: Data, columns: Sequence[str], *, weight: str | None = None) -> pd.DataFrame:
        """The change in each market share for one more unit of each column.

        For a column that holds only 0s and 1s, it is the change from all 0 to all 1.

        Args:
            data: A file, data frame or `Survey` with the columns that the model reads.
            columns: The columns to change, one at a time. In a long table, ``"bus.fare"`` is the bus's rows only.
            weight: A column or expression of weights, by default as in `shares`.

        Returns:
            A row for each column, and a column for each alternative, in share (0 to 1) per unit of the column.

        Raises:
            ModelError: The model does not use a column, or shares jump when it moves a little.
            InputError: The table cannot be read as for `predict`.
        """
        return self._enumeration(data, weight).marginal_effects(columns)

    # For the other packages. These are not public.

    def predict_changed(self, data: Data, changes: Mapping[str, str | float]) -> pd.DataFrame:
        """Like `predict`, after the `changes` of a `what_if`."""
        return self._probability_table(changed(self, self.situations(data), changes))

    def transit_demand(
        self,
        transit: Sequence[str],
        money: str,
        *,
        scale: float = 1.0,
        available_if: Mapping[str, str] | None = None,
        trim_share: float = 0.0,
    ) -> TransitChoice:
        """The model as the equilibrium loop sees it.

        Args:
            transit: The alternatives that ride the service.
            money: An expression for the utility of one unit of money paid.
            scale: Multiplies every utility, and `money`.
            available_if: For any alternative, an expression that must hold besides its own availability.
            trim_share: Where `money` is random, the share of the draws to leave out: those that mind paying least.

        Returns:
            A `Demand`, which gives riders and surplus for tables of markets.
        """
        return TransitChoice.of(self, tuple(transit), money, scale, available_if or {}, trim_share)

    def check_markets(self, table: Table) -> None:
        """Raise `InputError` unless every utility can be read on a table of markets. The values play no part."""
        check_markets(self, table)

    @property
    def constant_names(self) -> list[str]:
        """The names of the alternative-specific constants."""
        return list(self.model.constants.values())

    def _enumeration(self, data: Data, weight: str | None) -> Enumeration:
        return Enumeration(self, *self.weighted_situations(data, weight))

    def _probability_table(self, situations: Situations) -> pd.DataFrame:
        return pd.DataFrame(self.probabilities(situations).T, situations.index, list(situations.codes))
