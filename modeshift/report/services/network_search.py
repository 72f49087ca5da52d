"""What a network's search has to show: its design, the changes that matter, and how far to believe its gain."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from modeshift.clock import clock
from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.wording import heading, joined
from modeshift.rounding import number
from supply import Optimum, TransitNetwork
from supply.transit.blocks import Duties, own_successors

_TOP_CHANGES = 5
_LEAST_UNSEEN_SHARE = 0.7  # of the gain on the trips that were seen; less is worth a warning
_NEAR = (
    "With `anticipate`, riders answer along a tangent to the demand model. Otherwise they are held at the design's, so "
    "with markets these figures differ from the policy's."
)
_TABLES = {  # the title, the note, and whether it is a detail
    "design": (
        "The design beside today's",
        "Headways and vehicles are means over the window. Added vehicles count a change wherever in the day it falls.",
        False,
    ),
    "changes": ("The changes, ranked", f"Each adds to those above it. {_NEAR}", False),
    "frontier": ("What other budgets would buy", f"Against today, from short searches of headways. {_NEAR}", False),
    "one_more_vehicle": ("The best uses of one more vehicle", f"Each alone, against the design. {_NEAR}", True),
    "holdout": (
        "The gain on trips that a search did not see",
        "A shorter search saw only some pairs of zones. Each part is scaled up to all the riders.",
        False,
    ),
    "shoulders": ("Just outside the window", "The window's riders, as if they set out then.", True),
    "hubs": ("Vehicles at each hub at once", "", True),
    "blocks": ("Blocks", "The trips that run in the window. The exported feed has the whole day's.", True),
}


def show_searches(draft: Draft, cases: Mapping[str | None, tuple[TransitNetwork, Optimum[Any]]]) -> None:
    """`cases` are by policy, or by None for a design that has the section to itself."""
    cases = {name: case for name, case in cases.items() if "design" in case[1].tables}
    for key, (title, note, detail) in _TABLES.items():
        tables = {name: _worded(optimum.tables[key]) for name, (_, optimum) in cases.items() if key in optimum.tables}
        if tables:
            table = tables[None] if None in tables else pd.concat(tables, names=["policy"])
            draft.show(f"search_{key}", title, table, note, detail=detail)
    for name, (problem, optimum) in cases.items():
        subject = "The search" if name is None else f"The search for {name!r}"
        draft.findings += _findings(subject, problem, optimum)
        if "frontier" in optimum.tables and len(frontier := optimum.tables["frontier"]) > 1:
            gain = frontier.columns[1]
            series = {subject: frontier.set_index("subsidy_per_h")[gain]}
            title = f"{subject}: gain against budget"
            draft.charts.append(charts.lines(title, series, "change in subsidy an hour", f"Change: {heading(gain)}"))


def _worded(table: pd.DataFrame) -> pd.DataFrame:
    times = {name: table[name].map(clock) for name in ("starts_min", "ends_min") if name in table}
    return table.assign(**times).rename(columns={name: name.removesuffix("_min") for name in times})


def _findings(subject: str, problem: TransitNetwork, optimum: Optimum[Any]) -> Iterator[str]:
    tables, design, model = optimum.tables, optimum.design, problem.model
    if design is problem.today:
        yield f"{subject} found nothing better than the timetable that it began with."
        return
    changed = (~tables["design"]["change"].isin(["none", "held"])).sum()
    before, after, scheduler = problem.limits.todays_fleet, model.fleet(design), problem.limits.scheduler
    more = scheduler.schedule(design.searched.plans).fleet_size - scheduler.todays_fleet_size
    blocked = Duties.of(design, own_successors(design, model.blocking))
    proof = "It tried every design." if optimum.proven else "There is no bound on how much better another might be."
    yield (
        f"{subject} changes {changed:,} of {len(tables['design']):,} routes. The design takes {after.peak_vehicles:,} "
        f"vehicles at the peak, against {before.peak_vehicles:,} today, and is costed at {after.vehicles:,.1f} on "
        f"average, against {before.vehicles:,.1f}. In the window alone its blocks hold "
        f"{blocked.mean_vehicles(problem.window).sum():,.1f}, and {blocked.peak_vehicles(problem.window):,} at most. "
        f"The search changes the number of blocks in the whole day by {more:+,}. {proof}"
    )
    if len(changes := tables.get("changes", pd.DataFrame())) > _TOP_CHANGES:
        top = changes.head(_TOP_CHANGES)
        named = [f"{routes} ({change})" for routes, change in zip(top["routes"], top["change"], strict=True)]
        yield (
            f"Its first {_TOP_CHANGES} changes give {top['cumulative_share'].iloc[-1]:.0%} of the gain, and change the "
            f"subsidy by {top['subsidy_per_h'].sum():+,.0f} an hour. They are to routes {joined(named)}."
        )
    if len(uses := tables.get("one_more_vehicle", pd.DataFrame())) and uses["travellers_gain_per_h"].iloc[0] > 0:
        best = uses.iloc[0]
        yield (
            f"One more vehicle would do most on route {best.name} ({best['change']}): travellers would gain "
            f"{number(best['travellers_gain_per_h'], 3)} an hour, for {number(best['subsidy_per_h'], 3)} of subsidy."
        )
    if "holdout" in tables:
        yield _unseen(tables["holdout"])
    if "shoulders" in tables:
        saved = tables["shoulders"]["mean_saving_min"]
        if saved.min() < 0 < saved["window"]:
            yield (
                f"A rider in the window saves {saved['window']:.2f} min of generalised cost. One in the "
                f"{saved.idxmin()} loses {-saved.min():.2f}, which is not counted. Widen the window to count it."
            )


def _unseen(holdout: pd.DataFrame) -> str:
    seen, unseen = holdout["travellers_gain_per_h"]
    gain = holdout.columns[1]
    if not holdout[gain].any():
        return "A search that saw only some of the pairs changed nothing, and so is no check. Allow it more time."
    finding = (
        f"A search that saw only some of the pairs gained {number(holdout[gain].iloc[0], 3)} on those, and "
        f"{number(holdout[gain].iloc[1], 3)} on the others ({heading(gain).lower()})."
    )
    if unseen < _LEAST_UNSEEN_SHARE * seen > 0:
        warn(f"{finding} So much of the design's gain fits the noise of the trips. Try `smoothing_km`.")
    return finding
