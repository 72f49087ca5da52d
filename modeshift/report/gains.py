"""Sentences and tables on what a gain comes from, and on what it is measured from."""

import pandas as pd

from modeshift.appraisal.today import Redesign
from modeshift.report.section import Draft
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


def show_redesign(draft: Draft, redesign: Redesign, currency: str) -> None:
    """Put today beside the base. The finding becomes the first of the section, and of the whole result."""
    today, base = redesign.table.loc["today"], redesign.table.loc["base"]
    draft.facts["base_is_redesign"] = True
    draft.show("today", "Today's service beside the base", redesign.table.dropna(axis=1, how="all"), keyed=True)
    draft.findings.insert(
        0,
        f"{redesign.caution} Today has {number(today['riders_per_h'])} riders an hour and "
        f"{number(today['vehicles'], 3)} vehicles, which cost {money(today['operator_cost_per_h'], currency)} an hour; "
        f"the base has {number(base['riders_per_h'])} and {number(base['vehicles'], 3)}, for "
        f"{money(base['operator_cost_per_h'], currency)}. The redesign alone "
        f"{'raises' if redesign.gain >= 0 else 'lowers'} welfare by {money(abs(redesign.gain), currency)} an hour.",
    )
