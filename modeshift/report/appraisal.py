"""Who gains from each policy, where its riders come from, and what it is worth over its life."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from modeshift.equilibrium.policies import changes
from modeshift.equilibrium.state import Equilibrium
from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.section import Draft, Section
from modeshift.report.wording import hourly, money, number
from modeshift.study.cases import Cases, Solution
from survey_data import Table
from survey_data.arrays import Floats


def gains_by_row(base: Equilibrium, policy: Equilibrium) -> Floats:
    """They add up to the changes in riders' surplus and in that of other modes."""
    before, after = base.state.outcome.response, policy.state.outcome.response
    others = after.other_surplus - before.other_surplus
    return policy.system.travellers * (after.surplus + others) - base.system.travellers * before.surplus


def _origins(base: Equilibrium, policy: Equilibrium) -> dict[str, float]:
    """The change in riders, by what they would otherwise have done."""
    before, after, travellers = base.state.outcome, policy.state.outcome, policy.system.travellers
    sources = {
        f"from_{mode}_per_h": float(travellers @ (share - after.response.others[mode]))
        for mode, share in before.response.others.items()
    }
    grown = float((travellers - base.system.travellers) @ before.response.riders)
    total = after.riders.sum() - before.riders.sum()
    return (sources or {"new_trips_per_h": total - grown}) | {"from_growth_per_h": grown, "riders_per_h": total}


def appraisal_section(cases: Cases, solution: Solution, currency: str) -> Section:
    draft, base, solved, keys = Draft("appraisal", "Appraisal"), solution.base, solution.solved, cases.appraisal
    markets, change = base.system.markets, pd.DataFrame({name: changes(base, own) for name, own in solved.items()}).T
    origins = pd.DataFrame({name: _origins(base, own) for name, own in solved.items()}).T.rename_axis("policy")
    draft.show("origins", "Where the new riders come from", origins.loc[:, origins.any()], keyed=True)
    rows = pd.DataFrame({name: gains_by_row(base, own) for name, own in solved.items()})
    by_market = rows.groupby(markets.market_of).sum().set_axis(markets.index)
    draft.show("markets", "Travellers' gain an hour, by market", by_market, detail=True, named=True)
    labels, weights = keys.segments(markets)
    by_segment = rows.groupby(pd.Index(labels, name=keys.by), sort=False).sum()
    draft.show("segments", f"Travellers' gain an hour, by {keys.by}", by_segment, keyed=True, named=True)
    draft.charts.append(charts.bars(f"Who gains, by {keys.by}", by_segment, hourly(currency)))
    travellers = base.system.travellers
    spread = (
        pd.DataFrame({"gaining_share": travellers @ (rows > 1e-9), "losing_share": travellers @ (rows < -1e-9)})
        / travellers.sum()
    )
    if keys.weights:
        spread["weighted_welfare_per_h"] = change["total_per_h"] + (weights - 1) @ rows
    draft.show("winners", "Travellers who gain and who lose", spread.rename_axis("policy"), keyed=True)
    net = pd.Series(cases.net_gains(solution))
    best = str(net.idxmax())
    draft.findings.append(
        f"Under {best!r}, {spread['gaining_share'][best]:.0%} of travellers are better off and "
        f"{spread['losing_share'][best]:.0%} worse off. By {keys.by}, {by_segment[best].idxmax()!r} fares best, with "
        f"{money(by_segment[best].max(), currency)} an "
        "hour."
    )
    if keys.hours_per_year:
        years = keys.present_hours
        capital = pd.Series({name: cases.policies[name].capital_cost for name in solved}, dtype=float)
        outlay = years * change["subsidy_per_h"] + capital
        worth = years * net
        life = {
            "welfare_a_year": keys.hours_per_year * change["total_per_h"],
            "subsidy_a_year": keys.hours_per_year * change["subsidy_per_h"],
        }
        life |= {
            "capital_cost": capital,
            "net_present_value": worth,
            "benefit_cost_ratio": 1 + worth / outlay.where(outlay > 1e-6 * years),
        }
        note = (
            f"Over {keys.years} years at {keys.discount_rate:.1%}, each year counted at its end. The ratio's cost is "
            "the subsidy and capital; it is blank where a policy saves public money."
        )
        draft.show("life", "Over the years", pd.DataFrame(life).rename_axis("policy"), note, keyed=True)
        top = str(worth.idxmax())
        draft.findings.append(
            f"Over {keys.years} years, {top!r} has the highest net present value, "
            f"{money(float(f'{worth[top]:.3g}'), currency)}."
        )
    return draft.finished()


def warn_of_extrapolation(survey: Table, cases: Mapping[str, Equilibrium]) -> None:
    """Of linked variables that leave the range that the survey covered. Each is named once, for the first case."""
    warned: set[str] = set()
    for case, own in cases.items():
        outcome, found = own.state.outcome, []
        table = own.system.linked(outcome.service)
        for name in [name for name in own.system.markets.links if survey.has(name) and name not in warned]:
            seen, now = pd.Series(survey.numbers_or_nan(name)), table.numbers_or_nan(name)[outcome.row_riders > 0]
            beyond = np.nan_to_num(np.maximum(seen.min() - now, now - seen.max()))
            if (beyond > 1e-9).any():
                warned.add(name)
                found.append(
                    f"{name} reaches {number(now[beyond.argmax()], 3)} ({number(seen.min(), 3)} to "
                    f"{number(seen.max(), 3)})"
                )
        if found:
            warn(
                f"Under {case!r} the model is applied outside the range of the survey, given in brackets: "
                f"{', '.join(found)}."
            )
