"""How a policy's worth over the years is shown."""

from modeshift.appraisal.front import Appraisal
from modeshift.report.section import Draft
from modeshift.report.wording import money


def show_present_values(draft: Draft, appraisal: Appraisal, currency: str) -> None:
    table, valuation = appraisal.present_values, appraisal.comparison.valuation
    if table is None:
        return
    note = (
        f"Over {valuation.years} years at {valuation.discount_rate:.1%}, each year counted at its end. The ratio's "
        "cost is the subsidy and capital; it is blank where a policy saves public money."
    )
    draft.show("life", "Over the years", table, note, keyed=True)
    values = table["net_present_value"].dropna()
    if len(values):
        rounded = float(f"{values.max():.3g}")
        draft.findings.append(
            f"Over {valuation.years} years, {values.idxmax()!r} has the highest net present value, "
            f"{money(rounded, currency)}."
        )
