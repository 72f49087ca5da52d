"""The keys of [markets]."""

from collections.abc import Sequence
from typing import Any

from modeshift.equilibrium.markets import Markets
from modeshift.errors import located
from modeshift.study.declared import DeclaredKeys, meaning_of, with_parameters_of
from modeshift.study.keys import FileKeys, Text, Texts, key
from modeshift.study.loading import Study
from modeshift.study.overrides import flattened
from supply.markets import Service
from survey_data.survey import kept_rows


class SampleKeys(FileKeys):
    """People whose traits every market is given, in their proportions. Usually it is the survey's file."""

    columns: Texts = key(..., "The columns of the traits, which the markets must lack.", min_length=1)
    respondent: str | None = key(None, "The column of people, each of whom then counts once.")
    weight: str | None = key(None, "The column of sampling weights.")


@with_parameters_of(Markets, leave_out=["service_day_h"])
class MarketKeys(FileKeys, DeclaredKeys):
    """The table has `origin`, `destination`, `travellers_per_h`, perhaps `riders_per_h`, and what the model reads."""

    keep: Text | None = key(None, "An expression; only rows where it is true are used.")
    transit: Texts | dict[Service, Text] = key([], meaning_of(Markets, "transit"))
    money: Text | None = key(None, meaning_of(Markets, "money"))
    link: dict[str, Any] = key({}, meaning_of(Markets, "link"))
    fare: Text | None = key(None, meaning_of(Markets, "fare"))
    pair_fares: FileKeys | None = key(None, meaning_of(Markets, "pair_fares"))
    charges: dict[str, Text] = key({}, meaning_of(Markets, "charges"))
    car_distance: dict[str, Text] | Text | None = key(None, meaning_of(Markets, "car_distance"))
    calibrate_by: str | None = key(None, meaning_of(Markets, "calibrate_by"))
    sample: SampleKeys | None = key(None, "A table of people to enumerate in every market.")

    def markets(self, study: Study, places: Sequence[str]) -> Markets:
        table = kept_rows(study.table(self, "markets"), self.keep)
        # TOML reads a dotted name, such as bus.fare, as nested tables.
        link = {".".join(path[1:]): text for path, text in flattened({"link": self.link})} if self.link else {}
        settings = self.given("transit", "money", "fare", "charges", "car_distance", "calibrate_by") | self.settings()
        if self.pair_fares:
            settings["pair_fares"] = study.table(self.pair_fares, "fares")
        markets = Markets(table, link=link, unserved=places, service_day_h=study.day_h, **settings)
        if self.sample is None:
            return markets
        people = study.table(self.sample, "sample")
        return markets.with_sample(people, self.sample.columns, **self.sample.given("respondent", "weight"))


def read_markets(study: Study, places: Sequence[str]) -> Markets:
    """`places` are those of the base and of every policy."""
    keys = study.section("markets", MarketKeys)
    with located(study.place("markets")):
        return keys.markets(study, places)
