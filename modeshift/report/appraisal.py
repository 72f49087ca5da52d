"""How an appraisal is shown: who gains from each policy, and what it is worth over its life."""

import pandas as pd

from modeshift.appraisal.external import external_effects
from modeshift.appraisal.front import Appraisal
from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.life import show_present_values
from modeshift.report.policies import welfare_changes
from modeshift.report.section import Draft, Section
from modeshift.report.wording import hourly, joined, money
from modeshift.rounding import number

_MOST_SEGMENTS_UNFOLDED = 20  # about a screen of rows
_QUANTITY_WORDS = {
    "car_km_per_h": "car kilometres",
    "bus_km_per_h": "bus kilometres",
    "co2_tonnes_per_h": "tonnes of CO2",
}


def appraisal_section(appraisal: Appraisal, currency: str) -> Section:
    draft = Draft("appraisal", "Appraisal")
    if appraisal.equilibria:
        _show_distribution(draft, appraisal, currency)
    else:
        note = "The total is travellers' surplus, revenue and charges, less every cost."
        if not appraisal.comparison.base.optimum.maximises:
            note = "The riders are given. They gain only what the service's objective counts, and fares play no part."
        draft.show("changes", "Change in welfare from the base", welfare_changes(appraisal), note, keyed=True)
        for caution in appraisal.comparison.incomparable.values():
            warn(caution)
    _show_external_effects(draft, appraisal, currency)
    show_present_values(draft, appraisal, currency)
    return draft.finished()


def _show_distribution(draft: Draft, appraisal: Appraisal, currency: str) -> None:
    by, diversion = appraisal.comparison.valuation.by, appraisal.diversion
    by_segment, winners = appraisal.gains_by_segment, appraisal.winners
    draft.show("origins", "Where the new riders come from", diversion.loc[:, diversion.any()], keyed=True)
    draft.show("markets", "Travellers' gain an hour, by market", appraisal.gains_by_market, detail=True, named=True)
    is_long = len(by_segment) > _MOST_SEGMENTS_UNFOLDED
    draft.show("segments", f"Travellers' gain an hour, by {by}", by_segment, keyed=True, named=True, detail=is_long)
    draft.charts.append(charts.bars(f"Who gains, by {by}", by_segment, hourly(currency)))
    note = "The shares are of those who ride before or after. A change in other modes falls on those who do not ride."
    draft.show("winners", "Riders who gain and who lose", winners, note, keyed=True)
    best = str(appraisal.comparison.net_gains.idxmax())
    draft.findings.append(_who_gains(appraisal, best, currency))
    if (stated := appraisal.distribution.at_appraisal_value) is not None:
        _show_stated_value(draft, appraisal, stated, currency)


def _who_gains(appraisal: Appraisal, name: str, currency: str) -> str:
    winners, noise = appraisal.winners.T[name], appraisal.distribution.noise(name)
    groups = [
        f"{number(winners[f'{kind}_riders_per_h'], 3)} riders an hour ({winners[f'{kind}_share']:.0%} of riders) are "
        f"{verdict} off"
        for kind, verdict in (("gaining", "better"), ("losing", "worse"))
        if winners[f"{kind}_share"]
    ]
    if len(groups) == 1:
        groups.append(f"none is {'worse' if winners['gaining_share'] else 'better'} off")
    sentences = [f"Under {name!r}, {joined(groups) or 'no rider of the base is better or worse off'}."]
    others = winners["non_riders_gain_per_h"]
    if abs(others) > noise:
        sentences.append(
            f"Those who would not otherwise ride {'gain' if others > 0 else 'lose'} {money(abs(others), currency)} an "
            "hour from the change in other modes."
        )
    by_segment = appraisal.gains_by_segment[name]
    if abs(appraisal.sources["growth_per_h"][name]) > noise:
        sentences.append("It also changes the number of travellers, whose whole surplus counts in the totals.")
    if len(by_segment) > 1 and by_segment.max() > noise:
        sentences.append(
            f"By {by_segment.index.name}, {by_segment.idxmax()!r} gains most in all, "
            f"{money(by_segment.max(), currency)} an hour."
        )
    if len(by_segment) > 1 and by_segment.min() < -noise:
        sentences.append(
            f"By {by_segment.index.name}, {by_segment.idxmin()!r} loses most in all, "
            f"{money(-by_segment.min(), currency)} an hour."
        )
    return " ".join(sentences)


def _show_stated_value(draft: Draft, appraisal: Appraisal, table: pd.DataFrame, currency: str) -> None:
    value = money(appraisal.distribution.base.coupling.markets.appraisal_value_per_h or 0.0, currency)
    note = "Riders, designs and money are as forecast, and the net gain is less capital. Other tables use the model's."
    draft.show("stated_value", f"Gains with time valued at {value} an hour", table, note, keyed=True)
    ranked = table.sort_values("stated_net_per_h", ascending=False)
    gains = [
        f"{money(row['stated_gain_per_h'], currency)} under {name!r} "
        f"(against {money(row['model_gain_per_h'], currency)})"
        for name, row in ranked.iterrows()
    ]
    draft.findings.append(
        f"With time at the stated {value} an hour in place of the model's value, welfare an hour changes by "
        f"{joined(gains)}."
    )


def _show_external_effects(draft: Draft, appraisal: Appraisal, currency: str) -> None:
    table = external_effects(appraisal.comparison)
    if table is None:
        return
    draft.show(
        "external", "External effects, as changes from the base", table, "A cost below 0 is a saving.", keyed=True
    )
    ranking = appraisal.comparison.net_gains.dropna()
    name = str(ranking.idxmax() if len(ranking) else table.index[0])
    effects = table.T[name].dropna()
    quantities = [
        f"{number(abs(effects[column]), 3)} {'more' if effects[column] > 0 else 'fewer'} {words}"
        for column, words in _QUANTITY_WORDS.items()
        if effects.get(column)
    ]
    if not quantities:
        return
    total = effects["total_cost_per_h"]
    parts = [
        f"{str(column).removesuffix('_cost_per_h')} {'+' if cost > 0 else ''}{money(cost, currency)}"
        for column, cost in effects.drop("total_cost_per_h").items()
        if str(column).endswith("_cost_per_h") and cost
    ]
    costs = f" External costs {'rise' if total > 0 else 'fall'} by {money(abs(total), currency)} ({', '.join(parts)})."
    draft.findings.append(f"Under {name!r}, each hour has {joined(quantities)}.{costs if parts else ''}")
