"""The [markets] section: who could ride, and how the service reaches the demand model's variables."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from demand import DemandFunction, Predictor
from demand.markets import Demand
from modeshift.errors import StudyError, warn
from modeshift.formats import units
from modeshift.formats.columns import Columns
from modeshift.study.keys import FileKeys, Text, Texts, key
from modeshift.study.loading import Study, flattened
from supply.protocol import LEVEL_OF_SERVICE, Market
from supply.regions.region import Service
from survey_data import Table
from survey_data.arrays import Floats, Ints
from survey_data.arrays import Texts as TextArray
from survey_data.cells import name_key
from survey_data.errors import suggestion
from survey_data.expressions import Expression
from survey_data.expressions.tree import String
from survey_data.survey import kept_rows

MAX_ROWS = 2_000_000
_FLEXIBLE = "service_is_flexible"  # as a number, which is far quicker to test than text


class SampleKeys(FileKeys):
    """People whose traits every market is given, in their proportions. Usually it is the survey's file."""

    columns: Texts = key(..., "The traits.", min_length=1)
    respondent: str | None = key(None, "The column of people, each of whom then counts once.")
    weight: str | None = key(None, "The column of sampling weights.")


class MarketKeys(FileKeys):
    """The table has `origin`, `destination`, `travellers_per_h`, perhaps `riders_per_h`, and what the model reads."""

    keep: Text | None = key(None, "An expression; only rows where it is true are used.")
    transit: Texts | dict[Service, Text] = key(
        [],
        "The alternatives that ride the designed service; or, by `conventional` and `flexible`, the one that each is.",
    )
    money: Text | None = key(
        None, "The utility of one unit of money, such as `b_cost / 100`; or a function's fare variable."
    )
    link: dict[str, Any] = key({}, "By variable, an expression in the level of service and the table's columns.")
    calibrate: Literal["market", "row", "total", "none"] = key(
        "market", "What is given a constant to match `riders_per_h`."
    )
    calibrate_by: str | None = key(None, "Instead, a column whose every value is given a constant.")
    fare_elasticity: float | None = key(None, "Rescales a choice model's utilities to give this.", lt=0)
    sample: SampleKeys | None = key(None, "Enumerate these people in every market.")
    growth: float = key(1.0, "Multiplies the travellers, after calibration.", gt=0)

    def demand(self, model: Predictor | DemandFunction, scale: float = 1.0) -> Demand:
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
        kinds = {name: kind for kind, name in self.transit.items()} if isinstance(self.transit, dict) else {}
        if isinstance(self.transit, dict) and len(kinds) != 2:
            raise StudyError("`transit` must give `conventional` and `flexible` an alternative each, or be a list.")
        if kinds or scale != 1:
            alternatives = {
                name: replace(
                    own,
                    utility=own.utility if scale == 1 else f"{float(scale)!r} * ({own.utility})",
                    available=f"({own.available or 1}) and {_FLEXIBLE} == {int(kinds[name] == 'flexible')}"
                    if name in kinds
                    else own.available,
                )
                for name, own in model.model.alternatives.items()
            }
            model = model.plain(model=replace(model.model, alternatives=alternatives))
        return model.transit_demand(
            list(kinds or self.transit), self.money if scale == 1 else f"{float(scale)!r} * ({self.money})"
        )


