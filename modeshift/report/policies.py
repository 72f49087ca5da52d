"""How policies are shown against the base."""

import pandas as pd

from modeshift.appraisal.comparison import Comparison, Standalone, by_policy
from modeshift.appraisal.front import Appraisal
from modeshift.appraisal.today import Redesign
from modeshift.equilibrium.system import BASE
from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.equilibrium import convergence_charts, proof
from modeshift.report.gains import main_sources, show_redesign
from modeshift.report.section import Draft, Section
from modeshift.report.services.base import ServiceView, problem_of
from modeshift.report.wording import hourly, joined, money
from modeshift.rounding import number
from survey_data.errors import listing

_MOST_ROWS_PRINTED = 30
_ROUNDING = 1e-9  # of the largest amount
_SAME_OBJECTIVE = 1e-4  # a share within which a search may stop
_SHOWN_IF_USED = ("external_cost_per_h", "public_funds_cost_per_h", "other_modes_per_h")
_AIMS = {"cost": "the cost to operator and riders", "vehicle_hours": "the count of hours driven"}


def _draft(appraisal: Appraisal) -> Draft:
    reasons = [f"Policy {name!r}: {reason}" for name, reason in appraisal.failures.items()]
    return Draft("policies", "Policies", failure=" ".join(reasons) or None)


def _show_designs(draft: Draft, appraisal: Appraisal, view: ServiceView) -> None:
    optima = appraisal.optima
    name = next(iter(optima[BASE].evaluation.tables))
    table = pd.concat({case: optimum.evaluation.tables[name] for case, optimum in optima.items()}, names=["policy"])
    draft.show(name, "The design under each policy", table, detail=len(table) > _MOST_ROWS_PRINTED)
    view.show_policies(draft, appraisal)


def _with_peak_vehicles(summary: pd.DataFrame, appraisal: Appraisal, view: ServiceView) -> pd.DataFrame:
    """With the whole vehicles of each case's timetable, if this kind prints one."""
    cases = appraisal.comparison.cases
    peaks = pd.Series({name: view.peak_vehicles(problem_of(case), case.optimum.design) for name, case in cases.items()})
    return summary.assign(peak_vehicles=peaks) if peaks.notna().any() else summary


def welfare_changes(appraisal: Appraisal) -> pd.DataFrame:
    """The change in riders and in each part of welfare, less the parts that no policy changes."""
    changes = appraisal.changes
    noise = _ROUNDING * changes.drop(columns=["riders_per_h", "vehicles"]).abs().max().max()
    unused = [name for name in _SHOWN_IF_USED if (changes[name].abs() <= noise).all()]
    return changes.drop(columns=[*unused, "vehicles", "subsidy_per_h"])


