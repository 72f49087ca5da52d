"""A table of markets, checked and turned into arrays. Several rows may share a market, as for kinds of traveller."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from modeshift.equilibrium.links import values_of
from modeshift.errors import StudyError, warn
from modeshift.formats.columns import Columns
from supply.markets import LEVEL_OF_SERVICE, Market
from survey_data import Table
from survey_data.arrays import Floats, Ints
from survey_data.expressions import Expression

MAX_ROWS = 2_000_000  # after a sample is enumerated

_TOO_MANY_RIDERS = "this market has as many riders as travellers, or more. Travellers count every mode"


@dataclass(frozen=True)
class Sample:
    """People whose traits every market is given, in their proportions: sample enumeration."""

    people: Table
    traits: Sequence[str]
    respondent: str | None
    weight: str | None


@dataclass(frozen=True, eq=False)
class MarketRows:
    table: Table
    markets: list[Market]
    market_of_row: Ints  # positions in `markets`
    travellers: Floats  # an hour for each row, before growth
    observed_riders: Floats | None  # an hour for each row
    pair_fares: Floats | None = None  # for each market; NaN where the service's fare holds
    sample: Sample | None = None  # that has been enumerated

    @classmethod
    def read(cls, table: Table, places: Sequence[str], service_day_h: float | None) -> "MarketRows":
        """`places` are where a market may start or end, in the base or under a policy."""
        columns = Columns(table, service_day_h, "markets")
        if clashes := [name for name in LEVEL_OF_SERVICE if table.has(name)]:
            raise StudyError(f"{table.source} has a column {clashes[0]!r}, but that comes from the service. Rename it.")
        origins = columns.among("origin", places, "a place that the service has")
        destinations = columns.among("destination", places, "a place that the service has")
        pairs = list(zip(origins, destinations, strict=True))
        position = {market: index for index, market in enumerate(dict.fromkeys(pairs))}
        travellers = columns.numbers("travellers_per_h")
        observed = columns.numbers("riders_per_h") if columns.find("riders_per_h") else None
        columns.finish(others_expected=True)
        if not travellers.any():
            raise StudyError(f"{table.source} has no travellers. Give the trips by all modes in `travellers_per_h`.")
        rows = cls(table, list(position), np.array([position[pair] for pair in pairs]), travellers, observed)
        if observed is not None:
            rows._check_observed(observed)
        return rows

    def _check_observed(self, observed: Floats) -> None:
        riders, travellers = self.by_market(observed), self.by_market(self.travellers)
        if (too_many := riders > travellers).any():
            raise self.table.error(too_many[self.market_of_row], _TOO_MANY_RIDERS)
        figures = pd.DataFrame({"riders": observed, "travellers": self.travellers})
        distinct = figures.groupby(self.market_of_row).nunique()
        if ((distinct["riders"] == 1) & (distinct["travellers"] > 1) & (riders > 0)).any():
            warn(
                f"{self.table.source} repeats a figure of riders on a market's rows. They are added up, so give each "
                "row its own."
            )

    def check_some_do_not_ride(self) -> None:
        """For markets that each get a constant, as none gives a share of 1."""
        if self.observed_riders is not None:
            riders = self.by_market(self.observed_riders)
            if (all_ride := (riders >= self.by_market(self.travellers)) & (riders > 0)).any():
                raise self.table.error(all_ride[self.market_of_row], _TOO_MANY_RIDERS)

    def enumerated(self, sample: Sample) -> "MarketRows":
        """With each row split among the distinct kinds of people in a sample."""
        people = sample.people
        if sample.respondent:
            _, first_rows = np.unique(people.ids(sample.respondent).codes, return_index=True)
            people = people.take(first_rows)
        weights = Columns(people, None).numbers(sample.weight, positive=True) if sample.weight else np.ones(len(people))
        kinds = pd.Series(weights / weights.sum()).groupby([people.group_labels(name) for name in sample.traits])
        _, one_of_each_kind = np.unique(kinds.ngroup(), return_index=True)
        row_count, kind_count = len(self.table), len(one_of_each_kind)
        if kind_count * row_count > MAX_ROWS or any(map(self.table.has, sample.traits)):
            raise StudyError(
                f"The `sample` must give columns that the markets lack, and at most {MAX_ROWS:,} rows in all. Use "
                "fewer, or coarser, traits."
            )
        source_row = np.repeat(np.arange(row_count), kind_count)
        shares = np.tile(kinds.sum().to_numpy(), row_count)
        traits = {
            name: np.tile(values_of(Expression(f"`{name}`"), people)[one_of_each_kind], row_count)
            for name in sample.traits
        }
        return replace(
            self,
            sample=sample,
            table=self.table.take(source_row).with_columns(traits),
            market_of_row=self.market_of_row[source_row],
            travellers=self.travellers[source_row] * shares,
            observed_riders=None if self.observed_riders is None else self.observed_riders[source_row] * shares,
        )

    @property
    def index(self) -> pd.MultiIndex:
        """The markets, as the index of a table."""
        return pd.MultiIndex.from_tuples(self.markets, names=["origin", "destination"])

    def by_market(self, by_row: Floats) -> Floats:
        """The sum over each market's rows."""
        return np.bincount(self.market_of_row, by_row, len(self.markets)).astype(float)

    def with_pair_fares(self, table: Table, places: Sequence[str]) -> "MarketRows":
        columns = Columns(table, None)
        fares = columns.flows("fare", places, "a place that the service has", within=True)
        columns.finish()
        return replace(self, pair_fares=np.array([fares.get(market, np.nan) for market in self.markets]))

    def has_same_source(self, other: "MarketRows") -> bool:
        """Whether both are the same rows of one table, with one sample."""
        same_rows = self.table.sheet is other.table.sheet and np.array_equal(
            self.table.positions, other.table.positions
        )
        return same_rows and self.markets == other.markets and self.sample == other.sample

    def reordered(self, order: Ints, like: "MarketRows") -> "MarketRows":
        """With the rows in this order, in which they have the markets of `like`."""
        position = {market: index for index, market in enumerate(self.markets)}
        return replace(
            self,
            table=self.table.take(order),
            markets=like.markets,
            market_of_row=like.market_of_row,
            travellers=self.travellers[order],
            observed_riders=None if self.observed_riders is None else self.observed_riders[order],
            pair_fares=None
            if self.pair_fares is None
            else self.pair_fares[[position[market] for market in like.markets]],
        )
