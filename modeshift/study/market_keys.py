"""The keys of [markets]."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from modeshift.equilibrium.markets import Markets
from modeshift.errors import StudyError, located, warn
from modeshift.study.declared import DeclaredKeys, meaning_of, with_parameters_of
from modeshift.study.keys import FileKeys, Keys, Source, Text, Texts, key
from modeshift.study.loading import Study
from modeshift.study.overrides import flattened
from modeshift.study.services import network_keys_of
from supply.markets import Service
from survey_data import Table, define
from survey_data.errors import listing
from survey_data.survey import kept_rows


class GravityKeys(Keys):
    """Travellers between a network's zones, from their `population` and `jobs`. They are marked as assumed."""

    trips_per_person_h: float = key(0.15, "Trips by all modes that each resident starts in an hour.", gt=0, le=2)
    decay_km: float = key(5.0, "The distance over which a destination's pull falls by 63%. (kilometres)", gt=0)
    transit_share: float = key(0.05, "The share of travellers who ride, of those with a journey.", gt=0, lt=1)


def _is_omx(file: object) -> bool:
    return isinstance(file, str | os.PathLike) and os.fspath(file).lower().endswith(".omx")


class SampleKeys(FileKeys):
    """People whose traits every market is given, in their proportions. Usually it is the survey's file."""

    columns: Texts = key(..., "The columns of the traits, which the markets must lack.", min_length=1)
    respondent: str | None = key(None, "The column of people, each of whom then counts once.")
    weight: str | None = key(None, "The column of sampling weights.")


@with_parameters_of(Markets, leave_out=["service_day_h"])
class MarketKeys(FileKeys, DeclaredKeys):
    """The table has `origin`, `destination`, `travellers_per_h`, perhaps `riders_per_h`, and what the model reads."""

    file: Source | None = key(None, "The table's file. For a network it may be OMX, or be left out for `gravity`.")
    columns: dict[str, str] = key({}, 'The file\'s own names for columns of ours, as in `{ origin = "h_geocode" }`.')
    define: dict[str, Text] = key({}, 'New columns, as expressions, such as `{ travellers_per_h = "S000 / 3" }`.')
    lookup: str | None = key(None, "The lookup of an OMX file that names the zones, if it has several.")
    gravity: GravityKeys | None = key(None, "For a network with no `file`, the figures of the gravity model.")
    car_speed_kmh: float | None = key(None, "For a network, the speed from which `car_min` is assumed. (km/h)", gt=0)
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

    def markets(self, study: Study, places: Sequence[str], base: Study, problem: Any) -> Markets:
        """`base` is the study without any policy, and `problem` is its service."""
        for_a_network = self.given("lookup", "gravity", "car_speed_kmh")
        defaults: dict[str, Any] = {}
        if (keys := network_keys_of(base)) is not None:
            table, defaults = self._network_table(study, problem, keys.counts(base))
        elif for_a_network or _is_omx(self.file):
            raise StudyError(f'{listing(for_a_network) or "An OMX file"} needs kind = "transit-network". Give a table.')
        elif self.file is None:
            raise StudyError("`file` is missing. Name the table of markets.")
        else:
            table = self._prepared(self._renamed(study.table(self, "markets")))
        # TOML reads a dotted name, such as bus.fare, as nested tables.
        link = {".".join(path[1:]): text for path, text in flattened({"link": self.link})} if self.link else {}
        settings = self.given("transit", "money", "fare", "charges", "car_distance", "calibrate_by") | self.settings()
        if self.pair_fares:
            settings["pair_fares"] = study.table(self.pair_fares, "fares")
        markets = Markets(table, link=link, unserved=places, service_day_h=study.day_h, **settings | defaults)
        if self.sample is None:
            return markets
        people = study.table(self.sample, "sample")
        return markets.with_sample(people, self.sample.columns, **self.sample.given("respondent", "weight"))

    def _renamed(self, table: Table) -> Table:
        for name in self.columns.values():
            table.column(name)  # refuses one that the file lacks
        return table.with_aliases(self.columns)

    def _prepared(self, table: Table) -> Table:
        return kept_rows(define(table, self.define), self.keep)

    def _network_table(self, study: Study, network: Any, counts: pd.DataFrame | None) -> tuple[Table, dict[str, Any]]:
        """The table, and the default of `calibrate` if that is not the usual one."""
        from modeshift.study import zone_markets  # it loads numba, which other studies need not wait for

        if self.file is None:
            table = zone_markets.gravity_table(network, **(self.gravity or GravityKeys()).model_dump())
        elif self.gravity:
            raise StudyError("`file` and `gravity` both give the travellers. Keep one.")
        elif _is_omx(self.file):
            table = zone_markets.omx_table(study, self.file, self.lookup, network)
        else:
            table = study.table(self, "markets")
        table = zone_markets.with_zone_columns(self._renamed(table), network, self.car_speed_kmh)
        table = self._prepared(table)
        if study.has("ridership"):
            table = zone_markets.with_travellers(table, study.day_h)
        if counts is not None:
            return zone_markets.with_counted_riders(table, network, counts, study.day_h), {}
        if {"calibrate", "calibrate_by"} & self.model_fields_set:
            return table, {}
        if self.file is None:  # only the total was assumed
            return table, {"calibrate": "total"}
        if not zone_markets.is_thin_sample(table, study.day_h):
            return table, {}
        warn(
            "Some pairs show no riders, or nothing else, as a thin sample does. So one constant is fitted to the "
            'total, and not one to each pair. If they are full counts, set `calibrate = "market"`.'
        )
        return table, {"calibrate": "total"}


def read_markets(study: Study, places: Sequence[str], base: Study, problem: Any) -> Markets:
    """`places` are those of the base and of every policy. `problem` is the service of the `base`."""
    keys = study.section("markets", MarketKeys)
    with located(study.place("markets")):
        return keys.markets(study, places, base, problem)
