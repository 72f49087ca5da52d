"""Who could ride, and how they meet the service."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
import pandas as pd

from demand import DemandFunction, Predictor
from demand.markets import Demand, Response
from modeshift.equilibrium.links import Links, indicator
from modeshift.equilibrium.market_rows import MarketRows, Sample
from modeshift.errors import StudyError, located, warn
from modeshift.formats.columns import Columns
from supply.parameters import Parameter, check_parameters, documented
from survey_data import Table, read_table
from survey_data.arrays import Floats
from survey_data.errors import expect, listing, suggestion
from survey_data.expressions import Expression
from survey_data.readers import TableSource

DemandModel = Predictor | DemandFunction
CalibrationLevel = Literal["market", "row", "total", "none"]

_EACH_RIDER = ""  # stands among the modes of `car_distance`, where no alternative can have its name
_SUSPICIOUS_GROWTH = 0.3  # a factor below this was more likely meant as a rate


@documented
@dataclass(frozen=True, eq=False)
class Markets:
    """The travellers between each origin and destination, and how the service enters their demand model.

    The table has `origin`, `destination` and `travellers_per_h` by all modes. It may have today's `riders_per_h`, to
    which the demand is then calibrated, and any column that the model reads. Several rows may share a market.

    A link is an expression in those columns and in the level of service: `walk_min`, `wait_min`, `transfer_min`,
    `ride_min`, `transfers`, `headway_min`, `fare` and `service`. Give each variable in the unit that the survey used.
    Revenue is what each row's riders pay, so a concession in a link, as in `fare * (1 - has_pass)`, lowers it.

    Raises:
        InputError: The table cannot be read, or an argument or a link is malformed.
    """

    table: Annotated[TableSource, Parameter("The markets, as a data frame or a file.")]
    _: KW_ONLY
    link: Annotated[
        Mapping[str, str | float],
        Parameter("By variable of the demand model, an expression in the level of service and the table's columns."),
    ] = field(default_factory=dict)
    transit: Annotated[
        str | Sequence[str] | Mapping[str, str],
        Parameter(
            "The alternatives of a choice model that ride the designed service; or, by type of service, the one "
            "alternative that each type is."
        ),
    ] = ()
    money: Annotated[
        str | None,
        Parameter(
            "For a choice model, the utility of paying one unit of money, such as `b_cost / 100`. For a demand "
            "function, its fare variable, by default `fare`."
        ),
    ] = None
    fare: Annotated[
        str | float | None,
        Parameter(
            "What a row's riders are charged, as an expression in the service's `fare`, the level of service and the "
            "table's columns: for fares by segment, transfer or distance. Links then see it as `fare`.",
            "money",
        ),
    ] = None
    pair_fares: Annotated[
        TableSource | None,
        Parameter(
            "A table of `origin`, `destination` and `fare`, which replaces the service's fare for those markets."
        ),
    ] = None
    charges: Annotated[
        Mapping[str, str | float],
        Parameter(
            "By other alternative, what each of its travellers pays to the public purse, such as parking or a toll. It "
            "is an expression in the model's variables and the table's columns, and the utility must have it too.",
            "money a trip",
        ),
    ] = field(default_factory=dict)
    car_distance: Annotated[
        Mapping[str, str | float] | str | None,
        Parameter(
            "By other alternative, an expression for the distance that cars run for each of its travellers; or one "
            "expression, for the distance that each transit trip takes off the road.",
            "kilometres",
        ),
    ] = None
    unserved: Annotated[
        Sequence[str], Parameter("The origins and destinations in the table that only a policy's service has.")
    ] = ()
    calibrate: Annotated[
        CalibrationLevel, Parameter("What is given a constant of its own, so that the base has the observed riders.")
    ] = "market"
    calibrate_by: Annotated[
        str | None, Parameter("A column whose every value is given a constant, in place of `calibrate`.")
    ] = None
    fare_elasticity: Annotated[
        float | None,
        Parameter("A known fare elasticity, below 0. A choice model's utilities are rescaled so that the base has it."),
    ] = None
    trim_share: Annotated[
        float,
        Parameter(
            "Where the cost coefficient is random, the share of its draws to leave out, such as 0.05: those nearest 0, "
            "whose values of time are the highest. Riders and surplus both come from the rest.",
            at_least=0,
            at_most=0.5,
        ),
    ] = 0.0
    appraisal_value_per_h: Annotated[
        float | None,
        Parameter(
            "A stated value of riding time, or of waiting if the model sees no riding. Each policy's gain is given at "
            "this value too, with the same riders and with money at face value.",
            "money an hour",
            above=0,
        ),
    ] = None
    growth: Annotated[float, Parameter("A factor on the travellers, applied after calibration.", above=0)] = 1.0
    service_day_h: Annotated[
        float | None,
        Parameter("The length of a day, for columns that end in `_per_day`.", "hours", above=0, at_most=24),
    ] = None
    sample: Annotated[Sample | None, Parameter("People to enumerate in every market; `with_sample` sets it.")] = None

    def __post_init__(self) -> None:
        with located("Markets"):
            check_parameters(self)
        # Copies, so that later edits to the caller's objects cannot change what has been solved.
        table = self.table.copy() if isinstance(self.table, pd.DataFrame) else self.table
        object.__setattr__(self, "table", read_table(table, name="the markets data frame"))
        object.__setattr__(self, "link", dict(self.link))
        object.__setattr__(self, "charges", dict(self.charges))
        if self.pair_fares is not None:
            object.__setattr__(self, "pair_fares", read_table(self.pair_fares, name="the data frame of fares"))
        _ = self.names_read  # parsing the expressions is their check
        if self.fare_elasticity is not None and self.fare_elasticity >= 0:
            raise StudyError(f"`fare_elasticity` is {self.fare_elasticity:g}. Give a number below 0.")
        if self.growth < _SUSPICIOUS_GROWTH:
            warn(f"`growth` is {self.growth:g}, which leaves few travellers. It is a factor: 1.02 is 2% more.")

    def with_sample(
        self, people: TableSource, traits: Sequence[str], *, respondent: str | None = None, weight: str | None = None
    ) -> "Markets":
        """The same markets with every row split among the kinds of people in a sample (sample enumeration).

        Args:
            people: A data frame or a file, usually the survey's.
            traits: Its columns that the model reads, and that the markets lack.
            respondent: The column of people, each of whom then counts once.
            weight: The column of sampling weights.

        Returns:
            The markets with the sample.

        Raises:
            InputError: The sample cannot be read, or `traits` is not a list.
        """
        expect(traits, list | tuple, "traits", '["income"]')
        table = read_table(people, name="the sample data frame")
        return replace(self, sample=Sample(table, traits, respondent, weight))

    @cached_property
    def links(self) -> Links:
        return Links.parse(self.link)

    @cached_property
    def charge_expressions(self) -> dict[str, Expression]:
        return {mode: Expression(str(text), f"the charge on {mode!r}") for mode, text in self.charges.items()}

    @cached_property
    def _fare_expression(self) -> Expression | None:
        return None if self.fare is None else Expression(str(self.fare), "the markets' `fare`")

    @cached_property
    def _distance_expressions(self) -> dict[str, Expression]:
        """By mode; under `_EACH_RIDER`, the distance that a transit trip takes off the road."""
        if self.car_distance is None:
            return {}
        texts = self.car_distance if isinstance(self.car_distance, Mapping) else {_EACH_RIDER: self.car_distance}
        return {mode: Expression(str(text), "`car_distance`") for mode, text in texts.items()}

    @cached_property
    def names_read(self) -> set[str]:
        """All that the links and the other expressions read."""
        others = [*self.charge_expressions.values(), *self._distance_expressions.values(), self._fare_expression]
        return self.links.inputs.union(*(expression.names for expression in others if expression))

    def priced(self, table: Table, rows: MarketRows) -> Table:
        """The rows, which have their level of service, with each one's own fare in place of the service's."""
        if rows.pair_fares is not None:
            listed = rows.pair_fares[rows.market_of_row]
            table = table.with_columns({"fare": np.where(np.isnan(listed), table.numbers("fare"), listed)})
        if self._fare_expression:
            table = table.with_columns({"fare": np.array(self._fare_expression.evaluate(table))})
        return table

    def charges_by_mode(self, inputs: Table) -> dict[str, Floats]:
        """What a traveller of each row pays to the public purse on each other mode."""
        return {mode: charge.evaluate(inputs) for mode, charge in self.charge_expressions.items()}

    def car_km(self, inputs: Table, response: Response) -> Floats | None:
        """The distance that cars run for one traveller of each row, up to a constant; None if it is not given."""
        if not self._distance_expressions:
            return None
        shares = {**response.others, _EACH_RIDER: -response.riders}
        by_mode = [shares[mode] * distance.evaluate(inputs) for mode, distance in self._distance_expressions.items()]
        return np.sum(by_mode, axis=0)

    def check_other_modes(self, model: DemandModel, inputs: Table) -> None:
        """That `charges` and `car_distance` name alternatives other than transit, and can be worked out."""
        riding = self.transit.values() if isinstance(self.transit, Mapping) else self._transit_names
        alternatives = [] if isinstance(model, DemandFunction) else model.model.alternatives
        others = [name for name in alternatives if name not in riding]
        for key, expressions in (("charges", self.charge_expressions), ("car_distance", self._distance_expressions)):
            for mode, expression in expressions.items():
                if mode != _EACH_RIDER and mode not in others:
                    raise StudyError(
                        f"`{key}` names {mode!r}, which is not an alternative other than transit. "
                        f"{suggestion(mode, others)}"
                    )
                expression.evaluate(inputs)

    @property
    def _transit_names(self) -> list[str]:
        return [self.transit] if isinstance(self.transit, str) else list(self.transit)

    def rows(self, places: Sequence[str]) -> MarketRows:
        """The table, checked against a service's places. It is read once, as every draw of an appraisal asks again."""
        known = tuple(dict.fromkeys([*places, *self.unserved]))
        if known not in self._rows_by_places:
            table = read_table(self.table)
            rows = MarketRows.read(table, known, self.service_day_h)
            if self.calibrate in ("market", "row") and not self.calibrate_by:
                rows.check_some_do_not_ride()
            if self.calibrate_by:
                Columns(table, None).texts(self.calibrate_by)  # refuses a missing column, or a blank
            if self.pair_fares is not None:
                rows = rows.with_pair_fares(read_table(self.pair_fares), known)
            self._rows_by_places[known] = rows.enumerated(self.sample) if self.sample else rows
        return self._rows_by_places[known]

    @cached_property
    def _rows_by_places(self) -> dict[tuple[str, ...], MarketRows]:
        return {}

    @property
    def sees_service_type(self) -> bool:
        """Whether riders can tell one type of service from another, times and fares being equal."""
        return isinstance(self.transit, Mapping) or "service" in self.links.inputs

    def demand(self, model: DemandModel, service_types: Sequence[str], utility_scale: float = 1.0) -> Demand:
        """The model as these markets' demand for transit."""
        if isinstance(model, DemandFunction):
            if self.fare_elasticity:
                raise StudyError(
                    "`fare_elasticity` rescales a choice model. Give a function its `elasticities` instead."
                )
            if self.trim_share:
                raise StudyError("`trim_share` leaves out draws of a mixed logit, and a function has none. Remove it.")
            return model.transit_demand(self.money or "fare")
        if not self.transit or self.money is None:
            raise StudyError(
                "A choice model needs `transit`, the alternatives that ride, and `money`, its cost coefficient."
            )
        if not isinstance(self.transit, Mapping):
            return model.transit_demand(
                self._transit_names, self.money, scale=utility_scale, trim_share=self.trim_share
            )
        if set(self.transit) != set(service_types) or len(set(self.transit.values())) < len(service_types):
            raise StudyError(f"`transit` must give {listing(service_types)} an alternative each, or be a list.")
        offered = {alternative: indicator(service_type) for service_type, alternative in self.transit.items()}
        return model.transit_demand(
            list(offered), self.money, scale=utility_scale, available_if=offered, trim_share=self.trim_share
        )
