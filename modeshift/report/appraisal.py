"""How an appraisal is shown: who gains from each policy, and what it is worth over its life."""

from modeshift.appraisal.front import Appraisal
from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.life import show_present_values
from modeshift.report.policies import welfare_changes
from modeshift.report.section import Draft, Section
from modeshift.report.wording import hourly, money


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
    show_present_values(draft, appraisal, currency)
    return draft.finished()


def _show_distribution(draft: Draft, appraisal: Appraisal, currency: str) -> None:
    by, diversion = appraisal.comparison.valuation.by, appraisal.diversion
    by_segment, winners = appraisal.gains_by_segment, appraisal.winners
    draft.show("origins", "Where the new riders come from", diversion.loc[:, diversion.any()], keyed=True)
    draft.show("markets", "Travellers' gain an hour, by market", appraisal.gains_by_market, detail=True, named=True)
    draft.show("segments", f"Travellers' gain an hour, by {by}", by_segment, keyed=True, named=True)
    draft.charts.append(charts.bars(f"Who gains, by {by}", by_segment, hourly(currency)))
    draft.show("winners", "Travellers who gain and who lose", winners, keyed=True)
    best = str(appraisal.comparison.net_gains.idxmax())
    draft.findings.append(
        f"Under {best!r}, {winners['gaining_share'][best]:.0%} of travellers are better off and "
        f"{winners['losing_share'][best]:.0%} worse off. By {by}, {by_segment[best].idxmax()!r} fares best, with "
        f"{money(by_segment[best].max(), currency)} an hour."
    )
