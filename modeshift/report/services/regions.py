"""What the views of the two kinds of service for regions around a terminal share."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from modeshift.report import charts
from modeshift.report.section import Chart
from modeshift.report.services.base import ServiceView
from modeshift.report.wording import joined
from modeshift.rounding import number
from supply import Optimum
from supply.markets import SERVICES


@dataclass(frozen=True)
class RegionsView(ServiceView):
    """Shows a design whose table "regions" has each one's service, zones and headway."""

    def settings(self, problem: Any) -> dict[str, str]:
        return {"accounting": problem.accounting}

    def in_words(self, problem: Any, optimum: Optimum[Any]) -> str:
        return plan_in_words(optimum.evaluation.tables["regions"], optimum.design.timed)

    def picture(self, optimum: Optimum[Any], title: str) -> Chart | None:
        table = optimum.evaluation.tables["regions"]
        labels = []
        for index, service, zones in zip(table.index, table["service"], table["zones"], strict=True):
            name = " ".join(index) if isinstance(index, tuple) else index  # a day's rows are by period and region
            labels.append(f"{name}: {service}, {_counted(zones, 'zone')}")
        return charts.bars(title, table[["headway_min"]].set_axis(labels), "headway (min)")


def plan_in_words(regions: pd.DataFrame, timed: bool) -> str:
    """Such as "gives 2 regions flexible buses, every 10 to 20 min, untimed"."""
    counts = regions["service"].value_counts()
    services = [f"{_counted(counts[service], 'region')} {service}" for service in SERVICES if service in counts]
    headways = span(number(regions["headway_min"].min(), 3), number(regions["headway_min"].max(), 3))
    return f"gives {joined(services)} buses, every {headways} min, {'timed to meet' if timed else 'untimed'}"


def operation_name(timed: bool) -> str:
    """The word for a design's way to operate, as the key `operation` has it."""
    return "timed" if timed else "uncoordinated"


def span(lowest: str, highest: str) -> str:
    """Such as "10 to 20", or "10" if the two are written alike."""
    return lowest if lowest == highest else f"{lowest} to {highest}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"
