"""How periods are shown: each section with all periods side by side, and the appraisal of their sum."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from modeshift.appraisal import period_sums
from modeshift.appraisal.front import Appraisal
from modeshift.report import charts
from modeshift.report.life import show_present_values
from modeshift.report.section import Draft, Exhibit, Section
from modeshift.report.wording import joined, money
from modeshift.rounding import number


def side_by_side(by_period: Mapping[str, Sequence[Section]]) -> list[Section]:
    """The periods' sections of each key as one. Their appraisals, which are of one hour, become "periods"."""
    grouped: dict[str, dict[str, Section]] = {}
    for period, sections in by_period.items():
        for section in sections:
            grouped.setdefault(section.key, {})[period] = section
    merged = [_merged(sections) for sections in grouped.values()]
    return [
        replace(section, key="periods", title="Who gains in each period") if section.key == "appraisal" else section
        for section in merged
    ]


def _merged(sections: Mapping[str, Section]) -> Section:
    first = next(iter(sections.values()))
    shared = {
        name: fact
        for name, fact in first.facts.items()
        if all(section.facts.get(name) == fact for section in sections.values())
    }
    draft = Draft(first.key, first.title, shared)
    facts = pd.DataFrame([dict(section.facts) for section in sections.values()], pd.Index(sections, name="period"))
    if facts.size:
        draft.show("by_period", "In each period", facts, keyed=True, detail=first.key != "welfare")
    for name in dict.fromkeys(name for section in sections.values() for name in section.tables):
        draft.tables[name] = _stacked({at: each.tables[name] for at, each in sections.items() if name in each.tables})
    for period, section in sections.items():
        draft.charts += [replace(chart, title=f"{chart.title} ({period})") for chart in section.charts]
        draft.findings += [f"In {period!r}: {finding}" for finding in section.findings]
        for path, make in section.files.items():
            folder, slash, name = path.rpartition("/")
            draft.files[f"{folder}{slash}{period}_{name}"] = make
    failures = [f"In {period!r}: {section.failure}" for period, section in sections.items() if section.failure]
    draft.failure = " ".join(failures) or None
    return draft.finished()


def _stacked(exhibits: Mapping[str, Exhibit]) -> Exhibit:
    first = next(iter(exhibits.values()))
    frame = pd.concat({period: exhibit.frame for period, exhibit in exhibits.items()}, names=["period"])
    if not (first.keyed or any(first.frame.index.names)):
        frame = frame.droplevel(-1)
    return replace(first, frame=frame)


def summed_section(appraisal: Appraisal, currency: str) -> Section:
    """The appraisal of the whole year."""
    valuation = appraisal.valuation
    draft = Draft("appraisal", "Appraisal of all periods", {"hours_per_year": valuation.hours_per_year})
    note = "Each figure is the mean over the year's hours, but the vehicles are those of the period that needs most."
    draft.show("summary", "The mean hour", appraisal.summary, note, keyed=True)
    if not appraisal.solution.names:
        return draft.finished()
    draft.show("changes", "Change from the base in the mean hour", appraisal.changes, note, keyed=True)
    by_period = period_sums.by_period(appraisal.solution)
    draft.show("periods", "Change from the base in each period", by_period, keyed=True)
    yearly = by_period["welfare_a_year"].unstack("period", sort=False)
    draft.charts.append(charts.bars("Gain in welfare, by period", yearly, f"{currency or 'money'} a year"))
    if all(period.equilibria for period in appraisal.periods.values()):
        title = f"Travellers' gain in the mean hour, by {valuation.by}"
        draft.show("segments", title, appraisal.gains_by_segment, keyed=True, named=True)
    show_present_values(draft, appraisal, currency)
    for name, gains in yearly.dropna().iterrows():
        parts = joined([f"{money(gain, '')} in {period!r}" for period, gain in gains.items()])
        draft.findings.append(
            f"Policy {name!r} changes welfare by {money(gains.sum(), currency)} a year: {parts}. It changes the fleet "
            f"by {number(round(appraisal.changes['vehicles'][str(name)], 6), 3)} vehicles."
        )
    return draft.finished()
