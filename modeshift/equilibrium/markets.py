"""Who could ride, and how they meet the service."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Annotated, Literal

import pandas as pd

from demand import DemandFunction, Predictor
from demand.markets import Demand
from modeshift.equilibrium.links import Links, indicator
from modeshift.equilibrium.market_rows import MarketRows, Sample
from modeshift.errors import StudyError, located, warn
from modeshift.formats.columns import Columns
from supply.parameters import Parameter, check_parameters, documented
from survey_data import read_table
from survey_data.errors import expect, listing
from survey_data.readers import TableSource

DemandModel = Predictor | DemandFunction
CalibrationLevel = Literal["market", "row", "total", "none"]

_SUSPICIOUS_GROWTH = 0.3  # a factor below this was more likely meant as a rate


@documented
@dataclass(frozen=True, eq=False)
class Markets:
    """The travellers between each origin and destination, and how the service enters their demand model.

    The table has `origin`, `destination` and `travellers_per_h` by all modes. It may have today's `riders_per_h`, to
    which the demand is then calibrated, and any column that the model reads. Several rows may share a market.

    A link is an expression in those columns and in the level of service: `walk_min`, `wait_min`, `transfer_min`,
    `ride_min`, `transfers`, `headway_min`, `fare` and `service`. Give each variable in the unit that the survey used.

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
        _ = self.links  # parsing them is their check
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

    def rows(self, places: Sequence[str]) -> MarketRows:
        """The table, checked against a service's places. It is read once, as every draw of an appraisal asks again."""
        if (key := tuple(places)) not in self._rows_by_places:
            table = read_table(self.table)
            rows = MarketRows.read(table, places, self.service_day_h)
            if self.calibrate_by:
                Columns(table, None).texts(self.calibrate_by)  # refuses a missing column, or a blank
            self._rows_by_places[key] = rows.enumerated(self.sample) if self.sample else rows
        return self._rows_by_places[key]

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
            return model.transit_demand(self.money or "fare")
        if not self.transit or self.money is None:
            raise StudyError(
                "A choice model needs `transit`, the alternatives that ride, and `money`, its cost coefficient."
            )
        if not isinstance(self.transit, Mapping):
            riding = [self.transit] if isinstance(self.transit, str) else self.transit
            return model.transit_demand(riding, self.money, scale=utility_scale)
        if set(self.transit) != set(service_types) or len(set(self.transit.values())) < len(service_types):
            raise StudyError(f"`transit` must give {listing(service_types)} an alternative each, or be a list.")
        offered = {alternative: indicator(service_type) for service_type, alternative in self.transit.items()}
        return model.transit_demand(list(offered), self.money, scale=utility_scale, available_if=offered)