def elastic_policies_section(appraisal: Appraisal, view: ServiceView, currency: str) -> Section:
    """Policies to which a demand model responds."""
    draft = _draft(appraisal)
    policies = appraisal.distribution.policies
    if not policies:
        return draft.finished()
    summary = appraisal.summary
    if redesign := Redesign.of(appraisal.comparison.base):
        summary["gain_over_today_per_h"] = redesign.gains_over_today(appraisal.comparison)
        summary.loc[BASE, "gain_over_today_per_h"] = redesign.gain
    summary = _with_peak_vehicles(summary, appraisal, view)
    draft.show("summary", "Each policy at its own equilibrium", summary, keyed=True)
    note = "The total is travellers' surplus, revenue and any charges, less every cost."
    draft.show("changes", "Change from the base", welfare_changes(appraisal), note, keyed=True)
    _show_sources(draft, appraisal, currency)
    note = (
        "The rule of a half checks the surplus. It is poor for large changes, and leaves out the number of transfers "
        "and other modes. It is blank where a market opens or closes."
    )
    draft.show("rule_of_half", "Riders' gains by the rule of a half", appraisal.rule_of_half, note, keyed=True)
    riders = appraisal.distribution.riders_by_market
    draft.show("riders", "Riders an hour by market", riders, detail=True, named=True)

    changes = appraisal.changes
    gains = {
        "welfare": changes["total_per_h"],
        "to travellers": changes["consumer_surplus_per_h"] + changes["other_modes_per_h"],
        "to the public purse": pd.Series(
            {name: -appraisal.comparison.welfare_change(name).public_outlay for name in policies}
        ),
    }
    to_others = -changes["external_cost_per_h"] - changes["public_funds_cost_per_h"]
    if to_others.any():  # so that the three add up to welfare
        gains["to everyone else"] = to_others
    by_origin = riders.groupby(level="origin", sort=False).sum()
    draft.charts.append(charts.bars("Gain against the base", pd.DataFrame(gains), hourly(currency)))
    draft.charts.append(charts.bars("Riders before and after, by origin", by_origin, "riders an hour"))

    ranking = appraisal.comparison.net_gains.sort_values(ascending=False)
    for name in ranking.index:
        draft.findings.append(_policy_finding(appraisal, name, currency))
        for caution in policies[name].cautions:
            warn(f"Policy {name!r}: {caution}")
    if ranking.iloc[0] > appraisal.distribution.noise(ranking.index[0]):
        name = ranking.index[0]
        best = policies[name]
        fare = "" if best.fare is None else f", at a fare of {money(best.fare, currency)}"
        design = f"Under {name!r}, the service {view.in_words(best.state.problem, best.optimum)}{fare}."
        draft.findings.insert(1, f"{design} {_not_from_transfers(appraisal, name)}".strip())
        if picture := view.picture(best.optimum, f"Policy {name!r}"):
            draft.charts.append(picture)
    _show_designs(draft, appraisal, view)
    gaps = {name: policy.path.gaps for name, policy in policies.items()}
    draft.charts += convergence_charts({name: pd.Series(path, range(1, len(path) + 1)) for name, path in gaps.items()})
    return draft.finished()


def _show_sources(draft: Draft, appraisal: Appraisal, currency: str) -> None:
    distribution = appraisal.distribution
    sources = distribution.sources
    is_used = sources.abs().gt([distribution.noise(name) for name in sources.index], axis=0).any()
    is_used["total_per_h"] = True
    note = "Each is what that source adds to welfare, so a cost that rises is below 0. Unchanged ones are left out."
    draft.show("sources", "Where each gain comes from", sources.loc[:, is_used], note, keyed=True)
    parts = sources.loc[:, is_used].drop(columns="total_per_h")
    if parts.size:
        parts.columns = [name.removesuffix("_per_h").replace("_", " ") for name in parts.columns]
        draft.charts.append(charts.bars("Where each gain comes from", parts.T, hourly(currency)))


def _not_from_transfers(appraisal: Appraisal, name: str) -> str:
    """A design is described by how its buses meet, which a reader would take for the cause of its gain."""
    sources = appraisal.sources.T[name].drop("total_per_h")
    has_transfers = appraisal.equilibria[name].state.ridership.service["transfers"].any()
    if not has_transfers or sources.idxmax() == "transfer_per_h":
        return ""
    if sources["transfer_per_h"] <= appraisal.distribution.noise(name):
        return "None of its gain comes from transfers."
    return f"Transfers bring {sources['transfer_per_h'] / sources.clip(lower=0).sum():.0%} of what it gains."


