"""How policies are shown against the base."""

import pandas as pd

from modeshift.appraisal.comparison import Standalone, by_policy
from modeshift.appraisal.front import Appraisal
from modeshift.equilibrium.system import BASE
from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.equilibrium import convergence_charts
from modeshift.report.section import Draft, Section
from modeshift.report.services.base import ServiceView
from modeshift.report.wording import hourly, joined, money
from modeshift.rounding import number

_MOST_ROWS_PRINTED = 30
_NO_CHANGE = 1e-9
_SHOWN_IF_USED = ("external_cost_per_h", "public_funds_cost_per_h", "other_modes_per_h")
_AIMS = {"cost": "the cost to operator and riders", "vehicle_hours": "the count of hours driven"}


def _draft(appraisal: Appraisal) -> Draft:
    reasons = [f"Policy {name!r}: {reason}" for name, reason in appraisal.failures.items()]
    return Draft("policies", "Policies", failure=" ".join(reasons) or None)


def _show_designs(draft: Draft, appraisal: Appraisal) -> None:
    optima = appraisal.optima
    name = next(iter(optima[BASE].evaluation.tables))
    table = pd.concat({case: optimum.evaluation.tables[name] for case, optimum in optima.items()}, names=["policy"])
    draft.show(name, "The design under each policy", table, detail=len(table) > _MOST_ROWS_PRINTED)


def welfare_changes(appraisal: Appraisal) -> pd.DataFrame:
    """The change in riders and in each part of welfare, less the parts that no policy changes."""
    changes = appraisal.changes
    unused = [name for name in _SHOWN_IF_USED if (changes[name].abs() < _NO_CHANGE).all()]
    return changes.drop(columns=[*unused, "vehicles", "subsidy_per_h"])


def elastic_policies_section(appraisal: Appraisal, view: ServiceView, currency: str) -> Section:
    """Policies to which a demand model responds."""
    draft = _draft(appraisal)
    policies = appraisal.distribution.policies
    if not policies:
        return draft.finished()
    draft.show("summary", "Each policy at its own equilibrium", appraisal.summary, keyed=True)
    note = "The total is riders' surplus and revenue, less every cost."
    draft.show("changes", "Change from the base", welfare_changes(appraisal), note, keyed=True)
    note = (
        "The rule of a half checks the surplus. It is poor for large changes, and leaves out the number of transfers "
        "and other modes."
    )
    draft.show("rule_of_half", "Where riders' gains come from", appraisal.rule_of_half, note, keyed=True)
    riders = appraisal.distribution.riders_by_market
    draft.show("riders", "Riders an hour by market", riders, detail=True, named=True)
    _show_designs(draft, appraisal)

    changes = appraisal.changes
    gains = {
        "welfare": changes["total_per_h"],
        "to travellers": changes["consumer_surplus_per_h"] + changes["other_modes_per_h"],
        "to the public purse": -changes["subsidy_per_h"],
    }
    by_origin = riders.groupby(level="origin", sort=False).sum()
    draft.charts.append(charts.bars("Gain against the base", pd.DataFrame(gains), hourly(currency)))
    draft.charts.append(charts.bars("Riders before and after, by origin", by_origin, "riders an hour"))

    ranking = appraisal.comparison.net_gains.sort_values(ascending=False)
    for name in ranking.index:
        draft.findings.append(_policy_finding(appraisal, name, currency))
        for caution in policies[name].cautions:
            warn(f"Policy {name!r}: {caution}")
    if ranking.iloc[0] > 0:
        name = ranking.index[0]
        best = policies[name]
        fare = "" if best.fare is None else f", at a fare of {money(best.fare, currency)}"
        draft.findings.insert(
            1, f"Under {name!r}, the service {view.in_words(best.state.problem, best.optimum)}{fare}."
        )
        if picture := view.picture(best.optimum, f"Policy {name!r}"):
            draft.charts.append(picture)
    gaps = {name: policy.path.gaps for name, policy in policies.items()}
    draft.charts += convergence_charts({name: pd.Series(path, range(1, len(path) + 1)) for name, path in gaps.items()})
    return draft.finished()


def _policy_finding(appraisal: Appraisal, name: str, currency: str) -> str:
    comparison = appraisal.comparison
    welfare, riders, subsidy = (
        comparison.changes[part][name] for part in ("total_per_h", "riders_per_h", "subsidy_per_h")
    )
    description = comparison.policies[name].description
    subject = f"Policy {name!r} ({description})" if description else f"Policy {name!r}"
    growth = f" ({riders / comparison.base.riders_per_h:+.1%})" if comparison.base.riders_per_h else ""
    sentences = [
        f"{subject} {'raises' if welfare >= 0 else 'lowers'} welfare by {money(abs(welfare), currency)} an hour.",
        f"It {'adds' if riders >= 0 else 'loses'} {number(abs(riders), 3)} riders an hour{growth} and "
        f"{'raises' if subsidy >= 0 else 'lowers'} the subsidy by {money(abs(subsidy), currency)}.",
    ]
    if capital := comparison.capital_per_h(name):
        verdict = "pays" if comparison.net_gains[name] >= 0 else "does not pay"
        sentences.append(f"With its capital, which costs {money(capital, currency)} an hour, it {verdict}.")
    if not comparison.solved[name].converged:
        sentences.append("It did not reach an equilibrium.")
    return " ".join(sentences)


def standalone_policies_section(appraisal: Appraisal, view: ServiceView, currency: str) -> Section:
    """Policies for a problem with its own riders, led by its objective."""
    draft, comparison, optima = _draft(appraisal), appraisal.comparison, appraisal.optima
    base = comparison.base
    assert isinstance(base, Standalone)
    summary = by_policy(
        {
            name: {
                "objective": optimum.objective,
                "objective_change": optimum.objective - base.optimum.objective,
                "operator_cost_per_h": optimum.evaluation.operator_cost_per_h,
                "vehicles": optimum.evaluation.vehicles,
                "proven": optimum.proven,
            }
            for name, optimum in optima.items()
        }
    )
    title = "Each policy" if base.problem.maximises else "Each policy, for the same riders"
    draft.show("summary", title, summary, keyed=True)
    details = by_policy(
        {
            name: view.changes(base.problem, base.optimum, optima[name], comparison.welfare_change(name))
            for name in comparison.solved
        }
    )
    if details.size:
        draft.show("changes", "Change from the base", details, keyed=True)
    if "welfare_per_h" in details:
        for caution in comparison.incomparable.values():
            warn(caution)
    _show_designs(draft, appraisal)
    if comparison.solved:
        objective = summary["objective_change"].drop(index=BASE).rename(str(base.optimum.costs.name))
        _show_headline(draft, details.get("welfare_per_h", details.get("vehicle_hours", objective)).dropna(), currency)
    return draft.finished()


def _show_headline(draft: Draft, change: "pd.Series[float]", currency: str) -> None:
    """A chart and a finding of one change by policy. The series' name gives what changes, and over which period."""
    if change.empty:
        return
    quantity, _, period = str(change.name).partition("_per_")
    units = {"": "each hour", "h": hourly(currency), "day": f"{currency or 'money'} a day"}
    aim, unit = _AIMS.get(quantity, quantity), units[period]
    draft.charts.append(charts.bars(f"Change in {aim}", change.to_frame(), unit))
    by_name = [f"{value:+,.1f} {unit} under {name!r}" for name, value in change.items()]
    draft.findings.append(f"Against the base, {aim} changes by {joined(by_name)}.")
