"""How an equilibrium, its welfare and its policies are shown."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from modeshift.equilibrium.calibration import Calibration
from modeshift.equilibrium.loop import Equilibrium, distance
from modeshift.equilibrium.policies import BASE, account, changes, rule_of_half
from modeshift.errors import warn
from modeshift.results import charts
from modeshift.results.section import Draft, Section
from modeshift.results.wording import heading, joined, money, number
from supply import InfeasibleError, Optimum


def trouble(equilibrium: Equilibrium) -> str | None:
    """Why there is no equilibrium to report, if there is none."""
    path = equilibrium.path
    return {
        "unravels": "The service unravels: fewer riders bring less service, which brings fewer riders, until none are "
        "left. A lower fare or a longest headway may hold it.",
        "cycle": f"The loop cycles among {len(path.cycle)} designs: each draws riders for whom another is cheaper. The "
        "one with the most welfare is shown, with the riders that it would draw if it were kept.",
        "not converged": f"The loop had not settled after {len(path.gaps)} rounds; its gap is {path.gaps[-1]:.1e}. Raise "
        "`max_iterations` or `tolerance`.",
    }.get(path.status)


def warn_of_others(equilibrium: Equilibrium, whose: str = "") -> None:
    riders = equilibrium.state.outcome.riders
    for path in equilibrium.paths:
        if path.start == "today" and path is not equilibrium.path and equilibrium.converged:
            warn(
                f"{whose}From today's riders the loop does not reach the reported equilibrium: its status is {path.status!r}."
            )
        if path is equilibrium.path or path.status != "converged" or path.state is None:
            continue
        other = path.state.outcome.riders
        if other.sum() > 0.05 * riders.sum() and distance(other, riders) > 0.01:
            warn(
                f"{whose}There is another equilibrium, from the {path.start} start, with {number(other.sum())} riders an "
                f"hour and welfare of {number(path.state.welfare.total)}, against {number(riders.sum())} and "
                f"{number(equilibrium.state.welfare.total)}."
            )


def _starts(equilibrium: Equilibrium) -> pd.DataFrame:
    rows = {
        path.start: {
            "status": "joins an earlier start" if path.status == "same" else path.status,
            "rounds": len(path.gaps),
            "riders_per_h": path.riders[-1] if path.riders and path.status != "same" else np.nan,
            "welfare_per_h": path.state.welfare.total
            if path.state and path.status not in ("same", "infeasible")
            else np.nan,
            "reported": path is equilibrium.path,
        }
        for path in equilibrium.paths
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("start")


def _markets(equilibrium: Equilibrium) -> pd.DataFrame:
    system, outcome = equilibrium.system, equilibrium.state.outcome
    markets, travellers = system.markets, system.markets.by_market(system.travellers)
    table = pd.DataFrame({"travellers_per_h": travellers}, markets.index)
    if markets.observed is not None:
        table["observed_riders_per_h"] = markets.by_market(markets.observed)
    table["riders_per_h"] = outcome.riders
    table["share"] = outcome.riders / np.where(travellers > 0, travellers, np.nan)
    table["surplus_per_h"] = markets.by_market(system.travellers * outcome.response.surplus)
    return table.join(outcome.service)


def equilibrium_section(equilibrium: Equilibrium, calibration: Calibration) -> Section:
    path, markets, table = equilibrium.path, equilibrium.system.markets, _markets(equilibrium)
    riders, travellers = table["riders_per_h"].sum(), table["travellers_per_h"].sum()
    draft = Draft("equilibrium", "Equilibrium", failure=trouble(equilibrium))
    draft.facts |= {"method": "iterate", "converged": equilibrium.converged, "status": path.status}
    draft.facts |= {"gap": None if path.status == "unravels" else path.gaps[-1], "iterations": len(path.gaps)}
    draft.facts |= {"riders_per_h": riders, "travellers_per_h": travellers, "transit_share": riders / travellers}
    draft.facts |= {
        "fare_elasticity": calibration.fare_elasticity,
        "headway_elasticity": calibration.headway_elasticity,
    }
    values = pd.DataFrame(
        {"demand_model_per_h": vars(calibration.implied), "designed_with_per_h": vars(calibration.values)}, dtype=float
    )
    values = values.rename(index=lambda name: name.removesuffix("_per_h")).dropna(how="all").rename_axis("time")
    draft.show("time_values", "Values of time", values, keyed=True)
    draft.show(
        "starts",
        "From each start",
        _starts(equilibrium),
        "High is every traveller riding; low is 1 in 1,000.",
        keyed=True,
    )
    draft.show("markets", "Markets", table, detail=True)
    if markets.observed is not None and markets.keys.calibrate != "none":
        rows = pd.DataFrame({"constant": equilibrium.system.shift}, markets.index[markets.market_of])
        note = "Added to the utility of transit, or to the log of trips, so that the base gives the observed riders."
        draft.show(
            "constants",
            "Calibration constants",
            rows if markets.keys.calibrate == "row" else rows[~rows.index.duplicated()],
            note,
            detail=True,
        )
    if path.cycle:
        cycle = [
            (s.outcome.riders.sum(), s.evaluation.operator_cost_per_h, s.welfare.total, s is path.state)
            for s in path.cycle
        ]
        draft.show(
            "cycle",
            "The designs of the cycle",
            pd.DataFrame(cycle, columns=["riders_per_h", "operator_cost_per_h", "welfare_per_h", "reported"]),
        )
    history = [
        (p.start, n, gap, q)
        for p in equilibrium.paths
        for n, (gap, q) in enumerate(zip(p.gaps, p.riders, strict=True), 1)
    ]
    frame = pd.DataFrame(history, columns=["start", "round", "gap", "riders_per_h"])
    draft.show("history", "Gap by round", frame, detail=True)
    shown = frame[np.isfinite(frame["gap"]) & (frame["gap"] > 0)].set_index("round")
    if len(shown):
        series = {f"from {start}": own["gap"] for start, own in shown.groupby("start", sort=False)}
        draft.charts.append(charts.lines("Convergence", series, "round", "gap", log="y"))

    if path.status != "unravels":
        seen = "" if markets.observed is None else f" ({number(markets.observed.sum())} are observed)"
        verb = "settles at" if equilibrium.converged else "is shown with"
        draft.findings.append(
            f"The base service {verb} {number(riders)} riders an hour{seen}, {riders / travellers:.1%} of travellers."
        )
    if markets.observed is None and len(markets.table) > 0:
        draft.findings.append(
            "No observed riders were given, so the number of riders rests on the demand model's own constants."
        )
    warn_of_others(equilibrium)
    return draft.finished()


def welfare_section(equilibrium: Equilibrium, currency: str) -> Section:
    welfare = equilibrium.state.welfare
    draft = Draft(
        "welfare",
        "Welfare of the base",
        {k: v for k, v in account(equilibrium).items() if k not in ("riders_per_h", "vehicles")},
    )
    funds = (
        f"needs a subsidy of {money(welfare.subsidy, currency)}"
        if welfare.subsidy >= 0
        else f"earns {money(-welfare.subsidy, currency)}"
    )
    finding = f"The base costs {money(welfare.operator_cost, currency)} an hour to run and, after fares, {funds}."
    if equilibrium.system.demand.has_surplus_level:
        finding += f" It is worth {money(welfare.consumer_surplus, currency)} to travellers, for a welfare of {money(welfare.total, currency)} an hour."
    else:
        draft.facts |= {"consumer_surplus_per_h": None, "total_per_h": None}
        finding += " With this demand model only changes in surplus have a meaning, so no total is given."
    draft.findings += [finding] * (equilibrium.path.status != "unravels")
    return draft.finished()


def _designs(draft: Draft, optima: Mapping[str, Optimum[Any]]) -> None:
    name = next(iter(optima[BASE].evaluation.tables))
    table = pd.concat({policy: own.evaluation.tables[name] for policy, own in optima.items()}, names=["policy"])
    draft.show(name, "The design under each policy", table, detail=True)


def _failures(draft: Draft, outcomes: Mapping[str, object]) -> None:
    reasons = {
        n: str(o) if isinstance(o, InfeasibleError) else trouble(o) if isinstance(o, Equilibrium) else None
        for n, o in outcomes.items()
    }
    draft.failure = " ".join(f"Policy {name!r}: {reason}" for name, reason in reasons.items() if reason) or None


def policies_section(
    base: Equilibrium, outcomes: Mapping[str, Equilibrium | InfeasibleError], descriptions: Mapping[str, str],
    calibration: Calibration, currency: str,
) -> Section:  # fmt: skip
    draft = Draft("policies", "Policies")
    _failures(draft, outcomes)
    solved = {name: own for name, own in outcomes.items() if isinstance(own, Equilibrium)}
    if not solved:
        return draft.finished()
    every = {BASE: base, **solved}

    def by_policy(rows: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
        return pd.DataFrame.from_dict(dict(rows), orient="index").rename_axis("policy")

    change = by_policy({name: changes(base, own) for name, own in solved.items()})
    optional = ["external_cost_per_h", "public_funds_cost_per_h", "other_modes_per_h"]
    unused = [name for name in optional if (change[name].abs() < 1e-9).all()]
    levels = by_policy({name: account(own) for name, own in every.items()})[
        ["riders_per_h", "vehicles", "revenue_per_h", "operator_cost_per_h", "subsidy_per_h"]
    ]
    levels = levels.assign(
        welfare_change_per_h=change["total_per_h"], converged=[own.converged for own in every.values()]
    )
    draft.show("summary", "Each policy at its own equilibrium", levels, keyed=True)
    note = "The total is riders' surplus and revenue, less every cost."
    draft.show(
        "changes", "Change from the base", change.drop(columns=[*unused, "vehicles", "subsidy_per_h"]), note, keyed=True
    )
    half = by_policy({name: rule_of_half(base, own, calibration.implied) for name, own in solved.items()})
    note = "The rule of a half checks the surplus. It is poor for large changes, and leaves out the number of transfers and other modes."
    draft.show(
        "rule_of_half",
        "Where riders' gains come from",
        half.assign(surplus_per_h=change["consumer_surplus_per_h"]),
        note,
        keyed=True,
    )
    riders = pd.DataFrame({name: own.state.outcome.riders for name, own in every.items()}, base.system.markets.index)
    draft.show("riders", "Riders an hour by market", riders, detail=True)
    _designs(draft, {name: own.optimum for name, own in every.items()})

    parts = change.assign(
        subsidy_per_h=-change["subsidy_per_h"],
        consumer_surplus_per_h=change["consumer_surplus_per_h"] + change["other_modes_per_h"],
    )
    drawn = parts[["total_per_h", "consumer_surplus_per_h", "subsidy_per_h"]].set_axis(
        ["welfare", "to travellers", "to the public purse"], axis=1
    )
    draft.charts.append(charts.bars("Gain against the base", drawn, f"{currency} an hour".strip()))
    draft.charts.append(
        charts.bars(
            "Riders before and after, by origin", riders.groupby(level="origin", sort=False).sum(), "riders an hour"
        )
    )

    ranked = change.sort_values("total_per_h", ascending=False)
    for name, row in ranked.iterrows():
        what = f" ({descriptions[str(name)]})" if descriptions[str(name)] else ""
        start = levels["riders_per_h"][BASE]
        growth = f" ({row['riders_per_h'] / start:+.1%})" if start else ""
        unsettled = "" if solved[str(name)].converged else " It did not reach an equilibrium."
        draft.findings.append(
            f"Policy {name!r}{what} {_moves('raises', 'lowers', row['total_per_h'])} welfare by {money(abs(row['total_per_h']), currency)} an hour. It "
            f"{_moves('adds', 'loses', row['riders_per_h'])} {number(abs(row['riders_per_h']), 3)} riders an hour{growth} and "
            f"{_moves('raises', 'lowers', row['subsidy_per_h'])} the subsidy by {money(abs(row['subsidy_per_h']), currency)}.{unsettled}"
        )
        warn_of_others(solved[str(name)], f"Policy {name!r}: ")
    return draft.finished()


def _moves(up: str, down: str, change: float) -> str:
    return up if change >= 0 else down


def cost_policies_section(
    base: Optimum[Any], outcomes: Mapping[str, Optimum[Any] | InfeasibleError], currency: str
) -> Section:
    """Policies of a study with no markets, whose riders stay as they are."""
    draft = Draft("policies", "Policies")
    _failures(draft, outcomes)
    optima = {BASE: base} | {name: own for name, own in outcomes.items() if isinstance(own, Optimum)}
    rows = [
        (o.objective, o.objective - base.objective, o.evaluation.operator_cost_per_h, o.evaluation.vehicles, o.proven)
        for o in optima.values()
    ]
    columns = ["objective", "objective_change", "operator_cost_per_h", "vehicles", "proven"]
    table = pd.DataFrame(rows, pd.Index(optima, name="policy"), columns)
    draft.show("summary", "Each policy, for the same riders", table, keyed=True)
    _designs(draft, optima)
    if len(optima) > 1:
        change = table[["objective_change"]].drop(index=BASE)
        draft.charts.append(charts.bars("Change in the objective", change.rename(columns=heading), currency))
        each = [f"{value:+,.1f} under {name!r}" for name, value in change["objective_change"].items()]
        draft.findings.append(f"Against the base, the service's objective changes by {joined(each)}.")
    return draft.finished()
