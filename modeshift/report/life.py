"""How a policy's worth over the years is shown: present values, ratios, rankings and each year."""

from modeshift.appraisal.front import Appraisal
from modeshift.appraisal.life import Life
from modeshift.appraisal.ratios import UK_TAG, US_DOT
from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.wording import joined, money
from modeshift.rounding import number

_FORMS = {UK_TAG: "the UK form (TAG)", US_DOT: "the US DOT form"}


def show_present_values(draft: Draft, appraisal: Appraisal, currency: str) -> None:
    life = appraisal.solution.life
    if life.has_years:
        _show_life(draft, life, currency)
        _show_ratios(draft, life)
        _show_years(draft, life, currency)
    if life.valuation.weights and life.names:
        _show_ranking(draft, life)
    if failures := appraisal.solution.later_failures:
        draft.failure = " ".join(failures)


def _show_life(draft: Draft, life: Life, currency: str) -> None:
    table, valuation = life.present_values, life.valuation
    note = (
        f"Over {valuation.years} years at {valuation.discount_rate:.1%}, each year counted at its end. A year's "
        "figures are before any growth. The ratio's cost is the subsidy and capital; it is blank where a policy saves "
        "public money."
    )
    draft.show("life", "Over the years", table, note, keyed=True)
    values = table["net_present_value"].dropna()
    if values.empty:
        return
    best, rounded = str(values.idxmax()), float(f"{values.max():.3g}")
    sentences = [
        f"Over {valuation.years} years, {best!r} has the highest net present value, {money(rounded, currency)}."
    ]
    if rounded < 0:
        sentences.append("That is below 0, so the base is better than every policy.")
    ratios = {words: life.ratios[f"{form}_ratio"].dropna().get(best) for form, words in _FORMS.items()}
    if stated := [f"{ratio:.2f} in {words}" for words, ratio in ratios.items() if ratio is not None]:
        sentences.append(f"Its benefit-cost ratio is {joined(stated)}.")
    if valuation.counts_co2:
        tonnes = table["co2_tonnes"][best]
        sentences.append(f"It {'adds' if tonnes > 0 else 'saves'} {number(abs(tonnes), 3)} tonnes of CO2.")
    draft.findings.append(" ".join(sentences))


def _show_ratios(draft: Draft, life: Life) -> None:
    note = (
        "Present values. In the UK form, the cost is capital, renewals and operating cost, less revenue, charges and "
        "residual value. In the US DOT form it is the opening capital alone, and the rest counts among the benefits. "
        "Neither has the cost of public funds. A ratio is blank unless its cost is above 0."
    )
    draft.show("ratios", "Benefit-cost ratios: UK (TAG) and US DOT", life.ratios, note, keyed=True)
    if len(life.names) > 1:
        note = "In order of cost, each against the best cheaper option. The last that is worth it is the one to choose."
        draft.show("incremental", "Incremental benefit-cost ratios", life.incremental_ratios, note, keyed=True)


def _show_years(draft: Draft, life: Life, currency: str) -> None:
    table, note = life.by_year, "Changes from the base, undiscounted but for the last column."
    if len(life.flows) > 1:
        note += f" Years {joined([str(year) for year in life.flows])} were solved, and the rest are interpolated."
    draft.show("years", "Year by year", table, note, detail=True)
    so_far = {name: table["present_value"].loc[name].cumsum() for name in life.names[: len(charts.COLOURS)]}
    draft.charts.append(charts.lines("Net present value so far", so_far, "year", currency or "money", guide=("y", 0)))


def _show_ranking(draft: Draft, life: Life) -> None:
    ranking = life.ranking
    draft.show("ranking", "Ranking, without and with the equity weights", ranking, keyed=True)
    if len(ranking) > 1:
        best, weighted_best = ranking["net_gain_per_h"].idxmax(), ranking["weighted_net_gain_per_h"].idxmax()
        draft.findings.append(
            f"With the equity weights, {best!r} still ranks first."
            if best == weighted_best
            else f"With the equity weights, {weighted_best!r} ranks first; without them, {best!r} does."
        )