@dataclass(frozen=True, eq=False)
class Markets:
    keys: MarketKeys
    table: Table
    pairs: list[Market]
    market_of: Ints  # for each row
    travellers: Floats  # for each row, before growth
    observed: Floats | None
    links: dict[str, Expression]

    @classmethod
    def read(cls, study: Study, keys: MarketKeys, places: Sequence[str]) -> "Markets":
        table = kept_rows(study.table(keys, "markets"), keys.keep)
        columns = Columns(table, study.day_h)
        if clash := [name for name in LEVEL_OF_SERVICE if table.has(name)]:
            raise StudyError(f"{table.source} has a column {clash[0]!r}, but that comes from the service. Rename it.")
        ends = [columns.among(end, places, "a place that the service has") for end in ("origin", "destination")]
        pairs = list(dict.fromkeys(zip(*ends, strict=True)))
        position = {pair: index for index, pair in enumerate(pairs)}
        market_of = np.array([position[pair] for pair in zip(*ends, strict=True)])
        travellers = columns.numbers("travellers_per_h")
        observed = columns.numbers("riders_per_h") if columns.find("riders_per_h") else None
        columns.finish(others_expected=True)
        if not travellers.any():
            raise StudyError(f"{table.source} has no travellers. Give the trips by all modes in `travellers_per_h`.")
        if keys.growth < 0.3:
            warn(f"`growth` is {keys.growth:g}, which leaves few travellers. It is a factor: 1.02 is 2% more.")
        if observed is not None:
            _check_observed(table, market_of, travellers, observed)
        links = {}
        for path, text in flattened({"link": keys.link}) if keys.link else ():
            name = ".".join(path[1:])
            links[name] = Expression(str(text * 1 if isinstance(text, bool) else text), f"the link of {name!r}")
        if keys.calibrate_by:
            table.labels(keys.calibrate_by)
        markets = cls(keys, table, pairs, market_of, travellers, observed, links)
        return markets._enumerated(study.table(keys.sample, "sample"), keys.sample) if keys.sample else markets

    def _enumerated(self, people: Table, keys: SampleKeys) -> "Markets":
        """With each row split among the distinct kinds of people."""
        if keys.respondent:
            people = people.take(np.unique(people.labels(keys.respondent), return_index=True)[1])
        weights = Columns(people, None).numbers(keys.weight, positive=True) if keys.weight else np.ones(len(people))
        kinds = pd.Series(weights / weights.sum()).groupby([people.labels(name) for name in keys.columns])
        first, shares = np.unique(kinds.ngroup(), return_index=True)[1], kinds.sum().to_numpy()
        if len(first) * len(self.table) > MAX_ROWS or any(map(self.table.has, keys.columns)):
            raise StudyError(
                f"The `sample` must give columns that the markets lack, and at most {MAX_ROWS:,} rows in all. Use "
                "fewer, or coarser, traits."
            )
        rows, shares = np.repeat(np.arange(len(self.table)), len(first)), np.tile(shares, len(self.table))
        traits = {
            name: np.tile(_values(Expression(f"`{name}`"), people)[first], len(self.table)) for name in keys.columns
        }
        observed = None if self.observed is None else self.observed[rows] * shares
        return replace(
            self,
            table=self.table.take(rows).with_columns(traits),
            market_of=self.market_of[rows],
            travellers=self.travellers[rows] * shares,
            observed=observed,
        )

    @property
    def index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(self.pairs, names=["origin", "destination"])

    def by_market(self, values: Floats) -> Floats:
        return 1.0 * np.bincount(self.market_of, values, len(self.pairs))

    def riders(self, values: Floats) -> dict[Market, float]:
        return dict(zip(self.pairs, values.tolist(), strict=True))

    def check_links(self, variables: Collection[str]) -> None:
        known = set(map(name_key, variables))
        for name in self.links:
            if name_key(name) not in known:
                advice = suggestion(name, [v for v in variables if "." not in v or "." in name])
                raise StudyError(f"[markets.link] sets {name!r}, which the demand model does not use. {advice}")
        read = {name for link in self.links.values() for name in link.names} | (set(variables) - set(self.links))
        if not any(units.sibling_among(name, LEVEL_OF_SERVICE) for name in read):
            raise StudyError(
                "No variable of the demand model depends on the service, so riders could not answer it. Set one in "
                f"[markets.link] from {', '.join(LEVEL_OF_SERVICE)}."
            )

    def linked(self, service: Mapping[str, Any]) -> Table:
        """The rows as the demand model reads them, given the level of service by market. No link sees another."""
        figures: dict[str, Floats | TextArray] = {
            name: np.asarray(service[name])[self.market_of] for name in LEVEL_OF_SERVICE
        }
        figures[_FLEXIBLE] = 1.0 * (figures["service"] == "flexible")
        for name in {name for link in self.links.values() for name in link.names}:
            if (own := units.sibling_among(name, LEVEL_OF_SERVICE)) and own != name and not self.table.has(name):
                figures[name] = figures[own] * units.factor(own, name, None)
        table = self.table.with_columns(figures)
        return table.with_columns({name: _values(link, table) for name, link in self.links.items()})


def _values(link: Expression, table: Table) -> Floats | TextArray:
    if isinstance(link.tree, String):
        return np.full(len(table), link.tree.value, dtype=object)
    if link.sole_name is None:
        return link.evaluate(table)
    link.check_names(table)
    numbers = table.numbers_or_nan(link.sole_name)  # a column of labels, or one with blanks where a mode is unavailable
    if np.isfinite(numbers).all():
        return numbers
    codes, texts = table.categories(link.sole_name)
    return np.where(np.isfinite(numbers), numbers.astype(object), texts[codes])


def _check_observed(table: Table, market_of: Ints, travellers: Floats, observed: Floats) -> None:
    totals = np.bincount(market_of, observed), np.bincount(market_of, travellers)
    if (over := ((totals[0] >= totals[1]) & (totals[0] > 0))[market_of]).any():
        raise table.error(over, "this market has as many riders as travellers, or more. Travellers count every mode")
    rows = pd.DataFrame({"riders": observed, "travellers": travellers}).groupby(market_of)
    distinct = rows.nunique()
    if ((distinct["riders"] == 1) & (distinct["travellers"] > 1) & (totals[0] > 0)).any():
        warn(
            f"{table.source} repeats a figure of riders on a market's rows. They are added up, so give each row its "
            "own."
        )
