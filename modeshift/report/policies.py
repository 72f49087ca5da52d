"""How policies are shown against the base."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from modeshift.equilibrium.policies import BASE, account, changes, rule_of_half
from modeshift.equilibrium.state import Equilibrium
from modeshift.report import charts
from modeshift.report.equilibrium import convergence_chart, trouble, warn_of_others
from modeshift.report.section import Draft, Section
from modeshift.report.wording import hourly, joined, money, number
from modeshift.study.cases import Cases, Solution
from supply import InfeasibleError, Optimum


def _designs(draft: Draft, optima: Mapping[str, Optimum[Any]]) -> None:
    name = next(iter(optima[BASE].evaluation.tables))
    table = pd.concat({policy: own.evaluation.tables[name] for policy, own in optima.items()}, names=["policy"])
    draft.show(name, "The design under each policy", table, detail=len(table) > 30)


def _trouble_with(outcome: object) -> str | None:
    if isinstance(outcome, Equilibrium):
        return trouble(outcome)
    if isinstance(outcome, Optimum):  # only a network can miss its own equilibrium, whose gap is in its summary
        return " ".join(outcome.evaluation.violations) if "summary" in outcome.evaluation.tables else None
    return str(outcome)


def _failures(draft: Draft, outcomes: Mapping[str, object]) -> None:
    reasons = {name: _trouble_with(outcome) for name, outcome in outcomes.items()}
    draft.failure = " ".join(f"Policy {name!r}: {reason}" for name, reason in reasons.items() if reason) or None


def policies_section(cases: Cases, solution: Solution, currency: str) -> Section:
    base, calibration, outcomes = solution.base, solution.calibration, solution.policies
    draft = Draft("policies", "Policies")
    _failures(draft, outcomes)
    solved = solution.solved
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
    levels.insert(2, "mean_fare", levels["revenue_per_h"] / levels["riders_per_h"])
    if anticipated := {name: own.anticipated[1] for name, own in every.items() if own.anticipated}:
        levels["gain_over_iterate"] = pd.Series(anticipated)
    draft.show("summary", "Each policy at its own equilibrium", levels, keyed=True)
    note = "The total is riders' surplus and revenue, less every cost."
    draft.show(
        "changes", "Change from the base", change.drop(columns=[*unused, "vehicles", "subsidy_per_h"]), note, keyed=True
    )
    half = by_policy({name: rule_of_half(base, own, calibration.implied) for name, own in solved.items()})
    note = (
        "The rule of a half checks the surplus. It is poor for large changes, and leaves out the number of transfers "
        "and other modes."
    )
    draft.show(
        "rule_of_half",
        "Where riders' gains come from",
        half.assign(surplus_per_h=change["consumer_surplus_per_h"]),
        note,
        keyed=True,
    )
    riders = pd.DataFrame({name: own.state.outcome.riders for name, own in every.items()}, base.system.markets.index)
    draft.show("riders", "Riders an hour by market", riders, detail=True, named=True)
    _designs(draft, {name: own.optimum for name, own in every.items()})

    parts = change.assign(
        subsidy_per_h=-change["subsidy_per_h"],
        consumer_surplus_per_h=change["consumer_surplus_per_h"] + change["other_modes_per_h"],
    )
    drawn = parts[["total_per_h", "consumer_surplus_per_h", "subsidy_per_h"]].set_axis(
        ["welfare", "to travellers", "to the public purse"], axis=1
    )
    draft.charts.append(charts.bars("Gain against the base", drawn, hourly(currency)))
    draft.charts.append(
        charts.bars(
            "Riders before and after, by origin", riders.groupby(level="origin", sort=False).sum(), "riders an hour"
        )
    )

    net = pd.Series(cases.net_gains(solution)).sort_values(ascending=False)
    ranked = change.loc[net.index]
    for name, row in ranked.iterrows():
        what = f" ({words})" if (words := cases.policies[str(name)].description) else ""
        start = levels["riders_per_h"][BASE]
        growth = f" ({row['riders_per_h'] / start:+.1%})" if start else ""
        capital = ""
        if cost := cases.capital_per_h(str(name)):
            verdict = _moves("pays", "does not pay", net[str(name)])
            capital = f" With its capital, which costs {money(cost, currency)} an hour, it {verdict}."
        unsettled = "" if solved[str(name)].converged else " It did not reach an equilibrium."
        draft.findings.append(
            f"Policy {name!r}{what} {_moves('raises', 'lowers', row['total_per_h'])} welfare by "
            f"{money(abs(row['total_per_h']), currency)} an hour. It {_moves('adds', 'loses', row['riders_per_h'])} "
            f"{number(abs(row['riders_per_h']), 3)} riders an "
            f"hour{growth} and {_moves('raises', 'lowers', row['subsidy_per_h'])} the subsidy by "
            f"{money(abs(row['subsidy_per_h']), currency)}.{capital}{unsettled}"
        )
        warn_of_others(solved[str(name)], f"Policy {name!r}: ")
    best = str(ranked.index[0])
    if net.iloc[0] > 0:
        keys, chosen = cases.policies[best].keys.view(cases.policies[best].study), solved[best].fare
        fare = "" if chosen is None else f", at a fare of {money(chosen, currency)}"
        draft.findings.insert(
            1, f"Under {best!r}, the service {keys.in_words(solved[best].state.problem, solved[best].optimum)}{fare}."
        )
        draft.charts += filter(None, [keys.picture(solved[best].optimum, f"Policy {best!r}")])
    gaps = {name: pd.Series(own.path.gaps, range(1, len(own.path.gaps) + 1)) for name, own in solved.items()}
    draft.charts += convergence_chart(gaps)
    return draft.finished()


def _moves(up: str, down: str, change: float) -> str:
    return up if change >= 0 else down


def cost_policies_section(
    base: Optimum[Any],
    outcomes: Mapping[str, Optimum[Any] | InfeasibleError],
    changes: Mapping[str, Mapping[str, float]],
    currency: str,
) -> Section:
    """Policies of a study with no markets. `changes` are what the kind of service compares besides its objective."""
    draft = Draft("policies", "Policies")
    _failures(draft, outcomes)
    optima = {BASE: base} | {name: own for name, own in outcomes.items() if isinstance(own, Optimum)}
    rows = [
        (o.objective, o.objective - base.objective, o.evaluation.operator_cost_per_h, o.evaluation.vehicles, o.proven)
        for o in optima.values()
    ]
    columns = ["objective", "objective_change", "operator_cost_per_h", "vehicles", "proven"]
    table = pd.DataFrame(rows, pd.Index(optima, name="policy"), columns)
    draft.show("summary", "Each policy" + ", for the same riders" * (not base.maximises), table, keyed=True)
    others = pd.DataFrame.from_dict(dict(changes), orient="index").rename_axis("policy")
    if others.size:
        draft.show("changes", "Change from the base", others, keyed=True)
    _designs(draft, optima)
    if len(optima) > 1:
        change = table["objective_change"].drop(index=BASE).rename(str(base.costs.name))
        change = others.get("welfare_per_h", others.get("vehicle_hours", change))
        aim, _, period = str(change.name).partition("_per_")
        unit = "each hour" if not period else f"{currency or 'money'} {'a day' if period == 'day' else 'an hour'}"
        aim = {"cost": "the cost to operator and riders", "vehicle_hours": "the count of hours driven"}.get(aim, aim)
        draft.charts.append(charts.bars(f"Change in {aim}", change.to_frame(), unit))
        each = [f"{value:+,.1f} {unit} under {name!r}" for name, value in change.items()]
        draft.findings.append(f"Against the base, {aim} changes by {joined(each)}.")
    return draft.finished()
