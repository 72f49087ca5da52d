"""Sentences and tables on what a gain comes from, and on what it is measured from."""

import pandas as pd

from modeshift.appraisal.comparison import Outcome
from modeshift.appraisal.today import Redesign
from modeshift.report.section import Draft
from modeshift.report.services.base import ServiceView, problem_of
from modeshift.report.wording import joined, money
from modeshift.rounding import number

_LEAST_SHARE_NAMED = 0.05  # of all the gains and losses together
_MOST_NAMED = 3  # gains, and as many losses

# Each source, as a gain and as a loss.
_SOURCE_WORDS = {
    "walk": ("shorter walks", "longer walks"),
    "wait": ("shorter waits", "longer waits"),
    "transfer": ("easier transfers", "harder transfers"),
    "ride": ("shorter rides", "longer rides"),
    "service_type": ("a kind of service that riders prefer", "a kind of service that riders like less"),
    "fare": ("lower fares", "higher fares"),
    "opened_or_closed": ("markets that gain a service", "markets that lose their service"),
    "other_modes": ("better or cheaper other modes", "worse or dearer other modes"),
    "growth": ("more travellers", "fewer travellers"),
    "other": ("other changes for travellers", "other changes for travellers"),
    "travellers": ("travellers' surplus", "travellers' surplus"),
    "revenue": ("more fare revenue", "less fare revenue"),
    "charges": ("more income from charges", "less income from charges"),
    "operator_cost": ("lower operator cost", "higher operator cost"),
    "external": ("external effects", "external effects"),
    "public_funds": ("a lower cost of public funds", "a higher cost of public funds"),
}


def main_sources(parts: "pd.Series[float]", currency: str) -> str:
    """A sentence on the largest gains and losses among parts in money an hour; empty if there are none."""
    parts = parts[parts.abs() > _LEAST_SHARE_NAMED * parts.abs().sum()]
    clauses = []
    for kind, amounts, is_loss in (("gains", parts[parts > 0], False), ("losses", -parts[parts < 0], True)):
        named = [
            f"{_in_words(str(source), is_loss)} ({money(amount, currency)})"
            for source, amount in amounts.nlargest(_MOST_NAMED).items()
        ]
        if named:
            clauses.append(f"its main {kind} come from {joined(named)}")
    sentence = "; ".join(clauses)
    return sentence and f"I{sentence[1:]}."


def _in_words(source: str, is_loss: bool) -> str:
    source = source.removesuffix("_per_h")
    return _SOURCE_WORDS[source][is_loss] if source in _SOURCE_WORDS else source.replace("_", " ")


def show_redesign(draft: Draft, base: Outcome, redesign: Redesign, view: ServiceView, currency: str) -> None:
    """Put today beside the base. The finding becomes the first of the section, and of the whole result."""
    table, problem = redesign.table, problem_of(base)
    designs = {"today": problem.today, "base": base.optimum.design}
    peaks = pd.Series({name: view.peak_vehicles(problem, at) for name, at in designs.items() if at is not None})
    if peaks.count() == len(designs):
        table = table.assign(peak_vehicles=peaks)
    today, new = (_in_figures(figures, currency) for _, figures in table.iterrows())
    draft.facts["base_is_redesign"] = True
    draft.show("today", "Today's service beside the base", table.dropna(axis=1, how="all"), keyed=True)
    draft.findings.insert(
        0,
        f"{redesign.caution} Today has {today}; the base has {new}. "
        f"The redesign alone {'raises' if redesign.gain >= 0 else 'lowers'} welfare by "
        f"{money(abs(redesign.gain), currency)} an hour.",
    )


def _in_figures(service: "pd.Series[float]", currency: str) -> str:
    vehicles = f"{service['peak_vehicles']:,.0f}" if "peak_vehicles" in service else number(service["vehicles"], 3)
    figures = [f"{number(service['riders_per_h'])} riders an hour", f"{vehicles} vehicles"]
    if cost := service["operator_cost_per_h"]:  # a network may be given no costs
        figures.append(f"an operator cost of {money(cost, currency)} an hour")
    return joined(figures)