def _policy_finding(appraisal: Appraisal, name: str, currency: str) -> str:
    comparison = appraisal.comparison
    welfare, riders, subsidy = (
        comparison.changes[part][name] for part in ("total_per_h", "riders_per_h", "subsidy_per_h")
    )
    description = comparison.policies[name].description
    subject = f"Policy {name!r} ({description})" if description else f"Policy {name!r}"
    growth = f" ({riders / comparison.base.riders_per_h:+.1%})" if comparison.base.riders_per_h else ""
    noise = appraisal.distribution.noise(name)
    sources = appraisal.sources.T[name].drop("total_per_h")
    sources = sources[sources.abs() > noise]
    if sources.empty:
        sentences = [f"{subject} leaves welfare as it is."]
    else:
        charges = sum(comparison.welfare_change(name).charges.values())
        income = f" Income from charges {'rises' if charges > 0 else 'falls'} by {money(abs(charges), currency)}."
        sentences = [
            f"{subject} {'raises' if welfare >= 0 else 'lowers'} welfare by {money(abs(welfare), currency)} an hour.",
            main_sources(sources, currency),
            f"It {'adds' if riders >= 0 else 'loses'} {number(abs(riders), 3)} riders an hour{growth} and "
            f"{'raises' if subsidy >= 0 else 'lowers'} the subsidy by {money(abs(subsidy), currency)}."
            f"{income if abs(charges) > noise else ''}",
        ]
    if capital := comparison.capital_per_h(name):
        verdict = "pays" if comparison.net_gains[name] >= 0 else "does not pay"
        sentences.append(f"With its capital, which costs {money(capital, currency)} an hour, it {verdict}.")
    if anticipated := appraisal.distribution.policies[name].anticipated:
        sentences.append(proof(anticipated))
    if not comparison.solved[name].converged:
        sentences.append("It did not reach an equilibrium.")
    return " ".join(filter(None, sentences))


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
    summary = _with_peak_vehicles(summary, appraisal, view)
    if comparison.incomparable and not base.problem.maximises:
        note = f"The riders differ under {listing(comparison.incomparable)}, so a lower cost is no saving."
        draft.show("summary", "Each policy", summary, note, keyed=True)
    else:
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
    if comparison.solved:
        objective = summary["objective_change"].drop(index=BASE).rename(str(base.optimum.costs.name))
        _show_headline(draft, details.get("welfare_per_h", details.get("vehicle_hours", objective)).dropna(), currency)
        _show_standalone_sources(draft, appraisal, currency)
    _show_designs(draft, appraisal, view)
    if redesign := Redesign.of(base):
        show_redesign(draft, base, redesign, view, currency)
        warn(redesign.caution)
    return draft.finished()


def _show_standalone_sources(draft: Draft, appraisal: Appraisal, currency: str) -> None:
    comparison = appraisal.comparison
    changes = {
        name: _standalone_sources(comparison, name) for name in comparison.solved if name not in comparison.incomparable
    }
    if not changes:
        return
    table = pd.DataFrame(changes).T.rename_axis(index="policy", columns=None)
    note = "What each source adds to welfare, in money an hour, so a cost that rises is below 0."
    draft.show("sources", "Where each gain comes from", table, note, keyed=True)
    account = comparison.base.account
    noise = _SAME_OBJECTIVE * (account.operator_cost + account.revenue)
    for name, parts in changes.items():
        if sentence := main_sources(parts[parts.abs() > noise], currency):
            draft.findings.append(f"Policy {name!r}, by the hour: {sentence[0].lower()}{sentence[1:]}")


def _standalone_sources(comparison: Comparison, name: str) -> "pd.Series[float]":
    """The components of a cost that is minimised, which tell the kinds of time apart; or else the welfare account's."""
    base, change = comparison.base.optimum, comparison.welfare_change(name)
    if base.costs.name == "cost_per_h":
        parts = base.costs.sub(comparison.solved[name].optimum.costs, fill_value=0.0).to_dict()
    else:
        parts = {
            "travellers": change.consumer_surplus,
            "revenue": change.revenue,
            "charges": sum(change.charges.values()),
            "operator_cost": -change.operator_cost,
        }
    parts |= {"external": -change.external_cost, "public_funds": -change.public_funds_cost}
    return pd.Series(parts, dtype=float) + 0.0  # no negative zero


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
