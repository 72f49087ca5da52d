"""A forecast for a whole network, set against what happened."""

from collections.abc import Iterator

import pandas as pd

import modeshift
from benchmarks.measure import Row
from tests.real_data import real

_BART_HOURS = 13  # from 07:00 to 20:00, over which a weekday's trips are spread
_BART_ELASTICITIES = {"fare": -0.3, "cost_min": -0.6}  # typical ones, set before any error was seen


def _bart_trips(month: str) -> "pd.Series[float]":
    table = pd.read_csv(real(f"cities/bart/weekday-{month}.csv")).query("origin != destination")
    return table.set_index(["origin", "destination"])["trips"]


def bart() -> Iterator[Row]:
    """October 2018 from October 2016 and the later feed, beside a forecast of no change."""
    before, after = _bart_trips("2016-10"), _bart_trips("2018-10")
    service = {
        "kind": "transit-network",
        "feed": str(real("cities/bart/gtfs-2016-02.zip")),
        "date": "2016-10-12",
        "end": "20:00",
        "zones": real("cities/bart/stations.csv"),
        "max_walk_km": 0.2,
        "vehicle_cost_per_h": 1,
        "fare": "feed",
    }
    study = {
        "service": service,
        "ridership": {"form": "log-log", "elasticities": _BART_ELASTICITIES},
        "markets": {"file": (before[before > 0] / _BART_HOURS).rename("riders_per_h").reset_index()},
        "policies": {"later": {"service": {"feed": str(real("cities/bart/gtfs-2018-05.zip")), "date": "2018-10-10"}}},
    }
    ours = _BART_HOURS * modeshift.run(study).tables["policies.riders"]["later"]
    for title, forecast in (("No change", before), ("modeshift", ours)):
        errors = forecast.sub(after, fill_value=0)
        yield {
            "Forecast": title,
            "All trips": f"{errors.sum() / after.sum():+.1%}",
            "By station of entry": f"{errors.groupby(level='origin').sum().abs().sum() / after.sum():.1%}",
            "By pair": f"{errors.abs().sum() / after.sum():.1%}",
        }
